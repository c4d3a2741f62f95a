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

struct vxoam_pd_pacer {
    /* When the depth last sent an error.  Transactions from one VTEP draw on
     * the same allowance, so they share this. */
    long long int *answered_at;

    unsigned int budget;        /* For a round. */
    bool limited;               /* Wait between rounds. */

    /* In this round. */
    unsigned int planned;
    unsigned int answered;
    unsigned int missed;
};

void vxoam_pd_pacer_init(struct vxoam_pd_pacer *, long long int *answered_at);
long long int vxoam_pd_pacer_when(const struct vxoam_pd_pacer *,
                                  long long int last_try);
bool vxoam_pd_pacer_take(struct vxoam_pd_pacer *);
bool vxoam_pd_pacer_had_room(const struct vxoam_pd_pacer *,
                             long long int sent_at);
void vxoam_pd_pacer_end_round(struct vxoam_pd_pacer *);

#endif /* vxoam/lib/paths/pacer.h */
