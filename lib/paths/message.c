/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/paths/message.h"

#include <string.h>

#include "dp-packet.h"
#include "flow.h"
#include "packets.h"
#include "util.h"
#include "vxoam/lib/base/bytes.h"

enum tlv_type {
    TLV_IN_INDEX = 1,
    TLV_OUT_INDEX = 2,
    TLV_TRANSACTION = 3,
    TLV_IN_NAME = 4,
    TLV_OUT_NAME = 5,
    TLV_AUTH = 6,

    /* Not in the draft. */
    TLV_TIME = 0xff01,
    TLV_REQUEST = 0xff02,
    TLV_REPORTER = 0xff03,
    TLV_DEVICE_NAME = 0xff04,
    TLV_NEXT_HOP = 0xff05,
    TLV_ICMP = 0xff06,
    TLV_REFUSAL = 0xff07,
    TLV_PAD = 0xff08,
};

#define PDU_HEADER_LEN 4
#define AUTH_LEN (4 + VXOAM_PD_DIGEST_LEN)
#define REQUEST_LEN 8           /* Before the address. */
#define REPORTER_LEN 20         /* Before the address. */
#define ICMP_LEN 8
#define REPORTER_PREDICTED 0x01

/* Bounds the unknown TLVs that a report repeats. */
#define MAX_COPIED 256

BUILD_ASSERT_DECL(VXOAM_ICMP_PORT_UNREACHABLE == 4);
BUILD_ASSERT_DECL(VXOAM_ICMP_PARAM_PROBLEM == 5);

/* Returns a bit of its own for each type that we know, and 0 for others. */
static uint32_t
tlv_bit(uint16_t type)
{
    return (type >= TLV_IN_INDEX && type <= TLV_AUTH ? 1u << type
            : type >= TLV_TIME && type <= TLV_PAD ? 0x100u << (type - TLV_TIME)
            : 0);
}

static bool
get_uint32(const struct vxoam_tlv *tlv, uint32_t *value)
{
    if (tlv->length != 4) {
        return false;
    }
    *value = vxoam_get32(tlv->value);
    return true;
}

/* Reads the address that fills 'tlv' from 'ofs' on. */
static bool
get_addr(const struct vxoam_tlv *tlv, size_t ofs, struct in6_addr *addr)
{
    return (tlv->length > ofs
            && vxoam_addr_get(tlv->value + ofs, tlv->length - ofs, addr));
}

/* Copies as much of 's' as fits in the 'size' bytes of 'text', with "?" for
 * whatever is not printable ASCII. */
void
vxoam_pd_set_text(char *text, size_t size, const char *s)
{
    size_t n = strnlen(s, size - 1);

    for (size_t i = 0; i < n; i++) {
        text[i] = s[i] >= ' ' && s[i] <= '~' ? s[i] : '?';
    }
    text[n] = '\0';
}

static bool
get_text(const struct vxoam_tlv *tlv, char *text, size_t size)
{
    vxoam_pd_set_text(text, MIN(size, tlv->length + 1u),
                      (const char *) tlv->value);
    return true;
}

static bool
get_request(const struct vxoam_tlv *tlv, struct vxoam_pd_request *request)
{
    const uint8_t *p = tlv->value;

    if (tlv->length != REQUEST_LEN
        && !get_addr(tlv, REQUEST_LEN, &request->collector.addr)) {
        return false;
    }
    request->collector.port = vxoam_get16(p);
    request->report_ports[0] = p[2] % VXOAM_PD_REPORT_PORTS;
    request->report_ports[1] = p[3] % VXOAM_PD_REPORT_PORTS;
    request->flags = p[4];
    request->size = vxoam_get16(p + 6);
    return true;
}

