/* SPDX-License-Identifier: Apache-2.0 */

/* Chooses the probes of each round of a transaction. */

#include <config.h>

#include <limits.h>

#include "util.h"
#include "vxoam/lib/paths/private.h"

#define FLAKY_TRIES 16          /* In place of VXOAM_PD_MAX_TRIES. */
#define LEAST_COSTLY_PORTS 16   /* To add when rounds wait for losses. */
#define N_REFERENCE_PORTS 12    /* See add_reference_ports(). */
#define N_CONTROLS 5            /* For each try.  They take different paths. */
#define VERIFY_AFTER_US (1000 * 1000)   /* Time for paths to change in. */
#define VERIFIED_PATHS 8        /* Hop by hop; the rest from end to end. */
#define LINGER_US (50 * 1000)   /* See PD_LINGER. */
#define MIN_RETRY_US (200 * 1000)

/* Adds the next 'n' ports, as far as there are any. */
static void
add_ports(struct vxoam_pd_engine *engine, unsigned int n)
{
    const struct vxoam_pd_params *params = &engine->params;
    struct vxoam_pd_topology *topology = &engine->topology;

    for (; n; n--) {
        size_t i = topology->n_ports - params->track;

        if (i == params->max_ports) {
            return;
        }
        vxoam_pd_topology_add_port(topology, (params->first_port - 1 + i)
                                           % UINT16_MAX + 1);
    }
}

static bool
chooses_ports(const struct vxoam_pd_engine *engine)
{
    return engine->params.traverse && !engine->params.n_ports;
}

/* When none of the ports that the user named gets through, adds others to
 * compare with.  They tell a broken path from a remote without OAM. */
static void
add_reference_ports(struct vxoam_pd_engine *engine)
{
    struct vxoam_pd_topology *topology = &engine->topology;
    const struct vxoam_pd_port *last = topology->ports[topology->n_ports - 1];

    if (!chooses_ports(engine) && !topology->max_length && last->tries
        && !last->is_reference) {
        for (int i = 0; i < N_REFERENCE_PORTS; i++) {
            vxoam_pd_topology_add_port(topology,
                                       engine->params.first_port + i);
            topology->ports[topology->n_ports - 1]->is_reference = true;
        }
    }
}

/* Begins discovery, or begins it again. */
void
vxoam_pd_plan_start(struct vxoam_pd_engine *engine, long long int now)
{
    const struct vxoam_pd_params *params = &engine->params;
    struct vxoam_pd_topology *topology = &engine->topology;

    engine->phase = PD_DISCOVER;
    engine->discovery_start = now;
    engine->first_valid = engine->n_probes;
    engine->reporting_depths = engine->icmp_depths = 0;
    engine->checked_depths = 0;
    engine->report_ports.egress = engine->report_ports.lossy = 0;
    engine->n_tests = engine->verified_ports = 0;

    vxoam_pd_topology_init(topology, 1 - params->confidence, params->ttl);
    if (params->track) {
        vxoam_pd_topology_add_port(topology, params->flow_port);
        topology->ports[0]->tracked = true;
    }
    for (size_t i = 0; i < params->n_ports; i++) {
        vxoam_pd_topology_add_port(topology, params->ports[i]);
    }
    if (chooses_ports(engine)) {
        add_ports(engine, vxoam_pd_stopping_point(1, topology->alpha));
    }
}

/* Returns true if 'port' lacks a hop at a depth where all others reported. */
static bool
lacks_report(const struct vxoam_pd_engine *engine,
             const struct vxoam_pd_port *port)
{
    uint64_t depths = engine->reporting_depths & ~engine->icmp_depths;

    for (unsigned int d = 1; d < port->length; d++) {
        if (port->slots[d].state == VXOAM_PD_OPEN && !port->slots[d].tries
            && depths & UINT64_C(1) << d) {
            return true;
        }
    }
    return false;
}

/* Returns when to try 'port' again.  However short the timeout, the tries span
 * more than a second, so that they outlast a rate limit. */
static long long int
retry_time(const struct vxoam_pd_engine *engine,
           const struct vxoam_pd_port *port)
{
    long long int step = MAX(vxoam_pd_round_timeout(engine), MIN_RETRY_US);

    return port->tried_at + (port->tries < VXOAM_PD_MAX_TRIES
                             ? step * port->tries
                             : MIN_RETRY_US);
}

/* Plans a probe all the way from port 'index', if one is due.  Returns true if
 * the port's hops should wait for it. */
