/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_OAM_STEERING_H
#define VXOAM_OAM_STEERING_H 1

/* The monitored source ports, and each channel's steering table. */

#include "vxoam/lib/monitor/steer.h"
#include "vxoam/lib/packet/encap.h"

struct vxoam_channel;

const uint16_t *vxoam_steering_ports(enum vxoam_encap_type);
bool vxoam_steering_refresh_ports(void);

void vxoam_steering_set_table(const struct vxoam_channel *,
                              struct vxoam_steer_table *);
uint32_t vxoam_steering_hash(const struct vxoam_channel *, uint32_t hash);
void vxoam_steering_set_hash(struct dp_packet *, const struct vxoam_encap *);

#endif /* vxoam/oam/steering.h */
