/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_OFPROTO_FLOW_INDEX_H
#define VXOAM_OFPROTO_FLOW_INDEX_H 1

/* Keeps an index of each bridge's flows.
 *
 * An index is built when it is first asked for, and again when the flows have
 * changed, but never for more than a twentieth of the time. */

#include "vxoam/lib/vtep/flow-index.h"

struct ofproto_dpif;

const struct vxoam_flow_index *vxoam_flow_index_get(struct ofproto_dpif *);
void vxoam_flow_index_flush(void);
bool vxoam_flows_name_remote(const struct in6_addr *);

#endif /* vxoam/ofproto/flow-index.h */
