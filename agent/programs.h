/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_AGENT_PROGRAMS_H
#define VXOAM_AGENT_PROGRAMS_H 1

/* Loads the eBPF programs, keeps their lease, and takes the packets that they
 * pass up. */

#include <sys/types.h>
#include <netinet/in.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include "compiler.h"
#include "openvswitch/types.h"
#include "vxoam/datapath-bpf/maps.h"

struct dp_packet;

enum agent_map {
    AGENT_SETTINGS,
    AGENT_COUNTERS,
    AGENT_PEERS,
    AGENT_ADDRESSES,
    AGENT_CHANNELS,
    AGENT_TABLES,
    AGENT_ARRIVALS,
    AGENT_SEEN,
    AGENT_HEARD,
    AGENT_PACKETS,
    AGENT_SNAPSHOTS,
    AGENT_PROBE_SPORTS,
    AGENT_DEVICES,
    AGENT_FDB,
    AGENT_EVENTS,
    AGENT_N_MAPS
};

enum agent_program {
    /* On the ingress of an interface. */
    AGENT_UPLINK_IN,
    AGENT_ACCESS,
    AGENT_MSS,

    /* On its egress. */
    AGENT_UPLINK_OUT,
    AGENT_HOST,
    AGENT_TUNNEL,
    AGENT_ROUTED,

    AGENT_FLOW_HASH,
    AGENT_N_PROGRAMS
};

/* Each takes a record whose 'frame' has 'size' bytes, and may change it. */
typedef void agent_packet_cb(struct vxoam_bpf_packet *, size_t size);
typedef void agent_event_cb(struct vxoam_bpf_event *, size_t size);

char *agent_programs_load(agent_packet_cb *, agent_event_cb *)
    OVS_WARN_UNUSED_RESULT;
void agent_programs_reset(void);
void agent_programs_unload(void);
void agent_programs_run(void);
void agent_programs_wait(void);

/* Changes to these reach the programs with the next agent_programs_commit(),
 * or within half a second. */
extern struct vxoam_bpf_settings agent_settings;

void agent_programs_set_flag(uint32_t flag, bool on);
void agent_programs_commit(void);

unsigned int agent_programs_lease(void);
void agent_programs_end_lease(void);

int agent_program_fd(enum agent_program);
int agent_map_fd(enum agent_map);
bool agent_map_set(enum agent_map, const void *key, const void *value);
bool agent_map_get(enum agent_map, const void *key, void *value);
void agent_map_delete(enum agent_map, const void *key);
void agent_map_clear(enum agent_map);

struct vxoam_bpf_key agent_key(const struct in6_addr *remote,
                               const struct in6_addr *local, uint16_t dport);
bool agent_hash_packet(const struct dp_packet *, uint32_t *hash);

static inline struct vxoam_bpf_addr
agent_addr_to_bpf(const struct in6_addr *addr)
{
    struct vxoam_bpf_addr copy;

    memcpy(&copy, addr, sizeof copy);
    return copy;
}

static inline struct in6_addr
agent_addr_from_bpf(const struct vxoam_bpf_addr *addr)
{
    struct in6_addr copy;

    memcpy(&copy, addr, sizeof copy);
    return copy;
}

static inline __u16
agent_port_to_bpf(uint16_t port)
{
    return (OVS_FORCE __u16) htons(port);
}

#endif /* vxoam/agent/programs.h */
