/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/oam/session.h"

#include "packets.h"
#include "timeval.h"

struct hmap vxoam_sessions = HMAP_INITIALIZER(&vxoam_sessions);

struct vxoam_session *
vxoam_session_find(const struct in6_addr *addr)
{
    struct vxoam_session *session;

    HMAP_FOR_EACH_WITH_HASH (session, node, vxoam_addr_hash(addr, 0),
                             &vxoam_sessions) {
        if (ipv6_addr_equals(&session->addr, addr)) {
            return session;
        }
    }
    return NULL;
}

/* Returns the MTU that tenants can count on.  Steered flows stay off the
 * narrow ports, but any others must fit every port. */
uint16_t
vxoam_session_mtu(const struct vxoam_session *session)
{
    const struct vxoam_verdict *verdict = vxoam_monitor_verdict(session->peer);

    return (session->steering && session->all_steer ? verdict->widest
            : verdict->narrowest);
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
        .steering = session->steering,
        .mtu = (session->cached_mtu ? session->cached_mtu
                : vxoam_session_mtu(session)),
        .state_age = (time_msec() - session->state_since) / 1000,
    };
}
