/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/echo/packet.h"

#include "dp-packet.h"
#include "packets.h"
#include "vxoam/lib/echo/ddmap.h"

#define OAM_HEADER_LEN 8

/* The inner frame's source and destination alike, so that a VTEP that ignores
 * the "oam" flag learns it on the tunnel and then has nowhere to send it. */
static const struct eth_addr inner_mac = ETH_ADDR_C(02,76,78,6f,61,6d);

/* Returns an inner destination that no tenant accepts, as in RFC 9772. */
static struct in6_addr
inner_destination(bool ipv6)
{
    static const struct in6_addr dummy = { { {
        0x01, 0x00, 0, 0, 0, 0, 0, 0x01, 0, 0, 0, 0, 0, 0, 0, 0x01,
    } } };

    return ipv6 ? dummy : in6_addr_mapped_ipv4(htonl(INADDR_LOOPBACK));
}

/* The headers around a message. */
struct carrier {
    struct vxoam_ip outer;
    struct vxoam_encap encap;
    struct vxoam_ip inner;      /* In band only, as are the next two. */
    struct eth_addr eth_dst;
    struct eth_addr eth_src;
    uint16_t sport;
    uint16_t dport;
};

static size_t
ip_len(const struct vxoam_ip *ip)
{
    return (ip->ipv6 ? IPV6_HEADER_LEN + (ip->oam_header ? OAM_HEADER_LEN : 0)
            : IP_HEADER_LEN);
}

/* Completes a 'carrier' whose 'outer' header asks for the IPv6 OAM header, if
 * any.  That goes with the message's own UDP header: on a tunnel packet it
 * would hide the ports from ECMP. */
static void
carrier_finish(struct carrier *c)
{
    if (c->encap.type != VXOAM_ENCAP_NONE) {
        c->inner.ttl = UINT8_MAX;
        c->inner.oam_header = c->outer.oam_header;
        c->outer.oam_header = 0;
        c->encap.flags = (c->encap.flags & ~VXOAM_FLAGS) | FLOW_TNL_F_OAM;
        if (c->encap.payload_type != ETH_TYPE_TEB) {
            c->encap.payload_type = (c->inner.ipv6 ? ETH_TYPE_IPV6
                                     : ETH_TYPE_IP);
        }
    }
}

static size_t
carrier_len(const struct carrier *c)
{
    size_t len = ip_len(&c->outer) + UDP_HEADER_LEN;

    if (c->encap.type != VXOAM_ENCAP_NONE) {
        len += vxoam_encap_len(&c->encap) + ip_len(&c->inner);
        len += c->encap.payload_type == ETH_TYPE_TEB ? ETH_HEADER_LEN : 0;
    }
    return len;
}

static void
carrier_push(struct dp_packet *packet, const struct carrier *c)
{
    if (c->encap.type == VXOAM_ENCAP_NONE) {
        vxoam_udp_push(packet, &c->outer, c->sport, c->dport, true);
    } else {
        vxoam_udp_push(packet, &c->inner, c->sport, c->dport, true);
        if (c->encap.payload_type == ETH_TYPE_TEB) {
            vxoam_eth_push(packet, c->eth_dst, c->eth_src, c->inner.ipv6);
        }
        vxoam_encap_push(packet, &c->outer, &c->encap);
    }
}

static struct carrier
request_carrier(const struct vxoam_ip *ip, const struct vxoam_encap *encap,
                uint16_t sport, uint16_t dport)
{
    struct carrier carrier = {
        .outer = *ip,
        .encap = *encap,
        .inner.ipv6 = ip->ipv6,
        .inner.src = ip->src,
        .inner.dst = inner_destination(ip->ipv6),
        .eth_dst = inner_mac,
        .eth_src = inner_mac,
        .sport = sport,
        .dport = dport,
    };

    carrier_finish(&carrier);
    return carrier;
}

/* Puts the headers of a request around any UDP payload in 'packet'. */
void
vxoam_echo_carry(struct dp_packet *packet, const struct vxoam_ip *ip,
                 const struct vxoam_encap *encap, uint16_t sport,
                 uint16_t dport)
{
    struct carrier carrier = request_carrier(ip, encap, sport, dport);

    carrier_push(packet, &carrier);
}

static void
put_targets(struct dp_packet *packet, const struct in6_addr *dst,
            const struct vxoam_echo_request *request)
{
    struct vxoam_target egress = vxoam_target_from_addr(dst);
    size_t offset = vxoam_tlv_open(packet, VXOAM_TLV_TARGET);

    vxoam_target_put(packet, request->egress ? request->egress : &egress);
    for (size_t i = 0; i < request->n_targets; i++) {
        vxoam_target_put(packet, &request->targets[i]);
    }
    vxoam_tlv_close(packet, offset);
}

/* Returns a new packet that holds 'request', with 'ip' as its outermost
 * header.  'encap->sport' is the source port, in band or not. */
