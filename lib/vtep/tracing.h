/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_VTEP_TRACING_H
#define VXOAM_VTEP_TRACING_H 1

/* The rules of a tenant's traceroute through the underlay, for every datapath.
 * Any thread may call these. */

#include "vxoam/lib/config/settings.h"
#include "vxoam/lib/packet/icmp.h"
#include "vxoam/lib/packet/ip.h"

/* A traceroute crosses an underlay with a TTL up to this.  Other traffic
 * starts higher. */
#define VXOAM_TRACE_LOW_TTL 32

bool vxoam_trace_is_allowed(const struct vxoam_settings *origin,
                            const struct vxoam_settings *tunnel, uint32_t key);
bool vxoam_trace_is_connection(const struct vxoam_ip *);
void vxoam_trace_set_ttl(const struct vxoam_ip *, uint8_t ttl);
bool vxoam_trace_choose_flag(const struct vxoam_ip *,
                             const struct in6_addr *remote,
                             enum vxoam_trace_flag policy, void (*wake)(void));
struct dp_packet *vxoam_trace_answer(const uint8_t *frame, size_t size,
                                     bool flooded, bool tunneled,
                                     const struct vxoam_icmp *,
                                     const struct in6_addr *hop);

#endif /* vxoam/lib/vtep/tracing.h */
