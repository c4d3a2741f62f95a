/* SPDX-License-Identifier: Apache-2.0 */

/* Finds the MTU of each port with padded probes, in the manner of RFC 8899.
 *
 * Some routine probes confirm a port's MTU, and some try one byte more.  A
 * surprise starts a measurement of all ports, whose results are published
 * together, so that a change on every path never looks like a fault on some.
 * Bad news is published at once, and good news after the hold-down.
 *
 * Each trial is followed by a small probe on the same port, its escort.  A
 * size is too large only if trials keep failing while their escorts arrive. */

#include <config.h>

#include "vxoam/lib/monitor/private.h"

/* One routine probe in this many is padded. */
#define PAD_EVERY 4

/* An escort is evidence too, so this many fewer failures prove a size too
 * large than prove a port dead. */
#define ESCORT_DISCOUNT 2

enum phase {
    PHASE_IDLE,
    PHASE_DOUBT,                /* A routine probe of 'mtu' was lost. */
    PHASE_CONFIRM,              /* Does 'mtu' still pass? */
    PHASE_RAISE,                /* Does one byte more? */
    PHASE_SEARCH,               /* Between 'low' and 'high'. */
    PHASE_VERIFY,               /* Does 'high' really fail? */
};

void
vxoam_mtu_reset(struct vxoam_monitor_peer *peer)
{
    for (size_t i = 0; i < n_ports(peer); i++) {
        peer->gauges[i] = (struct gauge) { .mtu = peer->most_mtu };
    }
    peer->widest = peer->narrowest = 0;
    peer->leader = -1;
    peer->measuring = peer->swept_down = peer->swept_up = false;
    peer->rise_at = 0;
    peer->stale = true;
}

static bool
is_dead(const struct vxoam_monitor_peer *peer, size_t port)
{
    return peer->ways[VXOAM_OUT].lanes[port].dead;
}

/* Chooses the kind and '*size' of the routine probe on 'port' in 'sweep'. */
enum probe_kind
vxoam_mtu_routine(const struct vxoam_monitor_peer *peer, size_t port,
                  uint32_t sweep, uint16_t *size)
{
    const struct gauge *gauge = &peer->gauges[port];

    *size = 0;
    if ((port + sweep) % PAD_EVERY || !gauge->mtu || is_dead(peer, port)
        || gauge->phase != PHASE_IDLE) {
        return PROBE_SMALL;
    } else if (gauge->mtu < peer->most_mtu
               && (port + sweep) / PAD_EVERY % 2) {
        *size = gauge->mtu + 1;
        return PROBE_LARGER;
    }
    *size = gauge->mtu;
    return PROBE_FULL;
}

static void
enter(struct vxoam_monitor_peer *peer, size_t port, enum phase phase)
{
    struct gauge *gauge = &peer->gauges[port];

    gauge->phase = phase;
    gauge->failures = 0;
    gauge->in_flight = false;
    gauge->trying = (phase == PHASE_DOUBT ? gauge->mtu
                     : phase == PHASE_CONFIRM ? gauge->mtu
                     : phase == PHASE_RAISE ? gauge->mtu + 1
                     : phase == PHASE_VERIFY ? gauge->high
                     : 0);
    if (phase == PHASE_IDLE && peer->leader == (int) port) {
        peer->leader = -1;
    }
}

/* Has every other port checked for a change in the same direction. */
static void
sweep(struct vxoam_monitor_peer *peer, enum phase phase)
{
    bool *done = phase == PHASE_RAISE ? &peer->swept_up : &peer->swept_down;

    for (size_t i = 0; !*done && i < n_ports(peer); i++) {
        const struct gauge *gauge = &peer->gauges[i];

        if (gauge->phase == PHASE_DOUBT) {
            peer->gauges[i].phase = PHASE_CONFIRM;
        } else if (gauge->phase == PHASE_IDLE && !is_dead(peer, i)
                   && (phase != PHASE_RAISE || gauge->mtu < peer->most_mtu)) {
            enter(peer, i, phase);
        }
    }
    *done = peer->measuring = true;
}

/* Returns true if some port has settled on 'mtu', which spares others the
 * last step of their search. */
