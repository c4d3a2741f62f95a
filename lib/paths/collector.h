/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_PATHS_COLLECTOR_H
#define VXOAM_PATHS_COLLECTOR_H 1

/* The transactions that one ingress VTEP or controller has open.  It gives
 * each probe its transaction ID, keeps all of them together within one rate,
 * and hands each report to its transaction.
 *
 * Times are monotonic, in microseconds. */

#include "vxoam/lib/paths/engine.h"

#define VXOAM_PD_MAX_RUNS 256

struct vxoam_pd_collector;
struct vxoam_pd_run;

/* Fills in the time and the collector of 'probe', and sends it.  May give the
 * collector reports, but must not start or cancel anything. */
typedef void vxoam_pd_send_func(struct vxoam_pd_msg *probe,
                                const struct vxoam_pd_params *);

/* Takes the result.  The transaction and 'graph' are freed afterward. */
typedef void vxoam_pd_done_func(const struct vxoam_pd_graph *graph, void *aux);

struct vxoam_pd_collector *vxoam_pd_collector_create(vxoam_pd_send_func *);
void vxoam_pd_collector_destroy(struct vxoam_pd_collector *);
size_t vxoam_pd_collector_count(const struct vxoam_pd_collector *);
void vxoam_pd_collector_run(struct vxoam_pd_collector *, unsigned int rate,
                            long long int now);
long long int vxoam_pd_collector_deadline(const struct vxoam_pd_collector *);
void vxoam_pd_collector_receive(struct vxoam_pd_collector *,
                                const struct vxoam_pd_msg *,
                                const struct vxoam_pd_keys *,
                                long long int now);

struct vxoam_pd_run *vxoam_pd_run_start(struct vxoam_pd_collector *,
                                        const struct vxoam_pd_params *,
                                        vxoam_pd_done_func *, void *aux,
                                        long long int now);
void vxoam_pd_run_cancel(struct vxoam_pd_run *);
struct vxoam_pd_engine *vxoam_pd_run_engine(const struct vxoam_pd_run *);

#endif /* vxoam/lib/paths/collector.h */
