/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_AGENT_PEERS_H
#define VXOAM_AGENT_PEERS_H 1

/* Tells the programs what to do for each peer, and finds the peers that only
 * flows name. */

#include "vxoam/oam/provider.h"

void agent_peers_outdate(void);
void agent_peers_note_too_big(const struct in6_addr *);
void agent_peers_expire(void);
void agent_peers_run(void);
void agent_peers_take_new_remote(const struct vxoam_frame *outer);
void agent_peers_set_overhead(const struct in6_addr *, size_t options_len);
void agent_peers_get_problems(struct svec *warnings);
int agent_peers_uplink(const struct in6_addr *, uint16_t sport);

/* Members of "struct vxoam_provider". */
void agent_set_mtu(const struct vxoam_peer *, uint16_t mtu);
void agent_peers_swept(bool has_flow_remotes);

#endif /* vxoam/agent/peers.h */
