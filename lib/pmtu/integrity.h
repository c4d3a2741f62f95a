/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_PMTU_INTEGRITY_H
#define VXOAM_PMTU_INTEGRITY_H 1

/* Whether a reassembled tunnel packet is made of one packet's fragments.
 *
 * The identification alone does not show that.  Open vSwitch gives every outer
 * IPv4 header the same one, and a counter of 16 bits soon wraps around
 * (RFC 4963).  After a loss, the start of one packet can then meet the end of
 * another. */

#include "vxoam/lib/packet/encap.h"

enum vxoam_integrity {
    VXOAM_INTEGRITY_GOOD,
    VXOAM_INTEGRITY_BAD,        /* A checksum is wrong. */
    VXOAM_INTEGRITY_UNKNOWN,    /* There is nothing to tell by. */
};

enum vxoam_integrity vxoam_check_integrity(enum vxoam_encap_type,
                                           const struct vxoam_ip *outer,
                                           bool in_sequence);

#endif /* vxoam/lib/pmtu/integrity.h */
