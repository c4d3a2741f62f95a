/* SPDX-License-Identifier: Apache-2.0 */

/* "vxoam/watch".  Its progress is the result so far, as a line of JSON.
 *
 * The figures come from echo requests.  Path detection runs now and then on
 * the same source ports, only to tell which of them share a path. */

#include <config.h>

#include <limits.h>

#include "timeval.h"
#include "unixctl.h"
#include "vxoam/io/command.h"
#include "vxoam/lib/base/json-util.h"
#include "vxoam/lib/check/text.h"
#include "vxoam/lib/check/watch.h"
#include "vxoam/lib/config/args.h"
#include "vxoam/oam/inquiry.h"
#include "vxoam/oam/pd.h"

/* In milliseconds. */
#define UPDATE_INTERVAL 500
#define DETECTION_PAUSE (30 * 1000)
#define MAX_DETECTION_WAIT (30 * 1000)  /* From the start, for a report. */

#define DEFAULT_COUNT 10

struct job {
    struct vxoam_inquiry *inquiry;
    struct vxoam_sampler sampler;
    struct vxoam_path_map map;

    bool follow;
    uint32_t count;             /* Rounds, or 0 to go on until stopped. */
    uint32_t interval;
    long long int started_at;
    long long int next_round;
    long long int next_update;

    char *tunnel;               /* If the command names one. */
    struct vxoam_pd_params params;
    struct vxoam_pd_txn *txn;
    long long int next_detection;
    bool has_detected;
};

static void
detection_done(const struct vxoam_pd_graph *graph, void *job_)
{
    struct job *job = job_;

    vxoam_path_map_learn(&job->map, graph);
    job->txn = NULL;
    job->has_detected = true;
    job->next_detection = time_msec() + DETECTION_PAUSE;
}

static void
run_detection(struct job *job, long long int now)
{
    if (!job->txn && now >= job->next_detection) {
        job->next_detection = now + DETECTION_PAUSE;
        free(vxoam_pd_start(&job->params, detection_done, job, &job->txn));
    }
}

static const char *
find_note(const struct job *job)
{
    const struct vxoam_inquiry *inquiry = job->inquiry;

    return (inquiry->asker.encap.type == VXOAM_ENCAP_NONE
            ? "GRE has no source port, so its paths cannot be told apart."
            : !vxoam_check_can_trace(&inquiry->exam, &inquiry->facts)
            ? "To see every hop, set vxoam-pd=true on both hosts."
            : job->txn && !job->has_detected
            ? "Some hops are still to come, since routers limit their ICMP "
              "errors." : NULL);
}

static struct json *
watch_to_json(void *job_)
{
    struct job *job = job_;
    struct vxoam_inquiry *inquiry = job->inquiry;
    const struct vxoam_check_facts *facts = &inquiry->facts;
    struct vxoam_problem problem = VXOAM_PROBLEM_INITIALIZER;
    struct json *problems = json_array_create_empty();
    struct json *json = json_object_create();
    bool answers = inquiry->exam.contact.reach == VXOAM_REACH_OK;

    if (job->txn) {
        struct vxoam_pd_graph *graph;

        graph = vxoam_pd_engine_graph(vxoam_pd_txn_engine(job->txn),
                                      time_usec());
        vxoam_path_map_learn(&job->map, graph);
        vxoam_pd_graph_destroy(graph);
    }

    vxoam_inquiry_update_facts(inquiry);
    vxoam_diagnose_reach(&inquiry->exam, facts, &problem);
    vxoam_problem_finish(&problem, problems);

    json_object_put(json, "remote",
                    vxoam_addr_to_json(&inquiry->asker.ip.dst));
    json_object_put(json, "name", (facts->name
                                   ? json_string_create(facts->name)
                                   : json_null_create()));
    vxoam_json_put_int(json, "rounds", job->sampler.n_rounds);
    json_object_put(json, "problems", problems);
    json_object_put(json, "note", (answers && find_note(job)
                                   ? json_string_create(find_note(job))
                                   : json_null_create()));
    json_object_put(json, "paths",
                    answers ? vxoam_path_map_to_json(&job->map, &job->sampler,
                                                     &facts->avoided)
                    : json_array_create_empty());
    return json;
}

