/* SPDX-License-Identifier: Apache-2.0 */

/* Shares the probe budget among the peers.  In each tick, it goes to:
 *
 *   1. Counting the packets of the peers that have traffic.
 *   2. Routine probes.  With the counts, they get up to half of the budget.
 *   3. Following up on losses, first for the peers that have traffic.
 *   4. Measuring partial loss.
 *
 * A path that fails towards one peer is likely to be on the way to others.  So
 * when flows have had to leave a port, counting may take the whole budget
 * until each peer has had a turn. */

#include <config.h>

#include "vxoam/lib/monitor/monitor.h"

#include <limits.h>

#include "vxoam/lib/base/counter.h"
#include "vxoam/lib/monitor/watch.h"

VXOAM_COUNTER_DEFINE(monitor_budget_spent,
                     "rounds in which the monitor used up its probe budget");

/* A peer gets a routine probe on each port every second, and no fewer than
 * this in all, if the budget allows.  It gets half as many once no probe to
 * any peer has been lost for CALM_TIME. */
#define MIN_FULL_RATE 16
#define CALM_TIME (30 * VXOAM_SECOND)

/* When it does not, a peer with traffic gets at least this many times as much
 * as an idle one, and together they get at least 3/4 of it. */
#define TRAFFIC_WEIGHT 4

/* The part of the budget that counting may take in quiet times. */
#define COUNT_SHARE 0.35

/* Trouble does not get a peer counted more often than this. */
#define MIN_COUNT_AGE (200 * VXOAM_MSEC)

/* Waking up costs far more than a probe does.  So while there are only routine
 * probes to send, ticks are further apart, as long as batches stay small. */
#define QUIET_TICK (4 * VXOAM_MONITOR_TICK)
#define QUIET_BATCH 64

/* This many peers share the background probes at a time. */
#define MAX_BACKGROUND 4

/* A verdict has settled when it has not changed for SETTLE_TIME, or has been
 * changing for MAX_SETTLE_TIME. */
#define SETTLE_TIME (500 * VXOAM_MSEC)
#define MAX_SETTLE_TIME (2 * VXOAM_SECOND)

/* Peers with traffic come first. */
enum { RANK_TRAFFIC, RANK_IDLE, N_RANKS };

struct rank {
    struct ovs_list ring;       /* Every peer, in the order of turns. */
    size_t n;
    double turns;               /* Routine probes that are due. */
    struct ovs_list awake;      /* Peers that may have urgent work. */
    struct ovs_list next;       /* Those that may have work to do after it. */
};

struct vxoam_monitor {
    struct vxoam_monitor_context ctx;
    long long int last_tick;
    long long int quiet_tick;   /* As the routine probes allow. */
    struct rank ranks[N_RANKS];
    struct ovs_list background; /* Peers that have work that can wait. */

    /* Each peer with traffic is in one of these. */
    struct ovs_list to_count;   /* The one that has waited longest first. */
    struct ovs_list counting;
    double count_turns;
    long long int counted_at;
};

struct vxoam_monitor_peer {
    struct vxoam_watch watch;
    struct vxoam_monitor *monitor;
    uint8_t rank;
    struct ovs_list ring_node;

    /* These are empty if not in a list. */
    struct ovs_list awake_node;
    struct ovs_list next_node;
    struct ovs_list background_node;
    struct ovs_list count_node;

    long long int counted_at;
    long long int first_change; /* Since the verdict last settled, or 0. */
    long long int last_change;
};

struct vxoam_monitor *
vxoam_monitor_create(const struct vxoam_monitor_class *class,
                     const struct vxoam_monitor_config *config)
{
    struct vxoam_monitor *monitor = xzalloc(sizeof *monitor);

    ovs_assert(config->n_ports && config->n_ports <= VXOAM_MAX_SPORTS);
    monitor->ctx.class = class;
    monitor->ctx.config = *config;
    for (size_t i = 0; i < N_RANKS; i++) {
        ovs_list_init(&monitor->ranks[i].ring);
        ovs_list_init(&monitor->ranks[i].awake);
        ovs_list_init(&monitor->ranks[i].next);
    }
    ovs_list_init(&monitor->background);
    ovs_list_init(&monitor->to_count);
    ovs_list_init(&monitor->counting);
    return monitor;
}

