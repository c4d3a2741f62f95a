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
#include "vxoam/lib/vtep/channel.h"

/* What forwarding threads and the main thread share about each channel. */
struct vxoam_steer_slot {
    OVSRCU_TYPE(struct vxoam_steer_table *) table;  /* Null: do not steer. */
    atomic_bool has_traffic;    /* Since the monitor last looked. */
};

extern struct vxoam_steer_slot vxoam_steer_slots[VXOAM_MAX_CHANNELS];

/* Members of "struct vxoam_provider". */
uint16_t vxoam_dp_source_port(enum vxoam_encap_type, uint32_t hash);
void vxoam_dp_set_steering(const struct vxoam_channel *channel,
                           struct vxoam_steer_table *);
bool vxoam_dp_take_traffic(const struct vxoam_channel *channel);

/* Marks the channel as having traffic, and returns its table if the packets
 * are to be steered.  The mark is written only if it changes, so that
 * forwarding threads can share the cache line. */
static inline struct vxoam_steer_table *
vxoam_dp_steering(const struct vxoam_push_options *options)
{
    struct vxoam_steer_slot *slot = &vxoam_steer_slots[options->monitored];
    bool has_traffic;

    atomic_read_relaxed(&slot->has_traffic, &has_traffic);
    if (OVS_UNLIKELY(!has_traffic)) {
        atomic_store_relaxed(&slot->has_traffic, true);
    }
    return (options->flags & VXOAM_PUSH_STEER
            ? ovsrcu_get(struct vxoam_steer_table *, &slot->table) : NULL);
}

/* Gives 'packet' the hash from which the push will take its port, and counts
 * it.  It must have a hash, and must fit every port. */
static inline void
vxoam_dp_steer_plain(struct vxoam_steer_table *table, struct dp_packet *packet)
{
    uint32_t *hash = dp_packet_rss_ptr(packet);
    size_t port = vxoam_steer_table_port(table, *hash);

    *hash = vxoam_sport_hashes[port];
    vxoam_steer_table_count(table, port, 1);
}

/* The same in two steps, for any packet that is to get 'push'. */
void vxoam_dp_steer(struct vxoam_steer_table *,
                    const struct ovs_action_push_tnl *push,
                    struct dp_packet *);
void vxoam_dp_count_sent(struct vxoam_steer_table *,
                         const struct ovs_action_push_tnl *push,
                         const struct dp_packet *);

#endif /* vxoam/datapath-netdev/steer.h */
