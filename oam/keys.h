/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_OAM_KEYS_H
#define VXOAM_OAM_KEYS_H 1

/* Holds the "vxoam-*" keys, wherever the provider has read them. */

#include <stdint.h>

struct shash;
struct smap;

/* A key that could not be used. */
struct vxoam_key_error {
    char *interface;            /* Null for the switch. */
    char *key;
    char *value;
    char *cause;
};

void vxoam_keys_set(const struct smap *of_switch,
                    const struct shash *of_interfaces);
struct vxoam_settings *vxoam_keys_to_settings(const char *interface,
                                              uint32_t *digest);
const struct shash *vxoam_keys_errors(void);

#endif /* vxoam/oam/keys.h */
