/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/oam/remote.h"

#include "openvswitch/match.h"
#include "openvswitch/ofp-port.h"
#include "packets.h"
#include "random.h"
#include "vxoam/lib/config/args.h"
#include "vxoam/lib/config/tenant-flow.h"
#include "vxoam/lib/vtep/channel.h"
#include "vxoam/lib/vtep/peer.h"
#include "vxoam/oam/names.h"
#include "vxoam/oam/steering.h"

/* For a sender that has no tunnel here, only this many are tried. */
#define MAX_TUNNELS 4

/* Returns the hash with which a packet that has 'hash' is sent to 'remote'. */
static uint32_t
steered_hash(const struct vxoam_remote *remote, uint32_t hash)
{
    const struct vxoam_channel *channel;

    channel = vxoam_channel_find(&remote->ip.dst, &remote->route.from,
                                 remote->encap.dport);
    return (remote->features & VXOAM_F_STEER
            ? vxoam_steering_hash(channel, hash) : hash);
}

/* Gives 'remote' the headers of 'tunnel', and returns its packet mark. */
static uint32_t
copy_headers(const struct vxoam_port *tunnel, struct vxoam_remote *remote)
{
    struct vxoam_encap *encap = &remote->encap;
    struct vxoam_ip *ip = &remote->ip;

    encap->type = tunnel->type;
    encap->dport = tunnel->udp_port;
    encap->payload_type = (!tunnel->l3 ? ETH_TYPE_TEB
                           : ip->ipv6 ? ETH_TYPE_IPV6 : ETH_TYPE_IP);
    ip->proto = tunnel->type == VXOAM_ENCAP_GRE ? IPPROTO_GRE : IPPROTO_UDP;
    if (ip->ipv6 ? tunnel->csum6 : tunnel->csum4) {
        encap->flags |= FLOW_TNL_F_CSUM;
    }
    ip->ttl = tunnel->ttl;
    ip->tos = tunnel->tos;
    ip->dont_fragment = tunnel->dont_fragment;
    remote->inherit_tos = tunnel->inherit_tos;
    remote->inherit_ttl = tunnel->inherit_ttl;
    return tunnel->mark;
}

/* Describes 'addr' as reached from 'local' through 'tunnel'.  If that is null,
 * any other tunnel lends its kind of header. */
static void
describe_from(const struct in6_addr *addr, const struct in6_addr *local,
              const struct vxoam_port *tunnel, const uint32_t *vni,
              struct vxoam_remote *remote)
{
    const struct vxoam_switch *sw = vxoam_switch_get();
    const struct vxoam_settings *settings;
    uint32_t mark = 0;

    settings = tunnel ? tunnel->settings : sw->settings;
    *remote = (struct vxoam_remote) {
        .ip.ipv6 = vxoam_addr_is_ipv6(addr),
        .ip.dst = *addr,
        .ip.proto = IPPROTO_UDP,
        .ip.ttl = VXOAM_DEFAULT_TTL,
        .ip.dont_fragment = true,
        .features = settings->features,
        .echo_ipv6_header = settings->echo_ipv6_header,
    };
    if (tunnel || sw->n_kinds) {
        mark = copy_headers(tunnel ? tunnel : sw->kinds[0], remote);
    }
    if (vni || (tunnel && !tunnel->flow_out_key)) {
        remote->encap.key = vni ? *vni : tunnel->out_key;
        remote->encap.flags |= FLOW_TNL_F_KEY;
    }

    remote->route_error = vxoam_provider->route(addr, local, mark,
                                                &remote->route);
    remote->ip.src = remote->route.src;
    remote->encap.sport = vxoam_provider->source_port(
        remote->encap.type, steered_hash(remote, random_uint32()));
}

static void
describe(const struct in6_addr *addr, const struct vxoam_port *tunnel,
         const uint32_t *vni, struct vxoam_remote *remote)
{
    describe_from(addr, tunnel ? &tunnel->local : &in6addr_any, tunnel, vni,
                  remote);
}

/* Returns how well 'tunnel' suits a probe on 'vni', if that is nonnull.  The
 * key matters most, then a fixed remote, then room for the "oam" flag. */
