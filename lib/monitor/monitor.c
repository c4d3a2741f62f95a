/* SPDX-License-Identifier: Apache-2.0 */

/* Shares the probe budget among the peers, and sums up what is known of each.
 *
 * Routine probes get up to half of the budget.  The rest goes first to
 * following up on losses, and then to background probes, which measure partial
 * loss. */

#include <config.h>

#include "vxoam/lib/base/counter.h"
#include "vxoam/lib/monitor/private.h"

#include <limits.h>

VXOAM_COUNTER_DEFINE(monitor_budget_spent,
                     "rounds in which the monitor used up its probe budget");

/* A peer gets a routine probe on each port every second, and no fewer than
 * this in all, if the budget allows. */
#define MIN_FULL_RATE 16

/* When it does not, a peer with traffic gets at least this many times as much
 * as an idle one, and together they get at least 3/4 of it. */
#define TRAFFIC_WEIGHT 4

/* This many peers share the background probes at a time. */
#define MAX_BACKGROUND 4

/* A verdict has settled when it has not changed for SETTLE_TIME, or has been
 * changing for MAX_SETTLE_TIME. */
#define SETTLE_TIME (500 * MSEC)
#define MAX_SETTLE_TIME (2 * SECOND)

struct vxoam_monitor *
vxoam_monitor_create(const struct vxoam_monitor_class *class,
                     const struct vxoam_monitor_config *config)
{
    struct vxoam_monitor *monitor = xzalloc(sizeof *monitor);

    ovs_assert(config->n_ports && config->n_ports <= VXOAM_MAX_SPORTS);
    monitor->class = class;
    monitor->config = *config;
    for (size_t i = 0; i < N_RANKS; i++) {
        ovs_list_init(&monitor->ranks[i].ring);
        ovs_list_init(&monitor->ranks[i].awake);
        ovs_list_init(&monitor->ranks[i].next);
    }
    ovs_list_init(&monitor->background);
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
    monitor->config.budget = budget;
    monitor->config.hold_down = hold_down;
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

/* Notes that 'peer' has work for vxoam_loss_background(). */
void
vxoam_monitor_background(struct vxoam_monitor_peer *peer)
{
    enlist(&peer->monitor->background, &peer->background_node);
}

static void
join_rank(struct vxoam_monitor_peer *peer, uint8_t rank)
{
    peer->rank = rank;
    peer->monitor->ranks[rank].n++;
    ovs_list_push_back(&peer->monitor->ranks[rank].ring, &peer->ring_node);
    wake(peer);
}

static void
leave_rank(struct vxoam_monitor_peer *peer)
{
    peer->monitor->ranks[peer->rank].n--;
    ovs_list_remove(&peer->ring_node);
    unlist(&peer->awake_node);
    unlist(&peer->next_node);
}

struct vxoam_monitor_peer *
vxoam_monitor_add(struct vxoam_monitor *monitor, void *aux)
{
    struct vxoam_monitor_peer *peer = xzalloc(sizeof *peer);
    size_t n = monitor->config.n_ports;

    peer->monitor = monitor;
    peer->aux = aux;
    ovs_list_init(&peer->awake_node);
    ovs_list_init(&peer->next_node);
    ovs_list_init(&peer->background_node);
    FOR_EACH_DIRECTION (dir) {
        peer->directions[dir].ports = xcalloc(n, sizeof(struct port_loss));
    }
    peer->mtus = xcalloc(n, sizeof *peer->mtus);

    vxoam_probes_init(peer);
    vxoam_mtu_reset(peer);
    vxoam_contact_check(peer);
    join_rank(peer, RANK_IDLE);
    return peer;
}

void
vxoam_monitor_remove(struct vxoam_monitor_peer *peer)
{
    leave_rank(peer);
    unlist(&peer->background_node);
    vxoam_probes_clear(peer);
    FOR_EACH_DIRECTION (dir) {
        free(peer->directions[dir].ports);
    }
    free(peer->mtus);
    free(peer);
}

/* A peer without OAM needs so little that traffic earns it nothing. */
static void
choose_rank(struct vxoam_monitor_peer *peer)
{
    uint8_t rank = (peer->has_traffic && peer->contact != VXOAM_CONTACT_NO_OAM
                    ? RANK_TRAFFIC : RANK_IDLE);

    if (rank != peer->rank) {
        leave_rank(peer);
        join_rank(peer, rank);
    }
}

void
vxoam_monitor_set_traffic(struct vxoam_monitor_peer *peer, bool has_traffic)
{
    peer->has_traffic = has_traffic;
    choose_rank(peer);
}

void
vxoam_monitor_set_facts(struct vxoam_monitor_peer *peer,
                        const struct vxoam_monitor_facts *facts)
{
    if (memcmp(facts, &peer->facts, sizeof *facts)) {
        /* Replies that went to another VTEP have been taken for losses. */
        if (peer->facts.shared && !facts->shared) {
            vxoam_loss_reset(peer);
        }
        peer->facts = *facts;
        peer->stale = true;
        vxoam_monitor_update(peer);
    }
}

/* Has the MTU to 'peer' sought between 'least' and 'most'.  Until this is
 * called, no probe is padded. */
void
vxoam_monitor_set_mtu_range(struct vxoam_monitor_peer *peer, uint16_t least,
                            uint16_t most)
{
    if (least != peer->least_mtu || most != peer->most_mtu) {
        peer->least_mtu = least;
        peer->most_mtu = most;
        vxoam_mtu_reset(peer);
        vxoam_monitor_update(peer);
    }
}

static void
compile_verdict(const struct vxoam_monitor_peer *peer, struct vxoam_verdict *v)
{
    const struct vxoam_monitor_facts *facts = &peer->facts;

    memset(v, 0, sizeof *v);
    v->contact = peer->contact;
    if (facts->shared && (v->contact == VXOAM_CONTACT_NONE
                          || v->contact == VXOAM_CONTACT_UDP_ONLY)) {
        v->contact = VXOAM_CONTACT_SHARED;
    } else if (facts->heard && v->contact == VXOAM_CONTACT_NONE) {
        v->contact = VXOAM_CONTACT_HEARD;
    }
    if (v->contact != VXOAM_CONTACT_IN_BAND) {
        return;
    }

    for (size_t i = 0; i < n_ports(peer); i++) {
        const struct port_loss *back = &peer->directions[VXOAM_BACK].ports[i];
        const struct port_loss *out = &peer->directions[VXOAM_OUT].ports[i];

        bitmap_set(v->faults[VXOAM_FAULT_DEAD].bits, i, out->dead);
        bitmap_set(v->faults[VXOAM_FAULT_LOSSY].bits, i,
                   out->lossy && !out->dead);
        bitmap_set(v->faults[VXOAM_FAULT_NARROW].bits, i,
                   peer->mtus[i].narrow && !out->dead);
        bitmap_set(v->bad_back.bits, i,
                   (back->dead || back->lossy) && !facts->shared);
    }
    FOR_EACH_DIRECTION (dir) {
        v->all_lossy[dir] = peer->directions[dir].all_lossy;
    }
    v->all_lossy[VXOAM_BACK] &= !facts->shared;
    v->lacks_a_vni = facts->lacks_a_vni;
    v->lacks_all_vnis = facts->lacks_all_vnis;
    v->shared = facts->shared;
    v->widest = peer->widest;
    v->narrowest = peer->narrowest;
}

/* Acts on whatever has just happened to 'peer'. */
void
vxoam_monitor_update(struct vxoam_monitor_peer *peer)
{
    struct vxoam_verdict verdict;

    wake(peer);
    if (!peer->stale) {
        return;
    }

    peer->stale = false;
    compile_verdict(peer, &verdict);
    if (memcmp(&verdict, &peer->verdict, sizeof verdict)) {
        memcpy(&peer->verdict, &verdict, sizeof verdict);
        peer->last_change = MAX(peer->monitor->now, 1);
        if (!peer->first_change) {
            peer->first_change = peer->last_change;
        }
        peer->monitor->class->changed(peer->aux);
    }
}

/* Returns true if the verdict on 'peer' has yet to settle. */
static bool
settle(struct vxoam_monitor_peer *peer)
{
    long long int now = peer->monitor->now;

    if (peer->first_change
        && (now >= peer->last_change + SETTLE_TIME
            || now >= peer->first_change + MAX_SETTLE_TIME)) {
        peer->first_change = 0;
        peer->monitor->class->settled(peer->aux);
    }
    return peer->first_change != 0;
}

/* Works out the routine probes a second for each peer of each rank. */
static void
share_out(const struct vxoam_monitor *monitor, double rates[N_RANKS])
{
    double full = MAX(monitor->config.n_ports, MIN_FULL_RATE);
    double n_traffic = monitor->ranks[RANK_TRAFFIC].n;
    double n_idle = monitor->ranks[RANK_IDLE].n;
    double total = monitor->config.budget / 2.0;
    double weight = MAX(TRAFFIC_WEIGHT, 3 * n_idle / MAX(n_traffic, 1));

    rates[RANK_TRAFFIC] = MIN(full, (total * weight
                                     / MAX(weight * n_traffic + n_idle, 1)));
    rates[RANK_IDLE] = MIN(full, ((total - rates[RANK_TRAFFIC] * n_traffic)
                                  / MAX(n_idle, 1)));
}

static void
run_routine(struct vxoam_monitor *monitor, double seconds)
{
    double rates[N_RANKS];

    share_out(monitor, rates);
    for (size_t i = 0; i < N_RANKS; i++) {
        struct rank *rank = &monitor->ranks[i];
        double due = rates[i] * rank->n * seconds;

        rank->turns = MIN(rank->turns, MAX(due, 1)) + due;
        while (rank->turns >= 1 && rank->n && monitor->tokens > 0) {
            struct vxoam_monitor_peer *peer;

            peer = CONTAINER_OF(ovs_list_pop_front(&rank->ring),
                                struct vxoam_monitor_peer, ring_node);
            ovs_list_push_back(&rank->ring, &peer->ring_node);
            rank->turns--;

            if (peer->contact == VXOAM_CONTACT_IN_BAND) {
                vxoam_probe_routine(peer);
            } else {
                vxoam_contact_routine(peer);
            }
            wake(peer);
        }
    }
}

/* Follows up on what tenants are waiting for: whether the peer is there, and
 * which ports are dead on the way out.  Peers are served in turn, since it is
 * better to finish with some than to start on all. */
static void
run_urgent(struct vxoam_monitor *monitor, struct rank *rank)
{
    struct vxoam_monitor_peer *peer;

    LIST_FOR_EACH_SAFE (peer, awake_node, &rank->awake) {
        bool busy;

        if (monitor->tokens <= 0) {
            break;
        }
        busy = vxoam_contact_run(peer);
        vxoam_probe_poll(peer);
        busy |= vxoam_loss_retry(peer, VXOAM_OUT);
        vxoam_monitor_update(peer);
        if (!settle(peer) && !busy && !vxoam_probes_are_waiting(peer)) {
            unlist(&peer->awake_node);
        }
        enlist(&rank->next, &peer->next_node);
    }
}

/* Follows up on the MTU, and on the way back. */
static void
run_next(struct vxoam_monitor *monitor, struct rank *rank)
{
    struct vxoam_monitor_peer *peer;

    LIST_FOR_EACH_SAFE (peer, next_node, &rank->next) {
        bool busy;

        if (monitor->tokens <= 0) {
            break;
        }
        busy = vxoam_mtu_run(peer);
        busy |= vxoam_loss_retry(peer, VXOAM_BACK);
        if (busy || peer->stale) {
            vxoam_monitor_update(peer);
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
    share = 1 + MAX(monitor->tokens, 0) / MAX(n, 1);

    LIST_FOR_EACH_SAFE (peer, background_node, &monitor->background) {
        if (monitor->tokens <= 0) {
            break;
        } else if (!vxoam_loss_background(peer, share)) {
            unlist(&peer->background_node);
        }
        vxoam_monitor_update(peer);
    }
}

/* Sends the probes that are due, and returns when to call it again. */
long long int
vxoam_monitor_run(struct vxoam_monitor *monitor, long long int now)
{
    long long int elapsed = now - monitor->last_tick;
    double seconds;

    if (!monitor->ranks[RANK_TRAFFIC].n && !monitor->ranks[RANK_IDLE].n) {
        return LLONG_MAX;
    } else if (elapsed < VXOAM_MONITOR_TICK) {
        return monitor->last_tick + VXOAM_MONITOR_TICK;
    }

    /* Making up for a long stall would only bring a burst. */
    seconds = (double) MIN(elapsed, 2 * VXOAM_MONITOR_TICK) / SECOND;
    monitor->tokens = (MIN(monitor->tokens, 0)
                       + monitor->config.budget * seconds);
    monitor->now = monitor->last_tick = now;

    run_routine(monitor, seconds);
    for (size_t i = 0; i < N_RANKS; i++) {
        run_urgent(monitor, &monitor->ranks[i]);
        run_next(monitor, &monitor->ranks[i]);
    }
    run_background(monitor);
    if (monitor->tokens <= 0) {
        VXOAM_COUNT(monitor_budget_spent);
    }
    return now + VXOAM_MONITOR_TICK;
}

uint32_t
vxoam_monitor_handle(const struct vxoam_monitor_peer *peer)
{
    return peer->handle;
}

const struct vxoam_verdict *
vxoam_monitor_verdict(const struct vxoam_monitor_peer *peer)
{
    return &peer->verdict;
}

const struct vxoam_monitor_stats *
vxoam_monitor_stats(const struct vxoam_monitor_peer *peer)
{
    return &peer->stats;
}

/* Returns the ports that are worse than the others, on the way out. */
struct vxoam_sport_set
vxoam_verdict_to_avoid(const struct vxoam_verdict *verdict)
{
    struct vxoam_sport_set set = { { 0 } };

    for (size_t i = 0; i < VXOAM_N_FAULTS; i++) {
        bitmap_or(set.bits, verdict->faults[i].bits, VXOAM_MAX_SPORTS);
    }
    return set;
}

enum vxoam_state
vxoam_verdict_state(const struct vxoam_verdict *verdict)
{
    struct vxoam_sport_set bad = vxoam_verdict_to_avoid(verdict);

    switch (verdict->contact) {
    case VXOAM_CONTACT_IN_BAND:
        return (verdict->lacks_all_vnis ? VXOAM_STATE_DOWN
                : verdict->lacks_a_vni || vxoam_sport_set_count(&bad)
                || vxoam_sport_set_count(&verdict->bad_back)
                || verdict->all_lossy[VXOAM_OUT]
                || verdict->all_lossy[VXOAM_BACK]
                ? VXOAM_STATE_DEGRADED : VXOAM_STATE_UP);

    case VXOAM_CONTACT_UDP_ONLY:
    case VXOAM_CONTACT_NONE:
        return VXOAM_STATE_DOWN;

    case VXOAM_CONTACT_STARTING:
    case VXOAM_CONTACT_NO_OAM:
    case VXOAM_CONTACT_HEARD:
    case VXOAM_CONTACT_SHARED:
    default:
        return VXOAM_STATE_UNKNOWN;
    }
}
