/* SPDX-License-Identifier: Apache-2.0 */

/* All that the forwarding threads parse: tunnel headers, ICMP errors and their
 * quotes, fragments, TCP options and oversize packets.
 *
 * An input is a series of packets, each after a byte that picks the actions
 * and two that give its length.  Every error that comes out is checked. */

#include <config.h>

#include "dp-packet.h"
#include "netdev-native-tnl.h"
#include "netdev.h"
#include "netlink.h"
#include "odp-util.h"
#include "openvswitch/vlog.h"
#include "ovs-router.h"
#include "seq.h"
#include "smap.h"
#include "vxoam/datapath-netdev/execute.h"
#include "vxoam/io/queue.h"
#include "vxoam/lib/base/bytes.h"
#include "vxoam/lib/base/compat.h"
#include "vxoam/lib/config/action.h"
#include "vxoam/lib/packet/icmp.h"
#include "vxoam/lib/vtep/peer.h"
#include "vxoam/lib/vtep/switch.h"
#include "vxoam/tests/fuzz/fuzz.h"

#define FIX_CHECKSUMS 0x80      /* In the first byte. */

#define ETH "eth(dst=f8:bc:12:44:34:b6,src=aa:55:aa:55:00:00,"
#define PUSH4(OPTIONS)                                                      \
    "tnl_push(tnl_port(4),header(size=50,type=4," ETH "dl_type=0x0800),"    \
    "ipv4(src=198.18.1.1,dst=198.18.2.2,proto=17,tos=0,ttl=64,frag=0x4000)" \
    ",udp(src=0,dst=4789,csum=0x0),vxlan(flags=0x8000000,vni=0x64)),"       \
    "vxoam(" OPTIONS ",peer=0,link_mtu=200),out_port(1)),2"
#define PUSH6(OPTIONS)                                                      \
    "tnl_push(tnl_port(5),header(size=70,type=5," ETH "dl_type=0x86dd),"    \
    "ipv6(src=2001:db8:1::1,dst=2001:db8:2::2,label=0,proto=17,tclass=0x0," \
    "hlimit=64),udp(src=0,dst=6081,csum=0xffff),geneve(vni=0x64)),"         \
    "vxoam(" OPTIONS ",peer=0,link_mtu=200),out_port(1)),2"

static const char *const programs[] = {
    "vxoam_host(port=1),1",
    "icmp_relay,vxoam,vxoam_forward(port=2),vxoam_expired",
    "vxoam_decap(vxlan,port=1,flags=0x3),tnl_pop(4)",
    "vxoam_decap(geneve,port=1,flags=0x3),tnl_pop(5)",
    "vxoam_keep(flags=0x10)," PUSH4("pmtu|mss|inherit_df"),
    PUSH6("pmtu|mss"),
    "copy_tunnel_ttl_out," PUSH4("pmtu|trace|flag_auto"),
    "copy_tunnel_ttl_out," PUSH6("pmtu|trace|flag_always"),
    "icmp_error(ttl_exceeded,src=2001:db8::1),recirc(1)",
    "copy_tunnel_ttl_out,vxoam_probe_error(unreachable,src=198.18.1.1)",
};
#define DECAP_VXLAN 2           /* Index in 'programs'. */
static struct ofpbuf actions[ARRAY_SIZE(programs)];
static struct ofpbuf after_pop;

static void
add_tunnel(struct vxoam_switch *sw, enum vxoam_encap_type type,
           uint16_t udp_port, uint32_t odp_port, const char *local)
{
    struct vxoam_port port = {
        .bridge = "br0",
        .type = type,
        .udp_port = udp_port,
        .odp_port = u32_to_odp(odp_port),
        .flow_in_key = true,
        .flow_out_key = true,
    };

    ovs_assert(!vxoam_parse_addr(local, &port.local));
    vxoam_switch_add_port(sw, local, &port);
}

static void
parse_actions(const char *s, struct ofpbuf *buffer)
{
    ofpbuf_init(buffer, 0);
    ovs_assert(!odp_actions_from_string(s, NULL, buffer));
}

static void
init(void)
{
    static const char *const remotes[] = { "198.18.2.2", "2001:db8:2::2" };
    struct smap keys = SMAP_INITIALIZER(&keys);
    struct vxoam_switch *sw;

    vlog_set_levels(NULL, VLF_ANY_DESTINATION, VLL_OFF);
    tnl_conf_seq = seq_create();
    ovs_router_disable_system_routing_table();
    ovs_router_init();

    smap_add(&keys, "vxoam-rate", "10000000");
    sw = vxoam_switch_create(vxoam_settings_create(&keys, NULL, &keys));
    smap_destroy(&keys);
    sw->features = sw->settings->features = VXOAM_F_UNDERLAY - 1;
    add_tunnel(sw, VXOAM_ENCAP_VXLAN, VXOAM_VXLAN_PORT, 4, "198.18.1.1");
    add_tunnel(sw, VXOAM_ENCAP_GENEVE, VXOAM_GENEVE_PORT, 5, "2001:db8:1::1");
    add_tunnel(sw, VXOAM_ENCAP_GRE, 0, 6, "198.18.1.1");
    vxoam_switch_publish(sw);

    for (size_t i = 0; i < ARRAY_SIZE(remotes); i++) {
        struct in6_addr remote;

        ovs_assert(!vxoam_parse_addr(remotes[i], &remote));
        vxoam_peer_set_route(vxoam_peer_use(&remote), &in6addr_any, 200, 50);
    }
    for (size_t i = 0; i < ARRAY_SIZE(programs); i++) {
        parse_actions(programs[i], &actions[i]);
    }
    parse_actions("vxoam_mss(vxlan),vxoam,vxoam_underlay_error(ttl_exceeded),"
                  "vxoam_fit(size=100),3", &after_pop);
}