/* Frees 'monitor' and the peers that it still has. */
void
vxoam_monitor_destroy(struct vxoam_monitor *monitor)
{
    for (size_t i = 0; monitor && i < N_RANKS; i++) {
        struct vxoam_monitor_peer *peer;

        LIST_FOR_EACH_SAFE (peer, ring_node, &monitor->ranks[i].ring) {
            vxoam_monitor_remove(peer);
        }
    }
    free(monitor);
}

void
vxoam_monitor_configure(struct vxoam_monitor *monitor, unsigned int budget,
                        long long int hold_down)
{
    monitor->ctx.config.budget = budget;
    monitor->ctx.config.hold_down = hold_down;
}

static void
enlist(struct ovs_list *list, struct ovs_list *node)
{
    if (ovs_list_is_empty(node)) {
        ovs_list_push_back(list, node);
    }
}

static void
unlist(struct ovs_list *node)
{
    ovs_list_remove(node);
    ovs_list_init(node);
}

static void
wake(struct vxoam_monitor_peer *peer)
{
    enlist(&peer->monitor->ranks[peer->rank].awake, &peer->awake_node);
}

static void
join_rank(struct vxoam_monitor_peer *peer, uint8_t rank)
{
    struct vxoam_monitor *monitor = peer->monitor;

    peer->rank = rank;
    monitor->ranks[rank].n++;
    ovs_list_push_back(&monitor->ranks[rank].ring, &peer->ring_node);
    if (rank == RANK_TRAFFIC) {
        ovs_list_push_front(&monitor->to_count, &peer->count_node);
    }
    wake(peer);
}

static void
leave_rank(struct vxoam_monitor_peer *peer)
{
    peer->monitor->ranks[peer->rank].n--;
    ovs_list_remove(&peer->ring_node);
    unlist(&peer->awake_node);
    unlist(&peer->next_node);
    unlist(&peer->count_node);
}

struct vxoam_monitor_peer *
vxoam_monitor_add(struct vxoam_monitor *monitor, void *aux)
{
    struct vxoam_monitor_peer *peer = xzalloc(sizeof *peer);

    vxoam_watch_init(&peer->watch, &monitor->ctx, aux);
    peer->monitor = monitor;
    ovs_list_init(&peer->awake_node);
    ovs_list_init(&peer->next_node);
    ovs_list_init(&peer->background_node);
    ovs_list_init(&peer->count_node);
    join_rank(peer, RANK_IDLE);
    return peer;
}

void
vxoam_monitor_remove(struct vxoam_monitor_peer *peer)
{
    leave_rank(peer);
    unlist(&peer->background_node);
    vxoam_watch_destroy(&peer->watch);
    free(peer);
}

/* Acts on whatever has just happened to 'peer'. */
static void
update(struct vxoam_monitor_peer *peer)
{
    unsigned int news = vxoam_watch_update(&peer->watch);
    struct vxoam_monitor *monitor = peer->monitor;

    if (news & VXOAM_WATCH_TROUBLE) {
        monitor->ctx.trouble_at = monitor->ctx.now;
    }
    if (news & VXOAM_WATCH_VERDICT) {
        peer->last_change = MAX(monitor->ctx.now, 1);
        if (!peer->first_change) {
            peer->first_change = peer->last_change;
        }
        monitor->ctx.class->changed(peer->watch.prober.aux);
    }

    if (peer->first_change || vxoam_watch_is_busy(&peer->watch)) {
        wake(peer);
    } else {
        unlist(&peer->awake_node);
    }
}

static void
settle(struct vxoam_monitor_peer *peer)
{
    const struct vxoam_monitor_context *ctx = &peer->monitor->ctx;

    if (peer->first_change
        && (ctx->now >= peer->last_change + SETTLE_TIME
            || ctx->now >= peer->first_change + MAX_SETTLE_TIME)) {
        peer->first_change = 0;
        ctx->class->settled(peer->watch.prober.aux);
    }
}

void
vxoam_monitor_set_facts(struct vxoam_monitor_peer *peer,
                        const struct vxoam_monitor_facts *facts)
{
    if (memcmp(facts, &peer->watch.facts, sizeof *facts)) {
        vxoam_watch_set_facts(&peer->watch, facts);
        update(peer);
    }
}

