/* SPDX-License-Identifier: Apache-2.0 */

/* "vxoam/check": examines every peer at once, and this host's set-up. */

#include <config.h>

#include <limits.h>

#include "packets.h"
#include "timeval.h"
#include "unixctl.h"
#include "vxoam/io/command.h"
#include "vxoam/lib/base/bytes.h"
#include "vxoam/lib/base/json-util.h"
#include "vxoam/lib/check/text.h"
#include "vxoam/lib/config/args.h"
#include "vxoam/lib/vtep/peer.h"
#include "vxoam/oam/about.h"
#include "vxoam/oam/inquiry.h"
#include "vxoam/oam/pd.h"
#include "vxoam/oam/records.h"
#include "vxoam/oam/setup.h"

#define MAX_OPEN 128            /* Exams at once. */
#define DEFAULT_RATE 3000       /* Requests a second, to all peers together. */

/* The peers share this many probes for measuring loss, within limits. */
#define SAMPLES 6400
#define MIN_ROUNDS 2
#define MAX_ROUNDS 24
#define EXTRA_ROUNDS 96

/* Naming a link takes ICMP errors, of which a router allows this host about
 * one a second.  So it is done for only so many peers. */
#define MAX_LOCATORS 3
#define MAX_DETECTIONS 3

/* Path detection has this many seconds, or fewer if there are many peers. */
#define DETECTION_TIME 12
#define SHORT_DETECTION_TIME 3
#define MANY_PEERS 16

#define MAX_BAD_PORTS 8
#define N_GOOD_PORTS 4
#define LOSSY_PROBES 400        /* Enough to lose a few at a loss of 3%. */

/* The tunnels to one peer that take the same paths. */
struct target {
    struct job *job;
    struct vxoam_remote remote;
    char *tunnel;               /* To probe by, if it has a fixed remote. */
    uint32_t *vnis;
    size_t n_vnis, allocated_vnis;

    struct vxoam_inquiry *inquiry;      /* While it is open. */
    struct vxoam_pd_txn *txn;
    bool detection_considered;
    struct json *result;                /* Afterward. */
};

struct job {
    struct vxoam_inquiry_options options;
    uint32_t n_rounds;          /* Or 0 to choose. */
    uint32_t tenant_mtu;
    struct vxoam_budget budget;

    struct shash by_channel;    /* Contains "struct target"s. */
    const struct shash_node **targets;
    size_t n_targets, n_started;
    size_t n_skipped;           /* Because echo is off for them. */
    struct target *open[MAX_OPEN];
    size_t n_open;

    struct vxoam_exam_allowance allowance;
    unsigned int n_detections;
    struct sset mistaken;
    long long int started_at;
};

/* Adds 'remote', as it is reached by 'tunnel' if that is nonnull. */
static void
add_target(struct job *job, const struct vxoam_remote *remote,
           const struct vxoam_port *tunnel)
{
    const struct vxoam_encap *encap = &remote->encap;
    struct ds key = DS_EMPTY_INITIALIZER;
    struct target *target;

    if (!(remote->features & VXOAM_F_ECHO) || !encap->type) {
        job->n_skipped++;
        return;
    }

    ipv6_format_mapped(&remote->ip.dst, &key);
    ds_put_format(&key, " %d %"PRIu16" ", encap->type == VXOAM_ENCAP_GRE,
                  encap->dport);
    ipv6_format_mapped(&remote->route.from, &key);
    target = shash_find_data(&job->by_channel, ds_cstr(&key));
    if (!target) {
        target = xzalloc(sizeof *target);
        target->job = job;
        target->remote = *remote;
        target->tunnel = tunnel ? xstrdup(tunnel->name) : NULL;
        shash_add(&job->by_channel, ds_cstr(&key), target);
    }
    ds_destroy(&key);

    if (encap->flags & FLOW_TNL_F_KEY && encap->key <= VXOAM_MAX_VNI
        && !(job->options.has_vni && target->n_vnis)) {
        if (target->n_vnis == target->allocated_vnis) {
            target->vnis = x2nrealloc(target->vnis, &target->allocated_vnis,
                                      sizeof *target->vnis);
        }
        target->vnis[target->n_vnis++] = encap->key;
    }
}

