/* SPDX-License-Identifier: Apache-2.0 */

/* The two programs on each uplink.  See maps.h. */

#include "vxoam/datapath-bpf/common.h"

#define ECHO_PORT 3503
#define ECHO_REQUEST 11
#define ECHO_REPLY 12

#define GENEVE_OPTION 0xff0a0100
#define AF_INET 2
#define AF_INET6 10

HASH(addresses, struct vxoam_bpf_addr, __u8, 16384);
HASH(channels, struct vxoam_bpf_key, struct vxoam_bpf_channel, 65536);
HASH(tables, __u32, struct vxoam_bpf_table, 65536);
HASH(arrivals, struct vxoam_bpf_key, __u32, 262144);
HASH(seen, struct vxoam_bpf_key, __u8, 65536);
HASH(heard, struct vxoam_bpf_addr, __u8, 65536);
MAP(packet_space, PERCPU_ARRAY, __u32, struct vxoam_bpf_packet, 1, 0);
RING(packets);

/* The start of an IP payload.  For ICMP, 'udp' holds its header. */
struct l4 {
    struct udphdr udp;
    union {
        __u8 payload[TUNNEL_LEN + 4];
        __u32 words[3];
    };
};

/* The outer headers of a packet. */
struct outer {
    struct vxoam_bpf_addr src, dst;
    struct l4 l4;
    __u32 l4_ofs;
    __u8 proto;
    __u8 ttl;
    bool ipv6;
    bool geneve;                /* Set by is_tunnel(). */
};

static __always_inline bool
take_ipv4(const struct iphdr *ip, __u32 offset, struct outer *o)
{
    map_ipv4(&o->src, ip->saddr);
    map_ipv4(&o->dst, ip->daddr);
    o->l4_ofs = offset + 4 * ip->ihl;
    o->proto = ip->protocol;
    o->ttl = ip->ttl;
    o->ipv6 = false;
    return ip->ihl >= 5 && !(ip->frag_off & bpf_htons(0x3fff));
}

static __always_inline void
take_ipv6(const struct ipv6hdr *ip, __u32 offset, struct outer *o)
{
    o->src = *(const struct vxoam_bpf_addr *) &ip->saddr;
    o->dst = *(const struct vxoam_bpf_addr *) &ip->daddr;
    o->l4_ofs = offset + sizeof *ip;
    o->proto = ip->nexthdr;
    o->ttl = ip->hop_limit;
    o->ipv6 = true;
}

static __always_inline bool
is_udp_or_icmp(const struct outer *o)
{
    return (o->proto == IPPROTO_UDP
            || o->proto == (o->ipv6 ? IPPROTO_ICMPV6 : IPPROTO_ICMP));
}

/* Parses the packet at 'offset'.  Returns false unless it is UDP or ICMP and
 * no fragment.  If it is cut short, 'payload' is all zeros. */
static __always_inline bool
parse_at(struct __sk_buff *skb, __u32 offset, bool ipv6, struct outer *o)
{
    if (ipv6) {
        struct ipv6hdr ip;
        __u8 next[2];

        if (bpf_skb_load_bytes(skb, offset, &ip, sizeof ip)) {
            return false;
        }
        take_ipv6(&ip, offset, o);

        /* The OAM header of an echo message has an experimental number. */
        if ((o->proto == 253 || o->proto == 254)
            && !bpf_skb_load_bytes(skb, o->l4_ofs, next, sizeof next)) {
            o->proto = next[0];
            o->l4_ofs += 8 + 8 * next[1];
        }
    } else {
        struct iphdr ip;

        if (bpf_skb_load_bytes(skb, offset, &ip, sizeof ip)
            || !take_ipv4(&ip, offset, o)) {
            return false;
        }
    }

    return (is_udp_or_icmp(o)
            && (!bpf_skb_load_bytes(skb, o->l4_ofs, &o->l4, sizeof o->l4)
                || !bpf_skb_load_bytes(skb, o->l4_ofs, &o->l4.udp,
                                       sizeof o->l4.udp)));
}

