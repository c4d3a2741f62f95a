/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_AGENT_TOO_BIG_H
#define VXOAM_AGENT_TOO_BIG_H 1

/* Tenants' packets that do not fit their tunnel. */

#include <stddef.h>

struct vxoam_bpf_event;
struct vxoam_underlay_error;

void agent_too_big_tell(const struct vxoam_bpf_event *);
void agent_too_big_fragment(const struct vxoam_bpf_event *, size_t size);
void agent_too_big_relay(const struct vxoam_underlay_error *);

#endif /* vxoam/agent/too-big.h */
