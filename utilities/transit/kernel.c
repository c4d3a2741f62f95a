/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/utilities/transit/kernel.h"

#include <errno.h>
#include <ifaddrs.h>
#include <net/if.h>
#include <linux/rtnetlink.h>
#include <stdio.h>
#include <sys/ioctl.h>

#include "netlink-socket.h"
#include "netlink.h"
#include "openvswitch/ofpbuf.h"
#include "packets.h"
#include "socket-util.h"
#include "vxoam/utilities/transit/links.h"
#include "vxoam/utilities/transit/transit.h"

/* RTA_FLOWLABEL, which older headers lack. */
#define ROUTE_ATTR_FLOWLABEL 31

/* Values of "fib_multipath_hash_policy". */
enum {
    POLICY_L3,
    POLICY_L4,
    POLICY_INNER,
    POLICY_CUSTOM,
};

/* Asks how 'packet' is routed. */
static struct ofpbuf *
query_route(const struct transit_packet *packet, unsigned int flags)
{
    const struct vxoam_ip *ip = &packet->ip;
    struct ofpbuf request;
    struct vxoam_udp udp;
    struct rtmsg *rtm;

    vxoam_route_query_start(&request, &ip->dst, flags);
    rtm = ofpbuf_at_assert(&request, NLMSG_HDRLEN, sizeof *rtm);
    rtm->rtm_tos = ip->tos & IP_DSCP_MASK;

    /* A target of the other family has only its address to go by. */
    if (vxoam_addr_is_ipv6(&ip->dst) == ip->ipv6) {
        vxoam_nl_put_addr(&request, RTA_SRC, &ip->src);
        nl_msg_put_u32(&request, RTA_IIF, packet->ifindex);
        if (vxoam_udp_parse(ip, &udp)) {
            nl_msg_put_u8(&request, RTA_IP_PROTO, IPPROTO_UDP);
            nl_msg_put_be16(&request, RTA_SPORT, htons(udp.sport));
            nl_msg_put_be16(&request, RTA_DPORT, htons(udp.dport));
        }
        if (ip->label) {
            nl_msg_put_be32(&request, ROUTE_ATTR_FLOWLABEL, htonl(ip->label));
        }
    }
    return vxoam_route_query_finish(&request, RTN_UNICAST);
}

/* Stores the next hop that the kernel picks for 'packet', which is the one it
 * really takes if there is no other or transit_choice_is_known().  Returns
 * false if it would not be forwarded. */
bool
transit_choose_hop(const struct transit_packet *packet,
                   struct vxoam_hop *hop)
{
    struct ofpbuf *route = query_route(packet, 0);
    bool found = route && vxoam_route_get_hop(route, &packet->ip.dst, hop);

    ofpbuf_delete(route);
    return found;
}

/* Stores up to 'max' next hops of the route that 'packet' matches, and returns
 * how many. */
size_t
transit_list_hops(const struct transit_packet *packet,
                  struct vxoam_hop hops[], size_t max)
{
    struct ofpbuf *route = query_route(packet, RTM_F_FIB_MATCH);
    size_t n = route ? vxoam_route_list_hops(route, &packet->ip.dst, hops, max)
                     : 0;

    ofpbuf_delete(route);
    return n;
}

/* Returns the multipath hash policy, or -1 if it cannot be read. */
static int
hash_policy(bool ipv6)
{
    FILE *file = fopen(ipv6 ? "/proc/sys/net/ipv6/fib_multipath_hash_policy"
                       : "/proc/sys/net/ipv4/fib_multipath_hash_policy", "r");
    int policy = -1;

    if (file) {
        policy = getc(file) - '0';
        fclose(file);
    }
    return policy;
}

/* Linux before 6.14 ignores a flow label in a query, so it does not even
 * object to one that is out of range. */
static bool
queries_take_labels(void)
{
    static int takes = -1;

    if (takes < 0) {
        struct ofpbuf request;

        vxoam_route_query_start(&request, &in6addr_any, 0);
        nl_msg_put_be32(&request, ROUTE_ATTR_FLOWLABEL, OVS_BE32_MAX);
        takes = nl_transact(NETLINK_ROUTE, &request, NULL) == EINVAL;
        ofpbuf_uninit(&request);
    }
    return takes;
}

/* Returns true if the kernel chooses among next hops for a query about
 * 'packet' just as it does for the packet itself. */
bool
transit_choice_is_known(const struct transit_packet *packet)
{
    const struct vxoam_ip *ip = &packet->ip;

    /* A query cannot describe an extension header. */
    if (ip->oam_header) {
        return false;
    }

    switch (hash_policy(ip->ipv6)) {
    case POLICY_L3:
        return !ip->label || queries_take_labels();

    case POLICY_L4:
        /* A hash that comes with the packet takes the place of its ports. */
        return !packet->hashed;

    case POLICY_CUSTOM:
        /* IPv6 mixes a packet's fields once more than a query's. */
        return !ip->ipv6;

    case POLICY_INNER:
    default:
        return false;
    }
}

