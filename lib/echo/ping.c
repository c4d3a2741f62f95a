/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/echo/ping.h"

#include <limits.h>

#include "util.h"
#include "vxoam/lib/base/counter.h"

VXOAM_COUNTER_DEFINE(echo_ping_window_full,
                     "times that a ping had all its requests in flight");
VXOAM_COUNTER_DEFINE(echo_ping_history_full,
                     "results that a long ping no longer lists");

/* 'plan' and 'prober' must outlive 'ping'. */
void
vxoam_ping_init(struct vxoam_ping *ping, const struct vxoam_echo_plan *plan,
                struct vxoam_echo_prober *prober, long long int now)
{
    *ping = (struct vxoam_ping) {
        .plan = plan,
        .prober = prober,
        .next_send = now,
        .rtt_min = LLONG_MAX,
    };
    vxoam_control_init(&ping->control, prober, plan);
}

void
vxoam_ping_destroy(struct vxoam_ping *ping)
{
    free(ping->history);
}

/* Returns the 'index'th result to have come in, counting from 0, or NULL if it
 * is no longer kept. */
const struct vxoam_echo_result *
vxoam_ping_result(const struct vxoam_ping *ping, uint32_t index)
{
    return (ping->n_results - index <= VXOAM_PING_HISTORY
            ? &ping->history[index % VXOAM_PING_HISTORY] : NULL);
}

/* Returns the percentage of requests that got no reply.  One that is still in
 * flight when a ping is stopped counts neither way. */
double
vxoam_ping_loss(const struct vxoam_ping *ping)
{
    return (ping->n_results
            ? 100.0 * (ping->n_results - ping->n_replies) / ping->n_results
            : 0);
}

static void
record(struct vxoam_ping *ping, const struct vxoam_echo_result *result)
{
    size_t slot = ping->n_results++ % VXOAM_PING_HISTORY;

    if (slot == ping->allocated) {
        ping->history = x2nrealloc(ping->history, &ping->allocated,
                                   sizeof *result);
    }
    ping->history[slot] = *result;
    if (ping->n_results > VXOAM_PING_HISTORY) {
        VXOAM_COUNT(echo_ping_history_full);
    }

    if (result->outcome == VXOAM_OUTCOME_REPLY) {
        ping->n_replies++;
        ping->rtt_min = MIN(ping->rtt_min, result->rtt);
        ping->rtt_max = MAX(ping->rtt_max, result->rtt);
        ping->rtt_sum += result->rtt;
    } else if (result->outcome != VXOAM_OUTCOME_SILENCE) {
        ping->n_errors++;
    }
    vxoam_echo_verdict_add(&ping->verdict, result, &ping->plan->ip.dst);
    ping->verdict.loss = vxoam_ping_loss(ping);
}

static bool
has_more_to_send(const struct vxoam_ping *ping)
{
    uint32_t count = ping->plan->options.count;

    return ping->n_sent < (count ? count : VXOAM_CONTROL_SEQ - 1);
}

static bool
may_send(const struct vxoam_ping *ping)
{
    return (has_more_to_send(ping)
            && ping->prober->n_probes < VXOAM_MAX_IN_FLIGHT);
}

static void
send_request(struct vxoam_ping *ping, long long int now)
{
    const struct vxoam_echo_plan *plan = ping->plan;
    long long int interval = plan->options.interval * 1000LL;
    struct vxoam_echo_request request;

    request = vxoam_echo_plan_request(plan, ++ping->n_sent);
    ping->length = vxoam_echo_prober_send(ping->prober, &request, &plan->ip,
                                          &plan->encap, now);
    if (has_more_to_send(ping) && !may_send(ping)) {
        VXOAM_COUNT(echo_ping_window_full);
    }

    /* Keep to the schedule, but leave at least half an interval between
     * requests. */
    ping->next_send = MAX(ping->next_send + interval, now + interval / 2);
}

/* Does what is due at time 'now'.  Returns true if the ping is over, and
 * otherwise stores in '*wake' when to be called again, at the latest. */
bool
vxoam_ping_run(struct vxoam_ping *ping, long long int now, long long int *wake)
{
    struct vxoam_echo_result result;
    bool undecided, asking;

    while (vxoam_echo_prober_next_result(ping->prober, now, &result)) {
        free(result.ddmaps);
        result.ddmaps = NULL;
        result.n_ddmaps = 0;
        if (!vxoam_control_take(&ping->control, &result)) {
            record(ping, &result);
        }
    }

    if (may_send(ping) && now >= ping->next_send) {
        send_request(ping, now);
    }

    asking = vxoam_control_ask_vn(&ping->control, &ping->verdict.cause, now);
    undecided = ping->verdict.status == VXOAM_STATUS_UNKNOWN;
    *wake = LLONG_MAX;
    if (undecided && ping->n_results) {
        vxoam_control_start(&ping->control, now);
        *wake = vxoam_control_run(&ping->control, now);
    }
    *wake = MIN(*wake, vxoam_echo_prober_deadline(ping->prober));
    if (may_send(ping)) {
        *wake = MIN(*wake, ping->next_send);
    }

    return (!has_more_to_send(ping) && ping->n_results == ping->n_sent
            && !asking
            && !(undecided && vxoam_control_is_busy(&ping->control)));
}
