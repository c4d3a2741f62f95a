/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/ofproto/uplinks.h"

#include <net/if.h>

#include "lib/vswitch-idl.h"
#include "netdev-vport.h"
#include "ofproto/ofproto-dpif-mirror.h"
#include "ofproto/ofproto-dpif.h"
#include "ovs-router.h"
#include "seq.h"
#include "simap.h"
#include "vxoam/lib/packet/ip.h"
#include "vxoam/lib/vtep/switch.h"
#include "vxoam/ofproto/dry-run.h"

/* The VLAN of each interface that has a tag, and those that carry no other. */
static struct simap tags = SIMAP_INITIALIZER(&tags);
static struct sset access_ports = SSET_INITIALIZER(&access_ports);

/* What the last answer depended on.  Flow tables count only if 'asked_flows',
 * which names the bridges. */
static uint64_t routes_seqno;
static struct sset asked_flows = SSET_INITIALIZER(&asked_flows);
static ovs_version_t flows_version;

struct port_list {
    const struct ofport **ports;
    size_t n, allocated;
};

struct bridge {
    const struct ofproto *ofproto;
    bool has_tunnel;
    struct port_list hosts;     /* Ports with an address of this host. */
    struct port_list vteps;     /* Those that tunnels use. */
    struct sset peers;          /* Bridges that patch ports lead to. */
};

struct topology {
    struct vxoam_switch *sw;
    struct shash bridges;       /* "struct bridge" by name. */
    struct sset routed;         /* Devices that lead to a tunnel's remote. */
    bool flow_remotes;          /* Some tunnel's remotes are not known. */
    bool own_bridge;            /* A bridge without tunnels has an address. */
};

void
vxoam_uplinks_configure(const struct ovsrec_open_vswitch *cfg)
{
    simap_clear(&tags);
    sset_clear(&access_ports);
    for (size_t i = 0; i < cfg->n_bridges; i++) {
        for (size_t j = 0; j < cfg->bridges[i]->n_ports; j++) {
            const struct ovsrec_port *port = cfg->bridges[i]->ports[j];
            const char *mode = port->vlan_mode;

            for (size_t k = 0; port->n_tag && k < port->n_interfaces; k++) {
                simap_put(&tags, port->interfaces[k]->name, *port->tag);
                if (!mode || !strcmp(mode, "access")
                    || !strcmp(mode, "dot1q-tunnel")) {
                    sset_add(&access_ports, port->interfaces[k]->name);
                }
            }
        }
    }
}

static const char *
port_name(const struct ofport *port)
{
    return netdev_get_name(port->netdev);
}

static void
list_add(struct port_list *list, const struct ofport *port)
{
    if (list->n == list->allocated) {
        list->ports = x2nrealloc(list->ports, &list->allocated,
                                 sizeof(const struct ofport *));
    }
    list->ports[list->n++] = port;
}

static bool
list_contains(const struct port_list *list, const struct ofport *port)
{
    for (size_t i = 0; i < list->n; i++) {
        if (list->ports[i] == port) {
            return true;
        }
    }
    return false;
}

/* Leaves in 'list' only the ports that pass 'test', unless none does. */
static void
prefer(struct port_list *list,
       bool (*test)(const struct ofport *, const void *aux), const void *aux)
{
    size_t n = 0;

    for (size_t i = 0; i < list->n; i++) {
        if (test(list->ports[i], aux)) {
            list->ports[n++] = list->ports[i];
        }
    }
    list->n = n ? n : list->n;
}

/* Every interface has a link-local address, so those do not count. */
static bool
has_address(const struct ofport *port)
{
    struct in6_addr *addrs, *masks;
    bool found = false;
    int n;

    if (!netdev_get_addr_list(port->netdev, &addrs, &masks, &n)) {
        for (int i = 0; i < n; i++) {
            found |= !in6_is_lla(&addrs[i]);
        }
        free(addrs);
        free(masks);
    }
    return found;
}

/* Returns true if the route to some tunnel's remote leaves by 'port'. */
static bool
is_routed(const struct topology *t, const struct ofport *port)
{
    return sset_contains(&t->routed, port_name(port));
}

