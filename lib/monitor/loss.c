/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/monitor/loss.h"

#include <math.h>

#include "random.h"
#include "vxoam/lib/base/counter.h"
#include "vxoam/lib/monitor/loss-model.h"

VXOAM_COUNTER_DEFINE(monitor_survey, "surveys for partial loss");

/* A tally covers about this many packets.  One sample of tenants' packets
 * counts as no more than SAMPLE_WEIGHT, because they are lost in bursts. */
#define WINDOW 400
#define SAMPLE_WEIGHT 32

/* A lossy port has lost packets this many separate times. */
#define MIN_LOSSES 3

#define REVIEW_INTERVAL (250 * VXOAM_MSEC)

/* The tallies are dropped after this long without loss. */
#define MEMORY (60 * VXOAM_SECOND)

/* What one loss earns.  The extra probes show a loss of 3% again 6 times in
 * 7.  After a full WINDOW for each port, loss that goes on earns little. */
#define EXTRA_PROBES 64
#define SURVEY_PROBES 256

/* All ports are lossy after BAD_PERIODS in a row, each of at least this many
 * packets, with loss that most ports have and none stands out from.  That ends
 * with a period as long as all of those that has next to no loss. */
#define PERIOD_PACKETS 256
#define BAD_PERIODS 4

/* A lossy port has to pass so many packets of full size in a row that it would
 * otherwise have lost RECOVERY_LOSSES. */
#define RECOVERY_LOSSES 10
#define MIN_RECOVERY 64
#define MAX_RECOVERY 1024

/* Once the lossy ports together have passed this many, they get probes to
 * finish sooner. */
#define RECOVERY_HINT 150

static size_t
n_ports(const struct vxoam_loss *loss)
{
    return loss->prober->ctx->config.n_ports;
}

void
vxoam_loss_init(struct vxoam_loss *loss, struct vxoam_prober *prober,
                enum vxoam_direction dir)
{
    *loss = (struct vxoam_loss) { .prober = prober, .dir = dir };
}

/* Forgets all, and frees the memory of 'loss'. */
void
vxoam_loss_reset(struct vxoam_loss *loss)
{
    free(loss->ports);
    vxoam_loss_init(loss, loss->prober, loss->dir);
}

/* Forgets the losses of 'ports', which have turned out to have another
 * cause. */
void
vxoam_loss_forget(struct vxoam_loss *loss, struct vxoam_sport_set ports)
{
    if (loss->ports) {
        VXOAM_SPORT_FOR_EACH (port, &ports) {
            loss->ports[port] = (struct vxoam_port_loss) { .sent = 0 };
        }
        loss->lossy = vxoam_sport_set_minus(loss->lossy, ports);
        loss->carrying = vxoam_sport_set_minus(loss->carrying, ports);
    }
}

/* Starts the tallies of the ports that are not lossy again. */
void
vxoam_loss_restart(struct vxoam_loss *loss)
{
    struct vxoam_sport_set all = vxoam_sport_set_all(n_ports(loss));

    vxoam_loss_forget(loss, vxoam_sport_set_minus(all, loss->lossy));
    loss->survey = 0;
    loss->period_sent = loss->period_lost = 0;
    loss->n_bad_periods = 0;
    loss->all_lossy = false;
}

static double
full_allowance(const struct vxoam_loss *loss)
{
    return WINDOW * MAX(n_ports(loss), VXOAM_MAX_COUNTS);
}

/* Returns the tally of 'port', or NULL if there is no need for one. */
static struct vxoam_port_loss *
get_tally(struct vxoam_loss *loss, size_t port, bool lost)
{
    if (!loss->ports && lost) {
        VXOAM_COUNT(monitor_survey);
        loss->ports = xcalloc(n_ports(loss), sizeof *loss->ports);
        loss->reviewed_at = loss->prober->ctx->now;
        loss->allowance = full_allowance(loss);
    }
    return loss->ports ? &loss->ports[port] : NULL;
}

static void
start_recovery(struct vxoam_loss *loss, struct vxoam_port_loss *tally)
{
    /* It may have been unlucky so far. */
    double lost = MAX(tally->lost - sqrt(tally->lost), 1);

    tally->to_go = MIN(MAX(RECOVERY_LOSSES * tally->sent / lost, MIN_RECOVERY),
                       MAX_RECOVERY);
    tally->clean_for = 0;
    loss->lossy_clean = 0;
}

