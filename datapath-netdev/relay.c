/* SPDX-License-Identifier: Apache-2.0 */

/* The underlay's ICMP errors about our tunnel packets. */

#include <config.h>

#include "vxoam/datapath-netdev/private.h"

#include <net/if.h>

#include "ovs-router.h"
#include "timeval.h"
#include "vxoam/lib/base/limiter.h"
#include "vxoam/lib/vtep/features.h"
#include "vxoam/lib/vtep/peer.h"

VXOAM_COUNTER_DEFINE(relay_too_big_received,
                     "too-big errors from the underlay that were accepted");
VXOAM_COUNTER_DEFINE(relay_too_big_sent, "too-big errors relayed to a tenant");
VXOAM_COUNTER_DEFINE(relay_no_mtu, "too-big errors that reported MTU 0");
VXOAM_COUNTER_DEFINE(relay_short_quote,
                     "too-big errors that quote too little to be relayed");
VXOAM_COUNTER_DEFINE(relay_not_needed,
                     "too-big errors about packets that the tenant cannot or "
                     "need not be told about");
VXOAM_COUNTER_DEFINE(relay_drop_checksum,
                     "too-big errors that are cut or have a bad checksum");
VXOAM_COUNTER_DEFINE(relay_drop_malformed,
                     "too-big errors whose quote makes no sense");
VXOAM_COUNTER_DEFINE(relay_drop_not_ours,
                     "too-big errors that quote an address, remote or key "
                     "that we do not use");
VXOAM_COUNTER_DEFINE(relay_drop_bad_mtu,
                     "too-big errors with an MTU that is too low, or not "
                     "below the quoted length");
VXOAM_COUNTER_DEFINE(relay_drop_busy,
                     "too-big errors that found their remote locked");
VXOAM_COUNTER_DEFINE(relay_drop_rate_limit,
                     "too-big errors not relayed because of the rate limit");
VXOAM_COUNTER_DEFINE(relay_drop_other,
                     "packets given to icmp_relay that are not about our "
                     "tunnels");

/* An error, taken apart. */
struct report {
    const struct vxoam_ip *ip;
    struct vxoam_icmp icmp;
    struct vxoam_ip quoted;
    struct vxoam_encap encap;
    enum vxoam_encap_result header;
};

/* Returns true if we send to 'peer' through 'port' from 'src'. */
static bool
is_our_source(const struct vxoam_port *port, const struct vxoam_peer *peer,
              const struct in6_addr *src)
{
    struct in6_addr route_src = in6addr_any;
    struct vxoam_pmtu pmtu;
    char device[IFNAMSIZ];
    struct in6_addr gw;

    if (ipv6_addr_equals(&port->local, src)
        || (vxoam_peer_try_get_pmtu(peer, &pmtu)
            && ipv6_addr_equals(&pmtu.local, src))) {
        return true;
    }

    /* With a source to start from, the lookup checks that it is local. */
    if (port->flow_local) {
        route_src = *src;
    }
    return (ovs_router_lookup(0, &peer->addr, device, &route_src, &gw)
            && ipv6_addr_equals(&route_src, src));
}

static bool
learn(const struct report *r, struct vxoam_peer *peer,
      const struct vxoam_port *port, uint32_t mtu)
{
    struct vxoam_pmtu news = {
        .mtu = mtu,
        .lifetime = port->settings->pmtu_expiry,
        .learned_at = time_msec(),
        .learned_from = r->ip->src,
    };
    struct vxoam_pmtu pmtu;

    /* A full quote or a flow of ours knows better than this guess. */
    if (r->header == VXOAM_ENCAP_OK
        || (vxoam_peer_try_get_pmtu(peer, &pmtu) && !pmtu.overhead)) {
        bool l3 = (r->header == VXOAM_ENCAP_OK
                   ? r->encap.payload_type != ETH_TYPE_TEB : port->l3);

        news.overhead = ((r->quoted.ipv6 ? IPV6_HEADER_LEN : IP_HEADER_LEN)
                         + r->encap.header_len + (l3 ? 0 : ETH_HEADER_LEN));
    }
    return vxoam_peer_learn(peer, &news) != VXOAM_LEARN_BUSY;
}

