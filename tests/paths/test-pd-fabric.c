/* SPDX-License-Identifier: Apache-2.0 */

/* Runs the path-detection engine on a simulated fabric, in simulated time.
 *
 * The fabric has stages of routers, each joined to all of the next.  Router J
 * of stage S has the address 10.S.I.J on its link from router I of the stage
 * before, all counting from 1.  Answers find their own way back, hashed anew.
 *
 * With "seeds=N" it checks N runs against the truth and prints a tally.
 * Otherwise it prints the result of one. */

#include <config.h>

#include <limits.h>
#include <stdio.h>

#include "dp-packet.h"
#include "hash.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/json.h"
#include "packets.h"
#include "random.h"
#include "util.h"
#include "vxoam/lib/config/args.h"
#include "vxoam/lib/paths/collector.h"

#define MAX_STAGES 8
#define LINK_US 50
#define SECOND 1000000LL
#define START (1000 * SECOND)

/* "kinds" has a letter for each stage, or for its routers by turns with 'm'
 * and 'h'. */
enum kind {
    REPORTS = 'r',
    PLAIN = 'p',
    SILENT = 's',
    BRIDGE = 'b',
    MIXED = 'm',                /* REPORTS and PLAIN. */
    HALF_SILENT = 'h',          /* PLAIN and SILENT. */
};

static uint32_t widths[MAX_STAGES + 2];     /* The VTEPs at both ends too. */
static size_t n_stages;
static const char *kinds;

static struct {
    uint32_t stage, from, to;   /* Stage 0 for none. */
    uint32_t percent;
    uint32_t above;             /* Spares packets up to this size. */
    uint32_t until;             /* Heals after this many probes. */
    bool forward, back;
} fault = {
    .percent = 100, .until = UINT32_MAX, .forward = true, .back = true,
};

static bool icmp_limit;         /* Linux's: one a second, six at once. */
static bool egress_reports = true;
static uint32_t egress_share;   /* Probes reported in a second; 0 for all. */
static uint32_t router_share;   /* Likewise. */
static uint32_t router_delay;   /* Before a router reports, in ms. */
static uint32_t chaos;          /* Percent of reports lost, and repeated. */
static uint32_t grow_at;        /* Probes until a router is put in front. */

/* The state of a run. */
static uint32_t seed;
static long long int now;
static unsigned int n_probes;
static long long int icmp_due[MAX_STAGES + 2][UINT8_MAX + 1];
static struct allowance {
    long long int second;
    uint32_t used;
} allowances[MAX_STAGES + 2][UINT8_MAX + 1];
static struct event {
    long long int when;
    struct dp_packet *report;
} *events;
static size_t n_events, allocated_events;

static struct in6_addr
address(uint32_t stage, uint32_t from, uint32_t to)
{
    return in6_addr_mapped_ipv4(htonl(10 << 24 | stage << 16
                                      | from << 8 | to));
}

static struct in6_addr
hop_address(const uint32_t route[], size_t stage)
{
    return (stage > n_stages ? address(99, 0, 1)
            : address(stage, route[stage - 1], route[stage]));
}

static enum kind
kind_of(size_t stage, uint32_t router)
{
    enum kind kind = kinds[stage - 1];

    return (kind == MIXED ? (router % 2 ? REPORTS : PLAIN)
            : kind == HALF_SILENT ? (router % 2 ? PLAIN : SILENT) : kind);
}

/* Unlike hash_3words(), the same on every CPU, and never linear. */
static uint32_t
mix(uint32_t a, uint32_t b, uint32_t c)
{
    return mhash_finish(mhash_add(mhash_add(mhash_add(0, a), b), c));
}

static uint32_t
choose(uint32_t key, size_t stage)
{
    return mix(key, stage, seed) % widths[stage] + 1;
}

static void
find_route(uint16_t port, uint32_t route[])
{
    for (size_t stage = 0; stage <= n_stages + 1; stage++) {
        route[stage] = choose(port, stage);
    }
}

