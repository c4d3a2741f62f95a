/* SPDX-License-Identifier: Apache-2.0 */

/* Says where probes are lost, from the result of path detection. */

#include <config.h>

#include "vxoam/lib/check/diagnosis-private.h"

#include "vxoam/lib/base/json-util.h"
#include "vxoam/lib/paths/graph.h"

#define MAX_SUSPECTS_SHOWN 3

static bool
has_bad_port(const struct vxoam_exam *exam, const struct vxoam_pd_path *path)
{
    VXOAM_SPORT_FOR_EACH (port, &exam->loss[VXOAM_OUT].bad) {
        if (vxoam_pd_path_has_port(path, exam->asker->ports[port])) {
            return true;
        }
    }
    return false;
}

static bool
has_hop(const struct vxoam_pd_path *path, const struct vxoam_pd_hop *hop)
{
    for (size_t i = 0; i < path->n_hops; i++) {
        if (ipv6_addr_equals(&path->hops[i].addr, &hop->addr)) {
            return true;
        }
    }
    return false;
}

/* Returns true if 'hop' is on every bad path and on none of the others, of
 * which there must be some. */
static bool
sets_bad_paths_apart(const struct vxoam_exam *exam,
                     const struct vxoam_pd_graph *graph,
                     const struct vxoam_pd_hop *hop)
{
    bool any_good = false;

    for (size_t i = 0; i < graph->n_paths; i++) {
        const struct vxoam_pd_path *path = &graph->paths[i];
        bool is_bad = has_bad_port(exam, path);

        if (is_bad != has_hop(path, hop)) {
            return false;
        }
        any_good |= !is_bad;
    }
    return any_good && ipv6_addr_is_set(&hop->addr);
}

/* Routers that limit their ICMP errors hide which link loses only some probes.
 * Then the hops that the bad paths have in common are the best clue. */
static void
format_common_hops(const struct vxoam_exam *exam,
                   const struct vxoam_pd_graph *graph, struct ds *ds)
{
    const struct vxoam_pd_path *path = graph->paths;

    while (path < &graph->paths[graph->n_paths] && !has_bad_port(exam, path)) {
        path++;
    }
    for (size_t i = 0; (path < &graph->paths[graph->n_paths]
                        && i < path->n_hops); i++) {
        const struct vxoam_pd_hop *hop = &path->hops[i];

        if (sets_bad_paths_apart(exam, graph, hop)) {
            ds_put_format(ds, "%s%s", ds->length ? " and "
                          : "The bad source ports that were traced all go "
                            "through ", ADDR(&hop->addr));
            if (hop->name[0]) {
                ds_put_format(ds, " (%s)", hop->name);
            }
        }
    }
    ds_put_cstr(ds, ds->length ? ", and the other paths do not." : "");
}

/* Takes the result of path detection on the bad ports of 'exam'. */
void
vxoam_check_facts_take_graph(struct vxoam_check_facts *facts,
                             const struct vxoam_exam *exam,
                             const struct vxoam_pd_graph *graph)
{
    struct ds where = DS_EMPTY_INITIALIZER;
    size_t n_shown = 0;

    facts->traced = true;
    facts->traced_clean = vxoam_pd_graph_is_healthy(graph);
    if (graph->status == VXOAM_PD_NO_OAM || graph->unstable) {
        return;
    }

    facts->suspects = json_array_create_empty();
    for (size_t i = 0; i < graph->n_suspects; i++) {
        const struct vxoam_pd_suspect *suspect = &graph->suspects[i];

        json_array_add(facts->suspects, vxoam_pd_suspect_to_json(suspect));

        /* A stretch from end to end says nothing. */
        if (n_shown < MAX_SUSPECTS_SHOWN
            && !(ipv6_addr_equals(&suspect->after, &graph->ingress.addr)
                 && ipv6_addr_equals(&suspect->before, &graph->remote))) {
            ds_put_cstr(&where, n_shown++ ? "; and " : "They are lost ");
            vxoam_pd_suspect_format(suspect, &where);
        }
    }

    if (n_shown) {
        ds_put_char(&where, '.');
    } else {
        format_common_hops(exam, graph, &where);
    }
    facts->where = where.length ? xstrdup(ds_cstr(&where)) : NULL;
    ds_destroy(&where);
}
