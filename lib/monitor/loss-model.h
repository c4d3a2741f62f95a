/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_MONITOR_LOSS_MODEL_H
#define VXOAM_MONITOR_LOSS_MODEL_H 1

/* Tells ports that lose more than the others from ports that were unlucky.
 *
 * Congestion, or a busy VTEP, costs every port a few probes, and some more
 * than others by chance.  Moving flows off those would crowd them onto ever
 * fewer ports for nothing.  So a port is lossy only if the counts are far
 * better explained by two kinds of port than by one. */

#include <stdbool.h>
#include <stddef.h>

/* Less than this is never called lossy. */
#define VXOAM_MIN_LOSS 0.01

struct vxoam_loss_count {
    double sent, lost;
    bool lossy;                 /* The result. */
};

bool vxoam_loss_classify(struct vxoam_loss_count[], size_t n);

#endif /* vxoam/lib/monitor/loss-model.h */
