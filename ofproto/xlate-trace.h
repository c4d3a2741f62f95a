/* SPDX-License-Identifier: Apache-2.0 */

/* Translation for tenant traceroute.  A part of xlate-hooks.h. */

/* Returns true if the DSCP of the packet selects it.  If not, one bit is
 * enough to show that, which keeps other traffic from needing more datapath
 * flows. */
static bool
vxoam_selected_by_dscp(struct xlate_ctx *ctx, int dscp)
{
    uint8_t diff = (ctx->xin->flow.nw_tos ^ (dscp << 2)) & IP_DSCP_MASK;

    ctx->wc->masks.nw_tos |= (diff ? 1 << leftmost_1bit_idx(diff)
                              : IP_DSCP_MASK);
    return !diff;
}

/* Likewise for the UDP source port, by the shortest prefix that decides. */
static bool
vxoam_selected_by_port(struct xlate_ctx *ctx, const struct vxoam_ranges *ports)
{
    const struct flow *flow = &ctx->xin->flow;
    uint16_t sport = ntohs(flow->tp_src);

    WC_MASK_FIELD(ctx->wc, nw_proto);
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
            ctx->wc->masks.tp_src |= htons(~host);
            return inside;
        }
    }
}

/* Returns true if packets from the origin port can be tenants' probes. */
static bool
vxoam_origin_may_probe(const struct xlate_ctx *ctx)
{
    const struct vxoam_xlate *x = &ctx->vxoam;
    const char *bridge = x->origin->xbridge->name;

    if (x->settings->own_features & VXOAM_F_TRACE) {
        return x->settings->features & VXOAM_F_TRACE;
    }
    return (x->sw->features & VXOAM_F_TRACE
            && !(x->settings->features & VXOAM_F_UNDERLAY)
            && (sset_contains(&x->sw->tunnel_bridges, bridge)
                || sset_contains(&x->sw->patch_bridges, bridge))
            && !vxoam_is_uplink(netdev_get_name(x->origin->netdev)));
}

/* Makes the packet a probe.  Committing no earlier changes first lets the
 * datapath keep it as close as can be to how the tenant sent it. */
static void
vxoam_copy_ttl_out(struct xlate_ctx *ctx, uint16_t how)
{
    struct flow_tnl *tunnel = &ctx->xin->flow.tunnel;

    if (!(tunnel->flags & (VXOAM_X_PROBE | VXOAM_X_TTL_OUT))) {
        VXOAM_PUT(ctx, .op = VXOAM_ODP_TTL_OUT);
    }
    tunnel->flags |= how;
    ctx->vxoam.is_probe = true;
}

/* Copies the outer TTL in, less one.  Returns false if it has run out. */
static bool
vxoam_copy_ttl_in(struct xlate_ctx *ctx)
{
    uint8_t ttl = ctx->xin->upcall_flow->tunnel.ip_ttl;
    struct flow *flow = &ctx->xin->flow;

    if (!ctx->vxoam.decapsulated || !is_ip_any(flow)
        || flow->tunnel.flags & VXOAM_X_TTL_IN) {
        return true;
    }

    flow->tunnel.flags |= VXOAM_X_TTL_IN;
    ctx->vxoam.ttl_in = true;
    if (ttl <= 1) {
        xlate_report(ctx, OFT_DETAIL, "vxoam: the outer TTL has run out");
        return false;
    }

    xlate_report(ctx, OFT_DETAIL, "vxoam: TTL %d, from the outer header",
                 ttl - 1);
    WC_MASK_FIELD(ctx->wc, nw_ttl);
    WC_MASK_FIELD(ctx->wc, nw_proto);
    flow->nw_ttl = ttl - 1;
    return true;
}

/* What the keys do to a packet that enters the pipeline. */
static void
vxoam_trace_begin(struct xlate_ctx *ctx)
{
    struct vxoam_xlate *x = &ctx->vxoam;
    const struct vxoam_settings *settings = x->settings;
    struct flow *flow = &ctx->xin->flow;

    if (!is_ip_any(flow)) {
        return;
    }

    if (x->flag == FLOW_TNL_F_TRACE) {
        if (vxoam_may_trace(x->sw, settings)
            && vxoam_ranges_contain(&settings->trace_vnis,
                                    ntohll(flow->tunnel.tun_id))) {
            x->ttl_expired = !vxoam_copy_ttl_in(ctx);

            /* It stays a probe if it goes on into another tunnel. */
            flow->tunnel.flags |= VXOAM_X_PROBE;
        }
    } else if (!x->decapsulated && x->origin && vxoam_origin_may_probe(ctx)
               && ((settings->trace_dscp >= 0
                    && vxoam_selected_by_dscp(ctx, settings->trace_dscp))
                   || (settings->trace_udp_src.n
                       && vxoam_selected_by_port(ctx,
                                                 &settings->trace_udp_src)))) {
        xlate_report(ctx, OFT_DETAIL, "vxoam: selected for tracing");
        vxoam_copy_ttl_out(ctx, VXOAM_X_PROBE);
    }
}

