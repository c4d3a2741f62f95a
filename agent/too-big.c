/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/agent/too-big.h"

#include <time.h>

#include "dp-packet.h"
#include "hash.h"
#include "random.h"
#include "timeval.h"
#include "vxoam/agent/host.h"
#include "vxoam/agent/peers.h"
#include "vxoam/agent/tenant.h"
#include "vxoam/lib/base/bytes.h"
#include "vxoam/lib/base/limiter.h"
#include "vxoam/lib/pmtu/fragment.h"
#include "vxoam/lib/vtep/counters.h"
#include "vxoam/lib/vtep/too-big.h"

/* Tells the sender in 'snapshot' that only 'mtu' bytes fit in 'tunnel', on the
 * way to 'remote' with 'key'.  Returns true, or else counts why not. */
static bool
tell(const struct vxoam_bpf_snapshot *snapshot,
     const struct vxoam_port *tunnel, const struct in6_addr *remote,
     uint32_t key, size_t mtu)
{
    struct vxoam_probe_origin origin;
    struct vxoam_frame frame;

    if (!agent_origin_read(snapshot, &origin)) {
        VXOAM_COUNT(pmtu_drop_no_way_back);
    } else if (!vxoam_frame_parse(origin.frame, origin.size, true, &frame)) {
        VXOAM_COUNT(pmtu_drop_malformed);
    } else if (mtu < VXOAM_IPV4_MIN_MTU
               || !vxoam_icmp_may_answer(&frame, VXOAM_ICMP_TOO_BIG)) {
        VXOAM_COUNT(pmtu_drop_unanswerable);
    } else if (!agent_origin_answer(&origin,
                                    vxoam_too_big_make(tunnel, remote, key,
                                                       &frame, mtu))) {
        VXOAM_COUNT(pmtu_drop_no_way_back);
    } else {
        return true;
    }
    return false;
}

/* Takes a VXOAM_BPF_TELL 'event'. */
void
agent_too_big_tell(const struct vxoam_bpf_event *event)
{
    ovs_be16 type = htons(vxoam_get16(event->frame + 2 * ETH_ADDR_LEN));
    size_t l2_len = ETH_HEADER_LEN + VLAN_HEADER_LEN * (!!event->vlan[0]
                                                        + eth_type_vlan(type));
    static struct vxoam_limiter limiter;
    struct agent_headers h;

    if (!agent_headers_find(event, &h)
        || !(h.tunnel->settings->features & VXOAM_F_PMTUD)) {
        return;
    }

    /* The key tells apart the tenants that share a trunk port. */
    agent_peers_set_overhead(&h.ip.dst, h.encap.options_len);
    if (!vxoam_limiter_admit(&limiter,
                             hash_2words(event->snapshot.ifindex, h.encap.key),
                             agent_settings.rate, time_msec())) {
        VXOAM_COUNT(pmtu_drop_rate_limit);
    } else if (tell(&event->snapshot, h.tunnel, &h.ip.dst, h.encap.key,
                    event->max_size - MIN(event->max_size, l2_len))) {
        VXOAM_COUNT(pmtu_too_big_sent);
    }
}

static void
send_inner_fragment(struct dp_packet *fragment, void *headers)
{
    agent_headers_push(headers, fragment);
    agent_headers_send(headers, fragment);
}

static void
send_outer_fragment(struct dp_packet *fragment, void *headers)
{
    agent_headers_send(headers, fragment);
}

/* Sends 'packet', which IPv6 promises will fit on any link, in outer
 * fragments.  Frames of up to 'max_size' bytes would need none. */
static bool
rescue(struct agent_headers *h, struct dp_packet *packet, size_t max_size)
{
    size_t excess = dp_packet_size(packet) - max_size;
    struct vxoam_frame outer;

    /* The checksum shows the receiver that it has the right fragments. */
    h->encap.flags |= FLOW_TNL_F_CSUM;
    agent_headers_push(h, packet);
    return (vxoam_frame_parse(dp_packet_data(packet), dp_packet_size(packet),
                              false, &outer)
            && vxoam_fragment(&outer, outer.ip.length - excess,
                              random_uint32() | 1, send_outer_fragment, h));
}

