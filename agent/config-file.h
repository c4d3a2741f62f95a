/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_AGENT_CONFIG_FILE_H
#define VXOAM_AGENT_CONFIG_FILE_H 1

/* The agent's file of keys: "vxoam-NAME=VALUE", one to a line. */

#include "compiler.h"

struct smap;

char *agent_config_read(const char *name, struct smap *keys)
    OVS_WARN_UNUSED_RESULT;

#endif /* vxoam/agent/config-file.h */
