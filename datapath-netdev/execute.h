/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_DP_EXECUTE_H
#define VXOAM_DP_EXECUTE_H 1

/* Where the userspace datapath calls us.
 *
 * For each action, odp_execute_actions() asks vxoam_dp_wants() whether a batch
 * needs anything.  That is all that ordinary packets pay.  If one does,
 * vxoam_dp_execute() takes over the batch together with the rest of the action
 * list, because fragmenting can make more packets than a batch holds. */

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
