/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_UPLINKS_H
#define VXOAM_UPLINKS_H 1

/* The interfaces that tunnel packets have been seen to leave by. */

#include <stdbool.h>

/* For any thread that translates flows. */
void vxoam_add_uplink(const char *name);
bool vxoam_is_uplink(const char *name);

/* For the main thread. */
bool vxoam_uplinks_changed(void);
void vxoam_uplinks_prune(bool (*exists)(const char *name));

#endif /* vxoam/ofproto/uplinks.h */
