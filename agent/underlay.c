/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/agent/underlay.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/socket.h>
#include <linux/if_packet.h>
#include <linux/rtnetlink.h>
#include <unistd.h>

#include "dp-packet.h"
#include "netlink-socket.h"
#include "netlink.h"
#include "openvswitch/ofpbuf.h"
#include "packets.h"
#include "timeval.h"
#include "vxoam/agent/host.h"
#include "vxoam/agent/programs.h"
#include "vxoam/io/datagram.h"
#include "vxoam/io/route.h"
#include "vxoam/lib/base/counter.h"
#include "vxoam/lib/base/limiter.h"
#include "vxoam/lib/packet/icmp.h"

VXOAM_COUNTER_DEFINE(agent_flush_failed,
                     "times that Linux would not forget its path MTUs");

#ifdef __CHECKER__
#define IPPROTO_RAW 255
#define IP_MTU_DISCOVER 10
#define IP_PMTUDISC_PROBE 3
#define IPV6_MTU_DISCOVER 23
#define IPV6_PMTUDISC_PROBE 3
#define SO_SNDBUFFORCE 32
#define SO_MARK 36
#define SO_COOKIE 57
#endif

#define N_KEPT_ROUTES 1024

#define FLUSH_FILE "/proc/sys/net/ipv4/route/flush"

/* Packets that wait for a neighbor count against this. */
#define SEND_BUFFER (4 * 1024 * 1024)

/* "Port unreachable" errors a second, for echo requests that are refused. */
#define ERROR_RATE 100

/* Raw sockets, for IPv4 and IPv6.  The second is -1 on a host without it. */
static int fds[2];
static uint32_t marks[2];

static int frame_fd;
static int flush_fd;            /* For FLUSH_FILE, or -1. */

/* Returns a raw socket, and stores the number by which the programs know its
 * packets in '*cookie'. */
static int
open_socket(int family, int protocol, __u64 *cookie)
{
    int fd = socket(family, SOCK_RAW, protocol);
    socklen_t size = sizeof *cookie;

    *cookie = UINT64_MAX;
    if (fd >= 0) {
        vxoam_socket_set_option(fd, SOL_SOCKET, SO_SNDBUFFORCE, SEND_BUFFER);
        getsockopt(fd, SOL_SOCKET, SO_COOKIE, cookie, &size);
    }
    return fd;
}

/* Returns 0 or an errno value.  Probes must not be held to a path MTU that the
 * kernel has learned, since they are to find out whether it still holds. */
int
agent_underlay_open(void)
{
    __u64 *cookies = agent_settings.ip_sockets;

    fds[false] = open_socket(AF_INET, IPPROTO_RAW, &cookies[false]);
    frame_fd = open_socket(AF_PACKET, 0, &agent_settings.frame_socket);
    if (fds[false] < 0 || frame_fd < 0) {
        return errno;
    }
    fds[true] = open_socket(AF_INET6, IPPROTO_RAW, &cookies[true]);
    flush_fd = open(FLUSH_FILE, O_WRONLY | O_CLOEXEC);

    vxoam_socket_set_option(fds[false], IPPROTO_IP, IP_MTU_DISCOVER,
                            IP_PMTUDISC_PROBE);
    vxoam_socket_set_option(fds[true], IPPROTO_IPV6, IPV6_MTU_DISCOVER,
                            IPV6_PMTUDISC_PROBE);
    return 0;
}

static struct ofpbuf *
query(const struct in6_addr *dst, const struct in6_addr *src, uint32_t mark,
      unsigned int flags)
{
    struct ofpbuf request;

    vxoam_route_query_start(&request, dst, flags);
    if (ipv6_addr_is_set(src)) {
        vxoam_nl_put_addr(&request, RTA_SRC, src);
    }
    if (mark) {
        nl_msg_put_u32(&request, RTA_MARK, mark);
    }
    return vxoam_route_query_finish(&request, RTN_UNICAST);
}

/* Stores up to 'max' next hops from 'src', if set, to 'dst'. */
size_t
agent_underlay_list_hops(const struct in6_addr *dst,
                         const struct in6_addr *src, uint32_t mark,
                         struct vxoam_hop hops[], size_t max)
{
    struct ofpbuf *route = query(dst, src, mark, RTM_F_FIB_MATCH);
    size_t n = route ? vxoam_route_list_hops(route, dst, hops, max) : 0;

