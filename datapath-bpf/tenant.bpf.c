/* SPDX-License-Identifier: Apache-2.0 */

/* The programs on access ports and tunnel devices.  See maps.h.
 *
 * Between the two, the switch may route a packet, translate it, or send it
 * round by ovs-vswitchd, which loses its ingress interface.  So a packet finds
 * its snapshot by a digest of what none of that changes. */

#include "vxoam/datapath-bpf/common.h"

#define VLAN_LEN 4
#define TCP_LEN 20
#define TCP_SYN 0x02
#define TCP_OPTION_MSS 2
#define MIN_MSS 64

ARRAY(snapshots, struct vxoam_bpf_snapshot, VXOAM_BPF_SNAPSHOTS);
ARRAY(probe_sports, struct vxoam_bpf_sport_set, 1);
ARRAY(last_probe, __u32, 1);    /* The time of the last marked snapshot. */
HASH(devices, __u32, struct vxoam_bpf_device, 65536);
HASH(fdb, struct vxoam_bpf_fdb_key, struct vxoam_bpf_remote, 262144);
MAP(event_space, PERCPU_ARRAY, __u32, struct vxoam_bpf_event, 1, 0);
RING(events);

/* A tenant's IP packet. */
struct inner {
    struct vxoam_bpf_head head __attribute__((aligned(8)));
    __u32 l3_ofs, l4_ofs;
    __u8 proto, ttl, dscp;
    bool ipv6;
    bool has_l4;                /* It is no later IPv4 fragment. */
    bool dont_fragment;
};

static __always_inline __u32
now(void)
{
    return bpf_ktime_get_coarse_ns() >> 20;
}

/* Returns false unless 'skb' is IP, with at most one VLAN tag in the frame. */
static __always_inline bool
parse(struct __sk_buff *skb, struct inner *in)
{
    __u16 type = skb->protocol;
    __u64 length;
    __u8 ip[12];

    in->l3_ofs = ETH_HLEN;
    if (type == bpf_htons(ETH_P_8021Q) || type == bpf_htons(ETH_P_8021AD)) {
        in->l3_ofs += VLAN_LEN;
        bpf_skb_load_bytes(skb, in->l3_ofs - sizeof type, &type, sizeof type);
    }
    if ((type != bpf_htons(ETH_P_IP) && type != bpf_htons(ETH_P_IPV6))
        || bpf_skb_load_bytes(skb, in->l3_ofs, ip, sizeof ip)) {
        return false;
    }

    in->ipv6 = type == bpf_htons(ETH_P_IPV6);
    if (in->ipv6) {
        in->l4_ofs = in->l3_ofs + sizeof(struct ipv6hdr);
        in->dscp = (ip[0] & 15) << 2 | ip[1] >> 6;
        in->proto = ip[6];
        in->ttl = ip[7];
        in->has_l4 = in->dont_fragment = true;
        length = ip[4] << 8 | ip[5];
    } else {
        in->l4_ofs = in->l3_ofs + 4 * (ip[0] & 15);
        in->dscp = ip[1] >> 2;
        in->proto = ip[9];
        in->ttl = ip[8];
        in->has_l4 = !(ip[6] & 0x1f) && !ip[7];
        in->dont_fragment = ip[6] & 0x40;
        length = (ip[2] << 8 | ip[3]) - 4 * (ip[0] & 15);
    }

    /* A TSO buffer of over 64 kB has a length of 0. */
    __builtin_memcpy(in->head.ip, ip, sizeof in->head.ip);
    __builtin_memset(in->head.l4, 0, sizeof in->head.l4);
    BOUND(length, sizeof in->head.l4);
    return !bpf_skb_load_bytes(skb, in->l4_ofs, in->head.l4, length);
}

static __always_inline bool
is_tcp(const struct inner *in)
{
    return in->proto == IPPROTO_TCP && in->has_l4;
}

static __always_inline bool
is_syn(const struct inner *in)
{
    return is_tcp(in) && in->head.l4[13] & TCP_SYN;
}

/* Returns the digest of 'in'.  The probes of one IPv6 traceroute may differ in
 * nothing but their ports, so with 'ports' it covers those. */
