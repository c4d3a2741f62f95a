/* SPDX-License-Identifier: Apache-2.0 */

/* Where a packet can go from one of our actions: on to the actions that
 * follow, back into the flow table, or out of a port. */

#include <config.h>

#include "vxoam/datapath-netdev/private.h"

#include "csum.h"
#include "netlink.h"
#include "random.h"
#include "timeval.h"
#include "vxoam/lib/base/compat.h"
#include "vxoam/lib/base/limiter.h"

VXOAM_COUNTER_DEFINE(inject_drop_nested,
                     "errors and reassembled packets that came of too many "
                     "others in a row");

/* A reassembled packet can earn an error, and that error another.  Each takes
 * as much stack as a packet from the wire. */
#define MAX_NESTING 3

DEFINE_STATIC_PER_THREAD_DATA(unsigned int, nesting, 0);

/* Gives 'packet' to the datapath's action 'type', which takes a 32-bit
 * 'value'. */
static void
call(struct vxoam_dp *dp, struct dp_packet *packet, enum ovs_action_attr type,
     uint32_t value)
{
    struct {
        struct nlattr attr;
        uint32_t value;
    } action = { { .nla_len = sizeof action, .nla_type = type }, value };
    struct dp_packet_batch batch;

    dp_packet_batch_init_packet(&batch, packet);
    dp->cb(dp->aux, &batch, &action.attr, true);
    dp_packet_batch_destroy(&batch);
}

/* Lets 'packet' go on, in its turn, to the actions that follow. */
void
vxoam_dp_pass(struct vxoam_dp *dp, struct dp_packet *packet)
{
    dp_packet_batch_add(&dp->pending, packet);
    if (dp->pending.count >= NETDEV_MAX_BURST) {
        vxoam_dp_flush(dp);
    }
}

/* Returns an identification for an outer header.  Counting up goes longest
 * before one comes round again.  Receivers take 0 to mean that there is
 * none. */
uint32_t
vxoam_dp_next_id(void)
{
    static struct ovsthread_once once = OVSTHREAD_ONCE_INITIALIZER;
    static atomic_count counter;
    uint32_t id;

    if (ovsthread_once_start(&once)) {
        atomic_count_init(&counter, random_uint32());
        ovsthread_once_done(&once);
    }
    do {
        id = atomic_count_inc(&counter);
    } while (!(id & UINT16_MAX));
    return id;
}

/* Gives each tunnel packet in 'batch' an outer IPv4 identification, so that no
 * receiver can mix up their fragments. */
static void
number_packets(struct dp_packet_batch *batch)
{
    struct dp_packet *packet;

    DP_PACKET_BATCH_FOR_EACH (i, packet, batch) {
        struct ip_header *ip = dp_packet_l3(packet);
        ovs_be16 id = htons(vxoam_dp_next_id());

        ip->ip_csum = recalc_csum16(ip->ip_csum, ip->ip_id, id);
        ip->ip_id = id;
    }
}

/* Executes the actions that follow on the packets passed so far. */
void
vxoam_dp_flush(struct vxoam_dp *dp)
{
    if (dp->pending.count && dp->push) {
        dp->cb(dp->aux, &dp->pending, dp->push, false);
        if (dp->number) {
            number_packets(&dp->pending);
        }
    }
    if (dp->pending.count) {
        odp_execute_actions(dp->aux, &dp->pending, true, dp->rest,
                            dp->rest_len, dp->cb);
        dp_packet_batch_reset(&dp->pending);
    }
}

/* Encapsulates '*packet' and completes its checksums, so that the caller can
 * look at the result before vxoam_dp_resume().  Returns false if it was
 * dropped. */
bool
vxoam_dp_push_now(struct vxoam_dp *dp, struct dp_packet **packet)
{
    struct dp_packet_batch batch;

    vxoam_dp_flush(dp);
    dp_packet_batch_init_packet(&batch, *packet);
    dp->cb(dp->aux, &batch, dp->push, false);
    if (!batch.count) {
        return false;
    }
    *packet = batch.packets[0];
    dp_packet_ol_send_prepare(*packet, 0);
    return true;
}

/* Executes the actions that follow on 'packet', which is encapsulated. */
void
vxoam_dp_resume(struct vxoam_dp *dp, struct dp_packet *packet)
{
    struct dp_packet_batch batch;

    dp_packet_batch_init_packet(&batch, packet);
    odp_execute_actions(dp->aux, &batch, true, dp->rest, dp->rest_len, dp->cb);
    dp_packet_batch_destroy(&batch);
}

/* Has the flow table take 'packet' as a new arrival, where its metadata says.
 * It has been through the whole pipeline by the time that this returns. */
void
vxoam_dp_inject(struct vxoam_dp *dp, struct dp_packet *packet)
{
    unsigned int *nesting = nesting_get();

    if (*nesting >= MAX_NESTING) {
        VXOAM_COUNT(inject_drop_nested);
        dp_packet_delete(packet);
        return;
    }

    (*nesting)++;
    call(dp, packet, OVS_ACTION_ATTR_VXOAM, 0);
    (*nesting)--;
}

/* Sends 'packet' straight out of 'port'. */
void
vxoam_dp_output(struct vxoam_dp *dp, struct dp_packet *packet, odp_port_t port)
{
    call(dp, packet, OVS_ACTION_ATTR_OUTPUT, odp_to_u32(port));
}

/* Like time_msec(), but reads the clock at most once for a batch. */
long long int
vxoam_dp_now(struct vxoam_dp *dp)
{
    if (dp->now == LLONG_MIN) {
        dp->now = time_msec();
    }
    return dp->now;
}

/* Returns true if "vxoam-rate" leaves room in 'limiter' for 'user'. */
bool
vxoam_dp_admit(struct vxoam_dp *dp, struct vxoam_limiter *limiter,
               uint32_t user)
{
    return vxoam_limiter_admit(limiter, user, dp->sw->settings->rate,
                               vxoam_dp_now(dp));
}

/* Returns a rate limiter's user for the port, or the peer and VNI, that
 * 'packet' came from. */
uint32_t
vxoam_dp_sender(const struct dp_packet *packet)
{
    const struct flow_tnl *tunnel = &packet->md.tunnel;
    struct in6_addr remote;

    if (!flow_tnl_dst_is_set(tunnel)) {
        return odp_to_u32(packet->md.in_port.odp_port);
    }
    remote = flow_tnl_src(tunnel);
    return vxoam_addr_hash(&remote, ntohll(tunnel->tun_id));
}
