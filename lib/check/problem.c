/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/check/problem.h"

#include <stdarg.h>

#include "openvswitch/json.h"
#include "util.h"

/* Adds a sentence that says what is wrong.  The first one sets the cause. */
void
vxoam_problem_find(struct vxoam_problem *problem, const char *cause,
                   const char *format, ...)
{
    va_list args;

    problem->cause = problem->cause ? problem->cause : cause;
    ds_put_cstr(&problem->finding, problem->finding.length ? "  " : "");
    va_start(args, format);
    ds_put_format_valist(&problem->finding, format, args);
    va_end(args);
}

/* Adds a sentence that says what to do. */
void
vxoam_problem_advise(struct vxoam_problem *problem, const char *format, ...)
{
    va_list args;

    ds_put_cstr(&problem->next_step, problem->next_step.length ? "  " : "");
    va_start(args, format);
    ds_put_format_valist(&problem->next_step, format, args);
    va_end(args);
}

/* If anything was found, adds 'problem' to the array 'problems' and returns
 * the new element.  Either way, leaves 'problem' empty for the next. */
struct json *
vxoam_problem_finish(struct vxoam_problem *problem, struct json *problems)
{
    struct json *json = NULL;

    if (problem->cause) {
        const char *finding = ds_cstr(&problem->finding);
        const char *next_step = ds_cstr(&problem->next_step);

        json = json_object_create();
        json_object_put_string(json, "cause", problem->cause);
        json_object_put_string(json, "finding", finding);
        json_object_put_string(json, "next_step", next_step);
        json_object_put_format(json, "advice", "%s  %s", finding, next_step);
        json_array_add(problems, json);
    }
    ds_destroy(&problem->finding);
    ds_destroy(&problem->next_step);
    *problem = (struct vxoam_problem) VXOAM_PROBLEM_INITIALIZER;
    return json;
}

/* Adds to the array 'notes' a fact that is worth knowing but does no harm. */
void
vxoam_note(struct json *notes, const char *format, ...)
{
    va_list args;

    va_start(args, format);
    json_array_add(notes, json_string_create_nocopy(xvasprintf(format, args)));
    va_end(args);
}
