/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_MONITOR_COUNTS_H
#define VXOAM_MONITOR_COUNTS_H 1

/* Measures the loss of the tenants' own packets on each port, in the manner of
 * RFC 9341 but without marking them.
 *
 * One exchange has three steps.  We note how many packets the steering table
 * has sent.  We wait until those must have arrived.  Then a probe asks the
 * peer how many did.  Its counts also take in packets that were sent since, so
 * loss can show a little late, but a packet on its way is never lost. */

#include "vxoam/lib/monitor/prober.h"

/* The result for one port, since the last exchange. */
struct vxoam_port_sample {
    uint8_t port;
    uint32_t sent, lost;

    /* If the port may have stopped carrying packets, how many it has lost
     * since it last worked.  Otherwise 0. */
    uint32_t missing;

    /* It has lost a good part of its packets, but not all, twice in a row. */
    bool choked;

    /* The peer has never counted a packet on this port.  So it may get them
     * under another port, or they may go to another VTEP with its address. */
    bool unseen;
};

/* Starts as zeros. */
struct vxoam_counts {
    struct vxoam_port_count *ports;     /* Null until there is traffic. */
    struct vxoam_sport_set asked;       /* In the current exchange. */
    uint32_t *noted;                    /* What each of those had sent. */
    struct vxoam_sport_set known;       /* In any exchange of this epoch. */
    uint32_t epoch;
    uint8_t next_port;

    enum { VXOAM_COUNTS_IDLE, VXOAM_COUNTS_NOTED, VXOAM_COUNTS_ASKED } step;
    uint32_t seq;               /* Of the probe that asks. */
    long long int noted_at;
    long long int due;          /* When to ask, or to give up on the reply. */
    long long int not_before;   /* For a peer that does not count. */
};

void vxoam_counts_reset(struct vxoam_counts *);

bool vxoam_counts_start(struct vxoam_counts *, struct vxoam_steer_table *,
                        const struct vxoam_prober *);
void vxoam_counts_ask(struct vxoam_counts *, struct vxoam_prober *);
size_t vxoam_counts_finish(struct vxoam_counts *, struct vxoam_steer_table *,
                           const struct vxoam_prober *, uint32_t seq,
                           const struct vxoam_count_reply *,
                           struct vxoam_port_sample[VXOAM_MAX_COUNTS]);

#endif /* vxoam/lib/monitor/counts.h */
