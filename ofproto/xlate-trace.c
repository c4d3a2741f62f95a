/* SPDX-License-Identifier: Apache-2.0 */

/* Translation for tenant traceroute. */

#include <config.h>

#include "vxoam/ofproto/xlate-private.h"

#include <net/if.h>

#include "netlink.h"
#include "ovs-router.h"
#include "vxoam/lib/packet/icmp.h"
#include "vxoam/lib/vtep/peer.h"
#include "vxoam/lib/vtep/tracing.h"

/* Returns true if the DSCP of the packet selects it.  If not, one bit is
 * enough to show that, which keeps other traffic from needing more datapath
 * flows.  The lowest bit tells all standard DSCPs from those for local use. */
static bool
selected_by_dscp(struct vxoam_xlate *x, int dscp)
{
    uint8_t diff = (x->flow->nw_tos ^ (dscp << 2)) & IP_DSCP_MASK;

    x->wc->masks.nw_tos |= diff ? rightmost_1bit(diff) : IP_DSCP_MASK;
    return !diff;
}

/* Likewise for the UDP source port, by the shortest prefix that decides. */
static bool
selected_by_port(struct vxoam_xlate *x, const struct vxoam_ranges *ports)
{
    const struct flow *flow = x->flow;
    uint16_t sport = ntohs(flow->tp_src);

    WC_MASK_FIELD(x->wc, nw_proto);
    if (flow->nw_proto != IPPROTO_UDP || flow->nw_frag & FLOW_NW_FRAG_LATER) {
        return false;
    }

    for (uint16_t host = UINT16_MAX; ; host >>= 1) {
        uint32_t low = sport & ~host, high = sport | host;
        bool inside = false, overlap = false;

        for (size_t i = 0; i < ports->n; i++) {
            const struct vxoam_range *range = &ports->ranges[i];

            inside |= range->low <= low && high <= range->high;
            overlap |= range->low <= high && low <= range->high;
        }
        if (inside || !overlap) {
            x->wc->masks.tp_src |= htons(~host);
            return inside;
        }
    }
}

/* Returns true if packets from the origin port can be tenants' probes. */
static bool
origin_may_probe(const struct vxoam_xlate *x)
{
    const char *bridge = x->origin.bridge;

    if (x->settings->own_features & VXOAM_F_TRACE) {
        return x->settings->features & VXOAM_F_TRACE;
    }
    return (x->sw->features & VXOAM_F_TRACE
            && (sset_contains(&x->sw->tunnel_bridges, bridge)
                || sset_contains(&x->sw->patch_bridges, bridge))
            && !vxoam_xlate_is_from_underlay(x));
}

/* Makes the packet a probe.  Committing no earlier changes first lets the
 * datapath keep it as close as can be to how the tenant sent it. */
void
vxoam_xlate_copy_ttl_out(struct vxoam_xlate *x, uint16_t how)
{
    struct flow_tnl *tunnel = &x->flow->tunnel;

    if (!(tunnel->flags & (VXOAM_X_PROBE | VXOAM_X_TTL_OUT))) {
        VXOAM_PUT(x, .op = VXOAM_ODP_TTL_OUT);
    }
    tunnel->flags |= how;
    x->is_probe = true;
}

/* Copies the outer TTL in, less one.  Returns false if it has run out. */
bool
vxoam_xlate_copy_ttl_in(struct vxoam_xlate *x)
{
    uint8_t ttl = x->xin->upcall_flow->tunnel.ip_ttl;
    struct flow *flow = x->flow;
    char text[48];

    if (!x->decapsulated || !is_ip_any(flow)
        || flow->tunnel.flags & VXOAM_X_TTL_IN) {
        return true;
    }

    flow->tunnel.flags |= VXOAM_X_TTL_IN;
    x->ttl_in = true;
    if (ttl <= 1) {
        vxoam_xlate_report(x, OFT_DETAIL, "vxoam: the outer TTL has run out");
        return false;
    }

    snprintf(text, sizeof text, "vxoam: TTL %d, from the outer header",
             ttl - 1);
    vxoam_xlate_report(x, OFT_DETAIL, text);
    WC_MASK_FIELD(x->wc, nw_ttl);
    WC_MASK_FIELD(x->wc, nw_proto);
    flow->nw_ttl = ttl - 1;
    return true;
}

/* What the keys do to a packet that enters the pipeline. */
void
vxoam_xlate_trace_begin(struct vxoam_xlate *x)
{
    const struct vxoam_settings *settings = x->settings;
    struct flow *flow = x->flow;

    if (!is_ip_any(flow)) {
        return;
    }

    if (x->flag == FLOW_TNL_F_TRACE) {
        if (vxoam_may_trace(x->sw, settings)
            && vxoam_ranges_contain(&settings->trace_vnis,
                                    ntohll(flow->tunnel.tun_id))) {
            x->ttl_expired = !vxoam_xlate_copy_ttl_in(x);

            /* It stays a probe if it goes on into another tunnel. */
            flow->tunnel.flags |= VXOAM_X_PROBE;
        }
    } else if (!x->decapsulated && x->origin.netdev && origin_may_probe(x)
               && ((settings->trace_dscp >= 0
                    && selected_by_dscp(x, settings->trace_dscp))
                   || (settings->trace_udp_src.n
                       && selected_by_port(x, &settings->trace_udp_src)))) {
        vxoam_xlate_report(x, OFT_DETAIL, "vxoam: selected for tracing");
        vxoam_xlate_copy_ttl_out(x, VXOAM_X_PROBE);
    }
}

/* Returns true if the packet is a probe that may go with 'key' into a tunnel
 * that has 'settings'. */
