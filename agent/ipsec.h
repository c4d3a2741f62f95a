/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_AGENT_IPSEC_H
#define VXOAM_AGENT_IPSEC_H 1

/* Knows which destinations IPsec protects.
 *
 * What the agent sends by its raw sockets does not match a policy for a
 * tunnel's UDP port.  So it must send no tenant's packet to such a peer, or
 * that would go in the clear. */

#include <stdbool.h>

struct in6_addr;

void agent_ipsec_open(void);
bool agent_ipsec_run(void);
void agent_ipsec_wait(void);
bool agent_ipsec_covers(const struct in6_addr *dst);

#endif /* vxoam/agent/ipsec.h */
