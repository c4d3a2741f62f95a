/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_MONITOR_LIVENESS_H
#define VXOAM_MONITOR_LIVENESS_H 1

/* Finds the ports that are dead, in one direction.
 *
 * A port that misses a small probe is tried again in each tick.  If it goes on
 * missing them while others work, it is dead.  It comes back once it has
 * worked for the hold-down. */

#include "vxoam/lib/monitor/prober.h"

struct vxoam_liveness {
    struct vxoam_sport_set dead;
    struct vxoam_sport_set missing;     /* Live, but its last probe failed. */
    struct vxoam_sport_set proven;      /* Has worked since trouble began. */

    /* Private. */
    struct vxoam_prober *prober;
    enum vxoam_direction dir;
    struct vxoam_sport_set owed;        /* Has retries to come. */
    struct vxoam_port_life *ports;
    long long int next_sweep;
    long long int no_hold_until;
    float recent_loss, repeat_loss;     /* On ports that proved to be live. */
};

void vxoam_liveness_init(struct vxoam_liveness *, struct vxoam_prober *,
                         enum vxoam_direction);
void vxoam_liveness_destroy(struct vxoam_liveness *);
void vxoam_liveness_reset(struct vxoam_liveness *);

/* Evidence. */
void vxoam_liveness_note_probe(struct vxoam_liveness *,
                               const struct vxoam_sent_probe *);
void vxoam_liveness_note_traffic(struct vxoam_liveness *, size_t port);
void vxoam_liveness_note_congestion(struct vxoam_liveness *);
void vxoam_liveness_retract(struct vxoam_liveness *);

/* Requests. */
void vxoam_liveness_doubt(struct vxoam_liveness *, size_t port);
void vxoam_liveness_sweep(struct vxoam_liveness *);
void vxoam_liveness_end_hold_down(struct vxoam_liveness *);

unsigned int vxoam_liveness_proof(const struct vxoam_liveness *);
bool vxoam_liveness_is_busy(const struct vxoam_liveness *);
void vxoam_liveness_run(struct vxoam_liveness *);

#endif /* vxoam/lib/monitor/liveness.h */
