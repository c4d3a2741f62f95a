/* SPDX-License-Identifier: Apache-2.0 */

/* Chooses the TTL-limited probes of discovery.
 *
 * A router may send only one error a second, and all paths meet again at the
 * far leaf.  So its errors go first to the paths that have had none. */

#include <config.h>

#include "util.h"
#include "vxoam/lib/paths/private.h"

/* To check that a port decides the path, this many probes are repeated at a
 * fork, from this many ports. */
#define CHECK_PROBES 8
#define CHECK_PORTS 3

/* The same where no fork was seen, for each depth of one port. */
#define FINAL_CHECK_PROBES 3

/* The order in which probes go.  Only a round's first probes to a depth are
 * sure to find an error left, which those that may find a dead end need. */
enum turn {
    TURN_END,                   /* Beyond all that is known of its port. */
    TURN_FIRST,
    TURN_AGAIN,
    N_TURNS
};

struct planner {
    struct vxoam_pd_engine *engine;
    long long int now;
    enum turn turn;
    uint64_t spared;            /* Depths that only new forks may probe. */
};

/* Returns true if the probes to 'fork' that are not answered yet may prove
 * that it has only one next hop, and so spare the others. */
static bool
may_be_inferred(const struct vxoam_pd_fork *fork)
{
    return (fork->n_next <= 1 && fork->asked
            && fork->samples + fork->asked >= fork->needed);
}

/* Returns the depths at which a fork that has a sample is to wait.  That is so
 * while another has none, or with 'sparing', while others may yet turn up. */
static uint64_t
find_spared_depths(const struct vxoam_pd_topology *topology, bool sparing)
{
    uint64_t any = 0, several = 0, unsampled = 0;
    const struct vxoam_pd_fork *fork;

    HMAP_FOR_EACH (fork, node, &topology->forks) {
        uint64_t bit = UINT64_C(1) << fork->depth;

        several |= any & bit;
        any |= bit;
    }
    for (size_t i = 0; i < topology->n_ports; i++) {
        const struct vxoam_pd_port *port = topology->ports[i];

        for (unsigned int d = 1; d < port->deepest; d++) {
            const struct vxoam_pd_slot *slot = &port->slots[d];

            if (slot->state == VXOAM_PD_OPEN && !port->is_reference
                && slot->fork && !slot->fork->samples) {
                unsampled |= UINT64_C(1) << d;
            }
        }
    }
    return several & (sparing ? UINT64_MAX : unsampled);
}

/* Returns true if the open 'slot' at 'depth', which has a known hop beyond it,
 * is to wait for what other probes show. */
static bool
must_wait(const struct planner *p, const struct vxoam_pd_slot *slot,
          unsigned int depth)
{
    const struct vxoam_pd_fork *fork = slot->fork;

    if (fork && !slot->tries && may_be_inferred(fork)) {
        return true;
    }
    return (p->spared & UINT64_C(1) << depth
            && (!fork
                || (fork->n_next <= 1 && (fork->samples || fork->planned))));
}

static void
plan_slot(const struct planner *p, size_t index, unsigned int depth)
{
    struct vxoam_pd_engine *engine = p->engine;
    struct vxoam_pd_slot *slot = &engine->topology.ports[index]->slots[depth];
    struct vxoam_pd_pacer *pacer = &engine->pacers[depth];
    bool first = !slot->tries;
    long long int when = vxoam_pd_pacer_when(pacer,
                                             first ? 0 : slot->tried_at);

    if (vxoam_pd_round_is_due(engine, when, p->now)
        && vxoam_pd_pacer_take(pacer)) {
        slot->tries += slot->tries < UINT8_MAX;
        slot->tried_at = p->now;
        if (slot->fork) {
            slot->fork->asked += first;
            slot->fork->planned++;
        }
        vxoam_pd_round_add(engine, (struct pd_probe) {
            .port = index,
            .depth = depth,
            .again = !first,
        });
    }
}

