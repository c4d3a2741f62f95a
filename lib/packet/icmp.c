/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/packet/icmp.h"

#include <sys/types.h>
#include <netinet/in.h>
#include <netinet/icmp6.h>
#include <string.h>

#include "csum.h"
#include "dp-packet.h"
#include "packets.h"
#include "vxoam/lib/base/bytes.h"
#include "vxoam/lib/packet/ip.h"

/* Codes of ICMP4_DST_UNREACH. */
enum {
    UNREACH4_NET = 0,
    UNREACH4_HOST = 1,
    UNREACH4_PROTOCOL = 2,
    UNREACH4_PORT = 3,
    UNREACH4_TOO_BIG = 4,
    UNREACH4_SOURCE_ROUTE = 5,
    UNREACH4_NET_PROHIBITED = 9,
    UNREACH4_HOST_PROHIBITED = 10,
    UNREACH4_FILTERED = 13,
    UNREACH4_PRECEDENCE = 14,
    UNREACH4_CUTOFF = 15,
};

#define ICMP4_MAX_QUOTE 548     /* To stay within 576 bytes. */
#define ERROR_TTL 64
#define ERROR_HEADROOM 128      /* For tags or a tunnel header, later. */

/* RFC 4884 and RFC 5837. */
#define EXT_QUOTE_LEN 128
#define EXT_HEADER_LEN 4
#define EXT_VERSION 2
#define EXT_CLASS_INTERFACE 2
#define EXT_ARRIVAL_NAME 0x02

static bool
is_error_type(bool ipv6, uint8_t type)
{
    return (ipv6 ? type >= ICMP6_DST_UNREACH && type <= ICMP6_PARAM_PROB
            : (type == ICMP4_DST_UNREACH || type == ICMP4_TIME_EXCEEDED
               || type == ICMP4_PARAM_PROB));
}

static bool
is_icmp(const struct vxoam_ip *ip)
{
    return ip->proto == (ip->ipv6 ? IPPROTO_ICMPV6 : IPPROTO_ICMP);
}

static void
classify4(const uint8_t *p, struct vxoam_icmp *icmp)
{
    if (icmp->type == ICMP4_TIME_EXCEEDED) {
        icmp->kind = VXOAM_ICMP_TTL_EXCEEDED;
    } else if (icmp->type == ICMP4_PARAM_PROB) {
        icmp->kind = VXOAM_ICMP_PARAM_PROBLEM;
        icmp->info = p[4];
    } else if (icmp->code == UNREACH4_TOO_BIG) {
        icmp->kind = VXOAM_ICMP_TOO_BIG;
        icmp->info = vxoam_get16(p + 6);
    } else if (icmp->code == UNREACH4_PORT
               || icmp->code == UNREACH4_PROTOCOL) {
        icmp->kind = VXOAM_ICMP_PORT_UNREACHABLE;
    } else {
        icmp->kind = VXOAM_ICMP_UNREACHABLE;
    }
}

static void
classify6(const uint8_t *p, struct vxoam_icmp *icmp)
{
    if (icmp->type == ICMP6_TIME_EXCEEDED) {
        icmp->kind = VXOAM_ICMP_TTL_EXCEEDED;
    } else if (icmp->type == ICMP6_PARAM_PROB) {
        icmp->kind = (icmp->code == ICMP6_PARAMPROB_NEXTHEADER
                      ? VXOAM_ICMP_PORT_UNREACHABLE
                      : VXOAM_ICMP_PARAM_PROBLEM);
        icmp->info = vxoam_get32(p + 4);
    } else if (icmp->type == ICMP6_PACKET_TOO_BIG) {
        icmp->kind = VXOAM_ICMP_TOO_BIG;
        icmp->info = vxoam_get32(p + 4);
    } else if (icmp->code == ICMP6_DST_UNREACH_NOPORT) {
        icmp->kind = VXOAM_ICMP_PORT_UNREACHABLE;
    } else {
        icmp->kind = VXOAM_ICMP_UNREACHABLE;
    }
}

