/* SPDX-License-Identifier: Apache-2.0 */

/* A path graph in Graphviz's DOT language. */

#include <config.h>

#include "openvswitch/dynamic-string.h"
#include "openvswitch/shash.h"
#include "packets.h"
#include "util.h"
#include "vxoam/lib/paths/graph.h"

#define RED "#d62728"
#define BLUE "#1f6fd6"
#define GRAY "#8a94a0"

/* Where more links than this lie side by side, their labels would hide them.
 * Only those that stand out keep theirs; the others have a tooltip. */
#define MAX_LABELS 16

/* Loss and delay are measured for whole paths, so a path's figures go in the
 * box of a hop that no other path has.  The caption lists the paths that have
 * no such hop, but only this many. */
#define MAX_LISTED 8

struct node {
    size_t id;
    const struct vxoam_pd_hop *hop;     /* Null beyond a dead end. */
    struct in6_addr addr;
    bool many_addrs;

    size_t n_paths;                     /* That lead through it. */
    const struct vxoam_pd_path *path;   /* Whose figures it shows, or null. */
};

struct link {
    size_t id;
    size_t position;            /* In the first path that has it. */
    const struct node *from, *to;
    const struct vxoam_pd_iface *out;
    const struct vxoam_pd_hop *hop;     /* Its far end, or null. */
    bool blamed;
    bool tracked;
    unsigned int sent, lost;    /* On the paths that blame it. */
};

/* Each is keyed by what makes two of them the same. */
struct picture {
    struct shash nodes;
    struct shash links;
};

static void
put_escaped(struct ds *ds, const char *s)
{
    for (; *s; s++) {
        if (*s == '&') {
            ds_put_cstr(ds, "&amp;");
        } else {
            ds_put_format(ds, "%s%c", *s == '"' || *s == '\\' ? "\\" : "", *s);
        }
    }
}

/* Returns the node named 'key', which it takes, and makes it if need be. */
static struct node *
get_node(struct picture *picture, struct ds *key,
         const struct vxoam_pd_hop *hop, const struct in6_addr *addr)
{
    struct node *node = shash_find_data(&picture->nodes, ds_cstr(key));

    if (!node) {
        node = xmalloc(sizeof *node);
        *node = (struct node) {
            .id = shash_count(&picture->nodes),
            .hop = hop,
            .addr = *addr,
        };
        shash_add(&picture->nodes, ds_cstr(key), node);
    }
    node->many_addrs |= !ipv6_addr_equals(&node->addr, addr);
    ds_destroy(key);
    return node;
}

/* A device that reports is one node, whatever link leads to it.  Of another
 * router only addresses are known, and of a silent one only where it is. */
static struct node *
node_of_hop(struct picture *picture, const struct vxoam_pd_hop *hop,
            const struct node *from)
{
    struct ds key = DS_EMPTY_INITIALIZER;

    if (!from) {
        ds_put_cstr(&key, "ingress");
    } else if (hop->device) {
        ds_put_format(&key, "device %"PRIu32" %d", hop->device, hop->role);
    } else if (vxoam_pd_hop_is_silent(hop)) {
        ds_put_format(&key, "silent %"PRIuSIZE, from->id);
    } else {
        ipv6_format_mapped(&hop->addr, &key);
    }
    return get_node(picture, &key, hop, &hop->addr);
}

static struct node *
node_of_dead_end(struct picture *picture, const struct node *from,
                 const struct vxoam_pd_iface *out,
                 const struct in6_addr *next_hop)
{
    struct ds key = DS_EMPTY_INITIALIZER;

    ds_put_format(&key, "end %"PRIuSIZE" %"PRIu32, from->id, out->index);
    return get_node(picture, &key, NULL, next_hop);
}

static void
add_link(struct picture *picture, const struct link *new)
{
    char *key = xasprintf("%"PRIuSIZE" %"PRIuSIZE" %"PRIu32, new->from->id,
                          new->to->id, new->hop ? new->hop->in.index : 0);
    struct link *link = shash_find_data(&picture->links, key);

    if (link) {
        link->blamed |= new->blamed;
        link->tracked |= new->tracked;
        link->sent += new->sent;
        link->lost += new->lost;
        link->out = link->out->name[0] ? link->out : new->out;
    } else {
        link = xmemdup(new, sizeof *new);
        link->id = shash_count(&picture->links);
        shash_add(&picture->links, key, link);
    }
    free(key);
}

static size_t
count_links(const struct vxoam_pd_path *path)
{
    return path->n_hops + !path->reached;
}

/* Returns the node at the far end of each link of the path, in an array for
 * the caller to free. */
