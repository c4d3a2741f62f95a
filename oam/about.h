/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_OAM_ABOUT_H
#define VXOAM_OAM_ABOUT_H 1

/* This VTEP's side of VXOAM_TLV_ABOUT.  See lib/echo/about.h. */

#include "vxoam/lib/echo/about.h"
#include "vxoam/oam/echo-question.h"

extern const struct vxoam_echo_question vxoam_about_question;

void vxoam_about_describe(const struct in6_addr *remote, struct smap *);
void vxoam_about_sign(uint32_t handle, struct vxoam_about_question *);

#endif /* vxoam/oam/about.h */