static __always_inline __u64
get_digest(const struct vxoam_bpf_settings *s, const struct inner *in,
           bool ports)
{
    __u64 digest = vxoam_bpf_digest(&in->head, in->proto, s->secret);

    return (ports ? vxoam_bpf_mix(digest, *(const __u32 *) in->head.l4)
            : digest);
}

static __always_inline void
get_vlan(const struct __sk_buff *skb, __u16 vlan[2])
{
    vlan[0] = skb->vlan_present ? skb->vlan_proto : 0;
    vlan[1] = skb->vlan_present ? bpf_htons(skb->vlan_tci) : 0;
}

/* Access ports. */

/* Returns true if 'in' looks like a part of a traceroute.  The rest of a TCP
 * connection does not, since a detour by the agent would reorder it. */
static __always_inline bool
may_be_probe(const struct __sk_buff *skb, const struct inner *in)
{
    return (in->ttl <= VXOAM_BPF_LOW_TTL && in->has_l4 && !skb->gso_size
            && (in->proto == IPPROTO_UDP || is_syn(in)
                || in->proto == (in->ipv6 ? IPPROTO_ICMPV6 : IPPROTO_ICMP)));
}

/* The agent checks this again, with the keys of the packet's own port. */
static __always_inline bool
is_marked(const struct vxoam_bpf_settings *s, const struct inner *in)
{
    const struct vxoam_bpf_sport_set *set = entry(&probe_sports, 0);
    __u32 sport = bpf_ntohs(*(const __u16 *) in->head.l4), byte = sport / 8;

    OPAQUE(byte);
    return (s->probe_dscps >> in->dscp & 1
            || (s->flags & VXOAM_BPF_TRACE_SPORTS && in->proto == IPPROTO_UDP
                && set
                && set->bits[byte % sizeof set->bits] >> sport % 8 & 1));
}

/* A fast-path filter: could 'skb' have a low TTL? */
static __always_inline bool
may_have_low_ttl(const struct __sk_buff *skb)
{
    const __u8 *ip = (const __u8 *) (long) skb->data + ETH_HLEN;

    if ((void *) (ip + 9) > (void *) (long) skb->data_end) {
        return true;
    } else if (skb->protocol == bpf_htons(ETH_P_IP)) {
        return ip[8] <= VXOAM_BPF_LOW_TTL;
    } else if (skb->protocol == bpf_htons(ETH_P_IPV6)) {
        return ip[7] <= VXOAM_BPF_LOW_TTL;
    }
    return true;
}

static __always_inline void
store(const struct vxoam_bpf_settings *s, struct vxoam_bpf_snapshot *new,
      __u64 digest)
{
    struct vxoam_bpf_snapshot *slot;

    slot = entry(&snapshots, digest % VXOAM_BPF_SNAPSHOTS);
    if (!slot) {
        return;
    }

    /* What the host routes may just have come in by another port. */
    if (slot->digest == digest && !(new->flags & VXOAM_BPF_FROM_HOST)
        && new->time - slot->time < VXOAM_BPF_SNAPSHOT_LIFE
        && (slot->ifindex != new->ifindex || slot->vlan[1] != new->vlan[1])) {
        new->flags |= VXOAM_BPF_AMBIGUOUS;
    }
    new->digest = digest;
    new->check = vxoam_bpf_snapshot_check(new, s->secret);
    *slot = *new;
}

static __always_inline void
forget(__u64 digest)
{
    struct vxoam_bpf_snapshot *slot;

    slot = entry(&snapshots, digest % VXOAM_BPF_SNAPSHOTS);
    if (slot && slot->digest == digest) {
        slot->digest = 0;
    }
}

