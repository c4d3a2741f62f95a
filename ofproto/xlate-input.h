/* SPDX-License-Identifier: Apache-2.0 */

/* The start and the end of a translation.  A part of xlate-hooks.h. */

/* Finds out which tunnel the packet came out of, and with which flag.  The
 * datapath's own metadata is the witness, because no flow can change it and it
 * outlasts patch ports and recirculation. */
static void
vxoam_note_arrival(struct xlate_ctx *ctx)
{
    const struct flow_tnl *md = &ctx->xin->upcall_flow->tunnel;
    struct vxoam_xlate *x = &ctx->vxoam;

    if (x->origin && x->origin->is_tunnel) {
        const struct vxoam_port *tunnel = vxoam_xport_tunnel(ctx, x->origin);

        x->type = tunnel ? tunnel->type : VXOAM_ENCAP_NONE;
    } else {
        /* A bond's recirculation forgets the ingress port. */
        struct in6_addr remote = flow_tnl_src(md);

        x->settings = vxoam_switch_remote_settings(x->sw, &remote);
    }
    x->flag = vxoam_read_flags(md->flags, x->type, x->settings);
}

static void
xlate_vxoam_begin(struct xlate_ctx *ctx, const struct xport *in_port)
{
    struct vxoam_xlate *x = &ctx->vxoam;
    struct flow *flow = &ctx->xin->flow;

    if (!ctx->xbridge->support.tnl_push_pop) {
        return;
    }

    x->sw = vxoam_switch_get();
    x->active = vxoam_switch_is_active(x->sw);
    x->origin = in_port;
    x->settings = (in_port && x->active ? vxoam_xport_settings(ctx, in_port)
                   : x->sw->settings);
    x->decapsulated = flow_tnl_dst_is_set(&ctx->xin->upcall_flow->tunnel);
    x->start = ctx->odp_actions->size;
    if (!x->active) {
        return;
    }

    if (x->decapsulated) {
        ctx->wc->masks.tunnel.flags |= VXOAM_FLAGS;
        vxoam_note_arrival(ctx);
    }
    if (ctx->xin->frozen_state) {
        return;
    }

    if (x->decapsulated) {
        flow->tunnel.flags = (flow->tunnel.flags & ~VXOAM_FLAGS) | x->flag;
        if (x->settings->features & VXOAM_F_MSS_CLAMP && is_ip_any(flow)) {
            VXOAM_PUT(ctx, .op = VXOAM_ODP_MSS);
        }
    }
    vxoam_trace_begin(ctx);
}

/* Returns true for a router-alert or path-detection frame, until it has been
 * encapsulated again. */
static bool
xlate_vxoam_is_alert(const struct xlate_ctx *ctx)
{
    return ctx->vxoam.flag & VXOAM_ALERT_FLAGS && !ctx->vxoam.in_underlay;
}

/* Returns true if flows are not to see the packet.  Decapsulation lets a flag
 * through if any tunnel wants it; this is where the others say no.  Geneve's O
 * bit is not ours to refuse. */
static bool
xlate_vxoam_refuse(struct xlate_ctx *ctx)
{
    const struct vxoam_xlate *x = &ctx->vxoam;

    if (!xlate_vxoam_is_alert(ctx) || ctx->xin->frozen_state
        || (x->flag == FLOW_TNL_F_OAM && x->type == VXOAM_ENCAP_GENEVE)
        || vxoam_needs_alerts(x->sw, x->settings->features)) {
        return false;
    }

    xlate_report(ctx, OFT_WARN, "vxoam: vxoam-alert is off, dropping");
    VXOAM_PUT(ctx, .op = VXOAM_ODP_REFUSED);
    return true;
}

static void
xlate_vxoam_end(struct xlate_ctx *ctx)
{
    if (ctx->vxoam.active) {
        /* Patch ports would lose this mask if it were set any sooner. */
        if (ctx->vxoam.ttl_in) {
            WC_MASK_FIELD(ctx->wc, tunnel.ip_ttl);
        }
        vxoam_trace_end(ctx);
    }
}
