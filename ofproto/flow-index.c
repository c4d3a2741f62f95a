/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/ofproto/flow-index.h"

#include "classifier.h"
#include "hash.h"
#include "ofproto/ofproto-dpif.h"
#include "openvswitch/meta-flow.h"
#include "openvswitch/ofp-actions.h"
#include "openvswitch/shash.h"
#include "timeval.h"
#include "uuid.h"
#include "vxoam/lib/base/counter.h"
#include "vxoam/lib/packet/ip.h"
#include "vxoam/lib/vtep/switch.h"

VXOAM_COUNTER_DEFINE(flow_index_stale,
                     "lookups in an index that lagged behind the flows");

#define VNI_BITS 24
#define MAX_VNI_FIELDS 4        /* "tun_id", and fields it is copied to. */

/* Over VXLAN, OVN has only this much of the VNI for the network. */
#define MIN_COPIED_BITS 12

/* After a build, the time to rest as a multiple of the time it took. */
#define REST_FACTOR 19

/* Below this many flows, a build costs too little to ration. */
#define FEW_FLOWS 256

struct remote {
    struct hmap_node node;
    struct in6_addr addr;
};

struct vxoam_flow_index {
    struct uuid bridge;
    ovs_version_t version;
    long long int rest_until;   /* By time_usec(). */

    struct mf_subfield vni_fields[MAX_VNI_FIELDS];
    size_t n_vni_fields;
    struct hmap vnis;           /* Of "struct vxoam_vni_flows". */
    struct hmap remotes;        /* Of "struct remote". */
};

/* By the name of the bridge. */
static struct shash indexes = SHASH_INITIALIZER(&indexes);

const struct vxoam_vni_flows *
vxoam_flow_index_find_vni(const struct vxoam_flow_index *index, uint32_t vni)
{
    const struct vxoam_vni_flows *flows;

    HMAP_FOR_EACH_WITH_HASH (flows, node, hash_int(vni, 0), &index->vnis) {
        if (flows->vni == vni) {
            return flows;
        }
    }
    return NULL;
}

static bool
has_remote(const struct vxoam_flow_index *index, const struct in6_addr *addr)
{
    const struct remote *remote;

    HMAP_FOR_EACH_WITH_HASH (remote, node, vxoam_addr_hash(addr, 0),
                             &index->remotes) {
        if (ipv6_addr_equals(&remote->addr, addr)) {
            return true;
        }
    }
    return false;
}

static void
add_remote(struct vxoam_flow_index *index, struct in6_addr addr)
{
    if (!has_remote(index, &addr)) {
        struct remote *remote = xmalloc(sizeof *remote);

        remote->addr = addr;
        hmap_insert(&index->remotes, &remote->node, vxoam_addr_hash(&addr, 0));
    }
}

static void
add_vni_field(struct vxoam_flow_index *index, const struct mf_field *field,
              unsigned int ofs)
{
    for (size_t i = 0; i < index->n_vni_fields; i++) {
        if (index->vni_fields[i].field == field
            && index->vni_fields[i].ofs == ofs) {
            return;
        }
    }
    if (index->n_vni_fields < MAX_VNI_FIELDS) {
        index->vni_fields[index->n_vni_fields++] = (struct mf_subfield) {
            .field = field,
            .ofs = ofs,
            .n_bits = VNI_BITS,
        };
    }
}

static void
scan_set_field(struct vxoam_flow_index *index,
               const struct ofpact_set_field *set)
{
    if (!is_all_ones(ofpact_set_field_mask(set), set->field->n_bytes)) {
        return;
    } else if (set->field->id == MFF_TUN_DST) {
        add_remote(index, in6_addr_mapped_ipv4(set->value->be32));
    } else if (set->field->id == MFF_TUN_IPV6_DST) {
        add_remote(index, set->value->ipv6);
    }
}

static void
scan_actions(struct vxoam_flow_index *index, const struct rule *rule)
{
    const struct rule_actions *actions = rule_get_actions(rule);
    const struct ofpact *a;

    OFPACT_FOR_EACH_FLATTENED (a, actions->ofpacts, actions->ofpacts_len) {
        if (a->type == OFPACT_SET_FIELD) {
            scan_set_field(index, ofpact_get_SET_FIELD(a));
        } else if (a->type == OFPACT_REG_MOVE) {
            const struct ofpact_reg_move *move = ofpact_get_REG_MOVE(a);

            if (move->src.field->id == MFF_TUN_ID && !move->src.ofs
                && move->src.n_bits >= MIN_COPIED_BITS
                && move->dst.ofs + VNI_BITS <= move->dst.field->n_bits
                && mf_is_pipeline_field(move->dst.field)) {
                add_vni_field(index, move->dst.field, move->dst.ofs);
            }
        }
    }
}

