/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/agent/receive.h"

#include "odp-util.h"
#include "packets.h"
#include "vxoam/agent/peers.h"
#include "vxoam/agent/tenant.h"
#include "vxoam/agent/too-big.h"
#include "vxoam/agent/traceroute.h"
#include "vxoam/lib/vtep/counters.h"
#include "vxoam/lib/vtep/features.h"
#include "vxoam/lib/vtep/too-big.h"

VXOAM_COUNTER_DEFINE(agent_drop_not_oam,
                     "flagged tunnel packets that the agent has no use for");

/* Takes what the tenants' features need from 'ip', if it is an ICMP error.
 * Returns true if the module may need it too. */
static bool
relay(const struct vxoam_switch *sw, const struct vxoam_ip *ip)
{
    struct vxoam_underlay_error error = { .ip = ip };

    if (!vxoam_icmp_parse(ip, &error.icmp)) {
        return false;
    } else if (!vxoam_ip_parse(error.icmp.quote, error.icmp.quote_size,
                               &error.quoted)
               || error.quoted.ipv6 != ip->ipv6) {
        if (error.icmp.kind == VXOAM_ICMP_TOO_BIG) {
            VXOAM_COUNT(relay_drop_malformed);
        }
        return false;
    }

    if (error.icmp.kind == VXOAM_ICMP_TOO_BIG
        && sw->features & VXOAM_F_PMTUD) {
        agent_peers_note_too_big(&error.quoted.dst);
    }
    if (!vxoam_underlay_error_read_tunnel(&error, sw)) {
        return vxoam_is_echo(&error.quoted) && vxoam_icmp_is_intact(ip);
    }

    if (error.icmp.kind == VXOAM_ICMP_TOO_BIG) {
        agent_too_big_relay(&error);
    } else if (vxoam_icmp_is_intact(ip)
               && ipv6_addr_equals(&error.quoted.src, &ip->dst)) {
        agent_trace_relay(&error);
    }
    return ((error.header == VXOAM_ENCAP_SHORT
             || error.encap.flags & VXOAM_ALERT_FLAGS)
            && vxoam_icmp_is_intact(ip));
}

/* Takes a 'frame' for this host, whose checksums are complete. */
void
agent_receive_frame(int ifindex, const struct vxoam_frame *frame)
{
    const struct vxoam_switch *sw = vxoam_switch_get();
    struct vxoam_arrival model = {
        .kind = VXOAM_ARRIVAL_HOST,
        .in_port = u32_to_odp(ifindex),
        .out_port = u32_to_odp(ifindex),
        .encap.type = vxoam_switch_classify(sw, &frame->ip, NULL),
    };
    struct vxoam_encap *encap = &model.encap;

    if (encap->type == VXOAM_ENCAP_NONE) {
        if (frame->ip.proto == IPPROTO_UDP
            || (relay(sw, &frame->ip) && vxoam_oam_is_on(sw))) {
            vxoam_queue_put(&model, frame);
        }
    } else if (!vxoam_encap_parse_outer(encap->type, &frame->ip, encap)) {
        VXOAM_COUNT(agent_drop_not_oam);
    } else if (vxoam_queue_wants(sw, encap)) {
        model.kind = VXOAM_ARRIVAL_TUNNEL;
        vxoam_queue_put(&model, frame);
    } else if (encap->flags & FLOW_TNL_F_TRACE
               && vxoam_udp_is_intact(&frame->ip)) {
        agent_trace_receive(ifindex, frame, encap);
    } else {
        VXOAM_COUNT(agent_drop_not_oam);
    }
}

/* A packet from another namespace on this machine has met no device that would
 * finish its checksums. */
static void
finish_checksums(const struct vxoam_ip *outer, bool has_tenant)
{
    const struct vxoam_switch *sw = vxoam_switch_get();
    struct vxoam_frame inner;
    struct vxoam_encap encap;

    if (has_tenant
        && vxoam_encap_parse_outer(vxoam_switch_classify(sw, outer, NULL),
                                   outer, &encap)
        && vxoam_encap_parse_inner(&encap, &inner)) {
        agent_finish_checksum(&inner.ip);
    }
    agent_finish_checksum(outer);
}

void
agent_receive_packet(struct vxoam_bpf_packet *packet, size_t size)
{
    struct vxoam_frame frame;

    if (!vxoam_frame_parse(packet->frame, size, true, &frame)) {
        VXOAM_COUNT(agent_drop_not_oam);
    } else if (packet->kind == VXOAM_BPF_NEW_REMOTE) {
        agent_peers_take_new_remote(&frame);
    } else if (!vxoam_ip_is_intact(&frame.ip)) {
        VXOAM_COUNT(agent_drop_not_oam);
    } else {
        finish_checksums(&frame.ip, packet->kind == VXOAM_BPF_TRACED);
        agent_receive_frame(packet->ifindex, &frame);
    }
}

void
agent_receive_event(struct vxoam_bpf_event *event, size_t size)
{
    if (event->kind == VXOAM_BPF_TELL) {
        agent_too_big_tell(event);
    } else if (event->kind == VXOAM_BPF_FRAGMENT) {
        agent_too_big_fragment(event, size);
    } else {
        agent_trace_send(event, size);
    }
}
