/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/agent/describe.h"

#include "hash.h"
#include "odp-util.h"
#include "openvswitch/shash.h"
#include "packets.h"
#include "smap.h"
#include "svec.h"
#include "vxoam/agent/host.h"
#include "vxoam/agent/programs.h"
#include "vxoam/agent/steering.h"
#include "vxoam/agent/underlay.h"
#include "vxoam/io/route.h"
#include "vxoam/lib/vtep/features.h"
#include "vxoam/oam/keys.h"

/* The features that need the patched switch. */
#define MISSING_FEATURES (VXOAM_F_PMTUD | VXOAM_F_MSS_CLAMP | VXOAM_F_TRACE \
                          | VXOAM_F_ALERT)

#define MAX_HOPS 64
#define PORT_RANGE_FILE "/proc/sys/net/ipv4/ip_local_port_range"

static bool outdated = true;
static uint32_t published_digest;
static uint32_t missing_features;       /* Of those that the keys ask for. */

static struct smap bad_tunnels = SMAP_INITIALIZER(&bad_tunnels);

/* What a description is made of, besides itself. */
struct work {
    struct vxoam_switch *sw;
    uint32_t digest;
    uint16_t udp_ports[VXOAM_BPF_MAX_UDP_PORTS];
    size_t n_udp_ports;
    uint16_t least_sport, sport_limit;
};

void
agent_describe_set_keys(const struct smap *keys)
{
    struct shash none = SHASH_INITIALIZER(&none);

    vxoam_keys_set(keys, &none);
    outdated = true;
}

/* Notes that the host has changed. */
void
agent_describe_outdate(void)
{
    outdated = true;
}

static bool
add_udp_port(struct work *work, uint16_t udp_port)
{
    for (size_t i = 0; i < work->n_udp_ports; i++) {
        if (work->udp_ports[i] == udp_port) {
            return true;
        }
    }
    if (work->n_udp_ports == ARRAY_SIZE(work->udp_ports)) {
        return false;
    }
    work->udp_ports[work->n_udp_ports++] = udp_port;
    return true;
}

/* Adds the tunnel from the VXLAN device 'link' to 'remote'.  If the device has
 * no other, the tunnel has its name. */
static void
add_tunnel(struct work *work, const struct agent_link *link,
           const struct agent_remote *remote)
{
    const struct agent_link *master = agent_link_find(link->master);
    const struct agent_vxlan *vxlan = link->vxlan;
    char addr[INET6_ADDRSTRLEN];
    struct vxoam_port port;
    char *name;

    if (!add_udp_port(work, remote->udp_port)) {
        smap_replace(&bad_tunnels, link->name,
                     "the host's tunnels have too many UDP ports");
        return;
    }

    memset(&port, 0, sizeof port);
    port.type = VXOAM_ENCAP_VXLAN;
    port.udp_port = remote->udp_port;
    port.odp_port = u32_to_odp(remote->udp_port);
    port.remote = remote->addr;
    port.local = vxlan->local;
    port.in_key = vxlan->usual.vni;
    port.out_key = remote->vni;
    port.ttl = vxlan->ttl ? vxlan->ttl : VXOAM_DEFAULT_TTL;
    port.inherit_ttl = vxlan->inherit_ttl;
    port.inherit_tos = vxlan->tos == 1;
    port.tos = port.inherit_tos ? 0 : vxlan->tos;
    port.dont_fragment = vxlan->dont_fragment;
    port.csum4 = vxlan->csum4;
    port.csum6 = vxlan->csum6;

    ipv6_string_mapped(addr, &remote->addr);
    name = (vxlan->n_remotes <= 1 ? xstrdup(link->name)
            : xasprintf("%s/%s", link->name, addr));
    if (vxoam_switch_find_port(work->sw, name)) {
        free(name);
        name = xasprintf("%s/%s/%"PRIu16"/%"PRIu32, link->name, addr,
                         remote->udp_port, remote->vni);
    }

    work->digest += hash_string(name, hash_bytes(&port, sizeof port,
                                                 link->master));
    port.bridge = master ? master->name : link->name;
    vxoam_switch_add_port(work->sw, name, &port);
    free(name);
}

static void
add_device(struct work *work, const struct agent_link *link)
{
    const struct agent_vxlan *vxlan = link->vxlan;

    if (vxlan->problem) {
        smap_replace(&bad_tunnels, link->name, vxlan->problem);
        return;
    }

    for (size_t i = 0; i < vxlan->n_remotes; i++) {
        add_tunnel(work, link, &vxlan->remotes[i]);
    }
    if (!vxlan->n_remotes) {
        /* It can still answer those that "vxoam-allow" admits. */
        add_tunnel(work, link, &vxlan->usual);
    }

    /* Steered packets keep within the range of every device that has one. */
    if (vxlan->least_sport < vxlan->sport_limit
        && (!work->sport_limit
            || (vxlan->least_sport < work->sport_limit
                && work->least_sport < vxlan->sport_limit))) {
        work->least_sport = MAX(work->least_sport, vxlan->least_sport);
        work->sport_limit = MIN(work->sport_limit ? work->sport_limit
                                : UINT16_MAX, vxlan->sport_limit);
    }
}

static void
trust(struct vxoam_switch *sw, const struct agent_link *link)
{
    if (link && link->is_ethernet && !link->vxlan) {
        sset_add(&sw->trusted, link->name);
        sw->uplink_mtu = MAX(sw->uplink_mtu, link->mtu);
    }
}

