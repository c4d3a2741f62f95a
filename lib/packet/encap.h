/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_PACKET_ENCAP_H
#define VXOAM_PACKET_ENCAP_H 1

/* VXLAN, VXLAN-GPE, Geneve and GRE headers, and the place in each of the
 * "oam", "trace" and "pd" flags.  See docs/wire-formats.md. */

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "vxoam/lib/packet/tunnel-flags.h"

struct dp_packet;
struct vxoam_frame;
struct vxoam_ip;

#define VXOAM_VXLAN_PORT 4789
#define VXOAM_GPE_PORT 4790
#define VXOAM_GENEVE_PORT 6081

/* At most one of these is on the wire.  If several are asked for, "pd" wins,
 * then "oam". */
#define VXOAM_FLAGS (FLOW_TNL_F_OAM | FLOW_TNL_F_TRACE | FLOW_TNL_F_PD)

/* A frame with one of these is not tenant traffic. */
#define VXOAM_ALERT_FLAGS (FLOW_TNL_F_OAM | FLOW_TNL_F_PD)

/* The first word of our Geneve option, which has no data and comes first. */
#define VXOAM_GENEVE_OPTION 0xff0a0100
#define VXOAM_GENEVE_OPTION_LEN 4

enum vxoam_encap_type {
    VXOAM_ENCAP_NONE,
    VXOAM_ENCAP_VXLAN,
    VXOAM_ENCAP_GPE,
    VXOAM_ENCAP_GENEVE,
    VXOAM_ENCAP_GRE,
};

const char *vxoam_encap_name(enum vxoam_encap_type);
enum vxoam_encap_type vxoam_encap_from_port(uint16_t udp_port);

/* All between the outer IP header and the payload. */
struct vxoam_encap {
    enum vxoam_encap_type type;
    uint16_t flags;             /* VXOAM_FLAGS, FLOW_TNL_F_{KEY,CSUM}. */
    uint16_t sport;             /* Zero for GRE. */
    uint16_t dport;
    uint32_t key;               /* VNI or GRE key. */
    uint16_t payload_type;      /* ETH_TYPE_TEB, ETH_TYPE_IP, ... */
    const uint8_t *options;     /* Geneve options, other than ours. */
    size_t options_len;

    /* Only from vxoam_encap_parse(). */
    uint16_t group;             /* VXLAN's group policy ID, or 0. */
    size_t header_len;          /* With the UDP header. */
    const uint8_t *payload;
    size_t payload_size;        /* Bytes at hand. */
};

enum vxoam_encap_result {
    VXOAM_ENCAP_OK,
    VXOAM_ENCAP_SHORT,          /* The bytes end within the header. */
    VXOAM_ENCAP_BAD,
};

enum vxoam_encap_result vxoam_encap_parse(enum vxoam_encap_type,
                                          const uint8_t *l4, size_t size,
                                          struct vxoam_encap *);
bool vxoam_encap_parse_outer(enum vxoam_encap_type, const struct vxoam_ip *,
                             struct vxoam_encap *);
bool vxoam_encap_parse_inner(const struct vxoam_encap *, struct vxoam_frame *);
size_t vxoam_encap_len(const struct vxoam_encap *);
void vxoam_encap_push(struct dp_packet *, const struct vxoam_ip *,
                      const struct vxoam_encap *);

/* For headers that OVS reads or writes itself.  'header' is the VXLAN or
 * Geneve header, after UDP. */
static inline bool
vxoam_vxlan_may_have_flags(const uint8_t *header)
{
    return (header[0] & 0x41) | (header[7] & 0x01);
}

/* Reads one byte past the fixed header. */
static inline bool
vxoam_geneve_may_have_flags(const uint8_t *header)
{
    return header[1] & 0x80 || header[8] == VXOAM_GENEVE_OPTION >> 24;
}

uint16_t vxoam_vxlan_take_flags(uint8_t *header);
void vxoam_vxlan_set_flags(uint8_t *header, uint16_t flags);
size_t vxoam_geneve_set_flags(uint8_t *header, uint16_t flags);

#endif /* vxoam/lib/packet/encap.h */
