/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_PATHS_TOPOLOGY_H
#define VXOAM_PATHS_TOPOLOGY_H 1

/* The hops that each source port of a transaction has met.
 *
 * Each port has a slot for each depth.  Ports that have come to the same
 * device share a fork, which lists the next hops seen after it.  The stopping
 * rule says how many ports must pass a fork before all of its next hops are
 * known.  A fork that proves to have only one spares the other ports their
 * probes.
 *
 * The "depth" of a router or of the egress VTEP is the least TTL that reaches
 * it.  A bridge has the depth of the router after it. */

#include "openvswitch/hmap.h"
#include "vxoam/lib/paths/graph.h"

#define VXOAM_PD_MAX_DEPTH 32
#define VXOAM_PD_MAX_TRIES 4        /* All the way, before a port is dead. */
#define VXOAM_PD_MAX_BRIDGES 8      /* On one path. */

enum vxoam_pd_slot_state {
    VXOAM_PD_OPEN,
    VXOAM_PD_SEEN,
    VXOAM_PD_INFERRED,          /* The hop before has no other next hop. */
    VXOAM_PD_SILENT,            /* No answer, and no rate limit to blame. */
    VXOAM_PD_UNKNOWN,           /* The answer that we need was lost. */
};

/* One depth on the path of one port. */
struct vxoam_pd_slot {
    struct vxoam_pd_hop *hop;   /* Owned; null unless seen. */
    uint32_t successor;         /* Hash of a hop that contradicted it. */
    bool missed;                /* A probe with room got no answer. */
    bool silent;
    uint8_t tries;
    long long int tried_at;

    /* From vxoam_pd_topology_analyze(). */
    enum vxoam_pd_slot_state state;
    struct vxoam_pd_fork *fork; /* Null unless the hop before is known. */
    bool assumed;               /* Open, but likely to be inferred. */
};

struct vxoam_pd_port {
    uint16_t number;
    bool tracked;
    bool is_reference;          /* Probed only to compare with named ports. */

    uint8_t length;             /* Depth of the egress; 0 until reached. */
    uint8_t deepest;            /* Of any hop seen. */
    struct vxoam_pd_slot slots[VXOAM_PD_MAX_DEPTH + 1];     /* By depth. */
    struct vxoam_pd_bridge {
        struct vxoam_pd_hop hop;
        uint8_t depth;
    } *bridges;
    size_t n_bridges;
    struct vxoam_pd_iface uplink;
    struct vxoam_pd_error error;

    /* Probes that were to go all the way. */
    uint8_t tries;
    long long int tried_at;
    bool missed;                /* One was lost on its way there. */
    unsigned int sent;
    unsigned int lost;
    struct vxoam_pd_rtt rtt;
};

/* A place where paths may part: what is found at 'depth' after one device. */
struct vxoam_pd_fork {
    struct hmap_node node;
    const struct vxoam_pd_hop *from;    /* The last that was not silent. */
    uint8_t from_depth;
    uint8_t depth;

    const struct vxoam_pd_hop **next;   /* The distinct outcomes. */
    size_t n_next;
    unsigned int needed;        /* Samples, by the stopping rule. */
    unsigned int samples;       /* Ports whose outcome is known. */
    unsigned int missing;       /* Ports whose outcome is not. */
    unsigned int asked;         /* Those of them that are being probed. */
    unsigned int planned;       /* Probes in the round being planned. */
    bool answers;               /* Some outcome is a hop. */
};

struct vxoam_pd_topology {
    double alpha;               /* One less the confidence. */
    struct vxoam_pd_port **ports;
    size_t n_ports;
    uint8_t max_ttl;
    bool lossy_return;          /* Some answers do not get back. */

    /* From vxoam_pd_topology_analyze(). */
    uint8_t min_length;
    uint8_t max_length;         /* Zero if no port was reached. */
    unsigned int n_paths;       /* An estimate. */
    unsigned int ports_needed;  /* Beyond 'n_ports', as far as we can tell. */

    /* Private. */
    size_t allocated_ports;
    unsigned int branchings;
    struct hmap forks;
    struct hmap reporters;
};

enum vxoam_pd_sighting {
    VXOAM_PD_RECORDED,
    VXOAM_PD_CHANGED,           /* It contradicts an earlier one. */
    VXOAM_PD_CHANGED_AGAIN,     /* So did the last, in another way. */
};

void vxoam_pd_topology_init(struct vxoam_pd_topology *, double alpha,
                            uint8_t max_ttl);
void vxoam_pd_topology_destroy(struct vxoam_pd_topology *);
void vxoam_pd_topology_add_port(struct vxoam_pd_topology *, uint16_t number);

enum vxoam_pd_sighting vxoam_pd_topology_record(
    struct vxoam_pd_topology *, struct vxoam_pd_port *, unsigned int depth,
    const struct vxoam_pd_hop *, long long int delay_us,
    struct vxoam_pd_change *);
void vxoam_pd_topology_forget(struct vxoam_pd_topology *, unsigned int depth);
void vxoam_pd_topology_analyze(struct vxoam_pd_topology *);
unsigned int vxoam_pd_topology_last_depth(const struct vxoam_pd_topology *,
                                          const struct vxoam_pd_port *);

bool vxoam_pd_topology_is_dead(const struct vxoam_pd_topology *,
                               const struct vxoam_pd_port *);
bool vxoam_pd_topology_is_reporter(const struct vxoam_pd_topology *,
                                   const struct in6_addr *);
long long int vxoam_pd_topology_delay(const struct vxoam_pd_topology *,
                                      const struct in6_addr *);

/* path-list.c. */
void vxoam_pd_topology_to_paths(const struct vxoam_pd_topology *,
                                struct vxoam_pd_graph *);

#endif /* vxoam/lib/paths/topology.h */
