/* SPDX-License-Identifier: Apache-2.0 */

/* Records the hops that each port meets, finds the forks among them, and
 * applies the stopping rule. */

#include <config.h>

#include "vxoam/lib/paths/topology.h"

#include <limits.h>

#include "hash.h"
#include "packets.h"
#include "util.h"
#include "vxoam/lib/base/bytes.h"
#include "vxoam/lib/paths/params.h"

/* With no path to go by, this many silent hops in a row end a path. */
#define MAX_SILENT_RUN 3

/* A fork with one next hop in this many samples is assumed to have no other,
 * until there are enough to be sure.  Linux sends six errors at once. */
#define LIKELY_SAMPLES 5

/* Outcomes at a fork that are not hops, and where the first fork is. */
static const struct vxoam_pd_hop silence, dead_end, origin;

/* An address of a device that reports. */
struct reporter {
    struct hmap_node node;
    struct in6_addr addr;
    long long int delay_us;     /* The least, by its clock and ours. */
};

void
vxoam_pd_topology_init(struct vxoam_pd_topology *topology, double alpha,
                       uint8_t max_ttl)
{
    *topology = (struct vxoam_pd_topology) {
        .alpha = alpha,
        .max_ttl = MIN(max_ttl, VXOAM_PD_MAX_DEPTH),
        .branchings = 1,
    };
    hmap_init(&topology->forks);
    hmap_init(&topology->reporters);
}

static void
clear_forks(struct vxoam_pd_topology *topology)
{
    struct vxoam_pd_fork *fork;

    HMAP_FOR_EACH_POP (fork, node, &topology->forks) {
        free(fork->next);
        free(fork);
    }
}

void
vxoam_pd_topology_destroy(struct vxoam_pd_topology *topology)
{
    struct reporter *reporter;

    for (size_t i = 0; i < topology->n_ports; i++) {
        struct vxoam_pd_port *port = topology->ports[i];

        for (size_t depth = 1; depth <= port->deepest; depth++) {
            free(port->slots[depth].hop);
        }
        free(port->bridges);
        free(port);
    }
    free(topology->ports);

    clear_forks(topology);
    hmap_destroy(&topology->forks);
    HMAP_FOR_EACH_POP (reporter, node, &topology->reporters) {
        free(reporter);
    }
    hmap_destroy(&topology->reporters);
}

void
vxoam_pd_topology_add_port(struct vxoam_pd_topology *topology, uint16_t number)
{
    struct vxoam_pd_port *port = xzalloc(sizeof *port);

    if (topology->n_ports == topology->allocated_ports) {
        topology->ports = x2nrealloc(topology->ports,
                                     &topology->allocated_ports,
                                     sizeof *topology->ports);
    }
    port->number = number;
    topology->ports[topology->n_ports++] = port;
}

static struct reporter *
find_reporter(const struct vxoam_pd_topology *topology,
              const struct in6_addr *addr)
{
    struct reporter *reporter;

    HMAP_FOR_EACH_WITH_HASH (reporter, node, vxoam_addr_hash(addr, 0),
                             &topology->reporters) {
        if (ipv6_addr_equals(&reporter->addr, addr)) {
            return reporter;
        }
    }
    return NULL;
}

static void
add_reporter(struct vxoam_pd_topology *topology, const struct in6_addr *addr,
             long long int delay_us)
{
    struct reporter *reporter = find_reporter(topology, addr);

    if (reporter) {
        reporter->delay_us = MIN(reporter->delay_us, delay_us);
    } else if (hmap_count(&topology->reporters) < VXOAM_PD_MAX_PORTS) {
        reporter = xmalloc(sizeof *reporter);
        reporter->addr = *addr;
        reporter->delay_us = delay_us;
        hmap_insert(&topology->reporters, &reporter->node,
                    vxoam_addr_hash(addr, 0));
    }
}

/* Returns true if 'addr' belongs to a device that reports, so that an ICMP
 * error from it stands in for a report that was lost. */
bool
vxoam_pd_topology_is_reporter(const struct vxoam_pd_topology *topology,
                              const struct in6_addr *addr)
{
    return find_reporter(topology, addr) != NULL;
}

/* Returns how long after they were sent probes get to the reporter 'addr'. */
long long int
vxoam_pd_topology_delay(const struct vxoam_pd_topology *topology,
                        const struct in6_addr *addr)
{
    const struct reporter *reporter = find_reporter(topology, addr);

    return reporter ? reporter->delay_us : LLONG_MAX;
}

