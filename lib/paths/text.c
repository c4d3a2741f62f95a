/* SPDX-License-Identifier: Apache-2.0 */

/* A path graph as text: a tree for a traversal, a table for a flow. */

#include <config.h>

#include <string.h>

#include "openvswitch/dynamic-string.h"
#include "packets.h"
#include "util.h"
#include "vxoam/lib/paths/graph.h"

#define WIDTH 79
#define PORT_WIDTH (sizeof " 65535" - 1)

static const char *
plural(size_t n)
{
    return n == 1 ? "" : "s";
}

static void
format_addr(const struct in6_addr *addr, struct ds *ds)
{
    if (ipv6_addr_is_set(addr)) {
        ipv6_format_mapped(addr, ds);
    } else {
        ds_put_char(ds, '*');
    }
}

static void
format_hop(const struct vxoam_pd_hop *hop, struct ds *ds)
{
    if (hop->name[0]) {
        ds_put_format(ds, "%s ", hop->name);
    }
    format_addr(&hop->addr, ds);
}

static void
format_error(const struct vxoam_pd_error *error, struct ds *ds)
{
    if (error->kind) {
        ds_put_format(ds, ", \"%s\" from ", vxoam_pd_error_name(error));
        format_addr(&error->from, ds);
        if (error->mtu) {
            ds_put_format(ds, " (MTU %"PRIu32")", error->mtu);
        }
    }
}

void
vxoam_pd_suspect_format(const struct vxoam_pd_suspect *suspect, struct ds *ds)
{
    ds_put_cstr(ds, "after ");
    format_addr(&suspect->after, ds);
    if (suspect->out.name[0]) {
        ds_put_format(ds, " (%s%sout of %s)", suspect->name,
                      suspect->name[0] ? ", " : "", suspect->out.name);
    }
    if (ipv6_addr_is_set(&suspect->before)) {
        ds_put_cstr(ds, ", before ");
        format_addr(&suspect->before, ds);
    }
    format_error(&suspect->error, ds);
}

static void
format_figures(const struct vxoam_pd_path *path, struct ds *ds)
{
    if (path->rtt.n) {
        ds_put_format(ds, "%.2f ms, ",
                      path->rtt.total_us / 1000.0 / path->rtt.n);
    }
    ds_put_format(ds, "%u/%u lost", path->lost, path->sent);
}

static size_t
column(const struct ds *ds)
{
    size_t n = 0;

    while (n < ds->length && ds->string[ds->length - n - 1] != '\n') {
        n++;
    }
    return n;
}

/* Ends the line with 'ports'.  With 'all', it goes on in further lines that
 * start with 'margin'; otherwise it says how many were left out. */
static void
format_ports(const uint16_t *ports, size_t n, bool all, const char *margin,
             struct ds *ds)
{
    ds_put_format(ds, "port%s", plural(n));
    for (size_t i = 0; i < n; i++) {
        if (!all && i && i + 1 < n && column(ds) + 2 * PORT_WIDTH > WIDTH) {
            ds_put_format(ds, " +%"PRIuSIZE, n - i);
            break;
        } else if (column(ds) + PORT_WIDTH > WIDTH) {
            ds_put_format(ds, "\n%s    ", margin);
        }
        ds_put_format(ds, " %"PRIu16, ports[i]);
    }
    ds_put_char(ds, '\n');
}

struct tree {
    const struct vxoam_pd_graph *graph;
    const struct vxoam_pd_path **paths;     /* In the order of their hops. */
    struct ds margin;
    struct ds *ds;
};

/* Orders paths by hop 'i'.  A path that has no such hop comes last. */
static int
compare_at(const struct vxoam_pd_path *a, const struct vxoam_pd_path *b,
           size_t i)
{
    return (i < a->n_hops && i < b->n_hops
            ? vxoam_pd_hop_compare(&a->hops[i], &b->hops[i])
            : i < a->n_hops ? -1 : i < b->n_hops ? 1
            : a < b ? -1 : a > b);
}

static int
compare_paths(const void *a_, const void *b_)
{
    const struct vxoam_pd_path *const *a = a_, *const *b = b_;
    int cmp = 0;

    for (size_t i = 0; !cmp && *a != *b; i++) {
        cmp = compare_at(*a, *b, i);
    }
    return cmp;
}

static bool
is_blamed(const struct tree *tree, const struct vxoam_pd_path *path,
          size_t link)
{
    return vxoam_pd_graph_is_blamed(tree->graph, path - tree->graph->paths,
                                    link);
}