/* Checks an error that we built. */
static void
check_error(const struct dp_packet *packet)
{
    struct vxoam_frame frame;
    struct vxoam_icmp icmp;

    ovs_assert(vxoam_frame_parse(dp_packet_data(packet),
                                 dp_packet_size(packet),
                                 dp_packet_is_eth(packet), &frame));
    ovs_assert(vxoam_icmp_parse(&frame.ip, &icmp));
    ovs_assert(vxoam_icmp_is_intact(&frame.ip));
    ovs_assert(frame.ip.length <= (frame.ip.ipv6 ? 1280 : 576));
    ovs_assert(!vxoam_addr_is_group(&frame.ip.src));
    ovs_assert(vxoam_addr_is_unicast(&frame.ip.dst));
}

/* All else that is injected is an error. */
static bool
is_reassembled(const struct dp_packet *packet)
{
    struct vxoam_frame frame;

    return (vxoam_frame_parse(dp_packet_data(packet), dp_packet_size(packet),
                              dp_packet_is_eth(packet), &frame)
            && (frame.ip.proto == IPPROTO_UDP
                || frame.ip.proto == IPPROTO_GRE));
}

static void execute(struct dp_packet *, const struct ofpbuf *);

static void
datapath(void *aux OVS_UNUSED, struct dp_packet_batch *batch,
         const struct nlattr *a, bool steal)
{
    struct dp_packet *packet;

    DP_PACKET_BATCH_FOR_EACH (i, packet, batch) {
        if (nl_attr_type(a) == OVS_ACTION_ATTR_RECIRC) {
            check_error(packet);
        } else if (nl_attr_type(a) == OVS_ACTION_ATTR_VXOAM) {
            if (is_reassembled(packet)) {
                execute(dp_packet_clone(packet), &actions[DECAP_VXLAN]);
            } else {
                check_error(packet);
            }
        } else if (nl_attr_type(a) == OVS_ACTION_ATTR_TUNNEL_PUSH) {
            vxoam_push_udp_header(packet, nl_attr_get(a));
            pkt_metadata_init(&packet->md, ODPP_LOCAL);
        } else if (nl_attr_type(a) == OVS_ACTION_ATTR_TUNNEL_POP
                   && dp_packet_l4(packet)) {
            struct dp_packet *inner = dp_packet_clone(packet);

            inner = (nl_attr_get_u32(a) == 5 ? netdev_geneve_pop_header(inner)
                     : netdev_vxlan_pop_header(inner));
            if (inner) {
                execute(inner, &after_pop);
            }
        }
    }
    dp_packet_delete_batch(batch, steal);
}

static void
execute(struct dp_packet *packet, const struct ofpbuf *program)
{
    struct dp_packet_batch batch;
    struct flow flow;

    if (dp_packet_size(packet) < ETH_HEADER_LEN) {
        dp_packet_delete(packet);
        return;
    }
    flow_extract(packet, &flow);
    dp_packet_batch_init_packet(&batch, packet);
    odp_execute_actions(NULL, &batch, true, program->data, program->size,
                        datapath);
}

/* Lets mutations get past the checksums. */
static void
fix_checksums(struct dp_packet *packet)
{
    struct vxoam_frame frame;
    const struct vxoam_ip *ip = &frame.ip;
    uint8_t *l4;

    if (!vxoam_frame_parse(dp_packet_data(packet), dp_packet_size(packet),
                           true, &frame)) {
        return;
    }
    vxoam_ip_set_length(CONST_CAST(uint8_t *, ip->data), ip->size);

    l4 = CONST_CAST(uint8_t *, vxoam_ip_payload(ip));
    if (vxoam_ip_payload_size(ip) >= 8 && ip->proto != IPPROTO_GRE) {
        size_t ofs = ip->proto == IPPROTO_UDP ? 6 : 2;

        vxoam_put16(l4 + ofs, 0);
        vxoam_put16(l4 + ofs, ntohs(vxoam_ip_l4_csum(
                                        ip, l4, vxoam_ip_payload_size(ip))));
    }
}

int
LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct vxoam_arrival *arrival;
    struct vxoam_peer *peer;

    if (!after_pop.size) {
        init();
    }

    while (size >= 3) {
        size_t len = MIN(vxoam_get16(data + 1) % 16384, size - 3);
        struct dp_packet *packet = dp_packet_clone_data(data + 3, len);

        if (data[0] & FIX_CHECKSUMS) {
            fix_checksums(packet);
        }
        execute(packet,
                &actions[(data[0] & ~FIX_CHECKSUMS) % ARRAY_SIZE(actions)]);
        data += 3 + len;
        size -= 3 + len;
    }

    while ((arrival = vxoam_queue_get())) {
        free(arrival);
    }
    VXOAM_PEER_FOR_EACH (peer) {
        ovs_assert(vxoam_peer_mtu(peer->index) >= vxoam_peer_min_mtu(peer));
        vxoam_peer_forget(peer);
    }
    return 0;
}
