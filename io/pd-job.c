/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/io/pd-job.h"

#include <limits.h>

#include "openvswitch/dynamic-string.h"
#include "openvswitch/poll-loop.h"
#include "packets.h"
#include "timeval.h"
#include "util.h"
#include "vxoam/io/command.h"
#include "vxoam/lib/base/json-util.h"
#include "vxoam/lib/check/problem.h"
#include "vxoam/lib/check/text.h"
#include "vxoam/lib/config/args.h"

#define PROGRESS_MS 1000

enum format { FORMAT_TEXT, FORMAT_DOT };

struct vxoam_pd_job {
    struct vxoam_pd_collector *collector;
    const struct vxoam_pd_job_class *class;     /* Or NULL. */
    bool follow;
    int format;

    struct vxoam_pd_params params;
    struct vxoam_pd_txn *txn;
    long long int progress_at;  /* Zero until the first line. */

    /* Once the transaction has ended. */
    struct ds text;
    struct json *json;
    bool no_report;             /* Though the peer is up. */

    /* Why that is.  Finding out starts as soon as it seems so. */
    void *inquiry;              /* While it runs. */
    struct json *problems;      /* Afterward. */
};

/* Returns a job that has read its own arguments from 'args'.  'class' may be
 * null. */
struct vxoam_pd_job *
vxoam_pd_job_create(struct vxoam_pd_collector *collector,
                    struct vxoam_args *args,
                    const struct vxoam_pd_job_class *class)
{
    static const char *const formats[] = { "text", "dot", NULL };
    struct vxoam_pd_job *job = xzalloc(sizeof *job);

    job->collector = collector;
    job->class = class;
    vxoam_args_bool(args, "follow", &job->follow);
    vxoam_args_choice(args, "format", formats, &job->format);
    return job;
}

/* To be called once.  'params' must have no list of ports. */
void
vxoam_pd_job_set_params(struct vxoam_pd_job *job,
                        const struct vxoam_pd_params *params)
{
    job->params = *params;
    job->params.tunnel = nullable_xstrdup(params->tunnel);
}

static void
job_destroy(void *job_)
{
    struct vxoam_pd_job *job = job_;

    if (job->inquiry) {
        job->class->finish(job->inquiry, &job->params, NULL);
    }
    vxoam_pd_txn_cancel(job->txn);
    free(CONST_CAST(char *, job->params.tunnel));
    ds_destroy(&job->text);
    json_destroy(job->json);
    json_destroy(job->problems);
    free(job);
}

static void
take_graph(struct vxoam_pd_job *job, const struct vxoam_pd_graph *graph)
{
    const char *name = job->class ? job->class->name_peer(graph) : NULL;

    if (job->format == FORMAT_DOT) {
        vxoam_pd_graph_format_dot(graph, &job->text);
    } else {
        vxoam_pd_graph_format(graph, &job->text);
        if (name && !strstr(ds_cstr(&job->text), name)) {
            ds_put_format(&job->text, "The peer is %s.\n", name);
        }
    }
    job->txn = NULL;
    job->no_report = graph->status == VXOAM_PD_NO_OAM;
    job->json = vxoam_pd_graph_to_json(graph);
    if (name) {
        json_object_put_string(job->json, "name", name);
    }
}

static void
start_inquiry(struct vxoam_pd_job *job, const struct vxoam_pd_graph *graph)
{
    if (graph->status == VXOAM_PD_NO_OAM && job->class && !job->inquiry
        && !job->problems) {
        job->inquiry = job->class->start(&job->params);
    }
}

static void
txn_done(const struct vxoam_pd_graph *graph, void *job)
{
    take_graph(job, graph);
    start_inquiry(job, graph);
}

/* Puts 'problem' in the place of the headline's last part, which says only
 * that no report came. */
static void
rewrite_headline(struct ds *text, const struct json *problem)
{
    char *old = ds_steal_cstr(text);
    char *verdict = strstr(old, ": ") + 2;
    char *rest = strchr(old, '\n') + 1;

    ds_put_buffer(text, old, verdict - old);
    ds_put_format(text, "%s\n", vxoam_json_get_string(problem, "cause"));
    vxoam_problem_format(problem, text);
    ds_put_cstr(text, rest);
    free(old);
}

