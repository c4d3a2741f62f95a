/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_MONITOR_SIM_H
#define VXOAM_MONITOR_SIM_H 1

/* One monitor and its peers on simulated time.  Probes and replies are real
 * packets, which cross a fabric of parallel paths:
 *
 *                    +-- path 0 --+
 *         monitor ---+    ...     +--- peer 0, peer 1, ...
 *                    +-- path n --+
 *
 * A hash of the peer, the direction and the source port chooses the path.
 *
 * Tenants' flows go through the real steering tables, and the peers count them
 * with the datapath's own code.  The same flows also cross a copy of the
 * fabric with no steering, for comparison. */

#include "heap.h"
#include "vxoam/lib/monitor/ledger.h"
#include "vxoam/lib/monitor/monitor.h"

#define SIM_SECOND 1000000LL
#define SIM_MAX_PATHS 64
#define SIM_MTU 1500
#define SIM_LARGE 1000

struct sim_path {
    double loss;
    double large_loss;          /* Besides, of packets over SIM_LARGE. */
    uint16_t mtu;               /* Or 0 for SIM_MTU. */
    long long int delay;        /* Beyond the usual. */
};

enum sim_mode {
    SIM_ANSWERS,
    SIM_OLD,                    /* Answers probes, but counts no packets. */
    SIM_NO_OAM,
    SIM_UDP_ONLY,
    SIM_SILENT,
};

struct sim_flow {
    uint32_t hash;
    uint16_t size;
    uint8_t path;               /* That it took last. */
    float rate;                 /* Packets a second. */
    float due;
};

struct sim_peer {
    struct sim *sim;
    struct vxoam_monitor_peer *peer;
    uint32_t index;
    enum sim_mode mode;
    struct vxoam_steer_table *table;
    struct sim_flow *flows;
    size_t n_flows;

    unsigned int n_in_band;     /* Probes sent to it. */
    unsigned int n_changes;     /* Of the verdict. */
    unsigned int n_moves;       /* Changes of the table. */
    unsigned int n_settled;
    long long int changed_at;
    bool was_degraded;          /* At any time; the test may clear it. */
};

/* The queue at the start of a path, on the way out. */
struct sim_queue {
    double load;                /* Packets in this step. */
    double backlog;
    double overflow;            /* The share that it drops. */
};

enum { SIM_STEERED, SIM_UNSTEERED };

struct sim {
    struct vxoam_monitor *monitor;
    size_t n_ports;
    struct sim_peer *peers;
    size_t n_peers;
    struct sim_path paths[VXOAM_N_DIRECTIONS][SIM_MAX_PATHS];
    size_t n_paths;
    uint32_t seed;              /* Changing it makes the fabric hash anew. */

    unsigned int rate;          /* The peers' limit on replies, or 0. */
    long long int stalled_until;    /* The peers read nothing before this. */

    /* While this is not 0, the way out takes only so many probes a tick. */
    unsigned int queue_limit;
    unsigned int queued;
    long long int queue_drained;

    /* Tenants.  The test may clear the totals. */
    double capacity;            /* Of each path, in packets a second, or 0. */
    long long int step;         /* Between the flows' turns to send. */
    struct sim_queue queues[2][SIM_MAX_PATHS];
    double offered, delivered[2];
    double flow_seconds;        /* CPU time that the flows have taken. */

    long long int now;
    long long int next_run, next_step;
    uint64_t n_sent;
    struct heap events;
    struct vxoam_ledger ledger;
};

struct sim *sim_create(size_t n_peers, size_t n_paths, size_t n_ports);
void sim_destroy(struct sim *);
void sim_run(struct sim *, double seconds);

void sim_set_path(struct sim *, size_t path, struct sim_path);
struct vxoam_sport_set sim_ports_on(const struct sim_peer *,
                                    enum vxoam_direction, uint64_t paths);

void sim_add_flows(struct sim_peer *, size_t n, double rate, uint16_t size);
size_t sim_flows_on(const struct sim_peer *, uint64_t paths);
double sim_measure_loss(struct sim *, double seconds);

#endif /* vxoam/tests/monitor/monitor-sim.h */
