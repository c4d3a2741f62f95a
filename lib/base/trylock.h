/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_BASE_TRYLOCK_H
#define VXOAM_BASE_TRYLOCK_H 1

#include "ovs-thread.h"

/* How a forwarding thread takes a mutex.  It waits about as long as a running
 * holder needs, a few microseconds, but not for one that has been preempted.
 * The caller counts a failure as a drop. */
static inline bool
vxoam_trylock(const struct ovs_mutex *mutex)
    OVS_TRY_LOCK(true, mutex) OVS_NO_THREAD_SAFETY_ANALYSIS
{
    for (int i = 0; i < 500; i++) {
        if (!ovs_mutex_trylock(mutex)) {
            return true;
        }
    }
    return false;
}

#endif /* vxoam/lib/base/trylock.h */
