/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/paths/report-ports.h"

#include "util.h"

/* Returns the 'n'th of 'lanes', going round, or of all lanes if it is 0. */
static uint8_t
nth_lane(uint32_t lanes, uint32_t n)
{
    if (!lanes) {
        return n % VXOAM_PD_LANES;
    }
    for (n %= count_1bits(lanes); n; n--) {
        lanes = zero_rightmost_1bit(lanes);
    }
    return raw_ctz(lanes);
}

static uint32_t
best_egress_lanes(const struct pd_lanes *lanes)
{
    uint32_t clean = lanes->egress & ~lanes->lossy;

    return clean ? clean : lanes->egress;
}

/* The first ports try out the lanes.  A probe that fills a gap asks for its
 * reports on a second lane too, since one that works from the egress need not
 * from a router, nor every time. */
void
vxoam_pd_lanes_choose(const struct pd_lanes *lanes, bool by_controller,
                      uint32_t seq, struct pd_probe *probe)
{
    bool for_ingress = probe->depth || probe->control;
    bool first = !probe->again && !for_ingress;

    if (first && probe->port < VXOAM_PD_LANES) {
        probe->lanes[0] = probe->inject_lane = probe->port;
    } else {
        probe->lanes[0] = nth_lane(for_ingress && by_controller
                                   ? lanes->ingress : best_egress_lanes(lanes),
                                   seq);
        probe->inject_lane = nth_lane(lanes->inject, seq);
    }

    probe->lanes[1] = probe->lanes[0];
    if (!first) {
        probe->lanes[1] += 1 + seq % (VXOAM_PD_LANES - 1);
        probe->lanes[1] %= VXOAM_PD_LANES;
    }
}

/* Learns from 'report', about 'probe'. */
void
vxoam_pd_lanes_hear(struct pd_lanes *lanes, struct pd_probe *probe,
                    const struct vxoam_pd_report *report)
{
    enum vxoam_pd_role role = report->hop.role;

    lanes->inject |= 1u << probe->inject_lane;
    if (role == VXOAM_PD_EGRESS) {
        lanes->egress |= 1u << report->lane;
        probe->heard_on |= 1u << report->lane;
    } else if (role != VXOAM_PD_ROUTER && role != VXOAM_PD_BRIDGE) {
        lanes->ingress |= 1u << report->lane;
    }
}

/* Finds the lanes that lost a report whose copy got through, among the 'n'
 * 'probes' that were sent no later than 'overdue'. */
void
vxoam_pd_lanes_review(struct pd_lanes *lanes, const struct pd_probe probes[],
                      size_t n, long long int overdue)
{
    lanes->lossy = 0;
    for (size_t i = 0; i < n; i++) {
        const struct pd_probe *probe = &probes[i];

        if (probe->heard_on && probe->sent_at <= overdue) {
            uint32_t asked = 1u << probe->lanes[0] | 1u << probe->lanes[1];

            lanes->lossy |= asked & ~probe->heard_on;
        }
    }
}

/* Returns true if, as far as is known, only its path was in the way of an
 * answer to 'probe', which was to go all the way. */
bool
vxoam_pd_lanes_were_good(const struct pd_lanes *lanes,
                         const struct pd_probe *probe)
{
    return (best_egress_lanes(lanes) & 1u << probe->lanes[0]
            && lanes->inject & 1u << probe->inject_lane);
}
