/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/paths/pacer.h"

#include "util.h"

#define FIRST_BUDGET 16         /* Doubles while the depth keeps up. */
#define MAX_BUDGET 256
#define MIN_MISSES 4            /* Fewer misses in a round may be chance. */

void
vxoam_pd_pacer_init(struct vxoam_pd_pacer *pacer, long long int *answered_at)
{
    *pacer = (struct vxoam_pd_pacer) {
        .answered_at = answered_at,
        .budget = FIRST_BUDGET,
    };
}

/* Returns when the depth may send another error. */
static long long int
rested_at(const struct vxoam_pd_pacer *pacer)
{
    return (*pacer->answered_at
            ? *pacer->answered_at + VXOAM_PD_ICMP_INTERVAL_US : 0);
}

/* Returns the earliest time to send a probe.  'last_try' is when the same
 * probe was last sent without an answer, or 0. */
long long int
vxoam_pd_pacer_when(const struct vxoam_pd_pacer *pacer, long long int last_try)
{
    if (last_try) {
        return MAX(rested_at(pacer), last_try + VXOAM_PD_ICMP_INTERVAL_US);
    }
    return pacer->limited ? rested_at(pacer) : 0;
}

/* Returns true if this round has room for another probe, and takes it. */
bool
vxoam_pd_pacer_take(struct vxoam_pd_pacer *pacer)
{
    if (pacer->planned == pacer->budget) {
        return false;
    }
    pacer->planned++;
    return true;
}

/* Returns true if no rate limit explains why the probe sent at 'sent_at' has
 * drawn no answer. */
bool
vxoam_pd_pacer_had_room(const struct vxoam_pd_pacer *pacer,
                        long long int sent_at)
{
    return rested_at(pacer) <= sent_at;
}

/* Adapts to the round's 'answered' and 'missed', which the caller counted. */
void
vxoam_pd_pacer_end_round(struct vxoam_pd_pacer *pacer)
{
    if (pacer->missed >= MAX(pacer->answered, pacer->limited ? 1
                             : MIN_MISSES)) {
        pacer->limited = true;
        if (pacer->answered) {
            pacer->budget = pacer->answered + pacer->answered / 2 + 1;
        }
    } else {
        if (pacer->answered > 2 * pacer->missed + 1) {
            pacer->limited = false;
        }
        if (pacer->planned == pacer->budget) {
            pacer->budget = MIN(pacer->budget * 2, MAX_BUDGET);
        }
    }
    pacer->planned = pacer->answered = pacer->missed = 0;
}
