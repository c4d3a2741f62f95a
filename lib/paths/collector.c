/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/paths/collector.h"

#include <limits.h>
#include <string.h>

#include "entropy.h"
#include "openvswitch/list.h"
#include "packets.h"
#include "util.h"
#include "vxoam/lib/base/bytes.h"
#include "vxoam/lib/base/counter.h"
#include "vxoam/lib/paths/guard.h"

VXOAM_COUNTER_DEFINE(pd_transactions, "path-detection transactions started");
VXOAM_COUNTER_DEFINE(pd_reports_received, "reports for an open transaction");
VXOAM_COUNTER_DEFINE(pd_drop_no_transaction,
                     "reports that match no open transaction");
VXOAM_COUNTER_DEFINE(pd_drop_bad_report,
                     "reports that do not fit the probe that they name");
VXOAM_COUNTER_DEFINE(pd_drop_too_many,
                     "times that a transaction found too many open");
VXOAM_COUNTER_DEFINE(pd_cut_short,
                     "transactions that ended before they were complete");
VXOAM_COUNTER_DEFINE(pd_probes_put_off,
                     "times that a probe had to wait for the rate");

/* A transaction ID is a random handle and then the probe's sequence number.
 * Without keys, the handle is all that keeps strangers from reporting. */
#define HANDLE_LEN (VXOAM_PD_TRANSACTION_LEN - 4)

/* Probes under way at once, so that their reports fit the buffers ahead. */
#define WINDOW 16
#define MIN_WINDOW 2

/* Devices admit so many probes in each second, so the rate holds for any
 * second, kept in tenths. */
#define TICK_US (100 * 1000)
#define N_TICKS 11

/* What the transactions from one VTEP share. */
struct source {
    struct in6_addr addr;
    struct vxoam_pd_icmp_clock clock;
    size_t n_txns;
};

struct vxoam_pd_txn {
    struct hmap_node node;
    struct ovs_list list_node;
    struct vxoam_pd_collector *collector;
    uint8_t handle[HANDLE_LEN];

    struct vxoam_pd_engine *engine;
    struct source *source;
    vxoam_pd_done_func *done;
    void *aux;
};

struct vxoam_pd_collector {
    vxoam_pd_send_func *send;
    long long int deadline;

    struct hmap txns;
    struct ovs_list turns;      /* The run that sent longest ago first. */

    long long int tick;
    unsigned int sent[N_TICKS];
    long long int busy_until;   /* A second after the rate last held one up. */
};

struct vxoam_pd_collector *
vxoam_pd_collector_create(vxoam_pd_send_func *send)
{
    struct vxoam_pd_collector *collector = xzalloc(sizeof *collector);

    collector->send = send;
    hmap_init(&collector->txns);
    ovs_list_init(&collector->turns);
    return collector;
}

void
vxoam_pd_collector_destroy(struct vxoam_pd_collector *collector)
{
    if (collector) {
        struct vxoam_pd_txn *txn;

        HMAP_FOR_EACH_SAFE (txn, node, &collector->txns) {
            vxoam_pd_txn_cancel(txn);
        }
        hmap_destroy(&collector->txns);
        free(collector);
    }
}

size_t
vxoam_pd_collector_count(const struct vxoam_pd_collector *collector)
{
    return hmap_count(&collector->txns);
}

/* Returns true if the transactions that are open have lately wanted to send
 * more than the rate allows. */
bool
vxoam_pd_collector_is_busy(const struct vxoam_pd_collector *collector,
                           long long int now)
{
    return now < collector->busy_until;
}

static struct source *
get_source(struct vxoam_pd_collector *collector, const struct in6_addr *addr)
{
    struct vxoam_pd_txn *txn;
    struct source *source;

    HMAP_FOR_EACH (txn, node, &collector->txns) {
        if (ipv6_addr_equals(&txn->source->addr, addr)) {
            return txn->source;
        }
    }
    source = xzalloc(sizeof *source);
    source->addr = *addr;
    return source;
}

/* Opens a transaction, which will call 'done' with 'aux' from
 * vxoam_pd_collector_run().  Returns NULL if too many are open. */
struct vxoam_pd_txn *
vxoam_pd_txn_start(struct vxoam_pd_collector *collector,
                   const struct vxoam_pd_params *params,
                   vxoam_pd_done_func *done, void *aux, long long int now)
{
    struct vxoam_pd_txn *txn;

    if (hmap_count(&collector->txns) >= VXOAM_PD_MAX_TXNS) {
        VXOAM_COUNT(pd_drop_too_many);
        return NULL;
    }

    txn = xmalloc(sizeof *txn);
    *txn = (struct vxoam_pd_txn) {
        .collector = collector,
        .source = get_source(collector, &params->local),
        .done = done,
        .aux = aux,
    };
    txn->source->n_txns++;
    txn->engine = vxoam_pd_engine_create(params, &txn->source->clock, now);
    get_entropy_or_die(txn->handle, sizeof txn->handle);
    hmap_insert(&collector->txns, &txn->node, vxoam_get32(txn->handle));
    ovs_list_push_front(&collector->turns, &txn->list_node);
    collector->deadline = now;

    VXOAM_COUNT(pd_transactions);
    return txn;
}

/* Closes 'txn' without calling its 'done'. */
void
vxoam_pd_txn_cancel(struct vxoam_pd_txn *txn)
{
    if (txn) {
        hmap_remove(&txn->collector->txns, &txn->node);
        ovs_list_remove(&txn->list_node);
        vxoam_pd_engine_destroy(txn->engine);
        if (!--txn->source->n_txns) {
            free(txn->source);
        }
        free(txn);
    }
}

