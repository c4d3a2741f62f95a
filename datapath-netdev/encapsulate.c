/* SPDX-License-Identifier: Apache-2.0 */

/* "tnl_push" for the packets that cannot simply be pushed. */

#include <config.h>

#include "vxoam/datapath-netdev/private.h"

#include <netinet/ip6.h>

#include "netdev-native-tnl.h"
#include "netlink.h"
#include "random.h"
#include "vxoam/datapath-netdev/steer.h"
#include "vxoam/lib/base/compat.h"
#include "vxoam/lib/base/limiter.h"

VXOAM_COUNTER_DEFINE(pmtu_df_cleared,
                     "oversize packets left for the underlay to fragment, "
                     "because of df_default=false");
VXOAM_COUNTER_DEFINE(pmtu_size_tests,
                     "copies of packets sent with DF to test the path, "
                     "because of df_default=false");

/* How one packet's header differs from the flow's. */
struct variant {
    uint8_t ttl;                /* Or 0 for the flow's. */
    bool flag;
    bool clear_df;
    bool number;                /* Each packet gets an 'id' of its own. */
    uint16_t id;
};

struct pusher {
    struct vxoam_dp *dp;
    const struct ovs_action_push_tnl *flow_push;
    struct vxoam_ip outer;      /* Only its family and addresses. */
    size_t l4_ofs;              /* In the header. */
    size_t mtu;
    struct vxoam_steer_table *steering;

    /* The "tnl_push" that pending packets are to get, free of our options. */
    struct nlattr attr;
    struct ovs_action_push_tnl push;
    struct variant variant;

    /* What 'push' stands for, once find_tunnel() has been asked. */
    const struct vxoam_port *tunnel;
    struct vxoam_encap encap;
};
BUILD_ASSERT_DECL(offsetof(struct pusher, push)
                  == offsetof(struct pusher, attr) + NLA_HDRLEN);

static enum vxoam_encap_type
push_type(const struct ovs_action_push_tnl *push)
{
    return (push->tnl_type == OVS_VPORT_TYPE_VXLAN ? VXOAM_ENCAP_VXLAN
            : push->tnl_type == OVS_VPORT_TYPE_GENEVE ? VXOAM_ENCAP_GENEVE
            : push->tnl_type == OVS_VPORT_TYPE_GRE
              || push->tnl_type == OVS_VPORT_TYPE_IP6GRE ? VXOAM_ENCAP_GRE
            : VXOAM_ENCAP_NONE);
}

static void
build_push(struct pusher *p)
{
    const size_t fixed = offsetof(struct ovs_action_push_tnl, header);
    const struct variant *v = &p->variant;
    uint8_t *header = (uint8_t *) p->push.header;

    memcpy(&p->push, p->flow_push, fixed + p->flow_push->header_len);
    vxoam_push_options(&p->push)->flags = 0;

    if (p->outer.ipv6) {
        struct ovs_16aligned_ip6_hdr *ip6 = netdev_tnl_ipv6_hdr(header);

        ip6->ip6_hlim = v->ttl ? v->ttl : ip6->ip6_hlim;
    } else {
        struct ip_header *ip = netdev_tnl_ip_hdr(header);

        ip->ip_ttl = v->ttl ? v->ttl : ip->ip_ttl;
        ip->ip_frag_off = v->clear_df ? 0 : ip->ip_frag_off;
        ip->ip_id = htons(v->id);
    }

    header += p->l4_ofs + UDP_HEADER_LEN;
    if (v->flag && push_type(&p->push) == VXOAM_ENCAP_GENEVE) {
        p->push.header_len += vxoam_geneve_set_flags(header, FLOW_TNL_F_TRACE);
    } else if (v->flag && push_type(&p->push) == VXOAM_ENCAP_VXLAN) {
        vxoam_vxlan_set_flags(header, FLOW_TNL_F_TRACE);
    }

    p->tunnel = NULL;
    p->attr.nla_type = OVS_ACTION_ATTR_TUNNEL_PUSH;
    p->attr.nla_len = NLA_HDRLEN + fixed + p->push.header_len;
}

static void
use_variant(struct pusher *p, const struct variant *v)
{
    if (v->ttl != p->variant.ttl || v->flag != p->variant.flag
        || v->clear_df != p->variant.clear_df
        || v->number != p->variant.number || v->id != p->variant.id) {
        vxoam_dp_flush(p->dp);
        p->dp->number = v->number;
        p->variant = *v;
        build_push(p);
    }
}

