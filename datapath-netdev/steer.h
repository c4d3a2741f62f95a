/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_DP_STEER_H
#define VXOAM_DP_STEER_H 1

/* What the monitor and steering cost each batch that goes into a tunnel. */

#include "dp-packet.h"
#include "netdev-native-tnl.h"
#include "ovs-rcu.h"
#include "vxoam/datapath-netdev/odp.h"
#include "vxoam/lib/monitor/steer.h"
#include "vxoam/lib/packet/encap.h"
#include "vxoam/lib/vtep/peer.h"

/* What forwarding threads and the main thread share about each peer. */
struct vxoam_steer_slot {
    OVSRCU_TYPE(struct vxoam_steer_table *) table;  /* Null: do not steer. */
    atomic_bool has_traffic;    /* Since the monitor last looked. */
};

extern struct vxoam_steer_slot vxoam_steer_slots[VXOAM_MAX_PEERS];

/* Members of "struct vxoam_provider". */
uint16_t vxoam_dp_source_port(enum vxoam_encap_type, uint32_t hash);
void vxoam_dp_set_steering(uint16_t peer, const struct vxoam_steer_table *);
bool vxoam_dp_take_traffic(uint16_t peer);

/* Marks the peer as having traffic, and gives each packet the hash from which
 * the push will take its port.  The mark is written only if it changes, so
 * that forwarding threads can share the cache line. */
static inline void
vxoam_dp_steer(const struct dp_packet_batch *batch,
               const struct vxoam_push_options *options)
{
    struct vxoam_steer_slot *slot = &vxoam_steer_slots[options->monitored];
    const struct vxoam_steer_table *table;
    bool has_traffic;

    atomic_read_relaxed(&slot->has_traffic, &has_traffic);
    if (OVS_UNLIKELY(!has_traffic)) {
        atomic_store_relaxed(&slot->has_traffic, true);
    }

    table = ovsrcu_get(struct vxoam_steer_table *, &slot->table);
    if (!table || !(options->flags & VXOAM_PUSH_STEER)) {
        return;
    }

    for (size_t i = 0; i < batch->count; i++) {
        struct dp_packet *packet = batch->packets[i];
        uint32_t *hash = dp_packet_rss_ptr(packet);

        if (OVS_UNLIKELY(!dp_packet_rss_valid(packet))) {
            netdev_tnl_get_src_port(packet);    /* Sets the hash. */
        }
        *hash = vxoam_steer_table_map(table, *hash);
    }
}

#endif /* vxoam/datapath-netdev/steer.h */
