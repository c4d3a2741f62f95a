/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/monitor/steer.h"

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

/* Returns the good port with the fewest buckets, looking from 'start' on. */
static size_t
least_loaded(const unsigned int load[], size_t n_ports,
             const struct vxoam_sport_set *bad, size_t start)
{
    size_t best = SIZE_MAX;

    for (size_t i = 0; i < n_ports; i++) {
        size_t port = (start + i) % n_ports;

        if (!bitmap_is_set(bad->bits, port)
            && (best == SIZE_MAX || load[port] < load[best])) {
            best = port;
        }
    }
    return best;
}

/* Returns a table that avoids the 'bad' ones among 'n_ports' ports, or NULL if
 * all are bad.
 *
 * Each bucket has a home port, and is there whenever that is good.  Otherwise
 * it stays where it was in 'old', which may be null, for as long as that port
 * is good. */
struct vxoam_steer_table *
vxoam_steer_table_create(const struct vxoam_steer_table *old, size_t n_ports,
                         const struct vxoam_sport_set *bad)
{
    unsigned int load[VXOAM_MAX_SPORTS] = { 0 };
    struct vxoam_steer_table *table;

    if (bitmap_count1(bad->bits, n_ports) == n_ports) {
        return NULL;
    }

    table = xmalloc(sizeof *table);
    for (size_t i = 0; i < VXOAM_STEER_BUCKETS; i++) {
        size_t port = i % n_ports;

        if (bitmap_is_set(bad->bits, port) && old && old->ports[i] < n_ports) {
            port = old->ports[i];
        }
        table->ports[i] = port;
        load[port]++;
    }

    for (size_t i = 0; i < VXOAM_STEER_BUCKETS; i++) {
        if (bitmap_is_set(bad->bits, table->ports[i])) {
            table->ports[i] = least_loaded(load, n_ports, bad, i);
            load[table->ports[i]]++;
        }
    }
    return table;
}
