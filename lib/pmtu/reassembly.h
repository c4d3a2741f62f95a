/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_PMTU_REASSEMBLY_H
#define VXOAM_PMTU_REASSEMBLY_H 1

/* Reassembly of outer fragments, in bounded memory, for any thread.
 *
 * Only a first fragment shows whether a datagram is a tunnel packet.  A later
 * one that gets here ahead of it is kept, but not claimed, so that the host
 * still receives all the fragments that are its own.
 *
 * Open vSwitch sends every datagram with identification 0.  Those are kept
 * apart by order alone: each first fragment starts a new datagram. */

#include <stdbool.h>

struct dp_packet;
struct vxoam_frame;

#define VXOAM_REASSEMBLY_SLOTS 512          /* Datagrams at a time. */
#define VXOAM_REASSEMBLY_MAX_SIZE 10240     /* IP payload of each. */
#define VXOAM_REASSEMBLY_MAX_FRAGMENTS 24
#define VXOAM_REASSEMBLY_TIMEOUT 2000       /* Milliseconds. */

/* No sender's identification wraps around in this many milliseconds. */
#define VXOAM_REASSEMBLY_WRAP_TIME 100

struct vxoam_reassembled {
    struct dp_packet *packet;   /* An untagged Ethernet frame, or NULL. */

    /* No other datagram can have had its identification.  That is not 0, and
     * it has 32 bits or the fragments came within the time above. */
    bool unique;
    bool in_order;
};

struct vxoam_reassembly *vxoam_reassembly_create(void);
void vxoam_reassembly_destroy(struct vxoam_reassembly *);
bool vxoam_reassembly_add(struct vxoam_reassembly *,
                          const struct vxoam_frame *, long long int now,
                          struct vxoam_reassembled *);
void vxoam_reassembly_expire(struct vxoam_reassembly *, long long int now);

#endif /* vxoam/lib/pmtu/reassembly.h */
