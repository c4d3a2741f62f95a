/* SPDX-License-Identifier: Apache-2.0 */

/* Finds the ports that drop small packets, in each direction.
 *
 * A port that misses a probe is tried again at once.  If it goes on missing
 * them it is dead.  If not, it gets extra probes for a while, and a few such
 * losses start a survey, which probes all ports alike and compares them. */

#include <config.h>

#include "vxoam/lib/monitor/private.h"

#include "random.h"
#include "vxoam/lib/base/counter.h"
#include "vxoam/lib/monitor/loss-model.h"

VXOAM_COUNTER_DEFINE(monitor_port_failed,
                     "times that a port was found dead or lossy");
VXOAM_COUNTER_DEFINE(monitor_port_recovered,
                     "times that a dead or lossy port came back");
VXOAM_COUNTER_DEFINE(monitor_survey, "surveys for partial loss");

/* A port is dead after so many losses in a row that the loss on live ports
 * would bring them about with no more than this chance.  That loss is the
 * worse of the averages over RECENT_PROBES and over USUAL_PROBES. */
#define FALSE_ALARM 1e-7
#define MIN_PROOF 6
#define MAX_PROOF 24
#define RECENT_PROBES 32
#define USUAL_PROBES 512

/* Where live ports lose half of their probes or more, as behind an uplink that
 * is flooded, MAX_PROOF losses can be chance too.  Then they count only if one
 * live port in CLEAN_SHARE has passed its last CLEAN_RUN probes. */
#define CLEAN_SHARE 4
#define CLEAN_RUN 4

/* For a live port that has lost one.  They show a loss of 3% again 6 times in
 * 7. */
#define EXTRA_PROBES 64

/* Each loss adds ALARM_STEP, and each probe that arrives takes off 1. */
#define ALARM_STEP 1000
#define ALARM_LEVEL 2500

/* A survey is looked at after each period, of this many probes for each port,
 * or for PERIOD_MIN_PORTS if there are fewer.  It may end early once it has
 * had SURVEY_MIN_PERIODS.  One that finds nothing is followed by a pause. */
#define PERIOD_PROBES 16
#define PERIOD_MIN_PORTS 64
#define SURVEY_MIN_PERIODS 6
#define SURVEY_MAX_PERIODS 25
#define SURVEY_PAUSE (30 * SECOND)

/* All ports are lossy after this many periods in a row with loss that no port
 * stands out from, and until a run of probes has next to none. */
#define ALL_LOSSY_PERIODS 5
#define ALL_CLEAN_PROBES 1024

/* Heavy loss needs no such wait.  It is this much, on three live ports in
 * four, and is looked for after each of so many parts of a period. */
#define HEAVY_LOSS 0.1
#define LOOKS_PER_PERIOD 4

/* A port is good again after the hold-down and this many probes in a row
 * without loss.  Once the lossy ports together have passed LOSSY_HINT probes,
 * they get extra ones to reach LOSSY_RECOVERY sooner.  Until then a port needs
 * LONE_RECOVERY, since it may only have been lucky. */
#define DEAD_RECOVERY 8
#define LOSSY_RECOVERY 300
#define LONE_RECOVERY 1000
#define LOSSY_HINT 150

/* Forgets all that is known of the ports. */
void
vxoam_loss_reset(struct vxoam_monitor_peer *peer)
{
    FOR_EACH_DIRECTION (dir) {
        struct direction *direction = &peer->directions[dir];

        memset(direction->ports, 0, n_ports(peer) * sizeof *direction->ports);
        *direction = (struct direction) {
            .ports = direction->ports,
            .good = direction->good,
        };
    }
    peer->surveying = false;
    peer->next_survey = 0;
}

/* Returns how many losses in a row cannot be put down to chance. */
unsigned int
vxoam_loss_proof(const struct vxoam_monitor_peer *peer,
                 enum vxoam_direction dir)
{
    const struct direction *direction = &peer->directions[dir];
    double rate = MAX(direction->recent_loss, direction->usual_loss);
    unsigned int n = 0;

    for (double chance = 1; chance > FALSE_ALARM && n < MAX_PROOF; n++) {
        chance *= rate;
    }
    return MAX(n, MIN_PROOF);
}

/* Has every live port probed at once, since a fault seldom hits just one. */
void
vxoam_loss_sweep(struct vxoam_monitor_peer *peer, enum vxoam_direction dir)
{
    struct direction *direction = &peer->directions[dir];

    if (peer->monitor->now >= direction->next_sweep) {
        /* Sweeps must leave a slow peer time for the retries that follow. */
        direction->next_sweep = (peer->monitor->now
                                 + SECOND * (1 + (int) (4 * n_ports(peer)
                                                        / peer->pace)));
        for (size_t i = 0; i < n_ports(peer); i++) {
            struct port_loss *loss = &direction->ports[i];

            loss->retries = MAX(loss->retries, !loss->dead);
        }
    }
}

