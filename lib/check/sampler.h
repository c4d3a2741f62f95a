/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_CHECK_SAMPLER_H
#define VXOAM_CHECK_SAMPLER_H 1

/* Measures loss and delay on each source port.
 *
 * Its requests ask for the monitor's receipts, which any peer with
 * "vxoam-echo" gives.  Those tell a request that was lost on the way out from
 * a reply that was lost on the way back, and from one that the peer's rate
 * limit held back, which counts as neither. */

#include "vxoam/lib/check/asker.h"
#include "vxoam/lib/monitor/verdict.h"

struct vxoam_loss_count {
    unsigned int sent;
    unsigned int lost;
    unsigned int n_bursts;      /* Of losses, apart by a success or more. */
};

struct vxoam_port_sample {
    struct vxoam_loss_count loss[VXOAM_N_DIRECTIONS];
    bool last_was_lost;         /* On the way out. */

    /* Of the requests that left by this port, in microseconds. */
    unsigned int n_rtts;
    long long int rtt_last, rtt_min, rtt_max, rtt_sum;
    long long int jitter_sum;   /* Of the changes from each to the next. */
};

struct vxoam_sampler {
    struct vxoam_port_sample *ports;    /* 'asker->n_ports' of them. */
    size_t n_pending;
    unsigned int n_rounds;

    /* Private. */
    struct vxoam_asker *asker;
    size_t last_lost;           /* Its tag. */
    uint8_t good_port, good_back;
    unsigned int n_flushes;
    long long int flush_at;
};

void vxoam_sampler_init(struct vxoam_sampler *, struct vxoam_asker *);
void vxoam_sampler_destroy(struct vxoam_sampler *);
void vxoam_sampler_add_round(struct vxoam_sampler *);
long long int vxoam_sampler_run(struct vxoam_sampler *, long long int now);

/* What the samples show about one direction. */
struct vxoam_loss_summary {
    struct vxoam_sport_set dead;        /* Ports that lost every probe. */
    struct vxoam_sport_set lossy;       /* Ports that lost some. */
    struct vxoam_sport_set bad;         /* Dead, and lossy if 'is_lossy'. */
    struct vxoam_loss_count all;
    struct vxoam_loss_count live;       /* Of the ports that are not dead. */
    bool is_lossy;              /* Beyond what one hiccup explains. */
    bool is_certain;            /* Otherwise more samples would help. */
};

struct vxoam_loss_summary vxoam_sampler_summary(const struct vxoam_sampler *,
                                                enum vxoam_direction);

#endif /* vxoam/lib/check/sampler.h */