bool
vxoam_xlate_may_trace(const struct vxoam_xlate *x,
                      const struct vxoam_settings *settings, uint32_t key)
{
    uint16_t flags = x->flow->tunnel.flags;

    return (flags & VXOAM_X_TTL_OUT
            || (flags & VXOAM_X_PROBE
                && vxoam_trace_is_allowed(x->settings, settings, key)));
}

/* Notes that the packet is about to be sent to 'tunnel', which may be null for
 * one of a type that we do not support. */
void
vxoam_xlate_trace_output(struct vxoam_xlate *x,
                         const struct vxoam_port *tunnel)
{
    const struct flow_tnl *md = &x->flow->tunnel;

    if (tunnel
        && vxoam_xlate_may_trace(x, tunnel->settings,
                                 (tunnel->flow_out_key ? ntohll(md->tun_id)
                                  : tunnel->out_key))) {
        x->probe_tunnel = tunnel;
        x->probe_remote = (ipv6_addr_is_set(&tunnel->remote) ? tunnel->remote
                           : flow_tnl_dst(md));
    } else {
        x->probe_denied = true;
    }
}

static bool
find_local(const struct vxoam_port *tunnel, const struct in6_addr *remote,
           struct in6_addr *local)
{
    const struct vxoam_peer *peer = vxoam_peer_find(remote);
    struct vxoam_pmtu pmtu;
    char device[IFNAMSIZ];
    struct in6_addr gw;

    *local = tunnel ? tunnel->local : in6addr_any;
    if (!ipv6_addr_is_set(local) && ipv6_addr_is_set(remote)
        && !ovs_router_lookup(0, remote, device, local, &gw) && peer) {
        vxoam_peer_get_pmtu(peer, &pmtu);
        *local = pmtu.local;
    }
    return ipv6_addr_is_set(local);
}

/* Returns the address from which this VTEP tells of a probe that it could not
 * send: the one it would have used, or else any that it does use. */
static struct in6_addr
error_source(const struct vxoam_xlate *x)
{
    const struct vxoam_peer *peer;
    struct in6_addr local;
    int tries = 16;

    if (find_local(x->probe_tunnel, &x->probe_remote, &local)) {
        return local;
    }
    VXOAM_PEER_FOR_EACH (peer) {
        if (find_local(NULL, &peer->addr, &local)) {
            return local;
        } else if (!--tries) {
            break;
        }
    }
    return in6_addr_mapped_ipv4(htonl(VXOAM_DUMMY_IPV4));
}

/* Returns true if the probe has one place to go and cannot get there, or if
 * NORMAL has nowhere to flood it.  A probe that flows drop is not answered. */
static bool
is_undeliverable(const struct vxoam_xlate *x)
{
    if (x->probe_tunnel) {
        return x->n_outputs == 1 && !x->tunneled && !x->probe_denied;
    }
    return (x->is_probe && x->flooded && !x->n_outputs
            && !x->xout->recircs.n_recircs && !x->xout->slow
            && vxoam_xlate_may_trace(x, x->settings,
                                     ntohll(x->flow->tunnel.tun_id)));
}

/* Returns how many places the packet goes to, counting each recirculation as
 * one. */
static unsigned int
count_branches(const struct vxoam_xlate *x)
{
    return x->n_outputs + x->xout->recircs.n_recircs - x->n_outer_recircs;
}

/* Has the datapath note that a probe goes to several places, so that one of
 * them does not report it unreachable. */
static void
note_fork(struct vxoam_xlate *x)
{
    if (x->is_probe) {
        vxoam_odp_mark_flooded(x->actions, x->start, VXOAM_ODP_TTL_OUT);
    } else if (x->flow->tunnel.flags & (VXOAM_X_PROBE | VXOAM_X_TTL_OUT)) {
        vxoam_xlate_insert_action(x, x->start, &(struct vxoam_odp_action) {
            .op = VXOAM_ODP_FORK,
        });
    }
}

/* Returns true if the packet goes nowhere because flows say so. */
static bool
is_dropped(const struct vxoam_xlate *x)
{
    return (!count_branches(x) && !x->flooded && !x->to_local
            && !x->xout->slow);
}

/* Returns the last offset at which a datapath action still runs.  Since 3.6,
 * output to a tunnel with no route or no neighbor ends in a drop action. */
static size_t
live_end(const struct vxoam_xlate *x)
{
    const struct nlattr *drop = nl_attr_find(x->actions, x->start,
                                             OVS_ACTION_ATTR_DROP);

    return (drop ? (size_t) ((const char *) drop - (char *) x->actions->data)
            : x->actions->size);
}

/* Answers a probe that ends here, unless flows drop it. */
void
vxoam_xlate_trace_end(struct vxoam_xlate *x)
{
    if (x->ttl_expired && (x->ttl_in_by_action || !is_dropped(x))) {
        nl_msg_reset_size(x->actions, x->start);
        x->xout->last_observe_offset = UINT32_MAX;
        VXOAM_PUT(x, .op = VXOAM_ODP_UNDERLAY_ERROR,
                  .arg = VXOAM_ICMP_TTL_EXCEEDED);
    } else if (count_branches(x) > 1) {
        note_fork(x);
    } else if (is_undeliverable(x)) {
        vxoam_xlate_report(x, OFT_DETAIL, "vxoam: the probe cannot be sent");
        vxoam_xlate_insert_action(x, live_end(x), &(struct vxoam_odp_action) {
            .op = VXOAM_ODP_PROBE_ERROR,
            .arg = VXOAM_ICMP_UNREACHABLE,
            .addr = error_source(x),
        });
    }
}
