/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/paths/mesh.h"

#include <string.h>

#include "bitmap.h"
#include "hash.h"
#include "openvswitch/dynamic-string.h"
#include "packets.h"
#include "sset.h"
#include "util.h"
#include "vxoam/lib/base/json-util.h"
#include "vxoam/lib/paths/graph.h"

/* The size of a sample, unless the user chooses one. */
#define SAMPLE_PAIRS 2048

/* The VTEPs of one address family, as indexes in the mesh's list. */
struct ring {
    size_t *members;
    size_t n;
};

static void
shuffle(struct ring *ring, uint32_t seed)
{
    for (size_t i = ring->n; i > 1; i--) {
        size_t j = hash_int(i, seed) % i;
        size_t member = ring->members[j];

        ring->members[j] = ring->members[i - 1];
        ring->members[i - 1] = member;
    }
}

/* Returns how many members of 'ring' are to send.  With 'from', that is one or
 * none. */
static size_t
count_sources(const struct vxoam_mesh *mesh, const struct ring *ring,
              const struct vxoam_vtep *from)
{
    const struct vxoam_vtep *vteps = mesh->vteps.vteps;

    return (!from || !ring->n ? ring->n
            : (vxoam_addr_is_ipv6(&vteps[ring->members[0]].addr)
               == vxoam_addr_is_ipv6(&from->addr)));
}

/* Pairs each member of 'ring', or only 'from', with the one that is 'step'
 * places after it. */
static void
add_pairs(struct vxoam_mesh *mesh, const struct ring *ring,
          const struct vxoam_vtep *from, size_t step)
{
    for (size_t i = 0; step < ring->n && i < ring->n; i++) {
        const struct vxoam_vtep *vtep = &mesh->vteps.vteps[ring->members[i]];

        if (!from || ipv6_addr_equals(&vtep->addr, &from->addr)) {
            mesh->pairs[mesh->n_pairs++] = (struct vxoam_mesh_pair) {
                .from = ring->members[i],
                .to = ring->members[(i + step) % ring->n],
            };
        }
    }
}

/* Returns how many pairs it makes for each source to probe 'n_peers'. */
static size_t
count_pairs(const struct vxoam_mesh *mesh, const struct ring rings[2],
            const struct vxoam_vtep *from, size_t n_peers)
{
    size_t n = 0;

    for (size_t i = 0; i < 2; i++) {
        n += (count_sources(mesh, &rings[i], from)
              * MIN(n_peers, rings[i].n - 1));
    }
    return n;
}

/* Going step by step spreads the pairs that run at the same time over the
 * VTEPs. */
static char *
plan(struct vxoam_mesh *mesh, struct ring rings[2],
     const struct vxoam_vtep *from, size_t n_peers)
{
    size_t n_vteps = mesh->vteps.n;
    size_t n_pairs;

    mesh->n_possible = count_pairs(mesh, rings, from, n_vteps);
    if (!mesh->n_possible) {
        return xstrdup("expected at least two VTEPs of the same address "
                       "family, here or in --vteps");
    } else if (!n_peers) {
        n_peers = (mesh->n_possible <= VXOAM_MESH_MAX_PAIRS ? n_vteps
                   : MAX(SAMPLE_PAIRS / n_vteps, 1));
    }

    n_pairs = count_pairs(mesh, rings, from, n_peers);
    if (n_pairs > VXOAM_MESH_MAX_PAIRS) {
        return xasprintf("peers=%"PRIuSIZE": that makes more than %d pairs; "
                         "the most for these VTEPs is %"PRIuSIZE, n_peers,
                         VXOAM_MESH_MAX_PAIRS, VXOAM_MESH_MAX_PAIRS / n_vteps);
    } else if (n_pairs < mesh->n_possible) {
        shuffle(&rings[0], mesh->seed);
        shuffle(&rings[1], mesh->seed);
    }

    mesh->pairs = xcalloc(n_pairs, sizeof *mesh->pairs);
    for (size_t step = 1; step <= MIN(n_peers, n_vteps); step++) {
        add_pairs(mesh, &rings[0], from, step);
        add_pairs(mesh, &rings[1], from, step);
    }
    return NULL;
}

/* Copies 'vteps' into 'mesh', and 'from' too unless it is null or among
 * them. */
