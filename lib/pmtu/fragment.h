/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_PMTU_FRAGMENT_H
#define VXOAM_PMTU_FRAGMENT_H 1

/* lib/pmtu/ deals with packets that do not fit a path.
 *
 *   fragment.h     Cuts an IP packet into fragments.
 *   reassembly.h   Puts the fragments of a tunnel packet together again.
 *   integrity.h    Checks that they all came from the same packet.
 *
 * Forwarding threads call these.  The only state is the table of a "struct
 * vxoam_reassembly", which the datapath owns and all threads share.  The path
 * MTUs themselves are in lib/vtep/peer.h. */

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