static bool
is_faulty(size_t stage, uint32_t from, uint32_t to)
{
    return stage == fault.stage && from == fault.from && to == fault.to;
}

static bool
drops(size_t stage, uint32_t from, uint32_t to, uint32_t size)
{
    return (is_faulty(stage, from, to) && size >= fault.above
            && n_probes <= fault.until
            && random_range(100) < fault.percent);
}

/* Returns true if an answer that hashes as 'key' gets back from 'router'. */
static bool
gets_back(size_t stage, uint32_t router, uint32_t key)
{
    key = mix(key, stage, router);
    for (; stage; stage--) {
        uint32_t previous = choose(key, stage - 1);

        if (fault.back && drops(stage, previous, router, 0)) {
            return false;
        }
        router = previous;
    }
    return true;
}

static void
post(const struct vxoam_pd_msg *msg, size_t stage)
{
    bool messy = chaos && msg->report.hop.role != VXOAM_PD_INGRESS;
    bool slow = msg->report.hop.role == VXOAM_PD_ROUTER;
    uint32_t dice = random_range(100);
    int copies = !messy ? 1 : dice < chaos ? 0 : dice < 2 * chaos ? 2 : 1;

    if (msg->report.hop.role == VXOAM_PD_EGRESS) {
        copies = MAX(copies, 1);
    }
    while (copies--) {
        if (n_events == allocated_events) {
            events = x2nrealloc(events, &allocated_events, sizeof *events);
        }
        events[n_events++] = (struct event) {
            .when = (now + 2 * stage * LINK_US + slow * router_delay * 1000
                     + (messy ? random_range(5000) : 0)),
            .report = vxoam_pd_encode(msg, 0, NULL),
        };
    }
}

/* Returns true if 'router' has not yet reported 'share' probes in this second,
 * which is what is left to us of its rate while others probe it too. */
static bool
admits(size_t stage, uint32_t router, uint32_t share)
{
    struct allowance *allowance = &allowances[stage][router];
    long long int second = (now + mix(seed, stage, router)) / SECOND;

    if (allowance->second != second) {
        *allowance = (struct allowance) { .second = second };
    }
    return !share || allowance->used++ < share;
}

static void
report(struct vxoam_pd_msg msg, enum vxoam_pd_role role,
       const uint32_t route[], size_t stage, uint8_t ttl)
{
    struct vxoam_pd_hop *hop = &msg.report.hop;
    bool twice = msg.request.report_ports[0] != msg.request.report_ports[1];

    hop->role = role;
    hop->addr = stage ? hop_address(route, stage) : msg.ip.src;
    hop->device = 1 + (stage << 8 | route[stage]);
    snprintf(hop->name, sizeof hop->name, "%c%"PRIu32, (int) ('a' + stage),
             route[stage]);
    if (stage) {
        hop->in.index = route[stage - 1];
        snprintf(hop->in.name, sizeof hop->in.name, "in%"PRIu32,
                 route[stage - 1]);
    }
    if (stage <= n_stages) {
        hop->out.index = 100 + route[stage + 1];
        snprintf(hop->out.name, sizeof hop->out.name, "out%"PRIu32,
                 route[stage + 1]);
        hop->next_hop = hop_address(route, stage + 1);
    }
    msg.report.ttl = ttl;
    msg.report.wall_us = now + stage * LINK_US;

    for (int i = 0; i < (twice ? 2 : 1); i++) {
        msg.report.report_port = msg.request.report_ports[i];
        if (gets_back(stage, route[stage], msg.report.report_port)) {
            post(&msg, stage);
        }
    }
}

