/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/agent/tenant.h"

#include "dp-packet.h"
#include "odp-util.h"
#include "vxoam/agent/host.h"
#include "vxoam/agent/steering.h"
#include "vxoam/agent/underlay.h"
#include "vxoam/lib/base/bytes.h"
#include "vxoam/lib/vtep/counters.h"
#include "vxoam/lib/vtep/peer.h"

VXOAM_COUNTER_DEFINE(agent_drop_not_sent,
                     "tenants' packets that the agent took and could not "
                     "send");

/* For the outer headers. */
#define HEADROOM (128 + VXOAM_BPF_MAX_OPTIONS)

/* Set in the port of an origin, which is otherwise an interface's index, if
 * the host sent or routed the packet there. */
#define FROM_HOST 0x80000000

#define TCP_CSUM_OFS 16

/* Fills in 'h' for 'event'.  If its tunnel has gone, counts a drop and returns
 * false. */
bool
agent_headers_find(const struct vxoam_bpf_event *event,
                   struct agent_headers *h)
{
    struct in6_addr remote = agent_addr_from_bpf(&event->remote.addr);
    const struct vxoam_peer *peer = vxoam_peer_find(&remote);
    const struct vxoam_port *tunnel;

    *h = (struct agent_headers) {
        .ip.ipv6 = vxoam_addr_is_ipv6(&remote),
        .ip.src = agent_addr_from_bpf(&event->local),
        .ip.dst = remote,
        .ip.proto = IPPROTO_UDP,
        .encap.dport = ntohs((OVS_FORCE ovs_be16) event->remote.dport),
        .encap.key = event->remote.vni,
        .encap.payload_type = ETH_TYPE_TEB,
    };
    if (peer && !ipv6_addr_is_set(&h->ip.src)) {
        struct vxoam_pmtu pmtu;

        vxoam_peer_get_pmtu(peer, &pmtu);
        h->ip.src = pmtu.local;
    }

    h->tunnel = tunnel = vxoam_switch_find_sender(vxoam_switch_get(), &h->ip,
                                                  &h->encap);
    if (!tunnel) {
        VXOAM_COUNT(pmtu_drop_no_tunnel);
        return false;
    }

    h->ip.ttl = tunnel->ttl;
    h->ip.tos = tunnel->tos;
    h->ip.dont_fragment = tunnel->dont_fragment;
    h->encap.type = tunnel->type;
    h->encap.flags = ((h->ip.ipv6 ? tunnel->csum6 : tunnel->csum4)
                      ? FLOW_TNL_F_CSUM : 0);
    h->encap.sport = agent_source_port(
        tunnel->type, agent_hash_from_linux(tunnel->type, event->hash));
    if (tunnel->type == VXOAM_ENCAP_GENEVE) {
        h->encap.options = event->options;
        h->encap.options_len = MIN(event->options_len, sizeof event->options);
    }
    return true;
}

/* Puts the headers 'h' in front of the frame in 'packet'. */
void
agent_headers_push(const struct agent_headers *h, struct dp_packet *packet)
{
    struct vxoam_ip outer = h->ip;
    struct vxoam_frame inner;

    if (vxoam_frame_parse(dp_packet_data(packet), dp_packet_size(packet), true,
                          &inner)) {
        uint8_t ecn = inner.ip.tos & IP_ECN_MASK;

        outer.tos = ((h->tunnel->inherit_tos ? inner.ip.tos : outer.tos)
                     & IP_DSCP_MASK) | (ecn == IP_ECN_CE ? IP_ECN_ECT_0 : ecn);
    }
    vxoam_encap_push(packet, &outer, &h->encap);
}

/* Sends and frees 'packet', which has the headers 'h' already.  Returns 0 or
 * an error of "vxoam_sent_cb". */
int
agent_headers_send(const struct agent_headers *h, struct dp_packet *packet)
{
    int error = agent_send_ip(dp_packet_data(packet), dp_packet_size(packet),
                              h->tunnel->mark);

    if (error) {
        VXOAM_COUNT(agent_drop_not_sent);
    }
    dp_packet_delete(packet);
    return error;
}

/* Copies the 'size' bytes of 'frame' to 'dst', with the tag 'vlan' put in if
 * it is one.  Returns the new size. */
