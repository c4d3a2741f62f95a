/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/ofproto/underlay.h"

#include <errno.h>

#include "dp-packet.h"
#include "dpif.h"
#include "netdev.h"
#include "netlink.h"
#include "ofproto/ofproto-dpif.h"
#include "openvswitch/ofp-actions.h"
#include "openvswitch/poll-loop.h"
#include "ovs-router.h"
#include "seq.h"
#include "timeval.h"
#include "vxoam/lib/base/compat.h"
#include "vxoam/lib/base/counter.h"
#include "vxoam/ofproto/dry-run.h"

VXOAM_COUNTER_DEFINE(underlay_held,
                     "OAM packets that waited for their next hop to resolve");

/* Limits on what waits for next hops to resolve. */
#define MAX_HELD_PER_HOP 256
#define MAX_HELD_BYTES (2 * 1024 * 1024)
#define MAX_HOPS 256

#define SOLICIT_INTERVAL 500    /* In milliseconds. */
#define SOLICIT_TRIES 6

struct held {
    struct ovs_list node;
    struct vxoam_tx tx;
    uint32_t mark;
};

/* A next hop that is being resolved. */
struct hop {
    struct ovs_list node;
    struct vxoam_route route;
    struct ovs_list held;
    size_t n_held;
    int tries_left;
    long long int next_try;
};

static struct ovs_list hops = OVS_LIST_INITIALIZER(&hops);
static size_t n_hops;
static size_t held_bytes;
static uint64_t neighbors_seqno;

/* Returns the least MTU of the uplinks in 'bridge', or if none is trusted, of
 * the ports that could be one.  Returns INT_MAX if there are none. */
static int
bridge_mtu(const struct ofproto *bridge)
{
    const struct vxoam_switch *sw = vxoam_switch_get();
    int known = INT_MAX, possible = INT_MAX;
    const struct ofport *port;

    HMAP_FOR_EACH (port, hmap_node, &bridge->ports) {
        if (port->mtu > 0 && !vxoam_ofport_is_internal(port)) {
            possible = MIN(possible, port->mtu);
            if (vxoam_switch_trusts(sw, netdev_get_name(port->netdev))) {
                known = MIN(known, port->mtu);
            }
        }
    }
    return known < INT_MAX ? known : possible;
}

/* Returns the MTU for tunnel packets that are routed to 'dev'.  That of an
 * internal port does not bind them, and is as low as any tenant's. */
static uint16_t
uplink_mtu(const struct ofport *dev)
{
    static const struct ofproto *last_bridge;
    static long long int expiry;
    static int last_mtu;
    int mtu = INT_MAX;

    if (vxoam_ofport_is_internal(dev)) {
        if (dev->ofproto != last_bridge || time_msec() >= expiry) {
            last_bridge = dev->ofproto;
            last_mtu = bridge_mtu(last_bridge);

            /* Only a bridge with many ports is worth remembering. */
            expiry = time_msec() + hmap_count(&last_bridge->ports) / 16;
        }
        mtu = last_mtu;
    }
    mtu = mtu == INT_MAX && dev->mtu > 0 ? dev->mtu : mtu;
    return MIN(mtu, UINT16_MAX);
}

/* Only a route that leads through a bridge will do. */
int
vxoam_underlay_route(const struct in6_addr *dst, const struct in6_addr *src,
                     uint32_t mark, struct vxoam_route *route)
{
    const struct ofport *dev = NULL;
    struct in6_addr gw;

    *route = (struct vxoam_route) {
        .from = *src,
        .src = *src,
        .mark = mark,
    };
    if (ovs_router_lookup(mark, dst, route->dev, &route->src, &gw)
        && vxoam_addr_is_ipv6(&route->src) == vxoam_addr_is_ipv6(dst)) {
        dev = vxoam_ofport_from_name(route->dev);
    }
    if (!dev) {
        *route = (struct vxoam_route) { .from = route->from, .mark = mark };
        return ENETUNREACH;
    }

    route->next_hop = (vxoam_addr_is_ipv6(&gw) ? ipv6_addr_is_set(&gw)
                       : in6_addr_get_mapped_ipv4(&gw) != 0) ? gw : *dst;
    route->mtu = uplink_mtu(dev);
    return 0;
}

static void
extract_flow(const struct ofport *dev, uint32_t mark, struct dp_packet *frame,
             struct flow *flow)
{
    pkt_metadata_init(&frame->md, ODPP_NONE);
    frame->md.pkt_mark = mark;
    flow_extract(frame, flow);
    flow->in_port.ofp_port = dev->ofp_port;
}

/* Puts 'frame' through the flow table as if 'dev' had sent it. */
static int
inject(const struct ofport *dev, uint32_t mark, struct dp_packet *frame)
{
    struct ofproto_dpif *bridge = vxoam_ofport_bridge(dev);
    struct ofpact_output output;
    struct flow flow;

    extract_flow(dev, mark, frame, &flow);
    ofpact_init_OUTPUT(&output);
    output.port = OFPP_TABLE;
    return ofproto_dpif_execute_actions(
        bridge, ofproto_dpif_get_tables_version(bridge), &flow, NULL,
        &output.ofpact, sizeof output, frame);
}

