/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_ECHO_CONTROL_H
#define VXOAM_ECHO_CONTROL_H 1

/* The control probe, which tells a peer without OAM from a path that is down.
 *
 * It is a small echo request in plain UDP.  A VTEP with OAM replies to it, and
 * any other host that is up says "port unreachable".  In case a filter
 * passes only the tunnel, later tries also go in band, from other ports.
 *
 * If the peer has OAM, a follow-up in band then tells a blocked tunnel from
 * one broken path, and from a size that is too large.
 *
 * A peer that lacks a MAC or prefix is asked about the bare VNI too. */

#include "vxoam/lib/echo/plan.h"
#include "vxoam/lib/echo/prober.h"

/* Control probes have sequence numbers from here up. */
#define VXOAM_CONTROL_SEQ 0x80000000

/* From the weakest evidence to the strongest. */
enum vxoam_liveness {
    VXOAM_PEER_UNKNOWN,
    VXOAM_PEER_DOWN,
    VXOAM_PEER_NO_OAM,
    VXOAM_PEER_HAS_OAM,
};

struct vxoam_control {
    struct vxoam_echo_prober *prober;
    const struct vxoam_echo_plan *plan;
    enum vxoam_liveness peer;

    uint32_t n_sent;
    unsigned int tries_left;
    unsigned int n_in_flight;
    long long int next_try;

    uint32_t follow_up;         /* Its first sequence number, or 0. */
    bool tunnel_works;          /* On some source port. */
    bool small_works;           /* On the plan's own, without padding. */

    struct vxoam_target vn;
    uint32_t vn_seq;            /* Of the question about that, or 0. */
    bool vn_pending;
    uint8_t vn_code;            /* Of the answer, or 0. */
};

void vxoam_control_init(struct vxoam_control *, struct vxoam_echo_prober *,
                        const struct vxoam_echo_plan *);
void vxoam_control_start(struct vxoam_control *, long long int now);
void vxoam_control_send(struct vxoam_control *, uint8_t ttl,
                        long long int now);
long long int vxoam_control_run(struct vxoam_control *, long long int now);
bool vxoam_control_ask_vn(struct vxoam_control *,
                          const struct vxoam_echo_result *, long long int now);
bool vxoam_control_take(struct vxoam_control *,
                        const struct vxoam_echo_result *);
bool vxoam_control_is_busy(const struct vxoam_control *);

enum vxoam_liveness vxoam_echo_result_liveness(
    const struct vxoam_echo_result *, const struct in6_addr *peer);

#endif /* vxoam/lib/echo/control.h */
