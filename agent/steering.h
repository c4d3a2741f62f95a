/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_AGENT_STEERING_H
#define VXOAM_AGENT_STEERING_H 1

/* Keeps the kernel's copies of the steering tables, and reads its counts. */

#include "vxoam/oam/provider.h"

void agent_steering_set_range(uint16_t least, uint16_t limit);
void agent_steering_expire(void);
uint32_t agent_hash_from_linux(enum vxoam_encap_type, uint32_t linux_hash);

/* Members of "struct vxoam_provider". */
uint16_t agent_source_port(enum vxoam_encap_type, uint32_t hash);
uint32_t agent_hash_flow(const struct flow *, const struct vxoam_route *,
                         const char **doubt);
void agent_set_steering(const struct vxoam_channel *,
                        struct vxoam_steer_table *);
void agent_read_sent(const struct vxoam_channel *, struct vxoam_steer_table *);
bool agent_take_traffic(const struct vxoam_channel *);

#endif /* vxoam/agent/steering.h */
