/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_AGENT_H
#define VXOAM_AGENT_H 1

/* agent/ is the provider of the OAM module for a VTEP in the Linux kernel: an
 * unpatched Open vSwitch on the kernel datapath, or Linux's own VXLAN devices.
 * It has no protocol code.  All but flows.c runs in the main thread.
 *
 *   What the host has      host.c (netlink), ipsec.c, and database.c or
 *                          vxlan.c.  They make a layout.h, which describe.c
 *                          gives to the module.  flows.c asks ovs-vswitchd.
 *
 *   The programs           programs.c loads those of datapath-bpf/, and
 *                          filters.c attaches them.  peers.c, steering.c and
 *                          arrivals.c keep their maps.
 *
 *   Packets                receive.c takes what the programs pass up.  OAM
 *                          packets go to the module, and tenants' packets to
 *                          too-big.c or traceroute.c.  underlay.c sends.
 *
 * The programs do nothing unless the agent has shown in the last few seconds
 * that it is alive.  So if it hangs or is killed, the host goes on as it would
 * without it. */

#include "compiler.h"

struct smap;

char *agent_open(const char *database) OVS_WARN_UNUSED_RESULT;
void agent_init(void);
void agent_set_keys(const struct smap *);
void agent_set_file_error(const char *);
void agent_run(void);
void agent_wait(void);
void agent_close(void);

#endif /* vxoam/agent/agent.h */