/* Cuts the quote in 'icmp', whose header is 'p', where extensions begin. */
static void
cut_extensions(const uint8_t *p, struct vxoam_icmp *icmp)
{
    const uint8_t *legacy = icmp->quote + MIN(icmp->quote_size, EXT_QUOTE_LEN);
    size_t length;

    if (!icmp->ipv6) {
        length = p[5] * 4;
    } else if (icmp->type == ICMP6_DST_UNREACH
               || icmp->type == ICMP6_TIME_EXCEEDED) {
        length = p[4] * 8;
    } else {
        return;
    }

    /* Older routers give no length and extend after exactly 128 bytes. */
    if (!length && icmp->quote_size >= EXT_QUOTE_LEN + 2 * EXT_HEADER_LEN
        && vxoam_get16(legacy) == EXT_VERSION << 12
        && (!vxoam_get16(legacy + 2)
            || !csum(legacy, icmp->quote_size - EXT_QUOTE_LEN))) {
        length = EXT_QUOTE_LEN;
    }

    if (length) {
        icmp->quote_size = MIN(icmp->quote_size, length);
        icmp->padded = true;
    }
}

/* Parses the payload of 'ip'.  Returns false unless it is an ICMP error of a
 * kind that we know.  Does not verify it: see vxoam_icmp_is_intact(). */
bool
vxoam_icmp_parse(const struct vxoam_ip *ip, struct vxoam_icmp *icmp)
{
    const uint8_t *p = vxoam_ip_payload(ip);
    size_t size = vxoam_ip_payload_size(ip);

    if (!is_icmp(ip) || ip->fragment_ofs || size < ICMP_HEADER_LEN
        || !is_error_type(ip->ipv6, p[0])) {
        return false;
    }

    *icmp = (struct vxoam_icmp) {
        .ipv6 = ip->ipv6,
        .type = p[0],
        .code = p[1],
        .quote = p + ICMP_HEADER_LEN,
        .quote_size = size - ICMP_HEADER_LEN,
    };
    if (ip->ipv6) {
        classify6(p, icmp);
    } else {
        classify4(p, icmp);
    }
    cut_extensions(p, icmp);
    return true;
}

/* Returns how much of the payload of 'quoted', the quote in 'icmp', is surely
 * the packet's own.  A router may have padded a short quote with zeros, so
 * only what comes before the last zeros counts. */
size_t
vxoam_icmp_sure_size(const struct vxoam_icmp *icmp,
                     const struct vxoam_ip *quoted)
{
    const uint8_t *payload = vxoam_ip_payload(quoted);
    size_t size = vxoam_ip_payload_size(quoted);

    while (icmp->padded && size > ICMP_ERROR_DATA_L4_LEN
           && !payload[size - 1]) {
        size--;
    }
    return size;
}

/* Returns true if the ICMP message in 'ip' is whole, with good checksums. */
bool
vxoam_icmp_is_intact(const struct vxoam_ip *ip)
{
    return (vxoam_ip_is_intact(ip)
            && !vxoam_ip_l4_csum(ip, vxoam_ip_payload(ip),
                                 vxoam_ip_payload_size(ip)));
}

/* Returns the error that we originate for 'kind'.  Every kind of failure to
 * deliver is "host unreachable". */
struct vxoam_icmp
vxoam_icmp_make(enum vxoam_icmp_kind kind, bool ipv6, uint32_t mtu)
{
    struct vxoam_icmp icmp = { .kind = kind, .ipv6 = ipv6 };

    if (kind == VXOAM_ICMP_TOO_BIG) {
        icmp.type = ipv6 ? ICMP6_PACKET_TOO_BIG : ICMP4_DST_UNREACH;
        icmp.code = ipv6 ? 0 : UNREACH4_TOO_BIG;
        icmp.info = ipv6 ? MAX(mtu, VXOAM_IPV6_MIN_MTU) : mtu;
    } else if (kind == VXOAM_ICMP_TTL_EXCEEDED) {
        icmp.type = ipv6 ? ICMP6_TIME_EXCEEDED : ICMP4_TIME_EXCEEDED;
    } else {
        icmp.kind = VXOAM_ICMP_UNREACHABLE;
        icmp.type = ipv6 ? ICMP6_DST_UNREACH : ICMP4_DST_UNREACH;
        icmp.code = ipv6 ? ICMP6_DST_UNREACH_ADDR : UNREACH4_HOST;
    }
    return icmp;
}