static void
record_bridge(struct vxoam_pd_port *port, unsigned int depth,
              const struct vxoam_pd_hop *hop)
{
    for (size_t i = 0; i < port->n_bridges; i++) {
        if (!vxoam_pd_hop_compare(&port->bridges[i].hop, hop)) {
            return;
        }
    }

    if (port->n_bridges < VXOAM_PD_MAX_BRIDGES) {
        port->bridges = xrealloc(port->bridges, ((port->n_bridges + 1)
                                                 * sizeof *port->bridges));
        port->bridges[port->n_bridges++] = (struct vxoam_pd_bridge) {
            .hop = *hop,
            .depth = depth,
        };
    }
}

/* Returns the depth at which 'port' cannot have both what was seen so far and
 * 'hop' at 'depth', or 0. */
static unsigned int
find_conflict(const struct vxoam_pd_port *port, unsigned int depth,
              const struct vxoam_pd_hop *hop)
{
    const struct vxoam_pd_hop *old = port->slots[depth].hop;
    bool egress = hop->role == VXOAM_PD_EGRESS;

    if (port->length && (egress ? depth != port->length
                                : depth >= port->length)) {
        return MIN(depth, port->length);
    } else if (egress && !port->length && port->deepest >= depth) {
        return depth;
    }

    /* A router may well send its ICMP errors from another address than the one
     * in its reports. */
    return (old && !old->role == !hop->role
            && !ipv6_addr_equals(&old->addr, &hop->addr) ? depth : 0);
}

/* Records that a probe from 'port' met 'hop' at 'depth', 'delay_us' after it
 * was sent if the hop reports.  If that contradicts earlier sightings,
 * describes the 'change' instead. */
enum vxoam_pd_sighting
vxoam_pd_topology_record(struct vxoam_pd_topology *topology,
                         struct vxoam_pd_port *port,
                         unsigned int depth, const struct vxoam_pd_hop *hop,
                         long long int delay_us,
                         struct vxoam_pd_change *change)
{
    struct vxoam_pd_slot *slot = &port->slots[depth];
    unsigned int conflict;
    bool again = false;

    if (hop->role) {
        add_reporter(topology, &hop->addr, delay_us);
    }
    if (hop->role == VXOAM_PD_BRIDGE) {
        record_bridge(port, depth, hop);
        return VXOAM_PD_RECORDED;
    }

    conflict = find_conflict(port, depth, hop);
    if (slot->hop && !slot->hop->role == !hop->role) {
        uint32_t hash = vxoam_addr_hash(&hop->addr, 0) | 1;

        again = slot->successor && slot->successor != hash;
        slot->successor = conflict == depth ? hash : 0;
    }
    if (conflict || again) {
        const struct vxoam_pd_hop *old;

        conflict = again ? depth : conflict;
        old = port->slots[conflict].hop;
        *change = (struct vxoam_pd_change) {
            .port = port->number,
            .hop = conflict,
            .was = old ? old->addr : in6addr_any,
            .now = conflict == depth ? hop->addr : in6addr_any,
        };
        return again ? VXOAM_PD_CHANGED_AGAIN : VXOAM_PD_CHANGED;
    }

    if (!slot->hop) {
        slot->hop = xmemdup(hop, sizeof *hop);
    } else if (!slot->hop->role != !hop->role) {
        add_reporter(topology, hop->role ? &slot->hop->addr : &hop->addr,
                     LLONG_MAX);
        if (hop->role) {
            *slot->hop = *hop;
        }
    }

    port->deepest = MAX(port->deepest, depth);
    if (hop->role == VXOAM_PD_EGRESS) {
        port->length = depth;
    }
    return VXOAM_PD_RECORDED;
}

/* Forgets the routers and bridges from 'depth' on.  They were seen by separate
 * probes, which need not have gone the same way. */
void
vxoam_pd_topology_forget(struct vxoam_pd_topology *topology,
                         unsigned int depth)
{
    for (size_t i = 0; i < topology->n_ports; i++) {
        struct vxoam_pd_port *port = topology->ports[i];

        for (unsigned int d = depth; d <= VXOAM_PD_MAX_DEPTH; d++) {
            if (d != port->length) {
                free(port->slots[d].hop);
                port->slots[d] = (struct vxoam_pd_slot) { .silent = true };
            }
        }
        if (!port->length) {
            port->deepest = MIN(port->deepest, depth - 1);
        }
        port->n_bridges = 0;
    }
}

