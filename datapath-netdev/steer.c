/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/datapath-netdev/steer.h"

#include "vxoam/datapath-netdev/private.h"

struct vxoam_steer_slot vxoam_steer_slots[VXOAM_MAX_CHANNELS];

uint16_t
vxoam_dp_source_port(enum vxoam_encap_type type OVS_UNUSED, uint32_t hash)
{
    struct dp_packet packet;

    dp_packet_use_const(&packet, NULL, 0);
    dp_packet_set_rss_hash(&packet, hash);
    return ntohs(netdev_tnl_get_src_port(&packet));
}

void
vxoam_dp_set_steering(const struct vxoam_channel *channel,
                      struct vxoam_steer_table *table)
{
    ovsrcu_set(&vxoam_steer_slots[channel->index].table, table);
}

bool
vxoam_dp_take_traffic(const struct vxoam_channel *channel)
{
    atomic_bool *flag = &vxoam_steer_slots[channel->index].has_traffic;
    bool has_traffic;

    atomic_read_relaxed(flag, &has_traffic);
    if (has_traffic) {
        atomic_store_relaxed(flag, false);
    }
    return has_traffic;
}

/* Returns the outer IP length that 'push' gives to 'packet', or to each of its
 * segments. */
static size_t
outer_size(const struct ovs_action_push_tnl *push,
           const struct dp_packet *packet)
{
    return vxoam_segment_size(packet) + push->header_len - ETH_HEADER_LEN;
}

void
vxoam_dp_steer(struct vxoam_steer_table *table,
               const struct ovs_action_push_tnl *push,
               struct dp_packet *packet)
{
    size_t size = MIN(outer_size(push, packet),
                      vxoam_push_mtu(vxoam_push_options(push)));
    uint32_t *hash = dp_packet_rss_ptr(packet);

    if (!dp_packet_rss_valid(packet)) {
        netdev_tnl_get_src_port(packet);        /* Sets the hash. */
    }
    *hash = vxoam_sport_hashes[vxoam_steer_table_fit(table, *hash, size)];
}

/* A packet that is counted and does not arrive is blamed on its path, so this
 * rounds down, and leaves out one that no path would carry. */
void
vxoam_dp_count_sent(struct vxoam_steer_table *table,
                    const struct ovs_action_push_tnl *push,
                    const struct dp_packet *packet)
{
    uint8_t port = dp_packet_get_rss_hash(packet);
    uint16_t widest;

    atomic_read_relaxed(&table->widest, &widest);
    if (outer_size(push, packet) <= widest && port < table->n_ports) {
        vxoam_steer_table_count(table, port, (dp_packet_size(packet)
                                              / MAX(vxoam_segment_size(packet),
                                                    1)));
    }
}
