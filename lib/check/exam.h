/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_CHECK_EXAM_H
#define VXOAM_CHECK_EXAM_H 1

/* lib/check/ is what "check", "mtu" and "watch" measure, and what they make of
 * it.  It needs only overlay ping at the peer.
 *
 * An exam is the examination of one peer.  It takes these steps in turn:
 *
 *   contact.h    Does the peer answer, and if not, why not?
 *   sampler.h    Which source ports lose probes, and in which direction?
 *   (exam.c)     Does the peer have each of our VNIs?
 *   sizer.h      What is the path MTU?
 *   locator.h    Which link sets it?
 *
 * The last two are made of trials (trial.h).  Every step puts its questions to
 * the exam's asker (asker.h), which paces them and hands back the results.
 * diagnosis.h then turns a finished exam into causes and advice, as JSON, and
 * text.h turns that into words.  watch.h uses the sampler without end.
 *
 * The caller owns the asker, passes in the time, and sends the packets.  All
 * of it runs in the main thread.  Times are in microseconds. */

#include "vxoam/lib/check/contact.h"
#include "vxoam/lib/check/locator.h"
#include "vxoam/lib/check/sampler.h"
#include "vxoam/lib/check/sizer.h"

/* What the exams of many peers have to share, so as to end in time. */
struct vxoam_exam_allowance {
    unsigned int n_extra_rounds;        /* For a few losses. */
    unsigned int n_locators;            /* Searches for a narrow link. */
};

struct vxoam_exam_plan {
    unsigned int n_rounds;      /* Of the sampler; 0 to stop after contact. */
    const uint32_t *vnis;       /* These must outlive the exam. */
    size_t n_vnis;
    uint16_t link_mtu;          /* Of the uplink. */

    /* Also measure the way back, and a peer that has no OAM. */
    bool thorough;

    struct vxoam_exam_allowance *allowance;     /* Or NULL for no limits. */
};

enum vxoam_exam_step {
    VXOAM_EXAM_CONTACT,
    VXOAM_EXAM_SAMPLE,
    VXOAM_EXAM_VNIS,
    VXOAM_EXAM_SIZE,
    VXOAM_EXAM_SIZE_BACK,
    VXOAM_EXAM_LOCATE,
    VXOAM_EXAM_DONE,
};

enum vxoam_vni_state {
    VXOAM_VNI_UNANSWERED,
    VXOAM_VNI_HERE,
    VXOAM_VNI_ABSENT,
};

struct vxoam_exam {
    struct vxoam_asker *asker;
    struct vxoam_exam_plan plan;
    enum vxoam_exam_step step;

    /* Each is all zeros unless its step has been taken. */
    struct vxoam_first_contact contact;
    struct vxoam_sampler sampler;
    struct vxoam_loss_summary loss[VXOAM_N_DIRECTIONS];
    enum vxoam_vni_state *vnis;
    struct vxoam_sizer sizer;
    struct vxoam_sizer back_sizer;
    struct vxoam_locator locator;

    /* Private. */
    bool extended;              /* The sampler was given more rounds. */
    struct vxoam_sport_set usable;
    size_t n_vnis_pending;
};

void vxoam_exam_init(struct vxoam_exam *, struct vxoam_asker *,
                     const struct vxoam_exam_plan *);
void vxoam_exam_destroy(struct vxoam_exam *);
long long int vxoam_exam_run(struct vxoam_exam *, long long int now);

#endif /* vxoam/lib/check/exam.h */