static __always_inline void
take_snapshot(struct __sk_buff *skb, __u16 flags)
{
    const struct vxoam_bpf_settings *s = get_settings();
    struct vxoam_bpf_snapshot new = { .ifindex = skb->ifindex };
    __u64 size = skb->len;
    struct inner in;

    if (!s || !parse(skb, &in)) {
        return;
    }

    /* A packet with no mark must not pass for an earlier one that had it. */
    if (may_be_probe(skb, &in) && is_marked(s, &in)) {
        flags |= VXOAM_BPF_MARKED;
    } else if (may_be_probe(skb, &in)) {
        forget(get_digest(s, &in, true));
        forget(get_digest(s, &in, false));
    }
    if (!(flags & VXOAM_BPF_MARKED) && size <= s->snapshot_size) {
        return;
    }

    BOUND(size, sizeof new.frame);
    if (bpf_skb_load_bytes(skb, 0, new.frame, size)) {
        return;
    }
    new.size = size;
    new.flags = flags;
    new.time = now();
    get_vlan(skb, new.vlan);

    if (flags & VXOAM_BPF_MARKED) {
        __u32 *last = entry(&last_probe, 0);

        if (last && *last != new.time) {
            *last = new.time;
        }
        store(s, &new, get_digest(s, &in, true));
    }
    store(s, &new, get_digest(s, &in, false));
}

static __always_inline void
consider(struct __sk_buff *skb, __u16 flags)
{
    const struct vxoam_bpf_settings *s = entry(&settings, 0);

    if (s && (skb->len > s->snapshot_size
              || (s->flags & VXOAM_BPF_TRACE && may_have_low_ttl(skb)))) {
        take_snapshot(skb, flags);
    }
}

/* On the ingress of a tenant's port. */
SEC("tc")
int
vxoam_access(struct __sk_buff *skb)
{
    consider(skb, 0);
    return TC_ACT_UNSPEC;
}

/* On the egress of an interface by which the host itself sends into a
 * bridge. */
SEC("tc")
int
vxoam_host(struct __sk_buff *skb)
{
    consider(skb, VXOAM_BPF_FROM_HOST);
    return TC_ACT_UNSPEC;
}

/* Tunnel devices. */

static __always_inline bool
read_tunnel_key(struct __sk_buff *skb, bool sending, struct vxoam_bpf_event *e)
{
    struct vxoam_bpf_addr src, dst;
    struct bpf_tunnel_key key;

    /* The key's "remote" is the packet's source, whichever way it goes. */
    if (!bpf_skb_get_tunnel_key(skb, &key, sizeof key, 0)) {
        map_ipv4(&src, bpf_htonl(key.remote_ipv4));
        map_ipv4(&dst, bpf_htonl(key.local_ipv4));
        if (!key.remote_ipv4) {
            src.words[2] = 0;
        }
    } else if (!bpf_skb_get_tunnel_key(skb, &key, sizeof key,
                                       BPF_F_TUNINFO_IPV6)) {
        __builtin_memcpy(&src, key.remote_ipv6, sizeof src);
        __builtin_memcpy(&dst, key.local_ipv6, sizeof dst);
    } else {
        return false;
    }

    if (sending) {
        e->remote.addr = dst;
        e->local = src;
    } else {
        e->remote.addr = src;
    }
    e->remote.vni = key.tunnel_id;
    return true;
}

static __always_inline bool
read_fdb(struct __sk_buff *skb, bool sending, struct vxoam_bpf_event *e)
{
    struct vxoam_bpf_fdb_key key = { .ifindex = skb->ifindex };
    const struct vxoam_bpf_remote *remote;

    bpf_skb_load_bytes(skb, sending ? 0 : ETH_ALEN, key.mac, ETH_ALEN);
    remote = bpf_map_lookup_elem(&fdb, &key);
    if (!remote) {
        __builtin_memset(key.mac, 0, sizeof key.mac);
        remote = bpf_map_lookup_elem(&fdb, &key);
    }
    if (remote) {
        e->remote = *remote;
    }
    return remote;
}

/* Returns the peer that 'skb' goes to or comes from, and describes the tunnel
 * in 'e'. */
