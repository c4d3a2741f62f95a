/* SPDX-License-Identifier: Apache-2.0 */

/* "vxoam/ping" and "vxoam/trace". */

#include <config.h>

#include <limits.h>

#include "dp-packet.h"
#include "packets.h"
#include "timeval.h"
#include "unixctl.h"
#include "util.h"
#include "vxoam/io/command.h"
#include "vxoam/lib/config/args.h"
#include "vxoam/lib/echo/output.h"
#include "vxoam/oam/names.h"
#include "vxoam/oam/remote.h"
#include "vxoam/oam/silence.h"
#include "vxoam/oam/steering.h"

/* A running ping or trace. */
struct job {
    char *remote;               /* As the command names it. */
    struct vxoam_echo_plan plan;
    struct vxoam_route route;   /* As last found for the tunnel. */
    bool unrouted;              /* No route leads from 'plan.ip.src'. */

    uint32_t hash;              /* Of the flow, if the plan has one. */
    long long int started_at;

    struct vxoam_echo_prober prober;
    union {
        struct vxoam_ping ping;
        struct vxoam_trace trace;
    };

    bool heading_shown;
    size_t n_shown;             /* Results or hops. */
};

static void
sent_cb(void *job_, uint32_t seq, int error, long long int time_us)
{
    struct job *job = job_;

    vxoam_echo_prober_sent(&job->prober, seq, error, time_us);
}

/* Routes each packet anew, so that a long ping follows a change. */
static void
send_cb(void *job_, struct dp_packet *packet, uint32_t seq)
{
    struct job *job = job_;
    const struct vxoam_ip *ip = &job->plan.ip;
    struct vxoam_route route;

    vxoam_reroute(&job->route, &ip->dst, &ip->src, &route);
    job->unrouted = (!ipv6_addr_is_set(&ip->src)
                     || !ipv6_addr_equals(&route.src, &ip->src));
    if (job->unrouted) {
        /* Sending by an empty route reports and counts the failure. */
        route = (struct vxoam_route) { .mtu = 0 };
    }
    if (seq >= VXOAM_CONTROL_SEQ || job->plan.options.multipath) {
        /* It has a port of its own, and stands for no flow. */
    } else if (job->plan.options.flow) {
        dp_packet_set_rss_hash(packet, job->hash);
    } else {
        vxoam_steering_set_hash(packet, &job->plan.encap);
    }
    vxoam_provider->send(&route, &(struct vxoam_tx) {
                             packet, sent_cb, job, seq,
                         });
}

static bool
job_receive(void *job_, const struct vxoam_arrival *arrival)
{
    struct job *job = job_;

    return ((arrival->kind == VXOAM_ARRIVAL_TUNNEL
             || arrival->kind == VXOAM_ARRIVAL_HOST)
            && vxoam_echo_prober_receive(&job->prober, &arrival->frame.ip,
                                         &arrival->encap, arrival->time_us));
}

static char *
find_remote(const struct job *job, struct vxoam_remote *remote)
{
    const uint32_t *vni = &job->plan.options.vni;

    return vxoam_remote_parse(job->remote,
                              *vni == VXOAM_ECHO_UNSET ? NULL : vni, remote);
}

/* Takes up the source address that tunnel traffic has now, if any: there may
 * have been no route at the start, or the address may have changed since. */
static void
renew_source(struct job *job)
{
    struct vxoam_remote remote;
    char *error = find_remote(job, &remote);

    if (!error && !remote.route_error
        && ipv6_addr_equals(&remote.ip.dst, &job->plan.ip.dst)) {
        job->plan.ip.src = remote.ip.src;
        job->route = remote.route;
        job->unrouted = false;
    }
    free(error);
}

/* Completes the plan of 'job', whose options are parsed. */
static char *
make_plan(struct job *job)
{
    struct vxoam_echo_plan *plan = &job->plan;
    const struct vxoam_echo_options *o = &plan->options;
    struct vxoam_remote remote;
    char *error;

    error = find_remote(job, &remote);
    if (error) {
        return error;
    }

    if (o->flow) {
        struct vxoam_flow_port port;

        error = vxoam_remote_flow_port(&remote, o->flow, NULL, &port);
        if (error) {
            char *argument = xasprintf("flow=%s", o->flow);
            char *message = vxoam_args_blame(argument, error);

            free(argument);
            free(error);
            return message;
        }
        remote.encap.sport = port.sport;
        remote.ip.tos = port.tos;
        remote.ip.ttl = port.ttl;
        job->hash = port.hash;
        plan->doubt = port.doubt;
    }

    plan->ip = remote.ip;
    plan->ip.oam_header = remote.ip.ipv6 ? remote.echo_ipv6_header : 0;
    plan->encap = remote.encap;
    plan->name = nullable_xstrdup(vxoam_peer_host_name(&remote.ip.dst));
    job->route = remote.route;
    error = vxoam_echo_plan_complete(plan);

    if (error) {
        return error;
    } else if (!(remote.features & VXOAM_F_ECHO)) {
        return xstrdup("overlay ping and trace are off; set "
                       "other_config:vxoam-echo=true");
    } else if (remote.encap.type == VXOAM_ENCAP_NONE) {
        return xstrdup("this switch has no VXLAN, Geneve or GRE interface");
    }
    return NULL;
}

static void
job_destroy(struct job *job)
{
    if (vxoam_provider->cancel) {
        vxoam_provider->cancel(job);
    }
    vxoam_echo_prober_destroy(&job->prober);
    vxoam_echo_plan_destroy(&job->plan);
    free(job->remote);
    free(job);
}

