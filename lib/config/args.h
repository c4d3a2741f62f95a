/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_CONFIG_ARGS_H
#define VXOAM_CONFIG_ARGS_H 1

/* The "key=value" arguments of a command.
 *
 * A command asks for each key that it knows, and then calls
 * vxoam_args_finish() to learn of the first thing that was wrong.  Each getter
 * returns true if it stored a value, and otherwise leaves the default. */

#include <stdbool.h>
#include <stdint.h>

#include "compiler.h"
#include "openvswitch/types.h"
#include "smap.h"
#include "svec.h"

struct vxoam_prefix;

struct vxoam_args {
    struct smap values;
    struct svec known;          /* The keys asked for so far. */
    char *error;
};

void vxoam_args_init(struct vxoam_args *, int argc, const char *argv[]);
char *vxoam_args_finish(struct vxoam_args *) OVS_WARN_UNUSED_RESULT;

const char *vxoam_args_string(struct vxoam_args *, const char *key);
bool vxoam_args_bool(struct vxoam_args *, const char *key, bool *);
bool vxoam_args_uint(struct vxoam_args *, const char *key,
                     uint32_t min, uint32_t max, uint32_t *);
bool vxoam_args_msec(struct vxoam_args *, const char *key,
                     uint32_t min, uint32_t max, uint32_t *);
bool vxoam_args_seconds(struct vxoam_args *, const char *key,
                        uint32_t min, uint32_t max, uint32_t *);
bool vxoam_args_choice(struct vxoam_args *, const char *key,
                       const char *const choices[], int *);
bool vxoam_args_mac(struct vxoam_args *, const char *key, struct eth_addr *);
bool vxoam_args_prefix(struct vxoam_args *, const char *key,
                       struct vxoam_prefix *);

bool vxoam_args_check(struct vxoam_args *, const char *key, char *error);
char *vxoam_args_blame(const char *argument, const char *why);

#endif /* vxoam/lib/config/args.h */
