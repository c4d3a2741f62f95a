/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_CLIENT_H
#define VXOAM_CLIENT_H 1

/* ovs-vxoam, the operator's client.  It has one thread and no state.
 *
 * ovs-vxoam.c finds the subcommand, each kind of which has a file of its own.
 * That calls a "vxoam/..." command in a daemon, by client.c, then prints the
 * reply and turns it into an exit status.  The daemon does the probing. */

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

struct client {
    const char *target;         /* --target, or else the local VTEP. */
    bool has_target;
    bool json;                  /* --json. */
};

struct client_command {
    const char *name;
    const char *arguments;      /* For --help, as is 'summary'. */
    const char *summary;
    int min_args;

    /* Takes the words after the subcommand's name, and may change them.
     * Returns the exit status. */
    int (*run)(const struct client *, struct svec *args);
};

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

const char *client_find_vtep(void);
int client_find_socket(const char *target, char **name);
void client_print_json(const struct json *);
OVS_NO_RETURN void client_fatal(int error, const char *format, ...)
    OVS_PRINTF_FORMAT(2, 3);

#endif /* vxoam/utilities/client/client.h */
