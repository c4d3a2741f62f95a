/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_DATAPATH_BPF_MAPS_H
#define VXOAM_DATAPATH_BPF_MAPS_H 1

/* datapath-bpf/ is the agent's work on each packet, as tc programs.  They pick
 * out the few packets that need the agent, and leave the protocols to it.
 *
 *   tenant --> access port --> switch --> tunnel device --> uplink --> wire
 *                   |                          |              |
 *              tenant.bpf.c               tenant.bpf.c    uplink.bpf.c
 *
 * On an access port, a program keeps a snapshot of each big or marked packet
 * as the tenant sent it.  On the tunnel device, another passes the packet to
 * the agent, with that snapshot, if it is too big or is a traceroute probe.
 * On the uplink, one program steers and counts the tunnel packets that leave,
 * and one counts those that arrive and takes out the OAM packets.
 *
 * A packet for which the agent has no room goes on as it would without it.
 *
 * This file has the layout of the maps that the programs share with agent/.
 * Addresses are IPv6 or IPv4-mapped.  UDP ports and VLAN tags are in network
 * byte order. */

#include <linux/types.h>

#define VXOAM_BPF_MAX_UDP_PORTS 8
#define VXOAM_BPF_MAX_SPORTS 256
#define VXOAM_BPF_MAX_HOPS 8
#define VXOAM_BPF_MAX_OPTIONS 252       /* Bytes, in a Geneve header. */
#define VXOAM_BPF_BUCKETS 1024
#define VXOAM_BPF_SNAPSHOTS 8192

/* The longest frame that can be passed to the agent. */
#define VXOAM_BPF_MAX_FRAME 16384

/* A marked packet is a traceroute probe if its TTL is at most this. */
#define VXOAM_BPF_LOW_TTL 32

struct vxoam_bpf_addr {
    __u32 words[4];
};

enum {
    VXOAM_BPF_TRACE = 1 << 0,           /* Tenant traceroute is on. */
    VXOAM_BPF_TRACE_SPORTS = 1 << 1,    /* "probe_sports" has some. */
    VXOAM_BPF_MSS = 1 << 2,             /* Some peer has VXOAM_BPF_CLAMP. */
    VXOAM_BPF_ANY_SOURCE = 1 << 3,      /* Some channel has no 'local'. */
    VXOAM_BPF_OWN_SOURCE = 1 << 4,      /* Some channel has one. */
    VXOAM_BPF_FLOW_REMOTES = 1 << 5,    /* Report remotes that are new. */
    VXOAM_BPF_UPLINKS = 1 << 6,         /* Some peer has several hops. */
    VXOAM_BPF_LISTEN = 1 << 7,          /* "heard" has some. */
};

/* The one entry of "settings". */
struct vxoam_bpf_settings {
    /* By CLOCK_MONOTONIC, in nanoseconds.  After this, the programs leave
     * every packet alone.  The agent keeps putting it off. */
    __u64 deadline;

    __u32 flags;                /* VXOAM_BPF_* above. */
    __u32 rate;                 /* Probes and errors a second, for one port. */

    __u32 fit_size;             /* A frame up to this fits every tunnel. */
    __u32 snapshot_size;        /* A frame over this gets a snapshot. */
    __u64 probe_dscps;          /* A bit for each DSCP that may mark one. */
    __u64 secret;               /* For digests. */

    __u16 udp_ports[VXOAM_BPF_MAX_UDP_PORTS];   /* Of tunnels, then zeros. */
    __u64 geneve;               /* A bit for each of those that is Geneve's. */

    /* The cookies of the agent's sockets.  What it sends on 'frame_socket'
     * out of an uplink is turned round, and comes in there. */
    __u64 ip_sockets[2];
    __u64 frame_socket;
};

/* The one entry of "probe_sports", with a bit for each UDP source port that
 * may mark a probe. */
struct vxoam_bpf_sport_set {
    __u8 bits[65536 / 8];
};

/* The indexes of "counters". */
enum vxoam_bpf_counter {
    VXOAM_BPF_RING_FULL,        /* An OAM packet was lost. */
    VXOAM_BPF_NO_ROOM,          /* A tenant's packet was not passed up. */
    VXOAM_BPF_OVER_RATE,        /* Likewise. */
    VXOAM_BPF_NO_SNAPSHOT,
    VXOAM_BPF_CLAMPED,
    VXOAM_BPF_RESEGMENTED,
    VXOAM_BPF_N_COUNTERS
};

