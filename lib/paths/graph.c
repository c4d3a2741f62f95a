/* SPDX-License-Identifier: Apache-2.0 */

/* Questions about a path graph and its parts, and the list of its suspects. */

#include <config.h>

#include "vxoam/lib/paths/graph.h"

#include <string.h>

#include "openvswitch/dynamic-string.h"
#include "packets.h"
#include "util.h"

void
vxoam_pd_graph_destroy(struct vxoam_pd_graph *graph)
{
    if (graph) {
        for (size_t i = 0; i < graph->n_paths; i++) {
            free(graph->paths[i].hops);
            free(graph->paths[i].ports);
        }
        free(graph->paths);
        free(graph->unplaced);
        free(graph->suspects);
        free(graph->blames);
        free(graph);
    }
}

bool
vxoam_pd_path_has_port(const struct vxoam_pd_path *path, uint16_t number)
{
    for (size_t i = 0; i < path->n_ports; i++) {
        if (path->ports[i] == number) {
            return true;
        }
    }
    return false;
}

bool
vxoam_pd_hop_is_silent(const struct vxoam_pd_hop *hop)
{
    return !ipv6_addr_is_set(&hop->addr);
}

/* Orders hops by where a probe comes in.  Which way it leaves is a matter for
 * the next hop. */
int
vxoam_pd_hop_compare(const struct vxoam_pd_hop *a,
                     const struct vxoam_pd_hop *b)
{
    int cmp = memcmp(&a->addr, &b->addr, sizeof a->addr);

    return (cmp ? cmp
            : a->device != b->device ? (a->device < b->device ? -1 : 1)
            : a->in.index < b->in.index ? -1 : a->in.index > b->in.index);
}

const char *
vxoam_pd_hop_kind(const struct vxoam_pd_hop *hop)
{
    return (hop->role == VXOAM_PD_INGRESS ? "ingress"
            : hop->role == VXOAM_PD_ROUTER ? "router"
            : hop->role == VXOAM_PD_BRIDGE ? "bridge"
            : hop->role == VXOAM_PD_EGRESS ? "egress"
            : vxoam_pd_hop_is_silent(hop) ? "silent" : "icmp");
}

const char *
vxoam_pd_error_name(const struct vxoam_pd_error *error)
{
    return (error->kind == VXOAM_ICMP_TOO_BIG ? "too big"
            : error->kind == VXOAM_ICMP_TTL_EXCEEDED ? "routing loop"
            : error->kind == VXOAM_ICMP_PARAM_PROBLEM ? "parameter problem"
            : "unreachable");
}

void
vxoam_pd_rtt_add(struct vxoam_pd_rtt *sum, const struct vxoam_pd_rtt *rtt)
{
    if (rtt->n) {
        sum->min_us = sum->n ? MIN(sum->min_us, rtt->min_us) : rtt->min_us;
        sum->max_us = MAX(sum->max_us, rtt->max_us);
        sum->total_us += rtt->total_us;
        sum->n += rtt->n;
    }
}

static int
compare_suspects(const void *a_, const void *b_)
{
    const struct vxoam_pd_suspect *a = a_, *b = b_;
    uint64_t a_loss = (uint64_t) a->lost * b->sent;
    uint64_t b_loss = (uint64_t) b->lost * a->sent;

    return (a_loss != b_loss ? (a_loss > b_loss ? -1 : 1)
            : a->lost != b->lost ? (a->lost > b->lost ? -1 : 1)
            : memcmp(&a->after, &b->after, sizeof a->after));
}

/* Paths that come into a device by different links may leave it by one. */
static bool
same_stretch(const struct vxoam_pd_suspect *a,
             const struct vxoam_pd_suspect *b)
{
    return (ipv6_addr_equals(&a->before, &b->before)
            && a->device == b->device && a->out.index == b->out.index
            && (a->out.index || ipv6_addr_equals(&a->after, &b->after)));
}

