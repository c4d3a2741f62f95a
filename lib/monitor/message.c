/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/monitor/message.h"

#include "dp-packet.h"
#include "vxoam/lib/base/bytes.h"

/* Either TLV may grow; a receiver skips what it does not know. */
#define QUESTION_LEN 4
#define VNI_QUESTION_LEN 8
#define NO_VNI UINT32_MAX
#define MAP_LEN (VXOAM_RECEIPT_SPAN / 8)
#define RECEIPT_LEN (4 + 2 * MAP_LEN)

/* A port in a request takes as much room as its count in the reply. */
#define COUNT_LEN 4
#define MAX_QUESTION_LEN (VNI_QUESTION_LEN + VXOAM_MAX_COUNTS * COUNT_LEN)
#define COUNTS_OFFSET (RECEIPT_LEN + 4)

/* Writes the value of the TLV for 'probe', and returns its length. */
static size_t
put_question(const struct vxoam_monitor_probe *probe, const uint16_t ports[],
             uint8_t question[MAX_QUESTION_LEN])
{
    size_t length = VNI_QUESTION_LEN;

    vxoam_put16(question, probe->control ? 0 : ports[probe->back]);
    vxoam_put16(&question[2], 0);
    vxoam_put32(&question[QUESTION_LEN],
                probe->asks_vni ? probe->vni : NO_VNI);
    if (!probe->counted) {
        return probe->asks_vni ? VNI_QUESTION_LEN : QUESTION_LEN;
    }

    VXOAM_SPORT_FOR_EACH (port, probe->counted) {
        ovs_assert(length < MAX_QUESTION_LEN);
        vxoam_put32(&question[length], ports[port]);
        length += COUNT_LEN;
    }
    return length;
}

/* Returns a new IP packet that holds 'probe', with the headers of the tunnel
 * traffic that 'ip' and 'tunnel' describe.  'ports' has the UDP port of
 * each index. */
struct dp_packet *
vxoam_monitor_compose(const struct vxoam_monitor_probe *probe,
                      uint64_t timestamp, const struct vxoam_ip *ip,
                      const struct vxoam_encap *tunnel, const uint16_t ports[])
{
    uint8_t question[MAX_QUESTION_LEN];
    struct vxoam_tlv tlv = {
        VXOAM_TLV_MONITOR, put_question(probe, ports, question), question,
    };
    struct vxoam_echo_request request = {
        .handle = probe->handle,
        .seq = probe->seq,
        .sent = timestamp,
        .extra = &tlv,
        .reply_tos = ip->tos,
        .size = probe->size,
    };
    struct vxoam_encap encap = *tunnel;
    struct vxoam_ip outer = *ip;
    struct dp_packet *packet;

    outer.dont_fragment = true;
    encap.sport = ports[probe->out];
    if (probe->control) {
        encap.type = VXOAM_ENCAP_NONE;
    }

    packet = vxoam_echo_compose(&request, &outer, &encap);
    dp_packet_set_rss_hash(packet, vxoam_sport_hashes[probe->out]);
    return packet;
}

/* Returns true if 'question' asks about a VNI, and stores that in '*vni'. */
bool
vxoam_monitor_asked_vni(const struct vxoam_tlv *question, uint32_t *vni)
{
    if (question->length < VNI_QUESTION_LEN) {
        return false;
    }
    *vni = vxoam_get32(&question->value[QUESTION_LEN]);
    return *vni <= VXOAM_MAX_VNI;
}

/* Returns true if 'question' asks for counts, and fills in 'request'. */
bool
vxoam_monitor_asked_counts(const struct vxoam_tlv *question,
                           struct vxoam_count_request *request)
{
    if (question->length < VNI_QUESTION_LEN + COUNT_LEN) {
        return false;
    }

    request->n = MIN((question->length - VNI_QUESTION_LEN) / COUNT_LEN,
                     VXOAM_MAX_COUNTS);
    for (size_t i = 0; i < request->n; i++) {
        request->ports[i] = vxoam_get32(&question->value[VNI_QUESTION_LEN
                                                         + i * COUNT_LEN]);
    }
    return true;
}

