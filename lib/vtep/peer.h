/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_VTEP_PEER_H
#define VXOAM_VTEP_PEER_H 1

/* The remote VTEPs that we send to, and the path MTU to each.
 *
 * A peer exists for the remote of each tunnel, and for each remote that flows
 * have named lately, as long as anything in vxoam is on.  Peers are protected
 * by RCU.  Only the main thread removes them. */

#include <sys/types.h>
#include <netinet/in.h>

#include "cmap.h"
#include "ovs-atomic.h"

/* Index 0 stands for a remote that has no peer. */
#define VXOAM_MAX_PEERS (UINT16_MAX + 1)

/* A peer may be asked again before its answer is here, so this many questions
 * are remembered. */
#define VXOAM_PEER_QUESTIONS 4

/* The part of a peer that changes. */
struct vxoam_pmtu {
    struct in6_addr local;      /* Our address towards it, or all zeros. */
    uint16_t link_mtu;          /* Of our uplink towards it, or 0. */
    uint16_t overhead;          /* Outer IP length less inner, or 0. */

    uint16_t mtu;               /* Learned from the underlay, or 0. */
    uint32_t lifetime;          /* Of 'mtu', in seconds. */
    long long int learned_at;
    struct in6_addr learned_from;
};

struct vxoam_peer {
    struct cmap_node node;
    struct in6_addr addr;
    uint16_t index;             /* Unique among the peers that exist. */
    atomic_bool used;           /* Since the last vxoam_peers_sweep(). */

    atomic_uint32_t tested;     /* See vxoam_peer_start_test(). */

    /* By time_msec(), or 0.  The second is only for the main thread. */
    atomic_llong heard_at;      /* See 'last_heard' in oam/provider.h. */
    long long int oam_at;       /* When it last sent an OAM frame. */

    /* For tenant traceroute. */
    atomic_bool traced;         /* Probes went there since it was asked. */
    atomic_bool takes_trace;    /* It understands the "trace" flag. */
    atomic_uint8_t hops;        /* Routers on the way there, if known. */

    /* How it is being asked about those.  Only for the main thread. */
    uint8_t misses;             /* Questions since the last it answered. */
    bool in_band;               /* Plain UDP got no answer. */
    bool prompted;              /* Asked early, because it asked us. */
    long long int asked_at;     /* 0 if it is to be asked at once. */

    /* The latest questions, newest first.  Each is a random number, which
     * tells its answer from a forgery, or 0 once it has been answered. */
    uint32_t questions[VXOAM_PEER_QUESTIONS];

    struct vxoam_pmtu pmtu;     /* Use vxoam_peer_get_pmtu(). */
};

extern struct cmap vxoam_peers;

/* Set when a peer is added or becomes 'traced'. */
extern atomic_bool vxoam_peers_changed;

#define VXOAM_PEER_FOR_EACH(PEER) CMAP_FOR_EACH (PEER, node, &vxoam_peers)

struct vxoam_peer *vxoam_peer_find(const struct in6_addr *);
struct vxoam_peer *vxoam_peer_use(const struct in6_addr *);
void vxoam_peer_set_route(struct vxoam_peer *, const struct in6_addr *local,
                          uint16_t link_mtu, uint16_t overhead);
void vxoam_peer_get_pmtu(const struct vxoam_peer *, struct vxoam_pmtu *);
bool vxoam_peer_try_get_pmtu(const struct vxoam_peer *, struct vxoam_pmtu *);
void vxoam_peers_sweep(void);
void vxoam_peers_clear(void);

/* The path MTU cache.
 *
 * Datapath flows hold a peer's index and read its MTU from this array for each
 * batch, so a new MTU takes effect without touching them.  An element is the
 * MTU subtracted from UINT16_MAX, which makes zero mean "no limit". */
extern atomic_uint16_t vxoam_peer_mtus[VXOAM_MAX_PEERS];

static inline uint16_t
vxoam_peer_mtu(uint16_t index)
{
    uint16_t deficit;

    atomic_read_relaxed(&vxoam_peer_mtus[index], &deficit);
    return UINT16_MAX - deficit;
}

/* If nonnull, told of each new MTU, and of 0 when one is forgotten. */
extern void (*vxoam_peer_mtu_changed)(const struct vxoam_peer *, uint16_t mtu);

enum vxoam_learn_result {
    VXOAM_LEARN_LOWERED,
    VXOAM_LEARN_KNOWN,          /* The cache was at least as low already. */
    VXOAM_LEARN_BUSY,           /* Another thread held the peer. */
};

uint16_t vxoam_peer_min_mtu(const struct vxoam_peer *);
enum vxoam_learn_result vxoam_peer_learn(struct vxoam_peer *,
                                         const struct vxoam_pmtu *);
void vxoam_peer_set_mtu(struct vxoam_peer *, const struct vxoam_pmtu *);
bool vxoam_peer_start_test(struct vxoam_peer *, uint16_t size,
                           long long int now);
void vxoam_peer_forget(struct vxoam_peer *);
void vxoam_peer_set_lifetime(struct vxoam_peer *, uint32_t seconds);
long long int vxoam_peers_expire(long long int now);

#endif /* vxoam/lib/vtep/peer.h */
