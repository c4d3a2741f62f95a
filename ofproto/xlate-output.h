/* SPDX-License-Identifier: Apache-2.0 */

/* Output to ports and tunnels.  A part of xlate-hooks.h. */

#define VXOAM_BFD_PORT 3784

/* The port's 'bfd' cannot tell: a session sends its first packet before
 * translation hears of it. */
static bool
vxoam_is_own_bfd(const struct flow *flow)
{
    return (flow->in_port.ofp_port == OFPP_NONE
            && flow->nw_proto == IPPROTO_UDP
            && flow->tp_dst == htons(VXOAM_BFD_PORT));
}

/* Returns the flag to put in the header of the packet for 'tunnel'. */
static uint16_t
vxoam_wire_flags(const struct xlate_ctx *ctx, const struct vxoam_port *tunnel)
{
    const struct flow *flow = &ctx->xin->flow;
    uint16_t flags = flow->tunnel.flags & VXOAM_FLAGS;

    /* The next VTEP need not understand what the last one did. */
    flags &= ~(ctx->vxoam.flag & FLOW_TNL_F_TRACE);

    /* "bfd:oam=true" has never had any effect on VXLAN, and giving it one
     * would bring down every session with a peer that drops the flag. */
    if (tunnel->type != VXOAM_ENCAP_GENEVE
        && (!vxoam_needs_alerts(ctx->vxoam.sw, tunnel->settings->features)
            || vxoam_is_own_bfd(flow))) {
        flags &= ~FLOW_TNL_F_OAM;
    }
    return tunnel->type == VXOAM_ENCAP_GRE ? 0 : flags;
}

/* Stands in for an output that an OAM frame may not have. */
static void
xlate_vxoam_block(struct xlate_ctx *ctx)
{
    xlate_report(ctx, OFT_WARN, "vxoam: OAM frame, skipping output");
    if (!ctx->vxoam.blocked) {
        ctx->vxoam.blocked = true;
        VXOAM_PUT(ctx, .op = VXOAM_ODP_BLOCKED);
    }
}

/* An OAM frame may cross a patch port, and go back where it came from if it is
 * still one.  Anywhere else it could reach a tenant. */
static bool
vxoam_alert_may_output(struct xlate_ctx *ctx, const struct xport *xport)
{
    const struct vxoam_port *tunnel = vxoam_xport_tunnel(ctx, xport);
    struct vxoam_xlate *x = &ctx->vxoam;

    if (xport->peer
        || (tunnel && xport == x->origin && !vxoam_is_mirroring(ctx)
            && vxoam_wire_flags(ctx, tunnel) & VXOAM_ALERT_FLAGS)) {
        return true;
    }

    xlate_vxoam_block(ctx);
    return false;
}

static void
vxoam_note_uplink(struct xlate_ctx *ctx, const struct xport *xport)
{
    const struct xport *member;

    ctx->vxoam.link_mtu = MIN(ctx->vxoam.link_mtu, vxoam_xport_mtu(xport));
    if (!xport->xbundle) {
        vxoam_add_uplink(netdev_get_name(xport->netdev));
        return;
    }

    /* Replies come by whichever member of a bond the other end chooses. */
    LIST_FOR_EACH (member, bundle_node, &xport->xbundle->xports) {
        vxoam_add_uplink(netdev_get_name(member->netdev));
    }
}

/* Every flood reaches the bridge's own port, where nobody is waiting for
 * it. */
static bool
vxoam_is_idle_local(struct xlate_ctx *ctx, const struct xport *xport)
{
    if (xport->ofp_port != OFPP_LOCAL) {
        return false;
    }
    WC_MASK_FIELD(ctx->wc, dl_dst);
    return !vxoam_xport_has_mac(xport, ctx->xin->flow.dl_dst);
}