static bool
get_reporter(const struct vxoam_tlv *tlv, struct vxoam_pd_report *report)
{
    const uint8_t *p = tlv->value;

    if (!get_addr(tlv, REPORTER_LEN, &report->hop.addr)
        || p[0] < VXOAM_PD_INGRESS || p[0] > VXOAM_PD_REFUSED) {
        return false;
    }
    report->hop.role = p[0];
    report->predicted = p[1] & REPORTER_PREDICTED;
    report->ttl = p[2];
    report->report_port = p[3] % VXOAM_PD_REPORT_PORTS;
    report->hop.device = vxoam_get32(p + 4);
    report->held_us = vxoam_get32(p + 8);
    report->wall_us = ((uint64_t) vxoam_get32(p + 12) << 32
                       | vxoam_get32(p + 16));
    return true;
}

static bool
get_icmp(const struct vxoam_tlv *tlv, struct vxoam_icmp *icmp)
{
    const uint8_t *p = tlv->value;

    if (tlv->length != ICMP_LEN
        || p[0] < VXOAM_ICMP_TOO_BIG || p[0] > VXOAM_ICMP_PARAM_PROBLEM) {
        return false;
    }
    icmp->kind = p[0];
    icmp->type = p[1];
    icmp->code = p[2];
    icmp->info = vxoam_get32(p + 4);
    return true;
}

static bool
decode_tlv(const struct vxoam_tlv *tlv, struct vxoam_pd_msg *msg)
{
    struct vxoam_pd_report *report = &msg->report;
    struct vxoam_pd_hop *hop = &report->hop;

    switch (tlv->type) {
    case TLV_IN_INDEX:
        return get_uint32(tlv, &hop->in.index);

    case TLV_OUT_INDEX:
        return get_uint32(tlv, &hop->out.index);

    case TLV_TRANSACTION:
        if (tlv->length == VXOAM_PD_TRANSACTION_LEN) {
            memcpy(msg->transaction, tlv->value, tlv->length);
            msg->has_transaction = true;
        }
        return msg->has_transaction;

    case TLV_IN_NAME:
        return get_text(tlv, hop->in.name, sizeof hop->in.name);

    case TLV_OUT_NAME:
        return get_text(tlv, hop->out.name, sizeof hop->out.name);

    case TLV_AUTH:
        if (tlv->length == AUTH_LEN) {
            msg->is_signed = true;
            msg->key_id = tlv->value[0];
            msg->digest = tlv->value + 4;
        }
        return msg->is_signed;

    case TLV_TIME:
        return get_uint32(tlv, &msg->time);

    case TLV_REQUEST:
        msg->has_request = true;
        return get_request(tlv, &msg->request);

    case TLV_REPORTER:
        return get_reporter(tlv, report);

    case TLV_DEVICE_NAME:
        return get_text(tlv, hop->name, sizeof hop->name);

    case TLV_NEXT_HOP:
        return get_addr(tlv, 0, &hop->next_hop);

    case TLV_ICMP:
        report->icmp.ipv6 = msg->ip.ipv6;
        return get_icmp(tlv, &report->icmp);

    case TLV_REFUSAL:
        return get_text(tlv, report->refusal, sizeof report->refusal);

    default:
        return true;
    }
}

/* A tunnel may use any UDP port, so the header itself has to tell.  The flag
 * that says that a VXLAN header has a VNI is, in Geneve, part of the length of
 * the options, but no VXLAN header has Geneve's O bit and our option. */
static bool
decode_encap(struct vxoam_pd_msg *msg)
{
    static const enum vxoam_encap_type types[] = {
        VXOAM_ENCAP_GENEVE, VXOAM_ENCAP_VXLAN,
    };

    for (size_t i = 0; i < ARRAY_SIZE(types); i++) {
        if (vxoam_encap_parse_outer(types[i], &msg->ip, &msg->encap)
            && msg->encap.flags & FLOW_TNL_F_PD) {
            return true;
        }
    }
    return false;
}

/* Decodes the IP packet in the 'size' bytes of 'data'.  Returns false unless
 * it is a whole, well-formed probe or report with good checksums.  Unknown
 * TLVs are skipped.  The digest is not verified. */
