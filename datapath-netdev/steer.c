/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/datapath-netdev/steer.h"

struct vxoam_steer_slot vxoam_steer_slots[VXOAM_MAX_PEERS];

uint16_t
vxoam_dp_source_port(enum vxoam_encap_type type OVS_UNUSED, uint32_t hash)
{
    struct dp_packet packet;

    dp_packet_use_const(&packet, NULL, 0);
    dp_packet_set_rss_hash(&packet, hash);
    return ntohs(netdev_tnl_get_src_port(&packet));
}

void
vxoam_dp_set_steering(uint16_t peer, const struct vxoam_steer_table *table)
{
    ovsrcu_set(&vxoam_steer_slots[peer].table,
               CONST_CAST(struct vxoam_steer_table *, table));
}

bool
vxoam_dp_take_traffic(uint16_t peer)
{
    atomic_bool *flag = &vxoam_steer_slots[peer].has_traffic;
    bool has_traffic;

    atomic_read_relaxed(flag, &has_traffic);
    if (has_traffic) {
        atomic_store_relaxed(flag, false);
    }
    return has_traffic;
}
