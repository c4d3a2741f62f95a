/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/utilities/client/path-detection.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "openvswitch/json.h"
#include "process.h"
#include "svec.h"
#include "util.h"
#include "vxoam/lib/base/json-util.h"

/* Takes "--dot" and "--svg" out of 'args', and returns which was there. */
enum picture
client_take_picture_option(const struct client *client, struct svec *args)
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

/* Runs 'command', prints its result as text, JSON or 'picture', and returns
 * the exit status. */
int
client_detect_paths(const struct client *client, const char *command,
                    struct svec *args, enum picture picture)
{
    const struct json *error;
    struct json *result;
    char *text;
    int status;

    if (picture == SVG) {
        require_graphviz();
    }
    if (picture) {
        svec_add(args, "format=dot");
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
struct client
client_for_controller(const struct client *client)
{
    struct client copy = *client;

    if (!copy.has_target || !strcmp(copy.target, client_find_vtep())) {
        copy.target = CONTROLLER;
    }
    return copy;
}
