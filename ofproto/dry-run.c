/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/ofproto/dry-run.h"

#include "dp-packet.h"
#include "mac-learning.h"
#include "odp-execute.h"
#include "ofproto/bond.h"
#include "ofproto/ofproto-dpif-mirror.h"
#include "ofproto/ofproto-dpif-xlate-cache.h"
#include "ofproto/ofproto-dpif-xlate.h"
#include "ofproto/ofproto-dpif.h"
#include "openvswitch/ofp-actions.h"
#include "vxoam/datapath-netdev/odp.h"
#include "vxoam/lib/base/counter.h"

VXOAM_COUNTER_DEFINE(echo_trial_cut,
                     "outputs and recirculations that a dry run in the flow "
                     "tables did not follow");

/* Bounds the work for one packet, however much it is recirculated. */
#define MAX_TRANSLATIONS 16

struct context {
    struct ofproto_dpif *bridge;
    ofp_port_t in_port;
    struct vxoam_dry_run *run;
    unsigned int n_translations;
    struct xlate_cache xcache;  /* Tells where NORMAL ran, in which VLAN. */
};

static unsigned int total_translations;

static void translate(struct context *, const struct flow *, uint8_t table_id,
                      struct dp_packet *);

static bool
has_learned(struct ofproto_dpif *bridge, struct eth_addr mac, int vlan,
            const struct ofbundle *bundle)
{
    const struct mac_entry *entry;
    bool learned;

    ovs_rwlock_rdlock(&bridge->ml->rwlock);
    entry = mac_learning_lookup(bridge->ml, mac, vlan);
    learned = entry && mac_entry_get_port(bridge->ml, entry) == bundle;
    ovs_rwlock_unlock(&bridge->ml->rwlock);
    return learned;
}

static void
add_output(struct context *ctx, const struct ofport *port,
           const struct dp_packet *packet)
{
    struct ofproto_dpif *bridge = vxoam_ofport_bridge(port);
    struct ofbundle *bundle = ofproto_dpif_port_bundle(port);
    const struct eth_header *eth = dp_packet_eth(packet);
    struct ofpbuf entries = ctx->xcache.entries;
    struct vxoam_dry_run *run = ctx->run;
    struct vxoam_dry_output *output;
    struct xc_entry *entry;

    if (!eth || (bundle && mirror_bundle_out(bridge->mbridge, bundle))) {
        return;
    } else if (run->n_outputs == VXOAM_DRY_RUN_MAX_OUTPUTS
               || (run->n_outputs >= VXOAM_DRY_RUN_MAX_OUTPUTS / 2
                   && !vxoam_ofport_is_internal(port))) {
        VXOAM_COUNT(echo_trial_cut);
        return;
    }

    output = &run->outputs[run->n_outputs++];
    *output = (struct vxoam_dry_output) {
        .port = port,
        .eth_dst = eth->eth_dst,
    };
    XC_ENTRY_FOR_EACH (entry, &entries) {
        if (entry->type == XC_NORMAL && entry->normal.ofproto == bridge) {
            output->normal = true;
            output->learned |= has_learned(bridge, eth->eth_dst,
                                           entry->normal.vlan, bundle);
        }
    }
}

static void
recirculate(struct context *ctx, const struct dp_packet *original,
            uint32_t recirc_id)
{
    struct dp_packet *packet = dp_packet_clone(original);
    struct flow flow;

    packet->md.recirc_id = recirc_id;
    flow_extract(packet, &flow);
    ctx->run->hashed |= flow.dp_hash != 0;
    translate(ctx, &flow, 0, packet);
}

static void
track_connection(const struct nlattr *action, struct dp_packet *packet)
{
    const struct nlattr *zone = nl_attr_find_nested(action, OVS_CT_ATTR_ZONE);

    pkt_metadata_init_conn(&packet->md);
    packet->md.ct_state = CS_TRACKED | CS_NEW;
    packet->md.ct_zone = zone ? nl_attr_get_u16(zone) : 0;
    packet->md.ct_mark = 0;
    packet->md.ct_label = OVS_U128_ZERO;
    packet->md.ct_orig_tuple_ipv6 = false;
    memset(&packet->md.ct_orig_tuple, 0, sizeof packet->md.ct_orig_tuple);
}

static bool
is_live_member(const struct ofport *port, const void *bond_id)
{
    struct bond *bond = ofproto_dpif_port_bond(port);
    uint32_t id = 0, basis;

    if (bond && port->may_enable) {
        bond_get_recirc_id_and_hash_basis(bond, &id, &basis);
    }
    return id == *(const uint32_t *) bond_id;
}

/* Returns the port that the output 'action' sends to, or NULL.  The datapath
 * chooses among the members of a bond, so any will have to do. */
