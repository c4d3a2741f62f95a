/* SPDX-License-Identifier: Apache-2.0 */

/* Checks around each output.
 *
 * Open vSwitch composes an output as it always does.  If the packet needs a
 * check first, we then make that "clone(CHECK, output)", so that a packet that
 * fails the check misses only this output. */

#include <config.h>

#include "vxoam/ofproto/xlate-private.h"

#include "netlink.h"
#include "vxoam/datapath-netdev/senders.h"

static bool
has_mac(const struct vxoam_xport *port, struct eth_addr mac)
{
    struct eth_addr own;

    return (!netdev_get_etheraddr(port->netdev, &own)
            && eth_addr_equals(own, mac));
}

static bool
has_any_address(const struct vxoam_xport *port)
{
    struct in6_addr *addrs, *masks;
    int n;

    if (netdev_get_addr_list(port->netdev, &addrs, &masks, &n)) {
        return false;
    }
    free(addrs);
    free(masks);
    return n > 0;
}

/* Returns true if the IP or ARP packet is for an address of 'port'. */
static bool
is_for_address(struct vxoam_xlate *x, const struct vxoam_xport *port)
{
    struct in6_addr *addrs, *masks;
    struct in6_addr dst;
    bool found = false;
    int n;

    if (netdev_get_addr_list(port->netdev, &addrs, &masks, &n)) {
        return false;
    }

    WC_MASK_FIELD(x->wc, dl_dst);
    if (has_mac(port, x->flow->dl_dst)) {
        if (x->flow->dl_type == htons(ETH_TYPE_IPV6)) {
            WC_MASK_FIELD(x->wc, ipv6_dst);
            dst = x->flow->ipv6_dst;
        } else {
            WC_MASK_FIELD(x->wc, nw_dst);
            dst = in6_addr_mapped_ipv4(x->flow->nw_dst);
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
is_from_host(struct vxoam_xlate *x)
{
    if (!has_any_address(&x->origin)) {
        return false;
    }
    WC_MASK_FIELD(x->wc, dl_src);
    return has_mac(&x->origin, x->xin->upcall_flow->dl_src);
}

/* Stands in for an output that an OAM frame may not have. */
static void
block_alert(struct vxoam_xlate *x)
{
    vxoam_xlate_report(x, OFT_WARN, "vxoam: OAM frame, skipping output");
    if (!x->blocked) {
        x->blocked = true;
        VXOAM_PUT(x, .op = VXOAM_ODP_BLOCKED);
    }
}

/* Returns false if NORMAL is to do nothing.  There is nothing to learn from an
 * OAM frame, and nowhere that it may go. */
bool
vxoam_xlate_may_switch(struct vxoam_xlate *x)
{
    if (vxoam_xlate_is_alert(x)) {
        block_alert(x);
        return false;
    }
    return true;
}

/* Notes that NORMAL is about to flood the packet. */
void
vxoam_xlate_flood(struct vxoam_xlate *x)
{
    x->flooded |= !vxoam_xlate_is_encapsulated(x);
}

/* An OAM frame may cross a patch port, and go back where it came from if it is
 * still one.  Anywhere else it could reach a tenant. */
static bool
alert_may_output(struct vxoam_xlate *x, const struct vxoam_xport *port)
{
    const struct vxoam_port *tunnel = vxoam_xport_tunnel(x, port);

    if (port->is_patch
        || (tunnel && port->netdev == x->origin.netdev && !x->mirroring
            && vxoam_xlate_wire_flags(x, tunnel) & VXOAM_ALERT_FLAGS)) {
        return true;
    }

    block_alert(x);
    return false;
}

/* Returns true for an output to the bridge's own port of a packet that is not
 * addressed to it, as in every flood. */
static bool
is_idle_local(struct vxoam_xlate *x, const struct vxoam_xport *port)
{
    if (port->ofp_port != OFPP_LOCAL) {
        return false;
    }
    WC_MASK_FIELD(x->wc, dl_dst);
    return !has_mac(port, x->flow->dl_dst);
}

static void
count_output(struct vxoam_xlate *x, const struct vxoam_xport *port)
{
    x->to_local |= port->ofp_port == OFPP_LOCAL;

    /* The exact check costs more datapath flows, so only probes get it. */
    if (x->is_probe ? is_idle_local(x, port) : port->ofp_port == OFPP_LOCAL) {
        return;
    }

    /* Two outputs in a row to one access port count as one, and not as a
     * flood.  "check_pkt_larger" makes such pairs, one for each outcome. */
    x->n_outputs += port->is_tunnel || port->netdev != x->last_output;
    x->last_output = port->netdev;
    if (port->is_tunnel) {
        vxoam_xlate_trace_output(x, vxoam_xport_tunnel(x, port));
    }
}

/* Notes that the packet from the tunnel output 'o' leaves by 'port'. */
static void
note_link(const struct vxoam_xlate *x, struct vxoam_output *o,
          const struct vxoam_xport *port)
{
    bool trusted = vxoam_switch_trusts(x->sw, netdev_get_name(port->netdev));
    uint16_t *max = trusted ? &o->uplink_mtu : &o->other_mtu;
    uint16_t mtu = vxoam_netdev_mtu(port->netdev);

    *max = MAX(*max, mtu);
}

/* Sees every output first.  Returns false to forbid it. */
bool
vxoam_xlate_may_output(struct vxoam_xlate *x, const struct vxoam_xport *port)
{
    if (!x->sw && port->is_tunnel) {
        /* Linux's datapath would reject the whole flow. */
        x->flow->tunnel.flags &= ~VXOAM_TNL_F_MASK;
    }

    if (!x->active) {
        return true;
    } else if (vxoam_xlate_is_alert(x)) {
        return alert_may_output(x, port);
    } else if (port->is_patch || x->mirroring) {
        return true;
    }

    if (!vxoam_xlate_is_encapsulated(x)) {
        count_output(x, port);
    } else if (x->output && !port->is_tunnel) {
        note_link(x, x->output, port);
    }
    return true;
}

/* Returns the tenant that output to 'o' leads to, as senders.h defines it. */
static uint32_t
output_tenant(const struct vxoam_xlate *x, const struct vxoam_output *o)
{
    const struct flow_tnl *md = &x->flow->tunnel;
    struct in6_addr remote = flow_tnl_dst(md);
    uint16_t vlan = vxoam_flow_vlan(x->flow);

    if (!o->port.is_tunnel) {
        return vxoam_tenant(NULL, 0, vlan);
    }
    return vxoam_tenant(&remote, (o->tunnel && !o->tunnel->flow_in_key
                                  ? o->tunnel->in_key : ntohll(md->tun_id)),
                        vlan);
}

/* Comes right before the datapath actions for the output 'o'. */
void
vxoam_xlate_output_start(struct vxoam_xlate *x, struct vxoam_output *o)
{
    if (x->active) {
        o->outer = x->output;
        o->start = x->actions->size;
        o->n_recircs = x->xout->recircs.n_recircs;
        o->encapsulated = vxoam_xlate_is_encapsulated(x);
        o->tunnel = o->port.is_tunnel ? vxoam_xport_tunnel(x, &o->port) : NULL;
        o->tenant = x->own_error ? output_tenant(x, o) : 0;
        x->output = o;
    }
}

/* Makes the actions of 'o' into "clone(check, actions)".  That costs nothing.
 * A clone at the end of the list is optimized away, and any other makes the
 * copy that the output would have made. */
static void
add_check(struct vxoam_xlate *x, const struct vxoam_output *o,
          const struct vxoam_odp_action *check)
{
    struct nlattr clone = { .nla_type = OVS_ACTION_ATTR_CLONE };
    size_t size;

    vxoam_xlate_insert_action(x, o->start, check);
    size = x->actions->size - o->start;
    if (nl_attr_oversized(size)) {
        nl_msg_reset_size(x->actions, o->start);
        x->xout->last_observe_offset = UINT32_MAX;
        return;
    }
    clone.nla_len = NLA_HDRLEN + size;
    vxoam_xlate_insert(x, o->start, &clone, sizeof clone);
}

/* Checks that a decapsulated packet fits the access port of 'o'.  An internal
 * port takes packets of any size, whatever its MTU. */
static void
check_size(struct vxoam_xlate *x, const struct vxoam_output *o)
{
    const struct netdev *netdev = o->port.netdev;
    uint16_t mtu = vxoam_netdev_mtu(netdev);
    const struct vxoam_settings *own;

    own = vxoam_switch_port_settings(x->sw, netdev_get_name(netdev));
    if ((own->own_features & VXOAM_F_PMTUD ? own : x->settings)->features
        & VXOAM_F_PMTUD
        && mtu != UINT16_MAX && strcmp(netdev_get_type(netdev), "tap")
        && !is_idle_local(x, &o->port)) {
        add_check(x, o, &(struct vxoam_odp_action) {
            .op = VXOAM_ODP_FIT,
            .size = mtu,
            .port = o->port.odp_port,
        });
    }
}

/* Picks out what is ours from a packet that came from the underlay. */
static void
check_underlay(struct vxoam_xlate *x, const struct vxoam_output *o)
{
    struct vxoam_odp_action check = { .port = o->port.odp_port };
    const struct flow *flow = x->flow;

    if ((vxoam_any_pmtu_is_on(x->sw) || vxoam_oam_is_on(x->sw))
        && !(flow->vlans[0].tci & htons(VLAN_CFI))
        && is_for_address(x, &o->port)) {
        WC_MASK_FIELD(x->wc, nw_proto);
        if (flow->nw_proto != IPPROTO_TCP) {
            check.op = VXOAM_ODP_HOST;
            add_check(x, o, &check);
        }
    } else if (x->sw->features & VXOAM_F_PD && !is_from_host(x)) {
        check.op = VXOAM_ODP_FORWARD;
        if (flow->nw_ttl < x->xin->upcall_flow->nw_ttl) {
            check.flags = VXOAM_ODP_F_ROUTED;
        }
        add_check(x, o, &check);
    }
}

/* OVS learns a neighbor only while it translates the neighbor's reply.  If a
 * datapath flow for that reply outlived the cache entry, the module's own
 * solicitations would keep the flow alive, and the neighbor unknown. */
static void
keep_snooping(struct vxoam_xlate *x, const struct vxoam_xport *port)
{
    const struct flow *flow = x->flow;

    if (vxoam_oam_is_on(x->sw)
        && (is_arp(flow) ? flow->nw_proto == ARP_OP_REPLY
            : is_nd(flow, NULL) && flow->tp_src == htons(ND_NEIGHBOR_ADVERT))
        && is_for_address(x, port)) {
        x->xout->avoid_caching = true;
    }
}

static const struct nlattr *
last_action(const struct vxoam_xlate *x, const struct vxoam_output *o)
{
    const char *start = (const char *) x->actions->data + o->start;
    const struct nlattr *attr, *last = NULL;
    size_t left;

    NL_ATTR_FOR_EACH (attr, left, ALIGNED_CAST(const struct nlattr *, start),
                      x->actions->size - o->start) {
        last = attr;
    }
    return last;
}

/* Comes right after the datapath actions for the output 'o'. */
void
vxoam_xlate_output_end(struct vxoam_xlate *x, struct vxoam_output *o,
                       bool truncate)
{
    const struct nlattr *last;

    if (x->output != o) {
        return;
    }
    x->output = o->outer;
    if (!o->outer) {
        x->n_outer_recircs += x->xout->recircs.n_recircs - o->n_recircs;
    }

    last = last_action(x, o);
    if (!last) {
        return;
    } else if (o->port.is_tunnel) {
        vxoam_xlate_finish_push(x, o);
    } else if (last->nla_type == OVS_ACTION_ATTR_TUNNEL_POP) {
        vxoam_xlate_pop(x, o, nl_attr_get_odp_port(last));
        return;
    }

    if (o->encapsulated) {
        return;
    } else if (x->own_error) {
        add_check(x, o, &(struct vxoam_odp_action) {
            .op = VXOAM_ODP_SENDER,
            .flags = x->mirroring ? VXOAM_ODP_F_MIRROR : 0,
            .size = o->tenant,
            .port = o->port.odp_port,
        });
        return;
    } else if (o->port.is_tunnel) {
        return;
    }

    keep_snooping(x, &o->port);
    if (truncate || x->mirroring) {
        return;
    } else if (x->decapsulated) {
        check_size(x, o);
    } else if (last->nla_type == OVS_ACTION_ATTR_OUTPUT && is_ip_any(x->flow)
               && vxoam_xlate_is_from_underlay(x)) {
        check_underlay(x, o);
    }
}
