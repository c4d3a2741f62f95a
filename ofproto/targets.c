/* SPDX-License-Identifier: Apache-2.0 */

/* Each question is put to the flow tables as a dry run of a frame that comes
 * out of the tunnel.  A frame for an unknown address may be flooded, so
 * reaching a port proves nothing by itself.  Either NORMAL must have learned
 * the target on that port, or a frame for a made-up address, the decoy, must
 * go elsewhere. */

#include <config.h>

#include "vxoam/ofproto/targets.h"

#include <sys/types.h>
#include <netinet/in.h>
#include <netinet/icmp6.h>

#include "netdev.h"
#include "ofproto/ofproto-dpif.h"
#include "vxoam/ofproto/addresses.h"
#include "vxoam/ofproto/dry-run.h"
#include "vxoam/ofproto/flow-index.h"

/* Bounds the dry runs for one target. */
#define MAX_MAC_FLOWS 8

static const struct eth_addr sender_mac = ETH_ADDR_C(02,76,78,00,00,01);
static const struct eth_addr decoy_mac = ETH_ADDR_C(02,76,78,00,00,02);

/* One VNI on one tunnel. */
struct network {
    struct ofproto_dpif *bridge;
    uint32_t vni;
    struct flow flow;           /* Of any frame that comes out of it. */
};

/* Returns an address that nothing has: 240.0.0.1 or 100::1. */
static struct in6_addr
decoy_ip(bool ipv6)
{
    static const struct in6_addr discard = { { {
        1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1,
    } } };

    return ipv6 ? discard : in6_addr_mapped_ipv4(htonl(0xf0000001));
}

static struct flow
arp_flow(const struct network *net, struct eth_addr dst)
{
    struct flow flow = net->flow;

    flow.dl_dst = dst;
    flow.dl_type = htons(ETH_TYPE_ARP);
    flow.nw_proto = eth_addr_is_broadcast(dst) ? ARP_OP_REQUEST : ARP_OP_REPLY;
    flow.arp_sha = flow.dl_src;
    return flow;
}

static struct flow
ip_flow(const struct network *net, struct eth_addr mac, struct in6_addr dst)
{
    struct flow flow = net->flow;

    flow.dl_dst = mac;
    flow.nw_ttl = 64;
    if (vxoam_addr_is_ipv6(&dst)) {
        flow.dl_type = htons(ETH_TYPE_IPV6);
        flow.ipv6_src = decoy_ip(true);
        flow.ipv6_dst = dst;
        flow.nw_proto = IPPROTO_ICMPV6;
        flow.tp_src = htons(ICMP6_ECHO_REQUEST);
    } else {
        struct in6_addr src = decoy_ip(false);

        flow.dl_type = htons(ETH_TYPE_IP);
        flow.nw_src = in6_addr_get_mapped_ipv4(&src);
        flow.nw_dst = in6_addr_get_mapped_ipv4(&dst);
        flow.nw_proto = IPPROTO_ICMP;
        flow.tp_src = htons(ICMP4_ECHO_REQUEST);
    }
    return flow;
}

static const struct vxoam_vni_flows *
vni_flows(const struct network *net)
{
    return vxoam_flow_index_find_vni(vxoam_flow_index_get(net->bridge),
                                     net->vni);
}

static void
broadcast(const struct network *net, struct vxoam_dry_run *run)
{
    struct flow flow = arp_flow(net, eth_addr_broadcast);

    vxoam_dry_run(net->bridge, &flow, 0, run);
}

/* Returns true if flows have a use for the VNI of a "key=flow" tunnel. */
static bool
flows_carry_vni(const struct network *net)
{
    struct vxoam_dry_run run;

    broadcast(net, &run);
    return run.n_outputs || vni_flows(net);
}

/* Returns true if flows singled out the port of 'out', one of the outputs in
 * 'run', which a decoy reaches at most as part of a flood. */
static bool
is_singled_out(const struct vxoam_dry_output *out,
               const struct vxoam_dry_run *run,
               const struct vxoam_dry_run *decoy)
{
    const struct vxoam_dry_output *also = vxoam_dry_run_find(decoy, out->port);

    return (!also || (!out->normal
                      && (also->normal || decoy->n_outputs > run->n_outputs)));
}

/* Returns true if 'flow', from 'table_id' on, is delivered to a local port on
 * account of its destination MAC. */
static bool
delivers_mac(const struct network *net, struct flow flow, uint8_t table_id)
{
    struct vxoam_dry_run run, decoy;

    vxoam_dry_run(net->bridge, &flow, table_id, &run);
    if (!run.n_outputs) {
        return false;
    }
    flow.dl_dst = decoy_mac;
    vxoam_dry_run(net->bridge, &flow, table_id, &decoy);

    for (size_t i = 0; i < run.n_outputs; i++) {
        const struct vxoam_dry_output *out = &run.outputs[i];

        if (out->learned || is_singled_out(out, &run, &decoy)
            || (eth_addr_equals(out->port->pp.hw_addr, out->eth_dst)
                && vxoam_ofport_is_internal(out->port))) {
            return true;
        }
    }
    return false;
}