static void
end_inquiry(struct vxoam_pd_job *job, struct ds *progress)
{
    struct vxoam_problem problem = VXOAM_PROBLEM_INITIALIZER;
    const struct json *json;

    job->class->finish(job->inquiry, &job->params, &problem);
    job->inquiry = NULL;
    job->problems = json_array_create_empty();
    json = vxoam_problem_finish(&problem, job->problems);
    if (json && job->txn) {
        vxoam_problem_format(json, progress);
    }
}

/* Ends the job with what it has so far. */
static void
stop(struct vxoam_pd_job *job)
{
    struct vxoam_pd_txn *txn = job->txn;

    if (txn) {
        struct vxoam_pd_graph *graph;

        graph = vxoam_pd_engine_graph(vxoam_pd_txn_engine(txn), time_usec());
        vxoam_pd_txn_cancel(txn);
        take_graph(job, graph);
        vxoam_pd_graph_destroy(graph);
    }

    if (job->no_report && vxoam_json_count(job->problems)) {
        if (job->format == FORMAT_TEXT) {
            rewrite_headline(&job->text, json_array_at(job->problems, 0));
        }
        json_object_put(job->json, "problems", job->problems);
        job->problems = NULL;
    }
}

static void
format_progress(struct vxoam_pd_job *job, struct ds *ds)
{
    struct vxoam_pd_graph *graph;

    if (!job->progress_at) {
        ds_put_cstr(ds, "Probing ");
        ipv6_format_mapped(&job->params.remote, ds);
        ds_put_char(ds, '\n');
        return;
    }

    graph = vxoam_pd_engine_graph(vxoam_pd_txn_engine(job->txn), time_usec());
    ds_put_format(ds, "  so far: probes %u, ports %u, paths %"PRIuSIZE"\n",
                  graph->n_probes, graph->n_ports, graph->n_paths);
    for (size_t i = 0; i < graph->n_suspects; i++) {
        ds_put_cstr(ds, "    Suspect: ");
        vxoam_pd_suspect_format(&graph->suspects[i], ds);
        ds_put_char(ds, '\n');
    }
    start_inquiry(job, graph);
    vxoam_pd_graph_destroy(graph);
}

static long long int
job_run(void *job_, struct ds *progress)
{
    struct vxoam_pd_job *job = job_;
    long long int now = time_msec();

    if (job->txn && now >= job->progress_at) {
        format_progress(job, progress);
        job->progress_at = now + PROGRESS_MS;
    }
    if (job->inquiry) {
        long long int wake = job->class->run(job->inquiry);

        if (wake != VXOAM_COMMAND_DONE) {
            return job->txn ? MIN(wake, job->progress_at) : wake;
        }
        end_inquiry(job, progress);
    }
    return job->txn ? job->progress_at : VXOAM_COMMAND_DONE;
}

static bool
job_receive(void *job_, const struct vxoam_arrival *arrival)
{
    struct vxoam_pd_job *job = job_;

    return job->inquiry && job->class->receive(job->inquiry, arrival);
}

static void
job_format(void *job_, struct ds *ds)
{
    struct vxoam_pd_job *job = job_;

    stop(job);
    ds_put_cstr(ds, ds_cstr(&job->text));
}

static struct json *
job_to_json(void *job_)
{
    struct vxoam_pd_job *job = job_;

    stop(job);
    return json_clone(job->json);
}

/* Runs 'job' and in the end replies to 'conn', unless 'error' is nonnull, in
 * which case that is the reply.  Takes 'job' and 'error'. */
void
vxoam_pd_job_start(struct vxoam_pd_job *job, struct unixctl_conn *conn,
                   char *error)
{
    static const struct vxoam_command_class class = {
        .run = job_run,
        .receive = job_receive,
        .format = job_format,
        .to_json = job_to_json,
        .destroy = job_destroy,
    };

    if (!error) {
        job->txn = vxoam_pd_txn_start(job->collector, &job->params, txn_done,
                                      job, time_usec());
        if (!job->txn) {
            error = xasprintf("%d transactions are open already",
                              VXOAM_PD_MAX_TXNS);
        }
    }

    if (error) {
        job_destroy(job);
        vxoam_command_fail(conn, error);
    } else {
        vxoam_command_start(conn, job->follow, &class, job);
    }
}

/* Wakes the poll loop when 'collector' next has work. */
void
vxoam_pd_collector_wait(const struct vxoam_pd_collector *collector)
{
    long long int deadline = vxoam_pd_collector_deadline(collector);

    if (deadline <= time_usec()) {
        poll_immediate_wake();
    } else if (deadline != LLONG_MAX) {
        poll_timer_wait_until(DIV_ROUND_UP(deadline, 1000));
    }
}
