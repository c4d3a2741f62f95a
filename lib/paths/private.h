/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_PATHS_PRIVATE_H
#define VXOAM_PATHS_PRIVATE_H 1

/* The state of an engine.  engine.c sends probes and takes reports.  It calls
 * plan.c to choose the probes.  That calls plan-hops.c for the TTL-limited
 * ones, round.c to keep the list, and verdict.c for the conclusions so far. */

#include "vxoam/lib/paths/engine.h"
#include "vxoam/lib/paths/loss-test.h"
#include "vxoam/lib/paths/report-ports.h"

#define PD_MAX_RESTARTS 2       /* After paths have changed. */
#define PD_MAX_TESTS 4          /* Of the lossiest paths. */
#define PD_MAX_TEST_PORTS 16

enum pd_phase {
    PD_DISCOVER,
    PD_VERIFY,
    PD_MEASURE,
    PD_LOSS_TESTS,
    PD_LINGER,                  /* For reports that are still on their way. */
    PD_DONE,
};

struct pd_test {
    struct vxoam_pd_loss_test state;
    uint16_t ports[PD_MAX_TEST_PORTS];      /* Indexes in the topology. */
    size_t n_ports;
};

struct vxoam_pd_engine {
    struct vxoam_pd_params params;
    long long int started_at;
    long long int discovery_start;
    enum pd_phase phase;
    bool cut_short;
    bool flaky;                 /* Some port loses only part of its probes. */
    size_t n_second_answers;    /* From hops that had ignored a probe. */
    size_t verified_ports;      /* How many there were, the last time. */

    /* A probe's index is its sequence number. */
    struct pd_probe *probes;
    size_t allocated_probes;
    size_t n_probes;            /* Sent or planned. */
    size_t n_sent;
    size_t first_valid;         /* Those before predate a restart. */
    size_t round_start;
    size_t n_unsettled;         /* In this round. */
    size_t first_in_flight;     /* Those before were answered or overtaken. */
    long long int heard_at;     /* The latest report. */
    long long int wake_at;      /* To plan, if the round is empty. */

    struct vxoam_pd_topology topology;
    struct vxoam_pd_pacer pacers[VXOAM_PD_MAX_DEPTH + 1];
    uint64_t reporting_depths;  /* Bit N: a router at depth N has reported. */
    uint64_t icmp_depths;       /* Bit N: one has sent "time exceeded". */
    uint64_t checked_depths;    /* Bit N: probes have been repeated there. */
    struct pd_report_ports report_ports;
    struct vxoam_pd_rtt rtt;

    struct pd_test tests[PD_MAX_TESTS];
    size_t n_tests;

    struct vxoam_pd_hop ingress;    /* Its role is 0 until it reports. */
    uint32_t vni;
    bool remote_alive;
    char error[128];

    struct vxoam_pd_change changes[VXOAM_PD_MAX_CHANGES];
    size_t n_changes;
    unsigned int n_restarts;
    bool restart;               /* At the end of this round. */
    bool unstable;              /* A port does not keep to one path. */
};

/* round.c. */
long long int vxoam_pd_round_timeout(const struct vxoam_pd_engine *);
void vxoam_pd_round_add(struct vxoam_pd_engine *, struct pd_probe);
bool vxoam_pd_round_is_due(struct vxoam_pd_engine *, long long int when,
                           long long int now);
void vxoam_pd_round_close(struct vxoam_pd_engine *);

/* plan-hops.c. */
void vxoam_pd_plan_hops(struct vxoam_pd_engine *, const bool wanted[],
                        bool sparing, long long int now);
void vxoam_pd_plan_checks(struct vxoam_pd_engine *);
void vxoam_pd_plan_final_check(struct vxoam_pd_engine *);

/* plan.c. */
void vxoam_pd_plan_start(struct vxoam_pd_engine *, long long int now);
void vxoam_pd_plan_round(struct vxoam_pd_engine *, long long int now);

/* dead-ends.c. */
void vxoam_pd_blame_dead_ends(struct vxoam_pd_graph *, uint64_t answering,
                              const char *doubt);

/* verdict.c. */
struct vxoam_pd_tally vxoam_pd_tally_test(const struct vxoam_pd_engine *,
                                          size_t test, unsigned int depth);

#endif /* vxoam/lib/paths/private.h */