static void
expire(struct vxoam_pd_msg msg, struct in6_addr addr, size_t stage,
       uint32_t router)
{
    long long int *due = &icmp_due[stage][router];

    *due = MAX(*due, now - 5 * SECOND);
    if (icmp_limit && *due > now) {
        return;
    }
    *due += SECOND;

    msg.report.hop.role = VXOAM_PD_ICMP;
    msg.report.hop.addr = addr;
    msg.report.icmp.kind = VXOAM_ICMP_TTL_EXCEEDED;
    if (gets_back(stage, router, msg.encap.sport)) {
        post(&msg, stage);
    }
}

static void
forward(struct vxoam_pd_msg *msg,
        const struct vxoam_pd_params *params OVS_UNUSED)
{
    bool quiet = msg->request.flags & VXOAM_PD_LAST_HOP;
    uint32_t route[MAX_STAGES + 2] = { 0 };
    uint8_t ttl = msg->ip.ttl;

    n_probes++;
    if (msg->request.flags & VXOAM_PD_CONTROL) {
        msg->report.hop.role = VXOAM_PD_ALIVE;
        if (fault.stage != n_stages + 1) {
            post(msg, n_stages + 1);
        }
        return;
    }

    find_route(msg->encap.sport, route);
    report(*msg, VXOAM_PD_INGRESS, route, 0, ttl);
    if (grow_at && n_probes > grow_at && !--ttl) {
        expire(*msg, address(0, 9, 9), 0, 1);
        return;
    }

    for (size_t stage = 1; ; stage++) {
        enum kind kind;

        if (fault.forward && drops(stage, route[stage - 1], route[stage],
                                   msg->request.size)) {
            return;
        } else if (stage > n_stages) {
            break;
        }

        kind = kind_of(stage, route[stage]);
        if ((kind == REPORTS || kind == BRIDGE) && (!quiet || ttl == 1)
            && admits(stage, route[stage], router_share)) {
            report(*msg, kind == BRIDGE ? VXOAM_PD_BRIDGE : VXOAM_PD_ROUTER,
                   route, stage, ttl);
        }
        if (kind != BRIDGE && !--ttl) {
            if (kind != SILENT) {
                expire(*msg, hop_address(route, stage), stage, route[stage]);
            }
            return;
        }
    }
    if (egress_reports && admits(n_stages + 1, 1, egress_share)) {
        report(*msg, VXOAM_PD_EGRESS, route, n_stages + 1, ttl);
    }
}

/* Returns true if 'path' is the way that 'port' goes. */
static bool
is_true_path(const struct vxoam_pd_path *path, uint16_t port)
{
    uint32_t route[MAX_STAGES + 2] = { 0 };
    size_t extra = grow_at != 0;

    find_route(port, route);
    if (path->reached && path->n_hops != n_stages + 1 + extra) {
        return false;
    }
    for (size_t i = extra; i < path->n_hops; i++) {
        size_t stage = i - extra + 1;
        struct in6_addr addr = hop_address(route, stage);

        if (stage <= n_stages && kind_of(stage, route[stage]) == SILENT) {
            addr = in6addr_any;
        }
        if (!ipv6_addr_equals(&addr, &path->hops[i].addr)) {
            return false;
        }
    }
    return true;
}

static size_t
count_working_paths(void)
{
    size_t n = 1;

    for (size_t stage = 1; stage <= n_stages; stage++) {
        n *= widths[stage];
    }
    if (fault.stage && fault.forward && fault.percent == 100) {
        n -= n / widths[fault.stage - 1] / widths[fault.stage];
    }
    return n;
}

/* Returns true if a stretch is blamed that does not hold the faulty link. */
static bool
has_false_suspect(const struct vxoam_pd_graph *graph)
{
    for (size_t i = 0; i < graph->n_blames; i++) {
        const struct vxoam_pd_blame *blame = &graph->blames[i];
        uint32_t route[MAX_STAGES + 2] = { 0 };
        size_t stage = fault.stage;

        find_route(graph->paths[blame->path].ports[0], route);
        if (stage <= blame->first || stage > blame->last + 1
            || !is_faulty(stage, route[stage - 1], route[stage])) {
            return true;
        }
    }
    return false;
}

