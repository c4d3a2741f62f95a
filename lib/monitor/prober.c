/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/monitor/prober.h"

#include "random.h"
#include "vxoam/lib/base/counter.h"
#include "vxoam/lib/base/secret.h"

VXOAM_COUNTER_DEFINE(monitor_probe_sent, "monitor probes sent in band");
VXOAM_COUNTER_DEFINE(monitor_control_sent, "monitor probes sent in plain UDP");
VXOAM_COUNTER_DEFINE(monitor_probe_refused,
                     "monitor probes that were over their peer's rate limit");
VXOAM_COUNTER_DEFINE(monitor_reply_late,
                     "replies to monitor probes that had been taken as lost");
VXOAM_COUNTER_DEFINE(monitor_receipt_overdue,
                     "lost probes whose direction was never learned");

/* A probe counts as lost if one that was sent 'reorder_time' later arrived
 * first.  That time grows when a lost probe turns up after all, and halves
 * again every REORDER_HALF_LIFE. */
#define MIN_REORDER (30 * VXOAM_MSEC)
#define MAX_REORDER VXOAM_SECOND
#define REORDER_HALF_LIFE (60 * VXOAM_SECOND)

/* Probes a second for one peer, which at its default "vxoam-rate" answers more
 * than that.  Below SLOW_PACE, routine probes give way to follow-ups. */
#define MAX_PACE 500.0
#define SLOW_PACE 128.0

/* Probes that may go together however slow the pace.  Urgent ones may overdraw
 * the peer's credit by as many. */
#define MIN_BURST 4.0

/* Refusals come in runs, and one run is to halve the pace only once. */
#define SLOW_DOWN_INTERVAL (250 * VXOAM_MSEC)

/* When this many probes in a row go unanswered, over this long, the peer as a
 * whole was out of reach, and no port is to blame. */
#define OUTAGE_PROBES 6
#define OUTAGE_TIME (140 * VXOAM_MSEC)

/* After this many polls, and this long, with no reply, the question is no
 * longer which port but whether the peer is there. */
#define MAX_POLLS 10
#define SILENCE_TIME (500 * VXOAM_MSEC)

/* Limits on the probes that wait for a receipt. */
#define MAX_WAITING 1024
#define MAX_WAIT (60 * VXOAM_SECOND)

/* The reported loss and round-trip time are smoothed over about this many. */
#define LOSS_SAMPLES 512
#define RTT_SAMPLES 16

/* Long enough for a probe on every port. */
#define SPREAD_PERIOD (2500 * VXOAM_MSEC)

void
vxoam_prober_init(struct vxoam_prober *prober,
                  struct vxoam_monitor_context *ctx, void *aux)
{
    *prober = (struct vxoam_prober) {
        .ctx = ctx,
        .aux = aux,

        /* This keeps others from answering for the peer. */
        .handle = vxoam_secret(),

        .next_seq = random_uint32(),
        .reorder_time = MIN_REORDER,
        .pace = MAX_PACE,
    };
    prober->last_answered = prober->next_seq - 1;
    ovs_list_init(&prober->probes);
}

static struct vxoam_sent_probe *
probe_after(const struct vxoam_prober *prober, const struct ovs_list *node)
{
    return (node->next == &prober->probes ? NULL
            : CONTAINER_OF(node->next, struct vxoam_sent_probe, node));
}

static struct vxoam_sent_probe *
oldest_probe(const struct vxoam_prober *prober)
{
    return probe_after(prober, &prober->probes);
}

/* Adds 'probe' to the statistics, which are of small routine probes. */
static void
sample(struct vxoam_monitor_stats *stats, const struct vxoam_sent_probe *probe)
{
    if (probe->purpose != VXOAM_PROBE_ROUTINE || probe->size) {
        return;
    }

    stats->sampled++;
    if (probe->fate == VXOAM_FATE_UNKNOWN) {
        stats->unanswered++;
        return;
    }
    VXOAM_FOR_EACH_DIRECTION (dir) {
        bool lost = vxoam_probe_was_lost(probe, dir);

        stats->lost[dir] += lost;
        stats->loss[dir] += ((lost - stats->loss[dir])
                             / MIN(stats->sampled, LOSS_SAMPLES));
    }
}