/* Says whether the flows to 'peer' may be steered. */
void
vxoam_monitor_set_steering(struct vxoam_monitor_peer *peer, bool may_steer)
{
    if (may_steer != peer->watch.may_steer) {
        peer->watch.may_steer = may_steer;
        update(peer);
    }
}

void
vxoam_monitor_set_traffic(struct vxoam_monitor_peer *peer, bool has_traffic)
{
    /* A peer without OAM needs so little that traffic earns it nothing. */
    bool has_oam = peer->watch.contact.state != VXOAM_CONTACT_NO_OAM;
    uint8_t rank = has_traffic && has_oam ? RANK_TRAFFIC : RANK_IDLE;

    peer->watch.has_traffic = has_traffic;
    if (rank != peer->rank) {
        leave_rank(peer);
        join_rank(peer, rank);
    }
}

/* Has the MTU to 'peer' sought between 'least' and 'most'.  Until this is
 * called, no probe is padded. */
void
vxoam_monitor_set_mtu_range(struct vxoam_monitor_peer *peer, uint16_t least,
                            uint16_t most)
{
    unsigned int version = peer->watch.mtu.version;

    vxoam_mtu_set_range(&peer->watch.mtu, least, most);
    if (version != peer->watch.mtu.version) {
        update(peer);
    }
}

/* Takes an in-band reply, which came at 'now'.  Returns false if it is to no
 * probe that was waiting for one. */
bool
vxoam_monitor_reply(struct vxoam_monitor_peer *peer, uint32_t seq,
                    const struct vxoam_receipt *receipt, long long int now)
{
    struct vxoam_monitor_context *ctx = &peer->monitor->ctx;

    ctx->now = MAX(ctx->now, now);
    if (!vxoam_watch_reply(&peer->watch, seq, receipt, now)) {
        return false;
    }
    update(peer);
    return true;
}

/* Takes the answer to a control probe: a reply with a receipt if 'has_oam',
 * and otherwise one without, or the peer's own ICMP error. */
void
vxoam_monitor_control_reply(struct vxoam_monitor_peer *peer, bool has_oam)
{
    vxoam_contact_control_reply(&peer->watch.contact, &peer->watch.prober,
                                has_oam);
    update(peer);
}

/* Notes that 'peer' has probed us. */
void
vxoam_monitor_probed_by(struct vxoam_monitor_peer *peer)
{
    vxoam_contact_probed_by(&peer->watch.contact);
    if (peer->watch.contact.checking) {
        wake(peer);
    }
}

/* Starts to count for 'peer', or else puts it at the end of the line. */
static bool
start_count(struct vxoam_monitor_peer *peer)
{
    struct vxoam_monitor *monitor = peer->monitor;
    bool started = vxoam_watch_start_count(&peer->watch);

    peer->counted_at = monitor->ctx.now;
    monitor->counted_at = started ? monitor->ctx.now : monitor->counted_at;
    ovs_list_remove(&peer->count_node);
    ovs_list_push_back(started ? &monitor->counting : &monitor->to_count,
                       &peer->count_node);
    return started;
}

/* Starts the counts of this tick, and returns how many probes they need. */
static unsigned int
start_counts(struct vxoam_monitor *monitor, double seconds)
{
    double due = monitor->ctx.config.budget * COUNT_SHARE * seconds;
    long long int now = monitor->ctx.now;
    struct vxoam_monitor_peer *peer;
    unsigned int n = 0, n_looks = 0;

    /* Those that got no reply go first. */
    LIST_FOR_EACH_SAFE (peer, count_node, &monitor->counting) {
        const struct vxoam_counts *counts = &peer->watch.counts;

        if (counts->step == VXOAM_COUNTS_IDLE) {
            ovs_list_remove(&peer->count_node);
            ovs_list_push_back(&monitor->to_count, &peer->count_node);
        } else if (counts->step == VXOAM_COUNTS_ASKED && now >= counts->due
                   && n < monitor->ctx.tokens) {
            n += start_count(peer);
        }
    }

    monitor->count_turns = MIN(monitor->count_turns, 1) + due;
    while (!ovs_list_is_empty(&monitor->to_count) && n < monitor->ctx.tokens) {
        bool overdue;

        peer = CONTAINER_OF(ovs_list_front(&monitor->to_count),
                            struct vxoam_monitor_peer, count_node);
        overdue = (peer->counted_at < monitor->ctx.trouble_at
                   && now >= peer->counted_at + MIN_COUNT_AGE);

        /* Even a peer with nothing to count takes time to look at. */
        if (peer->counted_at == now || ++n_looks > 8 * monitor->ctx.tokens
            || (monitor->count_turns < 1 && !overdue)) {
            break;
        } else if (start_count(peer)) {
            monitor->count_turns = MAX(monitor->count_turns - 1, 0);
            n++;
        }
    }
    return n;
}

