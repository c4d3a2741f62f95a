/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_OAM_VNI_CHECK_H
#define VXOAM_OAM_VNI_CHECK_H 1

/* Finds the VNIs that our tunnels send to a peer and that it does not take.
 *
 * A routine probe now and then asks about one, and its receipt answers.  Only
 * tunnels with a fixed remote and key are covered, and only those with the
 * probe's own UDP port and source address. */

#include "vxoam/lib/monitor/monitor.h"

struct vxoam_port;

#define VXOAM_MAX_MISSING_VNIS 16

/* Starts as zeros. */
struct vxoam_vni_check {
    uint32_t *vnis;             /* In order. */
    size_t n_vnis;
    size_t next;                /* The one that is being asked about. */
    uint32_t seq;               /* Of the last probe that asked. */
    long long int ask_at;

    uint32_t missing[VXOAM_MAX_MISSING_VNIS];
    size_t n_missing;
};

void vxoam_vni_check_configure(struct vxoam_vni_check *,
                               const struct vxoam_port *probed);
void vxoam_vni_check_destroy(struct vxoam_vni_check *);
void vxoam_vni_check_ask(struct vxoam_vni_check *,
                         struct vxoam_monitor_probe *);
bool vxoam_vni_check_answer(struct vxoam_vni_check *, uint32_t seq,
                            const struct vxoam_receipt *);

#endif /* vxoam/oam/vni-check.h */
