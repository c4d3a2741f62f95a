/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_OFPROTO_LOOKUP_H
#define VXOAM_OFPROTO_LOOKUP_H 1

/* Finds the ports of the userspace datapath's bridges.  What these return is
 * valid until the main loop goes round. */

#include <stdbool.h>

#include "vxoam/oam/provider.h"

struct ofport;
struct ofproto_dpif;

struct dpif_backer *vxoam_backer(void);

const struct ofport *vxoam_ofport_from_odp(odp_port_t);
const struct ofport *vxoam_ofport_from_name(const char *);
const struct ofport *vxoam_ofport_find(bool (*)(const struct ofport *,
                                                const void *aux),
                                       const void *aux);

struct ofproto_dpif *vxoam_ofport_bridge(const struct ofport *);
struct vxoam_iface vxoam_ofport_iface(const struct ofport *);
bool vxoam_ofport_is_internal(const struct ofport *);
bool vxoam_ofport_may_hash(const struct ofport *);

#endif /* vxoam/ofproto/lookup.h */
