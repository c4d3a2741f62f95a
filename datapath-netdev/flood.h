/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_FLOOD_H
#define VXOAM_FLOOD_H 1

/* Which unicast addresses are being flooded to which remotes.
 *
 * A too-big error comes in from the tunnel as if the packet's destination had
 * sent it.  If the packet was flooded, that destination may well be elsewhere,
 * and MAC learning would send its traffic the wrong way.  Such errors use
 * another source address.  An underlay error does not say whether its packet
 * was flooded, so translation leaves word here.
 *
 * The table is a hash without keys: now and then it is wrong, at the cost of
 * one entry learned or not. */

#include "hash.h"
#include "ovs-atomic.h"
#include "packets.h"
#include "vxoam/lib/ip.h"

#define VXOAM_FLOOD_SLOTS 16384

extern atomic_bool vxoam_flooded[VXOAM_FLOOD_SLOTS];

static inline atomic_bool *
vxoam_flood_slot(const struct in6_addr *remote, struct eth_addr dst)
{
    return &vxoam_flooded[vxoam_addr_hash(remote, hash_mac(dst, 0, 0))
                          % VXOAM_FLOOD_SLOTS];
}

#endif /* vxoam/datapath-netdev/flood.h */
