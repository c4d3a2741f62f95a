/* SPDX-License-Identifier: Apache-2.0 */

/* Turns what a transaction has seen into a graph, and names the suspects. */

#include <config.h>

#include <limits.h>
#include <math.h>
#include <string.h>

#include "packets.h"
#include "util.h"
#include "vxoam/lib/paths/private.h"

/* Returns true if probe 'seq' has been answered or has timed out. */
static bool
is_decided(const struct vxoam_pd_engine *engine, size_t seq)
{
    return seq < engine->round_start || engine->probes[seq].settled;
}

/* Counts the probes of a loss test to 'depth', with answers that came late. */
struct vxoam_pd_tally
vxoam_pd_tally_test(const struct vxoam_pd_engine *engine, size_t test,
                    unsigned int depth)
{
    struct vxoam_pd_tally tally = { .sent = 0 };
    bool starts_batch = false;

    for (size_t i = engine->first_valid; i < engine->n_sent; i++) {
        const struct pd_probe *probe = &engine->probes[i];

        starts_batch |= probe->starts_batch;
        if (probe->test == test + 1 && probe->depth == depth
            && is_decided(engine, i)
            && (depth || vxoam_pd_report_ports_were_good(&engine->report_ports,
                                                         probe))) {
            vxoam_pd_tally_add(&tally, starts_batch, probe->answered);
            starts_batch = false;
            tally.reported |= probe->by_report;
        }
    }
    return tally;
}

/* Counts the probes that each port sent all the way.  If the port works, a
 * probe whose report port does not is left out. */
static void
tally_ports(struct vxoam_pd_engine *engine)
{
    struct vxoam_pd_port **ports = engine->topology.ports;

    for (size_t i = 0; i < engine->topology.n_ports; i++) {
        ports[i]->sent = ports[i]->lost = 0;
    }
    for (size_t i = engine->first_valid; i < engine->n_sent; i++) {
        const struct pd_probe *probe = &engine->probes[i];
        struct vxoam_pd_port *port = ports[probe->port];

        if (!probe->depth && !probe->control && is_decided(engine, i)
            && (probe->answered || !port->rtt.n
                || vxoam_pd_report_ports_were_good(&engine->report_ports,
                                                   probe))) {
            port->sent++;
            port->lost += !probe->answered;
        }
    }
}

static enum vxoam_pd_status
find_status(const struct vxoam_pd_engine *engine)
{
    const struct vxoam_pd_topology *topology = &engine->topology;
    bool reached = false;

    for (size_t i = 0; i < topology->n_ports; i++) {
        const struct vxoam_pd_port *port = topology->ports[i];

        reached |= port->length && port->sent && !port->is_reference;
    }
    return (engine->error[0] ? VXOAM_PD_NOT_SENT
            : reached ? VXOAM_PD_REACHED
            : topology->ports[0]->lost < PD_MAX_TRIES ? VXOAM_PD_STOPPED
            : engine->remote_alive && !topology->max_length ? VXOAM_PD_NO_OAM
            : engine->report_ports.inject ? VXOAM_PD_DOWN
            : VXOAM_PD_NOT_SENT);
}

static unsigned int
count_routers(const struct vxoam_pd_path *path)
{
    unsigned int n = 0;

    for (size_t i = 0; i < path->n_hops; i++) {
        n += path->hops[i].role != VXOAM_PD_BRIDGE;
    }
    return n;
}

/* Returns true if another path goes on from the last hop of 'path'. */
static bool
is_passed(const struct vxoam_pd_graph *graph, const struct vxoam_pd_path *path)
{
    size_t n = path->n_hops;

    for (size_t i = 0; i < graph->n_paths; i++) {
        const struct vxoam_pd_path *other = &graph->paths[i];

        if (other->n_hops > n
            && (!n || !vxoam_pd_hop_compare(&other->hops[n - 1],
                                            &path->hops[n - 1]))) {
            return true;
        }
    }
    return false;
}

static bool
is_dead(const struct vxoam_pd_path *path)
{
    return !path->reached && path->lost >= PD_MAX_TRIES * path->n_ports;
}

/* When the remote is up but has no OAM, no path gets through, and the longest
 * ones are presumably sound.  A broken link also swallows ICMP errors from
 * beyond it, which makes sound paths look short.  So a path is blamed only if
 * no probe got past its end, or failing that if it is among the shortest. */
static void
blame_short_paths(const struct vxoam_pd_topology *topology,
                  struct vxoam_pd_graph *graph)
{
    unsigned int shortest = UINT_MAX, longest = 0;

    for (size_t i = 0; i < graph->n_paths; i++) {
        shortest = MIN(shortest, count_routers(&graph->paths[i]));
    }
    for (size_t i = 0; i < topology->n_ports; i++) {
        longest = MAX(longest, topology->ports[i]->deepest);
    }

    for (int pass = 0; pass < 2 && !graph->n_suspects; pass++) {
        for (size_t i = 0; i < graph->n_paths; i++) {
            const struct vxoam_pd_path *path = &graph->paths[i];
            unsigned int n = count_routers(path);

            if (is_dead(path)
                && (path->error.kind
                    || (n < longest && (pass ? n == shortest
                                        : !is_passed(graph, path))))) {
                vxoam_pd_graph_blame(graph, i, path->n_hops, path->n_hops);
            }
        }
    }
}

