/* SPDX-License-Identifier: Apache-2.0 */

/* "ovs-vxoam mesh". */

#include <config.h>

#include "svec.h"
#include "vxoam/utilities/client/client.h"
#include "vxoam/utilities/client/path-detection.h"

static int
run_mesh(const struct client *client_, struct svec *args)
{
    struct client client = client_for_controller(client_);

    for (size_t i = 0; i < args->n; i++) {
        if (args->names[i][0] == '-') {
            client_fatal(0, "%s: not an option of mesh", args->names[i]);
        }
    }
    return client_detect_paths(&client, "vxoam/mesh", args, NO_PICTURE);
}

const struct client_command client_mesh = {
    .name = "mesh",
    .arguments = "[VTEP]... [KEY=VALUE]...",
    .summary = "have " CONTROLLER " check the paths among VTEPs",
    .run = run_mesh,
};
