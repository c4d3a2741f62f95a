/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/monitor/contact.h"

/* Linux sends one ICMP error a second. */
#define ROUND_TIME VXOAM_SECOND
#define N_ROUNDS 3

/* Probes in a round, once the first has failed.  They take different paths. */
#define N_CONTROL 3
#define N_IN_BAND 4

/* Between looks at a peer that is there but not in band, or is not there. */
#define RECHECK_TIME (5 * VXOAM_SECOND)
#define SEARCH_TIME (200 * VXOAM_MSEC)

static void
conclude(struct vxoam_contact_state *contact, struct vxoam_prober *prober,
         enum vxoam_contact state)
{
    contact->checking = false;
    contact->next_round = (prober->ctx->now
                           + (state == VXOAM_CONTACT_NONE ? 0 : RECHECK_TIME));
    if (state != VXOAM_CONTACT_IN_BAND) {
        vxoam_prober_clear(prober);
        prober->stats.rtt = 0;
        prober->stats.return_mtu = 0;
    }
    if (state != contact->state) {
        contact->state = state;
        contact->prompted = false;
    }
}

/* Starts a check, unless one is under way. */
void
vxoam_contact_check(struct vxoam_contact_state *contact)
{
    if (!contact->checking) {
        contact->checking = true;
        contact->heard = false;
        contact->n_rounds = 0;
        contact->next_round = 0;
    }
}

/* Notes that the peer has probed us, so it is likely to answer now.  It gets
 * only one early check for that, because it may monitor us and still refuse
 * our requests. */
void
vxoam_contact_probed_by(struct vxoam_contact_state *contact)
{
    if (contact->state == VXOAM_CONTACT_NO_OAM && !contact->prompted) {
        contact->prompted = true;
        vxoam_contact_check(contact);
    }
}

/* Notes an in-band reply. */
void
vxoam_contact_made(struct vxoam_contact_state *contact,
                   struct vxoam_prober *prober)
{
    /* What was lost before says nothing of the ports. */
    if (contact->state != VXOAM_CONTACT_IN_BAND) {
        vxoam_prober_excuse(prober);
    }
    conclude(contact, prober, VXOAM_CONTACT_IN_BAND);
}

/* Takes the answer to a control probe: a reply with a receipt if 'has_oam',
 * and otherwise one without, or the peer's own ICMP error. */
void
vxoam_contact_control_reply(struct vxoam_contact_state *contact,
                            struct vxoam_prober *prober, bool has_oam)
{
    if (contact->state == VXOAM_CONTACT_IN_BAND && !contact->checking) {
        return;
    } else if (!has_oam) {
        conclude(contact, prober, VXOAM_CONTACT_NO_OAM);
        return;
    }

    vxoam_contact_check(contact);
    if (!contact->heard) {
        contact->heard = true;
        contact->n_rounds = 1;
        contact->next_round = 0;
    }
}

/* Stays on a port for as long as it works. */
static void
send_control(struct vxoam_contact_state *contact, struct vxoam_prober *prober,
             bool move_on)
{
    contact->port = (contact->port + move_on) % prober->ctx->config.n_ports;
    vxoam_prober_send_control(prober, contact->port);
}

/* Takes the place of a routine probe while the peer does not answer in
 * band. */
void
vxoam_contact_routine(struct vxoam_contact_state *contact,
                      struct vxoam_prober *prober)
{
    long long int now = prober->ctx->now;

    if (contact->checking || now < contact->next_round) {
        return;
    } else if (contact->state != VXOAM_CONTACT_NONE) {
        vxoam_contact_check(contact);
        return;
    }

    contact->next_round = now + SEARCH_TIME;
    if (contact->search_in_band) {
        vxoam_prober_send_anywhere(prober);
    } else {
        send_control(contact, prober, true);
    }
    contact->search_in_band = !contact->search_in_band;
}

/* A firewall may stop control probes and pass the tunnel, so a new peer that
 * stays silent is tried in band in the end. */
static bool
should_try_in_band(const struct vxoam_contact_state *contact)
{
    return (contact->heard ? true
            : contact->state == VXOAM_CONTACT_NO_OAM ? false
            : contact->state == VXOAM_CONTACT_STARTING
            ? contact->n_rounds == N_ROUNDS - 1
            : contact->n_rounds > 0);
}

/* Sends the next round of a check, or draws the conclusion after the last. */
void
vxoam_contact_run(struct vxoam_contact_state *contact,
                  struct vxoam_prober *prober)
{
    bool first = !contact->n_rounds;

    if (!contact->checking || prober->ctx->now < contact->next_round) {
        return;
    } else if (contact->n_rounds >= N_ROUNDS + contact->heard) {
        conclude(contact, prober, (contact->heard ? VXOAM_CONTACT_UDP_ONLY
                                   : VXOAM_CONTACT_NONE));
        return;
    } else if (!vxoam_prober_may_send(prober, true)) {
        return;
    }

    for (int i = 0; !contact->heard && i < (first ? 1 : N_CONTROL); i++) {
        send_control(contact, prober, !first);
    }
    if (should_try_in_band(contact)) {
        /* One is enough for a peer that has only just been found. */
        int n = contact->heard && contact->n_rounds == 1 ? 1 : N_IN_BAND;

        vxoam_prober_send_on(prober, VXOAM_PROBE_RETRY, VXOAM_OUT,
                             prober->good[VXOAM_OUT], 0);
        while (--n) {
            vxoam_prober_send_anywhere(prober);
        }
    }
    contact->n_rounds++;
    contact->next_round = prober->ctx->now + ROUND_TIME;
}
