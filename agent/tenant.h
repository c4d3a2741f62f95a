/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_AGENT_TENANT_H
#define VXOAM_AGENT_TENANT_H 1

/* What too-big.c and traceroute.c both do with tenants' packets: read them as
 * the programs passed them up, send them into a tunnel, and answer them. */

#include "vxoam/agent/programs.h"
#include "vxoam/lib/packet/ip.h"
#include "vxoam/lib/traceroute/probe-log.h"
#include "vxoam/lib/vtep/switch.h"

/* The headers that Linux would have given to a packet.  It points into the
 * event that it was made from. */
struct agent_headers {
    const struct vxoam_port *tunnel;
    struct vxoam_ip ip;
    struct vxoam_encap encap;
};

bool agent_headers_find(const struct vxoam_bpf_event *,
                        struct agent_headers *);
void agent_headers_push(const struct agent_headers *, struct dp_packet *);
int agent_headers_send(const struct agent_headers *, struct dp_packet *);

struct dp_packet *agent_event_packet(const struct vxoam_bpf_event *,
                                     size_t size, struct vxoam_frame *);
void agent_finish_checksum(const struct vxoam_ip *);

bool agent_origin_read(const struct vxoam_bpf_snapshot *,
                       struct vxoam_probe_origin *);
bool agent_origin_answer(const struct vxoam_probe_origin *,
                         struct dp_packet *error);

#endif /* vxoam/agent/tenant.h */
