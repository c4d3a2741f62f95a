/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/check/sampler.h"

#include <limits.h>

#include "packets.h"
#include "util.h"

/* The last requests of a round need later ones to bring their receipts. */
#define MAX_FLUSHES 4
#define FLUSH_WAIT (100 * 1000)

/* A busy host loses probes in one burst.  A bad link loses them in several, or
 * in two long ones if it flaps. */
#define MIN_BURSTS 3
#define LONG_BURSTS 16

static void
count(struct vxoam_sampler *sampler, struct vxoam_loss_count *loss,
      size_t tag, bool lost)
{
    loss->sent++;
    if (lost) {
        loss->lost++;
        loss->n_bursts += tag != sampler->last_lost + 1;
        sampler->last_lost = tag;
    }
}

static void
add_rtt(struct vxoam_port_sample *port, long long int rtt)
{
    if (port->n_rtts++) {
        port->jitter_sum += llabs(rtt - port->rtt_last);
    } else {
        port->rtt_min = rtt;
    }
    port->rtt_last = rtt;
    port->rtt_min = MIN(port->rtt_min, rtt);
    port->rtt_max = MAX(port->rtt_max, rtt);
    port->rtt_sum += rtt;
}

static void
take_answer(void *sampler_, const struct vxoam_question *question,
            const struct vxoam_echo_result *result)
{
    struct vxoam_sampler *sampler = sampler_;
    struct vxoam_port_sample *out = &sampler->ports[question->port];
    struct vxoam_port_sample *back = &sampler->ports[question->back];
    bool replied = (result->outcome == VXOAM_OUTCOME_REPLY
                    && ipv6_addr_equals(&result->from,
                                        &sampler->asker->ip.dst));

    sampler->n_pending--;
    out->last_was_lost = !replied && !question->arrived;
    count(sampler, &out->loss[VXOAM_OUT], question->tag, out->last_was_lost);
    if (replied || (question->arrived && !question->refused)) {
        count(sampler, &back->loss[VXOAM_BACK], question->tag, !replied);
    }
    if (replied) {
        add_rtt(out, result->rtt);
        sampler->good_port = question->port;
        sampler->good_back = question->back;
    }
}

void
vxoam_sampler_init(struct vxoam_sampler *sampler, struct vxoam_asker *asker)
{
    *sampler = (struct vxoam_sampler) {
        .ports = xcalloc(asker->n_ports, sizeof *sampler->ports),
        .asker = asker,
        .last_lost = SIZE_MAX - 1,
    };
}

void
vxoam_sampler_destroy(struct vxoam_sampler *sampler)
{
    free(sampler->ports);
}

/* Plans one request from each port.  Each round pairs the ports with other
 * ports for the way back. */
void
vxoam_sampler_add_round(struct vxoam_sampler *sampler)
{
    size_t n = sampler->asker->n_ports;

    for (size_t i = 0; i < n; i++) {
        vxoam_asker_ask(sampler->asker, &(struct vxoam_question) {
            .answer = take_answer,
            .aux = sampler,
            .tag = sampler->n_rounds * n + i,
            .kind = VXOAM_ASK_RECEIPT,
            .port = i,
            .back = (i + sampler->n_rounds) % n,
        });
    }
    sampler->n_rounds++;
    sampler->n_pending += n;
    sampler->n_flushes = 0;
    sampler->flush_at = LLONG_MAX;
}

/* Does what is due, and returns when to be called again. */
long long int
vxoam_sampler_run(struct vxoam_sampler *sampler, long long int now)
{
    if (!sampler->n_pending || sampler->n_flushes == MAX_FLUSHES
        || vxoam_asker_has_planned(sampler->asker)) {
        return LLONG_MAX;
    } else if (sampler->flush_at == LLONG_MAX) {
        sampler->flush_at = now + FLUSH_WAIT;
    } else if (now >= sampler->flush_at) {
        sampler->n_flushes++;
        sampler->flush_at = now + FLUSH_WAIT;
        vxoam_asker_ask(sampler->asker, &(struct vxoam_question) {
            .kind = VXOAM_ASK_RECEIPT,
            .port = sampler->good_port,
            .back = sampler->good_back,
        });
    }
    return sampler->flush_at;
}

static void
add_count(struct vxoam_loss_count *sum, const struct vxoam_loss_count *count)
{
    sum->sent += count->sent;
    sum->lost += count->lost;
    sum->n_bursts += count->n_bursts;
}

struct vxoam_loss_summary
vxoam_sampler_summary(const struct vxoam_sampler *sampler,
                      enum vxoam_direction dir)
{
    struct vxoam_loss_summary sum = { .is_lossy = false };
    const struct vxoam_loss_count *live = &sum.live;

    for (size_t i = 0; i < sampler->asker->n_ports; i++) {
        const struct vxoam_loss_count *loss = &sampler->ports[i].loss[dir];

        add_count(&sum.all, loss);
        if (loss->lost >= 2 && loss->lost == loss->sent) {
            vxoam_sport_set_put(&sum.dead, i, true);
        } else {
            vxoam_sport_set_put(&sum.lossy, i, loss->lost > 0);
            add_count(&sum.live, loss);
        }
    }

    sum.is_lossy = (live->n_bursts >= MIN_BURSTS
                    || (live->n_bursts == 2 && live->lost >= LONG_BURSTS));
    sum.is_certain = sum.is_lossy || !live->lost;
    sum.bad = (sum.is_lossy ? vxoam_sport_set_or(sum.dead, sum.lossy)
               : sum.dead);
    return sum;
}
