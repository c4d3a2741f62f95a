/* SPDX-License-Identifier: Apache-2.0 */

/* "ovs-vxoam paths" and "track". */

#include <config.h>

#include <string.h>

#include "svec.h"
#include "vxoam/utilities/client/client.h"
#include "vxoam/utilities/client/path-detection.h"

static int
run_pair(const struct client *client_, const char *command, struct svec *args)
{
    enum picture picture = client_take_picture_option(client_, args);
    struct client client = *client_;

    for (size_t i = 1; i < args->n; i++) {
        if (!strncmp(args->names[i], "from=", strlen("from="))) {
            client = client_for_controller(client_);
        }
    }
    return client_detect_paths(&client, command, args, picture);
}

static int
run_paths(const struct client *client, struct svec *args)
{
    return run_pair(client, "vxoam/paths", args);
}

static int
run_track(const struct client *client, struct svec *args)
{
    return run_pair(client, "vxoam/track", args);
}

const struct client_command client_paths = {
    .name = "paths",
    .arguments = "REMOTE [KEY=VALUE]... [--dot|--svg]",
    .summary = "find every path to a VTEP, and any broken link",
    .min_args = 1,
    .takes_remotes = true,
    .run = run_paths,
};

const struct client_command client_track = {
    .name = "track",
    .arguments = "REMOTE flow=FLOW [KEY=VALUE]... [--dot|--svg]",
    .summary = "follow one tenant flow through the underlay",
    .min_args = 1,
    .takes_remotes = true,
    .run = run_track,
};
