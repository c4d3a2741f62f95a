/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_PACKET_TUNNEL_FLAGS_H
#define VXOAM_PACKET_TUNNEL_FLAGS_H 1

/* Our bits in the 'flags' of "struct flow_tnl", and their form in OpenFlow.
 *
 * In the OpenFlow field "tun_flags", "trace" and "pd" come right after "oam".
 * Inside the switch, those places belong to Open vSwitch's private flags, so
 * ours come after these. */

#include <stdint.h>

#include "openvswitch/flow.h"

#define FLOW_TNL_F_TRACE (1 << 5)
#define FLOW_TNL_F_PD (1 << 6)

/* Marks a too-big error that this switch made, and that enters the flow table
 * as if it had come out of a tunnel.  Flows cannot see this flag. */
#define FLOW_TNL_F_TOO_BIG (1 << 7)

#define VXOAM_TNL_F_PUBLIC (FLOW_TNL_F_TRACE | FLOW_TNL_F_PD)
#define VXOAM_TNL_F_MASK (VXOAM_TNL_F_PUBLIC | FLOW_TNL_F_TOO_BIG)

/* From OpenFlow's "trace" and "pd" to the switch's. */
#define VXOAM_TNL_F_SHIFT 4

static inline uint16_t
vxoam_tnl_flags_to_nx(uint16_t flags)
{
    return ((flags & FLOW_TNL_PUB_F_MASK)
            | (flags & VXOAM_TNL_F_PUBLIC) >> VXOAM_TNL_F_SHIFT);
}

static inline uint16_t
vxoam_tnl_flags_from_nx(uint16_t nx)
{
    return ((nx & FLOW_TNL_PUB_F_MASK)
            | (nx << VXOAM_TNL_F_SHIFT & VXOAM_TNL_F_PUBLIC));
}

/* Returns the mask for the OpenFlow match 'nx'/'nx_mask'.  A match on the
 * whole field that names none of our flags ignores them.  Its author may never
 * have heard of them, and it must still match a tenant's traced packets. */
static inline uint16_t
vxoam_tnl_mask_from_nx(uint16_t nx, uint16_t nx_mask)
{
    return (nx_mask == UINT16_MAX && !(nx & ~FLOW_TNL_PUB_F_MASK)
            ? FLOW_TNL_PUB_F_MASK : vxoam_tnl_flags_from_nx(nx_mask));
}

/* Returns the flags to print for a match with 'mask': Open vSwitch's, and
 * those of ours that it looks at. */
static inline uint16_t
vxoam_tnl_printed_flags(uint16_t mask)
{
    return FLOW_TNL_F_MASK | (mask & VXOAM_TNL_F_MASK);
}

/* Returns the flags of ours to put in a datapath flow, for 'flags' that are
 * either its key or its mask.  A mask for the whole field has only those that
 * the 'key' has, because Linux's datapath rejects a flow that has any. */
static inline uint16_t
vxoam_tnl_flags_to_odp(uint16_t flags, uint16_t key)
{
    return (flags & 0x8000 ? key : flags) & VXOAM_TNL_F_MASK;
}

#endif /* vxoam/lib/packet/tunnel-flags.h */
