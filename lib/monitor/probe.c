/* SPDX-License-Identifier: Apache-2.0 */

/* Sends a peer's probes, learns from its receipts what became of each, and has
 * them judged in the order in which they were sent. */

#include <config.h>

#include "vxoam/lib/monitor/private.h"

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
#define MIN_REORDER (30 * MSEC)
#define MAX_REORDER SECOND
#define REORDER_HALF_LIFE (60 * SECOND)

/* Probes a second for one peer, which at its default "vxoam-rate" answers more
 * than that.  Below SLOW_PACE, routine probes give way to follow-ups. */
#define MAX_PACE 500.0
#define SLOW_PACE 128.0

/* Probes that may go together however slow the pace.  Urgent ones may overdraw
 * the peer's credit by as many. */
#define MIN_BURST 4.0

/* Refusals come in runs, and one run is to halve the pace only once. */
#define SLOW_DOWN_INTERVAL (250 * MSEC)

/* When this many probes in a row go unanswered, over this long, the peer as a
 * whole was out of reach, and no port is to blame. */
#define OUTAGE_PROBES 6
#define OUTAGE_TIME (140 * MSEC)

/* After this many polls, and this long, with no reply, the question is no
 * longer which port but whether the peer is there. */
#define MAX_POLLS 10
#define SILENCE_TIME (500 * MSEC)

/* Limits on the probes that wait for a receipt. */
#define MAX_WAITING 1024
#define MAX_WAIT (60 * SECOND)

/* The reported loss and round-trip time are smoothed over about this many. */
#define LOSS_SAMPLES 512
#define RTT_SAMPLES 16

void
vxoam_probes_init(struct vxoam_monitor_peer *peer)
{
    /* The handle keeps others from answering for the peer. */
    peer->handle = vxoam_secret();
    peer->next_seq = random_uint32();
    peer->last_answered = peer->next_seq - 1;
    peer->n_routine = random_uint16();
    peer->reorder_time = MIN_REORDER;
    peer->pace = MAX_PACE;
    ovs_list_init(&peer->probes);
}

static struct probe *
probe_from_node(const struct vxoam_monitor_peer *peer,
                const struct ovs_list *node)
{
    return (node == &peer->probes ? NULL
            : CONTAINER_OF(node, struct probe, node));
}

static struct probe *
oldest_probe(const struct vxoam_monitor_peer *peer)
{
    return probe_from_node(peer, peer->probes.next);
}

static void
sample(struct vxoam_monitor_stats *stats, enum fate fate)
{
    bool lost[] = { fate == FATE_LOST_OUT, fate == FATE_LOST_BACK };

    stats->sampled++;
    if (fate == FATE_UNKNOWN) {
        stats->unanswered++;
        return;
    }

    FOR_EACH_DIRECTION (dir) {
        stats->lost[dir] += lost[dir];
        stats->loss[dir] += ((lost[dir] - stats->loss[dir])
                             / MIN(stats->sampled, LOSS_SAMPLES));
    }
}

static bool
made_it(const struct probe *probe, enum vxoam_direction dir)
{
    return (dir == VXOAM_OUT ? probe_arrived(probe)
            : probe->fate == FATE_ANSWERED);
}

/* Returns true if a later probe of the same batch as 'lost', which is being
 * judged, made it in the direction 'dir'.  If none did, a queue may have been
 * full. */
bool
vxoam_probe_was_overtaken(const struct vxoam_monitor_peer *peer,
                          const struct probe *lost, enum vxoam_direction dir)
{
    const struct probe *probe;

    LIST_FOR_EACH (probe, node, &peer->probes) {
        if (probe->sent_at - lost->sent_at > VXOAM_MONITOR_TICK / 2) {
            break;
        } else if (made_it(probe, dir)) {
            return true;
        }
    }
    return false;
}

/* Returns true if a probe that has yet to be judged made it by 'port' in the
 * direction 'dir'. */
bool
vxoam_probe_got_through(const struct vxoam_monitor_peer *peer, size_t port,
                        enum vxoam_direction dir)
{
    const struct probe *probe;

    LIST_FOR_EACH (probe, node, &peer->probes) {
        if (probe->port[dir] == port && made_it(probe, dir)) {
            return true;
        }
    }
    return false;
}