static void
clear_counts(struct vxoam_monitor_peer *peer)
{
    FOR_EACH_DIRECTION (dir) {
        struct direction *direction = &peer->directions[dir];

        for (size_t i = 0; i < n_ports(peer); i++) {
            direction->ports[i].sent = direction->ports[i].lost = 0;
        }
        direction->period = direction->period_lost = 0;
        direction->n_bad_periods = 0;
        direction->alarm = 0;
    }
    peer->n_surveyed = 0;
}

/* Forgets the losses so far, because delay was mistaken for loss. */
void
vxoam_loss_retract(struct vxoam_monitor_peer *peer)
{
    FOR_EACH_DIRECTION (dir) {
        for (size_t i = 0; i < n_ports(peer); i++) {
            peer->directions[dir].ports[i].streak = 0;
        }
    }
    clear_counts(peer);
    peer->surveying = false;
}

/* Follows up on 'n' losses on a live port that was thought to be good. */
static void
suspect(struct vxoam_monitor_peer *peer, struct direction *direction,
        struct port_loss *loss, unsigned int n)
{
    direction->alarm = MIN(direction->alarm + n * ALARM_STEP, 2 * ALARM_LEVEL);
    if (peer->surveying || peer->monitor->now < peer->next_survey) {
        return;
    }

    if (direction->alarm >= ALARM_LEVEL) {
        VXOAM_COUNT(monitor_survey);
        clear_counts(peer);
        peer->surveying = true;
        peer->survey_found = false;
    } else {
        loss->extra = EXTRA_PROBES;
    }
    vxoam_monitor_background(peer);
}

/* Notes that 'port' lost a padded probe on the way out, though not for its
 * size. */
void
vxoam_loss_note_stray(struct vxoam_monitor_peer *peer, size_t port)
{
    struct direction *direction = &peer->directions[VXOAM_OUT];
    struct port_loss *loss = &direction->ports[port];

    loss->clean = 0;
    if (!loss->lossy) {
        suspect(peer, direction, loss, 1);
    }
}

/* Counts a probe that arrived on a live port, and the 'lost' ones just before
 * it.  Until now, those could have meant that the port was dead. */
static void
count_live(struct vxoam_monitor_peer *peer, struct direction *direction,
           struct port_loss *loss, unsigned int lost)
{
    for (unsigned int i = 0; i <= lost; i++) {
        direction->recent_loss += (((i < lost) - direction->recent_loss)
                                   / RECENT_PROBES);
        direction->usual_loss += (((i < lost) - direction->usual_loss)
                                  / USUAL_PROBES);
    }

    if (loss->lossy) {
        direction->lossy_clean = lost ? 0 : MIN(direction->lossy_clean + 1,
                                                LOSSY_HINT);
        if (direction->lossy_clean == LOSSY_HINT) {
            vxoam_monitor_background(peer);
        }
        return;
    }

    if (direction->all_lossy && !peer->surveying) {
        direction->period += lost + 1;
        direction->period_lost += lost;
        if (direction->period >= ALL_CLEAN_PROBES) {
            direction->all_lossy = direction->period_lost > 2;
            direction->period = direction->period_lost = 0;
            peer->stale = true;
        }
    }

    if (lost) {
        suspect(peer, direction, loss, lost);
    } else if (direction->alarm) {
        direction->alarm--;
    }
}

static void
note_arrival(struct vxoam_monitor_peer *peer, enum vxoam_direction dir,
             size_t port)
{
    uint32_t now_ms = peer->monitor->now / MSEC;
    struct direction *direction = &peer->directions[dir];
    struct port_loss *loss = &direction->ports[port];
    bool was_dead = loss->dead;

    if (!loss->dead) {
        count_live(peer, direction, loss, loss->streak);
    } else if (!loss->clean) {
        loss->extra = DEAD_RECOVERY;
        vxoam_monitor_background(peer);
    }
    loss->streak = 0;
    loss->retries = 0;
    if (!loss->clean) {
        loss->clean_since = now_ms;
    }
    loss->clean += loss->clean < UINT16_MAX;

    if ((loss->dead || loss->lossy)
        && loss->clean >= (loss->dead ? DEAD_RECOVERY
                           : direction->lossy_clean == LOSSY_HINT
                           ? LOSSY_RECOVERY
                           : LONE_RECOVERY)
        && ((now_ms - loss->clean_since) * MSEC
            >= peer->monitor->config.hold_down)) {
        VXOAM_COUNT(monitor_port_recovered);
        loss->lossy = loss->lossy && loss->dead;
        loss->dead = false;
        loss->sent = loss->lost = 0;
        peer->stale = true;
        if (was_dead && dir == VXOAM_OUT) {
            vxoam_mtu_port_changed(peer, port);
        }
    }
}

