/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_ECHO_RESPONDER_H
#define VXOAM_ECHO_RESPONDER_H 1

/* The responder's procedures, for a VTEP and for a transit hop alike. */

#include "vxoam/lib/echo/ddmap.h"
#include "vxoam/lib/echo/packet.h"

/* A reply is no more than this many times as long as its request. */
#define VXOAM_ECHO_MAX_GAIN 8

/* What the procedures ask of the node that a request has reached. */
struct vxoam_echo_node {
    /* Is 'addr' its own, or with 'arrival', on the interface by which the
     * request came in? */
    bool (*has_address)(void *aux, const struct in6_addr *addr, bool arrival);

    /* Does it carry the target's VNI, with any MAC or prefix behind a local
     * port?  Null if it carries none. */
    bool (*has_vn)(void *aux, const struct vxoam_target *);

    /* Stores up to 'max' next hops that the request would have if it were for
     * 'dst', and returns how many. */
    size_t (*list_hops)(void *aux, const struct in6_addr *dst,
                        struct vxoam_ddmap hops[], size_t max);

    /* Stores the next hop that the request would take if its outermost headers
     * had 'sport' and 'label'.  Returns false if it cannot be sure, and is
     * then asked no more.  Follows list_hops() for the request's own
     * destination. */
    bool (*choose_hop)(void *aux, uint16_t sport, uint32_t label,
                       struct vxoam_ddmap *hop);
};

bool vxoam_echo_wants_reply(const struct vxoam_echo_packet *request);
bool vxoam_echo_may_look_up(long long int now_ms);

uint8_t vxoam_echo_answer_edge(const struct vxoam_echo_packet *request,
                               const struct vxoam_echo_node *, void *aux,
                               struct vxoam_echo_reply *);
void vxoam_echo_answer_transit(const struct vxoam_echo_packet *request,
                               const struct vxoam_echo_node *, void *aux,
                               struct vxoam_echo_reply *);
struct dp_packet *vxoam_echo_finish(const struct vxoam_echo_packet *request,
                                    struct vxoam_echo_reply *);

#endif /* vxoam/lib/echo/responder.h */
