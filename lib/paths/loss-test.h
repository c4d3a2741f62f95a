/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_PATHS_LOSS_TEST_H
#define VXOAM_PATHS_LOSS_TEST_H 1

/* Finds where a path loses some of its probes.
 *
 * A few losses prove nothing, so the path is first probed until it is clear
 * whether it is lossy.  Then TTL-limited probes work back from the far end to
 * the deepest router that answers all of enough of them.  That clears the way
 * up to the router, if the path then proves to be lossy still.  A router that
 * answers few is taken to be limiting its errors, which is no evidence either
 * way: the stretch that is blamed then includes it.
 *
 * A device that is over its rate, or stalled, also leaves probes unanswered,
 * but it does so in one unbroken run.  So the evidence against a link is in
 * "gaps": short runs of losses, between two answers in one batch of probes. */

#include <stdbool.h>

/* What became of a trial's probes to one depth.  Starts as zeros. */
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
bool vxoam_pd_tally_is_swamped(struct vxoam_pd_tally);

struct vxoam_pd_trial {
    unsigned int depth;         /* To probe next; 0 for the whole path. */
    bool done;

    /* If the path is lossy, the depths around the loss; 0 is the ingress. */
    unsigned int after;
    unsigned int before;

    struct vxoam_pd_tally proof;    /* That showed the path to be lossy. */
    unsigned int cleared;       /* The router that lost nothing, or 0. */
};

void vxoam_pd_trial_init(struct vxoam_pd_trial *, unsigned int length);
unsigned int vxoam_pd_trial_next(struct vxoam_pd_trial *,
                                 struct vxoam_pd_tally);

#endif /* vxoam/lib/paths/loss-test.h */
