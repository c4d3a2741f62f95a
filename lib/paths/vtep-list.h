/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_PATHS_VTEP_LIST_H
#define VXOAM_PATHS_VTEP_LIST_H 1

/* The VTEPs that a controller knows.  The file has a line for each:
 *
 *     ADDRESS [name=NAME] [via=IP[:PORT]] */

#include "vxoam/lib/config/value.h"

#define VXOAM_MAX_VTEPS 4096

struct vxoam_vtep {
    struct in6_addr addr;       /* Of its tunnels. */
    struct vxoam_endpoint via;  /* Where it takes probes to inject. */
    char name[64];              /* May be empty. */
};

/* All zeros is an empty list. */
struct vxoam_vtep_list {
    struct vxoam_vtep *vteps;
    size_t n, allocated;
};

char *vxoam_vtep_list_parse(const void *, size_t, struct vxoam_vtep_list *)
    OVS_WARN_UNUSED_RESULT;
char *vxoam_vtep_list_add(struct vxoam_vtep_list *, const struct vxoam_vtep *)
    OVS_WARN_UNUSED_RESULT;
char *vxoam_vtep_list_find(const struct vxoam_vtep_list *, const char *,
                           struct vxoam_vtep *) OVS_WARN_UNUSED_RESULT;
void vxoam_vtep_list_destroy(struct vxoam_vtep_list *);

#endif /* vxoam/lib/paths/vtep-list.h */
