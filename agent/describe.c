/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/agent/describe.h"

#include "hash.h"
#include "odp-util.h"
#include "packets.h"
#include "vxoam/agent/database.h"
#include "vxoam/agent/filters.h"
#include "vxoam/agent/flows.h"
#include "vxoam/agent/host.h"
#include "vxoam/agent/layout.h"
#include "vxoam/agent/mirror.h"
#include "vxoam/agent/peers.h"
#include "vxoam/agent/steering.h"
#include "vxoam/agent/underlay.h"
#include "vxoam/agent/vxlan.h"

#define MAX_HOPS 64
#define PORT_RANGE_FILE "/proc/sys/net/ipv4/ip_local_port_range"

static bool outdated = true;
static uint32_t published_digest;

static struct agent_mirror addresses = AGENT_MIRROR_INITIALIZER(
    &addresses, AGENT_ADDRESSES, struct in6_addr, uint8_t);
static struct agent_mirror devices = AGENT_MIRROR_INITIALIZER(
    &devices, AGENT_DEVICES, uint32_t, struct vxoam_bpf_device);

/* Notes that the host, the database or the keys have changed. */
void
agent_describe_outdate(void)
{
    outdated = true;
}

/* Uplinks. */

static void
trust(struct vxoam_switch *sw, const struct agent_link *link)
{
    const struct vxoam_settings *settings;
    const char *bridge;

    if (!link || link->is_tunnel || !link->is_ethernet) {
        return;
    }

    settings = vxoam_switch_port_settings(sw, link->name);
    if ((settings->features | ~settings->own_features) & VXOAM_F_UNDERLAY
        && sset_add(&sw->trusted, link->name)) {
        sw->uplink_mtu = MAX(sw->uplink_mtu, link->mtu);
        agent_layout.digest += hash_string(link->name, link->mtu);

        bridge = smap_get(&agent_layout.host_side, link->name);
        if (bridge && !sset_contains(&sw->tunnel_bridges, bridge)) {
            sset_add(&agent_layout.underlay_bridges, bridge);
        }
    }
}

/* Trusts the interfaces by which routes lead to the remote of 'tunnel', or
 * else the one that has its source address. */
static void
trust_routes(struct vxoam_switch *sw, const struct vxoam_port *tunnel)
{
    struct vxoam_hop hops[MAX_HOPS];
    size_t n = 0;

    if (ipv6_addr_is_set(&tunnel->remote)) {
        n = agent_underlay_list_hops(&tunnel->remote, &tunnel->local,
                                     tunnel->mark, hops, MAX_HOPS);
    }
    for (size_t i = 0; i < n; i++) {
        const struct agent_link *link = agent_link_find(hops[i].ifindex);

        if (link && !link->is_ethernet) {
            smap_replace(&agent_layout.bad_tunnels, tunnel->name,
                         "its uplink is not Ethernet");
        }
        trust(sw, link);
    }
    for (size_t i = 0; !n && i < agent_host.n_addresses; i++) {
        const struct agent_address *own = &agent_host.addresses[i];

        if (ipv6_addr_equals(&own->addr, &tunnel->local)) {
            trust(sw, agent_link_find(own->ifindex));
        }
    }
}

/* Where flows choose the remote, any interface could lead to one.  The host's
 * ports on a bridge with tunnels lead into the overlay instead. */
static void
trust_routed_links(struct vxoam_switch *sw)
{
    struct sset names = SSET_INITIALIZER(&names);
    const char *name;

    agent_host_list_routed_links(&names);
    SSET_FOR_EACH (name, &names) {
        const char *bridge = smap_get(&agent_layout.host_side, name);

        if (!smap_get(&agent_layout.access, name)
            && !(bridge && sset_contains(&sw->tunnel_bridges, bridge))) {
            trust(sw, agent_link_find_by_name(name));
        }
    }
    sset_destroy(&names);
}

static void
find_uplinks(struct vxoam_switch *sw)
{
    const struct vxoam_port *port;

    HMAP_FOR_EACH (port, name_node, &sw->ports) {
        if (port->type) {
            trust_routes(sw, port);
        } else if (port->settings->features & VXOAM_F_UNDERLAY) {
            trust(sw, agent_link_find_by_name(port->name));
        }
    }
    if (agent_layout.flow_remotes) {
        trust_routed_links(sw);
    }
}

/* The programs' maps. */

static void
add_probe_marks(const struct vxoam_settings *settings,
                struct vxoam_bpf_sport_set *set)
{
    const struct vxoam_ranges *sports = &settings->trace_udp_src;

    if (settings->trace_dscp >= 0) {
        agent_settings.probe_dscps |= UINT64_C(1) << settings->trace_dscp;
    }
    for (size_t i = 0; i < sports->n; i++) {
        for (uint32_t sport = sports->ranges[i].low;
             sport <= sports->ranges[i].high; sport++) {
            set->bits[sport / 8] |= 1 << sport % 8;
        }
        agent_settings.flags |= VXOAM_BPF_TRACE_SPORTS;
    }
}

/* The programs look for the marks of all ports on every port. */
static void
set_probe_marks(const struct vxoam_switch *sw)
{
    struct vxoam_bpf_sport_set set = { .bits = { 0 } };
    const struct vxoam_port *port;

    agent_settings.probe_dscps = 0;
    agent_settings.flags &= ~(VXOAM_BPF_TRACE | VXOAM_BPF_TRACE_SPORTS);
    if (sw->features & VXOAM_F_TRACE) {
        agent_settings.flags |= VXOAM_BPF_TRACE;
        add_probe_marks(sw->settings, &set);
        HMAP_FOR_EACH (port, name_node, &sw->ports) {
            if (port->settings != sw->settings) {
                add_probe_marks(port->settings, &set);
            }
        }
        agent_map_set(AGENT_PROBE_SPORTS, &(uint32_t) { 0 }, &set);
    }
}

