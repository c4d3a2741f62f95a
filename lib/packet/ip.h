/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_PACKET_IP_H
#define VXOAM_PACKET_IP_H 1

/* lib/packet/ reads and writes the headers that all the protocols use.
 *
 *     | Ethernet | IP | UDP | VXLAN or Geneve | Ethernet | IP | ...
 *     |<- vxoam_frame ->|<--- vxoam_encap --->|<- vxoam_frame ->|
 *
 * A parser checks every length, and fills in a structure that points into the
 * caller's buffer.  Packets are built from the inside out, by pushing headers
 * on a "struct dp_packet".  Any thread may use these.
 *
 *   ip.h             Ethernet, IP and UDP.
 *   encap.h          Tunnel headers and their OAM flags.
 *   tunnel-flags.h   Those flags in Open vSwitch's flows.
 *   icmp.h           ICMP errors.
 *   fingerprint.h    Which of our probes an error is about.
 *   tlv.h            TLVs. */

/* Ethernet, IPv4, IPv6 and UDP headers.
 *
 * OVS's flow extraction cannot serve here, because much of what we read is a
 * quote that stops short of the length that its header claims.
 *
 * Addresses are "struct in6_addr" throughout vxoam, with IPv4 mapped. */

#include <sys/types.h>
#include <netinet/in.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "openvswitch/types.h"

struct dp_packet;

#define VXOAM_IPV6_MIN_MTU 1280
#define VXOAM_IPV4_MIN_MTU 68

/* An IPv4 packet of this size fits any underlay that is of any use. */
#define VXOAM_IPV4_SAFE_SIZE 576

/* An IP header: what vxoam_ip_parse() found, or what vxoam_ip_push() is to
 * write. */
struct vxoam_ip {
    bool ipv6;
    struct in6_addr src;
    struct in6_addr dst;
    uint8_t proto;              /* After any extension headers. */
    uint8_t tos;
    uint8_t ttl;
    uint8_t oam_header;         /* Number of the IPv6 OAM header, or 0. */
    bool dont_fragment;         /* Always true in a parsed IPv6 header. */
    uint32_t label;             /* IPv6 flow label. */
    uint32_t id;                /* From the IPv4 or IPv6 fragment header. */

    /* Only from vxoam_ip_parse(). */
    const uint8_t *data;        /* First byte of the header. */
    size_t length;              /* Length that the header claims. */
    size_t size;                /* Bytes at hand, no more than 'length'. */
    size_t l4_ofs;              /* Start of the payload, at most 'size'. */
    bool more_fragments;
    uint16_t fragment_ofs;      /* In bytes. */
};

bool vxoam_ip_parse(const void *, size_t, struct vxoam_ip *);
bool vxoam_ip_is_intact(const struct vxoam_ip *);
bool vxoam_ip_csum_ok(const struct vxoam_ip *);
void vxoam_ip_push(struct dp_packet *, const struct vxoam_ip *);
void vxoam_ip_set_length(void *header, size_t length);
ovs_be16 vxoam_ip_l4_csum(const struct vxoam_ip *, const void *, size_t);

static inline const uint8_t *
vxoam_ip_payload(const struct vxoam_ip *ip)
{
    return ip->data + ip->l4_ofs;
}

static inline size_t
vxoam_ip_payload_size(const struct vxoam_ip *ip)
{
    return ip->size - ip->l4_ofs;
}

static inline bool
vxoam_ip_is_fragment(const struct vxoam_ip *ip)
{
    return ip->more_fragments || ip->fragment_ofs;
}

static inline bool
vxoam_addr_is_ipv6(const struct in6_addr *addr)
{
    return !IN6_IS_ADDR_V4MAPPED(addr);
}

static inline size_t
vxoam_addr_len(const struct in6_addr *addr)
{
    return vxoam_addr_is_ipv6(addr) ? sizeof *addr : sizeof(ovs_be32);
}

bool vxoam_addr_get(const void *, size_t, struct in6_addr *);
void vxoam_addr_put(void *, const struct in6_addr *);
bool vxoam_addr_is_unicast(const struct in6_addr *);
bool vxoam_addr_is_link_local(const struct in6_addr *);
bool vxoam_addr_is_group(const struct in6_addr *);
uint32_t vxoam_addr_hash(const struct in6_addr *, uint32_t basis);

/* An IP packet with the link header in front of it, if it has one. */
struct vxoam_frame {
    const uint8_t *data;
    size_t l2_len;              /* With VLAN tags; 0 for a bare IP packet. */
    struct vxoam_ip ip;
};

bool vxoam_frame_parse(const void *, size_t, bool ethernet,
                       struct vxoam_frame *);
struct eth_addr vxoam_frame_dst(const struct vxoam_frame *);
struct eth_addr vxoam_frame_src(const struct vxoam_frame *);
void vxoam_eth_push(struct dp_packet *, struct eth_addr dst,
                    struct eth_addr src, bool ipv6);

struct vxoam_udp {
    uint16_t sport;
    uint16_t dport;
    const uint8_t *payload;
    size_t size;                /* Bytes of 'payload' at hand. */
};

bool vxoam_udp_parse(const struct vxoam_ip *, struct vxoam_udp *);
bool vxoam_udp_is_intact(const struct vxoam_ip *);
bool vxoam_udp_csum_is_unfinished(const struct vxoam_ip *);
bool vxoam_l4_csum_is_unfinished(const struct vxoam_ip *);
void vxoam_udp_set_csum(const struct vxoam_ip *, void *udp, size_t);
void vxoam_udp_push(struct dp_packet *, const struct vxoam_ip *,
                    uint16_t sport, uint16_t dport, bool with_csum);

#endif /* vxoam/lib/packet/ip.h */
