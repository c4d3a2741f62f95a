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

/* Besides the hold-down, a port comes back after this many probes in a row.
 * Once the lossy ports together have had LOSSY_HINT, they get extra probes for
 * that.  While others still lose, one that does not is more likely lucky. */
#define DEAD_RECOVERY 8
#define LOSSY_RECOVERY 300
#define LONE_RECOVERY 1000
#define LOSSY_HINT 150

/* Forgets all that is known of the ports. */
void
vxoam_loss_reset(struct vxoam_monitor_peer *peer)
{
    FOR_EACH_DIRECTION (dir) {
        struct way *way = &peer->ways[dir];

        memset(way->lanes, 0, n_ports(peer) * sizeof *way->lanes);
        *way = (struct way) { .lanes = way->lanes, .good = way->good };
    }
    peer->surveying = false;
    peer->next_survey = 0;
}

/* Returns how many losses in a row cannot be put down to chance. */
unsigned int
vxoam_loss_proof(const struct vxoam_monitor_peer *peer,
                 enum vxoam_direction dir)
{
    const struct way *way = &peer->ways[dir];
    double rate = MAX(way->recent_loss, way->usual_loss);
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
    struct way *way = &peer->ways[dir];

    if (peer->monitor->now >= way->next_sweep) {
        /* Sweeps must leave a slow peer time for the retries that follow. */
        way->next_sweep = (peer->monitor->now
                           + SECOND * (1 + (int) (4 * n_ports(peer)
                                                  / peer->pace)));
        for (size_t i = 0; i < n_ports(peer); i++) {
            struct lane *lane = &way->lanes[i];

            lane->retries = MAX(lane->retries, !lane->dead);
        }
    }
}

static void
clear_counts(struct vxoam_monitor_peer *peer)
{
    FOR_EACH_DIRECTION (dir) {
        struct way *way = &peer->ways[dir];

        for (size_t i = 0; i < n_ports(peer); i++) {
            way->lanes[i].sent = way->lanes[i].lost = 0;
        }
        way->period = way->period_lost = 0;
        way->n_bad_periods = 0;
        way->alarm = 0;
    }
    peer->n_surveyed = 0;
}

/* Drops the evidence so far, which took delay for loss. */
void
vxoam_loss_retract(struct vxoam_monitor_peer *peer)
{
    FOR_EACH_DIRECTION (dir) {
        for (size_t i = 0; i < n_ports(peer); i++) {
            peer->ways[dir].lanes[i].streak = 0;
        }
    }
    clear_counts(peer);
    peer->surveying = false;
}

/* Follows up on 'n' losses on a 'lane' that was thought good and is alive. */
static void
suspect(struct vxoam_monitor_peer *peer, struct way *way, struct lane *lane,
        unsigned int n)
{
    way->alarm = MIN(way->alarm + n * ALARM_STEP, 2 * ALARM_LEVEL);
    if (peer->surveying || peer->monitor->now < peer->next_survey) {
        return;
    }

    if (way->alarm >= ALARM_LEVEL) {
        VXOAM_COUNT(monitor_survey);
        clear_counts(peer);
        peer->surveying = true;
        peer->survey_found = false;
    } else {
        lane->extra = EXTRA_PROBES;
    }
    vxoam_monitor_study(peer);
}

/* Notes that 'port' lost a padded probe on the way out, though not for its
 * size. */
void
vxoam_loss_note_stray(struct vxoam_monitor_peer *peer, size_t port)
{
    struct way *way = &peer->ways[VXOAM_OUT];
    struct lane *lane = &way->lanes[port];

    lane->clean = 0;
    if (!lane->lossy) {
        suspect(peer, way, lane, 1);
    }
}

/* Books a probe that arrived on a live 'lane', and the 'lost' ones just before
 * it.  Until now those might have been the start of its death. */
static void
book(struct vxoam_monitor_peer *peer, struct way *way, struct lane *lane,
     unsigned int lost)
{
    for (unsigned int i = 0; i <= lost; i++) {
        way->recent_loss += ((i < lost) - way->recent_loss) / RECENT_PROBES;
        way->usual_loss += ((i < lost) - way->usual_loss) / USUAL_PROBES;
    }

    if (lane->lossy) {
        way->lossy_clean = lost ? 0 : MIN(way->lossy_clean + 1, LOSSY_HINT);
        if (way->lossy_clean == LOSSY_HINT) {
            vxoam_monitor_study(peer);
        }
        return;
    }

    if (way->all_lossy && !peer->surveying) {
        way->period += lost + 1;
        way->period_lost += lost;
        if (way->period >= ALL_CLEAN_PROBES) {
            way->all_lossy = way->period_lost > 2;
            way->period = way->period_lost = 0;
            peer->stale = true;
        }
    }

    if (lost) {
        suspect(peer, way, lane, lost);
    } else if (way->alarm) {
        way->alarm--;
    }
}