static void
add_sample(struct vxoam_loss *loss, size_t port, unsigned int sent, float lost,
           bool full_size)
{
    struct vxoam_port_loss *tally = &loss->ports[port];

    tally->failing = 2 * lost >= sent;
    tally->sent += sent;
    tally->lost += lost;
    if (tally->sent > WINDOW) {
        tally->lost *= WINDOW / tally->sent;
        tally->sent = WINDOW;
    }
    if (lost > 0) {
        tally->n_losses += tally->n_losses < MIN_LOSSES;
        loss->lost_at = loss->prober->ctx->now;
    } else if (tally->lost < 0.5) {
        tally->n_losses = 0;
    }

    if (vxoam_sport_set_has(&loss->lossy, port)) {
        if (lost > 0) {
            loss->notable_at = loss->lost_at;
            start_recovery(loss, tally);
        } else {
            tally->to_go -= full_size ? MIN(tally->to_go, sent) : 0;
            loss->lossy_clean = MIN(loss->lossy_clean + sent, RECOVERY_HINT);
        }
    } else {
        loss->period_sent += sent;
        loss->period_lost += lost;
        if (lost > 0 && loss->allowance > 0 && !loss->all_lossy) {
            /* Where loss is common, more probes on the ports that have had it
             * would only make those look worse. */
            tally->extra = loss->survey > SURVEY_PROBES * 2 ? 0 : EXTRA_PROBES;
            loss->survey = MIN(loss->survey + SURVEY_PROBES,
                               MIN_LOSSES * SURVEY_PROBES);
        }
    }
}

/* Takes the result of 'probe'.  Retries do not count: they come just when a
 * queue is overflowing, and on the ports that it has hit already. */
void
vxoam_loss_note_probe(struct vxoam_loss *loss,
                      const struct vxoam_sent_probe *probe, bool full_size)
{
    bool passed = vxoam_probe_passed(probe, loss->dir);
    bool lost = vxoam_probe_was_lost(probe, loss->dir);
    size_t port = probe->port[loss->dir];

    if (passed && full_size && vxoam_sport_set_has(&loss->lossy, port)) {
        vxoam_sport_set_put(&loss->carrying, port, true);
    }

    if (probe->purpose <= VXOAM_PROBE_EXTRA && (lost || passed)) {
        /* Our own batches can overflow a queue, which then drops their tails.
         * So a loss after another counts only if something passed it. */
        bool tail = (lost && loss->in_burst
                     && !vxoam_prober_was_overtaken(loss->prober, probe,
                                                    loss->dir));

        loss->in_burst = lost;
        if (!tail && get_tally(loss, port, lost)) {
            add_sample(loss, port, 1, lost, full_size);
        }
    }
}

/* Notes that 'lost' out of 'sent' tenants' packets on 'port' were. */
void
vxoam_loss_note_traffic(struct vxoam_loss *loss, size_t port, uint32_t sent,
                        uint32_t lost)
{
    struct vxoam_port_loss *tally = get_tally(loss, port, lost);
    unsigned int weight = MIN(sent, SAMPLE_WEIGHT);

    if (tally && sent) {
        /* Loss counts in full only if it goes on, since a short outage hits
         * the ports unevenly. */
        float weighed = MIN((float) lost * weight / sent,
                            1 + 2 * tally->last_lost);

        tally->last_lost = ceilf(weighed);
        tally->load += sent;
        tally->spared = MIN(tally->spared + weight, SAMPLE_WEIGHT);
        add_sample(loss, port, weight, weighed, true);
    }
}

/* Returns true if the lossy ports seem to have stopped losing. */
bool
vxoam_loss_is_mending(const struct vxoam_loss *loss)
{
    return (loss->lossy_clean == RECOVERY_HINT
            && loss->lossy_clean * vxoam_loss_rate(loss, loss->lossy) > 4);
}

/* Returns the ports that have been seen to lose nothing. */
struct vxoam_sport_set
vxoam_loss_clean_ports(const struct vxoam_loss *loss)
{
    struct vxoam_sport_set set = VXOAM_NO_SPORTS;

    for (size_t port = 0; loss->ports && port < n_ports(loss); port++) {
        vxoam_sport_set_put(&set, port, (!loss->ports[port].n_losses
                                         && loss->ports[port].sent >= 8));
    }
    return set;
}

