/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/paths/loss-test.h"

#include "util.h"

/* With these, a loss of 3% goes unconfirmed about once in 1,000 tests. */
#define ENOUGH_PROBES 400
#define MIN_GAPS 3

#define MAX_PROBES 800          /* For each question that a test asks. */
#define LONG_RUN 8              /* So many losses in a row are no gap. */
#define ENOUGH_GAPS 10          /* To know the rate roughly. */
#define CLEARING_LOSSES 10      /* A router is cleared by so many answers that
                                 * the path's loss would have taken these. */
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
count_valid(struct vxoam_pd_tally tally)
{
    return tally.sent - tally.lost + tally.lost_in_gaps;
}

/* Starts a test of a path whose egress is at depth 'length'. */
void
vxoam_pd_loss_test_init(struct vxoam_pd_loss_test *test, unsigned int length)
{
    *test = (struct vxoam_pd_loss_test) { .before = length };
}

static unsigned int
loss_percent(const struct vxoam_pd_loss_test *test)
{
    return 100 * test->proof.lost_in_gaps / count_valid(test->proof);
}

/* Returns how many answers in a row show that the loss is not there. */
static unsigned int
clearing_probes(const struct vxoam_pd_loss_test *test)
{
    return MIN((CLEARING_LOSSES * count_valid(test->proof)
                / test->proof.lost_in_gaps), MAX_PROBES);
}

static unsigned int
finish(struct vxoam_pd_loss_test *test)
{
    test->done = true;
    return 0;
}

/* Turns to the router before 'depth', if there is one. */
static unsigned int
step_back(struct vxoam_pd_loss_test *test, unsigned int depth,
          struct vxoam_pd_tally whole)
{
    test->depth = depth - 1;
    test->gaps = whole.gaps;
    return test->depth ? FIRST_BATCH : finish(test);
}

static unsigned int
try_whole_path(struct vxoam_pd_loss_test *test, struct vxoam_pd_tally tally)
{
    if (tally.gaps < ENOUGH_GAPS && count_valid(tally) < ENOUGH_PROBES
        && tally.sent < MAX_PROBES) {
        return tally.sent ? BATCH : FIRST_BATCH;
    } else if (!vxoam_pd_tally_is_lossy(tally)) {
        return finish(test);
    }
    test->proof = tally;
    return step_back(test, test->before, tally);
}

/* Returns true if the path's loss, met on the way out and again on the way
 * back, would account for 'tally'. */
static bool
is_explained(const struct vxoam_pd_loss_test *test,
             struct vxoam_pd_tally tally)
{
    return 100 * tally.lost < (25 + 2 * loss_percent(test)) * tally.sent;
}

static unsigned int
try_router(struct vxoam_pd_loss_test *test, struct vxoam_pd_tally tally,
           struct vxoam_pd_tally whole)
{
    bool unlimited = tally.sent - tally.lost > ICMP_BURST;

    if (!tally.lost) {
        if (tally.sent < clearing_probes(test)) {
            return MIN(BATCH, clearing_probes(test) - tally.sent);
        }
        /* That proves nothing if the path lost nothing meanwhile. */
        if (whole.gaps > test->gaps) {
            test->after = test->depth;
        }
        return finish(test);
    }

    if (vxoam_pd_tally_is_lossy(tally)
        && (tally.reported || (unlimited && is_explained(test, tally)))) {
        test->before = test->depth;
    } else if (tally.lost < LONG_RUN ? tally.sent < MAX_PROBES
               : tally.sent <= FIRST_BATCH && loss_percent(test) >= 10) {
        /* Too few losses to judge by, or too few probes to tell heavy loss
         * from a limit. */
        return BATCH;
    }
    return step_back(test, test->depth, whole);
}

/* Takes the 'tally' of all of the test's probes so far to 'test->depth', and
 * that of those that went the 'whole' way.  Returns how many to send next, to
 * the new 'test->depth', or 0 if done.  As many again are to go the whole way,
 * mixed in with those to a router. */
unsigned int
vxoam_pd_loss_test_next(struct vxoam_pd_loss_test *test,
                        struct vxoam_pd_tally tally,
                        struct vxoam_pd_tally whole)
{
    return (test->done ? 0
            : test->depth ? try_router(test, tally, whole)
            : try_whole_path(test, whole));
}
