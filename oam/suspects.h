/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_OAM_SUSPECTS_H
#define VXOAM_OAM_SUSPECTS_H 1

/* Runs path detection over the ports that the monitor has found bad, to name
 * the links that are to blame.
 *
 * Each kind of fault needs its own kind of probe, and so its own run.  Only a
 * few runs go on at once, however many peers a fault has hit. */

#include "vxoam/oam/session.h"

void vxoam_suspects_prune(struct vxoam_session *);
void vxoam_suspects_seek(struct vxoam_session *);
void vxoam_suspects_forget(struct vxoam_session *);
void vxoam_suspects_run(void);

#endif /* vxoam/oam/suspects.h */
