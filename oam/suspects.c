/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/oam/suspects.h"

#include "openvswitch/list.h"
#include "packets.h"
#include "timeval.h"
#include "vxoam/lib/base/counter.h"
#include "vxoam/lib/paths/graph.h"
#include "vxoam/lib/paths/params.h"
#include "vxoam/oam/health.h"
#include "vxoam/oam/pd.h"

VXOAM_COUNTER_DEFINE(monitor_pd_started,
                     "runs of path detection that the monitor started");
VXOAM_COUNTER_DEFINE(monitor_pd_failed,
                     "runs of path detection refused to the monitor");

#define MAX_RUNS 4
#define MAX_SUSPECTS 8          /* For each kind of fault. */

/* Ports in a run.  A router that limits its ICMP errors takes a second for
 * each.  The good ones show how long the path should be. */
#define MAX_BAD_PORTS 12
#define N_GOOD_PORTS 4
#define N_SILENT_PORTS 4

/* Enough to lose a few at a loss of 3%. */
#define LOSSY_PROBES 400

#define TIME_LIMIT 60           /* Seconds. */

/* A run that names nothing is tried again after a time, in milliseconds, that
 * keeps doubling. */
#define MIN_RETRY 2000
#define MAX_RETRY (600 * 1000)

/* Exists while a peer has a fault. */
struct vxoam_inquiry {
    struct vxoam_watch *watch;
    struct vxoam_finding findings[VXOAM_N_FAULTS];

    struct ovs_list node;       /* In 'waiting', or else empty. */
    long long int not_before;
    long long int retry;

    struct vxoam_pd_run *run;
    enum vxoam_fault fault;     /* That 'run' is about. */
};

static struct ovs_list waiting = OVS_LIST_INITIALIZER(&waiting);
static size_t n_runs;
static long long int next_look;

/* Returns the ports of 'watch' that have 'fault', taking a peer that does not
 * answer at all for one whose every port is dead. */
static struct vxoam_port_set
faulty_ports(const struct vxoam_watch *watch, enum vxoam_fault fault)
{
    struct vxoam_health health = vxoam_watch_health(watch);
    struct vxoam_port_set set = health.verdict->faults[fault];

    if (fault == VXOAM_FAULT_DEAD && watch->state == VXOAM_STATE_DOWN) {
        bitmap_set_multiple(set.bits, 0, MIN(health.n_ports, N_SILENT_PORTS),
                            true);
    } else if (fault == VXOAM_FAULT_LOSSY && !vxoam_port_set_count(&set)
               && health.verdict->all_lossy[VXOAM_OUT]) {
        bitmap_set_multiple(set.bits, 0, health.n_ports, true);
        for (size_t i = 0; i < ARRAY_SIZE(set.bits); i++) {
            set.bits[i] &= ~health.verdict->faults[VXOAM_FAULT_DEAD].bits[i];
        }
    }
    return set;
}

static void
clear_finding(struct vxoam_finding *finding)
{
    free(finding->suspects);
    *finding = (struct vxoam_finding) { .suspects = NULL };
}

static void
cancel_run(struct vxoam_inquiry *inquiry)
{
    if (inquiry->run) {
        vxoam_pd_run_cancel(inquiry->run);
        inquiry->run = NULL;
        n_runs--;
    }
}

void
vxoam_suspects_forget(struct vxoam_watch *watch)
{
    struct vxoam_inquiry *inquiry = watch->inquiry;

    if (inquiry) {
        cancel_run(inquiry);
        ovs_list_remove(&inquiry->node);
        for (size_t i = 0; i < VXOAM_N_FAULTS; i++) {
            clear_finding(&inquiry->findings[i]);
        }
        free(inquiry);
        watch->inquiry = NULL;
        watch->findings = NULL;
    }
}

