/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_PATHS_LOSS_TEST_H
#define VXOAM_PATHS_LOSS_TEST_H 1

/* Finds the link on which a path loses some of its probes.
 *
 *   1. Probes go all the way until it is clear whether the path is lossy.
 *
 *   2. TTL-limited probes work back from the far end, to the first router that
 *      answers every one of them.
 *
 *   3. Others go all the way among those.  If the path loses some meanwhile,
 *      the loss is beyond that router.
 *
 * A router that answers only a few is taken to be limiting its ICMP errors.
 * That is no evidence, so the stretch that is blamed includes it.
 *
 * A device that is stalled or over its rate leaves a long run of probes
 * unanswered.  So only "gaps" count against a link: short runs of losses
 * between two answers, within one batch of probes. */

#include <stdbool.h>

/* What became of a test's probes to one depth.  Starts as zeros. */
struct vxoam_pd_tally {
    unsigned int sent;
    unsigned int lost;
    unsigned int gaps;
    unsigned int lost_in_gaps;
    bool reported;              /* Answers were not ICMP errors alone. */

    /* In the latest batch. */
    bool any_answer;
    unsigned int run;           /* Losses since the last answer. */
};

void vxoam_pd_tally_add(struct vxoam_pd_tally *, bool starts_batch,
                        bool answered);
bool vxoam_pd_tally_is_lossy(struct vxoam_pd_tally);

struct vxoam_pd_loss_test {
    unsigned int depth;         /* To probe next; 0 for the whole path. */
    bool done;

    /* If the path is lossy, the depths around the loss; 0 is the ingress. */
    unsigned int after;
    unsigned int before;

    struct vxoam_pd_tally proof;    /* That showed the path to be lossy. */
    unsigned int gaps;          /* Of the path, before 'depth' was probed. */
};

void vxoam_pd_loss_test_init(struct vxoam_pd_loss_test *, unsigned int length);
unsigned int vxoam_pd_loss_test_next(struct vxoam_pd_loss_test *,
                                     struct vxoam_pd_tally,
                                     struct vxoam_pd_tally whole);

#endif /* vxoam/lib/paths/loss-test.h */
