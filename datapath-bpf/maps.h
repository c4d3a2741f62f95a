/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_DATAPATH_BPF_MAPS_H
#define VXOAM_DATAPATH_BPF_MAPS_H 1

/* datapath-bpf/ is the agent's work on each packet: two tc programs on every
 * uplink, in uplink.bpf.c.  They hold no protocol logic.
 *
 *   egress     Steers the host's own tunnel packets by a table, and counts
 *              them.
 *   ingress    Counts tunnel packets, and passes OAM packets to the agent.
 *
 * This file has the layout of the maps that they share with agent/.  Addresses
 * are IPv6 or IPv4-mapped, and UDP ports are in network byte order. */

#include <linux/types.h>

#define VXOAM_BPF_MAX_UDP_PORTS 8
#define VXOAM_BPF_MAX_SPORTS 256
#define VXOAM_BPF_BUCKETS 1024

/* The longest frame that can be passed to the agent. */
#define VXOAM_BPF_MAX_FRAME 16384

struct vxoam_bpf_addr {
    __u32 words[4];
};

/* The one entry of "settings". */
struct vxoam_bpf_settings {
    /* By CLOCK_MONOTONIC, in nanoseconds.  After this, the programs leave
     * every packet alone.  The agent keeps putting it off. */
    __u64 deadline;

    __u16 udp_ports[VXOAM_BPF_MAX_UDP_PORTS];   /* Of tunnels, then zeros. */
};

/* The key of "channels", "tables" and "arrivals".  'sport' is 0 but in the
 * last.  For sending, a 'local' of all zeros stands for any other source. */
struct vxoam_bpf_key {
    struct vxoam_bpf_addr remote, local;
    __u16 dport, sport;
};

/* A value of "channels", which only the programs change. */
struct vxoam_bpf_channel {
    __u32 unsteered;            /* Packets; wraps around, as 'sent' does. */
    __u32 sent[VXOAM_BPF_MAX_SPORTS];
};

/* A value of "tables": a copy of a "struct vxoam_steer_table".  A flow's
 * bucket is the source port that Linux gave it, modulo their number. */
struct vxoam_bpf_table {
    __u16 narrowest, widest;
    __u16 n_ports;
    __u16 sports[VXOAM_BPF_MAX_SPORTS];
    __u16 mtus[VXOAM_BPF_MAX_SPORTS];
    __u8 buckets[VXOAM_BPF_BUCKETS];
};

/* A record in the ring "packets". */
struct vxoam_bpf_packet {
    __u32 ifindex;
    __u8 frame[VXOAM_BPF_MAX_FRAME];
};

#endif /* vxoam/datapath-bpf/maps.h */