static struct node **
add_path(struct picture *picture, const struct vxoam_pd_graph *graph,
         size_t index)
{
    const struct vxoam_pd_path *path = &graph->paths[index];
    const struct vxoam_pd_hop *last = &graph->ingress;
    const struct node *from = node_of_hop(picture, last, NULL);
    struct node **nodes = xcalloc(count_links(path), sizeof *nodes);

    for (size_t i = 0; i < count_links(path); i++) {
        struct link link = {
            .position = i,
            .from = from,
            .out = i ? &last->out : &path->uplink,
            .hop = i < path->n_hops ? &path->hops[i] : NULL,
            .blamed = vxoam_pd_graph_is_blamed(graph, index, i),
            .tracked = path->tracked,
        };

        if (link.blamed) {
            link.sent = path->sent;
            link.lost = path->lost;
        }
        nodes[i] = (link.hop ? node_of_hop(picture, link.hop, from)
                    : node_of_dead_end(picture, from, link.out,
                                       &last->next_hop));
        nodes[i]->n_paths++;
        link.to = nodes[i];
        add_link(picture, &link);
        from = link.to;
        last = link.hop;
    }
    return nodes;
}

/* Gives the figures of 'path' to the last of its 'nodes' that is its alone.
 * Returns false if there is none. */
static bool
place_figures(const struct vxoam_pd_path *path, struct node *nodes[])
{
    for (size_t i = count_links(path); i > 0; i--) {
        if (nodes[i - 1]->n_paths == 1) {
            nodes[i - 1]->path = path;
            return true;
        }
    }
    return false;
}

static double
mean_rtt_ms(const struct vxoam_pd_path *path)
{
    return path->rtt.total_us / 1000.0 / MAX(path->rtt.n, 1);
}

static double
percent(unsigned int part, unsigned int whole)
{
    return 100.0 * part / MAX(whole, 1);
}

static void
format_figures(const struct vxoam_pd_path *path, struct ds *ds)
{
    if (path->rtt.n) {
        ds_put_format(ds, "%.2f ms, ", mean_rtt_ms(path));
    }
    ds_put_format(ds, "%u/%u lost", path->lost, path->sent);
}

static void
format_node(const struct node *node, struct ds *ds)
{
    const struct vxoam_pd_hop *hop = node->hop;
    bool named = hop && hop->name[0];

    ds_put_format(ds, "    n%"PRIuSIZE" [label=\"", node->id);
    if (named) {
        put_escaped(ds, hop->name);
    }
    if (!ipv6_addr_is_set(&node->addr)) {
        ds_put_cstr(ds, hop ? "*" : "?");
    } else if (!named || !node->many_addrs) {
        ds_put_cstr(ds, named ? "\\n" : "");
        ipv6_format_mapped(&node->addr, ds);
    }
    if (node->path) {
        ds_put_cstr(ds, "\\npath: ");
        format_figures(node->path, ds);
    }
    ds_put_char(ds, '"');

    if (!hop || vxoam_pd_hop_is_silent(hop)) {
        ds_put_cstr(ds, ", style=\"rounded,dashed\"");
    } else if (hop->role == VXOAM_PD_INGRESS || hop->role == VXOAM_PD_EGRESS) {
        ds_put_cstr(ds, ", fillcolor=\"#d5e5fa\"");
    } else if (!hop->role) {
        ds_put_cstr(ds, ", fillcolor=white");
    }
    ds_put_cstr(ds, "];\n");
}

static void
format_link(const struct link *link, const char *attribute, struct ds *ds)
{
    const char *color = link->blamed ? RED : link->tracked ? BLUE : NULL;
    const char *in = link->hop ? link->hop->in.name : "";

    ds_put_format(ds, "    n%"PRIuSIZE" -> n%"PRIuSIZE" [%s=\"",
                  link->from->id, link->to->id, attribute);
    put_escaped(ds, link->out->name);
    if (link->out->name[0] || in[0]) {
        ds_put_cstr(ds, " &rarr; ");
    }
    put_escaped(ds, in);
    if (link->lost) {
        ds_put_format(ds, "%s%.3g%% lost",
                      link->out->name[0] || in[0] ? "\\n" : "",
                      percent(link->lost, link->sent));
    }
    ds_put_char(ds, '"');

    if (color) {
        ds_put_format(ds, ", color=\"%s\", fontcolor=\"%s\", penwidth=2.5",
                      color, color);
    }
    if (!link->hop) {
        ds_put_cstr(ds, link->blamed ? ", arrowhead=tee" : ", style=dashed");
    }
    ds_put_cstr(ds, "];\n");
}

static void
format_picture(const struct picture *picture, struct ds *ds)
{
    size_t n_nodes = shash_count(&picture->nodes);
    size_t n_links = shash_count(&picture->links);
    const struct node **nodes = xcalloc(n_nodes, sizeof *nodes);
    const struct link **links = xcalloc(n_links, sizeof *links);
    size_t n_parallel[UINT8_MAX] = { 0 };
    const struct shash_node *entry;
    bool mesh = false;

    SHASH_FOR_EACH (entry, &picture->nodes) {
        const struct node *node = entry->data;

        nodes[node->id] = node;
    }
    SHASH_FOR_EACH (entry, &picture->links) {
        const struct link *link = entry->data;

        links[link->id] = link;
        mesh |= ++n_parallel[link->position] > MAX_LABELS;
    }

    /* Graphviz bends every link around the room that it makes for a "label",
     * which in a mesh leaves a tangle.  An "xlabel" takes no room. */
    if (mesh) {
        ds_put_cstr(ds, "    graph [splines=line, nodesep=0.3, ranksep=2];\n"
                    "    edge [tailport=e, headport=w, arrowsize=0.3];\n");
    }
    for (size_t i = 0; i < n_nodes; i++) {
        format_node(nodes[i], ds);
    }
    for (size_t i = 0; i < n_links; i++) {
        const struct link *link = links[i];
        bool hidden = (n_parallel[link->position] > MAX_LABELS
                       && !link->blamed && !link->tracked);

        format_link(link, hidden ? "tooltip" : mesh ? "xlabel" : "label", ds);
    }
    free(nodes);
    free(links);
}

