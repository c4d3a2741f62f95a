/* SPDX-License-Identifier: Apache-2.0 */

/* Picks out what is ours from the packets for a VTEP's underlay address that
 * are not tunnel packets.  The host gets the rest. */

#include <config.h>

#include "vxoam/datapath-netdev/private.h"

#include "vxoam/lib/vtep/features.h"

static bool
take(struct vxoam_dp *dp, struct dp_packet *packet, odp_port_t device)
{
    struct vxoam_frame frame;

    if (!vxoam_dp_parse(packet, &frame)) {
        return false;
    } else if (vxoam_ip_is_fragment(&frame.ip)) {
        return vxoam_take_fragment(dp, packet, &frame);
    } else if (frame.ip.proto != IPPROTO_UDP) {
        dp_packet_ol_send_prepare(packet, 0);
        return vxoam_relay(dp, packet, &frame, device);
    } else if (vxoam_oam_is_on(dp->sw) && vxoam_is_echo(&frame.ip)) {
        /* The host must not get what the queue refuses: its "port
         * unreachable" would tell a peer that there is no OAM here. */
        dp_packet_ol_send_prepare(packet, 0);
        vxoam_deliver_host(packet, &frame, device, false);
        return true;
    }
    return false;
}

void
vxoam_dp_host(struct vxoam_dp *dp, const struct vxoam_odp_action *a,
              struct dp_packet *packet)
{
    if (take(dp, packet, a->port)) {
        dp_packet_delete(packet);
    } else {
        vxoam_dp_pass(dp, packet);
    }
}
