/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/monitor/choice.h"

#include <math.h>

#include "vxoam/lib/base/counter.h"
#include "vxoam/lib/monitor/loss-model.h"

VXOAM_COUNTER_DEFINE(steer_move_tried, "moves of flows off lossy ports");
VXOAM_COUNTER_DEFINE(steer_move_undone, "such moves that did not help");

/* The flows' loss is looked at in periods of at least this time and this many
 * packets or losses.  Two bad periods in a row count. */
#define PERIOD_TIME (150 * VXOAM_MSEC)
#define PERIOD_PACKETS 100
#define PERIOD_LOSSES 6

/* A move should take in the whole of a path.  So it waits until the lossy
 * ports explain most of the loss, and no new one has been found for this long.
 * It waits for no more than 4 times as long, and not at all if the flows are
 * known to lose little. */
#define SETTLE_COUNTED (300 * VXOAM_MSEC)
#define SETTLE_UNCOUNTED (2 * VXOAM_SECOND)

/* No further move comes this soon after one. */
#define TRIAL_TIME VXOAM_SECOND

/* After a move that was undone, steering pauses for this long, and four times
 * as long after each further one, up to MAX_PAUSE.  While the congestion that
 * caused it goes on, it pauses for MAX_PAUSE at once. */
#define PAUSE (10 * VXOAM_SECOND)
#define MAX_FAILURES 4
#define MAX_PAUSE (PAUSE << 2 * (MAX_FAILURES - 1))

/* Ports are faulty if, within this many probes, they lose CHECK_LOSSES and at
 * least a third as much as they did with their flows. */
#define CHECK_PROBES 600
#define CHECK_LOSSES 3

/* Queues take a moment to empty after a move. */
#define DRAIN_TIME (100 * VXOAM_MSEC)

/* Notes that 'lost' of 'sent' packets were, on ports that flows use. */
void
vxoam_choice_note_flows(struct vxoam_choice *choice, uint32_t sent,
                        uint32_t lost)
{
    choice->sent += sent;
    choice->lost += lost;
}

/* Takes the result of 'probe', which may be a check. */
void
vxoam_choice_note_probe(struct vxoam_choice *choice,
                        const struct vxoam_sent_probe *probe)
{
    if (probe->purpose == VXOAM_PROBE_EXTRA
        && probe->sent_at > choice->moved_at + DRAIN_TIME
        && vxoam_sport_set_has(&choice->checking, probe->port[VXOAM_OUT])) {
        choice->checks_lost += vxoam_probe_was_lost(probe, VXOAM_OUT);
        choice->checks_passed += vxoam_probe_passed(probe, VXOAM_OUT);
    }
}

/* Forgets the flows' latest loss, because they have moved since. */
void
vxoam_choice_disregard(struct vxoam_choice *choice, long long int now)
{
    choice->sent = choice->lost = 0;
    choice->period_start = now;
    choice->was_bad = choice->losing = false;
}

/* Ends a pause, because the fabric has changed. */
void
vxoam_choice_reconsider(struct vxoam_choice *choice)
{
    choice->n_failures = 0;
    choice->paused = choice->congestion = false;
}

/* Returns the most that flows may lose for a move to be worth keeping.  It has
 * to save half of the loss that it was meant to, and the ports that flows have
 * left must still be far worse. */
static double
loss_limit(const struct vxoam_choice *choice, const struct vxoam_loss *loss)
{
    if (choice->congestion || vxoam_loss_is_mending(loss)) {
        return VXOAM_MIN_LOSS;
    }
    return MAX(MIN(choice->floor + choice->excess / 2,
                   vxoam_loss_rate(loss, choice->left) / 2), VXOAM_MIN_LOSS);
}