static __always_inline const struct vxoam_bpf_peer *
find_peer(struct __sk_buff *skb, bool sending, struct vxoam_bpf_event *e)
{
    const struct vxoam_bpf_device *device;
    const struct vxoam_bpf_peer *peer;
    __u32 ifindex = skb->ifindex;

    device = bpf_map_lookup_elem(&devices, &ifindex);
    if (!device) {
        return NULL;
    }

    e->local = device->local;
    e->options_len = 0;
    if (!(device->external ? read_tunnel_key(skb, sending, e)
          : read_fdb(skb, sending, e))) {
        return NULL;
    }

    if (device->external) {
        long length = bpf_skb_get_tunnel_opt(skb, e->options,
                                             sizeof e->options);

        e->remote.dport = device->dport;
        e->options_len = length > 0 ? length : 0;
    }

    peer = bpf_map_lookup_elem(&peers, &e->remote.addr);
    if (peer) {
        e->max_size = (peer->mtu - sizeof(struct udphdr) - TUNNEL_LEN
                       - (device->geneve ? e->options_len : 0)
                       - (is_ipv6(&e->remote.addr) ? sizeof(struct ipv6hdr)
                          : sizeof(struct iphdr)));
    }
    return peer;
}

/* Returns how many bytes a frame gains when its VLAN tag is put in. */
static __always_inline __u32
tag_len(const struct __sk_buff *skb)
{
    return skb->vlan_present ? VLAN_LEN : 0;
}

/* Makes the TCP SYN 'in' ask for frames of at most 'max_size' bytes. */
static __always_inline void
clamp_mss(struct __sk_buff *skb, const struct inner *in, __u32 max_size)
{
    __u32 headers = (in->l3_ofs + tag_len(skb) + TCP_LEN
                     + (in->ipv6 ? sizeof(struct ipv6hdr)
                        : sizeof(struct iphdr)));
    __u32 end = in->l4_ofs + 4 * (in->head.l4[12] >> 4);
    __u32 offset = in->l4_ofs + TCP_LEN;
    struct {
        __u8 kind, length;
        __u16 mss;
    } option;

    for (int i = 0; i < 16 && offset + sizeof option <= end; i++) {
        if (bpf_skb_load_bytes(skb, offset, &option, sizeof option)
            || !option.kind) {
            return;
        } else if (option.kind == TCP_OPTION_MSS) {
            __u16 old = option.mss, new = bpf_htons(max_size - headers);
            bool odd = (offset - in->l4_ofs) % 2;

            if (option.length == sizeof option
                && max_size >= headers + MIN_MSS
                && bpf_ntohs(old) > max_size - headers) {
                bpf_skb_store_bytes(skb, offset + 2, &new, sizeof new, 0);
                bpf_l4_csum_replace(skb, in->l4_ofs + 16,
                                    odd ? __builtin_bswap16(old) : old,
                                    odd ? __builtin_bswap16(new) : new,
                                    sizeof new);
                count(VXOAM_BPF_CLAMPED);
            }
            return;
        }
        offset += option.kind == 1 ? 1 : option.length;
    }
}

/* Copies the snapshot of 'skb' to 'e'.  Returns false if there is none. */
static __always_inline bool
find_snapshot(const struct __sk_buff *skb, __u64 digest,
              struct vxoam_bpf_event *e)
{
    const struct vxoam_bpf_snapshot *slot;
    __u32 port = skb->ingress_ifindex;

    slot = entry(&snapshots, digest % VXOAM_BPF_SNAPSHOTS);
    if (!slot || slot->digest != digest) {
        return false;
    }

    e->snapshot = *slot;
    slot = &e->snapshot;
    return (slot->digest == digest
            && now() - slot->time < VXOAM_BPF_SNAPSHOT_LIFE
            && (slot->flags & VXOAM_BPF_FROM_HOST
                || (port ? port == slot->ifindex
                    : !(slot->flags & VXOAM_BPF_AMBIGUOUS))));
}

/* Passes 'e' to the agent, with the whole of 'skb' unless it is only to tell
 * the sender.  Returns true if there was room. */
static __always_inline bool
pass_up(struct __sk_buff *skb, enum vxoam_bpf_event_kind kind,
        struct vxoam_bpf_event *e)
{
    __u64 length = kind == VXOAM_BPF_TELL ? ETH_HLEN : skb->len;

    e->kind = kind;
    e->hash = bpf_get_hash_recalc(skb);
    get_vlan(skb, e->vlan);

