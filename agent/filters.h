/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_AGENT_FILTERS_H
#define VXOAM_AGENT_FILTERS_H 1

/* Puts the programs on interfaces.
 *
 * From Linux 6.6 on, each is a tcx link.  That needs no qdisc, and ends with
 * the agent.  On older kernels each is a tc filter. */

#include "vxoam/agent/programs.h"

struct svec;

/* agent_filters_commit() removes the filters that have not been asked for
 * since it last ran.  Of two for one direction of one interface, the first
 * counts. */
void agent_filters_add(int ifindex, enum agent_program);
void agent_filters_commit(void);

void agent_filters_remove_leftovers(void);
void agent_filters_get_problems(struct svec *warnings);

#endif /* vxoam/agent/filters.h */
