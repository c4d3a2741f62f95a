/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_TRANSIT_FILTER_H
#define VXOAM_TRANSIT_FILTER_H 1

/* The socket filter that keeps all but OAM packets in the kernel. */

#include <stdbool.h>
#include <stdint.h>

#include "vxoam/lib/packet/encap.h"

/* Which of the OAM packets a socket is for. */
enum transit_tap {
    TRANSIT_TAP_UNHASHED,       /* Coming in without a hash. */
    TRANSIT_TAP_HASHED,         /* Coming in with one. */
    TRANSIT_TAP_OUTGOING,       /* Going out with the "pd" flag. */
};

bool transit_filter_add_port(uint16_t udp_port, enum vxoam_encap_type);
enum vxoam_encap_type transit_filter_classify(uint16_t udp_port);
int transit_filter_attach(int fd, enum transit_tap);

#endif /* vxoam/utilities/transit/filter.h */