/* Returns the greatest depth at which to look for a router on 'port'. */
unsigned int
vxoam_pd_topology_last_depth(const struct vxoam_pd_topology *topology,
                             const struct vxoam_pd_port *port)
{
    unsigned int last_depth;

    if (port->length) {
        return port->length - 1;
    }
    last_depth = (topology->max_length
                  ? MAX(topology->max_length - 1, port->deepest + 1)
                  : port->deepest + MAX_SILENT_RUN);
    return MIN(last_depth, topology->max_ttl);
}

/* Returns true if 'port' has lost all of its tries, and it is known where.  A
 * depth that has yet to answer may only be limiting its errors. */
bool
vxoam_pd_topology_is_dead(const struct vxoam_pd_topology *topology,
                          const struct vxoam_pd_port *port)
{
    unsigned int last_depth = vxoam_pd_topology_last_depth(topology, port);

    for (unsigned int d = port->deepest + 1; d <= last_depth; d++) {
        if (!port->slots[d].silent && !port->error.kind) {
            return false;
        }
    }
    return !port->length && port->lost >= VXOAM_PD_MAX_TRIES;
}

static bool
same_device(const struct vxoam_pd_hop *a, const struct vxoam_pd_hop *b)
{
    return (a->device == b->device
            && (a->device || ipv6_addr_equals(&a->addr, &b->addr)));
}

static struct vxoam_pd_fork *
get_fork(struct vxoam_pd_topology *topology, const struct vxoam_pd_hop *from,
         unsigned int from_depth, unsigned int depth)
{
    uint32_t hash = (from->device ? hash_int(from->device, depth)
                     : vxoam_addr_hash(&from->addr, depth));
    struct vxoam_pd_fork *fork;

    HMAP_FOR_EACH_WITH_HASH (fork, node, hash, &topology->forks) {
        if (fork->depth == depth && fork->from_depth == from_depth
            && same_device(fork->from, from)) {
            return fork;
        }
    }

    fork = xzalloc(sizeof *fork);
    fork->from = from;
    fork->from_depth = from_depth;
    fork->depth = depth;
    hmap_insert(&topology->forks, &fork->node, hash);
    return fork;
}

/* Returns the fork that 'port' passes to get to 'depth', or NULL if that is
 * not known. */
static struct vxoam_pd_fork *
fork_of_port(struct vxoam_pd_topology *topology,
             const struct vxoam_pd_port *port, unsigned int depth)
{
    for (unsigned int d = depth - 1; d; d--) {
        const struct vxoam_pd_slot *slot = &port->slots[d];

        if (slot->state == VXOAM_PD_SEEN) {
            return get_fork(topology, slot->hop, d, depth);
        } else if (slot->state == VXOAM_PD_INFERRED || slot->assumed) {
            return get_fork(topology, slot->fork->next[0], d, depth);
        } else if (slot->state != VXOAM_PD_SILENT) {
            return NULL;
        }
    }
    return get_fork(topology, &origin, 0, depth);
}

static void
add_sample(struct vxoam_pd_fork *fork, const struct vxoam_pd_hop *outcome)
{
    fork->samples++;
    fork->answers |= !vxoam_pd_hop_is_silent(outcome);
    for (size_t i = 0; i < fork->n_next; i++) {
        const struct vxoam_pd_hop *next = fork->next[i];

        if (vxoam_pd_hop_is_silent(outcome) ? next == outcome
            : !vxoam_pd_hop_compare(next, outcome)) {
            return;
        }
    }
    fork->next = xrealloc(fork->next, (fork->n_next + 1) * sizeof *fork->next);
    fork->next[fork->n_next++] = outcome;
}

/* Returns the depth of the last fork on 'port'. */
static unsigned int
last_fork(const struct vxoam_pd_port *port)
{
    return (port->length ? port->length
            : MIN(port->deepest + 1, VXOAM_PD_MAX_DEPTH));
}

/* Returns true if 'port' seems to go no further than the hop before 'depth',
 * although it may yet. */
static bool
is_dead_end(const struct vxoam_pd_port *port, unsigned int depth)
{
    return depth > port->deepest && port->slots[depth].tries;
}

/* Counts the hop that each port met at 'depth' as a sample of its fork. */
static void
sample_hops(struct vxoam_pd_topology *topology, unsigned int depth)
{
    for (size_t i = 0; i < topology->n_ports; i++) {
        struct vxoam_pd_port *port = topology->ports[i];
        struct vxoam_pd_slot *slot = &port->slots[depth];
        const struct vxoam_pd_hop *hop = slot->hop;

        slot->state = (!hop ? (slot->silent ? VXOAM_PD_SILENT : VXOAM_PD_OPEN)
                       : !hop->role && find_reporter(topology, &hop->addr)
                       ? VXOAM_PD_UNKNOWN : VXOAM_PD_SEEN);
        slot->assumed = false;
        slot->fork = (depth <= last_fork(port)
                      ? fork_of_port(topology, port, depth) : NULL);
        if (!slot->fork) {
            continue;
        } else if (slot->state == VXOAM_PD_SEEN) {
            add_sample(slot->fork, hop);
        } else if (is_dead_end(port, depth)) {
            add_sample(slot->fork, &dead_end);
        } else if (slot->state == VXOAM_PD_OPEN && slot->tries) {
            slot->fork->asked++;
        }
    }
}

