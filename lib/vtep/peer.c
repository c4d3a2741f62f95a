/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/vtep/peer.h"

#include <limits.h>

#include "bitmap.h"
#include "ovs-rcu.h"
#include "packets.h"
#include "vxoam/lib/base/counter.h"
#include "vxoam/lib/base/index.h"
#include "vxoam/lib/base/trylock.h"
#include "vxoam/lib/packet/ip.h"

VXOAM_COUNTER_DEFINE(peer_table_full, "remotes left without a path MTU cache");
VXOAM_COUNTER_DEFINE(pmtu_learned, "times that a path MTU was lowered");
VXOAM_COUNTER_DEFINE(pmtu_expired, "path MTUs that expired");

#define IPV4_MIN_CACHED_MTU 552     /* As Linux's min_pmtu. */
#define N_PMTU_LOCKS 64

struct cmap vxoam_peers = CMAP_INITIALIZER;
atomic_bool vxoam_peers_changed;
atomic_uint16_t vxoam_peer_mtus[VXOAM_MAX_PEERS];
void (*vxoam_peer_mtu_changed)(const struct vxoam_peer *, uint16_t mtu);

/* For adding and removing peers. */
static struct ovs_mutex table_mutex = OVS_MUTEX_INITIALIZER;
static unsigned long indexes[BITMAP_N_LONGS(VXOAM_MAX_PEERS)]
    OVS_GUARDED_BY(table_mutex) = { 1 };
static size_t last_index OVS_GUARDED_BY(table_mutex);

/* Each guards the 'pmtu' of some of the peers. */
static struct ovs_mutex pmtu_locks[N_PMTU_LOCKS];

/* When vxoam_peers_expire() next has work, unless 'expiry_changed'. */
static long long int next_expiry = LLONG_MAX;
static atomic_bool expiry_changed;

OVS_CONSTRUCTOR(init_pmtu_locks)
{
    for (size_t i = 0; i < N_PMTU_LOCKS; i++) {
        ovs_mutex_init_adaptive(&pmtu_locks[i]);
    }
}

static struct ovs_mutex *
pmtu_lock(const struct vxoam_peer *peer)
{
    return &pmtu_locks[peer->index % N_PMTU_LOCKS];
}

struct vxoam_peer *
vxoam_peer_find(const struct in6_addr *addr)
{
    struct vxoam_peer *peer;

    CMAP_FOR_EACH_WITH_HASH (peer, node, vxoam_addr_hash(addr, 0),
                             &vxoam_peers) {
        if (ipv6_addr_equals(&peer->addr, addr)) {
            return peer;
        }
    }
    return NULL;
}

static struct vxoam_peer *
add_peer(const struct in6_addr *addr)
    OVS_REQUIRES(table_mutex)
{
    struct vxoam_peer *peer;

    if (cmap_count(&vxoam_peers) >= VXOAM_MAX_PEERS - 1) {
        VXOAM_COUNT(peer_table_full);
        return NULL;
    }

    last_index = vxoam_take_index(indexes, VXOAM_MAX_PEERS, last_index);
    peer = xzalloc(sizeof *peer);
    peer->addr = *addr;
    peer->index = last_index;
    atomic_init(&peer->used, true);
    atomic_store_relaxed(&vxoam_peer_mtus[peer->index], 0);
    cmap_insert(&vxoam_peers, &peer->node, vxoam_addr_hash(addr, 0));
    atomic_store(&vxoam_peers_changed, true);
    return peer;
}

/* Returns the peer for 'addr', which it adds if need be, and keeps it from the
 * next sweep.  Returns NULL if the table is full. */
struct vxoam_peer *
vxoam_peer_use(const struct in6_addr *addr)
{
    struct vxoam_peer *peer = vxoam_peer_find(addr);
    bool used = false;

    if (peer) {
        atomic_read_relaxed(&peer->used, &used);
    }
    if (!used) {
        /* A sweep may be about to remove 'peer', so look again. */
        ovs_mutex_lock(&table_mutex);
        peer = vxoam_peer_find(addr);
        if (peer) {
            atomic_store_relaxed(&peer->used, true);
        } else {
            peer = add_peer(addr);
        }
        ovs_mutex_unlock(&table_mutex);
    }
    return peer;
}

