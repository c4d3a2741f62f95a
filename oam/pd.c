/* SPDX-License-Identifier: Apache-2.0 */

/* The VTEP as a collector: "vxoam/paths" and "vxoam/track". */

#include <config.h>

#include "vxoam/oam/pd.h"

#include <limits.h>

#include "flow.h"
#include "packets.h"
#include "timeval.h"
#include "unixctl.h"
#include "vxoam/io/command.h"
#include "vxoam/io/pd-job.h"
#include "vxoam/lib/config/args.h"
#include "vxoam/lib/paths/keys.h"
#include "vxoam/oam/inquiry.h"
#include "vxoam/oam/names.h"
#include "vxoam/oam/pd-private.h"
#include "vxoam/oam/remote.h"
#include "vxoam/oam/silence.h"

/* Returns what is wrong with "vxoam-key-file", or NULL. */
const char *
vxoam_pd_key_error(void)
{
    return vxoam_pd_transport_key_error(vxoam_pd_transport);
}

/* Returns a doubt about the key file, for the caller to free, or NULL. */
char *
vxoam_pd_key_warning(void)
{
    return vxoam_pd_keys_warning(vxoam_pd_transport_keys(vxoam_pd_transport));
}

/* Completes 'params' for 'remote'.  Returns why it cannot be probed, if so,
 * for the caller to free. */
static char *
prepare(struct vxoam_pd_params *params, const struct vxoam_remote *remote)
{
    const struct vxoam_pd_keys *keys;

    keys = vxoam_pd_transport_keys(vxoam_pd_transport);
    params->local = remote->ip.src;
    params->remote = remote->ip.dst;
    params->ttl = MIN(params->ttl, remote->ip.ttl);
    params->shared = vxoam_silence_is_shared(&remote->ip.dst);

    /* This starts to listen for the remote's packets. */
    vxoam_silence_is_heard(&remote->ip.dst, 0);
    if (!(remote->features & VXOAM_PD_FEATURES)) {
        return xstrdup("path detection is off; set "
                       "other_config:vxoam-pd=true");
    } else if (keys && !keys->n) {
        return xasprintf("other_config:vxoam-key-file: %s",
                         vxoam_pd_key_error());
    } else if (!vxoam_pd_transport_port(vxoam_pd_transport)) {
        return xstrdup("there is no socket for reports; check "
                       "other_config:vxoam-pd-listen");
    } else if (remote->route_error) {
        return NULL;            /* That is a result, not an error. */
    }
    return nullable_xstrdup(vxoam_pd_check_remote(remote, params->size));
}

/* Starts a transaction towards 'params_->remote', and stores it in '*txnp'.
 * It calls 'done' from the main loop unless it is canceled first.  Returns
 * NULL, or else a message for the caller to free. */
char *
vxoam_pd_start(const struct vxoam_pd_params *params_, vxoam_pd_done_func *done,
               void *aux, struct vxoam_pd_txn **txnp)
{
    struct vxoam_pd_params params = *params_;
    const uint32_t *vni = params.has_vni ? &params.vni : NULL;
    struct vxoam_remote remote;
    char *error = NULL;

    *txnp = NULL;
    if (params.tunnel) {
        error = vxoam_remote_parse(params.tunnel, vni, &remote);
    } else {
        vxoam_remote_find(&params.remote, vni, &remote);
    }
    error = error ? error : prepare(&params, &remote);
    if (error) {
        return error;
    }

    *txnp = vxoam_pd_txn_start(vxoam_pd_collector, &params, done, aux,
                               time_usec());
    return *txnp ? NULL : xstrdup("too many transactions are open");
}

static void
parse_flow(struct vxoam_pd_params *params, const struct vxoam_remote *remote,
           struct vxoam_args *args)
{
    const char *s = vxoam_args_string(args, "flow");
    struct vxoam_flow_port port;
    struct flow flow;

    if (s && vxoam_args_check(args, "flow",
                              vxoam_remote_flow_port(remote, s, &flow,
                                                     &port))) {
        params->track = true;
        params->flow_port = port.sport;
        params->ttl = MIN(params->ttl, port.ttl);
        params->doubt = port.doubt;
        vxoam_pd_pseudo_from_flow(&flow, params->pseudo);
    }
}

/* Also remembers the name in the peer's reports, if there were any. */
static const char *
name_peer(const struct vxoam_pd_graph *graph)
{
    const struct vxoam_pd_path *path = graph->n_paths ? graph->paths : NULL;

    if (path && path->reached && path->n_hops) {
        const char *name = path->hops[path->n_hops - 1].name;

        if (strcmp(name, graph->ingress.name)) {
            vxoam_names_set_reported(&graph->remote, name, strlen(name));
        }
    }
    return vxoam_peer_host_name(&graph->remote);
}

static void *
start_inquiry(const struct vxoam_pd_params *params)
{
    const struct vxoam_inquiry_options options = VXOAM_INQUIRY_OPTIONS_INIT;
    struct vxoam_remote remote;

    if (params->tunnel) {
        vxoam_remote_find_via(&params->remote, &params->local, params->tunnel,
                              &remote);
    } else {
        vxoam_remote_find(&params->remote,
                          params->has_vni ? &params->vni : NULL, &remote);
    }
    return vxoam_inquiry_create(&remote, &options,
                                &(struct vxoam_exam_plan) { .n_rounds = 0 });
}

