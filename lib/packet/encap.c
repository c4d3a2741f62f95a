/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/packet/encap.h"

#include <string.h>

#include "dp-packet.h"
#include "packets.h"
#include "vxoam/lib/base/bytes.h"
#include "vxoam/lib/packet/ip.h"

#define BASE_LEN 8              /* Of VXLAN, and of Geneve without options. */

/* VXLAN byte 0. */
#define VXLAN_GBP 0x80
#define VXLAN_TRACE 0x40
#define VXLAN_VNI_VALID 0x08
#define VXLAN_GPE_P 0x04
#define VXLAN_ALERT 0x01
/* VXLAN byte 7. */
#define VXLAN_PD 0x01

/* Geneve bytes 0 and 1. */
#define GENEVE_VERSION 0xc0
#define GENEVE_OPT_WORDS 0x3f
#define GENEVE_OAM 0x80
#define GENEVE_CRITICAL 0x40

static const uint16_t gpe_payloads[] = {
    [VXLAN_GPE_NP_IPV4] = ETH_TYPE_IP,
    [VXLAN_GPE_NP_IPV6] = ETH_TYPE_IPV6,
    [VXLAN_GPE_NP_ETHERNET] = ETH_TYPE_TEB,
    [VXLAN_GPE_NP_NSH] = ETH_TYPE_NSH,
};

const char *
vxoam_encap_name(enum vxoam_encap_type type)
{
    static const char *const names[] = {
        [VXOAM_ENCAP_NONE] = "none",
        [VXOAM_ENCAP_VXLAN] = "vxlan",
        [VXOAM_ENCAP_GPE] = "vxlan-gpe",
        [VXOAM_ENCAP_GENEVE] = "geneve",
        [VXOAM_ENCAP_GRE] = "gre",
    };

    return names[type];
}

/* Returns the encapsulation that 'udp_port' is assigned to, for a transit hop,
 * which has no tunnel configuration to go by. */
enum vxoam_encap_type
vxoam_encap_from_port(uint16_t udp_port)
{
    return (udp_port == VXOAM_VXLAN_PORT ? VXOAM_ENCAP_VXLAN
            : udp_port == VXOAM_GPE_PORT ? VXOAM_ENCAP_GPE
            : udp_port == VXOAM_GENEVE_PORT ? VXOAM_ENCAP_GENEVE
            : VXOAM_ENCAP_NONE);
}

/* Clears our bits in the VXLAN or VXLAN-GPE 'header' and returns the flag that
 * they stood for, if any.  Bits that make no flag stay. */
uint16_t
vxoam_vxlan_take_flags(uint8_t *header)
{
    uint8_t trace = VXLAN_TRACE | (header[0] & VXLAN_GPE_P ? 0 : VXLAN_ALERT);
    uint16_t flag = 0;

    if ((header[0] & (VXLAN_TRACE | VXLAN_ALERT)) == trace) {
        header[0] &= ~trace;
        flag = FLOW_TNL_F_TRACE;
    } else if (header[0] & VXLAN_ALERT) {
        header[0] &= ~(VXLAN_ALERT | VXLAN_TRACE);
        flag = FLOW_TNL_F_OAM;
    }

    if (header[7] & VXLAN_PD) {
        header[7] &= ~VXLAN_PD;
        flag = FLOW_TNL_F_PD;
    }
    return flag;
}

/* Adds 'flags' to a VXLAN or VXLAN-GPE 'header' that has none. */
void
vxoam_vxlan_set_flags(uint8_t *header, uint16_t flags)
{
    if (flags & FLOW_TNL_F_PD) {
        header[7] |= VXLAN_PD;
    } else if (flags & FLOW_TNL_F_OAM) {
        header[0] |= VXLAN_ALERT;
    } else if (flags & FLOW_TNL_F_TRACE) {
        header[0] |= VXLAN_TRACE | (header[0] & VXLAN_GPE_P ? 0 : VXLAN_ALERT);
    }
}

static bool
geneve_needs_option(uint16_t flags)
{
    return flags & FLOW_TNL_F_PD || (flags & VXOAM_FLAGS) == FLOW_TNL_F_TRACE;
}

/* Adds 'flags' to a Geneve 'header', which must be followed by room for
 * VXOAM_GENEVE_OPTION_LEN more bytes, and returns by how much it grew.  If the
 * header is full of options, "trace" is left out and "pd" becomes "oam". */
size_t
vxoam_geneve_set_flags(uint8_t *header, uint16_t flags)
{
    size_t words = header[0] & GENEVE_OPT_WORDS;
    uint8_t *options = header + BASE_LEN;

    if (flags & VXOAM_ALERT_FLAGS) {
        header[1] |= GENEVE_OAM;
    }
    if (!geneve_needs_option(flags) || words == GENEVE_OPT_WORDS) {
        return 0;
    }

    memmove(options + VXOAM_GENEVE_OPTION_LEN, options, words * 4);
    vxoam_put32(options, VXOAM_GENEVE_OPTION);
    header[0]++;
    return VXOAM_GENEVE_OPTION_LEN;
}

