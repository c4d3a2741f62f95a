/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/monitor/ports.h"

#include "random.h"
#include "util.h"

uint32_t vxoam_sport_hashes[VXOAM_MAX_SPORTS];

/* The top bits of a hash choose the UDP port.  The index goes there backward,
 * which spreads any number of ports over the whole range, and the bits below
 * keep them from being evenly spaced, which simple ECMP hashes dislike.  The
 * lowest bits choose the bucket, which has to be one of the port's own.
 *
 * This does not use hash.h, whose results depend on the processor. */
OVS_CONSTRUCTOR(init_port_hashes)
{
    for (uint32_t i = 0; i < VXOAM_MAX_SPORTS; i++) {
        uint32_t noise = (i * i + 1) * 0x9e3779b1 >> 9;
        uint32_t backward = 0;

        for (int bit = 0; bit < 8; bit++) {
            backward |= (i >> bit & 1) << (31 - bit);
        }
        vxoam_sport_hashes[i] = (backward | i
                                 | ROUND_DOWN(noise, VXOAM_STEER_BUCKETS));
    }
}

bool
vxoam_sport_set_is_empty(struct vxoam_sport_set set)
{
    return vxoam_sport_set_equals(set, VXOAM_NO_SPORTS);
}

bool
vxoam_sport_set_equals(struct vxoam_sport_set a, struct vxoam_sport_set b)
{
    return bitmap_equal(a.bits, b.bits, VXOAM_MAX_SPORTS);
}

/* Returns the first 'n_ports' ports. */
struct vxoam_sport_set
vxoam_sport_set_all(size_t n_ports)
{
    struct vxoam_sport_set set = VXOAM_NO_SPORTS;

    bitmap_init1(set.bits, n_ports);
    return set;
}

struct vxoam_sport_set
vxoam_sport_set_or(struct vxoam_sport_set a, struct vxoam_sport_set b)
{
    bitmap_or(a.bits, b.bits, VXOAM_MAX_SPORTS);
    return a;
}

struct vxoam_sport_set
vxoam_sport_set_and(struct vxoam_sport_set a, struct vxoam_sport_set b)
{
    bitmap_and(a.bits, b.bits, VXOAM_MAX_SPORTS);
    return a;
}

struct vxoam_sport_set
vxoam_sport_set_minus(struct vxoam_sport_set a, struct vxoam_sport_set b)
{
    bitmap_not(b.bits, VXOAM_MAX_SPORTS);
    return vxoam_sport_set_and(a, b);
}

/* Returns a member of 'set' at random, or -1 if it is empty. */
int
vxoam_sport_set_pick(struct vxoam_sport_set set)
{
    size_t n = vxoam_sport_set_count(&set);
    size_t skip = n ? random_range(n) : 0;

    VXOAM_SPORT_FOR_EACH (port, &set) {
        if (!skip--) {
            return port;
        }
    }
    return -1;
}
