/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_CHECK_PROBLEM_H
#define VXOAM_CHECK_PROBLEM_H 1

/* A problem, as JSON:
 *
 *     {"cause": WORD, "finding": TEXT, "next_step": TEXT, "advice": TEXT}
 *
 * The cause is a public interface.  The advice is the finding and the next
 * step together. */

#include "openvswitch/dynamic-string.h"

struct json;

struct vxoam_problem {
    const char *cause;          /* Null while there is no problem. */
    struct ds finding;
    struct ds next_step;
};

#define VXOAM_PROBLEM_INITIALIZER \
    { NULL, DS_EMPTY_INITIALIZER, DS_EMPTY_INITIALIZER }

void vxoam_problem_find(struct vxoam_problem *, const char *cause,
                        const char *format, ...) OVS_PRINTF_FORMAT(3, 4);
void vxoam_problem_advise(struct vxoam_problem *, const char *format, ...)
    OVS_PRINTF_FORMAT(2, 3);
struct json *vxoam_problem_finish(struct vxoam_problem *,
                                  struct json *problems);

void vxoam_note(struct json *notes, const char *format, ...)
    OVS_PRINTF_FORMAT(2, 3);

#endif /* vxoam/lib/check/problem.h */
