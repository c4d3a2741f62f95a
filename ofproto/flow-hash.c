/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/ofproto/flow-hash.h"

#include "flow.h"
#include "netdev.h"
#include "ofproto/ofproto-provider.h"
#include "openvswitch/ofp-port.h"
#include "vxoam/ofproto/lookup.h"

/* Returns true if 'port' can be a tenant's, and can bring a hash. */
static bool
is_hashing_access_port(const struct ofport *port, const void *route_)
{
    const struct vxoam_route *route = route_;

    return (vxoam_ofport_may_hash(port)
            && (strcmp(port->ofproto->name, route->dev)
                || sset_contains(&vxoam_switch_get()->tunnel_bridges,
                                 route->dev)));
}

static bool
is_tenant_port_number(const struct ofport *port, const void *ofp_port)
{
    return (port->ofp_port == *(const ofp_port_t *) ofp_port
            && sset_contains(&vxoam_switch_get()->tunnel_bridges,
                             port->ofproto->name));
}

/* Never passes, so that vxoam_ofport_find() shows it every port. */
static bool
map_tenant_port(const struct ofport *port, const void *map)
{
    if (sset_contains(&vxoam_switch_get()->tunnel_bridges,
                      port->ofproto->name)) {
        ofputil_port_map_put(CONST_CAST(void *, map), port->ofp_port,
                             netdev_get_name(port->netdev));
    }
    return false;
}

void
vxoam_get_tenant_ports(struct ofputil_port_map *map)
{
    vxoam_ofport_find(map_tenant_port, map);
}

/* The datapath hashes a packet as it comes in, so NAT makes no difference. */
uint32_t
vxoam_hash_flow(const struct flow *flow, const struct vxoam_route *route,
                const char **doubt)
{
    const struct ofport *in_port = NULL;

    /* A port number is ambiguous among several bridges. */
    if (flow->in_port.ofp_port
        && sset_count(&vxoam_switch_get()->tunnel_bridges) == 1) {
        in_port = vxoam_ofport_find(is_tenant_port_number,
                                    &flow->in_port.ofp_port);
    }

    if (in_port ? vxoam_ofport_may_hash(in_port)
        : vxoam_ofport_find(is_hashing_access_port, route) != NULL) {
        *doubt = ("the flow may come with a NIC's RSS hash, from which the "
                  "real port is taken");
    }
    return flow_hash_5tuple(flow, 0);
}
