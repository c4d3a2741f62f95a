/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_OAM_REMOTE_H
#define VXOAM_OAM_REMOTE_H 1

/* Remote VTEPs: the outer headers that tunnel traffic to one gets, and whether
 * its requests are to be answered. */

#include "compiler.h"
#include "vxoam/oam/private.h"

struct flow;

/* Holds no pointers, so it may be kept, though it can go out of date. */
struct vxoam_remote {
    /* 'ip.src' is all zeros if there is no route. */
    struct vxoam_ip ip;

    /* Of type VXOAM_ENCAP_NONE if the switch has no tunnel to go by.  'sport'
     * is a random one of those that tenant flows get.  FLOW_TNL_F_KEY is set
     * if the key is known; if not, the key is 0. */
    struct vxoam_encap encap;

    struct vxoam_route route;
    int route_error;            /* 0 or ENETUNREACH. */

    uint32_t features;          /* VXOAM_F_* that are on for it. */
    uint8_t echo_ipv6_header;
    bool inherit_tos, inherit_ttl;
};

char *vxoam_remote_parse(const char *, const uint32_t *vni,
                         struct vxoam_remote *) OVS_WARN_UNUSED_RESULT;
void vxoam_remote_find(const struct in6_addr *, const uint32_t *vni,
                       struct vxoam_remote *);
void vxoam_remote_find_via(const struct in6_addr *,
                           const struct in6_addr *local, const char *tunnel,
                           struct vxoam_remote *);

/* What a tenant's flow gets on its way into a tunnel. */
struct vxoam_flow_port {
    uint16_t sport;
    uint32_t hash;              /* Which also chooses among uplinks. */
    uint8_t tos, ttl;
    const char *doubt;          /* Why it is only a prediction, or NULL. */
};

char *vxoam_remote_flow_port(const struct vxoam_remote *, const char *flow,
                             struct flow *, struct vxoam_flow_port *)
    OVS_WARN_UNUSED_RESULT;
struct vxoam_flow_port vxoam_remote_port_of(const struct vxoam_remote *,
                                            const struct flow *);

void vxoam_remote_reply(const struct vxoam_arrival *, struct dp_packet *);
bool vxoam_remote_has_target(const struct vxoam_echo_packet *request,
                             const struct vxoam_target *);
bool vxoam_remote_is_allowed(const struct in6_addr *);

#endif /* vxoam/oam/remote.h */