static void
vxoam_count_output(struct xlate_ctx *ctx, const struct xport *xport)
{
    struct vxoam_xlate *x = &ctx->vxoam;

    /* Only for a probe is it worth more datapath flows to know. */
    if (x->is_probe || x->ttl_in ? vxoam_is_idle_local(ctx, xport)
        : xport->ofp_port == OFPP_LOCAL) {
        return;
    }

    if (x->n_outputs++ && x->first_flood_slot) {
        atomic_store_relaxed(x->first_flood_slot, true);
    }
    if (xport->is_tunnel) {
        vxoam_trace_note_tunnel(ctx, vxoam_xport_tunnel(ctx, xport));
    }
}

/* Sees every output first.  Returns false to forbid it. */
static bool
xlate_vxoam_may_output(struct xlate_ctx *ctx, const struct xport *xport)
{
    if (!ctx->vxoam.active) {
        return true;
    } else if (xlate_vxoam_is_alert(ctx)) {
        return vxoam_alert_may_output(ctx, xport);
    } else if (xport->peer || vxoam_is_mirroring(ctx)) {
        return true;
    }

    if (!ctx->vxoam.in_underlay) {
        vxoam_count_output(ctx, xport);
    } else if (!xport->is_tunnel) {
        vxoam_note_uplink(ctx, xport);
    }
    return true;
}

/* Returns true if the packet is for one of the addresses of 'xport', on the
 * terms on which a tunnel packet would be. */
static bool
vxoam_is_for_host(struct xlate_ctx *ctx, const struct xport *xport)
{
    const struct flow *flow = &ctx->xin->flow;
    struct in6_addr *addrs, *masks;
    struct in6_addr dst;
    bool found = false;
    int n;

    if (netdev_get_addr_list(xport->netdev, &addrs, &masks, &n)) {
        return false;
    }

    WC_MASK_FIELD(ctx->wc, dl_dst);
    if (vxoam_xport_has_mac(xport, flow->dl_dst)
        && !eth_type_vlan(flow->vlans[0].tpid)) {
        if (flow->dl_type == htons(ETH_TYPE_IP)) {
            WC_MASK_FIELD(ctx->wc, nw_dst);
            dst = in6_addr_mapped_ipv4(flow->nw_dst);
        } else {
            WC_MASK_FIELD(ctx->wc, ipv6_dst);
            dst = flow->ipv6_dst;
        }
        for (int i = 0; i < n; i++) {
            found |= ipv6_addr_equals(&addrs[i], &dst);
        }
    }
    free(addrs);
    free(masks);
    return found;
}

/* Returns true if the packet is one that the host, or the module, sent. */
static bool
vxoam_is_from_host(struct xlate_ctx *ctx)
{
    const struct xport *origin = ctx->vxoam.origin;

    if (!xport_has_ip(origin)) {
        return false;
    }
    WC_MASK_FIELD(ctx->wc, dl_src);
    return vxoam_xport_has_mac(origin, ctx->xin->upcall_flow->dl_src);
}

/* Chooses the action, if any, that is to come before output to 'xport'. */
static bool
vxoam_choose_guard(struct xlate_ctx *ctx, const struct xport *xport,
                   struct vxoam_odp_action *guard)
{
    const struct vxoam_xlate *x = &ctx->vxoam;
    const struct flow *flow = &ctx->xin->flow;

    if (x->decapsulated && !x->in_underlay) {
        const struct vxoam_settings *own = vxoam_xport_settings(ctx, xport);

        guard->op = VXOAM_ODP_FIT;
        guard->size = vxoam_xport_mtu(xport);
        return ((own->own_features & VXOAM_F_PMTUD ? own : x->settings)
                ->features & VXOAM_F_PMTUD && guard->size != UINT16_MAX
                && !vxoam_is_idle_local(ctx, xport));
    } else if (!is_ip_any(flow) || !vxoam_is_from_underlay(ctx)) {
        return false;
    }

