/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_IO_DAEMON_OPTIONS_H
#define VXOAM_IO_DAEMON_OPTIONS_H 1

/* The command line of a daemon: its own options, from tables, and those that
 * every Open vSwitch daemon has. */

#include <stdbool.h>
#include <stddef.h>

#include "compiler.h"

/* An option that takes an argument.  A table ends with a null name. */
struct vxoam_daemon_option {
    const char *name;
    const char *argument;       /* For --help, as is 'summary'. */
    const char *summary;
    char *(*parse)(const char *);   /* Returns what is wrong, or NULL. */
};

struct vxoam_daemon_options {
    const char *purpose;        /* For --help, as is 'synopsis'. */
    const char *synopsis;

    const struct vxoam_daemon_option *const *tables;    /* Each may be null. */
    size_t n_tables;
};

void vxoam_daemon_parse_options(const struct vxoam_daemon_options *, int argc,
                                char *argv[]);
struct unixctl_server *vxoam_daemon_open_unixctl(bool *exiting);
char *vxoam_daemon_parse_file(const char *, char **name)
    OVS_WARN_UNUSED_RESULT;

#endif /* vxoam/io/daemon-options.h */
