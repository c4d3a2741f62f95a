/* SPDX-License-Identifier: Apache-2.0 */

/* A path graph as JSON.  The members are a public interface. */

#include <config.h>

#include "openvswitch/dynamic-string.h"
#include "packets.h"
#include "vxoam/lib/base/json-util.h"
#include "vxoam/lib/config/value.h"
#include "vxoam/lib/paths/graph.h"

static void
put_addr(struct json *json, const char *name, const struct in6_addr *addr)
{
    json_object_put(json, name, vxoam_addr_to_json(addr));
}

/* Puts null for no text. */
static void
put_text(struct json *json, const char *name, const char *text)
{
    json_object_put(json, name, (text && text[0] ? json_string_create(text)
                                 : json_null_create()));
}

static void
put_ports(struct json *json, const char *name, const uint16_t *ports, size_t n)
{
    struct json *array = json_array_create_empty();

    for (size_t i = 0; i < n; i++) {
        json_array_add(array, json_integer_create(ports[i]));
    }
    json_object_put(json, name, array);
}

static void
put_error(struct json *json, const struct vxoam_pd_error *error)
{
    if (error->kind) {
        struct json *icmp = json_object_create();

        put_text(icmp, "error", vxoam_pd_error_name(error));
        put_addr(icmp, "from", &error->from);
        vxoam_json_put_int_if(icmp, "mtu", error->mtu, error->mtu);
        json_object_put(json, "icmp", icmp);
    }
}

static struct json *
hop_to_json(const struct vxoam_pd_hop *hop, const struct vxoam_pd_iface *out)
{
    struct json *json = json_object_create();

    put_addr(json, "address", &hop->addr);
    put_text(json, "kind", vxoam_pd_hop_kind(hop));
    put_text(json, "name", hop->name);
    vxoam_json_put_int_if(json, "in_index", hop->in.index, hop->in.index);
    put_text(json, "in_name", hop->in.name);
    vxoam_json_put_int_if(json, "out_index", out->index, out->index);
    put_text(json, "out_name", out->name);
    put_addr(json, "next_hop", &hop->next_hop);
    return json;
}

static void
put_path(struct json *json, const struct vxoam_pd_graph *graph,
         const struct vxoam_pd_path *path)
{
    const struct vxoam_pd_rtt *rtt = &path->rtt;
    struct json *hops = json_array_create_empty();
    struct json *devices = json_array_create_empty();

    for (size_t i = 0; i < path->n_hops; i++) {
        const struct vxoam_pd_hop *hop = &path->hops[i];

        json_array_add(hops, vxoam_addr_to_json(&hop->addr));
        json_array_add(devices, hop_to_json(hop, &hop->out));
    }
    json_object_put(json, "hops", hops);
    json_object_put(json, "interfaces", devices);
    json_object_put(json, "ingress",
                    hop_to_json(&graph->ingress, &path->uplink));

    vxoam_json_put_bool(json, "reached", path->reached);
    vxoam_json_put_int(json, "sent", path->sent);
    vxoam_json_put_int(json, "lost", path->lost);
    vxoam_json_put_int_if(json, "rtt_us", rtt->n,
                          rtt->total_us / MAX(rtt->n, 1));
    vxoam_json_put_int_if(json, "rtt_min_us", rtt->n, rtt->min_us);
    vxoam_json_put_int_if(json, "rtt_max_us", rtt->n, rtt->max_us);
    put_error(json, &path->error);
}

static void
put_traversal(struct json *json, const struct vxoam_pd_graph *graph)
{
    struct json *paths = json_array_create_empty();

    for (size_t i = 0; i < graph->n_paths; i++) {
        const struct vxoam_pd_path *path = &graph->paths[i];
        struct json *element = json_object_create();

        put_path(element, graph, path);
        put_ports(element, "ports", path->ports, path->n_ports);
        if (graph->tracked) {
            vxoam_json_put_bool(element, "tracked", path->tracked);
        }
        json_array_add(paths, element);
    }
    json_object_put(json, "paths", paths);

    vxoam_json_put_int(json, "ports_tried", graph->n_ports);
    put_ports(json, "unplaced_ports", graph->unplaced, graph->n_unplaced);
    json_object_put(json, "confidence",
                    graph->confidence
                    ? json_real_create(graph->confidence * 100)
                    : json_null_create());
}

struct json *
vxoam_pd_suspect_to_json(const struct vxoam_pd_suspect *suspect)
{
    struct json *json = json_object_create();

    put_addr(json, "after", &suspect->after);
    put_addr(json, "before", &suspect->before);
    put_text(json, "name", suspect->name);
    put_text(json, "out_name", suspect->out.name);
    vxoam_json_put_int(json, "sent", suspect->sent);
    vxoam_json_put_int(json, "lost", suspect->lost);
    put_error(json, &suspect->error);
    return json;
}

static struct json *
change_to_json(const struct vxoam_pd_change *change)
{
    struct json *json = json_object_create();

    vxoam_json_put_int(json, "port", change->port);
    vxoam_json_put_int(json, "hop", change->hop);
    put_addr(json, "was", &change->was);
    put_addr(json, "now", &change->now);
    return json;
}

struct json *
vxoam_pd_graph_to_json(const struct vxoam_pd_graph *graph)
{
    static const char *const statuses[] = {
        [VXOAM_PD_REACHED] = "reached",
        [VXOAM_PD_NO_OAM] = "no OAM reply",
        [VXOAM_PD_DOWN] = "path down",
        [VXOAM_PD_STOPPED] = "stopped",
        [VXOAM_PD_NOT_SENT] = "not sent",
    };
    static const struct vxoam_pd_path nowhere;
    const struct vxoam_pd_path *tracked = vxoam_pd_graph_tracked_path(graph);
    struct json *suspects = json_array_create_empty();
    struct json *changes = json_array_create_empty();
    struct json *json = json_object_create();

    put_addr(json, "from", &graph->ingress.addr);
    put_addr(json, "remote", &graph->remote);
    vxoam_json_put_int(json, "vni", graph->vni);
    put_text(json, "status", statuses[graph->status]);
    put_text(json, "error", graph->error);
    vxoam_json_put_bool(json, "healthy", vxoam_pd_graph_is_healthy(graph));
    vxoam_json_put_bool(json, "complete", graph->complete);
    put_text(json, "unsure", graph->unsure);
    vxoam_json_put_bool(json, "unstable", graph->unstable);
    vxoam_json_put_int(json, "probes", graph->n_probes);
    vxoam_json_put_int(json, "elapsed_us", graph->elapsed_us);

    if (graph->traversed) {
        put_traversal(json, graph);
    } else {
        put_path(json, graph, tracked ? tracked : &nowhere);
    }
    if (graph->tracked) {
        vxoam_json_put_int_if(json, "sport", graph->flow_port,
                              graph->flow_port);
        vxoam_json_put_bool(json, "predicted", graph->doubt != NULL);
        put_text(json, "doubt", graph->doubt);
    }

    for (size_t i = 0; i < graph->n_suspects; i++) {
        json_array_add(suspects,
                       vxoam_pd_suspect_to_json(&graph->suspects[i]));
    }
    json_object_put(json, "suspects", suspects);

    for (size_t i = 0; i < graph->n_changes; i++) {
        json_array_add(changes, change_to_json(&graph->changes[i]));
    }
    json_object_put(json, "changes", changes);
    return json;
}
