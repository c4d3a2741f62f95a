/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_VTEP_FLOW_INDEX_H
#define VXOAM_VTEP_FLOW_INDEX_H 1

/* The VNIs, MACs and remote VTEPs that a bridge's flows name.
 *
 * With "key=flow" or "remote_ip=flow", only the flows know these.  A flow
 * names a VNI if it matches on "tun_id", or on a field that another flow
 * copies "tun_id" into, as OVN's do.  Flows that drop name nothing. */

#include "openvswitch/hmap.h"
#include "openvswitch/match.h"

struct ofpact;

/* A flow that names a VNI and a unicast destination MAC. */
struct vxoam_mac_flow {
    struct eth_addr mac;
    uint8_t table_id;
    struct minimatch match;
};

struct vxoam_vni_flows {
    struct hmap_node node;
    uint32_t vni;
    struct vxoam_mac_flow *macs;
    size_t n_macs;
    size_t allocated;
};

/* To build an index, add the actions of every flow, and then the matches. */
struct vxoam_flow_index *vxoam_flow_index_create(void);
void vxoam_flow_index_add_actions(struct vxoam_flow_index *,
                                  const struct ofpact *, size_t size);
void vxoam_flow_index_add_match(struct vxoam_flow_index *, uint8_t table_id,
                                const struct match *);
void vxoam_flow_index_destroy(struct vxoam_flow_index *);

const struct vxoam_vni_flows *vxoam_flow_index_find_vni(
    const struct vxoam_flow_index *, uint32_t vni);
bool vxoam_flow_index_has_remote(const struct vxoam_flow_index *,
                                 const struct in6_addr *);

#endif /* vxoam/lib/vtep/flow-index.h */
