/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_PATHS_COLLECTOR_H
#define VXOAM_PATHS_COLLECTOR_H 1

/* lib/paths/ is path detection (draft-pang-nvo3-vxlan-path-detection).  It
 * finds each ECMP path to a remote VTEP, and the links that lose packets.
 *
 * The outer UDP source port chooses a probe's path.  A device with vxoam sends
 * a report about each probe that it forwards.  Other routers are found by the
 * ICMP errors for TTL-limited probes.
 *
 *     params.h --> collector.h --> engine.h --> probes
 *                       ^             |
 *        reports -------+         topology.h --> graph.h --> text, JSON, DOT
 *
 * A transaction is one run of "paths" or "track".  The collector owns the open
 * transactions, and each has an engine.  The engine plans its probes in rounds
 * (plan.c), records the hops of each port (topology.h), and ends with a graph
 * of paths and suspect links (verdict.c, dead-ends.c).  For that it uses:
 *
 *   pacer.h          To stay within routers' ICMP limits.
 *   report-ports.h   To get reports back around a broken link.
 *   loss-test.h      To place partial loss.
 *
 * message.h encodes probes and reports, keys.h signs them, and guard.h refuses
 * forgeries and replays.  vtep-list.h reads a controller's list of VTEPs, and
 * mesh.h pairs them up.
 *
 * All of it runs in the main thread.  The caller passes in the time and sends
 * the packets. */

/* The transactions that one ingress VTEP or controller has open.  It gives
 * each probe its transaction ID, keeps all of them together within one rate,
 * and hands each report to its transaction.
 *
 * Times are monotonic, in microseconds. */

#include "vxoam/lib/paths/engine.h"

#define VXOAM_PD_MAX_TXNS 256

struct vxoam_pd_collector;
struct vxoam_pd_txn;

/* Fills in the time and the collector of 'probe', and sends it.  May give the
 * collector reports, but must not start or cancel anything. */
typedef void vxoam_pd_send_func(struct vxoam_pd_msg *probe,
                                const struct vxoam_pd_params *);

/* Takes the result.  The transaction and 'graph' are freed afterward. */
typedef void vxoam_pd_done_func(const struct vxoam_pd_graph *graph, void *aux);

struct vxoam_pd_collector *vxoam_pd_collector_create(vxoam_pd_send_func *);
void vxoam_pd_collector_destroy(struct vxoam_pd_collector *);
size_t vxoam_pd_collector_count(const struct vxoam_pd_collector *);
bool vxoam_pd_collector_is_busy(const struct vxoam_pd_collector *,
                                long long int now);
void vxoam_pd_collector_run(struct vxoam_pd_collector *, unsigned int rate,
                            long long int now);
long long int vxoam_pd_collector_deadline(const struct vxoam_pd_collector *);
void vxoam_pd_collector_receive(struct vxoam_pd_collector *,
                                const struct vxoam_pd_msg *,
                                const struct vxoam_pd_keys *,
                                long long int now);

struct vxoam_pd_txn *vxoam_pd_txn_start(struct vxoam_pd_collector *,
                                        const struct vxoam_pd_params *,
                                        vxoam_pd_done_func *, void *aux,
                                        long long int now);
void vxoam_pd_txn_cancel(struct vxoam_pd_txn *);
struct vxoam_pd_engine *vxoam_pd_txn_engine(const struct vxoam_pd_txn *);

#endif /* vxoam/lib/paths/collector.h */
