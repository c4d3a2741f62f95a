/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/traceroute/probe-log.h"

#include <string.h>

#include "hash.h"
#include "packets.h"
#include "random.h"
#include "vxoam/lib/base/bytes.h"
#include "vxoam/lib/base/counter.h"
#include "vxoam/lib/base/trylock.h"
#include "vxoam/lib/packet/ip.h"

VXOAM_COUNTER_DEFINE(trace_log_full,
                     "probes pushed out of the log by newer ones");

#define WAYS 8
#define N_SETS (VXOAM_PROBE_LOG_SLOTS / WAYS)
#define N_LOCKS 64

/* Every router quotes this much after the IP header. */
#define MIN_QUOTE ICMP_ERROR_DATA_L4_LEN

/* An IPv6 router quotes at least this much more, even if it stops at 128 bytes
 * to make room for extensions. */
#define DIGEST_LEN 80

/* What tells one probe from another in a quote. */
struct probe_key {
    struct in6_addr src;
    struct in6_addr dst;
    uint8_t l4[MIN_QUOTE];
    uint32_t id;
};

struct probe {
    struct probe_key key;
    long long int expires;      /* Zero in a slot that is free. */
    bool ambiguous;             /* Several probes have this key. */
    struct vxoam_probe_origin origin;
};

struct vxoam_probe_log {
    uint32_t basis;
    struct ovs_mutex locks[N_LOCKS];
    struct probe sets[N_SETS][WAYS];
};

struct vxoam_probe_log *
vxoam_probe_log_create(void)
{
    struct vxoam_probe_log *log = xzalloc(sizeof *log);

    log->basis = random_uint32();
    for (size_t i = 0; i < N_LOCKS; i++) {
        ovs_mutex_init(&log->locks[i]);
    }
    return log;
}

/* Makes the 'key' of 'ip', a probe or the quote of one, and returns true if
 * there are enough bytes for that.
 *
 * The sender makes the IPv4 identification differ from probe to probe.  IPv6
 * has none, so there the 'full' key has a digest of the inner headers.  A
 * probe over IPv6 is also logged without it, for routers that quote less than
 * they must. */
static bool
make_key(const struct vxoam_ip *ip, bool full, struct probe_key *key)
{
    const uint8_t *l4 = vxoam_ip_payload(ip);
    size_t size = vxoam_ip_payload_size(ip);

    if (size < MIN_QUOTE) {
        return false;
    }

    *key = (struct probe_key) { .src = ip->src, .dst = ip->dst, .id = ip->id };
    memcpy(key->l4, l4, MIN_QUOTE);

    if (!full) {
        return ip->ipv6 && ip->proto == IPPROTO_UDP && vxoam_get16(l4 + 6);
    } else if (ip->ipv6) {
        size_t len = MIN(MIN_QUOTE + DIGEST_LEN, ip->length - ip->l4_ofs);

        if (size < len) {
            return false;
        }
        key->id = hash_bytes(l4, len, 0) | 1;
    }
    return true;
}

/* Returns the set for 'key' with its mutex in '*mutex' held, or NULL. */
static struct probe *
lock_set(struct vxoam_probe_log *log, const struct probe_key *key,
         struct ovs_mutex **mutex)
    OVS_NO_THREAD_SAFETY_ANALYSIS
{
    size_t set = hash_bytes(key, sizeof *key, log->basis) % N_SETS;

    *mutex = &log->locks[set % N_LOCKS];
    return vxoam_trylock(*mutex) ? log->sets[set] : NULL;
}

/* Logs 'origin' under 'key', in place of the oldest of its set.  If 'key' is
 * not 'full', a probe that has it already is a different one. */
static bool
add(struct vxoam_probe_log *log, const struct probe_key *key, bool full,
    const struct vxoam_probe_origin *origin, long long int now)
    OVS_NO_THREAD_SAFETY_ANALYSIS
{
    struct probe *set, *victim;
    struct ovs_mutex *mutex;
    bool same_key = false;

    set = lock_set(log, key, &mutex);
    if (!set) {
        return false;
    }

    victim = &set[0];
    for (size_t i = 0; i < WAYS && !same_key; i++) {
        same_key = !memcmp(&set[i].key, key, sizeof *key);
        if (same_key || set[i].expires < victim->expires) {
            victim = &set[i];
        }
    }
    if (now < victim->expires && !same_key) {
        VXOAM_COUNT(trace_log_full);
    }
    victim->ambiguous = !full && same_key && now < victim->expires;
    victim->key = *key;
    victim->expires = now + VXOAM_PROBE_LOG_TIMEOUT;
    victim->origin = *origin;
    ovs_mutex_unlock(mutex);
    return true;
}

static bool
take(struct vxoam_probe_log *log, const struct probe_key *key,
     struct vxoam_probe_origin *origin, long long int now)
    OVS_NO_THREAD_SAFETY_ANALYSIS
{
    struct ovs_mutex *mutex;
    bool found = false;
    struct probe *set;

    set = lock_set(log, key, &mutex);
    if (!set) {
        return false;
    }

    for (size_t i = 0; i < WAYS && !found; i++) {
        if (now < set[i].expires && !set[i].ambiguous
            && !memcmp(&set[i].key, key, sizeof *key)) {
            *origin = set[i].origin;
            set[i].expires = 0;
            found = true;
        }
    }
    ovs_mutex_unlock(mutex);
    return found;
}

/* Logs the tunnel packet 'outer' as a probe that came as 'origin'.  Returns
 * false on failure. */
bool
vxoam_probe_log_add(struct vxoam_probe_log *log, const struct vxoam_ip *outer,
                    const struct vxoam_probe_origin *origin, long long int now)
{
    struct probe_key key;

    if (make_key(outer, false, &key)) {
        add(log, &key, false, origin, now);
    }
    return make_key(outer, true, &key) && add(log, &key, true, origin, now);
}

/* If 'quoted' is a probe in 'log', removes it, so that one probe earns one
 * error, stores how it came in '*origin' and returns true. */
bool
vxoam_probe_log_take(struct vxoam_probe_log *log,
                     const struct vxoam_ip *quoted,
                     struct vxoam_probe_origin *origin, long long int now)
{
    struct probe_key full_key, short_key;
    struct vxoam_probe_origin unused;
    bool has_short = make_key(quoted, false, &short_key);

    if (!make_key(quoted, true, &full_key)) {
        return has_short && take(log, &short_key, origin, now);
    } else if (!take(log, &full_key, origin, now)) {
        return false;
    }

    if (has_short) {
        take(log, &short_key, &unused, now);
    }
    return true;
}