/* Returns true if the packet is a probe that may go with 'key' into a tunnel
 * that has 'settings'.  The origin port, the tunnel or the switch must allow
 * it, and neither port may forbid it. */
static bool
vxoam_trace_allowed(const struct xlate_ctx *ctx,
                    const struct vxoam_settings *settings, uint32_t key)
{
    const struct vxoam_settings *origin = ctx->vxoam.settings;
    uint16_t flags = ctx->xin->flow.tunnel.flags;

    return (flags & VXOAM_X_TTL_OUT
            || (flags & VXOAM_X_PROBE
                && (settings->own_features & VXOAM_F_TRACE ? settings : origin)
                   ->features & VXOAM_F_TRACE
                && vxoam_ranges_contain(&settings->trace_vnis, key)
                && vxoam_ranges_contain(&origin->trace_vnis, key)));
}

/* Notes that the packet is about to be sent to 'tunnel', which may be null for
 * one of a type that we do not support. */
static void
vxoam_trace_note_tunnel(struct xlate_ctx *ctx, const struct vxoam_port *tunnel)
{
    const struct flow_tnl *md = &ctx->xin->flow.tunnel;
    struct vxoam_xlate *x = &ctx->vxoam;

    if (tunnel
        && vxoam_trace_allowed(ctx, tunnel->settings,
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
vxoam_find_local(const struct vxoam_port *tunnel,
                 const struct in6_addr *remote, struct in6_addr *local)
{
    const struct vxoam_peer *peer = vxoam_peer_find(remote);
    struct vxoam_path path;
    char device[IFNAMSIZ];
    struct in6_addr gw;

    *local = tunnel ? tunnel->local : in6addr_any;
    if (!ipv6_addr_is_set(local) && ipv6_addr_is_set(remote)
        && !ovs_router_lookup(0, remote, device, local, &gw) && peer) {
        vxoam_peer_get_path(peer, &path);
        *local = path.local;
    }
    return ipv6_addr_is_set(local);
}

/* Returns the address from which this VTEP tells of a probe that it could not
 * send: the one it would have used, or else any that it does use. */
static struct in6_addr
vxoam_trace_error_source(const struct vxoam_xlate *x)
{
    const struct vxoam_peer *peer;
    struct in6_addr local;
    int tries = 16;

    if (vxoam_find_local(x->probe_tunnel, &x->probe_remote, &local)) {
        return local;
    }
    VXOAM_PEER_FOR_EACH (peer) {
        if (vxoam_find_local(NULL, &peer->addr, &local)) {
            return local;
        } else if (!--tries) {
            break;
        }
    }
    return in6_addr_mapped_ipv4(htonl(VXOAM_DUMMY_IPV4));
}

/* Answers a probe that has come to nothing.  One that flows drop after
 * recirculation stays unanswered, since that is how firewalls drop. */
static void
vxoam_trace_end(struct xlate_ctx *ctx)
{
    const struct vxoam_xlate *x = &ctx->vxoam;
    bool nowhere = (!x->n_outputs && !ctx->xout->recircs.n_recircs
                    && !ctx->xout->slow && !ctx->xin->frozen_state);
    uint32_t key = ntohll(ctx->xin->flow.tunnel.tun_id);

    if (x->ttl_expired || (x->ttl_in && nowhere)) {
        nl_msg_reset_size(ctx->odp_actions, x->start);
        ctx->xout->last_observe_offset = UINT32_MAX;
        VXOAM_PUT(ctx, .op = VXOAM_ODP_UNDERLAY_ERROR,
                  .arg = (nowhere ? VXOAM_ICMP_UNREACHABLE
                          : VXOAM_ICMP_TTL_EXCEEDED));
    } else if (x->probe_tunnel ? !x->tunneled && !x->probe_denied
               : (x->is_probe && nowhere
                  && vxoam_trace_allowed(ctx, x->settings, key))) {
        xlate_report(ctx, OFT_DETAIL, "vxoam: the probe cannot be sent");
        VXOAM_PUT(ctx, .op = VXOAM_ODP_PROBE_ERROR,
                  .arg = VXOAM_ICMP_UNREACHABLE,
                  .addr = vxoam_trace_error_source(x));
    }
}
