/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/io/datagram.h"

#include <errno.h>
#include <linux/sock_diag.h>
#include <string.h>

#include "packets.h"
#include "util.h"

#ifdef __CHECKER__
#define IPV6_PKTINFO 50
struct in_pktinfo {
    int ipi_ifindex;
    struct in_addr ipi_spec_dst, ipi_addr;
};
struct in6_pktinfo {
    struct in6_addr ipi6_addr;
    int ipi6_ifindex;
};
#endif

#ifndef SO_MEMINFO
#define SO_MEMINFO 55
#endif

/* Returns 0 or an errno value. */
int
vxoam_socket_set_option(int fd, int level, int name, int value)
{
    return setsockopt(fd, level, name, &value, sizeof value) ? errno : 0;
}

/* Sizes the receive buffer of 'fd', as far as our privileges allow. */
void
vxoam_socket_set_room(int fd, int bytes)
{
    if (vxoam_socket_set_option(fd, SOL_SOCKET, SO_RCVBUFFORCE, bytes)) {
        vxoam_socket_set_option(fd, SOL_SOCKET, SO_RCVBUF, bytes);
    }
}

/* Returns how many datagrams the kernel has had no room for on 'fd' since the
 * last call.  '*total' is kept between calls, and starts as 0. */
uint32_t
vxoam_socket_count_overruns(int fd, uint32_t *total)
{
    uint32_t info[SK_MEMINFO_VARS];
    socklen_t size = sizeof info;
    uint32_t before = *total;

    if (!getsockopt(fd, SOL_SOCKET, SO_MEMINFO, info, &size)) {
        *total = info[SK_MEMINFO_DROPS];
    }
    return *total - before;
}

/* Sends the 'size' bytes of 'data' to the socket address 'to', whose family on
 * the wire is 'ipv6'.  'from' may be null.  Returns 0 or an errno value. */
int
vxoam_datagram_send(int fd, const void *data, size_t size, const void *to,
                    socklen_t to_size, bool ipv6,
                    const struct vxoam_source *from)
{
    union {
        struct cmsghdr align;
        char bytes[CMSG_SPACE(sizeof(struct in6_pktinfo))];
    } control = { .bytes = "" };
    struct iovec iov = {
        .iov_base = CONST_CAST(void *, data),
        .iov_len = size,
    };
    struct msghdr msg = {
        .msg_name = CONST_CAST(void *, to),
        .msg_namelen = to_size,
        .msg_iov = &iov,
        .msg_iovlen = 1,
    };

    if (from) {
        struct in6_pktinfo info6 = { from->addr, from->ifindex };
        struct in_pktinfo info4 = {
            .ipi_ifindex = from->ifindex,
            .ipi_spec_dst.s_addr = in6_addr_get_mapped_ipv4(&from->addr),
        };
        size_t len = ipv6 ? sizeof info6 : sizeof info4;

        control.align.cmsg_level = ipv6 ? IPPROTO_IPV6 : IPPROTO_IP;
        control.align.cmsg_type = ipv6 ? IPV6_PKTINFO : IP_PKTINFO;
        control.align.cmsg_len = CMSG_LEN(len);
        memcpy(CMSG_DATA(&control.align),
               ipv6 ? (void *) &info6 : (void *) &info4, len);
        msg.msg_control = &control;
        msg.msg_controllen = CMSG_SPACE(len);
    }
    return sendmsg(fd, &msg, MSG_DONTWAIT) < 0 ? errno : 0;
}

/* Receives a datagram into the 'size' bytes of 'data', its source address into
 * 'from', and its control message into 'ancillary'.  Returns the datagram's
 * size, or -1 at once if there is none. */
ssize_t
vxoam_datagram_recv(int fd, void *data, size_t size, void *from,
                    socklen_t from_size, struct vxoam_ancillary ancillary)
{
    union {
        struct cmsghdr align;
        char bytes[CMSG_SPACE(64)];
    } control;
    struct iovec iov = { .iov_base = data, .iov_len = size };
    struct msghdr msg = {
        .msg_name = from,
        .msg_namelen = from_size,
        .msg_iov = &iov,
        .msg_iovlen = 1,
        .msg_control = &control,
        .msg_controllen = sizeof control,
    };
    ssize_t n = recvmsg(fd, &msg, MSG_DONTWAIT);
    const struct cmsghdr *cmsg = n < 0 ? NULL : CMSG_FIRSTHDR(&msg);

    if (cmsg && cmsg->cmsg_level == ancillary.level
        && cmsg->cmsg_type == ancillary.type
        && cmsg->cmsg_len >= CMSG_LEN(ancillary.size)) {
        memcpy(ancillary.data, CMSG_DATA(cmsg), ancillary.size);
    }
    return n;
}