/* Like parse_at() for 'skb' itself, and faster for the usual headers. */
static __always_inline bool
parse(struct __sk_buff *skb, struct outer *o)
{
    void *start = (char *) (long) skb->data + ETH_HLEN;
    void *end = (void *) (long) skb->data_end;
    bool ipv6 = skb->protocol == bpf_htons(ETH_P_IPV6);

    if (ipv6) {
        const struct ipv6hdr *ip = start;
        const struct l4 *l4 = (const void *) (ip + 1);

        if ((void *) (l4 + 1) <= end && ip->nexthdr < 253) {
            take_ipv6(ip, ETH_HLEN, o);
            o->l4 = *l4;
            return is_udp_or_icmp(o);
        }
    } else if (skb->protocol == bpf_htons(ETH_P_IP)) {
        const struct iphdr *ip = start;
        const struct l4 *l4 = (const void *) (ip + 1);

        if ((void *) (l4 + 1) <= end && ip->ihl == 5) {
            o->l4 = *l4;
            return take_ipv4(ip, ETH_HLEN, o) && is_udp_or_icmp(o);
        }
    } else {
        return false;
    }
    return parse_at(skb, ETH_HLEN, ipv6, o);
}

static __always_inline bool
is_tunnel(const struct vxoam_bpf_settings *s, struct outer *o)
{
    for (int i = 0; i < VXOAM_BPF_MAX_UDP_PORTS && s->udp_ports[i]; i++) {
        if (o->l4.udp.dest == s->udp_ports[i]) {
            o->geneve = s->geneve >> i & 1;
            return o->proto == IPPROTO_UDP;
        }
    }
    return false;
}

/* Returns where the inner frame of the tunnel packet 'o' starts. */
static __always_inline __u32
inner_offset(const struct outer *o)
{
    return (o->l4_ofs + sizeof o->l4.udp + TUNNEL_LEN
            + (o->geneve ? 4 * (o->l4.payload[0] & 0x3f) : 0));
}

enum flag { NO_FLAG, OAM_FLAG, TRACE_FLAG, PD_FLAG };

/* Reads the header of the tunnel packet 'o', as lib/packet/encap.c does. */
static __always_inline enum flag
get_flag(const struct outer *o)
{
    const __u8 *header = o->l4.payload;

    if (o->geneve) {
        bool option = (header[0] & 0x3f
                       && o->l4.words[2] == bpf_htonl(GENEVE_OPTION));

        return (header[1] & 0x80 ? (option ? PD_FLAG : OAM_FLAG)
                : option ? TRACE_FLAG : NO_FLAG);
    }
    return (header[7] & 0x01 ? PD_FLAG : !(header[0] & 0x01) ? NO_FLAG
            : header[0] & 0x40 ? TRACE_FLAG : OAM_FLAG);
}

/* Copies the first 'length' bytes of 'skb' to the agent.  Returns true if
 * there was room. */
static __always_inline bool
copy_up(struct __sk_buff *skb, enum vxoam_bpf_packet_kind kind, __u64 length)
{
    struct vxoam_bpf_packet *packet = entry(&packet_space, 0);

    if (!packet || length < ETH_HLEN || length > sizeof packet->frame) {
        return false;
    }
    BOUND(length, sizeof packet->frame);
    packet->kind = kind;
    packet->ifindex = skb->ifindex;
    return (!bpf_skb_load_bytes(skb, 0, packet->frame, length)
            && !bpf_ringbuf_output(&packets, packet,
                                   offsetof(struct vxoam_bpf_packet, frame)
                                   + length, 0));
}

static __always_inline __u16
fold(__u64 sum)
{
    sum = (sum & 0xffffffff) + (sum >> 32);
    sum = (sum & 0xffff) + (sum >> 16);
    sum = (sum & 0xffff) + (sum >> 16);
    return (sum & 0xffff) + (sum >> 16);
}

/* Sending. */

