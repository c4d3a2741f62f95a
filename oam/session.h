/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_OAM_SESSION_H
#define VXOAM_OAM_SESSION_H 1

/* What is known of each channel to a monitored peer.  Most peers have one.
 * monitor.c creates and frees the sessions. */

#include "openvswitch/hmap.h"
#include "vxoam/lib/monitor/health.h"
#include "vxoam/lib/vtep/channel.h"
#include "vxoam/oam/vni-check.h"

#define VXOAM_SESSION_CONTROLS 4

/* The links that are to blame for one kind of fault. */
struct vxoam_finding {
    struct vxoam_sport_set ports;   /* The bad ports that were traced. */
    struct vxoam_pd_suspect *suspects;
    size_t n_suspects;
};

struct vxoam_session {
    struct hmap_node node;
    struct in6_addr addr;
    struct vxoam_channel *channel;
    struct vxoam_monitor_peer *peer;
    long long int started_at;

    /* From the tunnels that lead there. */
    char *tunnel;               /* To probe by. */
    bool by_flows;              /* That tunnel has "remote_ip=flow". */
    bool source_by_flows;       /* It has "local_ip=flow". */
    bool all_steer;             /* Of those to the peer, on any channel. */
    uint32_t pmtu_expiry;
    const uint16_t *ports;      /* The UDP port of each index. */
    size_t n_ports;

    /* From the route. */
    uint16_t link_mtu;
    uint16_t overhead;

    long long int traffic_at;   /* When it last had some, or 0. */
    struct vxoam_vni_check vnis;
    bool has_answered;          /* Any probe, at any time. */
    bool heard;                 /* Its tenants' packets show that it is up. */
    uint16_t cached_mtu;        /* What we have put in the cache, or 0. */

    /* Hashes of the fingerprints of the last control probes. */
    uint32_t controls[VXOAM_SESSION_CONTROLS];
    uint8_t next_control;

    enum vxoam_state state;
    long long int state_since;
    uint64_t n_changes;         /* Of 'state'. */

    long long int greet_at;     /* When to ask for the peer's name. */
    uint32_t logged;            /* Hash of the last line in the log, or 0. */
    /* From suspects.c, while the peer has a fault. */
    struct vxoam_finding *findings;     /* One for each kind of fault. */
    struct vxoam_search *search;
};

extern struct hmap vxoam_sessions;

#define VXOAM_SESSION_FOR_EACH(S) HMAP_FOR_EACH (S, node, &vxoam_sessions)

#define VXOAM_SESSION_FOR_EACH_TO(S, ADDR)                      \
    for (struct vxoam_session *S = vxoam_session_next(ADDR, NULL); S;   \
         S = vxoam_session_next(ADDR, S))

struct vxoam_session *vxoam_session_next(const struct in6_addr *,
                                         const struct vxoam_session *last);
struct vxoam_session *vxoam_session_of(const struct vxoam_channel *);
struct vxoam_session *vxoam_session_find(const struct in6_addr *);
uint16_t vxoam_session_mtu(const struct in6_addr *);
struct vxoam_health vxoam_session_health(const struct vxoam_session *);

#endif /* vxoam/oam/session.h */
