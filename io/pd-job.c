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
#include "vxoam/lib/config/args.h"

/* They share one rate, so more at once would not be done sooner. */
#define MAX_OPEN 16

#define PROGRESS_MS 1000

enum format { FORMAT_TEXT, FORMAT_DOT };

struct pair {
    struct vxoam_pd_job *job;
    struct vxoam_pd_params params;
    struct vxoam_pd_txn *txn;

    /* Once it has ended. */
    char *text;
    struct json *json;
    bool healthy;
};

struct vxoam_pd_job {
    struct vxoam_pd_collector *collector;
    bool many;
    bool follow;
    int format;

    struct pair *pairs;
    size_t n_pairs, allocated_pairs;
    size_t n_started, n_ended;

    long long int progress_at;  /* Zero until the first line. */
};

/* Returns a job with no pairs, having read its own arguments from 'args'.
 * With 'many', its reply is a list of results. */
struct vxoam_pd_job *
vxoam_pd_job_create(struct vxoam_pd_collector *collector,
                    struct vxoam_args *args, bool many)
{
    static const char *const formats[] = { "text", "dot", NULL };
    struct vxoam_pd_job *job = xzalloc(sizeof *job);

    job->collector = collector;
    job->many = many;
    vxoam_args_bool(args, "follow", &job->follow);
    if (!many) {
        vxoam_args_choice(args, "format", formats, &job->format);
    }
    return job;
}

/* 'params' must have no list of ports. */
void
vxoam_pd_job_add(struct vxoam_pd_job *job,
                 const struct vxoam_pd_params *params)
{
    struct pair *pair;

    if (job->n_pairs == job->allocated_pairs) {
        job->pairs = x2nrealloc(job->pairs, &job->allocated_pairs,
                                sizeof *job->pairs);
    }
    pair = &job->pairs[job->n_pairs++];
    *pair = (struct pair) { .job = job, .params = *params };
    pair->params.tunnel = nullable_xstrdup(params->tunnel);
}

static void
job_destroy(void *job_)
{
    struct vxoam_pd_job *job = job_;

    for (size_t i = 0; i < job->n_pairs; i++) {
        struct pair *pair = &job->pairs[i];

        vxoam_pd_txn_cancel(pair->txn);
        free(CONST_CAST(char *, pair->params.tunnel));
        free(pair->text);
        json_destroy(pair->json);
    }
    free(job->pairs);
    free(job);
}

static void
format_suspects(const struct vxoam_pd_graph *graph, struct ds *ds)
{
    for (size_t i = 0; i < graph->n_suspects; i++) {
        ds_put_cstr(ds, "    Suspect: ");
        vxoam_pd_suspect_format(&graph->suspects[i], ds);
        ds_put_char(ds, '\n');
    }
}

static void
format_brief(const struct vxoam_pd_graph *graph, struct ds *ds)
{
    vxoam_pd_graph_format_summary(graph, ds);
    ds_put_cstr(ds, graph->n_changes ? ", after a change\n" : "\n");
    if (graph->unsure) {
        ds_put_format(ds, "    Unsure: %s\n", graph->unsure);
    }
    format_suspects(graph, ds);
}

static void
pair_done(const struct vxoam_pd_graph *graph, void *pair_)
{
    struct ds text = DS_EMPTY_INITIALIZER;
    struct pair *pair = pair_;

    if (pair->job->many) {
        format_brief(graph, &text);
    } else if (pair->job->format == FORMAT_DOT) {
        vxoam_pd_graph_format_dot(graph, &text);
    } else {
        vxoam_pd_graph_format(graph, &text);
    }

    pair->txn = NULL;
    pair->text = ds_steal_cstr(&text);
    pair->json = vxoam_pd_graph_to_json(graph);
    pair->healthy = vxoam_pd_graph_is_healthy(graph);
    pair->job->n_ended++;
}

