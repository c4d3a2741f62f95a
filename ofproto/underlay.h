/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_OFPROTO_UNDERLAY_H
#define VXOAM_OFPROTO_UNDERLAY_H 1

/* Sends the module's own packets the way that tunnel packets go: by OVS's
 * route and neighbor caches, then through the underlay bridge's flow table. */

#include "vxoam/oam/provider.h"

/* Members of "struct vxoam_provider". */
int vxoam_underlay_route(const struct in6_addr *dst,
                         const struct in6_addr *src, uint32_t mark,
                         struct vxoam_route *);
struct vxoam_iface vxoam_underlay_uplink(const struct vxoam_route *,
                                         const struct dp_packet *);
void vxoam_underlay_send(const struct vxoam_route *, const struct vxoam_tx *);
void vxoam_underlay_send_back(const struct vxoam_arrival *,
                              const struct vxoam_tx *);
void vxoam_underlay_cancel(const void *aux);
void vxoam_underlay_pass_to_host(const struct vxoam_arrival *);

/* Resolves the next hops that packets are waiting for. */
void vxoam_underlay_run(void);
void vxoam_underlay_wait(void);

#endif /* vxoam/ofproto/underlay.h */
