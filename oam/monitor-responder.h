/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_OAM_MONITOR_RESPONDER_H
#define VXOAM_OAM_MONITOR_RESPONDER_H 1

/* Answers the probes of other VTEPs' monitors. */

#include "vxoam/oam/echo-question.h"

extern const struct vxoam_echo_question vxoam_monitor_question;

void vxoam_monitor_forget_probes(void);

#endif /* vxoam/oam/monitor-responder.h */
