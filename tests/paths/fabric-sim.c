/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/tests/paths/fabric-sim.h"

#include <limits.h>
#include <stdio.h>

#include "dp-packet.h"
#include "hash.h"
#include "packets.h"
#include "random.h"
#include "util.h"

#define LINK_US 50
#define SECOND 1000000LL
#define START (1000 * SECOND)

struct fabric fabric = {
    .fault = {
        .percent = 100, .until = UINT32_MAX, .forward = true, .back = true,
    },
    .egress_reports = true,
};

/* The state of a run. */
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

struct in6_addr
fabric_address(uint32_t stage, uint32_t from, uint32_t to)
{
    return in6_addr_mapped_ipv4(htonl(10 << 24 | stage << 16
                                      | from << 8 | to));
}

struct in6_addr
fabric_hop_address(const uint32_t route[], size_t stage)
{
    return (stage > fabric.n_stages ? fabric_address(99, 0, 1)
            : fabric_address(stage, route[stage - 1], route[stage]));
}

enum kind
fabric_kind_of(size_t stage, uint32_t router)
{
    enum kind kind = fabric.kinds[stage - 1];

    return (kind == MIXED ? (router % 2 ? REPORTS : PLAIN)
            : kind == HALF_SILENT ? (router % 2 ? PLAIN : SILENT) : kind);
}

/* Unlike hash_3words(), the same on every CPU, and never linear. */
uint32_t
fabric_mix(uint32_t a, uint32_t b, uint32_t c)
{
    return mhash_finish(mhash_add(mhash_add(mhash_add(0, a), b), c));
}

static uint32_t
choose(uint32_t key, size_t stage)
{
    return fabric_mix(key, stage, fabric.seed) % fabric.widths[stage] + 1;
}

void
fabric_find_route(uint16_t port, uint32_t route[])
{
    for (size_t stage = 0; stage <= fabric.n_stages + 1; stage++) {
        route[stage] = choose(port, stage);
    }
}

bool
fabric_is_faulty(size_t stage, uint32_t from, uint32_t to)
{
    return (stage == fabric.fault.stage && from == fabric.fault.from
            && to == fabric.fault.to);
}

static bool
drops(size_t stage, uint32_t from, uint32_t to, uint32_t size)
{
    return (fabric_is_faulty(stage, from, to) && size >= fabric.fault.above
            && n_probes <= fabric.fault.until
            && (!fabric.fault.flap
                || (now / 1000 + fabric.seed * 97) / fabric.fault.flap % 2)
            && random_range(100) < fabric.fault.percent);
}

/* Returns true if an answer that hashes as 'key' gets back from 'router'. */
static bool
gets_back(size_t stage, uint32_t router, uint32_t key, bool retrace)
{
    key = retrace ? key : fabric_mix(key, stage, router);
    for (; stage; stage--) {
        uint32_t previous = choose(key, stage - 1);

        if (fabric.fault.back && drops(stage, previous, router, 0)) {
            return false;
        }
        router = previous;
    }
    return true;
}

