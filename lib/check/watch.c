/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/check/watch.h"

#include "vxoam/lib/base/json-util.h"
#include "vxoam/lib/paths/graph.h"

void
vxoam_path_map_init(struct vxoam_path_map *map,
                    const struct vxoam_asker *asker)
{
    map->asker = asker;
    map->routes = xcalloc(asker->n_ports, sizeof *map->routes);
}

void
vxoam_path_map_destroy(struct vxoam_path_map *map)
{
    for (size_t i = 0; i < map->asker->n_ports; i++) {
        json_destroy(map->routes[i]);
    }
    free(map->routes);
}

/* Returns the route of 'path', or an empty one if that is null. */
static struct json *
route_create(const struct vxoam_pd_path *path)
{
    struct json *names = json_array_create_empty();
    struct json *hops = json_array_create_empty();
    struct json *route = json_object_create();

    for (size_t i = 0; path && i < path->n_hops; i++) {
        const struct vxoam_pd_hop *hop = &path->hops[i];

        json_array_add(hops, vxoam_addr_to_json(&hop->addr));
        json_array_add(names, (hop->name[0] ? json_string_create(hop->name)
                               : json_null_create()));
    }
    json_object_put(route, "hops", hops);
    json_object_put(route, "names", names);
    vxoam_json_put_bool(route, "reached", path && path->reached);
    return route;
}

/* Returns true if 'new' says nothing that 'old' does not.  So a path that
 * breaks keeps its row, and a hop keeps its address through a silence. */
static bool
is_part_of(const struct json *new, const struct json *old)
{
    const struct json *new_hops = vxoam_json_get_array(new, "hops");
    const struct json *old_hops = vxoam_json_get_array(old, "hops");
    size_t n = vxoam_json_count(new_hops);

    if (vxoam_json_get(new, "reached", JSON_TRUE)
        ? n != vxoam_json_count(old_hops) : n > vxoam_json_count(old_hops)) {
        return false;
    }
    for (size_t i = 0; i < n; i++) {
        const struct json *hop = json_array_at(new_hops, i);

        if (hop->type != JSON_NULL
            && !json_equal(hop, json_array_at(old_hops, i))) {
            return false;
        }
    }
    return true;
}

/* Takes what 'graph', which may be unfinished, shows of each port. */
void
vxoam_path_map_learn(struct vxoam_path_map *map,
                     const struct vxoam_pd_graph *graph)
{
    for (size_t i = 0; i < graph->n_paths; i++) {
        const struct vxoam_pd_path *path = &graph->paths[i];
        struct json *route = route_create(path);

        for (size_t port = 0; port < map->asker->n_ports; port++) {
            struct json **old = &map->routes[port];

            if (vxoam_pd_path_has_port(path, map->asker->ports[port])
                && !(*old && is_part_of(route, *old))) {
                json_destroy(*old);
                *old = json_deep_clone(route);
            }
        }
        json_destroy(route);
    }
}

struct row {
    struct json *json;
    struct json *ports;
    struct vxoam_port_sample sum;
    size_t n_avoided;
    size_t n_timed;             /* Ports that have a round-trip time. */
    bool any_works;
};

static void
row_add(struct row *row, const struct vxoam_port_sample *port)
{
    struct vxoam_port_sample *sum = &row->sum;

    sum->loss[VXOAM_OUT].sent += port->loss[VXOAM_OUT].sent;
    sum->loss[VXOAM_OUT].lost += port->loss[VXOAM_OUT].lost;
    row->any_works |= !port->last_was_lost;
    if (port->n_rtts) {
        sum->rtt_min = (row->n_timed++ ? MIN(sum->rtt_min, port->rtt_min)
                        : port->rtt_min);
        sum->rtt_max = MAX(sum->rtt_max, port->rtt_max);
        sum->n_rtts += port->n_rtts;
        sum->rtt_sum += port->rtt_sum;
        sum->rtt_last += port->rtt_last;
        sum->jitter_sum += port->jitter_sum;
    }
}

static struct json *
row_finish(const struct row *row)
{
    const struct vxoam_port_sample *sum = &row->sum;
    const struct vxoam_loss_count *loss = &sum->loss[VXOAM_OUT];
    long long int n_changes = sum->n_rtts - row->n_timed;
    long long int n_timed = row->n_timed;
    struct json *json = row->json;

    json_object_put(json, "ports", row->ports);
    vxoam_json_put_int(json, "ports_avoided", row->n_avoided);
    vxoam_json_put_bool(json, "down", !row->any_works);
    vxoam_json_put_int(json, "sent", loss->sent);
    vxoam_json_put_int(json, "lost", loss->lost);
    json_object_put(json, "loss_percent",
                    loss->sent ? json_real_create(100.0 * loss->lost
                                                  / loss->sent)
                    : json_null_create());
    vxoam_json_put_int_if(json, "rtt_last_us", n_timed && row->any_works,
                          sum->rtt_last / MAX(n_timed, 1));
    vxoam_json_put_int_if(json, "rtt_us", n_timed,
                          sum->rtt_sum / MAX(sum->n_rtts, 1));
    vxoam_json_put_int_if(json, "rtt_min_us", n_timed, sum->rtt_min);
    vxoam_json_put_int_if(json, "rtt_max_us", n_timed, sum->rtt_max);
    vxoam_json_put_int_if(json, "jitter_us", n_changes,
                          sum->jitter_sum / MAX(n_changes, 1));
    return json;
}

/* Returns an array with a row for each path.  The ports whose path is unknown
 * share two rows at the end: one for those that work, one for the rest. */
struct json *
vxoam_path_map_to_json(const struct vxoam_path_map *map,
                       const struct vxoam_sampler *sampler,
                       const struct vxoam_sport_set *avoided)
{
    struct shash rows = SHASH_INITIALIZER(&rows);
    struct json *array = json_array_create_empty();
    const struct shash_node **nodes;

    for (size_t i = 0; i < map->asker->n_ports; i++) {
        const struct vxoam_port_sample *port = &sampler->ports[i];
        const struct json *route = map->routes[i];
        char *key = (route ? json_to_string(vxoam_json_get_array(route,
                                                                 "hops"), 0)
                     : xasprintf("~%d", port->last_was_lost));
        struct row *row = shash_find_data(&rows, key);

        if (!row) {
            row = xzalloc(sizeof *row);
            row->json = route ? json_deep_clone(route) : route_create(NULL);
            row->ports = json_array_create_empty();
            shash_add(&rows, key, row);
        }
        free(key);

        json_array_add(row->ports, json_integer_create(map->asker->ports[i]));
        row->n_avoided += vxoam_sport_set_has(avoided, i);
        row_add(row, port);
    }

    nodes = shash_sort(&rows);
    for (size_t i = 0; i < shash_count(&rows); i++) {
        json_array_add(array, row_finish(nodes[i]->data));
    }
    free(nodes);
    shash_destroy_free_data(&rows);
    return array;
}
