/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/ofproto/addresses.h"

#include <net/if.h>

#include "netdev.h"
#include "ofproto/ofproto-provider.h"
#include "ovs-router.h"
#include "vxoam/io/queue.h"
#include "vxoam/lib/vtep/switch.h"
#include "vxoam/ofproto/lookup.h"

/* Returns true if the device 'port' has an address in 'prefix', and stores it
 * in 'found' if that is nonnull.  A link-local address has to be asked for by
 * itself. */
bool
vxoam_ofport_has_address(const struct ofport *port,
                         const struct vxoam_prefix *prefix,
                         struct in6_addr *found)
{
    struct in6_addr *addrs, *masks;
    bool has = false;
    int n;

    if (netdev_get_addr_list(port->netdev, &addrs, &masks, &n)) {
        return false;
    }
    for (int i = 0; i < n && !has; i++) {
        has = (vxoam_prefix_contains(prefix, &addrs[i])
               && (prefix->plen == 128 || !in6_is_lla(&addrs[i])));
        if (has && found) {
            *found = addrs[i];
        }
    }
    free(addrs);
    free(masks);
    return has;
}

/* Returns true if the route cache has 'addr' as a local address. */
static bool
host_has_address(const struct in6_addr *addr)
{
    struct in6_addr src = *addr;
    char dev[IFNAMSIZ];
    struct in6_addr gw;

    /* The lookup fails for a source that is not local. */
    return (vxoam_addr_is_unicast(addr)
            && ovs_router_lookup(0, addr, dev, &src, &gw));
}

static const struct in6_addr *
configured_address(const struct ofport *port, bool ipv6)
{
    const struct vxoam_settings *settings;

    settings = vxoam_switch_port_settings(vxoam_switch_get(),
                                          netdev_get_name(port->netdev));
    return ipv6 ? &settings->icmp_src6 : &settings->icmp_src4;
}

/* Any device in the bridge where 'arrival' came in counts as being on its
 * link, since that is where a VTEP's underlay address is. */
bool
vxoam_arrival_has_address(const struct vxoam_arrival *arrival,
                          const struct in6_addr *addr, bool on_arrival_port)
{
    const struct ofport *in_port = vxoam_ofport_from_odp(arrival->in_port);
    struct vxoam_prefix prefix = { .addr = *addr, .plen = 128 };
    bool ipv6 = vxoam_addr_is_ipv6(addr);
    const struct ofport *port;

    if (!on_arrival_port && host_has_address(addr)) {
        return true;
    } else if (!in_port || !ipv6_addr_is_set(addr)) {
        return false;
    }

    HMAP_FOR_EACH (port, hmap_node, &in_port->ofproto->ports) {
        if (vxoam_ofport_has_address(port, &prefix, NULL)
            || ((port == in_port || !on_arrival_port)
                && ipv6_addr_equals(configured_address(port, ipv6), addr))) {
            return true;
        }
    }
    return false;
}

bool
vxoam_arrival_own_address(const struct vxoam_arrival *arrival, bool ipv6,
                          struct in6_addr *addr)
{
    const struct ofport *in_port = vxoam_ofport_from_odp(arrival->in_port);
    struct eth_addr mac = vxoam_frame_dst(&arrival->frame);
    struct vxoam_prefix any = {
        .addr = ipv6 ? in6addr_any : in6_addr_mapped_ipv4(0),
        .plen = ipv6 ? 0 : 96,
    };
    const struct ofport *port;
    bool found = false;

    if (!in_port) {
        return false;
    }

    *addr = *configured_address(in_port, ipv6);
    if (ipv6_addr_is_set(addr)
        || vxoam_ofport_has_address(in_port, &any, addr)) {
        return true;
    }

    /* Best is the device that the frame was addressed to. */
    HMAP_FOR_EACH (port, hmap_node, &in_port->ofproto->ports) {
        if (vxoam_ofport_has_address(port, &any, addr)) {
            found = true;
            if (eth_addr_equals(port->pp.hw_addr, mac)) {
                break;
            }
        }
    }
    return found;
}
