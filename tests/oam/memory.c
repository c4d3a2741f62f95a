/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/tests/oam/memory.h"

#include <errno.h>
#include <unistd.h>

#include "dp-packet.h"
#include "flow.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/shash.h"
#include "smap.h"
#include "timeval.h"
#include "vxoam/io/udp.h"
#include "vxoam/lib/monitor/steer.h"
#include "vxoam/lib/packet/icmp.h"
#include "vxoam/lib/vtep/channel.h"
#include "vxoam/lib/vtep/peer.h"
#include "vxoam/oam/keys.h"

#define A address(0, 1)
#define B address(0, 2)
#define LINK_MTU 1500
#define VNI 100

uint16_t memory_spine_mtus[MEMORY_N_SPINES] = {
    LINK_MTU, LINK_MTU, LINK_MTU, LINK_MTU,
};

static struct smap keys = SMAP_INITIALIZER(&keys);
static bool keys_changed = true;

/* What the module has told A's datapath about B. */
static uint16_t path_mtu;
static struct vxoam_steer_table *steering;

static struct in6_addr
address(uint8_t subnet, uint8_t host)
{
    return in6_addr_mapped_ipv4(htonl(0xc6120000 | subnet << 8 | host));
}

static bool
is(const struct in6_addr *a, struct in6_addr b)
{
    return ipv6_addr_equals(a, &b);
}

void
memory_set_key(const char *key, const char *value)
{
    smap_replace(&keys, key, value);
    keys_changed = true;
}

static void
add_tunnel(struct vxoam_switch *sw, const char *name, struct in6_addr local,
           struct in6_addr remote)
{
    vxoam_switch_add_port(sw, name, &(struct vxoam_port) {
        .bridge = "memory",
        .type = VXOAM_ENCAP_VXLAN,
        .udp_port = VXOAM_VXLAN_PORT,
        .local = local,
        .remote = remote,
        .in_key = VNI,
        .out_key = VNI,
        .ttl = VXOAM_DEFAULT_TTL,
        .dont_fragment = true,
    });
}

static struct vxoam_switch *
describe(void)
{
    struct shash none = SHASH_INITIALIZER(&none);
    struct vxoam_switch *sw;
    uint32_t digest = 0;

    if (!keys_changed) {
        return NULL;
    }
    keys_changed = false;

    vxoam_keys_set(&keys, &none);
    sw = vxoam_switch_create(vxoam_keys_to_settings(NULL, &digest));
    add_tunnel(sw, "to-b", A, B);
    add_tunnel(sw, "to-a", B, A);
    return sw;
}

static bool
uses_host_addresses(void)
{
    return false;
}

static struct vxoam_iface
get_iface(odp_port_t port OVS_UNUSED)
{
    return (struct vxoam_iface) { .index = 1, .name = "up" };
}

static bool
has_address(const struct vxoam_arrival *arrival, const struct in6_addr *addr,
            bool on_in_port OVS_UNUSED)
{
    return ipv6_addr_equals(addr, &arrival->frame.ip.dst);
}

static int
route(const struct in6_addr *dst, const struct in6_addr *src, uint32_t mark,
      struct vxoam_route *r)
{
    *r = (struct vxoam_route) { .from = *src, .mark = mark };
    if (!is(dst, A) && !is(dst, B)) {
        return ENETUNREACH;
    }
    r->src = is(dst, A) ? B : A;
    r->mtu = LINK_MTU;
    return 0;
}

static struct vxoam_iface
get_uplink(const struct vxoam_route *r OVS_UNUSED,
           const struct dp_packet *packet OVS_UNUSED)
{
    return get_iface(0);
}

static struct vxoam_frame
parse(const struct dp_packet *packet)
{
    struct vxoam_frame frame;

    ovs_assert(vxoam_frame_parse(dp_packet_data(packet),
                                 dp_packet_size(packet), true, &frame));
    return frame;
}

static void
arrive(const struct dp_packet *packet, enum vxoam_encap_type type)
{
    struct vxoam_frame frame = parse(packet);

    ovs_assert(vxoam_queue_put(&(struct vxoam_arrival) {
        .kind = type ? VXOAM_ARRIVAL_TUNNEL : VXOAM_ARRIVAL_HOST,
        .encap.type = type,
    }, &frame));
}

/* Takes the IP 'packet' across its spine. */
static void
forward(struct dp_packet *packet)
{
    struct vxoam_frame frame;
    struct vxoam_udp udp;
    size_t spine;

    vxoam_eth_push(packet, (struct eth_addr) ETH_ADDR_C(02,00,00,00,01,01),
                   (struct eth_addr) ETH_ADDR_C(02,00,00,00,01,02), false);
    frame = parse(packet);
    ovs_assert(vxoam_udp_parse(&frame.ip, &udp));
    spine = udp.sport % MEMORY_N_SPINES;

    if (frame.ip.ttl == 1) {
        struct in6_addr src = address(spine + 1, 1);
        struct vxoam_icmp icmp;
        struct dp_packet *error;

        icmp = vxoam_icmp_make(VXOAM_ICMP_TTL_EXCEEDED, false, 0);
        error = vxoam_icmp_answer(&frame, &icmp, &src, 0);
        arrive(error, VXOAM_ENCAP_NONE);
        dp_packet_delete(error);
    } else if (is(&frame.ip.src, B)
               || frame.ip.length <= memory_spine_mtus[spine]) {
        struct ip_header *ip = dp_packet_at(packet, frame.l2_len, sizeof *ip);

        ip->ip_ttl--;
        vxoam_ip_set_length(ip, frame.ip.length);
        arrive(packet, vxoam_encap_from_port(udp.dport));
    }
}