/* Returns the outer IP length of 'skb', or of each of its segments. */
static __always_inline __u32
outer_size(struct __sk_buff *skb, const struct outer *o)
{
    __u32 offset = inner_offset(o) + ETH_HLEN - 2;
    __u8 inner[12], words;
    __u8 proto;

    if (!skb->gso_size
        || bpf_skb_load_bytes(skb, offset, inner, sizeof inner)) {
        return skb->len - ETH_HLEN;
    }
    if (inner[0] == ETH_P_8021Q >> 8 && !inner[1]) {
        offset += 4;
        bpf_skb_load_bytes(skb, offset, inner, sizeof inner);
    }

    proto = inner[2] >> 4 == 6 ? inner[8] : inner[11];
    offset += 2 + (inner[2] >> 4 == 6 ? 40 : 4 * (inner[2] & 15));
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

    OPAQUE(bucket);
    bucket %= VXOAM_BPF_BUCKETS;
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

/* Returns true if the UDP checksum is still to be finished by the device, in
 * which case it holds only the sum of the pseudo-header. */
static __always_inline bool
checksum_is_offloaded(const struct outer *o)
{
    __u64 sum = o->l4.udp.len + bpf_htons(IPPROTO_UDP);

    for (int i = 0; i < 4; i++) {
        if (o->ipv6 || i == 3) {
            sum += (__u64) o->src.words[i] + o->dst.words[i];
        }
    }
    return fold(sum) == o->l4.udp.check;
}

/* bpf_l4_csum_replace() will not do here: if the inner checksum is offloaded,
 * it takes the outer one for offloaded too. */
static __always_inline void
set_source_port(struct __sk_buff *skb, struct outer *o, __u16 sport)
{
    struct udphdr *udp = &o->l4.udp;

    if (udp->check && !skb->gso_size && !checksum_is_offloaded(o)) {
        __u16 check = ~fold((__u16) ~udp->check + (__u16) ~udp->source
                            + (__u64) sport);

        udp->check = check ? check : 0xffff;
    }
    udp->source = sport;
    bpf_skb_store_bytes(skb, o->l4_ofs, udp, sizeof *udp, 0);
}

/* Sends 'skb' to the uplink that the source port 'sport' belongs to, where it
 * comes by this program again.  Returns TC_ACT_UNSPEC if it is there. */
static __always_inline int
choose_uplink(struct __sk_buff *skb, const struct vxoam_bpf_settings *s,
              const struct outer *o, __u16 sport)
{
    __u32 hash = vxoam_bpf_sport_hash(sport), index;
    const struct vxoam_bpf_peer *peer;
    const struct vxoam_bpf_hop *hop;
    struct bpf_redir_neigh next;

    bpf_set_hash(skb, hash);
    peer = (s->flags & VXOAM_BPF_UPLINKS ? bpf_map_lookup_elem(&peers, &o->dst)
            : NULL);
    if (!peer || peer->n_hops < 2) {
        return TC_ACT_UNSPEC;
    }

    index = (hash >> 8) % peer->n_hops;
    OPAQUE(index);
    hop = &peer->hops[index % VXOAM_BPF_MAX_HOPS];
    if (hop->ifindex == skb->ifindex) {
        return TC_ACT_UNSPEC;
    }

    __builtin_memcpy(next.ipv6_nh, &hop->addr, sizeof hop->addr);
    next.nh_family = AF_INET6;
    if (!is_ipv6(&hop->addr)) {
        next.nh_family = AF_INET;
        next.ipv4_nh = hop->addr.words[3];
    }
    return bpf_redirect_neigh(hop->ifindex, &next, sizeof next, 0);
}

/* Tells the agent of the first packet that is sent with 'key'. */
static __always_inline void
report_remote(struct __sk_buff *skb, const struct outer *o,
              const struct vxoam_bpf_key *key)
{
    __u8 yes = 1;

    if (!bpf_map_lookup_elem(&seen, key)
        && !bpf_map_update_elem(&seen, key, &yes, BPF_NOEXIST)
        && !copy_up(skb, VXOAM_BPF_NEW_REMOTE, inner_offset(o) + ETH_HLEN)) {
        bpf_map_delete_elem(&seen, key);
    }
}

static __always_inline int
steer(struct __sk_buff *skb, const struct vxoam_bpf_settings *s,
      struct outer *o)
{
    struct vxoam_bpf_key key = { o->dst, o->src, o->l4.udp.dest, 0 };
    struct vxoam_bpf_channel *channel = NULL;
    struct vxoam_bpf_table *table;
    __u32 bucket, size;
    int verdict;
    __u8 port;

    if (s->flags & VXOAM_BPF_FLOW_REMOTES) {
        report_remote(skb, o, &key);
    }
    if (s->flags & VXOAM_BPF_OWN_SOURCE) {
        channel = bpf_map_lookup_elem(&channels, &key);
    }
    if (!channel && s->flags & VXOAM_BPF_ANY_SOURCE) {
        key.local = (struct vxoam_bpf_addr) { { 0 } };
        channel = bpf_map_lookup_elem(&channels, &key);
    }
    if (!channel) {
        return TC_ACT_UNSPEC;
    }

    table = bpf_map_lookup_elem(&tables, &channel->id);
    if (!table) {
        channel->unsteered++;
        return TC_ACT_UNSPEC;
    }

    bucket = bpf_ntohs(o->l4.udp.source);
    OPAQUE(bucket);
    bucket %= VXOAM_BPF_BUCKETS;
    port = table->buckets[bucket];
    size = outer_size(skb, o);
    if (size > table->narrowest && size > table->mtus[port]
        && size <= table->widest) {
        port = find_wider(table, bucket, size);
    }

    verdict = choose_uplink(skb, s, o, table->sports[port]);
    if (verdict != TC_ACT_UNSPEC) {
        return verdict;
    }

    if (size > table->widest) {
        channel->unsteered++;   /* No path is to blame for its loss. */
    } else {
        __sync_fetch_and_add(&channel->sent[port],
                             skb->gso_segs ? skb->gso_segs : 1);
    }
    set_source_port(skb, o, table->sports[port]);
    return TC_ACT_UNSPEC;
}

SEC("tc")
int
vxoam_egress(struct __sk_buff *skb)
{
    const struct vxoam_bpf_settings *s;
    enum flag flag;
    struct outer o = { .geneve = false };

    /* A packet that the host only forwards still has its ingress interface. */
    if (skb->ingress_ifindex || !parse(skb, &o)) {
        return TC_ACT_UNSPEC;
    }
    s = get_settings();
    if (!s || !is_tunnel(s, &o)) {
        return TC_ACT_UNSPEC;
    }

    /* The agent has chosen the ports of its probes, and of the tenants'. */
    flag = get_flag(&o);
    if (flag || o.ttl <= VXOAM_BPF_LOW_TTL) {
        __u64 socket = bpf_get_socket_cookie(skb);

        if (socket == s->frame_socket) {
            return bpf_redirect(skb->ifindex, BPF_F_INGRESS);
        } else if (socket == (o.ipv6 ? s->ip_sockets[1] : s->ip_sockets[0])) {
            return choose_uplink(skb, s, &o, o.l4.udp.source);
        } else if (flag) {
            return TC_ACT_UNSPEC;
        }
    }
    return steer(skb, s, &o);
}

/* Receiving. */

static __always_inline bool
is_for_this_host(struct __sk_buff *skb, const struct outer *o)
{
    return (skb->pkt_type == 0 /* PACKET_HOST */ && !skb->vlan_present
            && bpf_map_lookup_elem(&addresses, &o->dst));
}

/* Copies 'skb' to the agent, if it is for this host, and then returns true. */
static __always_inline bool
pass_up(struct __sk_buff *skb, const struct outer *o)
{
    if (!is_for_this_host(skb, o)) {
        return false;
    }
    if (!copy_up(skb, VXOAM_BPF_ARRIVAL, skb->len)) {
        count(VXOAM_BPF_RING_FULL);
    }
    return true;
}

static __always_inline bool
is_same(const struct vxoam_bpf_addr *a, const struct vxoam_bpf_addr *b)
{
    return (a->words[0] == b->words[0] && a->words[1] == b->words[1]
            && a->words[2] == b->words[2] && a->words[3] == b->words[3]);
}

/* Returns true if Linux must not see the too-big error 'o', from which it
 * would learn a path MTU of its own.
 *
 * Its MTU holds for all paths to a peer, so one probe on a narrow path would
 * stop big packets on the wide ones.  Of the errors about tenants' packets, it
 * gets those that are no news to the agent.  They are about senders whom the
 * agent cannot tell. */
static __always_inline bool
is_only_for_agent(struct __sk_buff *skb, const struct vxoam_bpf_settings *s,
                  const struct outer *o)
{
    __u32 mtu = bpf_ntohs(o->l4.udp.check);
    const struct vxoam_bpf_peer *peer;
    struct outer quoted = { .geneve = false };
    enum flag flag;

    if (!parse_at(skb, o->l4_ofs + sizeof o->l4.udp, o->ipv6, &quoted)
        || !is_tunnel(s, &quoted)) {
        return false;
    }

    flag = get_flag(&quoted);
    if (flag == OAM_FLAG || flag == PD_FLAG) {
        return true;
    }
    peer = bpf_map_lookup_elem(&peers, &quoted.dst);
    return (peer && peer->flags & VXOAM_BPF_STOP && mtu < peer->mtu
            && mtu >= (o->ipv6 ? 1280 : 576)
            && !is_same(&o->src, &quoted.dst));
}

static __always_inline bool
take_icmp(struct __sk_buff *skb, const struct vxoam_bpf_settings *s,
          const struct outer *o)
{
    __u16 type_and_code = bpf_ntohs(o->l4.udp.source);
    __u8 type = type_and_code >> 8;

    return ((o->ipv6 ? type < 128 : type == 3 || type == 11 || type == 12)
            && pass_up(skb, o)
            && (o->ipv6 ? type == 2 : type_and_code == 0x0304)
            && is_only_for_agent(skb, s, o));
}

/* The host may have an MPLS ping on the same port, with other types. */
static __always_inline bool
is_echo(const struct outer *o)
{
    __u8 type = o->l4.payload[4];

    return ((type == ECHO_REQUEST && o->l4.udp.dest == bpf_htons(ECHO_PORT))
            || (type == ECHO_REPLY
                && o->l4.udp.source == bpf_htons(ECHO_PORT)));
}

/* Geneve's O bit is for others too, such as BFD. */
static __always_inline bool
carries_echo(struct __sk_buff *skb, const struct outer *o)
{
    __u32 offset = inner_offset(o) + ETH_HLEN;
    struct outer inner = { .geneve = false };
    __u16 type;

    return (!bpf_skb_load_bytes(skb, offset - sizeof type, &type, sizeof type)
            && (type == bpf_htons(ETH_P_IP) || type == bpf_htons(ETH_P_IPV6))
            && parse_at(skb, offset, type == bpf_htons(ETH_P_IPV6), &inner)
            && inner.proto == IPPROTO_UDP
            && (inner.l4.udp.dest == bpf_htons(ECHO_PORT)
                || inner.l4.udp.source == bpf_htons(ECHO_PORT)));
}

static __always_inline void
count_arrival(struct __sk_buff *skb, const struct vxoam_bpf_settings *s,
              const struct outer *o)
{
    struct vxoam_bpf_key key = {
        o->src, o->dst, o->l4.udp.dest, o->l4.udp.source,
    };
    __u32 *n = bpf_map_lookup_elem(&arrivals, &key);
    __u8 *mark;

    /* Its sender may have counted each segment. */
    if (n) {
        __sync_fetch_and_add(n, (skb->gso_segs > 1 ? skb->gso_segs
                                 : skb->gso_size
                                 ? 1 + skb->len / skb->gso_size : 1));
    }

    mark = (s->flags & VXOAM_BPF_LISTEN ? bpf_map_lookup_elem(&heard, &o->src)
            : NULL);
    if (mark && !*mark) {
        *mark = 1;
    }
}

/* Passes a tenant's probe to the agent and returns true, or else lets it go on
 * as any other packet.
 *
 * Linux drops VXLAN that has the flag.  What this takes out of the header it
 * adds to the source port, so that every kind of checksum stays right. */
static __always_inline bool
take_traced(struct __sk_buff *skb, const struct vxoam_bpf_settings *s,
            struct outer *o)
{
    if (!(s->flags & VXOAM_BPF_TRACE) || !is_for_this_host(skb, o)) {
        return false;
    }

    if (o->ttl <= VXOAM_BPF_LOW_TTL && !skb->gso_size
        && spend(s, (__u64) o->src.words[1] << 32 | o->src.words[3])) {
        if (!is_half_full(&packets)
            && copy_up(skb, VXOAM_BPF_TRACED, skb->len)) {
            return true;
        }
        count(VXOAM_BPF_NO_ROOM);
    }

    count_arrival(skb, s, o);
    if (!o->geneve) {
        o->l4.payload[0] &= ~0x41;
        o->l4.udp.source = fold(o->l4.udp.source + bpf_htons(0x4100));
        bpf_skb_store_bytes(skb, o->l4_ofs, &o->l4, sizeof o->l4.udp + 2, 0);
    }
    return false;
}

SEC("tc")
int
vxoam_ingress(struct __sk_buff *skb)
{
    const struct vxoam_bpf_settings *s;
    struct outer o = { .geneve = false };
    bool taken = false;
    enum flag flag;

    if (!parse(skb, &o)) {
        return TC_ACT_UNSPEC;
    }
    s = get_settings();
    if (!s) {
        return TC_ACT_UNSPEC;
    }

    if (o.proto != IPPROTO_UDP) {
        taken = take_icmp(skb, s, &o);
    } else if (!is_tunnel(s, &o)) {
        taken = is_echo(&o) && pass_up(skb, &o);
    } else if (!(flag = get_flag(&o))) {
        count_arrival(skb, s, &o);
    } else if (flag == TRACE_FLAG) {
        taken = take_traced(skb, s, &o);
    } else if (flag == PD_FLAG || !o.geneve || carries_echo(skb, &o)) {
        taken = pass_up(skb, &o);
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
