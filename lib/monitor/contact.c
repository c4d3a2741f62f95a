/* SPDX-License-Identifier: Apache-2.0 */

/* Finds out why a peer does not answer in band.
 *
 * A check is a few rounds of control probes, in plain UDP.  A VTEP with OAM
 * replies to those, and any other host that is up says "port unreachable".  A
 * new peer starts with one, so a VTEP without OAM never gets an in-band probe,
 * which it would complain of. */

#include <config.h>

#include "vxoam/lib/monitor/private.h"

/* Linux sends one ICMP error a second. */
#define ROUND_TIME SECOND
#define N_ROUNDS 3

/* Probes in a round, once the first has failed.  They take different paths. */
#define N_CONTROL 3
#define N_IN_BAND 4

/* Between looks at a peer that is there but not in band, or is not there. */
#define RECHECK_TIME (5 * SECOND)
#define SEARCH_TIME (200 * MSEC)

static void
set_contact(struct vxoam_monitor_peer *peer, enum vxoam_contact contact)
{
    peer->checking = false;
    peer->next_round = (peer->monitor->now
                        + (contact == VXOAM_CONTACT_NONE ? 0 : RECHECK_TIME));

    if (contact != VXOAM_CONTACT_IN_BAND) {
        vxoam_probes_clear(peer);
        peer->stats.rtt = 0;
        peer->stats.return_mtu = 0;
    }
    if (contact != peer->contact) {
        peer->contact = contact;
        peer->stale = true;
        peer->prompted = false;
        vxoam_loss_reset(peer);
        vxoam_mtu_reset(peer);
    }
}

/* Starts a check of 'peer', unless one is under way. */
void
vxoam_contact_check(struct vxoam_monitor_peer *peer)
{
    if (!peer->checking) {
        peer->checking = true;
        peer->heard = false;
        peer->n_rounds = 0;
        peer->next_round = 0;
    }
}

/* Notes an in-band reply. */
void
vxoam_contact_made(struct vxoam_monitor_peer *peer)
{
    struct probe *probe;

    /* What was lost before says nothing of the ports. */
    if (peer->contact != VXOAM_CONTACT_IN_BAND) {
        LIST_FOR_EACH (probe, node, &peer->probes) {
            if (probe->seq == peer->last_answered) {
                break;
            }
            probe->fate = FATE_UNKNOWN;
        }
    }
    set_contact(peer, VXOAM_CONTACT_IN_BAND);
}

/* Stays on a port for as long as it works. */
static void
send_control(struct vxoam_monitor_peer *peer, bool move_on)
{
    peer->control_port = (peer->control_port + move_on) % n_ports(peer);
    vxoam_probe_send_control(peer, peer->control_port);
}

/* Takes the place of a routine probe while 'peer' does not answer in band. */
void
vxoam_contact_routine(struct vxoam_monitor_peer *peer)
{
    long long int now = peer->monitor->now;

    if (peer->checking || now < peer->next_round) {
        return;
    } else if (peer->contact != VXOAM_CONTACT_NONE) {
        vxoam_contact_check(peer);
        return;
    }

    peer->next_round = now + SEARCH_TIME;
    if (peer->n_routine++ % 2) {
        vxoam_probe_send_anywhere(peer);
    } else {
        send_control(peer, true);
    }
}

/* A firewall may stop control probes and pass the tunnel, so a new peer that
 * stays silent is tried in band in the end. */
static bool
should_try_in_band(const struct vxoam_monitor_peer *peer)
{
    return (peer->heard ? true
            : peer->contact == VXOAM_CONTACT_NO_OAM ? false
            : peer->contact == VXOAM_CONTACT_STARTING
            ? peer->n_rounds == N_ROUNDS - 1
            : peer->n_rounds > 0);
}

/* Sends the next round of a check, or draws the conclusion after the last. */
bool
vxoam_contact_run(struct vxoam_monitor_peer *peer)
{
    bool first = !peer->n_rounds;

    if (!peer->checking || peer->monitor->now < peer->next_round) {
        return peer->checking;
    } else if (peer->n_rounds >= N_ROUNDS + peer->heard) {
        set_contact(peer, (peer->heard ? VXOAM_CONTACT_UDP_ONLY
                           : VXOAM_CONTACT_NONE));
        return false;
    } else if (!vxoam_probe_may_send(peer, true)) {
        return true;
    }

    for (int i = 0; !peer->heard && i < (first ? 1 : N_CONTROL); i++) {
        send_control(peer, !first);
    }
    if (should_try_in_band(peer)) {
        /* One is enough for a peer that has only just been found. */
        int n = peer->heard && peer->n_rounds == 1 ? 1 : N_IN_BAND;

        while (n--) {
            vxoam_probe_send_anywhere(peer);
        }
    }
    peer->n_rounds++;
    peer->next_round = peer->monitor->now + ROUND_TIME;
    return true;
}

/* Takes the answer to a control probe: a reply with a receipt if 'has_oam',
 * and otherwise one without, or the peer's own ICMP error. */
void
vxoam_monitor_control_reply(struct vxoam_monitor_peer *peer, bool has_oam)
{
    if (peer->contact == VXOAM_CONTACT_IN_BAND && !peer->checking) {
        return;
    }

    if (!has_oam) {
        set_contact(peer, VXOAM_CONTACT_NO_OAM);
    } else {
        vxoam_contact_check(peer);
        if (!peer->heard) {
            peer->heard = true;
            peer->n_rounds = 1;
            peer->next_round = 0;
        }
    }
    vxoam_monitor_update(peer);
}

/* Notes that 'peer' has probed us, so it is likely to answer now.  It gets
 * only one early check for that, because it may monitor us and still refuse
 * our requests. */
void
vxoam_monitor_probed_by(struct vxoam_monitor_peer *peer)
{
    if (peer->contact == VXOAM_CONTACT_NO_OAM && !peer->prompted) {
        peer->prompted = true;
        vxoam_contact_check(peer);
        vxoam_monitor_update(peer);
    }
}