static void
add_suspect(struct vxoam_pd_graph *graph, const struct vxoam_pd_suspect *new)
{
    struct vxoam_pd_suspect *s = NULL;

    for (size_t i = 0; i < graph->n_suspects && !s; i++) {
        if (same_stretch(&graph->suspects[i], new)) {
            s = &graph->suspects[i];
        }
    }

    if (s) {
        s->sent += new->sent;
        s->lost += new->lost;
    } else {
        graph->suspects = xrealloc(graph->suspects,
                                   (graph->n_suspects + 1) * sizeof *new);
        graph->suspects[graph->n_suspects++] = *new;
    }
    qsort(graph->suspects, graph->n_suspects, sizeof *new, compare_suspects);
}

/* Returns a name for the link or links of 'suspect', for the caller to free.
 *
 * Every VTEP that blames a link should give it the same name, so that their
 * findings can be counted together.  A router has another address for each way
 * into it, so one that reports goes by its name and the interface out of it.
 * The far end is left out if it is just the other end of that link, because
 * not every run learns it. */
char *
vxoam_pd_suspect_link_name(const struct vxoam_pd_suspect *suspect)
{
    bool named = suspect->name[0] && suspect->out.name[0];
    bool has_end = (ipv6_addr_is_set(&suspect->before)
                    && !(named && ipv6_addr_equals(&suspect->before,
                                                   &suspect->next_hop)));
    struct ds ds = DS_EMPTY_INITIALIZER;

    if (named) {
        ds_put_format(&ds, "%s %s", suspect->name, suspect->out.name);
    } else {
        ds_put_cstr(&ds, "after ");
        ipv6_format_mapped(&suspect->after, &ds);
    }
    if (has_end) {
        ds_put_cstr(&ds, named ? " to " : ", before ");
        ipv6_format_mapped(&suspect->before, &ds);
    }
    return ds_steal_cstr(&ds);
}

/* Blames the losses of path 'index' on its links 'first' to 'last'.  The hop
 * ahead of 'first' must not be silent.  A path that was not reached has a link
 * beyond its last hop, which may stand for several unless 'next_answers'
 * says that the next hop is not silent. */
void
vxoam_pd_graph_blame(struct vxoam_pd_graph *graph, size_t index,
                     size_t first, size_t last, bool next_answers)
{
    const struct vxoam_pd_path *path = &graph->paths[index];
    const struct vxoam_pd_hop *after = (first ? &path->hops[first - 1]
                                        : &graph->ingress);
    struct vxoam_pd_suspect suspect = {
        .after = after->addr,
        .before = (last < path->n_hops ? path->hops[last].addr
                   : next_answers ? after->next_hop : in6addr_any),
        .device = after->device,
        .out = first ? after->out : path->uplink,
        .next_hop = after->next_hop,
        .sent = path->sent,
        .lost = path->lost,
        .error = path->error,
    };

    ovs_strlcpy(suspect.name, after->name, sizeof suspect.name);
    add_suspect(graph, &suspect);

    graph->blames = xrealloc(graph->blames,
                             (graph->n_blames + 1) * sizeof *graph->blames);
    graph->blames[graph->n_blames++] = (struct vxoam_pd_blame) {
        .path = index,
        .first = first,
        .last = last,
    };
}

bool
vxoam_pd_graph_is_blamed(const struct vxoam_pd_graph *graph, size_t path,
                         size_t link)
{
    for (size_t i = 0; i < graph->n_blames; i++) {
        const struct vxoam_pd_blame *blame = &graph->blames[i];

        if (blame->path == path && link >= blame->first
            && link <= blame->last) {
            return true;
        }
    }
    return false;
}

bool
vxoam_pd_graph_is_healthy(const struct vxoam_pd_graph *graph)
{
    return (graph->status == VXOAM_PD_REACHED && !graph->n_suspects
            && !graph->unsure && graph->complete);
}

/* Returns the path of the tracked flow, or NULL. */
const struct vxoam_pd_path *
vxoam_pd_graph_tracked_path(const struct vxoam_pd_graph *graph)
{
    for (size_t i = 0; i < graph->n_paths; i++) {
        if (graph->paths[i].tracked) {
            return &graph->paths[i];
        }
    }
    return NULL;
}