/* Returns a session for the command 'argv', or else replies to 'conn'. */
static struct job *
job_create(struct unixctl_conn *conn, int argc, const char *argv[],
           char *(*parse)(int argc, const char *argv[],
                          struct vxoam_echo_options *))
{
    struct job *job = xzalloc(sizeof *job);
    char *error = parse(argc - 2, argv + 2, &job->plan.options);

    job->remote = xstrdup(argv[1]);
    job->started_at = time_msec();
    vxoam_echo_prober_init(&job->prober, job->plan.options.timeout * 1000LL,
                           time_wall_usec() - time_usec(), send_cb, job);
    if (!error) {
        error = make_plan(job);
    }
    if (error) {
        job_destroy(job);
        vxoam_command_fail(conn, error);
        return NULL;
    }
    return job;
}

static void
listen_for_remote(struct job *job)
{
    struct vxoam_echo_plan *plan = &job->plan;

    plan->heard = vxoam_silence_is_heard(&plan->ip.dst, job->started_at);
    plan->shared = vxoam_silence_is_shared(&plan->ip.dst);
}

static long long int
next_run(bool done, long long int wake_us)
{
    return (done ? VXOAM_COMMAND_DONE
            : wake_us == LLONG_MAX ? LLONG_MAX
            : DIV_ROUND_UP(wake_us, 1000));
}

static long long int
ping_run(void *job_, struct ds *progress)
{
    struct job *job = job_;
    struct vxoam_ping *ping = &job->ping;
    long long int wake;
    bool done;

    if (job->unrouted) {
        renew_source(job);
    }
    listen_for_remote(job);
    done = vxoam_ping_run(ping, time_usec(), &wake);

    if (!job->heading_shown) {
        job->heading_shown = true;
        vxoam_ping_format_heading(ping, progress);
    }
    while (job->n_shown < ping->n_results) {
        vxoam_ping_format_result(
            ping, vxoam_ping_result(ping, job->n_shown++), progress);
    }
    return next_run(done, wake);
}

static void
ping_format(void *job, struct ds *ds)
{
    vxoam_ping_format_summary(&((struct job *) job)->ping, ds);
}

static struct json *
ping_to_json(void *job)
{
    return vxoam_ping_to_json(&((struct job *) job)->ping);
}

static void
ping_destroy(void *job)
{
    vxoam_ping_destroy(&((struct job *) job)->ping);
    job_destroy(job);
}

static void
ping_cb(struct unixctl_conn *conn, int argc, const char *argv[],
        void *aux OVS_UNUSED)
{
    static const struct vxoam_command_class class = {
        .run = ping_run,
        .receive = job_receive,
        .format = ping_format,
        .to_json = ping_to_json,
        .destroy = ping_destroy,
        .progress_is_output = true,
    };
    struct job *s = job_create(conn, argc, argv,
                               vxoam_ping_options_parse);

    if (s) {
        vxoam_ping_init(&s->ping, &s->plan, &s->prober, time_usec());
        vxoam_command_start(conn, s->plan.options.follow, &class, s);
    }
}

static void
show_hops(struct job *job, size_t n, struct ds *ds)
{
    const struct vxoam_trace *trace = &job->trace;

    if (!job->heading_shown) {
        job->heading_shown = true;
        vxoam_trace_format_heading(trace, ds);
    }
    while (job->n_shown < n) {
        vxoam_trace_format_hop(trace, &trace->pass.hops[job->n_shown++],
                               ds);
    }
}

static long long int
trace_run(void *job_, struct ds *progress)
{
    struct job *job = job_;
    long long int wake = LLONG_MAX;
    bool done = vxoam_trace_run(&job->trace, time_usec(), &wake);

    listen_for_remote(job);
    show_hops(job, job->trace.n_final, progress);
    return next_run(done, wake);
}

static void
trace_format(void *job_, struct ds *ds)
{
    struct job *job = job_;

    show_hops(job, job->trace.pass.n_hops, ds);
    vxoam_trace_format_summary(&job->trace, ds);
}

static struct json *
trace_to_json(void *job)
{
    return vxoam_trace_to_json(&((struct job *) job)->trace);
}

static void
trace_destroy(void *job)
{
    vxoam_trace_destroy(&((struct job *) job)->trace);
    job_destroy(job);
}

static void
trace_cb(struct unixctl_conn *conn, int argc, const char *argv[],
         void *aux OVS_UNUSED)
{
    static const struct vxoam_command_class class = {
        .run = trace_run,
        .receive = job_receive,
        .format = trace_format,
        .to_json = trace_to_json,
        .destroy = trace_destroy,
        .progress_is_output = true,
    };
    struct job *s = job_create(conn, argc, argv,
                               vxoam_trace_options_parse);

    if (s) {
        vxoam_trace_init(&s->trace, &s->plan, &s->prober, time_usec());
        vxoam_command_start(conn, s->plan.options.follow, &class, s);
    }
}

static void
echo_commands_init(void)
{
    unixctl_command_register("vxoam/ping", "remote [key=value]...", 1, INT_MAX,
                             ping_cb, NULL);
    unixctl_command_register("vxoam/trace", "remote [key=value]...", 1,
                             INT_MAX, trace_cb, NULL);
}

const struct vxoam_part vxoam_echo_commands_part = {
    .init = echo_commands_init,
};
