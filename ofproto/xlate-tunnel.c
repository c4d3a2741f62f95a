/* SPDX-License-Identifier: Apache-2.0 */

/* Translation of encapsulation and decapsulation. */

#include <config.h>

#include "vxoam/ofproto/xlate-private.h"

#include "netdev-native-tnl.h"
#include "netlink.h"
#include "vxoam/datapath-netdev/senders.h"
#include "vxoam/io/queue.h"
#include "vxoam/lib/packet/ip.h"
#include "vxoam/lib/vtep/channel.h"
#include "vxoam/lib/vtep/peer.h"

#define BFD_PORT 3784

/* Returns true for the switch's own BFD packets.  This goes by the packet,
 * since a session sends its first one before translation knows of the
 * session. */
static bool
is_own_bfd(const struct flow *flow)
{
    return (flow->in_port.ofp_port == OFPP_NONE
            && flow->nw_proto == IPPROTO_UDP
            && flow->tp_dst == htons(BFD_PORT));
}

/* Returns the flag to put in the header of the packet for 'tunnel'. */
uint16_t
vxoam_xlate_wire_flags(const struct vxoam_xlate *x,
                       const struct vxoam_port *tunnel)
{
    uint16_t flags = x->flow->tunnel.flags & VXOAM_FLAGS;

    /* The next VTEP need not understand what the last one did. */
    flags &= ~(x->flag & FLOW_TNL_F_TRACE);

    /* "bfd:oam=true" has never had any effect on VXLAN, and giving it one
     * would bring down every session with a peer that drops the flag. */
    if (tunnel->type != VXOAM_ENCAP_GENEVE
        && (!vxoam_alerts_are_on(x->sw, tunnel->settings->features)
            || is_own_bfd(x->flow))) {
        flags &= ~FLOW_TNL_F_OAM;
    }
    return tunnel->type == VXOAM_ENCAP_GRE ? 0 : flags;
}

/* Completes the output 'o', which is a "tnl_pop" for the datapath port
 * 'tunnel'. */
void
vxoam_xlate_pop(struct vxoam_xlate *x, const struct vxoam_output *o,
                odp_port_t tunnel)
{
    const struct vxoam_port *kind = vxoam_switch_find_odp_port(x->sw, tunnel);
    struct vxoam_odp_action a = { .op = VXOAM_ODP_DECAP };
    const struct vxoam_switch *sw = x->sw;

    if (!kind) {
        return;
    }

    if (kind->type != VXOAM_ENCAP_GRE && !x->decapsulated
        && (vxoam_oam_is_on(sw) || vxoam_alerts_are_on(sw, sw->features))) {
        a.flags |= VXOAM_ODP_F_FLAGS;
    }
    if (vxoam_uses_action(sw, VXOAM_ACT_TTL_IN)) {
        a.flags |= VXOAM_ODP_F_EXPIRING;
    }

    if (a.flags) {
        a.arg = kind->type;
        a.port = o->port.odp_port;
        vxoam_xlate_insert_action(x, o->start, &a);
    }
}

/* Sets the DF bit in 'push' and returns the options that go with it. */
static uint16_t
choose_df(const struct vxoam_xlate *x, const struct vxoam_port *tunnel,
          struct ovs_action_push_tnl *push)
{
    struct ip_header *ip = netdev_tnl_ip_hdr(push->header);
    uint16_t df = x->flow->tunnel.flags & VXOAM_X_DF;

    if (netdev_tnl_is_header_ipv6(push->header)) {
        return 0;
    } else if (df) {
        ip->ip_frag_off = htons(df == VXOAM_X_DF_OFF ? 0 : IP_DONT_FRAGMENT);
        return (df == VXOAM_X_DF_INHERIT ? VXOAM_PUSH_INHERIT_DF
                : df == VXOAM_X_DF_OFF ? VXOAM_PUSH_NUMBER : 0);
    } else if (tunnel->settings->features & VXOAM_F_PMTUD
               && !ip->ip_frag_off) {
        ip->ip_frag_off = htons(IP_DONT_FRAGMENT);
        return VXOAM_PUSH_MAY_FRAGMENT;
    } else if (tunnel->settings->features & VXOAM_F_PMTUD
               && tunnel->settings->anycast) {
        /* The too-big error may never come here, so let routers fragment. */
        return VXOAM_PUSH_INHERIT_DF;
    }
    return 0;
}

