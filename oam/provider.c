/* SPDX-License-Identifier: Apache-2.0 */

/* The current provider, and helpers for calling it. */

#include <config.h>

#include "vxoam/oam/private.h"

#include <errno.h>

#include "dp-packet.h"
#include "vxoam/lib/base/counter.h"

VXOAM_COUNTER_DEFINE(underlay_sent, "packets sent by the OAM module");
VXOAM_COUNTER_DEFINE(underlay_drop_no_route, "OAM packets with no way out");
VXOAM_COUNTER_DEFINE(underlay_drop_no_neighbor,
                     "OAM packets whose next hop did not resolve");
VXOAM_COUNTER_DEFINE(underlay_drop_too_big,
                     "OAM packets longer than the uplink's MTU");
VXOAM_COUNTER_DEFINE(underlay_drop_queue_full,
                     "OAM packets with no room to wait for their next hop");

const struct vxoam_provider *vxoam_provider;

const char *
vxoam_why_unusable(void)
{
    return (vxoam_provider->why_unusable ? vxoam_provider->why_unusable()
            : NULL);
}

/* Finds the route for a packet from 'src' to 'dst', where 'tunnel_route' is
 * one that tunnel traffic to 'dst' has had.  Returns 0 or ENETUNREACH.
 *
 * A tunnel with no "local_ip" is routed with no source, so routing rules for
 * the source that it then gets do not apply to it.  They must not apply to its
 * probes either. */
int
vxoam_reroute(const struct vxoam_route *tunnel_route,
              const struct in6_addr *dst, const struct in6_addr *src,
              struct vxoam_route *route)
{
    uint32_t mark = tunnel_route->mark;

    if (!vxoam_provider->route(dst, &tunnel_route->from, mark, route)
        && ipv6_addr_equals(&route->src, src)) {
        return 0;
    }
    return vxoam_provider->route(dst, src, mark, route);
}

/* Sends the IP 'packet', which it takes ownership of, by 'route'. */
void
vxoam_send(const struct vxoam_route *route, struct dp_packet *packet)
{
    vxoam_provider->send(route, &(struct vxoam_tx) { .packet = packet });
}

void
vxoam_tx_done(const struct vxoam_tx *tx, int error, long long int time_us)
{
    if (!error) {
        VXOAM_COUNT(underlay_sent);
    } else if (error == EHOSTUNREACH) {
        VXOAM_COUNT(underlay_drop_no_neighbor);
    } else if (error == EMSGSIZE) {
        VXOAM_COUNT(underlay_drop_too_big);
    } else if (error == ENOBUFS) {
        VXOAM_COUNT(underlay_drop_queue_full);
    } else {
        VXOAM_COUNT(underlay_drop_no_route);
    }

    dp_packet_delete(tx->packet);
    if (tx->cb) {
        tx->cb(tx->aux, tx->id, error, time_us);
    }
}
