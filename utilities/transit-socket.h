/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_TRANSIT_SOCKET_H
#define VXOAM_TRANSIT_SOCKET_H 1

/* The sockets of ovs-vxoam-transit.  They get copies, so that the kernel
 * forwards and sends its own ICMP errors whatever the daemon does. */

struct dp_packet;
struct transit_packet;

void transit_sockets_open(void);
void transit_sockets_run(void (*receive)(const struct transit_packet *));
void transit_sockets_wait(void);

void transit_send(struct dp_packet *);

#endif /* vxoam/utilities/transit-socket.h */
