/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/monitor/mtu.h"

/* Since escorts show that the port works, proving a size too large takes this
 * many fewer losses than proving a port dead. */
#define ESCORT_DISCOUNT 2

/* A path that loses only some of its large packets has not become narrower
 * (RFC 8899, section 3).  So a size that used to pass must fail this many
 * times in a row before a measurement starts, or four times as often if the
 * port is known to be lossy. */
#define DOUBT_PROOF 60

/* Probes that the leader may have on their way.  Other ports have one. */
#define LEADER_PROBES 6

enum phase {
    PHASE_IDLE,
    PHASE_DOUBT,                /* A packet of 'mtu' was lost. */
    PHASE_CONFIRM,              /* Does 'mtu' still pass? */
    PHASE_RAISE,                /* Does one byte more? */
    PHASE_SEARCH,               /* Between 'low' and 'high'. */
    PHASE_VERIFY,               /* Does 'high' really fail? */
};

/* The search for one port's MTU. */
struct vxoam_port_mtu {
    uint16_t mtu;               /* The last result. */
    uint16_t low, high;         /* One size that passes, one that does not. */
    uint16_t trying;            /* The size of the current step. */
    uint8_t failures;           /* Of 'trying'. */
    uint8_t phase:3;            /* PHASE_*. */
    uint8_t in_flight:4;
    bool fell:1;                /* Since the last measurement. */
};

static size_t
n_ports(const struct vxoam_mtu *mtu)
{
    return mtu->prober->ctx->config.n_ports;
}

static bool
is_dead(const struct vxoam_mtu *mtu, size_t port)
{
    return vxoam_sport_set_has(&mtu->dead, port);
}

void
vxoam_mtu_init(struct vxoam_mtu *mtu, struct vxoam_prober *prober)
{
    *mtu = (struct vxoam_mtu) { .prober = prober, .leader = -1 };
    mtu->ports = xcalloc(n_ports(mtu), sizeof *mtu->ports);
}

void
vxoam_mtu_destroy(struct vxoam_mtu *mtu)
{
    free(mtu->ports);
}

/* Forgets what has been measured. */
void
vxoam_mtu_reset(struct vxoam_mtu *mtu)
{
    for (size_t i = 0; i < n_ports(mtu); i++) {
        mtu->ports[i] = (struct vxoam_port_mtu) { .mtu = mtu->most };
    }
    mtu->widest = mtu->narrowest = 0;
    mtu->narrow = mtu->busy = VXOAM_NO_SPORTS;
    mtu->version++;
    mtu->leader = -1;
    mtu->measuring = mtu->swept_down = mtu->swept_up = false;
    mtu->rise_at = 0;
}

/* Has the MTU sought between 'least' and 'most'.  Until this is called, no
 * probe is padded. */
void
vxoam_mtu_set_range(struct vxoam_mtu *mtu, uint16_t least, uint16_t most)
{
    if (least != mtu->least || most != mtu->most) {
        mtu->least = least;
        mtu->most = most;
        vxoam_mtu_reset(mtu);
    }
}

/* Returns what flows on 'port' can count on, or at best hope for. */
uint16_t
vxoam_mtu_published(const struct vxoam_mtu *mtu, size_t port)
{
    if (vxoam_sport_set_has(&mtu->narrow, port)) {
        uint16_t measured = mtu->ports[port].mtu;

        return measured < mtu->widest ? measured : mtu->narrowest;
    }
    return mtu->widest ? mtu->widest : mtu->most ? mtu->most : UINT16_MAX;
}

/* Returns the ports that may be losing packets for their size. */
struct vxoam_sport_set
vxoam_mtu_unsure(const struct vxoam_mtu *mtu)
{
    return mtu->swept_down ? vxoam_sport_set_all(n_ports(mtu)) : mtu->busy;
}

/* Returns the largest size that 'port' is known to carry, or 0 if its probes
 * are not to be padded now. */
uint16_t
vxoam_mtu_full_size(const struct vxoam_mtu *mtu, size_t port)
{
    return (is_dead(mtu, port) || mtu->ports[port].phase != PHASE_IDLE ? 0
            : mtu->ports[port].mtu);
}

