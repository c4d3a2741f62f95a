/* SPDX-License-Identifier: Apache-2.0 */

/* "vxoam/mtu". */

#include <config.h>

#include <limits.h>

#include "openvswitch/json.h"
#include "unixctl.h"
#include "vxoam/io/command.h"
#include "vxoam/lib/check/text.h"
#include "vxoam/lib/config/args.h"
#include "vxoam/oam/inquiry.h"

/* Enough to find the dead source ports, which cannot be measured. */
#define N_ROUNDS 2

static long long int
mtu_run(void *inquiry_, struct ds *progress OVS_UNUSED)
{
    struct vxoam_inquiry *inquiry = inquiry_;
    long long int wake = vxoam_inquiry_run(inquiry);

    return inquiry->exam.step == VXOAM_EXAM_DONE ? VXOAM_COMMAND_DONE : wake;
}

static bool
mtu_receive(void *inquiry, const struct vxoam_arrival *arrival)
{
    return vxoam_inquiry_receive(inquiry, arrival);
}

static struct json *
mtu_to_json(void *inquiry_)
{
    struct vxoam_inquiry *inquiry = inquiry_;

    vxoam_inquiry_update_facts(inquiry);
    return vxoam_diagnose_mtu(&inquiry->exam, &inquiry->facts);
}

static void
mtu_format(void *inquiry, struct ds *ds)
{
    struct json *json = mtu_to_json(inquiry);

    vxoam_mtu_format(json, ds);
    json_destroy(json);
}

static void
mtu_destroy(void *inquiry)
{
    vxoam_inquiry_destroy(inquiry);
}

static void
mtu_cb(struct unixctl_conn *conn, int argc, const char *argv[],
       void *aux OVS_UNUSED)
{
    static const struct vxoam_command_class class = {
        .run = mtu_run,
        .receive = mtu_receive,
        .format = mtu_format,
        .to_json = mtu_to_json,
        .destroy = mtu_destroy,
    };
    struct vxoam_exam_plan plan = { .n_rounds = N_ROUNDS, .thorough = true };
    struct vxoam_inquiry_options options;
    struct vxoam_remote remote;
    struct vxoam_args args;
    char *error;

    vxoam_args_init(&args, argc - 2, argv + 2);
    vxoam_inquiry_options_parse(&options, &args);
    error = vxoam_args_finish(&args);
    if (!error) {
        error = vxoam_inquiry_find_remote(argv[1], &options, &remote);
    }

    if (error) {
        vxoam_command_fail(conn, error);
    } else {
        vxoam_command_start(conn, options.follow, &class,
                            vxoam_inquiry_create(&remote, &options, &plan));
    }
}

static void
mtu_init(void)
{
    unixctl_command_register("vxoam/mtu", "remote [key=value]...", 1, INT_MAX,
                             mtu_cb, NULL);
}

const struct vxoam_part vxoam_mtu_part = { .init = mtu_init };
