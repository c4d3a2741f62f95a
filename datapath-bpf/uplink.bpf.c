/* SPDX-License-Identifier: Apache-2.0 */

/* The programs that maps.h describes.  Each returns TC_ACT_UNSPEC for a packet
 * that it does not take, so that any other filter still sees that. */

#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/in6.h>
#include <linux/ip.h>
#include <linux/ipv6.h>
#include <linux/pkt_cls.h>
#include <linux/udp.h>
#include <stdbool.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#include "vxoam/datapath-bpf/maps.h"

#define ECHO_PORT 3503
#define ECHO_REQUEST 11
#define ECHO_REPLY 12
#define VXLAN_LEN 8

/* Keeps the compiler from moving a later check of VAR to where the verifier
 * loses track of it. */
#define OPAQUE(VAR) asm volatile("" : "+r" (VAR))

#define MAP(NAME, TYPE, KEY, VALUE, ENTRIES, FLAGS) \
    struct {                                        \
        __uint(type, BPF_MAP_TYPE_##TYPE);          \
        __type(key, KEY);                           \
        __type(value, VALUE);                       \
        __uint(max_entries, ENTRIES);               \
        __uint(map_flags, FLAGS);                   \
    } NAME SEC(".maps")

MAP(settings, ARRAY, __u32, struct vxoam_bpf_settings, 1, 0);
MAP(addresses, HASH, struct vxoam_bpf_addr, __u8, 16384, BPF_F_NO_PREALLOC);
MAP(channels, HASH, struct vxoam_bpf_key, struct vxoam_bpf_channel, 65536,
    BPF_F_NO_PREALLOC);
MAP(tables, HASH, struct vxoam_bpf_key, struct vxoam_bpf_table, 65536,
    BPF_F_NO_PREALLOC);
MAP(arrivals, HASH, struct vxoam_bpf_key, __u32, 262144, BPF_F_NO_PREALLOC);
MAP(scratch, PERCPU_ARRAY, __u32, struct vxoam_bpf_packet, 1, 0);
MAP(drops, ARRAY, __u32, __u32, 1, 0);

struct {
    __uint(type, BPF_MAP_TYPE_RINGBUF);
    __uint(max_entries, 4 * 1024 * 1024);
} packets SEC(".maps");

/* The outer headers of a packet. */
struct outer {
    struct vxoam_bpf_addr src, dst;
    __u32 l4_ofs;
    __u8 proto;
    bool ipv6;

    /* The start of the IP payload. */
    struct udphdr udp;
    __u8 payload[VXLAN_LEN];
};

static __always_inline void *
only_entry(void *map)
{
    __u32 zero = 0;

    return bpf_map_lookup_elem(map, &zero);
}

/* Returns the settings, or NULL if the agent is gone or has stalled. */
static __always_inline const struct vxoam_bpf_settings *
get_settings(void)
{
    const struct vxoam_bpf_settings *s = only_entry(&settings);

    return s && bpf_ktime_get_coarse_ns() < s->deadline ? s : NULL;
}

static __always_inline void
map_ipv4(struct vxoam_bpf_addr *addr, __u32 ipv4)
{
    *addr = (struct vxoam_bpf_addr) { { 0, 0, bpf_htonl(0xffff), ipv4 } };
}

/* Returns false unless 'skb' is whole UDP or ICMP, and is long enough to be of
 * interest. */
static __always_inline bool
parse(struct __sk_buff *skb, struct outer *o)
{
    if (skb->protocol == bpf_htons(ETH_P_IP)) {
        struct iphdr ip;

        if (bpf_skb_load_bytes(skb, ETH_HLEN, &ip, sizeof ip)
            || ip.ihl < 5 || ip.frag_off & bpf_htons(0x3fff)) {
            return false;
        }
        map_ipv4(&o->src, ip.saddr);
        map_ipv4(&o->dst, ip.daddr);
        o->l4_ofs = ETH_HLEN + 4 * ip.ihl;
        o->proto = ip.protocol;
        o->ipv6 = false;
    } else if (skb->protocol == bpf_htons(ETH_P_IPV6)) {
        struct ipv6hdr ip;

        if (bpf_skb_load_bytes(skb, ETH_HLEN, &ip, sizeof ip)) {
            return false;
        }
        __builtin_memcpy(&o->src, &ip.saddr, sizeof o->src);
        __builtin_memcpy(&o->dst, &ip.daddr, sizeof o->dst);
        o->l4_ofs = ETH_HLEN + sizeof ip;
        o->proto = ip.nexthdr;
        o->ipv6 = true;

        /* The OAM header of an echo message has an experimental number. */
        if (o->proto == 253 || o->proto == 254) {
            __u8 next[2];

            if (bpf_skb_load_bytes(skb, o->l4_ofs, next, sizeof next)) {
                return false;
            }
            o->proto = next[0];
            o->l4_ofs += 8 + 8 * next[1];
        }
    } else {
        return false;
    }

    return ((o->proto == IPPROTO_UDP
             || o->proto == (o->ipv6 ? IPPROTO_ICMPV6 : IPPROTO_ICMP))
            && !bpf_skb_load_bytes(skb, o->l4_ofs, &o->udp,
                                   sizeof o->udp + sizeof o->payload));
}

static __always_inline bool
is_tunnel(const struct vxoam_bpf_settings *s, const struct outer *o)
{
    for (int i = 0; i < VXOAM_BPF_MAX_UDP_PORTS && s->udp_ports[i]; i++) {
        if (o->udp.dest == s->udp_ports[i]) {
            return o->proto == IPPROTO_UDP;
        }
    }
    return false;
}

/* As vxoam_vxlan_may_have_flags().  Linux drops such a packet. */
static __always_inline bool
has_flags(const struct outer *o)
{
    return (o->payload[0] & 0x41) | (o->payload[7] & 0x01);
}

/* Sending. */

/* Returns the outer IP length of 'skb', or of each of its segments. */
static __always_inline __u32
outer_size(struct __sk_buff *skb, const struct outer *o)
{
    __u32 offset = o->l4_ofs + sizeof o->udp + VXLAN_LEN + ETH_HLEN;
    __u8 inner[10], words;
    __u8 proto;

    if (!skb->gso_size
        || bpf_skb_load_bytes(skb, offset, inner, sizeof inner)) {
        return skb->len - ETH_HLEN;
    }

    proto = inner[0] >> 4 == 6 ? inner[6] : inner[9];
    offset += inner[0] >> 4 == 6 ? 40 : 4 * (inner[0] & 15);
    if (proto == IPPROTO_TCP
        && !bpf_skb_load_bytes(skb, offset + 12, &words, 1)) {
        offset += 4 * (words >> 4);
    } else {
        offset += sizeof(struct udphdr);
    }
    return offset + skb->gso_size - ETH_HLEN;
}

/* As vxoam_steer_table_fit(), for a 'bucket' whose port is too narrow. */
static __always_inline __u8
find_wider(struct vxoam_bpf_table *table, __u32 bucket, __u32 size)
{
    /* Buckets start at different places, and so end up spread out. */
    __u32 other = bucket, step = 2 * (bucket >> 3) + 1;

    for (int i = 0; i < 128; i++) {
        __u8 port;

        other += step;
        port = table->buckets[other % VXOAM_BPF_BUCKETS];
        if (size <= table->mtus[port]) {
            table->buckets[bucket] = port;
            return port;
        }
    }
    return table->buckets[bucket];
}

static __always_inline __u16
fold(__u64 sum)
{
    sum = (sum & 0xffffffff) + (sum >> 32);
    sum = (sum & 0xffff) + (sum >> 16);
    sum = (sum & 0xffff) + (sum >> 16);
    return (sum & 0xffff) + (sum >> 16);
}

/* Returns true if the UDP checksum is still to be finished by the device, in
 * which case it holds only the sum of the pseudo-header. */
static __always_inline bool
checksum_is_offloaded(const struct outer *o)
{
    __u64 sum = o->udp.len + bpf_htons(IPPROTO_UDP);

    for (int i = 0; i < 4; i++) {
        if (o->ipv6 || i == 3) {
            sum += (__u64) o->src.words[i] + o->dst.words[i];
        }
    }
    return fold(sum) == o->udp.check;
}

/* bpf_l4_csum_replace() will not do here: if the inner checksum is offloaded,
 * it takes the outer one for offloaded too. */
static __always_inline void
set_source_port(struct __sk_buff *skb, struct outer *o, __u16 sport)
{
    if (o->udp.check && !skb->gso_size && !checksum_is_offloaded(o)) {
        __u16 check = ~fold((__u16) ~o->udp.check + (__u16) ~o->udp.source
                            + (__u64) sport);

        o->udp.check = check ? check : 0xffff;
    }
    o->udp.source = sport;
    bpf_skb_store_bytes(skb, o->l4_ofs, &o->udp, sizeof o->udp, 0);
}

SEC("tc")
int
vxoam_egress(struct __sk_buff *skb)
{
    const struct vxoam_bpf_settings *s = get_settings();
    struct vxoam_bpf_channel *channel;
    struct vxoam_bpf_table *table;
    struct vxoam_bpf_key key;
    __u32 bucket, size;
    struct outer o;
    __u8 port;

    /* A packet that the host only forwards still has its ingress interface. */
    if (!s || skb->ingress_ifindex || !parse(skb, &o) || !is_tunnel(s, &o)
        || has_flags(&o)) {
        return TC_ACT_UNSPEC;
    }

    key = (struct vxoam_bpf_key) { o.dst, o.src, o.udp.dest, 0 };
    channel = bpf_map_lookup_elem(&channels, &key);
    if (!channel) {
        key.local = (struct vxoam_bpf_addr) { { 0 } };
        channel = bpf_map_lookup_elem(&channels, &key);
        if (!channel) {
            return TC_ACT_UNSPEC;
        }
    }

    table = bpf_map_lookup_elem(&tables, &key);
    if (!table) {
        channel->unsteered++;
        return TC_ACT_UNSPEC;
    }

    bucket = bpf_ntohs(o.udp.source);
    OPAQUE(bucket);
    bucket %= VXOAM_BPF_BUCKETS;
    port = table->buckets[bucket];
    size = outer_size(skb, &o);
    if (size > table->widest) {
        channel->unsteered++;   /* No path is to blame for its loss. */
    } else {
        if (size > table->narrowest && size > table->mtus[port]) {
            port = find_wider(table, bucket, size);
        }
        __sync_fetch_and_add(&channel->sent[port],
                             skb->gso_segs ? skb->gso_segs : 1);
    }
    set_source_port(skb, &o, table->sports[port]);
    return TC_ACT_UNSPEC;
}

/* Receiving. */

/* Copies 'skb' to the agent, if it is for this host, and then returns true. */
static __always_inline bool
pass_up(struct __sk_buff *skb, const struct outer *o)
{
    struct vxoam_bpf_packet *packet = only_entry(&scratch);
    __u64 length = skb->len;

    if (skb->pkt_type != 0 /* PACKET_HOST */ || skb->vlan_present
        || !bpf_map_lookup_elem(&addresses, &o->dst) || !packet) {
        return false;
    }

    OPAQUE(length);
    packet->ifindex = skb->ifindex;
    if (length < ETH_HLEN || length > sizeof packet->frame
        || bpf_skb_load_bytes(skb, 0, packet->frame, length)
        || bpf_ringbuf_output(&packets, packet,
                              sizeof packet->ifindex + length, 0)) {
        __u32 *n = only_entry(&drops);

        if (n) {
            __sync_fetch_and_add(n, 1);
        }
    }
    return true;
}

static __always_inline bool
is_icmp_error(const struct outer *o)
{
    __u8 type = bpf_ntohs(o->udp.source) >> 8;

    return o->ipv6 ? type < 128 : type == 3 || type == 11 || type == 12;
}

/* The host may have an MPLS ping on the same port, with other types. */
static __always_inline bool
is_echo(const struct outer *o)
{
    __u8 type = o->payload[4];

    return ((type == ECHO_REQUEST && o->udp.dest == bpf_htons(ECHO_PORT))
            || (type == ECHO_REPLY && o->udp.source == bpf_htons(ECHO_PORT)));
}

static __always_inline void
count_arrival(struct __sk_buff *skb, const struct outer *o)
{
    struct vxoam_bpf_key key = { o->src, o->dst, o->udp.dest, o->udp.source };
    __u32 *count = bpf_map_lookup_elem(&arrivals, &key);

    /* Its sender may have counted each segment. */
    if (count) {
        __sync_fetch_and_add(count, (skb->gso_segs > 1 ? skb->gso_segs
                                     : skb->gso_size
                                     ? 1 + skb->len / skb->gso_size : 1));
    }
}

SEC("tc")
int
vxoam_ingress(struct __sk_buff *skb)
{
    const struct vxoam_bpf_settings *s = get_settings();
    bool taken = false;
    struct outer o;

    if (!s || !parse(skb, &o)) {
        return TC_ACT_UNSPEC;
    }

    if (o.proto != IPPROTO_UDP) {
        if (is_icmp_error(&o)) {
            pass_up(skb, &o);
        }
    } else if (!is_tunnel(s, &o)) {
        taken = is_echo(&o) && pass_up(skb, &o);
    } else if (has_flags(&o)) {
        taken = pass_up(skb, &o);
    } else {
        count_arrival(skb, &o);
    }
    return taken ? TC_ACT_SHOT : TC_ACT_UNSPEC;
}

/* Never attached.  The agent runs it on a packet of its own making, to learn
 * the hash that Linux gives to a flow. */
SEC("tc")
int
vxoam_flow_hash(struct __sk_buff *skb)
{
    return bpf_get_hash_recalc(skb);
}
