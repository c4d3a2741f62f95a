/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/utilities/transit-socket.h"

#include <errno.h>
#include <poll.h>
#include <sys/socket.h>

/* For sparse, this has to come before the kernel's headers. */
#include "openvswitch/types.h"

#include <linux/if_ether.h>
#include <linux/if_packet.h>

#include "dp-packet.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "packets.h"
#include "socket-util.h"
#include "timeval.h"
#include "vxoam/lib/counter.h"
#include "vxoam/utilities/transit-filter.h"
#include "vxoam/utilities/transit.h"

VLOG_DEFINE_THIS_MODULE(transit_socket);

VXOAM_COUNTER_DEFINE(transit_received, "packets that the filter let through");
VXOAM_COUNTER_DEFINE(transit_drop_damaged,
                     "OAM packets with a bad length or checksum");
VXOAM_COUNTER_DEFINE(transit_drop_overrun,
                     "OAM packets that found a socket's buffer full");
VXOAM_COUNTER_DEFINE(transit_drop_send_failed,
                     "packets that the kernel would not send");

#ifdef __CHECKER__
#define IPPROTO_RAW 255
#endif

#define RECEIVE_BUFFER (1024 * 1024)
#define BATCH 64

/* A socket bound to one protocol sees a packet once, on the interface that has
 * the IP address, where one for all protocols would also see it on each bond
 * or bridge member below.  Only the latter kind sees packets leave. */
static struct tap {
    uint16_t protocol;
    enum transit_tap kind;
    int fd;
} taps[] = {
    { ETH_P_IP, TRANSIT_TAP_UNHASHED, -1 },
    { ETH_P_IP, TRANSIT_TAP_HASHED, -1 },
    { ETH_P_IPV6, TRANSIT_TAP_UNHASHED, -1 },
    { ETH_P_IPV6, TRANSIT_TAP_HASHED, -1 },
    { ETH_P_ALL, TRANSIT_TAP_OUTGOING, -1 },
};

/* Raw sockets, indexed by "is IPv6". */
static int senders[2];

static int
set_option(int fd, int level, int name, int value)
{
    return setsockopt(fd, level, name, &value, sizeof value) ? errno : 0;
}

static int
tap_open(struct tap *tap)
{
    struct sockaddr_ll address = {
        .sll_family = AF_PACKET,
        .sll_protocol = htons(tap->protocol),
    };
    int error;

    /* With protocol 0 it takes nothing until it is filtered and bound. */
    tap->fd = socket(AF_PACKET, SOCK_DGRAM, 0);
    if (tap->fd < 0) {
        return errno;
    }

    if (set_option(tap->fd, SOL_SOCKET, SO_RCVBUFFORCE, RECEIVE_BUFFER)) {
        set_option(tap->fd, SOL_SOCKET, SO_RCVBUF, RECEIVE_BUFFER);
    }
    error = transit_filter_attach(tap->fd, tap->kind);
    if (!error) {
        error = set_option(tap->fd, SOL_PACKET, PACKET_AUXDATA, 1);
    }
    if (!error
        && bind(tap->fd, (struct sockaddr *) &address, sizeof address)) {
        error = errno;
    }
    return error;
}

/* Exits on failure. */
void
transit_sockets_open(void)
{
    for (size_t i = 0; i < ARRAY_SIZE(taps); i++) {
        int error = tap_open(&taps[i]);

        if (error) {
            VLOG_FATAL("cannot open a packet socket (%s)%s",
                       ovs_strerror(error),
                       error == EPERM ? "; it takes CAP_NET_RAW" : "");
        }
    }

    for (int ipv6 = 0; ipv6 < 2; ipv6++) {
        senders[ipv6] = socket(ipv6 ? AF_INET6 : AF_INET, SOCK_RAW,
                               IPPROTO_RAW);
        if (senders[ipv6] < 0 && errno != EAFNOSUPPORT) {
            VLOG_FATAL("cannot open a raw socket (%s)", ovs_strerror(errno));
        }
    }
}

/* Returns true if the packet in 'msg' came from this machine, through a veth
 * for example, with its checksum left to hardware that it never met. */
static bool
lacks_checksum(struct msghdr *msg)
{
    struct cmsghdr *cmsg = CMSG_FIRSTHDR(msg);
    struct tpacket_auxdata aux;

    if (!cmsg || cmsg->cmsg_level != SOL_PACKET
        || cmsg->cmsg_type != PACKET_AUXDATA) {
        return false;
    }
    memcpy(&aux, CMSG_DATA(cmsg), sizeof aux);
    return aux.tp_status & TP_STATUS_CSUMNOTREADY;
}

