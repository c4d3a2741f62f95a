/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_OFPROTO_UNDERLAY_H
#define VXOAM_OFPROTO_UNDERLAY_H 1

/* Sends the module's own packets the way that tunnel packets go: by OVS's
 * route and neighbor caches, then through the underlay bridge's flow table. */

#include <sys/types.h>
#include <netinet/in.h>
#include <net/if.h>
#include <stdbool.h>
#include <stdint.h>

#include "openvswitch/types.h"

struct dp_packet;
struct ofport;
struct vxoam_arrival;

/* Holds no pointers, so it may be kept, though it can go out of date. */
struct vxoam_route {
    struct in6_addr from;       /* The source that was asked for, if any. */
    struct in6_addr src;
    struct in6_addr next_hop;
    uint32_t mark;
    uint16_t mtu;
    char dev[IFNAMSIZ];         /* The interface that has the route. */
};

int vxoam_underlay_route(const struct in6_addr *dst,
                         const struct in6_addr *src, uint32_t mark,
                         struct vxoam_route *);
int vxoam_underlay_reroute(const struct vxoam_route *tunnel_route,
                           const struct in6_addr *dst,
                           const struct in6_addr *src, struct vxoam_route *);

/* Reports that the packet sent under 'id' left at 'time_us', by time_usec(),
 * or else why it did not:
 *
 *   - ENETUNREACH: the route's interface has gone.
 *   - EHOSTUNREACH: the next hop did not resolve.
 *   - EMSGSIZE: the packet is longer than the route's MTU.
 *   - ENOBUFS: too many packets are waiting for next hops.
 *
 * It must not send or cancel packets. */
typedef void vxoam_sent_cb(void *aux, uint32_t id, int error,
                           long long int time_us);

void vxoam_underlay_send(const struct vxoam_route *, struct dp_packet *,
                         vxoam_sent_cb *, void *aux, uint32_t id);
void vxoam_underlay_cancel(const void *aux);
void vxoam_underlay_send_back(const struct vxoam_arrival *,
                              struct dp_packet *);
const struct ofport *vxoam_underlay_out_port(const struct vxoam_route *,
                                             const struct dp_packet *);

#endif /* vxoam/ofproto/underlay.h */