    guard->port = xport->odp_port;
    if ((x->sw->features & VXOAM_F_PMTUD || vxoam_needs_module(x->sw)
         || vxoam_uses_action(x->sw, VXOAM_ACT_RELAY))
        && vxoam_is_for_host(ctx, xport)) {
        WC_MASK_FIELD(ctx->wc, nw_proto);
        guard->op = VXOAM_ODP_HOST;
        return flow->nw_proto != IPPROTO_TCP;
    }
    guard->op = VXOAM_ODP_FORWARD;
    if (flow->nw_ttl < ctx->xin->upcall_flow->nw_ttl) {
        guard->flags = VXOAM_ODP_F_ROUTED;
    }
    return x->sw->features & VXOAM_F_PD && !vxoam_is_from_host(ctx);
}

/* OVS learns a neighbor only while it translates the neighbor's reply.  If a
 * datapath flow for that reply outlived the cache entry, the module's own
 * solicitations would keep the flow alive, and the neighbor unknown. */
static void
vxoam_keep_snooping(struct xlate_ctx *ctx, const struct xport *xport)
{
    struct flow *flow = &ctx->xin->flow;

    if (vxoam_needs_module(ctx->vxoam.sw)
        && (is_arp(flow) ? flow->nw_proto == ARP_OP_REPLY
            : is_nd(flow, NULL) && flow->tp_src == htons(ND_NEIGHBOR_ADVERT))
        && ovs_native_tunneling_is_on(ctx->xbridge->ofproto)
        && xport_has_ip(xport) && check_neighbor_reply(ctx, flow)) {
        ctx->xout->avoid_caching = true;
    }
}

/* Returns true if it has composed the output to 'xport', an ordinary port. */
static bool
xlate_vxoam_output(struct xlate_ctx *ctx, const struct xport *xport,
                   bool truncate)
{
    struct vxoam_odp_action guard = { .op = 0 };
    size_t offset;

    if (!ctx->vxoam.active) {
        return false;
    }

    vxoam_keep_snooping(ctx, xport);
    if (truncate || vxoam_is_mirroring(ctx)
        || !vxoam_choose_guard(ctx, xport, &guard)) {
        return false;
    }

    /* The clone is free.  It goes if it ends the list, and otherwise makes the
     * copy that the output would have made. */
    compose_ipfix_action(ctx, xport->odp_port);
    offset = nl_msg_start_nested(ctx->odp_actions, OVS_ACTION_ATTR_CLONE);
    vxoam_odp_put(ctx->odp_actions, &guard);
    nl_msg_put_odp_port(ctx->odp_actions, OVS_ACTION_ATTR_OUTPUT,
                        xport->odp_port);
    nl_msg_end_nested(ctx->odp_actions, offset);
    return true;
}

/* Comes before "tnl_pop" of a packet that was on its way to 'device'. */
static void
xlate_vxoam_pop(struct xlate_ctx *ctx, const struct xport *device,
                odp_port_t odp_port)
{
    const struct vxoam_switch *sw = ctx->vxoam.sw;
    struct vxoam_odp_action a = { .op = VXOAM_ODP_DECAP, .size = UINT16_MAX };
    const struct vxoam_port *kind;

    kind = ctx->vxoam.active ? vxoam_switch_find_odp_port(sw, odp_port) : NULL;
    if (!kind) {
        return;
    }

    if (sw->features & VXOAM_F_PMTUD) {
        /* No smaller frame can hold a packet too big for some port. */
        bool ipv6 = ctx->xin->flow.dl_type == htons(ETH_TYPE_IPV6);
        bool may_be_l3 = (kind->type == VXOAM_ENCAP_GPE
                          || kind->type == VXOAM_ENCAP_GRE);

        a.size = (ETH_HEADER_LEN + (ipv6 ? IPV6_HEADER_LEN : IP_HEADER_LEN)
                  + vxoam_encap_len(&(struct vxoam_encap) {
                                        .type = kind->type })
                  + (may_be_l3 ? 0 : ETH_HEADER_LEN) + sw->min_mtu);
    }
    if (kind->type != VXOAM_ENCAP_GRE && !ctx->vxoam.decapsulated
        && (vxoam_needs_module(sw) || vxoam_needs_alerts(sw, sw->features))) {
        a.flags |= VXOAM_ODP_F_FLAGS;
    }
    if (vxoam_uses_action(sw, VXOAM_ACT_TTL_IN)) {
        a.flags |= VXOAM_ODP_F_EXPIRING;
    }

    if (a.flags || a.size != UINT16_MAX) {
        a.arg = kind->type;
        a.port = device->odp_port;
        vxoam_odp_put(ctx->odp_actions, &a);
    }
}