/* Appends the rest of 'path', from hop 'first', and its figures. */
static void
format_leaf(struct tree *tree, const struct vxoam_pd_path *path, size_t first)
{
    const char *margin = ds_cstr(&tree->margin);
    struct ds *ds = tree->ds;

    for (size_t i = first; i < path->n_hops + !path->reached; i++) {
        bool blamed = is_blamed(tree, path, i);

        if (i > first) {
            ds_put_cstr(ds, " -> ");
        }
        if (i < path->n_hops) {
            ds_put_cstr(ds, blamed ? "LOSS -> " : "");
            format_hop(&path->hops[i], ds);
        } else {
            ds_put_cstr(ds, blamed ? "BROKEN" : "?");
        }
    }
    if (path->tracked) {
        ds_put_cstr(ds, "  <== flow");
    }

    ds_put_format(ds, "\n%s   ", margin);
    format_figures(path, ds);
    ds_put_cstr(ds, ", ");
    format_ports(path->ports, path->n_ports, path->lost, margin, ds);
}

/* Appends the paths from 'start' to before 'end', which agree on all of their
 * hops before 'level'. */
static void
format_branches(struct tree *tree, size_t start, size_t end, size_t level)
{
    size_t margin = tree->margin.length;

    while (start < end) {
        const struct vxoam_pd_path *path = tree->paths[start];
        bool blamed = is_blamed(tree, path, level);
        size_t next = start + 1;

        while (next < end && !compare_at(path, tree->paths[next], level)) {
            blamed |= is_blamed(tree, tree->paths[next++], level);
        }

        ds_put_format(tree->ds, "%s%s", ds_cstr(&tree->margin),
                      next < end ? "|- " : "`- ");
        ds_put_cstr(&tree->margin, next < end ? "|  " : "   ");
        if (next == start + 1) {
            format_leaf(tree, path, level);
        } else {
            ds_put_cstr(tree->ds, blamed ? "LOSS -> " : "");
            format_hop(&path->hops[level], tree->ds);
            ds_put_char(tree->ds, '\n');
            format_branches(tree, start, next, level + 1);
        }
        ds_truncate(&tree->margin, margin);
        start = next;
    }
}

static void
format_tree(const struct vxoam_pd_graph *graph, struct ds *ds)
{
    struct tree tree = {
        .graph = graph,
        .paths = xcalloc(graph->n_paths, sizeof *tree.paths),
        .margin = DS_EMPTY_INITIALIZER,
        .ds = ds,
    };

    for (size_t i = 0; i < graph->n_paths; i++) {
        tree.paths[i] = &graph->paths[i];
    }
    qsort(tree.paths, graph->n_paths, sizeof *tree.paths, compare_paths);

    format_hop(&graph->ingress, ds);
    ds_put_char(ds, '\n');
    format_branches(&tree, 0, graph->n_paths, 0);

    ds_destroy(&tree.margin);
    free(tree.paths);
}

static void
pad_to(struct ds *ds, size_t target)
{
    size_t now = column(ds);

    ds_put_char_multiple(ds, ' ', now + 2 < target ? target - now : 2);
}

static void
format_iface(const struct vxoam_pd_iface *iface, const char *label,
             size_t target, struct ds *ds)
{
    if (iface->name[0] || iface->index) {
        pad_to(ds, target);
        ds_put_format(ds, "%s %s", label, iface->name);
        if (iface->index) {
            ds_put_format(ds, "#%"PRIu32, iface->index);
        }
    }
}

static void
format_row(size_t number, const struct vxoam_pd_hop *hop,
           const struct vxoam_pd_iface *out, struct ds *ds)
{
    size_t name_column = vxoam_addr_is_ipv6(&hop->addr) ? 28 : 22;

    ds_put_format(ds, "%3"PRIuSIZE"  ", number);
    format_addr(&hop->addr, ds);
    if (hop->name[0]) {
        pad_to(ds, name_column);
        ds_put_cstr(ds, hop->name);
    }
    format_iface(&hop->in, "in", name_column + 14, ds);
    format_iface(out, "out", name_column + 32, ds);
    ds_put_char(ds, '\n');
}

static void
format_table(const struct vxoam_pd_graph *graph,
             const struct vxoam_pd_path *path, struct ds *ds)
{
    format_row(0, &graph->ingress, &path->uplink, ds);
    for (size_t i = 0; i < path->n_hops + !path->reached; i++) {
        if (vxoam_pd_graph_is_blamed(graph, path - graph->paths, i)) {
            ds_put_format(ds, "     %s\n", path->reached ? "LOSS" : "BROKEN");
        }
        if (i < path->n_hops) {
            format_row(i + 1, &path->hops[i], &path->hops[i].out, ds);
        }
    }
}