    /* Fragments have no rate limit, so they leave room for the rest. */
    BOUND(length, sizeof e->frame);
    if ((kind != VXOAM_BPF_TELL && length != skb->len)
        || (kind == VXOAM_BPF_FRAGMENT && is_half_full(&events))
        || bpf_skb_load_bytes(skb, 0, e->frame, length)
        || bpf_ringbuf_output(&events, e,
                              offsetof(struct vxoam_bpf_event, frame) + length,
                              0)) {
        count(VXOAM_BPF_NO_ROOM);
        return false;
    }
    return true;
}

/* Returns whose budget pays for 'e'.  The VNI tells apart the tenants that
 * share a trunk port. */
static __always_inline __u64
user_of(const struct vxoam_bpf_event *e, enum vxoam_bpf_event_kind kind)
{
    return (__u64) e->snapshot.ifindex << 32 | e->remote.vni << 2 | kind;
}

/* Takes 'excess' bytes off each segment of the TSO buffer 'skb'.  Linux does
 * that when a header is added, so this adds one and then removes it. */
static __always_inline void
resegment(struct __sk_buff *skb, __u32 excess)
{
    if (excess < skb->gso_size
        && !bpf_skb_adjust_room(skb, excess, BPF_ADJ_ROOM_MAC,
                                BPF_F_ADJ_ROOM_NO_CSUM_RESET)) {
        bpf_skb_adjust_room(skb, -excess, BPF_ADJ_ROOM_MAC,
                            BPF_F_ADJ_ROOM_FIXED_GSO
                            | BPF_F_ADJ_ROOM_NO_CSUM_RESET);
        count(VXOAM_BPF_RESEGMENTED);
    }
}

/* Returns true if 'in' may have a checksum, still to be finished by a device,
 * that the agent would not find: SCTP's, or one inside a tunnel. */
static __always_inline bool
may_hide_checksum(const struct inner *in)
{
    __u16 dport = in->head.l4[2] << 8 | in->head.l4[3];

    return (in->proto == IPPROTO_SCTP
            || (in->proto == IPPROTO_UDP && in->has_l4
                && (dport == 4789 || dport == 6081 || dport == 8472)));
}

/* Deals with 'skb', whose frames have 'size' bytes and do not fit.  Returns
 * true to drop it. */
static __always_inline bool
take_oversize(struct __sk_buff *skb, const struct vxoam_bpf_settings *s,
              const struct inner *in, __u32 size, __u8 flags,
              struct vxoam_bpf_event *e)
{
    /* No error can make an IPv6 host send less than 1280 bytes. */
    if (!in->dont_fragment
        || (in->ipv6 && size - tag_len(skb) - in->l3_ofs <= 1280)) {
        if (skb->gso_size && is_tcp(in)) {
            resegment(skb, size - e->max_size);
        }
        return (flags & VXOAM_BPF_CUT && !skb->gso_size
                && (flags & VXOAM_BPF_STOP || !may_hide_checksum(in))
                && pass_up(skb, VXOAM_BPF_FRAGMENT, e));
    }

    if (!find_snapshot(skb, get_digest(s, in, false), e)) {
        count(VXOAM_BPF_NO_SNAPSHOT);
        return false;
    }
    return (spend(s, user_of(e, VXOAM_BPF_TELL))
            && pass_up(skb, VXOAM_BPF_TELL, e) && flags & VXOAM_BPF_STOP);
}

static __always_inline bool
take_probe(struct __sk_buff *skb, const struct vxoam_bpf_settings *s,
           const struct inner *in, struct vxoam_bpf_event *e)
{
    return ((find_snapshot(skb, get_digest(s, in, true), e)
             || find_snapshot(skb, get_digest(s, in, false), e))
            && e->snapshot.flags & VXOAM_BPF_MARKED
            && spend(s, user_of(e, VXOAM_BPF_PROBE))
            && pass_up(skb, VXOAM_BPF_PROBE, e));
}