/* Returns the error of a host at which nothing listens on a UDP port. */
struct vxoam_icmp
vxoam_icmp_make_closed_port(bool ipv6)
{
    return (struct vxoam_icmp) {
        .kind = VXOAM_ICMP_PORT_UNREACHABLE,
        .ipv6 = ipv6,
        .type = ipv6 ? ICMP6_DST_UNREACH : ICMP4_DST_UNREACH,
        .code = ipv6 ? ICMP6_DST_UNREACH_NOPORT : UNREACH4_PORT,
    };
}

static bool
translate_unreachable(const struct vxoam_icmp *from, struct vxoam_icmp *to)
{
    uint8_t code = from->code;

    if (!from->ipv6
        && (code == UNREACH4_SOURCE_ROUTE || code == UNREACH4_PRECEDENCE
            || code > UNREACH4_CUTOFF)) {
        return false;
    }

    if (from->ipv6 == to->ipv6) {
        to->code = code;
    } else if (from->ipv6) {
        /* Codes 5 and 6, "failed policy" and "reject route", refine 1. */
        to->code = (code == ICMP6_DST_UNREACH_ADMIN || code == 5 || code == 6
                    ? UNREACH4_HOST_PROHIBITED : UNREACH4_HOST);
    } else {
        to->code = (code == UNREACH4_NET_PROHIBITED
                    || code == UNREACH4_HOST_PROHIBITED
                    || code == UNREACH4_FILTERED || code == UNREACH4_CUTOFF
                    ? ICMP6_DST_UNREACH_ADMIN : ICMP6_DST_UNREACH_NOROUTE);
    }
    return true;
}

/* Points at the field of the tenant's header that matches the one at fault in
 * the outer header.  A fault in anything else that the tunnel added is not the
 * tenant's business. */
static bool
translate_param_problem(const struct vxoam_icmp *from, struct vxoam_icmp *to)
{
    static const struct field {
        uint8_t ofs[2];         /* Indexed by "is IPv6". */
        uint8_t len[2];
    } fields[] = {
        { {  0,  0 }, { 1,  1 } },  /* Version. */
        { {  1,  1 }, { 1,  1 } },  /* TOS. */
        { {  2,  4 }, { 2,  2 } },  /* Length. */
        { {  8,  7 }, { 1,  1 } },  /* TTL. */
        { {  9,  6 }, { 1,  1 } },  /* Protocol. */
        { { 12,  8 }, { 4, 16 } },  /* Source. */
        { { 16, 24 }, { 4, 16 } },  /* Destination. */
    };

    if (from->code && (from->ipv6 || from->code != 2)) {
        return false;
    }

    for (size_t i = 0; i < ARRAY_SIZE(fields); i++) {
        const struct field *f = &fields[i];

        if (from->info - f->ofs[from->ipv6] < f->len[from->ipv6]) {
            to->kind = VXOAM_ICMP_PARAM_PROBLEM;
            to->type = to->ipv6 ? ICMP6_PARAM_PROB : ICMP4_PARAM_PROB;
            to->code = 0;
            to->info = f->ofs[to->ipv6];
            return true;
        }
    }
    return false;
}

/* Turns the underlay's error 'from' into the one for a tenant of the given
 * family, numbered as in RFC 7915.  Returns false if it is not to be relayed
 * (RFC 2003 section 4).  An MTU passes unchanged.
 *
 * "Port unreachable" becomes "host unreachable": it speaks of the far VTEP's
 * port, and the tenant would take it as word from its own destination. */
bool
vxoam_icmp_translate(const struct vxoam_icmp *from, bool to_ipv6,
                     struct vxoam_icmp *to)
{
    *to = vxoam_icmp_make(from->kind, to_ipv6, from->info);

