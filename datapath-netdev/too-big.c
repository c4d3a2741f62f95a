/* SPDX-License-Identifier: Apache-2.0 */

/* Gets a too-big error to the tenant that sent the packet, and to nobody else.
 *
 * The error first enters the flow table as if from the far end of the tunnel,
 * so that routing, conntrack and NAT treat it like any other reply.  It has
 * FLOW_TNL_F_TOO_BIG, for which translation puts a VXOAM_ODP_SENDER check
 * before every output.  All of that runs within vxoam_dp_inject(), so the
 * checks find the error that they are about in per-thread data.
 *
 * If flows neither lead to the sender nor drop the error on purpose, it goes
 * straight out of the port that the packet came in by.  It must then quote the
 * packet as it came in.  Copying every big packet for that would be too slow,
 * so snapshots start only after an error has been lost for lack of one. */

#include <config.h>

#include "vxoam/datapath-netdev/private.h"

#include "vxoam/datapath-netdev/senders.h"
#include "vxoam/datapath-netdev/snapshot.h"
#include "vxoam/lib/base/bytes.h"
#include "vxoam/lib/vtep/too-big.h"

VXOAM_COUNTER_DEFINE(pmtu_too_big_direct,
                     "too-big errors sent straight to a port, because flows "
                     "did not lead there");
VXOAM_COUNTER_DEFINE(pmtu_drop_by_flows,
                     "too-big errors that flows dropped on purpose");
VXOAM_COUNTER_DEFINE(pmtu_drop_other_port,
                     "copies of too-big errors kept from ports that did not "
                     "send the packet");

#define INJECTED_TTL 64

/* An error on its way through the flow table. */
struct delivery {
    uint32_t network;
    const uint32_t *sender;     /* Null if any in 'vxoam_senders' will do. */
    bool delivered;
    bool unwanted;
};

DEFINE_STATIC_PER_THREAD_DATA(struct delivery *, current_delivery, NULL);

static bool
is_sender(const struct delivery *d, uint32_t tenant, odp_port_t port)
{
    uint32_t sender = d->network + tenant + odp_to_u32(port);

    return d->sender ? sender == *d->sender : vxoam_senders_contain(sender);
}

/* Returns true if the output that 'a' checks leads to the sender.  A packet
 * can come in by one member of a bond, and its error go out by another. */
static bool
leads_to_sender(const struct vxoam_switch *sw, const struct delivery *d,
                const struct vxoam_odp_action *a)
{
    odp_port_t port = a->port;

    do {
        if (is_sender(d, a->size, port)) {
            return true;
        }
        port = vxoam_switch_next_in_bond(sw, port);
    } while (port != a->port);
    return false;
}

void
vxoam_dp_sender_only(struct vxoam_dp *dp, const struct vxoam_odp_action *a,
                     struct dp_packet *packet)
{
    struct delivery *d = *current_delivery_get();

    /* A mirror could be another tenant's, unless it follows the delivery. */
    if (d && (a->flags & VXOAM_ODP_F_MIRROR ? d->delivered
              : leads_to_sender(dp->sw, d, a))) {
        d->delivered = true;
        vxoam_dp_pass(dp, packet);
    } else {
        VXOAM_COUNT(pmtu_drop_other_port);
        dp_packet_delete(packet);
    }
}

void
vxoam_dp_unwanted(struct vxoam_dp *dp,
                  const struct vxoam_odp_action *a OVS_UNUSED,
                  struct dp_packet *packet)
{
    struct delivery *d = *current_delivery_get();

    if (d) {
        d->unwanted = true;
    }
    vxoam_dp_pass(dp, packet);
}

/* Makes 'md' say that a packet came in from the remote that 'about' was
 * addressed to. */
