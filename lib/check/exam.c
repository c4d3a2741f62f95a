/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/check/exam.h"

#include <limits.h>

#include "packets.h"
#include "util.h"

/* For a few losses that may or may not be chance. */
#define EXTRA_ROUNDS 12

/* A peer with a low rate limit gets fewer rounds, so as to end in time. */
#define MAX_SAMPLE_SECONDS 2
#define MIN_ROUNDS 2

/* If the first question about a VNI is lost, the rest go together. */
#define VNI_TRIES 16
#define MANY_VNIS 64
#define FEW_TRIES 4             /* With more than MANY_VNIS. */

static void
add_rounds(struct vxoam_exam *exam, unsigned int n)
{
    const struct vxoam_asker *asker = exam->asker;
    unsigned int fit = MAX_SAMPLE_SECONDS * asker->own.rate / asker->n_ports;

    for (n = MIN(n, MAX(fit, MIN_ROUNDS)); n; n--) {
        vxoam_sampler_add_round(&exam->sampler);
    }
}

static void
start_sizer(struct vxoam_exam *exam)
{
    exam->step = VXOAM_EXAM_SIZE;
    vxoam_sizer_start(&exam->sizer, exam->asker, &(struct vxoam_question) {
        .size = exam->plan.link_mtu,
        .plain_udp = exam->contact.reach == VXOAM_REACH_NO_OAM,
        .kind = (exam->contact.reach == VXOAM_REACH_ECHO_OFF ? VXOAM_ASK_ABOUT
                 : VXOAM_ASK_PLAIN),
    }, exam->usable);
}

static void
after_contact(struct vxoam_exam *exam)
{
    enum vxoam_reach reach = exam->contact.reach;

    if (reach == VXOAM_REACH_OK && exam->plan.n_rounds) {
        exam->step = VXOAM_EXAM_SAMPLE;
        vxoam_sampler_init(&exam->sampler, exam->asker);
        add_rounds(exam, exam->plan.n_rounds);
    } else if (exam->plan.thorough && (reach == VXOAM_REACH_NO_OAM
                                       || reach == VXOAM_REACH_ECHO_OFF)) {
        exam->usable = vxoam_sport_set_all(reach == VXOAM_REACH_NO_OAM ? 1
                                           : exam->asker->n_ports);
        start_sizer(exam);
    } else {
        exam->step = VXOAM_EXAM_DONE;
    }
}

/* Returns the ports that have carried a probe each way.  Those that lose a few
 * are included, since their path may be the narrow one. */
static struct vxoam_sport_set
usable_ports(const struct vxoam_exam *exam)
{
    struct vxoam_sport_set set = VXOAM_NO_SPORTS;

    for (size_t i = 0; i < exam->asker->n_ports; i++) {
        const struct vxoam_loss_count *loss = exam->sampler.ports[i].loss;

        vxoam_sport_set_put(&set, i,
                            loss[VXOAM_OUT].sent > loss[VXOAM_OUT].lost
                            && loss[VXOAM_BACK].sent > loss[VXOAM_BACK].lost);
    }
    return set;
}

static vxoam_answer_func take_vni;

/* Asks about VNI number 'tag' / VNI_TRIES.  Each try has another port. */
static void
ask_vni(struct vxoam_exam *exam, size_t tag)
{
    size_t port = vxoam_sport_set_next(&exam->usable,
                                       tag * 7 % exam->asker->n_ports);

    exam->n_vnis_pending++;
    vxoam_asker_ask(exam->asker, &(struct vxoam_question) {
        .answer = take_vni,
        .aux = exam,
        .tag = tag,
        .kind = VXOAM_ASK_VNI,
        .vni = exam->plan.vnis[tag / VNI_TRIES],
        .port = (port < VXOAM_MAX_SPORTS ? port
                 : vxoam_sport_set_next(&exam->usable, 0) % VXOAM_MAX_SPORTS),
    });
}

static void
take_vni(void *exam_, const struct vxoam_question *question,
         const struct vxoam_echo_result *result)
{
    struct vxoam_exam *exam = exam_;
    enum vxoam_vni_state *state = &exam->vnis[question->tag / VNI_TRIES];
    size_t n_tries = exam->plan.n_vnis > MANY_VNIS ? FEW_TRIES : VNI_TRIES;

    if (result->outcome == VXOAM_OUTCOME_REPLY
        && ipv6_addr_equals(&result->from, &exam->asker->ip.dst)) {
        /* The peer's address is the first target, and the VNI the second. */
        *state = (result->code == VXOAM_CODE_EGRESS ? VXOAM_VNI_HERE
                  : result->code == VXOAM_CODE_NO_MAPPING
                  && result->subcode == 2 ? VXOAM_VNI_ABSENT
                  : VXOAM_VNI_UNANSWERED);
    } else if (!(question->tag % VNI_TRIES)) {
        for (size_t i = 1; i < n_tries; i++) {
            ask_vni(exam, question->tag + i);
        }
    }
    exam->n_vnis_pending--;
}

