/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_CHECK_CONTACT_H
#define VXOAM_CHECK_CONTACT_H 1

/* The first step of an exam: does the peer answer, and if not, why not?
 *
 * It asks inside the tunnel, first on two source ports and then on all.  It
 * also asks in plain UDP, which any host that is up answers, if only with
 * "port unreachable". */

#include "vxoam/lib/check/asker.h"

enum vxoam_reach {
    VXOAM_REACH_UNKNOWN,        /* No conclusion yet. */
    VXOAM_REACH_OK,
    VXOAM_REACH_ECHO_OFF,       /* It has vxoam, and says that echo is off. */
    VXOAM_REACH_NO_OAM,         /* It is up, and takes no part. */
    VXOAM_REACH_BLOCKED,        /* It answers, but not inside the tunnel. */
    VXOAM_REACH_REJECTED,       /* 'error' refuses the tunnel's UDP port. */
    VXOAM_REACH_UNSENT,         /* 'error' says why no request left. */
    VXOAM_REACH_UNREACHABLE,    /* 'error' is from a router. */
    VXOAM_REACH_SILENT,
};

struct vxoam_first_contact {
    enum vxoam_reach reach;
    struct vxoam_echo_result error;

    /* Private. */
    struct vxoam_asker *asker;
    unsigned int n_rounds;
    size_t n_pending;
    long long int next_round;
    bool any_sent;
    bool answers_udp;
    bool is_up;
    struct vxoam_echo_result rejected, unreachable, unsent;
};

void vxoam_first_contact_start(struct vxoam_first_contact *,
                               struct vxoam_asker *);
long long int vxoam_first_contact_run(struct vxoam_first_contact *,
                                      long long int now);

#endif /* vxoam/lib/check/contact.h */