static void
init_pusher(struct pusher *p, struct vxoam_dp *dp,
            const struct ovs_action_push_tnl *push)
{
    void *header = CONST_CAST(uint32_t *, &push->header[0]);

    p->dp = dp;
    p->flow_push = push;
    p->mtu = vxoam_push_mtu(vxoam_push_options(push));
    p->steering = vxoam_dp_steering(vxoam_push_options(push));

    p->outer.ipv6 = netdev_tnl_is_header_ipv6(header);
    if (p->outer.ipv6) {
        const struct ovs_16aligned_ip6_hdr *ip6 = netdev_tnl_ipv6_hdr(header);

        memcpy(&p->outer.src, &ip6->ip6_src, sizeof p->outer.src);
        memcpy(&p->outer.dst, &ip6->ip6_dst, sizeof p->outer.dst);
        p->l4_ofs = ETH_HEADER_LEN + IPV6_HEADER_LEN;
    } else {
        const struct ip_header *ip = netdev_tnl_ip_hdr(header);

        p->outer.src = in6_addr_mapped_ipv4(get_16aligned_be32(&ip->ip_src));
        p->outer.dst = in6_addr_mapped_ipv4(get_16aligned_be32(&ip->ip_dst));
        p->l4_ofs = ETH_HEADER_LEN + IP_HEADER_LEN;
    }

    p->variant = (struct variant) { .ttl = 0 };
    build_push(p);
    dp->push = &p->attr;
}

/* Returns the size of the largest frame that fits an underlay with 'mtu'. */
static size_t
size_for_mtu(const struct pusher *p, size_t mtu)
{
    return mtu - MIN(mtu, p->flow_push->header_len - ETH_HEADER_LEN);
}

/* Returns the size of the largest frame that fits in the tunnel. */
static size_t
max_size(const struct pusher *p)
{
    return size_for_mtu(p, p->mtu);
}

/* Fills in 'p->tunnel' and 'p->encap', or else counts a drop and returns
 * false. */
static bool
find_tunnel(struct pusher *p)
{
    const uint8_t *header = (const uint8_t *) p->push.header;

    if (!p->tunnel && p->push.header_len > p->l4_ofs
        && !vxoam_encap_parse(push_type(&p->push), header + p->l4_ofs,
                              p->push.header_len - p->l4_ofs, &p->encap)) {
        p->tunnel = vxoam_switch_find_sender(p->dp->sw, &p->outer, &p->encap);
    }
    if (!p->tunnel) {
        VXOAM_COUNT(pmtu_drop_no_tunnel);
    }
    return p->tunnel != NULL;
}

static void
answer(struct pusher *p, const struct dp_packet *packet,
       const struct vxoam_frame *inner, size_t mtu)
{
    static struct vxoam_limiter limiter;

    if (!find_tunnel(p)) {
        return;
    }

    /* The key tells apart the tenants that share a trunk port. */
    if (!vxoam_dp_admit(p->dp, &limiter,
                        hash_2words(vxoam_dp_sender(packet), p->encap.key))) {
        VXOAM_COUNT(pmtu_drop_rate_limit);
    } else if (vxoam_too_big_send(p->dp, &(struct vxoam_too_big) {
                   .tunnel = p->tunnel,
                   .outer = &p->outer,
                   .encap = &p->encap,
                   .inner = inner,
                   .mtu = mtu,
                   .packet = packet,
                   .options = vxoam_push_options(p->flow_push),
               })) {
        VXOAM_COUNT(pmtu_too_big_sent);
    }
}

/* Gives the tunnel packet 'outer' a UDP checksum if it lacks one, so that its
 * receiver can tell that it has put the right fragments together. */
static void
add_udp_checksum(const struct vxoam_ip *outer)
{
    const void *payload = vxoam_ip_payload(outer);
    struct udp_header *udp = CONST_CAST(void *, payload);

    if (outer->proto == IPPROTO_UDP && !udp->udp_csum) {
        vxoam_udp_set_csum(outer, udp, vxoam_ip_payload_size(outer));
    }
}

/* Sends 'packet', which IPv6 promises will fit on any link, in outer
 * fragments. */
static void
rescue(struct pusher *p, struct dp_packet *packet)
{
    bool found = find_tunnel(p);

    if (found && !p->tunnel->settings->ipv6_rescue) {
        VXOAM_COUNT(pmtu_drop_no_rescue);
    } else if (found) {
        struct vxoam_frame outer;
        bool parsed;

        if (!vxoam_dp_push_now(p->dp, &packet)) {
            return;
        }
        parsed = vxoam_dp_parse(packet, &outer);
        if (parsed) {
            add_udp_checksum(&outer.ip);
        }
        if (parsed && vxoam_dp_fragment(p->dp, packet, &outer, p->mtu,
                                        vxoam_dp_next_id(), vxoam_dp_resume)) {
            VXOAM_COUNT(pmtu_outer_fragmented);
        } else {
            VXOAM_COUNT(pmtu_drop_no_rescue);
        }
    }
    dp_packet_delete(packet);
}

