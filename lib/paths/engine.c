/* SPDX-License-Identifier: Apache-2.0 */

/* Sends the probes that plan.c chooses, takes their reports, and says when
 * a round is over. */

#include <config.h>

#include <string.h>

#include "packets.h"
#include "util.h"
#include "vxoam/lib/paths/private.h"

/* A probe with no answer stops taking up room in the window after this. */
#define FLIGHT_US (100 * 1000)

/* How long to wait for a hop's report once the egress has reported: where it
 * is not known whether hops report, and where reports get lost.  The first is
 * for the default timeout, and grows with a longer one. */
#define UNKNOWN_GRACE_US (100 * 1000)
#define LOSSY_GRACE_US (20 * 1000)

/* The engine copies what it needs of 'params', but keeps using 'clock'. */
struct vxoam_pd_engine *
vxoam_pd_engine_create(const struct vxoam_pd_params *params,
                       struct vxoam_pd_icmp_clock *clock, long long int now)
{
    struct vxoam_pd_engine *engine = xzalloc(sizeof *engine);
    size_t n_ports = MIN(params->n_ports, VXOAM_PD_MAX_PORTS);

    engine->params = *params;
    engine->params.n_ports = n_ports;
    engine->params.ports = (n_ports
                            ? xmemdup(params->ports,
                                      n_ports * sizeof *params->ports)
                            : NULL);
    engine->params.tunnel = nullable_xstrdup(params->tunnel);
    engine->started_at = now;
    engine->ingress.addr = params->local;
    engine->vni = params->vni;
    for (size_t i = 0; i < ARRAY_SIZE(engine->pacers); i++) {
        vxoam_pd_pacer_init(&engine->pacers[i], &clock->depths[i]);
    }
    vxoam_pd_plan_start(engine, now);
    return engine;
}

void
vxoam_pd_engine_destroy(struct vxoam_pd_engine *engine)
{
    if (engine) {
        vxoam_pd_topology_destroy(&engine->topology);
        free(CONST_CAST(uint16_t *, engine->params.ports));
        free(CONST_CAST(char *, engine->params.tunnel));
        free(engine->probes);
        free(engine);
    }
}

const struct vxoam_pd_params *
vxoam_pd_engine_params(const struct vxoam_pd_engine *engine)
{
    return &engine->params;
}

bool
vxoam_pd_engine_is_done(const struct vxoam_pd_engine *engine)
{
    return engine->phase == PD_DONE;
}

/* Returns a bitmap of the depths before the egress at which 'port' has not
 * seen a hop. */
static uint64_t
find_gaps(const struct vxoam_pd_port *port)
{
    uint64_t gaps = 0;

    for (unsigned int d = 1; d < port->length; d++) {
        if (!port->slots[d].hop) {
            gaps |= UINT64_C(1) << d;
        }
    }
    return gaps;
}

/* Returns how long to wait for the reports that this round still lacks. */
static long long int
grace_period(const struct vxoam_pd_engine *engine)
{
    uint64_t reporting = engine->reporting_depths;
    uint64_t icmp = engine->icmp_depths;
    long long int unknown = MAX(UNKNOWN_GRACE_US,
                                engine->params.timeout_ms * 1000LL * 2 / 5);
    uint64_t gaps = 0;

    for (size_t i = engine->round_start; i < engine->n_sent; i++) {
        const struct pd_probe *probe = &engine->probes[i];

        if (!probe->depth) {
            gaps |= find_gaps(engine->topology.ports[probe->port]);
        }
    }
    return (engine->phase != PD_DISCOVER || !gaps ? 0
            : engine->topology.lossy_return ? LOSSY_GRACE_US
            : gaps & reporting & ~icmp ? vxoam_pd_round_timeout(engine)
            : gaps & ~icmp ? unknown
            : 0);
}

/* Returns how long to wait for the answers that this round lacks.  On a broken
 * fabric every round lacks some, so the wait is shorter if other answers have
 * come and no hop is about to be marked silent.  Late answers still count. */
