/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_DP_SENDERS_H
#define VXOAM_DP_SENDERS_H 1

/* Which ports have been sending into which tunnels.
 *
 * A too-big error quotes a tenant's packet, so only that tenant may get it.
 * An error from the underlay does not say which port the packet came from, and
 * the flows for its VNI may lead to somebody else: a VNI need not mean the
 * same tenant in both directions.  So the datapath notes who sends what, and
 * lets an error out of a port only if that port has sent such a packet.
 *
 * A sender is the sum of three numbers:
 *
 *     network   A hash of what the underlay can see: the remote, the tunnel
 *               header and the inner VLAN.
 *     tenant    A hash of what tells apart the users of one port: the VLAN,
 *               and for a tunnel port its remote and key.
 *     port      The datapath port that the packet came in by.
 *
 * The table is a cache, which any thread may read or write.  If a sender is
 * missing, its error is not relayed, and its next packet gets one instead. */

#include "dp-packet.h"
#include "ovs-atomic.h"

struct vxoam_encap;

#define VXOAM_SENDER_SLOTS 16384

extern atomic_uint32_t vxoam_senders[VXOAM_SENDER_SLOTS];

uint32_t vxoam_network(const struct in6_addr *remote,
                       const struct vxoam_encap *, uint16_t vlan);
uint32_t vxoam_tenant(const struct in6_addr *remote, uint32_t key,
                      uint16_t vlan);
void vxoam_senders_clear(void);

/* Returns the sender of 'packet', given the sum of its network and tenant. */
static inline uint32_t
vxoam_sender(const struct dp_packet *packet, uint32_t network_and_tenant)
{
    return network_and_tenant + odp_to_u32(packet->md.in_port.odp_port);
}

static inline bool
vxoam_senders_contain(uint32_t sender)
{
    uint32_t slot;

    atomic_read_relaxed(&vxoam_senders[sender % VXOAM_SENDER_SLOTS], &slot);
    return slot == sender;
}

/* Writes only if the slot changes, so that threads can share the cache
 * line. */
static inline void
vxoam_senders_add(uint32_t sender)
{
    if (OVS_UNLIKELY(!vxoam_senders_contain(sender))) {
        atomic_store_relaxed(&vxoam_senders[sender % VXOAM_SENDER_SLOTS],
                             sender);
    }
}

#endif /* vxoam/datapath-netdev/senders.h */