/* Finds the tenant's packet in 'r'.  Returns false unless the quote shows for
 * certain who sent it, and enough for that host to know which of its packets
 * it was. */
static bool
parse_inner(const struct report *r, struct vxoam_frame *inner)
{
    return (r->header == VXOAM_ENCAP_OK
            && vxoam_encap_parse_inner(&r->encap, inner)
            && vxoam_ip_payload_size(&inner->ip) >= ICMP_ERROR_DATA_L4_LEN);
}

static void
tell_tenant(struct vxoam_dp *dp, struct report *r,
            const struct vxoam_port *port, uint32_t mtu)
{
    static struct vxoam_limiter limiter;
    struct vxoam_frame inner;
    size_t overhead;

    if (!parse_inner(r, &inner)) {
        VXOAM_COUNT(relay_short_quote);
        return;
    }

    overhead = inner.ip.data - r->quoted.data;
    if (vxoam_ip_is_fragment(&r->quoted) || !inner.ip.dont_fragment
        || overhead + inner.ip.length > r->quoted.length
        || overhead + inner.ip.length <= mtu
        || overhead + VXOAM_IPV4_MIN_MTU > mtu
        || (inner.ip.ipv6 && inner.ip.length <= VXOAM_IPV6_MIN_MTU)
        || !vxoam_icmp_may_answer(&inner, VXOAM_ICMP_TOO_BIG)) {
        VXOAM_COUNT(relay_not_needed);
    } else if (!vxoam_dp_admit(dp, &limiter, vxoam_addr_hash(&r->quoted.dst,
                                                             r->encap.key))) {
        VXOAM_COUNT(relay_drop_rate_limit);
    } else if (vxoam_too_big_send(dp, &(struct vxoam_too_big) {
                   .tunnel = port,
                   .outer = &r->quoted,
                   .encap = &r->encap,
                   .inner = &inner,
                   .mtu = mtu - overhead,
               })) {
        VXOAM_COUNT(relay_too_big_sent);
    }
}

/* Checks the too-big error 'r' about a packet for 'port', which may be null,
 * learns from it and relays it. */
static void
take_too_big(struct vxoam_dp *dp, struct report *r,
             const struct vxoam_port *port)
{
    const struct vxoam_ip *quoted = &r->quoted;
    struct vxoam_peer *peer = vxoam_peer_find(&quoted->dst);
    uint32_t mtu = r->icmp.info;
    bool from_peer;

    if (!vxoam_icmp_is_intact(r->ip)) {
        VXOAM_COUNT(relay_drop_checksum);
        return;
    } else if (r->header == VXOAM_ENCAP_BAD
               || vxoam_ip_payload_size(quoted) < ICMP_ERROR_DATA_L4_LEN) {
        VXOAM_COUNT(relay_drop_malformed);
        return;
    } else if (!port || !peer || !ipv6_addr_equals(&quoted->src, &r->ip->dst)
               || !is_our_source(port, peer, &quoted->src)) {
        VXOAM_COUNT(relay_drop_not_ours);
        return;
    }

    if (!mtu && !r->icmp.ipv6) {
        VXOAM_COUNT(relay_no_mtu);
        mtu = MAX(vxoam_icmp_plateau(quoted->length),
                  vxoam_peer_min_mtu(peer));
    }

    /* A far VTEP that follows the draft speaks of one of its access ports,
     * not of the path to it. */
    from_peer = ipv6_addr_equals(&r->ip->src, &quoted->dst);
    if (mtu >= quoted->length
        || mtu < (from_peer ? VXOAM_IPV4_MIN_MTU : vxoam_peer_min_mtu(peer))) {
        VXOAM_COUNT(relay_drop_bad_mtu);
        return;
    }

    VXOAM_COUNT(relay_too_big_received);
    if (!from_peer && !learn(r, peer, port, mtu)) {
        VXOAM_COUNT(relay_drop_busy);
    }
    if (!(r->encap.flags & VXOAM_ALERT_FLAGS)) {
        tell_tenant(dp, r, port, MIN(mtu, vxoam_peer_mtu(peer->index)));
    }
}

