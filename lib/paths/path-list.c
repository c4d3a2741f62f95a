/* SPDX-License-Identifier: Apache-2.0 */

/* Sorts the ports of a survey into paths.
 *
 * Ports that show the same hops share a path.  Where answers were lost, a port
 * shows less than there is, which must not pass for a path of its own: it goes
 * with the fuller path that it agrees with. */

#include <config.h>

#include <string.h>

#include "packets.h"
#include "util.h"
#include "vxoam/lib/paths/topology.h"

#define MAX_HOPS (VXOAM_PD_MAX_DEPTH + VXOAM_PD_MAX_BRIDGES + 1)

/* The path of one port, and then of all that have the same. */
struct draft {
    struct vxoam_pd_path path;
    uint64_t vague;             /* Bit N: hop N may be another than it says. */
    size_t n_bridges;
    bool merged;                /* Into another draft. */
};
BUILD_ASSERT_DECL(MAX_HOPS <= 64);

/* Appends the bridges at 'depth' on 'port' to the 'n' in 'hops', and returns
 * the new number.  The TTL cannot order them, so their clocks do. */
static size_t
add_bridges(const struct vxoam_pd_survey *survey,
            const struct vxoam_pd_port *port, unsigned int depth,
            struct vxoam_pd_hop *hops, size_t n)
{
    size_t first = n;

