/* SPDX-License-Identifier: Apache-2.0 */

/* Finds the MTU of each port with padded probes, in the manner of RFC 8899.
 *
 * Some routine probes confirm a port's MTU, and some try one byte more.  An
 * unexpected result starts a measurement of all ports, whose results are
 * published together, so that a change on every path never looks like a fault
 * on some.  A lower MTU is published at once, and a higher one after the
 * hold-down.
 *
 * Each probe of a search is followed by a small one on the same port, its
 * escort.  A size is too large only if it keeps failing while escorts
 * arrive. */

#include <config.h>

#include "vxoam/lib/monitor/private.h"

/* One routine probe in this many is padded. */
#define PAD_EVERY 4

/* Since escorts show that the port works, proving a size too large takes this
 * many fewer losses than proving a port dead. */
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
        peer->mtus[i] = (struct port_mtu) { .mtu = peer->most_mtu };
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
    return peer->directions[VXOAM_OUT].ports[port].dead;
}

/* Chooses the kind and '*size' of the routine probe on 'port' in 'sweep'. */
enum probe_kind
vxoam_mtu_routine(const struct vxoam_monitor_peer *peer, size_t port,
                  uint32_t sweep, uint16_t *size)
{
    const struct port_mtu *port_mtu = &peer->mtus[port];

    *size = 0;
    if ((port + sweep) % PAD_EVERY || !port_mtu->mtu || is_dead(peer, port)
        || port_mtu->phase != PHASE_IDLE) {
        return PROBE_SMALL;
    } else if (port_mtu->mtu < peer->most_mtu
               && (port + sweep) / PAD_EVERY % 2) {
        *size = port_mtu->mtu + 1;
        return PROBE_LARGER;
    }
    *size = port_mtu->mtu;
    return PROBE_FULL;
}