static enum vxoam_encap_result
parse_vxlan(const uint8_t *p, struct vxoam_encap *encap)
{
    uint8_t header[BASE_LEN];

    memcpy(header, p, sizeof header);
    encap->flags |= vxoam_vxlan_take_flags(header);

    if (header[0] & VXLAN_GPE_P) {
        encap->type = VXOAM_ENCAP_GPE;
        encap->payload_type = (header[3] < ARRAY_SIZE(gpe_payloads)
                               ? gpe_payloads[header[3]] : 0);
    } else {
        encap->type = VXOAM_ENCAP_VXLAN;
        encap->payload_type = ETH_TYPE_TEB;
        encap->group = header[0] & VXLAN_GBP ? vxoam_get16(header + 2) : 0;
    }
    return (header[0] & VXLAN_VNI_VALID && encap->payload_type
            ? VXOAM_ENCAP_OK : VXOAM_ENCAP_BAD);
}

static enum vxoam_encap_result
parse_geneve(const uint8_t *p, size_t size, struct vxoam_encap *encap)
{
    bool oam = p[1] & GENEVE_OAM;

    encap->payload_type = vxoam_get16(p + 2);
    encap->options = p + BASE_LEN;
    encap->options_len = (p[0] & GENEVE_OPT_WORDS) * 4;
    encap->header_len += encap->options_len;

    if (p[0] & GENEVE_VERSION) {
        return VXOAM_ENCAP_BAD;
    } else if (size < BASE_LEN + encap->options_len) {
        return VXOAM_ENCAP_SHORT;
    }

    if (encap->options_len
        && vxoam_get32(encap->options) == VXOAM_GENEVE_OPTION) {
        encap->options += VXOAM_GENEVE_OPTION_LEN;
        encap->options_len -= VXOAM_GENEVE_OPTION_LEN;
        encap->flags |= oam ? FLOW_TNL_F_PD : FLOW_TNL_F_TRACE;
    } else if (oam) {
        encap->flags |= FLOW_TNL_F_OAM;
    }
    return VXOAM_ENCAP_OK;
}

static enum vxoam_encap_result
parse_udp_tunnel(const uint8_t *p, size_t size, struct vxoam_encap *encap)
{
    encap->header_len = UDP_HEADER_LEN + BASE_LEN;
    if (size < UDP_HEADER_LEN) {
        return VXOAM_ENCAP_SHORT;
    }
    encap->sport = vxoam_get16(p);
    encap->dport = vxoam_get16(p + 2);
    encap->flags = vxoam_get16(p + 6) ? FLOW_TNL_F_CSUM : 0;

    if (size < encap->header_len) {
        return VXOAM_ENCAP_SHORT;
    }
    p += UDP_HEADER_LEN;
    encap->key = vxoam_get32(p + 4) >> 8;
    encap->flags |= FLOW_TNL_F_KEY;

    return (encap->type == VXOAM_ENCAP_GENEVE
            ? parse_geneve(p, size - UDP_HEADER_LEN, encap)
            : parse_vxlan(p, encap));
}

static enum vxoam_encap_result
parse_gre(const uint8_t *p, size_t size, struct vxoam_encap *encap)
{
    size_t key_ofs;
    uint16_t flags;

    encap->header_len = sizeof(struct gre_base_hdr);
    if (size < encap->header_len) {
        return VXOAM_ENCAP_SHORT;
    }

    /* Receivers drop a packet with the routing bit, which is why a size test
     * has it.  Errors about those must be understood. */
    flags = vxoam_get16(p) & ~GRE_ROUTING;
    if (flags & ~(GRE_CSUM | GRE_KEY | GRE_SEQ)) {
        return VXOAM_ENCAP_BAD;
    }
    encap->payload_type = vxoam_get16(p + 2);
    encap->header_len += 4 * count_1bits(flags);
    if (size < encap->header_len) {
        return VXOAM_ENCAP_SHORT;
    }

    key_ofs = sizeof(struct gre_base_hdr);
    if (flags & GRE_CSUM) {
        encap->flags |= FLOW_TNL_F_CSUM;
        key_ofs += 4;
    }
    if (flags & GRE_KEY) {
        encap->flags |= FLOW_TNL_F_KEY;
        encap->key = vxoam_get32(p + key_ofs);
    }
    return VXOAM_ENCAP_OK;
}

/* Parses the 'size' bytes in 'l4', the payload of an outer IP header, as a
 * tunnel header of the given 'type'.  VXLAN and VXLAN-GPE are told apart by
 * the header, whichever of them 'type' is.  With VXOAM_ENCAP_SHORT, 'encap'
 * holds what the bytes did reach.  Checksums are not verified. */
enum vxoam_encap_result
vxoam_encap_parse(enum vxoam_encap_type type, const uint8_t *l4, size_t size,
                  struct vxoam_encap *encap)
{
    enum vxoam_encap_result result;

    *encap = (struct vxoam_encap) { .type = type };
    result = (type == VXOAM_ENCAP_NONE ? VXOAM_ENCAP_BAD
              : type == VXOAM_ENCAP_GRE ? parse_gre(l4, size, encap)
              : parse_udp_tunnel(l4, size, encap));
    if (result == VXOAM_ENCAP_OK) {
        encap->payload = l4 + encap->header_len;
        encap->payload_size = size - encap->header_len;
    }
    return result;
}

