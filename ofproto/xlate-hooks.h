/* SPDX-License-Identifier: Apache-2.0 */

/* The functions that xlate.h declares, and what they share. */

#include "netdev-native-tnl.h"
#include "vxoam/datapath-netdev/flood.h"
#include "vxoam/datapath-netdev/needs.h"
#include "vxoam/datapath-netdev/odp.h"
#include "vxoam/datapath-netdev/queue.h"
#include "vxoam/lib/icmp.h"
#include "vxoam/lib/peer.h"
#include "vxoam/ofproto/uplinks.h"

BUILD_ASSERT_DECL(!(VXOAM_X_ALL & (FLOW_TNL_F_MASK | FLOW_TNL_F_UDPIF)));

#define VXOAM_PUT(CTX, ...) \
    vxoam_odp_put((CTX)->odp_actions, &(struct vxoam_odp_action) {__VA_ARGS__})

static const struct vxoam_port *
vxoam_xport_tunnel(const struct xlate_ctx *ctx, const struct xport *xport)
{
    const struct vxoam_port *port;

    port = vxoam_switch_find_port(ctx->vxoam.sw,
                                  netdev_get_name(xport->netdev));
    return port && port->type ? port : NULL;
}

static const struct vxoam_settings *
vxoam_xport_settings(const struct xlate_ctx *ctx, const struct xport *xport)
{
    return vxoam_switch_port_settings(ctx->vxoam.sw,
                                      netdev_get_name(xport->netdev));
}

/* Returns the MTU of 'xport', or UINT16_MAX if it has none. */
static uint16_t
vxoam_xport_mtu(const struct xport *xport)
{
    int mtu;

    return (netdev_get_mtu(xport->netdev, &mtu) || mtu <= 0 ? UINT16_MAX
            : MIN(mtu, UINT16_MAX));
}

static bool
vxoam_xport_has_mac(const struct xport *xport, struct eth_addr mac)
{
    struct eth_addr own;

    return (!netdev_get_etheraddr(xport->netdev, &own)
            && eth_addr_equals(own, mac));
}

static bool
vxoam_is_mirroring(const struct xlate_ctx *ctx)
{
    return ctx->vxoam.mirroring > 0;
}

/* Returns true if the packet came from the underlay, and not from a tenant, to
 * the bridge that it has now reached.
 *
 * On a bridge without tunnels every port is taken to be on the underlay.  A
 * packet from anywhere else must have come by a port that tunnel packets are
 * known to leave by.  "vxoam-underlay" overrides both. */
static bool
vxoam_is_from_underlay(const struct xlate_ctx *ctx)
{
    const struct vxoam_xlate *x = &ctx->vxoam;

    if (!x->origin || x->origin->is_tunnel || x->decapsulated
        || x->in_underlay) {
        return false;
    } else if (x->settings->own_features & VXOAM_F_UNDERLAY) {
        return x->settings->features & VXOAM_F_UNDERLAY;
    }
    return ((x->origin->xbridge == ctx->xbridge
             && !sset_contains(&x->sw->tunnel_bridges, ctx->xbridge->name))
            || vxoam_is_uplink(netdev_get_name(x->origin->netdev)));
}

#include "vxoam/ofproto/xlate-trace.h"

#include "vxoam/ofproto/xlate-actions.h"
#include "vxoam/ofproto/xlate-input.h"
#include "vxoam/ofproto/xlate-output.h"
