/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_OFPROTO_TARGETS_H
#define VXOAM_OFPROTO_TARGETS_H 1

/* Checks a virtual network, and a MAC or prefix in it, against the switch's
 * tunnels, flows and MAC tables. */

#include <stdbool.h>

struct vxoam_echo_packet;
struct vxoam_target;

bool vxoam_vn_check(const struct vxoam_echo_packet *request,
                    const struct vxoam_target *);

#endif /* vxoam/ofproto/targets.h */