/* Plans this turn's probes for the open slots of port 'index'.  Before the
 * deepest hop known they go one depth at a time, since each answer may allow
 * the next to be inferred. */
static void
plan_port(const struct planner *p, size_t index)
{
    const struct vxoam_pd_topology *topology = &p->engine->topology;
    const struct vxoam_pd_port *port = topology->ports[index];
    unsigned int last_depth = vxoam_pd_topology_last_depth(topology, port);

    for (unsigned int depth = 1; depth <= last_depth; depth++) {
        const struct vxoam_pd_slot *slot = &port->slots[depth];
        bool gap = depth < port->deepest;
        bool first = !slot->tries;

        if (slot->state != VXOAM_PD_OPEN
            || (!gap && !first && port->error.kind)) {
            continue;
        }

        if (p->turn == (!gap ? TURN_END : first ? TURN_FIRST : TURN_AGAIN)
            && !(gap && must_wait(p, slot, depth))) {
            plan_slot(p, index, depth);
        }
        if (gap && !slot->assumed && (first || slot->tried_at == p->now)) {
            return;
        }
    }
}

/* Plans TTL-limited probes for each port that is 'wanted'.  With 'sparing',
 * more ports are to come, which may show more paths. */
void
vxoam_pd_plan_hops(struct vxoam_pd_engine *engine, const bool wanted[],
                   bool sparing, long long int now)
{
    struct planner p = {
        .engine = engine,
        .now = now,
        .spared = find_spared_depths(&engine->topology, sparing),
    };

    for (p.turn = 0; p.turn < N_TURNS; p.turn++) {
        for (size_t i = 0; i < engine->topology.n_ports; i++) {
            if (wanted[i]) {
                plan_port(&p, i);
            }
        }
    }
}

static void
plan_check(struct vxoam_pd_engine *engine, size_t index, unsigned int depth)
{
    engine->checked_depths |= UINT64_C(1) << depth;
    vxoam_pd_round_add(engine, (struct pd_probe) {
        .port = index,
        .depth = depth,
        .check = true,
        .again = true,
    });
}

static bool
has_two_hops(const struct vxoam_pd_fork *fork)
{
    size_t n = 0;

    for (size_t i = 0; i < fork->n_next; i++) {
        n += !vxoam_pd_hop_is_silent(fork->next[i]);
    }
    return n > 1;
}

/* Repeats some probes at each depth where paths have just been seen to part.
 * A router that chooses anew for each packet then contradicts itself. */
void
vxoam_pd_plan_checks(struct vxoam_pd_engine *engine)
{
    const struct vxoam_pd_topology *topology = &engine->topology;
    const struct vxoam_pd_fork *fork;

    HMAP_FOR_EACH (fork, node, &topology->forks) {
        size_t ports[CHECK_PORTS];
        size_t n = 0;

        if (engine->checked_depths & UINT64_C(1) << fork->depth
            || !has_two_hops(fork)) {
            continue;
        }
        for (size_t i = 0; i < topology->n_ports && n < CHECK_PORTS; i++) {
            const struct vxoam_pd_port *port = topology->ports[i];
            const struct vxoam_pd_slot *slot = &port->slots[fork->depth];

            if (slot->fork == fork && slot->state == VXOAM_PD_SEEN) {
                ports[n++] = i;
            }
        }
        for (size_t i = 0; n && i < CHECK_PROBES; i++) {
            plan_check(engine, ports[i % n], fork->depth);
        }
    }
}

/* A single port shows no fork, so this repeats all but its first hop. */
void
vxoam_pd_plan_final_check(struct vxoam_pd_engine *engine)
{
    const struct vxoam_pd_port *port = engine->topology.ports[0];

    if (engine->topology.n_ports == 1) {
        for (unsigned int d = 2; d < port->length; d++) {
            for (int i = 0; port->slots[d].hop && i < FINAL_CHECK_PROBES;
                 i++) {
                plan_check(engine, 0, d);
            }
        }
    }
}
