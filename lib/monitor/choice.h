/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_MONITOR_CHOICE_H
#define VXOAM_MONITOR_CHOICE_H 1

/* Decides which lossy ports a peer's flows leave, and whether they are steered
 * at all.
 *
 * Leaving a dead port can only help.  Leaving a lossy one can do harm: the
 * other paths may have no room, or the flows may be the cause of the loss.  So
 * each such move is a trial, which asks two questions.
 *
 *   - Do the ports that the flows left still lose probes?  If so, the fault is
 *     the path's own.  If not, it was congestion.
 *
 *   - Do the flows now lose less?  If not, the move is undone, and steering
 *     pauses.  Flows then have their own ports, which spread them better than
 *     our few do. */

#include "vxoam/lib/monitor/loss.h"

/* Starts as zeros. */
struct vxoam_choice {
    struct vxoam_sport_set left;        /* Lossy ports that flows have left. */
    struct vxoam_sport_set faulty;      /* Those that lose without them too. */
    struct vxoam_sport_set checking;    /* Those that need probes to tell. */
    bool congestion;
    bool paused;
    bool losing;                /* Flows lose too much where they are. */

    /* Private.  What the ports that flows kept were losing, and how much more
     * all the ports were. */
    double floor, excess;
    long long int wanted_since; /* When a move became due, or 0. */
    long long int moved_at;

    /* The packets of the flows, in the current period. */
    double sent, lost;
    long long int period_start;
    bool was_bad;               /* The period before. */

    /* The probes on 'checking', and what those ports lost before. */
    unsigned int checks_passed, checks_lost;
    double check_rate;

    uint8_t n_failures;
    long long int undone_at;
};

void vxoam_choice_note_flows(struct vxoam_choice *, uint32_t sent,
                             uint32_t lost);
void vxoam_choice_note_probe(struct vxoam_choice *,
                             const struct vxoam_sent_probe *);
void vxoam_choice_disregard(struct vxoam_choice *, long long int now);
void vxoam_choice_reconsider(struct vxoam_choice *);

enum vxoam_flows {
    VXOAM_FLOWS_NONE,           /* Or none that may be steered. */
    VXOAM_FLOWS_COUNTED,
    VXOAM_FLOWS_UNCOUNTED,      /* Only probes tell how they fare. */
};

bool vxoam_choice_run(struct vxoam_choice *, const struct vxoam_loss *,
                      struct vxoam_sport_set live, enum vxoam_flows,
                      long long int now);
bool vxoam_choice_is_on_trial(const struct vxoam_choice *, long long int now);

#endif /* vxoam/lib/monitor/choice.h */
