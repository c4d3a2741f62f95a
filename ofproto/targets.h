/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_OFPROTO_TARGETS_H
#define VXOAM_OFPROTO_TARGETS_H 1

/* Checks a virtual network, and a MAC or prefix in it, against the switch's
 * tunnels, flows and MAC tables. */

#include "vxoam/oam/provider.h"

bool vxoam_has_target(const struct vxoam_port *tunnel,
                      const struct vxoam_ip *outer,
                      const struct vxoam_target *);

#endif /* vxoam/ofproto/targets.h */
