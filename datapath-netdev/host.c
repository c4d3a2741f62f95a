/* SPDX-License-Identifier: Apache-2.0 */

/* Picks out what is ours from the packets for a VTEP's underlay address that
 * are not tunnel packets.  The host gets the rest. */

#include <config.h>

#include "vxoam/datapath-netdev/host.h"

#include "vxoam/datapath-netdev/needs.h"
#include "vxoam/datapath-netdev/private.h"
#include "vxoam/lib/reassembly.h"

static struct vxoam_reassembly *
get_reassembly(void)
{
    static struct ovsthread_once once = OVSTHREAD_ONCE_INITIALIZER;
    static struct vxoam_reassembly *reassembly;

    if (ovsthread_once_start(&once)) {
        reassembly = vxoam_reassembly_create();
        ovsthread_once_done(&once);
    }
    return reassembly;
}

void
vxoam_host_expire(long long int now)
{
    vxoam_reassembly_expire(get_reassembly(), now);
}

/* Decapsulates 'whole', whose last fragment was 'last'. */
static void
receive_whole(struct vxoam_dp *dp, struct dp_packet *whole,
              const struct dp_packet *last, odp_port_t device)
{
    enum vxoam_encap_type type = VXOAM_ENCAP_NONE;
    struct vxoam_frame frame;
    odp_port_t tunnel;

    vxoam_adopt(whole, last);
    if (vxoam_dp_parse(whole, &frame)) {
        type = vxoam_switch_classify(dp->sw, &frame.ip, &tunnel);
    }

    if (type && vxoam_dp_receive(dp, whole, type, device)) {
        vxoam_dp_call(dp, whole, OVS_ACTION_ATTR_TUNNEL_POP,
                      odp_to_u32(tunnel));
    } else {
        dp_packet_delete(whole);
    }
}

static bool
take_fragment(struct vxoam_dp *dp, const struct dp_packet *packet,
              const struct vxoam_frame *frame, odp_port_t device)
{
    const struct vxoam_ip *ip = &frame->ip;
    const struct vxoam_port *port;
    struct dp_packet *whole;
    bool claimed;

    if (ip->fragment_ofs ? ip->proto != IPPROTO_UDP && ip->proto != IPPROTO_GRE
        : !vxoam_switch_classify(dp->sw, ip, NULL)) {
        return false;
    }

    port = vxoam_switch_find_remote(dp->sw, &ip->src, NULL);
    if (!port || !vxoam_needs_pmtu(dp->sw, port->settings)) {
        return false;
    }

    claimed = vxoam_reassembly_add(get_reassembly(), frame, vxoam_dp_now(dp),
                                   &whole);
    if (whole) {
        receive_whole(dp, whole, packet, device);
    }
    return claimed;
}

static bool
take(struct vxoam_dp *dp, struct dp_packet *packet, odp_port_t device)
{
    struct vxoam_frame frame;

    if (!vxoam_dp_parse(packet, &frame)) {
        return false;
    } else if (vxoam_ip_is_fragment(&frame.ip)) {
        return take_fragment(dp, packet, &frame, device);
    } else if (frame.ip.proto != IPPROTO_UDP) {
        dp_packet_ol_send_prepare(packet, 0);
        return vxoam_relay(dp, packet, &frame, device);
    } else if (vxoam_needs_module(dp->sw) && vxoam_is_echo(&frame.ip)) {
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
