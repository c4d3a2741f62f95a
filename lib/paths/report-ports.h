/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_PATHS_REPORT_PORTS_H
#define VXOAM_PATHS_REPORT_PORTS_H 1

/* Keeps loss on the way back from being taken for loss on the way there.
 *
 * Reports cross the same fabric as probes.  A device can send them from any of
 * 16 UDP source ports, which hash to different paths, and each probe says from
 * which.  A transaction learns which of these report ports work, and then asks
 * only for those. */

#include "vxoam/lib/paths/message.h"
#include "vxoam/lib/paths/probe.h"

/* Bitmaps of the report ports that are known to work.  A controller may sit
 * behind the broken link itself, on its way to or from the ingress. */
struct pd_report_ports {
    uint32_t egress;
    uint32_t ingress;
    uint32_t inject;
    uint32_t lossy;             /* From the egress, only at times. */
};

void vxoam_pd_report_ports_choose(const struct pd_report_ports *,
                                  bool by_controller,
                                  uint32_t seq, struct pd_probe *);
void vxoam_pd_report_ports_hear(struct pd_report_ports *, struct pd_probe *,
                                const struct vxoam_pd_report *);
void vxoam_pd_report_ports_review(struct pd_report_ports *,
                                  const struct pd_probe[],
                                  size_t n, long long int overdue);
bool vxoam_pd_report_ports_were_good(const struct pd_report_ports *,
                                     const struct pd_probe *);

#endif /* vxoam/lib/paths/report-ports.h */
