/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_OAM_PD_H
#define VXOAM_OAM_PD_H 1

/* Path detection in the switch. */

#include "vxoam/lib/paths/collector.h"

/* For other parts of the module. */
char *vxoam_pd_start(const struct vxoam_pd_params *, vxoam_pd_done_func *,
                     void *aux, struct vxoam_pd_txn **)
    OVS_WARN_UNUSED_RESULT;
const char *vxoam_pd_key_error(void);
char *vxoam_pd_key_warning(void);

#endif /* vxoam/oam/pd.h */
