/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/io/datagram.h"

#include <errno.h>
#include <linux/sock_diag.h>
#include <string.h>

#include "util.h"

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