static void
add_tunnel(struct job *job, const struct vxoam_port *tunnel)
{
    const struct vxoam_inquiry_options *o = &job->options;
    struct vxoam_remote remote;
    char *error;

    error = vxoam_remote_parse(tunnel->name, o->has_vni ? &o->vni : NULL,
                               &remote);
    if (!error) {
        add_target(job, &remote, tunnel);
    }
    free(error);
}

/* Adds the tunnels that name 'addr', or else the best way there. */
static void
add_peer(struct job *job, const struct in6_addr *addr)
{
    const struct vxoam_inquiry_options *o = &job->options;
    struct vxoam_remote remote;
    bool named = false;

    VXOAM_TUNNEL_FOR_EACH (tunnel, vxoam_switch_get(), addr) {
        if (ipv6_addr_is_set(&tunnel->remote)) {
            add_tunnel(job, tunnel);
            named = true;
        }
    }
    if (!named && vxoam_addr_is_unicast(addr)) {
        vxoam_remote_find(addr, o->has_vni ? &o->vni : NULL, &remote);
        add_target(job, &remote, NULL);
    }
}

static char *
add_named(struct job *job, const char *name)
{
    const struct vxoam_port *port = vxoam_switch_find_port(vxoam_switch_get(),
                                                           name);
    struct vxoam_remote remote;
    char *error = vxoam_remote_parse(name, NULL, &remote);

    if (!error && port && port->type) {
        add_tunnel(job, port);
    } else if (!error) {
        add_peer(job, &remote.ip.dst);
    }
    return error;
}

/* A remote that only flows name is a peer once it has had traffic. */
static void
add_all(struct job *job)
{
    const struct vxoam_switch *sw = vxoam_switch_get();
    const struct vxoam_port *tunnel;
    const struct vxoam_peer *peer;

    HMAP_FOR_EACH (tunnel, remote_node, &sw->by_remote) {
        if (ipv6_addr_is_set(&tunnel->remote)) {
            add_tunnel(job, tunnel);
        }
    }
    VXOAM_PEER_FOR_EACH (peer) {
        tunnel = vxoam_switch_next_tunnel(sw, &peer->addr, NULL);
        if (tunnel && !ipv6_addr_is_set(&tunnel->remote)) {
            add_peer(job, &peer->addr);
        }
    }
}

static void
open_target(struct job *job, struct target *target)
{
    struct vxoam_exam_plan plan = {
        .n_rounds = job->n_rounds,
        .vnis = target->vnis,
        .n_vnis = target->n_vnis,
        .allowance = &job->allowance,
    };

    if (!plan.n_rounds) {
        plan.n_rounds = SAMPLES / job->options.n_ports / job->n_targets;
        plan.n_rounds = MIN(MAX(plan.n_rounds, MIN_ROUNDS), MAX_ROUNDS);
    }
    if (target->n_vnis) {
        qsort(target->vnis, target->n_vnis, sizeof *target->vnis,
              vxoam_compare_uint32);
    }

    target->inquiry = vxoam_inquiry_create(&target->remote, &job->options,
                                           &plan);
    target->inquiry->asker.shared = &job->budget;
    target->inquiry->facts.excused = &job->mistaken;
    target->inquiry->facts.tenant_mtu = job->tenant_mtu;
}

static void
detection_done(const struct vxoam_pd_graph *graph, void *target_)
{
    struct target *target = target_;

    target->txn = NULL;
    vxoam_check_facts_take_graph(&target->inquiry->facts,
                                 &target->inquiry->exam, graph);
}

static size_t
take_ports(const struct vxoam_asker *asker, struct vxoam_sport_set set,
           size_t max, uint16_t ports[])
{
    size_t n = 0;

    VXOAM_SPORT_FOR_EACH (port, &set) {
        if (n < max) {
            ports[n++] = asker->ports[port];
        }
    }
    return n;
}

