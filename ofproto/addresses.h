/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_OFPROTO_ADDRESSES_H
#define VXOAM_OFPROTO_ADDRESSES_H 1

/* The switch's own IP addresses.
 *
 * A bridge that routes by flows need not have any, so the "vxoam-icmp-src4"
 * and "vxoam-icmp-src6" of its ports count as its own too. */

#include <stdbool.h>

struct in6_addr;
struct ofport;
struct vxoam_arrival;
struct vxoam_prefix;

bool vxoam_ofport_has_address(const struct ofport *,
                              const struct vxoam_prefix *,
                              struct in6_addr *found);
bool vxoam_arrival_has_address(const struct vxoam_arrival *,
                               const struct in6_addr *, bool on_arrival_port);
bool vxoam_arrival_own_address(const struct vxoam_arrival *, bool ipv6,
                               struct in6_addr *);

#endif /* vxoam/ofproto/addresses.h */
