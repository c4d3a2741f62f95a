/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_PATHS_PACER_H
#define VXOAM_PATHS_PACER_H 1

/* Paces the TTL-limited probes to one depth, and judges their silences.
 *
 * Routers limit their ICMP errors, Linux to one a second for each destination.
 * Which router a probe will meet is not known beforehand, nor which addresses
 * are the same router's, so a whole depth is treated as one.  A missing answer
 * counts only if that depth has sent no error for long enough to be allowed
 * another.
 *
 * Probes go in rounds.  Times are in microseconds. */

#include <stdbool.h>

#define VXOAM_PD_ICMP_INTERVAL_US (1050 * 1000)

/* The errors from one depth.  Transactions from one VTEP draw on the same
 * allowance, so they share this.  Starts as zeros. */
struct vxoam_pd_errors {
    long long int last_at;
    unsigned int n;
};

struct vxoam_pd_pacer {
    struct vxoam_pd_errors *errors;

    unsigned int budget;        /* For a round. */
    bool limited;               /* Wait between rounds. */

    /* In this round. */
    unsigned int planned;
    unsigned int answered;
    unsigned int missed;
    unsigned int n_known;       /* 'errors->n' if no others had drawn any. */
    bool spent;                 /* An earlier probe has drawn an error. */
};

void vxoam_pd_pacer_init(struct vxoam_pd_pacer *, struct vxoam_pd_errors *);
long long int vxoam_pd_pacer_when(const struct vxoam_pd_pacer *,
                                  long long int last_try);
bool vxoam_pd_pacer_take(struct vxoam_pd_pacer *);
void vxoam_pd_pacer_hear(struct vxoam_pd_pacer *, bool from_depth,
                         long long int now);
bool vxoam_pd_pacer_is_rested(const struct vxoam_pd_pacer *,
                              long long int now);
bool vxoam_pd_pacer_had_room(const struct vxoam_pd_pacer *,
                             long long int sent_at, bool was_rested);
void vxoam_pd_pacer_end_round(struct vxoam_pd_pacer *);

#endif /* vxoam/lib/paths/pacer.h */