static size_t
copy_frame(uint8_t *dst, const uint8_t *frame, size_t size, const __u16 *vlan)
{
    size_t macs = 2 * ETH_ADDR_LEN, tag = vlan[0] ? VLAN_HEADER_LEN : 0;

    memcpy(dst, frame, macs);
    memcpy(dst + macs, vlan, tag);
    memcpy(dst + macs + tag, frame + macs, size - macs);
    return size + tag;
}

/* Completes the TCP or UDP checksum of 'ip', if its sender left that to a
 * device. */
void
agent_finish_checksum(const struct vxoam_ip *ip)
{
    uint8_t *l4 = CONST_CAST(uint8_t *, vxoam_ip_payload(ip));
    size_t size = vxoam_ip_payload_size(ip);

    if (vxoam_ip_is_fragment(ip) || ip->size != ip->length
        || !vxoam_l4_csum_is_unfinished(ip)) {
        return;
    } else if (ip->proto == IPPROTO_UDP) {
        vxoam_udp_set_csum(ip, l4, size);
    } else {
        vxoam_put16(l4 + TCP_CSUM_OFS, 0);
        vxoam_put16(l4 + TCP_CSUM_OFS, ntohs(vxoam_ip_l4_csum(ip, l4, size)));
    }
}

/* Returns the 'size' bytes of frame in 'event' as they would be on the wire,
 * and describes them in 'frame'.  If they are no good IP, 'frame->data' is
 * null. */
struct dp_packet *
agent_event_packet(const struct vxoam_bpf_event *event, size_t size,
                   struct vxoam_frame *frame)
{
    struct dp_packet *packet;

    packet = dp_packet_new_with_headroom(size + VLAN_HEADER_LEN, HEADROOM);
    size = copy_frame(dp_packet_data(packet), event->frame, size, event->vlan);
    dp_packet_set_size(packet, size);

    if (vxoam_frame_parse(dp_packet_data(packet), size, true, frame)
        && frame->ip.size == frame->ip.length) {
        agent_finish_checksum(&frame->ip);
    } else {
        frame->data = NULL;
    }
    return packet;
}

/* Stores what 'snapshot' says of a packet in 'origin'.  Returns false if it
 * was copied while being overwritten, and so may mix two tenants' bytes. */
bool
agent_origin_read(const struct vxoam_bpf_snapshot *snapshot,
                  struct vxoam_probe_origin *origin)
{
    BUILD_ASSERT(sizeof snapshot->frame + VLAN_HEADER_LEN
                 <= sizeof origin->frame);

    if (snapshot->check != vxoam_bpf_snapshot_check(snapshot,
                                                    agent_settings.secret)
        || snapshot->size < ETH_HEADER_LEN
        || snapshot->size > sizeof snapshot->frame) {
        return false;
    }

    origin->port = u32_to_odp(snapshot->ifindex
                              | (snapshot->flags & VXOAM_BPF_FROM_HOST
                                 ? FROM_HOST : 0));
    origin->tunneled = origin->flooded = false;
    origin->size = copy_frame(origin->frame, snapshot->frame, snapshot->size,
                              snapshot->vlan);
    return true;
}

/* Sends and frees the frame 'error', which is about 'origin'.  Returns true if
 * it has gone.
 *
 * It goes straight out of the tenant's port.  One about a packet that the host
 * routed is routed back, so that conntrack undoes any NAT. */
bool
agent_origin_answer(const struct vxoam_probe_origin *origin,
                    struct dp_packet *error)
{
    uint32_t port = odp_to_u32(origin->port);
    const struct agent_link *link = agent_link_find(port & ~FROM_HOST);
    const struct agent_link *master;
    bool sent = false;

    if (link && !(port & FROM_HOST)) {
        sent = !agent_send_frame(link->ifindex, error);
    } else if (link && error->l3_ofs == ETH_HEADER_LEN) {
        /* A tagged frame came by a VLAN device, which may be in any VRF. */
        master = agent_link_find(link->master);
        sent = !agent_send_routed(dp_packet_l3(error),
                                  dp_packet_size(error) - error->l3_ofs,
                                  master && master->is_vrf ? link->master : 0);
    }
    dp_packet_delete(error);
    return sent;
}
