/* SPDX-License-Identifier: Apache-2.0 */

/* ICMP errors for the underlay, and those of the "icmp_error" action. */

#include <config.h>

#include "vxoam/datapath-netdev/private.h"

#include "vxoam/lib/base/limiter.h"

VXOAM_COUNTER_DEFINE(icmp_error_sent, "errors sent by icmp_error");
VXOAM_COUNTER_DEFINE(icmp_error_drop_unanswerable,
                     "packets that icmp_error may not answer");
VXOAM_COUNTER_DEFINE(icmp_error_drop_rate_limit,
                     "errors of icmp_error over the rate limit");

/* Sends 'icmp' about the tunnel packet 'outer' back to its source, as the host
 * behind the underlay 'device' would: through that bridge's flow table, by way
 * of the router that delivered it.  'src' is as for vxoam_icmp_answer(). */
void
vxoam_answer_underlay(struct vxoam_dp *dp, odp_port_t device,
                      const struct vxoam_frame *outer,
                      const struct vxoam_icmp *icmp,
                      const struct in6_addr *src)
{
    struct dp_packet *error = vxoam_icmp_answer(outer, icmp, src, 0);

    pkt_metadata_init(&error->md, device);
    vxoam_dp_inject(dp, error);
}

/* Replaces 'packet' by an error about it. */
void
vxoam_dp_error(struct vxoam_dp *dp, const struct vxoam_odp_action *a,
               struct dp_packet *packet)
{
    static struct vxoam_limiter limiter;
    struct vxoam_frame frame;

    dp_packet_ol_send_prepare(packet, 0);
    if (!vxoam_dp_parse(packet, &frame) || frame.ip.size != frame.ip.length
        || !vxoam_icmp_may_answer(&frame, a->arg)) {
        VXOAM_COUNT(icmp_error_drop_unanswerable);
    } else if (!vxoam_dp_admit(dp, &limiter, vxoam_dp_sender(packet))) {
        VXOAM_COUNT(icmp_error_drop_rate_limit);
    } else {
        struct vxoam_icmp icmp = vxoam_icmp_make(a->arg, frame.ip.ipv6,
                                                 a->size);
        struct dp_packet *error;

        error = vxoam_icmp_answer(&frame, &icmp,
                                  ipv6_addr_is_set(&a->addr) ? &a->addr : NULL,
                                  0);
        error->md = packet->md;
        error->md.ct_state = 0;
        pkt_metadata_init_conn(&error->md);
        VXOAM_COUNT(icmp_error_sent);
        vxoam_dp_pass(dp, error);
    }
    dp_packet_delete(packet);
}
