/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/oam/session.h"

#include "packets.h"
#include "timeval.h"

struct hmap vxoam_watches = HMAP_INITIALIZER(&vxoam_watches);

struct vxoam_watch *
vxoam_watch_find(const struct in6_addr *addr)
{
    struct vxoam_watch *watch;

    HMAP_FOR_EACH_WITH_HASH (watch, node, vxoam_addr_hash(addr, 0),
                             &vxoam_watches) {
        if (ipv6_addr_equals(&watch->addr, addr)) {
            return watch;
        }
    }
    return NULL;
}

/* Returns the MTU that tenants can count on.  Steered flows stay off the
 * narrow ports, but any others must fit every port. */
uint16_t
vxoam_watch_mtu(const struct vxoam_watch *watch)
{
    const struct vxoam_verdict *verdict = vxoam_monitor_verdict(watch->peer);

    return (watch->steering && watch->all_steer ? verdict->widest
            : verdict->narrowest);
}

struct vxoam_health
vxoam_watch_health(const struct vxoam_watch *watch)
{
    return (struct vxoam_health) {
        .verdict = vxoam_monitor_verdict(watch->peer),
        .stats = vxoam_monitor_stats(watch->peer),
        .ports = watch->ports,
        .n_ports = watch->n_ports,
        .steering = watch->steering,
        .mtu = (watch->cached_mtu ? watch->cached_mtu
                : vxoam_watch_mtu(watch)),
        .state_age = (time_msec() - watch->state_since) / 1000,
    };
}
