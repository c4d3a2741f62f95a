/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_IO_UDP_H
#define VXOAM_IO_UDP_H 1

/* Nonblocking UDP sockets of the host that serve both address families. */

#include "vxoam/lib/config/value.h"

struct vxoam_source;

int vxoam_udp_open(const struct vxoam_endpoint *, bool receives);
uint16_t vxoam_udp_port(int fd);
int vxoam_udp_send(int fd, const struct vxoam_source *from,
                   const struct vxoam_endpoint *to, const void *, size_t);
ssize_t vxoam_udp_recv(int fd, void *, size_t, struct in6_addr *sender,
                       long long int *time_us);
int vxoam_udp_source_for(const struct vxoam_endpoint *, struct in6_addr *);

#endif /* vxoam/io/udp.h */
