/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_BASE_LIMITER_H
#define VXOAM_BASE_LIMITER_H 1

/* A rate limit that is shared fairly among its users.
 *
 * It admits at most 'rate' messages in each second.  The users seen in this
 * second or the last share that equally.  A ninth is kept free, so that a new
 * user is admitted even during a flood.  One user alone thus gets 8/9.
 *
 * It takes no lock and no memory for each user, so forwarding threads may use
 * it, with keys that strangers choose.  All zeros is a valid initial state. */

#include <stdbool.h>
#include <stdint.h>

#include "ovs-atomic.h"

#define VXOAM_LIMITER_MAX_RATE 10000000
#define VXOAM_LIMITER_BUCKETS 1024

struct vxoam_limiter {
    atomic_uint64_t window;
    atomic_uint64_t buckets[VXOAM_LIMITER_BUCKETS];
};

bool vxoam_limiter_admit(struct vxoam_limiter *, uint32_t user,
                         unsigned int rate, long long int now_ms);

#endif /* vxoam/lib/base/limiter.h */
