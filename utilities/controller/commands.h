/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_CONTROLLER_COMMANDS_H
#define VXOAM_CONTROLLER_COMMANDS_H 1

/* The control commands of ovs-vxoam-controller. */

struct controller;

void controller_commands_init(struct controller *);

#endif /* vxoam/utilities/controller/commands.h */
