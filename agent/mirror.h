/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_AGENT_MIRROR_H
#define VXOAM_AGENT_MIRROR_H 1

/* Keeps one of the kernel's maps equal to a set that is built again and again,
 * with system calls only for what has changed. */

#include "openvswitch/hmap.h"
#include "vxoam/agent/programs.h"

struct agent_mirror {
    enum agent_map map;
    size_t key_size, value_size;
    struct hmap entries;
    unsigned int round;
};

#define AGENT_MIRROR_INITIALIZER(MIRROR, MAP, KEY, VALUE) {     \
        .map = (MAP),                                           \
        .key_size = sizeof(KEY),                                \
        .value_size = sizeof(VALUE),                            \
        .entries = HMAP_INITIALIZER(&(MIRROR)->entries),        \
    }

void agent_mirror_put(struct agent_mirror *, const void *key,
                      const void *value);
const void *agent_mirror_get(const struct agent_mirror *, const void *key);

/* agent_mirror_sweep() deletes what has not been put since
 * agent_mirror_start().  In between, agent_mirror_get() does not see that. */
void agent_mirror_start(struct agent_mirror *);
void agent_mirror_sweep(struct agent_mirror *);

#endif /* vxoam/agent/mirror.h */
