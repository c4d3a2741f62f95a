/* SPDX-License-Identifier: Apache-2.0 */

/* The underlay's ICMP errors about our tunnel packets. */

#include <config.h>

#include "vxoam/datapath-netdev/private.h"

#include <net/if.h>

#include "ovs-router.h"
#include "vxoam/lib/vtep/features.h"
#include "vxoam/lib/vtep/too-big.h"

VXOAM_COUNTER_DEFINE(relay_drop_other,
                     "packets given to icmp_relay that are not about our "
                     "tunnels");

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

/* Learns from the too-big error 'r' about a packet for 'port', which may be
 * null, and relays it. */
static void
take_too_big(struct vxoam_dp *dp, const struct vxoam_underlay_error *r,
             const struct vxoam_port *port)
{
    struct vxoam_frame inner;
    size_t mtu = vxoam_too_big_take(r, port, is_our_source, &inner);

    if (mtu && vxoam_too_big_send(dp, &(struct vxoam_too_big) {
            .tunnel = port,
            .outer = &r->quoted,
            .encap = &r->encap,
            .inner = &inner,
            .mtu = mtu,
        })) {
        VXOAM_COUNT(relay_too_big_sent);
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
    struct vxoam_underlay_error r = { .ip = &frame->ip };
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

    if (!vxoam_underlay_error_read_tunnel(&r, sw)) {
        return (vxoam_oam_is_on(sw) && vxoam_is_echo(&r.quoted)
                && vxoam_icmp_is_intact(r.ip)
                && vxoam_deliver_host(packet, frame, device, false));
    }

    for_module = (vxoam_oam_is_on(sw)
                  && (r.header == VXOAM_ENCAP_SHORT
                      || r.encap.flags & VXOAM_ALERT_FLAGS));

    if (r.icmp.kind == VXOAM_ICMP_TOO_BIG) {
        const struct vxoam_port *port;
        uint32_t features;

        port = vxoam_underlay_error_find_tunnel(&r, sw, for_module);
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
