/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_CHECK_LOCATOR_H
#define VXOAM_CHECK_LOCATOR_H 1

/* Finds the link on one source port's path that does not carry a size.
 *
 * It runs a trial for each TTL.  The link comes after the last router that
 * answers the large probe, and before the first that answers only the small
 * one.  Routers that answer neither make that stretch longer, never wrong. */

#include "vxoam/lib/check/trial.h"

#define VXOAM_LOCATOR_MAX_TTL 32

struct vxoam_locator {
    bool done;
    struct in6_addr after;      /* This VTEP, if no router gets the size. */
    struct in6_addr before;     /* The peer, if no other is known. */
    unsigned int n_between;     /* Routers between them, which are silent. */

    /* Private. */
    struct vxoam_asker *asker;
    struct vxoam_question model;
    struct vxoam_trial *trials; /* By TTL, less 1. */
    size_t n_trials;
};

void vxoam_locator_start(struct vxoam_locator *, struct vxoam_asker *,
                         const struct vxoam_question *model);
void vxoam_locator_run(struct vxoam_locator *);
void vxoam_locator_destroy(struct vxoam_locator *);

#endif /* vxoam/lib/check/locator.h */
