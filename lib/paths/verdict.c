/* SPDX-License-Identifier: Apache-2.0 */

/* Turns what a transaction has seen into a graph, and names the suspects. */

#include <config.h>

#include <string.h>

#include "packets.h"
#include "util.h"
#include "vxoam/lib/paths/private.h"

#define MANY_SECOND_ANSWERS 3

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
            : topology->ports[0]->lost < VXOAM_PD_MAX_TRIES ? VXOAM_PD_STOPPED
            : engine->remote_alive && !topology->max_length ? VXOAM_PD_NO_OAM
            : engine->report_ports.inject ? VXOAM_PD_DOWN
            : VXOAM_PD_NOT_SENT);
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
blame_lossy_paths(const struct vxoam_pd_engine *engine, double return_loss,
                  struct vxoam_pd_graph *graph)
{
    for (size_t i = 0; i < engine->n_tests; i++) {
        const struct pd_test *test = &engine->tests[i];
        uint16_t port = engine->topology.ports[test->ports[0]]->number;
        struct vxoam_pd_tally tally = vxoam_pd_tally_test(engine, i, 0);

        /* Both copies of a report may have been lost instead. */
        if (!vxoam_pd_tally_is_lossy(tally)) {
            continue;
        } else if (tally.lost < 3 * return_loss * return_loss * tally.sent) {
            graph->unsure = "answers are lost on every way back";
            continue;
        }
        for (size_t j = 0; j < graph->n_paths; j++) {
            const struct vxoam_pd_path *path = &graph->paths[j];

            if (path->reached && vxoam_pd_path_has_port(path, port)) {
                vxoam_pd_graph_blame(
                    graph, j, hops_to_depth(path, test->state.after),
                    hops_to_depth(path, test->state.before) - 1, true);
            }
        }
    }
}

/* Returns the depths at which a hop can be expected to answer. */
static uint64_t
find_answering_depths(const struct vxoam_pd_engine *engine)
{
    const struct vxoam_pd_topology *topology = &engine->topology;
    uint64_t depths = engine->reporting_depths | engine->icmp_depths;

    for (size_t i = 0; i < topology->n_ports; i++) {
        const struct vxoam_pd_port *port = topology->ports[i];

        for (unsigned int d = 1; d < port->deepest; d++) {
            if (port->slots[d].silent && !port->slots[d].hop) {
                depths &= ~(UINT64_C(1) << d);
            }
        }
    }
    return depths;
}

/* Returns how likely the best report ports are to lose a report.  The second
 * copies that got through tell. */
static double
find_return_loss(const struct vxoam_pd_engine *engine)
{
    unsigned int arrived = 0, lost = 0;

    for (size_t i = engine->first_valid; i < engine->round_start; i++) {
        const struct pd_probe *probe = &engine->probes[i];

        if (probe->heard_on && probe->again
            && vxoam_pd_report_ports_were_good(&engine->report_ports, probe)) {
            bool heard = probe->heard_on & 1u << probe->report_ports[0];

            arrived += heard;
            lost += !heard;
        }
    }
    return lost ? (double) lost / MAX(arrived, lost) : 0;
}

/* Returns why the silence of a hop proves nothing, or NULL. */
static const char *
doubt_silence(const struct vxoam_pd_engine *engine,
              const struct vxoam_pd_graph *graph, double return_loss)
{
    bool any_clean = false;

    for (size_t i = 0; i < graph->n_paths; i++) {
        any_clean |= graph->paths[i].reached && !graph->paths[i].lost;
    }
    return (engine->params.shared
            ? "another VTEP has our address, and may be getting the answers"
            : return_loss > 0.5 ? "most answers are lost on the way back"
            : !any_clean && engine->n_second_answers >= MANY_SECOND_ANSWERS
            ? "routers answer only some probes, so a silence proves nothing"
            : NULL);
}

/* Keeps a path that lost probes from looking healthy for lack of a suspect. */
static void
explain_losses(struct vxoam_pd_graph *graph)
{
    for (size_t i = 0; i < graph->n_paths; i++) {
        const struct vxoam_pd_path *path = &graph->paths[i];

        if (!graph->unsure && path->reached
            && path->lost >= VXOAM_PD_MAX_TRIES) {
            graph->unsure = ("probes were lost in runs, as when a link flaps "
                             "or the remote is over its vxoam-rate");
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
        .unstable = engine->unstable,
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
    if (graph->unstable) {
        graph->unsure = ("packets from one port take different paths, so the "
                         "hops that vary are left out");
    } else {
        double return_loss = find_return_loss(engine);

        blame_lossy_paths(engine, return_loss, graph);
        vxoam_pd_blame_dead_ends(graph,
                                 (graph->complete
                                  ? find_answering_depths(engine) : 0),
                                 doubt_silence(engine, graph, return_loss));
        explain_losses(graph);
        graph->unsure = graph->n_suspects ? NULL : graph->unsure;
    }
    return graph;
}