static long long int
round_timeout(const struct vxoam_pd_engine *engine)
{
    bool hurry = (engine->phase == PD_DISCOVER && engine->topology.lossy_return
                  && engine->first_in_flight > engine->round_start);

    for (size_t i = engine->round_start; i < engine->n_sent && hurry; i++) {
        const struct pd_probe *probe = &engine->probes[i];

        hurry = probe->settled || !probe->depth || !probe->again;
    }
    return vxoam_pd_round_timeout(engine) / (hurry ? 4 : 1);
}

/* Returns when the round, all of which has been sent, is over. */
static long long int
round_end(const struct vxoam_pd_engine *engine)
{
    if (engine->round_start == engine->n_sent) {
        return engine->wake_at;
    } else if (engine->n_unsettled) {
        return (engine->probes[engine->n_sent - 1].sent_at
                + round_timeout(engine));
    }
    return engine->heard_at + grace_period(engine);
}

/* Brings 'engine' up to date.  Unless it is done then, returns the time at
 * which it next has work.  If that is no later than 'now', a probe is ready.
 * At most 'window' probes are under way at once. */
long long int
vxoam_pd_engine_run(struct vxoam_pd_engine *engine, unsigned int window,
                    long long int now)
{
    long long int limit = (engine->started_at
                           + engine->params.time_limit * 1000000LL);

    if ((now >= limit || engine->unstable) && engine->phase != PD_DONE) {
        engine->cut_short = true;
        engine->phase = PD_DONE;
    }

    while (engine->phase != PD_DONE && engine->n_sent == engine->n_probes) {
        long long int end = round_end(engine);

        if (end > now) {
            return MIN(end, limit);
        }
        vxoam_pd_plan_round(engine, now);
    }

    if (engine->n_sent >= engine->first_in_flight + window) {
        return engine->probes[engine->n_sent - window].sent_at + FLIGHT_US;
    }
    return now;
}

/* Stores the probe that is ready in 'msg', all but its transaction ID, time
 * and collector, and returns its sequence number. */
uint32_t
vxoam_pd_engine_take_probe(struct vxoam_pd_engine *engine,
                           struct vxoam_pd_msg *msg, long long int now)
{
    const struct vxoam_pd_params *params = &engine->params;
    uint32_t seq = engine->n_sent++;
    struct pd_probe *probe = &engine->probes[seq];
    struct vxoam_pd_port *port = engine->topology.ports[probe->port];
    bool quiet = probe->depth || engine->phase >= PD_MEASURE;

    probe->sent_at = now;
    vxoam_pd_report_ports_choose(&engine->report_ports, params->via.port, seq,
                                 probe);
    if (probe->depth) {
        port->slots[probe->depth].tried_at = now;
        probe->rested = vxoam_pd_pacer_is_rested(&engine->pacers[probe->depth],
                                                 now);
    } else if (!probe->control) {
        port->tried_at = now;
    }

    *msg = (struct vxoam_pd_msg) {
        .ip = {
            .ipv6 = vxoam_addr_is_ipv6(&params->remote),
            .src = params->local,
            .dst = params->remote,
            .ttl = probe->depth ? probe->depth : params->ttl,
            .dont_fragment = true,
        },
        .encap = {
            .type = VXOAM_ENCAP_VXLAN,
            .flags = FLOW_TNL_F_PD | FLOW_TNL_F_KEY | FLOW_TNL_F_CSUM,
            .sport = port->number,
            .dport = VXOAM_VXLAN_PORT,
            .key = params->vni,
            .payload_type = ETH_TYPE_TEB,
        },
        .type = port->tracked ? VXOAM_PD_TRACKING : VXOAM_PD_TRAVERSAL,
        .inject_port = probe->inject_port,
        .has_request = true,
        .request = {
            .report_ports = { probe->report_ports[0], probe->report_ports[1] },
            .flags = (VXOAM_PD_TUNNEL_ENCAP
                      | (params->has_vni ? 0 : VXOAM_PD_TUNNEL_VNI)
                      | (port->number ? VXOAM_PD_KEEP_PORT : 0)
                      | (quiet ? VXOAM_PD_LAST_HOP : 0)
                      | (probe->control ? VXOAM_PD_CONTROL : 0)),
            .size = params->size,
        },
    };
    if (port->tracked) {
        memcpy(msg->pseudo, params->pseudo, sizeof msg->pseudo);
    }
    return seq;
}