/* Deals with 'frame', which is 'packet', if it is an ICMP error about a tunnel
 * packet or a probe of ours.  Returns false if it is not, or is the host's to
 * see.  'device' is where it was going, or ODPP_NONE for "icmp_relay". */
bool
vxoam_relay(struct vxoam_dp *dp, const struct dp_packet *packet,
            const struct vxoam_frame *frame, odp_port_t device)
{
    const struct vxoam_switch *sw = dp->sw;
    bool by_action = device == ODPP_NONE;
    struct report r = { .ip = &frame->ip };
    enum vxoam_encap_type type;
    bool for_module;

    if (!vxoam_icmp_parse(r.ip, &r.icmp)) {
        return false;
    }

    if (!vxoam_ip_parse(r.icmp.quote, r.icmp.quote_size, &r.quoted)
        || r.quoted.ipv6 != r.ip->ipv6
        || (r.quoted.proto == IPPROTO_UDP
            && vxoam_ip_payload_size(&r.quoted) < 4)) {
        /* The host could make nothing of it either. */
        if (r.icmp.kind == VXOAM_ICMP_TOO_BIG
            && (by_action || sw->features & VXOAM_F_PMTUD)) {
            VXOAM_COUNT(relay_drop_malformed);
            return true;
        }
        return false;
    }

    type = vxoam_switch_classify(sw, &r.quoted, NULL);
    if (!type) {
        return (vxoam_oam_is_on(sw) && vxoam_is_echo(&r.quoted)
                && vxoam_icmp_is_intact(r.ip)
                && vxoam_deliver_host(packet, frame, device, false));
    }

    r.header = vxoam_encap_parse(type, vxoam_ip_payload(&r.quoted),
                                 vxoam_icmp_sure_size(&r.icmp, &r.quoted),
                                 &r.encap);
    for_module = (vxoam_oam_is_on(sw)
                  && (r.header == VXOAM_ENCAP_SHORT
                      || r.encap.flags & VXOAM_ALERT_FLAGS));

    if (r.icmp.kind == VXOAM_ICMP_TOO_BIG) {
        const struct vxoam_port *port;
        uint32_t features;

        port = (r.header == VXOAM_ENCAP_OK && !for_module
                ? vxoam_switch_find_sender(sw, &r.quoted, &r.encap)
                : vxoam_switch_find_remote(sw, &r.quoted.dst, &r.encap));
        features = port ? port->settings->features : sw->features;
        if (by_action ? !port || vxoam_pmtu_is_on(sw, port->settings)
            : features & VXOAM_F_PMTUD) {
            take_too_big(dp, &r, port);
            if (for_module && vxoam_icmp_is_intact(r.ip)) {
                vxoam_deliver_host(packet, frame, ODPP_NONE, false);
            }
            return true;
        }
    }

    return (vxoam_icmp_is_intact(r.ip)
            && ipv6_addr_equals(&r.quoted.src, &r.ip->dst)
            && (vxoam_trace_relay(dp, r.ip, &r.icmp, &r.quoted)
                || (for_module
                    && vxoam_deliver_host(packet, frame, device, false))));
}

void
vxoam_dp_relay(struct vxoam_dp *dp,
               const struct vxoam_odp_action *a OVS_UNUSED,
               struct dp_packet *packet)
{
    struct vxoam_frame frame;

    /* What came out of a tunnel is a tenant's, whatever it claims. */
    dp_packet_ol_send_prepare(packet, 0);
    if (flow_tnl_dst_is_set(&packet->md.tunnel)
        || !vxoam_dp_parse(packet, &frame)
        || !vxoam_relay(dp, packet, &frame, ODPP_NONE)) {
        VXOAM_COUNT(relay_drop_other);
    }
    vxoam_dp_pass(dp, packet);
}
