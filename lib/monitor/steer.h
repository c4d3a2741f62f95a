/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_MONITOR_STEER_H
#define VXOAM_MONITOR_STEER_H 1

/* The monitored outer source ports, and the tables that put flows on them.
 *
 * Open vSwitch takes a tunnel packet's source port from the packet's hash.  So
 * each monitored port is defined by a hash, and steering replaces a packet's
 * hash by one of those.  Bonds and select groups in the underlay bridge go by
 * the same hash, which makes them a part of the port's path.
 *
 * Ports are known by their index, from 0 up. */

#include "bitmap.h"
#include "vxoam/lib/config/settings.h"

#define VXOAM_STEER_BUCKETS 1024

struct vxoam_sport_set {
    unsigned long bits[BITMAP_N_LONGS(VXOAM_MAX_SPORTS)];
};

static inline size_t
vxoam_sport_set_count(const struct vxoam_sport_set *set)
{
    return bitmap_count1(set->bits, VXOAM_MAX_SPORTS);
}

extern uint32_t vxoam_sport_hashes[VXOAM_MAX_SPORTS];

/* Never changes once it is published. */
struct vxoam_steer_table {
    uint8_t ports[VXOAM_STEER_BUCKETS];
};

struct vxoam_steer_table *vxoam_steer_table_create(
    const struct vxoam_steer_table *old, size_t n_ports,
    const struct vxoam_sport_set *bad);

/* Returns the hash to give a packet that has 'hash'.  Doing so twice changes
 * nothing more, so a packet may come by the same push again. */
static inline uint32_t
vxoam_steer_table_map(const struct vxoam_steer_table *table, uint32_t hash)
{
    return vxoam_sport_hashes[table->ports[hash % VXOAM_STEER_BUCKETS]];
}

#endif /* vxoam/lib/monitor/steer.h */
