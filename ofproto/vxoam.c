/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/ofproto/vxoam.h"

#include "connectivity.h"
#include "dp-packet.h"
#include "dpif.h"
#include "netlink.h"
#include "ofproto/ofproto-dpif.h"
#include "ofproto/ofproto-dpif-upcall.h"
#include "openvswitch/poll-loop.h"
#include "seq.h"
#include "vxoam/io/command.h"
#include "vxoam/io/queue.h"
#include "vxoam/lib/base/counter.h"
#include "vxoam/lib/vtep/switch.h"
#include "vxoam/ofproto/action-use.h"
#include "vxoam/ofproto/describe.h"
#include "vxoam/ofproto/uplinks.h"

VXOAM_COUNTER_DEFINE(module_to_host,
                     "packets that the module passed on to the host");
VXOAM_COUNTER_DEFINE(module_drop_unclaimed,
                     "packets that no part of the module had a use for");

/* Packets to handle in one pass of the main loop. */
#define BATCH 256

static const struct vxoam_part commands_part = {
    .init = vxoam_commands_init,
    .receive = vxoam_commands_receive,
    .run = vxoam_commands_run,
    .wait = vxoam_commands_wait,
};

/* The responder claims every echo message that no earlier part has. */
static const struct vxoam_part *const parts[] = {
    &vxoam_status_part,
    &vxoam_pmtu_part,
    &vxoam_monitor_part,
    &vxoam_health_part,
    &vxoam_metrics_part,
    &commands_part,
    &vxoam_echo_commands_part,
    &vxoam_trace_peers_part,
    &vxoam_pd_part,
    &vxoam_echo_responder_part,
    &vxoam_underlay_part,
};

#define FOR_EACH_PART(FUNCTION)                         \
    for (size_t i_ = 0; i_ < ARRAY_SIZE(parts); i_++) { \
        if (parts[i_]->FUNCTION) {                      \
            parts[i_]->FUNCTION();                      \
        }                                               \
    }

static int surveys_due;
static uint64_t ports_seqno;
static uint32_t published_digest;

static int rounds_due;
static uint64_t dump_seqno;

void
vxoam_init(void)
{
    vxoam_queue_init();
    FOR_EACH_PART (init);
}

/* Takes effect in the next vxoam_run(). */
void
vxoam_configure(const struct ovsrec_open_vswitch *cfg)
{
    vxoam_survey_read_keys(cfg);

    /* A tunnel whose UDP port changed gets its new datapath port only after
     * the first. */
    surveys_due = 2;
}

/* Returns the userspace datapath, or NULL if there is none. */
struct dpif_backer *
vxoam_backer(void)
{
    return vxoam_survey_backer();
}

/* Has every datapath flow translated again. */
void
vxoam_revalidate(void)
{
    struct shash_node *node;

    SHASH_FOR_EACH (node, &all_dpif_backers) {
        struct dpif_backer *backer = node->data;

        if (backer->rt_support.tnl_push_pop) {
            backer->need_revalidate = REV_RECONFIGURE;
        }
    }
    poll_immediate_wake();
}

/* Keeps OAM frames out until the datapath flows that were made while
 * everything was off have been revalidated.  That takes two rounds, because
 * one may be under way already. */
static void
start_up(void)
{
    struct dpif_backer *backer = vxoam_backer();
    struct dpif_dp_stats stats;

    if (backer && (dpif_get_dp_stats(backer->dpif, &stats) || stats.n_flows)) {
        atomic_store(&vxoam_switch_starting, true);
        dump_seqno = seq_read(udpif_dump_seq(backer->udpif));
        rounds_due = 2;
    }
}

static void
continue_start_up(void)
{
    struct dpif_backer *backer = vxoam_backer();

    if (backer) {
        uint64_t seqno = seq_read(udpif_dump_seq(backer->udpif));

        if (seqno == dump_seqno) {
            return;
        }
        dump_seqno = seqno;
    }

    if (--rounds_due) {
        vxoam_revalidate();
    } else {
        atomic_store(&vxoam_switch_starting, false);
    }
}

