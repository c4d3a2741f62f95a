/* SPDX-License-Identifier: Apache-2.0 */

/* The switch as the egress of a probe, or as a hop on its way. */

#include <config.h>

#include "flow.h"
#include "packets.h"
#include "timeval.h"
#include "vxoam/io/udp.h"
#include "vxoam/lib/base/counter.h"
#include "vxoam/oam/pd-private.h"

VXOAM_COUNTER_DEFINE(pd_probes_ended, "probes for which we were the egress");
VXOAM_COUNTER_DEFINE(pd_probes_forwarded,
                     "probes that we reported in passing");
VXOAM_COUNTER_DEFINE(pd_drop_malformed, "probes that could not be decoded");
VXOAM_COUNTER_DEFINE(pd_drop_off,
                     "probes from a peer for which path detection is off");
VXOAM_COUNTER_DEFINE(pd_drop_not_allowed,
                     "probes from a source that is not allowed");
VXOAM_COUNTER_DEFINE(pd_drop_no_address,
                     "probes that passed where we have no address");

struct vxoam_pd_iface
vxoam_pd_iface_of(struct vxoam_iface from)
{
    struct vxoam_pd_iface iface = { .index = from.index };

    if (from.name) {
        vxoam_pd_set_text(iface.name, sizeof iface.name, from.name);
    }
    return iface;
}

struct vxoam_pd_iface
vxoam_pd_iface_of_tunnel(const struct vxoam_port *tunnel)
{
    return vxoam_pd_iface_of((struct vxoam_iface) {
        .index = tunnel ? ofp_to_u16(tunnel->ofp_port) : 0,
        .name = tunnel ? tunnel->name : NULL,
    });
}

static void
describe_egress(const struct vxoam_arrival *arrival, struct vxoam_pd_msg *msg)
{
    struct vxoam_pd_hop *hop = &msg->report.hop;

    hop->role = VXOAM_PD_EGRESS;
    hop->addr = msg->ip.dst;
    hop->out = vxoam_pd_iface_of_tunnel(
        vxoam_switch_find_receiver(vxoam_switch_get(), &msg->ip,
                                   &arrival->encap));
    VXOAM_COUNT(pd_probes_ended);
}

/* Returns false if there is nothing to name this switch by. */
static bool
describe_transit(const struct vxoam_arrival *arrival, struct vxoam_pd_msg *msg)
{
    const struct vxoam_endpoint sender = { msg->ip.src, VXOAM_PD_PORT };
    struct vxoam_pd_hop *hop = &msg->report.hop;

    if (!vxoam_provider->own_address(arrival, msg->ip.ipv6, &hop->addr)
        && vxoam_udp_source_for(&sender, &hop->addr)) {
        VXOAM_COUNT(pd_drop_no_address);
        return false;
    }

    hop->role = arrival->routed ? VXOAM_PD_ROUTER : VXOAM_PD_BRIDGE;
    hop->out = vxoam_pd_iface_of(vxoam_provider->get_iface(arrival->out_port));
    VXOAM_COUNT(pd_probes_forwarded);
    return true;
}

static void
report(const struct vxoam_arrival *arrival, struct vxoam_pd_msg *msg,
       const struct vxoam_settings *settings)
{
    struct vxoam_pd_report *report = &msg->report;

    *report = (struct vxoam_pd_report) {
        .hop.in = vxoam_pd_iface_of(
            vxoam_provider->get_iface(arrival->in_port)),
        .ttl = msg->ip.ttl + arrival->routed,
        .wall_us = timespec_to_usec(&arrival->wall),
    };
    vxoam_pd_transport_identify(vxoam_pd_transport, &report->hop);

    if (arrival->kind == VXOAM_ARRIVAL_TUNNEL) {
        describe_egress(arrival, msg);
    } else if (!describe_transit(arrival, msg)) {
        return;
    }
    report->held_us = time_usec() - arrival->time_us;
    vxoam_pd_report_send(msg, true, settings, arrival);
}

/* Returns true if 'arrival' is a probe, and reports it if it should be. */
bool
vxoam_pd_hop_receive(const struct vxoam_arrival *arrival)
{
    const struct vxoam_switch *sw = vxoam_switch_get();
    const struct vxoam_ip *ip = &arrival->frame.ip;
    bool passing = arrival->kind == VXOAM_ARRIVAL_FORWARDED;
    const struct vxoam_settings *settings;
    struct vxoam_pd_msg msg;

    if (!(arrival->encap.flags & FLOW_TNL_F_PD)
        || (arrival->kind != VXOAM_ARRIVAL_TUNNEL && !passing)) {
        return false;
    }

    /* The datapath has checked that the ports of a passing probe want it. */
    settings = vxoam_switch_remote_settings(sw, &ip->src);
    if (!(settings->features & VXOAM_PD_FEATURES) && !arrival->by_action
        && !passing) {
        VXOAM_COUNT(pd_drop_off);
    } else if (!vxoam_remote_is_allowed(&ip->src)) {
        VXOAM_COUNT(pd_drop_not_allowed);
    } else if (!vxoam_pd_decode(ip->data, ip->size, &msg)
               || msg.report.hop.role) {
        VXOAM_COUNT(pd_drop_malformed);
    } else if (!(passing && msg.request.flags & VXOAM_PD_LAST_HOP)
               && vxoam_pd_transport_admit(vxoam_pd_transport, &msg,
                                           sw->settings->rate)) {
        report(arrival, &msg, settings);
    }
    return true;
}
