/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/echo/ddmap.h"

#include <string.h>

#include "dp-packet.h"
#include "packets.h"
#include "vxoam/lib/base/bytes.h"
#include "vxoam/lib/packet/ip.h"

enum {
    IPV4_NUMBERED = 1,
    IPV4_UNNUMBERED = 2,
    IPV6_NUMBERED = 3,
    IPV6_UNNUMBERED = 4,
};

#define DS_FLAG_P 0x04

enum {
    SUB_MULTIPATH = 1,
    SUB_LABEL_STACK = 2,
};

#define HEAD_LEN 4              /* MTU, address type and flags. */
#define TAIL_LEN 4              /* Codes and the length of the sub-TLVs. */
#define INDEX_LEN 4
#define MULTIPATH_HEAD_LEN 4    /* Type, length and a zero. */
#define BASE_LEN 4

/* Makes 'mask' the empty set over the block of 'n_bits' that has 'around'. */
void
vxoam_mask_init(struct vxoam_mask *mask, enum vxoam_mask_type type,
                uint32_t around, uint32_t n_bits)
{
    *mask = (struct vxoam_mask) {
        .type = type,
        .base = ROUND_DOWN(around, n_bits),
        .n_bits = n_bits,
    };
}

/* Does nothing if 'value' is outside the block of 'mask'. */
void
vxoam_mask_add(struct vxoam_mask *mask, uint32_t value)
{
    uint32_t i = value - mask->base;

    if (i < mask->n_bits) {
        mask->bits[i / 8] |= 0x80 >> i % 8;
    }
}

void
vxoam_mask_remove(struct vxoam_mask *mask, uint32_t value)
{
    uint32_t i = value - mask->base;

    if (i < mask->n_bits) {
        mask->bits[i / 8] &= ~(0x80 >> i % 8);
    }
}

bool
vxoam_mask_contains(const struct vxoam_mask *mask, uint32_t value)
{
    uint32_t i = value - mask->base;

    return i < mask->n_bits && mask->bits[i / 8] & 0x80 >> i % 8;
}

/* Returns the least value in 'mask' from 'from' up, or VXOAM_MASK_END. */
uint32_t
vxoam_mask_next(const struct vxoam_mask *mask, uint32_t from)
{
    for (uint32_t i = MAX(from, mask->base) - mask->base; i < mask->n_bits;
         i = ROUND_DOWN(i, 8) + 8) {
        uint8_t rest = mask->bits[i / 8] << i % 8;

        if (rest) {
            return mask->base + i + 7 - log_2_floor(rest);
        }
    }
    return VXOAM_MASK_END;
}

size_t
vxoam_mask_count(const struct vxoam_mask *mask)
{
    size_t n = 0;

    for (size_t i = 0; i < mask->n_bits / 8; i++) {
        n += count_1bits(mask->bits[i]);
    }
    return n;
}

/* Adds to 'mask' those values of 'other' that are in its block. */
void
vxoam_mask_merge(struct vxoam_mask *mask, const struct vxoam_mask *other)
{
    uint32_t end = MIN(mask->base + mask->n_bits, other->base + other->n_bits);

    /* Blocks start and end on whole bytes. */
    for (uint32_t value = MAX(mask->base, other->base); value < end;
         value += 8) {
        mask->bits[(value - mask->base) / 8]
            |= other->bits[(value - other->base) / 8];
    }
}

/* Keeps only the part of 'mask' in the block of 'n_bits' that has 'around'. */
void
vxoam_mask_narrow(struct vxoam_mask *mask, uint32_t around, uint32_t n_bits)
{
    struct vxoam_mask old = *mask;

    vxoam_mask_init(mask, old.type, around, n_bits);
    vxoam_mask_merge(mask, &old);
}

static struct in6_addr
all_routers(bool ipv6)
{
    return (ipv6 ? in6addr_all_routers
            : in6_addr_mapped_ipv4(htonl(0xe0000002)));
}

static struct in6_addr
loopback(bool ipv6)
{
    static const struct in6_addr loopback6 = { .s6_addr[15] = 1 };

    return ipv6 ? loopback6 : in6_addr_mapped_ipv4(htonl(INADDR_LOOPBACK));
}

/* Returns the mapping that says "I do not know whom to expect". */
struct vxoam_ddmap
vxoam_ddmap_all_routers(bool ipv6)
{
    return (struct vxoam_ddmap) { .addr = all_routers(ipv6) };
}

/* Returns the mapping for the next hop 'addr', or if that is null, for one of
 * the family 'ipv6' whose address is not known. */
