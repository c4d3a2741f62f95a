/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_DATAPATH_BPF_COMMON_H
#define VXOAM_DATAPATH_BPF_COMMON_H 1

/* The maps and helpers that all the programs use.
 *
 * A program returns TC_ACT_UNSPEC for a packet that it does not take, so that
 * any other filter still sees that.
 *
 * Every function is inlined.  With calls, the verifier of Linux 6.1 has taken
 * a live branch for dead, and removed it. */

#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/in6.h>
#include <linux/ip.h>
#include <linux/ipv6.h>
#include <linux/pkt_cls.h>
#include <linux/udp.h>
#include <stdbool.h>
#include <stddef.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#include "vxoam/datapath-bpf/maps.h"

#define TUNNEL_LEN 8            /* Of VXLAN, and of Geneve without options. */
#define RING_SIZE (4 * 1024 * 1024)
#define N_BUDGETS 4096

/* Keeps the compiler from moving a later check of VAR to where the verifier
 * loses track of it. */
#define OPAQUE(VAR) asm volatile("" : "+r" (VAR))

/* Makes the 64-bit VAR equal to MAX unless it is from 1 to MAX, in a way that
 * the verifier follows whatever the compiler does. */
#define BOUND(VAR, MAX)                                                 \
    asm volatile("%0 += -1\n if %0 <= %1 goto +1\n %0 = %1\n %0 += 1"   \
                 : "+r" (VAR) : "i" ((MAX) - 1))

#define MAP(NAME, TYPE, KEY, VALUE, ENTRIES, FLAGS) \
    struct {                                        \
        __uint(type, BPF_MAP_TYPE_##TYPE);          \
        __type(key, KEY);                           \
        __type(value, VALUE);                       \
        __uint(max_entries, ENTRIES);               \
        __uint(map_flags, FLAGS);                   \
    } NAME SEC(".maps")

#define ARRAY(NAME, VALUE, ENTRIES) MAP(NAME, ARRAY, __u32, VALUE, ENTRIES, 0)

#define HASH(NAME, KEY, VALUE, ENTRIES) \
    MAP(NAME, HASH, KEY, VALUE, ENTRIES, BPF_F_NO_PREALLOC)

#define RING(NAME)                          \
    struct {                                \
        __uint(type, BPF_MAP_TYPE_RINGBUF); \
        __uint(max_entries, RING_SIZE);     \
    } NAME SEC(".maps")

struct budget {
    __u32 second, spent;
};

ARRAY(settings, struct vxoam_bpf_settings, 1);
ARRAY(counters, __u64, VXOAM_BPF_N_COUNTERS);
ARRAY(budgets, struct budget, N_BUDGETS);
HASH(peers, struct vxoam_bpf_addr, struct vxoam_bpf_peer, 65536);

static __always_inline void *
entry(void *array, __u32 index)
{
    return bpf_map_lookup_elem(array, &index);
}

/* Returns the settings, or NULL if the agent is gone or has stalled. */
static __always_inline const struct vxoam_bpf_settings *
get_settings(void)
{
    const struct vxoam_bpf_settings *s = entry(&settings, 0);

    return s && bpf_ktime_get_coarse_ns() < s->deadline ? s : NULL;
}

static __always_inline void
count(enum vxoam_bpf_counter which)
{
    __u64 *n = entry(&counters, which);

    if (n) {
        __sync_fetch_and_add(n, 1);
    }
}

/* Returns true if 'user' may have one more packet passed up in this second.
 * This only keeps one user from filling a ring.  The agent has the fair
 * limits.  A tenant must have no say in 'user'. */
static __always_inline bool
spend(const struct vxoam_bpf_settings *s, __u64 user)
{
    __u32 index = (vxoam_bpf_mix(s->secret, user) >> 32) % N_BUDGETS;
    struct budget *budget = entry(&budgets, index);
    __u32 second = bpf_ktime_get_coarse_ns() >> 30;

    if (budget && budget->second != second) {
        *budget = (struct budget) { second, 0 };
    }
    if (!budget || budget->spent >= s->rate) {
        count(VXOAM_BPF_OVER_RATE);
        return false;
    }
    budget->spent++;
    return true;
}

static __always_inline bool
is_half_full(void *ring)
{
    return bpf_ringbuf_query(ring, BPF_RB_AVAIL_DATA) > RING_SIZE / 2;
}

static __always_inline void
map_ipv4(struct vxoam_bpf_addr *addr, __u32 ipv4)
{
    *addr = (struct vxoam_bpf_addr) { { 0, 0, bpf_htonl(0xffff), ipv4 } };
}

static __always_inline bool
is_ipv6(const struct vxoam_bpf_addr *addr)
{
    return (addr->words[0] || addr->words[1]
            || addr->words[2] != bpf_htonl(0xffff));
}

#endif /* vxoam/datapath-bpf/common.h */
