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
    enum picture picture = client_take_picture_option(&client, args);

    for (size_t i = 0; i < args->n; i++) {
        if (args->names[i][0] == '-') {
            client_fatal(0, "%s: not an option of mesh", args->names[i]);
        }
    }

    /* The controller draws this picture itself, so it is printed as text. */
    if (picture == SVG) {
        svec_add(args, "format=svg");
    }
    return client_detect_paths(&client, "vxoam/mesh", args, NO_PICTURE);
}

const struct client_command client_mesh = {
    .name = "mesh",
    .arguments = "[VTEP]... [KEY=VALUE]... [--svg]",
    .summary = "have " CONTROLLER " check the paths among VTEPs",
    .run = run_mesh,
};
