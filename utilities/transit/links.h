/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_TRANSIT_LINKS_H
#define VXOAM_TRANSIT_LINKS_H 1

/* Asks Linux what kinds of interface it has.  The answers may be a second
 * old. */

#include <stdbool.h>

int transit_vrf(int ifindex);
bool transit_is_vtep(void);

#endif /* vxoam/utilities/transit/links.h */