static bool
find_neighbor(const struct ofport *dev, const struct vxoam_route *route,
              struct eth_addr *mac)
{
    return vxoam_neigh_lookup(dev->ofproto->name, &route->next_hop, mac);
}

static void
push_ethernet(const struct ofport *dev, struct eth_addr dst,
              struct dp_packet *packet)
{
    const uint8_t *ip = dp_packet_data(packet);

    vxoam_eth_push(packet, dst, dev->pp.hw_addr, IP_VER(ip[0]) == 6);
    packet->packet_type = htonl(PT_ETH);
}

static void
transmit(const struct ofport *dev, struct eth_addr next_hop, uint32_t mark,
         const struct vxoam_tx *tx)
{
    long long int now = time_usec();

    push_ethernet(dev, next_hop, tx->packet);
    vxoam_tx_done(tx, inject(dev, mark, tx->packet) ? ENETUNREACH : 0, now);
}

/* Asks for the next hop's MAC.  OVS's neighbor cache snoops the answer. */
static void
solicit(const struct ofport *dev, const struct vxoam_route *route)
{
    struct in6_addr src = route->src;
    struct dp_packet frame;

    /* Leaves 'src' alone if no address is on the next hop's subnet. */
    ovs_router_get_netdev_source_address(&route->next_hop, route->dev, &src);

    dp_packet_init(&frame, 0);
    if (vxoam_addr_is_ipv6(&route->next_hop)) {
        vxoam_compose_nd_ns(&frame, dev->pp.hw_addr, &src, &route->next_hop);
    } else {
        compose_arp(&frame, ARP_OP_REQUEST, dev->pp.hw_addr, eth_addr_zero,
                    true, in6_addr_get_mapped_ipv4(&src),
                    in6_addr_get_mapped_ipv4(&route->next_hop));
    }
    inject(dev, 0, &frame);
    dp_packet_uninit(&frame);
}

static struct hop *
find_or_add_hop(const struct vxoam_route *route)
{
    struct hop *hop;

    LIST_FOR_EACH (hop, node, &hops) {
        if (ipv6_addr_equals(&hop->route.next_hop, &route->next_hop)
            && !strcmp(hop->route.dev, route->dev)) {
            return hop;
        }
    }
    if (n_hops == MAX_HOPS) {
        return NULL;
    }

    hop = xzalloc(sizeof *hop);
    hop->route = *route;
    hop->tries_left = SOLICIT_TRIES;
    hop->next_try = time_msec();
    ovs_list_init(&hop->held);
    ovs_list_push_back(&hops, &hop->node);
    n_hops++;
    return hop;
}

static void
hold(const struct vxoam_route *route, const struct vxoam_tx *tx)
{
    size_t size = dp_packet_size(tx->packet);
    struct hop *hop = find_or_add_hop(route);
    struct held *held;

    if (!hop || hop->n_held == MAX_HELD_PER_HOP
        || held_bytes + size > MAX_HELD_BYTES) {
        vxoam_tx_done(tx, ENOBUFS, time_usec());
        return;
    }

    VXOAM_COUNT(underlay_held);
    held = xmalloc(sizeof *held);
    *held = (struct held) { .tx = *tx, .mark = route->mark };
    ovs_list_push_back(&hop->held, &held->node);
    hop->n_held++;
    held_bytes += size;
}

void
vxoam_underlay_send(const struct vxoam_route *route, const struct vxoam_tx *tx)
{
    const struct ofport *dev = vxoam_ofport_from_name(route->dev);
    struct eth_addr next_hop;

    if (!dev) {
        vxoam_tx_done(tx, ENETUNREACH, time_usec());
    } else if (dp_packet_size(tx->packet) > route->mtu) {
        vxoam_tx_done(tx, EMSGSIZE, time_usec());
    } else if (find_neighbor(dev, route, &next_hop)) {
        transmit(dev, next_hop, route->mark, tx);
    } else {
        hold(route, tx);
    }
}

static void
release(struct hop *hop, struct held *held)
{
    ovs_list_remove(&held->node);
    hop->n_held--;
    held_bytes -= dp_packet_size(held->tx.packet);
}

void
vxoam_underlay_cancel(const void *aux)
{
    struct held *held;
    struct hop *hop;

    LIST_FOR_EACH (hop, node, &hops) {
        LIST_FOR_EACH_SAFE (held, node, &hop->held) {
            if (held->tx.aux == aux) {
                release(hop, held);
                dp_packet_delete(held->tx.packet);
                free(held);
            }
        }
    }
}

/* This needs neither a route nor a neighbor cache, which a bridge that routes
 * by flows does not have. */
