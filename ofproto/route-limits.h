/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_OFPROTO_ROUTE_LIMITS_H
#define VXOAM_OFPROTO_ROUTE_LIMITS_H 1

/* Finds the host's routes and addresses that Open vSwitch's userspace datapath
 * cannot use for tunnels, with or without vxoam. */

struct svec;

void vxoam_route_limits_check(struct svec *warnings);

#endif /* vxoam/ofproto/route-limits.h */
