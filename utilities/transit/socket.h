/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_TRANSIT_SOCKET_H
#define VXOAM_TRANSIT_SOCKET_H 1

/* The sockets of ovs-vxoam-transit.  They get copies, so that the kernel
 * forwards and sends its own ICMP errors whatever the daemon does. */

#include <stdbool.h>

struct dp_packet;
struct transit_packet;

/* Returns false if the packet is leaving and has not been seen to come in.  It
 * is then offered once more, after the packets that have come in. */
typedef bool transit_receive_func(const struct transit_packet *);

void transit_sockets_open(void);
bool transit_sockets_run(transit_receive_func *);
void transit_sockets_wait(void);

void transit_send(struct dp_packet *, int vrf);

#endif /* vxoam/utilities/transit/socket.h */