/* The most loss first, and then the most delay. */
static int
compare_paths(const void *a_, const void *b_)
{
    const struct vxoam_pd_path *const *a = a_, *const *b = b_;
    double order = (percent((*b)->lost, (*b)->sent)
                    - percent((*a)->lost, (*a)->sent));

    order = order ? order : mean_rtt_ms(*b) - mean_rtt_ms(*a);
    return order > 0 ? 1 : order < 0 ? -1 : *a < *b ? -1 : *a > *b;
}

/* Adds lines to the caption for the worst of the 'n' given 'paths'. */
static void
list_paths(const struct vxoam_pd_path *paths[], size_t n, struct ds *ds)
{
    qsort(paths, n, sizeof *paths, compare_paths);
    for (size_t i = 0; i < MIN(n, MAX_LISTED); i++) {
        const struct vxoam_pd_path *path = paths[i];

        ds_put_cstr(ds, i ? "\\n" : "\\n \\n");
        for (size_t j = 0; j < path->n_hops; j++) {
            const struct vxoam_pd_hop *hop = &path->hops[j];

            ds_put_cstr(ds, j ? " &rarr; " : "");
            if (hop->name[0]) {
                put_escaped(ds, hop->name);
            } else if (vxoam_pd_hop_is_silent(hop)) {
                ds_put_char(ds, '*');
            } else {
                ipv6_format_mapped(&hop->addr, ds);
            }
        }
        ds_put_cstr(ds, ": ");
        format_figures(path, ds);
    }
    if (n > MAX_LISTED) {
        ds_put_format(ds, "\\nand %"PRIuSIZE" more, with no more loss than "
                      "these", n - MAX_LISTED);
    }
}

static void
format_caption(const struct vxoam_pd_graph *graph, struct ds *ds)
{
    struct ds line = DS_EMPTY_INITIALIZER;

    vxoam_pd_graph_format_summary(graph, &line);
    put_escaped(ds, ds_cstr(&line));

    if (graph->flow_port) {
        ds_put_format(ds, "\\nBlue: the flow, with outer source port %"PRIu16
                      "%s", graph->flow_port,
                      graph->doubt ? " (predicted)" : "");
    }
    for (size_t i = 0; i < graph->n_suspects; i++) {
        ds_clear(&line);
        vxoam_pd_suspect_format(&graph->suspects[i], &line);
        ds_put_cstr(ds, "\\nRed: probes are lost ");
        put_escaped(ds, ds_cstr(&line));
    }
    ds_destroy(&line);
}

void
vxoam_pd_graph_format_dot(const struct vxoam_pd_graph *graph, struct ds *ds)
{
    const struct vxoam_pd_path **listed;
    struct picture picture;
    struct node ***nodes;
    size_t n_listed = 0;

    nodes = xcalloc(graph->n_paths, sizeof *nodes);
    listed = xcalloc(graph->n_paths, sizeof *listed);
    shash_init(&picture.nodes);
    shash_init(&picture.links);
    for (size_t i = 0; i < graph->n_paths; i++) {
        nodes[i] = add_path(&picture, graph, i);
    }
    for (size_t i = 0; i < graph->n_paths; i++) {
        if (!place_figures(&graph->paths[i], nodes[i])) {
            listed[n_listed++] = &graph->paths[i];
        }
        free(nodes[i]);
    }
    free(nodes);

    ds_put_cstr(ds, "digraph paths {\n"
                "    graph [rankdir=LR, nodesep=0.2, ranksep=0.5, pad=0.2, "
                "fontname=Helvetica, fontsize=12, labelloc=t, label=\"");
    format_caption(graph, ds);
    list_paths(listed, n_listed, ds);
    ds_put_cstr(ds, "\\n \"];\n"
                "    node [shape=box, style=\"rounded,filled\", "
                "fillcolor=\"#eef1f4\", color=\"#55606c\", "
                "fontname=Helvetica, fontsize=11, height=0.3];\n"
                "    edge [color=\""GRAY"\", fontcolor=\"#55606c\", "
                "arrowsize=0.6, fontname=Helvetica, fontsize=9];\n");
    format_picture(&picture, ds);
    ds_put_cstr(ds, "}\n");

    free(listed);
    shash_destroy_free_data(&picture.nodes);
    shash_destroy_free_data(&picture.links);
}
