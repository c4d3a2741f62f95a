/* SPDX-License-Identifier: Apache-2.0 */

/* The VTEP as a collector: "vxoam/paths" and "vxoam/track". */

#include <config.h>

#include "vxoam/oam/pd.h"

#include <limits.h>

#include "flow.h"
#include "packets.h"
#include "timeval.h"
#include "unixctl.h"
#include "vxoam/io/pd-job.h"
#include "vxoam/lib/config/args.h"
#include "vxoam/oam/pd-private.h"
#include "vxoam/oam/remote.h"
#include "vxoam/oam/silence.h"

/* Returns what is wrong with "vxoam-key-file", or NULL. */
const char *
vxoam_pd_key_error(void)
{
    return vxoam_pd_transport_key_error(vxoam_pd_transport);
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
    job = vxoam_pd_job_create(vxoam_pd_collector, &args, false);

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
    vxoam_pd_job_add(job, &params);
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