/* Returns the share of packets that are lost on 'ports', with each port
 * weighed by its tenants' traffic. */
double
vxoam_loss_rate(const struct vxoam_loss *loss, struct vxoam_sport_set ports)
{
    double lost = 0, total = 0;

    VXOAM_SPORT_FOR_EACH (port, &ports) {
        const struct vxoam_port_loss *tally = (loss->ports ? &loss->ports[port]
                                               : NULL);

        if (tally && tally->sent > 0) {
            lost += (1 + tally->load) * tally->lost / tally->sent;
            total += 1 + tally->load;
        }
    }
    return total > 0 ? lost / total : 0;
}

/* Lets 'seconds' pass for each port, and brings back those that have
 * recovered. */
static void
age_ports(struct vxoam_loss *loss, unsigned int seconds)
{
    const struct vxoam_monitor_config *config = &loss->prober->ctx->config;
    float decay = pow(0.5, seconds);

    loss->allowance = MIN(loss->allowance + (full_allowance(loss) * seconds
                                             * VXOAM_SECOND / MEMORY / 4),
                          full_allowance(loss));

    for (size_t port = 0; port < n_ports(loss); port++) {
        struct vxoam_port_loss *tally = &loss->ports[port];

        tally->load *= decay;
        if (vxoam_sport_set_has(&loss->lossy, port)) {
            bool held = tally->clean_for * VXOAM_SECOND < config->hold_down;

            tally->clean_for = MIN(tally->clean_for + seconds, UINT16_MAX);
            if (!tally->to_go && (!held || tally->clean_for == UINT16_MAX)) {
                vxoam_sport_set_put(&loss->lossy, port, false);
                vxoam_sport_set_put(&loss->carrying, port, false);
                *tally = (struct vxoam_port_loss) { .sent = 0 };
            }
        }
    }
}

/* Marks as lossy those of 'ports' that stand out from the rest.  Returns true
 * if they are of two kinds. */
static bool
find_lossy(struct vxoam_loss *loss, struct vxoam_sport_set ports)
{
    struct vxoam_loss_count counts[VXOAM_MAX_SPORTS];
    size_t n = 0;

    VXOAM_SPORT_FOR_EACH (port, &ports) {
        counts[n++] = (struct vxoam_loss_count) {
            .sent = loss->ports[port].sent,
            .lost = loss->ports[port].lost,
        };
    }
    if (!vxoam_loss_classify(counts, n)) {
        return false;
    }

    n = 0;
    VXOAM_SPORT_FOR_EACH (port, &ports) {
        struct vxoam_port_loss *tally = &loss->ports[port];

        if (counts[n++].lossy && tally->n_losses >= MIN_LOSSES
            && !vxoam_sport_set_has(&loss->lossy, port)) {
            vxoam_sport_set_put(&loss->lossy, port, true);
            loss->found_at = loss->prober->ctx->now;
            tally->extra = EXTRA_PROBES / 4;
            start_recovery(loss, tally);
        }
    }
    return true;
}

/* Compares the 'live' ports with each other.  Returns true if most of them
 * lose packets, and all alike. */
static bool
compare_ports(struct vxoam_loss *loss, struct vxoam_sport_set live)
{
    size_t n_live = vxoam_sport_set_count(&live);
    size_t n_losing = 0, n_failing = 0;

    VXOAM_SPORT_FOR_EACH (port, &live) {
        n_losing += loss->ports[port].n_losses > 1;
        n_failing += loss->ports[port].failing;
    }

    /* In a flood, tallies show only which ports were probed the most. */
    if (3 * n_failing > 2 * n_live) {
        struct vxoam_sport_set rest = vxoam_sport_set_minus(live, loss->lossy);

        VXOAM_SPORT_FOR_EACH (port, &rest) {
            loss->ports[port].sent = loss->ports[port].lost = 0;
        }
        return true;
    }

    if (find_lossy(loss, live)) {
        /* A path that loses much can hide one that loses a little. */
        find_lossy(loss, vxoam_sport_set_minus(live, loss->lossy));
        return false;
    }
    return 3 * n_losing > 2 * n_live;
}

