/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/utilities/transit/socket.h"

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
#include "vxoam/io/datagram.h"
#include "vxoam/lib/base/counter.h"
#include "vxoam/utilities/transit/filter.h"
#include "vxoam/utilities/transit/transit.h"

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

/* Packets to take from one tap at a time, and from all of them before the
 * daemon's other work gets a turn. */
#define BATCH 64
#define MAX_RUN 512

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
#define OUTGOING (ARRAY_SIZE(taps) - 1)

/* Raw sockets, indexed by "is IPv6". */
static int senders[2];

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

    vxoam_socket_set_room(tap->fd, RECEIVE_BUFFER);
    error = transit_filter_attach(tap->fd, tap->kind);
    if (!error) {
        error = vxoam_socket_set_option(tap->fd, SOL_PACKET, PACKET_AUXDATA,
                                        true);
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
    return (vxoam_encap_parse_outer(type, &p->ip, &p->encap)
            || type == VXOAM_ENCAP_NONE);
}

/* A packet that has been read from a tap. */
struct copy {
    struct transit_packet packet;   /* Points into 'data'. */
    bool sound;
    uint8_t data[IPV6_HEADER_LEN + UINT16_MAX];
};

/* Returns false if there was nothing to read. */
static bool
tap_read(const struct tap *tap, struct copy *copy)
{
    struct tpacket_auxdata aux = { .tp_status = 0 };
    struct vxoam_ancillary ancillary = {
        SOL_PACKET, PACKET_AUXDATA, &aux, sizeof aux,
    };
    struct sockaddr_ll from;
    ssize_t size = vxoam_datagram_recv(tap->fd, copy->data, sizeof copy->data,
                                       &from, sizeof from, ancillary);

    if (size < 0) {
        return false;
    }

    VXOAM_COUNT(transit_received);
    copy->packet = (struct transit_packet) {
        .outgoing = tap->kind == TRANSIT_TAP_OUTGOING,
        .hashed = tap->kind == TRANSIT_TAP_HASHED,
        .ifindex = from.sll_ifindex,
    };
    time_wall_timespec(&copy->packet.wall);

    /* A packet from this machine, through a veth for example, may have left
     * its checksum to hardware that it never met. */
    copy->sound = parse(copy->data, size,
                        !(aux.tp_status & TP_STATUS_CSUMNOTREADY),
                        &copy->packet);
    return true;
}

static bool
deliver(const struct copy *copy, transit_receive_func *receive)
{
    if (!copy->sound) {
        VXOAM_COUNT(transit_drop_damaged);
        return true;
    }
    return receive(&copy->packet);
}

/* Passes on packets that came in, and returns how many. */
static size_t
take_incoming(transit_receive_func *receive)
{
    static struct copy copy;
    size_t total = 0;

    for (size_t i = 0; i < OUTGOING; i++) {
        for (int n = 0; n < BATCH && tap_read(&taps[i], &copy); n++) {
            deliver(&copy, receive);
            total++;
        }
    }
    return total;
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

/* Passes some of the packets that are waiting to 'receive'.  Returns true if
 * that was all of them.
 *
 * A probe must be seen to come in before it is seen to leave, although the two
 * copies wait on different sockets.  Only once the second has been read is the
 * first sure to be there. */
bool
transit_sockets_run(transit_receive_func *receive)
{
    static struct copy leaving;
    size_t total = 0;
    size_t n;

    do {
        if (!tap_read(&taps[OUTGOING], &leaving)) {
            n = take_incoming(receive);
        } else if (deliver(&leaving, receive)) {
            n = 1;
        } else {
            n = 1 + take_incoming(receive);
            deliver(&leaving, receive);
        }
        total += n;
    } while (n && total < MAX_RUN);

    for (size_t i = 0; total && i < ARRAY_SIZE(taps); i++) {
        count_overruns(&taps[i]);
    }
    return !n;
}

void
transit_sockets_wait(void)
{
    for (size_t i = 0; i < ARRAY_SIZE(taps); i++) {
        poll_fd_wait(taps[i].fd, POLLIN);
    }
}

/* Has the kernel route the IP packet 'packet' in 'vrf', which may be 0, and
 * frees 'packet'. */
void
transit_send(struct dp_packet *packet, int vrf)
{
    union {
        struct sockaddr any;
        struct sockaddr_in in4;
        struct sockaddr_in6 in6;
    } to;
    struct vxoam_ip ip;
    int error;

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

    error = vxoam_datagram_send(senders[ip.ipv6], ip.data, ip.size, &to.any,
                                sizeof to, ip.ipv6,
                                &(struct vxoam_source) { .ifindex = vrf });
    if (error) {
        VXOAM_COUNT(transit_drop_send_failed);
        VLOG_DBG("send failed (%s)", ovs_strerror(error));
    }
    dp_packet_delete(packet);
}