/* Puts 'receipt' in 'reply', and sends that from the port that 'question' asks
 * for. */
void
vxoam_monitor_answer(const struct vxoam_tlv *question,
                     const struct vxoam_receipt *receipt,
                     struct vxoam_echo_reply *reply)
{
    const struct vxoam_count_reply *tenants = &receipt->tenants;
    uint8_t value[COUNTS_OFFSET + VXOAM_MAX_COUNTS * COUNT_LEN];

    if (reply->encap.type != VXOAM_ENCAP_NONE
        && question->length >= QUESTION_LEN && vxoam_get16(question->value)) {
        reply->encap.sport = vxoam_get16(question->value);
    }

    vxoam_put16(value, receipt->mtu);
    value[2] = receipt->span;
    value[3] = receipt->vni;
    memcpy(&value[4], receipt->arrived, MAP_LEN);
    memcpy(&value[4 + MAP_LEN], receipt->refused, MAP_LEN);
    vxoam_put32(&value[RECEIPT_LEN], tenants->epoch);
    for (size_t i = 0; i < tenants->n; i++) {
        vxoam_put32(&value[COUNTS_OFFSET + i * COUNT_LEN], tenants->counts[i]);
    }
    vxoam_tlv_put(reply->packet, VXOAM_TLV_MONITOR, value,
                  (tenants->n ? COUNTS_OFFSET + tenants->n * COUNT_LEN
                   : RECEIPT_LEN));
}

/* Returns false unless the reply 'msg' has a valid receipt. */
bool
vxoam_receipt_parse(const struct vxoam_echo *msg,
                    struct vxoam_receipt *receipt)
{
    struct vxoam_count_reply *tenants = &receipt->tenants;
    struct vxoam_tlv tlv;

    if (!vxoam_tlv_find(msg->tlvs, VXOAM_TLV_MONITOR, &tlv)
        || tlv.length < RECEIPT_LEN || tlv.value[2] > VXOAM_RECEIPT_SPAN) {
        return false;
    }

    receipt->mtu = vxoam_get16(tlv.value);
    receipt->span = tlv.value[2];
    receipt->vni = tlv.value[3];
    memcpy(receipt->arrived, &tlv.value[4], MAP_LEN);
    memcpy(receipt->refused, &tlv.value[4 + MAP_LEN], MAP_LEN);

    tenants->n = MIN((MAX(tlv.length, COUNTS_OFFSET) - COUNTS_OFFSET)
                     / COUNT_LEN, VXOAM_MAX_COUNTS);
    tenants->epoch = tenants->n ? vxoam_get32(&tlv.value[RECEIPT_LEN]) : 0;
    for (size_t i = 0; i < tenants->n; i++) {
        tenants->counts[i] = vxoam_get32(&tlv.value[COUNTS_OFFSET
                                                    + i * COUNT_LEN]);
    }
    return true;
}

/* If the packet that an ICMP error quotes, a tunnel packet of the given 'type'
 * or else plain UDP, shows the header of an echo request, stores its handle
 * and returns true. */
bool
vxoam_monitor_quoted_handle(const struct vxoam_ip *quote,
                            enum vxoam_encap_type type, uint32_t *handle)
{
    struct vxoam_frame inner = { .ip = *quote };
    struct vxoam_encap encap;
    struct vxoam_echo msg;
    struct vxoam_udp udp;

    if (type != VXOAM_ENCAP_NONE
        && (!vxoam_encap_parse_outer(type, quote, &encap)
            || !(encap.flags & FLOW_TNL_F_OAM)
            || !vxoam_encap_parse_inner(&encap, &inner))) {
        return false;
    }

    if (!vxoam_udp_parse(&inner.ip, &udp) || udp.dport != VXOAM_ECHO_PORT
        || !vxoam_echo_parse(udp.payload, udp.size, &msg)) {
        return false;
    }
    *handle = msg.handle;
    return true;
}
