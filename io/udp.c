/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/io/udp.h"

#include <errno.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "packets.h"
#include "socket-util.h"
#include "timeval.h"
#include "util.h"
#include "vxoam/io/datagram.h"
#include "vxoam/lib/packet/ip.h"

#ifdef __CHECKER__
#define IPV6_V6ONLY 26
#define SO_TIMESTAMP 29
#endif

#define RECEIVE_BUFFER (2 * 1024 * 1024)

union address {
    struct sockaddr sa;
    struct sockaddr_in in;
    struct sockaddr_in6 in6;
};

/* An IPv6 socket takes IPv4 too, but the host may have been booted without. */
static int
socket_family(void)
{
    static int family;

    if (!family) {
        int fd = socket(AF_INET6, SOCK_DGRAM, 0);

        family = fd < 0 && errno == EAFNOSUPPORT ? AF_INET : AF_INET6;
        if (fd >= 0) {
            close(fd);
        }
    }
    return family;
}

static socklen_t
to_address(const struct vxoam_endpoint *endpoint, union address *a)
{
    memset(a, 0, sizeof *a);
    if (socket_family() == AF_INET
        && (IN6_IS_ADDR_V4MAPPED(&endpoint->addr)
            || !ipv6_addr_is_set(&endpoint->addr))) {
        a->in.sin_family = AF_INET;
        a->in.sin_addr.s_addr = in6_addr_get_mapped_ipv4(&endpoint->addr);
        a->in.sin_port = htons(endpoint->port);
        return sizeof a->in;
    }
    a->in6.sin6_family = AF_INET6;
    a->in6.sin6_addr = endpoint->addr;
    a->in6.sin6_port = htons(endpoint->port);
    return sizeof a->in6;
}

static struct vxoam_endpoint
from_address(const union address *a)
{
    return (a->sa.sa_family == AF_INET
            ? (struct vxoam_endpoint) {
                in6_addr_mapped_ipv4(a->in.sin_addr.s_addr),
                ntohs(a->in.sin_port) }
            : (struct vxoam_endpoint) {
                a->in6.sin6_addr, ntohs(a->in6.sin6_port) });
}

/* Returns a socket bound to 'local', whose address and port may each be zero,
 * or a negative errno value.  Unless it 'receives', it has next to no room for
 * what strangers send it. */
int
vxoam_udp_open(const struct vxoam_endpoint *local, bool receives)
{
    int fd = socket(socket_family(), SOCK_DGRAM, 0);
    union address a;
    socklen_t len = to_address(local, &a);

    if (fd < 0) {
        return -errno;
    }

    /* Each of these may fail at no more than a cost in comfort. */
    vxoam_socket_set_option(fd, IPPROTO_IPV6, IPV6_V6ONLY, false);
    vxoam_socket_set_option(fd, SOL_SOCKET, SO_TIMESTAMP, true);
    vxoam_socket_set_room(fd, receives ? RECEIVE_BUFFER : 0);

    if (set_nonblocking(fd) || bind(fd, &a.sa, len)) {
        int error = errno;

        close(fd);
        return -error;
    }
    return fd;
}

static struct vxoam_endpoint
get_local(int fd)
{
    union address a = { .sa.sa_family = AF_UNSPEC };
    socklen_t len = sizeof a;

    if (getsockname(fd, &a.sa, &len)) {
        return (struct vxoam_endpoint) { .port = 0 };
    }
    return from_address(&a);
}

uint16_t
vxoam_udp_port(int fd)
{
    return get_local(fd).port;
}

/* 'from' may be null.  Returns 0 or an errno value. */
int
vxoam_udp_send(int fd, const struct vxoam_source *from,
               const struct vxoam_endpoint *to, const void *data, size_t size)
{
    union address a;
    socklen_t len = to_address(to, &a);

    return vxoam_datagram_send(fd, data, size, &a, len,
                               vxoam_addr_is_ipv6(&to->addr), from);
}

/* Returns how long ago 'then' was by the wall clock, in microseconds. */
static long long int
get_age(const struct timeval *then)
{
    struct timeval now;
    long long int age;

    xgettimeofday(&now);
    age = timeval_to_usec(&now) - timeval_to_usec(then);

    /* The clock may have been set meanwhile, or 'then' be unknown. */
    return age > 0 && age < 10 * 1000 * 1000 ? age : 0;
}

/* Receives a datagram and returns its size, or -1 if there is none.  Stores
 * when the kernel had it, by time_usec(), in '*time_us'. */
ssize_t
vxoam_udp_recv(int fd, void *data, size_t size, struct in6_addr *sender,
               long long int *time_us)
{
    struct timeval then = { .tv_sec = 0 };
    struct vxoam_ancillary ancillary = {
        SOL_SOCKET, SO_TIMESTAMP, &then, sizeof then,
    };
    union address a;
    ssize_t n = vxoam_datagram_recv(fd, data, size, &a, sizeof a, ancillary);

    if (n >= 0) {
        *sender = from_address(&a).addr;
        *time_us = time_usec() - get_age(&then);
    }
    return n;
}

/* Finds the address that the host would send to 'to' from.  Sends nothing.
 * Returns 0 or an errno value. */
int
vxoam_udp_source_for(const struct vxoam_endpoint *to, struct in6_addr *source)
{
    int fd = vxoam_udp_open(&(struct vxoam_endpoint) { .port = 0 }, false);
    union address a;
    socklen_t len = to_address(to, &a);
    int error;

    if (fd < 0) {
        return -fd;
    }
    error = connect(fd, &a.sa, len) ? errno : 0;
    *source = get_local(fd).addr;
    close(fd);
    return error;
}
