/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/ofproto/route-limits.h"

#include <sys/socket.h>
#include <linux/rtnetlink.h>

#include "netlink.h"
#include "openvswitch/ofpbuf.h"
#include "packets.h"
#include "svec.h"
#include "vxoam/io/route.h"
#include "vxoam/lib/packet/ip.h"
#include "vxoam/lib/vtep/peer.h"
#include "vxoam/lib/vtep/switch.h"

/* Each takes two questions to the kernel. */
#define MAX_PEERS 256

#define LOOPBACK_IFINDEX 1

enum limit { SOURCE_ON_LO, SECOND_NEXT_HOP, VIA_IPV6, N_LIMITS };

static bool
is_on_lo(const struct in6_addr *addr)
{
    struct ofpbuf *route = (ipv6_addr_is_set(addr)
                            ? vxoam_route_query(addr, RTM_F_FIB_MATCH,
                                                RTN_LOCAL) : NULL);
    bool on_lo = (route
                  && vxoam_nl_find_u32(route, RTA_OIF) == LOOPBACK_IFINDEX);

    ofpbuf_delete(route);
    return on_lo;
}

/* Returns a bitmap of the limits that the tunnels to 'remote' run into. */
static unsigned int
find_limits(const struct in6_addr *remote)
{
    const struct vxoam_port *tunnel;
    struct in6_addr src = in6addr_any;
    struct ofpbuf *route = vxoam_route_query(remote, RTM_F_FIB_MATCH,
                                             RTN_UNICAST);
    unsigned int limits = 0;

    if (route) {
        const struct nlattr *pref = nl_attr_find(route, 0, RTA_PREFSRC);

        if (pref) {
            vxoam_addr_get(nl_attr_get(pref), nl_attr_get_size(pref), &src);
        }
        limits |= !!nl_attr_find(route, 0, RTA_MULTIPATH) << SECOND_NEXT_HOP;
        limits |= !!nl_attr_find(route, 0, RTA_VIA) << VIA_IPV6;
        ofpbuf_delete(route);
    }

    tunnel = vxoam_switch_find_remote(vxoam_switch_get(), remote, NULL);
    if (tunnel && ipv6_addr_is_set(&tunnel->local)) {
        src = tunnel->local;
    }
    return limits | is_on_lo(&src) << SOURCE_ON_LO;
}

/* Adds one warning for each limit that some peer runs into. */
void
vxoam_route_limits_check(struct svec *warnings)
{
    static const char *const texts[N_LIMITS] = {
        [SOURCE_ON_LO] = "the tunnel's address is on lo, where the userspace "
                         "datapath cannot use it; put it on the uplink's "
                         "bridge",
        [SECOND_NEXT_HOP] = "the route has several next hops, and the "
                            "userspace datapath uses at most one",
        [VIA_IPV6] = "the IPv4 route goes by an IPv6 neighbor, which the "
                     "userspace datapath may be unable to use",
    };
    const struct vxoam_peer *peer;
    unsigned int seen = 0;
    size_t n = 0;

    VXOAM_PEER_FOR_EACH (peer) {
        unsigned int limits = find_limits(&peer->addr) & ~seen;
        char name[INET6_ADDRSTRLEN];

        for (enum limit i = 0; i < N_LIMITS; i++) {
            if (limits & 1u << i) {
                svec_add_nocopy(warnings, xasprintf(
                    "remote %s: %s", ipv6_string_mapped(name, &peer->addr),
                    texts[i]));
            }
        }
        seen |= limits;
        if (++n == MAX_PEERS) {
            break;
        }
    }
}
