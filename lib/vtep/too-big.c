/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/vtep/too-big.h"

#include "packets.h"
#include "timeval.h"
#include "vxoam/lib/base/limiter.h"
#include "vxoam/lib/vtep/counters.h"
#include "vxoam/lib/vtep/peer.h"

VXOAM_COUNTER_DEFINE(relay_too_big_received,
                     "too-big errors from the underlay that were accepted");
VXOAM_COUNTER_DEFINE(relay_no_mtu, "too-big errors that reported MTU 0");
VXOAM_COUNTER_DEFINE(relay_short_quote,
                     "too-big errors that quote too little to be relayed");
VXOAM_COUNTER_DEFINE(relay_not_needed,
                     "too-big errors about packets that the tenant cannot or "
                     "need not be told about");
VXOAM_COUNTER_DEFINE(relay_drop_checksum,
                     "too-big errors that are cut or have a bad checksum");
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

/* Reads the tunnel header in the quote of 'r', whose 'ip', 'icmp' and 'quoted'
 * are set.  Returns false if the quote is of no tunnel of 'sw'. */
bool
vxoam_underlay_error_read_tunnel(struct vxoam_underlay_error *r,
                                 const struct vxoam_switch *sw)
{
    enum vxoam_encap_type type = vxoam_switch_classify(sw, &r->quoted, NULL);

    if (type) {
        r->header = vxoam_encap_parse(
            type, vxoam_ip_payload(&r->quoted),
            vxoam_icmp_sure_size(&r->icmp, &r->quoted), &r->encap);
    }
    return type != VXOAM_ENCAP_NONE;
}

/* Returns the tunnel that 'r' is about, or NULL.  A probe of the module's may
 * have any key. */
const struct vxoam_port *
vxoam_underlay_error_find_tunnel(const struct vxoam_underlay_error *r,
                                 const struct vxoam_switch *sw, bool is_probe)
{
    return (r->header == VXOAM_ENCAP_OK && !is_probe
            ? vxoam_switch_find_sender(sw, &r->quoted, &r->encap)
            : vxoam_switch_find_remote(sw, &r->quoted.dst, &r->encap));
}

static bool
learn(const struct vxoam_underlay_error *r, struct vxoam_peer *peer,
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
parse_inner(const struct vxoam_underlay_error *r, struct vxoam_frame *inner)
{
    return (r->header == VXOAM_ENCAP_OK
            && vxoam_encap_parse_inner(&r->encap, inner)
            && vxoam_ip_payload_size(&inner->ip) >= ICMP_ERROR_DATA_L4_LEN);
}

/* Returns what an underlay with 'mtu' leaves for the packet in 'r', which it
 * stores in '*inner', or 0 if its sender is not to be told. */
static size_t
tenant_mtu(const struct vxoam_underlay_error *r, uint32_t mtu,
           struct vxoam_frame *inner)
{
    static struct vxoam_limiter limiter;
    size_t overhead;

    if (!parse_inner(r, inner)) {
        VXOAM_COUNT(relay_short_quote);
        return 0;
    }

    overhead = inner->ip.data - r->quoted.data;
    if (vxoam_ip_is_fragment(&r->quoted) || !inner->ip.dont_fragment
        || overhead + inner->ip.length > r->quoted.length
        || overhead + inner->ip.length <= mtu
        || overhead + VXOAM_IPV4_MIN_MTU > mtu
        || (inner->ip.ipv6 && inner->ip.length <= VXOAM_IPV6_MIN_MTU)
        || !vxoam_icmp_may_answer(inner, VXOAM_ICMP_TOO_BIG)) {
        VXOAM_COUNT(relay_not_needed);
        return 0;
    } else if (!vxoam_limiter_admit(
                   &limiter, vxoam_addr_hash(&r->quoted.dst, r->encap.key),
                   vxoam_switch_get()->settings->rate, time_msec())) {
        VXOAM_COUNT(relay_drop_rate_limit);
        return 0;
    }
    return mtu - overhead;
}

/* Checks the too-big error 'r' about a packet for 'port', which may be null,
 * and learns from it.  If the tenant is to be told, stores its packet in
 * '*inner' and returns the most that this may have.  Otherwise returns 0. */
size_t
vxoam_too_big_take(const struct vxoam_underlay_error *r,
                   const struct vxoam_port *port,
                   vxoam_source_check *is_our_source,
                   struct vxoam_frame *inner)
{
    const struct vxoam_ip *quoted = &r->quoted;
    struct vxoam_peer *peer = vxoam_peer_find(&quoted->dst);
    uint32_t mtu = r->icmp.info;
    bool from_peer;

    if (!vxoam_icmp_is_intact(r->ip)) {
        VXOAM_COUNT(relay_drop_checksum);
        return 0;
    } else if (r->header == VXOAM_ENCAP_BAD
               || vxoam_ip_payload_size(quoted) < ICMP_ERROR_DATA_L4_LEN) {
        VXOAM_COUNT(relay_drop_malformed);
        return 0;
    } else if (!port || !peer || !ipv6_addr_equals(&quoted->src, &r->ip->dst)
               || !is_our_source(port, peer, &quoted->src)) {
        VXOAM_COUNT(relay_drop_not_ours);
        return 0;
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
        return 0;
    }

    VXOAM_COUNT(relay_too_big_received);
    if (!from_peer && !learn(r, peer, port, mtu)) {
        VXOAM_COUNT(relay_drop_busy);
    }
    return (r->encap.flags & VXOAM_ALERT_FLAGS ? 0
            : tenant_mtu(r, MIN(mtu, vxoam_peer_mtu(peer->index)), inner));
}

/* Returns an error that tells the sender of 'frame' that only 'mtu' bytes fit
 * in 'tunnel', on the way to 'remote' with 'key'. */
struct dp_packet *
vxoam_too_big_make(const struct vxoam_port *tunnel,
                   const struct in6_addr *remote, uint32_t key,
                   const struct vxoam_frame *frame, size_t mtu)
{
    const struct vxoam_settings *settings = tunnel->settings;
    bool ipv6 = frame->ip.ipv6;
    const struct in6_addr *src = (ipv6 ? &settings->icmp_src6
                                  : &settings->icmp_src4);
    struct vxoam_icmp icmp;
    uint32_t stand_in = 0;

    /* One source MAC for each remote, so that switches never see it move. */
    if (eth_addr_is_multicast(vxoam_frame_dst(frame))) {
        stand_in = vxoam_addr_hash(remote, key) | 1;
    }

    icmp = vxoam_icmp_make(VXOAM_ICMP_TOO_BIG, ipv6, mtu);
    return vxoam_icmp_answer(frame, &icmp, ipv6_addr_is_set(src) ? src : NULL,
                             stand_in);
}
