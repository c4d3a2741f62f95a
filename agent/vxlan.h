/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_AGENT_VXLAN_H
#define VXOAM_AGENT_VXLAN_H 1

/* Linux's own VXLAN devices. */

#include <stdbool.h>
#include <stdint.h>

struct vxoam_target;

void agent_vxlan_describe(void);
bool agent_vxlan_has_target(uint16_t udp_port, const struct vxoam_target *);

#endif /* vxoam/agent/vxlan.h */