/* Returns true if 'path' may go through all the hops of 'start', and on. */
static bool
may_continue(const struct vxoam_pd_path *path,
             const struct vxoam_pd_path *start)
{
    if (path->n_hops <= start->n_hops) {
        return false;
    }
    for (size_t i = 0; i < start->n_hops; i++) {
        if (!vxoam_pd_hop_is_silent(&start->hops[i])
            && !ipv6_addr_equals(&start->hops[i].addr, &path->hops[i].addr)) {
            return false;
        }
    }
    return true;
}

/* Returns true if the ports of 'dead' may just be the unlucky ones of a path
 * that loses most of its probes.  Where they seem to end is then chance. */
static bool
is_bad_luck(const struct vxoam_pd_graph *graph,
            const struct vxoam_pd_path *dead)
{
    double tries = (double) dead->lost / dead->n_ports;
    double expected = 0;

    for (size_t i = 0; i < graph->n_paths && graph->paths[i].reached; i++) {
        const struct vxoam_pd_path *path = &graph->paths[i];

        if (may_continue(path, dead)) {
            expected += ((path->n_ports + dead->n_ports)
                         * pow((double) path->lost / path->sent, tries));
        }
    }
    return (!dead->error.kind && expected > 0.001
            && dead->n_ports <= 2 + 2 * expected);
}

/* Blames each dead path.  One that may only have been unlucky is spared,
 * unless 'graph' would then look healthy. */
static void
blame_dead_paths(struct vxoam_pd_graph *graph)
{
    bool lossy = graph->n_suspects || graph->inconclusive;

    for (size_t i = 0; i < graph->n_paths; i++) {
        const struct vxoam_pd_path *path = &graph->paths[i];

        if (is_dead(path) && !(lossy && is_bad_luck(graph, path))) {
            vxoam_pd_graph_blame(graph, i, path->n_hops, path->n_hops);
        }
    }
}

/* Returns how many hops 'path' has up to and including the one at 'depth'. */
static size_t
hops_to_depth(const struct vxoam_pd_path *path, unsigned int depth)
{
    size_t n = 0;

    while (depth && n < path->n_hops) {
        depth -= path->hops[n++].role != VXOAM_PD_BRIDGE;
    }
    return n;
}

static void
blame_lossy_paths(const struct vxoam_pd_engine *engine,
                  struct vxoam_pd_graph *graph)
{
    for (size_t i = 0; i < engine->n_tests; i++) {
        const struct pd_test *test = &engine->tests[i];
        uint16_t port = engine->topology.ports[test->ports[0]]->number;
        struct vxoam_pd_tally tally = vxoam_pd_tally_test(engine, i, 0);

        graph->inconclusive |= vxoam_pd_tally_is_inconclusive(tally);
        if (!vxoam_pd_tally_is_lossy(tally)) {
            continue;
        }
        for (size_t j = 0; j < graph->n_paths; j++) {
            const struct vxoam_pd_path *path = &graph->paths[j];

            if (path->reached && vxoam_pd_path_has_port(path, port)) {
                vxoam_pd_graph_blame(
                    graph, j, hops_to_depth(path, test->state.after),
                    hops_to_depth(path, test->state.before) - 1);
            }
        }
    }
}

/* Returns what 'engine' has found so far, for the caller to destroy. */
struct vxoam_pd_graph *
vxoam_pd_engine_graph(struct vxoam_pd_engine *engine, long long int now)
{
    const struct vxoam_pd_params *params = &engine->params;
    struct vxoam_pd_graph *graph = xmalloc(sizeof *graph);

    vxoam_pd_topology_analyze(&engine->topology);
    tally_ports(engine);

    *graph = (struct vxoam_pd_graph) {
        .ingress = engine->ingress,
        .remote = params->remote,
        .vni = engine->vni,
        .status = find_status(engine),
        .traversed = params->traverse,
        .confidence = (params->traverse && !params->n_ports
                       ? params->confidence : 0),
        .complete = engine->phase == PD_DONE && !engine->cut_short,
        .n_probes = engine->n_sent,
        .others_reach = engine->topology.max_length > 0,
        .elapsed_us = now - engine->started_at,
        .tracked = params->track,
        .flow_port = params->flow_port,
        .doubt = params->doubt,
        .n_changes = engine->n_changes,
    };
    for (size_t i = 0; i < engine->topology.n_ports; i++) {
        graph->n_ports += !engine->topology.ports[i]->is_reference;
    }
    graph->ingress.role = VXOAM_PD_INGRESS;
    memcpy(graph->changes, engine->changes, sizeof graph->changes);

    if (graph->status == VXOAM_PD_NOT_SENT) {
        ovs_strlcpy(graph->error,
                    engine->error[0] ? engine->error
                    : "the ingress VTEP does not answer; it needs vxoam-pd "
                      "and the same key", sizeof graph->error);
        graph->complete = false;
        return graph;
    }

    vxoam_pd_topology_to_paths(&engine->topology, graph);
    if (graph->status == VXOAM_PD_NO_OAM) {
        blame_short_paths(&engine->topology, graph);
    } else {
        blame_lossy_paths(engine, graph);
        blame_dead_paths(graph);
    }
    return graph;
}