static bool
plan_full(struct vxoam_pd_engine *engine, size_t index, long long int now)
{
    struct vxoam_pd_port *port = engine->topology.ports[index];
    struct pd_probe probe = { .port = index, .again = port->tries > 0 };

    if (!port->tries || (port->tries == 1 && lacks_report(engine, port))) {
        engine->topology.lossy_return |= probe.again;
        port->tries++;
        vxoam_pd_round_add(engine, probe);
        return true;
    }

    /* The first port goes on until the ingress, too, has reported. */
    if ((!port->rtt.n || (!index && !engine->ingress.role))
        && port->tries < (engine->flaky ? FLAKY_TRIES : VXOAM_PD_MAX_TRIES)
        && vxoam_pd_round_is_due(engine, retry_time(engine, port), now)) {
        port->tries++;
        vxoam_pd_round_add(engine, probe);
        if (!engine->topology.max_length && !engine->remote_alive && !index) {
            for (int i = 0; i < N_CONTROLS; i++) {
                vxoam_pd_round_add(engine, (struct pd_probe) {
                    .control = true,
                    .again = true,
                });
            }
        }
    }
    return false;
}

/* Returns the index in the topology of the first port that is on 'path', from
 * 'start' on, or the number of ports. */
static size_t
next_port_on_path(const struct vxoam_pd_topology *topology,
                  const struct vxoam_pd_path *path, size_t start)
{
    for (size_t i = start; i < topology->n_ports; i++) {
        if (vxoam_pd_path_has_port(path, topology->ports[i]->number)) {
            return i;
        }
    }
    return topology->n_ports;
}

/* Plans to probe the oldest port of each path again, if there is reason to
 * think that paths may have changed.  Returns true if it did. */
static bool
plan_verification(struct vxoam_pd_engine *engine, long long int now)
{
    const struct vxoam_pd_topology *topology = &engine->topology;
    struct vxoam_pd_graph *graph;

    if (now - engine->discovery_start < VERIFY_AFTER_US
        && topology->min_length == topology->max_length) {
        return false;
    }

    graph = vxoam_pd_engine_graph(engine, now);
    for (size_t i = 0; i < graph->n_paths && graph->paths[i].reached; i++) {
        size_t index = next_port_on_path(topology, &graph->paths[i], 0);
        const struct vxoam_pd_port *port = topology->ports[index];

        vxoam_pd_round_add(engine, (struct pd_probe) { .port = index,
                           .again = true });
        for (unsigned int d = 1; d < port->length && i < VERIFIED_PATHS; d++) {
            if (port->slots[d].hop && !port->slots[d].hop->role) {
                vxoam_pd_round_add(engine, (struct pd_probe) { .port = index,
                                   .depth = d });
            }
        }
    }
    vxoam_pd_graph_destroy(graph);

    engine->verified_ports = topology->n_ports;
    return topology->max_length > 0;
}

/* Returns true if the stopping rule calls for ports that can be added. */
static bool
lacks_ports(const struct vxoam_pd_engine *engine)
{
    const struct vxoam_pd_topology *topology = &engine->topology;
    size_t n = topology->n_ports;

    /* Heavy loss makes paths end at random places, each of them rare. */
    return (chooses_ports(engine) && engine->report_ports.inject
            && topology->ports_needed
            && n - engine->params.track < engine->params.max_ports
            && !(engine->flaky && n > 3 * vxoam_pd_stopping_point(
                     topology->n_paths, topology->alpha)));
}

/* Plans what the ports so far still lack.  Once that is only retries, adds the
 * ports that the stopping rule calls for. */
static void
plan_discovery(struct vxoam_pd_engine *engine, long long int now)
{
    struct vxoam_pd_topology *topology = &engine->topology;
    bool new_work = false;
    bool *needs_hops;
    size_t n_ports;

    vxoam_pd_topology_analyze(topology);
    add_reference_ports(engine);
    n_ports = topology->n_ports;
    needs_hops = xmalloc(n_ports * sizeof *needs_hops);
    for (size_t i = 0; i < n_ports; i++) {
        needs_hops[i] = (!(topology->ports[i]->is_reference
                           && topology->max_length)
                         && !plan_full(engine, i, now)
                         && engine->report_ports.inject);
    }
    vxoam_pd_plan_hops(engine, needs_hops, lacks_ports(engine), now);
    vxoam_pd_plan_checks(engine);
    free(needs_hops);

    for (size_t i = engine->round_start; i < engine->n_probes; i++) {
        new_work |= !engine->probes[i].again;
    }
    if (new_work || !lacks_ports(engine)) {
        return;
    }

    /* After a change, the old paths look so rare that no number of ports would
     * satisfy the stopping rule. */
    if (n_ports >= 2 * engine->verified_ports
        && plan_verification(engine, now)) {
        return;
    }

    /* Early estimates are rough, so at most double. */
    add_ports(engine, MAX(MIN(topology->ports_needed, n_ports),
                          topology->lossy_return ? LEAST_COSTLY_PORTS : 0));
    for (size_t i = n_ports; i < topology->n_ports; i++) {
        plan_full(engine, i, now);
    }
}