    ofpbuf_delete(route);
    return n;
}

/* Returns the MTU that Linux has for the route from 'src', if set, to 'dst',
 * or 0 if it has none but the interface's.  Stores in '*learned' whether that
 * came from an ICMP error, rather than from the operator. */
uint16_t
agent_underlay_path_mtu(const struct in6_addr *dst, const struct in6_addr *src,
                        uint32_t mark, bool *learned)
{
    struct ofpbuf *route = query(dst, src, mark, 0);
    const struct nlattr *a;
    uint32_t mtu = 0;

    a = route ? nl_attr_find(route, 0, RTA_METRICS) : NULL;
    if (a) {
        struct ofpbuf metrics;

        nl_attr_get_nested(a, &metrics);
        mtu = vxoam_nl_find_u32(&metrics, RTAX_MTU);
    }

    a = mtu ? nl_attr_find(route, 0, RTA_CACHEINFO) : NULL;
    *learned = (a && nl_attr_get_size(a) >= sizeof(struct rta_cacheinfo)
                && ((struct rta_cacheinfo *) nl_attr_get(a))->rta_expires);
    ofpbuf_delete(route);
    return MIN(mtu, UINT16_MAX);
}

/* Has Linux forget the MTU that it has learned for 'dst'.  In IPv4 it can only
 * forget them all. */
void
agent_underlay_forget_path_mtu(const struct in6_addr *dst)
{
    if (vxoam_addr_is_ipv6(dst)) {
        struct ofpbuf request;
        struct rtmsg *rtm;

        vxoam_route_query_start(&request, dst, RTM_F_CLONED);
        nl_msg_nlmsghdr(&request)->nlmsg_type = RTM_DELROUTE;
        rtm = ofpbuf_at_assert(&request, NLMSG_HDRLEN, sizeof *rtm);
        rtm->rtm_src_len = 0;
        nl_transact(NETLINK_ROUTE, &request, NULL);
        ofpbuf_uninit(&request);
    } else if (flush_fd < 0 || pwrite(flush_fd, "1", 1, 0) < 0) {
        VXOAM_COUNT(agent_flush_failed);
    }
}

/* A route into a tunnel is no route for the underlay's probes. */
static int
find_route(const struct in6_addr *dst, const struct in6_addr *src,
           uint32_t mark, struct vxoam_route *route)
{
    bool has_src = ipv6_addr_is_set(src);
    const struct agent_link *link = NULL;
    struct ofpbuf *reply = NULL;
    struct vxoam_hop hop;

    *route = (struct vxoam_route) { .from = *src, .mark = mark };
    if (!has_src || vxoam_addr_is_ipv6(src) == vxoam_addr_is_ipv6(dst)) {
        reply = query(dst, src, mark, 0);
    }
    if (reply && vxoam_route_get_hop(reply, dst, &hop)) {
        link = agent_link_find(hop.ifindex);
    }

    if (link && !link->is_tunnel) {
        const struct nlattr *pref = nl_attr_find(reply, 0, RTA_PREFSRC);

        route->src = *src;
        if (!has_src && pref) {
            vxoam_addr_get(nl_attr_get(pref), nl_attr_get_size(pref),
                           &route->src);
        }
        route->next_hop = hop.addr;
        route->mtu = link->mtu;
        ovs_strlcpy(route->dev, link->name, sizeof route->dev);
    }
    ofpbuf_delete(reply);
    return route->mtu ? 0 : ENETUNREACH;
}

/* Each probe and each reply needs a route, so routes are kept until the host
 * changes. */
