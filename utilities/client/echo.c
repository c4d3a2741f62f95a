/* SPDX-License-Identifier: Apache-2.0 */

/* "ovs-vxoam ping" and "ovs-vxoam trace". */

#include <config.h>

#include <stdlib.h>
#include <string.h>

#include "openvswitch/json.h"
#include "vxoam/lib/base/json-util.h"
#include "vxoam/utilities/client/client.h"

static int
run(const struct client *client, const char *command, const struct svec *args)
{
    struct json *result;
    char *text;
    bool ok;

    result = client_follow(client, command, args, client->json ? NULL : stdout,
                           &text);
    if (client->json) {
        client_print_json(result);
    } else {
        fputs(text, stdout);
    }

    ok = !strcmp(vxoam_json_get_string(result, "status"), "ok");
    json_destroy(result);
    free(text);
    return ok ? CLIENT_SUCCESS : CLIENT_FAILURE;
}

static int
run_ping(const struct client *client, struct svec *args)
{
    return run(client, "vxoam/ping", args);
}

static int
run_trace(const struct client *client, struct svec *args)
{
    return run(client, "vxoam/trace", args);
}

const struct client_command client_ping = {
    .name = "ping",
    .arguments = "REMOTE [KEY=VALUE]...",
    .summary = "ask a VTEP whether it has a VNI, MAC or prefix",
    .min_args = 1,
    .takes_remotes = true,
    .run = run_ping,
};

const struct client_command client_trace = {
    .name = "trace",
    .arguments = "REMOTE [KEY=VALUE]...",
    .summary = "show the underlay hops on the way to a VTEP",
    .min_args = 1,
    .takes_remotes = true,
    .run = run_trace,
};