/* Like vxoam_encap_parse() for the payload of 'outer'.  Returns true if the
 * tunnel header is whole and good. */
bool
vxoam_encap_parse_outer(enum vxoam_encap_type type,
                        const struct vxoam_ip *outer,
                        struct vxoam_encap *encap)
{
    return vxoam_encap_parse(type, vxoam_ip_payload(outer),
                             vxoam_ip_payload_size(outer),
                             encap) == VXOAM_ENCAP_OK;
}

/* Parses the payload of 'encap'.  Returns false unless it is IP, with or
 * without an Ethernet header. */
bool
vxoam_encap_parse_inner(const struct vxoam_encap *encap,
                        struct vxoam_frame *inner)
{
    bool ethernet = encap->payload_type == ETH_TYPE_TEB;

    return (vxoam_frame_parse(encap->payload, encap->payload_size, ethernet,
                              inner)
            && (ethernet || encap->payload_type == (inner->ip.ipv6
                                                    ? ETH_TYPE_IPV6
                                                    : ETH_TYPE_IP)));
}

/* Returns the number of bytes that vxoam_encap_push() puts between the outer
 * IP header and the payload. */
size_t
vxoam_encap_len(const struct vxoam_encap *encap)
{
    size_t len = UDP_HEADER_LEN + BASE_LEN;

    if (encap->type == VXOAM_ENCAP_GRE) {
        return (sizeof(struct gre_base_hdr)
                + (encap->flags & FLOW_TNL_F_CSUM ? 4 : 0)
                + (encap->flags & FLOW_TNL_F_KEY ? 4 : 0));
    } else if (encap->type == VXOAM_ENCAP_GENEVE) {
        len += encap->options_len;
        if (geneve_needs_option(encap->flags)
            && encap->options_len < GENEVE_OPT_WORDS * 4) {
            len += VXOAM_GENEVE_OPTION_LEN;
        }
    }
    return len;
}

static void
put_vxlan(uint8_t *p, const struct vxoam_encap *encap)
{
    p[0] = VXLAN_VNI_VALID;
    if (encap->type == VXOAM_ENCAP_GPE) {
        p[0] |= VXLAN_GPE_P;
        for (size_t i = 1; i < ARRAY_SIZE(gpe_payloads); i++) {
            if (gpe_payloads[i] == encap->payload_type) {
                p[3] = i;
            }
        }
    }
    vxoam_vxlan_set_flags(p, encap->flags);
}

static void
put_geneve(uint8_t *p, const struct vxoam_encap *encap)
{
    const uint8_t *options = encap->options;

    p[0] = encap->options_len / 4;
    vxoam_put16(p + 2, encap->payload_type);
    nullable_memcpy(p + BASE_LEN, options, encap->options_len);
    for (size_t ofs = 0; ofs < encap->options_len;
         ofs += 4 + (options[ofs + 3] & 0x1f) * 4) {
        if (options[ofs + 2] & GENEVE_CRIT_OPT_TYPE) {
            p[1] |= GENEVE_CRITICAL;
        }
    }
    vxoam_geneve_set_flags(p, encap->flags);
}

static void
push_gre(struct dp_packet *packet, struct vxoam_ip ip,
         const struct vxoam_encap *encap)
{
    size_t len = vxoam_encap_len(encap);
    uint8_t *p = dp_packet_push_zeros(packet, len);

    ip.proto = IPPROTO_GRE;
    vxoam_put16(p, ((encap->flags & FLOW_TNL_F_CSUM ? GRE_CSUM : 0)
                    | (encap->flags & FLOW_TNL_F_KEY ? GRE_KEY : 0)));
    vxoam_put16(p + 2, encap->payload_type);
    if (encap->flags & FLOW_TNL_F_KEY) {
        vxoam_put32(p + len - 4, encap->key);
    }
    if (encap->flags & FLOW_TNL_F_CSUM) {
        vxoam_put16(p + 4, ntohs(vxoam_ip_l4_csum(&ip, p,
                                                  dp_packet_size(packet))));
    }
    vxoam_ip_push(packet, &ip);
}

/* Puts the tunnel header 'encap' and the outer header 'ip' in front of the
 * payload in 'packet'.  GRE has no room for VXOAM_FLAGS. */
void
vxoam_encap_push(struct dp_packet *packet, const struct vxoam_ip *ip,
                 const struct vxoam_encap *encap)
{
    uint8_t *p;

    if (encap->type == VXOAM_ENCAP_GRE) {
        push_gre(packet, *ip, encap);
        return;
    }

    p = dp_packet_push_zeros(packet, vxoam_encap_len(encap) - UDP_HEADER_LEN);
    vxoam_put32(p + 4, encap->key << 8);
    if (encap->type == VXOAM_ENCAP_GENEVE) {
        put_geneve(p, encap);
    } else {
        put_vxlan(p, encap);
    }
    vxoam_udp_push(packet, ip, encap->sport, encap->dport,
                   encap->flags & FLOW_TNL_F_CSUM);
}
