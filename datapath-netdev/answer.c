/* SPDX-License-Identifier: Apache-2.0 */

/* Sends the ICMP errors that the datapath builds. */

#include <config.h>

#include "vxoam/datapath-netdev/private.h"

#include "vxoam/datapath-netdev/flood.h"
#include "vxoam/lib/limiter.h"

VXOAM_COUNTER_DEFINE(icmp_error_sent, "errors sent by icmp_error");
VXOAM_COUNTER_DEFINE(icmp_error_drop_unanswerable,
                     "packets that icmp_error may not answer");
VXOAM_COUNTER_DEFINE(icmp_error_drop_rate_limit,
                     "errors of icmp_error over the rate limit");

#define INJECTED_TTL 64

atomic_bool vxoam_flooded[VXOAM_FLOOD_SLOTS];

/* Makes 'md' say that a packet came in by 'port' from the remote that 'outer'
 * and 'encap' were addressed to. */
static void
set_reversed_tunnel(struct pkt_metadata *md, const struct vxoam_port *port,
                    const struct vxoam_ip *outer,
                    const struct vxoam_encap *encap)
{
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
    tunnel->flags = encap->flags & (FLOW_TNL_F_KEY | FLOW_TNL_F_CSUM);
    tunnel->ip_ttl = INJECTED_TTL;
    tunnel->tp_src = htons(encap->sport);
    tunnel->tp_dst = htons(encap->dport);

    if (encap->type == VXOAM_ENCAP_GENEVE) {
        memcpy(tunnel->metadata.opts.gnv, encap->options, encap->options_len);
        tunnel->metadata.present.len = encap->options_len;
        tunnel->flags |= FLOW_TNL_F_UDPIF;
    }
}

/* Tells the sender of 'inner', which went or was to go out of the tunnel
 * 'port' under 'outer' and 'encap', that only 'mtu' bytes fit.  The error
 * enters the flow table as if from the far end, so that MAC learning,
 * conntrack and NAT treat it like any other reply. */
void
vxoam_answer_too_big(struct vxoam_dp *dp, const struct vxoam_port *port,
                     const struct vxoam_ip *outer,
                     const struct vxoam_encap *encap,
                     const struct vxoam_frame *inner, size_t mtu)
{
    bool ipv6 = inner->ip.ipv6;
    const struct in6_addr *src = (ipv6 ? &port->settings->icmp_src6
                                  : &port->settings->icmp_src4);
    struct eth_addr dst = vxoam_frame_dst(inner);
    struct vxoam_icmp icmp;
    struct dp_packet *error;
    uint32_t stand_in = 0;
    bool flooded;

    /* One address for each remote, so that it never seems to move. */
    atomic_read_relaxed(vxoam_flood_slot(&outer->dst, dst), &flooded);
    if (flooded || eth_addr_is_multicast(dst)) {
        stand_in = vxoam_addr_hash(&outer->dst, encap->key) | 1;
    }

    icmp = vxoam_icmp_make(VXOAM_ICMP_TOO_BIG, ipv6,
                           ipv6 ? MAX(mtu, VXOAM_IPV6_MIN_MTU) : mtu);
    error = vxoam_icmp_answer(inner, &icmp, ipv6_addr_is_set(src) ? src : NULL,
                              stand_in);
    set_reversed_tunnel(&error->md, port, outer, encap);
    vxoam_dp_inject(dp, error);
}

/* Sends 'icmp' about the tunnel packet 'outer' back to its source, as the host
 * behind the underlay 'device' would: through that bridge's flow table, by way
 * of the router that delivered it.  'src' is as for vxoam_icmp_answer(). */
void
vxoam_answer_underlay(struct vxoam_dp *dp, odp_port_t device,
                      const struct vxoam_frame *outer,
                      const struct vxoam_icmp *icmp,
                      const struct in6_addr *src)
{
    struct dp_packet *error = vxoam_icmp_answer(outer, icmp, src, 0);

    pkt_metadata_init(&error->md, device);
    vxoam_dp_inject(dp, error);
}

/* Replaces 'packet' by an error about it. */
void
vxoam_dp_error(struct vxoam_dp *dp, const struct vxoam_odp_action *a,
               struct dp_packet *packet)
{
    static struct vxoam_limiter limiter;
    struct vxoam_frame frame;

    dp_packet_ol_send_prepare(packet, 0);
    if (!vxoam_dp_parse(packet, &frame) || frame.ip.size != frame.ip.length
        || !vxoam_icmp_may_answer(&frame, a->arg)) {
        VXOAM_COUNT(icmp_error_drop_unanswerable);
    } else if (!vxoam_dp_admit(dp, &limiter, vxoam_dp_sender(packet))) {
        VXOAM_COUNT(icmp_error_drop_rate_limit);
    } else {
        bool ipv6 = frame.ip.ipv6;
        uint16_t mtu = MAX(a->size, ipv6 ? VXOAM_IPV6_MIN_MTU : 0);
        struct vxoam_icmp icmp = vxoam_icmp_make(a->arg, ipv6, mtu);
        struct dp_packet *error;

        error = vxoam_icmp_answer(&frame, &icmp,
                                  ipv6_addr_is_set(&a->addr) ? &a->addr : NULL,
                                  0);
        error->md = packet->md;
        error->md.ct_state = 0;
        pkt_metadata_init_conn(&error->md);
        VXOAM_COUNT(icmp_error_sent);
        vxoam_dp_pass(dp, error);
    }
    dp_packet_delete(packet);
}