/* Returns true if a good part of the live ports are losing nothing. */
static bool
has_clean_ports(const struct vxoam_monitor_peer *peer,
                const struct direction *direction)
{
    size_t n_live = 0, n_clean = 0;

    for (size_t i = 0; i < n_ports(peer); i++) {
        if (!direction->ports[i].dead) {
            n_live++;
            n_clean += direction->ports[i].clean >= CLEAN_RUN;
        }
    }
    return n_clean * CLEAN_SHARE >= n_live;
}

/* After the first loss, the port gets as many retries as it takes to prove it
 * dead.  A further loss counts only if a later probe of its batch got through,
 * since otherwise a queue may have been full.  The port is declared dead only
 * if no probe that is still to be judged got through it. */
static void
note_loss(struct vxoam_monitor_peer *peer, const struct probe *probe,
          enum vxoam_direction dir)
{
    size_t port = probe->port[dir];
    struct port_loss *loss = &peer->directions[dir].ports[port];
    unsigned int proof = vxoam_loss_proof(peer, dir);

    loss->clean = 0;
    if (loss->dead) {
        loss->extra = 0;
        return;
    } else if (loss->streak && !vxoam_probe_was_overtaken(peer, probe, dir)) {
        loss->retries = MAX(loss->retries, 1);
        return;
    }

    loss->streak = MIN(loss->streak + 1, MAX_PROOF);
    if (loss->streak >= proof && !vxoam_probe_got_through(peer, port, dir)
        && (proof < MAX_PROOF
            || has_clean_ports(peer, &peer->directions[dir]))) {
        VXOAM_COUNT(monitor_port_failed);
        *loss = (struct port_loss) { .dead = true, .lossy = loss->lossy };
        peer->stale = true;
        if (dir == VXOAM_OUT) {
            vxoam_mtu_port_changed(peer, port);
        }
    } else {
        loss->retries = loss->streak == 1 ? proof - 1 : MAX(loss->retries, 1);
        if (loss->streak == 2 && !loss->lossy && proof == MIN_PROOF) {
            vxoam_loss_sweep(peer, dir);
        }
    }
}

/* A survey goes only by its own probes.  Retries would bias it: they come just
 * when a queue is overflowing, and on the ports that it has hit already. */
static void
tally(struct direction *direction, struct port_loss *loss, bool lost)
{
    if (loss->dead || loss->sent == UINT16_MAX) {
        return;
    }
    loss->sent++;
    loss->lost += lost;

    /* A survey's own batches can overflow a queue, so a burst counts once. */
    if (!loss->lossy) {
        direction->period++;
        direction->period_lost += lost && !direction->in_burst;
        direction->in_burst = lost;
    }
}

/* Notes whether 'probe', or its reply, was 'lost' in the direction 'dir'. */
void
vxoam_loss_note(struct vxoam_monitor_peer *peer, const struct probe *probe,
                enum vxoam_direction dir, bool lost)
{
    size_t port = probe->port[dir];

    if (probe->in_survey && peer->surveying) {
        tally(&peer->directions[dir], &peer->directions[dir].ports[port],
              lost);
    }
    if (lost) {
        note_loss(peer, probe, dir);
    } else {
        note_arrival(peer, dir, port);
    }
}

/* Probes 'port' in the direction 'dir', by a good port in the other. */
static void
probe_port(struct vxoam_monitor_peer *peer, enum vxoam_direction dir,
           size_t port)
{
    vxoam_probe_send(peer, PROBE_SMALL,
                     dir == VXOAM_OUT ? port
                     : peer->directions[VXOAM_OUT].good,
                     dir == VXOAM_BACK ? port
                     : peer->directions[VXOAM_BACK].good, 0);
}

/* A port gets one retry in each tick, so that one burst of congestion cannot
 * take them all.  Those that have missed nothing yet go first, and a probe on
 * good ports goes last, to show that there was room for the others. */
bool
vxoam_loss_retry(struct vxoam_monitor_peer *peer, enum vxoam_direction dir)
{
    bool more = false, sent = false;

    for (int missed = 0; missed < 2; missed++) {
        for (size_t i = 0; i < n_ports(peer); i++) {
            struct port_loss *loss = &peer->directions[dir].ports[i];

            if (loss->retries && (loss->streak > 0) == missed) {
                more = true;
                if (vxoam_probe_may_send(peer, true)) {
                    loss->retries--;
                    probe_port(peer, dir, i);
                    sent = true;
                }
            }
        }
    }
    if (sent) {
        probe_port(peer, dir, peer->directions[dir].good);
    }
    return more;
}

