/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_IO_ROUTE_H
#define VXOAM_IO_ROUTE_H 1

/* Asks Linux about its routes. */

#include <sys/types.h>
#include <netinet/in.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct ofpbuf;

struct vxoam_hop {
    struct in6_addr addr;       /* The gateway, or else the destination. */
    int ifindex;
};

struct ofpbuf *vxoam_route_query(const struct in6_addr *dst,
                                 unsigned int flags, int type);

/* The same in two steps, between which the caller adds attributes. */
void vxoam_route_query_start(struct ofpbuf *request,
                             const struct in6_addr *dst, unsigned int flags);
struct ofpbuf *vxoam_route_query_finish(struct ofpbuf *request, int type);

bool vxoam_route_get_hop(const struct ofpbuf *route,
                         const struct in6_addr *dst, struct vxoam_hop *);
size_t vxoam_route_list_hops(const struct ofpbuf *route,
                             const struct in6_addr *dst, struct vxoam_hop[],
                             size_t max);

/* For any routing message. */
void vxoam_nl_put_addr(struct ofpbuf *request, uint16_t type,
                       const struct in6_addr *);
uint32_t vxoam_nl_find_u32(const struct ofpbuf *attrs, uint16_t type);
const void *vxoam_nl_transact(struct ofpbuf *request, size_t size,
                              struct ofpbuf **reply);

#endif /* vxoam/io/route.h */