    for (size_t i = 0; i < port->n_bridges; i++) {
        const struct vxoam_pd_hop *hop = &port->bridges[i].hop;

        if (port->bridges[i].depth == depth) {
            long long int delay = vxoam_pd_survey_delay(survey, &hop->addr);
            size_t j = n++;

            while (j > first
                   && vxoam_pd_survey_delay(survey,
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
    } else if (slot->state == VXOAM_PD_INFERRED) {
        hop = *slot->fork->next[0];
        hop.out = (struct vxoam_pd_iface) { .index = 0 };
        hop.next_hop = in6addr_any;
    }
    return hop;
}

static void
draft_from_port(const struct vxoam_pd_survey *survey,
                const struct vxoam_pd_port *port, struct draft *draft)
{
    const struct in6_addr *objector = &port->error.from;
    struct vxoam_pd_hop hops[MAX_HOPS];
    bool objector_seen = false;
    uint64_t vague = 0;
    size_t n_bridges = 0;
    size_t n = 0;

    for (unsigned int d = 1; d <= port->deepest + !port->length; d++) {
        size_t before = n;

        n = add_bridges(survey, port, d, hops, n);
        n_bridges += n - before;
        if (d <= port->deepest) {
            enum vxoam_pd_slot_state state = port->slots[d].state;

            if (state == VXOAM_PD_OPEN || state == VXOAM_PD_VAGUE) {
                vague |= UINT64_C(1) << n;
            }
            hops[n] = get_hop(&port->slots[d]);
            objector_seen |= (hops[n].role
                              ? vxoam_pd_survey_is_reporter(survey, objector)
                              : ipv6_addr_equals(&hops[n].addr, objector));
            n++;
        }
    }

    /* A router with no route says so even when the TTL has run out. */
    if (!port->length && ipv6_addr_is_set(objector) && !objector_seen) {
        hops[n++] = (struct vxoam_pd_hop) { .addr = *objector };
    }

    *draft = (struct draft) {
        .path = {
            .hops = xmemdup(hops, n * sizeof *hops),
            .n_hops = n,
            .reached = port->length != 0,
            .uplink = port->uplink,
            .ports = xmemdup(&port->number, sizeof port->number),
            .n_ports = 1,
            .tracked = port->tracked,
            .sent = port->sent,
            .lost = port->lost,
            .rtt = port->rtt,
            .error = port->error,
        },
        .vague = vague,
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
compare_drafts(const void *a_, const void *b_)
{
    const struct vxoam_pd_path *a = &((const struct draft *) a_)->path;
    const struct vxoam_pd_path *b = &((const struct draft *) b_)->path;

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
merge(struct vxoam_pd_path *into, struct draft *draft)
{
    const struct vxoam_pd_path *path = &draft->path;

    append_ports(&into->ports, &into->n_ports, path);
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
    draft->merged = true;
}

static void
merge_equal(struct draft *into, struct draft *draft)
{
    for (size_t i = 0; i < into->path.n_hops; i++) {
        if (!into->path.hops[i].out.index) {
            into->path.hops[i].out = draft->path.hops[i].out;
            into->path.hops[i].next_hop = draft->path.hops[i].next_hop;
        }
    }
    into->vague &= draft->vague;
    merge(&into->path, draft);
}

/* Returns true if 'full' says more than 'part', and nothing against it. */
static bool
covers(const struct draft *full, const struct draft *part)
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
        } else if (b && part->vague & UINT64_C(1) << j
                   && (vxoam_pd_hop_is_silent(b) || a->role)) {
            more = true;
            j++;
        } else {
            return false;
        }
    }
    return more && j == part->path.n_hops;
}

/* Moves the ports of each draft that others cover to the one that does, or to
 * the unplaced ports if several do. */
static void
fold(struct draft *drafts, size_t n, struct vxoam_pd_graph *graph)
{
    bool *covered = xcalloc(n, sizeof *covered);
    bool any_bridge = false;

    for (size_t i = 0; i < n; i++) {
        any_bridge |= drafts[i].n_bridges > 0;
    }
    for (size_t i = 0; i < n; i++) {
        if (drafts[i].vague || any_bridge) {
            for (size_t j = 0; j < n && !covered[i]; j++) {
                covered[i] = covers(&drafts[j], &drafts[i]);
            }
        }
    }

    for (size_t i = 0; i < n; i++) {
        struct draft *home = NULL;
        size_t n_homes = 0;

        for (size_t j = 0; j < n && covered[i] && n_homes < 2; j++) {
            if (!covered[j] && covers(&drafts[j], &drafts[i])) {
                home = &drafts[j];
                n_homes++;
            }
        }

        if (n_homes == 1) {
            merge(&home->path, &drafts[i]);
        } else if (n_homes && !drafts[i].path.tracked) {
            append_ports(&graph->unplaced, &graph->n_unplaced,
                         &drafts[i].path);
            drafts[i].merged = true;
        }
    }
    free(covered);
}

/* Frees the merged ones of the 'n' 'drafts', and returns how many are left. */
static size_t
drop_merged(struct draft *drafts, size_t n)
{
    size_t kept = 0;

    for (size_t i = 0; i < n; i++) {
        if (drafts[i].merged) {
            free(drafts[i].path.hops);
            free(drafts[i].path.ports);
        } else {
            drafts[kept++] = drafts[i];
        }
    }
    return kept;
}

static int
compare_ports(const void *a, const void *b)
{
    return *(const uint16_t *) a - *(const uint16_t *) b;
}

/* Fills in the paths and unplaced ports of 'graph' from 'survey', which must
 * just have been analyzed. */
void
vxoam_pd_survey_to_paths(const struct vxoam_pd_survey *survey,
                         struct vxoam_pd_graph *graph)
{
    struct draft *drafts = xcalloc(survey->n_ports, sizeof *drafts);
    size_t n = 0;

    for (size_t i = 0; i < survey->n_ports; i++) {
        if (survey->ports[i]->sent && !survey->ports[i]->witness) {
            draft_from_port(survey, survey->ports[i], &drafts[n++]);
        }
    }

    qsort(drafts, n, sizeof *drafts, compare_drafts);
    for (size_t i = 1, first = 0; i < n; i++) {
        if (compare_drafts(&drafts[first], &drafts[i])) {
            first = i;
        } else {
            merge_equal(&drafts[first], &drafts[i]);
        }
    }
    n = drop_merged(drafts, n);

    fold(drafts, n, graph);
    n = drop_merged(drafts, n);

    graph->paths = xcalloc(n, sizeof *graph->paths);
    graph->n_paths = n;
    for (size_t i = 0; i < n; i++) {
        graph->paths[i] = drafts[i].path;
        qsort(graph->paths[i].ports, graph->paths[i].n_ports,
              sizeof *graph->paths[i].ports, compare_ports);
    }
    if (graph->n_unplaced) {
        qsort(graph->unplaced, graph->n_unplaced, sizeof *graph->unplaced,
              compare_ports);
    }
    free(drafts);
}
