/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_OAM_RECORDS_H
#define VXOAM_OAM_RECORDS_H 1

/* Reads what the module needs from Open vSwitch's database, for a provider
 * that has one.  It uses the names, "other_config" and "external_ids" of the
 * switch and its bridges, ports and interfaces, and each interface's "type"
 * and "options". */

#include <stdbool.h>

struct ovsrec_open_vswitch;

void vxoam_records_read(const struct ovsrec_open_vswitch *);

/* The two halves of that, for a provider that fetches "external_ids" only
 * while vxoam is on or vxoam_records_are_wanted().  It calls the second with
 * null when it stops. */
void vxoam_records_read_other_config(const struct ovsrec_open_vswitch *);
void vxoam_records_read_external_ids(const struct ovsrec_open_vswitch *);
bool vxoam_records_are_wanted(void);

/* For commands. */
bool vxoam_records_exist(void);
long long int vxoam_records_await(long long int started_at);

#endif /* vxoam/oam/records.h */