static void
judge_period(struct vxoam_loss *loss, bool alike)
{
    double limit = loss->period_sent * VXOAM_MIN_LOSS;

    if (loss->period_sent
        < PERIOD_PACKETS * (loss->all_lossy ? BAD_PERIODS : 1)) {
        return;
    }

    if (loss->period_lost > limit / 2) {
        loss->notable_at = loss->lost_at;
    }
    if (loss->all_lossy && loss->period_lost < limit / 4) {
        vxoam_loss_restart(loss);
    } else if (loss->period_lost <= limit) {
        loss->n_bad_periods = 0;
    } else {
        loss->n_bad_periods += loss->n_bad_periods < BAD_PERIODS;
        loss->all_lossy |= alike && loss->n_bad_periods == BAD_PERIODS;
    }
    loss->period_sent = loss->period_lost = 0;
}

/* Draws conclusions, if that is due. */
void
vxoam_loss_review(struct vxoam_loss *loss, struct vxoam_sport_set dead,
                  bool mtu_is_falling)
{
    struct vxoam_sport_set all = vxoam_sport_set_all(n_ports(loss));
    long long int now = loss->prober->ctx->now;
    long long int last = loss->reviewed_at;
    bool alike;

    if (!loss->ports || now < last + REVIEW_INTERVAL) {
        return;
    }

    age_ports(loss, now / VXOAM_SECOND - last / VXOAM_SECOND);
    if (!vxoam_sport_set_is_empty(loss->lossy)) {
        /* Routine probes alone are slow to notice a repair. */
        loss->ports[vxoam_sport_set_pick(loss->lossy)].extra |= 1;
    }
    alike = (loss->lost_at >= last - VXOAM_SECOND
             && compare_ports(loss, vxoam_sport_set_minus(all, dead)));
    loss->reviewed_at = now;
    judge_period(loss, alike && !mtu_is_falling);

    if (now >= loss->lost_at + MEMORY && !loss->all_lossy
        && vxoam_sport_set_is_empty(loss->lossy)) {
        vxoam_loss_reset(loss);
    }
}

static struct vxoam_sport_set
owed_extra(const struct vxoam_loss *loss)
{
    struct vxoam_sport_set set = VXOAM_NO_SPORTS;

    for (size_t port = 0; loss->ports && port < n_ports(loss); port++) {
        const struct vxoam_port_loss *tally = &loss->ports[port];

        if (tally->extra
            || (tally->to_go && loss->lossy_clean == RECOVERY_HINT)) {
            vxoam_sport_set_put(&set, port, true);
        }
    }
    return set;
}

bool
vxoam_loss_wants_probes(const struct vxoam_loss *loss)
{
    return loss->survey || !vxoam_sport_set_is_empty(owed_extra(loss));
}

/* Uses up one of the probes that have been earned.  Returns its port and
 * stores its '*purpose', or returns -1 if it need not be sent.  Choosing at
 * random keeps a burst of loss from favoring any port. */
int
vxoam_loss_next_probe(struct vxoam_loss *loss, struct vxoam_sport_set dead,
                      enum vxoam_purpose *purpose)
{
    int port;

    /* A good port gets one in each tick, so that a burst cannot take many,
     * unless tenants are waiting for the result. */
    if (loss->extra_at != loss->prober->ctx->now) {
        loss->extra_at = loss->prober->ctx->now;
        loss->had_extra = VXOAM_NO_SPORTS;
    }
    port = vxoam_sport_set_pick(vxoam_sport_set_minus(owed_extra(loss),
                                                      loss->had_extra));

    if (port >= 0 && (!loss->survey || random_range(2))) {
        *purpose = VXOAM_PROBE_EXTRA;
        vxoam_sport_set_put(&loss->had_extra, port,
                            (!vxoam_sport_set_has(&loss->lossy, port)
                             && loss->ports[port].load < 1));
        loss->ports[port].extra -= loss->ports[port].extra > 0;
    } else if (loss->survey) {
        *purpose = VXOAM_PROBE_SURVEY;
        port = random_range(n_ports(loss));
        loss->survey--;
        if (loss->ports[port].spared) {
            loss->ports[port].spared--;
            return -1;
        }
    } else {
        return -1;
    }

    if (vxoam_sport_set_has(&dead, port)) {
        return -1;
    }
    loss->allowance--;
    return port;
}