/* Counts each silent hop as a router that never answers.  But if answers are
 * being lost, and other ports got one at the same fork, the hop is unknown. */
static void
sample_silences(struct vxoam_pd_topology *topology, unsigned int depth)
{
    for (size_t i = 0; i < topology->n_ports; i++) {
        struct vxoam_pd_port *port = topology->ports[i];
        struct vxoam_pd_slot *slot = &port->slots[depth];

        if (slot->state != VXOAM_PD_SILENT || depth > port->deepest) {
            continue;
        } else if (topology->lossy_return
                   && (!slot->fork || slot->fork->answers)) {
            slot->state = VXOAM_PD_UNKNOWN;
        } else if (slot->fork) {
            add_sample(slot->fork, &silence);
        }
    }
}

/* Returns true if 'fork' has proved to lead to only one router.  A probe that
 * is still unanswered may have met a silent second one. */
static bool
is_straight(const struct vxoam_pd_topology *topology,
            const struct vxoam_pd_fork *fork)
{
    return (fork->n_next == 1 && fork->samples >= fork->needed
            && (!fork->asked || (topology->lossy_return && fork->answers))
            && fork->next[0] != &dead_end
            && fork->next[0]->role != VXOAM_PD_EGRESS);
}

/* Fills in the ports that lack a hop at 'depth' where their fork has only one,
 * and counts the rest as missing. */
static void
infer_hops(struct vxoam_pd_topology *topology, unsigned int depth)
{
    for (size_t i = 0; i < topology->n_ports; i++) {
        struct vxoam_pd_port *port = topology->ports[i];
        struct vxoam_pd_slot *slot = &port->slots[depth];
        struct vxoam_pd_fork *fork = slot->fork;

        if (!fork) {
            continue;
        } else if (!fork->needed) {
            fork->needed = vxoam_pd_stopping_point(
                fork->n_next, topology->alpha / topology->branchings);
        }

        if (slot->state == VXOAM_PD_SEEN || slot->state == VXOAM_PD_SILENT
            || is_dead_end(port, depth)) {
            continue;
        } else if (depth < port->deepest && !slot->hop
                   && is_straight(topology, fork)) {
            slot->state = (fork->next[0] == &silence ? VXOAM_PD_SILENT
                           : VXOAM_PD_INFERRED);
        } else {
            fork->missing++;
            slot->assumed = (slot->state == VXOAM_PD_OPEN
                             && depth < port->deepest && fork->n_next == 1
                             && fork->samples >= LIKELY_SAMPLES
                             && !vxoam_pd_hop_is_silent(fork->next[0])
                             && fork->next[0]->role != VXOAM_PD_EGRESS);
        }
    }
}

/* Returns the most real forks that any one port passes. */
static unsigned int
count_branchings(const struct vxoam_pd_topology *topology)
{
    unsigned int most = 1;

    for (size_t i = 0; i < topology->n_ports; i++) {
        const struct vxoam_pd_port *port = topology->ports[i];
        unsigned int n = 0;

        for (unsigned int d = 1; d <= last_fork(port); d++) {
            n += port->slots[d].fork && port->slots[d].fork->n_next > 1;
        }
        most = MAX(most, n);
    }
    return most;
}

/* Returns false if the path of 'port' has gaps.  Otherwise, stores a hash of
 * it in '*hash'. */
static bool
hash_path(const struct vxoam_pd_port *port, uint32_t *hash)
{
    *hash = port->length;
    for (unsigned int d = 1; d <= port->deepest; d++) {
        const struct vxoam_pd_slot *slot = &port->slots[d];
        const struct vxoam_pd_hop *hop = (
            slot->state == VXOAM_PD_INFERRED || slot->assumed
            ? slot->fork->next[0]
            : slot->state == VXOAM_PD_SILENT ? &silence
            : slot->state == VXOAM_PD_SEEN ? slot->hop : NULL);

        if (!hop) {
            return false;
        }
        *hash = vxoam_addr_hash(&hop->addr, hash_int(hop->in.index, *hash));
    }
    for (size_t i = 0; i < port->n_bridges; i++) {
        const struct vxoam_pd_hop *hop = &port->bridges[i].hop;

        *hash += hash_int(hop->device, hop->in.index);
    }
    return port->deepest > 0;
}

