/* SPDX-License-Identifier: Apache-2.0 */

/* Gives each packet to the handler of our action. */

#include <config.h>

#include "vxoam/datapath-netdev/private.h"

#include "netlink.h"
#include "vxoam/datapath-netdev/execute.h"
#include "vxoam/datapath-netdev/snapshot.h"
#include "vxoam/lib/base/compat.h"

VXOAM_COUNTER_DEFINE(alert_drop_not_accepted,
                     "frames with a flag that their tunnel does not accept");
VXOAM_COUNTER_DEFINE(alert_drop_tenant_port,
                     "OAM frames kept from a port that flows sent them to");

static void
count_drop(struct vxoam_dp *dp, const struct vxoam_odp_action *a,
           struct dp_packet *packet)
{
    if (a->op == VXOAM_ODP_REFUSED) {
        VXOAM_COUNT(alert_drop_not_accepted);
    } else {
        VXOAM_COUNT(alert_drop_tenant_port);
    }
    vxoam_dp_pass(dp, packet);
}

static void
keep(struct vxoam_dp *dp, const struct vxoam_odp_action *a,
     struct dp_packet *packet)
{
    if (vxoam_keep_has_work(packet, a)) {
        vxoam_snapshot_keep_plain(packet, VXOAM_ICMP_MAX_QUOTE);
    }
    vxoam_dp_pass(dp, packet);
}

static void
pass_or_discard(struct vxoam_dp *dp, const struct vxoam_odp_action *a,
                struct dp_packet *packet)
{
    if (a->op == VXOAM_ODP_PASS) {
        vxoam_dp_pass(dp, packet);
    } else {
        dp_packet_delete(packet);
    }
}

static vxoam_dp_handler *const handlers[VXOAM_ODP_N_OPS] = {
    [VXOAM_ODP_DECAP] = vxoam_dp_decap,
    [VXOAM_ODP_FIT] = vxoam_dp_fit,
    [VXOAM_ODP_KEEP] = keep,
    [VXOAM_ODP_SENDER] = vxoam_dp_sender_only,
    [VXOAM_ODP_UNWANTED] = vxoam_dp_unwanted,
    [VXOAM_ODP_MSS] = vxoam_dp_mss,
    [VXOAM_ODP_HOST] = vxoam_dp_host,
    [VXOAM_ODP_FORWARD] = vxoam_dp_forward,
    [VXOAM_ODP_EXPIRED] = vxoam_dp_expired,
    [VXOAM_ODP_FORK] = vxoam_dp_fork,
    [VXOAM_ODP_PROBE_ERROR] = vxoam_dp_probe_error,
    [VXOAM_ODP_UNDERLAY_ERROR] = vxoam_dp_underlay_error,
    [VXOAM_ODP_REFUSED] = count_drop,
    [VXOAM_ODP_BLOCKED] = count_drop,
    [VXOAM_ODP_RELAY] = vxoam_dp_relay,
    [VXOAM_ODP_ERROR] = vxoam_dp_error,
    [VXOAM_ODP_TTL_OUT] = vxoam_dp_ttl_out,
    [VXOAM_ODP_DELIVER] = vxoam_dp_deliver,
    [VXOAM_ODP_PASS] = pass_or_discard,
    [VXOAM_ODP_DISCARD] = pass_or_discard,
};

/* Executes the 'left' bytes of actions that start with 'attr' on 'batch'.  The
 * other arguments are as for odp_execute_actions(). */
void
vxoam_dp_execute(void *aux, odp_execute_cb cb, struct dp_packet_batch *batch,
                 bool steal, const struct nlattr *attr, size_t left)
{
    struct dp_packet_batch copy;
    struct vxoam_dp dp;

    if (!cb) {
        /* There is no datapath to send anything through. */
        dp_packet_delete_batch(batch, steal);
        return;
    }

    if (!steal) {
        dp_packet_batch_clone(&copy, batch);
        dp_packet_batch_reset_cutlen(batch);
        batch = &copy;
    }
    dp_packet_batch_apply_cutlen(batch);

    dp.aux = aux;
    dp.cb = cb;
    dp.sw = vxoam_switch_get();
    dp.now = LLONG_MIN;
    dp.push = NULL;
    dp.rest = nl_attr_next(attr);
    dp.rest_len = left - MIN(left, NLA_ALIGN(attr->nla_len));
    dp_packet_batch_init(&dp.pending);
    dp.number = false;

    if (attr->nla_type == OVS_ACTION_ATTR_TUNNEL_PUSH) {
        vxoam_dp_encapsulate(&dp, attr, batch);
    } else {
        const struct vxoam_odp_action *a = nl_attr_get(attr);
        struct dp_packet *packet;

        DP_PACKET_BATCH_FOR_EACH (i, packet, batch) {
            handlers[a->op](&dp, a, packet);
        }
        vxoam_dp_flush(&dp);
    }
    dp_packet_batch_destroy(&dp.pending);
    if (steal) {
        dp_packet_batch_reset(batch);
    } else {
        dp_packet_batch_destroy(&copy);
    }
}
