/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_OAM_STEERING_H
#define VXOAM_OAM_STEERING_H 1

/* The monitored source ports, and each peer's steering table. */

#include "vxoam/lib/monitor/steer.h"
#include "vxoam/lib/packet/encap.h"

struct in6_addr;

const uint16_t *vxoam_steering_ports(enum vxoam_encap_type);
bool vxoam_steering_refresh_ports(void);

bool vxoam_steering_update(uint16_t peer, size_t n_ports,
                           const struct vxoam_sport_set *bad);
void vxoam_steering_stop(uint16_t peer);
uint32_t vxoam_steering_hash(const struct in6_addr *remote, uint32_t hash);
void vxoam_steering_set_hash(struct dp_packet *, const struct vxoam_encap *);

#endif /* vxoam/oam/steering.h */
