/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_CONFIG_TENANT_FLOW_H
#define VXOAM_CONFIG_TENANT_FLOW_H 1

/* The FLOW of a "flow=FLOW" argument. */

#include "compiler.h"

struct match;
struct ofputil_port_map;

char *vxoam_tenant_flow_parse(const char *, const struct ofputil_port_map *,
                              struct match *, const char **doubt)
    OVS_WARN_UNUSED_RESULT;

#endif /* vxoam/lib/config/tenant-flow.h */
