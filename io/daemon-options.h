/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_IO_DAEMON_OPTIONS_H
#define VXOAM_IO_DAEMON_OPTIONS_H 1

/* The command lines of ovs-vxoam-controller and ovs-vxoam-transit: their own
 * options, from tables, and those that every Open vSwitch daemon has. */

#include <stdbool.h>
#include <stddef.h>

#include "compiler.h"

/* An option that takes an argument.  A table ends with a null name. */
struct daemon_option {
    const char *name;
    const char *argument;       /* For --help, as is 'summary'. */
    const char *summary;
    char *(*parse)(const char *);   /* Returns what is wrong, or NULL. */
};

struct daemon_options {
    const char *purpose;        /* For --help, as is 'synopsis'. */
    const char *synopsis;

    const struct daemon_option *const *tables;  /* Each may be null. */
    size_t n_tables;
};

void daemon_options_parse(const struct daemon_options *, int argc,
                          char *argv[]);
struct unixctl_server *daemon_options_open_unixctl(bool *exiting);
char *daemon_options_parse_file(const char *, char **name)
    OVS_WARN_UNUSED_RESULT;

#endif /* vxoam/io/daemon-options.h */
