/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_OFPROTO_DESCRIBE_H
#define VXOAM_OFPROTO_DESCRIBE_H 1

/* Builds the description of the switch from the database's keys and the ports
 * that really exist. */

#include <stdint.h>

struct ovsrec_open_vswitch;
struct smap;
struct svec;

void vxoam_describe_configure(const struct ovsrec_open_vswitch *);
struct vxoam_switch *vxoam_describe(uint32_t actions, uint32_t *digest);
void vxoam_describe_problems(struct smap *bridges, struct smap *tunnels,
                             struct svec *warnings);

#endif /* vxoam/ofproto/describe.h */