bool
vxoam_pd_decode(const void *data, size_t size, struct vxoam_pd_msg *msg)
{
    const size_t fixed = VXOAM_PD_PSEUDO_LEN + PDU_HEADER_LEN;
    struct vxoam_tlvs tlvs;
    uint32_t seen = 0;
    struct vxoam_tlv tlv;
    uint8_t type;

    memset(msg, 0, sizeof *msg);
    if (!vxoam_ip_parse(data, size, &msg->ip) || !vxoam_udp_is_intact(&msg->ip)
        || !decode_encap(msg) || msg->encap.payload_size < fixed) {
        return false;
    }

    memcpy(msg->pseudo, msg->encap.payload, VXOAM_PD_PSEUDO_LEN);
    type = msg->encap.payload[VXOAM_PD_PSEUDO_LEN];
    if (type != VXOAM_PD_TRAVERSAL && type != VXOAM_PD_TRACKING) {
        return false;
    }
    msg->type = type;

    msg->tlvs.data = msg->encap.payload + fixed;
    msg->tlvs.size = msg->encap.payload_size - fixed;
    tlvs = msg->tlvs;
    while (vxoam_tlv_next(&tlvs, &tlv)) {
        if (seen & tlv_bit(tlv.type) || !decode_tlv(&tlv, msg)) {
            return false;
        }
        seen |= tlv_bit(tlv.type);
    }
    return (!tlvs.size
            && (msg->report.hop.role != VXOAM_PD_ICMP
                || seen & tlv_bit(TLV_ICMP)));
}

/* Returns true if 'msg', just decoded, was signed with 'key'. */
bool
vxoam_pd_verify(const struct vxoam_pd_msg *msg, const struct vxoam_pd_key *key)
{
    const struct vxoam_ip *ip = &msg->ip;
    uint8_t digest[VXOAM_PD_DIGEST_LEN];

    return (msg->digest
            && vxoam_pd_digest(key, ip->data, ip->size, ip->l4_ofs,
                               msg->digest - ip->data, digest)
            && vxoam_pd_digest_equals(digest, msg->digest));
}

/* Lets 'msg' outlive the bytes that it was decoded from, at the price of its
 * unknown TLVs and Geneve options. */
void
vxoam_pd_detach(struct vxoam_pd_msg *msg)
{
    msg->ip.data = msg->encap.payload = msg->encap.options = NULL;
    msg->tlvs.data = msg->digest = NULL;
    msg->tlvs.size = msg->encap.options_len = 0;
}

static void
put_uint32(struct dp_packet *packet, uint16_t type, uint32_t value)
{
    if (value) {
        vxoam_put32(vxoam_tlv_put_zeros(packet, type, 4), value);
    }
}

static void
put_text(struct dp_packet *packet, uint16_t type, const char *text)
{
    if (text[0]) {
        vxoam_tlv_put(packet, type, text, strlen(text));
    }
}

/* Appends a TLV whose value is 'ofs' zeros and then 'addr', and returns the
 * value. */
static uint8_t *
put_addr(struct dp_packet *packet, uint16_t type, size_t ofs,
         const struct in6_addr *addr)
{
    uint8_t *p = vxoam_tlv_put_zeros(packet, type, ofs + vxoam_addr_len(addr));

    vxoam_addr_put(p + ofs, addr);
    return p;
}

static void
put_request(struct dp_packet *packet, const struct vxoam_pd_request *request)
{
    const struct in6_addr *addr = &request->collector.addr;
    uint8_t *p = (ipv6_addr_is_set(addr)
                  ? put_addr(packet, TLV_REQUEST, REQUEST_LEN, addr)
                  : vxoam_tlv_put_zeros(packet, TLV_REQUEST, REQUEST_LEN));

    vxoam_put16(p, request->collector.port);
    p[2] = request->report_ports[0];
    p[3] = request->report_ports[1];
    p[4] = request->flags;
    vxoam_put16(p + 6, request->size);
}

