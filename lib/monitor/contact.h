/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_MONITOR_CONTACT_H
#define VXOAM_MONITOR_CONTACT_H 1

/* Finds out why a peer does not answer in band.
 *
 * A check is a few rounds of control probes, in plain UDP.  A VTEP with OAM
 * replies to those, and any other host that is up says "port unreachable".  A
 * new peer starts with one, so a VTEP without OAM never gets an in-band probe,
 * which it would complain of. */

#include "vxoam/lib/monitor/prober.h"

/* Starts as zeros. */
struct vxoam_contact_state {
    enum vxoam_contact state;
    bool checking;              /* Rounds of control probes are going on. */

    /* Private. */
    bool heard;                 /* A control probe has got a reply. */
    bool prompted;              /* By vxoam_contact_probed_by(). */
    bool search_in_band;        /* Which kind of probe is next. */
    uint8_t n_rounds;
    uint8_t port;
    long long int next_round;
};

void vxoam_contact_check(struct vxoam_contact_state *);
void vxoam_contact_probed_by(struct vxoam_contact_state *);
void vxoam_contact_made(struct vxoam_contact_state *, struct vxoam_prober *);
void vxoam_contact_control_reply(struct vxoam_contact_state *,
                                 struct vxoam_prober *, bool has_oam);

void vxoam_contact_routine(struct vxoam_contact_state *,
                           struct vxoam_prober *);
void vxoam_contact_run(struct vxoam_contact_state *, struct vxoam_prober *);

#endif /* vxoam/lib/monitor/contact.h */
