/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/vtep/flow-index.h"

#include "flow.h"
#include "hash.h"
#include "openvswitch/meta-flow.h"
#include "openvswitch/ofp-actions.h"
#include "vxoam/lib/packet/ip.h"

#define VNI_BITS 24
#define MAX_VNI_FIELDS 4        /* "tun_id", and fields it is copied to. */

/* Over VXLAN, OVN has only this much of the VNI for the network. */
#define MIN_COPIED_BITS 12

struct remote {
    struct hmap_node node;
    struct in6_addr addr;
};

struct vxoam_flow_index {
    struct mf_subfield vni_fields[MAX_VNI_FIELDS];
    size_t n_vni_fields;
    struct hmap vnis;           /* Of "struct vxoam_vni_flows". */
    struct hmap remotes;        /* Of "struct remote". */
};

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

bool
vxoam_flow_index_has_remote(const struct vxoam_flow_index *index,
                            const struct in6_addr *addr)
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
    if (!vxoam_flow_index_has_remote(index, &addr)) {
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

void
vxoam_flow_index_add_actions(struct vxoam_flow_index *index,
                             const struct ofpact *ofpacts, size_t size)
{
    const struct ofpact *a;

    OFPACT_FOR_EACH_FLATTENED (a, ofpacts, size) {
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
             uint8_t table_id, const struct match *match)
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
        flow->table_id = table_id;
        minimatch_init(&flow->match, match);
    }
}

/* Adds the 'match' of a flow in 'table_id' that has some actions. */
void
vxoam_flow_index_add_match(struct vxoam_flow_index *index, uint8_t table_id,
                           const struct match *match)
{
    const struct flow_tnl *masks = &match->wc.masks.tunnel;

    if (masks->ip_src == OVS_BE32_MAX
        || ipv6_mask_is_exact(&masks->ipv6_src)) {
        add_remote(index, flow_tnl_src(&match->flow.tunnel));
    }

    for (size_t i = 0; i < index->n_vni_fields; i++) {
        const struct mf_subfield *field = &index->vni_fields[i];

        if (mf_get_subfield(field, &match->wc.masks) == (1u << VNI_BITS) - 1) {
            add_vni_flow(index, mf_get_subfield(field, &match->flow), table_id,
                         match);
            break;
        }
    }
}

struct vxoam_flow_index *
vxoam_flow_index_create(void)
{
    struct vxoam_flow_index *index = xzalloc(sizeof *index);

    hmap_init(&index->vnis);
    hmap_init(&index->remotes);
    add_vni_field(index, mf_from_id(MFF_TUN_ID), 0);
    return index;
}

void
vxoam_flow_index_destroy(struct vxoam_flow_index *index)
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
