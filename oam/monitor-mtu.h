/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_OAM_MONITOR_MTU_H
#define VXOAM_OAM_MONITOR_MTU_H 1

/* Keeps the path MTU cache in step with the monitor. */

struct vxoam_session;

void vxoam_monitor_mtu_feed(struct vxoam_session *);
void vxoam_monitor_mtu_withdraw(struct vxoam_session *);

#endif /* vxoam/oam/monitor-mtu.h */