static void
note_arrival(struct vxoam_monitor_peer *peer, enum vxoam_direction dir,
             size_t port)
{
    uint32_t now_ms = peer->monitor->now / MSEC;
    struct way *way = &peer->ways[dir];
    struct lane *lane = &way->lanes[port];
    bool was_dead = lane->dead;

    if (!lane->dead) {
        book(peer, way, lane, lane->streak);
    } else if (!lane->clean) {
        lane->extra = DEAD_RECOVERY;
        vxoam_monitor_study(peer);
    }
    lane->streak = 0;
    lane->retries = 0;
    if (!lane->clean) {
        lane->clean_since = now_ms;
    }
    lane->clean += lane->clean < UINT16_MAX;

    if ((lane->dead || lane->lossy)
        && lane->clean >= (lane->dead ? DEAD_RECOVERY
                           : way->lossy_clean == LOSSY_HINT ? LOSSY_RECOVERY
                           : LONE_RECOVERY)
        && ((now_ms - lane->clean_since) * MSEC
            >= peer->monitor->config.hold_down)) {
        VXOAM_COUNT(monitor_port_recovered);
        lane->lossy = lane->lossy && lane->dead;
        lane->dead = false;
        lane->sent = lane->lost = 0;
        peer->stale = true;
        if (was_dead && dir == VXOAM_OUT) {
            vxoam_mtu_port_changed(peer, port);
        }
    }
}

/* Returns true if a good part of the live ports are losing nothing. */
static bool
has_clean_lanes(const struct vxoam_monitor_peer *peer, const struct way *way)
{
    size_t n_live = 0, n_clean = 0;

    for (size_t i = 0; i < n_ports(peer); i++) {
        if (!way->lanes[i].dead) {
            n_live++;
            n_clean += way->lanes[i].clean >= CLEAN_RUN;
        }
    }
    return n_clean * CLEAN_SHARE >= n_live;
}

/* The first loss earns as many retries as it would take to prove the port
 * dead.  Later ones count only if a probe behind them got through.  The reply
 * port of a whole batch can lose many at once, so the rest of the batch gets
 * its say before the port is given up. */
static void
note_loss(struct vxoam_monitor_peer *peer, const struct probe *probe,
          enum vxoam_direction dir)
{
    size_t port = probe->port[dir];
    struct lane *lane = &peer->ways[dir].lanes[port];
    unsigned int proof = vxoam_loss_proof(peer, dir);

    lane->clean = 0;
    if (lane->dead) {
        lane->extra = 0;
        return;
    } else if (lane->streak && !vxoam_probe_was_overtaken(peer, probe, dir)) {
        lane->retries = MAX(lane->retries, 1);
        return;
    }

    lane->streak = MIN(lane->streak + 1, MAX_PROOF);
    if (lane->streak >= proof && !vxoam_probe_got_through(peer, port, dir)
        && (proof < MAX_PROOF || has_clean_lanes(peer, &peer->ways[dir]))) {
        VXOAM_COUNT(monitor_port_failed);
        *lane = (struct lane) { .dead = true, .lossy = lane->lossy };
        peer->stale = true;
        if (dir == VXOAM_OUT) {
            vxoam_mtu_port_changed(peer, port);
        }
    } else {
        lane->retries = lane->streak == 1 ? proof - 1 : MAX(lane->retries, 1);
        if (lane->streak == 2 && !lane->lossy && proof == MIN_PROOF) {
            vxoam_loss_sweep(peer, dir);
        }
    }
}

/* A survey goes only by its own probes.  Retries would bias it: they come just
 * when a queue is overflowing, and on the ports that it has hit already. */
static void
tally(struct way *way, struct lane *lane, bool lost)
{
    if (lane->dead || lane->sent == UINT16_MAX) {
        return;
    }
    lane->sent++;
    lane->lost += lost;

    /* A survey's own batches can overflow a queue, so a burst counts once. */
    if (!lane->lossy) {
        way->period++;
        way->period_lost += lost && !way->in_burst;
        way->in_burst = lost;
    }
}

/* Notes whether 'probe', or its reply, was 'lost' in the direction 'dir'. */
void
vxoam_loss_note(struct vxoam_monitor_peer *peer, const struct probe *probe,
                enum vxoam_direction dir, bool lost)
{
    size_t port = probe->port[dir];