/* Returns one byte more than that, or 0 if there is no use in trying. */
uint16_t
vxoam_mtu_larger_size(const struct vxoam_mtu *mtu, size_t port)
{
    uint16_t size = vxoam_mtu_full_size(mtu, port);

    return size && size < mtu->most ? size + 1 : 0;
}

static void
enter(struct vxoam_mtu *mtu, size_t port, enum phase phase)
{
    struct vxoam_port_mtu *p = &mtu->ports[port];

    p->phase = phase;
    p->failures = 0;
    p->in_flight = 0;
    p->trying = (phase == PHASE_DOUBT ? p->mtu
                 : phase == PHASE_CONFIRM ? p->mtu
                 : phase == PHASE_RAISE ? p->mtu + 1
                 : phase == PHASE_VERIFY ? p->high
                 : 0);
    vxoam_sport_set_put(&mtu->busy, port, phase != PHASE_IDLE);
    if (phase == PHASE_IDLE && mtu->leader == (int) port) {
        mtu->leader = -1;
    }
}

/* Has it checked whether 'port' still carries its MTU. */
void
vxoam_mtu_doubt(struct vxoam_mtu *mtu, size_t port)
{
    if (vxoam_mtu_full_size(mtu, port)) {
        enter(mtu, port, PHASE_DOUBT);
    }
}

/* Notes which ports are 'dead' now. */
void
vxoam_mtu_set_dead(struct vxoam_mtu *mtu, struct vxoam_sport_set dead)
{
    struct vxoam_sport_set died = vxoam_sport_set_minus(dead, mtu->dead);
    struct vxoam_sport_set back = vxoam_sport_set_minus(mtu->dead, dead);

    mtu->measuring |= mtu->widest && !vxoam_sport_set_equals(dead, mtu->dead);
    mtu->dead = dead;
    VXOAM_SPORT_FOR_EACH (port, &died) {
        enter(mtu, port, PHASE_IDLE);
    }
    VXOAM_SPORT_FOR_EACH (port, &back) {
        vxoam_mtu_doubt(mtu, port);
    }
}

/* Has the ports that have become wider used again at once. */
void
vxoam_mtu_end_hold_down(struct vxoam_mtu *mtu)
{
    if (mtu->narrowest < mtu->widest) {
        mtu->rise_at = MIN(mtu->rise_at, mtu->prober->ctx->now);
    }
}

/* Has every other port checked for a change in the same direction. */
static void
sweep(struct vxoam_mtu *mtu, enum phase phase)
{
    bool *done = phase == PHASE_RAISE ? &mtu->swept_up : &mtu->swept_down;

    for (size_t i = 0; !*done && i < n_ports(mtu); i++) {
        struct vxoam_port_mtu *p = &mtu->ports[i];

        if (p->phase == PHASE_DOUBT && phase == PHASE_CONFIRM) {
            p->phase = PHASE_CONFIRM;
        } else if (phase == PHASE_RAISE ? vxoam_mtu_larger_size(mtu, i)
                   : vxoam_mtu_full_size(mtu, i)) {
            enter(mtu, i, phase);
        }
    }
    *done = mtu->measuring = true;
}

/* Returns true if some port has settled on 'size', which spares others the
 * last step of their search. */
static bool
is_known_mtu(const struct vxoam_mtu *mtu, uint16_t size)
{
    for (size_t i = 0; i < n_ports(mtu); i++) {
        if (mtu->ports[i].mtu == size && mtu->ports[i].phase == PHASE_IDLE) {
            return true;
        }
    }
    return false;
}

static void
conclude(struct vxoam_mtu *mtu, size_t port)
{
    struct vxoam_port_mtu *p = &mtu->ports[port];

    p->fell |= p->low < p->mtu;
    p->mtu = p->low;
    enter(mtu, port, PHASE_IDLE);
}

/* Goes on with the MTU of 'port' known to be at least 'low' and under 'high',
 * or with no upper bound yet if that is 0. */
