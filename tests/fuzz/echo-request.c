/* SPDX-License-Identifier: Apache-2.0 */

/* The echo responder.  An input is a byte of switches, and then an echo
 * message, or with IN_BAND, a VXLAN header and what follows it. */

#include <config.h>

#include "dp-packet.h"
#include "packets.h"
#include "vxoam/lib/echo/responder.h"
#include "vxoam/tests/fuzz/fuzz.h"

enum {
    TRANSIT = 1 << 0,
    IPV6 = 1 << 1,
    IN_BAND = 1 << 2,
    HOPS_SHIFT = 3,             /* The rest is half the number of next hops. */
};

static bool
has_address(void *aux OVS_UNUSED, const struct in6_addr *addr,
            bool arrival OVS_UNUSED)
{
    return !(addr->s6_addr[15] & 1);
}

static bool
has_vn(void *aux OVS_UNUSED, const struct vxoam_target *target)
{
    return !(target->vni & 1);
}

static bool
choose_hop(void *switches_, uint16_t sport, uint32_t label,
           struct vxoam_ddmap *hop)
{
    const uint8_t *switches = switches_;

    /* Some of these are not on the list. */
    *hop = vxoam_ddmap_neighbor(NULL, *switches & IPV6,
                                (sport + label) % (*switches / 3 + 1), 1500);
    return true;
}

static size_t
list_hops(void *switches_, const struct in6_addr *dst OVS_UNUSED,
          struct vxoam_ddmap hops[], size_t max)
{
    const uint8_t *switches = switches_;
    size_t n = MIN(max, 2 * (*switches >> HOPS_SHIFT));

    for (size_t i = 0; i < n; i++) {
        choose_hop(switches_, i, 0, &hops[i]);
    }
    return n;
}

static bool
unwrap(const void *data, size_t size, bool in_band,
       struct vxoam_echo_packet *p)
{
    struct vxoam_encap encap;
    struct vxoam_ip ip;

    ovs_assert(vxoam_ip_parse(data, size, &ip) && vxoam_udp_is_intact(&ip));
    return ((vxoam_encap_parse_outer(in_band ? VXOAM_ENCAP_VXLAN
                                     : VXOAM_ENCAP_NONE, &ip, &encap)
             || !in_band)
            && vxoam_echo_unwrap(&ip, &encap, p));
}

static void
answer(const struct vxoam_echo_packet *request, uint8_t switches)
{
    static const struct vxoam_echo_node node = {
        has_address, has_vn, list_hops, choose_hop,
    };
    struct vxoam_echo_reply reply;
    struct vxoam_echo_packet p;

    vxoam_echo_reply_init(&reply, request, &request->outer.dst, 0);
    if (switches & TRANSIT) {
        vxoam_echo_answer_transit(request, &node, &switches, &reply);
    } else {
        vxoam_echo_answer_edge(request, &node, &switches, &reply);
    }
    vxoam_echo_finish(request, &reply);

    /* Whatever came in, what goes out is sound and small. */
    ovs_assert(unwrap(dp_packet_data(reply.packet),
                      dp_packet_size(reply.packet), reply.encap.type, &p));
    ovs_assert(vxoam_echo_is_reply(&p) && p.msg.code > VXOAM_CODE_NONE);
    ovs_assert(p.outer.length <= VXOAM_ECHO_MAX_GAIN * request->outer.length);
    ovs_assert(p.outer.length <= MAX(1280, request->outer.length));
    dp_packet_delete(reply.packet);
}

int
LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct vxoam_echo_packet request;
    struct vxoam_ip ip = { .ttl = 1 };
    struct dp_packet *packet;
    void *exact;

    if (!size || size > 60000) {
        return 0;
    }
    ip.ipv6 = data[0] & IPV6;
    ip.src = ip.dst = in6_addr_mapped_ipv4(htonl(0xc0000202));
    ip.src.s6_addr[0] = ip.dst.s6_addr[0] = ip.ipv6 ? 0x20 : 0;

    packet = dp_packet_new_with_headroom(size, 64);
    dp_packet_put(packet, data + 1, size - 1);
    vxoam_udp_push(packet, &ip, 50000, VXOAM_ECHO_PORT, false);

    /* A buffer with no slack lets ASan see a read past the end. */
    exact = xmemdup(dp_packet_data(packet), dp_packet_size(packet));
    if (unwrap(exact, dp_packet_size(packet), data[0] & IN_BAND, &request)
        && vxoam_echo_is_request(&request)
        && vxoam_echo_wants_reply(&request)) {
        answer(&request, data[0]);
    }
    free(exact);
    dp_packet_delete(packet);
    return 0;
}
