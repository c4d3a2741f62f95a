/* SPDX-License-Identifier: Apache-2.0 */

/* Records the hops that each port meets, finds the forks among them, and
 * applies the stopping rule. */

#include <config.h>

#include "vxoam/lib/paths/topology.h"

#include <limits.h>

#include "hash.h"
#include "packets.h"
#include "util.h"
#include "vxoam/lib/paths/params.h"

/* With no path to go by, this many silent hops in a row end a path. */
#define MAX_SILENT_RUN 3

/* Outcomes at a fork that are not hops, and where the first fork is. */
static const struct vxoam_pd_hop silence, dead_end, origin;

/* An address of a device that reports. */
struct reporter {
    struct hmap_node node;
    struct in6_addr addr;
    long long int delay_us;     /* The least, by its clock and ours. */
};

void
vxoam_pd_survey_init(struct vxoam_pd_survey *survey, double alpha)
{
    *survey = (struct vxoam_pd_survey) { .alpha = alpha, .branchings = 1 };
    hmap_init(&survey->forks);
    hmap_init(&survey->reporters);
}

static void
clear_forks(struct vxoam_pd_survey *survey)
{
    struct vxoam_pd_fork *fork;

    HMAP_FOR_EACH_POP (fork, node, &survey->forks) {
        free(fork->next);
        free(fork);
    }
}

void
vxoam_pd_survey_destroy(struct vxoam_pd_survey *survey)
{
    struct reporter *reporter;

    for (size_t i = 0; i < survey->n_ports; i++) {
        struct vxoam_pd_port *port = survey->ports[i];

        for (size_t depth = 1; depth <= port->deepest; depth++) {
            free(port->slots[depth].hop);
        }
        free(port->bridges);
        free(port);
    }
    free(survey->ports);

    clear_forks(survey);
    hmap_destroy(&survey->forks);
    HMAP_FOR_EACH_POP (reporter, node, &survey->reporters) {
        free(reporter);
    }
    hmap_destroy(&survey->reporters);
}

void
vxoam_pd_survey_add_port(struct vxoam_pd_survey *survey, uint16_t number)
{
    struct vxoam_pd_port *port = xzalloc(sizeof *port);

    if (survey->n_ports == survey->allocated_ports) {
        survey->ports = x2nrealloc(survey->ports, &survey->allocated_ports,
                                   sizeof *survey->ports);
    }
    port->number = number;
    survey->ports[survey->n_ports++] = port;
}

static struct reporter *
find_reporter(const struct vxoam_pd_survey *survey,
              const struct in6_addr *addr)
{
    struct reporter *reporter;

    HMAP_FOR_EACH_WITH_HASH (reporter, node, vxoam_addr_hash(addr, 0),
                             &survey->reporters) {
        if (ipv6_addr_equals(&reporter->addr, addr)) {
            return reporter;
        }
    }
    return NULL;
}

static void
add_reporter(struct vxoam_pd_survey *survey, const struct in6_addr *addr,
             long long int delay_us)
{
    struct reporter *reporter = find_reporter(survey, addr);

    if (reporter) {
        reporter->delay_us = MIN(reporter->delay_us, delay_us);
    } else if (hmap_count(&survey->reporters) < VXOAM_PD_MAX_PORTS) {
        reporter = xmalloc(sizeof *reporter);
        reporter->addr = *addr;
        reporter->delay_us = delay_us;
        hmap_insert(&survey->reporters, &reporter->node,
                    vxoam_addr_hash(addr, 0));
    }
}

/* Returns true if 'addr' belongs to a device that reports, so that an ICMP
 * error from it stands in for a report that was lost. */
bool
vxoam_pd_survey_is_reporter(const struct vxoam_pd_survey *survey,
                            const struct in6_addr *addr)
{
    return find_reporter(survey, addr) != NULL;
}

/* Returns how long after they were sent probes get to the reporter 'addr'. */
long long int
vxoam_pd_survey_delay(const struct vxoam_pd_survey *survey,
                      const struct in6_addr *addr)
{
    const struct reporter *reporter = find_reporter(survey, addr);

    return reporter ? reporter->delay_us : LLONG_MAX;
}

