/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/echo/message.h"

#include <string.h>
#include <time.h>

#include "dp-packet.h"
#include "packets.h"
#include "vxoam/lib/base/bytes.h"
#include "vxoam/lib/packet/ip.h"

/* Room for both carriers' headers, and for most messages. */
#define HEADROOM 160
#define TAILROOM 256

#define CODE_OFS 6
#define NTP_UNIX_EPOCH UINT64_C(2208988800)

#define VNI_LEN 4
#define IPV4_PREFIX_LEN 5
#define IPV6_PREFIX_LEN 17
#define MAPPED_OFS 12           /* Of an IPv4 address in an in6_addr. */

/* Returns the meaning of a return code. */
const char *
vxoam_echo_code_name(uint8_t code)
{
    switch ((enum vxoam_echo_code) code) {
    case VXOAM_CODE_NONE:
        return "no return code";
    case VXOAM_CODE_MALFORMED:
        return "malformed request";
    case VXOAM_CODE_NOT_UNDERSTOOD:
        return "TLV not understood";
    case VXOAM_CODE_EGRESS:
        return "egress for the target";
    case VXOAM_CODE_NO_MAPPING:
        return "no mapping for the target";
    case VXOAM_CODE_MISMATCH:
        return "downstream mapping mismatch";
    case VXOAM_CODE_FORWARD:
        return "would forward";
    default:
        return "unknown return code";
    }
}

/* Returns 'wall' in NTP's 64-bit format. */
uint64_t
vxoam_echo_timestamp(const struct timespec *wall)
{
    return ((wall->tv_sec + NTP_UNIX_EPOCH) << 32
            | ((uint64_t) wall->tv_nsec << 32) / 1000000000);
}

static uint64_t
get64(const uint8_t *p)
{
    return (uint64_t) vxoam_get32(p) << 32 | vxoam_get32(p + 4);
}

static void
put64(uint8_t *p, uint64_t value)
{
    vxoam_put32(p, value >> 32);
    vxoam_put32(p + 4, value);
}

/* Parses the fixed header of the message in 'data'.  Returns false if it is
 * cut short or lacks the N flag, which sets it apart from MPLS ping. */
bool
vxoam_echo_parse(const void *data, size_t size, struct vxoam_echo *msg)
{
    const uint8_t *p = data;

    if (size < VXOAM_ECHO_HEADER_LEN) {
        return false;
    }

    *msg = (struct vxoam_echo) {
        .version = vxoam_get16(p),
        .flags = vxoam_get16(p + 2),
        .type = p[4],
        .reply_mode = p[5],
        .code = p[CODE_OFS],
        .subcode = p[CODE_OFS + 1],
        .handle = vxoam_get32(p + 8),
        .seq = vxoam_get32(p + 12),
        .sent = get64(p + 16),
        .received = get64(p + 24),
        .tlvs.data = p + VXOAM_ECHO_HEADER_LEN,
        .tlvs.size = size - VXOAM_ECHO_HEADER_LEN,

        /* Otherwise only every fourth size could be probed. */
        .tlvs.unpadded = VXOAM_TLV_PAD,
    };
    return msg->flags & VXOAM_ECHO_F_NVO3;
}

/* Returns true if the TLVs of 'msg' fill it exactly. */
bool
vxoam_echo_tlvs_are_whole(const struct vxoam_echo *msg)
{
    struct vxoam_tlvs tlvs = msg->tlvs;
    struct vxoam_tlv tlv;

    while (vxoam_tlv_next(&tlvs, &tlv)) {
        continue;
    }
    return !tlvs.size;
}

/* Returns a new packet that holds the fixed header of 'msg'. */
struct dp_packet *
vxoam_echo_start(const struct vxoam_echo *msg)
{
    struct dp_packet *packet = dp_packet_new_with_headroom(TAILROOM, HEADROOM);
    uint8_t *p = dp_packet_put_uninit(packet, VXOAM_ECHO_HEADER_LEN);

    vxoam_put16(p, msg->version);
    vxoam_put16(p + 2, msg->flags);
    p[4] = msg->type;
    p[5] = msg->reply_mode;
    vxoam_echo_set_code(packet, msg->code, msg->subcode);
    vxoam_put32(p + 8, msg->handle);
    vxoam_put32(p + 12, msg->seq);
    put64(p + 16, msg->sent);
    put64(p + 24, msg->received);
    return packet;
}

void
vxoam_echo_set_code(struct dp_packet *packet, uint8_t code, uint8_t subcode)
{
    uint8_t *p = dp_packet_data(packet);

    p[CODE_OFS] = code;
    p[CODE_OFS + 1] = subcode;
}