static bool
parse(const void *data, size_t size, bool verify, struct transit_packet *p)
{
    enum vxoam_encap_type type;
    struct vxoam_udp udp;

    if (!vxoam_ip_parse(data, size, &p->ip) || !vxoam_udp_parse(&p->ip, &udp)
        || !(verify ? vxoam_udp_is_intact(&p->ip)
             : vxoam_ip_is_intact(&p->ip))) {
        return false;
    }

    type = transit_filter_classify(udp.dport);
    return (vxoam_encap_parse(type, vxoam_ip_payload(&p->ip),
                              vxoam_ip_payload_size(&p->ip), &p->encap)
            == VXOAM_ENCAP_OK || type == VXOAM_ENCAP_NONE);
}

/* Returns false if there was nothing to read. */
static bool
tap_receive(const struct tap *tap,
            void (*receive)(const struct transit_packet *))
{
    static uint8_t buffer[IPV6_HEADER_LEN + UINT16_MAX];
    union {
        struct cmsghdr align;
        char data[CMSG_SPACE(sizeof(struct tpacket_auxdata))];
    } control;
    struct iovec iov = { buffer, sizeof buffer };
    struct sockaddr_ll from;
    struct msghdr msg = {
        .msg_name = &from,
        .msg_namelen = sizeof from,
        .msg_iov = &iov,
        .msg_iovlen = 1,
        .msg_control = &control,
        .msg_controllen = sizeof control,
    };
    struct transit_packet packet = {
        .outgoing = tap->kind == TRANSIT_TAP_OUTGOING,
        .hashed = tap->kind == TRANSIT_TAP_HASHED,
    };
    ssize_t size = recvmsg(tap->fd, &msg, MSG_DONTWAIT);

    if (size < 0) {
        return false;
    }

    VXOAM_COUNT(transit_received);
    packet.ifindex = from.sll_ifindex;
    time_wall_timespec(&packet.wall);
    if (parse(buffer, size, !lacks_checksum(&msg), &packet)) {
        receive(&packet);
    } else {
        VXOAM_COUNT(transit_drop_damaged);
    }
    return true;
}

static void
count_overruns(const struct tap *tap)
{
    struct tpacket_stats stats;
    socklen_t size = sizeof stats;

    if (!getsockopt(tap->fd, SOL_PACKET, PACKET_STATISTICS, &stats, &size)) {
        vxoam_counter_add(&vxoam_counter_transit_drop_overrun, stats.tp_drops);
    }
}

/* Passes some of the packets that are waiting to 'receive'. */
void
transit_sockets_run(void (*receive)(const struct transit_packet *))
{
    for (size_t i = 0; i < ARRAY_SIZE(taps); i++) {
        int n = 0;

        while (n < BATCH && tap_receive(&taps[i], receive)) {
            n++;
        }
        if (n) {
            count_overruns(&taps[i]);
        }
    }
}

void
transit_sockets_wait(void)
{
    for (size_t i = 0; i < ARRAY_SIZE(taps); i++) {
        poll_fd_wait(taps[i].fd, POLLIN);
    }
}

/* Has the kernel route the IP packet 'packet', and frees 'packet'. */
void
transit_send(struct dp_packet *packet)
{
    union {
        struct sockaddr any;
        struct sockaddr_in in4;
        struct sockaddr_in6 in6;
    } to;
    struct vxoam_ip ip;

    ovs_assert(vxoam_ip_parse(dp_packet_data(packet), dp_packet_size(packet),
                              &ip));
    memset(&to, 0, sizeof to);
    if (ip.ipv6) {
        to.in6.sin6_family = AF_INET6;
        to.in6.sin6_addr = ip.dst;
    } else {
        to.in4.sin_family = AF_INET;
        to.in4.sin_addr.s_addr = in6_addr_get_mapped_ipv4(&ip.dst);
    }

    if (sendto(senders[ip.ipv6], ip.data, ip.size, MSG_DONTWAIT, &to.any,
               sizeof to) < 0) {
        VXOAM_COUNT(transit_drop_send_failed);
        VLOG_DBG("send failed (%s)", ovs_strerror(errno));
    }
    dp_packet_delete(packet);
}
