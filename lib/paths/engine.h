/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_PATHS_ENGINE_H
#define VXOAM_PATHS_ENGINE_H 1

/* One path-detection transaction.  Reports and the time go in; probes and, in
 * the end, a graph come out.  Times are monotonic, in microseconds.
 *
 * Probes go in rounds, each planned from what the last ones showed:
 *
 *   1. Discovery.  One probe goes all the way from each port.  Hops that did
 *      not report are filled in with TTL-limited probes.  Ports that got no
 *      answer are tried again, and ports are added until the stopping rule is
 *      met.  A few probes are repeated where paths part, to check that the
 *      port decides the path.
 *
 *   2. Verification that the first ports still go where they did, if discovery
 *      was slow or the paths differ in length.  Any contradiction, at any
 *      time, is recorded as a change and starts discovery afresh.  If paths
 *      keep changing, the transaction ends and says so.
 *
 *   3. Any further probes that the caller asked for, to measure loss.
 *
 *   4. Loss tests of the paths that lost some probes but not all.
 *
 * Daemons run engines through collector.h. */

#include "vxoam/lib/paths/pacer.h"
#include "vxoam/lib/paths/params.h"
#include "vxoam/lib/paths/topology.h"

/* When each depth last sent an ICMP error to one VTEP.  Starts as zeros. */
struct vxoam_pd_icmp_clock {
    struct vxoam_pd_errors depths[VXOAM_PD_MAX_DEPTH + 1];
};

struct vxoam_pd_engine *vxoam_pd_engine_create(const struct vxoam_pd_params *,
                                               struct vxoam_pd_icmp_clock *,
                                               long long int now);
void vxoam_pd_engine_destroy(struct vxoam_pd_engine *);

long long int vxoam_pd_engine_run(struct vxoam_pd_engine *,
                                  unsigned int window, long long int now);
uint32_t vxoam_pd_engine_take_probe(struct vxoam_pd_engine *,
                                    struct vxoam_pd_msg *, long long int now);
bool vxoam_pd_engine_report(struct vxoam_pd_engine *, uint32_t seq,
                            const struct vxoam_pd_msg *, long long int now);

const struct vxoam_pd_params *vxoam_pd_engine_params(
    const struct vxoam_pd_engine *);
bool vxoam_pd_engine_is_done(const struct vxoam_pd_engine *);
struct vxoam_pd_graph *vxoam_pd_engine_graph(struct vxoam_pd_engine *,
                                             long long int now);

#endif /* vxoam/lib/paths/engine.h */