/* Ends the message in 'packet' with a Pad TLV that makes it 'size' bytes long,
 * or up to 4 more if the gap is too small for a TLV.  Does nothing if it is
 * long enough already. */
void
vxoam_echo_pad(struct dp_packet *packet, size_t size, uint8_t action)
{
    if (size > dp_packet_size(packet)) {
        size_t gap = MAX(size - dp_packet_size(packet),
                         VXOAM_TLV_HEADER_LEN + 1);
        uint8_t *p = dp_packet_put_zeros(packet, gap);

        vxoam_put16(p, VXOAM_TLV_PAD);
        vxoam_put16(p + 2, gap - VXOAM_TLV_HEADER_LEN);
        p[VXOAM_TLV_HEADER_LEN] = action;
    }
}

struct vxoam_target
vxoam_target_from_addr(const struct in6_addr *addr)
{
    return (struct vxoam_target) {
        .type = (vxoam_addr_is_ipv6(addr) ? VXOAM_TARGET_IPV6
                 : VXOAM_TARGET_IPV4),
        .has_prefix = true,
        .prefix = { .addr = *addr, .plen = 128 },
    };
}

/* Parses an address of either family and a prefix length.  Host bits stay. */
static bool
parse_prefix(const uint8_t *p, size_t size, struct vxoam_target *target)
{
    struct vxoam_prefix *prefix = &target->prefix;

    if (size == IPV4_PREFIX_LEN) {
        prefix->addr = in6_addr_mapped_ipv4(htonl(vxoam_get32(p)));
        prefix->plen = MAPPED_OFS * 8 + p[4];
    } else if (size == IPV6_PREFIX_LEN) {
        memcpy(&prefix->addr, p, sizeof prefix->addr);
        prefix->plen = p[16];
        if (!vxoam_addr_is_ipv6(&prefix->addr)) {
            return false;
        }
    } else {
        return false;
    }
    target->has_prefix = true;
    return prefix->plen <= 128;
}

static bool
parse_vn(const struct vxoam_tlv *tlv, struct vxoam_target *target)
{
    if (tlv->length < VNI_LEN) {
        return false;
    }
    target->vni = vxoam_get32(tlv->value) & VXOAM_MAX_VNI;

    if (tlv->length == VNI_LEN) {
        return true;
    } else if (tlv->type == VXOAM_TARGET_L3_VN) {
        return parse_prefix(tlv->value + VNI_LEN, tlv->length - VNI_LEN,
                            target);
    } else if (tlv->length == VNI_LEN + ETH_ADDR_LEN) {
        memcpy(&target->mac, tlv->value + VNI_LEN, ETH_ADDR_LEN);
        target->has_mac = true;
        return true;
    }
    return false;
}

enum vxoam_parse_result
vxoam_target_parse(const struct vxoam_tlv *tlv, struct vxoam_target *target)
{
    bool ok;

    *target = (struct vxoam_target) { .type = tlv->type };
    switch (target->type) {
    case VXOAM_TARGET_IPV4:
        ok = (tlv->length == IPV4_PREFIX_LEN
              && parse_prefix(tlv->value, tlv->length, target));
        break;

    case VXOAM_TARGET_IPV6:
        ok = (tlv->length == IPV6_PREFIX_LEN
              && parse_prefix(tlv->value, tlv->length, target));
        break;

    case VXOAM_TARGET_L2_VN:
    case VXOAM_TARGET_L3_VN:
        ok = parse_vn(tlv, target);
        break;

    default:
        return VXOAM_PARSE_UNKNOWN;
    }
    return ok ? VXOAM_PARSE_OK : VXOAM_PARSE_MALFORMED;
}

void
vxoam_target_put(struct dp_packet *packet, const struct vxoam_target *target)
{
    size_t offset = vxoam_tlv_open(packet, target->type);

    if (vxoam_target_is_vn(target)) {
        vxoam_put32(dp_packet_put_uninit(packet, VNI_LEN), target->vni);
    }
    if (target->has_mac) {
        dp_packet_put(packet, &target->mac, ETH_ADDR_LEN);
    }
    if (target->has_prefix) {
        const struct in6_addr *addr = &target->prefix.addr;
        size_t skip = vxoam_addr_is_ipv6(addr) ? 0 : MAPPED_OFS;
        uint8_t plen = target->prefix.plen - skip * 8;

        dp_packet_put(packet, addr->s6_addr + skip, sizeof *addr - skip);
        dp_packet_put(packet, &plen, 1);
    }
    vxoam_tlv_close(packet, offset);
}
