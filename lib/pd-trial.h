/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_PD_TRIAL_H
#define VXOAM_PD_TRIAL_H 1

/* Finds where a path loses some of its probes.
 *
 * A few losses prove nothing, so the path is first probed until it is clear
 * whether it is lossy.  Then TTL-limited probes work back from the far end to
 * the deepest router that answers all of enough of them.  A router that
 * answers few is taken to be limiting its errors, which is no evidence either
 * way: the stretch that is blamed then includes it. */

#include <stdbool.h>

struct vxoam_pd_tally {
    unsigned int sent;
    unsigned int lost;
    bool reported;              /* Answers were not ICMP errors alone. */
};

struct vxoam_pd_trial {
    unsigned int depth;         /* To probe next; 0 for the whole path. */
    bool done;

    /* If the path is lossy, the depths around the loss; 0 is the ingress. */
    unsigned int after;
    unsigned int before;

    unsigned int percent;       /* Of the whole path's probes, lost. */
    unsigned int needed;        /* Answers in a row that clear a router. */
};

void vxoam_pd_trial_init(struct vxoam_pd_trial *, unsigned int length);
unsigned int vxoam_pd_trial_next(struct vxoam_pd_trial *,
                                 struct vxoam_pd_tally);
bool vxoam_pd_trial_is_lossy(struct vxoam_pd_tally whole_path);

#endif /* vxoam/lib/pd-trial.h */
