/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/agent/traceroute.h"

#include <errno.h>

#include "dp-packet.h"
#include "random.h"
#include "timeval.h"
#include "vxoam/agent/database.h"
#include "vxoam/agent/flows.h"
#include "vxoam/agent/host.h"
#include "vxoam/agent/layout.h"
#include "vxoam/agent/steering.h"
#include "vxoam/agent/tenant.h"
#include "vxoam/agent/underlay.h"
#include "vxoam/agent/vxlan.h"
#include "vxoam/lib/base/bytes.h"
#include "vxoam/lib/base/limiter.h"
#include "vxoam/lib/vtep/channel.h"
#include "vxoam/lib/vtep/counters.h"
#include "vxoam/lib/vtep/features.h"
#include "vxoam/lib/vtep/too-big.h"
#include "vxoam/lib/vtep/tracing.h"
#include "vxoam/oam/steering.h"

BUILD_ASSERT_DECL(VXOAM_BPF_LOW_TTL == VXOAM_TRACE_LOW_TTL);

#define TUNNEL_LEN 8            /* Of VXLAN, and of Geneve without options. */

static struct vxoam_probe_log *probe_log;

/* The ingress VTEP. */

static bool
answer(const struct vxoam_probe_origin *origin, const struct vxoam_icmp *icmp,
       const struct in6_addr *hop)
{
    struct dp_packet *error = vxoam_trace_answer(origin->frame, origin->size,
                                                 false, false, icmp, hop);

    if (error && !agent_origin_answer(origin, error)) {
        VXOAM_COUNT(trace_drop_unanswerable);
        return false;
    }
    return error != NULL;
}

static void
answer_at_ingress(const struct vxoam_probe_origin *origin,
                  enum vxoam_icmp_kind kind, const struct in6_addr *local)
{
    struct in6_addr none = in6_addr_mapped_ipv4(htonl(VXOAM_DUMMY_IPV4));
    struct vxoam_icmp icmp = vxoam_icmp_make(kind, false, 0);

    if (answer(origin, &icmp, ipv6_addr_is_set(local) ? local : &none)) {
        VXOAM_COUNT(trace_ingress_errors);
    }
}

static bool
is_marked(const struct vxoam_settings *settings, const struct vxoam_ip *ip)
{
    struct vxoam_udp udp;

    return (ip->tos >> 2 == settings->trace_dscp
            || (vxoam_udp_parse(ip, &udp)
                && vxoam_ranges_contain(&settings->trace_udp_src, udp.sport)));
}

/* Returns true if the keys make a probe of 'origin', which came by the
 * interface 'ifindex' and is to get the headers 'h'. */
static bool
is_probe(const struct vxoam_probe_origin *origin, int ifindex,
         const struct agent_headers *h)
{
    const struct agent_link *link = agent_link_find(ifindex);
    const struct vxoam_settings *settings;
    struct vxoam_frame frame;
    const char *bridge;

    if (!link) {
        return false;
    }

    /* A port beside an uplink is not a tenant's, unless its keys say so. */
    settings = vxoam_switch_port_settings(vxoam_switch_get(), link->name);
    bridge = smap_get(&agent_layout.access, link->name);
    return ((settings->own_features & VXOAM_F_TRACE
             ? settings->features & VXOAM_F_TRACE
             : !bridge || !sset_contains(&agent_layout.underlay_bridges,
                                         bridge))
            && vxoam_trace_is_allowed(settings, h->tunnel->settings,
                                      h->encap.key)
            && vxoam_frame_parse(origin->frame, origin->size, true, &frame)
            && is_marked(settings, &frame.ip));
}

/* Returns whether 'packet' may have the "trace" flag.  On Geneve that makes it
 * longer.  And the far agent could not take it out of outer fragments. */
static enum vxoam_trace_flag
flag_policy(const struct agent_headers *h, const struct dp_packet *packet)
{
    size_t room = (h->ip.ipv6 ? VXOAM_IPV6_MIN_MTU - IPV6_HEADER_LEN
                   : VXOAM_IPV4_SAFE_SIZE - IP_HEADER_LEN);
    bool geneve = h->encap.type == VXOAM_ENCAP_GENEVE;

    if ((geneve || (!h->ip.ipv6 && !h->ip.dont_fragment))
        && (vxoam_encap_len(&h->encap) + VXOAM_GENEVE_OPTION_LEN
            + dp_packet_size(packet)) > room) {
        VXOAM_COUNT(trace_no_room_for_flag);
        return VXOAM_TRACE_FLAG_NEVER;
    }
    return h->tunnel->settings->trace_flag;
}

