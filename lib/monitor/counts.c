/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/monitor/counts.h"

#include "vxoam/lib/base/counter.h"

VXOAM_COUNTER_DEFINE(monitor_counts_asked,
                     "probes that asked how many tenant packets had arrived");

/* The least time for which packets are waited for. */
#define MIN_WAIT (5 * VXOAM_MSEC)

/* A peer that does not count is asked again after this long. */
#define REFUSAL_PAUSE (30 * VXOAM_SECOND)

/* A port may have stopped if nothing has arrived on it since the last
 * exchange, or it has lost as many packets as it sends in this time. */
#define STOP_TIME (500 * VXOAM_MSEC)

/* All but 'missing' wrap around. */
struct vxoam_port_count {
    uint32_t judged;            /* Sent, as of the last exchange. */
    uint32_t shortfall;         /* Sent less arrived, as far as explained. */
    uint16_t judged_at;         /* In ticks. */
    uint8_t arrived;            /* The end of the peer's last count. */
    uint8_t missing:7;
    bool partial:1;             /* It lost a good part, but not all. */
};

/* Forgets all, and frees the memory of 'counts'. */
void
vxoam_counts_reset(struct vxoam_counts *counts)
{
    free(counts->ports);
    free(counts->noted);
    *counts = (struct vxoam_counts) { .ports = NULL };
}

static void
read_sent(struct vxoam_steer_table *table, const struct vxoam_prober *prober)
{
    if (prober->ctx->class->read_sent) {
        prober->ctx->class->read_sent(prober->aux, table);
    }
}

/* Starts an exchange about the ports that have sent anything since their last
 * one, in place of any that is under way.  Returns false if there are none. */
bool
vxoam_counts_start(struct vxoam_counts *counts,
                   struct vxoam_steer_table *table,
                   const struct vxoam_prober *prober)
{
    long long int now = prober->ctx->now;
    size_t first = counts->next_port, n = 0;

    counts->step = VXOAM_COUNTS_IDLE;
    counts->asked = VXOAM_NO_SPORTS;
    if (now < counts->not_before) {
        return false;
    } else if (!counts->ports) {
        counts->ports = xcalloc(table->n_ports, sizeof *counts->ports);
    }

    read_sent(table, prober);
    for (size_t i = 0; i < table->n_ports && n < VXOAM_MAX_COUNTS; i++) {
        size_t port = (first + i) % table->n_ports;

        if (vxoam_steer_table_sent(table,
                                   port) != counts->ports[port].judged) {
            vxoam_sport_set_put(&counts->asked, port, true);
            counts->next_port = port + 1;
            n++;
        }
    }

    if (n) {
        /* A packet may take the slowest path, and the probe the fastest. */
        long long int wait = MIN_WAIT + vxoam_prober_spread(prober);
        size_t i = 0;

        counts->noted = xrealloc(counts->noted, n * sizeof *counts->noted);
        VXOAM_SPORT_FOR_EACH (port, &counts->asked) {
            counts->noted[i++] = vxoam_steer_table_sent(table, port);
        }
        counts->step = VXOAM_COUNTS_NOTED;
        counts->noted_at = now;
        counts->due = now + MIN(wait, prober->reorder_time);
    }
    return n;
}

/* Sends the probe of the exchange, once that is due. */
void
vxoam_counts_ask(struct vxoam_counts *counts, struct vxoam_prober *prober)
{
    VXOAM_COUNT(monitor_counts_asked);
    counts->step = VXOAM_COUNTS_ASKED;
    counts->seq = vxoam_prober_poll(prober, &counts->asked);
    counts->due = (prober->ctx->now + prober->reorder_time
                   + 2 * prober->stats.rtt);
}

/* Compares 'count' with the packets that have 'arrived', given that 'noted'
 * had been sent before the probe, and 'sent_now' by the time of its reply. */
static void
compare(struct vxoam_port_count *count, uint32_t arrived, uint32_t noted,
        uint32_t sent_now, uint16_t now_ticks,
        struct vxoam_port_sample *sample)
{
    int32_t at_least = noted - arrived - count->shortfall;
    int32_t at_most = sent_now - arrived - count->shortfall;
    uint16_t ticks = now_ticks - count->judged_at;
    uint64_t time = (uint64_t) ticks * VXOAM_MONITOR_TICK;
    bool partial;

    sample->sent = noted - count->judged;
    sample->lost = MIN((uint32_t) MAX(at_least, 0), sample->sent);
    sample->unseen = !arrived;

    partial = sample->lost < sample->sent && sample->lost > sample->sent / 16;
    sample->choked = partial && count->partial && sample->lost > 1;
    count->partial = partial;

    if ((sample->lost == sample->sent && (uint8_t) arrived == count->arrived)
        || sample->lost * time >= (uint64_t) sample->sent * STOP_TIME) {
        count->missing = MIN((uint64_t) count->missing + sample->lost,
                             INT8_MAX);
    } else {
        count->missing = 0;
    }
    sample->missing = count->missing;

    /* More can arrive than was counted: fragments, or flows that have the port
     * by chance.  That surplus must not hide later loss. */
    count->shortfall += at_most < 0 ? at_most : sample->lost;
    count->judged = noted;
}

/* Takes the 'reply' to the probe 'seq'.  If that ends the exchange, stores the
 * results in 'samples' and returns their number. */
size_t
vxoam_counts_finish(struct vxoam_counts *counts,
                    struct vxoam_steer_table *table,
                    const struct vxoam_prober *prober, uint32_t seq,
                    const struct vxoam_count_reply *reply,
                    struct vxoam_port_sample samples[VXOAM_MAX_COUNTS])
{
    uint16_t now_ticks = counts->noted_at / VXOAM_MONITOR_TICK;
    size_t i = 0, n = 0;

    if (counts->step != VXOAM_COUNTS_ASKED || seq != counts->seq) {
        return 0;
    }

    counts->step = VXOAM_COUNTS_IDLE;
    if (reply->n != vxoam_sport_set_count(&counts->asked)) {
        counts->not_before = counts->noted_at + REFUSAL_PAUSE;
        return 0;
    } else if (reply->epoch != counts->epoch) {
        counts->epoch = reply->epoch;
        counts->known = VXOAM_NO_SPORTS;
    }

    read_sent(table, prober);
    VXOAM_SPORT_FOR_EACH (port, &counts->asked) {
        struct vxoam_port_count *count = &counts->ports[port];
        uint32_t sent_now = vxoam_steer_table_sent(table, port);

        if (vxoam_sport_set_has(&counts->known, port)) {
            samples[n].port = port;
            compare(count, reply->counts[i], counts->noted[i], sent_now,
                    now_ticks, &samples[n++]);
        } else {
            vxoam_sport_set_put(&counts->known, port, true);
            *count = (struct vxoam_port_count) {
                .judged = sent_now,
                .shortfall = sent_now - reply->counts[i],
            };
        }
        count->judged_at = now_ticks;
        count->arrived = reply->counts[i++];
    }
    free(counts->noted);
    counts->noted = NULL;
    return n;
}
