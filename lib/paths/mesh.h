/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_PATHS_MESH_H
#define VXOAM_PATHS_MESH_H 1

/* Path detection among many VTEPs: which pairs to probe, what came of each,
 * and the ways to show that.
 *
 * A small fleet has every ordered pair probed.  A large one is sampled: its
 * VTEPs are put on a ring in a random order, and each probes the next few.  So
 * every VTEP sends to as many others as it receives from. */

#include "openvswitch/shash.h"
#include "vxoam/lib/paths/vtep-list.h"

struct ds;
struct json;
struct vxoam_pd_graph;

#define VXOAM_MESH_MAX_PAIRS 4096

/* From the best to the worst. */
enum vxoam_mesh_outcome {
    VXOAM_MESH_NOT_PROBED,
    VXOAM_MESH_HEALTHY,
    VXOAM_MESH_UNSURE,
    VXOAM_MESH_NOT_SENT,
    VXOAM_MESH_NO_OAM,
    VXOAM_MESH_BAD_PATH,
    VXOAM_MESH_DOWN,
    VXOAM_MESH_N_OUTCOMES
};

struct vxoam_mesh_pair {
    size_t from, to;            /* Indexes in the mesh's 'vteps'. */

    enum vxoam_mesh_outcome outcome;
    size_t n_paths;             /* That reach the far end. */
    char *summary;              /* A line without its end.  Null until done. */
    struct json *json;          /* Null until done. */
};

/* A link that is a suspect for some pair. */
struct vxoam_mesh_link {
    const char *name;
    size_t n_pairs;
    unsigned long *blamed_by;   /* A bit for each of the mesh's 'vteps'. */
    size_t n_vteps;             /* Bits that are set. */
};

struct vxoam_mesh {
    struct vxoam_vtep_list vteps;
    bool one_source;            /* Every pair starts at the same VTEP. */

    struct vxoam_mesh_pair *pairs;      /* In the order to probe them. */
    size_t n_pairs;
    size_t n_possible;          /* More than 'n_pairs' in a sample. */
    uint32_t seed;              /* Chooses the sample. */

    size_t n_done, n_healthy;
    struct shash links;         /* Of "struct vxoam_mesh_link". */
};

/* mesh.c. */
char *vxoam_mesh_create(const struct vxoam_vtep_list *,
                        const struct vxoam_vtep *from, size_t n_peers,
                        uint32_t seed, struct vxoam_mesh **)
    OVS_WARN_UNUSED_RESULT;
void vxoam_mesh_destroy(struct vxoam_mesh *);
void vxoam_mesh_record(struct vxoam_mesh *, struct vxoam_mesh_pair *,
                       const struct vxoam_pd_graph *);
const struct vxoam_mesh_link **vxoam_mesh_sort_links(
    const struct vxoam_mesh *);
struct json *vxoam_mesh_to_json(const struct vxoam_mesh *);

/* mesh-text.c. */
void vxoam_mesh_format(const struct vxoam_mesh *, struct ds *);

/* mesh-svg.c. */
void vxoam_mesh_format_svg(const struct vxoam_mesh *, struct ds *);

#endif /* vxoam/lib/paths/mesh.h */
