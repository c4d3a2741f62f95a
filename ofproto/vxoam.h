/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_OFPROTO_VXOAM_H
#define VXOAM_OFPROTO_VXOAM_H 1

/* ovs-vswitchd as a provider of the OAM module (oam/provider.h).
 *
 * This folder is the only one that knows of bridges and flow tables.  It has
 * two halves, which share only the published description of the switch:
 *
 *   - Flow translation (xlate.h) runs in handler, revalidator and forwarding
 *     threads.  It adds the datapath actions that datapath-netdev/ executes.
 *
 *   - The rest runs in the main thread, and answers the module's questions:
 *
 *         vxoam.c       The provider's table, and the main loop's hooks.
 *         describe.c    Tunnels and settings.  uplinks.c finds trusted ports.
 *         external-ids.c   Chassis names, and misplaced keys.
 *         underlay.c    Routes and sends packets.
 *         targets.c     Is this VNI, MAC or prefix here?
 *         addresses.c   Is this address ours?
 *         next-hop.c    Where would flows route this packet?
 *         flow-hash.c   Which hash does a tenant's flow get?
 *
 *     These find ports with lookup.h, and ask the flow tables with dry-run.h
 *     and flow-index.h.  action-use.h tracks which of our actions flows use.
 *
 * The functions below are for vswitchd/bridge.c. */

#include "vxoam/oam/oam.h"

struct ovsrec_open_vswitch;

void vxoam_init(void);
void vxoam_configure(const struct ovsrec_open_vswitch *);
void vxoam_run(void);
void vxoam_wait(void);

#endif /* vxoam/ofproto/vxoam.h */