/* Sets the DF bit in 'push' and returns the options that go with it. */
static uint16_t
vxoam_push_df(const struct xlate_ctx *ctx, const struct vxoam_port *tunnel,
              struct ovs_action_push_tnl *push, bool *may_fragment)
{
    uint16_t df = ctx->xin->flow.tunnel.flags & VXOAM_X_DF;
    struct ip_header *ip = netdev_tnl_ip_hdr(push->header);

    if (netdev_tnl_is_header_ipv6(push->header)) {
        return 0;
    }

    if (df || tunnel->settings->features & VXOAM_F_PMTUD) {
        ip->ip_frag_off = htons(df == VXOAM_X_DF_OFF ? 0 : IP_DONT_FRAGMENT);
    }
    *may_fragment = !ip->ip_frag_off;
    return df == VXOAM_X_DF_INHERIT ? VXOAM_PUSH_INHERIT_DF : 0;
}

static void
vxoam_push_flags(uint16_t flags, const struct vxoam_port *tunnel,
                 struct ovs_action_push_tnl *push)
{
    uint8_t *header = (uint8_t *) push->header;

    header += (ETH_HEADER_LEN + UDP_HEADER_LEN
               + (netdev_tnl_is_header_ipv6(header) ? IPV6_HEADER_LEN
                  : IP_HEADER_LEN));
    if (tunnel->type == VXOAM_ENCAP_GENEVE) {
        /* Open vSwitch has set the O bit already. */
        push->header_len += vxoam_geneve_set_flags(header, flags);
    } else if (flags) {
        vxoam_vxlan_set_flags(header, flags);
    }
}

static uint16_t
vxoam_push_trace(const struct xlate_ctx *ctx, const struct vxoam_port *tunnel,
                 uint16_t wire_flags)
{
    const struct flow *flow = &ctx->xin->flow;
    int mode = tunnel->settings->trace_flag;

    if (wire_flags & VXOAM_ALERT_FLAGS || !is_ip_any(flow)
        || !vxoam_trace_allowed(ctx, tunnel->settings,
                                ntohll(flow->tunnel.tun_id))) {
        return 0;
    }
    return (VXOAM_PUSH_TRACE
            | (tunnel->type == VXOAM_ENCAP_GRE ? 0
               : wire_flags || mode == VXOAM_TRACE_FLAG_ALWAYS
               ? VXOAM_PUSH_FLAG_ALWAYS
               : mode == VXOAM_TRACE_FLAG_AUTO ? VXOAM_PUSH_FLAG_AUTO : 0));
}

static void
vxoam_note_flood(struct xlate_ctx *ctx, const struct in6_addr *remote)
{
    atomic_bool *slot = vxoam_flood_slot(remote, ctx->xin->flow.dl_dst);
    struct vxoam_xlate *x = &ctx->vxoam;

    atomic_store_relaxed(slot, x->n_outputs > 1);
    if (x->n_outputs == 1) {
        x->first_flood_slot = slot;
    }
}

/* Completes 'push', the header that sends the packet into the tunnel 'xport'
 * from the address 'local' on the underlay 'device'. */
static void
xlate_vxoam_push(struct xlate_ctx *ctx, const struct xport *xport,
                 const struct xport *device, const struct in6_addr *local,
                 struct ovs_action_push_tnl *push)
{
    struct vxoam_push_options *options = vxoam_push_options(push);
    struct in6_addr remote = flow_tnl_dst(&ctx->xin->flow.tunnel);
    const struct vxoam_port *tunnel;
    struct vxoam_peer *peer;
    bool may_fragment = false;
    uint16_t wire_flags;