/* Gives up on the probes that have yet to be taken, and frees them. */
void
vxoam_prober_clear(struct vxoam_prober *prober)
{
    struct vxoam_sent_probe *probe;

    LIST_FOR_EACH_POP (probe, node, &prober->probes) {
        probe->fate = VXOAM_FATE_UNKNOWN;
        sample(&prober->stats, probe);
        free(probe);
    }
    memset(prober->given_up, 0, sizeof prober->given_up);
}

/* Tops up the credit of 'prober', and lets its pace grow back by a sixteenth
 * each second. */
static void
add_credit(struct vxoam_prober *prober)
{
    long long int now = prober->ctx->now;
    double seconds = (double) (now - prober->credited_at) / VXOAM_SECOND;
    double pace, burst;

    if (now < prober->credited_at + VXOAM_MONITOR_TICK / 2) {
        return;
    }
    prober->credited_at = now;
    prober->pace = MIN(prober->pace + (1 + prober->pace / 16) * seconds,
                       MAX_PACE);

    /* A receipt has to reach back over the time that we wait for a probe. */
    pace = MIN(prober->pace,
               ((double) VXOAM_RECEIPT_SPAN * VXOAM_SECOND
                / (prober->reorder_time + 3 * VXOAM_MONITOR_TICK)));
    burst = MAX(pace * VXOAM_MONITOR_TICK / VXOAM_SECOND, MIN_BURST);
    prober->credit = MIN(prober->credit + pace * seconds, burst);
}

/* Returns true if the budget and the peer allow another probe. */
bool
vxoam_prober_may_send(struct vxoam_prober *prober, bool urgent)
{
    add_credit(prober);
    return (prober->ctx->tokens > 0
            && prober->credit > (urgent ? -MIN_BURST : 0));
}

/* Returns true if the peer has refused so much that every probe counts. */
bool
vxoam_prober_is_slowed(const struct vxoam_prober *prober)
{
    return prober->pace < SLOW_PACE;
}

static long long int
transmit(struct vxoam_prober *prober, struct vxoam_monitor_probe *probe)
{
    probe->handle = prober->handle;
    prober->ctx->tokens--;
    prober->credit = MAX(prober->credit - 1, -4 * MIN_BURST);
    prober->stats.sent++;
    return prober->ctx->class->send(prober->aux, probe);
}

static void
send_in_band(struct vxoam_prober *prober, enum vxoam_purpose purpose,
             struct vxoam_monitor_probe *message)
{
    struct vxoam_sent_probe *probe = xmalloc(sizeof *probe);

    VXOAM_COUNT(monitor_probe_sent);
    message->seq = prober->next_seq++;
    *probe = (struct vxoam_sent_probe) {
        .sent_at = transmit(prober, message),
        .seq = message->seq,
        .size = message->size,
        .port = { message->out, message->back },
        .purpose = purpose,
    };
    ovs_list_push_back(&prober->probes, &probe->node);

    if (!prober->silent_since) {
        prober->silent_since = MAX(probe->sent_at, 1);
    }
}

/* Sends a probe from the port 'out', to be answered from the port 'back'. */
void
vxoam_prober_send(struct vxoam_prober *prober, enum vxoam_purpose purpose,
                  size_t out, size_t back, uint16_t size)
{
    send_in_band(prober, purpose, &(struct vxoam_monitor_probe) {
        .out = out,
        .back = back,
        .size = size,
    });
}

/* Probes 'port' in the direction 'dir', by a good port in the other. */
void
vxoam_prober_send_on(struct vxoam_prober *prober, enum vxoam_purpose purpose,
                     enum vxoam_direction dir, size_t port, uint16_t size)
{
    vxoam_prober_send(prober, purpose,
                      dir == VXOAM_OUT ? port : prober->good[VXOAM_OUT],
                      dir == VXOAM_BACK ? port : prober->good[VXOAM_BACK],
                      size);
}

