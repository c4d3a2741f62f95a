/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/io/command.h"

#include <inttypes.h>
#include <limits.h>

#include "openvswitch/dynamic-string.h"
#include "openvswitch/list.h"
#include "openvswitch/poll-loop.h"
#include "timeval.h"
#include "unixctl.h"
#include "util.h"
#include "vxoam/lib/base/counter.h"
#include "vxoam/lib/base/json-util.h"
#include "vxoam/lib/config/args.h"
#include "vxoam/lib/config/value.h"

VXOAM_COUNTER_DEFINE(command_started, "long-running commands started");
VXOAM_COUNTER_DEFINE(command_abandoned,
                     "commands stopped because their client had gone");
VXOAM_COUNTER_DEFINE(command_drop_too_many,
                     "commands refused because too many were running");

/* How long a client that follows may stay away, in milliseconds. */
#define MAX_ABSENCE 10000

/* Progress beyond this many bytes, not yet delivered, is left out. */
#define MAX_PROGRESS (1024 * 1024)

struct command {
    struct ovs_list node;
    uint32_t id;
    const struct vxoam_command_class *class;
    void *aux;

    bool follow;
    struct unixctl_conn *conn;  /* Null while a client that follows is away. */
    long long int absent_until;

    long long int wake;         /* Or VXOAM_COMMAND_DONE. */
    struct ds progress;
    bool overflowed;
};

static struct ovs_list commands = OVS_LIST_INITIALIZER(&commands);

static void
command_destroy(struct command *command)
{
    ovs_list_remove(&command->node);
    command->class->destroy(command->aux);
    ds_destroy(&command->progress);
    free(command);
}

/* Returns true if the client asked for JSON. */
bool
vxoam_command_is_json(struct unixctl_conn *conn)
{
    return unixctl_command_get_output_format(conn) == UNIXCTL_OUTPUT_FMT_JSON;
}

/* Replies to 'conn' with 'text', and frees 'text'. */
void
vxoam_command_reply_text(struct unixctl_conn *conn, struct ds text)
{
    unixctl_command_reply(conn, ds_cstr(&text));
    ds_destroy(&text);
}

/* Replies to 'conn' with 'json', or with what 'format' makes of it if the
 * client asked for text.  Frees 'json'. */
void
vxoam_command_reply(struct unixctl_conn *conn, struct json *json,
                    void (*format)(const struct json *, struct ds *))
{
    struct ds ds = DS_EMPTY_INITIALIZER;

    if (vxoam_command_is_json(conn)) {
        unixctl_command_reply_json(conn, json);
    } else {
        format(json, &ds);
        json_destroy(json);
        vxoam_command_reply_text(conn, ds);
    }
}

/* For replies that are JSON even if the client did not ask for that. */
static void
format_as_json(const struct json *json, struct ds *ds)
{
    json_to_ds(json, JSSF_SORT, ds);
}

/* Replies to 'conn' with 'error', and frees 'error'. */
void
vxoam_command_fail(struct unixctl_conn *conn, char *error)
{
    unixctl_command_reply_error(conn, error);
    free(error);
}

/* Takes over 'conn' and 'aux', even if there is no room for the command.  It
 * first runs from vxoam_commands_run(). */
void
vxoam_command_start(struct unixctl_conn *conn, bool follow,
                    const struct vxoam_command_class *class, void *aux)
{
    static uint32_t last_id;
    struct command *command;

    if (ovs_list_size(&commands) >= VXOAM_MAX_COMMANDS) {
        VXOAM_COUNT(command_drop_too_many);
        class->destroy(aux);
        vxoam_command_fail(conn, xasprintf("%d commands are running already",
                                           VXOAM_MAX_COMMANDS));
        return;
    }

    VXOAM_COUNT(command_started);
    command = xmalloc(sizeof *command);
    *command = (struct command) {
        .id = ++last_id,
        .class = class,
        .aux = aux,
        .follow = follow,
        .conn = follow ? NULL : conn,
        .absent_until = time_msec() + MAX_ABSENCE,
        .progress = DS_EMPTY_INITIALIZER,
    };
    ovs_list_push_back(&commands, &command->node);

    if (follow) {
        struct json *json = json_object_create();

        vxoam_json_put_int(json, "id", command->id);
        vxoam_command_reply(conn, json, format_as_json);
    }
}

/* Returns the command that 'id' names, or else replies to 'conn'. */
static struct command *
find_followed(struct unixctl_conn *conn, const char *id)
{
    struct command *command;
    uint32_t n = 0;

    free(vxoam_parse_uint(id, 1, UINT32_MAX, &n));
    LIST_FOR_EACH (command, node, &commands) {
        if (command->id == n && command->follow) {
            return command;
        }
    }
    vxoam_command_fail(conn, vxoam_args_blame(id, "no such command is "
                                              "running"));
    return NULL;
}