/* Drops the suspects for faults that have gone. */
void
vxoam_suspects_prune(struct vxoam_watch *watch)
{
    struct vxoam_inquiry *inquiry = watch->inquiry;
    size_t n_faulty = 0;

    for (enum vxoam_fault i = 0; inquiry && i < VXOAM_N_FAULTS; i++) {
        struct vxoam_port_set ports = faulty_ports(watch, i);

        n_faulty += vxoam_port_set_count(&ports);
        bitmap_and(ports.bits, inquiry->findings[i].ports.bits,
                   VXOAM_MAX_PORTS);
        if (!vxoam_port_set_count(&ports)) {
            clear_finding(&inquiry->findings[i]);
            if (inquiry->fault == i) {
                cancel_run(inquiry);
            }
        }
    }
    if (!n_faulty) {
        vxoam_suspects_forget(watch);
    }
}

/* Returns a fault that 'watch' has on other ports than were looked into, or
 * with 'retry', that has no suspect yet.  Returns VXOAM_N_FAULTS if none. */
static enum vxoam_fault
open_question(const struct vxoam_watch *watch, bool retry)
{
    enum vxoam_fault fault;

    for (fault = 0; fault < VXOAM_N_FAULTS; fault++) {
        struct vxoam_port_set ports = faulty_ports(watch, fault);
        const struct vxoam_finding *finding;

        finding = watch->inquiry ? &watch->inquiry->findings[fault] : NULL;
        if (vxoam_port_set_count(&ports)
            && (!finding || (retry && !finding->n_suspects)
                || memcmp(&ports, &finding->ports, sizeof ports))) {
            break;
        }
    }
    return fault;
}

/* Has path detection run for 'watch', if it has a fault yet to be placed. */
void
vxoam_suspects_seek(struct vxoam_watch *watch)
{
    struct vxoam_inquiry *inquiry = watch->inquiry;

    if (open_question(watch, true) == VXOAM_N_FAULTS) {
        return;
    } else if (!inquiry) {
        inquiry = watch->inquiry = xzalloc(sizeof *inquiry);
        inquiry->watch = watch;
        watch->findings = inquiry->findings;
        ovs_list_init(&inquiry->node);
    }

    if (open_question(watch, false) != VXOAM_N_FAULTS) {
        inquiry->not_before = next_look = 0;
    }
    if (!inquiry->run && ovs_list_is_empty(&inquiry->node)) {
        ovs_list_push_back(&waiting, &inquiry->node);
    }
}

static void
back_off(struct vxoam_inquiry *inquiry)
{
    inquiry->retry = MIN(MAX(2 * inquiry->retry, MIN_RETRY), MAX_RETRY);
    inquiry->not_before = time_msec() + inquiry->retry;
}

/* Copies the suspects in 'graph' to 'suspects', and returns how many.
 *
 * One fault sets off the monitors of many VTEPs at once, and a remote that
 * leaves some of all their probes unreported makes its own link look lossy.
 * So that link counts only if no other does. */
static size_t
select_suspects(const struct vxoam_pd_graph *graph,
                struct vxoam_pd_suspect suspects[MAX_SUSPECTS])
{
    size_t n = 0;

    for (int pass = 0; pass < 2 && !n; pass++) {
        for (size_t i = 0; i < graph->n_suspects && n < MAX_SUSPECTS; i++) {
            const struct vxoam_pd_suspect *suspect = &graph->suspects[i];

            if (pass || suspect->lost == suspect->sent
                || !ipv6_addr_equals(&suspect->before, &graph->remote)) {
                suspects[n++] = *suspect;
            }
        }
    }
    return n;
}

static void
run_done(const struct vxoam_pd_graph *graph, void *inquiry_)
{
    struct vxoam_inquiry *inquiry = inquiry_;
    struct vxoam_finding *finding = &inquiry->findings[inquiry->fault];
    struct vxoam_pd_suspect suspects[MAX_SUSPECTS];
    size_t n = select_suspects(graph, suspects);

    inquiry->run = NULL;
    n_runs--;
    next_look = 0;

    /* Partial loss can hide from one run what the last has found. */
    if (n) {
        free(finding->suspects);
        finding->suspects = xmemdup(suspects, n * sizeof *suspects);
        finding->n_suspects = n;
        vxoam_health_report(inquiry->watch);
    } else {
        back_off(inquiry);
    }
    vxoam_suspects_seek(inquiry->watch);
}