static void
search(struct vxoam_mtu *mtu, size_t port, uint16_t low, uint16_t high)
{
    mtu->ports[port].low = low;
    mtu->ports[port].high = high;
    if (high ? high > low + 1 : low < mtu->most) {
        enter(mtu, port, PHASE_SEARCH);
    } else if (high && !is_known_mtu(mtu, low)) {
        enter(mtu, port, PHASE_VERIFY);
    } else {
        conclude(mtu, port);
    }
}

/* Returns true if 'port' is the leader, which it becomes if there is none. */
static bool
take_lead(struct vxoam_mtu *mtu, size_t port)
{
    if (mtu->leader < 0) {
        mtu->leader = port;
    }
    return mtu->leader == (int) port;
}

/* Returns the next size to try on 'port', or 0 to wait.  Ports share paths, so
 * only the leader bisects, and the others try the MTUs already found. */
static uint16_t
choose_size(struct vxoam_mtu *mtu, size_t port)
{
    const struct vxoam_port_mtu *p = &mtu->ports[port];

    if (!p->high) {
        return mtu->most;
    }

    for (size_t i = 0; i < n_ports(mtu); i++) {
        const struct vxoam_port_mtu *other = &mtu->ports[i];

        if (other->phase == PHASE_IDLE
            && other->mtu >= p->low && other->mtu < p->high) {
            return other->mtu + (other->mtu == p->low);
        }
    }
    return take_lead(mtu, port) ? (p->low + p->high) / 2 : 0;
}

static void
note_pass(struct vxoam_mtu *mtu, size_t port)
{
    const struct vxoam_port_mtu *p = &mtu->ports[port];

    if (p->phase == PHASE_DOUBT || p->phase == PHASE_CONFIRM) {
        enter(mtu, port, PHASE_IDLE);
    } else {
        search(mtu, port, p->trying, p->phase == PHASE_SEARCH ? p->high : 0);
    }
}

static void
note_too_large(struct vxoam_mtu *mtu, size_t port)
{
    const struct vxoam_port_mtu *p = &mtu->ports[port];

    if (p->phase == PHASE_SEARCH) {
        search(mtu, port, p->low, p->trying);
    } else if (p->phase == PHASE_VERIFY) {
        conclude(mtu, port);
    } else if (p->phase == PHASE_RAISE || p->mtu <= mtu->least) {
        enter(mtu, port, PHASE_IDLE);
    } else {
        search(mtu, port, mtu->least, p->mtu);
        sweep(mtu, PHASE_CONFIRM);
    }
}

/* Takes a padded 'probe' that is not a part of a search. */
static void
note_routine(struct vxoam_mtu *mtu, const struct vxoam_sent_probe *probe)
{
    bool passed = vxoam_probe_passed(probe, VXOAM_OUT);
    size_t port = probe->port[VXOAM_OUT];
    uint16_t size = vxoam_mtu_full_size(mtu, port);

    if (!size) {
        return;
    } else if (probe->size == size && vxoam_probe_was_lost(probe, VXOAM_OUT)) {
        enter(mtu, port, PHASE_DOUBT);
    } else if (probe->size > size && probe->size <= mtu->most && passed) {
        sweep(mtu, PHASE_RAISE);
        search(mtu, port, probe->size, 0);
    } else if (probe->size == mtu->most && passed
               && !mtu->widest && !mtu->measuring) {
        mtu->widest = mtu->narrowest = probe->size;
        mtu->version++;
    }
}

/* Takes the result of a padded 'probe'.  It takes 'dead_proof' losses to prove
 * a port dead. */
void
vxoam_mtu_note_probe(struct vxoam_mtu *mtu,
                     const struct vxoam_sent_probe *probe,
                     unsigned int dead_proof, bool is_lossy)
{
    size_t port = probe->port[VXOAM_OUT];
    struct vxoam_port_mtu *p = &mtu->ports[port];
    unsigned int proof = (p->phase != PHASE_DOUBT
                          ? dead_proof - ESCORT_DISCOUNT
                          : is_lossy ? 4 * DOUBT_PROOF : DOUBT_PROOF);

    if (probe->purpose != VXOAM_PROBE_SEARCH) {
        note_routine(mtu, probe);
    } else if (p->in_flight && probe->size == p->trying) {
        p->in_flight--;
        if (vxoam_probe_passed(probe, VXOAM_OUT)) {
            note_pass(mtu, port);
        } else if (vxoam_probe_was_lost(probe, VXOAM_OUT)
                   && vxoam_prober_next_passed(mtu->prober)
                   && ++p->failures >= proof) {
            note_too_large(mtu, port);
        }
    }
}