/* Sends the counts' probes that are due, and returns when the next one is. */
static long long int
ask_counts(struct vxoam_monitor *monitor)
{
    long long int next = LLONG_MAX;
    struct vxoam_monitor_peer *peer;

    LIST_FOR_EACH (peer, count_node, &monitor->counting) {
        struct vxoam_counts *counts = &peer->watch.counts;

        if (counts->step != VXOAM_COUNTS_NOTED) {
            continue;
        } else if (monitor->ctx.now >= counts->due) {
            vxoam_counts_ask(counts, &peer->watch.prober);
            wake(peer);
        } else {
            next = MIN(next, counts->due);
        }
    }
    return next;
}

/* Works out the routine probes a second for each peer of each rank, given that
 * counting takes 'counts' a second. */
static void
share_out(const struct vxoam_monitor *monitor, double counts,
          double rates[N_RANKS])
{
    const struct vxoam_monitor_config *config = &monitor->ctx.config;
    bool calm = monitor->ctx.now >= monitor->ctx.lost_at + CALM_TIME;
    double full = MAX(config->n_ports / (calm ? 2 : 1), MIN_FULL_RATE);
    double n_traffic = monitor->ranks[RANK_TRAFFIC].n;
    double n_idle = monitor->ranks[RANK_IDLE].n;
    double total = (config->budget / 2.0
                    - MIN(counts, config->budget * COUNT_SHARE));
    double weight = MAX(TRAFFIC_WEIGHT, 3 * n_idle / MAX(n_traffic, 1));

    rates[RANK_TRAFFIC] = MIN(full, (total * weight
                                     / MAX(weight * n_traffic + n_idle, 1)));
    rates[RANK_IDLE] = MIN(full, ((total - rates[RANK_TRAFFIC] * n_traffic)
                                  / MAX(n_idle, 1)));
}

static void
run_routine(struct vxoam_monitor *monitor, double seconds, double counts)
{
    double rates[N_RANKS];
    double total = 1;

    share_out(monitor, counts / seconds, rates);
    for (size_t i = 0; i < N_RANKS; i++) {
        struct rank *rank = &monitor->ranks[i];
        double due = rates[i] * rank->n * seconds;

        total += rates[i] * rank->n;
        rank->turns = MIN(rank->turns, MAX(due, 1)) + due;
        while (rank->turns >= 1 && rank->n && monitor->ctx.tokens > 0) {
            struct vxoam_monitor_peer *peer;

            peer = CONTAINER_OF(ovs_list_pop_front(&rank->ring),
                                struct vxoam_monitor_peer, ring_node);
            ovs_list_push_back(&rank->ring, &peer->ring_node);
            rank->turns--;

            vxoam_watch_routine(&peer->watch);
            wake(peer);
        }
    }
    monitor->quiet_tick = MIN(QUIET_BATCH * VXOAM_SECOND / total, QUIET_TICK);
}

/* Peers are served in turn, since it is better to finish with some than to
 * start on all. */
static void
run_urgent(struct vxoam_monitor *monitor, struct rank *rank)
{
    struct vxoam_monitor_peer *peer;

    LIST_FOR_EACH_SAFE (peer, awake_node, &rank->awake) {
        if (monitor->ctx.tokens <= 0) {
            break;
        }

        vxoam_watch_run_urgent(&peer->watch);
        settle(peer);
        update(peer);
        enlist(&rank->next, &peer->next_node);
        if (vxoam_watch_has_background(&peer->watch)) {
            enlist(&monitor->background, &peer->background_node);
        }
    }
}