/* Moves up to 'max' members of 'set' that are not in 'except' to 'ports', and
 * returns how many.  Any will do, since the index says nothing of the path. */
static size_t
take_ports(const struct vxoam_watch *watch, struct vxoam_port_set *set,
           const struct vxoam_port_set *except, size_t max, uint16_t ports[])
{
    size_t index, n = 0;

    BITMAP_FOR_EACH_1 (index, VXOAM_MAX_PORTS, set->bits) {
        if (n < max && !(except && bitmap_is_set(except->bits, index))) {
            bitmap_set0(set->bits, index);
            ports[n++] = watch->ports[index];
        }
    }
    return n;
}

static void
start_run(struct vxoam_inquiry *inquiry, enum vxoam_fault fault)
{
    struct vxoam_watch *watch = inquiry->watch;
    struct vxoam_health health = vxoam_watch_health(watch);
    struct vxoam_port_set bad = faulty_ports(watch, fault);
    struct vxoam_pd_params params = VXOAM_PD_PARAMS_INIT;
    uint16_t ports[MAX_BAD_PORTS + N_GOOD_PORTS];
    struct vxoam_finding *finding = &inquiry->findings[fault];
    char *error;
    size_t n;

    /* A second fault may have hit far fewer ports than the first. */
    n = take_ports(watch, &bad, &finding->ports, MAX_BAD_PORTS / 2, ports);
    n += take_ports(watch, &bad, NULL, MAX_BAD_PORTS - n, &ports[n]);
    finding->ports = faulty_ports(watch, fault);

    if (fault == VXOAM_FAULT_LOSSY) {
        params.count = MIN(LOSSY_PROBES / n, 100);
    } else if (fault == VXOAM_FAULT_NARROW) {
        params.size = health.verdict->widest;
    }
    if (watch->state != VXOAM_STATE_DOWN) {
        struct vxoam_port_set good;

        good = vxoam_health_bad_ports(&health, VXOAM_OUT);
        bitmap_not(good.bits, health.n_ports);
        n += take_ports(watch, &good, NULL, N_GOOD_PORTS, &ports[n]);
    }
    params.ports = ports;
    params.n_ports = n;
    params.remote = watch->addr;
    params.tunnel = watch->by_flows ? NULL : watch->tunnel;
    params.time_limit = TIME_LIMIT;

    inquiry->fault = fault;
    error = vxoam_pd_start(&params, run_done, inquiry, &inquiry->run);
    if (error) {
        VXOAM_COUNT(monitor_pd_failed);
        free(error);
        inquiry->run = NULL;
        back_off(inquiry);
        ovs_list_push_front(&waiting, &inquiry->node);
    } else {
        VXOAM_COUNT(monitor_pd_started);
        n_runs++;
    }
}

/* Starts the runs whose turn has come. */
void
vxoam_suspects_run(void)
{
    long long int now = time_msec();
    struct vxoam_inquiry *inquiry;

    if (now < next_look) {
        return;
    }
    next_look = now + MIN_RETRY / 2;

    LIST_FOR_EACH_SAFE (inquiry, node, &waiting) {
        enum vxoam_fault fault;

        if (n_runs >= MAX_RUNS) {
            break;
        } else if (now < inquiry->not_before) {
            continue;
        }

        ovs_list_remove(&inquiry->node);
        ovs_list_init(&inquiry->node);
        fault = open_question(inquiry->watch, false);
        if (fault == VXOAM_N_FAULTS) {
            fault = open_question(inquiry->watch, true);
        }
        if (fault != VXOAM_N_FAULTS) {
            start_run(inquiry, fault);
        }
    }
}