static void
enter(struct vxoam_monitor_peer *peer, size_t port, enum phase phase)
{
    struct port_mtu *port_mtu = &peer->mtus[port];

    port_mtu->phase = phase;
    port_mtu->failures = 0;
    port_mtu->in_flight = false;
    port_mtu->trying = (phase == PHASE_DOUBT ? port_mtu->mtu
                        : phase == PHASE_CONFIRM ? port_mtu->mtu
                        : phase == PHASE_RAISE ? port_mtu->mtu + 1
                        : phase == PHASE_VERIFY ? port_mtu->high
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
        const struct port_mtu *port_mtu = &peer->mtus[i];

        if (port_mtu->phase == PHASE_DOUBT) {
            peer->mtus[i].phase = PHASE_CONFIRM;
        } else if (port_mtu->phase == PHASE_IDLE && !is_dead(peer, i)
                   && (phase != PHASE_RAISE
                       || port_mtu->mtu < peer->most_mtu)) {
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
        if (peer->mtus[i].mtu == mtu
            && peer->mtus[i].phase == PHASE_IDLE) {
            return true;
        }
    }
    return false;
}

static void
conclude(struct vxoam_monitor_peer *peer, size_t port)
{
    peer->mtus[port].mtu = peer->mtus[port].low;
    enter(peer, port, PHASE_IDLE);
}

/* Goes on with the MTU of 'port' known to be at least 'low' and under 'high',
 * or with no upper bound yet if that is 0. */
static void
search(struct vxoam_monitor_peer *peer, size_t port, uint16_t low,
       uint16_t high)
{
    struct port_mtu *port_mtu = &peer->mtus[port];

    port_mtu->low = low;
    port_mtu->high = high;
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
    const struct port_mtu *port_mtu = &peer->mtus[port];

    if (!port_mtu->high) {
        return peer->most_mtu;
    }

    for (size_t i = 0; i < n_ports(peer); i++) {
        const struct port_mtu *other = &peer->mtus[i];

        if (other->phase == PHASE_IDLE
            && other->mtu >= port_mtu->low && other->mtu < port_mtu->high) {
            return other->mtu + (other->mtu == port_mtu->low);
        }
    }

    if (peer->leader < 0) {
        peer->leader = port;
    }
    return (peer->leader == (int) port ? (port_mtu->low + port_mtu->high) / 2
            : 0);
}

static void
note_pass(struct vxoam_monitor_peer *peer, size_t port)
{
    const struct port_mtu *port_mtu = &peer->mtus[port];

    if (port_mtu->phase == PHASE_DOUBT) {
        vxoam_loss_note_stray(peer, port);
        enter(peer, port, PHASE_IDLE);
    } else if (port_mtu->phase == PHASE_CONFIRM) {
        enter(peer, port, PHASE_IDLE);
    } else {
        search(peer, port, port_mtu->trying,
               port_mtu->phase == PHASE_SEARCH ? port_mtu->high : 0);
    }
}

static void
note_too_large(struct vxoam_monitor_peer *peer, size_t port)
{
    const struct port_mtu *port_mtu = &peer->mtus[port];

    if (port_mtu->phase == PHASE_SEARCH) {
        search(peer, port, port_mtu->low, port_mtu->trying);
    } else if (port_mtu->phase == PHASE_VERIFY) {
        conclude(peer, port);
    } else if (port_mtu->phase == PHASE_RAISE
               || port_mtu->mtu <= peer->least_mtu) {
        enter(peer, port, PHASE_IDLE);
    } else {
        search(peer, port, peer->least_mtu, port_mtu->mtu);
        sweep(peer, PHASE_CONFIRM);
    }
}

static void
note_routine(struct vxoam_monitor_peer *peer, const struct probe *probe)
{
    size_t port = probe->port[VXOAM_OUT];
    const struct port_mtu *port_mtu = &peer->mtus[port];

    if (probe->size == port_mtu->mtu && probe->fate == FATE_LOST_OUT) {
        enter(peer, port, PHASE_DOUBT);
    } else if (probe->size > port_mtu->mtu && probe->size <= peer->most_mtu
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
 * in a search is its escort, arrived. */
void
vxoam_mtu_note(struct vxoam_monitor_peer *peer, const struct probe *probe,
               bool small_arrived)
{
    size_t port = probe->port[VXOAM_OUT];
    struct port_mtu *port_mtu = &peer->mtus[port];

    if (probe->kind != PROBE_SEARCH) {
        if (port_mtu->phase == PHASE_IDLE && !is_dead(peer, port)) {
            note_routine(peer, probe);
        }
    } else if (port_mtu->in_flight && probe->size == port_mtu->trying) {
        port_mtu->in_flight = false;
        if (probe_arrived(probe)) {
            note_pass(peer, port);
        } else if (probe->fate == FATE_LOST_OUT && small_arrived
                   && (++port_mtu->failures + ESCORT_DISCOUNT
                       >= vxoam_loss_proof(peer, VXOAM_OUT))) {
            note_too_large(peer, port);
        }
    }
}

/* Notes that 'port' has died or come back. */
void
vxoam_mtu_port_changed(struct vxoam_monitor_peer *peer, size_t port)
{
    struct port_mtu *port_mtu = &peer->mtus[port];

    if (is_dead(peer, port)) {
        enter(peer, port, PHASE_IDLE);
    } else if (port_mtu->mtu) {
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
            widest = MAX(widest, peer->mtus[i].mtu);
            narrowest = MIN(narrowest, peer->mtus[i].mtu);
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
        struct port_mtu *port_mtu = &peer->mtus[i];
        bool narrow = port_mtu->mtu < peer->widest;

        port_mtu->narrow = narrow || (port_mtu->narrow && !may_rise && !fell);
        held |= port_mtu->narrow != narrow;
    }

    held |= peer->widest != widest || peer->narrowest != narrowest;
    peer->rise_at = (!held ? 0
                     : peer->monitor->now + peer->monitor->config.hold_down);
    peer->stale = true;
}

static void
send_search_probe(struct vxoam_monitor_peer *peer, size_t port)
{
    struct port_mtu *port_mtu = &peer->mtus[port];
    size_t back = peer->directions[VXOAM_BACK].good;

    if (!port_mtu->trying) {
        port_mtu->trying = choose_size(peer, port);
    }
    if (port_mtu->trying) {
        port_mtu->in_flight = true;
        vxoam_probe_send(peer, PROBE_SEARCH, port, back, port_mtu->trying);
        vxoam_probe_send(peer, PROBE_SMALL, port, back, 0);
    }
}

/* Sends the search probes that are due, and publishes a measurement once every
 * port has finished. */
bool
vxoam_mtu_run(struct vxoam_monitor_peer *peer)
{
    bool measuring = false, busy = false;

    /* Others are waiting for the leader, so it goes first. */
    for (size_t i = 0, first = MAX(peer->leader, 0); i < n_ports(peer); i++) {
        size_t port = (first + i) % n_ports(peer);
        const struct port_mtu *port_mtu = &peer->mtus[port];

        if (port_mtu->phase != PHASE_IDLE) {
            busy = true;
            measuring |= port_mtu->phase != PHASE_DOUBT;
            if (!port_mtu->in_flight && vxoam_probe_may_send(peer, true)) {
                send_search_probe(peer, port);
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