/* Has path detection look for the link that loses probes, if any does. */
static void
start_detection(struct job *job, struct target *target)
{
    struct vxoam_inquiry *inquiry = target->inquiry;
    const struct vxoam_loss_summary *loss = &inquiry->exam.loss[VXOAM_OUT];
    struct vxoam_sport_set bad = loss->bad;
    struct vxoam_pd_params params = VXOAM_PD_PARAMS_INIT;
    const struct vxoam_asker *asker = &inquiry->asker;
    uint16_t ports[MAX_BAD_PORTS + N_GOOD_PORTS];
    size_t n;

    vxoam_inquiry_update_facts(inquiry);
    if (vxoam_sport_set_is_empty(bad) || !job->n_detections
        || !vxoam_check_can_trace(&inquiry->exam, &inquiry->facts)) {
        return;
    }

    n = take_ports(asker, bad, MAX_BAD_PORTS, ports);
    params.count = loss->is_lossy ? MIN(LOSSY_PROBES / n, 100) : 1;
    n += take_ports(asker,
                    vxoam_sport_set_minus(vxoam_sport_set_all(asker->n_ports),
                                          bad), N_GOOD_PORTS, &ports[n]);
    params.ports = ports;
    params.n_ports = n;
    params.remote = asker->ip.dst;
    params.tunnel = target->tunnel;
    params.time_limit = (job->n_targets > MANY_PEERS ? SHORT_DETECTION_TIME
                         : DETECTION_TIME);

    job->n_detections--;
    free(vxoam_pd_start(&params, detection_done, target, &target->txn));
}

static void
close_target(struct target *target)
{
    struct vxoam_inquiry *inquiry = target->inquiry;

    vxoam_pd_txn_cancel(target->txn);
    target->txn = NULL;
    vxoam_inquiry_update_facts(inquiry);
    target->result = vxoam_diagnose_peer(&inquiry->exam, &inquiry->facts);
    vxoam_inquiry_destroy(inquiry);
    target->inquiry = NULL;
}

/* Returns when 'target' has more to do, or VXOAM_COMMAND_DONE. */
static long long int
run_target(struct job *job, struct target *target)
{
    long long int wake = vxoam_inquiry_run(target->inquiry);
    enum vxoam_exam_step step = target->inquiry->exam.step;

    if (step > VXOAM_EXAM_SAMPLE && !target->detection_considered) {
        target->detection_considered = true;
        start_detection(job, target);
    }
    return step == VXOAM_EXAM_DONE && !target->txn ? VXOAM_COMMAND_DONE : wake;
}

static long long int
check_run(void *job_, struct ds *progress OVS_UNUSED)
{
    struct job *job = job_;
    long long int wake = vxoam_records_await(job->started_at);
    size_t kept = 0;

    if (wake) {
        return wake;
    } else if (!job->n_started) {
        vxoam_setup_get_mistaken(&job->mistaken);
    }

    while (job->n_open < MAX_OPEN && job->n_started < job->n_targets) {
        job->open[job->n_open] = job->targets[job->n_started++]->data;
        open_target(job, job->open[job->n_open++]);
    }

    wake = LLONG_MAX;
    for (size_t i = 0; i < job->n_open; i++) {
        long long int when = run_target(job, job->open[i]);

        if (when == VXOAM_COMMAND_DONE) {
            close_target(job->open[i]);
        } else {
            job->open[kept++] = job->open[i];
            wake = MIN(wake, when);
        }
    }
    job->n_open = kept;

    return (job->n_started < job->n_targets ? (kept < MAX_OPEN ? 0 : wake)
            : kept ? wake : VXOAM_COMMAND_DONE);
}

static bool
check_receive(void *job_, const struct vxoam_arrival *arrival)
{
    const struct job *job = job_;

    for (size_t i = 0; i < job->n_open; i++) {
        if (vxoam_inquiry_receive(job->open[i]->inquiry, arrival)) {
            return true;
        }
    }
    return false;
}