/* The first to ask get the most, and each gets a few. */
static unsigned int
take_extra_rounds(struct vxoam_exam_allowance *allowance)
{
    unsigned int n;

    if (!allowance) {
        return EXTRA_ROUNDS;
    }
    n = MIN(EXTRA_ROUNDS, allowance->n_extra_rounds / 4);
    allowance->n_extra_rounds -= n;
    return MAX(n, MIN_ROUNDS);
}

static void
after_sample(struct vxoam_exam *exam)
{
    bool certain = true;

    VXOAM_FOR_EACH_DIRECTION (dir) {
        exam->loss[dir] = vxoam_sampler_summary(&exam->sampler, dir);
        certain &= exam->loss[dir].is_certain;
    }
    if (!certain && !exam->extended
        && vxoam_sport_set_is_empty(exam->loss[VXOAM_OUT].bad)) {
        exam->extended = true;
        add_rounds(exam, take_extra_rounds(exam->plan.allowance));
        return;
    }

    exam->step = VXOAM_EXAM_VNIS;
    exam->usable = usable_ports(exam);
    exam->vnis = xcalloc(exam->plan.n_vnis, sizeof *exam->vnis);
    for (size_t i = 0; i < exam->plan.n_vnis; i++) {
        ask_vni(exam, i * VNI_TRIES);
    }
}

static void
start_locator(struct vxoam_exam *exam)
{
    struct vxoam_exam_allowance *allowance = exam->plan.allowance;
    struct vxoam_question model = exam->sizer.model;

    if (!exam->sizer.mtu || !exam->sizer.is_narrow
        || (allowance && !allowance->n_locators)) {
        exam->step = VXOAM_EXAM_DONE;
        return;
    } else if (allowance) {
        allowance->n_locators--;
    }

    exam->step = VXOAM_EXAM_LOCATE;
    model.port = exam->sizer.port;
    model.size = exam->sizer.mtu + 1;
    vxoam_locator_start(&exam->locator, exam->asker, &model);
}

static void
after_size(struct vxoam_exam *exam)
{
    struct vxoam_question model = exam->sizer.model;

    if (exam->plan.thorough && exam->sizer.mtu && !model.plain_udp) {
        exam->step = VXOAM_EXAM_SIZE_BACK;
        model.size = exam->sizer.mtu;
        model.pad_reply = true;
        vxoam_sizer_start(&exam->back_sizer, exam->asker, &model,
                          exam->usable);
    } else {
        start_locator(exam);
    }
}

/* Runs the current step, and starts the next if that ends it.  Returns when
 * the step has more to do. */
static long long int
run_step(struct vxoam_exam *exam, long long int now)
{
    long long int wake = LLONG_MAX;

    switch (exam->step) {
    case VXOAM_EXAM_CONTACT:
        wake = vxoam_first_contact_run(&exam->contact, now);
        if (exam->contact.reach) {
            after_contact(exam);
        }
        break;

    case VXOAM_EXAM_SAMPLE:
        wake = vxoam_sampler_run(&exam->sampler, now);
        if (!exam->sampler.n_pending) {
            after_sample(exam);
        }
        break;

    case VXOAM_EXAM_VNIS:
        if (!exam->n_vnis_pending) {
            start_sizer(exam);
        }
        break;

    case VXOAM_EXAM_SIZE:
        vxoam_sizer_run(&exam->sizer);
        if (exam->sizer.done) {
            after_size(exam);
        }
        break;

    case VXOAM_EXAM_SIZE_BACK:
        vxoam_sizer_run(&exam->back_sizer);
        if (exam->back_sizer.done) {
            start_locator(exam);
        }
        break;

    case VXOAM_EXAM_LOCATE:
        vxoam_locator_run(&exam->locator);
        exam->step += exam->locator.done;
        break;

    case VXOAM_EXAM_DONE:
        break;
    }
    return wake;
}

void
vxoam_exam_init(struct vxoam_exam *exam, struct vxoam_asker *asker,
                const struct vxoam_exam_plan *plan)
{
    *exam = (struct vxoam_exam) { .asker = asker, .plan = *plan };
    vxoam_first_contact_start(&exam->contact, asker);
}

/* The asker must not run again after this. */
void
vxoam_exam_destroy(struct vxoam_exam *exam)
{
    vxoam_sampler_destroy(&exam->sampler);
    vxoam_sizer_destroy(&exam->sizer);
    vxoam_sizer_destroy(&exam->back_sizer);
    vxoam_locator_destroy(&exam->locator);
    free(exam->vnis);
}

/* Does what is due at 'now'.  Returns when to be called again, unless the
 * asker's prober hears something sooner or the exam is done. */
long long int
vxoam_exam_run(struct vxoam_exam *exam, long long int now)
{
    enum vxoam_exam_step step;
    long long int wake, next;

    if (exam->step == VXOAM_EXAM_DONE) {
        return LLONG_MAX;
    }

    /* A step may wait for its questions to leave before it sets a timer. */
    vxoam_asker_collect(exam->asker, now);
    do {
        step = exam->step;
        run_step(exam, now);
        vxoam_asker_send(exam->asker, now);
        wake = step == exam->step ? run_step(exam, now) : LLONG_MAX;
    } while (step != exam->step);

    next = vxoam_asker_send(exam->asker, now);
    return MIN(wake, next);
}
