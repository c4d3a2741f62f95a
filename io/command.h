/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_IO_COMMAND_H
#define VXOAM_IO_COMMAND_H 1

/* io/ connects the protocols in lib/ to sockets and files, for all daemons.
 *
 *   command.h          Control commands that take a while.
 *   pd-job.h           One such command: path detection.
 *   pd-transport.h     Its UDP sockets (udp.h) and keys (key-file.h).
 *   queue.h            Packets on their way to the OAM module.
 *   daemon-options.h, daemon-commands.h   What every daemon takes.
 *
 * Like the rest of Open vSwitch, these have "run" functions that never block,
 * and "wait" functions that tell poll_block() when to wake.  They belong to
 * the main thread.  Only the queue is also for others. */

/* Control commands that take a while.
 *
 * Such a command replies when it is done, in text or JSON, and stops if its
 * client goes first.  A client that wants to watch adds "follow=true", gets
 * {"id": ID} at once, and then calls "vxoam/follow ID" over and over.  Each
 * call returns when there is news, with {"progress": TEXT}, and the last adds
 * "text" and "result".  "vxoam/stop ID" brings that last reply early. */

#include <stdbool.h>

struct ds;
struct json;
struct unixctl_conn;
struct vxoam_arrival;

#define VXOAM_MAX_COMMANDS 64

struct vxoam_command_class {
    /* Does what is due, and appends any news to 'progress' as whole lines.
     * Returns the time_msec() at which to be run again, at the latest, or
     * VXOAM_COMMAND_DONE. */
    long long int (*run)(void *aux, struct ds *progress);

    /* Returns true to claim 'arrival'.  May be null. */
    bool (*receive)(void *aux, const struct vxoam_arrival *arrival);

    /* The outcome, or if the command was stopped, the outcome so far. */
    void (*format)(void *aux, struct ds *);
    struct json *(*to_json)(void *aux);

    void (*destroy)(void *aux);

    /* Whether a reply in text has the progress ahead of the outcome. */
    bool progress_is_output;
};

#define VXOAM_COMMAND_DONE (-1LL)

void vxoam_command_start(struct unixctl_conn *, bool follow,
                         const struct vxoam_command_class *, void *aux);

/* For any command. */
bool vxoam_command_is_json(struct unixctl_conn *);
void vxoam_command_reply(struct unixctl_conn *, struct json *,
                         void (*format)(const struct json *, struct ds *));
void vxoam_command_reply_text(struct unixctl_conn *, struct ds);
void vxoam_command_fail(struct unixctl_conn *, char *error);

/* For the daemon's main loop. */
void vxoam_commands_init(void);
bool vxoam_commands_receive(const struct vxoam_arrival *);
void vxoam_commands_run(void);
void vxoam_commands_wait(void);

#endif /* vxoam/io/command.h */