static void
copy_vteps(struct vxoam_mesh *mesh, const struct vxoam_vtep_list *vteps,
           const struct vxoam_vtep *from)
{
    struct vxoam_vtep_list *copy = &mesh->vteps;

    copy->allocated = vteps->n + 1;
    copy->vteps = xcalloc(copy->allocated, sizeof *copy->vteps);
    for (size_t i = 0; i < vteps->n; i++) {
        copy->vteps[copy->n++] = vteps->vteps[i];
        if (from && ipv6_addr_equals(&from->addr, &vteps->vteps[i].addr)) {
            from = NULL;
        }
    }
    if (from) {
        copy->vteps[copy->n++] = *from;
    }
}

/* Plans for each of 'vteps', or only for 'from' if that is nonnull, to probe
 * 'n_peers' others of its address family.  Zero stands for all of them, or for
 * a sample if that would be too many pairs.  The same 'seed' gives the same
 * sample.
 *
 * Returns NULL and stores a new mesh in '*meshp', or else returns a message
 * for the caller to free. */
char *
vxoam_mesh_create(const struct vxoam_vtep_list *vteps,
                  const struct vxoam_vtep *from, size_t n_peers, uint32_t seed,
                  struct vxoam_mesh **meshp)
{
    struct vxoam_mesh *mesh = xzalloc(sizeof *mesh);
    struct ring rings[2];
    char *error;

    mesh->one_source = from != NULL;
    mesh->seed = seed;
    shash_init(&mesh->links);
    copy_vteps(mesh, vteps, from);

    for (size_t i = 0; i < ARRAY_SIZE(rings); i++) {
        rings[i].members = xcalloc(mesh->vteps.n, sizeof *rings[i].members);
        rings[i].n = 0;
    }
    for (size_t i = 0; i < mesh->vteps.n; i++) {
        struct ring *ring;

        ring = &rings[vxoam_addr_is_ipv6(&mesh->vteps.vteps[i].addr)];
        ring->members[ring->n++] = i;
    }
    error = plan(mesh, rings, from, n_peers);
    free(rings[0].members);
    free(rings[1].members);

    if (error) {
        vxoam_mesh_destroy(mesh);
    } else {
        *meshp = mesh;
    }
    return error;
}

void
vxoam_mesh_destroy(struct vxoam_mesh *mesh)
{
    const struct shash_node *node;

    if (!mesh) {
        return;
    }

    for (size_t i = 0; i < mesh->n_pairs; i++) {
        free(mesh->pairs[i].summary);
        json_destroy(mesh->pairs[i].json);
    }
    SHASH_FOR_EACH (node, &mesh->links) {
        struct vxoam_mesh_link *link = node->data;

        bitmap_free(link->blamed_by);
    }
    shash_destroy_free_data(&mesh->links);
    vxoam_vtep_list_destroy(&mesh->vteps);
    free(mesh->pairs);
    free(mesh);
}

static enum vxoam_mesh_outcome
find_outcome(const struct vxoam_pd_graph *graph)
{
    return (vxoam_pd_graph_is_healthy(graph) ? VXOAM_MESH_HEALTHY
            : graph->status == VXOAM_PD_DOWN ? VXOAM_MESH_DOWN
            : graph->status == VXOAM_PD_NOT_SENT ? VXOAM_MESH_NOT_SENT
            : graph->n_suspects ? VXOAM_MESH_BAD_PATH
            : graph->status == VXOAM_PD_NO_OAM ? VXOAM_MESH_NO_OAM
            : VXOAM_MESH_UNSURE);
}

/* Counts that a pair that starts at VTEP 'from' blames the link 'name'. */
static void
blame(struct vxoam_mesh *mesh, const char *name, size_t from)
{
    struct vxoam_mesh_link *link = shash_find_data(&mesh->links, name);

    if (!link) {
        link = xzalloc(sizeof *link);
        link->name = shash_add(&mesh->links, name, link)->name;
        link->blamed_by = bitmap_allocate(mesh->vteps.n);
    }
    link->n_pairs++;
    link->n_vteps += !bitmap_is_set(link->blamed_by, from);
    bitmap_set1(link->blamed_by, from);
}