static int
rank_tunnel(const struct vxoam_port *tunnel, const uint32_t *vni)
{
    int key = (!vni ? !tunnel->flow_out_key
               : tunnel->flow_out_key ? 1
               : tunnel->out_key == *vni ? 2 : 0);

    return (key * 4 + ipv6_addr_is_set(&tunnel->remote) * 2
            + (tunnel->type != VXOAM_ENCAP_GRE));
}

/* Describes the VTEP at 'addr', through the tunnel that best fits 'vni', which
 * may be null. */
void
vxoam_remote_find(const struct in6_addr *addr, const uint32_t *vni,
                  struct vxoam_remote *remote)
{
    const struct vxoam_switch *sw = vxoam_switch_get();
    const struct vxoam_port *best = NULL;

    VXOAM_TUNNEL_FOR_EACH (tunnel, sw, addr) {
        int lead = (best ? rank_tunnel(tunnel, vni) - rank_tunnel(best, vni)
                    : 1);

        if (lead > 0 || (!lead && strcmp(tunnel->name, best->name) < 0)) {
            best = tunnel;
        }
    }
    describe(addr, best, vni, remote);
}

/* Describes the VTEP at 'addr', through the tunnel called 'name', which may
 * take its remote from flows.  If it takes its source from them too, that is
 * 'local'.  If it has gone, another tunnel will do. */
void
vxoam_remote_find_via(const struct in6_addr *addr,
                      const struct in6_addr *local, const char *name,
                      struct vxoam_remote *remote)
{
    const struct vxoam_port *port = vxoam_switch_find_port(vxoam_switch_get(),
                                                           name);

    if (port && port->type != VXOAM_ENCAP_NONE) {
        describe_from(addr, port->flow_local ? local : &port->local, port,
                      NULL, remote);
    } else {
        vxoam_remote_find(addr, NULL, remote);
    }
}

/* Describes the VTEP that 's' names, as an address or as a tunnel interface.
 * Returns NULL or an error for the caller to free. */
char *
vxoam_remote_parse(const char *s, const uint32_t *vni,
                   struct vxoam_remote *remote)
{
    const struct vxoam_switch *sw = vxoam_switch_get();
    const struct vxoam_port *port = vxoam_switch_find_port(sw, s);
    struct in6_addr addr;
    char *error;

    if (vxoam_why_unusable()) {
        return xstrdup(vxoam_why_unusable());
    }

    error = vxoam_names_parse_remote(s, &addr);
    if (error) {
        return error;
    } else if (!vxoam_addr_is_unicast(&addr)) {
        return vxoam_args_blame(s, "not the unicast address of another host");
    } else if (port && port->type != VXOAM_ENCAP_NONE) {
        describe(&addr, port, vni, remote);
    } else {
        vxoam_remote_find(&addr, vni, remote);
    }
    return NULL;
}

/* Returns what 'flow' gets on its way to 'remote'. */
struct vxoam_flow_port
vxoam_remote_port_of(const struct vxoam_remote *remote,
                     const struct flow *flow)
{
    const char *doubt = NULL;
    uint32_t hash = vxoam_provider->hash_flow(flow, &remote->route, &doubt);

    hash = steered_hash(remote, hash);
    return (struct vxoam_flow_port) {
        .sport = vxoam_provider->source_port(remote->encap.type, hash),
        .hash = hash,
        .tos = ((remote->inherit_tos ? flow->nw_tos : remote->ip.tos)
                & IP_DSCP_MASK) | (flow->nw_tos & IP_ECN_MASK),
        .ttl = (remote->inherit_ttl && flow->nw_ttl ? flow->nw_ttl
                : remote->ip.ttl),
        .doubt = doubt,
    };
}

/* Like vxoam_remote_port_of(), for the flow 's' in ovs-ofctl's syntax, which
 * it also stores in 'flowp' if that is nonnull.  Returns NULL or an error for
 * the caller to free. */
char *
vxoam_remote_flow_port(const struct vxoam_remote *remote, const char *s,
                       struct flow *flowp, struct vxoam_flow_port *port)
{
    struct ofputil_port_map map = OFPUTIL_PORT_MAP_INITIALIZER(&map);
    struct match match;
    const char *doubt;
    char *error;

