/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/agent/vxlan.h"

#include "packets.h"
#include "vxoam/agent/host.h"
#include "vxoam/agent/layout.h"
#include "vxoam/lib/echo/message.h"

/* Adds the tunnel from the VXLAN device 'link' to 'remote'.  If the device has
 * no other, the tunnel has its name. */
static void
add_tunnel(const struct agent_link *link, const struct agent_remote *remote)
{
    const struct agent_link *master = agent_link_find(link->master);
    const struct agent_vxlan *vxlan = link->vxlan;
    char addr[INET6_ADDRSTRLEN];
    struct vxoam_port port;
    char *name;

    memset(&port, 0, sizeof port);
    port.type = VXOAM_ENCAP_VXLAN;
    port.udp_port = remote->udp_port;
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
    if (vxoam_switch_find_port(agent_layout.sw, name)) {
        free(name);
        name = xasprintf("%s/%s/%"PRIu16"/%"PRIu32, link->name, addr,
                         remote->udp_port, remote->vni);
    }

    agent_layout_add_port(name, master ? master->name : link->name, &port);
    if (vxlan->gbp) {
        sset_add(&agent_layout.gbp, name);
    }
    free(name);
}

/* Steered packets keep within the range of every device that has one. */
static void
narrow_source_ports(const struct agent_vxlan *vxlan)
{
    struct agent_layout *layout = &agent_layout;

    if (vxlan->least_sport < vxlan->sport_limit
        && (!layout->sport_limit
            || (vxlan->least_sport < layout->sport_limit
                && layout->least_sport < vxlan->sport_limit))) {
        layout->least_sport = MAX(layout->least_sport, vxlan->least_sport);
        layout->sport_limit = MIN(layout->sport_limit ? layout->sport_limit
                                  : UINT16_MAX, vxlan->sport_limit);
    }
}

/* Adds 'link', and the name of its bridge to 'bridges'. */
static void
add_device(const struct agent_link *link, struct sset *bridges)
{
    const struct agent_link *master = agent_link_find(link->master);
    const struct agent_vxlan *vxlan = link->vxlan;

    if (vxlan->problem) {
        smap_replace(&agent_layout.bad_tunnels, link->name, vxlan->problem);
        return;
    }

    for (size_t i = 0; i < vxlan->n_remotes; i++) {
        add_tunnel(link, &vxlan->remotes[i]);
    }
    if (!vxlan->n_remotes) {
        /* It can still answer those that "vxoam-allow" admits. */
        add_tunnel(link, &vxlan->usual);
    }
    narrow_source_ports(vxlan);

    agent_layout_add_device(link->name, &(struct vxoam_bpf_device) {
        .local = agent_addr_to_bpf(&vxlan->local),
    });
    if (!master || master->is_vrf) {
        sset_add(&agent_layout.routed, link->name);
    } else {
        sset_add(bridges, master->name);
    }
}

/* Adds the host's VXLAN devices to the layout, and the other ports of their
 * bridges. */
void
agent_vxlan_describe(void)
{
    struct sset bridges = SSET_INITIALIZER(&bridges);
    const struct agent_link *link;

    HMAP_FOR_EACH (link, node, &agent_host.links) {
        if (link->vxlan && link->up) {
            add_device(link, &bridges);
        }
    }

    HMAP_FOR_EACH (link, node, &agent_host.links) {
        const struct agent_link *master = agent_link_find(link->master);

        if (link->is_bridge && sset_contains(&bridges, link->name)) {
            smap_add(&agent_layout.host_side, link->name, link->name);
        } else if (master && sset_contains(&bridges, master->name)
                   && !link->is_tunnel) {
            smap_add(&agent_layout.access, link->name, master->name);
        }
    }
    sset_destroy(&bridges);
}

/* A device takes its VNI from any sender.  A MAC is here if it is the device's
 * own, or its bridge has it on another port. */
bool
agent_vxlan_has_target(uint16_t udp_port, const struct vxoam_target *target)
{
    const struct agent_link *link;

    HMAP_FOR_EACH (link, node, &agent_host.links) {
        if (link->vxlan && !link->vxlan->problem && link->up
            && link->vxlan->usual.vni == target->vni
            && link->vxlan->usual.udp_port == udp_port) {
            int port = (target->has_mac && link->master
                        ? agent_bridge_lookup(link, target->mac) : 0);

            return (!target->has_prefix
                    && (!target->has_mac || (port && port != link->ifindex)
                        || eth_addr_equals(target->mac, link->mac)));
        }
    }
    return false;
}
