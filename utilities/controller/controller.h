/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_CONTROLLER_H
#define VXOAM_CONTROLLER_H 1

/* ovs-vxoam-controller runs path detection between VTEPs, from elsewhere.
 *
 *     controller --signed probe--> ingress VTEP --> routers --> egress VTEP
 *         ^-----------------------------+-------------+-------------+ reports
 *
 * It has one thread.  ovs-vxoam-controller.c owns the "struct controller" and
 * runs the main loop.  commands.c parses each command, and gives it to a job:
 * io/pd-job.h for one pair of VTEPs, and mesh-job.h for many. */

#include "vxoam/lib/config/value.h"

struct vxoam_pd_params;
struct vxoam_vtep;
struct vxoam_vtep_list;

struct controller {
    struct vxoam_pd_transport *transport;
    struct vxoam_pd_collector *collector;
    struct vxoam_endpoint local;    /* --listen. */
    char *vtep_file;                /* --vteps, or NULL. */
};

char *controller_read_vteps(const struct controller *,
                            struct vxoam_vtep_list *) OVS_WARN_UNUSED_RESULT;
void controller_aim(const struct controller *, const struct vxoam_vtep *from,
                    const struct vxoam_vtep *to, struct vxoam_pd_params *);

#endif /* vxoam/utilities/controller/controller.h */