static void
put_report(struct dp_packet *packet, const struct vxoam_pd_report *report)
{
    const struct vxoam_pd_hop *hop = &report->hop;
    uint8_t *p;

    put_uint32(packet, TLV_IN_INDEX, hop->in.index);
    put_uint32(packet, TLV_OUT_INDEX, hop->out.index);
    put_text(packet, TLV_IN_NAME, hop->in.name);
    put_text(packet, TLV_OUT_NAME, hop->out.name);

    p = put_addr(packet, TLV_REPORTER, REPORTER_LEN, &hop->addr);
    p[0] = hop->role;
    p[1] = report->predicted ? REPORTER_PREDICTED : 0;
    p[2] = report->ttl;
    p[3] = report->report_port;
    vxoam_put32(p + 4, hop->device);
    vxoam_put32(p + 8, report->held_us);
    vxoam_put32(p + 12, report->wall_us >> 32);
    vxoam_put32(p + 16, report->wall_us);

    put_text(packet, TLV_DEVICE_NAME, hop->name);
    if (ipv6_addr_is_set(&hop->next_hop)) {
        put_addr(packet, TLV_NEXT_HOP, 0, &hop->next_hop);
    }
    if (hop->role == VXOAM_PD_ICMP) {
        p = vxoam_tlv_put_zeros(packet, TLV_ICMP, ICMP_LEN);
        p[0] = report->icmp.kind;
        p[1] = report->icmp.type;
        p[2] = report->icmp.code;
        vxoam_put32(p + 4, report->icmp.info);
    }
    put_text(packet, TLV_REFUSAL, report->refusal);
}

static void
put_unknown_tlvs(struct dp_packet *packet, const struct vxoam_pd_msg *msg)
{
    size_t limit = dp_packet_size(packet) + MAX_COPIED;
    struct vxoam_tlvs tlvs = msg->tlvs;
    struct vxoam_tlv tlv;

    while (vxoam_tlv_next(&tlvs, &tlv)) {
        if (!tlv_bit(tlv.type)
            && (dp_packet_size(packet) + VXOAM_TLV_HEADER_LEN + tlv.length
                <= limit)) {
            vxoam_tlv_put(packet, tlv.type, tlv.value, tlv.length);
        }
    }
}

/* Fills in the digest that ends 'packet', and mends the UDP checksum. */
static bool
sign(struct dp_packet *packet, const struct vxoam_pd_key *key)
{
    uint8_t *data = dp_packet_data(packet);
    size_t size = dp_packet_size(packet);
    size_t digest_ofs = size - VXOAM_PD_DIGEST_LEN;
    struct udp_header *udp;
    struct vxoam_ip ip;

    if (!vxoam_ip_parse(data, size, &ip)
        || !vxoam_pd_digest(key, data, size, ip.l4_ofs, digest_ofs,
                            data + digest_ofs)) {
        return false;
    }

    udp = dp_packet_at_assert(packet, ip.l4_ofs, sizeof *udp);
    if (udp->udp_csum) {
        vxoam_udp_set_csum(&ip, udp, size - ip.l4_ofs);
    }
    return true;
}

/* Returns 'msg' as an IP packet, padded to 'size' bytes rounded down to a
 * multiple of 4, and signed if 'key' is nonnull.  Returns NULL if OpenSSL
 * refuses to sign. */