/* Peers. */

enum {
    VXOAM_BPF_PMTU = 1 << 0,    /* Pass up what is too big. */
    VXOAM_BPF_STOP = 1 << 1,    /* If its sender is told, drop it. */
    VXOAM_BPF_CUT = 1 << 2,     /* The agent may fragment it. */
    VXOAM_BPF_CLAMP = 1 << 3,
    VXOAM_BPF_PROBES = 1 << 4,
};

/* A value of "peers", whose key is an address. */
struct vxoam_bpf_peer {
    __u16 mtu;                  /* The most that an outer packet may have. */
    __u8 flags;

    /* A next hop on each uplink that leads there. */
    __u8 n_hops;
    struct vxoam_bpf_hop {
        __u32 ifindex;
        struct vxoam_bpf_addr addr;
    } hops[VXOAM_BPF_MAX_HOPS];
};

/* Returns a hash of the outer source port 'sport'.  It chooses the uplink and
 * the member of a bond, so that a probe and a flow on one port go one way. */
static inline __u32
vxoam_bpf_sport_hash(__u16 sport)
{
    __u32 hash = (sport + 1) * 0x9e3779b1;

    return (hash ^ hash >> 15) * 0x85ebca6b >> 8 | 1 << 24;
}

/* Steering and counting. */

/* The key of "channels", "arrivals" and "seen".  'sport' is 0 but in
 * "arrivals".  In "channels", a 'local' of all zeros stands for any other
 * source. */
struct vxoam_bpf_key {
    struct vxoam_bpf_addr remote, local;
    __u16 dport, sport;
};

/* A value of "channels", which only the programs change. */
struct vxoam_bpf_channel {
    __u32 id;                   /* Its key in "tables". */
    __u32 unsteered;            /* Packets; wraps around, as 'sent' does. */
    __u32 sent[VXOAM_BPF_MAX_SPORTS];
};

/* A value of "tables": a copy of a "struct vxoam_steer_table".  A flow's
 * bucket is the source port that Linux gave it, modulo their number. */
struct vxoam_bpf_table {
    __u16 narrowest, widest;
    __u16 sports[VXOAM_BPF_MAX_SPORTS];
    __u16 mtus[VXOAM_BPF_MAX_SPORTS];
    __u8 buckets[VXOAM_BPF_BUCKETS];
};

enum vxoam_bpf_packet_kind {
    VXOAM_BPF_ARRIVAL,          /* An OAM packet, or an ICMP error. */
    VXOAM_BPF_TRACED,           /* A tenant's probe, with the "trace" flag. */
    VXOAM_BPF_NEW_REMOTE,       /* The start of a first packet to there. */
};

/* A record in the ring "packets". */
struct vxoam_bpf_packet {
    __u32 kind;
    __u32 ifindex;
    __u8 frame[VXOAM_BPF_MAX_FRAME];
};

/* Tenants' packets. */

/* A value of "devices", whose key is the index of a tunnel device. */
struct vxoam_bpf_device {
    struct vxoam_bpf_addr local;        /* All zeros unless it has one. */
    __u16 dport;
    __u8 external;              /* Each packet brings its remote along. */
    __u8 geneve;
};

/* The key of "fdb", which has the remotes of the other devices.  A 'mac' of
 * all zeros stands for any other. */
struct vxoam_bpf_fdb_key {
    __u32 ifindex;
    __u8 mac[8];
};

/* Where a packet goes. */
struct vxoam_bpf_remote {
    struct vxoam_bpf_addr addr; /* All zeros if it is several places. */
    __u32 vni;
    __u32 dport;
};

enum {
    VXOAM_BPF_MARKED = 1 << 0,
    VXOAM_BPF_FROM_HOST = 1 << 1,       /* This host sent or routed it. */
    VXOAM_BPF_AMBIGUOUS = 1 << 2,       /* Another port sent its like. */
};

/* A value of "snapshots", at its 'digest' modulo their number.  Any processor
 * may overwrite it at any time, so a copy is good only if its 'check' is. */
