/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/utilities/controller/commands.h"

#include <limits.h>

#include "openvswitch/dynamic-string.h"
#include "openvswitch/match.h"
#include "packets.h"
#include "random.h"
#include "unixctl.h"
#include "util.h"
#include "vxoam/io/command.h"
#include "vxoam/io/pd-job.h"
#include "vxoam/io/pd-transport.h"
#include "vxoam/lib/base/json-util.h"
#include "vxoam/lib/config/args.h"
#include "vxoam/lib/config/tenant-flow.h"
#include "vxoam/lib/paths/mesh.h"
#include "vxoam/utilities/controller/controller.h"
#include "vxoam/utilities/controller/mesh-job.h"

/* A command that is being parsed. */
struct request {
    const struct controller *controller;
    struct vxoam_args args;
    struct vxoam_pd_params params;

    struct vxoam_vtep_list known;
    char *list_error;

    bool has_from;
    struct vxoam_vtep from;
};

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

/* Starts 'r' from the "key=value" words in 'argv'.  The caller reads its own
 * arguments from 'r->args', then calls request_check(), and in the end
 * destroys 'r->known'. */
static void
request_init(struct request *r, const struct controller *controller,
             int argc, const char *argv[], bool traverse)
{
    const char *from;

    *r = (struct request) {
        .controller = controller,
        .params = VXOAM_PD_PARAMS_INIT,
    };
    r->params.traverse = traverse;
    r->list_error = controller_read_vteps(controller, &r->known);

    vxoam_args_init(&r->args, argc, argv);
    vxoam_pd_params_from_args(&r->params, &r->args);
    from = vxoam_args_string(&r->args, "from");
    r->has_from = from && vxoam_args_check(
        &r->args, "from", vxoam_vtep_list_find(&r->known, from, &r->from));
}

/* Returns NULL if 'r' can be carried out, or else a message to free. */
static char *
request_check(struct request *r)
{
    struct vxoam_pd_transport *transport = r->controller->transport;
    char *error = vxoam_args_finish(&r->args);

    if (r->list_error) {
        free(error);
        return r->list_error;
    }
    return (error || vxoam_pd_transport_keys(transport)->n ? error
            : xasprintf("--key-file: %s",
                        vxoam_pd_transport_key_error(transport)));
}

static char *
find_vtep(const struct request *r, const char *s, struct vxoam_vtep *vtep)
{
    char *cause = vxoam_vtep_list_find(&r->known, s, vtep);
    char *error = cause ? vxoam_args_blame(s, cause) : NULL;

    free(cause);
    return error;
}

static char *
plan_pair(struct request *r, const char *remote, struct vxoam_pd_job *job)
{
    struct vxoam_vtep to;
    char *error = find_vtep(r, remote, &to);

    if (error) {
        return error;
    } else if (!r->has_from) {
        return xstrdup("from=VTEP is required");
    } else if (!r->params.traverse && !r->params.track) {
        return xstrdup("flow=FLOW is required");
    } else if (ipv6_addr_equals(&r->from.addr, &to.addr)
               || (vxoam_addr_is_ipv6(&r->from.addr)
                   != vxoam_addr_is_ipv6(&to.addr))) {
        return xstrdup("expected two VTEPs of the same address family");
    }

    controller_aim(r->controller, &r->from, &to, &r->params);
    vxoam_pd_job_set_params(job, &r->params);
    return NULL;
}

static void
start_pair(struct unixctl_conn *conn, int argc, const char *argv[],
           const struct controller *controller, bool traverse)
{
    struct vxoam_pd_job *job;
    struct request r;
    const char *flow;
    char *error;

    request_init(&r, controller, argc - 2, argv + 2, traverse);
    job = vxoam_pd_job_create(controller->collector, &r.args, NULL);
    flow = vxoam_args_string(&r.args, "flow");
    if (flow) {
        vxoam_args_check(&r.args, "flow", parse_flow(flow, &r.params));
    }

    error = request_check(&r);
    vxoam_pd_job_start(job, conn, error ? error : plan_pair(&r, argv[1], job));
    vxoam_vtep_list_destroy(&r.known);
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

static void
mesh_cb(struct unixctl_conn *conn, int argc, const char *argv[],
        void *controller)
{
    static const char *const formats[] = {
        [MESH_TEXT] = "text", [MESH_SVG] = "svg", NULL,
    };
    struct vxoam_vtep_list named = { .n = 0 };
    uint32_t seed = random_range(1000 * 1000);
    struct vxoam_mesh *mesh = NULL;
    int format = MESH_TEXT;
    uint32_t n_peers = 0;
    bool follow = false;
    int n_names = 0;
    struct request r;
    char *error;

    while (n_names + 1 < argc && !strchr(argv[n_names + 1], '=')) {
        n_names++;
    }
    request_init(&r, controller, argc - 1 - n_names, argv + 1 + n_names, true);
    vxoam_args_bool(&r.args, "follow", &follow);
    vxoam_args_choice(&r.args, "format", formats, &format);
    vxoam_args_uint(&r.args, "peers", 1, VXOAM_MAX_VTEPS, &n_peers);
    vxoam_args_uint(&r.args, "seed", 0, UINT32_MAX, &seed);
    error = request_check(&r);

    for (int i = 1; i <= n_names && !error; i++) {
        struct vxoam_vtep vtep;

        error = find_vtep(&r, argv[i], &vtep);
        error = error ? error : vxoam_vtep_list_add(&named, &vtep);
    }
    if (!error) {
        error = vxoam_mesh_create(n_names ? &named : &r.known,
                                  r.has_from ? &r.from : NULL, n_peers, seed,
                                  &mesh);
    }

    if (error) {
        vxoam_command_fail(conn, error);
    } else {
        mesh_job_start(controller, conn, mesh, &r.params, format, follow);
    }
    vxoam_vtep_list_destroy(&named);
    vxoam_vtep_list_destroy(&r.known);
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
