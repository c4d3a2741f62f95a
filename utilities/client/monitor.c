/* SPDX-License-Identifier: Apache-2.0 */

/* "ovs-vxoam health" and "ovs-vxoam metrics". */

#include <config.h>

#include <errno.h>
#include <unistd.h>

#include "openvswitch/dynamic-string.h"
#include "svec.h"
#include "vxoam/lib/base/json-util.h"
#include "vxoam/lib/base/metrics.h"
#include "vxoam/lib/monitor/health.h"
#include "vxoam/utilities/client/client.h"

/* Returns 'json' as the user has asked for it, for the caller to free. */
static char *
render(const struct client *client, const struct json *json,
       void (*format)(const struct json *, struct ds *))
{
    struct ds ds = DS_EMPTY_INITIALIZER;

    if (client->json) {
        json_to_ds(json, JSSF_PRETTY | JSSF_SORT, &ds);
        ds_put_char(&ds, '\n');
    } else {
        format(json, &ds);
    }
    return ds_steal_cstr(&ds);
}

static int
run_health(const struct client *client, struct svec *args)
{
    struct json *result = client_call(client, "vxoam/health", args);
    char *text = render(client, result, vxoam_health_format);
    int status = CLIENT_SUCCESS;
    struct shash_node *node;

    if (result->type != JSON_OBJECT) {
        client_fatal(0, "%s gave an unexpected reply", client->target);
    } else if (shash_is_empty(json_object(result)) && !client->json) {
        puts("no peer is monitored (see other_config:vxoam-monitor)");
    }
    fputs(text, stdout);

    SHASH_FOR_EACH (node, json_object(result)) {
        const char *state = vxoam_json_get_string(node->data, "state");

        if (!strcmp(state, vxoam_state_name(VXOAM_STATE_DEGRADED))
            || !strcmp(state, vxoam_state_name(VXOAM_STATE_DOWN))) {
            status = CLIENT_FAILURE;
        }
    }
    json_destroy(result);
    free(text);
    return status;
}

/* Replaces 'name' in one step, so that a scrape never sees half of it.
 * Returns 0 or an errno value. */
static int
write_file(const char *name, const char *text)
{
    char *temporary = xasprintf("%s.%ld.tmp", name, (long int) getpid());
    FILE *file = fopen(temporary, "wx");
    int error = file ? 0 : errno;

    if (file) {
        bool written = fputs(text, file) >= 0;

        if (fclose(file) || !written || rename(temporary, name)) {
            error = errno ? errno : EIO;
            unlink(temporary);
        }
    }
    free(temporary);
    return error;
}

static int
run_metrics(const struct client *client, struct svec *args)
{
    static const char key[] = "output=";
    const char *output = NULL;
    struct json *metrics;
    char *text;
    int error;

    /* Static, so that it is no leak if client_fatal() ends the program. */
    static struct svec rest = SVEC_EMPTY_INITIALIZER;

    for (size_t i = 0; i < args->n; i++) {
        if (strncmp(args->names[i], key, strlen(key))) {
            svec_add(&rest, args->names[i]);
        } else if (output || !args->names[i][strlen(key)]) {
            client_fatal(0, "%s needs one file name", key);
        } else {
            output = args->names[i] + strlen(key);
        }
    }

    metrics = client_call(client, "vxoam/metrics", &rest);
    text = render(client, metrics, vxoam_metrics_format);
    json_destroy(metrics);
    error = (output ? write_file(output, text)
             : fputs(text, stdout) < 0 ? errno : 0);
    free(text);
    if (error) {
        client_fatal(error, "cannot write \"%s\"", output ? output : "-");
    }
    return CLIENT_SUCCESS;
}

const struct client_command client_health = {
    .name = "health",
    .arguments = "[REMOTE]",
    .summary = "show what the monitor has found on the paths to each peer",
    .takes_remotes = true,
    .run = run_health,
};

const struct client_command client_metrics = {
    .name = "metrics",
    .arguments = "[KEY=VALUE]...",
    .summary = "print counters and the health of each peer for Prometheus",
    .run = run_metrics,
};
