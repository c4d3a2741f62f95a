/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_CHECK_TRIAL_H
#define VXOAM_CHECK_TRIAL_H 1

/* Finds out whether a packet of one size gets through, with or without ICMP.
 *
 * Each large probe has a small one close behind it, on the same path.  If only
 * the small one is answered, the size was to blame: the path works, the peer
 * is awake, and a router that limits its errors had one to spare.  So no
 * conclusion rests on a timeout. */

#include "vxoam/lib/check/asker.h"

enum vxoam_trial_state {
    VXOAM_TRIAL_RUNNING,
    VXOAM_TRIAL_PASSED,
    VXOAM_TRIAL_FAILED,
    VXOAM_TRIAL_SILENT,         /* The small probes get no answer either. */
};

struct vxoam_trial {
    enum vxoam_trial_state state;
    struct in6_addr from;       /* Who answered the large or the small one. */
    uint16_t reply_size;        /* If it passed. */
    unsigned int n_failures;

    /* If a "too big" error came. */
    uint32_t told_mtu;
    struct in6_addr told_by;

    /* Private. */
    struct vxoam_asker *asker;
    struct vxoam_question question;
    unsigned int max_failures;
    unsigned int n_silences;
};

void vxoam_trial_start(struct vxoam_trial *, struct vxoam_asker *,
                       const struct vxoam_question *,
                       unsigned int max_failures);
void vxoam_trial_stop(struct vxoam_trial *);

#endif /* vxoam/lib/check/trial.h */
