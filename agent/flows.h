/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_AGENT_FLOWS_H
#define VXOAM_AGENT_FLOWS_H 1

/* Answers the questions that only Open vSwitch's flows can: is this VNI, MAC
 * or prefix here, is this one of our remotes, and would this probe have been
 * delivered?
 *
 * The module wants an answer at once, but ovs-vswitchd may take any time.  So
 * a thread of its own does the asking.  Meanwhile the request is put aside and
 * its reply is withheld.  When the answer has come, the module gets the
 * request again.  If none comes, no reply is better than a wrong one. */

#include "vxoam/oam/provider.h"

void agent_flows_configure(const struct vxoam_switch *);
void agent_flows_run(void (*retry)(int ifindex, const struct vxoam_frame *));
void agent_flows_wait(void);
bool agent_flows_withhold_reply(const struct dp_packet *);
bool agent_flows_deliver(const struct vxoam_port *,
                         const struct vxoam_ip *outer,
                         const struct vxoam_encap *);
void agent_flows_get_problems(struct svec *warnings);

/* Members of "struct vxoam_provider". */
bool agent_flows_have_target(const struct vxoam_port *,
                             const struct vxoam_ip *outer,
                             const struct vxoam_target *);
bool agent_flows_name_remote(const struct in6_addr *);

#endif /* vxoam/agent/flows.h */
