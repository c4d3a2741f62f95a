/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_AGENT_DESCRIBE_H
#define VXOAM_AGENT_DESCRIBE_H 1

/* Describes the host to the OAM module, and sets the programs up for it. */

#include "vxoam/oam/provider.h"

void agent_describe_outdate(void);

/* For "struct vxoam_provider". */
struct vxoam_switch *agent_describe(void);
void agent_get_problems(struct smap *bridges, struct smap *tunnels,
                        struct svec *warnings);

#endif /* vxoam/agent/describe.h */