/* Returns true if the faulty link is blamed, on some path, and no other. */
static bool
has_true_suspects(const struct vxoam_pd_graph *graph)
{
    for (size_t i = 0; i < graph->n_blames; i++) {
        if (graph->blames[i].first != graph->blames[i].last) {
            return false;
        }
    }
    return (!has_false_suspect(graph)
            && !graph->n_suspects == !(fault.stage && fault.forward));
}

static struct {
    unsigned int exact, missing, wrong, true_suspects, changed, single;
    unsigned int false_suspects;
    unsigned int most_probes;
    long long int longest;
} tally;

static void
judge(const struct vxoam_pd_graph *graph, void *aux OVS_UNUSED)
{
    size_t n_reached = 0;
    bool wrong = false;

    for (size_t i = 0; i < graph->n_paths; i++) {
        const struct vxoam_pd_path *path = &graph->paths[i];

        n_reached += path->reached;
        for (size_t j = 0; j < path->n_ports; j++) {
            wrong |= !is_true_path(path, path->ports[j]);
        }
    }

    if (wrong || n_reached > count_working_paths() || !graph->complete) {
        tally.wrong++;
    } else if (n_reached < count_working_paths()) {
        tally.missing++;
    } else {
        tally.exact++;
    }
    tally.true_suspects += has_true_suspects(graph);
    tally.false_suspects += has_false_suspect(graph);
    tally.changed += graph->n_changes > 0;
    tally.single += graph->n_probes == graph->n_ports;
    tally.most_probes = MAX(tally.most_probes, graph->n_probes);
    tally.longest = MAX(tally.longest, graph->elapsed_us);
}

static void
print(const struct vxoam_pd_graph *graph, void *format_)
{
    struct ds ds = DS_EMPTY_INITIALIZER;
    const char *format = format_;

    if (!strcmp(format, "json")) {
        struct json *json = vxoam_pd_graph_to_json(graph);

        json_to_ds(json, JSSF_SORT, &ds);
        ds_put_char(&ds, '\n');
        json_destroy(json);
    } else if (!strcmp(format, "dot")) {
        vxoam_pd_graph_format_dot(graph, &ds);
    } else {
        vxoam_pd_graph_format(graph, &ds);
    }
    fputs(ds_cstr(&ds), stdout);
    ds_destroy(&ds);
}

/* Delivers the reports that are due, and returns when the next is. */
static long long int
deliver(struct vxoam_pd_collector *collector)
{
    long long int next = LLONG_MAX;
    size_t kept = 0;

    for (size_t i = 0; i < n_events; i++) {
        struct dp_packet *packet = events[i].report;
        struct vxoam_pd_msg msg;

        if (events[i].when > now) {
            next = MIN(next, events[i].when);
            events[kept++] = events[i];
            continue;
        }
        ovs_assert(vxoam_pd_decode(dp_packet_data(packet),
                                   dp_packet_size(packet), &msg));
        vxoam_pd_collector_receive(collector, &msg, NULL, now);
        dp_packet_delete(packet);
        next = now;
    }
    n_events = kept;
    return next;
}

static void
simulate(const struct vxoam_pd_params *params, uint32_t n_at_once,
         vxoam_pd_done_func *done, const char *format)
{
    struct vxoam_pd_collector *collector = vxoam_pd_collector_create(forward);

    random_set_seed(mix(seed, 0, 0) | 1);
    memset(icmp_due, 0, sizeof icmp_due);
    memset(allowances, 0, sizeof allowances);
    n_probes = 0;
    now = START;

    while (n_at_once--) {
        vxoam_pd_txn_start(collector, params, done,
                           CONST_CAST(char *, format), now);
    }
    while (vxoam_pd_collector_count(collector) || n_events) {
        long long int next_report;

        vxoam_pd_collector_run(collector, 800, now);
        next_report = deliver(collector);
        now = MIN(next_report, vxoam_pd_collector_deadline(collector));
        ovs_assert(now != LLONG_MAX || !vxoam_pd_collector_count(collector));
    }
    vxoam_pd_collector_destroy(collector);
}

