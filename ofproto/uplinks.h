/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_OFPROTO_UPLINKS_H
#define VXOAM_OFPROTO_UPLINKS_H 1

/* Decides which interfaces lead to the underlay, and so are trusted with ICMP
 * errors, outer fragments and probes.  It goes by the database, the routes and
 * the flow tables, and never by traffic.  docs/security.md has the rules.
 *
 * For the main thread. */

#include <stdbool.h>

struct ovsrec_open_vswitch;
struct sset;
struct vxoam_switch;

void vxoam_uplinks_configure(const struct ovsrec_open_vswitch *);
void vxoam_uplinks_find(struct vxoam_switch *, const struct sset *bridges,
                        struct sset *unknown);
bool vxoam_uplinks_may_have_changed(void);
void vxoam_uplinks_wait(void);

#endif /* vxoam/ofproto/uplinks.h */
