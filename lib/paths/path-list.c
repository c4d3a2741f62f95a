/* SPDX-License-Identifier: Apache-2.0 */

/* Sorts the ports of a topology into paths.
 *
 * Ports that show the same hops share a path.  A port for which some answers
 * were lost shows only part of its path.  It joins the complete path that it
 * agrees with, and does not count as another. */

#include <config.h>

#include <string.h>

#include "packets.h"
#include "util.h"
#include "vxoam/lib/paths/topology.h"

#define MAX_HOPS (VXOAM_PD_MAX_DEPTH + VXOAM_PD_MAX_BRIDGES + 1)

/* The path of one port, and then of all that have the same. */
struct candidate {
    struct vxoam_pd_path path;
    uint64_t unknown;           /* Bit N: hop N may be another than it says. */
    size_t n_bridges;
    bool merged;                /* Into another candidate. */
};
BUILD_ASSERT_DECL(MAX_HOPS <= 64);

/* Appends the bridges at 'depth' on 'port' to the 'n' in 'hops', and returns
 * the new number.  The TTL cannot order them, so their clocks do. */
static size_t
add_bridges(const struct vxoam_pd_topology *topology,
            const struct vxoam_pd_port *port, unsigned int depth,
            struct vxoam_pd_hop *hops, size_t n)
{
    size_t first = n;

    for (size_t i = 0; i < port->n_bridges; i++) {
        const struct vxoam_pd_hop *hop = &port->bridges[i].hop;

        if (port->bridges[i].depth == depth) {
            long long int delay = vxoam_pd_topology_delay(topology,
                                                          &hop->addr);
            size_t j = n++;

            while (j > first
                   && vxoam_pd_topology_delay(topology,
                                              &hops[j - 1].addr) > delay) {
                hops[j] = hops[j - 1];
                j--;
            }
            hops[j] = *hop;
        }
    }
    return n;
}

static struct vxoam_pd_hop
get_hop(const struct vxoam_pd_slot *slot)
{
    struct vxoam_pd_hop hop = { .role = VXOAM_PD_NO_ROLE };

    if (slot->hop) {
        hop = *slot->hop;
    } else if (slot->state == VXOAM_PD_INFERRED || slot->assumed) {
        hop = *slot->fork->next[0];
        hop.out = (struct vxoam_pd_iface) { .index = 0 };
        hop.next_hop = in6addr_any;
    }
    return hop;
}

static void
candidate_from_port(const struct vxoam_pd_topology *topology,
                    const struct vxoam_pd_port *port,
                    struct candidate *candidate)
{
    const struct in6_addr *error_from = &port->error.from;
    struct vxoam_pd_hop hops[MAX_HOPS];
    bool error_from_seen = false;
    uint64_t unknown = 0;
    size_t n_bridges = 0;
    size_t n = 0;

    for (unsigned int d = 1; d <= port->deepest + !port->length; d++) {
        size_t before = n;

        n = add_bridges(topology, port, d, hops, n);
        n_bridges += n - before;
        if (d <= port->deepest) {
            enum vxoam_pd_slot_state state = port->slots[d].state;

            if ((state == VXOAM_PD_OPEN && !port->slots[d].assumed)
                || state == VXOAM_PD_UNKNOWN) {
                unknown |= UINT64_C(1) << n;
            }
            hops[n] = get_hop(&port->slots[d]);
            error_from_seen |= (hops[n].role
                                ? vxoam_pd_topology_is_reporter(topology,
                                                                error_from)
                                : ipv6_addr_equals(&hops[n].addr, error_from));
            n++;
        }
    }

    /* A router with no route says so even when the TTL has run out. */
    if (!port->length && ipv6_addr_is_set(error_from) && !error_from_seen) {
        hops[n++] = (struct vxoam_pd_hop) { .addr = *error_from };
    }

    *candidate = (struct candidate) {
        .path = {
            .hops = xmemdup(hops, n * sizeof *hops),
            .n_hops = n,
            .reached = port->length != 0,
            .uplink = port->uplink,
            .ports = xmemdup(&port->number, sizeof port->number),
            .n_ports = 1,
            .n_dead = vxoam_pd_topology_is_dead(topology, port),
            .tracked = port->tracked,
            .sent = port->sent,
            .lost = port->lost,
            .rtt = port->rtt,
            .error = port->error,
        },
        .unknown = unknown,
        .n_bridges = n_bridges,
    };
}

/* Returns the interface by which the lost probes of 'path' left. */
static uint32_t
last_exit(const struct vxoam_pd_path *path)
{
    return (path->reached ? 0
            : path->n_hops ? path->hops[path->n_hops - 1].out.index
            : path->uplink.index);
}

static int
compare_candidates(const void *a_, const void *b_)
{
    const struct vxoam_pd_path *a = &((const struct candidate *) a_)->path;
    const struct vxoam_pd_path *b = &((const struct candidate *) b_)->path;

    if (a->reached != b->reached) {
        return a->reached ? -1 : 1;
    }
    for (size_t i = 0; i < MIN(a->n_hops, b->n_hops); i++) {
        int cmp = vxoam_pd_hop_compare(&a->hops[i], &b->hops[i]);

        if (cmp) {
            return cmp;
        }
    }
    return (a->n_hops != b->n_hops ? (a->n_hops < b->n_hops ? -1 : 1)
            : last_exit(a) < last_exit(b) ? -1 : last_exit(a) > last_exit(b));
}

static void
append_ports(uint16_t **ports, size_t *n, const struct vxoam_pd_path *path)
{
    *ports = xrealloc(*ports, (*n + path->n_ports) * sizeof **ports);
    memcpy(*ports + *n, path->ports, path->n_ports * sizeof **ports);
    *n += path->n_ports;
}

