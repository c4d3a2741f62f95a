/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/packet/ip.h"

#include <netinet/ip6.h>
#include <string.h>

#include "csum.h"
#include "dp-packet.h"
#include "hash.h"
#include "packets.h"
#include "unaligned.h"
#include "vxoam/lib/base/bytes.h"

/* The IPv6 OAM header has no number of its own, so it borrows one of the two
 * that RFC 4727 sets aside for experiments. */
#define IPPROTO_EXPERIMENT_1 253
#define IPPROTO_EXPERIMENT_2 254
#define OAM_HEADER_LEN 8
#define OAM_HEADER_N_FLAG 0x01  /* In byte 3. */

#define EXTENSION_UNIT 8

static struct in6_addr
get_ipv4(const uint8_t *p)
{
    return in6_addr_mapped_ipv4(htonl(vxoam_get32(p)));
}

static bool
parse_ipv4(const uint8_t *p, size_t size, struct vxoam_ip *ip)
{
    uint16_t frag = vxoam_get16(p + 6);

    ip->l4_ofs = IP_IHL(p[0]) * 4;
    ip->tos = p[1];
    ip->length = vxoam_get16(p + 2);
    ip->size = MIN(size, ip->length);
    ip->id = vxoam_get16(p + 4);
    ip->dont_fragment = frag & IP_DONT_FRAGMENT;
    ip->more_fragments = frag & IP_MORE_FRAGMENTS;
    ip->fragment_ofs = (frag & IP_FRAG_OFF_MASK) * 8;
    ip->ttl = p[8];
    ip->proto = p[9];
    ip->src = get_ipv4(p + 12);
    ip->dst = get_ipv4(p + 16);

    return ip->l4_ofs >= IP_HEADER_LEN && ip->l4_ofs <= ip->size;
}

/* Steps 'ip' over its extension headers.  Returns false if one is cut. */
static bool
parse_extensions(struct vxoam_ip *ip)
{
    while (!ip->fragment_ofs) {
        const uint8_t *p = vxoam_ip_payload(ip);
        size_t left = vxoam_ip_payload_size(ip);
        size_t len = left < 2 ? SIZE_MAX : (p[1] + 1u) * EXTENSION_UNIT;

        switch (ip->proto) {
        case IPPROTO_HOPOPTS:
        case IPPROTO_ROUTING:
        case IPPROTO_DSTOPTS:
            break;

        case IPPROTO_FRAGMENT:
            len = EXTENSION_UNIT;
            if (len <= left) {
                ip->fragment_ofs = vxoam_get16(p + 2) & ~7;
                ip->more_fragments = p[3] & 1;
                ip->id = vxoam_get32(p + 4);
            }
            break;

        case IPPROTO_EXPERIMENT_1:
        case IPPROTO_EXPERIMENT_2:
            if (len > left || p[0] != IPPROTO_UDP
                || !(p[3] & OAM_HEADER_N_FLAG)) {
                return true;    /* Someone else's experiment. */
            }
            ip->oam_header = ip->proto;
            break;

        default:
            return true;
        }

        if (len > left) {
            return false;
        }
        ip->proto = p[0];
        ip->l4_ofs += len;
    }
    return true;
}

static bool
parse_ipv6(const uint8_t *p, size_t size, struct vxoam_ip *ip)
{
    ip->ipv6 = true;
    ip->dont_fragment = true;
    ip->tos = vxoam_get32(p) >> 20;
    ip->label = vxoam_get32(p) & IPV6_LABEL_MASK;
    ip->length = IPV6_HEADER_LEN + vxoam_get16(p + 4);
    ip->size = MIN(size, ip->length);
    ip->proto = p[6];
    ip->ttl = p[7];
    memcpy(&ip->src, p + 8, sizeof ip->src);
    memcpy(&ip->dst, p + 24, sizeof ip->dst);
    ip->l4_ofs = IPV6_HEADER_LEN;

    /* A mapped address on the wire would pass for an IPv4 one. */
    return (vxoam_addr_is_ipv6(&ip->src) && vxoam_addr_is_ipv6(&ip->dst)
            && parse_extensions(ip));
}

/* Parses the IP header at the start of the 'size' bytes in 'data', which need
 * not hold all of the packet.  Returns false if the header is cut or makes no
 * sense.  Does not verify the checksum. */