static void
parse_fabric(struct vxoam_args *args)
{
    const char *stages = vxoam_args_string(args, "stages");
    const char *link = vxoam_args_string(args, "fault");

    widths[0] = 1;
    for (char *end; stages && *stages; stages = end + (*end == ',')) {
        ovs_assert(n_stages < MAX_STAGES);
        widths[++n_stages] = strtoul(stages, &end, 10);
    }
    widths[n_stages + 1] = 1;

    kinds = nullable_xstrdup(vxoam_args_string(args, "kinds"));
    ovs_assert(kinds && strlen(kinds) == n_stages);
    ovs_assert(!link || ovs_scan(link, "%"SCNu32".%"SCNu32".%"SCNu32,
                                 &fault.stage, &fault.from, &fault.to));
    vxoam_args_uint(args, "percent", 1, 100, &fault.percent);
    vxoam_args_uint(args, "above", 0, UINT16_MAX, &fault.above);
    vxoam_args_uint(args, "until", 1, UINT32_MAX, &fault.until);
    vxoam_args_bool(args, "forward", &fault.forward);
    vxoam_args_bool(args, "back", &fault.back);
    vxoam_args_bool(args, "icmp_limit", &icmp_limit);
    vxoam_args_bool(args, "egress", &egress_reports);
    vxoam_args_uint(args, "egress_share", 1, UINT32_MAX, &egress_share);
    vxoam_args_uint(args, "router_share", 1, UINT32_MAX, &router_share);
    vxoam_args_uint(args, "router_delay", 0, 10000, &router_delay);
    vxoam_args_uint(args, "chaos", 0, 50, &chaos);
    vxoam_args_uint(args, "grow_at", 1, UINT16_MAX, &grow_at);
}

int
main(int argc, char *argv[])
{
    struct vxoam_pd_params params = VXOAM_PD_PARAMS_INIT;
    uint32_t n_seeds = 0, n_at_once = 1, flow_port;
    struct vxoam_args args;
    char *format, *error;

    set_program_name(argv[0]);
    params.local = address(0, 0, 1);
    params.remote = address(99, 0, 1);

    vxoam_args_init(&args, argc - 1, (const char **) argv + 1);
    parse_fabric(&args);
    vxoam_args_bool(&args, "traverse", &params.traverse);
    vxoam_pd_params_from_args(&params, &args);
    if (vxoam_args_uint(&args, "flow_port", 1, UINT16_MAX, &flow_port)) {
        params.track = true;
        params.flow_port = flow_port;
    }
    vxoam_args_uint(&args, "seed", 0, UINT32_MAX, &seed);
    vxoam_args_uint(&args, "seeds", 1, UINT32_MAX, &n_seeds);
    vxoam_args_uint(&args, "at_once", 1, VXOAM_PD_MAX_TXNS, &n_at_once);
    format = nullable_xstrdup(vxoam_args_string(&args, "format"));
    error = vxoam_args_finish(&args);
    if (error) {
        ovs_fatal(0, "%s", error);
    }

    if (!n_seeds) {
        simulate(&params, n_at_once, print, format ? format : "text");
    } else {
        for (; n_seeds--; seed++) {
            simulate(&params, n_at_once, judge, NULL);
        }
        printf("exact=%u missing=%u wrong=%u true_suspects=%u changed=%u "
               "single=%u false_suspects=%u\n", tally.exact, tally.missing,
               tally.wrong, tally.true_suspects, tally.changed, tally.single,
               tally.false_suspects);
        fprintf(stderr, "at most %u probes and %lld ms\n", tally.most_probes,
                tally.longest / 1000);
    }
    free(format);
    return 0;
}