/* Sends 'packet' and logs it as 'probe'. */
static void
send_probe(struct pusher *p, struct dp_packet *packet,
           const struct vxoam_probe *probe)
{
    if (vxoam_dp_push_now(p->dp, &packet)) {
        vxoam_trace_log(packet, probe);
        vxoam_dp_resume(p->dp, packet);
    }
}

static bool
lacks_df(const struct dp_packet *packet)
{
    struct vxoam_frame frame;

    return !vxoam_dp_parse(packet, &frame) || !frame.ip.dont_fragment;
}

/* Returns the options in 'flags' that apply to the probe 'packet'.  Geneve's
 * "trace" flag makes a packet longer, so it goes only on one that will fit any
 * path all the same. */
static uint16_t
trace_options(const struct pusher *p, const struct dp_packet *packet,
              uint16_t flags)
{
    const uint16_t with_flag = VXOAM_PUSH_FLAG_ALWAYS | VXOAM_PUSH_FLAG_AUTO;
    size_t safe = p->outer.ipv6 ? VXOAM_IPV6_MIN_MTU : VXOAM_IPV4_SAFE_SIZE;

    if (flags & with_flag && push_type(p->flow_push) == VXOAM_ENCAP_GENEVE
        && (dp_packet_size(packet) + VXOAM_GENEVE_OPTION_LEN
            > size_for_mtu(p, MIN(safe, p->mtu)))) {
        VXOAM_COUNT(trace_no_room_for_flag);
        return flags & ~with_flag;
    }
    return flags;
}

/* With "df_default=false", stock Open vSwitch has routers fragment a packet
 * that fits the uplink but not the path.  Returns true if we would otherwise
 * drop such a 'packet'.  Its sender is still told, if it can be. */
static bool
leave_to_routers(struct pusher *p, struct dp_packet *packet)
{
    size_t link_mtu = vxoam_push_options(p->flow_push)->link_mtu;
    size_t size = vxoam_segment_size(packet);
    struct vxoam_frame inner;

    if (size <= max_size(p) || size > size_for_mtu(p, link_mtu)) {
        return false;
    }

    if (vxoam_dp_parse(packet, &inner)) {
        size_t mtu = max_size(p) - MIN(max_size(p), inner.l2_len);

        if (!inner.ip.dont_fragment
            || (inner.ip.ipv6 && size - inner.l2_len <= VXOAM_IPV6_MIN_MTU)) {
            return false;
        }
        if (!vxoam_packet_is_tso(packet)) {
            dp_packet_ol_send_prepare(packet, 0);
        } else if (!inner.ip.ipv6) {
            vxoam_ip_set_length(CONST_CAST(uint8_t *, inner.ip.data),
                                inner.ip.length);
        }
        if (vxoam_icmp_may_answer(&inner, VXOAM_ICMP_TOO_BIG)) {
            answer(p, packet, &inner, mtu);
        }
    }
    VXOAM_COUNT(pmtu_df_cleared);
    return true;
}

/* Corrupts the tunnel packet 'outer', so that any receiver drops it. */
static void
invalidate(const struct vxoam_ip *outer)
{
    void *l4 = CONST_CAST(uint8_t *, vxoam_ip_payload(outer));

    if (outer->proto == IPPROTO_UDP) {
        struct udp_header *udp = l4;

        add_udp_checksum(outer);
        udp->udp_csum = htons(udp->udp_csum == htons(1) ? 2 : 1);
    } else {
        struct gre_base_hdr *gre = l4;

        gre->flags |= htons(GRE_ROUTING);
    }
}

/* With "df_default=false", a big packet goes without DF, so no router reports
 * a narrow link.  Now and then, this sends a copy of one with DF, which the
 * far VTEP will drop. */