static void
run_next(struct vxoam_monitor *monitor, struct rank *rank)
{
    struct vxoam_monitor_peer *peer;

    LIST_FOR_EACH_SAFE (peer, next_node, &rank->next) {
        if (monitor->ctx.tokens <= 0) {
            break;
        } else if (vxoam_watch_run_next(&peer->watch)) {
            update(peer);
        } else {
            unlist(&peer->next_node);
        }
    }
}

static void
run_background(struct vxoam_monitor *monitor)
{
    struct vxoam_monitor_peer *peer;
    unsigned int share;
    size_t n = 0;

    LIST_FOR_EACH (peer, background_node, &monitor->background) {
        if (++n == MAX_BACKGROUND) {
            break;
        }
    }
    share = 1 + MAX(monitor->ctx.tokens, 0) / MAX(n, 1);

    LIST_FOR_EACH_SAFE (peer, background_node, &monitor->background) {
        if (monitor->ctx.tokens <= 0) {
            break;
        } else if (vxoam_watch_has_background(&peer->watch)) {
            vxoam_watch_run_background(&peer->watch, share);
            wake(peer);
        } else {
            unlist(&peer->background_node);
        }
    }
}

static void
tick(struct vxoam_monitor *monitor, double seconds)
{
    struct vxoam_monitor_context *ctx = &monitor->ctx;
    unsigned int n_counts;

    ctx->tokens = MIN(ctx->tokens, 0) + ctx->config.budget * seconds;

    /* The counts' probes go a moment later, so keep their share back. */
    n_counts = start_counts(monitor, seconds);
    ctx->tokens -= n_counts;

    run_routine(monitor, seconds, n_counts);
    for (size_t i = 0; i < N_RANKS; i++) {
        run_urgent(monitor, &monitor->ranks[i]);
        run_next(monitor, &monitor->ranks[i]);
    }
    run_background(monitor);

    if (ctx->tokens <= 0) {
        VXOAM_COUNT(monitor_budget_spent);
    }
    ctx->tokens += n_counts;
}

/* Returns the time from the last tick to the next. */
static long long int
tick_length(const struct vxoam_monitor *monitor)
{
    bool busy = (!ovs_list_is_empty(&monitor->background)
                 || monitor->ctx.now < monitor->counted_at + VXOAM_SECOND);

    for (size_t i = 0; i < N_RANKS; i++) {
        busy |= (!ovs_list_is_empty(&monitor->ranks[i].awake)
                 || !ovs_list_is_empty(&monitor->ranks[i].next));
    }
    return busy ? VXOAM_MONITOR_TICK
                : MAX(monitor->quiet_tick, VXOAM_MONITOR_TICK);
}

/* Sends the probes that are due.  Returns when to call it again, which is also
 * worth doing after any news from a peer. */
long long int
vxoam_monitor_run(struct vxoam_monitor *monitor, long long int now)
{
    long long int elapsed = now - monitor->last_tick;

    if (!monitor->ranks[RANK_TRAFFIC].n && !monitor->ranks[RANK_IDLE].n) {
        return LLONG_MAX;
    }

    monitor->ctx.now = now;
    if (elapsed >= tick_length(monitor)) {
        /* Making up for a long stall would only bring a burst. */
        elapsed = MIN(elapsed, MAX(monitor->quiet_tick, VXOAM_MONITOR_TICK)
                               + VXOAM_MONITOR_TICK);
        monitor->last_tick = now;
        tick(monitor, (double) elapsed / VXOAM_SECOND);
    }
    now = ask_counts(monitor);
    return MIN(now, monitor->last_tick + tick_length(monitor));
}

uint32_t
vxoam_monitor_handle(const struct vxoam_monitor_peer *peer)
{
    return peer->watch.prober.handle;
}

const struct vxoam_verdict *
vxoam_monitor_verdict(const struct vxoam_monitor_peer *peer)
{
    return &peer->watch.verdict;
}

const struct vxoam_monitor_stats *
vxoam_monitor_stats(const struct vxoam_monitor_peer *peer)
{
    return &peer->watch.prober.stats;
}