/* Compares the ports of 'direction' at the end of a period.  Returns true if
 * more periods may yet show something. */
static bool
review(struct vxoam_monitor_peer *peer, struct direction *direction)
{
    struct vxoam_loss_count counts[VXOAM_MAX_SPORTS];
    bool repeated = false;
    bool differ;

    for (size_t i = 0; i < n_ports(peer); i++) {
        counts[i].sent = direction->ports[i].sent;
        counts[i].lost = direction->ports[i].lost;
        repeated |= counts[i].lost > 1;
    }

    differ = vxoam_loss_classify(counts, n_ports(peer));
    for (size_t i = 0; i < n_ports(peer); i++) {
        if (counts[i].lossy && !direction->ports[i].lossy) {
            VXOAM_COUNT(monitor_port_failed);
            direction->ports[i].lossy = true;
            direction->lossy_clean = 0;
            peer->survey_found = true;
            peer->stale = true;
        }
    }

    if (differ
        || direction->period_lost <= direction->period * VXOAM_MIN_LOSS) {
        direction->n_bad_periods = 0;
    } else if (++direction->n_bad_periods >= ALL_LOSSY_PERIODS) {
        direction->all_lossy = true;
        peer->stale = true;
    }
    direction->period = direction->period_lost = 0;
    return repeated && direction->n_bad_periods < ALL_LOSSY_PERIODS;
}

static void
look_for_heavy_loss(struct vxoam_monitor_peer *peer,
                    struct direction *direction)
{
    size_t n_live = 0, n_losing = 0;

    for (size_t i = 0; i < n_ports(peer); i++) {
        n_live += !direction->ports[i].dead;
        n_losing += direction->ports[i].lost > 0;
    }
    if (direction->period_lost > direction->period * HEAVY_LOSS
        && 4 * n_losing >= 3 * n_live) {
        direction->all_lossy = true;
        peer->stale = true;
    }
}

/* Choosing at random keeps a burst of loss from favoring any port. */
static size_t
choose_port(const struct vxoam_monitor_peer *peer, enum vxoam_direction dir)
{
    size_t port = random_range(n_ports(peer));

    return (peer->directions[dir].ports[port].dead
            ? peer->directions[dir].good : port);
}

static void
survey_next(struct vxoam_monitor_peer *peer)
{
    size_t period = PERIOD_PROBES * MAX(n_ports(peer), PERIOD_MIN_PORTS);
    size_t n_periods;
    bool open = false;

    vxoam_probe_send(peer, PROBE_SMALL, choose_port(peer, VXOAM_OUT),
                     choose_port(peer, VXOAM_BACK), 0)->in_survey = true;
    if (++peer->n_surveyed % (period / LOOKS_PER_PERIOD) == 0) {
        FOR_EACH_DIRECTION (dir) {
            look_for_heavy_loss(peer, &peer->directions[dir]);
        }
    }
    if (peer->n_surveyed % period) {
        return;
    }

    FOR_EACH_DIRECTION (dir) {
        open |= review(peer, &peer->directions[dir]);
    }
    n_periods = peer->n_surveyed / period;
    if (n_periods >= (open ? SURVEY_MAX_PERIODS : SURVEY_MIN_PERIODS)) {
        clear_counts(peer);
        peer->surveying = false;
        peer->next_survey = (peer->survey_found ? 0
                             : peer->monitor->now + SURVEY_PAUSE);
    }
}

static bool
is_owed_extra(const struct direction *direction, const struct port_loss *loss)
{
    return (loss->extra
            || (loss->lossy && !loss->dead && loss->clean < LOSSY_RECOVERY
                && direction->lossy_clean == LOSSY_HINT));
}

/* Sends up to 'max_probes' of the probes that are not urgent. */
bool
vxoam_loss_background(struct vxoam_monitor_peer *peer, unsigned int max_probes)
{
    bool more = false;

    /* Leaves the budget to others while the peer is silent. */
    if (peer->checking) {
        return true;
    }

    FOR_EACH_DIRECTION (dir) {
        struct direction *direction = &peer->directions[dir];

        for (size_t i = 0; i < n_ports(peer); i++) {
            struct port_loss *loss = &direction->ports[i];

            if (is_owed_extra(direction, loss)) {
                more = true;
                if (max_probes && vxoam_probe_may_send(peer, false)) {
                    max_probes--;
                    loss->extra -= loss->extra > 0;
                    probe_port(peer, dir, i);
                }
            }
        }
    }

    while (peer->surveying && max_probes-- > 0
           && vxoam_probe_may_send(peer, false)) {
        survey_next(peer);
    }
    return more || peer->surveying;
}