struct vxoam_ddmap
vxoam_ddmap_neighbor(const struct in6_addr *addr, bool ipv6,
                     uint32_t if_index, uint16_t mtu)
{
    /* FRR gives every unnumbered neighbor 169.254.0.1, which none has. */
    if (addr && !ipv6 && vxoam_addr_is_link_local(addr)) {
        addr = NULL;
    }
    return (struct vxoam_ddmap) {
        .mtu = mtu,
        .addr = addr ? *addr : loopback(ipv6),
        .numbered = addr != NULL,
        .if_addr = addr ? *addr : in6addr_any,
        .if_index = if_index,
    };
}

/* Returns false if 'ddmap' has one of the two addresses that name no one. */
bool
vxoam_ddmap_names_neighbor(const struct vxoam_ddmap *ddmap)
{
    bool ipv6 = vxoam_addr_is_ipv6(&ddmap->addr);
    struct in6_addr anyone = all_routers(ipv6);
    struct in6_addr unknown = loopback(ipv6);

    return (!ipv6_addr_equals(&ddmap->addr, &anyone)
            && !ipv6_addr_equals(&ddmap->addr, &unknown));
}

/* Returns the one of the '*n' in 'hops' that is the same next hop as 'hop',
 * adding a copy if there is none.  Returns NULL rather than exceed 'max'. */
struct vxoam_ddmap *
vxoam_ddmap_find_or_add(struct vxoam_ddmap hops[], size_t *n, size_t max,
                        const struct vxoam_ddmap *hop)
{
    for (size_t i = 0; i < *n; i++) {
        if (ipv6_addr_equals(&hops[i].addr, &hop->addr)
            && ipv6_addr_equals(&hops[i].if_addr, &hop->if_addr)
            && hops[i].if_index == hop->if_index) {
            return &hops[i];
        }
    }
    if (*n >= max) {
        return NULL;
    }
    hops += *n;
    *hops = *hop;
    (*n)++;
    return hops;
}

/* Parses the multipath sub-TLV.  Of a mask longer than we keep, takes the
 * first block that is not empty.  Other types carry no information for us. */
static bool
parse_multipath(const struct vxoam_tlv *tlv, struct vxoam_mask *mask)
{
    const uint8_t *p = tlv->value;
    uint32_t base, n_bits, end;
    size_t size, first;
    uint8_t type;

    if (tlv->length < MULTIPATH_HEAD_LEN
        || vxoam_get16(p + 1) != tlv->length - MULTIPATH_HEAD_LEN) {
        return false;
    }
    type = p[0];
    size = vxoam_get16(p + 1);
    if (!size || (type != VXOAM_MASK_PORTS && type != VXOAM_MASK_LABELS)) {
        return true;
    } else if (size < BASE_LEN + VXOAM_MASK_MIN_BITS / 8) {
        return false;
    }

    base = vxoam_get32(p + MULTIPATH_HEAD_LEN);
    p += MULTIPATH_HEAD_LEN + BASE_LEN;
    size -= BASE_LEN;
    n_bits = size * 8;
    end = (type == VXOAM_MASK_PORTS ? UINT16_MAX : IPV6_LABEL_MASK) + 1;
    if (!is_pow2(n_bits) || base % n_bits || base >= end
        || n_bits > end - base) {
        return false;
    }

    for (first = 0; first < size; first++) {
        if (p[first]) {
            vxoam_mask_init(mask, type, base + first * 8,
                            MIN(n_bits, VXOAM_MASK_MAX_BITS));
            memcpy(mask->bits, p + (mask->base - base) / 8, mask->n_bits / 8);
            break;
        }
    }
    return true;
}

static enum vxoam_parse_result
parse_children(struct vxoam_tlvs children, struct vxoam_ddmap *ddmap)
{
    enum vxoam_parse_result result = VXOAM_PARSE_OK;
    struct vxoam_tlv tlv;

    while (vxoam_tlv_next(&children, &tlv)) {
        if (tlv.type == SUB_MULTIPATH) {
            if (ddmap->has_multipath || !parse_multipath(&tlv, &ddmap->mask)) {
                return VXOAM_PARSE_MALFORMED;
            }
            ddmap->has_multipath = true;
        } else if (tlv.type != SUB_LABEL_STACK
                   && tlv.type < VXOAM_TLV_OPTIONAL) {
            result = VXOAM_PARSE_UNKNOWN;
        }
    }
    return children.size ? VXOAM_PARSE_MALFORMED : result;
}

static size_t
addr_len(bool ipv6)
{
    return ipv6 ? sizeof(struct in6_addr) : sizeof(ovs_be32);
}

/* Returns the length of the value without its sub-TLVs. */
static size_t
fixed_len(bool ipv6, bool numbered)
{
    return (HEAD_LEN + addr_len(ipv6)
            + (numbered ? addr_len(ipv6) : INDEX_LEN) + TAIL_LEN);
}

static bool
get_addr(const uint8_t *p, bool ipv6, struct in6_addr *addr)
{
    return (vxoam_addr_get(p, addr_len(ipv6), addr)
            && vxoam_addr_is_ipv6(addr) == ipv6);
}

