/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/limiter.h"

#include "hash.h"
#include "util.h"

/* A user may have this many times as much as it leaves for the others. */
#define GREED 8

/* The state of the current second.  It fits one word so that it can change in
 * one step. */
union window {
    struct {
        uint64_t second:16;
        uint64_t users:12;
        uint64_t last_users:12;
        uint64_t total:24;
    };
    uint64_t word;
};
BUILD_ASSERT_DECL(sizeof(union window) == sizeof(uint64_t));
BUILD_ASSERT_DECL(VXOAM_LIMITER_BUCKETS < 1 << 12);
BUILD_ASSERT_DECL(VXOAM_LIMITER_MAX_RATE < 1 << 24);

/* Returns true if 'user' may send a message at time 'now_ms'. */
bool
vxoam_limiter_admit(struct vxoam_limiter *limiter, uint32_t user,
                    unsigned int rate, long long int now_ms)
{
    uint32_t second = now_ms / 1000 + 1;
    atomic_uint64_t *bucket;
    union window old, new;
    uint64_t word;
    uint32_t used;
    bool is_new;
    bool admit;

    /* Users that share a bucket do so for only one second.  Threads that race
     * for a bucket can overrun that user's share, but not the total. */
    bucket = &limiter->buckets[hash_2words(user, second)
                               % VXOAM_LIMITER_BUCKETS];
    atomic_read_relaxed(bucket, &word);
    is_new = word >> 32 != second;
    used = is_new ? 0 : word;

    atomic_read_relaxed(&limiter->window, &old.word);
    do {
        uint16_t age = second - old.second;
        unsigned int users;

        /* Another thread may have read the clock later and got here first. */
        new = old;
        if (age && age != UINT16_MAX) {
            new.second = second;
            new.last_users = age == 1 ? old.users : 0;
            new.users = 0;
            new.total = 0;
        }
        if (is_new && new.users < VXOAM_LIMITER_BUCKETS) {
            new.users++;
        }

        users = MAX(1, MAX(new.users, new.last_users));
        admit = (new.total < rate
                 && used < MAX(1, rate / users)
                 && used < GREED * (rate - new.total));
        new.total += admit;
    } while (new.word != old.word
             && !atomic_compare_exchange_weak_relaxed(&limiter->window,
                                                      &old.word, new.word));

    if (admit || is_new) {
        atomic_store_relaxed(bucket, (uint64_t) second << 32 | (used + admit));
    }
    return admit;
}
