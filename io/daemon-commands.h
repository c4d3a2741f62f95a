/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_IO_DAEMON_COMMANDS_H
#define VXOAM_IO_DAEMON_COMMANDS_H 1

/* The control commands that all of our daemons have. */

#include <stdbool.h>

void vxoam_daemon_commands_init(bool *exiting);

#endif /* vxoam/io/daemon-commands.h */
