/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_ECHO_VERDICT_H
#define VXOAM_ECHO_VERDICT_H 1

/* What a ping or a trace concludes. */

#include "vxoam/lib/echo/control.h"

/* A later status overrides an earlier one. */
enum vxoam_status {
    VXOAM_STATUS_UNKNOWN,
    VXOAM_STATUS_PATH_DOWN,
    VXOAM_STATUS_NO_OAM,
    VXOAM_STATUS_TOO_BIG,
    VXOAM_STATUS_REFUSED,       /* The remote replied, but not "egress". */
    VXOAM_STATUS_DEGRADED,      /* Some branches got through, and some not. */
    VXOAM_STATUS_OK,
};

/* Why a peer that has OAM has not answered. */
enum vxoam_silence {
    VXOAM_SILENCE_UNEXPLAINED,
    VXOAM_SILENCE_BLOCKED,      /* No source port works in the tunnel. */
    VXOAM_SILENCE_ONE_PATH,     /* Other source ports work. */
    VXOAM_SILENCE_SIZE,         /* The same one works without padding. */
    VXOAM_SILENCE_PASSING,      /* The same request works now. */
};

/* All zeros is a valid initial state. */
struct vxoam_echo_verdict {
    enum vxoam_status status;
    struct vxoam_echo_result cause;     /* Without its mappings. */
    enum vxoam_liveness peer;           /* If 'cause' is silence. */
    enum vxoam_silence silence;
    const char *unsure;                 /* Why that proves nothing. */
    uint8_t vn_code;                    /* For the bare VNI, or 0. */
    double loss;                        /* Of a ping, in percent. */
    bool some_failed;                   /* Of the branches of a trace. */
};

void vxoam_echo_verdict_add(struct vxoam_echo_verdict *,
                            const struct vxoam_echo_result *,
                            const struct in6_addr *remote);
struct vxoam_echo_verdict vxoam_echo_verdict_settle(
    const struct vxoam_echo_verdict *, const struct vxoam_control *);

#endif /* vxoam/lib/echo/verdict.h */