static const struct ofport *
find_output(struct context *ctx, const struct nlattr *action)
{
    uint32_t bond_id;

    if (nl_attr_type(action) == OVS_ACTION_ATTR_OUTPUT) {
        return vxoam_ofport_from_odp(nl_attr_get_odp_port(action));
    }
    ctx->run->hashed = true;
    bond_id = nl_attr_get_u32(action);
    return vxoam_ofport_find(is_live_member, &bond_id);
}

/* Stands in for the datapath. */
static void
execute_cb(void *ctx_, struct dp_packet_batch *batch,
           const struct nlattr *action, bool should_steal)
{
    struct dp_packet *packet = batch->packets[0];
    int type = nl_attr_type(action);
    struct context *ctx = ctx_;

    if (type == OVS_ACTION_ATTR_OUTPUT || type == OVS_ACTION_ATTR_LB_OUTPUT) {
        const struct ofport *port = find_output(ctx, action);

        if (port) {
            add_output(ctx, port, packet);
        }
    } else if (type == OVS_ACTION_ATTR_RECIRC) {
        recirculate(ctx, packet, nl_attr_get_u32(action));
    } else if (type == OVS_ACTION_ATTR_CT) {
        track_connection(action, packet);
    }

    if (should_steal || type == OVS_ACTION_ATTR_TUNNEL_PUSH
        || type == OVS_ACTION_ATTR_TUNNEL_POP) {
        dp_packet_delete_batch(batch, true);
    }
}

/* Takes ownership of 'packet', whose flow is 'flow'. */
static void
translate(struct context *ctx, const struct flow *flow, uint8_t table_id,
          struct dp_packet *packet)
{
    struct ofpact_resubmit resubmit;
    struct dp_packet_batch batch;
    struct ofpbuf actions;
    struct xlate_out xout;
    struct xlate_in xin;

    if (ctx->n_translations++ >= MAX_TRANSLATIONS) {
        VXOAM_COUNT(echo_trial_cut);
        dp_packet_delete(packet);
        return;
    }

    total_translations++;

    /* With no packet, translation has no side effects. */
    ofpbuf_init(&actions, 0);
    xlate_in_init(&xin, ctx->bridge,
                  ofproto_dpif_get_tables_version(ctx->bridge), flow,
                  ctx->in_port, NULL, 0, NULL, NULL, &actions);
    xin.xcache = &ctx->xcache;
    if (table_id) {
        ofpact_init_RESUBMIT(&resubmit);
        resubmit.in_port = OFPP_IN_PORT;
        resubmit.table_id = table_id;
        xin.ofpacts = &resubmit.ofpact;
        xin.ofpacts_len = sizeof resubmit;
    }

    /* Executing a drop would count it. */
    if (xlate_actions(&xin, &xout) != XLATE_OK
        || (actions.size
            && nl_attr_type(actions.data) == OVS_ACTION_ATTR_DROP)) {
        ofpbuf_clear(&actions);
    }

    vxoam_odp_disarm(&actions);
    dp_packet_batch_init_packet(&batch, packet);
    odp_execute_actions(ctx, &batch, true, actions.data, actions.size,
                        execute_cb);
    xlate_out_uninit(&xout);
    ofpbuf_uninit(&actions);
}

/* Finds out where a packet with 'flow', whose 'in_port' is an OpenFlow port of
 * 'bridge', goes from table 'table_id' on. */
void
vxoam_dry_run(struct ofproto_dpif *bridge, const struct flow *flow,
              uint8_t table_id, struct vxoam_dry_run *run)
{
    struct dp_packet *packet = dp_packet_new_with_headroom(128, 64);
    struct context ctx = {
        .bridge = bridge,
        .in_port = flow->in_port.ofp_port,
        .run = run,
    };

    flow_compose(packet, flow, NULL, 0, false);
    pkt_metadata_init(&packet->md, ODPP_NONE);
    dp_packet_set_rss_hash(packet, flow_hash_5tuple(flow, 0));

    run->n_outputs = 0;
    run->hashed = false;
    xlate_cache_init(&ctx.xcache);
    translate(&ctx, flow, table_id, packet);
    xlate_cache_uninit(&ctx.xcache);
}

/* Returns how many translations all dry runs have taken.  It wraps around. */
unsigned int
vxoam_dry_run_work(void)
{
    return total_translations;
}

/* Returns the output to 'port' in 'run', or NULL. */
const struct vxoam_dry_output *
vxoam_dry_run_find(const struct vxoam_dry_run *run, const struct ofport *port)
{
    for (size_t i = 0; i < run->n_outputs; i++) {
        if (run->outputs[i].port == port) {
            return &run->outputs[i];
        }
    }
    return NULL;
}
