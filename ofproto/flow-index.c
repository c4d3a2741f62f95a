/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/ofproto/flow-index.h"

#include "classifier.h"
#include "ofproto/ofproto-dpif.h"
#include "openvswitch/shash.h"
#include "timeval.h"
#include "uuid.h"
#include "vxoam/lib/base/counter.h"
#include "vxoam/lib/vtep/switch.h"

VXOAM_COUNTER_DEFINE(flow_index_stale,
                     "lookups in an index that lagged behind the flows");

/* After a build, the time to rest as a multiple of the time it took. */
#define REST_FACTOR 19

/* Below this many flows, a build costs too little to ration. */
#define FEW_FLOWS 256

struct entry {
    struct vxoam_flow_index *index;
    struct uuid bridge;
    ovs_version_t version;
    long long int rest_until;   /* By time_usec(). */
};

/* By the name of the bridge. */
static struct shash entries = SHASH_INITIALIZER(&entries);

static void
scan_actions(struct vxoam_flow_index *index, const struct rule *rule)
{
    const struct rule_actions *actions = rule_get_actions(rule);

    vxoam_flow_index_add_actions(index, actions->ofpacts,
                                 actions->ofpacts_len);
}

static void
scan_match(struct vxoam_flow_index *index, const struct rule *rule)
{
    struct match match;

    if (rule_get_actions(rule)->ofpacts_len) {
        minimatch_expand(&rule->cr.match, &match);
        vxoam_flow_index_add_match(index, rule->table_id, &match);
    }
}

/* Calls 'scan' for each flow in 'ofproto', and returns how many there are. */
static size_t
scan_flows(const struct entry *entry, const struct ofproto *ofproto,
           void (*scan)(struct vxoam_flow_index *, const struct rule *))
{
    const struct oftable *table;
    const struct rule *rule;
    size_t n = 0;

    OFPROTO_FOR_EACH_TABLE (table, ofproto) {
        if (!(table->flags & OFTABLE_HIDDEN)) {
            CLS_FOR_EACH_TARGET (rule, cr, &table->cls, NULL, entry->version) {
                scan(entry->index, rule);
                n++;
            }
        }
    }
    return n;
}

static struct entry *
entry_create(struct ofproto_dpif *bridge)
{
    struct entry *entry = xzalloc(sizeof *entry);
    long long int start = time_usec();

    entry->index = vxoam_flow_index_create();
    entry->bridge = bridge->uuid;
    entry->version = ofproto_dpif_get_tables_version(bridge);

    scan_flows(entry, &bridge->up, scan_actions);
    if (scan_flows(entry, &bridge->up, scan_match) >= FEW_FLOWS) {
        long long int end = time_usec();

        entry->rest_until = end + (end - start) * REST_FACTOR;
    }
    return entry;
}

static void
entry_destroy(struct entry *entry)
{
    vxoam_flow_index_destroy(entry->index);
    free(entry);
}

/* Returns the index of 'bridge', which is valid until the next call. */
const struct vxoam_flow_index *
vxoam_flow_index_get(struct ofproto_dpif *bridge)
{
    ovs_version_t version = ofproto_dpif_get_tables_version(bridge);
    const char *name = bridge->up.name;
    struct entry *entry = shash_find_data(&entries, name);

    if (!entry || !uuid_equals(&entry->bridge, &bridge->uuid)
        || (entry->version != version && time_usec() >= entry->rest_until)) {
        if (entry) {
            entry_destroy(entry);
        }
        entry = entry_create(bridge);
        shash_replace(&entries, name, entry);
    } else if (entry->version != version) {
        VXOAM_COUNT(flow_index_stale);
    }
    return entry->index;
}

/* Returns true if the flows of any bridge with a tunnel name 'addr'. */
bool
vxoam_flows_name_remote(const struct in6_addr *addr)
{
    const char *name;

    SSET_FOR_EACH (name, &vxoam_switch_get()->tunnel_bridges) {
        struct ofproto_dpif *bridge = ofproto_dpif_lookup_by_name(name);

        if (bridge && vxoam_flow_index_has_remote(vxoam_flow_index_get(bridge),
                                                  addr)) {
            return true;
        }
    }
    return false;
}

/* Frees every index, those of bridges that have gone among them. */
void
vxoam_flow_index_flush(void)
{
    struct shash_node *node;

    SHASH_FOR_EACH (node, &entries) {
        entry_destroy(node->data);
    }
    shash_clear(&entries);
}
