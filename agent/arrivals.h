/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_AGENT_ARRIVALS_H
#define VXOAM_AGENT_ARRIVALS_H 1

/* Has the kernel count the tunnel packets that other monitors ask about. */

#include "vxoam/oam/provider.h"

void agent_arrivals_expire(void);

/* A member of "struct vxoam_provider". */
void agent_read_arrivals(const struct vxoam_ip *outer, uint16_t dport,
                         const struct vxoam_count_request *,
                         struct vxoam_count_reply *);

#endif /* vxoam/agent/arrivals.h */
