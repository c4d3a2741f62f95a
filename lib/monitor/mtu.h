/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_MONITOR_MTU_H
#define VXOAM_MONITOR_MTU_H 1

/* Finds the MTU of each port with padded probes, in the manner of RFC 8899.
 *
 * Some routine probes confirm a port's MTU, and some try one byte more.  An
 * unexpected result starts a measurement of all ports, whose results are
 * published together, so that a change on every path never looks like a fault
 * on some.  A lower MTU is published at once, and a higher one after the
 * hold-down.
 *
 * Each probe of a search is followed by a small one on the same port, its
 * escort.  A size is too large only if it keeps failing while escorts
 * arrive. */

#include "vxoam/lib/monitor/prober.h"

struct vxoam_mtu {
    /* As last published.  The lengths are 0 if not known yet. */
    uint16_t widest, narrowest;
    struct vxoam_sport_set narrow;
    unsigned int version;       /* Goes up each time. */

    bool swept_down;            /* Some port's MTU is falling just now. */

    /* The ports that have turned out narrower since the owner cleared it. */
    struct vxoam_sport_set fallen;

    /* Private. */
    struct vxoam_prober *prober;
    struct vxoam_port_mtu *ports;
    struct vxoam_sport_set busy;        /* Being measured. */
    struct vxoam_sport_set dead;
    uint16_t least, most;
    int leader;                 /* The port that goes first, or -1. */
    bool measuring;
    bool swept_up;              /* While 'measuring'. */
    long long int rise_at;      /* When a higher MTU may count, or 0. */
};

void vxoam_mtu_init(struct vxoam_mtu *, struct vxoam_prober *);
void vxoam_mtu_destroy(struct vxoam_mtu *);
void vxoam_mtu_reset(struct vxoam_mtu *);
void vxoam_mtu_set_range(struct vxoam_mtu *, uint16_t least, uint16_t most);
void vxoam_mtu_set_dead(struct vxoam_mtu *, struct vxoam_sport_set);

uint16_t vxoam_mtu_published(const struct vxoam_mtu *, size_t port);
struct vxoam_sport_set vxoam_mtu_unsure(const struct vxoam_mtu *);

uint16_t vxoam_mtu_full_size(const struct vxoam_mtu *, size_t port);
uint16_t vxoam_mtu_larger_size(const struct vxoam_mtu *, size_t port);

void vxoam_mtu_doubt(struct vxoam_mtu *, size_t port);
void vxoam_mtu_end_hold_down(struct vxoam_mtu *);
void vxoam_mtu_note_probe(struct vxoam_mtu *, const struct vxoam_sent_probe *,
                          unsigned int dead_proof, bool is_lossy);
bool vxoam_mtu_is_busy(const struct vxoam_mtu *);
void vxoam_mtu_run(struct vxoam_mtu *);

#endif /* vxoam/lib/monitor/mtu.h */
