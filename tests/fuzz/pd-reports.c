/* SPDX-License-Identifier: Apache-2.0 */

/* The path-detection engine, fed by devices that say anything at all.  An
 * input is a byte of options and then steps, each told by its first byte.  Its
 * end interrupts the transaction, since running out all its timers would be
 * most of the work. */

#include <config.h>

#include "openvswitch/dynamic-string.h"
#include "openvswitch/json.h"
#include "packets.h"
#include "vxoam/lib/paths/engine.h"
#include "vxoam/tests/fuzz/fuzz.h"

/* Less than these is a report, in 4 bytes. */
#define SHOW 223                /* A report, and then the result so far. */
#define BEHAVE 224              /* To 239: see behave(). */
#define WAIT 240                /* To 255: for 1 to 16 timers. */

#define LENGTH 3                /* Of the path that behaves. */

static void
make_report(const uint8_t *p, struct vxoam_pd_msg *msg)
{
    struct vxoam_pd_report *report = &msg->report;

    msg->encap.sport = p[3];
    report->hop.role = p[1] % VXOAM_PD_REFUSED;
    report->hop.addr = in6_addr_mapped_ipv4(htonl(p[3] % 8));
    report->hop.device = p[3] / 8 % 4;
    report->hop.in.index = p[3] / 32 % 2;
    report->hop.out.index = p[3] / 64;
    report->ttl = p[2] < 128 ? 64 - p[2] % 40 : p[2] % 4;
    report->report_port = p[1] / 16;
    report->wall_us = (uint64_t) p[2] << 56;
    report->icmp.kind = VXOAM_ICMP_TOO_BIG + p[2] % 5;
}

/* Unless 'period' is 0, answers 'probe' as a path does that loses one in every
 * 'period': on its last link if that is odd, and otherwise on its first.
 * Random reports would seldom get as far as a loss test. */
static void
behave(struct vxoam_pd_engine *engine, uint32_t seq,
       struct vxoam_pd_msg *probe, unsigned int period, long long int now)
{
    unsigned int depth = MIN(probe->ip.ttl, LENGTH);

    if (period && (seq % period || (depth < LENGTH && period % 2))) {
        probe->report = (struct vxoam_pd_report) {
            .hop.role = depth == LENGTH ? VXOAM_PD_EGRESS : VXOAM_PD_ROUTER,
            .hop.addr = in6_addr_mapped_ipv4(htonl(depth)),
            .ttl = probe->ip.ttl - depth + 1,
        };
        for (size_t i = 0; i < ARRAY_SIZE(probe->request.report_ports); i++) {
            probe->report.report_port = probe->request.report_ports[i];
            vxoam_pd_engine_report(engine, seq, probe, now);
        }
    }
}

static void
show(struct vxoam_pd_engine *engine, long long int now)
{
    struct vxoam_pd_graph *graph = vxoam_pd_engine_graph(engine, now);
    struct ds ds = DS_EMPTY_INITIALIZER;

    vxoam_pd_graph_format(graph, &ds);
    vxoam_pd_graph_format_dot(graph, &ds);
    json_destroy(vxoam_pd_graph_to_json(graph));
    ds_destroy(&ds);
    vxoam_pd_graph_destroy(graph);
}

int
LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct vxoam_pd_params params = VXOAM_PD_PARAMS_INIT;
    struct vxoam_pd_icmp_clock clock = { .depths[0].n = 0 };
    struct vxoam_pd_engine *engine;
    long long int now = 1;
    unsigned int period = 0, waits = 0;
    uint32_t last = 0;
    size_t ofs = 1;

    if (!size) {
        return 0;
    }
    params.remote = in6_addr_mapped_ipv4(htonl(7));
    params.traverse = data[0] & 1;
    params.track = !params.traverse || data[0] & 2;
    params.max_ports = 1 + data[0] / 32;
    params.count = 1 + data[0] / 4 % 2;
    engine = vxoam_pd_engine_create(&params, &clock, now);

    for (;;) {
        long long int next = vxoam_pd_engine_run(engine, 4, now);
        struct vxoam_pd_msg msg = { .type = VXOAM_PD_TRAVERSAL };

        if (vxoam_pd_engine_is_done(engine)) {
            break;
        } else if (next <= now) {
            last = vxoam_pd_engine_take_probe(engine, &msg, now);
            behave(engine, last, &msg, period, now);
        } else if (waits) {
            now = next;
            waits--;
        } else if (ofs < size && data[ofs] >= WAIT) {
            waits = 1 + data[ofs++] - WAIT;
        } else if (ofs < size && data[ofs] >= BEHAVE) {
            period = data[ofs++] - BEHAVE;
        } else if (ofs + 4 > size) {
            break;
        } else {
            make_report(data + ofs, &msg);
            vxoam_pd_engine_report(engine, last + 1 - data[ofs] % 24, &msg,
                                   now);
            if (data[ofs] == SHOW) {
                show(engine, now);
            }
            ofs += 4;
        }
    }
    show(engine, now);
    vxoam_pd_engine_destroy(engine);
    return 0;
}
