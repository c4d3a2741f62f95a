/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/paths/pacer.h"

#include "util.h"

#define FIRST_BUDGET 16         /* Doubles while the depth keeps up. */
#define MAX_BUDGET 256
#define MIN_MISSES 4            /* Fewer misses in a round may be chance. */

void
vxoam_pd_pacer_init(struct vxoam_pd_pacer *pacer,
                    struct vxoam_pd_errors *errors)
{
    *pacer = (struct vxoam_pd_pacer) {
        .errors = errors,
        .n_known = errors->n,
        .budget = FIRST_BUDGET,
    };
}

/* Returns when the depth may send another error. */
static long long int
rested_at(const struct vxoam_pd_pacer *pacer)
{
    return (pacer->errors->last_at
            ? pacer->errors->last_at + VXOAM_PD_ICMP_INTERVAL_US : 0);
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

/* Notes an error, which is known to be 'from_depth' or else only may be. */
void
vxoam_pd_pacer_hear(struct vxoam_pd_pacer *pacer, bool from_depth,
                    long long int now)
{
    pacer->errors->last_at = now;
    pacer->errors->n++;
    pacer->n_known += from_depth;
}

bool
vxoam_pd_pacer_is_rested(const struct vxoam_pd_pacer *pacer, long long int now)
{
    return rested_at(pacer) <= now;
}

/* Returns true if no rate limit explains why the probe sent at 'sent_at' has
 * drawn no answer.  Errors about the round's later probes explain nothing, if
 * the depth 'was_rested' and no other transaction has drawn any. */
bool
vxoam_pd_pacer_had_room(const struct vxoam_pd_pacer *pacer,
                        long long int sent_at, bool was_rested)
{
    return (vxoam_pd_pacer_is_rested(pacer, sent_at)
            || (was_rested && !pacer->spent
                && pacer->n_known == pacer->errors->n));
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
    pacer->n_known = pacer->errors->n;
    pacer->spent = false;
}