static void
set_reversed_tunnel(struct pkt_metadata *md, const struct vxoam_too_big *about)
{
    const struct vxoam_encap *encap = about->encap;
    const struct vxoam_port *port = about->tunnel;
    const struct vxoam_ip *outer = about->outer;
    struct flow_tnl *tunnel = &md->tunnel;

    pkt_metadata_init_tnl(md);
    md->in_port.odp_port = md->orig_in_port = port->odp_port;

    if (outer->ipv6) {
        tunnel->ipv6_src = outer->dst;
        tunnel->ipv6_dst = outer->src;
    } else {
        tunnel->ip_src = in6_addr_get_mapped_ipv4(&outer->dst);
        tunnel->ip_dst = in6_addr_get_mapped_ipv4(&outer->src);
    }
    tunnel->tun_id = htonll(port->flow_in_key ? encap->key : port->in_key);
    tunnel->flags = (FLOW_TNL_F_TOO_BIG
                     | (encap->flags & (FLOW_TNL_F_KEY | FLOW_TNL_F_CSUM)));
    tunnel->ip_ttl = INJECTED_TTL;
    tunnel->tp_src = htons(encap->sport);
    tunnel->tp_dst = htons(encap->dport);

    if (encap->type == VXOAM_ENCAP_GENEVE) {
        memcpy(tunnel->metadata.opts.gnv, encap->options, encap->options_len);
        tunnel->metadata.present.len = encap->options_len;
        tunnel->flags |= FLOW_TNL_F_UDPIF;
    }
}

static struct dp_packet *
make_error(const struct vxoam_too_big *about, const struct vxoam_frame *frame)
{
    return vxoam_too_big_make(about->tunnel, &about->outer->dst,
                              about->encap->key, frame, about->mtu);
}

static uint16_t
frame_vlan(const struct vxoam_frame *frame)
{
    return (frame->l2_len > ETH_HEADER_LEN
            ? vxoam_get16(frame->data + ETH_HEADER_LEN) & VLAN_VID_MASK : 0);
}

static void
send_by_flows(struct vxoam_dp *dp, const struct vxoam_too_big *about,
              struct delivery *d)
{
    struct delivery **current = current_delivery_get();
    struct delivery *outer = *current;
    struct dp_packet *error;
    bool starting;

    /* Datapath flows from when everything was off have no checks. */
    atomic_read_relaxed(&vxoam_switch_starting, &starting);
    if (starting) {
        return;
    }

    error = make_error(about, about->inner);
    set_reversed_tunnel(&error->md, about);
    *current = d;
    vxoam_dp_inject(dp, error);
    *current = outer;
}

/* Finds the packet as its sender sent it.  Returns false if it is lost. */
static bool
find_as_sent(const struct vxoam_too_big *about, struct vxoam_frame *frame)
{
    const struct vxoam_snapshot *snapshot;

    if (about->packet && about->options->unchanged) {
        *frame = *about->inner;
        return true;
    }

    snapshot = about->packet ? vxoam_snapshot_find(about->packet) : NULL;
    if (!snapshot) {
        vxoam_snapshot_keep_above(ETH_HEADER_LEN + about->mtu);
        return false;
    }
    return vxoam_frame_parse(snapshot->frame.data, snapshot->frame.size, true,
                             frame);
}

static bool
send_directly(struct vxoam_dp *dp, const struct vxoam_too_big *about)
{
    const struct dp_packet *packet = about->packet;
    struct vxoam_frame frame;

    if ((packet && (flow_tnl_dst_is_set(&packet->md.tunnel)
                    || packet->md.in_port.odp_port == ODPP_NONE))
        || !find_as_sent(about, &frame) || !frame.l2_len
        || !vxoam_icmp_may_answer(&frame, VXOAM_ICMP_TOO_BIG)) {
        return false;
    }
    vxoam_dp_output(dp, make_error(about, &frame),
                    packet->md.in_port.odp_port);
    return true;
}

/* Tells the sender of the packet in 'about' how much fits.  Returns true if
 * the error went out of its port, and otherwise counts why not. */
bool
vxoam_too_big_send(struct vxoam_dp *dp, const struct vxoam_too_big *about)
{
    struct delivery d = {
        .network = vxoam_network(&about->outer->dst, about->encap,
                                 frame_vlan(about->inner)),
    };
    uint32_t sender;

    if (about->packet) {
        sender = vxoam_sender(about->packet, about->options->sender);
        d.sender = &sender;
    }

    send_by_flows(dp, about, &d);
    if (d.delivered) {
        return true;
    } else if (d.unwanted) {
        VXOAM_COUNT(pmtu_drop_by_flows);
    } else if (send_directly(dp, about)) {
        VXOAM_COUNT(pmtu_too_big_direct);
        return true;
    } else {
        VXOAM_COUNT(pmtu_drop_no_way_back);
    }
    return false;
}
