/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_AGENT_UNDERLAY_H
#define VXOAM_AGENT_UNDERLAY_H 1

/* Routes, sends and receives the OAM module's packets, through the host's own
 * IP stack. */

#include "vxoam/io/route.h"
#include "vxoam/oam/provider.h"

int agent_underlay_open(void);
size_t agent_underlay_list_hops(const struct in6_addr *dst,
                                const struct in6_addr *src, struct vxoam_hop[],
                                size_t max);
void agent_underlay_receive(int ifindex, uint8_t *frame, size_t size);

/* Members of "struct vxoam_provider". */
int agent_underlay_route(const struct in6_addr *dst,
                         const struct in6_addr *src,
                         uint32_t mark, struct vxoam_route *);
void agent_underlay_send(const struct vxoam_route *, const struct vxoam_tx *);
void agent_underlay_send_back(const struct vxoam_arrival *,
                              const struct vxoam_tx *);
void agent_underlay_pass_to_host(const struct vxoam_arrival *);

#endif /* vxoam/agent/underlay.h */
