/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_CHECK_WATCH_H
#define VXOAM_CHECK_WATCH_H 1

/* The rows of "watch": the samples of the source ports, summed by the path
 * that each port was last seen to take. */

#include "vxoam/lib/check/sampler.h"

struct json;
struct vxoam_pd_graph;

struct vxoam_path_map {
    const struct vxoam_asker *asker;

    /* For each port: {"hops": [...], "names": [...], "reached": BOOL}, or NULL
     * while nothing is known. */
    struct json **routes;
};

void vxoam_path_map_init(struct vxoam_path_map *, const struct vxoam_asker *);
void vxoam_path_map_destroy(struct vxoam_path_map *);
void vxoam_path_map_learn(struct vxoam_path_map *,
                          const struct vxoam_pd_graph *);
struct json *vxoam_path_map_to_json(const struct vxoam_path_map *,
                                    const struct vxoam_sampler *,
                                    const struct vxoam_sport_set *avoided);

#endif /* vxoam/lib/check/watch.h */
