/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_OFPROTO_NEXT_HOP_H
#define VXOAM_OFPROTO_NEXT_HOP_H 1

/* The next hops of a bridge that routes the underlay by flows. */

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct in6_addr;
struct vxoam_arrival;
struct vxoam_ddmap;

size_t vxoam_next_hop_list(const struct vxoam_arrival *,
                           const struct in6_addr *dst, struct vxoam_ddmap *,
                           size_t max);
bool vxoam_next_hop_choose(const struct vxoam_arrival *, uint16_t sport,
                           uint32_t label, struct vxoam_ddmap *);

#endif /* vxoam/ofproto/next-hop.h */
