/* SPDX-License-Identifier: Apache-2.0 */

/* "ovs-vxoam check", "mtu", "show" and "reload". */

#include <config.h>

#include <stdlib.h>

#include "svec.h"
#include "vxoam/lib/base/json-util.h"
#include "vxoam/utilities/client/client.h"

/* Runs 'command', prints its result, and returns that. */
static struct json *
run(const struct client *client, const char *command, const struct svec *args)
{
    struct json *result;
    char *text;

    result = client_follow(client, command, args, NULL, &text);
    if (client->json) {
        client_print_json(result);
    } else {
        fputs(text, stdout);
    }
    free(text);
    return result;
}

static int
run_check(const struct client *client, struct svec *args)
{
    struct json *result = run(client, "vxoam/check", args);
    const struct shash_node *node;
    int status = CLIENT_SUCCESS;

    SHASH_FOR_EACH (node, json_object(result)) {
        if (client_has_problems(node->data)) {
            status = CLIENT_FAILURE;
        }
    }
    json_destroy(result);
    return status;
}

static int
run_mtu(const struct client *client, struct svec *args)
{
    struct json *result = run(client, "vxoam/mtu", args);
    int status = client_has_problems(result) ? CLIENT_FAILURE : CLIENT_SUCCESS;

    json_destroy(result);
    return status;
}

static int
run_show(const struct client *client, struct svec *args)
{
    if (args->n) {
        client_fatal(0, "show takes no arguments");
    }
    svec_add(args, "values=true");
    json_destroy(run(client, "vxoam/show", args));
    return CLIENT_SUCCESS;
}

static int
run_reload(const struct client *client, struct svec *args)
{
    if (args->n) {
        client_fatal(0, "reload takes no arguments");
    } else if (!strcmp(client->target, CLIENT_SWITCH)) {
        client_fatal(0, CLIENT_AGENT " is not running, and " CLIENT_SWITCH
                     " follows its database by itself");
    }
    json_destroy(client_call(client, "vxoam/reload", args));
    return CLIENT_SUCCESS;
}

const struct client_command client_check = {
    .name = "check",
    .arguments = "[REMOTE]... [KEY=VALUE]...",
    .summary = "test every peer and this host's set-up, and say what is wrong",
    .takes_remotes = true,
    .run = run_check,
};

const struct client_command client_mtu = {
    .name = "mtu",
    .arguments = "REMOTE [KEY=VALUE]...",
    .summary = "measure the path MTU to a peer, and name the narrow link",
    .min_args = 1,
    .takes_remotes = true,
    .run = run_mtu,
};

const struct client_command client_show = {
    .name = "show",
    .arguments = "",
    .summary = "show the tunnels, the settings in force, and any mistakes",
    .run = run_show,
};

const struct client_command client_reload = {
    .name = "reload",
    .arguments = "",
    .summary = "have " CLIENT_AGENT " read its configuration file again",
    .run = run_reload,
};