/* Sets 'losing' at the end of a period. */
static void
judge_period(struct vxoam_choice *choice, const struct vxoam_loss *loss,
             long long int now)
{
    if (now >= choice->period_start + PERIOD_TIME
        && (choice->sent >= PERIOD_PACKETS || choice->lost >= PERIOD_LOSSES)) {
        double limit = loss_limit(choice, loss) * choice->sent;
        double expected = MIN(choice->floor * choice->sent, limit);
        bool was_bad = choice->was_bad;

        /* The second term keeps chance out of it. */
        bool bad = (choice->lost > limit
                    && choice->lost > expected + 3 * sqrt(expected + 1));

        vxoam_choice_disregard(choice, now);
        choice->was_bad = bad;
        choice->losing = bad && was_bad;
    }
}

/* Ends the check once its result is clear, or if it 'must'. */
static void
judge_check(struct vxoam_choice *choice, bool must)
{
    unsigned int n = choice->checks_passed + choice->checks_lost;

    if (vxoam_sport_set_is_empty(choice->checking)) {
        return;
    } else if (choice->checks_lost >= MAX(CHECK_LOSSES,
                                          n * choice->check_rate / 3)) {
        choice->faulty = vxoam_sport_set_or(choice->faulty, choice->checking);
        choice->congestion = false;
    } else if (n >= CHECK_PROBES
               || (must && n * choice->check_rate > 2 * CHECK_LOSSES)) {
        choice->congestion |= must || choice->excess > VXOAM_MIN_LOSS / 2;
    } else if (!must) {
        return;
    }
    choice->checking = VXOAM_NO_SPORTS;
}

static void
undo(struct vxoam_choice *choice, long long int now)
{
    VXOAM_COUNT(steer_move_undone);
    judge_check(choice, true);

    /* A move that helped for a while has failed only because things have
     * changed, and another may help at once. */
    if (now < choice->moved_at + PAUSE) {
        choice->paused = true;
        choice->n_failures += choice->n_failures < MAX_FAILURES;
    }

    choice->left = VXOAM_NO_SPORTS;
    choice->undone_at = now;
    vxoam_choice_disregard(choice, now);
}

/* Ends a pause, and forgets old trouble, once their time has come. */
static void
let_time_pass(struct vxoam_choice *choice, const struct vxoam_loss *loss,
              long long int now)
{
    if (now >= MAX(loss->notable_at, choice->moved_at) + PAUSE) {
        choice->congestion = false;
    }

    if (choice->paused) {
        long long int since = MAX(choice->congestion ? loss->notable_at : 0,
                                  choice->undone_at);

        choice->paused = now < MIN(since + (PAUSE
                                            << 2 * (choice->n_failures - 1)),
                                   choice->undone_at + MAX_PAUSE);
    } else if (now >= choice->undone_at + 2 * MAX_PAUSE) {
        choice->n_failures = 0;
    }
}

/* Returns those of 'ports' that lose more than the share 'limit'. */
static struct vxoam_sport_set
over(const struct vxoam_loss *loss, struct vxoam_sport_set ports, double limit)
{
    VXOAM_SPORT_FOR_EACH (port, &ports) {
        vxoam_sport_set_put(&ports, port, (loss->ports[port].lost
                                           > limit * loss->ports[port].sent));
    }
    return ports;
}

/* Returns those of the ports 'in_use' that are worse than the rest.  If nearly
 * all are lossy, those are the ones that lose over twice what the better ones
 * do. */
static struct vxoam_sport_set
worse_ports(const struct vxoam_loss *loss, struct vxoam_sport_set in_use)
{
    struct vxoam_sport_set worse = vxoam_sport_set_and(in_use, loss->lossy);

    if (vxoam_sport_set_count(&worse)
        > vxoam_sport_set_count(&in_use) * 15 / 16) {
        double limit = vxoam_loss_rate(loss, in_use);

        limit = 2 * vxoam_loss_rate(loss, vxoam_sport_set_minus(
                                        in_use, over(loss, in_use, limit)));
        worse = limit > 0 ? over(loss, worse, limit) : VXOAM_NO_SPORTS;
    }
    return worse;
}

/* Moves the flows off the 'worse' of the ports 'in_use'. */
static void
move(struct vxoam_choice *choice, const struct vxoam_loss *loss,
     struct vxoam_sport_set in_use, struct vxoam_sport_set worse)
{
    double floor = vxoam_loss_rate(loss, vxoam_sport_set_minus(in_use, worse));