static void
remove_peers(bool all)
{
    struct vxoam_peer *peer;

    VXOAM_PEER_FOR_EACH (peer) {
        bool used;

        ovs_mutex_lock(&table_mutex);
        atomic_read_relaxed(&peer->used, &used);
        atomic_store_relaxed(&peer->used, false);
        if (all || (!used && vxoam_peer_mtu(peer->index) == UINT16_MAX)) {
            cmap_remove(&vxoam_peers, &peer->node,
                        vxoam_addr_hash(&peer->addr, 0));
            bitmap_set0(indexes, peer->index);
            vxoam_peer_forget(peer);
            ovsrcu_postpone(free, peer);
        }
        ovs_mutex_unlock(&table_mutex);
    }
}

/* Removes the peers that have no path MTU and have not been used since the
 * last call.  Between two calls, the caller must have every datapath flow
 * translated again, so that none is left with the index of a peer that has
 * gone. */
void
vxoam_peers_sweep(void)
{
    remove_peers(false);
}

void
vxoam_peers_clear(void)
{
    remove_peers(true);
}

/* Notes how we send to 'peer'. */
void
vxoam_peer_set_route(struct vxoam_peer *peer, const struct in6_addr *local,
                     uint16_t link_mtu, uint16_t overhead)
{
    ovs_mutex_lock(pmtu_lock(peer));
    peer->pmtu.local = *local;
    peer->pmtu.link_mtu = link_mtu;
    peer->pmtu.overhead = overhead;
    ovs_mutex_unlock(pmtu_lock(peer));
}

void
vxoam_peer_get_pmtu(const struct vxoam_peer *peer, struct vxoam_pmtu *pmtu)
{
    ovs_mutex_lock(pmtu_lock(peer));
    *pmtu = peer->pmtu;
    ovs_mutex_unlock(pmtu_lock(peer));
}

/* Like vxoam_peer_get_pmtu(), but returns false rather than block. */
bool
vxoam_peer_try_get_pmtu(const struct vxoam_peer *peer, struct vxoam_pmtu *pmtu)
{
    if (!vxoam_trylock(pmtu_lock(peer))) {
        return false;
    }
    *pmtu = peer->pmtu;
    ovs_mutex_unlock(pmtu_lock(peer));
    return true;
}

/* Returns the least path MTU that may be cached for 'peer'. */
uint16_t
vxoam_peer_min_mtu(const struct vxoam_peer *peer)
{
    return (vxoam_addr_is_ipv6(&peer->addr) ? VXOAM_IPV6_MIN_MTU
            : IPV4_MIN_CACHED_MTU);
}

static void
store_mtu(struct vxoam_peer *peer, uint16_t mtu)
{
    if (vxoam_peer_mtu_changed && mtu != peer->pmtu.mtu) {
        vxoam_peer_mtu_changed(peer, mtu);
    }
    peer->pmtu.mtu = mtu;
    atomic_store_relaxed(&vxoam_peer_mtus[peer->index],
                         mtu ? UINT16_MAX - mtu : 0);
}

static void
set_mtu_locked(struct vxoam_peer *peer, uint16_t mtu,
               const struct vxoam_pmtu *news)
{
    struct vxoam_pmtu *pmtu = &peer->pmtu;

    pmtu->lifetime = news->lifetime;
    pmtu->learned_at = news->learned_at;
    pmtu->learned_from = news->learned_from;
    pmtu->overhead = news->overhead ? news->overhead : pmtu->overhead;
    store_mtu(peer, mtu);
    atomic_store(&expiry_changed, true);
}

/* Lowers the path MTU to 'peer' to 'news->mtu', taking the members about it
 * from 'news' too, and 'overhead' if that is nonzero.  Never raises it. */
