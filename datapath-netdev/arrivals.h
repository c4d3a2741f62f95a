/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_DP_ARRIVALS_H
#define VXOAM_DP_ARRIVALS_H 1

/* Counts the tunnel packets that arrive from each source port, for the
 * monitors of other VTEPs.
 *
 * A packet is counted only once its sender has asked about its addresses and
 * ports.  While nobody has, this costs one test for each batch. */

#include "ovs-atomic.h"
#include "vxoam/datapath-netdev/listen.h"
#include "vxoam/lib/monitor/message.h"

extern atomic_bool vxoam_counting;

void vxoam_dp_count_arrivals__(struct dp_packet *const packets[], size_t n);

/* Counts 'n' UDP 'packets' that are about to be decapsulated, and shows them
 * to listen.h.  Each must have the whole UDP header. */
static inline void
vxoam_dp_count_arrivals(struct dp_packet *const packets[], size_t n)
{
    bool counting, listening;

    atomic_read_relaxed(&vxoam_counting, &counting);
    atomic_read_relaxed(&vxoam_listening, &listening);
    if (counting | listening) {
        vxoam_dp_count_arrivals__(packets, n);
    }
}

/* For the main thread.  The first is a member of "struct vxoam_provider". */
void vxoam_dp_read_arrivals(const struct vxoam_ip *outer, uint16_t dport,
                            const struct vxoam_count_request *,
                            struct vxoam_count_reply *);
void vxoam_dp_arrivals_tick(void);
void vxoam_dp_arrivals_clear(void);

#endif /* vxoam/datapath-netdev/arrivals.h */
