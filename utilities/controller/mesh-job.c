/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/utilities/controller/mesh-job.h"

#include "openvswitch/dynamic-string.h"
#include "timeval.h"
#include "util.h"
#include "vxoam/io/command.h"
#include "vxoam/lib/paths/collector.h"
#include "vxoam/lib/paths/graph.h"
#include "vxoam/lib/paths/mesh.h"
#include "vxoam/utilities/controller/controller.h"

/* MIN_OPEN pairs are enough to use up the controller's rate, unless they are
 * waiting for VTEPs that are down or for routers that limit their ICMP errors.
 * So while the rate has room, another starts every RAMP_MS, up to one for each
 * sender.  MAX_OPEN leaves transactions for other commands. */
#define MIN_OPEN 16
#define MAX_OPEN (VXOAM_PD_MAX_TXNS * 3 / 4)
#define RAMP_MS 10

#define PROGRESS_MS 1000

/* Goes with the pair that has the same index in the mesh. */
struct run {
    struct mesh_job *job;
    struct vxoam_pd_txn *txn;   /* Null unless it is open. */
};

struct mesh_job {
    const struct controller *controller;
    struct vxoam_mesh *mesh;
    struct vxoam_pd_params params;
    enum mesh_format format;

    struct run *runs;
    size_t n_started;
    size_t max_open;

    long long int ramp_at;
    long long int progress_at;
};

static void
run_done(const struct vxoam_pd_graph *graph, void *run_)
{
    struct run *run = run_;
    struct vxoam_mesh *mesh = run->job->mesh;

    run->txn = NULL;
    vxoam_mesh_record(mesh, &mesh->pairs[run - run->job->runs], graph);
}

/* Starts the next pair.  Returns false if there is none, or no room. */
static bool
start_pair(struct mesh_job *job)
{
    const struct vxoam_vtep *vteps = job->mesh->vteps.vteps;
    struct vxoam_pd_params params = job->params;
    const struct vxoam_mesh_pair *pair;
    struct run *run;

    if (job->n_started == job->mesh->n_pairs) {
        return false;
    }

    pair = &job->mesh->pairs[job->n_started];
    controller_aim(job->controller, &vteps[pair->from], &vteps[pair->to],
                   &params);

    run = &job->runs[job->n_started];
    run->job = job;
    run->txn = vxoam_pd_txn_start(job->controller->collector, &params,
                                  run_done, run, time_usec());
    job->n_started += run->txn != NULL;
    return run->txn != NULL;
}

static size_t
count_open(const struct mesh_job *job)
{
    return job->n_started - job->mesh->n_done;
}

static void
start_first_pairs(struct mesh_job *job)
{
    while (count_open(job) < MIN_OPEN && start_pair(job)) {
        continue;
    }
}

static long long int
job_run(void *job_, struct ds *progress)
{
    struct mesh_job *job = job_;
    const struct vxoam_mesh *mesh = job->mesh;
    long long int now = time_msec();

    if (mesh->n_done == mesh->n_pairs) {
        return VXOAM_COMMAND_DONE;
    } else if (now >= job->progress_at) {
        ds_put_format(progress, "%"PRIuSIZE" of %"PRIuSIZE" pairs done\n",
                      mesh->n_done, mesh->n_pairs);
        job->progress_at = now + PROGRESS_MS;
    }

    start_first_pairs(job);
    if (job->n_started == mesh->n_pairs || count_open(job) >= job->max_open) {
        return job->progress_at;
    } else if (now >= job->ramp_at) {
        job->ramp_at = now + RAMP_MS;
        if (!vxoam_pd_collector_is_busy(job->controller->collector,
                                        time_usec())) {
            start_pair(job);
        }
    }
    return MIN(job->ramp_at, job->progress_at);
}

/* Ends the transactions that are still open with what they have so far. */
static void
stop(struct mesh_job *job)
{
    for (size_t i = 0; i < job->n_started; i++) {
        struct vxoam_pd_txn *txn = job->runs[i].txn;

        if (txn) {
            struct vxoam_pd_graph *graph;

            graph = vxoam_pd_engine_graph(vxoam_pd_txn_engine(txn),
                                          time_usec());
            vxoam_pd_txn_cancel(txn);
            run_done(graph, &job->runs[i]);
            vxoam_pd_graph_destroy(graph);
        }
    }
}

static void
job_format(void *job_, struct ds *ds)
{
    struct mesh_job *job = job_;

    stop(job);
    if (job->format == MESH_SVG) {
        vxoam_mesh_format_svg(job->mesh, ds);
    } else {
        vxoam_mesh_format(job->mesh, ds);
    }
}

static struct json *
job_to_json(void *job_)
{
    struct mesh_job *job = job_;

    stop(job);
    return vxoam_mesh_to_json(job->mesh);
}

static void
job_destroy(void *job_)
{
    struct mesh_job *job = job_;

    for (size_t i = 0; i < job->n_started; i++) {
        vxoam_pd_txn_cancel(job->runs[i].txn);
    }
    vxoam_mesh_destroy(job->mesh);
    free(job->runs);
    free(job);
}

/* Probes each pair of 'mesh' as 'params' says, and in the end replies to
 * 'conn'.  Takes 'mesh'. */
void
mesh_job_start(const struct controller *controller, struct unixctl_conn *conn,
               struct vxoam_mesh *mesh, const struct vxoam_pd_params *params,
               enum mesh_format format, bool follow)
{
    static const struct vxoam_command_class class = {
        .run = job_run,
        .format = job_format,
        .to_json = job_to_json,
        .destroy = job_destroy,
    };
    struct mesh_job *job = xmalloc(sizeof *job);

    *job = (struct mesh_job) {
        .controller = controller,
        .mesh = mesh,
        .params = *params,
        .format = format,
        .runs = xcalloc(mesh->n_pairs, sizeof *job->runs),
        .max_open = mesh->one_source ? 0 : MIN(mesh->vteps.n, MAX_OPEN),
    };

    start_first_pairs(job);
    if (job->n_started) {
        vxoam_command_start(conn, follow, &class, job);
    } else {
        job_destroy(job);
        vxoam_command_fail(conn, xasprintf("%d transactions are open already",
                                           VXOAM_PD_MAX_TXNS));
    }
}
