/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_OAM_SILENCE_H
#define VXOAM_OAM_SILENCE_H 1

/* Reasons why a peer's silence may not mean that it is down. */

#include <stdbool.h>
#include <stdint.h>

struct in6_addr;

bool vxoam_silence_is_heard(const struct in6_addr *, long long int since);
void vxoam_silence_note_oam(const struct in6_addr *);

bool vxoam_silence_is_shared(const struct in6_addr *);
void vxoam_silence_note_handle(uint32_t handle);
void vxoam_silence_note_stray(uint32_t handle);

#endif /* vxoam/oam/silence.h */
