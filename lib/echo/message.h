/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_ECHO_MESSAGE_H
#define VXOAM_ECHO_MESSAGE_H 1

/* lib/echo/ is overlay ping and trace (draft-kumar-nvo3-overlay-ping).
 *
 *     plan.h --> ping.h or trace.h --> prober.h --> request
 *                      |                   ^            |
 *                  verdict.h               |            v
 *                  output.h              reply <-- responder.h
 *
 * A plan holds a command's arguments and the headers for its requests.  A ping
 * or a trace decides which requests to send.  Its prober matches replies and
 * ICMP errors to them, and gives back one result for each.  After silence, a
 * control probe (control.h) finds out whether the peer is up.
 *
 * message.h and ddmap.h encode the message, and packet.h puts it in plain UDP
 * or inside the tunnel.
 *
 * The command owns its plan, prober and ping or trace.  The responder keeps no
 * state about a request.  All of it runs in the main thread, and the caller
 * passes in the time and sends the packets. */

/* The echo message of draft-kumar-nvo3-overlay-ping, which borrows its layout
 * from RFC 8029: the fixed header, TLVs, and the Target Object.  See
 * docs/wire-formats.md for what the draft leaves open. */

#include "openvswitch/types.h"
#include "vxoam/lib/config/value.h"
#include "vxoam/lib/packet/tlv.h"

struct timespec;

#define VXOAM_ECHO_HEADER_LEN 32
#define VXOAM_ECHO_VERSION 1

/* Global flags. */
#define VXOAM_ECHO_F_VALIDATE 0x0001
#define VXOAM_ECHO_F_TTL_EXPIRED 0x0002 /* Answer only if the TTL ran out. */
#define VXOAM_ECHO_F_NVO3 0x0004

enum vxoam_echo_type {
    VXOAM_ECHO_REQUEST = 11,
    VXOAM_ECHO_REPLY = 12,
};

enum vxoam_echo_reply_mode {
    VXOAM_REPLY_NONE = 11,
    VXOAM_REPLY_UDP = 12,
};

enum vxoam_echo_code {
    VXOAM_CODE_NONE = 100,
    VXOAM_CODE_MALFORMED = 101,
    VXOAM_CODE_NOT_UNDERSTOOD = 102,
    VXOAM_CODE_EGRESS = 103,
    VXOAM_CODE_NO_MAPPING = 104,    /* The subcode counts targets from 1. */
    VXOAM_CODE_MISMATCH = 105,
    VXOAM_CODE_FORWARD = 108,
};

const char *vxoam_echo_code_name(uint8_t code);

enum vxoam_tlv_type {
    VXOAM_TLV_PAD = 3,
    VXOAM_TLV_ERRORED = 9,
    VXOAM_TLV_REPLY_TOS = 10,
    VXOAM_TLV_DDMAP = 20,
    VXOAM_TLV_TARGET = 101,

    /* A receiver skips an unknown type from here up. */
    VXOAM_TLV_OPTIONAL = 32768,

    /* Ours, from the range that RFC 9041 sets aside for experiments. */
    VXOAM_TLV_TRACE_FLAG = 64508,
    VXOAM_TLV_MONITOR = 64509,
    VXOAM_TLV_ABOUT = 64510,
};

/* The first byte of VXOAM_TLV_PAD. */
#define VXOAM_PAD_DROP 1
#define VXOAM_PAD_COPY 2

/* VXOAM_TLV_TRACE_FLAG asks "do you take the trace flag?".  It is all zeros in
 * a request. */
struct vxoam_trace_flag_tlv {
    uint8_t takes_trace;        /* 1 or 0. */
    uint8_t ttl;                /* With which the request arrived. */
    uint8_t zeros[2];
};

struct vxoam_echo {
    uint16_t version;
    uint16_t flags;
    uint8_t type;
    uint8_t reply_mode;
    uint8_t code;
    uint8_t subcode;
    uint32_t handle;
    uint32_t seq;
    uint64_t sent;              /* From vxoam_echo_timestamp(). */
    uint64_t received;

    struct vxoam_tlvs tlvs;     /* Only from vxoam_echo_parse(). */
};

uint64_t vxoam_echo_timestamp(const struct timespec *wall);
bool vxoam_echo_parse(const void *, size_t, struct vxoam_echo *);
bool vxoam_echo_tlvs_are_whole(const struct vxoam_echo *);
struct dp_packet *vxoam_echo_start(const struct vxoam_echo *);
void vxoam_echo_set_code(struct dp_packet *, uint8_t code, uint8_t subcode);
void vxoam_echo_pad(struct dp_packet *, size_t size, uint8_t action);

/* A sub-TLV of VXOAM_TLV_TARGET. */
enum vxoam_target_type {
    VXOAM_TARGET_IPV4 = 1,
    VXOAM_TARGET_IPV6 = 2,
    VXOAM_TARGET_L2_VN = 3,
    VXOAM_TARGET_L3_VN = 4,
};

#define VXOAM_MAX_VNI 0xffffff

struct vxoam_target {
    enum vxoam_target_type type;
    uint32_t vni;               /* L2_VN and L3_VN. */
    bool has_mac;               /* Optional in L2_VN. */
    bool has_prefix;            /* Optional in L3_VN; always in IPV4, IPV6. */
    struct eth_addr mac;
    struct vxoam_prefix prefix;
};

static inline bool
vxoam_target_is_vn(const struct vxoam_target *target)
{
    return (target->type == VXOAM_TARGET_L2_VN
            || target->type == VXOAM_TARGET_L3_VN);
}

/* From the best to the worst. */
enum vxoam_parse_result {
    VXOAM_PARSE_OK,
    VXOAM_PARSE_UNKNOWN,        /* Well formed, but not understood. */
    VXOAM_PARSE_MALFORMED,
};

struct vxoam_target vxoam_target_from_addr(const struct in6_addr *);
enum vxoam_parse_result vxoam_target_parse(const struct vxoam_tlv *,
                                           struct vxoam_target *);
void vxoam_target_put(struct dp_packet *, const struct vxoam_target *);

#endif /* vxoam/lib/echo/message.h */