static size_t
random_port(const struct vxoam_prober *prober)
{
    return random_range(prober->ctx->config.n_ports);
}

/* Sends a probe in search of any pair of ports that works. */
void
vxoam_prober_send_anywhere(struct vxoam_prober *prober)
{
    vxoam_prober_send(prober, VXOAM_PROBE_RETRY, random_port(prober),
                      random_port(prober), 0);
}

void
vxoam_prober_send_control(struct vxoam_prober *prober, size_t port)
{
    VXOAM_COUNT(monitor_control_sent);
    transmit(prober, &(struct vxoam_monitor_probe) {
        .control = true,
        .out = port,
    });
}

/* Sends a probe for the sake of its reply, which is to have the counts of the
 * ports in 'counted' if that is nonnull.  Returns its sequence number.
 *
 * The first poll after a reply goes by the good ports, and others by any. */
uint32_t
vxoam_prober_poll(struct vxoam_prober *prober,
                  const struct vxoam_sport_set *counted)
{
    bool first = !prober->n_polls;
    struct vxoam_monitor_probe probe = {
        .out = first ? prober->good[VXOAM_OUT] : random_port(prober),
        .back = first ? prober->good[VXOAM_BACK] : random_port(prober),
        .counted = counted,
    };

    prober->n_polls += prober->n_polls < MAX_POLLS;
    prober->polled_at = prober->ctx->now;
    send_in_band(prober, VXOAM_PROBE_RETRY, &probe);
    return probe.seq;
}

bool
vxoam_prober_is_waiting(const struct vxoam_prober *prober)
{
    return !ovs_list_is_empty(&prober->probes);
}

/* Returns true if a reply is overdue, so that only a receipt can say why. */
bool
vxoam_prober_needs_poll(const struct vxoam_prober *prober)
{
    const struct vxoam_sent_probe *oldest = oldest_probe(prober);
    long long int now = prober->ctx->now;

    return (oldest && prober->n_polls < MAX_POLLS
            && now >= prober->polled_at + VXOAM_MONITOR_TICK / 2
            && now >= (oldest->sent_at + prober->reorder_time
                       + prober->stats.rtt));
}

/* Returns true if polling has got nowhere. */
bool
vxoam_prober_is_silent(const struct vxoam_prober *prober)
{
    return (prober->n_polls >= MAX_POLLS
            && prober->ctx->now >= (prober->silent_since + SILENCE_TIME
                                    + 2 * prober->stats.rtt));
}

static void
slow_down(struct vxoam_prober *prober)
{
    VXOAM_COUNT(monitor_probe_refused);
    if (prober->ctx->now >= prober->slowed_at + SLOW_DOWN_INTERVAL) {
        prober->slowed_at = prober->ctx->now;
        prober->pace = MAX(prober->pace / 2, 1);
    }
}

/* Returns what 'receipt' says of a probe that has had no reply. */
static enum vxoam_fate
read_fate(const struct vxoam_receipt *receipt, uint32_t age)
{
    return (age >= receipt->span ? VXOAM_FATE_UNKNOWN
            : !vxoam_receipt_get(receipt->arrived, age) ? VXOAM_FATE_LOST_OUT
            : vxoam_receipt_get(receipt->refused, age) ? VXOAM_FATE_REFUSED
            : VXOAM_FATE_LOST_BACK);
}

/* Settles the fate of the probes before 'answered', as far as its 'receipt'
 * can.  Returns true if they met an outage. */