static void
post(const struct vxoam_pd_msg *msg, size_t stage)
{
    bool messy = fabric.chaos && msg->report.hop.role != VXOAM_PD_INGRESS;
    bool slow = msg->report.hop.role == VXOAM_PD_ROUTER;
    uint32_t dice = random_range(100);
    int copies = (!messy ? 1 : dice < fabric.chaos ? 0
                  : dice < 2 * fabric.chaos ? 2 : 1);

    if (msg->report.hop.role == VXOAM_PD_EGRESS) {
        copies = MAX(copies, 1);
    }
    while (copies--) {
        if (n_events == allocated_events) {
            events = x2nrealloc(events, &allocated_events, sizeof *events);
        }
        events[n_events++] = (struct event) {
            .when = (now + 2 * stage * LINK_US
                     + slow * fabric.router_delay * 1000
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
    long long int second = (now + fabric_mix(fabric.seed, stage,
                                             router)) / SECOND;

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
    hop->addr = stage ? fabric_hop_address(route, stage) : msg.ip.src;
    hop->device = 1 + (stage << 8 | route[stage]);
    snprintf(hop->name, sizeof hop->name, "%c%"PRIu32, (int) ('a' + stage),
             route[stage]);
    if (stage) {
        hop->in.index = route[stage - 1];
        snprintf(hop->in.name, sizeof hop->in.name, "in%"PRIu32,
                 route[stage - 1]);
    }
    if (stage <= fabric.n_stages) {
        hop->out.index = 100 + route[stage + 1];
        snprintf(hop->out.name, sizeof hop->out.name, "out%"PRIu32,
                 route[stage + 1]);
        hop->next_hop = fabric_hop_address(route, stage + 1);
    }
    msg.report.ttl = ttl;
    msg.report.wall_us = now + stage * LINK_US;

    for (int i = 0; i < (twice ? 2 : 1); i++) {
        msg.report.report_port = msg.request.report_ports[i];
        if (gets_back(stage, route[stage], msg.report.report_port, false)
            && !(fabric.filter && stage && stage <= fabric.n_stages)) {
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
    if (fabric.icmp_limit && *due > now) {
        return;
    }
    *due += SECOND;

    msg.report.hop.role = VXOAM_PD_ICMP;
    msg.report.hop.addr = addr;
    msg.report.icmp.kind = VXOAM_ICMP_TTL_EXCEEDED;
    if (gets_back(stage, router,
                  fabric.errors_go == BY_ONE_PATH ? 0 : msg.encap.sport,
                  fabric.errors_go == BY_PROBES_PATH)) {
        post(&msg, stage);
    }
}

static void
control(struct vxoam_pd_msg *msg)
{
    uint32_t route[MAX_STAGES + 2] = { 0 };
    uint16_t port = random_uint16();

    fabric_find_route(port, route);
    for (size_t stage = 1; stage <= fabric.n_stages + 1; stage++) {
        if (fabric.fault.forward
            && drops(stage, route[stage - 1], route[stage], 0)) {
            return;
        }
    }
    if (gets_back(fabric.n_stages + 1, 1, fabric.errors_go == BY_ONE_PATH ? 0
                  : port, fabric.errors_go == BY_PROBES_PATH)) {
        msg->report.hop.role = VXOAM_PD_ALIVE;
        post(msg, fabric.n_stages + 1);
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
        control(msg);
        return;
    }

    fabric_find_route(msg->encap.sport, route);
    if (fabric.spray) {
        route[fabric.spray] = choose(random_uint32(), fabric.spray);
    }
    report(*msg, VXOAM_PD_INGRESS, route, 0, ttl);
    if (fabric.grow_at && n_probes > fabric.grow_at && !--ttl) {
        expire(*msg, fabric_address(0, 9, 9), 0, 1);
        return;
    }

    for (size_t stage = 1; ; stage++) {
        enum kind kind;

        if (fabric.fault.forward
            && drops(stage, route[stage - 1], route[stage],
                                   msg->request.size)) {
            return;
        } else if (stage > fabric.n_stages) {
            break;
        }

        kind = fabric_kind_of(stage, route[stage]);
        if ((kind == REPORTS || kind == BRIDGE) && (!quiet || ttl == 1)
            && admits(stage, route[stage], fabric.router_share)) {
            report(*msg, kind == BRIDGE ? VXOAM_PD_BRIDGE : VXOAM_PD_ROUTER,
                   route, stage, ttl);
        }
        if (kind != BRIDGE && !--ttl) {
            if (kind != SILENT) {
                expire(*msg, fabric_hop_address(route, stage), stage,
                       route[stage]);
            }
            return;
        }
    }
    if (fabric.egress_reports
        && admits(fabric.n_stages + 1, 1, fabric.egress_share)) {
        report(*msg, VXOAM_PD_EGRESS, route, fabric.n_stages + 1, ttl);
    }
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

void
fabric_run(const struct vxoam_pd_params *params, uint32_t n_at_once,
         vxoam_pd_done_func *done, const char *format)
{
    struct vxoam_pd_collector *collector = vxoam_pd_collector_create(forward);

    random_set_seed(fabric_mix(fabric.seed, 0, 0) | 1);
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
