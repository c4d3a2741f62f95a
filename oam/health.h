/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_OAM_HEALTH_H
#define VXOAM_OAM_HEALTH_H 1

#include "vxoam/oam/session.h"

void vxoam_health_report(struct vxoam_session *);
void vxoam_health_touch(const struct vxoam_session *);

#endif /* vxoam/oam/health.h */
