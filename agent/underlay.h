/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_AGENT_UNDERLAY_H
#define VXOAM_AGENT_UNDERLAY_H 1

/* Routes and sends packets, through the host's own IP stack or straight out of
 * an interface. */

#include "vxoam/io/route.h"
#include "vxoam/oam/provider.h"

int agent_underlay_open(void);
size_t agent_underlay_list_hops(const struct in6_addr *dst,
                                const struct in6_addr *src, uint32_t mark,
                                struct vxoam_hop[], size_t max);
uint16_t agent_underlay_path_mtu(const struct in6_addr *dst,
                                 const struct in6_addr *src, uint32_t mark,
                                 bool *learned);
void agent_underlay_forget_path_mtu(const struct in6_addr *dst);

int agent_send_ip(const void *, size_t, uint32_t mark);
int agent_send_routed(const void *, size_t, int vrf);
int agent_send_frame(int ifindex, const struct dp_packet *);

/* Members of "struct vxoam_provider". */
int agent_underlay_route(const struct in6_addr *dst,
                         const struct in6_addr *src,
                         uint32_t mark, struct vxoam_route *);
void agent_underlay_pass_to_host(const struct vxoam_arrival *);

#endif /* vxoam/agent/underlay.h */