static void
follow_cb(struct unixctl_conn *conn, int argc OVS_UNUSED, const char *argv[],
          void *aux OVS_UNUSED)
{
    struct command *command = find_followed(conn, argv[1]);

    if (command && command->conn) {
        unixctl_command_reply_error(conn, "another client is following it");
    } else if (command) {
        command->conn = conn;
    }
}

static void
stop_cb(struct unixctl_conn *conn, int argc OVS_UNUSED, const char *argv[],
        void *aux OVS_UNUSED)
{
    struct command *command = find_followed(conn, argv[1]);

    if (command) {
        command->wake = VXOAM_COMMAND_DONE;
        unixctl_command_reply(conn, NULL);
    }
}

void
vxoam_commands_init(void)
{
    unixctl_command_register("vxoam/follow", "id", 1, 1, follow_cb, NULL);
    unixctl_command_register("vxoam/stop", "id", 1, 1, stop_cb, NULL);
}

/* Offers 'arrival' to each command.  Returns true if one claimed it. */
bool
vxoam_commands_receive(const struct vxoam_arrival *arrival)
{
    const struct command *command;

    LIST_FOR_EACH (command, node, &commands) {
        if (command->wake != VXOAM_COMMAND_DONE && command->class->receive
            && command->class->receive(command->aux, arrival)) {
            return true;
        }
    }
    return false;
}

/* Runs 'command' once, and keeps no more progress than is wanted and fits. */
static void
step(struct command *command)
{
    size_t length = command->progress.length;

    command->wake = command->class->run(command->aux, &command->progress);
    if (!command->follow && !command->class->progress_is_output) {
        ds_clear(&command->progress);
    } else if (length > MAX_PROGRESS) {
        ds_truncate(&command->progress, length);
        if (!command->overflowed) {
            ds_put_cstr(&command->progress, "(lines left out)\n");
            command->overflowed = true;
        }
    }
}

static void
reply_to_follower(struct command *command)
{
    struct json *json = json_object_create();

    json_object_put_string(json, "progress", ds_cstr(&command->progress));
    ds_clear(&command->progress);
    command->overflowed = false;

    if (command->wake == VXOAM_COMMAND_DONE) {
        command->class->format(command->aux, &command->progress);
        json_object_put_string(json, "text", ds_cstr(&command->progress));
        json_object_put(json, "result", command->class->to_json(command->aux));
    }
    vxoam_command_reply(command->conn, json, format_as_json);
    command->conn = NULL;
    command->absent_until = time_msec() + MAX_ABSENCE;
}

static void
reply_at_end(struct command *command)
{
    if (vxoam_command_is_json(command->conn)) {
        unixctl_command_reply_json(command->conn,
                                   command->class->to_json(command->aux));
    } else {
        command->class->format(command->aux, &command->progress);
        unixctl_command_reply(command->conn, ds_cstr(&command->progress));
    }
}

static bool
is_abandoned(const struct command *command)
{
    return (command->conn ? unixctl_conn_is_closed(command->conn)
            : time_msec() >= command->absent_until);
}

static bool
has_news(const struct command *command)
{
    return (command->conn
            && (command->wake == VXOAM_COMMAND_DONE
                || (command->follow && command->progress.length)));
}

/* Returns true if 'command' is over. */
static bool
command_run(struct command *command)
{
    if (is_abandoned(command)) {
        VXOAM_COUNT(command_abandoned);
        if (command->conn) {
            unixctl_command_reply_error(command->conn, "client has gone");
        }
        return true;
    }

    if (command->wake != VXOAM_COMMAND_DONE) {
        step(command);
    }
    if (!has_news(command)) {
        return false;
    }

    if (command->follow) {
        reply_to_follower(command);
    } else {
        reply_at_end(command);
    }
    return command->wake == VXOAM_COMMAND_DONE;
}

void
vxoam_commands_run(void)
{
    struct command *command;

    LIST_FOR_EACH_SAFE (command, node, &commands) {
        if (command_run(command)) {
            command_destroy(command);
        }
    }
}

void
vxoam_commands_wait(void)
{
    const struct command *command;

    LIST_FOR_EACH (command, node, &commands) {
        if (has_news(command) || is_abandoned(command)) {
            poll_immediate_wake();
        }
        if (command->wake != VXOAM_COMMAND_DONE) {
            poll_timer_wait_until(command->wake);
        }
        if (!command->conn) {
            poll_timer_wait_until(command->absent_until);
        }
    }
}
