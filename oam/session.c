/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/oam/session.h"

#include "packets.h"
#include "timeval.h"

struct hmap vxoam_sessions = HMAP_INITIALIZER(&vxoam_sessions);

/* Returns the session to 'addr' after 'last', or the first if that is null. */
struct vxoam_session *
vxoam_session_next(const struct in6_addr *addr,
                   const struct vxoam_session *last)
{
    struct hmap_node *node;

    for (node = (last ? hmap_next_with_hash(&last->node)
                 : hmap_first_with_hash(&vxoam_sessions,
                                        vxoam_addr_hash(addr, 0)));
         node; node = hmap_next_with_hash(node)) {
        struct vxoam_session *session;

        session = CONTAINER_OF(node, struct vxoam_session, node);
        if (ipv6_addr_equals(&session->addr, addr)) {
            return session;
        }
    }
    return NULL;
}

struct vxoam_session *
vxoam_session_of(const struct vxoam_channel *channel)
{
    VXOAM_SESSION_FOR_EACH_TO (session, &channel->remote) {
        if (session->channel == channel) {
            return session;
        }
    }
    return NULL;
}

/* Returns the session that speaks for the peer at 'addr', which is the one in
 * the worst state, or NULL. */
struct vxoam_session *
vxoam_session_find(const struct in6_addr *addr)
{
    struct vxoam_session *worst = NULL;

    VXOAM_SESSION_FOR_EACH_TO (session, addr) {
        if (!worst || session->state > worst->state
            || (session->state == worst->state
                && strcmp(session->tunnel, worst->tunnel) < 0)) {
            worst = session;
        }
    }
    return worst;
}

/* Returns the MTU that tenants can count on towards 'addr', or 0 if that is
 * not known.  Steered packets keep to the ports that they fit, but any others
 * must fit every port. */
uint16_t
vxoam_session_mtu(const struct in6_addr *addr)
{
    uint16_t least = 0;

    VXOAM_SESSION_FOR_EACH_TO (session, addr) {
        const struct vxoam_verdict *v = vxoam_monitor_verdict(session->peer);
        uint16_t mtu = (v->steering && session->all_steer ? v->widest
                        : v->narrowest);

        least = mtu && (!least || mtu < least) ? mtu : least;
    }
    return least;
}

struct vxoam_health
vxoam_session_health(const struct vxoam_session *session)
{
    return (struct vxoam_health) {
        .verdict = vxoam_monitor_verdict(session->peer),
        .stats = vxoam_monitor_stats(session->peer),
        .ports = session->ports,
        .n_ports = session->n_ports,
        .missing_vnis = session->vnis.missing,
        .n_missing_vnis = session->vnis.n_missing,
        .mtu = (session->cached_mtu ? session->cached_mtu
                : vxoam_session_mtu(&session->addr)),
        .state_age = (time_msec() - session->state_since) / 1000,
    };
}