struct vxoam_bpf_snapshot {
    __u64 check;
    __u64 digest;
    __u32 time;                 /* CLOCK_MONOTONIC, in units of 2**20 ns. */
    __u32 ifindex;
    __u16 vlan[2];              /* A tag that is not in 'frame', or zeros. */
    __u16 flags;
    __u16 size;
    __u8 frame[160];
};

/* For how long a snapshot is used, in the units of its 'time'. */
#define VXOAM_BPF_SNAPSHOT_LIFE 2048

static inline __u64
vxoam_bpf_mix(__u64 hash, __u64 word)
{
    hash = (hash ^ word) * 0x9e3779b97f4a7c15ULL;
    return hash ^ hash >> 29;
}

/* Returns what the 'check' of 'snapshot' has to be. */
static inline __u64
vxoam_bpf_snapshot_check(const struct vxoam_bpf_snapshot *snapshot,
                         __u64 secret)
{
    const __u64 *words = &snapshot->digest;
    __u64 sum = 0, sum_of_sums = 0;

    for (unsigned int i = 0; i < sizeof *snapshot / sizeof *words - 1; i++) {
        sum += words[i] ^ secret;
        sum_of_sums += sum ^ sum >> 32;
    }
    return vxoam_bpf_mix(sum, sum_of_sums);
}

/* What a packet is known by, on both sides of the switch. */
struct vxoam_bpf_head {
    __u8 ip[8];                 /* The start of its IP header. */
    __u8 l4[24];                /* After the fixed header, then zeros. */
};

/* Returns a digest of what routing and NAT leave unchanged in 'head'.  'proto'
 * follows the fixed IP header.
 *
 * All the segments that a TCP connection sends with one acknowledgment number
 * share a digest.  An error may quote any of them, and a bulk transfer then
 * keeps to one slot, which stays in the processor's cache. */
static inline __u64
vxoam_bpf_digest(const struct vxoam_bpf_head *head, __u8 proto, __u64 secret)
{
    const __u8 *ip = head->ip, *l4 = head->l4;
    __u64 hash, a = 0, b = 0;
    __u32 id;

    if (ip[0] >> 4 == 6) {
        id = (ip[1] & 15) << 16 | ip[2] << 8 | ip[3];
    } else {
        __builtin_memcpy(&id, ip + 4, sizeof id);
    }

    if (proto == 6) {
        __u32 seq, ack;

        __builtin_memcpy(&seq, l4 + 4, sizeof seq);
        __builtin_memcpy(&ack, l4 + 8, sizeof ack);
        id = ack ? 0 : id;
        a = ack;
        b = ack ? 0 : seq;
    } else if (proto == 44) {
        __builtin_memcpy(&a, l4, sizeof a);         /* A fragment header. */
    } else {
        __builtin_memcpy(&a, l4 + 8, sizeof a);
        __builtin_memcpy(&b, l4 + 16, sizeof b);
        if (proto == 1 || proto == 58) {
            b += l4[6] << 8 | l4[7];                /* A ping's number. */
        }
    }
    hash = vxoam_bpf_mix(secret, (__u64) proto << 32 | id);
    return vxoam_bpf_mix(vxoam_bpf_mix(hash, a), b);
}

enum vxoam_bpf_event_kind {
    VXOAM_BPF_TELL,             /* Too big: its sender is to be told. */
    VXOAM_BPF_FRAGMENT,         /* Too big: the agent is to send it. */
    VXOAM_BPF_PROBE,            /* Marked: the agent is to send it. */
};

/* A record in the ring "events": a packet on its way into a tunnel. */
struct vxoam_bpf_event {
    __u32 kind;
    __u32 hash;                 /* The packet's, for its outer source port. */
    __u32 max_size;             /* Of a frame in this tunnel. */
    __u16 vlan[2];              /* As in a snapshot. */
    struct vxoam_bpf_remote remote;
    struct vxoam_bpf_addr local;        /* All zeros if the route decides. */
    __u32 options_len;
    __u8 options[VXOAM_BPF_MAX_OPTIONS];
    struct vxoam_bpf_snapshot snapshot; /* Not for VXOAM_BPF_FRAGMENT. */
    __u8 frame[VXOAM_BPF_MAX_FRAME];    /* Not for VXOAM_BPF_TELL. */
};

#endif /* vxoam/datapath-bpf/maps.h */