static bool
is_known_mtu(const struct vxoam_monitor_peer *peer, uint16_t mtu)
{
    for (size_t i = 0; i < n_ports(peer); i++) {
        if (peer->gauges[i].mtu == mtu
            && peer->gauges[i].phase == PHASE_IDLE) {
            return true;
        }
    }
    return false;
}

static void
conclude(struct vxoam_monitor_peer *peer, size_t port)
{
    peer->gauges[port].mtu = peer->gauges[port].low;
    enter(peer, port, PHASE_IDLE);
}

/* Goes on with the MTU of 'port' known to be at least 'low' and under 'high',
 * or with no upper bound yet if that is 0. */
static void
search(struct vxoam_monitor_peer *peer, size_t port, uint16_t low,
       uint16_t high)
{
    struct gauge *gauge = &peer->gauges[port];

    gauge->low = low;
    gauge->high = high;
    if (high ? high > low + 1 : low < peer->most_mtu) {
        enter(peer, port, PHASE_SEARCH);
    } else if (high && !is_known_mtu(peer, low)) {
        enter(peer, port, PHASE_VERIFY);
    } else {
        conclude(peer, port);
    }
}

/* Returns the next size to try on 'port', or 0 to wait.  Ports share paths, so
 * just one at a time bisects, and the others try the MTUs already found. */
static uint16_t
choose_size(struct vxoam_monitor_peer *peer, size_t port)
{
    const struct gauge *gauge = &peer->gauges[port];

    if (!gauge->high) {
        return peer->most_mtu;
    }

    for (size_t i = 0; i < n_ports(peer); i++) {
        const struct gauge *other = &peer->gauges[i];

        if (other->phase == PHASE_IDLE
            && other->mtu >= gauge->low && other->mtu < gauge->high) {
            return other->mtu + (other->mtu == gauge->low);
        }
    }

    if (peer->leader < 0) {
        peer->leader = port;
    }
    return peer->leader == (int) port ? (gauge->low + gauge->high) / 2 : 0;
}

static void
note_pass(struct vxoam_monitor_peer *peer, size_t port)
{
    const struct gauge *gauge = &peer->gauges[port];

    if (gauge->phase == PHASE_DOUBT) {
        vxoam_loss_note_stray(peer, port);
        enter(peer, port, PHASE_IDLE);
    } else if (gauge->phase == PHASE_CONFIRM) {
        enter(peer, port, PHASE_IDLE);
    } else {
        search(peer, port, gauge->trying,
               gauge->phase == PHASE_SEARCH ? gauge->high : 0);
    }
}

static void
note_too_large(struct vxoam_monitor_peer *peer, size_t port)
{
    const struct gauge *gauge = &peer->gauges[port];

    if (gauge->phase == PHASE_SEARCH) {
        search(peer, port, gauge->low, gauge->trying);
    } else if (gauge->phase == PHASE_VERIFY) {
        conclude(peer, port);
    } else if (gauge->phase == PHASE_RAISE || gauge->mtu <= peer->least_mtu) {
        enter(peer, port, PHASE_IDLE);
    } else {
        search(peer, port, peer->least_mtu, gauge->mtu);
        sweep(peer, PHASE_CONFIRM);
    }
}

static void
note_routine(struct vxoam_monitor_peer *peer, const struct probe *probe)
{
    size_t port = probe->port[VXOAM_OUT];
    const struct gauge *gauge = &peer->gauges[port];

    if (probe->size == gauge->mtu && probe->fate == FATE_LOST_OUT) {
        enter(peer, port, PHASE_DOUBT);
    } else if (probe->size > gauge->mtu && probe->size <= peer->most_mtu
               && probe_arrived(probe)) {
        sweep(peer, PHASE_RAISE);
        search(peer, port, probe->size, 0);
    } else if (probe->size == peer->most_mtu && probe_arrived(probe)
               && !peer->widest && !peer->measuring) {
        peer->widest = peer->narrowest = probe->size;
        peer->stale = true;
    }
}

/* Notes the fate of a padded 'probe', and whether the probe after it, which
 * for a trial is its escort, arrived. */