static void
merge(struct vxoam_pd_path *into, struct candidate *candidate)
{
    const struct vxoam_pd_path *path = &candidate->path;

    append_ports(&into->ports, &into->n_ports, path);
    into->n_dead += path->n_dead;
    into->tracked |= path->tracked;
    into->sent += path->sent;
    into->lost += path->lost;
    vxoam_pd_rtt_add(&into->rtt, &path->rtt);
    if (!into->error.kind) {
        into->error = path->error;
    }
    if (!into->uplink.name[0]) {
        into->uplink = path->uplink;
    }
    candidate->merged = true;
}

static void
merge_equal(struct candidate *into, struct candidate *candidate)
{
    for (size_t i = 0; i < into->path.n_hops; i++) {
        if (!into->path.hops[i].out.index) {
            into->path.hops[i].out = candidate->path.hops[i].out;
            into->path.hops[i].next_hop = candidate->path.hops[i].next_hop;
        }
    }
    into->unknown &= candidate->unknown;
    merge(&into->path, candidate);
}

/* Returns true if 'full' says more than 'part', and nothing against it. */
static bool
covers(const struct candidate *full, const struct candidate *part)
{
    bool more = false;
    size_t j = 0;

    if (full->path.reached != part->path.reached
        || (full->path.n_hops - full->n_bridges
            != part->path.n_hops - part->n_bridges)) {
        return false;
    }

    for (size_t i = 0; i < full->path.n_hops; i++) {
        const struct vxoam_pd_hop *a = &full->path.hops[i];
        const struct vxoam_pd_hop *b = (j < part->path.n_hops
                                        ? &part->path.hops[j] : NULL);

        if (b && !vxoam_pd_hop_compare(a, b)) {
            j++;
        } else if (a->role == VXOAM_PD_BRIDGE) {
            more = true;
        } else if (b && part->unknown & UINT64_C(1) << j
                   && (vxoam_pd_hop_is_silent(b) || a->role)) {
            more = true;
            j++;
        } else {
            return false;
        }
    }
    return more && j == part->path.n_hops;
}

/* Moves the ports of each candidate that others cover to the one that does, or
 * to the unplaced ports if several do. */
static void
fold(struct candidate *candidates, size_t n, struct vxoam_pd_graph *graph)
{
    bool *covered = xcalloc(n, sizeof *covered);
    bool any_bridge = false;

    for (size_t i = 0; i < n; i++) {
        any_bridge |= candidates[i].n_bridges > 0;
    }
    for (size_t i = 0; i < n; i++) {
        if (candidates[i].unknown || any_bridge) {
            for (size_t j = 0; j < n && !covered[i]; j++) {
                covered[i] = covers(&candidates[j], &candidates[i]);
            }
        }
    }

    for (size_t i = 0; i < n; i++) {
        struct candidate *home = NULL;
        size_t n_homes = 0;

        for (size_t j = 0; j < n && covered[i] && n_homes < 2; j++) {
            if (!covered[j] && covers(&candidates[j], &candidates[i])) {
                home = &candidates[j];
                n_homes++;
            }
        }

        if (n_homes == 1) {
            merge(&home->path, &candidates[i]);
        } else if (n_homes && !candidates[i].path.tracked) {
            append_ports(&graph->unplaced, &graph->n_unplaced,
                         &candidates[i].path);
            candidates[i].merged = true;
        }
    }
    free(covered);
}

/* Frees the merged ones of the 'n' 'candidates', and returns how many are
 * left. */
static size_t
drop_merged(struct candidate *candidates, size_t n)
{
    size_t kept = 0;

    for (size_t i = 0; i < n; i++) {
        if (candidates[i].merged) {
            free(candidates[i].path.hops);
            free(candidates[i].path.ports);
        } else {
            candidates[kept++] = candidates[i];
        }
    }
    return kept;
}

static int
compare_ports(const void *a, const void *b)
{
    return *(const uint16_t *) a - *(const uint16_t *) b;
}

/* Fills in the paths and unplaced ports of 'graph' from 'topology', which must
 * just have been analyzed. */
void
vxoam_pd_topology_to_paths(const struct vxoam_pd_topology *topology,
                           struct vxoam_pd_graph *graph)
{
    struct candidate *candidates = xcalloc(topology->n_ports,
                                           sizeof *candidates);
    size_t n = 0;

    for (size_t i = 0; i < topology->n_ports; i++) {
        if (topology->ports[i]->sent && !topology->ports[i]->is_reference) {
            candidate_from_port(topology, topology->ports[i],
                                &candidates[n++]);
        }
    }

    qsort(candidates, n, sizeof *candidates, compare_candidates);
    for (size_t i = 1, first = 0; i < n; i++) {
        if (compare_candidates(&candidates[first], &candidates[i])) {
            first = i;
        } else {
            merge_equal(&candidates[first], &candidates[i]);
        }
    }
    n = drop_merged(candidates, n);

    fold(candidates, n, graph);
    n = drop_merged(candidates, n);

    graph->paths = xcalloc(n, sizeof *graph->paths);
    graph->n_paths = n;
    for (size_t i = 0; i < n; i++) {
        graph->paths[i] = candidates[i].path;
        qsort(graph->paths[i].ports, graph->paths[i].n_ports,
              sizeof *graph->paths[i].ports, compare_ports);
    }
    if (graph->n_unplaced) {
        qsort(graph->unplaced, graph->n_unplaced, sizeof *graph->unplaced,
              compare_ports);
    }
    free(candidates);
}
