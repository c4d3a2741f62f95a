/* SPDX-License-Identifier: Apache-2.0 */

/* The control commands of ovs-vxoam-controller. */

#include <config.h>

#include <limits.h>

#include "openvswitch/dynamic-string.h"
#include "openvswitch/match.h"
#include "packets.h"
#include "unixctl.h"
#include "util.h"
#include "vxoam/io/command.h"
#include "vxoam/io/pd-job.h"
#include "vxoam/io/pd-transport.h"
#include "vxoam/io/small-file.h"
#include "vxoam/io/udp.h"
#include "vxoam/lib/base/counter.h"
#include "vxoam/lib/base/json-util.h"
#include "vxoam/lib/config/args.h"
#include "vxoam/lib/config/tenant-flow.h"
#include "vxoam/lib/paths/vtep-list.h"
#include "vxoam/utilities/controller/controller.h"

VXOAM_COUNTER_DEFINE(pd_vtep_list_refused,
                     "times that the VTEP list could not be read or used");

/* A command that is being parsed. */
struct request {
    const struct controller *controller;
    struct vxoam_vtep_list known;
    struct vxoam_pd_params params;
    struct vxoam_pd_job *job;
    size_t n_pairs;

    bool has_from;
    struct vxoam_vtep from;
};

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

static char *
parse_flow(const char *s, struct vxoam_pd_params *params)
{
    struct match match;
    char *error = vxoam_tenant_flow_parse(s, NULL, &match, &params->doubt);

    if (!error) {
        params->track = true;
        vxoam_pd_pseudo_from_flow(&match.flow, params->pseudo);
    }
    return error;
}

/* Starts 'r' from the "key=value" words in 'argv'.  Whether or not this
 * returns an error, the caller must go on to request_finish(). */
static char *
request_init(struct request *r, const struct controller *controller,
             int argc, const char *argv[], bool traverse, bool many)
{
    const struct vxoam_pd_keys *keys;
    const char *from, *flow;
    struct vxoam_args args;
    char *error;

    *r = (struct request) {
        .controller = controller,
        .params = VXOAM_PD_PARAMS_INIT,
    };
    r->params.traverse = traverse;
    error = controller_read_vteps(controller, &r->known);

    vxoam_args_init(&args, argc, argv);
    r->job = vxoam_pd_job_create(controller->collector, &args, many);
    vxoam_pd_params_from_args(&r->params, &args);
    from = vxoam_args_string(&args, "from");
    r->has_from = from && vxoam_args_check(
        &args, "from", vxoam_vtep_list_find(&r->known, from, &r->from));
    flow = many ? NULL : vxoam_args_string(&args, "flow");
    if (flow) {
        vxoam_args_check(&args, "flow", parse_flow(flow, &r->params));
    }

    if (error) {
        free(vxoam_args_finish(&args));
        return error;
    }
    error = vxoam_args_finish(&args);
    keys = vxoam_pd_transport_keys(controller->transport);
    return (error || keys->n ? error
            : xasprintf("--key-file: %s",
                        vxoam_pd_transport_key_error(controller->transport)));
}

static void
request_finish(struct request *r, struct unixctl_conn *conn, char *error)
{
    vxoam_pd_job_start(r->job, conn, error);
    vxoam_vtep_list_destroy(&r->known);
}

static char *
find_vtep(const struct request *r, const char *s, struct vxoam_vtep *vtep)
{
    char *cause = vxoam_vtep_list_find(&r->known, s, vtep);
    char *error = cause ? vxoam_args_blame(s, cause) : NULL;

    free(cause);
    return error;
}

static bool
can_pair(const struct vxoam_vtep *from, const struct vxoam_vtep *to)
{
    return (!ipv6_addr_equals(&from->addr, &to->addr)
            && (vxoam_addr_is_ipv6(&from->addr)
                == vxoam_addr_is_ipv6(&to->addr)));
}

