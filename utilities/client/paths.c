/* SPDX-License-Identifier: Apache-2.0 */

/* "ovs-vxoam paths", "track" and "mesh". */

#include <config.h>

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "openvswitch/json.h"
#include "process.h"
#include "svec.h"
#include "util.h"
#include "vxoam/lib/base/json-util.h"
#include "vxoam/utilities/client/client.h"

#define CONTROLLER "ovs-vxoam-controller"

enum picture { NO_PICTURE, DOT, SVG };

/* Takes our options out of 'args'. */
static enum picture
parse_options(const struct client *client, struct svec *args)
{
    enum picture picture = NO_PICTURE;
    int n_formats = client->json;

    for (size_t i = 0; i < args->n; i++) {
        char **word = &args->names[i];

        if (!strcmp(*word, "--dot") || !strcmp(*word, "--svg")) {
            picture = !strcmp(*word, "--dot") ? DOT : SVG;
            n_formats++;
            free(*word);
            *word = NULL;
        }
    }
    svec_compact(args);

    if (n_formats > 1) {
        client_fatal(0, "give only one of --json, --dot and --svg");
    } else if (!args->n) {
        client_fatal(0, "missing REMOTE (use --help for help)");
    } else if (picture) {
        svec_add(args, "format=dot");
    }
    return picture;
}

static void
require_graphviz(void)
{
    char *path = process_search_path("dot");

    if (!path) {
        client_fatal(0, "--svg needs \"dot\", from Graphviz, on the PATH");
    }
    free(path);
}

static void
print_svg(const char *dot)
{
    FILE *pipe = popen("dot -Tsvg", "w");

    if (!pipe) {
        client_fatal(errno, "cannot run Graphviz");
    }
    fputs(dot, pipe);
    if (pclose(pipe)) {
        client_fatal(0, "Graphviz could not draw the picture");
    }
}

static int
run(const struct client *client, const char *command, const struct svec *args,
    enum picture picture)
{
    const struct json *error;
    struct json *result;
    char *text;
    int status;

    if (picture == SVG) {
        require_graphviz();
    }

    result = client_follow(client, command, args, client->json ? NULL : stderr,
                           &text);
    if (client->json) {
        client_print_json(result);
    } else if (picture == SVG) {
        print_svg(text);
    } else {
        fputs(text, stdout);
    }

    error = vxoam_json_get(result, "error", JSON_STRING);
    status = (vxoam_json_get(result, "healthy", JSON_TRUE) ? CLIENT_SUCCESS
              : error ? CLIENT_ERROR : CLIENT_FAILURE);
    json_destroy(result);
    free(text);
    return status;
}

/* Only a controller knows "from=" and "mesh", so it needs no --target. */
static struct client
for_controller(const struct client *client)
{
    struct client copy = *client;

    if (!strcmp(copy.target, client_find_vtep())) {
        copy.target = CONTROLLER;
    }
    return copy;
}

static int
run_pair(const struct client *client_, const char *command, struct svec *args)
{
    enum picture picture = parse_options(client_, args);
    struct client client = *client_;

    for (size_t i = 1; i < args->n; i++) {
        if (!strncmp(args->names[i], "from=", strlen("from="))) {
            client = for_controller(client_);
        }
    }
    return run(&client, command, args, picture);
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

static int
run_mesh(const struct client *client_, struct svec *args)
{
    struct client client = for_controller(client_);

    for (size_t i = 0; i < args->n; i++) {
        if (args->names[i][0] == '-') {
            client_fatal(0, "%s: not an option of mesh", args->names[i]);
        }
    }
    return run(&client, "vxoam/mesh", args, NO_PICTURE);
}

const struct client_command client_paths = {
    .name = "paths",
    .arguments = "REMOTE [KEY=VALUE]... [--dot|--svg]",
    .summary = "find every path to a VTEP, and any broken link",
    .min_args = 1,
    .run = run_paths,
};

const struct client_command client_track = {
    .name = "track",
    .arguments = "REMOTE flow=FLOW [KEY=VALUE]... [--dot|--svg]",
    .summary = "follow one tenant flow through the underlay",
    .min_args = 1,
    .run = run_track,
};

const struct client_command client_mesh = {
    .name = "mesh",
    .arguments = "[VTEP]... [KEY=VALUE]...",
    .summary = "have " CONTROLLER " check the paths among VTEPs",
    .run = run_mesh,
};