enum vxoam_parse_result
vxoam_ddmap_parse(const struct vxoam_tlv *tlv, struct vxoam_ddmap *ddmap)
{
    const uint8_t *p = tlv->value;
    enum vxoam_parse_result result;
    const uint8_t *interface;
    size_t fixed;
    bool ipv6;

    if (tlv->length < HEAD_LEN) {
        return VXOAM_PARSE_MALFORMED;
    } else if (p[2] < IPV4_NUMBERED || p[2] > IPV6_UNNUMBERED) {
        return VXOAM_PARSE_UNKNOWN;
    }

    *ddmap = (struct vxoam_ddmap) {
        .mtu = vxoam_get16(p),
        .numbered = p[2] == IPV4_NUMBERED || p[2] == IPV6_NUMBERED,
    };
    ipv6 = p[2] >= IPV6_NUMBERED;
    fixed = fixed_len(ipv6, ddmap->numbered);
    if (tlv->length < fixed
        || vxoam_get16(p + fixed - 2) != tlv->length - fixed
        || !get_addr(p + HEAD_LEN, ipv6, &ddmap->addr)) {
        return VXOAM_PARSE_MALFORMED;
    }

    interface = p + HEAD_LEN + addr_len(ipv6);
    if (!ddmap->numbered) {
        ddmap->if_index = vxoam_get32(interface);
    } else if (!get_addr(interface, ipv6, &ddmap->if_addr)) {
        return VXOAM_PARSE_MALFORMED;
    }

    /* Without the P flag it describes an MPLS path. */
    result = parse_children(vxoam_tlv_children(tlv, fixed), ddmap);
    return (result == VXOAM_PARSE_OK && !(p[3] & DS_FLAG_P)
            ? VXOAM_PARSE_UNKNOWN : result);
}

/* An empty set goes on the wire as type 0. */
static size_t
multipath_info_len(const struct vxoam_mask *mask)
{
    return vxoam_mask_count(mask) ? BASE_LEN + mask->n_bits / 8 : 0;
}

static size_t
children_len(const struct vxoam_ddmap *ddmap)
{
    return (!ddmap->has_multipath ? 0
            : (VXOAM_TLV_HEADER_LEN + MULTIPATH_HEAD_LEN
               + multipath_info_len(&ddmap->mask)));
}

/* Returns the number of bytes that vxoam_ddmap_put() appends. */
size_t
vxoam_ddmap_len(const struct vxoam_ddmap *ddmap)
{
    return (VXOAM_TLV_HEADER_LEN
            + fixed_len(vxoam_addr_is_ipv6(&ddmap->addr), ddmap->numbered)
            + children_len(ddmap));
}

static void
put_multipath(struct dp_packet *packet, const struct vxoam_mask *mask)
{
    size_t offset = vxoam_tlv_open(packet, SUB_MULTIPATH);
    size_t size = multipath_info_len(mask);
    uint8_t *p = dp_packet_put_zeros(packet, MULTIPATH_HEAD_LEN + size);

    if (size) {
        p[0] = mask->type;
        vxoam_put16(p + 1, size);
        vxoam_put32(p + MULTIPATH_HEAD_LEN, mask->base);
        memcpy(p + MULTIPATH_HEAD_LEN + BASE_LEN, mask->bits, size - BASE_LEN);
    }
    vxoam_tlv_close(packet, offset);
}

void
vxoam_ddmap_put(struct dp_packet *packet, const struct vxoam_ddmap *ddmap)
{
    bool ipv6 = vxoam_addr_is_ipv6(&ddmap->addr);
    size_t offset = vxoam_tlv_open(packet, VXOAM_TLV_DDMAP);
    size_t fixed = fixed_len(ipv6, ddmap->numbered);
    size_t len = addr_len(ipv6);
    size_t skip = sizeof(struct in6_addr) - len;
    uint8_t *p = dp_packet_put_zeros(packet, fixed);

    vxoam_put16(p, ddmap->mtu);
    p[2] = (ipv6 ? IPV6_NUMBERED : IPV4_NUMBERED) + !ddmap->numbered;
    p[3] = DS_FLAG_P;
    memcpy(p + HEAD_LEN, ddmap->addr.s6_addr + skip, len);
    if (ddmap->numbered) {
        memcpy(p + HEAD_LEN + len, ddmap->if_addr.s6_addr + skip, len);
    } else {
        vxoam_put32(p + HEAD_LEN + len, ddmap->if_index);
    }
    vxoam_put16(p + fixed - 2, children_len(ddmap));

    if (ddmap->has_multipath) {
        put_multipath(packet, &ddmap->mask);
    }
    vxoam_tlv_close(packet, offset);
}