void
vxoam_mtu_note(struct vxoam_monitor_peer *peer, const struct probe *probe,
               bool small_arrived)
{
    size_t port = probe->port[VXOAM_OUT];
    struct gauge *gauge = &peer->gauges[port];

    if (probe->kind != PROBE_TRIAL) {
        if (gauge->phase == PHASE_IDLE && !is_dead(peer, port)) {
            note_routine(peer, probe);
        }
    } else if (gauge->in_flight && probe->size == gauge->trying) {
        gauge->in_flight = false;
        if (probe_arrived(probe)) {
            note_pass(peer, port);
        } else if (probe->fate == FATE_LOST_OUT && small_arrived
                   && (++gauge->failures + ESCORT_DISCOUNT
                       >= vxoam_loss_proof(peer, VXOAM_OUT))) {
            note_too_large(peer, port);
        }
    }
}

/* Notes that 'port' has died or come back. */
void
vxoam_mtu_port_changed(struct vxoam_monitor_peer *peer, size_t port)
{
    struct gauge *gauge = &peer->gauges[port];

    if (is_dead(peer, port)) {
        enter(peer, port, PHASE_IDLE);
    } else if (gauge->mtu) {
        enter(peer, port, PHASE_CONFIRM);
    }
    peer->measuring |= peer->widest != 0;
}

/* Makes the results known, though no improvement unless 'may_rise'. */
static void
publish(struct vxoam_monitor_peer *peer, bool may_rise)
{
    uint16_t widest = 0, narrowest = UINT16_MAX;
    bool fell, held = false;

    for (size_t i = 0; i < n_ports(peer); i++) {
        if (!is_dead(peer, i)) {
            widest = MAX(widest, peer->gauges[i].mtu);
            narrowest = MIN(narrowest, peer->gauges[i].mtu);
        }
    }
    if (!widest) {
        return;
    }

    fell = widest < peer->widest;
    may_rise |= !peer->widest;
    peer->widest = may_rise ? widest : MIN(peer->widest, widest);
    peer->narrowest = may_rise ? narrowest : MIN(peer->narrowest, narrowest);

    for (size_t i = 0; i < n_ports(peer); i++) {
        struct gauge *gauge = &peer->gauges[i];
        bool narrow = gauge->mtu < peer->widest;

        gauge->narrow = narrow || (gauge->narrow && !may_rise && !fell);
        held |= gauge->narrow != narrow;
    }

    held |= peer->widest != widest || peer->narrowest != narrowest;
    peer->rise_at = (!held ? 0
                     : peer->monitor->now + peer->monitor->config.hold_down);
    peer->stale = true;
}

static void
send_trial(struct vxoam_monitor_peer *peer, size_t port)
{
    struct gauge *gauge = &peer->gauges[port];
    size_t back = peer->ways[VXOAM_BACK].good;

    if (!gauge->trying) {
        gauge->trying = choose_size(peer, port);
    }
    if (gauge->trying) {
        gauge->in_flight = true;
        vxoam_probe_send(peer, PROBE_TRIAL, port, back, gauge->trying);
        vxoam_probe_send(peer, PROBE_SMALL, port, back, 0);
    }
}

/* Sends the trials that are due, and publishes a measurement once every port
 * has finished. */
bool
vxoam_mtu_run(struct vxoam_monitor_peer *peer)
{
    bool measuring = false, busy = false;

    /* Others are waiting for the leader, so it goes first. */
    for (size_t i = 0, first = MAX(peer->leader, 0); i < n_ports(peer); i++) {
        size_t port = (first + i) % n_ports(peer);
        const struct gauge *gauge = &peer->gauges[port];

        if (gauge->phase != PHASE_IDLE) {
            busy = true;
            measuring |= gauge->phase != PHASE_DOUBT;
            if (!gauge->in_flight && vxoam_probe_may_send(peer, true)) {
                send_trial(peer, port);
            }
        }
    }

    if (peer->measuring && !measuring) {
        peer->measuring = peer->swept_down = peer->swept_up = false;
        publish(peer, false);
    } else if (!peer->measuring && peer->rise_at
               && peer->monitor->now >= peer->rise_at) {
        publish(peer, true);
    }
    return busy;
}