struct vxoam_pd_engine *
vxoam_pd_txn_engine(const struct vxoam_pd_txn *txn)
{
    return txn->engine;
}

/* Returns how many probes went in the second before 'now'. */
static unsigned int
count_recent(struct vxoam_pd_collector *collector, long long int now)
{
    long long int tick = now / TICK_US;
    unsigned int n = 0;

    collector->tick = MAX(collector->tick, tick - N_TICKS);
    while (collector->tick < tick) {
        collector->sent[++collector->tick % N_TICKS] = 0;
    }
    for (size_t i = 0; i < N_TICKS; i++) {
        n += collector->sent[i];
    }
    return n;
}

static void
send_probe(struct vxoam_pd_txn *txn, long long int now)
{
    struct vxoam_pd_collector *collector = txn->collector;
    struct vxoam_pd_msg probe;
    uint32_t seq = vxoam_pd_engine_take_probe(txn->engine, &probe, now);

    probe.has_transaction = true;
    memcpy(probe.transaction, txn->handle, HANDLE_LEN);
    vxoam_put32(probe.transaction + HANDLE_LEN, seq);

    collector->sent[collector->tick % N_TICKS]++;
    ovs_list_remove(&txn->list_node);
    ovs_list_push_back(&collector->turns, &txn->list_node);
    collector->send(&probe, vxoam_pd_engine_params(txn->engine));
}

/* Ends one transaction that is done, and returns false if there is none. */
static bool
finish_one(struct vxoam_pd_collector *collector, long long int now)
{
    struct vxoam_pd_txn *txn;

    LIST_FOR_EACH (txn, list_node, &collector->turns) {
        if (vxoam_pd_engine_is_done(txn->engine)) {
            struct vxoam_pd_graph *graph;
            vxoam_pd_done_func *done = txn->done;
            void *aux = txn->aux;

            graph = vxoam_pd_engine_graph(txn->engine, now);
            if (!graph->complete) {
                VXOAM_COUNT(pd_cut_short);
            }
            vxoam_pd_txn_cancel(txn);
            done(graph, aux);
            vxoam_pd_graph_destroy(graph);
            return true;
        }
    }
    return false;
}

/* Gives each transaction a turn to send a probe.  Returns when the first of
 * them has more to do. */
static long long int
take_turns(struct vxoam_pd_collector *collector, unsigned int rate,
           long long int now)
{
    size_t n = hmap_count(&collector->txns);
    unsigned int window = MAX(WINDOW / MAX(n, 1), MIN_WINDOW);
    long long int next = LLONG_MAX;
    struct vxoam_pd_txn *txn;

    LIST_FOR_EACH_SAFE (txn, list_node, &collector->turns) {
        long long int when;

        if (!n--) {
            break;
        }

        when = vxoam_pd_engine_run(txn->engine, window, now);
        if (vxoam_pd_engine_is_done(txn->engine)) {
            continue;
        } else if (when <= now && count_recent(collector, now) >= rate) {
            VXOAM_COUNT(pd_probes_put_off);
            collector->busy_until = now + N_TICKS * TICK_US;
            when = (collector->tick + 1) * TICK_US;
        } else if (when <= now) {
            send_probe(txn, now);
        }
        next = MIN(next, when);
    }
    return next;
}

/* Sends the probes that are due, no more than 'rate' in any second, and ends
 * the transactions that are done. */
void
vxoam_pd_collector_run(struct vxoam_pd_collector *collector, unsigned int rate,
                       long long int now)
{
    while (collector->deadline <= now) {
        collector->deadline = take_turns(collector, MAX(rate, 1), now);
    }

    /* 'done' may start and cancel others.  Its owner gets to run again. */
    while (finish_one(collector, now)) {
        collector->deadline = now;
    }
}

/* Returns when to call vxoam_pd_collector_run() next, or LLONG_MAX. */
long long int
vxoam_pd_collector_deadline(const struct vxoam_pd_collector *collector)
{
    return collector->deadline;
}

static struct vxoam_pd_txn *
find_txn(const struct vxoam_pd_collector *collector, const uint8_t *handle)
{
    struct vxoam_pd_txn *txn;

    HMAP_FOR_EACH_WITH_HASH (txn, node, vxoam_get32(handle),
                             &collector->txns) {
        if (!memcmp(txn->handle, handle, HANDLE_LEN)) {
            return txn;
        }
    }
    return NULL;
}

/* Takes the report 'msg', which arrived at 'now'.  If 'keys' is nonnull it
 * must have just been decoded, and be signed.  No digest is computed for a
 * report that belongs to no transaction. */
void
vxoam_pd_collector_receive(struct vxoam_pd_collector *collector,
                           const struct vxoam_pd_msg *msg,
                           const struct vxoam_pd_keys *keys, long long int now)
{
    struct vxoam_pd_txn *txn = (msg->has_transaction
                                ? find_txn(collector, msg->transaction)
                                : NULL);

    if (!txn) {
        VXOAM_COUNT(pd_drop_no_transaction);
    } else if (vxoam_pd_authenticate(msg, keys)) {
        uint32_t seq = vxoam_get32(msg->transaction + HANDLE_LEN);

        collector->deadline = MIN(collector->deadline, now);
        if (vxoam_pd_engine_report(txn->engine, seq, msg, now)) {
            VXOAM_COUNT(pd_reports_received);
        } else {
            VXOAM_COUNT(pd_drop_bad_report);
        }
    }
}