/* The programs leave the source port of a probe alone, since the log has it.
 * So this chooses the one that the flow with 'linux_hash' is steered to. */
static uint16_t
steered_port(const struct agent_headers *h, uint32_t linux_hash)
{
    const struct vxoam_port *tunnel = h->tunnel;
    const struct vxoam_channel *channel;
    uint32_t hash;

    channel = vxoam_channel_find(&h->ip.dst, (tunnel->flow_local ? &h->ip.src
                                              : &tunnel->local),
                                 tunnel->udp_port);
    hash = agent_hash_from_linux(tunnel->type, linux_hash);
    return agent_source_port(tunnel->type, vxoam_steering_hash(channel, hash));
}

/* Sends and frees 'packet', whose IP header is 'inner', with its own TTL. */
static void
send_probe(struct agent_headers *h, struct dp_packet *packet,
           const struct vxoam_ip *inner,
           const struct vxoam_probe_origin *origin)
{
    struct vxoam_ip outer;

    h->ip.ttl = inner->ttl - 1;
    h->ip.id = 1 + random_range(UINT16_MAX);
    if (vxoam_trace_choose_flag(inner, &h->ip.dst, flag_policy(h, packet),
                                vxoam_queue_wake)) {
        h->encap.flags |= FLOW_TNL_F_TRACE;
    }
    agent_headers_push(h, packet);
    VXOAM_COUNT(trace_probes);

    if (!probe_log) {
        probe_log = vxoam_probe_log_create();
    }
    if (!vxoam_ip_parse(dp_packet_data(packet), dp_packet_size(packet), &outer)
        || !vxoam_probe_log_add(probe_log, &outer, origin, time_msec())) {
        VXOAM_COUNT(trace_not_logged);
    }
    if (agent_headers_send(h, packet) == ENETUNREACH) {
        answer_at_ingress(origin, VXOAM_ICMP_UNREACHABLE, &h->ip.src);
    }
}

/* Takes a VXOAM_BPF_PROBE 'event', whose frame has 'size' bytes.  A packet
 * that is no probe after all is sent as Linux would have sent it. */
void
agent_trace_send(const struct vxoam_bpf_event *event, size_t size)
{
    int ifindex = event->snapshot.ifindex;
    static struct vxoam_limiter limiter;
    struct vxoam_probe_origin origin;
    struct dp_packet *packet;
    struct vxoam_frame frame;
    struct agent_headers h;
    bool probe;

    if (!agent_headers_find(event, &h)) {
        return;
    }

    packet = agent_event_packet(event, size, &frame);
    probe = (frame.data && agent_origin_read(&event->snapshot, &origin)
             && is_probe(&origin, ifindex, &h)
             && vxoam_icmp_may_answer(&frame, VXOAM_ICMP_TTL_EXCEEDED));
    if (probe && !vxoam_limiter_admit(&limiter, ifindex, agent_settings.rate,
                                      time_msec())) {
        VXOAM_COUNT(trace_not_logged);
        probe = false;
    }

    if (!probe) {
        agent_headers_push(&h, packet);
        agent_headers_send(&h, packet);
    } else if (frame.ip.ttl <= 1) {
        answer_at_ingress(&origin, VXOAM_ICMP_TTL_EXCEEDED, &h.ip.src);
        dp_packet_delete(packet);
    } else {
        h.encap.sport = steered_port(&h, event->hash);
        send_probe(&h, packet, &frame.ip, &origin);
    }
}

/* Relays the intact underlay 'error', if it quotes a probe in the log. */
void
agent_trace_relay(const struct vxoam_underlay_error *error)
{
    struct vxoam_probe_origin origin;

    if (probe_log && vxoam_addr_is_unicast(&error->ip->src)
        && vxoam_probe_log_take(probe_log, &error->quoted, &origin,
                                time_msec())
        && answer(&origin, &error->icmp, &error->ip->src)) {
        VXOAM_COUNT(trace_relayed);
    }
}

/* The egress VTEP. */

