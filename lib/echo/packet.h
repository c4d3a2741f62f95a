/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_ECHO_PACKET_H
#define VXOAM_ECHO_PACKET_H 1

/* The two carriers of an echo message: plain UDP, and in band, as UDP inside a
 * tunnel packet that has the "oam" flag.
 *
 * Throughout, a "struct vxoam_encap" of type VXOAM_ENCAP_NONE stands for plain
 * UDP.  Packets are bare IP, with headroom for an Ethernet header. */

#include "vxoam/lib/echo/message.h"
#include "vxoam/lib/packet/encap.h"
#include "vxoam/lib/packet/ip.h"

struct vxoam_ddmap;

#define VXOAM_ECHO_PORT 3503

struct vxoam_echo_request {
    uint32_t handle;
    uint32_t seq;
    uint64_t sent;

    /* What the destination is to have, or NULL for its address. */
    const struct vxoam_target *egress;

    /* To be validated after that. */
    const struct vxoam_target *targets;
    size_t n_targets;

    const struct vxoam_ddmap *ddmap;    /* Or NULL. */
    const struct vxoam_tlv *extra;      /* One more TLV, or NULL. */
    uint8_t reply_tos;                  /* Or 0. */

    size_t size;                /* Pad the outermost IP packet to this. */
    bool pad_reply;             /* Have the padding sent back. */
};

struct dp_packet *vxoam_echo_compose(const struct vxoam_echo_request *,
                                     const struct vxoam_ip *,
                                     const struct vxoam_encap *);

void vxoam_echo_carry(struct dp_packet *, const struct vxoam_ip *,
                      const struct vxoam_encap *, uint16_t sport,
                      uint16_t dport);

/* An echo message as it arrived. */
struct vxoam_echo_packet {
    struct vxoam_ip outer;
    struct vxoam_encap encap;
    struct vxoam_frame inner;   /* If not in band, 'inner.ip' is 'outer'. */
    struct vxoam_udp udp;       /* Of 'inner'. */
    struct vxoam_echo msg;
};

bool vxoam_echo_unwrap(const struct vxoam_ip *, const struct vxoam_encap *,
                       struct vxoam_echo_packet *);
bool vxoam_echo_is_request(const struct vxoam_echo_packet *);
bool vxoam_echo_is_reply(const struct vxoam_echo_packet *);

/* A reply on its way out. */
struct vxoam_echo_reply {
    struct dp_packet *packet;   /* The message, until it is wrapped. */
    struct vxoam_ip ip;
    struct vxoam_encap encap;
};

void vxoam_echo_reply_init(struct vxoam_echo_reply *,
                           const struct vxoam_echo_packet *request,
                           const struct in6_addr *src, uint64_t received);
size_t vxoam_echo_reply_length(const struct vxoam_echo_reply *,
                               const struct vxoam_echo_packet *request);
void vxoam_echo_reply_wrap(struct vxoam_echo_reply *,
                           const struct vxoam_echo_packet *request);

#endif /* vxoam/lib/echo/packet.h */