/* Adds to the array 'name' of 'json' the elements that it lacks of the same
 * array in 'other'.  Problems are the same if their causes are. */
static void
merge_array(struct json *json, const struct json *other, const char *name)
{
    struct json *array = shash_find_data(json_object(json), name);
    const struct json *more = vxoam_json_get_array(other, name);

    for (size_t i = 0; i < vxoam_json_count(more); i++) {
        const struct json *item = json_array_at(more, i);
        const char *cause = vxoam_json_get_string(item, "cause");
        bool found = false;

        for (size_t j = 0; j < json_array_size(array) && !found; j++) {
            const struct json *old = json_array_at(array, j);

            found = (*cause ? !strcmp(cause,
                                      vxoam_json_get_string(old, "cause"))
                     : json_equal(item, old));
        }
        if (!found) {
            json_array_add(array, json_deep_clone(item));
        }
    }
}

/* Adds 'result' to 'json'.  A peer that is reached in several ways has the
 * figures of the first, the least MTU, and the problems of all. */
static void
put_result(struct json *json, const struct in6_addr *addr,
           const struct json *result)
{
    static const char *const arrays[] = {
        "problems", "notes", "vnis", "missing_vnis", "suspects",
    };
    char name[INET6_ADDRSTRLEN];
    struct json *old;
    double mtu;

    old = shash_find_data(json_object(json), ipv6_string_mapped(name, addr));
    if (!old) {
        json_object_put(json, name, json_deep_clone(result));
        return;
    }

    for (size_t i = 0; i < ARRAY_SIZE(arrays); i++) {
        merge_array(old, result, arrays[i]);
    }
    mtu = vxoam_json_get_number(result, "inner_mtu");
    if (mtu && mtu < vxoam_json_get_number(old, "inner_mtu")) {
        vxoam_json_put_int(old, "inner_mtu", mtu);
        vxoam_json_put_int(old, "mtu", vxoam_json_get_number(result, "mtu"));
    }
}

/* Returns an address of this host that 'json' does not have as a peer's. */
static const char *
find_own_address(const struct json *json, char buffer[INET6_ADDRSTRLEN])
{
    const struct vxoam_port *tunnel;

    HMAP_FOR_EACH (tunnel, remote_node, &vxoam_switch_get()->by_remote) {
        struct vxoam_route route;

        if (ipv6_addr_is_set(&tunnel->remote)
            && !vxoam_provider->route(&tunnel->remote, &tunnel->local,
                                      tunnel->mark, &route)
            && !shash_find(json_object(json),
                           ipv6_string_mapped(buffer, &route.src))) {
            return buffer;
        }
    }
    return "0.0.0.0";
}

/* This host has an entry only if it has a problem.  Its notes are for 'text',
 * where nothing can take them for a peer's. */
static void
put_own_result(const struct job *job, bool text, struct json *json)
{
    struct json *problems = json_array_create_empty();
    struct json *notes = json_array_create_empty();
    struct smap about = SMAP_INITIALIZER(&about);
    struct json *own = json_object_create();
    char buffer[INET6_ADDRSTRLEN];

    vxoam_setup_check(problems, notes);
    if (!json_array_size(problems) && job->n_skipped) {
        vxoam_note(notes, "%"PRIuSIZE" of the tunnels were not checked, since "
                   "vxoam-echo is off on them.", job->n_skipped);
    } else if (!json_array_size(problems) && !job->n_targets) {
        vxoam_note(notes, "Flows choose the peers, and none has had traffic "
                   "lately.  Name one, as in \"ovs-vxoam check ADDRESS\".");
    }

    vxoam_about_describe(&in6addr_any, &about);
    json_object_put_string(own, "name", smap_get(&about, "name"));
    smap_destroy(&about);
    vxoam_json_put_bool(own, "local", true);
    json_object_put(own, "inner_mtu", json_null_create());
    json_object_put(own, "problems", problems);
    json_object_put(own, "notes", notes);

    if (text || json_array_size(problems)) {
        json_object_put(json, find_own_address(json, buffer), own);
    } else {
        json_destroy(own);
    }
}

