/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/agent/layout.h"

#include "hash.h"
#include "odp-util.h"
#include "vxoam/oam/keys.h"

struct agent_layout agent_layout = {
    .devices = SHASH_INITIALIZER(&agent_layout.devices),
    .routed = SSET_INITIALIZER(&agent_layout.routed),
    .access = SMAP_INITIALIZER(&agent_layout.access),
    .host_side = SMAP_INITIALIZER(&agent_layout.host_side),
    .underlay_bridges = SSET_INITIALIZER(&agent_layout.underlay_bridges),
    .gbp = SSET_INITIALIZER(&agent_layout.gbp),
    .ovn = SSET_INITIALIZER(&agent_layout.ovn),
    .bad_bridges = SMAP_INITIALIZER(&agent_layout.bad_bridges),
    .bad_tunnels = SMAP_INITIALIZER(&agent_layout.bad_tunnels),
};

/* Empties the layout, and gives it a new 'sw' with the switch's keys. */
void
agent_layout_start(void)
{
    struct agent_layout *layout = &agent_layout;

    layout->digest = 1;
    layout->sw = vxoam_switch_create(vxoam_keys_to_settings(NULL,
                                                            &layout->digest));
    shash_clear_free_data(&layout->devices);
    sset_clear(&layout->routed);
    smap_clear(&layout->access);
    smap_clear(&layout->host_side);
    sset_clear(&layout->underlay_bridges);
    sset_clear(&layout->gbp);
    sset_clear(&layout->ovn);
    layout->n_udp_ports = 0;
    layout->least_sport = layout->sport_limit = 0;
    layout->flow_remotes = false;
    smap_clear(&layout->bad_bridges);
    smap_clear(&layout->bad_tunnels);
    svec_clear(&layout->warnings);
}

static bool
add_udp_port(uint16_t udp_port)
{
    struct agent_layout *layout = &agent_layout;

    for (size_t i = 0; i < layout->n_udp_ports; i++) {
        if (layout->udp_ports[i] == udp_port) {
            return true;
        }
    }
    if (layout->n_udp_ports == ARRAY_SIZE(layout->udp_ports)) {
        return false;
    }
    layout->udp_ports[layout->n_udp_ports++] = udp_port;
    return true;
}

/* Adds 'port' if it is a tunnel or has keys of its own.  It must have been
 * cleared with memset().  The number of a tunnel is its UDP port. */
void
agent_layout_add_port(const char *name, const char *bridge,
                      struct vxoam_port *port)
{
    uint32_t hash = hash_string(name, hash_string(bridge, 0));

    if (port->type && !add_udp_port(port->udp_port)) {
        smap_replace(&agent_layout.bad_tunnels, name,
                     "the host's tunnels have too many UDP ports");
        return;
    }

    port->odp_port = u32_to_odp(port->udp_port);
    hash = hash_bytes(port, sizeof *port, hash);
    port->settings = vxoam_keys_to_settings(name, &hash);
    if (port->type || port->settings) {
        port->bridge = bridge;
        vxoam_switch_add_port(agent_layout.sw, name, port);
        agent_layout.digest += hash;
    }
}

void
agent_layout_add_device(const char *name,
                        const struct vxoam_bpf_device *device)
{
    if (!shash_find(&agent_layout.devices, name)) {
        shash_add(&agent_layout.devices, name,
                  xmemdup(device, sizeof *device));
    }
}
