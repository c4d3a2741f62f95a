/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_AGENT_LAYOUT_H
#define VXOAM_AGENT_LAYOUT_H 1

/* The host's tunnels, and the interfaces around them.  vxlan.c or database.c
 * fills this in, and describe.c completes and publishes it. */

#include "openvswitch/shash.h"
#include "smap.h"
#include "sset.h"
#include "svec.h"
#include "vxoam/agent/programs.h"
#include "vxoam/lib/vtep/switch.h"

struct agent_layout {
    struct vxoam_switch *sw;    /* Only until it is published. */
    uint32_t digest;            /* Of all that 'sw' has. */

    /* Interfaces, by name. */
    struct shash devices;       /* Of "struct vxoam_bpf_device". */
    struct sset routed;         /* Tunnel devices that are in no bridge. */
    struct smap access;         /* Tenants' ports, and the bridge of each. */
    struct smap host_side;      /* The host's own ports, likewise. */

    /* The bridges that have an uplink. */
    struct sset underlay_bridges;

    /* Tunnels, by name. */
    struct sset gbp;            /* Their packets may have a group policy. */
    struct sset ovn;

    uint16_t udp_ports[VXOAM_BPF_MAX_UDP_PORTS];
    size_t n_udp_ports;
    uint16_t least_sport, sport_limit;  /* VXLAN's, or zeros for the usual. */
    bool flow_remotes;          /* Flows choose the remote of some tunnel. */

    /* For "vxoam/show". */
    struct smap bad_bridges, bad_tunnels;
    struct svec warnings;
};

extern struct agent_layout agent_layout;

void agent_layout_start(void);
void agent_layout_add_port(const char *name, const char *bridge,
                           struct vxoam_port *);
void agent_layout_add_device(const char *name,
                             const struct vxoam_bpf_device *);

#endif /* vxoam/agent/layout.h */
