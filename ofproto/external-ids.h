/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_OFPROTO_EXTERNAL_IDS_H
#define VXOAM_OFPROTO_EXTERNAL_IDS_H 1

/* Fetches the "external_ids" columns, which hold OVN's chassis names and now
 * and then a misplaced key.
 *
 * ovs-vswitchd leaves them out of its own replica, so that a change to them
 * does not make it reconfigure.  This keeps a small replica of its own, from
 * the database's usual socket, and only while the module has a use for it. */

struct ovsrec_open_vswitch;

void vxoam_external_ids_configure(const struct ovsrec_open_vswitch *);
void vxoam_external_ids_run(void);
void vxoam_external_ids_wait(void);

#endif /* vxoam/ofproto/external-ids.h */
