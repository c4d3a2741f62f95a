/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_MEMORY_H
#define VXOAM_MEMORY_H 1

/* A provider with no switch and no network, only a fabric in memory:
 *
 *                     +-- spine 1, 198.18.1.1 --+
 *     A, 198.18.0.1 --+           ...           +-- B, 198.18.0.2
 *                     +-- spine 4, 198.18.4.1 --+
 *
 * The module is both VTEPs at once, with the tunnels "to-b" and "to-a" on VNI
 * 100, so its own responders answer its probes.  The one tenant has the MAC
 * 02:00:00:00:00:01.  Source port P takes spine P % 4 + 1. */

#include "vxoam/oam/provider.h"

#define MEMORY_N_SPINES 4

extern const struct vxoam_provider memory_provider;

/* Each spine silently drops the packets from A that are longer. */
extern uint16_t memory_spine_mtus[MEMORY_N_SPINES];

void memory_set_key(const char *key, const char *value);
void memory_format_datapath(struct ds *);

#endif /* vxoam/tests/oam/memory.h */
