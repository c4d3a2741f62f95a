/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_OAM_KEYS_H
#define VXOAM_OAM_KEYS_H 1

/* Holds the "vxoam-*" keys, wherever the provider has read them. */

#include <stdbool.h>
#include <stdint.h>

struct shash;
struct smap;

/* Where keys are read from.  Each is replaced by itself. */
enum vxoam_key_source {
    VXOAM_KEYS_IN_FORCE,
    VXOAM_KEYS_OTHER_COLUMNS,
    VXOAM_KEYS_EXTERNAL_IDS,
};

enum vxoam_key_mistake {
    VXOAM_KEY_UNKNOWN,
    VXOAM_KEY_MISPLACED,
    VXOAM_KEY_BAD_VALUE,
};

/* A key that could not be used. */
struct vxoam_key_error {
    enum vxoam_key_mistake kind;
    char *interface;            /* Null unless it is on an interface. */
    char *key;
    char *value;
    char *cause;
    const char *meant;          /* As from vxoam_setting_guess(). */

    /* Private. */
    enum vxoam_key_source source;
    bool is_stale;
};

void vxoam_keys_set(const struct smap *of_switch,
                    const struct shash *of_interfaces);
struct vxoam_settings *vxoam_keys_to_settings(const char *interface,
                                              uint32_t *digest);
const struct shash *vxoam_keys_errors(void);
const struct smap *vxoam_keys_of(const char *interface);

/* For keys in columns where they have no effect. */
void vxoam_keys_begin(enum vxoam_key_source);
void vxoam_keys_find_strays(const char *table, const char *row,
                            const char *column, const struct smap *);
void vxoam_keys_end(void);

#endif /* vxoam/oam/keys.h */
