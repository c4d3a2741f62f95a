/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_CHECK_SIZER_H
#define VXOAM_CHECK_SIZER_H 1

/* Finds the largest packet that every one of some source ports carries.
 *
 * It tries the largest size on all the ports.  It bisects on one of those that
 * fail, tries the result on the others that failed, and so on until none is
 * left.  Sizes are outer IP lengths. */

#include "vxoam/lib/check/trial.h"

struct vxoam_sizer {
    bool done;
    uint16_t mtu;               /* 0 if no port could be measured. */
    uint16_t reply_size;        /* Of the reply to a request of that size. */
    bool is_narrow;             /* Less than the largest size. */
    uint8_t port;               /* If so, one of the narrowest. */
    struct in6_addr told_by;    /* If a router there says "too big". */

    struct vxoam_sport_set narrow;      /* Ports that fail the largest size. */
    struct vxoam_sport_set wide;        /* Ports that pass it. */
    unsigned int n_stumbles;            /* Large probes that those lost. */

    /* Private. */
    struct vxoam_asker *asker;
    struct vxoam_question model;
    uint16_t largest;
    struct vxoam_sport_set suspects;    /* Not known to carry 'mtu'. */
    struct vxoam_trial *scan;           /* For each port, while scanning. */
    struct vxoam_trial trial;           /* Otherwise. */
    uint16_t passes, fails;             /* The bounds on its port. */
    uint16_t passed_reply;
    bool confirming;
    unsigned int n_trials;
};

void vxoam_sizer_start(struct vxoam_sizer *, struct vxoam_asker *,
                       const struct vxoam_question *model,
                       struct vxoam_sport_set ports);
void vxoam_sizer_run(struct vxoam_sizer *);
void vxoam_sizer_destroy(struct vxoam_sizer *);

#endif /* vxoam/lib/check/sizer.h */