    switch (from->kind) {
    case VXOAM_ICMP_TTL_EXCEEDED:
        to->code = from->code;
        return true;

    case VXOAM_ICMP_UNREACHABLE:
        return translate_unreachable(from, to);

    case VXOAM_ICMP_PARAM_PROBLEM:
        return translate_param_problem(from, to);

    case VXOAM_ICMP_TOO_BIG:
    case VXOAM_ICMP_PORT_UNREACHABLE:
    default:
        return true;
    }
}

/* Returns the MTU to assume when a router that predates RFC 1191 turns back a
 * packet of 'length' bytes without naming one. */
uint32_t
vxoam_icmp_plateau(uint32_t length)
{
    static const uint16_t plateaus[] = {
        32000, 17914, 8166, 4352, 2002, 1492, 1006, 508, 296,
    };

    for (size_t i = 0; i < ARRAY_SIZE(plateaus); i++) {
        if (plateaus[i] < length) {
            return plateaus[i];
        }
    }
    return VXOAM_IPV4_MIN_MTU;
}

/* Returns true if RFC 1812 section 4.3.2.7 or RFC 4443 section 2.4 allows an
 * error of the given 'kind' about 'frame'. */
bool
vxoam_icmp_may_answer(const struct vxoam_frame *frame,
                      enum vxoam_icmp_kind kind)
{
    const struct vxoam_ip *ip = &frame->ip;
    bool group_ok = ip->ipv6 && kind == VXOAM_ICMP_TOO_BIG;

    if (!vxoam_addr_is_unicast(&ip->src)
        || eth_addr_is_multicast(vxoam_frame_src(frame))
        || !vxoam_ip_csum_ok(ip)) {
        return false;
    }

    if (vxoam_addr_is_group(&ip->dst)) {
        if (!group_ok) {
            return false;
        }
    } else if (!vxoam_addr_is_unicast(&ip->dst)
               || eth_addr_is_multicast(vxoam_frame_dst(frame))) {
        return false;
    }

    /* A later IPv6 fragment is no worse than the first, but a host cannot tell
     * which socket an error about it is for. */
    if (ip->fragment_ofs) {
        return ip->ipv6 && kind == VXOAM_ICMP_TOO_BIG;
    }

    if (is_icmp(ip)) {
        uint8_t type;

        if (!vxoam_ip_payload_size(ip)) {
            return false;
        }
        type = vxoam_ip_payload(ip)[0];
        return (ip->ipv6 ? type & ICMP6_INFOMSG_MASK && type != ND_REDIRECT
                : (!is_error_type(false, type)
                   && type != ICMP4_SOURCEQUENCH && type != ICMP4_REDIRECT));
    }
    return true;
}

/* Extends the ICMPv4 error in 'packet' with an object that gives 'addr' as the
 * name of the interface on which the quoted packet arrived. */
static void
put_name_extension(struct dp_packet *packet, const struct in6_addr *addr)
{
    size_t start = ICMP_HEADER_LEN + EXT_QUOTE_LEN;
    char name[INET6_ADDRSTRLEN];
    size_t name_len, len;
    uint8_t *p;

    if (dp_packet_size(packet) < start) {
        dp_packet_put_zeros(packet, start - dp_packet_size(packet));
    }
    dp_packet_set_size(packet, start);
    ((uint8_t *) dp_packet_data(packet))[5] = EXT_QUOTE_LEN / 4;

    ipv6_string_mapped(name, addr);
    name_len = ROUND_UP(1 + strlen(name), 4);
    len = 2 * EXT_HEADER_LEN + name_len;

    p = dp_packet_put_zeros(packet, len);
    p[0] = EXT_VERSION << 4;
    vxoam_put16(p + 4, EXT_HEADER_LEN + name_len);
    p[6] = EXT_CLASS_INTERFACE;
    p[7] = EXT_ARRIVAL_NAME;
    p[8] = name_len;
    memcpy(p + 9, name, strlen(name));
    vxoam_put16(p + 2, ntohs(csum(p, len)));
}

/* Returns a locally administered unicast Ethernet address. */
static struct eth_addr
stand_in_mac(uint32_t stand_in)
{
    struct eth_addr mac = ETH_ADDR_C(02,76,00,00,00,00);

    vxoam_put32(&mac.ea[2], stand_in);
    return mac;
}