/* Answers the tunnel packet 'outer' as a router would. */
static void
answer_at_egress(const struct vxoam_frame *outer, uint32_t key,
                 enum vxoam_icmp_kind kind)
{
    struct vxoam_icmp icmp = vxoam_icmp_make(kind, outer->ip.ipv6, 0);
    static struct vxoam_limiter limiter;
    struct dp_packet *error;

    if (!vxoam_icmp_may_answer(outer, kind)) {
        VXOAM_COUNT(trace_drop_unanswerable);
    } else if (!vxoam_limiter_admit(&limiter,
                                    vxoam_addr_hash(&outer->ip.src, key),
                                    agent_settings.rate, time_msec())) {
        VXOAM_COUNT(trace_drop_rate_limit);
    } else {
        VXOAM_COUNT(trace_egress_errors);
        error = vxoam_icmp_answer(outer, &icmp, NULL, 0);
        agent_send_ip(dp_packet_l3(error),
                      dp_packet_size(error) - error->l3_ofs, 0);
        dp_packet_delete(error);
    }
}

/* Has 'outer' come in by 'ifindex' again, without its flag. */
static void
give_back(int ifindex, const struct vxoam_frame *outer,
          const struct vxoam_encap *encap)
{
    const uint8_t *udp = vxoam_ip_payload(&outer->ip);
    struct dp_packet *packet;
    uint8_t *header;

    packet = dp_packet_clone_data_with_headroom(
        udp + UDP_HEADER_LEN,
        vxoam_ip_payload_size(&outer->ip) - UDP_HEADER_LEN, 128);
    header = dp_packet_data(packet);
    if (encap->type == VXOAM_ENCAP_GENEVE) {
        header[0]--;
        memmove(header + VXOAM_GENEVE_OPTION_LEN, header, TUNNEL_LEN);
        dp_packet_pull(packet, VXOAM_GENEVE_OPTION_LEN);
    } else {
        vxoam_vxlan_take_flags(header);
    }

    vxoam_udp_push(packet, &outer->ip, encap->sport, encap->dport,
                   encap->flags & FLOW_TNL_F_CSUM);
    vxoam_eth_push(packet, vxoam_frame_dst(outer), vxoam_frame_src(outer),
                   outer->ip.ipv6);
    if (agent_send_frame(ifindex, packet)) {
        VXOAM_COUNT(trace_drop_unanswerable);
    }
    dp_packet_delete(packet);
}

static bool
may_trace(const struct vxoam_port *tunnel, uint32_t key)
{
    return (tunnel && vxoam_may_trace(vxoam_switch_get(), tunnel->settings)
            && vxoam_ranges_contain(&tunnel->settings->trace_vnis, key));
}

/* Takes the tunnel packet 'outer', which has the "trace" flag in 'encap' and
 * has come in by 'ifindex'. */
void
agent_trace_receive(int ifindex, const struct vxoam_frame *outer,
                    const struct vxoam_encap *encap)
{
    const struct vxoam_switch *sw = vxoam_switch_get();
    const struct vxoam_port *tunnel;
    struct vxoam_frame inner;
    bool is_ip;

    is_ip = vxoam_encap_parse_inner(encap, &inner);
    tunnel = vxoam_switch_find_receiver(sw, &outer->ip, encap);
    if (!tunnel
        && (agent_database_is_open()
            || !agent_vxlan_has_target(encap->dport, &(struct vxoam_target) {
                .vni = encap->key,
            }))) {
        VXOAM_COUNT(trace_drop_unknown_key);
        if (may_trace(vxoam_switch_find_remote(sw, &outer->ip.src, NULL),
                      encap->key)) {
            answer_at_egress(outer, 0, VXOAM_ICMP_UNREACHABLE);
        }
        return;
    }

    if (is_ip && may_trace(tunnel, encap->key)) {
        if (outer->ip.ttl <= 1) {
            /* A probe that flows would drop is not answered. */
            if (!agent_database_is_open()
                || agent_flows_deliver(tunnel, &outer->ip, encap)) {
                answer_at_egress(outer, encap->key, VXOAM_ICMP_TTL_EXCEEDED);
            }
            return;
        }
        vxoam_trace_set_ttl(&inner.ip, outer->ip.ttl - 1);
    }
    give_back(ifindex, outer, encap);
}
