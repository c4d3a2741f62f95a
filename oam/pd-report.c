/* SPDX-License-Identifier: Apache-2.0 */

/* Sends the VTEP's reports, and takes those that come through the tunnel. */

#include <config.h>

#include "dp-packet.h"
#include "packets.h"
#include "vxoam/lib/base/counter.h"
#include "vxoam/oam/pd-private.h"
#include "vxoam/oam/steering.h"

VXOAM_COUNTER_DEFINE(pd_reports_in_band, "path reports sent through a tunnel");
VXOAM_COUNTER_DEFINE(pd_drop_bad_in_band,
                     "OAM frames for path detection that hold no report");

/* Answers the probe in 'arrival'.  The report ports are the first monitored
 * ports, which spread over a bond as tenants' flows do. */
static void
send_in_band(struct vxoam_pd_msg *report, uint8_t report_port,
             const struct vxoam_arrival *arrival)
{
    struct vxoam_encap encap = arrival->encap;
    struct vxoam_ip ip = {
        .ipv6 = report->ip.ipv6,
        .src = report->ip.dst,
        .dst = report->ip.src,
        .ttl = UINT8_MAX,
        .dont_fragment = true,
    };
    struct dp_packet *packet;

    report->report.report_port = report_port;
    packet = vxoam_pd_transport_encode(vxoam_pd_transport, report, 0);
    if (packet) {
        encap.sport = vxoam_steering_ports(encap.type)[report_port];
        encap.options_len = 0;
        vxoam_echo_carry(packet, &ip, &encap, VXOAM_ECHO_PORT, VXOAM_PD_PORT);
        dp_packet_set_rss_hash(packet, vxoam_sport_hashes[report_port]);
        VXOAM_COUNT(pd_reports_in_band);
        vxoam_remote_reply(arrival, packet);
    }
}

/* Whatever goes into the underlay is from the tunnel's address, which may be
 * the only one that is routed there. */
static void
send_report(struct vxoam_pd_msg *report, uint8_t report_port,
            const struct vxoam_endpoint *to, const void *arrival)
{
    enum vxoam_pd_role role = report->report.hop.role;
    struct vxoam_source from = {
        .addr = role == VXOAM_PD_EGRESS ? report->ip.dst : report->ip.src,
    };
    struct vxoam_route route;
    bool from_tunnel;

    if (role == VXOAM_PD_EGRESS && report->request.flags & VXOAM_PD_IN_BAND
        && ipv6_addr_equals(&to->addr, &report->ip.src)) {
        send_in_band(report, report_port, arrival);
        return;
    }

    from_tunnel = (role != VXOAM_PD_ROUTER && role != VXOAM_PD_BRIDGE
                   && vxoam_addr_is_ipv6(&to->addr) == report->ip.ipv6
                   && !vxoam_provider->route(&to->addr, &from.addr, 0,
                                             &route));
    vxoam_pd_transport_send_report(vxoam_pd_transport, report, report_port,
                                   from_tunnel ? &from : NULL, to);
}

/* Sends 'report' to the collector in 'settings', and with 'to_origin', to the
 * origin of its probe.  An egress passes the probe's 'arrival'. */
void
vxoam_pd_report_send(struct vxoam_pd_msg *report, bool to_origin,
                     const struct vxoam_settings *settings,
                     const struct vxoam_arrival *arrival)
{
    vxoam_pd_address_report(report, to_origin, &settings->collector,
                            send_report, arrival);
}

/* A ping may have chosen the same port.  A report starts with an IP header. */
static bool
is_echo_reply(const struct vxoam_udp *udp)
{
    return udp->size && !IP_VER(udp->payload[0]);
}

/* Returns true if 'arrival' is meant as a report, and gives it to
 * 'collector'. */
bool
vxoam_pd_report_receive(const struct vxoam_arrival *arrival,
                        struct vxoam_pd_collector *collector)
{
    struct vxoam_frame inner;
    struct vxoam_pd_msg msg;
    struct vxoam_udp udp;

    if (arrival->kind != VXOAM_ARRIVAL_TUNNEL
        || !vxoam_encap_parse_inner(&arrival->encap, &inner)
        || !vxoam_udp_parse(&inner.ip, &udp) || udp.sport != VXOAM_ECHO_PORT
        || udp.dport != VXOAM_PD_PORT || is_echo_reply(&udp)) {
        return false;
    }

    if (vxoam_pd_decode(udp.payload, udp.size, &msg) && msg.report.hop.role) {
        vxoam_pd_collector_receive(collector, &msg,
                                   vxoam_pd_transport_keys(vxoam_pd_transport),
                                   arrival->time_us);
    } else {
        VXOAM_COUNT(pd_drop_bad_in_band);
    }
    return true;
}