/* Returns a new packet that holds 'icmp', which must be of the family of
 * 'frame', addressed to the sender of 'frame' and quoting it.  It has the link
 * header of 'frame', tags included, with the addresses swapped.
 *
 * The source is 'src', in either family, or if that is null the destination of
 * 'frame'.  A group address cannot be a source, so addresses made from
 * 'stand_in' take its place.  A nonzero 'stand_in' also replaces a unicast
 * Ethernet source. */
struct dp_packet *
vxoam_icmp_answer(const struct vxoam_frame *frame,
                  const struct vxoam_icmp *icmp, const struct in6_addr *src,
                  uint32_t stand_in)
{
    const struct vxoam_ip *about = &frame->ip;
    size_t quote_len = MIN(about->size, (about->ipv6 ? VXOAM_ICMP_MAX_QUOTE
                                         : ICMP4_MAX_QUOTE));
    struct vxoam_ip ip = {
        .ipv6 = about->ipv6,
        .src = src ? *src : about->dst,
        .dst = about->src,
        .proto = about->ipv6 ? IPPROTO_ICMPV6 : IPPROTO_ICMP,
        .ttl = ERROR_TTL,
        .dont_fragment = true,
    };
    struct dp_packet *packet;
    uint8_t *p;

    packet = dp_packet_new_with_headroom(ICMP_HEADER_LEN + quote_len,
                                         ERROR_HEADROOM + frame->l2_len);
    p = dp_packet_put_uninit(packet, ICMP_HEADER_LEN + quote_len);
    vxoam_put32(p, icmp->type << 24 | icmp->code << 16);
    vxoam_put32(p + 4, (!ip.ipv6 && icmp->kind == VXOAM_ICMP_PARAM_PROBLEM
                        ? icmp->info << 24 : icmp->info));
    memcpy(p + ICMP_HEADER_LEN, about->data, quote_len);

    if (!ip.ipv6 && vxoam_addr_is_ipv6(&ip.src)) {
        put_name_extension(packet, &ip.src);
        ip.src = in6_addr_mapped_ipv4(htonl(VXOAM_DUMMY_IPV4));
    } else if (ip.ipv6 && !vxoam_addr_is_ipv6(&ip.src)) {
        memset(&ip.src, 0, 12);             /* ::a.b.c.d */
    } else if (ip.ipv6 && ipv6_addr_is_multicast(&ip.src)) {
        in6_generate_lla(stand_in_mac(stand_in), &ip.src);
    }

    p = dp_packet_data(packet);
    vxoam_put16(p + 2, ntohs(vxoam_ip_l4_csum(&ip, p,
                                              dp_packet_size(packet))));
    vxoam_ip_push(packet, &ip);

    if (frame->l2_len) {
        struct eth_header *eth = dp_packet_push(packet, frame->data,
                                                frame->l2_len);
        struct eth_addr mac = eth->eth_dst;

        eth->eth_dst = eth->eth_src;
        eth->eth_src = (stand_in || eth_addr_is_multicast(mac)
                        ? stand_in_mac(stand_in) : mac);
    } else {
        packet->packet_type = htonl(ip.ipv6 ? PT_IPV6 : PT_IPV4);
    }
    packet->l3_ofs = frame->l2_len;
    packet->l4_ofs = (frame->l2_len
                      + (ip.ipv6 ? IPV6_HEADER_LEN : IP_HEADER_LEN));
    return packet;
}

/* Returns true if 'icmp', coming from the address that a packet was for, shows
 * that host to be up.  NAT gives that address to a router's errors too. */
bool
vxoam_icmp_shows_host(const struct vxoam_icmp *icmp)
{
    bool no_way = (icmp->ipv6 ? icmp->code == ICMP6_DST_UNREACH_NOROUTE
                                || icmp->code == ICMP6_DST_UNREACH_ADDR
                   : icmp->code <= 1);  /* Network or host unreachable. */

    return (icmp->kind == VXOAM_ICMP_PORT_UNREACHABLE
            || icmp->kind == VXOAM_ICMP_PARAM_PROBLEM
            || (icmp->kind == VXOAM_ICMP_UNREACHABLE && !no_way));
}
