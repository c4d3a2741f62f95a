/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/utilities/controller/controller.h"

#include "openvswitch/dynamic-string.h"
#include "packets.h"
#include "util.h"
#include "vxoam/io/small-file.h"
#include "vxoam/io/udp.h"
#include "vxoam/lib/base/counter.h"
#include "vxoam/lib/paths/params.h"
#include "vxoam/lib/paths/vtep-list.h"

VXOAM_COUNTER_DEFINE(pd_vtep_list_refused,
                     "times that the VTEP list could not be read or used");

/* Reads the VTEP list, if there is one, into 'list'.  That happens for each
 * command, so a change takes effect at once. */
char *
controller_read_vteps(const struct controller *controller,
                      struct vxoam_vtep_list *list)
{
    struct ds contents = DS_EMPTY_INITIALIZER;
    char *cause, *error = NULL;

    if (!controller->vtep_file) {
        return NULL;
    }

    cause = vxoam_read_small_file(controller->vtep_file, &contents);
    if (!cause) {
        cause = vxoam_vtep_list_parse(ds_cstr(&contents), contents.length,
                                      list);
    }
    if (cause) {
        VXOAM_COUNT(pd_vtep_list_refused);
        error = xasprintf("%s: %s", controller->vtep_file, cause);
    }
    free(cause);
    ds_destroy(&contents);
    return error;
}

/* Sets 'params' to probe from one VTEP to another. */
void
controller_aim(const struct controller *controller,
               const struct vxoam_vtep *from, const struct vxoam_vtep *to,
               struct vxoam_pd_params *params)
{
    params->local = from->addr;
    params->remote = to->addr;
    params->via = from->via;
    params->via.port = from->via.port ? from->via.port : VXOAM_PD_PORT;

    /* With no route, this stays zero and the probes go unanswered. */
    params->collector = controller->local.addr;
    if (!ipv6_addr_is_set(&params->collector)) {
        vxoam_udp_source_for(&params->via, &params->collector);
    }
}
