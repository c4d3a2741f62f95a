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

#define MAX_TXNS 4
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
struct vxoam_search {
    struct vxoam_session *session;
    struct vxoam_finding findings[VXOAM_N_FAULTS];

    struct ovs_list node;       /* In 'waiting', or else empty. */
    long long int not_before;
    long long int retry;

    struct vxoam_pd_txn *txn;
    enum vxoam_fault fault;     /* That 'txn' is about. */
};

static struct ovs_list waiting = OVS_LIST_INITIALIZER(&waiting);
static size_t n_txns;
static long long int next_look;

static bool
is_silent(const struct vxoam_session *session)
{
    enum vxoam_contact contact = vxoam_monitor_verdict(session->peer)->contact;

    return contact == VXOAM_CONTACT_NONE || contact == VXOAM_CONTACT_UDP_ONLY;
}

/* Returns the ports of 'session' that have 'fault', taking a peer that does
 * not answer at all for one whose every port is dead. */
static struct vxoam_sport_set
faulty_ports(const struct vxoam_session *session, enum vxoam_fault fault)
{
    struct vxoam_health health = vxoam_session_health(session);
    struct vxoam_sport_set set = health.verdict->faults[fault];

    if (fault == VXOAM_FAULT_DEAD && is_silent(session)) {
        bitmap_set_multiple(set.bits, 0, MIN(health.n_ports, N_SILENT_PORTS),
                            true);
    } else if (fault == VXOAM_FAULT_LOSSY && !vxoam_sport_set_count(&set)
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
cancel_txn(struct vxoam_search *search)
{
    if (search->txn) {
        vxoam_pd_txn_cancel(search->txn);
        search->txn = NULL;
        n_txns--;
    }
}

void
vxoam_suspects_forget(struct vxoam_session *session)
{
    struct vxoam_search *search = session->search;

    if (search) {
        cancel_txn(search);
        ovs_list_remove(&search->node);
        for (size_t i = 0; i < VXOAM_N_FAULTS; i++) {
            clear_finding(&search->findings[i]);
        }
        free(search);
        session->search = NULL;
        session->findings = NULL;
    }
}

/* Drops the suspects for faults that have gone. */
void
vxoam_suspects_prune(struct vxoam_session *session)
{
    struct vxoam_search *search = session->search;
    size_t n_faulty = 0;

    for (enum vxoam_fault i = 0; search && i < VXOAM_N_FAULTS; i++) {
        struct vxoam_sport_set ports = faulty_ports(session, i);

        n_faulty += vxoam_sport_set_count(&ports);
        bitmap_and(ports.bits, search->findings[i].ports.bits,
                   VXOAM_MAX_SPORTS);
        if (!vxoam_sport_set_count(&ports)) {
            clear_finding(&search->findings[i]);
            if (search->fault == i) {
                cancel_txn(search);
            }
        }
    }
    if (!n_faulty) {
        vxoam_suspects_forget(session);
    }
}

/* Returns a fault that 'session' has on other ports than were looked into, or
 * with 'retry', that has no suspect yet.  Returns VXOAM_N_FAULTS if none. */
static enum vxoam_fault
next_fault(const struct vxoam_session *session, bool retry)
{
    enum vxoam_fault fault;

    for (fault = 0; fault < VXOAM_N_FAULTS; fault++) {
        struct vxoam_sport_set ports = faulty_ports(session, fault);
        const struct vxoam_finding *finding;

        finding = session->search ? &session->search->findings[fault] : NULL;
        if (vxoam_sport_set_count(&ports)
            && (!finding || (retry && !finding->n_suspects)
                || memcmp(&ports, &finding->ports, sizeof ports))) {
            break;
        }
    }
    return fault;
}

/* Has path detection run for 'session', if it has a fault with no suspect. */
void
vxoam_suspects_seek(struct vxoam_session *session)
{
    struct vxoam_search *search = session->search;

    if (next_fault(session, true) == VXOAM_N_FAULTS) {
        return;
    } else if (!search) {
        search = session->search = xzalloc(sizeof *search);
        search->session = session;
        session->findings = search->findings;
        ovs_list_init(&search->node);
    }

    if (next_fault(session, false) != VXOAM_N_FAULTS) {
        search->not_before = next_look = 0;
    }
    if (!search->txn && ovs_list_is_empty(&search->node)) {
        ovs_list_push_back(&waiting, &search->node);
    }
}

static void
back_off(struct vxoam_search *search)
{
    search->retry = MIN(MAX(2 * search->retry, MIN_RETRY), MAX_RETRY);
    search->not_before = time_msec() + search->retry;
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
txn_done(const struct vxoam_pd_graph *graph, void *search_)
{
    struct vxoam_search *search = search_;
    struct vxoam_finding *finding = &search->findings[search->fault];
    struct vxoam_pd_suspect suspects[MAX_SUSPECTS];
    size_t n = select_suspects(graph, suspects);

    search->txn = NULL;
    n_txns--;
    next_look = 0;

    /* Partial loss can hide from one run what the last has found. */
    if (n) {
        free(finding->suspects);
        finding->suspects = xmemdup(suspects, n * sizeof *suspects);
        finding->n_suspects = n;
        vxoam_health_report(search->session);
    } else {
        back_off(search);
    }
    vxoam_suspects_seek(search->session);
}

/* Moves up to 'max' members of 'set' that are not in 'except' to 'ports', and
 * returns how many.  Any will do, since the index says nothing of the path. */
static size_t
take_ports(const struct vxoam_session *session, struct vxoam_sport_set *set,
           const struct vxoam_sport_set *except, size_t max, uint16_t ports[])
{
    size_t index, n = 0;

    BITMAP_FOR_EACH_1 (index, VXOAM_MAX_SPORTS, set->bits) {
        if (n < max && !(except && bitmap_is_set(except->bits, index))) {
            bitmap_set0(set->bits, index);
            ports[n++] = session->ports[index];
        }
    }
    return n;
}

static void
start_txn(struct vxoam_search *search, enum vxoam_fault fault)
{
    struct vxoam_session *session = search->session;
    struct vxoam_health health = vxoam_session_health(session);
    struct vxoam_sport_set bad = faulty_ports(session, fault);
    struct vxoam_pd_params params = VXOAM_PD_PARAMS_INIT;
    uint16_t ports[MAX_BAD_PORTS + N_GOOD_PORTS];
    struct vxoam_finding *finding = &search->findings[fault];
    char *error;
    size_t n;

    /* A second fault may have hit far fewer ports than the first. */
    n = take_ports(session, &bad, &finding->ports, MAX_BAD_PORTS / 2, ports);
    n += take_ports(session, &bad, NULL, MAX_BAD_PORTS - n, &ports[n]);
    finding->ports = faulty_ports(session, fault);

    if (fault == VXOAM_FAULT_LOSSY) {
        /* The link may lose only large packets. */
        params.size = health.verdict->narrowest;
        params.count = MIN(LOSSY_PROBES / n, 100);
    } else if (fault == VXOAM_FAULT_NARROW) {
        params.size = health.verdict->widest;
    }
    if (!is_silent(session)) {
        struct vxoam_sport_set good;

        good = vxoam_health_bad_ports(&health, VXOAM_OUT);
        bitmap_not(good.bits, health.n_ports);
        n += take_ports(session, &good, NULL, N_GOOD_PORTS, &ports[n]);
    }
    params.ports = ports;
    params.n_ports = n;
    params.remote = session->addr;
    params.tunnel = session->by_flows ? NULL : session->tunnel;
    params.time_limit = TIME_LIMIT;

    search->fault = fault;
    error = vxoam_pd_start(&params, txn_done, search, &search->txn);
    if (error) {
        VXOAM_COUNT(monitor_pd_failed);
        free(error);
        search->txn = NULL;
        back_off(search);
        ovs_list_push_front(&waiting, &search->node);
    } else {
        VXOAM_COUNT(monitor_pd_started);
        n_txns++;
    }
}

/* Starts the runs whose turn has come. */
void
vxoam_suspects_run(void)
{
    long long int now = time_msec();
    struct vxoam_search *search;

    if (now < next_look) {
        return;
    }
    next_look = now + MIN_RETRY / 2;

    LIST_FOR_EACH_SAFE (search, node, &waiting) {
        enum vxoam_fault fault;

        if (n_txns >= MAX_TXNS) {
            break;
        } else if (now < search->not_before) {
            continue;
        }

        ovs_list_remove(&search->node);
        ovs_list_init(&search->node);
        fault = next_fault(search->session, false);
        if (fault == VXOAM_N_FAULTS) {
            fault = next_fault(search->session, true);
        }
        if (fault != VXOAM_N_FAULTS) {
            start_txn(search, fault);
        }
    }
}
