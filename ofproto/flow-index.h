/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_OFPROTO_FLOW_INDEX_H
#define VXOAM_OFPROTO_FLOW_INDEX_H 1

/* The VNIs, MACs and remote VTEPs that a bridge's flows name.
 *
 * With "key=flow" or "remote_ip=flow", only the flows know these.  A flow
 * names a VNI if it matches on "tun_id", or on a field that another flow
 * copies "tun_id" into, as OVN's do.  Flows that drop name nothing.
 *
 * An index is built when it is first asked for, and again when the flows have
 * changed, but never for more than a twentieth of the time. */

#include "openvswitch/hmap.h"
#include "openvswitch/match.h"

struct ofproto_dpif;
struct vxoam_flow_index;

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

const struct vxoam_flow_index *vxoam_flow_index_get(struct ofproto_dpif *);
void vxoam_flow_index_flush(void);

const struct vxoam_vni_flows *vxoam_flow_index_find_vni(
    const struct vxoam_flow_index *, uint32_t vni);
bool vxoam_flows_name_remote(const struct in6_addr *);

#endif /* vxoam/ofproto/flow-index.h */
