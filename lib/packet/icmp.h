/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_PACKET_ICMP_H
#define VXOAM_PACKET_ICMP_H 1

/* ICMP and ICMPv6 errors: reading, building and translating them. */

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct dp_packet;
struct in6_addr;
struct vxoam_frame;
struct vxoam_ip;

/* The most that an error quotes, in either family. */
#define VXOAM_ICMP_MAX_QUOTE 1232

/* The source of an error from a hop that has no IPv4 address (RFC 7600). */
#define VXOAM_DUMMY_IPV4 0xc0000008

/* What an error means, whatever its family.  The first three values appear in
 * the OpenFlow encoding of "icmp_error". */
enum vxoam_icmp_kind {
    VXOAM_ICMP_TOO_BIG = 1,
    VXOAM_ICMP_TTL_EXCEEDED = 2,
    VXOAM_ICMP_UNREACHABLE = 3,
    VXOAM_ICMP_PORT_UNREACHABLE,    /* Or protocol: the host was reached. */
    VXOAM_ICMP_PARAM_PROBLEM,
};

struct vxoam_icmp {
    enum vxoam_icmp_kind kind;
    bool ipv6;
    uint8_t type;
    uint8_t code;
    uint32_t info;              /* The MTU or the pointer. */

    /* Only from vxoam_icmp_parse(). */
    const uint8_t *quote;       /* Without RFC 4884 extensions. */
    size_t quote_size;
    bool padded;                /* Zeros that end 'quote' may be padding. */
};

bool vxoam_icmp_parse(const struct vxoam_ip *, struct vxoam_icmp *);
size_t vxoam_icmp_sure_size(const struct vxoam_icmp *,
                            const struct vxoam_ip *quoted);
bool vxoam_icmp_shows_host(const struct vxoam_icmp *);
bool vxoam_icmp_is_intact(const struct vxoam_ip *);

struct vxoam_icmp vxoam_icmp_make(enum vxoam_icmp_kind, bool ipv6,
                                  uint32_t mtu);
struct vxoam_icmp vxoam_icmp_make_closed_port(bool ipv6);
bool vxoam_icmp_translate(const struct vxoam_icmp *, bool to_ipv6,
                          struct vxoam_icmp *);
uint32_t vxoam_icmp_plateau(uint32_t length);

bool vxoam_icmp_may_answer(const struct vxoam_frame *, enum vxoam_icmp_kind);
struct dp_packet *vxoam_icmp_answer(const struct vxoam_frame *,
                                    const struct vxoam_icmp *,
                                    const struct in6_addr *src,
                                    uint32_t stand_in);

#endif /* vxoam/lib/packet/icmp.h */
