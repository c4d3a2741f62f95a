/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/base/limiter.h"

#include "hash.h"
#include "util.h"

/* A user may use this many times as much as is still free. */
#define MAX_USED_TO_FREE 8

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

/* How many buckets a user tries before it has to share one. */
#define CHOICES 4

/* What one user has had in one second. */
union bucket {
    struct {
        uint64_t second:24;
        uint64_t tag:16;        /* Tells its user from others. */
        uint64_t used:24;
    };
    uint64_t word;
};
BUILD_ASSERT_DECL(sizeof(union bucket) == sizeof(uint64_t));

/* Returns where the bucket of 'user' for 'second' is kept, and stores its
 * contents in '*bucket'.  Sets '*is_new' if it was free until now. */
static atomic_uint64_t *
find_bucket(struct vxoam_limiter *limiter, uint32_t user, uint32_t second,
            union bucket *bucket, bool *is_new)
{
    uint32_t hash = hash_2words(user, second);
    union bucket fresh = { .second = second, .tag = hash >> 16 };
    atomic_uint64_t *place = NULL;

    for (uint32_t i = 0; i < CHOICES; i++) {
        place = &limiter->buckets[(hash + i) % VXOAM_LIMITER_BUCKETS];
        atomic_read_relaxed(place, &bucket->word);
        *is_new = bucket->second != fresh.second;
        if (*is_new) {
            *bucket = fresh;
        }
        if (bucket->tag == fresh.tag) {
            break;
        }
    }
    return place;
}

/* Returns true if 'user' may send a message at time 'now_ms'. */
bool
vxoam_limiter_admit(struct vxoam_limiter *limiter, uint32_t user,
                    unsigned int rate, long long int now_ms)
{
    uint32_t second = now_ms / 1000 + 1;
    atomic_uint64_t *place;
    union window old, new;
    union bucket bucket;
    uint32_t used;
    bool is_new;
    bool admit;

    /* Users that share a bucket do so for only one second.  Threads that race
     * for a bucket can overrun that user's share, but not the total. */
    place = find_bucket(limiter, user, second, &bucket, &is_new);
    used = bucket.used;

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
                 && used < MAX_USED_TO_FREE * (rate - new.total));
        new.total += admit;
    } while (new.word != old.word
             && !atomic_compare_exchange_weak_relaxed(&limiter->window,
                                                      &old.word, new.word));

    if (admit || is_new) {
        bucket.used += admit;
        atomic_store_relaxed(place, bucket.word);
    }
    return admit;
}