static void
test_size(struct pusher *p, const struct dp_packet *packet)
{
    size_t size = dp_packet_size(packet);
    struct dp_packet *pushed, *copy;
    struct vxoam_frame outer;
    struct vxoam_peer *peer;

    if (size <= size_for_mtu(p, VXOAM_IPV4_SAFE_SIZE) || size > max_size(p)
        || vxoam_packet_is_tso(packet)) {
        return;
    }
    peer = vxoam_peer_find(&p->outer.dst);
    if (!peer || !vxoam_peer_start_test(peer, size, vxoam_dp_now(p->dp))) {
        return;
    }

    pushed = dp_packet_clone(packet);
    use_variant(p, &(struct variant) { .ttl = 0 });
    if (!vxoam_dp_push_now(p->dp, &pushed)) {
        return;
    }

    /* A new packet has no offloads that could mend its checksum. */
    copy = dp_packet_clone_data(dp_packet_data(pushed),
                                dp_packet_size(pushed));
    vxoam_dp_adopt(copy, pushed);
    dp_packet_delete(pushed);
    if (vxoam_dp_parse(copy, &outer)) {
        invalidate(&outer.ip);
        VXOAM_COUNT(pmtu_size_tests);
        vxoam_dp_resume(p->dp, copy);
    } else {
        dp_packet_delete(copy);
    }
}

/* Returns how the outer header of 'packet', which is 'probe', is to differ
 * from the flow's.  'too_big' is the result of leave_to_routers(). */
static struct variant
choose_variant(const struct pusher *p, const struct dp_packet *packet,
               const struct vxoam_probe *probe, bool too_big)
{
    uint16_t flags = vxoam_push_options(p->flow_push)->flags;
    bool big = dp_packet_size(packet) > size_for_mtu(p, VXOAM_IPV4_SAFE_SIZE);
    struct variant v = { .ttl = probe->ttl, .flag = probe->flag };

    v.clear_df = (too_big || (flags & VXOAM_PUSH_MAY_FRAGMENT && big)
                  || (flags & VXOAM_PUSH_INHERIT_DF && lacks_df(packet)));
    if (probe->snapshot) {
        /* This tells probes apart even in the shortest quote. */
        v.id = 1 + random_range(UINT16_MAX);
    } else {
        v.number = big && (v.clear_df || flags & VXOAM_PUSH_NUMBER);
    }
    return v;
}

static void
encapsulate(struct pusher *p, struct dp_packet *packet)
{
    uint16_t flags = vxoam_push_options(p->flow_push)->flags;
    enum vxoam_oversize verdict = VXOAM_OVERSIZE_FITS;
    struct vxoam_probe probe = { .ttl = 0 };
    struct vxoam_frame inner;
    struct variant variant;
    bool too_big = false;
    size_t mtu;

    if (flags & VXOAM_PUSH_TRACE
        && !vxoam_trace_start(p->dp, packet, &p->outer,
                              trace_options(p, packet, flags), &probe)) {
        dp_packet_delete(packet);
        return;
    }

    if (flags & VXOAM_PUSH_MAY_FRAGMENT) {
        too_big = leave_to_routers(p, packet);
        test_size(p, packet);
    }
    variant = choose_variant(p, packet, &probe, too_big);
    use_variant(p, &variant);

    if (flags & VXOAM_PUSH_MSS) {
        vxoam_mss_clamp(packet, max_size(p));
    }
    if (flags & VXOAM_PUSH_PMTU && !too_big) {
        verdict = vxoam_oversize(p->dp, packet, max_size(p), &inner, &mtu);
    }

    switch (verdict) {
    case VXOAM_OVERSIZE_FITS:
        /* A tenant's probe is meant to expire on the way. */
        if (p->steering && !probe.ttl) {
            vxoam_dp_count_sent(p->steering, p->flow_push, packet);
        }
        if (probe.snapshot) {
            send_probe(p, packet, &probe);
        } else {
            vxoam_dp_pass(p->dp, packet);
        }
        break;

    case VXOAM_OVERSIZE_MINIMAL:
        rescue(p, packet);
        break;

    case VXOAM_OVERSIZE_ANSWER:
        answer(p, packet, &inner, mtu);
        dp_packet_delete(packet);
        break;

    case VXOAM_OVERSIZE_DONE:
        dp_packet_delete(packet);
        break;
    }
}

/* Executes 'push' and the actions after it on 'batch', whose packets it takes
 * ownership of. */
void
vxoam_dp_encapsulate(struct vxoam_dp *dp, const struct nlattr *push,
                     struct dp_packet_batch *batch)
{
    struct dp_packet *packet;
    struct pusher pusher;

    init_pusher(&pusher, dp, nl_attr_get(push));
    DP_PACKET_BATCH_FOR_EACH (i, packet, batch) {
        encapsulate(&pusher, packet);
    }
    vxoam_dp_flush(dp);
    dp->push = NULL;
}
