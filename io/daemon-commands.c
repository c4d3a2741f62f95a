/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/io/daemon-commands.h"

#include "openvswitch/dynamic-string.h"
#include "openvswitch/poll-loop.h"
#include "unixctl.h"
#include "vxoam/io/command.h"
#include "vxoam/lib/base/counter.h"

static void
stats_cb(struct unixctl_conn *conn, int argc OVS_UNUSED,
         const char *argv[] OVS_UNUSED, void *aux OVS_UNUSED)
{
    struct ds ds = DS_EMPTY_INITIALIZER;

    if (vxoam_command_is_json(conn)) {
        unixctl_command_reply_json(conn, vxoam_counters_to_json());
    } else {
        vxoam_counters_format(&ds);
        vxoam_command_reply_text(conn, ds);
    }
}

static void
exit_cb(struct unixctl_conn *conn, int argc OVS_UNUSED,
        const char *argv[] OVS_UNUSED, void *exiting)
{
    *(bool *) exiting = true;
    poll_immediate_wake();
    unixctl_command_reply(conn, NULL);
}

/* Registers "vxoam/stats", and unless 'exiting' is null an "exit" that sets
 * it. */
void
vxoam_daemon_commands_init(bool *exiting)
{
    unixctl_command_register("vxoam/stats", "", 0, 0, stats_cb, NULL);
    if (exiting) {
        unixctl_command_register("exit", "", 0, 0, exit_cb, exiting);
    }
}
