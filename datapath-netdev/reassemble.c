/* SPDX-License-Identifier: Apache-2.0 */

/* Tunnel packets that come in outer fragments. */

#include <config.h>

#include "vxoam/datapath-netdev/reassemble.h"

#include "vxoam/datapath-netdev/private.h"
#include "vxoam/datapath-netdev/snapshot.h"
#include "vxoam/lib/pmtu/integrity.h"
#include "vxoam/lib/pmtu/reassembly.h"
#include "vxoam/lib/vtep/features.h"

VXOAM_COUNTER_DEFINE(reassembly_done, "tunnel packets reassembled");
VXOAM_COUNTER_DEFINE(reassembly_drop_ambiguous,
                     "reassembled tunnel packets whose fragments could be "
                     "those of different tenants");
VXOAM_COUNTER_DEFINE(reassembly_drop_checksum,
                     "reassembled tunnel packets with a bad checksum");
VXOAM_COUNTER_DEFINE(reassembly_drop_unverified,
                     "reassembled tunnel packets with no checksum to show "
                     "that their fragments belong together");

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
vxoam_reassemble_expire(long long int now)
{
    vxoam_reassembly_expire(get_reassembly(), now);
}

/* A checksum misses one mix-up in 65,536.  So if the fragments could be those
 * of different tenants, their identification must also rule a mix-up out. */
static bool
is_known_whole(const struct vxoam_switch *sw,
               const struct vxoam_reassembled *whole)
{
    enum vxoam_integrity integrity;
    struct vxoam_frame frame;

    if (!vxoam_dp_parse(whole->packet, &frame)) {
        integrity = VXOAM_INTEGRITY_BAD;
    } else if (!whole->unique
               && !vxoam_switch_has_one_network(sw, &frame.ip.src)) {
        VXOAM_COUNT(reassembly_drop_ambiguous);
        return false;
    } else {
        integrity = vxoam_check_integrity(
            vxoam_switch_classify(sw, &frame.ip, NULL), &frame.ip,
            whole->unique && whole->in_order);
    }

    if (integrity == VXOAM_INTEGRITY_BAD) {
        VXOAM_COUNT(reassembly_drop_checksum);
    } else if (integrity == VXOAM_INTEGRITY_UNKNOWN) {
        VXOAM_COUNT(reassembly_drop_unverified);
    }
    return integrity == VXOAM_INTEGRITY_GOOD;
}

/* Has 'whole' arrive as its 'last' fragment did.  Fragments hide their UDP
 * ports from flows, so flows have yet to say what becomes of it. */
static void
receive_whole(struct vxoam_dp *dp, struct dp_packet *whole,
              const struct dp_packet *last)
{
    const struct vxoam_snapshot *snapshot = vxoam_snapshot_find(last);
    struct vxoam_frame arrival;

    if (snapshot
        && vxoam_frame_parse(snapshot->frame.data, snapshot->frame.size, true,
                             &arrival)) {
        dp_packet_reset_packet(whole, ETH_HEADER_LEN);
        dp_packet_push(whole, arrival.data, arrival.l2_len);
    }
    pkt_metadata_init(&whole->md, last->md.in_port.odp_port);
    VXOAM_COUNT(reassembly_done);
    vxoam_dp_inject(dp, whole);
}

/* Deals with the fragment 'frame', which is 'packet' on its way to the host.
 * Returns false if the host is still to get it. */
bool
vxoam_take_fragment(struct vxoam_dp *dp, const struct dp_packet *packet,
                    const struct vxoam_frame *frame)
{
    const struct vxoam_ip *ip = &frame->ip;
    struct vxoam_reassembled whole;
    const struct vxoam_port *port;
    bool claimed;

    if (ip->fragment_ofs ? ip->proto != IPPROTO_UDP && ip->proto != IPPROTO_GRE
        : !vxoam_switch_classify(dp->sw, ip, NULL)) {
        return false;
    }

    port = vxoam_switch_find_remote(dp->sw, &ip->src, NULL);
    if (!port || !vxoam_pmtu_is_on(dp->sw, port->settings)) {
        return false;
    }

    claimed = vxoam_reassembly_add(get_reassembly(), frame, vxoam_dp_now(dp),
                                   &whole);
    if (whole.packet && is_known_whole(dp->sw, &whole)) {
        receive_whole(dp, whole.packet, packet);
    } else {
        dp_packet_delete(whole.packet);
    }
    return claimed;
}
