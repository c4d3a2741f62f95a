/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_ECHO_PING_H
#define VXOAM_ECHO_PING_H 1

/* Overlay ping.  Times are in microseconds. */

#include "vxoam/lib/echo/plan.h"
#include "vxoam/lib/echo/verdict.h"

/* Results past this many count in the totals, but only the latest stay. */
#define VXOAM_PING_HISTORY 10000

struct vxoam_ping {
    const struct vxoam_echo_plan *plan;
    struct vxoam_echo_prober *prober;
    struct vxoam_control control;
    struct vxoam_echo_verdict verdict;

    long long int next_send;
    uint32_t n_sent;
    size_t length;              /* Of each request. */

    uint32_t n_results;
    uint32_t n_replies;
    uint32_t n_errors;          /* ICMP errors, and requests not sent. */
    long long int rtt_min;
    long long int rtt_max;
    long long int rtt_sum;

    /* Use vxoam_ping_result(). */
    struct vxoam_echo_result *history;
    size_t allocated;
};

void vxoam_ping_init(struct vxoam_ping *, const struct vxoam_echo_plan *,
                     struct vxoam_echo_prober *, long long int now);
void vxoam_ping_destroy(struct vxoam_ping *);
bool vxoam_ping_run(struct vxoam_ping *, long long int now,
                    long long int *wake);
const struct vxoam_echo_result *vxoam_ping_result(const struct vxoam_ping *,
                                                  uint32_t index);
double vxoam_ping_loss(const struct vxoam_ping *);

#endif /* vxoam/lib/echo/ping.h */