static bool
lacks_df(struct ovs_action_push_tnl *push)
{
    return (!netdev_tnl_is_header_ipv6(push->header)
            && !netdev_tnl_ip_hdr(push->header)->ip_frag_off);
}

/* Returns the offset of the UDP or GRE header in the header of 'push'. */
static size_t
l4_offset(const struct ovs_action_push_tnl *push)
{
    return ETH_HEADER_LEN + (netdev_tnl_is_header_ipv6(push->header)
                             ? IPV6_HEADER_LEN : IP_HEADER_LEN);
}

static void
set_wire_flags(uint16_t flags, const struct vxoam_port *tunnel,
               struct ovs_action_push_tnl *push)
{
    uint8_t *header = ((uint8_t *) push->header + l4_offset(push)
                       + UDP_HEADER_LEN);

    if (tunnel->type == VXOAM_ENCAP_GENEVE) {
        /* Open vSwitch has set the O bit already. */
        push->header_len += vxoam_geneve_set_flags(header, flags);
    } else if (flags) {
        vxoam_vxlan_set_flags(header, flags);
    }
}

static uint16_t
trace_options(const struct vxoam_xlate *x, const struct vxoam_port *tunnel,
              uint16_t wire_flags)
{
    int mode = tunnel->settings->trace_flag;

    if (wire_flags & VXOAM_ALERT_FLAGS || !is_ip_any(x->flow)
        || !vxoam_xlate_may_trace(x, tunnel->settings,
                                  ntohll(x->flow->tunnel.tun_id))) {
        return 0;
    }
    return (VXOAM_PUSH_TRACE
            | (tunnel->type == VXOAM_ENCAP_GRE ? 0
               : wire_flags || mode == VXOAM_TRACE_FLAG_ALWAYS
               ? VXOAM_PUSH_FLAG_ALWAYS
               : mode == VXOAM_TRACE_FLAG_AUTO ? VXOAM_PUSH_FLAG_AUTO : 0));
}

/* Returns the 'sender' option of 'push', as senders.h defines it. */
static uint32_t
sender_option(const struct vxoam_xlate *x, const struct vxoam_port *tunnel,
              const struct in6_addr *remote,
              const struct ovs_action_push_tnl *push)
{
    const struct flow *arrival = x->xin->upcall_flow;
    struct in6_addr from = flow_tnl_src(&arrival->tunnel);
    size_t offset = l4_offset(push);
    struct vxoam_encap encap;

    vxoam_encap_parse(tunnel->type, (const uint8_t *) push->header + offset,
                      push->header_len - offset, &encap);
    return (vxoam_network(remote, &encap, vxoam_flow_vlan(x->flow))
            + vxoam_tenant(x->decapsulated ? &from : NULL,
                           ntohll(arrival->tunnel.tun_id),
                           vxoam_flow_vlan(arrival)));
}

/* Returns the peer for 'remote', or NULL.  Only a real packet makes a new one,
 * because the module sends probes to every peer. */
static struct vxoam_peer *
get_peer(struct vxoam_xlate *x, const struct in6_addr *remote)
{
    struct vxoam_peer *peer = vxoam_peer_find(remote);
    bool is_new = !peer;

    if (x->purpose == VXOAM_XLATE_LOOK) {
        return peer;
    } else if (x->purpose == VXOAM_XLATE_REVALIDATE && is_new) {
        /* Have the flow deleted, so that its next packet comes here. */
        x->xout->avoid_caching = true;
        return NULL;
    }

    peer = vxoam_peer_use(remote);
    if (peer && is_new) {
        vxoam_queue_wake();
    }
    return peer;
}

/* Returns the index of the channel that the packet takes to 'remote' through
 * 'tunnel', or 0. */
static uint16_t
get_channel(const struct vxoam_xlate *x, const struct vxoam_port *tunnel,
            const struct in6_addr *remote)
{
    struct in6_addr local = (tunnel->flow_local
                             ? flow_tnl_src(&x->flow->tunnel)
                             : tunnel->local);
    const struct vxoam_channel *channel;

    channel = (x->purpose == VXOAM_XLATE_LOOK
               ? vxoam_channel_find(remote, &local, tunnel->udp_port)
               : vxoam_channel_get(remote, &local, tunnel->udp_port));
    return channel ? channel->index : 0;
}

