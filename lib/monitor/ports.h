/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_MONITOR_PORTS_H
#define VXOAM_MONITOR_PORTS_H 1

/* The monitored outer source ports, and sets of them.
 *
 * Open vSwitch takes a tunnel packet's source port from the packet's hash.  So
 * each monitored port is defined by a hash, and steering replaces a packet's
 * hash by one of those.  Bonds and select groups in the underlay bridge go by
 * the same hash, which makes them a part of the port's path.
 *
 * Ports are known by their index, from 0 up. */

#include "bitmap.h"
#include "vxoam/lib/config/settings.h"

/* A flow's hash, modulo this, is its bucket in a steering table. */
#define VXOAM_STEER_BUCKETS 1024

/* The lowest byte of each is the port's index. */
extern uint32_t vxoam_sport_hashes[VXOAM_MAX_SPORTS];
BUILD_ASSERT_DECL(VXOAM_MAX_SPORTS == UINT8_MAX + 1);

struct vxoam_sport_set {
    unsigned long bits[BITMAP_N_LONGS(VXOAM_MAX_SPORTS)];
};

#define VXOAM_NO_SPORTS ((struct vxoam_sport_set) { { 0 } })

#define VXOAM_SPORT_FOR_EACH(INDEX, SET)                                \
    for (size_t INDEX = vxoam_sport_set_next(SET, 0);                   \
         INDEX < VXOAM_MAX_SPORTS;                                      \
         INDEX = vxoam_sport_set_next(SET, INDEX + 1))

static inline bool
vxoam_sport_set_has(const struct vxoam_sport_set *set, size_t port)
{
    return bitmap_is_set(set->bits, port);
}

static inline void
vxoam_sport_set_put(struct vxoam_sport_set *set, size_t port, bool member)
{
    bitmap_set(set->bits, port, member);
}

static inline size_t
vxoam_sport_set_count(const struct vxoam_sport_set *set)
{
    return bitmap_count1(set->bits, VXOAM_MAX_SPORTS);
}

static inline size_t
vxoam_sport_set_next(const struct vxoam_sport_set *set, size_t start)
{
    return bitmap_scan(set->bits, true, start, VXOAM_MAX_SPORTS);
}

bool vxoam_sport_set_is_empty(struct vxoam_sport_set);
bool vxoam_sport_set_equals(struct vxoam_sport_set, struct vxoam_sport_set);
int vxoam_sport_set_pick(struct vxoam_sport_set);
struct vxoam_sport_set vxoam_sport_set_all(size_t n_ports);
struct vxoam_sport_set vxoam_sport_set_or(struct vxoam_sport_set,
                                          struct vxoam_sport_set);
struct vxoam_sport_set vxoam_sport_set_and(struct vxoam_sport_set,
                                           struct vxoam_sport_set);
struct vxoam_sport_set vxoam_sport_set_minus(struct vxoam_sport_set,
                                             struct vxoam_sport_set);

#endif /* vxoam/lib/monitor/ports.h */
