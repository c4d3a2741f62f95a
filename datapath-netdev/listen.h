/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_DP_LISTEN_H
#define VXOAM_DP_LISTEN_H 1

/* Notices the tunnel packets of peers that answer no probe.
 *
 * This costs one test for each batch while nobody is listened for.  Otherwise,
 * it costs a look into a small table for each packet. */

#include "ovs-atomic.h"

struct dp_packet_batch;
struct in6_addr;

extern atomic_bool vxoam_listening;

void vxoam_dp_listen__(const struct dp_packet_batch *);

/* Takes a 'batch' that is about to be decapsulated. */
static inline void
vxoam_dp_listen(const struct dp_packet_batch *batch)
{
    bool listening;

    atomic_read_relaxed(&vxoam_listening, &listening);
    if (OVS_UNLIKELY(listening)) {
        vxoam_dp_listen__(batch);
    }
}

/* For the main thread.  The first is a member of "struct vxoam_provider". */
long long int vxoam_dp_last_heard(const struct in6_addr *);
void vxoam_dp_listen_tick(void);

#endif /* vxoam/datapath-netdev/listen.h */