static void
see_bridge(struct vxoam_pd_port *port, unsigned int depth,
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
 * was sent if the hop reports.  If that contradicts earlier sightings, records
 * nothing, describes the 'change', and returns false. */
bool
vxoam_pd_survey_see(struct vxoam_pd_survey *survey, struct vxoam_pd_port *port,
                    unsigned int depth, const struct vxoam_pd_hop *hop,
                    long long int delay_us, struct vxoam_pd_change *change)
{
    struct vxoam_pd_slot *slot = &port->slots[depth];
    unsigned int conflict;

    if (hop->role) {
        add_reporter(survey, &hop->addr, delay_us);
    }
    if (hop->role == VXOAM_PD_BRIDGE) {
        see_bridge(port, depth, hop);
        return true;
    }

    conflict = find_conflict(port, depth, hop);
    if (conflict) {
        const struct vxoam_pd_hop *old = port->slots[conflict].hop;

        *change = (struct vxoam_pd_change) {
            .port = port->number,
            .hop = conflict,
            .was = old ? old->addr : in6addr_any,
            .now = conflict == depth ? hop->addr : in6addr_any,
        };
        return false;
    }

    if (!slot->hop) {
        slot->hop = xmemdup(hop, sizeof *hop);
    } else if (!slot->hop->role != !hop->role) {
        add_reporter(survey, hop->role ? &slot->hop->addr : &hop->addr,
                     LLONG_MAX);
        if (hop->role) {
            *slot->hop = *hop;
        }
    }

    port->deepest = MAX(port->deepest, depth);
    if (hop->role == VXOAM_PD_EGRESS) {
        port->length = depth;
    }
    return true;
}

/* Returns the greatest depth at which to look for a router on 'port'. */
unsigned int
vxoam_pd_survey_horizon(const struct vxoam_pd_survey *survey,
                        const struct vxoam_pd_port *port)
{
    unsigned int horizon;

    if (port->length) {
        return port->length - 1;
    }
    horizon = (survey->max_length
               ? MAX(survey->max_length - 1, port->deepest + 1)
               : port->deepest + MAX_SILENT_RUN);
    return MIN(horizon, VXOAM_PD_MAX_DEPTH);
}

static bool
same_device(const struct vxoam_pd_hop *a, const struct vxoam_pd_hop *b)
{
    return (a->device == b->device
            && (a->device || ipv6_addr_equals(&a->addr, &b->addr)));
}

static struct vxoam_pd_fork *
get_fork(struct vxoam_pd_survey *survey, const struct vxoam_pd_hop *from,
         unsigned int from_depth, unsigned int depth)
{
    uint32_t hash = (from->device ? hash_int(from->device, depth)
                     : vxoam_addr_hash(&from->addr, depth));
    struct vxoam_pd_fork *fork;

    HMAP_FOR_EACH_WITH_HASH (fork, node, hash, &survey->forks) {
        if (fork->depth == depth && fork->from_depth == from_depth
            && same_device(fork->from, from)) {
            return fork;
        }
    }

    fork = xzalloc(sizeof *fork);
    fork->from = from;
    fork->from_depth = from_depth;
    fork->depth = depth;
    hmap_insert(&survey->forks, &fork->node, hash);
    return fork;
}

/* Returns the fork that 'port' passes to get to 'depth', or NULL if that is
 * not known. */
static struct vxoam_pd_fork *
fork_of_port(struct vxoam_pd_survey *survey, const struct vxoam_pd_port *port,
             unsigned int depth)
{
    for (unsigned int d = depth - 1; d; d--) {
        const struct vxoam_pd_slot *slot = &port->slots[d];

        if (slot->state == VXOAM_PD_SEEN) {
            return get_fork(survey, slot->hop, d, depth);
        } else if (slot->state == VXOAM_PD_INFERRED) {
            return get_fork(survey, slot->fork->next[0], d, depth);
        } else if (slot->state != VXOAM_PD_SILENT) {
            return NULL;
        }
    }
    return get_fork(survey, &origin, 0, depth);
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
sample_hops(struct vxoam_pd_survey *survey, unsigned int depth)
{
    for (size_t i = 0; i < survey->n_ports; i++) {
        struct vxoam_pd_port *port = survey->ports[i];
        struct vxoam_pd_slot *slot = &port->slots[depth];
        const struct vxoam_pd_hop *hop = slot->hop;

        slot->state = (!hop ? (slot->silent ? VXOAM_PD_SILENT : VXOAM_PD_OPEN)
                       : !hop->role && find_reporter(survey, &hop->addr)
                       ? VXOAM_PD_VAGUE : VXOAM_PD_SEEN);
        slot->fork = (depth <= last_fork(port)
                      ? fork_of_port(survey, port, depth) : NULL);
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

/* A silence is a router that never answers, unless answers are being lost and
 * other ports did hear from that place. */
static void
sample_silences(struct vxoam_pd_survey *survey, unsigned int depth)
{
    for (size_t i = 0; i < survey->n_ports; i++) {
        struct vxoam_pd_port *port = survey->ports[i];
        struct vxoam_pd_slot *slot = &port->slots[depth];

        if (slot->state != VXOAM_PD_SILENT || depth > port->deepest) {
            continue;
        } else if (survey->lossy_return
                   && (!slot->fork || slot->fork->answers)) {
            slot->state = VXOAM_PD_VAGUE;
        } else if (slot->fork) {
            add_sample(slot->fork, &silence);
        }
    }
}

/* Returns true if 'fork' has proved to lead to only one router.  A probe that
 * is still unanswered may have met a silent second one. */
static bool
is_straight(const struct vxoam_pd_survey *survey,
            const struct vxoam_pd_fork *fork)
{
    return (fork->n_next == 1 && fork->samples >= fork->needed
            && (!fork->asked || (survey->lossy_return && fork->answers))
            && fork->next[0] != &dead_end
            && fork->next[0]->role != VXOAM_PD_EGRESS);
}

/* Fills in the ports that lack a hop at 'depth' where their fork has only one,
 * and counts the rest as open or vague. */
static void
infer_hops(struct vxoam_pd_survey *survey, unsigned int depth)
{
    for (size_t i = 0; i < survey->n_ports; i++) {
        struct vxoam_pd_port *port = survey->ports[i];
        struct vxoam_pd_slot *slot = &port->slots[depth];
        struct vxoam_pd_fork *fork = slot->fork;

        if (!fork) {
            continue;
        } else if (!fork->needed) {
            fork->needed = vxoam_pd_stopping_point(
                fork->n_next, survey->alpha / survey->branchings);
        }

        if (slot->state == VXOAM_PD_SEEN || slot->state == VXOAM_PD_SILENT
            || is_dead_end(port, depth)) {
            continue;
        } else if (depth < port->deepest && !slot->hop
                   && is_straight(survey, fork)) {
            slot->state = (fork->next[0] == &silence ? VXOAM_PD_SILENT
                           : VXOAM_PD_INFERRED);
        } else if (slot->state == VXOAM_PD_OPEN) {
            fork->open++;
        } else {
            fork->vague++;
        }
    }
}

/* Returns the most real forks that any one port passes. */
static unsigned int
count_branchings(const struct vxoam_pd_survey *survey)
{
    unsigned int most = 1;

    for (size_t i = 0; i < survey->n_ports; i++) {
        const struct vxoam_pd_port *port = survey->ports[i];
        unsigned int n = 0;

        for (unsigned int d = 1; d <= last_fork(port); d++) {
            n += port->slots[d].fork && port->slots[d].fork->n_next > 1;
        }
        most = MAX(most, n);
    }
    return most;
}

static int
compare_uint32(const void *a_, const void *b_)
{
    const uint32_t *a = a_, *b = b_;

    return *a < *b ? -1 : *a > *b;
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
            slot->state == VXOAM_PD_INFERRED ? slot->fork->next[0]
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
count_paths(const struct vxoam_pd_survey *survey)
{
    uint32_t *hashes = xcalloc(survey->n_ports, sizeof *hashes);
    unsigned int n_paths = 0;
    size_t n = 0;

    for (size_t i = 0; i < survey->n_ports; i++) {
        n += hash_path(survey->ports[i], &hashes[n]);
    }
    qsort(hashes, n, sizeof *hashes, compare_uint32);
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
    return depth && port->slots[depth].state == VXOAM_PD_OPEN;
}

/* The stopping rule holds for every fork, which finds each link, and for whole
 * paths, which finds each way of joining the links. */
static unsigned int
count_ports_wanted(const struct vxoam_pd_survey *survey)
{
    unsigned int pending[VXOAM_PD_MAX_DEPTH + 1] = { 0 };
    unsigned int abreast[VXOAM_PD_MAX_DEPTH + 1] = { 0 };
    const struct vxoam_pd_fork *fork;
    long long int n = survey->n_ports;
    long long int wanted;

    for (size_t i = 0; i < survey->n_ports; i++) {
        const struct vxoam_pd_port *port = survey->ports[i];

        for (unsigned int d = 1; d <= last_fork(port); d++) {
            pending[d] += is_pending(port, d);
        }
    }
    HMAP_FOR_EACH (fork, node, &survey->forks) {
        abreast[fork->depth]++;
    }

    wanted = vxoam_pd_stopping_point(survey->n_paths, survey->alpha) - n;
    HMAP_FOR_EACH (fork, node, &survey->forks) {
        /* Vague ports count for something, or a hop whose answers seldom get
         * back would call for ports without end. */
        long long int share = fork->samples + fork->open + fork->vague / 2;
        long long int lack = fork->needed - share;

        if (fork->n_next == 1 && fork->next[0]->role == VXOAM_PD_EGRESS) {
            /* Every port is a sample of how paths end, whatever its hops. */
            continue;
        } else if (share && lack > 0) {
            /* A fork that few ports have passed is more often unlucky than
             * rare, so its share so far is believed only by degrees. */
            long long int by_share = lack * (n - pending[fork->depth]) / share;
            long long int by_luck = lack * abreast[fork->depth];

            wanted = MAX(wanted, (MIN(by_share, MAX(by_luck, n / 4))
                                  - pending[fork->depth]));
        }
    }
    return MAX(wanted, 0);
}

static void
find_forks(struct vxoam_pd_survey *survey)
{
    unsigned int max_depth = 0;

    clear_forks(survey);
    for (size_t i = 0; i < survey->n_ports; i++) {
        const struct vxoam_pd_port *port = survey->ports[i];

        max_depth = MAX(max_depth, last_fork(port));
        max_depth = MAX(max_depth, vxoam_pd_survey_horizon(survey, port));
    }
    for (unsigned int depth = 1; depth <= max_depth; depth++) {
        sample_hops(survey, depth);
        sample_silences(survey, depth);
        infer_hops(survey, depth);
    }
}

/* Works out the members of 'survey' that say so.  They are out of date, and
 * their pointers unsafe, only once this is called again. */
void
vxoam_pd_survey_analyze(struct vxoam_pd_survey *survey)
{
    unsigned int branchings;

    survey->min_length = survey->max_length = 0;
    for (size_t i = 0; i < survey->n_ports; i++) {
        uint8_t length = survey->ports[i]->length;

        survey->max_length = MAX(survey->max_length, length);
        if (length && (!survey->min_length || length < survey->min_length)) {
            survey->min_length = length;
        }
    }

    /* The confidence is shared out among the forks of a path. */
    find_forks(survey);
    branchings = count_branchings(survey);
    if (branchings > survey->branchings) {
        survey->branchings = branchings;
        find_forks(survey);
    }

    survey->n_paths = count_paths(survey);
    survey->ports_wanted = count_ports_wanted(survey);
}