/* Samples and detects paths.  Returns as a command's "run" does. */
static long long int
run_rounds(struct job *job, long long int now)
{
    struct vxoam_asker *asker = &job->inquiry->asker;
    bool has_more = !job->count || job->sampler.n_rounds < job->count;
    long long int wake, next;

    /* Spread each round out, so that no probe queues behind another. */
    asker->own.rate = MIN(asker->own.rate,
                          asker->n_ports * 1250 / MIN(job->interval, 1000));

    vxoam_asker_collect(asker, time_usec());
    if (has_more && now >= job->next_round
        && !vxoam_asker_has_planned(asker)) {
        job->next_round = now + job->interval;
        vxoam_sampler_add_round(&job->sampler);
    } else if (!has_more && !job->sampler.n_pending
               && (job->has_detected || !job->txn
                   || now >= job->started_at + MAX_DETECTION_WAIT)) {
        return VXOAM_COMMAND_DONE;
    }
    run_detection(job, now);

    vxoam_asker_send(asker, time_usec());
    wake = vxoam_sampler_run(&job->sampler, time_usec());
    next = vxoam_asker_send(asker, time_usec());
    wake = vxoam_usec_to_wake(MIN(wake, next));
    return (has_more && !vxoam_asker_has_planned(asker)
            ? MIN(wake, job->next_round) : wake);
}

static long long int
watch_run(void *job_, struct ds *progress)
{
    struct job *job = job_;
    struct vxoam_inquiry *inquiry = job->inquiry;
    long long int wake = vxoam_inquiry_run(inquiry);
    long long int now = time_msec();

    if (inquiry->exam.step != VXOAM_EXAM_DONE) {
        return wake;
    } else if (inquiry->exam.contact.reach != VXOAM_REACH_OK) {
        return VXOAM_COMMAND_DONE;
    }

    wake = run_rounds(job, now);
    if (now >= job->next_update) {
        job->next_update = now + UPDATE_INTERVAL;
        if (job->follow) {
            struct json *json = watch_to_json(job);

            json_to_ds(json, 0, progress);
            ds_put_char(progress, '\n');
            json_destroy(json);
        }
    }
    return MIN(wake, job->next_update);
}

static bool
watch_receive(void *job, const struct vxoam_arrival *arrival)
{
    return vxoam_inquiry_receive(((struct job *) job)->inquiry, arrival);
}

static void
watch_format(void *job, struct ds *ds)
{
    struct json *json = watch_to_json(job);

    vxoam_watch_format(json, ds);
    json_destroy(json);
}

static void
watch_destroy(void *job_)
{
    struct job *job = job_;

    vxoam_pd_txn_cancel(job->txn);
    vxoam_path_map_destroy(&job->map);
    vxoam_sampler_destroy(&job->sampler);
    vxoam_inquiry_destroy(job->inquiry);
    free(job->tunnel);
    free(job);
}

static void
watch_cb(struct unixctl_conn *conn, int argc, const char *argv[],
         void *aux OVS_UNUSED)
{
    static const struct vxoam_command_class class = {
        .run = watch_run,
        .receive = watch_receive,
        .format = watch_format,
        .to_json = watch_to_json,
        .destroy = watch_destroy,
    };
    struct job *job = xzalloc(sizeof *job);
    struct vxoam_inquiry_options options;
    struct vxoam_remote remote;
    struct vxoam_args args;
    char *error;

    vxoam_args_init(&args, argc - 2, argv + 2);
    vxoam_inquiry_options_parse(&options, &args);
    job->follow = options.follow;
    job->count = options.follow ? 0 : DEFAULT_COUNT;
    job->interval = 1000;
    vxoam_args_uint(&args, "count", 1, 1000000, &job->count);
    vxoam_args_msec(&args, "interval", 50, 3600 * 1000, &job->interval);
    error = vxoam_args_finish(&args);
    if (!error) {
        error = vxoam_inquiry_find_remote(argv[1], &options, &remote);
    }
    if (error) {
        free(job);
        vxoam_command_fail(conn, error);
        return;
    }

    job->started_at = time_msec();
    job->inquiry = vxoam_inquiry_create(&remote, &options,
                                        &(struct vxoam_exam_plan) { 0 });
    vxoam_sampler_init(&job->sampler, &job->inquiry->asker);
    vxoam_path_map_init(&job->map, &job->inquiry->asker);
    if (vxoam_switch_find_port(vxoam_switch_get(), argv[1])) {
        job->tunnel = xstrdup(argv[1]);
    }

    job->params = (struct vxoam_pd_params) VXOAM_PD_PARAMS_INIT;
    job->params.remote = remote.ip.dst;
    job->params.tunnel = job->tunnel;
    job->params.has_vni = options.has_vni;
    job->params.vni = options.vni;
    job->params.ports = job->inquiry->asker.ports;
    job->params.n_ports = options.n_ports;
    vxoam_command_start(conn, options.follow, &class, job);
}

static void
watch_init(void)
{
    unixctl_command_register("vxoam/watch", "remote [key=value]...", 1,
                             INT_MAX, watch_cb, NULL);
}

const struct vxoam_part vxoam_watch_part = { .init = watch_init };