/* Draws the conclusions from 'probe', the oldest, and frees it. */
static void
judge(struct vxoam_monitor_peer *peer, struct probe *probe)
{
    bool lost_out = probe->fate == FATE_LOST_OUT;
    bool lost_back = probe->fate == FATE_LOST_BACK;

    ovs_list_remove(&probe->node);
    bitmap_set(peer->given_up, probe->seq % LATE_WINDOW,
               lost_out || lost_back);
    if (probe->routine && probe->kind == PROBE_SMALL) {
        sample(&peer->stats, probe->fate);
    }

    if (peer->contact == VXOAM_CONTACT_IN_BAND) {
        /* A padded probe may have been lost for its size. */
        if (probe_arrived(probe) || (lost_out && probe->kind == PROBE_SMALL)) {
            vxoam_loss_note(peer, probe, VXOAM_OUT, lost_out);
        }
        if (lost_back || probe->fate == FATE_ANSWERED) {
            vxoam_loss_note(peer, probe, VXOAM_BACK, lost_back);
        }
        if (probe->kind != PROBE_SMALL) {
            const struct probe *escort = oldest_probe(peer);

            vxoam_mtu_note(peer, probe, escort && probe_arrived(escort));
        }
    }
    free(probe);
}

/* Returns true if 'probe' can be judged.  A search probe waits for its
 * escort. */
static bool
can_judge(const struct vxoam_monitor_peer *peer, const struct probe *probe)
{
    const struct probe *next = probe_from_node(peer, probe->node.next);

    return (probe->fate != FATE_PENDING
            && (probe->kind != PROBE_SEARCH || !next
                || next->fate != FATE_PENDING));
}

static void
judge_probes(struct vxoam_monitor_peer *peer)
{
    struct probe *probe;

    while ((probe = oldest_probe(peer)) != NULL) {
        if (!can_judge(peer, probe)) {
            if (peer->next_seq - probe->seq < MAX_WAITING
                && peer->monitor->now - probe->sent_at < MAX_WAIT) {
                break;
            }
            probe->fate = FATE_UNKNOWN;
            VXOAM_COUNT(monitor_receipt_overdue);
        }
        judge(peer, probe);
    }
}

/* Gives up on the probes that have yet to be judged. */
void
vxoam_probes_clear(struct vxoam_monitor_peer *peer)
{
    struct probe *probe;

    LIST_FOR_EACH_POP (probe, node, &peer->probes) {
        if (probe->routine && probe->kind == PROBE_SMALL) {
            sample(&peer->stats, FATE_UNKNOWN);
        }
        free(probe);
    }
    memset(peer->given_up, 0, sizeof peer->given_up);
}

/* Tops up the credit of 'peer', and lets its pace grow back by a sixteenth
 * each second. */
static void
add_credit(struct vxoam_monitor_peer *peer)
{
    long long int now = peer->monitor->now;
    double seconds = (double) (now - peer->credited_at) / SECOND;
    double pace, burst;

    if (now < peer->credited_at + VXOAM_MONITOR_TICK / 2) {
        return;
    }
    peer->credited_at = now;
    peer->pace = MIN(peer->pace + (1 + peer->pace / 16) * seconds, MAX_PACE);

    /* A receipt has to reach back over the time that we wait for a probe. */
    pace = MIN(peer->pace, ((double) VXOAM_RECEIPT_SPAN * SECOND
                            / (peer->reorder_time + 3 * VXOAM_MONITOR_TICK)));
    burst = MAX(pace * VXOAM_MONITOR_TICK / SECOND, MIN_BURST);
    peer->credit = MIN(peer->credit + pace * seconds, burst);
}

/* Returns true if the budget and the peer allow another probe. */
bool
vxoam_probe_may_send(struct vxoam_monitor_peer *peer, bool urgent)
{
    add_credit(peer);
    return (peer->monitor->tokens > 0
            && peer->credit > (urgent ? -MIN_BURST : 0));
}

static long long int
transmit(struct vxoam_monitor_peer *peer, struct vxoam_monitor_probe *probe)
{
    probe->handle = peer->handle;
    peer->monitor->tokens--;
    peer->credit = MAX(peer->credit - 1, -4 * MIN_BURST);
    peer->stats.sent++;
    return peer->monitor->class->send(peer->aux, probe);
}

