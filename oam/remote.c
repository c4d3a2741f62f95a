/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/oam/remote.h"

#include "openvswitch/match.h"
#include "openvswitch/ofp-port.h"
#include "packets.h"
#include "random.h"
#include "vxoam/lib/config/args.h"
#include "vxoam/lib/config/tenant-flow.h"
#include "vxoam/lib/vtep/peer.h"
#include "vxoam/oam/steering.h"

/* Returns the outer source port that the datapath gives to a packet for
 * 'remote' whose hash is 'hash'. */
static uint16_t
port_from_hash(const struct vxoam_remote *remote, uint32_t hash)
{
    if (remote->features & VXOAM_F_STEER) {
        hash = vxoam_steering_hash(&remote->ip.dst, hash);
    }
    return vxoam_provider->source_port(remote->encap.type, hash);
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
    return tunnel->mark;
}

/* Describes 'addr' as reached through 'tunnel'.  If that is null, any other
 * tunnel lends its kind of header. */
static void
describe(const struct in6_addr *addr, const struct vxoam_port *tunnel,
         const uint32_t *vni, struct vxoam_remote *remote)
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
    remote->encap.sport = port_from_hash(remote, random_uint32());

    remote->route_error = vxoam_provider->route(
        addr, tunnel ? &tunnel->local : &in6addr_any, mark, &remote->route);
    remote->ip.src = remote->route.src;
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
 * take its remote from flows.  If that has gone, another tunnel will do. */
void
vxoam_remote_find_via(const struct in6_addr *addr, const char *name,
                      struct vxoam_remote *remote)
{
    const struct vxoam_port *port = vxoam_switch_find_port(vxoam_switch_get(),
                                                           name);

    if (port && port->type != VXOAM_ENCAP_NONE) {
        describe(addr, port, NULL, remote);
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

    error = vxoam_switch_parse_remote(sw, s, &addr);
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

/* Returns the outer source port that 'flow' gets on its way to 'remote'. */
struct vxoam_flow_port
vxoam_remote_port_of(const struct vxoam_remote *remote,
                     const struct flow *flow)
{
    const char *doubt = NULL;
    uint32_t hash = vxoam_provider->hash_flow(flow, &remote->route, &doubt);

    return (struct vxoam_flow_port) { port_from_hash(remote, hash), doubt };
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
