/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_BASE_COUNTER_H
#define VXOAM_BASE_COUNTER_H 1

/* lib/base/ has small tools that know nothing of tunnels:
 *
 *   counter.h     Named counters.  Every drop in vxoam adds to one.
 *   metrics.h     Metrics, as JSON and for Prometheus.
 *   limiter.h     A rate limit that senders share.
 *   trylock.h     How a forwarding thread takes a lock without blocking.
 *   compat.h      Differences between releases of Open vSwitch.
 *   bytes.h, json-util.h, secret.h
 *
 * Any thread may use them, unless a function says otherwise. */

/* The counters of "vxoam/stats".
 *
 * Unlike coverage counters these are exact at the moment they are read, list
 * themselves while still zero, and say what they count.  Any thread may count,
 * but it costs an atomic addition: not for packets that are just forwarded.
 *
 * Names are a public interface.  They start with the feature, and have "drop"
 * next if a packet or message was lost: "pmtu_drop_rate_limit". */

#include <stddef.h>
#include <stdint.h>

#include "compiler.h"
#include "ovs-atomic.h"

struct ds;
struct json;

struct vxoam_counter {
    const char *name;
    const char *help;
    atomic_ullong value;
};

#define VXOAM_COUNTER_DEFINE(NAME, HELP)                        \
    static struct vxoam_counter vxoam_counter_##NAME = {        \
        .name = #NAME,                                          \
        .help = HELP,                                           \
    };                                                          \
    OVS_CONSTRUCTOR(vxoam_counter_init_##NAME) {                \
        vxoam_counter_register(&vxoam_counter_##NAME);          \
    }                                                           \
    extern int vxoam_counter_semicolon__

#define VXOAM_COUNT_N(NAME, N) vxoam_counter_add(&vxoam_counter_##NAME, N)
#define VXOAM_COUNT(NAME) VXOAM_COUNT_N(NAME, 1)

static inline void
vxoam_counter_add(struct vxoam_counter *counter, unsigned long long int n)
{
    unsigned long long int old;

    atomic_add_relaxed(&counter->value, n, &old);
}

void vxoam_counter_register(struct vxoam_counter *);
unsigned long long int vxoam_counter_read(struct vxoam_counter *);
struct vxoam_counter *const *vxoam_counters(size_t *n);

void vxoam_counters_format(struct ds *);
struct json *vxoam_counters_to_json(void);

#endif /* vxoam/lib/base/counter.h */
