/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_CLIENT_H
#define VXOAM_CLIENT_H 1

/* ovs-vxoam, the operator's client.  It has one thread and no state.
 *
 * ovs-vxoam.c finds the subcommand.  help.c rewrites its options as KEY=VALUE,
 * and remote.c its host names as addresses.  The subcommand calls a
 * "vxoam/..." command in a daemon, by client.c, then prints the reply and
 * turns it into an exit status.  The daemon does the probing. */

#include <stdbool.h>
#include <stdio.h>

#include "compiler.h"

struct json;
struct svec;

/* Exit statuses, as ping's. */
enum {
    CLIENT_SUCCESS = 0,
    CLIENT_FAILURE = 1,         /* The network failed the test. */
    CLIENT_ERROR = 2,           /* There was no test. */
};

#define CLIENT_AGENT "ovs-vxoam-agent"
#define CLIENT_SWITCH "ovs-vswitchd"

#define CLIENT_REMOTE_HELP \
    "REMOTE is a peer's address, host name or OVN chassis name, or a tunnel.\n"

struct client {
    const char *target;         /* --target, or else the local VTEP. */
    bool has_target;
    bool json;                  /* --json. */
};

struct client_command {
    const char *name;
    const char *arguments;      /* For --help, as is 'summary'. */
    const char *summary;
    int min_args;               /* Not counting KEY=VALUE. */
    bool takes_remotes;         /* Its words without "=" are REMOTEs. */

    /* Takes the words after the subcommand's name, and may change them.
     * Returns the exit status. */
    int (*run)(const struct client *, struct svec *args);
};

extern const struct client_command client_check;
extern const struct client_command client_mtu;
extern const struct client_command client_watch;
extern const struct client_command client_show;
extern const struct client_command client_reload;
extern const struct client_command client_exporter;
extern const struct client_command client_health;
extern const struct client_command client_metrics;
extern const struct client_command client_ping;
extern const struct client_command client_trace;
extern const struct client_command client_paths;
extern const struct client_command client_track;
extern const struct client_command client_mesh;

/* These exit with CLIENT_ERROR if the daemon cannot be reached or refuses the
 * command.  The caller frees what they return. */
struct json *client_call(const struct client *, const char *command,
                         const struct svec *args);
struct json *client_follow(const struct client *, const char *command,
                           const struct svec *args, FILE *progress,
                           char **text);

/* For client_follow_with(). */
struct client_follower {
    /* Takes the lines that the command has added to its progress. */
    void (*progress)(void *aux, const char *);

    /* Called before each poll_block().  Returns true to stop the command.
     * May be null. */
    bool (*poll)(void *aux);

    void *aux;
};

struct json *client_follow_with(const struct client *, const char *command,
                                const struct svec *args,
                                const struct client_follower *, char **text);

struct json *client_try(const struct client *, const char *command,
                        const char *argument);
bool client_has_problems(const struct json *);
const char *client_find_vtep(void);
int client_find_socket(const char *target, char **name);
void client_print_json(const struct json *);
OVS_NO_RETURN void client_fatal(int error, const char *format, ...)
    OVS_PRINTF_FORMAT(2, 3);

/* If nonnull, client_fatal() calls this before it prints. */
extern void (*client_before_fatal)(void);

/* help.c. */
void client_print_help(const struct client_command *);
void client_parse_arguments(const struct client_command *, char *words[],
                            size_t n, struct svec *args);

/* remote.c. */
void client_choose_daemon(struct client *, const struct svec *args);
void client_resolve_remotes(const struct client *, struct svec *args);

#endif /* vxoam/utilities/client/client.h */
