/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/monitor/message.h"

#include "dp-packet.h"
#include "vxoam/lib/base/bytes.h"
#include "vxoam/lib/monitor/steer.h"

/* Either TLV may grow; a receiver skips what it does not know. */
#define QUESTION_LEN 4
#define VNI_QUESTION_LEN 8
#define MAP_LEN (VXOAM_RECEIPT_SPAN / 8)
#define RECEIPT_LEN (4 + 2 * MAP_LEN)

/* Returns a new IP packet that holds 'probe', with the headers of the tunnel
 * traffic that 'ip' and 'tunnel' describe.  'ports' has the UDP port of
 * each index. */
struct dp_packet *
vxoam_monitor_compose(const struct vxoam_monitor_probe *probe,
                      uint64_t timestamp, const struct vxoam_ip *ip,
                      const struct vxoam_encap *tunnel, const uint16_t ports[])
{
    uint8_t question[VNI_QUESTION_LEN] = { 0 };
    struct vxoam_tlv tlv = {
        VXOAM_TLV_MONITOR, probe->asks_vni ? VNI_QUESTION_LEN : QUESTION_LEN,
        question,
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

    vxoam_put32(&question[QUESTION_LEN], probe->vni);
    outer.dont_fragment = true;
    encap.sport = ports[probe->out];
    if (probe->control) {
        encap.type = VXOAM_ENCAP_NONE;
    } else {
        vxoam_put16(question, ports[probe->back]);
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
    *vni = vxoam_get32(&question->value[QUESTION_LEN]) & VXOAM_MAX_VNI;
    return true;
}

/* Puts 'receipt' in 'reply', and sends that from the port that 'question' asks
 * for. */
void
vxoam_monitor_answer(const struct vxoam_tlv *question,
                     const struct vxoam_receipt *receipt,
                     struct vxoam_echo_reply *reply)
{
    uint8_t value[RECEIPT_LEN] = { 0 };

    if (reply->encap.type != VXOAM_ENCAP_NONE
        && question->length >= QUESTION_LEN && vxoam_get16(question->value)) {
        reply->encap.sport = vxoam_get16(question->value);
    }

    vxoam_put16(value, receipt->mtu);
    value[2] = receipt->span;
    value[3] = receipt->vni;
    memcpy(&value[4], receipt->arrived, MAP_LEN);
    memcpy(&value[4 + MAP_LEN], receipt->refused, MAP_LEN);
    vxoam_tlv_put(reply->packet, VXOAM_TLV_MONITOR, value, sizeof value);
}

/* Returns false unless the reply 'msg' has a valid receipt. */
bool
vxoam_receipt_parse(const struct vxoam_echo *msg,
                    struct vxoam_receipt *receipt)
{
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