static void
plan_measurement(struct vxoam_pd_engine *engine)
{
    for (unsigned int n = 1; n < engine->params.count; n++) {
        for (size_t i = 0; i < engine->topology.n_ports; i++) {
            if (engine->topology.ports[i]->length
                && !engine->topology.ports[i]->is_reference) {
                vxoam_pd_round_add(engine, (struct pd_probe) { .port = i,
                                   .again = true });
            }
        }
    }
}

/* Returns the path in 'graph' that was reached with the most loss, if any. */
static struct vxoam_pd_path *
find_lossiest(const struct vxoam_pd_graph *graph)
{
    struct vxoam_pd_path *worst = NULL;

    for (size_t i = 0; i < graph->n_paths; i++) {
        struct vxoam_pd_path *path = &graph->paths[i];

        if (path->reached && path->lost
            && (!worst || ((uint64_t) path->lost * worst->sent
                           > (uint64_t) worst->lost * path->sent))) {
            worst = path;
        }
    }
    return worst;
}

/* A loss test uses the ports that lost something, since a path may hide links
 * that no hop shows, such as the members of a bond. */
static void
open_tests(struct vxoam_pd_engine *engine, long long int now)
{
    struct vxoam_pd_graph *graph = vxoam_pd_engine_graph(engine, now);
    const struct vxoam_pd_topology *topology = &engine->topology;
    struct vxoam_pd_path *path;

    while (engine->n_tests < PD_MAX_TESTS && (path = find_lossiest(graph))) {
        struct pd_test *test = &engine->tests[engine->n_tests];

        test->n_ports = 0;
        for (size_t i = next_port_on_path(topology, path, 0);
             i < topology->n_ports && test->n_ports < PD_MAX_TEST_PORTS;
             i = next_port_on_path(topology, path, i + 1)) {
            if (topology->ports[i]->lost && topology->ports[i]->length) {
                vxoam_pd_loss_test_init(&test->state,
                                        topology->ports[i]->length);
                test->ports[test->n_ports++] = i;
            }
        }
        engine->n_tests += test->n_ports > 0;
        path->lost = 0;
    }
    vxoam_pd_graph_destroy(graph);
}

static void
plan_tests(struct vxoam_pd_engine *engine)
{
    for (size_t i = 0; i < engine->n_tests; i++) {
        struct pd_test *test = &engine->tests[i];
        struct vxoam_pd_loss_test *state = &test->state;
        unsigned int n = vxoam_pd_loss_test_next(
            state, vxoam_pd_tally_test(engine, i, state->depth),
            vxoam_pd_tally_test(engine, i, 0));
        unsigned int kinds = state->depth ? 2 : 1;

        /* The two kinds take turns in an order that never repeats, so that a
         * link that drops every Nth packet hits both. */
        for (unsigned int j = 0; j < n * kinds; j++) {
            vxoam_pd_round_add(engine, (struct pd_probe) {
                .port = test->ports[j / kinds % test->n_ports],
                .depth = count_1bits(j) % 2 ? state->depth : 0,
                .test = i + 1,
                .starts_batch = !j,
                .again = true,
            });
        }
    }
}

static void
enter_next_phase(struct vxoam_pd_engine *engine, long long int now)
{
    switch (engine->phase++) {
    case PD_DISCOVER:
        if (chooses_ports(engine) && engine->topology.ports_needed) {
            engine->cut_short = true;
        }
        plan_verification(engine, now);
        vxoam_pd_plan_final_check(engine);
        break;

    case PD_VERIFY:
        plan_measurement(engine);
        break;

    case PD_MEASURE:
        open_tests(engine, now);
        plan_tests(engine);
        break;

    case PD_LOSS_TESTS:
        engine->wake_at = now + LINGER_US;
        break;

    case PD_LINGER:
        break;

    case PD_DONE:
    default:
        OVS_NOT_REACHED();
    }
}

/* Ends the round.  Afterward there are probes to send, or a time to wait for,
 * or the transaction is done. */
void
vxoam_pd_plan_round(struct vxoam_pd_engine *engine, long long int now)
{
    if (engine->n_sent) {
        vxoam_pd_report_ports_review(&engine->report_ports,
                                     &engine->probes[engine->first_valid],
                                     engine->n_sent - engine->first_valid,
                                     now - vxoam_pd_round_timeout(engine));
    }
    vxoam_pd_round_close(engine);
    if (engine->restart) {
        engine->restart = false;
        engine->n_restarts++;
        vxoam_pd_topology_destroy(&engine->topology);
        vxoam_pd_plan_start(engine, now);
    }

    if (engine->phase == PD_DISCOVER) {
        plan_discovery(engine, now);
    } else if (engine->phase == PD_LOSS_TESTS) {
        plan_tests(engine);
    }

    while (engine->n_probes == engine->n_sent && engine->wake_at == LLONG_MAX
           && engine->phase != PD_DONE) {
        enter_next_phase(engine, now);
    }
}