    ctx->vxoam.local = *local;
    ctx->vxoam.peer = NULL;
    tunnel = ctx->vxoam.active ? vxoam_xport_tunnel(ctx, xport) : NULL;
    if (!tunnel) {
        return;
    }

    wire_flags = vxoam_wire_flags(ctx, tunnel);
    options->flags = vxoam_push_df(ctx, tunnel, push, &may_fragment);
    options->link_mtu = vxoam_xport_mtu(device);

    /* A tenant is not to blame for where its packets are mirrored. */
    if (!vxoam_is_mirroring(ctx)) {
        options->flags |= vxoam_push_trace(ctx, tunnel, wire_flags);
        if (vxoam_needs_pmtu(ctx->vxoam.sw, tunnel->settings)) {
            options->flags |= VXOAM_PUSH_PMTU;
            vxoam_note_flood(ctx, &remote);
        }
        if (tunnel->settings->features & VXOAM_F_MSS_CLAMP) {
            options->flags |= VXOAM_PUSH_MSS;
        }
    }

    /* The datapath adds a probe's flag, to those packets that are probes. */
    vxoam_push_flags(options->flags & VXOAM_PUSH_TRACE ? 0 : wire_flags,
                     tunnel, push);

    if (vxoam_switch_is_active(ctx->vxoam.sw)) {
        bool is_new = !vxoam_peer_find(&remote);

        peer = ctx->vxoam.peer = vxoam_peer_use(&remote);
        options->peer = peer && !may_fragment ? peer->index : 0;
        if (peer && is_new) {
            /* The module may want a word with it before probes come. */
            vxoam_queue_wake();
        }
        if (peer && tunnel->settings->features & VXOAM_F_MONITOR
            && tunnel->type != VXOAM_ENCAP_GRE) {
            options->watched = peer->index;
            options->flags |= VXOAM_PUSH_MONITOR;
            if (tunnel->settings->features & VXOAM_F_STEER) {
                options->flags |= VXOAM_PUSH_STEER;
            }
        }
    }
    ctx->vxoam.inner_l2 = ctx->xin->flow.packet_type == htonl(PT_ETH);
}

/* Translates the way of the packet through the underlay bridge, after 'push',
 * which is the last datapath action so far.  Only that shows which uplink it
 * leaves by. */
static void
xlate_vxoam_underlay(struct xlate_ctx *ctx, const struct xport *xport,
                     struct xport *device, bool is_last_action,
                     const struct ovs_action_push_tnl *push)
{
    size_t size = offsetof(struct ovs_action_push_tnl, header)
                  + push->header_len;
    size_t end = ctx->odp_actions->size;
    struct vxoam_xlate *x = &ctx->vxoam;
    const struct vxoam_xlate outer = *x;
    struct vxoam_push_options *options;

    ctx->xin->flow.tunnel.flags &= ~VXOAM_X_ALL;
    x->in_underlay = true;
    x->link_mtu = UINT16_MAX;
    patch_port_output(ctx, xport, device, is_last_action);

    options = vxoam_push_options(
        ofpbuf_at_assert(ctx->odp_actions, end - NLA_ALIGN(size), size));
    if (outer.active && x->link_mtu != UINT16_MAX) {
        options->link_mtu = x->link_mtu;
    }
    if (outer.peer) {
        vxoam_peer_set_route(outer.peer, &outer.local, options->link_mtu,
                             push->header_len
                             - (outer.inner_l2 ? 0 : ETH_HEADER_LEN));
    }

    x->in_underlay = outer.in_underlay;
    x->link_mtu = outer.link_mtu;
    x->tunneled |= ctx->odp_actions->size > end && !vxoam_is_mirroring(ctx);
}