/* Sends a probe from the port 'out', to be answered from the port 'back'. */
struct probe *
vxoam_probe_send(struct vxoam_monitor_peer *peer, enum probe_kind kind,
                 size_t out, size_t back, uint16_t size)
{
    struct probe *probe = xmalloc(sizeof *probe);

    *probe = (struct probe) {
        .seq = peer->next_seq++,
        .size = size,
        .port = { out, back },
        .kind = kind,
    };
    ovs_list_push_back(&peer->probes, &probe->node);

    VXOAM_COUNT(monitor_probe_sent);
    probe->sent_at = transmit(peer, &(struct vxoam_monitor_probe) {
        .seq = probe->seq,
        .out = out,
        .back = back,
        .size = size,
    });
    if (!peer->silent_since) {
        peer->silent_since = MAX(probe->sent_at, 1);
    }
    return probe;
}

void
vxoam_probe_send_control(struct vxoam_monitor_peer *peer, size_t port)
{
    VXOAM_COUNT(monitor_control_sent);
    transmit(peer, &(struct vxoam_monitor_probe) {
        .control = true,
        .out = port,
    });
}

/* Sends a probe in search of any pair of ports that works. */
void
vxoam_probe_send_anywhere(struct vxoam_monitor_peer *peer)
{
    judge_probes(peer);
    vxoam_probe_send(peer, PROBE_SMALL, random_range(n_ports(peer)),
                     random_range(n_ports(peer)), 0);
}

/* Sends the next routine probe.  The pairing of ports shifts from sweep to
 * sweep, so that a dead one hides nothing for long. */
void
vxoam_probe_routine(struct vxoam_monitor_peer *peer)
{
    uint32_t sweep = peer->n_routine / n_ports(peer);
    size_t out = peer->n_routine % n_ports(peer);
    size_t back = (out + sweep) % n_ports(peer);
    enum probe_kind kind;
    uint16_t size;

    judge_probes(peer);
    if (!vxoam_probe_may_send(peer, false) && peer->pace < SLOW_PACE) {
        return;
    }
    peer->n_routine++;

    kind = vxoam_mtu_routine(peer, out, sweep, &size);
    if (kind == PROBE_LARGER) {
        /* This one is expected to fail, which says nothing of the port. */
        vxoam_probe_send(peer, kind, out, back, size);
        kind = PROBE_SMALL;
        size = 0;
    }
    vxoam_probe_send(peer, kind, out, back, size)->routine = true;
}

/* If a reply is overdue, sends a probe by ports that are likely to work, for
 * the sake of its receipt.  If that goes on for long, starts a check of the
 * peer. */
void
vxoam_probe_poll(struct vxoam_monitor_peer *peer)
{
    const struct probe *oldest = oldest_probe(peer);
    long long int now = peer->monitor->now;
    long long int rtt = peer->stats.rtt;

    if (!vxoam_probes_are_waiting(peer)
        || now < oldest->sent_at + peer->reorder_time + rtt) {
        return;
    }

    if (peer->n_polls >= MAX_POLLS) {
        if (now >= peer->silent_since + SILENCE_TIME + 2 * rtt) {
            vxoam_contact_check(peer);
        }
    } else if (vxoam_probe_may_send(peer, true)) {
        if (peer->n_polls++) {
            vxoam_probe_send_anywhere(peer);
        } else {
            vxoam_probe_send(peer, PROBE_SMALL,
                             peer->directions[VXOAM_OUT].good,
                             peer->directions[VXOAM_BACK].good, 0);
        }
    }
}

static void
slow_down(struct vxoam_monitor_peer *peer)
{
    VXOAM_COUNT(monitor_probe_refused);
    if (peer->monitor->now >= peer->slowed_at + SLOW_DOWN_INTERVAL) {
        peer->slowed_at = peer->monitor->now;
        peer->pace = MAX(peer->pace / 2, 1);
    }
}

/* Returns what 'receipt' says of a probe that has had no reply. */
static enum fate
read_fate(const struct vxoam_receipt *receipt, uint32_t age)
{
    return (age >= receipt->span ? FATE_UNKNOWN
            : !vxoam_receipt_get(receipt->arrived, age) ? FATE_LOST_OUT
            : vxoam_receipt_get(receipt->refused, age) ? FATE_REFUSED
            : FATE_LOST_BACK);
}

