/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_TRANSIT_H
#define VXOAM_TRANSIT_H 1

/* ovs-vxoam-transit makes a Linux router answer overlay OAM.
 *
 *     kernel --copies--> filter.c --> socket.c --> echo.c or pd.c --> answer
 *
 * The daemon sees only copies of OAM packets, so it cannot harm forwarding.
 * It has one thread.  ovs-vxoam-transit.c offers each packet to the protocols,
 * which own their state.  They ask policy.c whether to answer, and kernel.c
 * and links.c where the packet goes next. */

#include <time.h>

#include "vxoam/lib/packet/encap.h"
#include "vxoam/lib/packet/ip.h"

struct vxoam_daemon_option;
struct dp_packet;
struct vxoam_limiter;

/* A copy of an OAM packet that this router received, with good checksums:
 *
 *   - UDP to the echo port, or
 *   - a tunnel packet with the "oam" flag and a TTL of 1, or
 *   - a tunnel packet with the "pd" flag.
 *
 * The last kind is seen once more as it leaves. */
struct transit_packet {
    struct vxoam_ip ip;
    struct vxoam_encap encap;   /* VXOAM_ENCAP_NONE if not a tunnel packet. */
    bool outgoing;
    int ifindex;                /* Where it came in, or is going out. */
    bool hashed;                /* It came with a hash, such as a NIC's. */
    struct timespec wall;       /* When it was read. */
};

/* Each member but 'receive' may be null. */
struct transit_protocol {
    const struct vxoam_daemon_option *options;
    void (*init)(void);         /* After daemonizing. */

    /* Returns true to claim the packet. */
    bool (*receive)(const struct transit_packet *);

    void (*run)(void);
    void (*wait)(void);
};

extern const struct transit_protocol transit_echo;
extern const struct transit_protocol transit_pd;

/* policy.c. */
char *transit_parse_allow(const char *);
char *transit_parse_rate(const char *);
char *transit_parse_source(const char *);
bool transit_source(bool ipv6, struct in6_addr *);
bool transit_allows_any(void);
bool transit_is_allowed(const struct in6_addr *);
unsigned int transit_rate(void);
bool transit_admit(struct vxoam_limiter *, const struct in6_addr *);

#endif /* vxoam/utilities/transit/transit.h */