/* Returns the size of the largest frame that 'skb' puts into the tunnel. */
static __always_inline __u32
segment_size(const struct __sk_buff *skb, const struct inner *in)
{
    __u32 size = skb->len;

    if (skb->gso_size) {
        __u32 segment = (in->l4_ofs + skb->gso_size
                         + (is_tcp(in) ? 4 * (in->head.l4[12] >> 4)
                            : sizeof(struct udphdr)));

        size = segment < size ? segment : size;
    }
    return size + tag_len(skb);
}

static __always_inline int
inspect(struct __sk_buff *skb)
{
    const struct vxoam_bpf_settings *s = get_settings();
    struct vxoam_bpf_event *e = entry(&event_space, 0);
    const __u32 *last = entry(&last_probe, 0);
    const struct vxoam_bpf_peer *peer;
    bool probe, syn, taken = false;
    struct inner in;
    __u32 size;

    if (!s || !e || !last || !parse(skb, &in)) {
        return TC_ACT_UNSPEC;
    }

    size = segment_size(skb, &in);
    syn = s->flags & VXOAM_BPF_MSS && is_syn(&in);
    probe = (s->flags & VXOAM_BPF_TRACE && may_be_probe(skb, &in)
             && now() - *last < VXOAM_BPF_SNAPSHOT_LIFE);
    peer = size > s->fit_size || syn || probe ? find_peer(skb, true, e) : NULL;
    if (!peer) {
        return TC_ACT_UNSPEC;
    }

    if (syn && peer->flags & VXOAM_BPF_CLAMP) {
        clamp_mss(skb, &in, e->max_size);
    }
    if (size > e->max_size) {
        taken = (peer->flags & VXOAM_BPF_PMTU
                 && take_oversize(skb, s, &in, size, peer->flags, e));
    } else if (probe && peer->flags & VXOAM_BPF_PROBES) {
        taken = take_probe(skb, s, &in, e);
    }
    return taken ? TC_ACT_SHOT : TC_ACT_UNSPEC;
}

/* A fast-path filter: could 'skb' be a TCP SYN? */
static __always_inline bool
may_be_syn(const struct __sk_buff *skb)
{
    const __u8 *ip = (const __u8 *) (long) skb->data + ETH_HLEN;

    if ((void *) (ip + 34) > (void *) (long) skb->data_end) {
        return true;
    } else if (skb->protocol == bpf_htons(ETH_P_IP)) {
        return ip[9] == IPPROTO_TCP && (ip[0] != 0x45 || ip[33] & TCP_SYN);
    }
    return skb->protocol != bpf_htons(ETH_P_IPV6) || ip[6] == IPPROTO_TCP;
}

static __always_inline int
send(struct __sk_buff *skb)
{
    const struct vxoam_bpf_settings *s = entry(&settings, 0);

    return (s && (skb->len + VLAN_LEN > s->fit_size
                  || (s->flags & VXOAM_BPF_TRACE && may_have_low_ttl(skb))
                  || (s->flags & VXOAM_BPF_MSS && may_be_syn(skb)))
            ? inspect(skb) : TC_ACT_UNSPEC);
}

/* On the egress of a tunnel device that is in a bridge. */
SEC("tc")
int
vxoam_tunnel(struct __sk_buff *skb)
{
    return send(skb);
}

/* On the egress of one that the host routes into. */
SEC("tc")
int
vxoam_routed(struct __sk_buff *skb)
{
    consider(skb, VXOAM_BPF_FROM_HOST);
    return send(skb);
}

/* On the ingress of a tunnel device, only for MSS clamping.  A SYN that comes
 * out governs what our tenant will send in. */
SEC("tc")
int
vxoam_mss(struct __sk_buff *skb)
{
    const struct vxoam_bpf_peer *peer;
    struct vxoam_bpf_event *e;
    struct inner in;

    if (may_be_syn(skb) && parse(skb, &in) && is_syn(&in) && get_settings()) {
        e = entry(&event_space, 0);
        peer = e ? find_peer(skb, false, e) : NULL;
        if (peer && peer->flags & VXOAM_BPF_CLAMP) {
            clamp_mss(skb, &in, e->max_size);
        }
    }
    return TC_ACT_UNSPEC;
}