bool
vxoam_ip_parse(const void *data, size_t size, struct vxoam_ip *ip)
{
    const uint8_t *p = data;

    *ip = (struct vxoam_ip) { .data = p };
    if (size >= IP_HEADER_LEN && IP_VER(p[0]) == 4) {
        return parse_ipv4(p, size, ip);
    } else if (size >= IPV6_HEADER_LEN && IP_VER(p[0]) == 6) {
        return parse_ipv6(p, size, ip);
    }
    return false;
}

bool
vxoam_ip_csum_ok(const struct vxoam_ip *ip)
{
    return ip->ipv6 || !csum(ip->data, ip->l4_ofs);
}

/* Returns true if 'ip' is a whole datagram with a good header checksum. */
bool
vxoam_ip_is_intact(const struct vxoam_ip *ip)
{
    return (ip->size == ip->length && !vxoam_ip_is_fragment(ip)
            && vxoam_ip_csum_ok(ip));
}

/* Makes the IP header at 'header' claim 'length' bytes in all, and gives it a
 * new checksum. */
void
vxoam_ip_set_length(void *header, size_t length)
{
    struct ip_header *ip4 = header;

    if (IP_VER(ip4->ip_ihl_ver) == 4) {
        ip4->ip_tot_len = htons(length);
        ip4->ip_csum = 0;
        ip4->ip_csum = csum(ip4, IP_IHL(ip4->ip_ihl_ver) * 4);
    } else {
        struct ovs_16aligned_ip6_hdr *ip6 = header;

        ip6->ip6_plen = htons(length - IPV6_HEADER_LEN);
    }
}

/* Puts the header that 'ip' describes in front of the payload in 'packet'. */
void
vxoam_ip_push(struct dp_packet *packet, const struct vxoam_ip *ip)
{
    if (ip->ipv6) {
        struct ovs_16aligned_ip6_hdr *ip6;

        if (ip->oam_header) {
            uint8_t *oam = dp_packet_push_zeros(packet, OAM_HEADER_LEN);

            oam[0] = ip->proto;
            oam[3] = OAM_HEADER_N_FLAG;
        }
        ip6 = dp_packet_push_uninit(packet, IPV6_HEADER_LEN);
        put_16aligned_be32(&ip6->ip6_flow,
                           htonl(6u << 28 | ip->tos << 20
                                 | (ip->label & IPV6_LABEL_MASK)));
        ip6->ip6_nxt = ip->oam_header ? ip->oam_header : ip->proto;
        ip6->ip6_hlim = ip->ttl;
        memcpy(&ip6->ip6_src, &ip->src, sizeof ip->src);
        memcpy(&ip6->ip6_dst, &ip->dst, sizeof ip->dst);
    } else {
        struct ip_header *ip4 = dp_packet_push_uninit(packet, IP_HEADER_LEN);

        ip4->ip_ihl_ver = IP_IHL_VER(5, 4);
        ip4->ip_tos = ip->tos;
        ip4->ip_id = htons(ip->id);
        ip4->ip_frag_off = htons(ip->dont_fragment ? IP_DONT_FRAGMENT : 0);
        ip4->ip_ttl = ip->ttl;
        ip4->ip_proto = ip->proto;
        put_16aligned_be32(&ip4->ip_src, in6_addr_get_mapped_ipv4(&ip->src));
        put_16aligned_be32(&ip4->ip_dst, in6_addr_get_mapped_ipv4(&ip->dst));
    }
    vxoam_ip_set_length(dp_packet_data(packet), dp_packet_size(packet));
}

/* Like csum_continue(), in a tenth of the instructions.  The checksum over the
 * quote would otherwise be the largest cost of building an ICMP error. */
static uint32_t
csum_continue_wide(uint32_t partial, const uint8_t *p, size_t n)
{
    uint64_t sum = partial;

    for (; n >= 32; n -= 32, p += 32) {
        uint32_t w[8];

        memcpy(w, p, sizeof w);
        sum += (uint64_t) w[0] + w[1] + w[2] + w[3];
        sum += (uint64_t) w[4] + w[5] + w[6] + w[7];
    }
    sum = (sum & 0xffff) + (sum >> 16 & 0xffff) + (sum >> 32);
    return csum_continue(sum, p, n);
}

/* Returns the sum of the pseudo-header for 'size' bytes after 'ip'. */
static uint32_t
pseudo_header_sum(const struct vxoam_ip *ip, size_t size)
{
    size_t skip = ip->ipv6 ? 0 : 12;
    uint32_t partial = 0;

    partial = csum_continue(partial, ip->src.s6_addr + skip, 16 - skip);
    partial = csum_continue(partial, ip->dst.s6_addr + skip, 16 - skip);
    partial = csum_add16(partial, htons(ip->proto));
    return csum_add16(partial, htons(size));
}

