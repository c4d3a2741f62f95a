/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/echo/control.h"

#include <limits.h>

#include "packets.h"
#include "random.h"

/* The tries span more than a second, in which time Linux allows itself at
 * least one more ICMP error. */
#define TRIES 3
#define TRY_INTERVAL (550 * 1000)

#define N_IN_BAND 3             /* With each try but the first. */

/* Enough that some get through even if most of the paths are broken. */
#define N_FOLLOW_UPS 32

#define DYNAMIC_PORTS 49152

/* Sets up 'control' to probe the remote of 'plan' through 'prober'.  Both must
 * outlive it. */
void
vxoam_control_init(struct vxoam_control *control,
                   struct vxoam_echo_prober *prober,
                   const struct vxoam_echo_plan *plan)
{
    *control = (struct vxoam_control) {
        .prober = prober,
        .plan = plan,
        .next_try = LLONG_MAX,
    };
}

/* Starts a round of tries that settles 'control->peer', unless it is settled
 * or there has been a round already. */
void
vxoam_control_start(struct vxoam_control *control, long long int now)
{
    if (control->peer == VXOAM_PEER_UNKNOWN
        && control->next_try == LLONG_MAX) {
        control->tries_left = TRIES;
        control->next_try = now;
    }
}

/* Unless 'sport' is nonzero, each request has a source port of its own, so
 * that one broken path among several does not swallow them all. */
static void
send_request(struct vxoam_control *control, struct vxoam_encap encap,
             uint16_t sport, uint8_t ttl, long long int now)
{
    struct vxoam_echo_request request = {
        .seq = VXOAM_CONTROL_SEQ + control->n_sent++,
    };
    struct vxoam_ip ip = control->plan->ip;

    encap.sport = (sport ? sport
                   : DYNAMIC_PORTS + random_range(UINT16_MAX - DYNAMIC_PORTS));

    /* A host without OAM would object to the header, not to the port. */
    ip.oam_header = 0;
    ip.ttl = ttl;
    control->n_in_flight++;
    vxoam_echo_prober_send(control->prober, &request, &ip, &encap, now);
}

/* Sends one control probe in plain UDP. */
void
vxoam_control_send(struct vxoam_control *control, uint8_t ttl,
                   long long int now)
{
    send_request(control, (struct vxoam_encap) { .type = VXOAM_ENCAP_NONE },
                 0, ttl, now);
}

/* If 'result' says that the peer lacks the first target, which is more than a
 * VNI, asks once whether it has the VNI.  Returns true while that is open. */
bool
vxoam_control_ask_vn(struct vxoam_control *control,
                     const struct vxoam_echo_result *result, long long int now)
{
    const struct vxoam_echo_plan *plan = control->plan;
    const struct vxoam_target *target = &plan->targets[0];

    if (!control->vn_seq && result->code == VXOAM_CODE_NO_MAPPING
        && result->subcode == 2 && (target->has_mac || target->has_prefix)) {
        control->vn.type = target->type;
        control->vn.vni = target->vni;
        control->vn_seq = VXOAM_CONTROL_SEQ + control->n_sent++;
        control->vn_pending = true;
        vxoam_echo_prober_send(control->prober, &(struct vxoam_echo_request) {
            .seq = control->vn_seq,
            .targets = &control->vn,
            .n_targets = 1,
        }, &plan->ip, &plan->encap, now);
    }
    return control->vn_pending;
}

static bool
needs_follow_up(const struct vxoam_control *control)
{
    return (control->peer == VXOAM_PEER_HAS_OAM && control->plan->encap.type
            && !control->follow_up);
}

/* The first request of the follow-up is on the plan's own port. */
static void
follow_up(struct vxoam_control *control, long long int now)
{
    const struct vxoam_echo_plan *plan = control->plan;

    control->follow_up = VXOAM_CONTROL_SEQ + control->n_sent;
    for (int i = 0; i < N_FOLLOW_UPS; i++) {
        send_request(control, plan->encap, i ? 0 : plan->encap.sport,
                     plan->ip.ttl, now);
    }
}

/* Sends a try if one is due.  Returns when the next is, or LLONG_MAX. */
long long int
vxoam_control_run(struct vxoam_control *control, long long int now)
{
    const struct vxoam_echo_plan *plan = control->plan;

    if (needs_follow_up(control)) {
        follow_up(control, now);
    } else if (control->tries_left && now >= control->next_try) {
        control->tries_left--;
        control->next_try = now + TRY_INTERVAL;
        vxoam_control_send(control, UINT8_MAX, now);
        if (plan->encap.type && control->tries_left < TRIES - 1) {
            for (int i = 0; i < N_IN_BAND; i++) {
                send_request(control, plan->encap, 0, plan->ip.ttl, now);
            }
        }
    }
    return control->tries_left ? control->next_try : LLONG_MAX;
}

/* Returns what 'result' proves about 'peer'. */
enum vxoam_liveness
vxoam_echo_result_liveness(const struct vxoam_echo_result *result,
                           const struct in6_addr *peer)
{
    bool from_peer = ipv6_addr_equals(&result->from, peer);

    if (result->outcome == VXOAM_OUTCOME_REPLY && from_peer) {
        return VXOAM_PEER_HAS_OAM;
    } else if (result->outcome == VXOAM_OUTCOME_ICMP && from_peer
               && vxoam_icmp_shows_host(&result->icmp)) {
        return VXOAM_PEER_NO_OAM;
    }
    return VXOAM_PEER_UNKNOWN;
}

/* Returns true if 'result' is that of a control probe, and learns from it. */
bool
vxoam_control_take(struct vxoam_control *control,
                   const struct vxoam_echo_result *result)
{
    enum vxoam_liveness peer;

    if (result->seq < VXOAM_CONTROL_SEQ) {
        return false;
    } else if (result->seq == control->vn_seq) {
        control->vn_pending = false;
        control->vn_code = result->code;
        return true;
    }

    control->n_in_flight--;
    peer = vxoam_echo_result_liveness(result, &control->plan->ip.dst);
    if (peer == VXOAM_PEER_HAS_OAM && control->follow_up
        && result->seq >= control->follow_up) {
        control->tunnel_works = true;
        control->small_works |= result->seq == control->follow_up;
    }
    if (peer != VXOAM_PEER_UNKNOWN) {
        control->peer = MAX(control->peer, peer);
        control->tries_left = 0;
    } else if (control->next_try != LLONG_MAX
               && !vxoam_control_is_busy(control)) {
        control->peer = MAX(control->peer, VXOAM_PEER_DOWN);
    }
    return true;
}

/* Returns true while there is more to be learned by waiting. */
bool
vxoam_control_is_busy(const struct vxoam_control *control)
{
    if (control->peer == VXOAM_PEER_UNKNOWN) {
        return control->tries_left || control->n_in_flight;
    }
    return (control->follow_up ? control->n_in_flight && !control->small_works
            : needs_follow_up(control));
}
