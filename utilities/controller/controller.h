/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_CONTROLLER_H
#define VXOAM_CONTROLLER_H 1

/* Shared by ovs-vxoam-controller.c and its commands. */

#include "vxoam/lib/config/value.h"

struct vxoam_vtep_list;

struct controller {
    struct vxoam_pd_station *station;
    struct vxoam_pd_collector *collector;
    struct vxoam_endpoint local;    /* --listen. */
    char *vtep_file;                /* --vteps, or NULL. */
};

void controller_commands_init(struct controller *);
char *controller_read_vteps(const struct controller *,
                            struct vxoam_vtep_list *) OVS_WARN_UNUSED_RESULT;

#endif /* vxoam/utilities/controller/controller.h */