static void
set_settings(const struct vxoam_switch *sw)
{
    const struct agent_layout *layout = &agent_layout;

    memset(agent_settings.udp_ports, 0, sizeof agent_settings.udp_ports);
    agent_settings.geneve = 0;
    for (size_t i = 0; i < layout->n_udp_ports; i++) {
        uint16_t udp_port = layout->udp_ports[i];

        agent_settings.udp_ports[i] = agent_port_to_bpf(udp_port);
        if (vxoam_switch_find_odp_port(sw, u32_to_odp(udp_port))->type
            == VXOAM_ENCAP_GENEVE) {
            agent_settings.geneve |= 1 << i;
        }
    }

    agent_settings.rate = sw->settings->rate;
    agent_settings.flags &= ~VXOAM_BPF_FLOW_REMOTES;
    agent_settings.flags |= layout->flow_remotes ? VXOAM_BPF_FLOW_REMOTES : 0;
    set_probe_marks(sw);
    agent_programs_commit();
}

static void
set_addresses(void)
{
    agent_mirror_start(&addresses);
    for (size_t i = 0; i < agent_host.n_addresses; i++) {
        agent_mirror_put(&addresses, &agent_host.addresses[i].addr,
                         &(uint8_t) { 1 });
    }
    agent_mirror_sweep(&addresses);
}

/* Linux takes VXLAN's source ports from the range for its sockets, unless a
 * device has its own. */
static void
set_source_ports(void)
{
    unsigned int least = agent_layout.least_sport;
    unsigned int limit = agent_layout.sport_limit;

    if (!limit) {
        FILE *file = fopen(PORT_RANGE_FILE, "r");
        char line[32] = "";

        if (file) {
            if (!fgets(line, sizeof line, file)) {
                line[0] = '\0';
            }
            fclose(file);
        }
        if (!ovs_scan(line, "%u %u", &least, &limit)) {
            return;
        }
    }
    agent_steering_set_range(least, limit);
}

/* Filters. */

static void
add_filters(const struct vxoam_switch *sw, const struct agent_link *link)
{
    const struct agent_layout *layout = &agent_layout;
    bool snapshots = sw->features & (VXOAM_F_PMTUD | VXOAM_F_TRACE);
    bool clamp = sw->features & VXOAM_F_MSS_CLAMP;
    const struct vxoam_bpf_device *device;

    device = shash_find_data(&layout->devices, link->name);
    if (vxoam_switch_trusts(sw, link->name)) {
        agent_filters_add(link->ifindex, AGENT_UPLINK_IN);
        agent_filters_add(link->ifindex, AGENT_UPLINK_OUT);
    } else if (device && (snapshots || clamp)) {
        agent_mirror_put(&devices, &link->ifindex, device);
        agent_filters_add(link->ifindex,
                          sset_contains(&layout->routed, link->name)
                          ? AGENT_ROUTED : AGENT_TUNNEL);
        if (clamp) {
            agent_filters_add(link->ifindex, AGENT_MSS);
        }
    } else if (snapshots && smap_get(&layout->access, link->name)) {
        agent_filters_add(link->ifindex, AGENT_ACCESS);
    } else if (snapshots && smap_get(&layout->host_side, link->name)) {
        agent_filters_add(link->ifindex, AGENT_HOST);
    }
}

/* With nothing on, or with no tunnel, there are no filters. */
static void
set_filters(const struct vxoam_switch *sw)
{
    const struct agent_link *link;

    agent_mirror_start(&devices);
    if (vxoam_switch_is_active(sw) && sw->n_kinds) {
        HMAP_FOR_EACH (link, node, &agent_host.links) {
            add_filters(sw, link);
        }
    }
    agent_mirror_sweep(&devices);
    agent_filters_commit();
}

struct vxoam_switch *
agent_describe(void)
{
    struct vxoam_switch *sw;

    if (!outdated) {
        return NULL;
    }
    outdated = false;

    agent_layout_start();
    sw = agent_layout.sw;
    if (agent_database_is_open()) {
        agent_database_describe();
    } else {
        agent_vxlan_describe();
    }
    agent_layout.sw = NULL;

    if (vxoam_switch_is_active(sw)) {
        find_uplinks(sw);
    }
    set_source_ports();
    set_addresses();
    set_settings(sw);
    set_filters(sw);
    agent_peers_outdate();

    if (agent_layout.digest == published_digest) {
        vxoam_switch_destroy(sw);
        return NULL;
    }
    published_digest = agent_layout.digest;
    agent_map_clear(AGENT_SEEN);
    agent_flows_configure(sw);
    return sw;
}

void
agent_get_problems(struct smap *bridges, struct smap *tunnels,
                   struct svec *warnings)
{
    const struct vxoam_switch *sw = vxoam_switch_get();
    const char *unusable = agent_database_why_unusable();

    smap_clone(bridges, &agent_layout.bad_bridges);
    smap_clone(tunnels, &agent_layout.bad_tunnels);
    svec_append(warnings, &agent_layout.warnings);
    agent_filters_get_problems(warnings);
    agent_peers_get_problems(warnings);
    agent_flows_get_problems(warnings);

    if (unusable) {
        svec_add(warnings, unusable);
    }
    if (sw->features & VXOAM_F_ALERT) {
        svec_add(warnings, VXOAM_KEY_PREFIX "alert has no effect here: it "
                 "needs the patched ovs-vswitchd");
    }
}