/* Returns the checksum of the 'size' bytes in 'l4' as the payload of 'ip',
 * with the pseudo-header where 'ip->proto' has one. */
ovs_be16
vxoam_ip_l4_csum(const struct vxoam_ip *ip, const void *l4, size_t size)
{
    uint32_t partial = (ip->proto == IPPROTO_ICMP || ip->proto == IPPROTO_GRE
                        ? 0 : pseudo_header_sum(ip, size));

    return csum_finish(csum_continue_wide(partial, l4, size));
}

/* Returns true if 'addr' is multicast or the IPv4 limited broadcast. */
bool
vxoam_addr_is_group(const struct in6_addr *addr)
{
    ovs_be32 ip4 = in6_addr_get_mapped_ipv4(addr);

    return (vxoam_addr_is_ipv6(addr) ? ipv6_addr_is_multicast(addr)
            : ip_is_multicast(ip4) || ip4 == OVS_BE32_MAX);
}

/* Returns true if 'addr' names a single other host, so that it may be sent an
 * answer (RFC 1812 section 4.3.2.7, RFC 4443 section 2.4). */
bool
vxoam_addr_is_unicast(const struct in6_addr *addr)
{
    static const struct in6_addr loopback = { .s6_addr[15] = 1 };
    uint8_t first = addr->s6_addr[12];

    if (vxoam_addr_is_ipv6(addr)) {
        return (ipv6_addr_is_set(addr) && !ipv6_addr_is_multicast(addr)
                && !ipv6_addr_equals(addr, &loopback));
    }
    return first != 0 && first != 127 && first < 224;
}

bool
vxoam_addr_is_link_local(const struct in6_addr *addr)
{
    return (vxoam_addr_is_ipv6(addr) ? in6_is_lla(CONST_CAST(void *, addr))
            : addr->s6_addr[12] == 169 && addr->s6_addr[13] == 254);
}

uint32_t
vxoam_addr_hash(const struct in6_addr *addr, uint32_t basis)
{
    uint32_t words[4];

    memcpy(words, addr, sizeof words);
    return hash_words(words, ARRAY_SIZE(words), basis);
}

/* Reads the 'size' bytes in 'data' as an IPv4 or IPv6 address.  Returns false
 * if there are neither 4 nor 16. */
bool
vxoam_addr_get(const void *data, size_t size, struct in6_addr *addr)
{
    if (size == sizeof(ovs_be32)) {
        *addr = in6_addr_mapped_ipv4(htonl(vxoam_get32(data)));
    } else if (size == sizeof *addr) {
        memcpy(addr, data, size);
    } else {
        return false;
    }
    return true;
}

/* Writes the vxoam_addr_len() bytes of 'addr' to 'data'. */
void
vxoam_addr_put(void *data, const struct in6_addr *addr)
{
    size_t len = vxoam_addr_len(addr);

    memcpy(data, addr->s6_addr + sizeof *addr - len, len);
}

/* Parses the 'size' bytes in 'data' as an IP packet, behind an Ethernet header
 * and any VLAN tags if 'ethernet'.  The packet need not be whole. */
bool
vxoam_frame_parse(const void *data, size_t size, bool ethernet,
                  struct vxoam_frame *frame)
{
    const uint8_t *p = data;
    uint16_t type = 0;
    size_t len = 0;

    if (ethernet) {
        for (len = ETH_HEADER_LEN; ; len += VLAN_HEADER_LEN) {
            if (len > size) {
                return false;
            }
            type = vxoam_get16(p + len - 2);
            if (!eth_type_vlan(htons(type))) {
                break;
            }
        }
    }

    frame->data = p;
    frame->l2_len = len;
    return (vxoam_ip_parse(p + len, size - len, &frame->ip)
            && (!ethernet
                || type == (frame->ip.ipv6 ? ETH_TYPE_IPV6 : ETH_TYPE_IP)));
}

static struct eth_addr
frame_addr(const struct vxoam_frame *frame, size_t ofs)
{
    struct eth_addr ea = eth_addr_zero;

    if (frame->l2_len) {
        memcpy(&ea, frame->data + ofs, sizeof ea);
    }
    return ea;
}

