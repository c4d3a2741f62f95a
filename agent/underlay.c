/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/agent/underlay.h"

#include <errno.h>
#include <sys/socket.h>
#include <linux/rtnetlink.h>

#include "dp-packet.h"
#include "netlink.h"
#include "odp-util.h"
#include "openvswitch/ofpbuf.h"
#include "packets.h"
#include "timeval.h"
#include "vxoam/agent/host.h"
#include "vxoam/io/datagram.h"
#include "vxoam/io/route.h"
#include "vxoam/lib/base/counter.h"
#include "vxoam/lib/base/limiter.h"
#include "vxoam/lib/packet/icmp.h"

VXOAM_COUNTER_DEFINE(agent_drop_not_oam,
                     "flagged tunnel packets that the agent has no use for");

#ifdef __CHECKER__
#define IPPROTO_RAW 255
#define IP_MTU_DISCOVER 10
#define IP_PMTUDISC_PROBE 3
#define IPV6_MTU_DISCOVER 23
#define IPV6_PMTUDISC_PROBE 3
#define SO_SNDBUFFORCE 32
#endif

/* Packets that wait for a neighbor count against this. */
#define SEND_BUFFER (4 * 1024 * 1024)

/* "Port unreachable" errors a second, for echo requests that are refused. */
#define ERROR_RATE 100

/* Raw sockets, for IPv4 and IPv6.  The second is -1 on a host without it. */
static int fds[2];

static int
open_socket(int family, int level, int option, int value)
{
    int fd = socket(family, SOCK_RAW, IPPROTO_RAW);

    if (fd >= 0) {
        vxoam_socket_set_option(fd, level, option, value);
        vxoam_socket_set_option(fd, SOL_SOCKET, SO_SNDBUFFORCE, SEND_BUFFER);
    }
    return fd;
}

/* Returns 0 or an errno value.  Probes must not be held to a path MTU that the
 * kernel has learned, since they are to find out whether it still holds. */
int
agent_underlay_open(void)
{
    fds[true] = open_socket(AF_INET6, IPPROTO_IPV6, IPV6_MTU_DISCOVER,
                            IPV6_PMTUDISC_PROBE);
    fds[false] = open_socket(AF_INET, IPPROTO_IP, IP_MTU_DISCOVER,
                             IP_PMTUDISC_PROBE);
    return fds[false] < 0 ? errno : 0;
}

static struct ofpbuf *
query(const struct in6_addr *dst, const struct in6_addr *src,
      unsigned int flags)
{
    struct ofpbuf request;

    vxoam_route_query_start(&request, dst, flags);
    if (ipv6_addr_is_set(src)) {
        vxoam_nl_put_addr(&request, RTA_SRC, src);
    }
    return vxoam_route_query_finish(&request, RTN_UNICAST);
}

/* Stores up to 'max' next hops from 'src', if set, to 'dst'. */
size_t
agent_underlay_list_hops(const struct in6_addr *dst,
                         const struct in6_addr *src,
                         struct vxoam_hop hops[], size_t max)
{
    struct ofpbuf *route = query(dst, src, RTM_F_FIB_MATCH);
    size_t n = route ? vxoam_route_list_hops(route, dst, hops, max) : 0;

    ofpbuf_delete(route);
    return n;
}

/* A route into a tunnel is no route for the underlay's probes. */
int
agent_underlay_route(const struct in6_addr *dst, const struct in6_addr *src,
                     uint32_t mark, struct vxoam_route *route)
{
    bool has_src = ipv6_addr_is_set(src);
    const struct agent_link *link = NULL;
    struct ofpbuf *reply = NULL;
    struct vxoam_hop hop;

    *route = (struct vxoam_route) { .from = *src, .mark = mark };
    if (!has_src || vxoam_addr_is_ipv6(src) == vxoam_addr_is_ipv6(dst)) {
        reply = query(dst, src, 0);
    }
    if (reply && vxoam_route_get_hop(reply, dst, &hop)) {
        link = agent_link_find(hop.ifindex);
    }

    if (link && !link->vxlan) {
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

/* Sends the IP 'packet', routed by its own addresses.  Returns 0 or one of the
 * errors of "vxoam_sent_cb". */
static int
transmit(const struct dp_packet *packet)
{
    struct sockaddr_in6 to6 = { .sin6_family = AF_INET6 };
    struct sockaddr_in to4 = { .sin_family = AF_INET };
    struct vxoam_ip ip;
    int error;

    if (!vxoam_ip_parse(dp_packet_data(packet), dp_packet_size(packet), &ip)) {
        return ENETUNREACH;
    }

    to6.sin6_addr = ip.dst;
    to4.sin_addr.s_addr = in6_addr_get_mapped_ipv4(&ip.dst);
    error = vxoam_datagram_send(fds[ip.ipv6], ip.data, ip.size,
                                ip.ipv6 ? (void *) &to6 : (void *) &to4,
                                ip.ipv6 ? sizeof to6 : sizeof to4, ip.ipv6,
                                &(struct vxoam_source) { .addr = ip.src });
    return (!error || error == EMSGSIZE ? error
            : error == EAGAIN || error == ENOBUFS ? ENOBUFS : ENETUNREACH);
}

void
agent_underlay_send(const struct vxoam_route *route, const struct vxoam_tx *tx)
{
    long long int now = time_usec();

    vxoam_tx_done(tx, route->mtu ? transmit(tx->packet) : ENETUNREACH, now);
}

void
agent_underlay_send_back(const struct vxoam_arrival *arrival OVS_UNUSED,
                         const struct vxoam_tx *tx)
{
    long long int now = time_usec();

    vxoam_tx_done(tx, transmit(tx->packet), now);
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
        transmit(error);
        dp_packet_delete(error);
    }
}

/* Takes a 'frame' that the programs have passed up. */
void
agent_underlay_receive(int ifindex, uint8_t *data, size_t size)
{
    const struct vxoam_switch *sw = vxoam_switch_get();
    struct vxoam_arrival model = {
        .kind = VXOAM_ARRIVAL_HOST,
        .in_port = u32_to_odp(ifindex),
        .out_port = u32_to_odp(ifindex),
    };
    struct vxoam_frame frame;

    if (!vxoam_frame_parse(data, size, true, &frame)
        || !vxoam_ip_is_intact(&frame.ip)) {
        VXOAM_COUNT(agent_drop_not_oam);
        return;
    }

    /* It may come from another namespace on this machine. */
    if (vxoam_udp_csum_is_unfinished(&frame.ip)) {
        vxoam_udp_set_csum(&frame.ip, data + frame.l2_len + frame.ip.l4_ofs,
                           vxoam_ip_payload_size(&frame.ip));
    }

    model.encap.type = vxoam_switch_classify(sw, &frame.ip, NULL);
    if (model.encap.type != VXOAM_ENCAP_NONE) {
        model.kind = VXOAM_ARRIVAL_TUNNEL;
        if (!vxoam_encap_parse_outer(model.encap.type, &frame.ip, &model.encap)
            || !vxoam_queue_wants(sw, &model.encap)) {
            VXOAM_COUNT(agent_drop_not_oam);
            return;
        }
    }
    vxoam_queue_put(&model, &frame);
}
