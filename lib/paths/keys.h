/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_PATHS_KEYS_H
#define VXOAM_PATHS_KEYS_H 1

/* The keys that authenticate path-detection packets.
 *
 * A key file has a line "ID ALGORITHM SECRET" for each key.  Every key is
 * accepted, and the first one signs.
 *
 * A secret is taken character for character, quotes and all.  Hosts that run
 * different releases must get the same secret from the same file, so one that
 * looks like a mistake draws a warning and is not corrected. */

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "compiler.h"

#define VXOAM_PD_DIGEST_LEN 16

enum vxoam_pd_algorithm {
    VXOAM_PD_MD5,
    VXOAM_PD_HMAC_SHA256,
};

struct vxoam_pd_key {
    uint8_t id;
    enum vxoam_pd_algorithm algorithm;
    size_t len;
    uint8_t secret[64];         /* Zeros after the first 'len' bytes. */
    const char *doubt;          /* Why it looks like a mistake; static. */
};

struct vxoam_pd_keys {
    size_t n;
    struct vxoam_pd_key keys[UINT8_MAX + 1];
};

char *vxoam_pd_keys_parse(const void *, size_t, struct vxoam_pd_keys **)
    OVS_WARN_UNUSED_RESULT;
char *vxoam_pd_keys_warning(const struct vxoam_pd_keys *);
void vxoam_pd_keys_destroy(struct vxoam_pd_keys *);
const struct vxoam_pd_key *vxoam_pd_keys_find(const struct vxoam_pd_keys *,
                                              uint8_t id);
const char *vxoam_pd_algorithm_name(enum vxoam_pd_algorithm);

bool vxoam_pd_digest(const struct vxoam_pd_key *, const uint8_t *packet,
                     size_t size, size_t udp_ofs, size_t digest_ofs,
                     uint8_t digest[VXOAM_PD_DIGEST_LEN]);
bool vxoam_pd_digest_equals(const uint8_t *, const uint8_t *);

#endif /* vxoam/lib/paths/keys.h */