/* The Ethernet addresses of 'frame', zero if it is a bare IP packet. */
struct eth_addr
vxoam_frame_dst(const struct vxoam_frame *frame)
{
    return frame_addr(frame, 0);
}

struct eth_addr
vxoam_frame_src(const struct vxoam_frame *frame)
{
    return frame_addr(frame, ETH_ADDR_LEN);
}

/* Puts an Ethernet header in front of the IP packet in 'packet'. */
void
vxoam_eth_push(struct dp_packet *packet, struct eth_addr dst,
               struct eth_addr src, bool ipv6)
{
    struct eth_header *eth = dp_packet_push_uninit(packet, sizeof *eth);

    eth->eth_dst = dst;
    eth->eth_src = src;
    eth->eth_type = htons(ipv6 ? ETH_TYPE_IPV6 : ETH_TYPE_IP);
}

/* Parses the UDP header of 'ip', which need not be whole. */
bool
vxoam_udp_parse(const struct vxoam_ip *ip, struct vxoam_udp *udp)
{
    const uint8_t *p = vxoam_ip_payload(ip);
    size_t size = vxoam_ip_payload_size(ip);

    if (ip->proto != IPPROTO_UDP || ip->fragment_ofs
        || size < UDP_HEADER_LEN) {
        return false;
    }

    udp->sport = vxoam_get16(p);
    udp->dport = vxoam_get16(p + 2);
    udp->payload = p + UDP_HEADER_LEN;
    udp->size = size - UDP_HEADER_LEN;
    return true;
}

/* Returns true if 'ip' is a whole UDP datagram whose lengths agree and whose
 * checksums are good.  Tunnels may leave the UDP checksum out in either family
 * (RFC 6935). */
bool
vxoam_udp_is_intact(const struct vxoam_ip *ip)
{
    const uint8_t *p = vxoam_ip_payload(ip);
    size_t size = vxoam_ip_payload_size(ip);

    return (ip->proto == IPPROTO_UDP && size >= UDP_HEADER_LEN
            && vxoam_ip_is_intact(ip) && vxoam_get16(p + 4) == size
            && (!vxoam_get16(p + 6) || !vxoam_ip_l4_csum(ip, p, size)));
}

/* Returns true if 'ip' is TCP or UDP whose checksum was left for a device to
 * finish, and so is only the sum of the pseudo-header. */
bool
vxoam_l4_csum_is_unfinished(const struct vxoam_ip *ip)
{
    size_t size = vxoam_ip_payload_size(ip);
    size_t ofs = (ip->proto == IPPROTO_UDP
                  ? offsetof(struct udp_header, udp_csum)
                  : offsetof(struct tcp_header, tcp_csum));

    return ((ip->proto == IPPROTO_UDP || ip->proto == IPPROTO_TCP)
            && size >= ofs + sizeof(ovs_be16)
            && (vxoam_get16(vxoam_ip_payload(ip) + ofs)
                == (uint16_t) ~ntohs(csum_finish(pseudo_header_sum(ip,
                                                                   size)))));
}

bool
vxoam_udp_csum_is_unfinished(const struct vxoam_ip *ip)
{
    return ip->proto == IPPROTO_UDP && vxoam_l4_csum_is_unfinished(ip);
}

/* Computes the checksum of the 'size' bytes of UDP in 'udp_', which follow the
 * header 'ip'. */
void
vxoam_udp_set_csum(const struct vxoam_ip *ip, void *udp_, size_t size)
{
    struct udp_header *udp = udp_;
    ovs_be16 sum;

    udp->udp_csum = 0;
    sum = vxoam_ip_l4_csum(ip, udp, size);
    udp->udp_csum = sum ? sum : OVS_BE16_MAX;
}

/* Puts a UDP header and the IP header that 'ip_' describes in front of the
 * payload in 'packet'. */
void
vxoam_udp_push(struct dp_packet *packet, const struct vxoam_ip *ip_,
               uint16_t sport, uint16_t dport, bool with_csum)
{
    struct udp_header *udp = dp_packet_push_zeros(packet, sizeof *udp);
    struct vxoam_ip ip = *ip_;

    ip.proto = IPPROTO_UDP;
    udp->udp_src = htons(sport);
    udp->udp_dst = htons(dport);
    udp->udp_len = htons(dp_packet_size(packet));
    if (with_csum) {
        vxoam_udp_set_csum(&ip, udp, dp_packet_size(packet));
    }
    vxoam_ip_push(packet, &ip);
}
