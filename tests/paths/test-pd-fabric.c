/* SPDX-License-Identifier: Apache-2.0 */

/* Runs the path-detection engine on the fabric of fabric-sim.h.
 *
 * With "seeds=N" it checks N runs against the truth and prints a tally.  With
 * "random=true" too, each run has a fabric and a fault of its own.  Otherwise
 * it prints the result of one. */

#include <config.h>

#include <stdio.h>

#include "openvswitch/dynamic-string.h"
#include "openvswitch/json.h"
#include "packets.h"
#include "util.h"
#include "vxoam/lib/config/args.h"
#include "vxoam/tests/paths/fabric-sim.h"

#define CHECK_PROBES 8          /* That are repeated at a fork. */

static const char *const error_ways[] = { "port", "retrace", "fixed", NULL };

/* Returns true if 'path' is the way that 'port' goes. */
static bool
is_true_path(const struct vxoam_pd_path *path, uint16_t port)
{
    uint32_t route[MAX_STAGES + 2] = { 0 };
    size_t extra = fabric.grow_at != 0;

    fabric_find_route(port, route);
    if (path->reached && path->n_hops != fabric.n_stages + 1 + extra) {
        return false;
    }
    for (size_t i = extra; i < path->n_hops; i++) {
        size_t stage = i - extra + 1;
        struct in6_addr addr = fabric_hop_address(route, stage);

        if (stage <= fabric.n_stages
            && fabric_kind_of(stage, route[stage]) == SILENT) {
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

    for (size_t stage = 1; stage <= fabric.n_stages; stage++) {
        n *= fabric.widths[stage];
    }
    if (fabric.fault.stage && fabric.fault.forward
        && fabric.fault.percent == 100) {
        n -= (n / fabric.widths[fabric.fault.stage - 1]
              / fabric.widths[fabric.fault.stage]);
    }
    return n;
}

/* Returns true if 'blame' holds the faulty link, on the way that 'port' goes.
 * A stretch whose end is not named goes on past silent routers. */
static bool
holds_fault(const struct vxoam_pd_graph *graph,
            const struct vxoam_pd_blame *blame, uint16_t port)
{
    bool open = !graph->paths[blame->path].reached;
    uint32_t route[MAX_STAGES + 2] = { 0 };
    size_t last = blame->last + 1;
    size_t stage = fabric.fault.stage;

    fabric_find_route(port, route);
    for (size_t i = 0; open && i < graph->n_suspects; i++) {
        struct in6_addr next = fabric_hop_address(route, last);

        open = !ipv6_addr_equals(&graph->suspects[i].before, &next);
    }
    while (open && last <= fabric.n_stages
           && fabric_kind_of(last, route[last]) == SILENT) {
        last++;
    }
    return (stage > blame->first && stage <= last
            && fabric_is_faulty(stage, route[stage - 1], route[stage]));
}

/* Returns true if a stretch is blamed that does not hold the faulty link. */
static bool
has_false_suspect(const struct vxoam_pd_graph *graph)
{
    for (size_t i = 0; i < graph->n_blames; i++) {
        const struct vxoam_pd_blame *blame = &graph->blames[i];
        const struct vxoam_pd_path *path = &graph->paths[blame->path];
        bool holds = false;

        for (size_t j = 0; j < path->n_ports; j++) {
            holds |= holds_fault(graph, blame, path->ports[j]);
        }
        if (!holds) {
            return true;
        }
    }
    return false;
}

/* Returns true if a path has two hops in a row that no link joins.  An
 * address says which router its link comes from. */
static bool
has_invented_link(const struct vxoam_pd_graph *graph)
{
    for (size_t i = 0; i < graph->n_paths; i++) {
        const struct vxoam_pd_path *path = &graph->paths[i];

        for (size_t j = 1; j < MIN(path->n_hops, fabric.n_stages); j++) {
            const struct vxoam_pd_hop *hop = &path->hops[j];

            if (!vxoam_pd_hop_is_silent(hop)
                && !vxoam_pd_hop_is_silent(hop - 1)
                && hop->addr.s6_addr[14] != (hop - 1)->addr.s6_addr[15]) {
                return true;
            }
        }
    }
    return false;
}

/* Returns how many paths were reached with every hop known. */
static size_t
count_whole(const struct vxoam_pd_graph *graph)
{
    size_t n = 0;

    for (size_t i = 0; i < graph->n_paths; i++) {
        bool whole = graph->paths[i].reached;

        for (size_t j = 0; j < graph->paths[i].n_hops; j++) {
            whole &= !vxoam_pd_hop_is_silent(&graph->paths[i].hops[j]);
        }
        n += whole;
    }
    return n;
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
            && !graph->n_suspects == !(fabric.fault.stage
                                       && fabric.fault.forward));
}

static struct {
    unsigned int exact, missing, wrong, true_suspects, changed, single;
    unsigned int false_suspects;
    unsigned int unstable, invented, all_whole, healthy, faults, named;
    unsigned int dead, dead_named;
    unsigned int most_probes;
    long long int longest;
} tally;

static void
judge(const struct vxoam_pd_graph *graph, void *aux OVS_UNUSED)
{
    bool faulty = fabric.fault.stage && fabric.fault.forward;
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
    tally.unstable += graph->unstable;
    tally.invented += has_invented_link(graph);
    tally.all_whole += count_whole(graph) == count_working_paths();
    tally.healthy += vxoam_pd_graph_is_healthy(graph);
    tally.faults += faulty;
    tally.named += faulty && graph->n_suspects;
    if (faulty && fabric.fault.percent == 100 && !fabric.fault.flap
        && fabric.egress_reports) {
        tally.dead++;
        tally.dead_named += graph->n_suspects > 0;
    }
    if (has_false_suspect(graph)) {
        fprintf(stderr, "false suspect with seed=%"PRIu32"\n", fabric.seed);
    }
    tally.changed += graph->n_changes > 0;
    tally.single += graph->n_probes <= graph->n_ports + CHECK_PROBES;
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

static void
parse_fabric(struct vxoam_args *args)
{
    const char *stages = vxoam_args_string(args, "stages");
    const char *link = vxoam_args_string(args, "fault");
    const char *letters = vxoam_args_string(args, "kinds");

    fabric.widths[0] = 1;
    for (char *end; stages && *stages; stages = end + (*end == ',')) {
        ovs_assert(fabric.n_stages < MAX_STAGES);
        fabric.widths[++fabric.n_stages] = strtoul(stages, &end, 10);
    }
    fabric.widths[fabric.n_stages + 1] = 1;

    ovs_strlcpy(fabric.kinds, letters ? letters : "", sizeof fabric.kinds);
    ovs_assert(strlen(fabric.kinds) == fabric.n_stages);
    ovs_assert(!link || ovs_scan(link, "%"SCNu32".%"SCNu32".%"SCNu32,
                                 &fabric.fault.stage, &fabric.fault.from,
                                 &fabric.fault.to));
    vxoam_args_uint(args, "percent", 1, 100, &fabric.fault.percent);
    vxoam_args_uint(args, "above", 0, UINT16_MAX, &fabric.fault.above);
    vxoam_args_uint(args, "until", 1, UINT32_MAX, &fabric.fault.until);
    vxoam_args_uint(args, "flap", 0, 10000, &fabric.fault.flap);
    vxoam_args_uint(args, "spray", 1, fabric.n_stages, &fabric.spray);
    vxoam_args_choice(args, "errors", error_ways, &fabric.errors_go);
    vxoam_args_bool(args, "filter", &fabric.filter);
    vxoam_args_bool(args, "forward", &fabric.fault.forward);
    vxoam_args_bool(args, "back", &fabric.fault.back);
    vxoam_args_bool(args, "icmp_limit", &fabric.icmp_limit);
    vxoam_args_bool(args, "egress", &fabric.egress_reports);
    vxoam_args_uint(args, "egress_share", 1, UINT32_MAX, &fabric.egress_share);
    vxoam_args_uint(args, "router_share", 1, UINT32_MAX, &fabric.router_share);
    vxoam_args_uint(args, "router_delay", 0, 10000, &fabric.router_delay);
    vxoam_args_uint(args, "chaos", 0, 50, &fabric.chaos);
    vxoam_args_uint(args, "grow_at", 1, UINT16_MAX, &fabric.grow_at);
}

/* Returns one of 'n' choices, which depends only on the seed and 'what'. */
static uint32_t
draw(uint32_t what, uint32_t n)
{
    return fabric_mix(fabric.seed, what, 0x5eed) % n;
}

static void
draw_fabric(struct vxoam_pd_params *params)
{
    static const uint32_t time_limits[] = { 300, 300, 300, 10, 5, 2 };
    static const uint32_t percents[] = { 100, 100, 100, 100, 95, 50, 10 };

    fabric.n_stages = 2 + draw(0, 3);
    for (size_t i = 1; i <= fabric.n_stages; i++) {
        uint32_t width = (i == 1 || i == fabric.n_stages ? 1
                          : 1 + draw(10 + i, fabric.n_stages == 3 ? 8 : 4));

        /* A silent router whose only link on is broken looks just like a
         * broken link before it, unless others are seen to be silent. */
        fabric.widths[i] = width;
        fabric.kinds[i - 1] = "pppprrmsh"[draw(20 + i, width >= 4 ? 9 : 8)];
    }
    fabric.widths[fabric.n_stages + 1] = 1;

    fabric.icmp_limit = draw(1, 4);
    fabric.filter = !draw(2, 4);
    fabric.egress_reports = draw(3, 5);
    fabric.errors_go = draw(4, 3);
    params->time_limit = time_limits[draw(5, ARRAY_SIZE(time_limits))];

    fabric.fault.stage = draw(6, 4) ? 1 + draw(7, fabric.n_stages + 1) : 0;
    fabric.fault.from = 1 + draw(8, fabric.widths[fabric.fault.stage
                                                  - !!fabric.fault.stage]);
    fabric.fault.to = 1 + draw(9, fabric.widths[fabric.fault.stage]);
    fabric.fault.percent = percents[draw(30, ARRAY_SIZE(percents))];
    fabric.fault.flap = draw(31, 8) ? 0 : 200 + draw(32, 2000);
    fabric.fault.forward = draw(33, 5);
    fabric.fault.back = !fabric.fault.forward || draw(34, 3);
    params->count = fabric.fault.percent == 10 ? 5 : 1;
}

/* Prints the arguments that give the fabric that was drawn. */
static void
print_fabric(const struct vxoam_pd_params *params)
{
    static const char *const truth[] = { "false", "true" };

    for (size_t i = 1; i <= fabric.n_stages; i++) {
        printf("%s%"PRIu32, i > 1 ? "," : "stages=", fabric.widths[i]);
    }
    printf(" kinds=%s icmp_limit=%s filter=%s egress=%s errors=%s "
           "time-limit=%"PRIu32" count=%"PRIu32" fault=%"PRIu32".%"PRIu32
           ".%"PRIu32" percent=%"PRIu32" flap=%"PRIu32" forward=%s back=%s\n",
           fabric.kinds, truth[fabric.icmp_limit], truth[fabric.filter],
           truth[fabric.egress_reports], error_ways[fabric.errors_go],
           params->time_limit, params->count, fabric.fault.stage,
           fabric.fault.from, fabric.fault.to, fabric.fault.percent,
           fabric.fault.flap,
           truth[fabric.fault.forward], truth[fabric.fault.back]);
}

int
main(int argc, char *argv[])
{
    struct vxoam_pd_params params = VXOAM_PD_PARAMS_INIT;
    uint32_t n_seeds = 0, n_at_once = 1, flow_port;
    struct vxoam_args args;
    char *format, *error;
    bool random = false;

    set_program_name(argv[0]);
    params.local = fabric_address(0, 0, 1);
    params.remote = fabric_address(99, 0, 1);

    vxoam_args_init(&args, argc - 1, (const char **) argv + 1);
    parse_fabric(&args);
    vxoam_args_bool(&args, "traverse", &params.traverse);
    vxoam_pd_params_from_args(&params, &args);
    if (vxoam_args_uint(&args, "flow_port", 1, UINT16_MAX, &flow_port)) {
        params.track = true;
        params.flow_port = flow_port;
    }
    vxoam_args_bool(&args, "random", &random);
    vxoam_args_uint(&args, "seed", 0, UINT32_MAX, &fabric.seed);
    vxoam_args_uint(&args, "seeds", 1, UINT32_MAX, &n_seeds);
    vxoam_args_uint(&args, "at_once", 1, VXOAM_PD_MAX_TXNS, &n_at_once);
    format = nullable_xstrdup(vxoam_args_string(&args, "format"));
    error = vxoam_args_finish(&args);
    if (error) {
        ovs_fatal(0, "%s", error);
    }

    for (uint32_t i = 0; i < MAX(n_seeds, 1); i++, fabric.seed++) {
        if (random) {
            draw_fabric(&params);
            if (!n_seeds) {
                print_fabric(&params);
            }
        }
        fabric_run(&params, n_at_once, n_seeds ? judge : print,
                 format ? format : "text");
    }
    if (n_seeds) {
        printf("exact=%u missing=%u wrong=%u true_suspects=%u changed=%u "
               "single=%u false_suspects=%u\n", tally.exact, tally.missing,
               tally.wrong, tally.true_suspects, tally.changed, tally.single,
               tally.false_suspects);
        printf("unstable=%u invented=%u all_whole=%u healthy=%u faults=%u "
               "named=%u dead=%u dead_named=%u\n", tally.unstable,
               tally.invented, tally.all_whole, tally.healthy, tally.faults,
               tally.named, tally.dead, tally.dead_named);
        fprintf(stderr, "at most %u probes and %lld ms\n", tally.most_probes,
                tally.longest / 1000);
    }
    free(format);
    return 0;
}
