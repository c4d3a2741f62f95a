/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_VTEP_SWITCH_H
#define VXOAM_VTEP_SWITCH_H 1

/* lib/vtep/ holds the state that all of a VTEP's threads share:
 *
 *   switch.h     The description of the VTEP: its settings and its tunnels.
 *   features.h   Which features that description turns on.
 *   peer.h       The remote VTEPs, and the path MTU to each.
 *   channel.h    The ways to each that the monitor has to watch.
 *
 * It also has what all datapaths do alike: too-big.h and tracing.h for the
 * tenants' packets, counters.h, and flow-index.h.
 *
 *     vxoam_switch --> vxoam_port (a tunnel) --remote address--> vxoam_peer
 *          |                |
 *          +-> settings <---+   (shared, unless the port has keys of its own)
 *
 * The provider builds a new description whenever something changes, and the
 * main thread publishes it under RCU.  A published one never changes, so any
 * thread may read it without a lock.  None may keep a pointer into it across a
 * quiescent state.  For the main thread, that is poll_block(). */

#include "openvswitch/hmap.h"
#include "ovs-rcu.h"
#include "sset.h"
#include "vxoam/lib/config/settings.h"
#include "vxoam/lib/packet/encap.h"

/* For a packet that has no other TTL to take. */
#define VXOAM_DEFAULT_TTL 64

/* A tunnel that vxoam supports, or another interface with keys of its own. */
struct vxoam_port {
    struct hmap_node name_node;
    struct hmap_node remote_node;       /* Only in tunnels. */
    struct hmap_node key_node;          /* Only in tunnels. */

    struct vxoam_settings *settings;
    const char *bridge;
    ofp_port_t ofp_port;

    uint16_t udp_port;                  /* Zero for GRE. */
    enum vxoam_encap_type type;         /* VXOAM_ENCAP_NONE if no tunnel. */
    odp_port_t odp_port;                /* Shared by tunnels of one type. */
    struct in6_addr remote;             /* All zeros if set by flows. */
    struct in6_addr local;              /* All zeros unless configured. */
    uint32_t in_key;
    uint32_t out_key;
    uint32_t mark;                      /* Of its packets, for routing. */
    uint8_t ttl;                        /* In the outer header, as is 'tos'. */
    uint8_t tos;
    bool inherit_tos:1;
    bool inherit_ttl:1;
    bool dont_fragment:1;
    bool csum4:1;                       /* Outer checksums over IPv4. */
    bool csum6:1;
    bool flow_local:1;
    bool flow_in_key:1;
    bool flow_out_key:1;
    bool l3:1;                          /* Carries no Ethernet header. */

    char name[];
};

struct vxoam_switch {
    struct vxoam_settings *settings;    /* From the Open_vSwitch table. */
    uint32_t features;          /* VXOAM_F_* on for any port or the switch. */
    uint32_t actions;           /* 1 << VXOAM_ACT_* in any flow or group. */

    struct hmap ports;          /* By 'name_node'. */
    struct sset tunnel_bridges; /* Bridges that have a tunnel. */
    struct sset patch_bridges;  /* Bridges that have a patch port. */

    /* The interfaces whose packets count as the underlay's. */
    struct sset trusted;
    uint16_t uplink_mtu;        /* Largest among them, or 0. */

    /* Private. */
    struct sset bridges;
    struct hmap by_remote;
    struct hmap by_key;
    struct vxoam_port **kinds;  /* One tunnel for each 'odp_port'. */
    size_t n_kinds;
    struct vxoam_bond_member *members;
    size_t n_members;
    bool asymmetric;            /* Some tunnel's two keys differ. */
};

const struct vxoam_switch *vxoam_switch_get(void);

/* The datapath may still have flows from when everything was off, which do not
 * look at VXOAM_FLAGS and would deliver an OAM frame to a tenant, or a too-big
 * error to the wrong one. */
extern atomic_bool vxoam_switch_starting;

/* Returns false if the switch is to behave just like stock Open vSwitch. */
static inline bool
vxoam_switch_is_active(const struct vxoam_switch *sw)
{
    return sw->features || sw->actions;
}

static inline bool
vxoam_switch_trusts(const struct vxoam_switch *sw, const char *interface)
{
    return sset_contains(&sw->trusted, interface);
}

/* Iterates over the tunnels that can reach REMOTE: first those that name it,
 * and then those that take their remote from flows. */
#define VXOAM_TUNNEL_FOR_EACH(TUNNEL, SW, REMOTE)                       \
    for (const struct vxoam_port *TUNNEL                                \
             = vxoam_switch_next_tunnel(SW, REMOTE, NULL);              \
         TUNNEL; TUNNEL = vxoam_switch_next_tunnel(SW, REMOTE, TUNNEL))

const struct vxoam_port *vxoam_switch_next_tunnel(
    const struct vxoam_switch *, const struct in6_addr *remote,
    const struct vxoam_port *last);

odp_port_t vxoam_switch_next_in_bond(const struct vxoam_switch *, odp_port_t);

const struct vxoam_port *vxoam_switch_find_port(const struct vxoam_switch *,
                                                const char *name);
const struct vxoam_settings *vxoam_switch_port_settings(
    const struct vxoam_switch *, const char *name);
const struct vxoam_settings *vxoam_switch_remote_settings(
    const struct vxoam_switch *, const struct in6_addr *remote);

char *vxoam_switch_parse_remote(const struct vxoam_switch *, const char *,
                                struct in6_addr *) OVS_WARN_UNUSED_RESULT;

const struct vxoam_port *vxoam_switch_find_odp_port(
    const struct vxoam_switch *, odp_port_t);
enum vxoam_encap_type vxoam_switch_classify(const struct vxoam_switch *,
                                            const struct vxoam_ip *,
                                            odp_port_t *);
const struct vxoam_port *vxoam_switch_find_remote(
    const struct vxoam_switch *, const struct in6_addr *remote,
    const struct vxoam_encap *);
bool vxoam_switch_has_one_network(const struct vxoam_switch *,
                                  const struct in6_addr *remote);
const struct vxoam_port *vxoam_switch_find_sender(
    const struct vxoam_switch *, const struct vxoam_ip *,
    const struct vxoam_encap *);
const struct vxoam_port *vxoam_switch_find_receiver(
    const struct vxoam_switch *, const struct vxoam_ip *,
    const struct vxoam_encap *);

/* For the main thread. */
struct vxoam_switch *vxoam_switch_create(struct vxoam_settings *);
void vxoam_switch_add_port(struct vxoam_switch *, const char *name,
                           const struct vxoam_port *);
void vxoam_switch_add_bond_member(struct vxoam_switch *, const void *bond,
                                  odp_port_t);
void vxoam_switch_publish(struct vxoam_switch *);
void vxoam_switch_destroy(struct vxoam_switch *);

#endif /* vxoam/lib/vtep/switch.h */
