/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_ECHO_TRACE_H
#define VXOAM_ECHO_TRACE_H 1

/* Overlay traceroute, along one path or all.  Times are in microseconds.
 *
 * A trace goes out one TTL at a time.  It starts with one branch, which holds
 * a set of source ports or flow labels: just one, or with "multipath" a whole
 * block.  Each reply's masks divide a branch's set among new branches.  Where
 * a hop gives no masks, some of the values go on as branches of their own. */

#include "vxoam/lib/echo/plan.h"
#include "vxoam/lib/echo/verdict.h"

/* The probes of one TTL that met the same fate at the same node. */
struct vxoam_trace_hop {
    uint8_t ttl;
    struct vxoam_echo_result result;    /* With the masks of all of them. */
    struct vxoam_mask values;           /* The ports or labels that came. */
    struct in6_addr *after;             /* The hops that they came from. */
    size_t n_after;
    bool by_control;                    /* Only a control probe got there. */
};

/* One run from TTL 1 to the end. */
struct vxoam_trace_pass {
    enum vxoam_mask_type mask;
    struct vxoam_echo_verdict verdict;
    struct vxoam_trace_hop *hops;
    size_t n_hops;
    size_t allocated;
};

struct vxoam_trace {
    const struct vxoam_echo_plan *plan;
    struct vxoam_echo_prober *prober;
    struct vxoam_control control;

    struct vxoam_trace_pass pass;
    size_t n_final;             /* Hops in 'pass' that will not change. */
    uint32_t n_sent;
    bool out_of_hops;           /* "max-ttl" ended it. */

    /* Private. */
    struct vxoam_trace_pass first_pass;
    struct ovs_list branches;
    uint8_t ttl;
    bool controlled;            /* A control probe went out with 'ttl'. */
    struct vxoam_echo_result remote;    /* Its result, if from the remote. */
    long long int next_send;
};

void vxoam_trace_init(struct vxoam_trace *, const struct vxoam_echo_plan *,
                      struct vxoam_echo_prober *, long long int now);
void vxoam_trace_destroy(struct vxoam_trace *);
bool vxoam_trace_run(struct vxoam_trace *, long long int now,
                     long long int *wake);
bool vxoam_trace_forks(const struct vxoam_trace *);

#endif /* vxoam/lib/echo/trace.h */
