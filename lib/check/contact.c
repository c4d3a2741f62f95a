/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/check/contact.h"

#include <limits.h>

#include "packets.h"
#include "vxoam/lib/echo/control.h"

/* The later rounds span more than a second, in which time Linux allows itself
 * at least one more ICMP error. */
#define N_ROUNDS 4
#define FIRST_WAIT (200 * 1000)
#define LATER_WAIT (550 * 1000)

static void
conclude(struct vxoam_first_contact *contact, enum vxoam_reach reach,
         const struct vxoam_echo_result *error)
{
    contact->reach = reach;
    if (error) {
        contact->error = *error;
    }
    vxoam_asker_forget(contact->asker, contact);
}

static void
take_answer(void *contact_, const struct vxoam_question *question,
            const struct vxoam_echo_result *result)
{
    struct vxoam_first_contact *contact = contact_;
    const struct vxoam_asker *asker = contact->asker;
    bool has_tunnel = asker->encap.type != VXOAM_ENCAP_NONE;
    enum vxoam_liveness peer;

    peer = vxoam_echo_result_liveness(result, &asker->ip.dst);
    contact->n_pending--;
    contact->any_sent |= result->outcome != VXOAM_OUTCOME_UNSENT;

    if (peer == VXOAM_PEER_HAS_OAM && question->plain_udp && has_tunnel) {
        contact->answers_udp = true;
    } else if (peer == VXOAM_PEER_HAS_OAM) {
        conclude(contact, (result->code == VXOAM_CODE_NONE
                           ? VXOAM_REACH_ECHO_OFF : VXOAM_REACH_OK), NULL);
    } else if (result->outcome == VXOAM_OUTCOME_UNSENT) {
        contact->unsent = *result;
    } else if (result->outcome != VXOAM_OUTCOME_ICMP) {
        /* Silence proves nothing. */
    } else if (has_tunnel && !question->plain_udp
               && vxoam_icmp_shows_host(&result->icmp)) {
        contact->rejected = *result;
    } else if (peer == VXOAM_PEER_NO_OAM) {
        contact->is_up = true;
    } else if (!question->plain_udp) {
        contact->unreachable = *result;
    }
}

static void
ask(struct vxoam_first_contact *contact, size_t port, bool plain_udp)
{
    contact->n_pending++;
    vxoam_asker_ask(contact->asker, &(struct vxoam_question) {
        .answer = take_answer,
        .aux = contact,
        .kind = VXOAM_ASK_ABOUT,
        .port = port % contact->asker->n_ports,
        .plain_udp = plain_udp,
    });
}

static void
ask_round(struct vxoam_first_contact *contact)
{
    unsigned int round = contact->n_rounds++;
    size_t n = !round ? 2 : round == 1 ? contact->asker->n_ports : 4;

    /* Several ports, since plain UDP can meet a dead path too. */
    for (size_t i = 0; round && i < 3; i++) {
        ask(contact, 3 * round + i, true);
    }
    for (size_t i = 0; i < n; i++) {
        ask(contact, 4 * round + i, false);
    }
}

static void
judge_silence(struct vxoam_first_contact *contact)
{
    if (contact->rejected.outcome) {
        conclude(contact, VXOAM_REACH_REJECTED, &contact->rejected);
    } else if (contact->answers_udp) {
        conclude(contact, VXOAM_REACH_BLOCKED, NULL);
    } else if (contact->is_up) {
        conclude(contact, VXOAM_REACH_NO_OAM, NULL);
    } else if (!contact->any_sent) {
        conclude(contact, VXOAM_REACH_UNSENT, &contact->unsent);
    } else if (contact->unreachable.outcome) {
        conclude(contact, VXOAM_REACH_UNREACHABLE, &contact->unreachable);
    } else {
        conclude(contact, VXOAM_REACH_SILENT, NULL);
    }
}

void
vxoam_first_contact_start(struct vxoam_first_contact *contact,
                          struct vxoam_asker *asker)
{
    *contact = (struct vxoam_first_contact) { .asker = asker };
}

/* Does what is due.  Unless that sets 'contact->reach', returns when to be
 * called again, which is also after each result. */
long long int
vxoam_first_contact_run(struct vxoam_first_contact *contact, long long int now)
{
    if (contact->reach || vxoam_asker_has_planned(contact->asker)) {
        return LLONG_MAX;
    } else if (contact->n_rounds == N_ROUNDS) {
        if (!contact->n_pending) {
            judge_silence(contact);
        }
        return LLONG_MAX;
    }

    /* The wait starts when the last round has left. */
    if (contact->next_round == LLONG_MAX) {
        contact->next_round = now + (contact->n_rounds == 1 ? FIRST_WAIT
                                     : LATER_WAIT);
    }
    if (now >= contact->next_round) {
        ask_round(contact);
        contact->next_round = LLONG_MAX;
    }
    return contact->next_round;
}
