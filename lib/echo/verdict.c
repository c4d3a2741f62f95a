/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/echo/verdict.h"

#include <errno.h>

static enum vxoam_status
judge(const struct vxoam_echo_result *result, const struct in6_addr *remote)
{
    enum vxoam_liveness peer = vxoam_echo_result_liveness(result, remote);

    switch (result->outcome) {
    case VXOAM_OUTCOME_REPLY:
        return (result->code == VXOAM_CODE_EGRESS ? VXOAM_STATUS_OK
                : peer == VXOAM_PEER_HAS_OAM ? VXOAM_STATUS_REFUSED
                : VXOAM_STATUS_PATH_DOWN);

    case VXOAM_OUTCOME_ICMP:
        return (result->icmp.kind == VXOAM_ICMP_TOO_BIG ? VXOAM_STATUS_TOO_BIG
                : peer == VXOAM_PEER_NO_OAM ? VXOAM_STATUS_NO_OAM
                : VXOAM_STATUS_PATH_DOWN);

    case VXOAM_OUTCOME_UNSENT:
        return (result->error == EMSGSIZE ? VXOAM_STATUS_TOO_BIG
                : result->error == ENOBUFS ? VXOAM_STATUS_UNKNOWN
                : VXOAM_STATUS_PATH_DOWN);

    case VXOAM_OUTCOME_SILENCE:
    default:
        return VXOAM_STATUS_UNKNOWN;
    }
}

/* Weighs 'result', that of a probe that was meant to get as far as 'remote'.
 * Silence proves nothing. */
void
vxoam_echo_verdict_add(struct vxoam_echo_verdict *verdict,
                       const struct vxoam_echo_result *result,
                       const struct in6_addr *remote)
{
    enum vxoam_status status = judge(result, remote);

    if (status > verdict->status) {
        verdict->status = status;
        verdict->cause = *result;
        verdict->cause.ddmaps = NULL;
        verdict->cause.n_ddmaps = 0;
    }
}

static enum vxoam_silence
explain_silence(const struct vxoam_control *control)
{
    return (!control->follow_up || vxoam_control_is_busy(control)
            ? VXOAM_SILENCE_UNEXPLAINED
            : !control->tunnel_works ? VXOAM_SILENCE_BLOCKED
            : !control->small_works ? VXOAM_SILENCE_ONE_PATH
            : control->plan->options.size ? VXOAM_SILENCE_SIZE
            : VXOAM_SILENCE_PASSING);
}

/* Returns 'verdict', with silence explained by what 'control' has found out
 * about the peer. */
struct vxoam_echo_verdict
vxoam_echo_verdict_settle(const struct vxoam_echo_verdict *verdict,
                          const struct vxoam_control *control)
{
    struct vxoam_echo_verdict settled = *verdict;
    enum vxoam_liveness peer = control->peer;

    settled.vn_code = control->vn_code;
    if (verdict->status == VXOAM_STATUS_OK && verdict->some_failed) {
        settled.status = VXOAM_STATUS_DEGRADED;
    } else if (verdict->status == VXOAM_STATUS_UNKNOWN
               && peer != VXOAM_PEER_UNKNOWN) {
        settled.peer = peer;
        settled.silence = explain_silence(control);
        if (peer == VXOAM_PEER_NO_OAM) {
            settled.status = VXOAM_STATUS_NO_OAM;
        } else if (control->plan->shared) {
            settled.unsure = ("may be replying to another VTEP that has our "
                              "address");
        } else if (peer == VXOAM_PEER_DOWN && control->plan->heard) {
            settled.unsure = ("sends tunnel packets but answers no probe; it "
                              "has no OAM and a filter, or the way there is "
                              "broken");
        } else {
            settled.status = VXOAM_STATUS_PATH_DOWN;
        }
    }
    return settled;
}
