/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_OAM_RECORDS_H
#define VXOAM_OAM_RECORDS_H 1

/* Reads what the module needs from Open vSwitch's database, for a provider
 * that has one.  It uses the names, "other_config" and "external_ids" of the
 * switch and its bridges, ports and interfaces, and each interface's "type"
 * and "options". */

struct ovsrec_open_vswitch;

void vxoam_records_read(const struct ovsrec_open_vswitch *);

#endif /* vxoam/oam/records.h */
