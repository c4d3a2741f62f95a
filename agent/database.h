/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_AGENT_DATABASE_H
#define VXOAM_AGENT_DATABASE_H 1

/* The local Open vSwitch's database, which the agent only reads.
 *
 * The agent serves the bridges on the kernel datapath.  Those on the userspace
 * datapath are for a patched ovs-vswitchd, so no tunnel has two owners. */

#include <stdbool.h>

void agent_database_open(const char *remote);
bool agent_database_is_open(void);
bool agent_database_run(void);
void agent_database_wait(void);

void agent_database_describe(void);
const char *agent_database_why_unusable(void);

#endif /* vxoam/agent/database.h */
