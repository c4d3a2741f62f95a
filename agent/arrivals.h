/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_AGENT_ARRIVALS_H
#define VXOAM_AGENT_ARRIVALS_H 1

/* Has the kernel count the tunnel packets that other monitors ask about, and
 * notice those from peers that are silent otherwise. */

#include "vxoam/oam/provider.h"

void agent_arrivals_expire(void);

/* Members of "struct vxoam_provider". */
long long int agent_last_heard(const struct in6_addr *);
void agent_read_arrivals(const struct vxoam_ip *outer, uint16_t dport,
                         const struct vxoam_count_request *,
                         struct vxoam_count_reply *);

#endif /* vxoam/agent/arrivals.h */