/* Completes 'push', the header that sends the packet into a tunnel from the
 * address 'local' on the underlay 'device'. */
void
vxoam_xlate_push(struct vxoam_xlate *x, const struct netdev *device,
                 const struct in6_addr *local,
                 struct ovs_action_push_tnl *push)
{
    struct vxoam_push_options *options = vxoam_push_options(push);
    struct in6_addr remote = flow_tnl_dst(&x->flow->tunnel);
    struct vxoam_output *o = x->output;
    const struct vxoam_port *tunnel = o ? o->tunnel : NULL;

    if (tunnel) {
        uint16_t wire_flags = vxoam_xlate_wire_flags(x, tunnel);
        uint32_t features = tunnel->settings->features;

        options->flags = choose_df(x, tunnel, push);
        options->link_mtu = (x->sw->uplink_mtu ? x->sw->uplink_mtu
                             : vxoam_netdev_mtu(device));

        /* A mirror's copy must not earn its tenant an error. */
        if (!x->mirroring) {
            options->flags |= trace_options(x, tunnel, wire_flags);
            if (vxoam_pmtu_is_on(x->sw, tunnel->settings)) {
                bool changed = x->xin->frozen_state || o->start != x->start;

                options->flags |= VXOAM_PUSH_PMTU;
                options->unchanged = !changed;
                options->sender = sender_option(x, tunnel, &remote, push);
                x->changed |= changed;
            }
            if (features & VXOAM_F_MSS_CLAMP) {
                options->flags |= VXOAM_PUSH_MSS;
            }
        } else if (options->flags & VXOAM_PUSH_MAY_FRAGMENT) {
            netdev_tnl_ip_hdr(push->header)->ip_frag_off = 0;
            options->flags = VXOAM_PUSH_NUMBER;
        }

        /* The datapath adds a probe's flag, to the packets that are probes. */
        set_wire_flags(options->flags & VXOAM_PUSH_TRACE ? 0 : wire_flags,
                       tunnel, push);

        o->peer = vxoam_switch_is_active(x->sw) ? get_peer(x, &remote) : NULL;
        x->tunneled |= !x->mirroring;
        o->local = *local;
        o->inner_l2 = x->flow->packet_type == htonl(PT_ETH);
        options->peer = o->peer && !lacks_df(push) ? o->peer->index : 0;
        if (o->peer && features & VXOAM_F_MONITOR
            && tunnel->type != VXOAM_ENCAP_GRE) {
            options->monitored = get_channel(x, tunnel, &remote);
            options->flags |= VXOAM_PUSH_MONITOR;
            if (features & VXOAM_F_STEER) {
                options->flags |= VXOAM_PUSH_STEER;
            }
        }
    }

    /* Open vSwitch restores the flow once it has left the underlay bridge. */
    if (x->active) {
        x->flow->tunnel.flags &= ~VXOAM_X_ALL;
        x->flow->tunnel.flags |= VXOAM_X_ENCAPSULATED;
    }
}

static void
find_first_push(struct nlattr *attr, void *push_)
{
    const struct ovs_action_push_tnl **push = push_;

    if (!*push && attr->nla_type == OVS_ACTION_ATTR_TUNNEL_PUSH) {
        *push = nl_attr_get(attr);
    }
}

/* Completes the tunnel output 'o'.  Only now that the packet has crossed the
 * underlay bridge is it known which uplink it leaves by. */
void
vxoam_xlate_finish_push(struct vxoam_xlate *x, const struct vxoam_output *o)
{
    const struct ovs_action_push_tnl *push = NULL;
    struct vxoam_push_options *options;

    vxoam_odp_visit(x->actions, o->start, find_first_push, &push);
    if (!push || !o->tunnel) {
        return;
    }

    options = vxoam_push_options(push);
    if (o->uplink_mtu || o->other_mtu) {
        options->link_mtu = o->uplink_mtu ? o->uplink_mtu : o->other_mtu;
    }
    if (o->peer && x->purpose != VXOAM_XLATE_LOOK) {
        vxoam_peer_set_route(o->peer, &o->local, options->link_mtu,
                             push->header_len
                             - (o->inner_l2 ? 0 : ETH_HEADER_LEN));
    }
}
