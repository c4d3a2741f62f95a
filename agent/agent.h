/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_AGENT_H
#define VXOAM_AGENT_H 1

/* agent/ is the provider of the OAM module for Linux's own VXLAN devices.  It
 * has no protocol code.  Everything runs in one thread.
 *
 *                          oam/
 *                           |  provider.h
 *      describe.h      underlay.h      steering.h    arrivals.h
 *       tunnels        routes and        tables        counts
 *          |           raw sockets          |             |
 *        host.h                          programs.h ------+
 *       netlink                         datapath-bpf/
 *
 * The programs do nothing unless the agent has shown in the last few seconds
 * that it is alive.  So if it hangs or is killed, the host goes on as it would
 * without it. */

#include "compiler.h"

struct smap;

char *agent_open(void) OVS_WARN_UNUSED_RESULT;
void agent_init(void);
void agent_set_keys(const struct smap *);
void agent_run(void);
void agent_wait(void);
void agent_close(void);

#endif /* vxoam/agent/agent.h */
