/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/ofproto/uplinks.h"

#include "ovs-thread.h"
#include "sset.h"
#include "vxoam/datapath-netdev/queue.h"

static struct ovs_mutex mutex = OVS_MUTEX_INITIALIZER;
static struct sset uplinks OVS_GUARDED_BY(mutex) = SSET_INITIALIZER(&uplinks);
static bool changed OVS_GUARDED_BY(mutex);

void
vxoam_add_uplink(const char *name)
{
    ovs_mutex_lock(&mutex);
    if (sset_add(&uplinks, name)) {
        changed = true;
        vxoam_queue_wake();
    }
    ovs_mutex_unlock(&mutex);
}

bool
vxoam_is_uplink(const char *name)
{
    bool found;

    ovs_mutex_lock(&mutex);
    found = sset_contains(&uplinks, name);
    ovs_mutex_unlock(&mutex);
    return found;
}

/* Returns true, once, after an uplink has been added.  Flows that were
 * translated before then took it for a tenant's port. */
bool
vxoam_uplinks_changed(void)
{
    bool result;

    ovs_mutex_lock(&mutex);
    result = changed;
    changed = false;
    ovs_mutex_unlock(&mutex);
    return result;
}

/* Forgets the uplinks that are gone, so that a tenant's port cannot inherit
 * their standing with their name. */
void
vxoam_uplinks_prune(bool (*exists)(const char *name))
{
    const char *name;

    ovs_mutex_lock(&mutex);
    SSET_FOR_EACH_SAFE (name, &uplinks) {
        if (!exists(name)) {
            sset_delete(&uplinks, SSET_NODE_FROM_NAME(name));
        }
    }
    ovs_mutex_unlock(&mutex);
}
