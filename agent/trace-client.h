/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_AGENT_TRACE_CLIENT_H
#define VXOAM_AGENT_TRACE_CLIENT_H 1

/* Asks an unpatched ovs-vswitchd about its flows, by OpenFlow and by
 * "ofproto/trace".  These block, so the main thread must not call them. */

#include <net/if.h>

#include "vxoam/lib/echo/message.h"
#include "vxoam/lib/vtep/flow-index.h"

/* Whether frames from a tunnel can reach 'target'.  Or, if 'flow' has a
 * 'dl_type', whether that one goes anywhere at all. */
struct agent_question {
    char bridge[IFNAMSIZ];
    ofp_port_t in_port;
    struct in6_addr remote, local;
    struct vxoam_target target;
    struct flow flow;
};

int agent_read_flows(const char *bridge, struct vxoam_flow_index **);
int agent_trace_flow(const struct agent_question *, bool *delivered);
int agent_trace_target(const struct agent_question *,
                       const struct vxoam_flow_index *, bool *found);

#endif /* vxoam/agent/trace-client.h */