static void
reconfigure(uint32_t actions)
{
    bool was_active = vxoam_switch_is_active(vxoam_switch_get());
    struct vxoam_switch *sw;
    uint32_t digest;

    sw = vxoam_survey(actions, &digest);
    if (digest == published_digest) {
        vxoam_switch_destroy(sw);
        return;
    }

    if (!was_active && vxoam_switch_is_active(sw)) {
        start_up();
    }
    published_digest = digest;
    vxoam_switch_publish(sw);
    FOR_EACH_PART (reconfigure);

    if (was_active || vxoam_switch_is_active(sw)) {
        vxoam_revalidate();
    }
}

/* Sends 'arrival' on to where it was going. */
static void
pass_to_host(const struct vxoam_arrival *arrival)
{
    struct dpif_backer *backer = vxoam_backer();
    uint64_t stub[DIV_ROUND_UP(NL_A_U32_SIZE, 8)];
    struct ofpbuf actions = OFPBUF_STUB_INITIALIZER(stub);
    struct dp_packet *packet;
    struct flow flow;

    if (!backer) {
        return;
    }

    packet = dp_packet_clone_data(arrival->data, arrival->size);
    pkt_metadata_init(&packet->md, arrival->in_port);
    flow_extract(packet, &flow);
    nl_msg_put_odp_port(&actions, OVS_ACTION_ATTR_OUTPUT, arrival->out_port);
    dpif_execute(backer->dpif, &(struct dpif_execute) {
        .actions = actions.data,
        .actions_len = actions.size,
        .flow = &flow,
        .packet = packet,
    });
    VXOAM_COUNT(module_to_host);

    dp_packet_delete(packet);
    ofpbuf_uninit(&actions);
}

static void
receive(const struct vxoam_arrival *arrival)
{
    for (size_t i = 0; i < ARRAY_SIZE(parts); i++) {
        if (parts[i]->receive && parts[i]->receive(arrival)) {
            return;
        }
    }

    if (arrival->kind == VXOAM_ARRIVAL_HOST
        && arrival->out_port != ODPP_NONE) {
        pass_to_host(arrival);
    } else {
        VXOAM_COUNT(module_drop_unclaimed);
    }
}

void
vxoam_run(void)
{
    uint64_t seqno = seq_read(connectivity_seq_get());
    const struct vxoam_switch *sw = vxoam_switch_get();
    uint32_t actions;

    vxoam_queue_run();

    /* A port's MTU can change without the database. */
    actions = vxoam_actions_in_use();
    if (surveys_due || actions != sw->actions
        || (vxoam_switch_is_active(sw)
            && (seqno != ports_seqno || vxoam_uplinks_may_have_changed()))) {
        ports_seqno = seqno;
        reconfigure(actions);
        surveys_due = (surveys_due > 1
                       && vxoam_switch_is_active(vxoam_switch_get()));
    }
    if (rounds_due) {
        continue_start_up();
    }

    for (int i = 0; i < BATCH; i++) {
        struct vxoam_arrival *arrival = vxoam_queue_get();

        if (!arrival) {
            break;
        }
        receive(arrival);
        free(arrival);
    }
    FOR_EACH_PART (run);
}

void
vxoam_wait(void)
{
    if (vxoam_switch_is_active(vxoam_switch_get())) {
        seq_wait(connectivity_seq_get(), ports_seqno);
        vxoam_uplinks_wait();
    }
    if (rounds_due && vxoam_backer()) {
        seq_wait(udpif_dump_seq(vxoam_backer()->udpif), dump_seqno);
    }
    if (surveys_due) {
        poll_immediate_wake();
    }
    vxoam_queue_wait();
    FOR_EACH_PART (wait);
}
