/* SPDX-License-Identifier: Apache-2.0 */

/* Asks each monitored peer for its name, once it answers the monitor and then
 * every so often, so that "health" and the metrics have it. */

#include <config.h>

#include <limits.h>

#include "openvswitch/poll-loop.h"
#include "timeval.h"
#include "vxoam/oam/inquiry.h"
#include "vxoam/oam/session.h"

/* In milliseconds. */
#define SCAN_INTERVAL 250
#define REFRESH_INTERVAL (3600 * 1000)

#define MAX_OPEN 8

static struct vxoam_inquiry *inquiries[MAX_OPEN];
static size_t n_open;
static long long int next_scan, next_run = LLONG_MAX;

static void
scan(long long int now)
{
    const struct vxoam_inquiry_options options = VXOAM_INQUIRY_OPTIONS_INIT;
    struct vxoam_session *session;

    VXOAM_SESSION_FOR_EACH (session) {
        struct vxoam_remote remote;

        if (n_open == MAX_OPEN) {
            break;
        } else if (now < session->greet_at
                   || (vxoam_monitor_verdict(session->peer)->contact
                       != VXOAM_CONTACT_IN_BAND)) {
            continue;
        }

        session->greet_at = now + REFRESH_INTERVAL;
        vxoam_remote_find_via(&session->addr, &session->channel->local,
                              session->tunnel, &remote);
        inquiries[n_open++] = vxoam_inquiry_create(
            &remote, &options, &(struct vxoam_exam_plan) { .n_rounds = 0 });
    }
}

static void
greeter_run(void)
{
    long long int now = time_msec();
    size_t kept = 0;

    if (now >= next_scan) {
        next_scan = now + SCAN_INTERVAL;
        scan(now);
    }

    next_run = LLONG_MAX;
    for (size_t i = 0; i < n_open; i++) {
        struct vxoam_inquiry *inquiry = inquiries[i];
        long long int wake = LLONG_MAX;
        bool is_wanted = vxoam_session_find(&inquiry->asker.ip.dst) != NULL;

        if (is_wanted) {
            wake = vxoam_inquiry_run(inquiry);
        }
        if (is_wanted && inquiry->exam.step != VXOAM_EXAM_DONE) {
            next_run = MIN(next_run, wake);
            inquiries[kept++] = inquiry;
        } else {
            vxoam_inquiry_update_facts(inquiry);
            vxoam_inquiry_destroy(inquiry);
        }
    }
    n_open = kept;
}

static bool
greeter_receive(const struct vxoam_arrival *arrival)
{
    for (size_t i = 0; i < n_open; i++) {
        if (vxoam_inquiry_receive(inquiries[i], arrival)) {
            return true;
        }
    }
    return false;
}

/* The monitor wakes the loop often enough for the scans. */
static void
greeter_wait(void)
{
    if (next_run != LLONG_MAX) {
        poll_timer_wait_until(next_run);
    }
}

const struct vxoam_part vxoam_greeter_part = {
    .receive = greeter_receive,
    .run = greeter_run,
    .wait = greeter_wait,
};
