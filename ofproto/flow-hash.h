/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_OFPROTO_FLOW_HASH_H
#define VXOAM_OFPROTO_FLOW_HASH_H 1

/* Predicts the hash of a tenant's flow, for "struct vxoam_provider". */

#include "vxoam/oam/provider.h"

void vxoam_get_tenant_ports(struct ofputil_port_map *);
uint32_t vxoam_hash_flow(const struct flow *, const struct vxoam_route *,
                         const char **doubt);

#endif /* vxoam/ofproto/flow-hash.h */
