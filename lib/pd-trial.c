/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/pd-trial.h"

#include "util.h"

/* With these, a loss of 3% goes unconfirmed once in 2,000 trials. */
#define MAX_PROBES 400
#define MIN_LOSSES 3

#define ENOUGH_LOSSES 10        /* To know the rate roughly. */
#define CLEARING_LOSSES 10      /* That a lossy router would be expected to
                                 * show in the probes that clear it. */
#define FIRST_BATCH 16
#define BATCH 100
#define ICMP_BURST 8            /* A router that limits them may send these. */

/* Starts a trial of a path whose egress is at depth 'length'. */
void
vxoam_pd_trial_init(struct vxoam_pd_trial *trial, unsigned int length)
{
    *trial = (struct vxoam_pd_trial) { .before = length };
}

bool
vxoam_pd_trial_is_lossy(struct vxoam_pd_tally whole_path)
{
    return whole_path.lost >= MIN_LOSSES;
}

static unsigned int
go_to_depth(struct vxoam_pd_trial *trial, unsigned int depth)
{
    trial->depth = depth;
    trial->done = !depth;
    return depth ? FIRST_BATCH : 0;
}

static unsigned int
try_whole_path(struct vxoam_pd_trial *trial, struct vxoam_pd_tally tally)
{
    if (tally.lost < ENOUGH_LOSSES && tally.sent < MAX_PROBES) {
        return tally.sent ? MIN(BATCH, MAX_PROBES - tally.sent) : FIRST_BATCH;
    } else if (!vxoam_pd_trial_is_lossy(tally)) {
        return go_to_depth(trial, 0);
    }
    trial->percent = 100 * tally.lost / tally.sent;
    trial->needed = MIN(CLEARING_LOSSES * tally.sent / tally.lost,
                        2 * MAX_PROBES);
    return go_to_depth(trial, trial->before - 1);
}

/* Returns true if the path's loss, met on the way out and again on the way
 * back, would account for 'tally'. */
static bool
is_explained(const struct vxoam_pd_trial *trial, struct vxoam_pd_tally tally)
{
    return 100 * tally.lost < (25 + 2 * trial->percent) * tally.sent;
}

static unsigned int
try_router(struct vxoam_pd_trial *trial, struct vxoam_pd_tally tally)
{
    if (tally.lost) {
        bool unlimited = tally.sent - tally.lost > ICMP_BURST;

        if (tally.reported || (unlimited && is_explained(trial, tally))) {
            trial->before = trial->depth;
        } else if (tally.sent == FIRST_BATCH && trial->percent >= 10) {
            return BATCH;
        }
        return go_to_depth(trial, trial->depth - 1);
    } else if (tally.sent < trial->needed) {
        return MIN(BATCH, trial->needed - tally.sent);
    }
    trial->after = trial->depth;
    return go_to_depth(trial, 0);
}

/* Takes the 'tally' of all of the trial's probes so far to 'trial->depth'.
 * Returns how many to send next, to the new 'trial->depth', or 0 if done. */
unsigned int
vxoam_pd_trial_next(struct vxoam_pd_trial *trial, struct vxoam_pd_tally tally)
{
    return (trial->done ? 0
            : trial->depth ? try_router(trial, tally)
            : try_whole_path(trial, tally));
}
