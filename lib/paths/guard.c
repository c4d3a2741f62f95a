/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/paths/guard.h"

#include <string.h>

#include "openvswitch/hmap.h"
#include "packets.h"
#include "util.h"
#include "vxoam/lib/base/bytes.h"
#include "vxoam/lib/base/counter.h"
#include "vxoam/lib/base/limiter.h"
#include "vxoam/lib/paths/message.h"

VXOAM_COUNTER_DEFINE(pd_drop_auth_missing,
                     "probes and reports without the Authentication TLV");
VXOAM_COUNTER_DEFINE(pd_drop_auth_unknown_key,
                     "probes and reports signed with a key ID that we lack");
VXOAM_COUNTER_DEFINE(pd_drop_auth_wrong_key,
                     "probes and reports whose digest is wrong");
VXOAM_COUNTER_DEFINE(pd_drop_replay, "signed probes that were seen before");
VXOAM_COUNTER_DEFINE(pd_drop_stale,
                     "signed probes whose time is too far from ours");
VXOAM_COUNTER_DEFINE(pd_drop_rate_limit, "probes over the rate limit");

#define N_FLOORS 256            /* See struct vxoam_pd_guard. */

struct digest {
    struct hmap_node node;
    uint8_t value[VXOAM_PD_DIGEST_LEN];
    uint32_t time;
    uint32_t floor;             /* Index of its sender in 'floors'. */
};

/* Digests are kept in a ring.  When one drops out, the guard refuses from then
 * on every probe that is as old, so that it cannot be replayed.  That time is
 * the floor.  Senders are hashed to separate floors, so that one with a fast
 * clock does not shut out the others. */
struct vxoam_pd_guard {
    struct hmap digests;
    struct digest *ring;        /* Allocated for the first signed probe. */
    size_t next;
    uint32_t floors[N_FLOORS];
    long long int last_ms;      /* The wall clock, when last seen. */

    struct vxoam_limiter limiter;
};

struct vxoam_pd_guard *
vxoam_pd_guard_create(long long int wall_ms)
{
    struct vxoam_pd_guard *guard = xzalloc(sizeof *guard);

    /* What came before we started is forgotten too. */
    for (size_t i = 0; i < N_FLOORS; i++) {
        guard->floors[i] = wall_ms / 1000 - 1;
    }
    guard->last_ms = wall_ms;
    hmap_init(&guard->digests);
    return guard;
}

void
vxoam_pd_guard_destroy(struct vxoam_pd_guard *guard)
{
    if (guard) {
        hmap_destroy(&guard->digests);
        free(guard->ring);
        free(guard);
    }
}

/* Returns true if 'msg', just decoded, is signed with one of 'keys', or if
 * 'keys' is null.  Counts it otherwise. */
bool
vxoam_pd_authenticate(const struct vxoam_pd_msg *msg,
                      const struct vxoam_pd_keys *keys)
{
    const struct vxoam_pd_key *key;

    if (!keys) {
        return true;
    }

    key = vxoam_pd_keys_find(keys, msg->key_id);
    if (!msg->digest) {
        VXOAM_COUNT(pd_drop_auth_missing);
    } else if (!key) {
        VXOAM_COUNT(pd_drop_auth_unknown_key);
    } else if (!vxoam_pd_verify(msg, key)) {
        VXOAM_COUNT(pd_drop_auth_wrong_key);
    } else {
        return true;
    }
    return false;
}

/* Returns a hash of who made the signed probe 'msg'. */
static uint32_t
hash_origin(const struct vxoam_pd_msg *msg)
{
    const struct in6_addr *collector = &msg->request.collector.addr;

    return vxoam_addr_hash(ipv6_addr_is_set(collector) ? collector
                           : &msg->ip.src, 0);
}

/* Makes 'guard' refuse the probe 'msg', whose digest is 'value'. */
void
vxoam_pd_guard_remember(struct vxoam_pd_guard *guard,
                        const struct vxoam_pd_msg *msg, const uint8_t *value)
{
    struct digest *digest;

    if (!guard->ring) {
        guard->ring = xcalloc(VXOAM_PD_REPLAY_MEMORY, sizeof *guard->ring);
    }
    digest = &guard->ring[guard->next++ % VXOAM_PD_REPLAY_MEMORY];

    if (hmap_count(&guard->digests) == VXOAM_PD_REPLAY_MEMORY) {
        uint32_t *floor = &guard->floors[digest->floor];

        *floor = MAX(*floor, digest->time);
        hmap_remove(&guard->digests, &digest->node);
    }

    memcpy(digest->value, value, sizeof digest->value);
    digest->time = msg->time;
    digest->floor = hash_origin(msg) % N_FLOORS;
    hmap_insert(&guard->digests, &digest->node, vxoam_get32(value));
}

/* A probe that follows the draft to the letter has no time in it, and is
 * recognized only for as long as its digest is in the ring. */
static bool
is_fresh(const struct vxoam_pd_guard *guard, const struct vxoam_pd_msg *msg,
         long long int now)
{
    const struct digest *digest;

    HMAP_FOR_EACH_WITH_HASH (digest, node, vxoam_get32(msg->digest),
                             &guard->digests) {
        if (!memcmp(digest->value, msg->digest, sizeof digest->value)) {
            VXOAM_COUNT(pd_drop_replay);
            return false;
        }
    }

    if (msg->time
        && (llabs(now - msg->time) > VXOAM_PD_MAX_SKEW
            || msg->time <= guard->floors[hash_origin(msg) % N_FLOORS])) {
        VXOAM_COUNT(pd_drop_stale);
        return false;
    }
    return true;
}

/* If the clock has been set back, the floors are in the future and would shut
 * out every probe.  The digests in the ring still stop a replay. */
static void
follow_clock(struct vxoam_pd_guard *guard, long long int wall_ms)
{
    if (wall_ms < guard->last_ms) {
        uint32_t past = wall_ms / 1000 - 1;
        struct digest *digest;

        for (size_t i = 0; i < N_FLOORS; i++) {
            guard->floors[i] = MIN(guard->floors[i], past);
        }
        HMAP_FOR_EACH (digest, node, &guard->digests) {
            digest->time = MIN(digest->time, past);
        }
        memset(&guard->limiter, 0, sizeof guard->limiter);
    }
    guard->last_ms = wall_ms;
}

/* Returns true if the device should act on the probe 'msg', just decoded.
 * 'keys' is null if the device does not authenticate.  Forgeries and replays
 * use up nothing of 'rate'. */
bool
vxoam_pd_guard_admit(struct vxoam_pd_guard *guard,
                     const struct vxoam_pd_msg *msg,
                     const struct vxoam_pd_keys *keys, unsigned int rate,
                     long long int wall_ms)
{
    uint32_t user = keys ? hash_origin(msg) : vxoam_addr_hash(&msg->ip.src, 0);

    follow_clock(guard, wall_ms);
    if (keys) {
        if (!vxoam_pd_authenticate(msg, keys)
            || !is_fresh(guard, msg, wall_ms / 1000)) {
            return false;
        }
        vxoam_pd_guard_remember(guard, msg, msg->digest);
    }

    if (!vxoam_limiter_admit(&guard->limiter, user, rate, wall_ms)) {
        VXOAM_COUNT(pd_drop_rate_limit);
        return false;
    }
    return true;
}
