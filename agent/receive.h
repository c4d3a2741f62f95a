/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_AGENT_RECEIVE_H
#define VXOAM_AGENT_RECEIVE_H 1

/* Hands what the programs pass up to the part that deals with it. */

#include "vxoam/agent/programs.h"

struct vxoam_frame;

agent_packet_cb agent_receive_packet;
agent_event_cb agent_receive_event;
void agent_receive_frame(int ifindex, const struct vxoam_frame *);

#endif /* vxoam/agent/receive.h */