static void
settle(struct vxoam_pd_engine *engine, struct pd_probe *probe)
{
    size_t seq = probe - engine->probes;

    if (!probe->settled && seq >= engine->round_start) {
        engine->n_unsettled--;
    }
    probe->settled = true;
}

/* Returns true if no more reports are expected about 'probe'.  The window
 * waits for the slowest hop, or its reports would pile up and come at once. */
static bool
is_complete(const struct vxoam_pd_engine *engine, const struct pd_probe *probe)
{
    uint64_t expected = engine->reporting_depths & ~engine->icmp_depths;

    return (probe->settled
            && (probe->depth
                || !(find_gaps(engine->topology.ports[probe->port])
                     & expected)));
}

/* Adds 'hop' to the topology, and starts afresh if a path has changed.  Gives
 * up if paths keep changing. */
static void
record_hop(struct vxoam_pd_engine *engine, const struct pd_probe *probe,
           unsigned int depth, const struct vxoam_pd_hop *hop,
           uint64_t wall_us)
{
    struct vxoam_pd_topology *topology = &engine->topology;
    struct vxoam_pd_change change;
    enum vxoam_pd_sighting result;

    if (engine->unstable) {
        return;
    }

    result = vxoam_pd_topology_record(topology, topology->ports[probe->port],
                                      depth, hop,
                                      (wall_us & INT64_MAX) - probe->sent_at,
                                      &change);
    if (result == VXOAM_PD_CHANGED && !engine->restart) {
        if (engine->n_changes < VXOAM_PD_MAX_CHANGES) {
            engine->changes[engine->n_changes++] = change;
        }
        engine->restart = engine->n_restarts < PD_MAX_RESTARTS;
    }
    if (result == VXOAM_PD_CHANGED_AGAIN
        || (result == VXOAM_PD_CHANGED && !engine->restart)) {
        engine->unstable = true;
        vxoam_pd_topology_forget(topology, change.hop);
    }
}

static void
take_ingress(struct vxoam_pd_engine *engine, const struct pd_probe *probe,
             const struct vxoam_pd_report *report)
{
    engine->ingress = report->hop;
    engine->topology.ports[probe->port]->uplink = report->hop.out;
    if (report->predicted && !engine->params.doubt) {
        engine->params.doubt = ("the ingress VTEP cannot be sure how the flow "
                                "is hashed");
    }
}

/* Learns from any report what the ingress made of the probe. */
static void
take_headers(struct vxoam_pd_engine *engine, const struct pd_probe *probe,
             const struct vxoam_pd_msg *msg)
{
    struct vxoam_pd_port *port = engine->topology.ports[probe->port];

    if (!probe->control && msg->report.hop.role != VXOAM_PD_REFUSED) {
        engine->vni = msg->encap.key;
        if (port->tracked && !port->number) {
            port->number = engine->params.flow_port = msg->encap.sport;
        }
    }
}

/* Takes the 'report' of the hop that 'probe' was meant for. */
static void
take_answer(struct vxoam_pd_engine *engine, struct pd_probe *probe,
            const struct vxoam_pd_report *report, long long int now)
{
    long long int us = MAX(now - probe->sent_at - report->held_us, 0);
    struct vxoam_pd_rtt rtt = { 1, us, us, us };

    if (!probe->depth && !probe->answered) {
        struct vxoam_pd_port *port = engine->topology.ports[probe->port];

        engine->flaky |= port->missed && probe->again;
        vxoam_pd_rtt_add(&port->rtt, &rtt);
        vxoam_pd_rtt_add(&engine->rtt, &rtt);
    }
    probe->answered = probe->by_report = true;
    settle(engine, probe);
}