enum vxoam_learn_result
vxoam_peer_learn(struct vxoam_peer *peer, const struct vxoam_pmtu *news)
{
    uint16_t mtu = MAX(news->mtu, vxoam_peer_min_mtu(peer));
    enum vxoam_learn_result result = VXOAM_LEARN_KNOWN;
    struct vxoam_pmtu *pmtu = &peer->pmtu;

    if (mtu >= vxoam_peer_mtu(peer->index)) {
        return VXOAM_LEARN_KNOWN;
    } else if (!vxoam_trylock(pmtu_lock(peer))) {
        return VXOAM_LEARN_BUSY;
    }

    if (!pmtu->mtu || mtu < pmtu->mtu) {
        set_mtu_locked(peer, mtu, news);
        VXOAM_COUNT(pmtu_learned);
        result = VXOAM_LEARN_LOWERED;
    }
    ovs_mutex_unlock(pmtu_lock(peer));
    return result;
}

/* Like vxoam_peer_learn(), for an MTU that has been measured, and so may be
 * higher than the last. */
void
vxoam_peer_set_mtu(struct vxoam_peer *peer, const struct vxoam_pmtu *news)
{
    ovs_mutex_lock(pmtu_lock(peer));
    set_mtu_locked(peer, MAX(news->mtu, vxoam_peer_min_mtu(peer)), news);
    ovs_mutex_unlock(pmtu_lock(peer));
}

static void
forget_locked(struct vxoam_peer *peer)
{
    store_mtu(peer, 0);
    atomic_store_relaxed(&peer->tested, 0);
}

/* Forgets the path MTU to 'peer'. */
void
vxoam_peer_forget(struct vxoam_peer *peer)
{
    ovs_mutex_lock(pmtu_lock(peer));
    forget_locked(peer);
    ovs_mutex_unlock(pmtu_lock(peer));
}

/* Returns true if the path to 'peer' is to be tested with a packet of 'size'
 * bytes, which is so if no test in this minute was as big. */
bool
vxoam_peer_start_test(struct vxoam_peer *peer, uint16_t size,
                      long long int now)
{
    uint16_t minute = now / (60 * 1000);
    uint32_t tested;

    atomic_read_relaxed(&peer->tested, &tested);
    if (tested >> 16 == minute && size <= (tested & UINT16_MAX)) {
        return false;
    }
    atomic_store_relaxed(&peer->tested, (uint32_t) minute << 16 | size);
    return true;
}

void
vxoam_peer_set_lifetime(struct vxoam_peer *peer, uint32_t seconds)
{
    ovs_mutex_lock(pmtu_lock(peer));
    peer->pmtu.lifetime = seconds;
    ovs_mutex_unlock(pmtu_lock(peer));
    atomic_store(&expiry_changed, true);
}

/* Forgets each path MTU whose time is up, and returns when the next one's will
 * be.  Only for the main thread. */
long long int
vxoam_peers_expire(long long int now)
{
    struct vxoam_peer *peer;
    bool changed;

    atomic_read(&expiry_changed, &changed);
    if (!changed && now < next_expiry) {
        return next_expiry;
    }

    atomic_store(&expiry_changed, false);
    next_expiry = LLONG_MAX;
    VXOAM_PEER_FOR_EACH (peer) {
        const struct vxoam_pmtu *pmtu = &peer->pmtu;
        long long int expiry;

        if (vxoam_peer_mtu(peer->index) == UINT16_MAX) {
            continue;
        }

        ovs_mutex_lock(pmtu_lock(peer));
        expiry = pmtu->learned_at + pmtu->lifetime * 1000LL;
        if (now >= expiry) {
            forget_locked(peer);
            VXOAM_COUNT(pmtu_expired);
        } else {
            next_expiry = MIN(next_expiry, expiry);
        }
        ovs_mutex_unlock(pmtu_lock(peer));
    }
    return next_expiry;
}
