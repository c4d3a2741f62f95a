/* SPDX-License-Identifier: Apache-2.0 */

/* Lowers the maximum segment size in TCP SYNs to what fits the tunnel. */

#include <config.h>

#include "vxoam/datapath-netdev/private.h"

#include "csum.h"
#include "vxoam/lib/base/bytes.h"
#include "vxoam/lib/vtep/peer.h"

#define OPTION_END 0
#define OPTION_NOP 1
#define OPTION_MSS 2
#define OPTION_MSS_LEN 4

#define TCP_FLAGS_OFS 13
#define TCP_CSUM_OFS 16
#define MIN_MSS 64

/* A fast-path filter: could 'packet' be a TCP SYN?  It checks the SYN bit
 * before the protocol, since that rules out the most packets. */
bool
vxoam_may_be_syn(const struct dp_packet *packet)
{
    const uint8_t *data = dp_packet_data(packet);
    const uint8_t *ip = dp_packet_l3(packet);

    return (packet->l4_ofs + TCP_HEADER_LEN < dp_packet_size(packet)
            && data[packet->l4_ofs + TCP_FLAGS_OFS] & TCP_SYN
            && ip && (IP_VER(ip[0]) == 4 ? ip[9] == IPPROTO_TCP
                      : ip[6] != IPPROTO_UDP));
}

static void
set_mss(uint8_t *tcp, size_t ofs, uint16_t mss)
{
    uint16_t old = vxoam_get16(tcp + ofs);
    uint16_t sum = vxoam_get16(tcp + TCP_CSUM_OFS);

    vxoam_put16(tcp + ofs, mss);
    if (ofs % 2) {
        /* The value straddles two words of the checksum. */
        old = old << 8 | old >> 8;
        mss = mss << 8 | mss >> 8;
    }
    vxoam_put16(tcp + TCP_CSUM_OFS,
                ntohs(recalc_csum16(htons(sum), htons(old), htons(mss))));
    VXOAM_COUNT(mss_clamped);
}

/* If 'packet' is a TCP SYN, makes it ask for frames of at most 'max_size'
 * bytes, counting a link header like its own. */
void
vxoam_mss_clamp(struct dp_packet *packet, size_t max_size)
{
    struct vxoam_frame frame;
    const struct vxoam_ip *ip = &frame.ip;
    size_t len, headers, mss;
    uint8_t *tcp;

    if (!vxoam_dp_parse(packet, &frame) || ip->proto != IPPROTO_TCP
        || ip->fragment_ofs || vxoam_ip_payload_size(ip) < TCP_HEADER_LEN) {
        return;
    }

    tcp = CONST_CAST(uint8_t *, vxoam_ip_payload(ip));
    len = (tcp[12] >> 4) * 4;
    headers = (frame.l2_len + (ip->ipv6 ? IPV6_HEADER_LEN : IP_HEADER_LEN)
               + TCP_HEADER_LEN);
    if (!(tcp[TCP_FLAGS_OFS] & TCP_SYN) || len > vxoam_ip_payload_size(ip)
        || max_size < headers + MIN_MSS) {
        return;
    }
    mss = max_size - headers;

    for (size_t ofs = TCP_HEADER_LEN;
         ofs + OPTION_MSS_LEN <= len && tcp[ofs] != OPTION_END;
         ofs += tcp[ofs] == OPTION_NOP ? 1 : MAX(tcp[ofs + 1], 2)) {
        if (tcp[ofs] == OPTION_MSS && tcp[ofs + 1] == OPTION_MSS_LEN
            && vxoam_get16(tcp + ofs + 2) > mss) {
            set_mss(tcp, ofs + 2, mss);
        }
    }
}

/* Returns the size of the outer IP header and the tunnel header that a packet
 * with the metadata 'tunnel' came in.  'a' says what metadata cannot. */
static size_t
arrival_overhead(const struct flow_tnl *tunnel,
                 const struct vxoam_odp_action *a)
{
    struct vxoam_encap encap = {
        .type = a->arg,
        .flags = tunnel->flags & (FLOW_TNL_F_CSUM | FLOW_TNL_F_KEY),
        .options_len = (tunnel->flags & FLOW_TNL_F_UDPIF
                        ? tunnel->metadata.present.len : 0),
    };

    return ((tunnel->ip_dst ? IP_HEADER_LEN : IPV6_HEADER_LEN)
            + vxoam_encap_len(&encap) + a->size);
}

/* A SYN that comes out of a tunnel governs what our tenant will send into it,
 * so clamping it too protects both directions with one VTEP.  The way back is
 * taken to have the same headers as the SYN had. */
void
vxoam_dp_mss(struct vxoam_dp *dp, const struct vxoam_odp_action *a,
             struct dp_packet *packet)
{
    const struct flow_tnl *tunnel = &packet->md.tunnel;
    const struct vxoam_peer *peer = NULL;
    struct vxoam_pmtu pmtu;

    if (flow_tnl_dst_is_set(tunnel)) {
        struct in6_addr remote = flow_tnl_src(tunnel);

        peer = vxoam_peer_find(&remote);
    }

    if (peer && vxoam_peer_try_get_pmtu(peer, &pmtu) && pmtu.link_mtu) {
        size_t mtu = MIN(pmtu.link_mtu, vxoam_peer_mtu(peer->index));

        vxoam_mss_clamp(packet, mtu - MIN(mtu, arrival_overhead(tunnel, a)));
    }
    vxoam_dp_pass(dp, packet);
}
