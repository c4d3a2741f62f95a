/* SPDX-License-Identifier: Apache-2.0 */

/* The start and the end of a translation. */

#include <config.h>

#include "vxoam/ofproto/xlate-private.h"

#include "netlink.h"
#include "ofproto/ofproto-dpif.h"

static enum vxoam_xlate_purpose
get_purpose(const struct xlate_in *xin)
{
    return (xin->trace ? VXOAM_XLATE_LOOK
            : xin->packet ? VXOAM_XLATE_PACKET
            : xin->wc ? VXOAM_XLATE_REVALIDATE
            : VXOAM_XLATE_LOOK);
}

/* Finds out which tunnel the packet came out of, and with which flag.  This
 * reads the datapath's own metadata, because no flow can change that, and it
 * outlasts patch ports and recirculation. */
static void
note_arrival(struct vxoam_xlate *x)
{
    const struct flow_tnl *md = &x->xin->upcall_flow->tunnel;

    if (x->origin.is_tunnel) {
        const struct vxoam_port *tunnel = vxoam_xport_tunnel(x, &x->origin);

        x->type = tunnel ? tunnel->type : VXOAM_ENCAP_NONE;
    } else {
        /* Flows cleared the ingress port before a recirculation. */
        struct in6_addr remote = flow_tnl_src(md);

        x->settings = vxoam_switch_remote_settings(x->sw, &remote);
    }
    x->flag = vxoam_read_flags(md->flags, x->type, x->settings);
    x->own_error = md->flags & FLOW_TNL_F_TOO_BIG;
    x->wc->masks.tunnel.flags |= VXOAM_FLAGS | FLOW_TNL_F_TOO_BIG;
}

/* Has the datapath clamp the MSS in a SYN that came out of a tunnel. */
static void
put_mss_clamp(struct vxoam_xlate *x)
{
    bool has_seq = (x->type == VXOAM_ENCAP_GRE
                    && netdev_get_tunnel_config(x->origin.netdev)->set_seq);

    VXOAM_PUT(x, .op = VXOAM_ODP_MSS, .arg = x->type,
              .size = has_seq ? sizeof(ovs_be32) : 0);
}

/* Returns true if all that is left to do is to choose a member of a bond.  The
 * output to the bond has had our checks already. */
static bool
is_choosing_bond_member(const struct xlate_in *xin)
{
    return xin->frozen_state && xin->frozen_state->table_id == TBL_INTERNAL;
}

void
vxoam_xlate_begin(struct vxoam_xlate *x, struct xlate_in *xin,
                  struct xlate_out *xout, struct flow_wildcards *wc,
                  struct ofpbuf *actions, struct vxoam_xport in_port)
{
    struct flow *flow = &xin->flow;

    x->xin = xin;
    x->xout = xout;
    x->flow = flow;
    x->wc = wc;
    x->actions = actions;
    if (!xin->ofproto->backer->rt_support.tnl_push_pop) {
        return;
    }

    x->start = actions->size;
    x->purpose = get_purpose(xin);
    x->sw = vxoam_switch_get();
    x->active = vxoam_switch_is_active(x->sw) && !is_choosing_bond_member(xin);
    x->origin = in_port;
    x->settings = x->sw->settings;
    x->decapsulated = flow_tnl_dst_is_set(&xin->upcall_flow->tunnel);
    if (!x->active) {
        return;
    }

    if (in_port.netdev) {
        const char *name = netdev_get_name(in_port.netdev);

        x->settings = vxoam_switch_port_settings(x->sw, name);
    }
    if (x->decapsulated) {
        note_arrival(x);
    }
    if (xin->frozen_state) {
        return;
    }

    if (x->decapsulated) {
        flow->tunnel.flags &= ~(VXOAM_FLAGS | FLOW_TNL_F_TOO_BIG);
        flow->tunnel.flags |= x->flag;
        if (x->settings->features & VXOAM_F_MSS_CLAMP && x->type
            && is_ip_any(flow)) {
            put_mss_clamp(x);
        }
    } else if (is_ip_any(flow) && flow->nw_frag && vxoam_any_pmtu_is_on(x->sw)
               && vxoam_xlate_is_from_underlay(x)) {
        /* A reassembled packet needs its VLAN as it was on the wire. */
        VXOAM_PUT(x, .op = VXOAM_ODP_KEEP, .flags = VXOAM_ODP_F_ALWAYS);
    }
    vxoam_xlate_trace_begin(x);
}

/* Returns true if flows are not to see the packet.  Decapsulation lets a flag
 * through if any tunnel wants it; this is where the others say no.  Geneve's O
 * bit is not ours to refuse. */
