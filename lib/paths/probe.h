/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_PATHS_PROBE_H
#define VXOAM_PATHS_PROBE_H 1

/* One probe of a transaction, and what became of it. */

#include <stdbool.h>
#include <stdint.h>

struct pd_probe {
    long long int sent_at;
    uint16_t port;              /* Index in the topology. */
    uint8_t depth;              /* Its TTL, or 0 to go all the way. */
    uint8_t report_ports[2];    /* For its reports. */
    uint16_t heard_on;          /* Those that the egress's came by. */
    uint8_t inject_port;
    uint8_t test;               /* Index in 'tests' plus 1, or 0. */
    bool starts_batch;          /* The first of its test in its round. */
    bool control;               /* An echo request, to see if the remote is
                                 * up at all. */
    bool check;                 /* Repeats one that was answered. */
    bool rested;                /* Its depth was, when it was sent. */
    bool again;                 /* Not the first of its kind. */
    bool answered;              /* By the hop that it was meant for. */
    bool by_icmp;
    bool by_report;
    bool settled;               /* Answered, or stopped by an error. */
};

#endif /* vxoam/lib/paths/probe.h */
