/* SPDX-License-Identifier: Apache-2.0 */

/* Recognizes OAM packets and hands them to the module. */

#include <config.h>

#include "vxoam/datapath-netdev/private.h"

#include "vxoam/datapath-netdev/snapshot.h"
#include "vxoam/io/queue.h"
#include "vxoam/lib/vtep/features.h"

VXOAM_COUNTER_DEFINE(module_drop_not_oam,
                     "packets given to the vxoam action that are not OAM");

/* Returns true if the tunnel packet 'outer' is the module's, in which case it
 * has been queued or counted as dropped. */
bool
vxoam_deliver_tunnel(const struct vxoam_switch *sw,
                     const struct dp_packet *packet,
                     const struct vxoam_frame *outer,
                     const struct vxoam_encap *encap, odp_port_t device)
{
    if (!vxoam_queue_wants(sw, encap)) {
        return false;
    }

    vxoam_queue_put(&(struct vxoam_arrival) {
        .kind = VXOAM_ARRIVAL_TUNNEL,
        .in_port = packet->md.in_port.odp_port,
        .out_port = device,
        .encap.type = encap->type,
    }, outer);
    return true;
}

/* Queues 'frame', an echo message or an intact ICMP error on its way to
 * 'device'.  Returns false if it cannot. */
bool
vxoam_deliver_host(const struct dp_packet *packet,
                   const struct vxoam_frame *frame, odp_port_t device,
                   bool by_action)
{
    return vxoam_queue_put(&(struct vxoam_arrival) {
        .kind = VXOAM_ARRIVAL_HOST,
        .by_action = by_action,
        .in_port = packet->md.in_port.odp_port,
        .out_port = device,
    }, frame);
}

/* Parses 'packet' as a tunnel packet between two other VTEPs. */
static bool
parse_transit(const struct vxoam_frame *frame, struct vxoam_encap *encap)
{
    const struct vxoam_ip *ip = &frame->ip;
    struct vxoam_udp udp;

    return (vxoam_udp_parse(ip, &udp)
            && vxoam_encap_parse_outer(vxoam_encap_from_port(udp.dport), ip,
                                       encap));
}

static void
deliver_transit(struct dp_packet *packet, const struct vxoam_frame *frame,
                enum vxoam_arrival_kind kind, enum vxoam_encap_type type,
                bool by_action)
{
    dp_packet_ol_send_prepare(packet, 0);
    vxoam_queue_put(&(struct vxoam_arrival) {
        .kind = kind,
        .by_action = by_action,
        .in_port = packet->md.in_port.odp_port,
        .out_port = ODPP_NONE,
        .encap.type = type,
    }, frame);
}

void
vxoam_dp_forward(struct vxoam_dp *dp, const struct vxoam_odp_action *a,
                 struct dp_packet *packet)
{
    struct vxoam_frame frame;
    struct vxoam_encap encap;

    if (vxoam_dp_parse(packet, &frame) && parse_transit(&frame, &encap)
        && encap.flags & FLOW_TNL_F_PD) {
        dp_packet_ol_send_prepare(packet, 0);
        vxoam_queue_put(&(struct vxoam_arrival) {
            .kind = VXOAM_ARRIVAL_FORWARDED,
            .routed = a->flags & VXOAM_ODP_F_ROUTED,
            .in_port = packet->md.in_port.odp_port,
            .out_port = a->port,
            .encap.type = encap.type,
        }, &frame);
    }
    vxoam_dp_pass(dp, packet);
}

void
vxoam_dp_expired(struct vxoam_dp *dp,
                 const struct vxoam_odp_action *a OVS_UNUSED,
                 struct dp_packet *packet)
{
    struct vxoam_frame frame;
    struct vxoam_encap encap;

    if (vxoam_dp_parse(packet, &frame)) {
        if (vxoam_is_echo(&frame.ip)) {
            deliver_transit(packet, &frame, VXOAM_ARRIVAL_EXPIRED,
                            VXOAM_ENCAP_NONE, false);
        } else if (parse_transit(&frame, &encap)
                   && vxoam_is_inband_echo(&encap)) {
            deliver_transit(packet, &frame, VXOAM_ARRIVAL_EXPIRED, encap.type,
                            false);
        }
    }
    vxoam_dp_pass(dp, packet);
}

/* The "vxoam" action for a packet that came out of a tunnel.  The module needs
 * it with its outer headers. */
static bool
deliver_decapsulated(const struct vxoam_switch *sw,
                     const struct dp_packet *packet)
{
    const struct vxoam_snapshot *snapshot;
    struct vxoam_frame outer;
    struct vxoam_encap encap;

    snapshot = vxoam_snapshot_outer(packet, &outer);
    if (!snapshot
        || !vxoam_encap_parse_outer(snapshot->type, &outer.ip, &encap)
        || !(encap.flags & FLOW_TNL_F_PD || vxoam_is_inband_echo(&encap))) {
        return false;
    }

    /* With its key on, the module has this frame already. */
    if (!(vxoam_switch_remote_settings(sw, &outer.ip.src)->features
          & (encap.flags & FLOW_TNL_F_PD ? VXOAM_F_PD : VXOAM_F_ECHO))) {
        vxoam_queue_put(&(struct vxoam_arrival) {
            .kind = VXOAM_ARRIVAL_TUNNEL,
            .by_action = true,
            .in_port = snapshot->in_port,
            .out_port = snapshot->port,
            .encap.type = encap.type,
        }, &outer);
    }
    return true;
}

/* The "vxoam" action for a packet in the underlay. */
static bool
deliver_plain(struct dp_packet *packet)
{
    struct vxoam_frame frame;
    struct vxoam_encap encap;

    if (!dp_packet_is_eth(packet) || !vxoam_dp_parse(packet, &frame)) {
        return false;
    } else if (vxoam_is_echo(&frame.ip)) {
        deliver_transit(packet, &frame, VXOAM_ARRIVAL_HOST, VXOAM_ENCAP_NONE,
                        true);
    } else if (!parse_transit(&frame, &encap)) {
        return false;
    } else if (encap.flags & FLOW_TNL_F_PD) {
        deliver_transit(packet, &frame, VXOAM_ARRIVAL_FORWARDED, encap.type,
                        true);
    } else if (vxoam_is_inband_echo(&encap) && frame.ip.ttl <= 1) {
        deliver_transit(packet, &frame, VXOAM_ARRIVAL_EXPIRED, encap.type,
                        true);
    } else {
        return false;
    }
    return true;
}

void
vxoam_dp_deliver(struct vxoam_dp *dp,
                 const struct vxoam_odp_action *a OVS_UNUSED,
                 struct dp_packet *packet)
{
    if (flow_tnl_dst_is_set(&packet->md.tunnel)
        ? !deliver_decapsulated(dp->sw, packet) : !deliver_plain(packet)) {
        VXOAM_COUNT(module_drop_not_oam);
    }
    vxoam_dp_pass(dp, packet);
}
