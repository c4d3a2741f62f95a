/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_TRANSIT_KERNEL_H
#define VXOAM_TRANSIT_KERNEL_H 1

/* Asks Linux about its addresses and routes. */

#include "vxoam/io/route.h"

struct transit_packet;

/* Each of these routes a packet as if it had just come in. */
size_t transit_list_hops(const struct transit_packet *,
                         struct vxoam_hop[], size_t max);
bool transit_choice_is_known(const struct transit_packet *);
bool transit_choose_hop(const struct transit_packet *, struct vxoam_hop *);

bool transit_is_on_interface(const struct in6_addr *, int ifindex);
bool transit_is_on_subnet(const struct in6_addr *, int ifindex);
bool transit_has_address(const struct transit_packet *,
                         const struct in6_addr *);
bool transit_own_address(const struct transit_packet *, struct in6_addr *);
int transit_mtu(int ifindex);

#endif /* vxoam/utilities/transit/kernel.h */