/* Settles the fate of the probes before 'answered', as far as its 'receipt'
 * can. */
static void
read_receipt(struct vxoam_monitor_peer *peer, const struct probe *answered,
             const struct vxoam_receipt *receipt)
{
    uint32_t gap = answered->seq - peer->last_answered - 1;
    bool is_newest = gap <= INT32_MAX;
    struct probe *probe;
    bool outage;

    outage = (is_newest && gap >= OUTAGE_PROBES && peer->silent_since
              && answered->sent_at - peer->silent_since >= OUTAGE_TIME);

    LIST_FOR_EACH (probe, node, &peer->probes) {
        uint32_t age = answered->seq - probe->seq - 1;
        enum fate fate;

        if (probe == answered) {
            break;
        } else if (probe->fate != FATE_PENDING) {
            continue;
        }

        fate = read_fate(receipt, age);
        if (fate == FATE_REFUSED) {
            probe->fate = fate;
            slow_down(peer);
        } else if (outage && age < gap) {
            probe->fate = FATE_UNKNOWN;
        } else if (answered->sent_at - probe->sent_at >= peer->reorder_time) {
            probe->fate = fate;
        }
    }

    if (outage) {
        vxoam_loss_sweep(peer, VXOAM_OUT);
    }
    if (is_newest) {
        const struct probe *next = probe_from_node(peer, answered->node.next);

        peer->last_answered = answered->seq;
        peer->silent_since = next ? MAX(next->sent_at, 1) : 0;
    }
    peer->n_polls = 0;
}

/* Takes the reply to a probe that is no longer waited for.  Returns true if it
 * had been taken as lost. */
static bool
take_late_reply(struct vxoam_monitor_peer *peer, uint32_t seq)
{
    if (peer->next_seq - seq > LATE_WINDOW
        || !bitmap_is_set(peer->given_up, seq % LATE_WINDOW)) {
        return false;
    }

    VXOAM_COUNT(monitor_reply_late);
    memset(peer->given_up, 0, sizeof peer->given_up);
    peer->reorder_time = MIN(peer->reorder_time * 3, MAX_REORDER);
    peer->reorder_set_at = peer->monitor->now;
    vxoam_loss_retract(peer);
    return true;
}

static void
note_answer(struct vxoam_monitor_peer *peer, struct probe *probe,
            long long int now)
{
    long long int rtt = MAX(now - probe->sent_at, 1);
    struct vxoam_monitor_stats *stats = &peer->stats;

    probe->fate = FATE_ANSWERED;
    stats->rtt += stats->rtt ? (rtt - stats->rtt) / RTT_SAMPLES : rtt;

    FOR_EACH_DIRECTION (dir) {
        struct direction *direction = &peer->directions[dir];
        const struct port_loss *loss = &direction->ports[probe->port[dir]];

        if (!loss->dead && !loss->lossy) {
            direction->good = probe->port[dir];
        }
    }

    if (now >= peer->reorder_set_at + REORDER_HALF_LIFE) {
        peer->reorder_time = MAX(peer->reorder_time / 2, MIN_REORDER);
        peer->reorder_set_at = now;
    }
}

/* Takes an in-band reply, which came at 'now'.  Returns false if it is to no
 * probe that was waiting for one. */
bool
vxoam_monitor_reply(struct vxoam_monitor_peer *peer, uint32_t seq,
                    const struct vxoam_receipt *receipt, long long int now)
{
    struct probe *probe;

    LIST_FOR_EACH_REVERSE (probe, node, &peer->probes) {
        if (probe->seq == seq) {
            break;
        }
    }
    if (!probe) {
        return take_late_reply(peer, seq);
    } else if (probe->fate == FATE_ANSWERED) {
        return false;
    }

    peer->monitor->now = MAX(peer->monitor->now, now);
    peer->stats.return_mtu = receipt->mtu;
    note_answer(peer, probe, now);
    read_receipt(peer, probe, receipt);
    vxoam_contact_made(peer);
    judge_probes(peer);
    vxoam_monitor_update(peer);
    return true;
}
