/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_PATHS_GRAPH_H
#define VXOAM_PATHS_GRAPH_H 1

/* The result of a path-detection transaction, and the ways to show it. */

#include "vxoam/lib/paths/message.h"

struct ds;
struct json;

#define VXOAM_PD_MAX_CHANGES 8

/* An ICMP error, other than "time exceeded", that ended a probe. */
struct vxoam_pd_error {
    struct in6_addr from;       /* All zeros if there was none. */
    enum vxoam_icmp_kind kind;
    uint32_t mtu;
};

struct vxoam_pd_rtt {
    unsigned int n;
    long long int min_us, max_us, total_us;
};

struct vxoam_pd_path {
    /* From the first hop after the ingress VTEP to the last that is known,
     * which is the egress VTEP if 'reached'. */
    struct vxoam_pd_hop *hops;
    size_t n_hops;
    bool reached;
    struct vxoam_pd_iface uplink;       /* Out of the ingress VTEP. */

    uint16_t *ports;
    size_t n_ports;
    size_t n_dead;              /* Ports that are known to end here. */
    bool tracked;               /* The tracked flow's port is among them. */

    unsigned int sent;          /* Probes that were to go all the way. */
    unsigned int lost;
    struct vxoam_pd_rtt rtt;
    struct vxoam_pd_error error;
};

/* A stretch in which probes are lost. */
struct vxoam_pd_suspect {
    struct in6_addr after;      /* The ingress VTEP, for the first link. */
    struct in6_addr before;     /* All zeros if unknown. */

    /* If 'after' reports. */
    uint32_t device;
    char name[VXOAM_PD_NAME_SIZE];
    struct vxoam_pd_iface out;
    struct in6_addr next_hop;   /* All zeros if unknown. */

    unsigned int sent;
    unsigned int lost;
    struct vxoam_pd_error error;
};

/* A port was found to take another path than earlier in the transaction. */
struct vxoam_pd_change {
    uint16_t port;
    uint8_t hop;                /* Counting routers, from 1. */
    struct in6_addr was;        /* All zeros if unknown. */
    struct in6_addr now;
};

enum vxoam_pd_status {
    VXOAM_PD_REACHED,           /* By some port. */
    VXOAM_PD_NO_OAM,            /* The remote is up, but does not report. */
    VXOAM_PD_DOWN,
    VXOAM_PD_STOPPED,           /* Too early to tell which. */
    VXOAM_PD_NOT_SENT,          /* See 'error'. */
};

struct vxoam_pd_graph {
    struct vxoam_pd_hop ingress;
    struct in6_addr remote;
    uint32_t vni;
    enum vxoam_pd_status status;
    bool others_reach;          /* With VXOAM_PD_DOWN: other ports do. */
    char error[128];

    bool traversed;
    double confidence;          /* Zero if the ports were given. */
    bool complete;              /* Not cut short by a limit or the user. */
    unsigned int n_probes;
    unsigned int n_ports;
    long long int elapsed_us;

    bool tracked;
    uint16_t flow_port;
    const char *doubt;          /* Why 'flow_port' may be wrong; static. */

    struct vxoam_pd_path *paths;        /* Those that were reached first. */
    size_t n_paths;
    uint16_t *unplaced;         /* Ports that fit more than one path. */
    size_t n_unplaced;

    struct vxoam_pd_suspect *suspects;  /* The worst first. */
    size_t n_suspects;
    struct vxoam_pd_blame {
        size_t path;
        size_t first, last;     /* Links of 'path'; link 0 leads to hop 0. */
    } *blames;
    size_t n_blames;

    /* Why probes were lost and no link is named, or NULL; static. */
    const char *unsure;
    bool unstable;              /* A port does not keep to one path. */

    struct vxoam_pd_change changes[VXOAM_PD_MAX_CHANGES];
    size_t n_changes;
};

/* graph.c. */
void vxoam_pd_graph_destroy(struct vxoam_pd_graph *);
void vxoam_pd_graph_blame(struct vxoam_pd_graph *, size_t path,
                          size_t first_link, size_t last_link,
                          bool next_answers);
bool vxoam_pd_graph_is_blamed(const struct vxoam_pd_graph *, size_t path,
                              size_t link);
bool vxoam_pd_graph_is_healthy(const struct vxoam_pd_graph *);
const struct vxoam_pd_path *vxoam_pd_graph_tracked_path(
    const struct vxoam_pd_graph *);
char *vxoam_pd_suspect_link_name(const struct vxoam_pd_suspect *);
bool vxoam_pd_path_has_port(const struct vxoam_pd_path *, uint16_t number);

bool vxoam_pd_hop_is_silent(const struct vxoam_pd_hop *);
int vxoam_pd_hop_compare(const struct vxoam_pd_hop *,
                         const struct vxoam_pd_hop *);
const char *vxoam_pd_hop_kind(const struct vxoam_pd_hop *);
const char *vxoam_pd_error_name(const struct vxoam_pd_error *);
void vxoam_pd_rtt_add(struct vxoam_pd_rtt *, const struct vxoam_pd_rtt *);

/* text.c. */
void vxoam_pd_graph_format(const struct vxoam_pd_graph *, struct ds *);
void vxoam_pd_graph_format_summary(const struct vxoam_pd_graph *, struct ds *);
void vxoam_pd_suspect_format(const struct vxoam_pd_suspect *, struct ds *);

/* json.c. */
struct json *vxoam_pd_graph_to_json(const struct vxoam_pd_graph *);
struct json *vxoam_pd_suspect_to_json(const struct vxoam_pd_suspect *);

/* dot.c. */
void vxoam_pd_graph_format_dot(const struct vxoam_pd_graph *, struct ds *);

#endif /* vxoam/lib/paths/graph.h */