static void
send_by_route(const struct vxoam_route *r, const struct vxoam_tx *tx)
{
    int error = (!r->mtu ? ENETUNREACH
                 : dp_packet_size(tx->packet) > r->mtu ? EMSGSIZE : 0);

    if (!error) {
        forward(tx->packet);
    }
    vxoam_tx_done(tx, error, time_usec());
}

static void
send_back(const struct vxoam_arrival *arrival OVS_UNUSED,
          const struct vxoam_tx *tx)
{
    send_by_route(&(struct vxoam_route) { .mtu = LINK_MTU }, tx);
}

static bool
has_target(const struct vxoam_port *tunnel OVS_UNUSED,
           const struct vxoam_ip *outer OVS_UNUSED,
           const struct vxoam_target *target)
{
    static const struct eth_addr tenant = ETH_ADDR_C(02,00,00,00,00,01);

    return (!target->has_prefix
            && (!target->has_mac || eth_addr_equals(target->mac, tenant)));
}

/* This and source_port() differ from Open vSwitch's on purpose. */
static uint32_t
hash_flow(const struct flow *flow, const struct vxoam_route *r OVS_UNUSED,
          const char **doubt OVS_UNUSED)
{
    return (uint32_t) ntohs(flow->tp_src) << 20;
}

static uint16_t
source_port(enum vxoam_encap_type type OVS_UNUSED, uint32_t hash)
{
    return 10000 + (hash >> 20);
}

static void
set_mtu(const struct vxoam_peer *peer, uint16_t mtu)
{
    path_mtu = is(&peer->addr, B) ? mtu : path_mtu;
}

static void
set_steering(const struct vxoam_channel *channel,
             struct vxoam_steer_table *table)
{
    steering = is(&channel->remote, B) ? table : steering;
}

static bool
take_traffic(const struct vxoam_channel *channel OVS_UNUSED)
{
    return true;
}

const struct vxoam_provider memory_provider = {
    .describe = describe,
    .uses_host_addresses = uses_host_addresses,
    .get_iface = get_iface,
    .has_address = has_address,
    .route = route,
    .get_uplink = get_uplink,
    .send = send_by_route,
    .send_back = send_back,
    .has_target = has_target,
    .hash_flow = hash_flow,
    .source_port = source_port,
    .set_mtu = set_mtu,
    .set_steering = set_steering,
    .take_traffic = take_traffic,
};

/* Says what A's datapath would do with a tenant's packets for B. */
void
memory_format_datapath(struct ds *ds)
{
    bool used[MEMORY_N_SPINES] = { false };

    for (uint32_t i = 0; steering && i < VXOAM_STEER_BUCKETS; i++) {
        uint32_t hash = vxoam_sport_hashes[vxoam_steer_table_port(steering,
                                                                  i)];

        used[source_port(VXOAM_ENCAP_VXLAN, hash) % MEMORY_N_SPINES] = true;
    }

    ds_put_format(ds, "mtu %"PRIu16", %s", path_mtu,
                  steering ? "spines" : "not steered");
    for (int i = 0; i < MEMORY_N_SPINES; i++) {
        if (used[i]) {
            ds_put_format(ds, " %d", i + 1);
        }
    }
    ds_put_char(ds, '\n');
}

/* These take the place of io/udp.c, so that no real socket is opened. */

int
vxoam_udp_open(const struct vxoam_endpoint *local OVS_UNUSED,
               bool receives OVS_UNUSED)
{
    return dup(STDOUT_FILENO);
}

uint16_t
vxoam_udp_port(int fd OVS_UNUSED)
{
    return 1;
}

int
vxoam_udp_send(int fd OVS_UNUSED, const struct vxoam_source *from OVS_UNUSED,
               const struct vxoam_endpoint *to OVS_UNUSED,
               const void *data OVS_UNUSED, size_t size OVS_UNUSED)
{
    return ENETUNREACH;
}

ssize_t
vxoam_udp_recv(int fd OVS_UNUSED, void *data OVS_UNUSED,
               size_t room OVS_UNUSED, struct in6_addr *sender OVS_UNUSED,
               long long int *time_us OVS_UNUSED)
{
    return -1;
}

int
vxoam_udp_source_for(const struct vxoam_endpoint *to OVS_UNUSED,
                     struct in6_addr *source OVS_UNUSED)
{
    return ENETUNREACH;
}