struct dp_packet *
vxoam_echo_compose(const struct vxoam_echo_request *request,
                   const struct vxoam_ip *ip, const struct vxoam_encap *encap)
{
    struct carrier carrier = request_carrier(ip, encap, encap->sport,
                                             VXOAM_ECHO_PORT);
    struct vxoam_echo header = {
        .version = VXOAM_ECHO_VERSION,
        .flags = VXOAM_ECHO_F_NVO3,
        .type = VXOAM_ECHO_REQUEST,
        .reply_mode = VXOAM_REPLY_UDP,
        .handle = request->handle,
        .seq = request->seq,
        .sent = request->sent,
    };
    struct dp_packet *packet = vxoam_echo_start(&header);

    put_targets(packet, &ip->dst, request);
    if (request->ddmap) {
        vxoam_ddmap_put(packet, request->ddmap);
    }
    if (request->reply_tos) {
        uint8_t value[4] = { request->reply_tos };

        vxoam_tlv_put(packet, VXOAM_TLV_REPLY_TOS, value, sizeof value);
    }
    if (request->extra) {
        vxoam_tlv_put(packet, request->extra->type, request->extra->value,
                      request->extra->length);
    }

    if (request->size > carrier_len(&carrier)) {
        vxoam_echo_pad(packet, request->size - carrier_len(&carrier),
                       request->pad_reply ? VXOAM_PAD_COPY : VXOAM_PAD_DROP);
    }
    carrier_push(packet, &carrier);
    return packet;
}

/* Finds the echo message in 'ip', whose tunnel header, if any, is 'encap'.
 * Returns false if there is none.  Verifies the checksums inside a tunnel, but
 * leaves those of 'ip' itself to the caller. */
bool
vxoam_echo_unwrap(const struct vxoam_ip *ip, const struct vxoam_encap *encap,
                  struct vxoam_echo_packet *p)
{
    p->outer = *ip;
    p->encap = *encap;
    if (encap->type == VXOAM_ENCAP_NONE) {
        p->inner = (struct vxoam_frame) { .data = ip->data, .ip = *ip };
    } else if (!(encap->flags & FLOW_TNL_F_OAM)
               || !vxoam_encap_parse_inner(encap, &p->inner)
               || !vxoam_udp_is_intact(&p->inner.ip)) {
        return false;
    }

    return (vxoam_udp_parse(&p->inner.ip, &p->udp)
            && vxoam_echo_parse(p->udp.payload, p->udp.size, &p->msg));
}

bool
vxoam_echo_is_request(const struct vxoam_echo_packet *p)
{
    return (p->udp.dport == VXOAM_ECHO_PORT
            && p->msg.type == VXOAM_ECHO_REQUEST);
}

/* Returns true if 'p' is a reply that passes the sanity check. */
bool
vxoam_echo_is_reply(const struct vxoam_echo_packet *p)
{
    return (p->udp.sport == VXOAM_ECHO_PORT
            && p->msg.type == VXOAM_ECHO_REPLY
            && p->msg.version == VXOAM_ECHO_VERSION
            && vxoam_echo_tlvs_are_whole(&p->msg));
}

/* Starts a reply to 'request' from 'src', with no return code or TLVs yet, to
 * go back by the request's own carrier. */
void
vxoam_echo_reply_init(struct vxoam_echo_reply *reply,
                      const struct vxoam_echo_packet *request,
                      const struct in6_addr *src, uint64_t received)
{
    struct vxoam_echo header = request->msg;

    header.version = VXOAM_ECHO_VERSION;
    header.flags = VXOAM_ECHO_F_NVO3;
    header.type = VXOAM_ECHO_REPLY;
    header.code = VXOAM_CODE_NONE;
    header.subcode = 0;
    header.received = received;

    *reply = (struct vxoam_echo_reply) {
        .packet = vxoam_echo_start(&header),
        .ip.ipv6 = request->outer.ipv6,
        .ip.src = *src,
        .ip.dst = request->outer.src,
        .ip.ttl = UINT8_MAX,
        .ip.dont_fragment = request->outer.dont_fragment,
        .ip.oam_header = (request->inner.ip.oam_header
                          ? request->inner.ip.oam_header
                          : request->outer.oam_header),
        .encap = request->encap,
    };
    reply->encap.options = NULL;
    reply->encap.options_len = 0;
}

static struct carrier
reply_carrier(const struct vxoam_echo_reply *reply,
              const struct vxoam_echo_packet *request)
{
    const struct vxoam_ip *inner = &request->inner.ip;
    struct carrier carrier = {
        .outer = reply->ip,
        .encap = reply->encap,
        .inner.ipv6 = inner->ipv6,
        .inner.src = (inner->ipv6 == reply->ip.ipv6 ? reply->ip.src
                      : inner->dst),
        .inner.dst = inner->src,
        .eth_dst = vxoam_frame_src(&request->inner),
        .eth_src = vxoam_frame_dst(&request->inner),
        .sport = VXOAM_ECHO_PORT,
        .dport = request->udp.sport,
    };

    carrier_finish(&carrier);
    return carrier;
}

/* Returns the length that 'reply' would have if it were wrapped now. */
size_t
vxoam_echo_reply_length(const struct vxoam_echo_reply *reply,
                        const struct vxoam_echo_packet *request)
{
    struct carrier carrier = reply_carrier(reply, request);

    return carrier_len(&carrier) + dp_packet_size(reply->packet);
}

/* Turns the message in 'reply->packet' into an IP packet. */
void
vxoam_echo_reply_wrap(struct vxoam_echo_reply *reply,
                      const struct vxoam_echo_packet *request)
{
    struct carrier carrier = reply_carrier(reply, request);

    carrier_push(reply->packet, &carrier);
}