static bool
has_mac(const struct network *net, struct eth_addr mac)
{
    const struct vxoam_vni_flows *flows;
    size_t n_tried = 0;

    if (eth_addr_is_multicast(mac)) {
        return false;
    } else if (delivers_mac(net, arp_flow(net, mac), 0)
               || delivers_mac(net, ip_flow(net, mac, decoy_ip(false)), 0)) {
        return true;
    }

    /* In OVN it is the sender that looks the MAC up, and it names the port in
     * a Geneve option.  So start from the flow that does that here. */
    flows = vni_flows(net);
    for (size_t i = 0; flows && i < flows->n_macs; i++) {
        const struct vxoam_mac_flow *candidate = &flows->macs[i];
        struct match match;

        if (eth_addr_equals(candidate->mac, mac)
            && n_tried++ < MAX_MAC_FLOWS) {
            minimatch_expand(&candidate->match, &match);
            if (!match.wc.masks.in_port.ofp_port) {
                match.flow.in_port = net->flow.in_port;
            }
            if (!match.wc.masks.nw_ttl && is_ip_any(&match.flow)) {
                match.flow.nw_ttl = 64;
            }
            if (delivers_mac(net, match.flow, candidate->table_id)) {
                return true;
            }
        }
    }
    return false;
}

/* Returns true if packets sent to 'mac' for both ends of 'prefix' are
 * delivered to one local port on account of their destination address. */
static bool
routes_prefix(const struct network *net, struct eth_addr mac,
              const struct vxoam_prefix *prefix)
{
    struct in6_addr mask = ipv6_create_mask(prefix->plen);
    struct in6_addr hosts = ipv6_addr_bitxor(&mask, &in6addr_exact);
    struct in6_addr addrs[] = {
        prefix->addr,
        ipv6_addr_bitxor(&prefix->addr, &hosts),
        decoy_ip(vxoam_addr_is_ipv6(&prefix->addr)),
    };
    struct vxoam_dry_run runs[ARRAY_SIZE(addrs)];

    for (size_t i = 0; i < ARRAY_SIZE(addrs); i++) {
        struct flow flow = ip_flow(net, mac, addrs[i]);

        vxoam_dry_run(net->bridge, &flow, 0, &runs[i]);
        if (!runs[0].n_outputs) {
            return false;
        }
    }

    for (size_t i = 0; i < runs[0].n_outputs; i++) {
        const struct vxoam_dry_output *first = &runs[0].outputs[i];
        const struct vxoam_dry_output *last;

        last = vxoam_dry_run_find(&runs[1], first->port);
        if (last && is_singled_out(first, &runs[0], &runs[2])
            && is_singled_out(last, &runs[1], &runs[2])) {
            return true;
        }
    }
    return false;
}

static bool
has_prefix(const struct network *net, struct vxoam_prefix prefix)
{
    struct in6_addr mask = ipv6_create_mask(prefix.plen);
    const struct vxoam_vni_flows *flows;
    struct vxoam_dry_run run;

    prefix.addr = ipv6_addr_bitand(&prefix.addr, &mask);
    if (routes_prefix(net, decoy_mac, &prefix)) {
        return true;
    }

    /* The switch itself may be a host in the virtual network. */
    broadcast(net, &run);
    for (size_t i = 0; i < run.n_outputs; i++) {
        if (vxoam_ofport_is_internal(run.outputs[i].port)
            && vxoam_ofport_has_address(run.outputs[i].port, &prefix, NULL)) {
            return true;
        }
    }

    /* Flows may route only what is sent to a router's MAC. */
    flows = vni_flows(net);
    for (size_t i = 0; flows && i < MIN(flows->n_macs, MAX_MAC_FLOWS); i++) {
        if (routes_prefix(net, flows->macs[i].mac, &prefix)) {
            return true;
        }
    }
    return false;
}

bool
vxoam_has_target(const struct vxoam_port *tunnel, const struct vxoam_ip *outer,
                 const struct vxoam_target *target)
{
    const struct in6_addr *remote = (ipv6_addr_is_set(&tunnel->remote)
                                     ? &tunnel->remote : &outer->src);
    struct network net = {
        .bridge = ofproto_dpif_lookup_by_name(tunnel->bridge),
        .vni = target->vni,
        .flow.in_port.ofp_port = tunnel->ofp_port,
        .flow.dl_src = sender_mac,
        .flow.tunnel.tun_id = htonll(target->vni),
        .flow.tunnel.flags = FLOW_TNL_F_KEY,
        .flow.tunnel.ip_ttl = 64,
    };

    if (!net.bridge) {
        return false;
    }
    if (outer->ipv6) {
        net.flow.tunnel.ipv6_src = *remote;
        net.flow.tunnel.ipv6_dst = outer->dst;
    } else {
        net.flow.tunnel.ip_src = in6_addr_get_mapped_ipv4(remote);
        net.flow.tunnel.ip_dst = in6_addr_get_mapped_ipv4(&outer->dst);
    }

    return (target->has_mac ? has_mac(&net, target->mac)
            : target->has_prefix ? has_prefix(&net, target->prefix)
            : !tunnel->flow_in_key || flows_carry_vni(&net));
}