static char *
add_pair(struct request *r, const struct vxoam_vtep *from,
         const struct vxoam_vtep *to)
{
    struct vxoam_pd_params params = r->params;

    if (++r->n_pairs > VXOAM_PD_MAX_PAIRS) {
        return xasprintf("more than %d pairs; name fewer VTEPs, or give "
                         "from=VTEP", VXOAM_PD_MAX_PAIRS);
    }

    params.local = from->addr;
    params.remote = to->addr;
    params.via = from->via;
    params.via.port = from->via.port ? from->via.port : VXOAM_PD_PORT;

    /* With no route, this stays zero and the probes go unanswered. */
    params.collector = r->controller->local.addr;
    if (!ipv6_addr_is_set(&params.collector)) {
        vxoam_udp_source_for(&params.via, &params.collector);
    }
    vxoam_pd_job_add(r->job, &params);
    return NULL;
}

static char *
plan_pair(struct request *r, const char *remote)
{
    struct vxoam_vtep to;
    char *error = find_vtep(r, remote, &to);

    return (error ? error
            : !r->has_from ? xstrdup("from=VTEP is required")
            : !r->params.traverse && !r->params.track
            ? xstrdup("flow=FLOW is required")
            : !can_pair(&r->from, &to)
            ? xstrdup("expected two VTEPs of the same address family")
            : add_pair(r, &r->from, &to));
}

static void
start_pair(struct unixctl_conn *conn, int argc, const char *argv[],
           const struct controller *controller, bool traverse)
{
    struct request r;
    char *error = request_init(&r, controller, argc - 2, argv + 2, traverse,
                               false);

    request_finish(&r, conn, error ? error : plan_pair(&r, argv[1]));
}

static void
paths_cb(struct unixctl_conn *conn, int argc, const char *argv[],
         void *controller)
{
    start_pair(conn, argc, argv, controller, true);
}

static void
track_cb(struct unixctl_conn *conn, int argc, const char *argv[],
         void *controller)
{
    start_pair(conn, argc, argv, controller, false);
}

/* Pairs each of 'vteps' with every other, or only with "from".  The pairs that
 * run at the same time are spread over the ingresses. */
static char *
plan_mesh(struct request *r, const struct vxoam_vtep_list *vteps)
{
    size_t n = vteps->n;
    char *error = NULL;

    for (size_t step = 0; step < (r->has_from ? 1 : n) && !error; step++) {
        for (size_t i = 0; i < n && !error; i++) {
            const struct vxoam_vtep *to = &vteps->vteps[(i + step) % n];
            const struct vxoam_vtep *from = (r->has_from ? &r->from
                                             : &vteps->vteps[i]);

            error = can_pair(from, to) ? add_pair(r, from, to) : NULL;
        }
    }
    return (error || r->n_pairs ? error
            : xstrdup("expected at least two VTEPs of the same address "
                      "family, here or in --vteps"));
}

static void
mesh_cb(struct unixctl_conn *conn, int argc, const char *argv[],
        void *controller)
{
    struct vxoam_vtep_list named = { .n = 0 };
    int n_names = 0;
    struct request r;
    char *error;

    while (n_names + 1 < argc && !strchr(argv[n_names + 1], '=')) {
        n_names++;
    }
    error = request_init(&r, controller, argc - 1 - n_names,
                         argv + 1 + n_names, true, true);

    for (int i = 1; i <= n_names && !error; i++) {
        struct vxoam_vtep vtep;

        error = find_vtep(&r, argv[i], &vtep);
        error = error ? error : vxoam_vtep_list_add(&named, &vtep);
    }
    error = error ? error : plan_mesh(&r, n_names ? &named : &r.known);
    request_finish(&r, conn, error);
    vxoam_vtep_list_destroy(&named);
}

