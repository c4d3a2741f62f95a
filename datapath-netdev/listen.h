/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_DP_LISTEN_H
#define VXOAM_DP_LISTEN_H 1

/* Notices the tunnel packets of peers that answer no probe. */

#include "ovs-atomic.h"
#include "vxoam/lib/base/bytes.h"

struct in6_addr;

#define VXOAM_LISTEN_SLOTS 4096

extern atomic_bool vxoam_listening;
extern atomic_uint32_t vxoam_listen_slots[VXOAM_LISTEN_SLOTS];

void vxoam_dp_listen__(const uint8_t *src, size_t size, uint32_t wanted);

/* Takes the source address, of 'size' bytes, of a packet that is about to be
 * decapsulated. */
static inline void
vxoam_dp_listen(const uint8_t *src, size_t size)
{
    size_t slot = vxoam_get32(src + size - 4) % VXOAM_LISTEN_SLOTS;
    uint32_t wanted;

    atomic_read_relaxed(&vxoam_listen_slots[slot], &wanted);
    if (OVS_UNLIKELY(wanted)) {
        vxoam_dp_listen__(src, size, wanted);
    }
}

/* For the main thread.  The first is a member of "struct vxoam_provider". */
long long int vxoam_dp_last_heard(const struct in6_addr *);
void vxoam_dp_listen_tick(void);

#endif /* vxoam/datapath-netdev/listen.h */
