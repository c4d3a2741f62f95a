/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/paths/loss-test.h"

#include "util.h"

/* With these, a loss of 3% goes unconfirmed about once in 1,000 trials. */
#define ENOUGH_PROBES 400
#define MIN_GAPS 3

#define MAX_PROBES 800          /* For each question that a trial asks. */
#define LONG_RUN 8              /* So many losses in a row are no gap. */
#define ENOUGH_GAPS 10          /* To know the rate roughly. */
#define CLEARING_LOSSES 10      /* That a lossy router would be expected to
                                 * show in the probes that clear it. */
#define FIRST_BATCH 16
#define BATCH 100
#define ICMP_BURST 8            /* A router that limits them may send these. */

/* Counts a probe.  They must come in the order in which they were sent. */
void
vxoam_pd_tally_add(struct vxoam_pd_tally *tally, bool starts_batch,
                   bool answered)
{
    tally->sent++;
    tally->any_answer &= !starts_batch;
    if (!answered) {
        tally->lost++;
        tally->run++;
        return;
    }

    if (tally->any_answer && tally->run && tally->run < LONG_RUN) {
        tally->gaps++;
        tally->lost_in_gaps += tally->run;
    }
    tally->any_answer = true;
    tally->run = 0;
}

bool
vxoam_pd_tally_is_lossy(struct vxoam_pd_tally tally)
{
    return tally.gaps >= MIN_GAPS;
}

/* Returns how many of the probes in 'tally' say something about links. */
static unsigned int
count_telling(struct vxoam_pd_tally tally)
{
    return tally.sent - tally.lost + tally.lost_in_gaps;
}

/* Returns true if 'tally' leaves it open whether a whole path is lossy, since
 * most of the probes were lost in long runs. */
bool
vxoam_pd_tally_is_swamped(struct vxoam_pd_tally tally)
{
    return (tally.sent >= MAX_PROBES && count_telling(tally) < ENOUGH_PROBES
            && !vxoam_pd_tally_is_lossy(tally));
}

/* Starts a trial of a path whose egress is at depth 'length'. */
void
vxoam_pd_trial_init(struct vxoam_pd_trial *trial, unsigned int length)
{
    *trial = (struct vxoam_pd_trial) { .before = length };
}

static unsigned int
loss_percent(const struct vxoam_pd_trial *trial)
{
    return 100 * trial->proof.lost_in_gaps / count_telling(trial->proof);
}

/* Returns how many answers in a row show that the loss is not there. */
static unsigned int
clearing_probes(const struct vxoam_pd_trial *trial)
{
    return MIN((CLEARING_LOSSES * count_telling(trial->proof)
                / trial->proof.lost_in_gaps), MAX_PROBES);
}

static unsigned int
finish(struct vxoam_pd_trial *trial)
{
    trial->done = true;
    return 0;
}

/* Turns to the router before 'depth', if there is one. */
static unsigned int
step_back(struct vxoam_pd_trial *trial, unsigned int depth)
{
    trial->depth = depth - 1;
    return trial->depth ? FIRST_BATCH : finish(trial);
}

static unsigned int
try_whole_path(struct vxoam_pd_trial *trial, struct vxoam_pd_tally tally)
{
    if (tally.gaps < ENOUGH_GAPS && count_telling(tally) < ENOUGH_PROBES
        && tally.sent < MAX_PROBES) {
        return tally.sent ? BATCH : FIRST_BATCH;
    } else if (!vxoam_pd_tally_is_lossy(tally)) {
        return finish(trial);
    }
    trial->proof = tally;
    return step_back(trial, trial->before);
}

/* Returns true if the path's loss, met on the way out and again on the way
 * back, would account for 'tally'. */
static bool
is_explained(const struct vxoam_pd_trial *trial, struct vxoam_pd_tally tally)
{
    return 100 * tally.lost < (25 + 2 * loss_percent(trial)) * tally.sent;
}

static unsigned int
try_router(struct vxoam_pd_trial *trial, struct vxoam_pd_tally tally)
{
    bool unlimited = tally.sent - tally.lost > ICMP_BURST;

    if (!tally.lost) {
        if (tally.sent < clearing_probes(trial)) {
            return MIN(BATCH, clearing_probes(trial) - tally.sent);
        }
        trial->cleared = trial->depth;
        trial->depth = 0;
        return FIRST_BATCH;
    }

    if (vxoam_pd_tally_is_lossy(tally)
        && (tally.reported || (unlimited && is_explained(trial, tally)))) {
        trial->before = trial->depth;
    } else if (tally.lost < LONG_RUN ? tally.sent < MAX_PROBES
               : tally.sent <= FIRST_BATCH && loss_percent(trial) >= 10) {
        /* Too few losses to judge by, or too few probes to tell heavy loss
         * from a limit. */
        return BATCH;
    }
    return step_back(trial, trial->depth);
}

/* A router's clean record means nothing if the loss had stopped by then. */
static unsigned int
retry_whole_path(struct vxoam_pd_trial *trial, struct vxoam_pd_tally tally)
{
    if (tally.gaps > trial->proof.gaps) {
        trial->after = trial->cleared;
    } else if (tally.sent < trial->proof.sent + MAX_PROBES
               && count_telling(tally) < (count_telling(trial->proof)
                                          + clearing_probes(trial))) {
        return BATCH;
    }
    return finish(trial);
}

/* Takes the 'tally' of all of the trial's probes so far to 'trial->depth'.
 * Returns how many to send next, to the new 'trial->depth', or 0 if done. */
unsigned int
vxoam_pd_trial_next(struct vxoam_pd_trial *trial, struct vxoam_pd_tally tally)
{
    return (trial->done ? 0
            : trial->depth ? try_router(trial, tally)
            : trial->cleared ? retry_whole_path(trial, tally)
            : try_whole_path(trial, tally));
}