static void
add_bridge(struct topology *t, const struct ofproto *ofproto)
{
    struct bridge *bridge = xzalloc(sizeof *bridge);
    const struct ofport *port;

    bridge->ofproto = ofproto;
    sset_init(&bridge->peers);
    HMAP_FOR_EACH (port, hmap_node, &ofproto->ports) {
        if (netdev_get_tunnel_config(port->netdev)) {
            bridge->has_tunnel = true;
        } else if (netdev_vport_is_patch(port->netdev)) {
            char *name = netdev_vport_patch_peer(port->netdev);
            const struct ofport *peer;

            peer = name ? vxoam_ofport_from_name(name) : NULL;
            if (peer) {
                sset_add(&bridge->peers, peer->ofproto->name);
            }
            free(name);
        } else if (is_routed(t, port)
                   || (vxoam_ofport_is_internal(port) && has_address(port))) {
            list_add(&bridge->hosts, port);
        }
    }
    t->own_bridge |= bridge->hosts.n && !bridge->has_tunnel;
    shash_add(&t->bridges, ofproto->name, bridge);
}

static void
find_routes(struct topology *t)
{
    const struct vxoam_port *port;

    HMAP_FOR_EACH (port, name_node, &t->sw->ports) {
        struct in6_addr src = port->local, gw;
        char device[IFNAMSIZ];

        if (!port->type) {
            continue;
        } else if (!ipv6_addr_is_set(&port->remote)) {
            t->flow_remotes = true;
        } else if (ovs_router_lookup(0, &port->remote, device, &src, &gw)) {
            sset_add(&t->routed, device);
        }
    }
}

/* Adds to 'names' the bridges that are one patch port away from any in it.
 * Returns false if there are no more. */
static bool
widen(const struct topology *t, struct sset *names)
{
    size_t n = sset_count(names);
    const char *name, *peer;
    struct sset old;

    sset_clone(&old, names);
    SSET_FOR_EACH (name, &old) {
        const struct bridge *bridge = shash_find_data(&t->bridges, name);

        SSET_FOR_EACH (peer, &bridge->peers) {
            if (shash_find(&t->bridges, peer)) {
                sset_add(names, peer);
            }
        }
    }
    sset_destroy(&old);
    return sset_count(names) > n;
}

/* Returns the value of "vxoam-underlay" on 'port': 1, 0, or -1 if unset. */
static int
underlay_key(const struct topology *t, const struct ofport *port)
{
    const struct vxoam_settings *settings;

    settings = vxoam_switch_port_settings(t->sw, port_name(port));
    return (settings->own_features & VXOAM_F_UNDERLAY
            ? (settings->features & VXOAM_F_UNDERLAY) != 0 : -1);
}

/* Adds the ports of 'bridge' that could be uplinks to 'list'. */
static void
add_candidates(const struct topology *t, const struct bridge *bridge,
               struct port_list *list)
{
    const struct ofport *port;

    HMAP_FOR_EACH (port, hmap_node, &bridge->ofproto->ports) {
        struct ofbundle *bundle = ofproto_dpif_port_bundle(port);
        struct mbridge *mbridge = vxoam_ofport_bridge(port)->mbridge;

        if (port->ofp_port != OFPP_LOCAL
            && !netdev_get_tunnel_config(port->netdev)
            && !netdev_vport_is_patch(port->netdev)
            && !strstr(netdev_get_type(port->netdev), "vhostuser")
            && !(bundle && mirror_bundle_out(mbridge, bundle))
            && underlay_key(t, port) && !list_contains(&bridge->hosts, port)) {
            list_add(list, port);
        }
    }
}

/* Returns true if 'port' carries the VLAN of any of the 'vteps_'. */
static bool
shares_vlan(const struct ofport *port, const void *vteps_)
{
    const struct port_list *vteps = vteps_;
    bool shares = !sset_contains(&access_ports, port_name(port));

    for (size_t i = 0; i < vteps->n; i++) {
        shares |= (simap_get(&tags, port_name(vteps->ports[i]))
                   == simap_get(&tags, port_name(port)));
    }
    return shares;
}

/* Returns false for the kinds of port that virtual machines and containers
 * have, unless it is in a bond. */
static bool
is_hardware(const struct ofport *port, const void *aux OVS_UNUSED)
{
    struct smap status = SMAP_INITIALIZER(&status);
    const char *driver;
    bool hardware;

    netdev_get_status(port->netdev, &status);
    driver = smap_get_def(&status, "driver_name", "");
    hardware = (!vxoam_ofport_is_internal(port) && strcmp(driver, "veth")
                && strcmp(driver, "tun"));
    smap_destroy(&status);
    return hardware || ofproto_dpif_port_bond(port);
}

