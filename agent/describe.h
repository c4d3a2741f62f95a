/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_AGENT_DESCRIBE_H
#define VXOAM_AGENT_DESCRIBE_H 1

/* Describes Linux's own VXLAN devices to the OAM module, and says which
 * interfaces need the programs. */

#include "vxoam/oam/provider.h"

void agent_describe_set_keys(const struct smap *);
void agent_describe_outdate(void);

/* Members of "struct vxoam_provider". */
struct vxoam_switch *agent_describe(void);
void agent_get_problems(struct smap *bridges, struct smap *tunnels,
                        struct svec *warnings);
bool agent_has_target(const struct vxoam_port *, const struct vxoam_ip *outer,
                      const struct vxoam_target *);

#endif /* vxoam/agent/describe.h */