/* Takes a VXOAM_BPF_FRAGMENT 'event', whose frame has 'size' bytes. */
void
agent_too_big_fragment(const struct vxoam_bpf_event *event, size_t size)
{
    struct dp_packet *packet;
    struct vxoam_frame frame;
    struct agent_headers h;

    if (!agent_headers_find(event, &h)) {
        return;
    }

    packet = agent_event_packet(event, size, &frame);
    if (!frame.data || dp_packet_size(packet) <= event->max_size) {
        VXOAM_COUNT(pmtu_drop_malformed);
    } else if (!frame.ip.ipv6) {
        if (vxoam_fragment(&frame, event->max_size - frame.l2_len, frame.ip.id,
                           send_inner_fragment, &h)) {
            VXOAM_COUNT(pmtu_fragmented);
        } else {
            VXOAM_COUNT(pmtu_drop_malformed);
        }
    } else if (h.tunnel->settings->ipv6_rescue
               && rescue(&h, packet, event->max_size)) {
        VXOAM_COUNT(pmtu_outer_fragmented);
    } else {
        VXOAM_COUNT(pmtu_drop_no_rescue);
    }
    dp_packet_delete(packet);
}

/* Stores the snapshot of the packet that 'quoted' is the start of.  Returns
 * false unless there is one, and only one port has sent such a packet. */
static bool
find_snapshot(const struct vxoam_ip *quoted, struct vxoam_bpf_snapshot *found)
{
    size_t l4_ofs = quoted->ipv6 ? IPV6_HEADER_LEN : quoted->l4_ofs;
    struct vxoam_bpf_head head = { .l4 = { 0 } };
    struct timespec now;
    uint32_t slot, age;
    uint64_t digest;

    memcpy(head.ip, quoted->data, sizeof head.ip);
    memcpy(head.l4, quoted->data + l4_ofs,
           MIN(sizeof head.l4, quoted->size - l4_ofs));
    digest = vxoam_bpf_digest(&head, quoted->data[quoted->ipv6 ? 6 : 9],
                              agent_settings.secret);

    slot = digest % VXOAM_BPF_SNAPSHOTS;
    if (!agent_map_get(AGENT_SNAPSHOTS, &slot, found)) {
        return false;
    }
    xclock_gettime(CLOCK_MONOTONIC, &now);
    age = ((now.tv_sec * 1000000000ULL + now.tv_nsec) >> 20) - found->time;
    return (found->digest == digest && age < VXOAM_BPF_SNAPSHOT_LIFE
            && !(found->flags & VXOAM_BPF_AMBIGUOUS));
}

static bool
is_our_source(const struct vxoam_port *tunnel OVS_UNUSED,
              const struct vxoam_peer *peer OVS_UNUSED,
              const struct in6_addr *src)
{
    return agent_host_has_address(src, 0);
}

/* Learns from the underlay's too-big 'error' about a tunnel packet, and relays
 * it.  If the sender is not found, its next packet gets an error instead. */
void
agent_too_big_relay(const struct vxoam_underlay_error *error)
{
    const struct vxoam_switch *sw = vxoam_switch_get();
    struct vxoam_bpf_snapshot snapshot;
    const struct vxoam_port *tunnel;
    struct vxoam_frame inner;
    size_t mtu;

    tunnel = vxoam_underlay_error_find_tunnel(
        error, sw, error->encap.flags & VXOAM_ALERT_FLAGS);
    if (!((tunnel ? tunnel->settings->features : sw->features)
          & VXOAM_F_PMTUD)) {
        return;
    }

    /* The programs must know the MTU before the tenant tries again. */
    mtu = vxoam_too_big_take(error, tunnel, is_our_source, &inner);
    agent_peers_run();
    if (!mtu) {
        return;
    } else if (!find_snapshot(&inner.ip, &snapshot)) {
        VXOAM_COUNT(pmtu_drop_no_way_back);
    } else if (tell(&snapshot, tunnel, &error->quoted.dst, error->encap.key,
                    mtu)) {
        VXOAM_COUNT(relay_too_big_sent);
    }
}
