/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_AGENT_TRACEROUTE_H
#define VXOAM_AGENT_TRACEROUTE_H 1

/* A tenant's traceroute through the underlay.  The programs pass up each probe
 * that has a low TTL, at both ends of the tunnel, and this sends it on. */

#include <stddef.h>

struct vxoam_bpf_event;
struct vxoam_encap;
struct vxoam_frame;
struct vxoam_underlay_error;

void agent_trace_send(const struct vxoam_bpf_event *, size_t size);
void agent_trace_relay(const struct vxoam_underlay_error *);
void agent_trace_receive(int ifindex, const struct vxoam_frame *outer,
                         const struct vxoam_encap *);

#endif /* vxoam/agent/traceroute.h */
