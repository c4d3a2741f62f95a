/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_IO_DATAGRAM_H
#define VXOAM_IO_DATAGRAM_H 1

/* What UDP sockets and packet sockets have in common. */

#include <stdbool.h>
#include <stdint.h>
#include <sys/socket.h>
#include <sys/types.h>
#include <netinet/in.h>

int vxoam_socket_set_option(int fd, int level, int name, int value);
void vxoam_socket_set_room(int fd, int bytes);
uint32_t vxoam_socket_count_overruns(int fd, uint32_t *total);

/* Where a datagram is to leave from.  The host chooses what is zero. */
struct vxoam_source {
    struct in6_addr addr;
    int ifindex;                /* Of a VRF. */
};

int vxoam_datagram_send(int fd, const void *, size_t, const void *to,
                        socklen_t to_size, bool ipv6,
                        const struct vxoam_source *);

/* The one control message that a socket has been told to attach. */
struct vxoam_ancillary {
    int level;
    int type;
    void *data;                 /* Left alone if there is no such message. */
    size_t size;                /* At most 64. */
};

ssize_t vxoam_datagram_recv(int fd, void *, size_t, void *from,
                            socklen_t from_size, struct vxoam_ancillary);

#endif /* vxoam/io/datagram.h */
