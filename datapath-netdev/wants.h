/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_WANTS_H
#define VXOAM_WANTS_H 1

/* The checks that every packet pays for.  They may say yes too often, but
 * never no.  Measure any change here with "make bench". */

#include "dp-packet.h"
#include "netlink-protocol.h"
#include "vxoam/datapath-netdev/odp.h"
#include "vxoam/lib/encap.h"

bool vxoam_push_wants(const struct dp_packet_batch *,
                      const struct ovs_action_push_tnl *);
bool vxoam_other_wants(const struct dp_packet_batch *,
                       const struct vxoam_odp_action *);

/* Returns the tunnel header of the UDP 'packet' if 12 bytes of it are
 * there. */
static inline const uint8_t *
vxoam_udp_tunnel_header(const struct dp_packet *packet)
{
    size_t ofs = packet->l4_ofs + UDP_HEADER_LEN;

    return (ofs + 12 <= dp_packet_size(packet)
            ? (const uint8_t *) dp_packet_data(packet) + ofs : NULL);
}

static inline bool
vxoam_may_have_flags(const uint8_t *header, bool geneve)
{
    return (geneve ? vxoam_geneve_may_have_flags(header)
            : vxoam_vxlan_may_have_flags(header));
}

static inline bool
vxoam_decap_wants(const struct dp_packet *packet,
                  const struct vxoam_odp_action *a)
{
    const uint8_t *header = vxoam_udp_tunnel_header(packet);
    bool geneve = a->arg == VXOAM_ENCAP_GENEVE;

    if (OVS_UNLIKELY(!header)) {
        return a->flags;
    }

    if (OVS_UNLIKELY(dp_packet_size(packet) > a->size)
        && (!geneve
            || dp_packet_size(packet) > a->size + (header[0] & 0x3f) * 4)) {
        return true;
    }

    if (OVS_UNLIKELY(a->flags & VXOAM_ODP_F_EXPIRING)) {
        const uint8_t *ip = dp_packet_l3(packet);

        if (ip[IP_VER(ip[0]) == 4 ? 8 : 7] <= 1) {
            return true;
        }
    }
    return (a->flags & VXOAM_ODP_F_FLAGS
            && vxoam_may_have_flags(header, geneve));
}

static inline bool
vxoam_fit_wants(const struct dp_packet *packet,
                const struct vxoam_odp_action *a)
{
    const struct eth_header *eth = dp_packet_data(packet);
    size_t size = a->size + ETH_HEADER_LEN;

    return (OVS_UNLIKELY(dp_packet_size(packet) > size)
            && (!eth_type_vlan(eth->eth_type)
                || dp_packet_size(packet) > size + VLAN_HEADER_LEN));
}

/* Returns true if 'attr', which is a "tnl_push" or one of our actions, has
 * more to do for 'batch' than stock Open vSwitch would. */
static inline bool
vxoam_dp_wants(const struct dp_packet_batch *batch, const struct nlattr *attr)
{
    const void *value = attr + 1;
    const struct vxoam_odp_action *a = value;

    if (attr->nla_type == OVS_ACTION_ATTR_TUNNEL_PUSH) {
        return (vxoam_push_options(value)->flags
                && vxoam_push_wants(batch, value));
    } else if (a->op == VXOAM_ODP_FIT) {
        for (size_t i = 0; i < batch->count; i++) {
            if (vxoam_fit_wants(batch->packets[i], a)) {
                return true;
            }
        }
        return false;
    } else if (a->op == VXOAM_ODP_DECAP) {
        for (size_t i = 0; i < batch->count; i++) {
            if (vxoam_decap_wants(batch->packets[i], a)) {
                return true;
            }
        }
        return false;
    }
    return vxoam_other_wants(batch, a);
}

#endif /* vxoam/datapath-netdev/wants.h */