static bool
read_receipt(struct vxoam_prober *prober,
             const struct vxoam_sent_probe *answered,
             const struct vxoam_receipt *receipt)
{
    uint32_t gap = answered->seq - prober->last_answered - 1;
    bool is_newest = gap <= INT32_MAX;
    struct vxoam_sent_probe *probe;
    bool outage;

    outage = (is_newest && gap >= OUTAGE_PROBES && prober->silent_since
              && answered->sent_at - prober->silent_since >= OUTAGE_TIME);

    LIST_FOR_EACH (probe, node, &prober->probes) {
        uint32_t age = answered->seq - probe->seq - 1;
        enum vxoam_fate fate;

        if (probe == answered) {
            break;
        } else if (probe->fate != VXOAM_FATE_PENDING) {
            continue;
        }

        fate = read_fate(receipt, age);
        if (fate == VXOAM_FATE_REFUSED) {
            probe->fate = fate;
            slow_down(prober);
        } else if (outage && age < gap) {
            probe->fate = VXOAM_FATE_UNKNOWN;
        } else if (answered->sent_at - probe->sent_at
                   >= prober->reorder_time) {
            probe->fate = fate;
        }
    }

    if (is_newest) {
        probe = probe_after(prober, &answered->node);
        prober->last_answered = answered->seq;
        prober->silent_since = probe ? MAX(probe->sent_at, 1) : 0;
    }
    prober->n_polls = 0;
    return outage;
}

/* Takes the reply to a probe that is no longer waited for. */
static enum vxoam_reply_kind
take_late_reply(struct vxoam_prober *prober, uint32_t seq)
{
    if (prober->next_seq - seq > VXOAM_LATE_WINDOW
        || !bitmap_is_set(prober->given_up, seq % VXOAM_LATE_WINDOW)) {
        return VXOAM_REPLY_STALE;
    }

    VXOAM_COUNT(monitor_reply_late);
    memset(prober->given_up, 0, sizeof prober->given_up);
    prober->reorder_time = MIN(prober->reorder_time * 3, MAX_REORDER);
    prober->reorder_set_at = prober->ctx->now;
    return VXOAM_REPLY_LATE;
}

static void
note_spread(struct vxoam_prober *prober, long long int rtt, long long int now)
{
    struct vxoam_rtt_range *ranges = prober->rtts;

    if (now >= prober->rtts_at + SPREAD_PERIOD || !ranges[0].most) {
        ranges[1] = ranges[0].most ? ranges[0]
                                   : (struct vxoam_rtt_range) { rtt, rtt };
        ranges[0] = (struct vxoam_rtt_range) { rtt, rtt };
        prober->rtts_at = now;
    }
    ranges[0].least = MIN(ranges[0].least, rtt);
    ranges[0].most = MAX(ranges[0].most, rtt);
}

/* Returns by how much round trips have differed lately. */
long long int
vxoam_prober_spread(const struct vxoam_prober *prober)
{
    const struct vxoam_rtt_range *ranges = prober->rtts;

    return (MAX(ranges[0].most, ranges[1].most)
            - MIN(ranges[0].least, ranges[1].least));
}

/* Takes an in-band reply, which came at 'now'.  If that is in time, or after
 * an outage, stores a copy of its probe in '*answered'. */
enum vxoam_reply_kind
vxoam_prober_reply(struct vxoam_prober *prober, uint32_t seq,
                   const struct vxoam_receipt *receipt, long long int now,
                   struct vxoam_sent_probe *answered)
{
    struct vxoam_monitor_stats *stats = &prober->stats;
    struct vxoam_sent_probe *probe;
    long long int rtt;

    LIST_FOR_EACH_REVERSE (probe, node, &prober->probes) {
        if (probe->seq == seq) {
            break;
        }
    }
    if (!probe) {
        return take_late_reply(prober, seq);
    } else if (probe->fate == VXOAM_FATE_ANSWERED) {
        return VXOAM_REPLY_STALE;
    }

    probe->fate = VXOAM_FATE_ANSWERED;
    *answered = *probe;