static void
format_counts(const struct vxoam_pd_graph *graph, struct ds *ds)
{
    size_t n = 0;

    while (n < graph->n_paths && graph->paths[n].reached) {
        n++;
    }

    if (graph->n_paths == 1) {
        ds_put_cstr(ds, "one path seen");
    } else {
        ds_put_format(ds, "%"PRIuSIZE" path%s", n, plural(n));
    }
    if (n < graph->n_paths) {
        ds_put_format(ds, " and %"PRIuSIZE" dead end%s", graph->n_paths - n,
                      plural(graph->n_paths - n));
    }
}

/* Appends one line, without its end, that says how things stand. */
void
vxoam_pd_graph_format_summary(const struct vxoam_pd_graph *graph,
                              struct ds *ds)
{
    format_addr(&graph->ingress.addr, ds);
    ds_put_cstr(ds, " to ");
    format_addr(&graph->remote, ds);
    if (graph->status == VXOAM_PD_NOT_SENT) {
        ds_put_format(ds, ": not sent: %s", graph->error);
        return;
    }

    ds_put_format(ds, ", VNI %"PRIu32": ", graph->vni);
    if (graph->status == VXOAM_PD_NO_OAM) {
        ds_put_cstr(ds, "no OAM reply, though the remote is up");
    } else if (graph->status == VXOAM_PD_DOWN) {
        ds_put_cstr(ds, graph->others_reach
                    ? "path down, though other ports work" : "path down");
    } else if (graph->status == VXOAM_PD_STOPPED) {
        ds_put_cstr(ds, "no answer yet");
    } else if (graph->unstable) {
        ds_put_cstr(ds, "reached, but ports do not fix the path");
    } else if (graph->traversed) {
        format_counts(graph, ds);
        ds_put_cstr(ds, graph->complete ? "" : ", not yet certain");
    } else {
        ds_put_cstr(ds, "reached, ");
        format_figures(&graph->paths[0], ds);
    }
}

static void
format_notes(const struct vxoam_pd_graph *graph, struct ds *ds)
{
    if (graph->flow_port) {
        ds_put_format(ds, "The flow has outer source port %"PRIu16".\n",
                      graph->flow_port);
        if (graph->doubt) {
            ds_put_format(ds, "That is a prediction: %s.\n", graph->doubt);
        }
    }
    if (graph->confidence && graph->complete && graph->n_paths == 1
        && graph->paths[0].reached) {
        ds_put_cstr(ds, "There may be more, if routers do not hash on UDP "
                    "ports.\n");
    }
    if (graph->unsure) {
        ds_put_format(ds, "Unsure: %s.\n", graph->unsure);
    }
    if (graph->n_unplaced) {
        ds_put_cstr(ds, "Too few answers to tell the path of ");
        format_ports(graph->unplaced, graph->n_unplaced, false, "", ds);
    }

    for (size_t i = 0; i < graph->n_changes; i++) {
        const struct vxoam_pd_change *change = &graph->changes[i];

        ds_put_format(ds, "Path changed: hop %d of port %"PRIu16" was ",
                      change->hop, change->port);
        format_addr(&change->was, ds);
        ds_put_cstr(ds, ", then ");
        format_addr(&change->now, ds);
        ds_put_cstr(ds, ".\n");
    }

    for (size_t i = 0; i < graph->n_suspects; i++) {
        const struct vxoam_pd_suspect *suspect = &graph->suspects[i];

        ds_put_cstr(ds, "Suspect: ");
        vxoam_pd_suspect_format(suspect, ds);
        ds_put_format(ds, ": %u/%u lost.\n", suspect->lost, suspect->sent);
    }
}

void
vxoam_pd_graph_format(const struct vxoam_pd_graph *graph, struct ds *ds)
{
    vxoam_pd_graph_format_summary(graph, ds);
    ds_put_char(ds, '\n');
    if (graph->status == VXOAM_PD_NOT_SENT) {
        return;
    }

    ds_put_char(ds, '\n');
    if (graph->traversed) {
        format_tree(graph, ds);
    } else if (graph->n_paths) {
        format_table(graph, &graph->paths[0], ds);
    }
    ds_put_char(ds, '\n');

    format_notes(graph, ds);
    ds_put_format(ds, "%u probe%s from %u port%s in %.2f s", graph->n_probes,
                  plural(graph->n_probes), graph->n_ports,
                  plural(graph->n_ports), graph->elapsed_us / 1e6);
    if (!graph->complete) {
        ds_put_cstr(ds, ", cut short");
    } else if (graph->confidence) {
        ds_put_format(ds, ", for %.6g%% confidence", graph->confidence * 100);
    }
    ds_put_cstr(ds, ".\n");
}
