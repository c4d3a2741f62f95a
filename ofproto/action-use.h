/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_OFPROTO_ACTION_USE_H
#define VXOAM_OFPROTO_ACTION_USE_H 1

/* Which of our actions the flows and groups use.
 *
 * An action needs no configuration key, but it may depend on what a key would
 * switch on.  For example, "copy_tunnel_ttl_in" needs decapsulation to accept
 * the "trace" flag.  Such support is on for as long as any flow has the
 * action. */

#include <stddef.h>
#include <stdint.h>

#include "openvswitch/ofp-errors.h"

struct ofgroup;
struct ofpact;
struct ofproto;
struct rule;

/* A set of actions has a bit for each VXOAM_ACT_*. */
uint32_t vxoam_find_actions(const struct ofpact *, size_t);
uint32_t vxoam_find_rule_actions(const struct rule *);
uint32_t vxoam_find_group_actions(const struct ofgroup *);
enum ofperr vxoam_check_actions(const struct ofproto *, uint32_t actions);
void vxoam_change_actions(uint32_t old, uint32_t new);
void vxoam_count_group_actions(struct ofgroup *);
uint32_t vxoam_actions_in_use(void);

#endif /* vxoam/ofproto/action-use.h */
