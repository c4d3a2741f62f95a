/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_DP_EXECUTE_H
#define VXOAM_DP_EXECUTE_H 1

/* datapath-netdev/ is vxoam's work on each packet in the userspace datapath.
 * It runs in forwarding threads, and never blocks.
 *
 * Flow translation adds our datapath actions (odp.h) to a flow.  For each,
 * odp_execute_actions() asks vxoam_dp_has_work() whether a batch needs
 * anything.  Ordinary packets pay only for that.  If a batch does,
 * vxoam_dp_execute() takes it over together with the rest of the action list,
 * because fragmenting can make more packets than a batch holds.
 *
 *     filter.h --> execute.c --> a handler --> context.c --> the next action,
 *                                                            the flow table,
 *                                                            or a port
 *
 *   encapsulate.c   Into a tunnel.  It uses oversize.c, too-big.c, mss.c and
 *                   traceroute.c.  steer.h chooses the source port.
 *   decapsulate.c   Out of a tunnel.  listen.h notes that a peer is alive.
 *   host.c          For the VTEP's own address: ICMP errors (relay.c) and
 *                   fragments (reassemble.c).
 *   deliver.c       To the OAM module, by io/queue.h.
 *
 * A handler owns the packet that it is given.  Each thread has its own
 * snapshots (snapshot.h).  All threads share the table in senders.h, and the
 * state in lib/vtep/. */

#include "odp-execute.h"
#include "vxoam/datapath-netdev/filter.h"

struct flow_tnl;
struct vxlanhdr;

void vxoam_dp_execute(void *aux, odp_execute_cb, struct dp_packet_batch *,
                      bool steal, const struct nlattr *, size_t left);

/* For the tunnel header parsers. */
void vxoam_dp_pop_vxlan__(struct vxlanhdr *, struct flow_tnl *);

static inline void
vxoam_dp_pop_vxlan(struct vxlanhdr *vxh, struct flow_tnl *tunnel)
{
    const uint8_t *header = (const uint8_t *) vxh;

    if (OVS_UNLIKELY(vxoam_vxlan_may_have_flags(header))) {
        vxoam_dp_pop_vxlan__(vxh, tunnel);
    }
}

void vxoam_dp_pop_geneve(struct flow_tnl *);

#endif /* vxoam/datapath-netdev/execute.h */