/* Trusts the interfaces by which routes lead to the remotes, and those that
 * have a tunnel's source address. */
static void
find_uplinks(struct vxoam_switch *sw)
{
    const struct vxoam_port *tunnel;

    HMAP_FOR_EACH (tunnel, remote_node, &sw->by_remote) {
        struct vxoam_hop hops[MAX_HOPS];
        size_t n = 0;

        if (ipv6_addr_is_set(&tunnel->remote)) {
            n = agent_underlay_list_hops(&tunnel->remote, &tunnel->local, hops,
                                         MAX_HOPS);
        }
        for (size_t i = 0; i < n; i++) {
            trust(sw, agent_link_find(hops[i].ifindex));
        }
        for (size_t i = 0; !n && i < agent_host.n_addresses; i++) {
            const struct agent_address *own = &agent_host.addresses[i];

            if (ipv6_addr_equals(&own->addr, &tunnel->local)) {
                trust(sw, agent_link_find(own->ifindex));
            }
        }
    }
}

/* Brings the programs in line with 'work'.  With nothing on, there are
 * none. */
static void
configure_programs(struct work *work)
{
    size_t n_links = hmap_count(&agent_host.links), n = 0;
    struct in6_addr *addrs = xcalloc(agent_host.n_addresses, sizeof *addrs);
    int *ifindexes = xcalloc(n_links, sizeof *ifindexes);
    const struct agent_link *link;

    for (size_t i = 0; i < agent_host.n_addresses; i++) {
        const struct in6_addr *addr = &agent_host.addresses[i].addr;

        if (!n || !ipv6_addr_equals(&addrs[n - 1], addr)) {
            addrs[n++] = *addr;
        }
    }
    agent_programs_set_addresses(addrs, n);
    agent_programs_set_udp_ports(work->udp_ports, work->n_udp_ports);

    n = 0;
    HMAP_FOR_EACH (link, node, &agent_host.links) {
        if (vxoam_switch_trusts(work->sw, link->name)) {
            work->digest += hash_string(link->name, link->mtu);
            ifindexes[n++] = link->ifindex;
        }
    }
    agent_programs_attach(ifindexes, vxoam_oam_is_on(work->sw) ? n : 0);
    free(ifindexes);
    free(addrs);
}

/* Linux takes source ports from the range for its sockets, unless a device has
 * its own. */
static void
set_source_ports(const struct work *work)
{
    unsigned int least = work->least_sport, limit = work->sport_limit;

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

struct vxoam_switch *
agent_describe(void)
{
    struct vxoam_settings *settings;
    const struct agent_link *link;
    struct work work = { .digest = 1 };

    if (!outdated) {
        return NULL;
    }
    outdated = false;

    settings = vxoam_keys_to_settings(NULL, &work.digest);
    missing_features = settings->features & MISSING_FEATURES;
    settings->features &= ~MISSING_FEATURES;
    work.sw = vxoam_switch_create(settings);

    smap_clear(&bad_tunnels);
    HMAP_FOR_EACH (link, node, &agent_host.links) {
        if (link->vxlan && link->up) {
            add_device(&work, link);
        }
    }
    find_uplinks(work.sw);
    set_source_ports(&work);
    configure_programs(&work);

    if (work.digest == published_digest) {
        vxoam_switch_destroy(work.sw);
        return NULL;
    }
    published_digest = work.digest;
    return work.sw;
}

void
agent_get_problems(struct smap *bridges OVS_UNUSED, struct smap *tunnels,
                   struct svec *warnings)
{
    struct smap uplinks = SMAP_INITIALIZER(&uplinks);
    const struct smap_node *node;

    SMAP_FOR_EACH (node, &bad_tunnels) {
        smap_add(tunnels, node->key, node->value);
    }

    agent_programs_get_problems(&uplinks);
    SMAP_FOR_EACH (node, &uplinks) {
        svec_add_nocopy(warnings,
                        xasprintf("uplink %s: cannot attach the programs (%s)",
                                  node->key, node->value));
    }
    smap_destroy(&uplinks);

    for (uint32_t left = missing_features; left;
         left = zero_rightmost_1bit(left)) {
        svec_add_nocopy(warnings, xasprintf(
            VXOAM_KEY_PREFIX "%s has no effect here: it needs the patched "
            "ovs-vswitchd", vxoam_feature_name(rightmost_1bit(left))));
    }
}

/* A device takes its VNI from any sender.  A MAC is here if it is the device's
 * own, or its bridge has it on another port. */
bool
agent_has_target(const struct vxoam_port *tunnel,
                 const struct vxoam_ip *outer OVS_UNUSED,
                 const struct vxoam_target *target)
{
    const struct agent_link *link;

    HMAP_FOR_EACH (link, node, &agent_host.links) {
        if (link->vxlan && link->up && link->vxlan->usual.vni == target->vni
            && link->vxlan->usual.udp_port == tunnel->udp_port) {
            int port = (target->has_mac && link->master
                        ? agent_bridge_lookup(link->master, target->mac) : 0);

            return (!target->has_prefix
                    && (!target->has_mac || (port && port != link->ifindex)
                        || eth_addr_equals(target->mac, link->mac)));
        }
    }
    return false;
}