static struct json *
show_json(const struct controller *controller,
          const struct vxoam_vtep_list *vteps, const char *const errors[2])
{
    const struct vxoam_pd_keys *keys;
    struct json *json = json_object_create();
    struct json *array = json_array_create_empty();
    char buffer[INET6_ADDRSTRLEN];
    char *warning;

    vxoam_json_put_int(json, "port",
                       vxoam_pd_transport_port(controller->transport));
    vxoam_json_put_int(json, "transactions",
                       vxoam_pd_collector_count(controller->collector));
    for (size_t i = 0; i < 2; i++) {
        if (errors[i]) {
            json_array_add(array, json_string_create(errors[i]));
        }
    }
    json_object_put(json, "errors", array);

    keys = vxoam_pd_transport_keys(controller->transport);
    warning = vxoam_pd_keys_warning(keys);
    array = json_array_create_empty();
    if (warning) {
        json_array_add(array, json_string_create(warning));
        free(warning);
    }
    json_object_put(json, "warnings", array);

    array = json_array_create_empty();
    for (size_t i = 0; i < keys->n; i++) {
        json_array_add(array, json_integer_create(keys->keys[i].id));
    }
    json_object_put(json, "keys", array);

    array = json_array_create_empty();
    for (size_t i = 0; i < vteps->n; i++) {
        ipv6_string_mapped(buffer, &vteps->vteps[i].addr);
        json_array_add(array, json_string_create(buffer));
    }
    json_object_put(json, "vteps", array);
    return json;
}

static void
show_text(const struct controller *controller,
          const struct vxoam_vtep_list *vteps, const char *const errors[2],
          struct ds *ds)
{
    const struct vxoam_pd_keys *keys;
    char *warning;

    ds_put_format(ds, "port: %"PRIu16"\ntransactions: %"PRIuSIZE"\n",
                  vxoam_pd_transport_port(controller->transport),
                  vxoam_pd_collector_count(controller->collector));
    for (size_t i = 0; i < 2; i++) {
        if (errors[i]) {
            ds_put_format(ds, "error: %s\n", errors[i]);
        }
    }

    keys = vxoam_pd_transport_keys(controller->transport);
    warning = vxoam_pd_keys_warning(keys);
    if (warning) {
        ds_put_format(ds, "warning: %s\n", warning);
        free(warning);
    }
    for (size_t i = 0; i < keys->n; i++) {
        ds_put_format(ds, "key %d: %s%s\n", keys->keys[i].id,
                      vxoam_pd_algorithm_name(keys->keys[i].algorithm),
                      i ? "" : ", signs");
    }
    for (size_t i = 0; i < vteps->n; i++) {
        const struct vxoam_vtep *vtep = &vteps->vteps[i];

        ds_put_cstr(ds, "vtep ");
        ipv6_format_mapped(&vtep->addr, ds);
        ds_put_format(ds, "%s%s\n", vtep->name[0] ? ": " : "", vtep->name);
    }
}

static void
show_cb(struct unixctl_conn *conn, int argc OVS_UNUSED,
        const char *argv[] OVS_UNUSED, void *controller_)
{
    const struct controller *controller = controller_;
    const char *key_cause
        = vxoam_pd_transport_key_error(controller->transport);
    char *key_error = key_cause ? xasprintf("key file: %s", key_cause) : NULL;
    struct vxoam_vtep_list vteps = { .n = 0 };
    char *vtep_error = controller_read_vteps(controller, &vteps);
    const char *const errors[2] = { key_error, vtep_error };

    if (vxoam_command_is_json(conn)) {
        unixctl_command_reply_json(conn, show_json(controller, &vteps,
                                                   errors));
    } else {
        struct ds ds = DS_EMPTY_INITIALIZER;

        show_text(controller, &vteps, errors, &ds);
        vxoam_command_reply_text(conn, ds);
    }
    vxoam_vtep_list_destroy(&vteps);
    free(key_error);
    free(vtep_error);
}

void
controller_commands_init(struct controller *controller)
{
    vxoam_commands_init();
    unixctl_command_register("vxoam/paths", "remote from=vtep [key=value]...",
                             1, INT_MAX, paths_cb, controller);
    unixctl_command_register("vxoam/track",
                             "remote from=vtep flow=flow [key=value]...",
                             1, INT_MAX, track_cb, controller);
    unixctl_command_register("vxoam/mesh", "[vtep]... [key=value]...",
                             0, INT_MAX, mesh_cb, controller);
    unixctl_command_register("vxoam/show", "", 0, 0, show_cb, controller);
}