static bool
is_hardware_or_has_mtu(const struct ofport *port, const void *mtu)
{
    return port->mtu == *(const int *) mtu || is_hardware(port, NULL);
}

static bool
is_output(const struct ofport *port, const void *run_)
{
    const struct vxoam_dry_run *run = run_;

    for (size_t i = 0; i < run->n_outputs; i++) {
        if (ofproto_dpif_port_bundle(run->outputs[i].port)
            == ofproto_dpif_port_bundle(port)) {
            return true;
        }
    }
    return false;
}

/* Prefers the ports in 'list' that flows send a tunnel packet from 'vtep' to.
 * The packet is a broadcast, so that no learned address has a say. */
static void
ask_flows(const struct ofport *vtep, struct port_list *list)
{
    struct flow flow = {
        .packet_type = htonl(PT_ETH),
        .in_port.ofp_port = vtep->ofp_port,
        .dl_dst = eth_addr_broadcast,
        .dl_src = vtep->pp.hw_addr,
        .dl_type = htons(ETH_TYPE_IP),
        .nw_proto = IPPROTO_UDP,
        .nw_ttl = 64,
        .tp_dst = htons(VXOAM_VXLAN_PORT),
    };
    struct vxoam_dry_run run;

    vxoam_dry_run(vxoam_ofport_bridge(vtep), &flow, 0, &run);
    if (run.n_outputs < VXOAM_DRY_RUN_MAX_OUTPUTS / 2) {
        prefer(list, is_output, &run);
    }
}

static bool
is_one_port(const struct port_list *list)
{
    for (size_t i = 1; i < list->n; i++) {
        if (ofproto_dpif_port_bundle(list->ports[i])
            != ofproto_dpif_port_bundle(list->ports[0])) {
            return false;
        }
    }
    return list->n > 0;
}

static void
trust(struct topology *t, const struct ofport *port)
{
    if (underlay_key(t, port)) {
        sset_add(&t->sw->trusted, port_name(port));
        if (!vxoam_ofport_is_internal(port)) {
            t->sw->uplink_mtu = MAX(t->sw->uplink_mtu,
                                    MIN(port->mtu, UINT16_MAX));
        }
    }
}

static void
trust_all(struct topology *t, const struct port_list *list)
{
    for (size_t i = 0; i < list->n; i++) {
        trust(t, list->ports[i]);
    }
}

/* Trusts the uplinks of 'bridge', which has a VTEP's address and may have
 * tenants.  'list' has its own candidates.  Returns false if there is no
 * telling which port is the uplink. */
static bool
trust_only_uplink(struct topology *t, const struct bridge *bridge,
                  struct port_list *list)
{
    struct sset nearby = SSET_INITIALIZER(&nearby);
    const char *name;
    bool known;

    sset_add(&nearby, bridge->ofproto->name);
    while (!list->n && widen(t, &nearby)) {
        SSET_FOR_EACH (name, &nearby) {
            add_candidates(t, shash_find_data(&t->bridges, name), list);
        }
    }

    known = false;
    for (size_t i = 0; i < list->n; i++) {
        known |= underlay_key(t, list->ports[i]) == 1;
    }
    if (!known) {
        SSET_FOR_EACH (name, &nearby) {
            sset_add(&asked_flows, name);
        }
        ask_flows(bridge->vteps.ports[0], list);
        prefer(list, shares_vlan, &bridge->vteps);
        prefer(list, is_hardware, NULL);
        known = is_one_port(list);
        if (known) {
            trust_all(t, list);
        }
    }
    sset_destroy(&nearby);
    return known;
}

/* Trusts the ports in 'list', which are those of a 'bridge' that is there for
 * the underlay, but for any that look like a tenant's. */
static void
trust_underlay_bridge(struct topology *t, const struct bridge *bridge,
                      struct port_list *list)
{
    int mtu = 0;

    prefer(list, shares_vlan, &bridge->vteps);
    prefer(list, is_hardware, NULL);
    for (size_t i = 0; i < list->n; i++) {
        mtu = MAX(mtu, list->ports[i]->mtu);
    }
    prefer(list, is_hardware_or_has_mtu, &mtu);
    trust_all(t, list);
}