/* Makes the results known, though no improvement unless 'may_rise'. */
static void
publish(struct vxoam_mtu *mtu, bool may_rise)
{
    const struct vxoam_monitor_context *ctx = mtu->prober->ctx;
    uint16_t widest = 0, narrowest = UINT16_MAX;
    bool fell, held = false;

    for (size_t i = 0; i < n_ports(mtu); i++) {
        if (!is_dead(mtu, i)) {
            widest = MAX(widest, mtu->ports[i].mtu);
            narrowest = MIN(narrowest, mtu->ports[i].mtu);
        }
    }
    if (!widest) {
        return;
    }

    fell = widest < mtu->widest;
    may_rise |= !mtu->widest;
    mtu->widest = may_rise ? widest : MIN(mtu->widest, widest);
    mtu->narrowest = may_rise ? narrowest : MIN(mtu->narrowest, narrowest);
    for (size_t i = 0; i < n_ports(mtu); i++) {
        struct vxoam_port_mtu *p = &mtu->ports[i];
        bool narrow = p->mtu < mtu->widest;

        if (narrow || may_rise || fell) {
            vxoam_sport_set_put(&mtu->narrow, i, narrow);
        }
        held |= vxoam_sport_set_has(&mtu->narrow, i) != narrow;

        if (p->fell) {
            vxoam_sport_set_put(&mtu->fallen, i, true);
            p->fell = false;
        }
    }

    held |= mtu->widest != widest || mtu->narrowest != narrowest;
    mtu->rise_at = held ? ctx->now + ctx->config.hold_down : 0;
    mtu->version++;
}

static void
send_search_probes(struct vxoam_mtu *mtu, size_t port)
{
    struct vxoam_port_mtu *p = &mtu->ports[port];
    struct vxoam_prober *prober = mtu->prober;
    unsigned int limit = 1;

    if (!p->trying) {
        p->trying = choose_size(mtu, port);
    }
    if (p->phase == PHASE_DOUBT && p->failures) {
        limit = take_lead(mtu, port) ? 2 * LEADER_PROBES : 1;
    } else if (mtu->leader == (int) port) {
        limit = LEADER_PROBES;
    }

    for (int i = 0; i < LEADER_PROBES && p->trying && p->in_flight < limit
                    && vxoam_prober_may_send(prober, true); i++) {
        p->in_flight++;
        vxoam_prober_send_on(prober, VXOAM_PROBE_SEARCH, VXOAM_OUT, port,
                             p->trying);
        vxoam_prober_send_on(prober, VXOAM_PROBE_RETRY, VXOAM_OUT, port, 0);
    }
}

bool
vxoam_mtu_is_busy(const struct vxoam_mtu *mtu)
{
    return (mtu->measuring || !vxoam_sport_set_is_empty(mtu->busy)
            || (mtu->rise_at && mtu->prober->ctx->now >= mtu->rise_at));
}

/* Sends the search probes that are due, and publishes a measurement once every
 * port has finished. */
void
vxoam_mtu_run(struct vxoam_mtu *mtu)
{
    bool measuring = false;
    int leader = mtu->leader;

    /* Others are waiting for the leader, so it goes first. */
    if (leader >= 0) {
        send_search_probes(mtu, leader);
    }
    VXOAM_SPORT_FOR_EACH (port, &mtu->busy) {
        measuring |= mtu->ports[port].phase != PHASE_DOUBT;
        if ((int) port != leader) {
            send_search_probes(mtu, port);
        }
    }

    if (mtu->measuring && !measuring) {
        mtu->measuring = mtu->swept_down = mtu->swept_up = false;
        publish(mtu, false);
    } else if (!mtu->measuring && mtu->rise_at
               && mtu->prober->ctx->now >= mtu->rise_at) {
        publish(mtu, true);
    }
}
