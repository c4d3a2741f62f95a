/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/check/trial.h"

#include "packets.h"
#include "vxoam/lib/echo/control.h"

#define MAX_SILENCES 3          /* In a row. */

static vxoam_answer_func take_answer;

static void
ask_pair(struct vxoam_trial *trial)
{
    struct vxoam_question question = trial->question;

    question.answer = take_answer;
    question.aux = trial;
    vxoam_asker_ask(trial->asker, &question);
    question.size = 0;
    vxoam_asker_ask(trial->asker, &question);
}

/* Returns true if the probe got as far as it was meant to. */
static bool
is_answered(const struct vxoam_trial *trial,
            const struct vxoam_echo_result *result)
{
    if (trial->question.ttl
        && (result->outcome == VXOAM_OUTCOME_REPLY
            || (result->outcome == VXOAM_OUTCOME_ICMP
                && result->icmp.kind == VXOAM_ICMP_TTL_EXCEEDED))) {
        return true;
    }
    return (vxoam_echo_result_liveness(result, &trial->asker->ip.dst)
            != VXOAM_PEER_UNKNOWN);
}

static void
finish(struct vxoam_trial *trial, enum vxoam_trial_state state)
{
    trial->state = state;
    vxoam_trial_stop(trial);
}

static void
take_answer(void *trial_, const struct vxoam_question *question,
            const struct vxoam_echo_result *result)
{
    struct vxoam_trial *trial = trial_;
    bool answered = is_answered(trial, result);

    if (answered) {
        trial->from = result->from;
    }

    if (question->size) {
        if (answered) {
            trial->reply_size = result->length;
            finish(trial, VXOAM_TRIAL_PASSED);
        } else if (result->outcome == VXOAM_OUTCOME_ICMP
                   && result->icmp.kind == VXOAM_ICMP_TOO_BIG) {
            trial->told_mtu = result->icmp.info;
            trial->told_by = result->from;
            if (!question->ttl) {
                finish(trial, VXOAM_TRIAL_FAILED);
            }
        }
    } else if (answered) {
        trial->n_silences = 0;
        if (++trial->n_failures >= trial->max_failures
            || ipv6_addr_is_set(&trial->told_by)) {
            finish(trial, VXOAM_TRIAL_FAILED);
        } else {
            ask_pair(trial);
        }
    } else if (++trial->n_silences >= MAX_SILENCES) {
        finish(trial, VXOAM_TRIAL_SILENT);
    } else {
        ask_pair(trial);
    }
}

/* Starts to try the port, size and TTL in 'question'.  The trial fails when
 * 'max_failures' large probes have been lost and none has passed. */
void
vxoam_trial_start(struct vxoam_trial *trial, struct vxoam_asker *asker,
                  const struct vxoam_question *question,
                  unsigned int max_failures)
{
    *trial = (struct vxoam_trial) {
        .asker = asker,
        .question = *question,
        .max_failures = max_failures,
    };
    ask_pair(trial);
}

/* Withdraws the probes of 'trial', which may be all zeros. */
void
vxoam_trial_stop(struct vxoam_trial *trial)
{
    if (trial->asker) {
        vxoam_asker_forget(trial->asker, trial);
    }
}