static unsigned int
count_paths(const struct vxoam_pd_topology *topology)
{
    uint32_t *hashes = xcalloc(topology->n_ports, sizeof *hashes);
    unsigned int n_paths = 0;
    size_t n = 0;

    for (size_t i = 0; i < topology->n_ports; i++) {
        n += hash_path(topology->ports[i], &hashes[n]);
    }
    qsort(hashes, n, sizeof *hashes, vxoam_compare_uint32);
    for (size_t i = 0; i < n; i++) {
        n_paths += !i || hashes[i] != hashes[i - 1];
    }
    free(hashes);
    return n_paths;
}

/* Returns true if 'port' waits to learn which fork leads it to 'depth'. */
static bool
is_pending(const struct vxoam_pd_port *port, unsigned int depth)
{
    while (--depth && port->slots[depth].state == VXOAM_PD_SILENT) {
        continue;
    }
    return (depth && port->slots[depth].state == VXOAM_PD_OPEN
            && !port->slots[depth].assumed);
}

/* The stopping rule holds for every fork, which finds each link, and for whole
 * paths, which finds each way of joining the links. */
static unsigned int
count_ports_needed(const struct vxoam_pd_topology *topology)
{
    unsigned int pending[VXOAM_PD_MAX_DEPTH + 1] = { 0 };
    unsigned int n_parallel[VXOAM_PD_MAX_DEPTH + 1] = { 0 };
    const struct vxoam_pd_fork *fork;
    long long int n = topology->n_ports;
    long long int wanted;

    for (size_t i = 0; i < topology->n_ports; i++) {
        const struct vxoam_pd_port *port = topology->ports[i];

        for (unsigned int d = 1; d <= last_fork(port); d++) {
            pending[d] += is_pending(port, d);
        }
    }
    HMAP_FOR_EACH (fork, node, &topology->forks) {
        n_parallel[fork->depth]++;
    }

    wanted = vxoam_pd_stopping_point(topology->n_paths, topology->alpha) - n;
    HMAP_FOR_EACH (fork, node, &topology->forks) {
        long long int share = fork->samples + fork->missing;
        long long int lack = fork->needed - share;

        if (fork->n_next == 1 && fork->next[0]->role == VXOAM_PD_EGRESS) {
            /* Every port is a sample of how paths end, whatever its hops. */
            continue;
        } else if (share && lack > 0) {
            /* A fork that few ports have passed is more often unlucky than
             * rare, so its share so far is believed only by degrees. */
            long long int by_share = lack * (n - pending[fork->depth]) / share;
            long long int by_luck = lack * n_parallel[fork->depth];

            wanted = MAX(wanted, (MIN(by_share, MAX(by_luck, n / 4))
                                  - pending[fork->depth]));
        }
    }
    return MAX(wanted, 0);
}

static void
find_forks(struct vxoam_pd_topology *topology)
{
    unsigned int max_depth = 0;

    clear_forks(topology);
    for (size_t i = 0; i < topology->n_ports; i++) {
        const struct vxoam_pd_port *port = topology->ports[i];

        max_depth = MAX(max_depth, last_fork(port));
        max_depth = MAX(max_depth,
                        vxoam_pd_topology_last_depth(topology, port));
    }
    for (unsigned int depth = 1; depth <= max_depth; depth++) {
        sample_hops(topology, depth);
        sample_silences(topology, depth);
        infer_hops(topology, depth);
    }
}

/* Works out the members of 'topology' that say so.  They are out of date, and
 * their pointers unsafe, only once this is called again. */
void
vxoam_pd_topology_analyze(struct vxoam_pd_topology *topology)
{
    unsigned int branchings;

    topology->min_length = topology->max_length = 0;
    for (size_t i = 0; i < topology->n_ports; i++) {
        uint8_t length = topology->ports[i]->length;

        topology->max_length = MAX(topology->max_length, length);
        if (length
            && (!topology->min_length || length < topology->min_length)) {
            topology->min_length = length;
        }
    }

    /* The confidence is shared out among the forks of a path. */
    find_forks(topology);
    branchings = count_branchings(topology);
    if (branchings > topology->branchings) {
        topology->branchings = branchings;
        find_forks(topology);
    }

    topology->n_paths = count_paths(topology);
    topology->ports_needed = count_ports_needed(topology);
}