static long long int
run_inquiry(void *inquiry_)
{
    struct vxoam_inquiry *inquiry = inquiry_;
    long long int wake = vxoam_inquiry_run(inquiry);

    return inquiry->exam.step == VXOAM_EXAM_DONE ? VXOAM_COMMAND_DONE : wake;
}

static bool
receive_for_inquiry(void *inquiry, const struct vxoam_arrival *arrival)
{
    return vxoam_inquiry_receive(inquiry, arrival);
}

static void
finish_inquiry(void *inquiry_, const struct vxoam_pd_params *params,
               struct vxoam_problem *problem)
{
    struct vxoam_inquiry *inquiry = inquiry_;

    if (problem) {
        vxoam_inquiry_update_facts(inquiry);
        vxoam_diagnose_no_report(&inquiry->exam, &inquiry->facts, params->size,
                                 problem);
    }
    vxoam_inquiry_destroy(inquiry);
}

static const struct vxoam_pd_job_class job_class = {
    .name_peer = name_peer,
    .start = start_inquiry,
    .run = run_inquiry,
    .receive = receive_for_inquiry,
    .finish = finish_inquiry,
};

static void
start_command(struct unixctl_conn *conn, int argc, const char *argv[],
              bool traverse)
{
    struct vxoam_pd_params params = VXOAM_PD_PARAMS_INIT;
    struct vxoam_remote remote;
    struct vxoam_pd_job *job;
    struct vxoam_args args;
    char *error;

    params.traverse = traverse;
    vxoam_args_init(&args, argc - 2, argv + 2);
    vxoam_pd_params_from_args(&params, &args);
    job = vxoam_pd_job_create(vxoam_pd_collector, &args, &job_class);

    error = vxoam_remote_parse(argv[1], params.has_vni ? &params.vni : NULL,
                               &remote);
    if (error) {
        free(vxoam_args_finish(&args));
    } else {
        parse_flow(&params, &remote, &args);
        error = vxoam_args_finish(&args);
    }

    if (!error && !params.traverse && !params.track) {
        error = xstrdup("flow=FLOW is required");
    } else if (!error) {
        error = prepare(&params, &remote);
    }

    if (vxoam_switch_find_port(vxoam_switch_get(), argv[1])) {
        params.tunnel = argv[1];
    }
    vxoam_pd_job_set_params(job, &params);
    vxoam_pd_job_start(job, conn, error);
}

static void
paths_cb(struct unixctl_conn *conn, int argc, const char *argv[],
         void *aux OVS_UNUSED)
{
    start_command(conn, argc, argv, true);
}

static void
track_cb(struct unixctl_conn *conn, int argc, const char *argv[],
         void *aux OVS_UNUSED)
{
    start_command(conn, argc, argv, false);
}

static void
pd_init(void)
{
    vxoam_pd_transport = vxoam_pd_transport_create();
    vxoam_pd_collector = vxoam_pd_collector_create(vxoam_pd_send_own);
    unixctl_command_register("vxoam/paths", "remote [key=value]...", 1,
                             INT_MAX, paths_cb, NULL);
    unixctl_command_register("vxoam/track", "remote flow=flow [key=value]...",
                             1, INT_MAX, track_cb, NULL);
}

static void
pd_reconfigure(void)
{
    vxoam_pd_socket_reconfigure();
    if (!vxoam_pd_is_on()) {
        vxoam_pd_ingress_flush();
    }
}

static bool
pd_receive(const struct vxoam_arrival *arrival)
{
    return (vxoam_pd_hop_receive(arrival) || vxoam_pd_ingress_receive(arrival)
            || vxoam_pd_report_receive(arrival, vxoam_pd_collector));
}

static void
receive_datagram(struct vxoam_pd_msg *msg, const struct in6_addr *sender,
                 long long int time_us)
{
    if (msg->report.hop.role) {
        vxoam_pd_collector_receive(vxoam_pd_collector, msg,
                                   vxoam_pd_transport_keys(vxoam_pd_transport),
                                   time_us);
    } else {
        vxoam_pd_send_injected(msg, sender);
    }
}

static void
pd_run(void)
{
    /* Devices give one sender 8/9 of their rate, which is likely ours too. */
    unsigned int rate = vxoam_switch_get()->settings->rate * 4 / 5;

    vxoam_pd_socket_run();
    vxoam_pd_transport_run(vxoam_pd_transport, receive_datagram);
    vxoam_pd_collector_run(vxoam_pd_collector, rate, time_usec());
}

static void
pd_wait(void)
{
    vxoam_pd_socket_wait();
    vxoam_pd_transport_wait(vxoam_pd_transport);
    vxoam_pd_collector_wait(vxoam_pd_collector);
}

const struct vxoam_part vxoam_pd_part = {
    .init = pd_init,
    .reconfigure = pd_reconfigure,
    .receive = pd_receive,
    .run = pd_run,
    .wait = pd_wait,
};