    rtt = MAX(now - probe->sent_at, 1);
    stats->rtt += stats->rtt ? (rtt - stats->rtt) / RTT_SAMPLES : rtt;
    note_spread(prober, rtt, now);
    stats->return_mtu = receipt->mtu;
    if (now >= prober->reorder_set_at + REORDER_HALF_LIFE) {
        prober->reorder_time = MAX(prober->reorder_time / 2, MIN_REORDER);
        prober->reorder_set_at = now;
    }

    return (read_receipt(prober, probe, receipt) ? VXOAM_REPLY_AFTER_OUTAGE
            : VXOAM_REPLY_IN_TIME);
}

/* Keeps the probes before the one that was answered last from counting against
 * their ports. */
void
vxoam_prober_excuse(struct vxoam_prober *prober)
{
    struct vxoam_sent_probe *probe;

    LIST_FOR_EACH (probe, node, &prober->probes) {
        if (probe->seq == prober->last_answered) {
            break;
        }
        probe->fate = VXOAM_FATE_UNKNOWN;
    }
}

/* Returns true if the fate of 'probe' is known.  A search probe also waits for
 * the one after it, which is its escort. */
static bool
is_settled(const struct vxoam_prober *prober,
           const struct vxoam_sent_probe *probe)
{
    const struct vxoam_sent_probe *next = probe_after(prober, &probe->node);

    return (probe->fate != VXOAM_FATE_PENDING
            && (probe->purpose != VXOAM_PROBE_SEARCH || !next
                || next->fate != VXOAM_FATE_PENDING));
}

/* If the oldest probe's fate is known, or never will be, moves it to '*result'
 * and returns true. */
bool
vxoam_prober_take(struct vxoam_prober *prober, struct vxoam_sent_probe *result)
{
    struct vxoam_sent_probe *probe = oldest_probe(prober);
    bool lost;

    if (!probe) {
        return false;
    } else if (!is_settled(prober, probe)) {
        if (prober->next_seq - probe->seq < MAX_WAITING
            && prober->ctx->now - probe->sent_at < MAX_WAIT) {
            return false;
        }
        probe->fate = VXOAM_FATE_UNKNOWN;
        VXOAM_COUNT(monitor_receipt_overdue);
    }

    lost = (vxoam_probe_was_lost(probe, VXOAM_OUT)
            || vxoam_probe_was_lost(probe, VXOAM_BACK));
    bitmap_set(prober->given_up, probe->seq % VXOAM_LATE_WINDOW, lost);
    if (lost) {
        prober->ctx->lost_at = prober->ctx->now;
    }
    sample(&prober->stats, probe);

    *result = *probe;
    ovs_list_remove(&probe->node);
    free(probe);
    return true;
}

/* Returns true if a later probe of the same batch as 'lost' passed in the
 * direction 'dir'.  If none did, a queue may have been full. */
bool
vxoam_prober_was_overtaken(const struct vxoam_prober *prober,
                           const struct vxoam_sent_probe *lost,
                           enum vxoam_direction dir)
{
    const struct vxoam_sent_probe *probe;

    LIST_FOR_EACH (probe, node, &prober->probes) {
        if (probe->sent_at - lost->sent_at > VXOAM_MONITOR_TICK / 2) {
            break;
        } else if (vxoam_probe_passed(probe, dir)) {
            return true;
        }
    }
    return false;
}

/* Returns true if a later probe passed by 'port' in the direction 'dir'. */
bool
vxoam_prober_got_through(const struct vxoam_prober *prober, size_t port,
                         enum vxoam_direction dir)
{
    const struct vxoam_sent_probe *probe;

    LIST_FOR_EACH (probe, node, &prober->probes) {
        if (probe->port[dir] == port && vxoam_probe_passed(probe, dir)) {
            return true;
        }
    }
    return false;
}

/* Returns true if the very next probe reached the peer. */
bool
vxoam_prober_next_passed(const struct vxoam_prober *prober)
{
    const struct vxoam_sent_probe *next = oldest_probe(prober);

    return next && vxoam_probe_passed(next, VXOAM_OUT);
}