struct dp_packet *
vxoam_pd_encode(const struct vxoam_pd_msg *msg, size_t size,
                const struct vxoam_pd_key *key)
{
    struct dp_packet *packet = dp_packet_new_with_headroom(512, 128);
    struct vxoam_encap encap = msg->encap;
    struct vxoam_ip ip = msg->ip;
    size_t unpadded;
    uint8_t *pdu;

    encap.flags |= FLOW_TNL_F_PD;
    ip.oam_header = 0;

    dp_packet_put(packet, msg->pseudo, sizeof msg->pseudo);
    pdu = dp_packet_put_zeros(packet, PDU_HEADER_LEN);
    pdu[0] = msg->type;

    if (msg->has_transaction) {
        vxoam_tlv_put(packet, TLV_TRANSACTION, msg->transaction,
                      sizeof msg->transaction);
    }
    if (msg->report.hop.role) {
        put_report(packet, &msg->report);
    }
    put_uint32(packet, TLV_TIME, msg->time);
    if (msg->has_request) {
        put_request(packet, &msg->request);
    }
    put_unknown_tlvs(packet, msg);

    size = ROUND_DOWN(MIN(size, VXOAM_PD_MAX_SIZE), 4);
    unpadded = ((ip.ipv6 ? IPV6_HEADER_LEN : IP_HEADER_LEN)
                + vxoam_encap_len(&encap) + dp_packet_size(packet)
                + (key ? VXOAM_TLV_HEADER_LEN + AUTH_LEN : 0));
    if (size > unpadded) {
        vxoam_tlv_put_zeros(packet, TLV_PAD,
                            size - unpadded - VXOAM_TLV_HEADER_LEN);
    }
    if (key) {
        vxoam_tlv_put_zeros(packet, TLV_AUTH, AUTH_LEN)[0] = key->id;
    }

    vxoam_encap_push(packet, &ip, &encap);
    if (key && !sign(packet, key)) {
        dp_packet_delete(packet);
        return NULL;
    }
    return packet;
}

/* Makes 'pseudo' the Ethernet, IP and transport headers of an empty packet of
 * 'flow', followed by zeros. */
void
vxoam_pd_pseudo_from_flow(const struct flow *flow,
                          uint8_t pseudo[VXOAM_PD_PSEUDO_LEN])
{
    struct flow whole = *flow;
    struct dp_packet packet;

    /* A match on "dl_vlan" does not say what kind of tag it is. */
    for (size_t i = 0; i < FLOW_MAX_VLAN_HEADERS; i++) {
        if (!whole.vlans[i].tpid) {
            whole.vlans[i].tpid = htons(ETH_TYPE_VLAN);
        }
    }

    dp_packet_init(&packet, 0);
    flow_compose(&packet, &whole, "", 0, false);
    memset(pseudo, 0, VXOAM_PD_PSEUDO_LEN);
    memcpy(pseudo, dp_packet_data(&packet),
           MIN(dp_packet_size(&packet), VXOAM_PD_PSEUDO_LEN));
    dp_packet_uninit(&packet);
}

/* Extracts the 'flow' that 'pseudo' stands for.  Its IP header may have been
 * copied from a packet of any length, or have no length at all. */
void
vxoam_pd_pseudo_to_flow(const uint8_t pseudo[VXOAM_PD_PSEUDO_LEN],
                        struct flow *flow)
{
    struct dp_packet *packet;
    size_t ofs = ETH_HEADER_LEN;
    uint8_t *p;

    packet = dp_packet_clone_data_with_headroom(pseudo, VXOAM_PD_PSEUDO_LEN,
                                                2);
    p = dp_packet_data(packet);
    for (int i = 0; i < FLOW_MAX_VLAN_HEADERS; i++) {
        if (eth_type_vlan(htons(vxoam_get16(p + ofs - 2)))) {
            ofs += VLAN_HEADER_LEN;
        }
    }
    if (vxoam_get16(p + ofs - 2) == ETH_TYPE_IP) {
        vxoam_put16(p + ofs + 2, VXOAM_PD_PSEUDO_LEN - ofs);
    } else if (vxoam_get16(p + ofs - 2) == ETH_TYPE_IPV6) {
        vxoam_put16(p + ofs + 4, VXOAM_PD_PSEUDO_LEN - ofs - IPV6_HEADER_LEN);
    }

    pkt_metadata_init(&packet->md, 0);
    flow_extract(packet, flow);
    dp_packet_delete(packet);
}