void
vxoam_underlay_send_back(const struct vxoam_arrival *arrival,
                         const struct vxoam_tx *tx)
{
    const struct ofport *port = vxoam_ofport_from_odp(arrival->in_port);
    const struct ofport *dev = vxoam_ofport_from_odp(arrival->out_port);
    const struct vxoam_frame *frame = &arrival->frame;
    struct dp_packet *packet = tx->packet;
    struct eth_header *eth;
    int error;

    if (!port || eth_addr_is_multicast(vxoam_frame_src(frame))
        || eth_addr_is_multicast(vxoam_frame_dst(frame))) {
        error = ENETUNREACH;
    } else if (port->mtu > 0 && dp_packet_size(packet) > port->mtu) {
        error = EMSGSIZE;
    } else {
        eth = dp_packet_push(packet, frame->data, frame->l2_len);
        eth->eth_dst = vxoam_frame_src(frame);
        eth->eth_src = vxoam_frame_dst(frame);
        packet->packet_type = htonl(PT_ETH);
        if (dev && vxoam_ofport_is_internal(dev)) {
            /* Flows led it to the host, and may have taken its VLAN off. */
            error = inject(dev, 0, packet) ? ENETUNREACH : 0;
        } else {
            pkt_metadata_init(&packet->md, ODPP_NONE);
            error = ofproto_dpif_send_packet(
                ofp_port_to_ofport(vxoam_ofport_bridge(port), port->ofp_port),
                false, packet);
        }
    }
    vxoam_tx_done(tx, error, time_usec());
}

struct vxoam_iface
vxoam_underlay_uplink(const struct vxoam_route *route,
                      const struct dp_packet *packet)
{
    const struct ofport *dev = vxoam_ofport_from_name(route->dev);
    struct eth_addr next_hop = eth_addr_broadcast;
    struct vxoam_dry_run run;
    struct dp_packet *frame;
    struct flow flow;

    if (!dev) {
        return vxoam_ofport_iface(NULL);
    }

    /* A flood will do if there is only one uplink. */
    find_neighbor(dev, route, &next_hop);
    frame = dp_packet_clone_with_headroom(packet, ETH_HEADER_LEN);
    push_ethernet(dev, next_hop, frame);
    extract_flow(dev, route->mark, frame, &flow);
    dp_packet_delete(frame);

    vxoam_dry_run(vxoam_ofport_bridge(dev), &flow, 0, &run);
    return vxoam_ofport_iface(run.n_outputs == 1 ? run.outputs[0].port : NULL);
}

/* Returns true if there is no more need for 'hop'. */
static bool
hop_run(struct hop *hop, long long int now)
{
    const struct ofport *dev = vxoam_ofport_from_name(hop->route.dev);
    struct eth_addr next_hop;
    bool resolved = dev && find_neighbor(dev, &hop->route, &next_hop);
    struct held *held;

    if (dev && !resolved && (now < hop->next_try || hop->tries_left)) {
        if (now >= hop->next_try) {
            solicit(dev, &hop->route);
            hop->tries_left--;
            hop->next_try = now + SOLICIT_INTERVAL;
        }
        return false;
    }

    LIST_FOR_EACH_SAFE (held, node, &hop->held) {
        release(hop, held);
        if (resolved) {
            transmit(dev, next_hop, held->mark, &held->tx);
        } else {
            vxoam_tx_done(&held->tx, dev ? EHOSTUNREACH : ENETUNREACH,
                          time_usec());
        }
        free(held);
    }

    /* Whoever was called back may have run already in this round. */
    poll_immediate_wake();
    return true;
}

void
vxoam_underlay_run(void)
{
    struct hop *hop;

    if (!n_hops) {
        return;
    }

    neighbors_seqno = seq_read(tnl_conf_seq);
    LIST_FOR_EACH_SAFE (hop, node, &hops) {
        if (hop_run(hop, time_msec())) {
            ovs_list_remove(&hop->node);
            n_hops--;
            free(hop);
        }
    }
}

void
vxoam_underlay_wait(void)
{
    const struct hop *hop;

    LIST_FOR_EACH (hop, node, &hops) {
        poll_timer_wait_until(hop->next_try);
    }
    if (n_hops) {
        seq_wait(tnl_conf_seq, neighbors_seqno);
    }
}

void
vxoam_underlay_pass_to_host(const struct vxoam_arrival *arrival)
{
    struct dpif_backer *backer = vxoam_backer();
    uint64_t stub[DIV_ROUND_UP(NL_A_U32_SIZE, 8)];
    struct ofpbuf actions = OFPBUF_STUB_INITIALIZER(stub);
    struct dp_packet *packet;
    struct flow flow;

    if (!backer) {
        return;
    }

    packet = dp_packet_clone_data(arrival->data, arrival->size);
    pkt_metadata_init(&packet->md, arrival->in_port);
    flow_extract(packet, &flow);
    nl_msg_put_odp_port(&actions, OVS_ACTION_ATTR_OUTPUT, arrival->out_port);
    dpif_execute(backer->dpif, &(struct dpif_execute) {
        .actions = actions.data,
        .actions_len = actions.size,
        .flow = &flow,
        .packet = packet,
    });

    dp_packet_delete(packet);
    ofpbuf_uninit(&actions);
}
