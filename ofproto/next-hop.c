/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/ofproto/next-hop.h"

#include "dp-packet.h"
#include "ofproto/ofproto-dpif.h"
#include "vxoam/io/queue.h"
#include "vxoam/lib/base/compat.h"
#include "vxoam/lib/echo/responder.h"
#include "vxoam/ofproto/dry-run.h"
#include "vxoam/ofproto/underlay.h"

/* Flows have no list of next hops, so they are found by trying this many
 * ports and labels for each one that has turned up. */
#define SAMPLES_PER_HOP 24

/* Stores in 'flow' that of 'arrival', but with TTL to spare. */
static void
get_flow(const struct vxoam_arrival *arrival, const struct ofport *in_port,
         struct flow *flow)
{
    struct dp_packet packet;

    dp_packet_use_const(&packet, arrival->data, arrival->size);
    pkt_metadata_init(&packet.md, ODPP_NONE);
    flow_extract(&packet, flow);
    flow->in_port.ofp_port = in_port->ofp_port;
    flow->nw_ttl = 64;
}

static void
set_entropy(struct flow *flow, uint16_t sport, uint32_t label)
{
    if (flow->nw_proto == IPPROTO_UDP) {
        flow->tp_src = htons(sport);
    }
    if (flow->dl_type == htons(ETH_TYPE_IPV6)) {
        flow->ipv6_label = htonl(label);
    }
}

/* Flows give only a next hop's MAC.  Its address is known if the switch's own
 * caches lead to the same MAC. */
static struct vxoam_ddmap
describe(const struct vxoam_dry_output *out, const struct in6_addr *dst)
{
    const struct in6_addr *addr = NULL;
    struct vxoam_route route;
    struct eth_addr mac;

    if (!vxoam_underlay_route(dst, &in6addr_any, 0, &route)
        && vxoam_neigh_lookup(out->port->ofproto->name, &route.next_hop, &mac)
        && eth_addr_equals(mac, out->eth_dst)) {
        addr = &route.next_hop;
    }
    return vxoam_ddmap_neighbor(addr, vxoam_addr_is_ipv6(dst),
                                vxoam_ofport_iface(out->port).index,
                                MIN(MAX(out->port->mtu, 0), UINT16_MAX));
}

size_t
vxoam_next_hop_list(const struct vxoam_arrival *arrival,
                    const struct in6_addr *dst, struct vxoam_ddmap *hops,
                    size_t max)
{
    const struct ofport *in_port = vxoam_ofport_from_odp(arrival->in_port);
    struct flow flow;
    size_t n = 0;

    if (!in_port || vxoam_addr_is_ipv6(dst) != arrival->frame.ip.ipv6) {
        return 0;
    }

    get_flow(arrival, in_port, &flow);
    if (arrival->frame.ip.ipv6) {
        flow.ipv6_dst = *dst;
    } else {
        flow.nw_dst = in6_addr_get_mapped_ipv4(dst);
    }

    /* The first try is the packet as it came. */
    for (size_t try = 0; n < max && try <= n * SAMPLES_PER_HOP; try++) {
        struct vxoam_dry_run run;

        if (try && !vxoam_echo_may_look_up(arrival->time_us / 1000)) {
            break;
        }
        vxoam_dry_run(vxoam_ofport_bridge(in_port), &flow, 0, &run);
        for (size_t i = 0; i < run.n_outputs; i++) {
            struct vxoam_ddmap hop = describe(&run.outputs[i], dst);

            vxoam_ddmap_find_or_add(hops, &n, max, &hop);
        }
        set_entropy(&flow, 49152 + try, 1 + try);
    }
    return n;
}

bool
vxoam_next_hop_choose(const struct vxoam_arrival *arrival, uint16_t sport,
                      uint32_t label, struct vxoam_ddmap *hop)
{
    const struct ofport *in_port = vxoam_ofport_from_odp(arrival->in_port);
    struct vxoam_dry_run run;
    struct flow flow;

    if (!in_port || !vxoam_echo_may_look_up(arrival->time_us / 1000)) {
        return false;
    }

    get_flow(arrival, in_port, &flow);
    set_entropy(&flow, sport, label);
    vxoam_dry_run(vxoam_ofport_bridge(in_port), &flow, 0, &run);
    if (run.n_outputs != 1 || (run.hashed && vxoam_ofport_may_hash(in_port))) {
        return false;
    }
    *hop = describe(&run.outputs[0], &arrival->frame.ip.dst);
    return true;
}
