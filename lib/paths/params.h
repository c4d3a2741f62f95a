/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_PATHS_PARAMS_H
#define VXOAM_PATHS_PARAMS_H 1

/* What a path-detection transaction is to find out. */

#include "vxoam/lib/paths/message.h"

struct vxoam_args;

#define VXOAM_PD_MAX_PORTS 4096

struct vxoam_pd_params {
    struct in6_addr local;      /* The ingress VTEP. */
    struct in6_addr remote;
    bool has_vni;               /* Otherwise the tunnel's. */
    uint32_t vni;
    uint8_t ttl;                /* Of probes that are to go all the way. */
    bool shared;                /* Another VTEP has the address 'local' too. */

    /* Only for the function that sends. */
    const char *tunnel;         /* In a switch: the tunnel's name, or NULL. */
    struct vxoam_endpoint via;  /* In a controller: where to inject. */
    struct in6_addr collector;  /* In a controller: its own address. */

    /* Traversal: of just 'ports', if there are any, and otherwise of as many
     * from 'first_port' on as it takes to reach 'confidence'. */
    bool traverse;
    const uint16_t *ports;
    size_t n_ports;
    uint32_t first_port;
    uint32_t max_ports;
    double confidence;

    /* Tracking, alone or along with a traversal. */
    bool track;
    uint8_t pseudo[VXOAM_PD_PSEUDO_LEN];
    uint16_t flow_port;         /* Zero for the ingress VTEP to compute. */
    const char *doubt;          /* Why 'flow_port' may be wrong; static. */

    uint32_t size;              /* Outer IP length, or 0 for the least. */
    uint32_t count;             /* Probes for each port. */
    uint32_t timeout_ms;        /* The least wait for an answer. */
    uint32_t time_limit;        /* In seconds. */
};

#define VXOAM_PD_PARAMS_INIT {                  \
        .ttl = 64,                              \
        .traverse = true,                       \
        .first_port = 49152,                    \
        .max_ports = VXOAM_PD_MAX_PORTS,        \
        .confidence = 0.99,                     \
        .count = 1,                             \
        .timeout_ms = 250,                      \
        .time_limit = 300,                      \
    }

void vxoam_pd_params_from_args(struct vxoam_pd_params *, struct vxoam_args *);
unsigned int vxoam_pd_stopping_point(size_t seen, double alpha);

#endif /* vxoam/lib/paths/params.h */
