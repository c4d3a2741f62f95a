/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/check/locator.h"

#include "packets.h"
#include "util.h"

#define TTLS_AT_ONCE 8

/* Linux sends a burst of six errors before it limits them. */
#define MAX_FAILURES 5

static void
add_trials(struct vxoam_locator *locator)
{
    for (size_t i = 0; i < TTLS_AT_ONCE; i++) {
        struct vxoam_trial *trial = &locator->trials[locator->n_trials++];

        locator->model.ttl = locator->n_trials;
        vxoam_trial_start(trial, locator->asker, &locator->model,
                          MAX_FAILURES);
    }
}

/* Starts to look on the port of 'model', which does not carry its size. */
void
vxoam_locator_start(struct vxoam_locator *locator, struct vxoam_asker *asker,
                    const struct vxoam_question *model)
{
    *locator = (struct vxoam_locator) {
        .asker = asker,
        .model = *model,
        .trials = xcalloc(VXOAM_LOCATOR_MAX_TTL, sizeof *locator->trials),
    };
    add_trials(locator);
}

/* To be called after each result, until 'locator->done'. */
void
vxoam_locator_run(struct vxoam_locator *locator)
{
    const struct vxoam_trial *trials = locator->trials;
    const struct vxoam_ip *ip = &locator->asker->ip;
    size_t first = 0;           /* The first trial after all that passed. */
    size_t end;

    for (size_t i = 0; i < locator->n_trials; i++) {
        if (trials[i].state == VXOAM_TRIAL_PASSED) {
            first = i + 1;
        }
    }
    for (end = first; end < locator->n_trials; end++) {
        if (trials[end].state == VXOAM_TRIAL_RUNNING) {
            return;
        } else if (trials[end].state == VXOAM_TRIAL_FAILED) {
            break;
        }
    }

    locator->after = first ? trials[first - 1].from : ip->src;
    if (ipv6_addr_equals(&locator->after, &ip->dst)) {
        /* The size gets through after all, so nothing can be said. */
        locator->after = ip->src;
        locator->before = ip->dst;
    } else if (end < locator->n_trials) {
        locator->before = trials[end].from;
        locator->n_between = end - first;
        if (ipv6_addr_is_set(&trials[end].told_by) && locator->n_between) {
            locator->after = trials[end].told_by;
        }
    } else if (end < VXOAM_LOCATOR_MAX_TTL) {
        add_trials(locator);
        return;
    } else {
        locator->before = ip->dst;
    }

    locator->done = true;
    for (size_t i = 0; i < locator->n_trials; i++) {
        vxoam_trial_stop(&locator->trials[i]);
    }
}

/* Only for when the asker is destroyed too.  'locator' may be all zeros. */
void
vxoam_locator_destroy(struct vxoam_locator *locator)
{
    free(locator->trials);
}