    if (probe->in_survey && peer->surveying) {
        tally(&peer->ways[dir], &peer->ways[dir].lanes[port], lost);
    }
    if (lost) {
        note_loss(peer, probe, dir);
    } else {
        note_arrival(peer, dir, port);
    }
}

/* Probes 'port' in the direction 'dir', by a good port in the other. */
static void
probe_lane(struct vxoam_monitor_peer *peer, enum vxoam_direction dir,
           size_t port)
{
    vxoam_probe_send(peer, PROBE_SMALL,
                     dir == VXOAM_OUT ? port : peer->ways[VXOAM_OUT].good,
                     dir == VXOAM_BACK ? port : peer->ways[VXOAM_BACK].good,
                     0);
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
            struct lane *lane = &peer->ways[dir].lanes[i];

            if (lane->retries && (lane->streak > 0) == missed) {
                more = true;
                if (vxoam_probe_may_send(peer, true)) {
                    lane->retries--;
                    probe_lane(peer, dir, i);
                    sent = true;
                }
            }
        }
    }
    if (sent) {
        probe_lane(peer, dir, peer->ways[dir].good);
    }
    return more;
}

/* Compares the ports of 'way' at the end of a period.  Returns true if more
 * periods may yet show something. */
static bool
review(struct vxoam_monitor_peer *peer, struct way *way)
{
    struct vxoam_loss_count counts[VXOAM_MAX_PORTS];
    bool repeated = false;
    bool differ;

    for (size_t i = 0; i < n_ports(peer); i++) {
        counts[i].sent = way->lanes[i].sent;
        counts[i].lost = way->lanes[i].lost;
        repeated |= counts[i].lost > 1;
    }

    differ = vxoam_loss_classify(counts, n_ports(peer));
    for (size_t i = 0; i < n_ports(peer); i++) {
        if (counts[i].lossy && !way->lanes[i].lossy) {
            VXOAM_COUNT(monitor_port_failed);
            way->lanes[i].lossy = true;
            way->lossy_clean = 0;
            peer->survey_found = true;
            peer->stale = true;
        }
    }

    if (differ || way->period_lost <= way->period * VXOAM_MIN_LOSS) {
        way->n_bad_periods = 0;
    } else if (++way->n_bad_periods >= ALL_LOSSY_PERIODS) {
        way->all_lossy = true;
        peer->stale = true;
    }
    way->period = way->period_lost = 0;
    return repeated && way->n_bad_periods < ALL_LOSSY_PERIODS;
}

/* Choosing at random keeps a burst of loss from favoring any port. */
static size_t
choose_lane(const struct vxoam_monitor_peer *peer, enum vxoam_direction dir)
{
    size_t port = random_range(n_ports(peer));

    return peer->ways[dir].lanes[port].dead ? peer->ways[dir].good : port;
}

static void
survey_next(struct vxoam_monitor_peer *peer)
{
    size_t period = PERIOD_PROBES * MAX(n_ports(peer), PERIOD_MIN_PORTS);
    size_t n_periods;
    bool open = false;

    vxoam_probe_send(peer, PROBE_SMALL, choose_lane(peer, VXOAM_OUT),
                     choose_lane(peer, VXOAM_BACK), 0)->in_survey = true;
    if (++peer->n_surveyed % period) {
        return;
    }

    FOR_EACH_DIRECTION (dir) {
        open |= review(peer, &peer->ways[dir]);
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
wants_extra(const struct way *way, const struct lane *lane)
{
    return (lane->extra
            || (lane->lossy && !lane->dead && lane->clean < LOSSY_RECOVERY
                && way->lossy_clean == LOSSY_HINT));
}

/* Sends up to 'max_probes' of the probes that are not urgent. */
bool
vxoam_loss_study(struct vxoam_monitor_peer *peer, unsigned int max_probes)
{
    bool more = false;

    /* Leaves the budget to others while the peer is silent. */
    if (peer->checking) {
        return true;
    }

    FOR_EACH_DIRECTION (dir) {
        struct way *way = &peer->ways[dir];

        for (size_t i = 0; i < n_ports(peer); i++) {
            struct lane *lane = &way->lanes[i];

            if (wants_extra(way, lane)) {
                more = true;
                if (max_probes && vxoam_probe_may_send(peer, false)) {
                    max_probes--;
                    lane->extra -= lane->extra > 0;
                    probe_lane(peer, dir, i);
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