bool
vxoam_xlate_refuse(struct vxoam_xlate *x)
{
    if (!vxoam_xlate_is_alert(x) || x->xin->frozen_state
        || (x->flag == FLOW_TNL_F_OAM && x->type == VXOAM_ENCAP_GENEVE)
        || vxoam_alerts_are_on(x->sw, x->settings->features)) {
        return false;
    }

    vxoam_xlate_report(x, OFT_WARN, "vxoam: vxoam-alert is off, dropping");
    VXOAM_PUT(x, .op = VXOAM_ODP_REFUSED);
    return true;
}

/* Returns false if NORMAL and "learn" must learn nothing from the packet.  Our
 * too-big errors only seem to come out of a tunnel. */
bool
vxoam_xlate_may_learn(const struct vxoam_xlate *x)
{
    return !x->own_error;
}

/* Returns false if no controller is to get the packet.  One that sent our
 * too-big error on could send it to any tenant. */
bool
vxoam_xlate_may_call_controller(const struct vxoam_xlate *x)
{
    return !x->own_error;
}

/* Marks 'tunnel' as an OAM frame's again, after a patch port or a flow may
 * have cleared it.  A controller that resumed the frame, or sent it on, would
 * otherwise give it to a tenant. */
static void
restore_alert(const struct vxoam_xlate *x, struct flow_tnl *tunnel)
{
    const struct flow_tnl *md = &x->xin->upcall_flow->tunnel;

    tunnel->flags |= x->flag;
    if (!flow_tnl_dst_is_set(tunnel)) {
        tunnel->ip_src = md->ip_src;
        tunnel->ip_dst = md->ip_dst;
        tunnel->ipv6_src = md->ipv6_src;
        tunnel->ipv6_dst = md->ipv6_dst;
    }
}

/* Prepares 'tunnel', which 'rule' is sending to a controller. */
void
vxoam_xlate_packet_in(const struct vxoam_xlate *x,
                      const struct rule_dpif *rule, struct flow_tnl *tunnel)
{
    if (vxoam_xlate_is_alert(x)) {
        restore_alert(x, tunnel);
    }

    /* A controller that does not know our flags rejects the whole message.
     * One whose rule matches on them does know them. */
    if (tunnel->flags & VXOAM_TNL_F_PUBLIC
        && !(rule && (MINIFLOW_GET_U16(&rule->up.cr.match.mask->masks,
                                       tunnel.flags) & VXOAM_TNL_F_PUBLIC))) {
        if (tunnel->flags & FLOW_TNL_F_PD) {
            tunnel->flags |= FLOW_TNL_F_OAM;
        }
        tunnel->flags &= ~VXOAM_TNL_F_PUBLIC;
    }
}

/* Returns true if flows dropped our too-big error on purpose, and not because
 * they took it for some other network's packet.  That is so if conntrack knew
 * which connection it is about, or else if they looked at its protocol. */
static bool
is_refused_error(struct vxoam_xlate *x)
{
    const struct flow *flow = x->xin->upcall_flow;

    if (x->n_outputs || x->xout->recircs.n_recircs) {
        return false;
    } else if (flow->ct_state & CS_TRACKED) {
        x->wc->masks.ct_state |= CS_TRACKED | CS_RELATED;
        return flow->ct_state & CS_RELATED;
    }
    return x->wc->masks.nw_proto;
}

/* Returns true if the packet is a tenant's that may get to a tunnel with other
 * headers than it came with. */
static bool
may_need_snapshot(const struct vxoam_xlate *x)
{
    return ((x->changed || x->xout->recircs.n_recircs)
            && !x->xin->frozen_state && !x->decapsulated && x->origin.netdev
            && is_ip_any(x->xin->upcall_flow) && vxoam_any_pmtu_is_on(x->sw));
}

void
vxoam_xlate_end(struct vxoam_xlate *x)
{
    if (!x->active) {
        /* No packet has these, and Linux's datapath does not know them. */
        x->wc->masks.tunnel.flags &= ~VXOAM_TNL_F_MASK;
        return;
    }

    /* Patch ports would lose this mask if it were set any sooner. */
    if (x->ttl_in) {
        WC_MASK_FIELD(x->wc, tunnel.ip_ttl);
    }
    if (x->flooded || x->n_outputs > 1) {
        vxoam_odp_mark_flooded(x->actions, x->start, VXOAM_ODP_FIT);
    }
    if (x->own_error && is_refused_error(x)) {
        VXOAM_PUT(x, .op = VXOAM_ODP_UNWANTED);
    }
    if (may_need_snapshot(x)) {
        vxoam_xlate_insert_action(x, x->start, &(struct vxoam_odp_action) {
            .op = VXOAM_ODP_KEEP,
        });
    }
    vxoam_xlate_trace_end(x);
}