    choice->excess = MAX(choice->excess,
                         vxoam_loss_rate(loss, in_use) - floor);
    if (vxoam_sport_set_is_empty(choice->left) || floor < choice->floor) {
        choice->floor = floor;
    }

    choice->left = vxoam_sport_set_or(choice->left, worse);
    choice->checking = vxoam_sport_set_minus(choice->left, choice->faulty);
    choice->check_rate = vxoam_loss_rate(loss, choice->checking);
    choice->checks_passed = choice->checks_lost = 0;
}

static void
consider_move(struct vxoam_choice *choice, const struct vxoam_loss *loss,
              struct vxoam_sport_set in_use, enum vxoam_flows flows,
              long long int now)
{
    struct vxoam_sport_set worse = worse_ports(loss, in_use);
    long long int settle = (flows == VXOAM_FLOWS_COUNTED ? SETTLE_COUNTED
                            : flows ? SETTLE_UNCOUNTED : 0);
    double rest, all;

    if (vxoam_sport_set_is_empty(worse)) {
        choice->wanted_since = 0;
        return;
    } else if (!choice->wanted_since) {
        choice->wanted_since = now;
    }

    rest = vxoam_loss_rate(loss, vxoam_sport_set_minus(in_use, worse));
    all = vxoam_loss_rate(loss, in_use);
    if (now >= choice->wanted_since + 4 * settle
        || (flows == VXOAM_FLOWS_COUNTED && all < VXOAM_MIN_LOSS)
        || (now >= loss->found_at + settle
            && (rest < VXOAM_MIN_LOSS || 2 * rest < all))) {
        move(choice, loss, in_use, worse);
        vxoam_choice_disregard(choice, now);
        choice->wanted_since = 0;
        choice->moved_at = now;
        VXOAM_COUNT_N(steer_move_tried, flows != VXOAM_FLOWS_NONE);
    }
}

/* Brings 'choice' up to date with 'loss' and with the ports that are 'live'.
 * Without flows, there is nothing to try, and every lossy port is faulty.
 *
 * Returns true if it has undone a move, or congestion has ended.  The tallies
 * of the ports that are not faulty are then out of date. */
bool
vxoam_choice_run(struct vxoam_choice *choice, const struct vxoam_loss *loss,
                 struct vxoam_sport_set live, enum vxoam_flows flows,
                 long long int now)
{
    struct vxoam_sport_set lossy = loss->lossy;
    bool was_congested = choice->congestion;

    choice->left = vxoam_sport_set_and(choice->left, lossy);
    choice->faulty = vxoam_sport_set_and(choice->faulty, lossy);
    choice->checking = vxoam_sport_set_and(choice->checking, lossy);
    if (vxoam_sport_set_is_empty(vxoam_sport_set_minus(live, choice->left))) {
        choice->left = VXOAM_NO_SPORTS;         /* Lossy beats dead. */
    }
    if (vxoam_sport_set_is_empty(choice->left)) {
        choice->floor = choice->excess = 0;
        choice->checking = VXOAM_NO_SPORTS;
    }

    let_time_pass(choice, loss, now);
    if (was_congested && !choice->congestion
        && vxoam_sport_set_is_empty(choice->left)) {
        return true;
    }
    if (!flows && !choice->congestion) {
        choice->faulty = lossy;
    }

    judge_check(choice, false);
    judge_period(choice, loss, now);
    if (flows && choice->was_bad && !vxoam_sport_set_is_empty(choice->left)) {
        if (choice->losing) {
            undo(choice, now);
            return true;
        }
    } else if (!choice->paused
               && now >= choice->moved_at + (flows ? TRIAL_TIME : 0)) {
        consider_move(choice, loss, vxoam_sport_set_minus(live, choice->left),
                      flows, now);
    }
    return false;
}

/* Returns true if it matters just now how much the flows lose. */
bool
vxoam_choice_is_on_trial(const struct vxoam_choice *choice, long long int now)
{
    return (!vxoam_sport_set_is_empty(choice->left)
            && (choice->was_bad || now < choice->moved_at + TRIAL_TIME));
}