/* Returns false if 'bridge' needs an uplink and none is known. */
static bool
examine(struct topology *t, struct bridge *bridge)
{
    struct sset group = SSET_INITIALIZER(&group);
    bool near_tunnel = false, near_host = false, near_vtep = false;
    struct port_list list = { .n = 0 };
    bool known = true;
    const char *name;

    sset_add(&group, bridge->ofproto->name);
    while (widen(t, &group)) {
        continue;
    }
    SSET_FOR_EACH (name, &group) {
        const struct bridge *other = shash_find_data(&t->bridges, name);

        near_tunnel |= other->has_tunnel;
        near_host |= other->hosts.n > 0;
        for (size_t i = 0; other != bridge && i < other->hosts.n; i++) {
            near_vtep |= is_routed(t, other->hosts.ports[i]);
        }
    }
    sset_destroy(&group);

    /* If flows choose the remotes, tunnels may use any address of the host.
     * But a bridge that is patched to the one with the VTEP's known address is
     * taken for a gateway, which carries no tunnels. */
    for (size_t i = 0; i < bridge->hosts.n; i++) {
        if (is_routed(t, bridge->hosts.ports[i])
            || (t->flow_remotes && !near_vtep
                && (!bridge->has_tunnel || !t->own_bridge))) {
            list_add(&bridge->vteps, bridge->hosts.ports[i]);
        }
    }

    add_candidates(t, bridge, &list);
    if (!bridge->vteps.n) {
        /* A bridge that has nothing to do with tunnels can carry them. */
        if (!near_tunnel && !near_vtep && (bridge->hosts.n || !near_host)) {
            trust_all(t, &list);
            trust_all(t, &bridge->hosts);
        }
    } else if (bridge->has_tunnel || !list.n) {
        known = trust_only_uplink(t, bridge, &list);
    } else {
        trust_underlay_bridge(t, bridge, &list);
        trust_all(t, &bridge->vteps);
    }
    free(list.ports);
    return known;
}

static ovs_version_t
sum_flows_versions(void)
{
    ovs_version_t sum = 0;
    const char *name;

    SSET_FOR_EACH (name, &asked_flows) {
        struct ofproto_dpif *ofproto = ofproto_dpif_lookup_by_name(name);

        sum += ofproto ? ofproto_dpif_get_tables_version(ofproto) : 0;
    }
    return sum;
}

/* Fills in the trusted interfaces of 'sw', which has its ports already and
 * consists of 'bridges'.  Adds to 'unknown' each bridge that has a VTEP's
 * address but no uplink that can be trusted. */
void
vxoam_uplinks_find(struct vxoam_switch *sw, const struct sset *bridges,
                   struct sset *unknown)
{
    struct topology t = {
        .sw = sw,
        .bridges = SHASH_INITIALIZER(&t.bridges),
        .routed = SSET_INITIALIZER(&t.routed),
    };
    const struct vxoam_port *port;
    struct shash_node *node;
    const char *name;

    routes_seqno = seq_read(tnl_conf_seq);
    sset_clear(&asked_flows);
    find_routes(&t);
    SSET_FOR_EACH (name, bridges) {
        add_bridge(&t, &ofproto_dpif_lookup_by_name(name)->up);
    }

    SHASH_FOR_EACH (node, &t.bridges) {
        if (!examine(&t, node->data)) {
            sset_add(unknown, node->name);
        }
    }
    HMAP_FOR_EACH (port, name_node, &sw->ports) {
        if (!port->type && port->settings->features & VXOAM_F_UNDERLAY) {
            const struct bridge *bridge;

            bridge = shash_find_data(&t.bridges, port->bridge);
            trust(&t, ofproto_get_port(bridge->ofproto, port->ofp_port));
        }
    }
    flows_version = sum_flows_versions();

    SHASH_FOR_EACH (node, &t.bridges) {
        struct bridge *bridge = node->data;

        free(bridge->hosts.ports);
        free(bridge->vteps.ports);
        sset_destroy(&bridge->peers);
    }
    shash_destroy_free_data(&t.bridges);
    sset_destroy(&t.routed);
}

/* Returns true if routes or flows have changed since vxoam_uplinks_find(). */
bool
vxoam_uplinks_may_have_changed(void)
{
    return (routes_seqno != seq_read(tnl_conf_seq)
            || flows_version != sum_flows_versions());
}

/* A change to flows wakes the main thread without help. */
void
vxoam_uplinks_wait(void)
{
    seq_wait(tnl_conf_seq, routes_seqno);
}
