/* SPDX-License-Identifier: Apache-2.0 */

/* Translation of our OpenFlow actions.  A part of xlate-hooks.h. */

/* Makes 'tunnel', which describes a packet that came in, describe the reply.
 * This matters for a port whose remote or local address is set by flows. */
static void
vxoam_reverse_tunnel(struct flow_tnl *tunnel)
{
    struct in6_addr ipv6_src = tunnel->ipv6_src;
    ovs_be32 ip_src = tunnel->ip_src;

    tunnel->ip_src = tunnel->ip_dst;
    tunnel->ip_dst = ip_src;
    tunnel->ipv6_src = tunnel->ipv6_dst;
    tunnel->ipv6_dst = ipv6_src;
    tunnel->flags &= ~VXOAM_X_ALL;
}

/* The error is a different packet from the one being translated, and the
 * ingress port may be a tunnel or lead to another flow table, so the error is
 * recirculated to have its output translated afresh. */
static void
vxoam_xlate_error(struct xlate_ctx *ctx, const struct ofpact_vxoam *a)
{
    struct flow *flow = &ctx->xin->flow;
    bool conntracked = ctx->conntracked;
    struct xretained_state *retained;
    size_t offset;

    xlate_commit_actions(ctx);
    offset = nl_msg_start_nested(ctx->odp_actions, OVS_ACTION_ATTR_CLONE);
    VXOAM_PUT(ctx, .op = VXOAM_ODP_ERROR, .arg = a->arg, .size = a->mtu,
              .addr = a->src);

    retained = xretain_state_save(ctx);
    vxoam_reverse_tunnel(&flow->tunnel);

    /* The error comes from the switch, not from a port.  "output:in_port"
     * would not get it through a protected port. */
    ofpact_put_OUTPUT(&ctx->frozen_actions)->port = flow->in_port.ofp_port;
    flow->in_port.ofp_port = OFPP_NONE;
    ctx->conntracked = false;
    ctx->freezing = true;
    finish_freezing__(ctx, ctx->table_id);
    ctx_cancel_freeze(ctx);
    ctx->conntracked = conntracked;
    xretain_state_restore_and_free(ctx, retained);

    nl_msg_end_nested(ctx->odp_actions, offset);
}

static void
xlate_vxoam_action(struct xlate_ctx *ctx, const struct ofpact_vxoam *a)
{
    struct flow *flow = &ctx->xin->flow;

    if (!ctx->vxoam.sw) {
        xlate_report_error(ctx, "vxoam actions need the userspace datapath");
        return;
    }

    /* A packet-out can use an action that no flow does. */
    ctx->vxoam.active = true;

    switch ((enum vxoam_action_op) a->op) {
    case VXOAM_ACT_SET_DF:
        flow->tunnel.flags &= ~VXOAM_X_DF;
        flow->tunnel.flags |= (a->arg == VXOAM_DF_ON ? VXOAM_X_DF_ON
                               : a->arg == VXOAM_DF_OFF ? VXOAM_X_DF_OFF
                               : VXOAM_X_DF_INHERIT);
        break;

    case VXOAM_ACT_RELAY:
        xlate_commit_actions(ctx);
        VXOAM_PUT(ctx, .op = VXOAM_ODP_RELAY);
        break;

    case VXOAM_ACT_ERROR:
        vxoam_xlate_error(ctx, a);
        break;

    case VXOAM_ACT_TTL_OUT:
        if (is_ip_any(flow)) {
            vxoam_copy_ttl_out(ctx, VXOAM_X_TTL_OUT);
        }
        break;

    case VXOAM_ACT_TTL_IN:
        if (!vxoam_copy_ttl_in(ctx)) {
            ctx->vxoam.ttl_expired = true;
        }
        break;

    case VXOAM_ACT_DELIVER:
        VXOAM_PUT(ctx, .op = VXOAM_ODP_DELIVER);
        break;

    case VXOAM_N_ACTS:
        OVS_NOT_REACHED();
    }
}

/* For "dec_ttl", which has matched on the IP protocol. */
static void
xlate_vxoam_ttl_expired(struct xlate_ctx *ctx)
{
    if (ctx->vxoam.active && ctx->vxoam.sw->features & VXOAM_F_ECHO
        && ctx->xin->flow.nw_proto != IPPROTO_TCP
        && vxoam_is_from_underlay(ctx)) {
        VXOAM_PUT(ctx, .op = VXOAM_ODP_EXPIRED);
    }
}
