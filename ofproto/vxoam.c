/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/ofproto/vxoam.h"

#include "connectivity.h"
#include "dpif.h"
#include "ofproto/ofproto-dpif-upcall.h"
#include "ofproto/ofproto-dpif.h"
#include "openvswitch/poll-loop.h"
#include "seq.h"
#include "timeval.h"
#include "vxoam/datapath-netdev/arrivals.h"
#include "vxoam/datapath-netdev/listen.h"
#include "vxoam/datapath-netdev/reassemble.h"
#include "vxoam/datapath-netdev/senders.h"
#include "vxoam/datapath-netdev/snapshot.h"
#include "vxoam/datapath-netdev/steer.h"
#include "vxoam/lib/vtep/features.h"
#include "vxoam/ofproto/action-use.h"
#include "vxoam/ofproto/addresses.h"
#include "vxoam/ofproto/describe.h"
#include "vxoam/ofproto/dry-run.h"
#include "vxoam/ofproto/external-ids.h"
#include "vxoam/ofproto/flow-hash.h"
#include "vxoam/ofproto/flow-index.h"
#include "vxoam/ofproto/next-hop.h"
#include "vxoam/ofproto/route-limits.h"
#include "vxoam/ofproto/targets.h"
#include "vxoam/ofproto/underlay.h"
#include "vxoam/ofproto/uplinks.h"

/* Milliseconds between the datapath's chores. */
#define TICK_INTERVAL 1000

static int descriptions_due;
static uint64_t ports_seqno;
static uint32_t published_digest;

static int rounds_due;          /* Of revalidation; see start_up(). */
static uint64_t dump_seqno;

static long long int next_tick;

/* Has every datapath flow translated again. */
static void
revalidate(void)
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
        revalidate();
    } else {
        atomic_store(&vxoam_switch_starting, false);
    }
}

/* Returns a new description, unless it is the same as the 'old' one. */
static struct vxoam_switch *
describe_again(const struct vxoam_switch *old, uint32_t actions)
{
    struct vxoam_switch *sw;
    uint32_t digest;

    sw = vxoam_describe(actions, &digest);
    descriptions_due = descriptions_due > 1 && vxoam_switch_is_active(sw);
    if (digest == published_digest) {
        vxoam_switch_destroy(sw);
        return NULL;
    }

    published_digest = digest;
    vxoam_flow_index_flush();
    if (!vxoam_switch_is_active(old) && vxoam_switch_is_active(sw)) {
        start_up();
    } else if (!vxoam_oam_is_on(sw)) {
        vxoam_dp_arrivals_clear();
    }
    if (vxoam_switch_is_active(old) || vxoam_switch_is_active(sw)) {
        revalidate();
    }
    return sw;
}

static struct vxoam_switch *
describe(void)
{
    const struct vxoam_switch *old = vxoam_switch_get();
    uint64_t seqno = seq_read(connectivity_seq_get());
    uint32_t actions = vxoam_actions_in_use();

    /* A port's MTU can change without the database. */
    if (descriptions_due || actions != old->actions
        || (vxoam_switch_is_active(old)
            && (seqno != ports_seqno || vxoam_uplinks_may_have_changed()))) {
        ports_seqno = seqno;
        return describe_again(old, actions);
    }
    return NULL;
}

static const char *
why_unusable(void)
{
    return (vxoam_backer() ? NULL
            : "vxoam needs a bridge on the userspace datapath");
}

/* Translation calls vxoam_peer_use() for each datapath flow. */
static void
peers_swept(bool has_flow_remotes)
{
    vxoam_senders_clear();
    vxoam_snapshot_reset_threshold();
    if (has_flow_remotes) {
        revalidate();
    }
}

/* This leaves the netdevs' sequence numbers alone.  Changing a tunnel's would
 * have every datapath flow revalidated. */
static void
status_changed(void)
{
    seq_change(connectivity_seq_get());
}

/* Addresses on dummy devices mean nothing to the host's own stack. */
static bool
uses_host_addresses(void)
{
    struct sset types = SSET_INITIALIZER(&types);
    bool dummy;

    dp_enumerate_types(&types);
    dummy = sset_contains(&types, "dummy");
    sset_destroy(&types);
    return !dummy;
}

static void
get_problems(struct smap *bridges, struct smap *tunnels, struct svec *warnings)
{
    vxoam_describe_problems(bridges, tunnels, warnings);
    if (uses_host_addresses()) {
        vxoam_route_limits_check(warnings);
    }
}

static struct vxoam_iface
get_iface(odp_port_t port)
{
    return vxoam_ofport_iface(vxoam_ofport_from_odp(port));
}

static const struct vxoam_provider provider = {
    .describe = describe,
    .why_unusable = why_unusable,
    .get_problems = get_problems,
    .names_remote = vxoam_flows_name_remote,
    .peers_swept = peers_swept,
    .status_changed = status_changed,
    .uses_host_addresses = uses_host_addresses,
    .get_iface = get_iface,
    .has_address = vxoam_arrival_has_address,
    .route = vxoam_underlay_route,
    .get_uplink = vxoam_underlay_uplink,
    .send = vxoam_underlay_send,
    .send_back = vxoam_underlay_send_back,
    .cancel = vxoam_underlay_cancel,
    .pass_to_host = vxoam_underlay_pass_to_host,
    .has_target = vxoam_has_target,
    .count_lookups = vxoam_dry_run_work,
    .get_tenant_ports = vxoam_get_tenant_ports,
    .hash_flow = vxoam_hash_flow,
    .source_port = vxoam_dp_source_port,
    .set_steering = vxoam_dp_set_steering,
    .take_traffic = vxoam_dp_take_traffic,
    .read_arrivals = vxoam_dp_read_arrivals,
    .last_heard = vxoam_dp_last_heard,
    .own_address = vxoam_arrival_own_address,
    .list_hops = vxoam_next_hop_list,
    .choose_hop = vxoam_next_hop_choose,
};

void
vxoam_init(void)
{
    vxoam_oam_init(&provider);
}

/* Takes effect in the next vxoam_run(). */
void
vxoam_configure(const struct ovsrec_open_vswitch *cfg)
{
    vxoam_describe_configure(cfg);
    vxoam_external_ids_configure(cfg);

    /* A tunnel whose UDP port changed gets its new datapath port only after
     * the first. */
    descriptions_due = 2;
}

void
vxoam_run(void)
{
    vxoam_external_ids_run();
    vxoam_oam_run();
    vxoam_underlay_run();

    if (rounds_due) {
        continue_start_up();
    }
    if (vxoam_switch_is_active(vxoam_switch_get())
        && time_msec() >= next_tick) {
        next_tick = time_msec() + TICK_INTERVAL;
        vxoam_reassemble_expire(time_msec());
        vxoam_dp_listen_tick();
        vxoam_dp_arrivals_tick();
    }
}

void
vxoam_wait(void)
{
    if (vxoam_switch_is_active(vxoam_switch_get())) {
        seq_wait(connectivity_seq_get(), ports_seqno);
        vxoam_uplinks_wait();
        poll_timer_wait_until(next_tick);
    }
    if (rounds_due && vxoam_backer()) {
        seq_wait(udpif_dump_seq(vxoam_backer()->udpif), dump_seqno);
    }
    if (descriptions_due) {
        poll_immediate_wake();
    }

    vxoam_external_ids_wait();
    vxoam_oam_wait();
    vxoam_underlay_wait();
}