static void
add_vni_flow(struct vxoam_flow_index *index, uint32_t vni,
             const struct rule *rule, const struct match *match)
{
    struct vxoam_vni_flows *flows;
    struct vxoam_mac_flow *flow;

    flows = CONST_CAST(struct vxoam_vni_flows *,
                       vxoam_flow_index_find_vni(index, vni));
    if (!flows) {
        flows = xzalloc(sizeof *flows);
        flows->vni = vni;
        hmap_insert(&index->vnis, &flows->node, hash_int(vni, 0));
    }

    if (eth_mask_is_exact(match->wc.masks.dl_dst)
        && !eth_addr_is_multicast(match->flow.dl_dst)) {
        if (flows->n_macs == flows->allocated) {
            flows->macs = x2nrealloc(flows->macs, &flows->allocated,
                                     sizeof *flow);
        }
        flow = &flows->macs[flows->n_macs++];
        flow->mac = match->flow.dl_dst;
        flow->table_id = rule->table_id;
        minimatch_clone(&flow->match, &rule->cr.match);
    }
}

static void
scan_match(struct vxoam_flow_index *index, const struct rule *rule)
{
    const struct flow_tnl *masks;
    struct match match;

    if (!rule_get_actions(rule)->ofpacts_len) {
        return;
    }

    minimatch_expand(&rule->cr.match, &match);
    masks = &match.wc.masks.tunnel;
    if (masks->ip_src == OVS_BE32_MAX
        || ipv6_mask_is_exact(&masks->ipv6_src)) {
        add_remote(index, flow_tnl_src(&match.flow.tunnel));
    }

    for (size_t i = 0; i < index->n_vni_fields; i++) {
        const struct mf_subfield *field = &index->vni_fields[i];

        if (mf_get_subfield(field, &match.wc.masks) == (1u << VNI_BITS) - 1) {
            add_vni_flow(index, mf_get_subfield(field, &match.flow), rule,
                         &match);
            break;
        }
    }
}

/* Calls 'scan' for each flow in 'ofproto', and returns how many there are. */
static size_t
scan_flows(struct vxoam_flow_index *index, const struct ofproto *ofproto,
           void (*scan)(struct vxoam_flow_index *, const struct rule *))
{
    const struct oftable *table;
    const struct rule *rule;
    size_t n = 0;

    OFPROTO_FOR_EACH_TABLE (table, ofproto) {
        if (!(table->flags & OFTABLE_HIDDEN)) {
            CLS_FOR_EACH_TARGET (rule, cr, &table->cls, NULL, index->version) {
                scan(index, rule);
                n++;
            }
        }
    }
    return n;
}

static struct vxoam_flow_index *
index_create(struct ofproto_dpif *bridge)
{
    struct vxoam_flow_index *index = xzalloc(sizeof *index);
    long long int start = time_usec();

    index->bridge = bridge->uuid;
    index->version = ofproto_dpif_get_tables_version(bridge);
    hmap_init(&index->vnis);
    hmap_init(&index->remotes);

    add_vni_field(index, mf_from_id(MFF_TUN_ID), 0);
    scan_flows(index, &bridge->up, scan_actions);
    if (scan_flows(index, &bridge->up, scan_match) >= FEW_FLOWS) {
        long long int end = time_usec();

        index->rest_until = end + (end - start) * REST_FACTOR;
    }
    return index;
}

static void
index_destroy(struct vxoam_flow_index *index)
{
    struct vxoam_vni_flows *flows;
    struct remote *remote;

    HMAP_FOR_EACH_POP (flows, node, &index->vnis) {
        for (size_t i = 0; i < flows->n_macs; i++) {
            minimatch_destroy(&flows->macs[i].match);
        }
        free(flows->macs);
        free(flows);
    }
    HMAP_FOR_EACH_POP (remote, node, &index->remotes) {
        free(remote);
    }
    hmap_destroy(&index->vnis);
    hmap_destroy(&index->remotes);
    free(index);
}

/* Returns the index of 'bridge', which is valid until the next call. */
const struct vxoam_flow_index *
vxoam_flow_index_get(struct ofproto_dpif *bridge)
{
    ovs_version_t version = ofproto_dpif_get_tables_version(bridge);
    const char *name = bridge->up.name;
    struct vxoam_flow_index *index = shash_find_data(&indexes, name);

    if (!index || !uuid_equals(&index->bridge, &bridge->uuid)
        || (index->version != version && time_usec() >= index->rest_until)) {
        if (index) {
            index_destroy(index);
        }
        index = index_create(bridge);
        shash_replace(&indexes, name, index);
    } else if (index->version != version) {
        VXOAM_COUNT(flow_index_stale);
    }
    return index;
}

/* Returns true if the flows of any bridge with a tunnel name 'addr'. */
bool
vxoam_flows_name_remote(const struct in6_addr *addr)
{
    const char *name;

    SSET_FOR_EACH (name, &vxoam_switch_get()->tunnel_bridges) {
        struct ofproto_dpif *bridge = ofproto_dpif_lookup_by_name(name);

        if (bridge && has_remote(vxoam_flow_index_get(bridge), addr)) {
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

    SHASH_FOR_EACH (node, &indexes) {
        index_destroy(node->data);
    }
    shash_clear(&indexes);
}