static struct json *
name_to_json(const struct vxoam_vtep *vtep)
{
    return vtep->name[0] ? json_string_create(vtep->name) : json_null_create();
}

/* Takes 'graph' as the result for 'pair', which has none yet. */
void
vxoam_mesh_record(struct vxoam_mesh *mesh, struct vxoam_mesh_pair *pair,
                  const struct vxoam_pd_graph *graph)
{
    struct sset names = SSET_INITIALIZER(&names);
    struct ds summary = DS_EMPTY_INITIALIZER;

    pair->outcome = find_outcome(graph);
    for (size_t i = 0; i < graph->n_paths; i++) {
        pair->n_paths += graph->paths[i].reached;
    }
    mesh->n_done++;
    mesh->n_healthy += pair->outcome == VXOAM_MESH_HEALTHY;

    vxoam_pd_graph_format_summary(graph, &summary);
    if (graph->n_changes) {
        ds_put_cstr(&summary, ", after a change");
    }
    if (graph->unsure) {
        ds_put_format(&summary, "; unsure: %s", graph->unsure);
    }
    for (size_t i = 0; i < graph->n_suspects; i++) {
        char *name = vxoam_pd_suspect_link_name(&graph->suspects[i]);

        if (sset_add(&names, name)) {
            ds_put_format(&summary, "; suspect: %s", name);
            blame(mesh, name, pair->from);
        }
        free(name);
    }
    pair->summary = ds_steal_cstr(&summary);
    sset_destroy(&names);

    pair->json = vxoam_pd_graph_to_json(graph);
    json_object_put(pair->json, "from_name",
                    name_to_json(&mesh->vteps.vteps[pair->from]));
    json_object_put(pair->json, "remote_name",
                    name_to_json(&mesh->vteps.vteps[pair->to]));
}

static int
compare_links(const void *a_, const void *b_)
{
    const struct vxoam_mesh_link *const *a = a_, *const *b = b_;

    return ((*a)->n_vteps > (*b)->n_vteps ? -1
            : (*a)->n_vteps < (*b)->n_vteps ? 1
            : (*a)->n_pairs > (*b)->n_pairs ? -1
            : (*a)->n_pairs < (*b)->n_pairs ? 1
            : strcmp((*a)->name, (*b)->name));
}

/* Returns the members of 'mesh->links', the most blamed first, in an array for
 * the caller to free. */
const struct vxoam_mesh_link **
vxoam_mesh_sort_links(const struct vxoam_mesh *mesh)
{
    const struct vxoam_mesh_link **links;
    const struct shash_node *node;
    size_t n = 0;

    links = xcalloc(shash_count(&mesh->links), sizeof *links);
    SHASH_FOR_EACH (node, &mesh->links) {
        links[n++] = node->data;
    }
    qsort(links, n, sizeof *links, compare_links);
    return links;
}

static struct json *
links_to_json(const struct vxoam_mesh *mesh)
{
    const struct vxoam_mesh_link **links = vxoam_mesh_sort_links(mesh);
    struct json *array = json_array_create_empty();

    for (size_t i = 0; i < shash_count(&mesh->links); i++) {
        struct json *json = json_object_create();

        json_object_put_string(json, "link", links[i]->name);
        vxoam_json_put_int(json, "pairs", links[i]->n_pairs);
        vxoam_json_put_int(json, "vteps", links[i]->n_vteps);
        json_array_add(array, json);
    }
    free(links);
    return array;
}

/* The members are a public interface. */
struct json *
vxoam_mesh_to_json(const struct vxoam_mesh *mesh)
{
    struct json *pairs = json_array_create_empty();
    struct json *json = json_object_create();

    for (size_t i = 0; i < mesh->n_pairs; i++) {
        if (mesh->pairs[i].json) {
            json_array_add(pairs, json_clone(mesh->pairs[i].json));
        }
    }
    json_object_put(json, "pairs", pairs);
    vxoam_json_put_bool(json, "healthy", mesh->n_healthy == mesh->n_pairs);
    vxoam_json_put_int(json, "possible_pairs", mesh->n_possible);
    vxoam_json_put_int_if(json, "seed", mesh->n_pairs < mesh->n_possible,
                          mesh->seed);
    json_object_put(json, "suspects", links_to_json(mesh));
    return json;
}