/* Ends the transactions that are still open with what they have so far. */
static void
stop(struct vxoam_pd_job *job)
{
    for (size_t i = 0; i < job->n_started; i++) {
        struct vxoam_pd_txn *txn = job->pairs[i].txn;

        if (txn) {
            struct vxoam_pd_graph *graph;

            graph = vxoam_pd_engine_graph(vxoam_pd_txn_engine(txn),
                                          time_usec());
            vxoam_pd_txn_cancel(txn);
            pair_done(graph, &job->pairs[i]);
            vxoam_pd_graph_destroy(graph);
        }
    }
}

/* Opens as many transactions as there is room for. */
static void
start_pairs(struct vxoam_pd_job *job)
{
    while (job->n_started < MIN(job->n_pairs, job->n_ended + MAX_OPEN)) {
        struct pair *pair = &job->pairs[job->n_started];

        pair->txn = vxoam_pd_txn_start(job->collector, &pair->params,
                                       pair_done, pair, time_usec());
        if (!pair->txn) {
            break;
        }
        job->n_started++;
    }
}

static void
format_progress(const struct vxoam_pd_job *job, struct ds *ds)
{
    const struct pair *pair = &job->pairs[0];

    if (job->many) {
        ds_put_format(ds, "%"PRIuSIZE" of %"PRIuSIZE" pairs done\n",
                      job->n_ended, job->n_pairs);
    } else if (!job->progress_at) {
        ds_put_cstr(ds, "Probing ");
        ipv6_format_mapped(&pair->params.remote, ds);
        ds_put_char(ds, '\n');
    } else {
        struct vxoam_pd_graph *graph;

        graph = vxoam_pd_engine_graph(vxoam_pd_txn_engine(pair->txn),
                                      time_usec());
        ds_put_format(ds, "  so far: probes %u, ports %u, paths %"PRIuSIZE"\n",
                      graph->n_probes, graph->n_ports, graph->n_paths);
        format_suspects(graph, ds);
        vxoam_pd_graph_destroy(graph);
    }
}

static long long int
job_run(void *job_, struct ds *progress)
{
    struct vxoam_pd_job *job = job_;
    long long int now = time_msec();

    if (job->n_ended == job->n_pairs) {
        return VXOAM_COMMAND_DONE;
    }

    start_pairs(job);
    if (now >= job->progress_at) {
        format_progress(job, progress);
        job->progress_at = now + PROGRESS_MS;
    }
    return job->progress_at;
}

static size_t
count_healthy(const struct vxoam_pd_job *job)
{
    size_t n = 0;

    for (size_t i = 0; i < job->n_started; i++) {
        n += job->pairs[i].healthy;
    }
    return n;
}

static void
job_format(void *job_, struct ds *ds)
{
    struct vxoam_pd_job *job = job_;

    stop(job);
    for (size_t i = 0; i < job->n_started; i++) {
        ds_put_cstr(ds, job->pairs[i].text);
    }
    if (job->many) {
        ds_put_format(ds, "%"PRIuSIZE" of %"PRIuSIZE" pairs are healthy.\n",
                      count_healthy(job), job->n_pairs);
    }
}

static struct json *
job_to_json(void *job_)
{
    struct vxoam_pd_job *job = job_;
    struct json *json, *results;

    stop(job);
    if (!job->many) {
        return json_clone(job->pairs[0].json);
    }

    results = json_array_create_empty();
    for (size_t i = 0; i < job->n_started; i++) {
        json_array_add(results, json_clone(job->pairs[i].json));
    }
    json = json_object_create();
    json_object_put(json, "pairs", results);
    vxoam_json_put_bool(json, "healthy", count_healthy(job) == job->n_pairs);
    return json;
}

/* Runs 'job' and in the end replies to 'conn', unless 'error' is nonnull, in
 * which case that is the reply.  Takes 'job' and 'error'. */
void
vxoam_pd_job_start(struct vxoam_pd_job *job, struct unixctl_conn *conn,
                   char *error)
{
    static const struct vxoam_command_class class = {
        .run = job_run,
        .format = job_format,
        .to_json = job_to_json,
        .destroy = job_destroy,
    };

    if (!error) {
        start_pairs(job);
        if (!job->n_started) {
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
