/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_PMTU_FRAGMENT_H
#define VXOAM_PMTU_FRAGMENT_H 1

/* IP fragmentation. */

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct dp_packet;
struct vxoam_frame;

/* Takes ownership of 'fragment', which has data but no metadata. */
typedef void vxoam_fragment_cb(struct dp_packet *fragment, void *aux);

bool vxoam_fragment(const struct vxoam_frame *, size_t mtu, uint32_t id,
                    vxoam_fragment_cb *, void *aux);

#endif /* vxoam/lib/pmtu/fragment.h */