/* Ends whatever is unfinished, and returns the result. */
static struct json *
finish(struct job *job, bool text)
{
    struct json *json = json_object_create();

    for (size_t i = 0; i < job->n_targets; i++) {
        struct target *target = job->targets[i]->data;

        if (!target->result) {
            if (!target->inquiry) {
                open_target(job, target);
            }
            close_target(target);
        }
        put_result(json, &target->remote.ip.dst, target->result);
    }
    job->n_open = 0;
    put_own_result(job, text, json);
    return json;
}

static struct json *
check_to_json(void *job)
{
    return finish(job, false);
}

static void
check_format(void *job, struct ds *ds)
{
    struct json *json = finish(job, true);

    vxoam_check_format(json, ds);
    json_destroy(json);
}

static void
check_destroy(void *job_)
{
    struct job *job = job_;
    struct shash_node *node;

    SHASH_FOR_EACH (node, &job->by_channel) {
        struct target *target = node->data;

        vxoam_pd_txn_cancel(target->txn);
        vxoam_inquiry_destroy(target->inquiry);
        json_destroy(target->result);
        free(target->tunnel);
        free(target->vnis);
    }
    shash_destroy_free_data(&job->by_channel);
    sset_destroy(&job->mistaken);
    free(job->targets);
    free(job);
}

/* The arguments without "=" are remotes. */
static char *
parse_arguments(struct job *job, int argc, const char *argv[])
{
    const char **keys = xcalloc(argc, sizeof *keys);
    struct vxoam_args args;
    int n_keys = 0;
    char *error;

    for (int i = 1; i < argc; i++) {
        if (strchr(argv[i], '=')) {
            keys[n_keys++] = argv[i];
        }
    }
    vxoam_args_init(&args, n_keys, keys);
    vxoam_inquiry_options_parse(&job->options, &args);
    vxoam_args_uint(&args, "count", MIN_ROUNDS, 1000, &job->n_rounds);
    vxoam_args_uint(&args, "rate", 10, 100000, &job->budget.rate);
    vxoam_args_uint(&args, "tenant-mtu", 68, UINT16_MAX, &job->tenant_mtu);
    error = vxoam_args_finish(&args);
    free(keys);

    for (int i = 1; i < argc && !error; i++) {
        if (!strchr(argv[i], '=')) {
            error = add_named(job, argv[i]);
        }
    }
    if (n_keys == argc - 1 && !error) {
        add_all(job);
    }
    return error;
}

static void
check_cb(struct unixctl_conn *conn, int argc, const char *argv[],
         void *aux OVS_UNUSED)
{
    static const struct vxoam_command_class class = {
        .run = check_run,
        .receive = check_receive,
        .format = check_format,
        .to_json = check_to_json,
        .destroy = check_destroy,
    };
    struct job *job = xzalloc(sizeof *job);
    char *error;

    shash_init(&job->by_channel);
    sset_init(&job->mistaken);
    job->budget.rate = DEFAULT_RATE;
    job->allowance.n_extra_rounds = EXTRA_ROUNDS;
    job->allowance.n_locators = MAX_LOCATORS;
    job->n_detections = MAX_DETECTIONS;
    job->started_at = time_msec();

    error = parse_arguments(job, argc, argv);
    if (error) {
        check_destroy(job);
        vxoam_command_fail(conn, error);
    } else {
        job->targets = shash_sort(&job->by_channel);
        job->n_targets = shash_count(&job->by_channel);
        vxoam_command_start(conn, job->options.follow, &class, job);
    }
}

static void
check_init(void)
{
    unixctl_command_register("vxoam/check", "[remote]... [key=value]...", 0,
                             INT_MAX, check_cb, NULL);
}

const struct vxoam_part vxoam_check_part = { .init = check_init };
