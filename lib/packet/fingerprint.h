/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_PACKET_FINGERPRINT_H
#define VXOAM_PACKET_FINGERPRINT_H 1

/* Tells which probe an ICMP error is about.
 *
 * A router may quote as little as 8 bytes past the IP header, which leaves out
 * all that a probe says about itself.  So each IPv4 probe takes its IP
 * identification from vxoam_fingerprint_next_id(), and whatever else was
 * quoted has to agree with what was sent. */

#include <sys/types.h>
#include <netinet/in.h>
#include <stdbool.h>
#include <stdint.h>

#include "vxoam/lib/packet/icmp.h"
#include "vxoam/lib/packet/ip.h"

struct dp_packet;

struct vxoam_fingerprint {
    uint32_t hash;              /* Equal in any two that match. */

    struct in6_addr src;
    struct in6_addr dst;
    uint16_t id;
    uint8_t proto;
    uint8_t size;
    uint8_t payload[128];       /* The first 'size' bytes past the header. */
};

uint16_t vxoam_fingerprint_next_id(void);

void vxoam_fingerprint_probe(const struct dp_packet *,
                             struct vxoam_fingerprint *);
bool vxoam_fingerprint_error(const struct vxoam_ip *, struct vxoam_icmp *,
                             struct vxoam_fingerprint *);
bool vxoam_fingerprint_matches(const struct vxoam_fingerprint *probe,
                               const struct vxoam_fingerprint *error);

#endif /* vxoam/lib/packet/fingerprint.h */
