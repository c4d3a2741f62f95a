/* SPDX-License-Identifier: Apache-2.0 */

/* Keeps loss on the way back from passing for loss on the way there.
 *
 * Reports cross the same fabric as probes, hashed by the lane that they are
 * sent on.  A transaction learns which lanes work and keeps to those. */

#include <config.h>

#include "util.h"
#include "vxoam/lib/paths/private.h"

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
vxoam_pd_lanes_choose(const struct vxoam_pd_engine *engine,
                      struct pd_probe *probe)
{
    const struct pd_lanes *lanes = &engine->lanes;
    bool for_ingress = probe->depth || probe->control;
    bool first = !probe->again && !for_ingress;
    uint32_t seq = probe - engine->probes;

    if (first && probe->port < VXOAM_PD_LANES) {
        probe->lanes[0] = probe->inject_lane = probe->port;
    } else {
        probe->lanes[0] = nth_lane(for_ingress && engine->params.via.port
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
vxoam_pd_lanes_hear(struct vxoam_pd_engine *engine, struct pd_probe *probe,
                    const struct vxoam_pd_report *report)
{
    enum vxoam_pd_role role = report->hop.role;

    engine->lanes.inject |= 1u << probe->inject_lane;
    if (role == VXOAM_PD_EGRESS) {
        engine->lanes.egress |= 1u << report->lane;
        probe->heard_on |= 1u << report->lane;
    } else if (role != VXOAM_PD_ROUTER && role != VXOAM_PD_BRIDGE) {
        engine->lanes.ingress |= 1u << report->lane;
    }
}

/* Finds the lanes that lost a report whose twin got through. */
void
vxoam_pd_lanes_review(struct vxoam_pd_engine *engine, long long int now)
{
    long long int overdue = now - vxoam_pd_plan_timeout(engine);

    engine->lanes.lossy = 0;
    for (size_t i = engine->first_valid; i < engine->n_sent; i++) {
        const struct pd_probe *probe = &engine->probes[i];

        if (probe->heard_on && probe->sent_at <= overdue) {
            uint32_t asked = 1u << probe->lanes[0] | 1u << probe->lanes[1];

            engine->lanes.lossy |= asked & ~probe->heard_on;
        }
    }
}

/* Returns true if, as far as is known, only its path was in the way of an
 * answer to 'probe', which was to go all the way. */
bool
vxoam_pd_lanes_were_good(const struct vxoam_pd_engine *engine,
                         const struct pd_probe *probe)
{
    return (best_egress_lanes(&engine->lanes) & 1u << probe->lanes[0]
            && engine->lanes.inject & 1u << probe->inject_lane);
}
