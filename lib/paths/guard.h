/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_PATHS_GUARD_H
#define VXOAM_PATHS_GUARD_H 1

/* Decides which probes a device acts on: those that are signed with one of its
 * keys, if it has keys, that it has not seen before, and that stay within its
 * rate.  Each refusal is counted. */

#include <stdbool.h>
#include <stdint.h>

struct vxoam_pd_key;
struct vxoam_pd_keys;
struct vxoam_pd_msg;

/* How far the time in a signed probe may be from ours, in seconds. */
#define VXOAM_PD_MAX_SKEW 120

/* How many digests are remembered. */
#define VXOAM_PD_REPLAY_MEMORY 32768

struct vxoam_pd_guard *vxoam_pd_guard_create(long long int wall_ms);
void vxoam_pd_guard_destroy(struct vxoam_pd_guard *);

bool vxoam_pd_guard_admit(struct vxoam_pd_guard *, const struct vxoam_pd_msg *,
                          const struct vxoam_pd_keys *, unsigned int rate,
                          long long int wall_ms);
void vxoam_pd_guard_remember(struct vxoam_pd_guard *,
                             const struct vxoam_pd_msg *,
                             const uint8_t *digest);

bool vxoam_pd_authenticate(const struct vxoam_pd_msg *,
                           const struct vxoam_pd_keys *);

#endif /* vxoam/lib/paths/guard.h */
