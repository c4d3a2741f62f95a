/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/pmtu/fragment.h"

#include <string.h>

#include "dp-packet.h"
#include "packets.h"
#include "vxoam/lib/base/bytes.h"
#include "vxoam/lib/packet/ip.h"

#define UNIT 8                  /* Of fragment offsets. */
#define IPV6_FRAGMENT_HEADER_LEN 8
#define HEADROOM 128            /* For a tunnel header. */

#define OPTION_END 0
#define OPTION_NOP 1
#define OPTION_COPIED 0x80

/* Blanks those of the 'size' bytes of IPv4 options in 'p' that belong only in
 * the first fragment. */
static void
blank_uncopied_options(uint8_t *p, size_t size)
{
    while (size >= 2 && p[0] != OPTION_END) {
        size_t len = p[0] == OPTION_NOP ? 1 : p[1];

        if (!len || len > size) {
            return;
        }
        if (!(p[0] & OPTION_COPIED)) {
            memset(p, OPTION_NOP, len);
        }
        p += len;
        size -= len;
    }
}

static struct dp_packet *
make_fragment(const struct vxoam_frame *frame, uint32_t id, size_t ofs,
              size_t len)
{
    const struct vxoam_ip *ip = &frame->ip;
    bool more = ip->more_fragments || ofs + len < vxoam_ip_payload_size(ip);
    size_t header_len = frame->l2_len + ip->l4_ofs;
    struct dp_packet *packet;
    uint8_t *header;

    packet = dp_packet_new_with_headroom(
        header_len + IPV6_FRAGMENT_HEADER_LEN + len, HEADROOM);
    header = (uint8_t *) dp_packet_put(packet, frame->data, header_len)
             + frame->l2_len;

    if (ip->ipv6) {
        uint8_t *p = dp_packet_put_zeros(packet, IPV6_FRAGMENT_HEADER_LEN);

        header[6] = IPPROTO_FRAGMENT;
        p[0] = ip->proto;
        vxoam_put16(p + 2, ofs | more);
        vxoam_put32(p + 4, id);
    } else {
        vxoam_put16(header + 4, id);
        vxoam_put16(header + 6, ((ip->fragment_ofs + ofs) / UNIT
                                 | (more ? IP_MORE_FRAGMENTS : 0)));
        if (ofs) {
            blank_uncopied_options(header + IP_HEADER_LEN,
                                   ip->l4_ofs - IP_HEADER_LEN);
        }
    }

    dp_packet_put(packet, vxoam_ip_payload(ip) + ofs, len);
    vxoam_ip_set_length(header, dp_packet_size(packet) - frame->l2_len);
    return packet;
}

/* Passes 'cb' the fragments of 'frame', in order, each of at most 'mtu' bytes
 * after the link header and with the identification 'id'.  The frame may be an
 * IPv4 fragment already; DF is cleared.  In IPv6 it must have no extension
 * header.  Returns false, without calling 'cb', if it cannot be done. */
bool
vxoam_fragment(const struct vxoam_frame *frame, size_t mtu, uint32_t id,
               vxoam_fragment_cb *cb, void *aux)
{
    const struct vxoam_ip *ip = &frame->ip;
    size_t overhead = ip->l4_ofs + (ip->ipv6 ? IPV6_FRAGMENT_HEADER_LEN : 0);
    size_t size = vxoam_ip_payload_size(ip);
    size_t step;

    if (ip->size != ip->length || !size || mtu < overhead + UNIT
        || !vxoam_ip_csum_ok(ip)
        || (ip->ipv6 && ip->l4_ofs != IPV6_HEADER_LEN)
        || ip->fragment_ofs + ip->length > UINT16_MAX
        || (ip->more_fragments && size % UNIT)) {
        return false;
    }

    /* Firewalls, OVS's conntrack among them, refuse a tiny fragment that is
     * not the last, so split such a one evenly rather than shave it. */
    step = ROUND_DOWN(mtu - overhead, UNIT);
    if (ip->more_fragments) {
        step = ROUND_UP(DIV_ROUND_UP(size, DIV_ROUND_UP(size, step)), UNIT);
    }

    for (size_t ofs = 0; ofs < size; ofs += step) {
        cb(make_fragment(frame, id, ofs, MIN(step, size - ofs)), aux);
    }
    return true;
}
