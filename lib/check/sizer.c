/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/check/sizer.h"

#include "packets.h"
#include "util.h"
#include "vxoam/lib/base/counter.h"

VXOAM_COUNTER_DEFINE(check_size_gave_up,
                     "MTU searches given up because the answers kept "
                     "changing");

/* Every path is taken to carry this, which is more than a bare probe. */
#define LEAST_SIZE 256

/* A hasty failure may be chance, so the one that sets the MTU is confirmed.
 * Outside the tunnel each answer may be an ICMP error, at one a second. */
#define HASTY_FAILURES 2
#define SURE_FAILURES 12
#define SURE_FAILURES_IN_UDP 3

#define MAX_TRIALS 256

static void
start_scan(struct vxoam_sizer *sizer)
{
    struct vxoam_question question = sizer->model;

    sizer->scan = xcalloc(sizer->asker->n_ports, sizeof *sizer->scan);
    question.size = sizer->mtu;
    VXOAM_SPORT_FOR_EACH (port, &sizer->suspects) {
        question.port = port;
        vxoam_trial_start(&sizer->scan[port], sizer->asker, &question,
                          HASTY_FAILURES);
    }
}

static void
try_size(struct vxoam_sizer *sizer, uint8_t port, uint16_t size, bool confirm)
{
    struct vxoam_question question = sizer->model;

    question.port = port;
    question.size = size;
    sizer->confirming = confirm;
    sizer->n_trials++;
    vxoam_trial_start(&sizer->trial, sizer->asker, &question,
                      !confirm ? HASTY_FAILURES
                      : question.plain_udp ? SURE_FAILURES_IN_UDP
                      : SURE_FAILURES);
}

/* Turns to the next port that has failed 'sizer->mtu', if there is one. */
static void
next_port(struct vxoam_sizer *sizer)
{
    size_t port = vxoam_sport_set_next(&sizer->suspects, 0);

    if (port == VXOAM_MAX_SPORTS) {
        sizer->done = true;
        if (!sizer->is_narrow && vxoam_sport_set_is_empty(sizer->wide)) {
            sizer->mtu = 0;
        }
    } else {
        vxoam_sport_set_put(&sizer->suspects, port, false);
        sizer->passes = MIN(LEAST_SIZE, sizer->mtu - 1);
        sizer->passed_reply = 0;
        sizer->fails = sizer->mtu + 1;
        try_size(sizer, port, sizer->mtu, true);
    }
}

/* Notes how the largest size has fared on 'port'. */
static void
classify(struct vxoam_sizer *sizer, size_t port,
         const struct vxoam_trial *trial)
{
    bool passed = trial->state == VXOAM_TRIAL_PASSED;

    if (trial->question.size == sizer->largest) {
        vxoam_sport_set_put(&sizer->wide, port, passed);
        vxoam_sport_set_put(&sizer->narrow, port,
                            trial->state == VXOAM_TRIAL_FAILED);
        sizer->n_stumbles += passed ? trial->n_failures : 0;
    }
}

static void
run_scan(struct vxoam_sizer *sizer)
{
    VXOAM_SPORT_FOR_EACH (port, &sizer->suspects) {
        if (sizer->scan[port].state == VXOAM_TRIAL_RUNNING) {
            return;
        }
    }

    VXOAM_SPORT_FOR_EACH (port, &sizer->suspects) {
        const struct vxoam_trial *trial = &sizer->scan[port];

        classify(sizer, port, trial);
        vxoam_sport_set_put(&sizer->suspects, port,
                            trial->state == VXOAM_TRIAL_FAILED);
    }
    free(sizer->scan);
    sizer->scan = NULL;
    next_port(sizer);
}

/* Returns the size to try next, between the bounds.  A router that has said
 * what it carries is most likely right. */
static uint16_t
choose_size(const struct vxoam_sizer *sizer, uint32_t told_mtu)
{
    return (told_mtu > sizer->passes && told_mtu < sizer->fails ? told_mtu
            : told_mtu == sizer->passes ? sizer->passes + 1
            : (sizer->passes + sizer->fails) / 2);
}

static void
run_search(struct vxoam_sizer *sizer)
{
    const struct vxoam_trial trial = sizer->trial;
    uint16_t size = trial.question.size;
    uint8_t port = trial.question.port;

    classify(sizer, port, &trial);
    if (trial.state == VXOAM_TRIAL_PASSED) {
        sizer->passes = size;
        sizer->passed_reply = trial.reply_size;
        sizer->fails = size < sizer->fails ? sizer->fails : sizer->mtu + 1;
    } else {
        sizer->fails = size;
    }

    if (sizer->n_trials >= MAX_TRIALS) {
        VXOAM_COUNT(check_size_gave_up);
        sizer->done = true;
        sizer->mtu = 0;
    } else if (trial.state == VXOAM_TRIAL_SILENT
               || sizer->passes >= sizer->mtu) {
        next_port(sizer);
    } else if (sizer->fails > sizer->passes + 1) {
        try_size(sizer, port, choose_size(sizer, trial.told_mtu), false);
    } else if (!sizer->confirming || trial.state == VXOAM_TRIAL_PASSED) {
        try_size(sizer, port, sizer->fails, true);
    } else {
        sizer->mtu = sizer->passes;
        sizer->reply_size = sizer->passed_reply;
        sizer->is_narrow = true;
        sizer->port = port;
        sizer->told_by = trial.told_by;
        start_scan(sizer);
    }
}

/* Starts to measure 'ports' with questions like 'model', whose size is the
 * largest to try. */
void
vxoam_sizer_start(struct vxoam_sizer *sizer, struct vxoam_asker *asker,
                  const struct vxoam_question *model,
                  struct vxoam_sport_set ports)
{
    *sizer = (struct vxoam_sizer) {
        .mtu = model->size,
        .asker = asker,
        .model = *model,
        .largest = model->size,
        .suspects = ports,
    };
    start_scan(sizer);
}

/* To be called after each result, until 'sizer->done'. */
void
vxoam_sizer_run(struct vxoam_sizer *sizer)
{
    if (!sizer->scan && sizer->trial.state != VXOAM_TRIAL_RUNNING) {
        run_search(sizer);
    }
    if (sizer->scan) {
        run_scan(sizer);
    }
}

/* Only for when the asker is destroyed too.  'sizer' may be all zeros. */
void
vxoam_sizer_destroy(struct vxoam_sizer *sizer)
{
    free(sizer->scan);
}
