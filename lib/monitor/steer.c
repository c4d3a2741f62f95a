/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/monitor/steer.h"

#include "util.h"

/* Returns a table with each bucket on its home port. */
struct vxoam_steer_table *
vxoam_steer_table_create(size_t n_ports)
{
    struct vxoam_steer_table *table;

    table = xzalloc(sizeof *table + n_ports * (sizeof *table->sent
                                               + sizeof *table->mtus));
    table->mtus = (atomic_uint16_t *) &table->sent[n_ports];
    table->n_ports = n_ports;
    for (size_t i = 0; i < VXOAM_STEER_BUCKETS; i++) {
        atomic_init(&table->buckets[i], i % n_ports);
    }
    return table;
}

uint32_t
vxoam_steer_table_sent(struct vxoam_steer_table *table, size_t port)
{
    uint32_t sent;

    atomic_read_relaxed(&table->sent[port], &sent);
    return sent;
}

static void
set_mtus(struct vxoam_steer_table *table, const struct vxoam_steer_plan *plan)
{
    uint16_t narrowest = UINT16_MAX, usable = 0, widest;

    VXOAM_SPORT_FOR_EACH (port, &plan->usable) {
        narrowest = MIN(narrowest, plan->mtus[port]);
        usable = MAX(usable, plan->mtus[port]);
    }

    widest = usable;
    for (size_t port = 0; port < table->n_ports; port++) {
        uint16_t mtu = plan->mtus[port];

        if (!vxoam_sport_set_has(&plan->usable, port)
            && !(vxoam_sport_set_has(&plan->spare, port) && mtu > usable)) {
            mtu = 0;
        }
        widest = MAX(widest, mtu);
        atomic_store_relaxed(&table->mtus[port], mtu);
    }
    atomic_store_relaxed(&table->narrowest, narrowest);
    atomic_store_relaxed(&table->widest, widest);
}

/* Returns the member of 'set' with the least load, looking from 'start' on. */
static size_t
least_loaded(const unsigned int load[], size_t n_ports,
             const struct vxoam_sport_set *set, size_t start)
{
    size_t best = SIZE_MAX;

    for (size_t i = 0; i < n_ports; i++) {
        size_t port = (start + i) % n_ports;

        if (vxoam_sport_set_has(set, port)
            && (best == SIZE_MAX || load[port] < load[best])) {
            best = port;
        }
    }
    return best;
}

/* Moves no more buckets than 'plan' calls for.
 *
 * Each bucket has a home port, and is there whenever that is usable, unless it
 * has needed a wider one.  Otherwise it stays where it is for as long as that
 * port is usable. */
void
vxoam_steer_table_update(struct vxoam_steer_table *table,
                         const struct vxoam_steer_plan *plan)
{
    unsigned int load[VXOAM_MAX_SPORTS] = { 0 };
    uint8_t ports[VXOAM_STEER_BUCKETS];
    struct vxoam_sport_set targets;

    set_mtus(table, plan);
    for (size_t i = 0; i < VXOAM_STEER_BUCKETS; i++) {
        size_t port = vxoam_steer_table_port(table, i);
        size_t home = i % table->n_ports;

        if (vxoam_sport_set_has(&plan->usable, home)
            && (!vxoam_sport_set_has(&plan->usable, port)
                || plan->mtus[home] >= plan->mtus[port])) {
            port = home;
        }
        ports[i] = port;
        load[port]++;
    }

    targets = vxoam_sport_set_and(plan->usable, plan->proven);
    if (vxoam_sport_set_is_empty(targets)) {
        targets = plan->usable;
    }
    for (size_t i = 0; i < VXOAM_STEER_BUCKETS; i++) {
        if (!vxoam_sport_set_has(&plan->usable, ports[i])) {
            ports[i] = least_loaded(load, table->n_ports, &targets, i);
            load[ports[i]]++;
        }
        atomic_store_relaxed(&table->buckets[i], ports[i]);
    }
}

static bool
carries(struct vxoam_steer_table *table, size_t port, size_t size)
{
    uint16_t mtu;

    atomic_read_relaxed(&table->mtus[port], &mtu);
    return size <= mtu;
}

/* Returns the port for a packet that has 'hash' and the outer IP length
 * 'size'.  If its own port is too narrow, moves its whole bucket to one that
 * is not, so that the flow's packets stay in order. */
size_t
vxoam_steer_table_fit(struct vxoam_steer_table *table, uint32_t hash,
                      size_t size)
{
    size_t port = vxoam_steer_table_port(table, hash);
    size_t bucket = hash % VXOAM_STEER_BUCKETS;
    uint8_t wide[VXOAM_MAX_SPORTS];
    uint16_t widest;
    size_t n = 0;

    atomic_read_relaxed(&table->widest, &widest);
    if (size > widest || carries(table, port, size)) {
        return port;
    }

    for (size_t i = 0; i < table->n_ports; i++) {
        if (carries(table, i, size)) {
            wide[n++] = i;
        }
    }
    if (n) {
        port = wide[(bucket + bucket / table->n_ports) % n];
        atomic_store_relaxed(&table->buckets[bucket], port);
    }
    return port;
}
