/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_MONITOR_STEER_H
#define VXOAM_MONITOR_STEER_H 1

/* The table that puts a peer's flows on its ports, and counts their packets.
 *
 * The main thread changes a table in place, one bucket at a time, while
 * forwarding threads use it.  Neither takes a lock.  RCU protects the table
 * itself. */

#include "ovs-atomic.h"
#include "vxoam/lib/monitor/ports.h"

struct vxoam_steer_table {
    /* Outer IP lengths that every port in use carries, and that one does. */
    atomic_uint16_t narrowest, widest;

    uint16_t n_ports;
    atomic_uint8_t buckets[VXOAM_STEER_BUCKETS];    /* The port of each. */

    /* For each port. */
    atomic_uint16_t *mtus;      /* 0 if no flow is to go there. */
    atomic_uint32_t sent[];     /* Tenants' packets; wraps around. */
};

/* Where flows are to go. */
struct vxoam_steer_plan {
    struct vxoam_sport_set usable;      /* Not empty. */
    struct vxoam_sport_set proven;      /* The best for flows that move. */
    struct vxoam_sport_set spare;       /* For packets that fit no other. */
    uint16_t mtus[VXOAM_MAX_SPORTS];
};

/* For the main thread. */
struct vxoam_steer_table *vxoam_steer_table_create(size_t n_ports);
void vxoam_steer_table_update(struct vxoam_steer_table *,
                              const struct vxoam_steer_plan *);
uint32_t vxoam_steer_table_sent(struct vxoam_steer_table *, size_t port);

/* For any thread. */

/* Returns the port for a packet that has 'hash'.  A port's own hash leads back
 * to it, so a packet may come by the same push again. */
static inline size_t
vxoam_steer_table_port(struct vxoam_steer_table *table, uint32_t hash)
{
    uint8_t port;

    atomic_read_relaxed(&table->buckets[hash % VXOAM_STEER_BUCKETS], &port);
    return port;
}

size_t vxoam_steer_table_fit(struct vxoam_steer_table *, uint32_t hash,
                             size_t size);

static inline void
vxoam_steer_table_count(struct vxoam_steer_table *table, size_t port,
                        uint32_t n_packets)
{
    uint32_t old;

    atomic_add_relaxed(&table->sent[port], n_packets, &old);
}

#endif /* vxoam/lib/monitor/steer.h */
