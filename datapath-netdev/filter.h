/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_DP_FILTER_H
#define VXOAM_DP_FILTER_H 1

/* Fast-path filters: could this batch need OAM work?  A false positive only
 * costs time; a false negative is a bug.  Every packet pays for these, so
 * measure any change with "make bench". */

#include "dp-packet.h"
#include "netlink-protocol.h"
#include "vxoam/datapath-netdev/arrivals.h"
#include "vxoam/datapath-netdev/odp.h"
#include "vxoam/datapath-netdev/snapshot.h"
#include "vxoam/lib/packet/encap.h"

bool vxoam_push_has_work(const struct dp_packet_batch *,
                         const struct ovs_action_push_tnl *);
bool vxoam_decap_has_work__(const struct dp_packet *,
                            const struct vxoam_odp_action *);
bool vxoam_other_has_work(const struct dp_packet_batch *,
                          const struct vxoam_odp_action *);

/* The least that a UDP tunnel packet has from its UDP header on, if it is to
 * be searched for flags. */
#define VXOAM_MIN_TUNNEL_L4 (UDP_HEADER_LEN + 12)

static inline bool
vxoam_may_have_flags(const uint8_t *header, enum vxoam_encap_type type)
{
    return (type == VXOAM_ENCAP_GENEVE ? vxoam_geneve_may_have_flags(header)
            : vxoam_vxlan_may_have_flags(header));
}

static inline bool
vxoam_decap_has_work(const struct dp_packet *packet,
                     const struct vxoam_odp_action *a)
{
    uint32_t size = dp_packet_size(packet);
    const uint8_t *header;

    if (OVS_UNLIKELY(a->flags & VXOAM_ODP_F_EXPIRING
                     || size < packet->l4_ofs + VXOAM_MIN_TUNNEL_L4)) {
        return vxoam_decap_has_work__(packet, a);
    }

    header = ((const uint8_t *) dp_packet_base(packet) + __packet_data(packet)
              + packet->l4_ofs + UDP_HEADER_LEN);
    return vxoam_may_have_flags(header, a->arg);
}

static inline bool
vxoam_fit_has_work(const struct dp_packet *packet,
                   const struct vxoam_odp_action *a)
{
    uint32_t size = a->size + ETH_HEADER_LEN;
    const struct eth_header *eth;

    if (OVS_LIKELY(dp_packet_size(packet) <= size)) {
        return false;
    }
    eth = dp_packet_data(packet);
    return (!eth_type_vlan(eth->eth_type)
            || dp_packet_size(packet) > size + VLAN_HEADER_LEN);
}

static inline bool
vxoam_keep_has_work(const struct dp_packet *packet,
                    const struct vxoam_odp_action *a)
{
    uint32_t threshold;

    atomic_read_relaxed(&vxoam_snapshot_threshold, &threshold);
    return dp_packet_size(packet) > threshold || a->flags & VXOAM_ODP_F_ALWAYS;
}

static inline bool
vxoam_action_has_work(const struct dp_packet_batch *batch,
                      const struct vxoam_odp_action *a)
{
    if (a->op == VXOAM_ODP_FIT) {
        for (size_t i = 0; i < batch->count; i++) {
            if (vxoam_fit_has_work(batch->packets[i], a)) {
                return true;
            }
        }
        return false;
    } else if (a->op == VXOAM_ODP_DECAP) {
        for (size_t i = 0; i < batch->count; i++) {
            if (vxoam_decap_has_work(batch->packets[i], a)) {
                return true;
            }
        }
        if (a->flags & VXOAM_ODP_F_FLAGS) {
            vxoam_dp_count_arrivals(batch->packets, batch->count);
        }
        return false;
    }
    return vxoam_other_has_work(batch, a);
}

/* Moves '*attr', the first of '*left' bytes of actions, past those of ours
 * that have nothing to do for 'batch'.  Returns true if it then is one of
 * ours, or a "tnl_push" with more to do than stock Open vSwitch would. */
static inline bool
vxoam_dp_has_work(const struct dp_packet_batch *batch,
                  const struct nlattr **attr, unsigned int *left)
{
    const size_t size = NLA_HDRLEN + sizeof(struct vxoam_odp_action);
    const void *value = *attr + 1;

    while ((*attr)->nla_type == OVS_ACTION_ATTR_VXOAM) {
        if (*left <= size || vxoam_action_has_work(batch, value)) {
            return true;
        }
        *attr += size / sizeof **attr;
        *left -= size;
        value = *attr + 1;
    }
    return ((*attr)->nla_type == OVS_ACTION_ATTR_TUNNEL_PUSH
            && vxoam_push_options(value)->flags
            && vxoam_push_has_work(batch, value));
}

#endif /* vxoam/datapath-netdev/filter.h */
