/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_CONTROLLER_MESH_JOB_H
#define VXOAM_CONTROLLER_MESH_JOB_H 1

/* A running vxoam/mesh command.  It probes the pairs of a mesh, a limited
 * number at a time, and replies with the results. */

#include <stdbool.h>

struct controller;
struct unixctl_conn;
struct vxoam_mesh;
struct vxoam_pd_params;

enum mesh_format { MESH_TEXT, MESH_SVG };

void mesh_job_start(const struct controller *, struct unixctl_conn *,
                    struct vxoam_mesh *, const struct vxoam_pd_params *,
                    enum mesh_format, bool follow);

#endif /* vxoam/utilities/controller/mesh-job.h */