static bool
is_on_interface(const struct ifaddrs *ifa, const char *name)
{
    /* An IPv4 address may bear a label such as "eth0:1". */
    size_t n = strlen(name);

    return (ifa->ifa_addr && sa_is_ip(ifa->ifa_addr)
            && !strncmp(ifa->ifa_name, name, n)
            && (!ifa->ifa_name[n] || ifa->ifa_name[n] == ':'));
}

/* Says whether an interface's address 'own', with 'mask', suits 'addr'. */
typedef bool address_test(const struct in6_addr *own,
                          const struct in6_addr *mask,
                          const struct in6_addr *addr);

static bool
is_equal(const struct in6_addr *own, const struct in6_addr *mask OVS_UNUSED,
         const struct in6_addr *addr)
{
    return ipv6_addr_equals(own, addr);
}

static bool
is_in_subnet(const struct in6_addr *own, const struct in6_addr *mask,
             const struct in6_addr *addr)
{
    struct in6_addr difference = ipv6_addr_bitxor(own, addr);

    difference = ipv6_addr_bitand(&difference, mask);
    return (vxoam_addr_is_ipv6(own) == vxoam_addr_is_ipv6(addr)
            && !ipv6_addr_is_set(&difference));
}

static bool
can_answer(const struct in6_addr *own, const struct in6_addr *mask OVS_UNUSED,
           const struct in6_addr *addr)
{
    return (vxoam_addr_is_ipv6(own) == vxoam_addr_is_ipv6(addr)
            && !vxoam_addr_is_link_local(own));
}

/* Stores in '*own' an address of interface 'ifindex' that passes 'test'. */
static bool
find_address(int ifindex, address_test *test, const struct in6_addr *addr,
             struct in6_addr *own)
{
    struct ifaddrs *list;
    char name[IFNAMSIZ];
    bool found = false;

    if (!if_indextoname(ifindex, name) || getifaddrs(&list)) {
        return false;
    }
    for (struct ifaddrs *ifa = list; ifa && !found; ifa = ifa->ifa_next) {
        if (is_on_interface(ifa, name) && ifa->ifa_netmask) {
            struct in6_addr mask = sa_get_address(ifa->ifa_netmask);

            *own = sa_get_address(ifa->ifa_addr);
            found = test(own, &mask, addr);
        }
    }
    freeifaddrs(list);
    return found;
}

/* Returns true if 'addr' is on the interface 'ifindex'. */
bool
transit_is_on_interface(const struct in6_addr *addr, int ifindex)
{
    struct in6_addr found;

    return find_address(ifindex, is_equal, addr, &found);
}

/* Returns true if 'addr' is in a subnet of the interface 'ifindex'. */
bool
transit_is_on_subnet(const struct in6_addr *addr, int ifindex)
{
    struct in6_addr found;

    return find_address(ifindex, is_in_subnet, addr, &found);
}

/* Asks how the router itself would send to 'dst', in the VRF of 'packet'.
 * Returns the route as vxoam_route_query_finish() does. */
static struct ofpbuf *
query_own_route(const struct transit_packet *packet,
                const struct in6_addr *dst, int type)
{
    int vrf = transit_vrf(packet->ifindex);
    struct ofpbuf request;

    vxoam_route_query_start(&request, dst, 0);
    if (vrf) {
        nl_msg_put_u32(&request, RTA_OIF, vrf);
    }
    return vxoam_route_query_finish(&request, type);
}

/* Returns true if 'addr' is one of the router's own in the VRF of 'packet',
 * and is not link-local. */
bool
transit_has_address(const struct transit_packet *packet,
                    const struct in6_addr *addr)
{
    struct ofpbuf *route = query_own_route(packet, addr, RTN_LOCAL);
    bool found = route != NULL;

    ofpbuf_delete(route);
    return found && vxoam_addr_is_unicast(addr);
}

/* Stores the address from which to answer 'packet': that of the interface it
 * came in by, or for an unnumbered one, the source of the route back. */
bool
transit_own_address(const struct transit_packet *packet, struct in6_addr *addr)
{
    const struct nlattr *src;
    struct ofpbuf *route;
    bool found;

    if (find_address(packet->ifindex, can_answer, &packet->ip.src, addr)) {
        return true;
    }

    route = query_own_route(packet, &packet->ip.src, RTN_UNICAST);
    src = route ? nl_attr_find(route, 0, RTA_PREFSRC) : NULL;
    found = (src
             && vxoam_addr_get(nl_attr_get(src), nl_attr_get_size(src), addr));
    ofpbuf_delete(route);
    return found;
}

/* Returns the MTU of the interface 'ifindex', or 0. */
int
transit_mtu(int ifindex)
{
    char name[IFNAMSIZ];
    struct ifreq ifr;

    memset(&ifr, 0, sizeof ifr);
    return (if_indextoname(ifindex, name)
            && !af_inet_ifreq_ioctl(name, &ifr, SIOCGIFMTU, "SIOCGIFMTU")
            ? ifr.ifr_mtu : 0);
}