/* The TTL that a hop saw gives its depth, whatever order reports come in. */
static bool
take_hop(struct vxoam_pd_engine *engine, struct pd_probe *probe,
         const struct vxoam_pd_report *report, long long int now)
{
    int ttl = probe->depth ? probe->depth : engine->params.ttl;
    int depth = ttl - report->ttl + 1;
    enum vxoam_pd_role role = report->hop.role;

    if (depth < 1 || depth > VXOAM_PD_MAX_DEPTH || probe->control
        || vxoam_pd_hop_is_silent(&report->hop)) {
        return false;
    }

    record_hop(engine, probe, depth, &report->hop, report->wall_us);
    if (role == VXOAM_PD_ROUTER) {
        engine->reporting_depths |= UINT64_C(1) << depth;
    }
    if (role == VXOAM_PD_EGRESS
        || (role == VXOAM_PD_ROUTER && depth == probe->depth)) {
        take_answer(engine, probe, report, now);
    }
    return true;
}

static void
take_icmp(struct vxoam_pd_engine *engine, struct pd_probe *probe,
          const struct vxoam_pd_report *report, long long int now)
{
    struct vxoam_pd_port *port = engine->topology.ports[probe->port];
    const struct vxoam_pd_hop hop = { .addr = report->hop.addr };

    if (report->icmp.kind == VXOAM_ICMP_TTL_EXCEEDED && probe->depth) {
        record_hop(engine, probe, probe->depth, &hop, 0);
        if (!probe->check) {
            engine->icmp_depths |= UINT64_C(1) << probe->depth;
        }
        vxoam_pd_pacer_hear(&engine->pacers[probe->depth], true, now);
        probe->answered = probe->by_icmp = true;
    } else if (ipv6_addr_equals(&hop.addr, &engine->params.remote)
               && vxoam_icmp_shows_host(&report->icmp)) {
        engine->remote_alive = true;
    } else if (!probe->control) {
        port->error = (struct vxoam_pd_error) {
            .from = hop.addr,
            .kind = report->icmp.kind,
            .mtu = (report->icmp.kind == VXOAM_ICMP_TOO_BIG
                    ? report->icmp.info : 0),
        };

        /* It came out of the allowance of a router at some depth. */
        for (size_t i = 0; i < ARRAY_SIZE(engine->pacers); i++) {
            if (report->icmp.kind != VXOAM_ICMP_TOO_BIG) {
                vxoam_pd_pacer_hear(&engine->pacers[i], false, now);
            }
        }
    }
    settle(engine, probe);
}

static bool
take_report(struct vxoam_pd_engine *engine, struct pd_probe *probe,
            const struct vxoam_pd_msg *msg, long long int now)
{
    const struct vxoam_pd_report *report = &msg->report;

    switch (report->hop.role) {
    case VXOAM_PD_INGRESS:
        take_ingress(engine, probe, report);
        return true;

    case VXOAM_PD_ROUTER:
    case VXOAM_PD_BRIDGE:
    case VXOAM_PD_EGRESS:
        return take_hop(engine, probe, report, now);

    case VXOAM_PD_ICMP:
        take_icmp(engine, probe, report, now);
        return true;

    case VXOAM_PD_ALIVE:
        engine->remote_alive = true;
        settle(engine, probe);
        return true;

    case VXOAM_PD_REFUSED:
        ovs_strlcpy(engine->error,
                    report->refusal[0] ? report->refusal : "refused",
                    sizeof engine->error);
        engine->phase = PD_DONE;
        return true;

    case VXOAM_PD_NO_ROLE:
    default:
        return false;
    }
}

/* Takes 'msg', a report about probe 'seq' that arrived at 'now'.  Reports may
 * come late, twice, or out of order.  Returns false if it makes no sense. */
bool
vxoam_pd_engine_report(struct vxoam_pd_engine *engine, uint32_t seq,
                       const struct vxoam_pd_msg *msg, long long int now)
{
    struct pd_probe *probe;
    bool ok;

    if (seq >= engine->n_sent) {
        return false;
    } else if (seq < engine->first_valid) {
        return true;
    }

    probe = &engine->probes[seq];
    if (seq >= engine->round_start && !probe->settled) {
        engine->heard_at = MAX(engine->heard_at, now);
    }
    vxoam_pd_report_ports_hear(&engine->report_ports, probe, &msg->report);
    take_headers(engine, probe, msg);
    ok = take_report(engine, probe, msg, now);
    if (seq >= engine->first_in_flight && is_complete(engine, probe)) {
        engine->first_in_flight = seq + 1;
    }
    return ok;
}
