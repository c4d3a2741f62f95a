/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_AGENT_PROGRAMS_H
#define VXOAM_AGENT_PROGRAMS_H 1

/* Loads the eBPF programs, keeps them on the uplinks, and takes the packets
 * that they pass up. */

#include <sys/types.h>
#include <netinet/in.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "compiler.h"
#include "vxoam/datapath-bpf/maps.h"

struct dp_packet;
struct smap;

enum agent_map {
    AGENT_SETTINGS,
    AGENT_ADDRESSES,
    AGENT_CHANNELS,
    AGENT_TABLES,
    AGENT_ARRIVALS,
    AGENT_DROPS,
    AGENT_PACKETS,
    AGENT_N_MAPS
};

/* Takes a 'frame' of 'size' bytes, which it may change. */
typedef void agent_packet_cb(int ifindex, uint8_t *frame, size_t size);

char *agent_programs_load(agent_packet_cb *) OVS_WARN_UNUSED_RESULT;
void agent_programs_unload(void);

void agent_programs_attach(const int ifindexes[], size_t n);
void agent_programs_get_problems(struct smap *by_interface);
void agent_programs_set_udp_ports(const uint16_t ports[], size_t n);
void agent_programs_set_addresses(const struct in6_addr[], size_t n);

unsigned int agent_programs_lease(void);
void agent_programs_run(void);
void agent_programs_wait(void);

int agent_map_fd(enum agent_map);
struct vxoam_bpf_key agent_key(const struct in6_addr *remote,
                               const struct in6_addr *local, uint16_t dport);
bool agent_hash_packet(const struct dp_packet *, uint32_t *hash);

#endif /* vxoam/agent/programs.h */
