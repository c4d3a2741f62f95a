/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_OAM_SETUP_H
#define VXOAM_OAM_SETUP_H 1

/* Finds mistakes in this host's own set-up, for "vxoam/check". */

#include <stdbool.h>

struct json;
struct sset;

void vxoam_setup_check(struct json *problems, struct json *notes);
void vxoam_setup_get_mistaken(struct sset *settings);

#endif /* vxoam/oam/setup.h */
