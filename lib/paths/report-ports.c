/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/paths/report-ports.h"

#include "util.h"

/* Returns the 'n'th port in the bitmap 'report_ports', going round.  An empty
 * bitmap stands for all of them. */
static uint8_t
nth_port(uint32_t report_ports, uint32_t n)
{
    if (!report_ports) {
        return n % VXOAM_PD_REPORT_PORTS;
    }
    for (n %= count_1bits(report_ports); n; n--) {
        report_ports = zero_rightmost_1bit(report_ports);
    }
    return raw_ctz(report_ports);
}

static uint32_t
best_egress_ports(const struct pd_report_ports *report_ports)
{
    uint32_t clean = report_ports->egress & ~report_ports->lossy;

    return clean ? clean : report_ports->egress;
}

/* The first probes try each report port in turn.  Later ones use those that
 * worked.  A repeated or TTL-limited probe asks for a second copy of its
 * reports from another port, since one that works from the egress need not
 * work from a router. */
void
vxoam_pd_report_ports_choose(const struct pd_report_ports *report_ports,
                             bool by_controller,
                             uint32_t seq, struct pd_probe *probe)
{
    bool for_ingress = probe->depth || probe->control;
    bool first = !probe->again && !for_ingress;

    if (first && probe->port < VXOAM_PD_REPORT_PORTS) {
        probe->report_ports[0] = probe->inject_port = probe->port;
    } else {
        probe->report_ports[0] = nth_port(for_ingress && by_controller
                                          ? report_ports->ingress
                                          : best_egress_ports(report_ports),
                                          seq);
        probe->inject_port = nth_port(report_ports->inject, seq);
    }

    probe->report_ports[1] = probe->report_ports[0];
    if (!first) {
        probe->report_ports[1] += 1 + seq % (VXOAM_PD_REPORT_PORTS - 1);
        probe->report_ports[1] %= VXOAM_PD_REPORT_PORTS;
    }
}

/* Learns from 'report', about 'probe'. */
void
vxoam_pd_report_ports_hear(struct pd_report_ports *report_ports,
                           struct pd_probe *probe,
                           const struct vxoam_pd_report *report)
{
    enum vxoam_pd_role role = report->hop.role;

    report_ports->inject |= 1u << probe->inject_port;
    if (role == VXOAM_PD_EGRESS) {
        report_ports->egress |= 1u << report->report_port;
        probe->heard_on |= 1u << report->report_port;
    } else if (role != VXOAM_PD_ROUTER && role != VXOAM_PD_BRIDGE) {
        report_ports->ingress |= 1u << report->report_port;
    }
}

/* Finds the ports that lost a report whose copy got through, among the 'n'
 * 'probes' that were sent no later than 'overdue'. */
void
vxoam_pd_report_ports_review(struct pd_report_ports *report_ports,
                             const struct pd_probe probes[],
                             size_t n, long long int overdue)
{
    report_ports->lossy = 0;
    for (size_t i = 0; i < n; i++) {
        const struct pd_probe *probe = &probes[i];

        if (probe->heard_on && probe->sent_at <= overdue) {
            uint32_t asked = (1u << probe->report_ports[0]
                              | 1u << probe->report_ports[1]);

            report_ports->lossy |= asked & ~probe->heard_on;
        }
    }
}

/* Returns true if 'probe' used ports that are known to work, so that a missing
 * answer is the fault of its own path. */
bool
vxoam_pd_report_ports_were_good(const struct pd_report_ports *report_ports,
                                const struct pd_probe *probe)
{
    return (best_egress_ports(report_ports) & 1u << probe->report_ports[0]
            && report_ports->inject & 1u << probe->inject_port);
}
