/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/ofproto/action-use.h"

#include "ofproto/ofproto-dpif.h"
#include "openvswitch/ofp-group.h"
#include "openvswitch/vlog.h"
#include "vxoam/io/queue.h"
#include "vxoam/lib/config/action.h"

VLOG_DEFINE_THIS_MODULE(vxoam_actions);

/* Flows are freed in the RCU thread. */
static atomic_int counts[VXOAM_N_ACTS];

uint32_t
vxoam_find_actions(const struct ofpact *ofpacts, size_t ofpacts_len)
{
    const struct ofpact *a;
    uint32_t actions = 0;

    OFPACT_FOR_EACH_FLATTENED (a, ofpacts, ofpacts_len) {
        if (a->type == OFPACT_VXOAM) {
            actions |= 1u << ofpact_get_VXOAM(a)->op;
        }
    }
    return actions;
}

uint32_t
vxoam_find_rule_actions(const struct rule *rule)
{
    return vxoam_find_actions(rule->actions->ofpacts,
                              rule->actions->ofpacts_len);
}

uint32_t
vxoam_find_group_actions(const struct ofgroup *group)
{
    const struct ofputil_bucket *bucket;
    uint32_t actions = 0;

    LIST_FOR_EACH (bucket, list_node, &group->buckets) {
        actions |= vxoam_find_actions(bucket->ofpacts, bucket->ofpacts_len);
    }
    return actions;
}

/* Refuses 'actions' on a datapath that cannot run them. */
enum ofperr
vxoam_check_actions(const struct ofproto *ofproto, uint32_t actions)
{
    static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(1, 5);
    const struct ofproto_dpif *bridge;

    bridge = CONTAINER_OF(ofproto, struct ofproto_dpif, up);
    if (actions && !bridge->backer->rt_support.tnl_push_pop) {
        VLOG_WARN_RL(&rl, "%s: refusing a vxoam action, which needs the "
                     "userspace datapath", ofproto->name);
        return OFPERR_NXBAC_VXOAM_NEEDS_USERSPACE_DATAPATH;
    }
    return 0;
}

/* Notes that one flow or group used the actions 'old' and now uses 'new'. */
void
vxoam_change_actions(uint32_t old, uint32_t new)
{
    for (uint32_t bits = old ^ new; bits; bits = zero_rightmost_1bit(bits)) {
        int op = raw_ctz(bits);
        int delta = new & (1u << op) ? 1 : -1;
        int count;

        atomic_add(&counts[op], delta, &count);
        if (!count || !(count + delta)) {
            vxoam_queue_wake();
        }
    }
}

/* Notes the actions that the buckets of 'group' use now. */
void
vxoam_count_group_actions(struct ofgroup *group)
{
    uint32_t old = group->vxoam_actions;

    group->vxoam_actions = vxoam_find_group_actions(group);
    vxoam_change_actions(old, group->vxoam_actions);
}

uint32_t
vxoam_actions_in_use(void)
{
    uint32_t actions = 0;

    for (int op = 0; op < VXOAM_N_ACTS; op++) {
        int count;

        atomic_read(&counts[op], &count);
        actions |= count ? 1u << op : 0;
    }
    return actions;
}