int
agent_underlay_route(const struct in6_addr *dst, const struct in6_addr *src,
                     uint32_t mark, struct vxoam_route *route)
{
    static struct kept {
        unsigned int version;
        struct in6_addr dst;
        struct vxoam_route route;
        int error;
    } routes[N_KEPT_ROUTES];
    uint32_t hash = vxoam_addr_hash(dst, vxoam_addr_hash(src, mark));
    struct kept *kept = &routes[hash % N_KEPT_ROUTES];
    unsigned int version = agent_host_version();

    if (!version || kept->version != version || kept->route.mark != mark
        || !ipv6_addr_equals(&kept->dst, dst)
        || !ipv6_addr_equals(&kept->route.from, src)) {
        struct vxoam_route found;

        kept->error = find_route(dst, src, mark, &found);
        kept->version = version;
        kept->dst = *dst;
        kept->route = found;
    }
    *route = kept->route;
    return kept->error;
}

/* With a 'vrf', the source need not be this host's. */
static int
transmit(const void *data, size_t size, uint32_t mark, const int *vrf)
{
    struct sockaddr_in6 to6 = { .sin6_family = AF_INET6 };
    struct sockaddr_in to4 = { .sin_family = AF_INET };
    struct vxoam_source from;
    struct vxoam_ip ip;
    int error;

    if (!vxoam_ip_parse(data, size, &ip)) {
        return ENETUNREACH;
    }
    if (mark != marks[ip.ipv6]) {
        marks[ip.ipv6] = mark;
        vxoam_socket_set_option(fds[ip.ipv6], SOL_SOCKET, SO_MARK, mark);
    }

    from.addr = vrf ? in6addr_any : ip.src;
    from.ifindex = vrf ? *vrf : 0;
    to6.sin6_addr = ip.dst;
    to4.sin_addr.s_addr = in6_addr_get_mapped_ipv4(&ip.dst);
    error = vxoam_datagram_send(fds[ip.ipv6], ip.data, ip.size,
                                ip.ipv6 ? (void *) &to6 : (void *) &to4,
                                ip.ipv6 ? sizeof to6 : sizeof to4, ip.ipv6,
                                &from);
    return (!error || error == EMSGSIZE ? error
            : error == EAGAIN || error == ENOBUFS ? ENOBUFS : ENETUNREACH);
}

/* Sends the 'size' bytes of IP in 'data', from an address of this host, routed
 * by that and by 'mark'.  Returns 0 or an error of "vxoam_sent_cb". */
int
agent_send_ip(const void *data, size_t size, uint32_t mark)
{
    return transmit(data, size, mark, NULL);
}

/* Like agent_send_ip(), for a packet with any source, routed in the VRF whose
 * index is 'vrf', or in none if that is 0. */
int
agent_send_routed(const void *data, size_t size, int vrf)
{
    return transmit(data, size, 0, &vrf);
}

/* Sends the Ethernet 'frame' out of an interface.  Returns 0 or an errno
 * value. */
int
agent_send_frame(int ifindex, const struct dp_packet *frame)
{
    const struct eth_header *eth = dp_packet_data(frame);
    struct sockaddr_ll to = {
        .sll_family = AF_PACKET,
        .sll_protocol = eth->eth_type,
        .sll_ifindex = ifindex,
    };

    return vxoam_datagram_send(frame_fd, eth, dp_packet_size(frame), &to,
                               sizeof to, false, NULL);
}

/* The host has seen any ICMP error already.  An echo request cannot be given
 * back to it without getting round its firewall, so this answers as it
 * would. */
void
agent_underlay_pass_to_host(const struct vxoam_arrival *arrival)
{
    static struct vxoam_limiter limiter;
    const struct vxoam_frame *frame = &arrival->frame;
    bool ipv6 = frame->ip.ipv6;
    struct dp_packet *error;
    struct vxoam_udp udp;

    if (vxoam_udp_parse(&frame->ip, &udp) && udp.dport == VXOAM_ECHO_PORT
        && vxoam_icmp_may_answer(frame, VXOAM_ICMP_UNREACHABLE)
        && vxoam_limiter_admit(&limiter, vxoam_addr_hash(&frame->ip.src, 0),
                               ERROR_RATE, time_msec())) {
        struct vxoam_icmp icmp = vxoam_icmp_make_closed_port(ipv6);

        error = vxoam_icmp_answer(frame, &icmp, NULL, 0);
        dp_packet_pull(error, frame->l2_len);
        agent_send_ip(dp_packet_data(error), dp_packet_size(error), 0);
        dp_packet_delete(error);
    }
}
