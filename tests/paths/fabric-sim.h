/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_X_H
#define VXOAM_X_H 1

/* A simulated fabric for the path-detection engine, in simulated time.
 *
 * The fabric has stages of routers, each joined to all of the next.  Router J
 * of stage S has the address 10.S.I.J on its link from router I of the stage
 * before, all counting from 1.  A route lists the router of each stage. */

#include "vxoam/lib/paths/collector.h"

#define MAX_STAGES 8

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

/* How a router's ICMP errors choose their way back. */
enum { BY_PORT, BY_PROBES_PATH, BY_ONE_PATH };

struct fabric {
    uint32_t seed;
    uint32_t widths[MAX_STAGES + 2];    /* The VTEPs at both ends too. */
    size_t n_stages;
    char kinds[MAX_STAGES + 1];

    struct {
        uint32_t stage, from, to;       /* Stage 0 for none. */
        uint32_t percent;
        uint32_t above;         /* Spares packets up to this size. */
        uint32_t until;         /* Heals after this many probes. */
        uint32_t flap;          /* Milliseconds down, and then up, by turns. */
        bool forward, back;
    } fault;

    int errors_go;              /* BY_*. */
    uint32_t spray;             /* The stage that is chosen for each packet. */
    bool filter;                /* Routers' reports do not get in. */
    bool icmp_limit;            /* Linux's: one a second, six at once. */
    bool egress_reports;
    uint32_t egress_share;      /* Probes reported in a second; 0 for all. */
    uint32_t router_share;      /* Likewise. */
    uint32_t router_delay;      /* Before a router reports, in ms. */
    uint32_t chaos;             /* Percent of reports lost, and repeated. */
    uint32_t grow_at;           /* Probes until a router is put in front. */
};

extern struct fabric fabric;

struct in6_addr fabric_address(uint32_t stage, uint32_t from, uint32_t to);
struct in6_addr fabric_hop_address(const uint32_t route[], size_t stage);
enum kind fabric_kind_of(size_t stage, uint32_t router);
uint32_t fabric_mix(uint32_t, uint32_t, uint32_t);
void fabric_find_route(uint16_t port, uint32_t route[]);
bool fabric_is_faulty(size_t stage, uint32_t from, uint32_t to);

void fabric_run(const struct vxoam_pd_params *, uint32_t n_at_once,
                vxoam_pd_done_func *, const char *format);

#endif /* vxoam/x */