    if (vxoam_provider->get_tenant_ports) {
        vxoam_provider->get_tenant_ports(&map);
    }
    error = vxoam_tenant_flow_parse(s, &map, &match, &doubt);
    ofputil_port_map_destroy(&map);
    if (error) {
        return error;
    }

    *port = vxoam_remote_port_of(remote, &match.flow);
    if (doubt) {
        port->doubt = doubt;
    }
    if (flowp) {
        *flowp = match.flow;
    }
    return NULL;
}

static bool
is_tunnel_peer(const struct vxoam_switch *sw, const struct in6_addr *addr)
{
    const struct vxoam_port *tunnel = vxoam_switch_find_remote(sw, addr, NULL);

    return (tunnel
            && (ipv6_addr_is_set(&tunnel->remote) || vxoam_peer_find(addr)
                || (vxoam_provider->names_remote
                    && vxoam_provider->names_remote(addr))));
}

/* Returns true if "vxoam-allow" lets requests from 'addr' be answered. */
bool
vxoam_remote_is_allowed(const struct in6_addr *addr)
{
    const struct vxoam_switch *sw = vxoam_switch_get();
    const struct vxoam_settings *settings;

    settings = vxoam_switch_remote_settings(sw, addr);
    return (vxoam_addr_is_unicast(addr)
            && (settings->allow_peers ? is_tunnel_peer(sw, addr)
                : vxoam_prefixes_contain(&settings->allow, addr)));
}

static bool
any_tunnel_has(const struct vxoam_switch *sw, const struct vxoam_ip *outer,
               const struct vxoam_target *target)
{
    const struct vxoam_port *tunnel;
    size_t n_tried[2] = { 0, 0 };   /* With fixed keys, and with "flow". */

    HMAP_FOR_EACH (tunnel, remote_node, &sw->by_remote) {
        if ((tunnel->flow_in_key || tunnel->in_key == target->vni)
            && n_tried[tunnel->flow_in_key]++ < MAX_TUNNELS
            && vxoam_provider->has_target(tunnel, outer, target)) {
            return true;
        }
    }
    return false;
}

/* Returns true if the switch has 'target' for the sender of 'request':
 * on the tunnel that would take its traffic, if it is a VTEP that has one
 * here, and otherwise on any. */
bool
vxoam_remote_has_target(const struct vxoam_echo_packet *request,
                        const struct vxoam_target *target)
{
    const struct vxoam_switch *sw = vxoam_switch_get();
    const struct vxoam_ip *outer = &request->outer;

    for (size_t i = 0; i < sw->n_kinds; i++) {
        struct vxoam_encap encap = {
            .dport = sw->kinds[i]->udp_port,
            .key = target->vni,
        };

        if (request->encap.type == VXOAM_ENCAP_NONE
            || request->encap.dport == encap.dport) {
            const struct vxoam_port *tunnel;

            tunnel = vxoam_switch_find_receiver(sw, outer, &encap);
            if (tunnel && vxoam_provider->has_target(tunnel, outer, target)) {
                return true;
            }
        }
    }

    return (!vxoam_switch_find_remote(sw, &outer->src, NULL)
            && any_tunnel_has(sw, outer, target));
}

/* Sends 'packet', the answer to 'arrival'.  Routes it like tunnel traffic if
 * it can, and otherwise returns it to the neighbor that 'arrival' came
 * from. */
void
vxoam_remote_reply(const struct vxoam_arrival *arrival,
                   struct dp_packet *packet)
{
    const struct vxoam_ip *outer = &arrival->frame.ip;
    struct vxoam_remote remote;
    struct vxoam_route route;

    /* Without a tunnel, OVS does not learn its neighbors. */
    vxoam_remote_find(&outer->src, NULL, &remote);
    if (remote.encap.type != VXOAM_ENCAP_NONE
        && !vxoam_reroute(&remote.route, &outer->src, &outer->dst, &route)) {
        vxoam_send(&route, packet);
    } else {
        vxoam_provider->send_back(arrival,
                                  &(struct vxoam_tx) { .packet = packet });
    }
}
