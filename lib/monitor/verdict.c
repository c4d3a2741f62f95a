/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/monitor/verdict.h"

/* Returns the ports that are worse than the others, on the way out. */
struct vxoam_sport_set
vxoam_verdict_faulty(const struct vxoam_verdict *verdict)
{
    struct vxoam_sport_set set = VXOAM_NO_SPORTS;

    for (size_t i = 0; i < VXOAM_N_FAULTS; i++) {
        set = vxoam_sport_set_or(set, verdict->faults[i]);
    }
    return set;
}

enum vxoam_state
vxoam_verdict_state(const struct vxoam_verdict *verdict)
{
    struct vxoam_sport_set bad = vxoam_verdict_faulty(verdict);

    switch (verdict->contact) {
    case VXOAM_CONTACT_IN_BAND:
        return (verdict->lacks_all_vnis ? VXOAM_STATE_DOWN
                : verdict->lacks_a_vni || vxoam_sport_set_count(&bad)
                || vxoam_sport_set_count(&verdict->bad_back)
                || verdict->congestion || verdict->all_lossy[VXOAM_OUT]
                || verdict->all_lossy[VXOAM_BACK]
                ? VXOAM_STATE_DEGRADED : VXOAM_STATE_UP);

    case VXOAM_CONTACT_UDP_ONLY:
    case VXOAM_CONTACT_NONE:
        return VXOAM_STATE_DOWN;

    case VXOAM_CONTACT_STARTING:
    case VXOAM_CONTACT_NO_OAM:
    case VXOAM_CONTACT_HEARD:
    case VXOAM_CONTACT_SHARED:
    default:
        return VXOAM_STATE_UNKNOWN;
    }
}
