/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/oam/steering.h"

#include "dp-packet.h"
#include "ovs-rcu.h"
#include "vxoam/lib/vtep/peer.h"
#include "vxoam/oam/private.h"

/* By the kind of tunnel.  GRE has no ports. */
static struct ports {
    uint16_t least, most;
    uint16_t numbers[VXOAM_MAX_SPORTS];
} ports[VXOAM_ENCAP_GRE];

/* By the index of the peer.  Null if it is not steered. */
static struct vxoam_steer_table *tables[VXOAM_MAX_PEERS];

/* Returns the UDP port of each index, in a tunnel of the given 'type'. */
const uint16_t *
vxoam_steering_ports(enum vxoam_encap_type type)
{
    return ports[type == VXOAM_ENCAP_GRE ? VXOAM_ENCAP_NONE : type].numbers;
}

/* Follows the range of source ports, which can change with no change in the
 * description of the VTEP.  Returns true if it has changed. */
bool
vxoam_steering_refresh_ports(void)
{
    bool changed = false;

    for (enum vxoam_encap_type type = 0; type < ARRAY_SIZE(ports); type++) {
        uint16_t least = vxoam_provider->source_port(type, 0);
        uint16_t most = vxoam_provider->source_port(type, UINT32_MAX);
        struct ports *p = &ports[type];

        if (least != p->least || most != p->most) {
            changed = true;
            p->least = least;
            p->most = most;
            for (size_t i = 0; i < VXOAM_MAX_SPORTS; i++) {
                p->numbers[i] = vxoam_provider->source_port(
                    type, vxoam_sport_hashes[i]);
            }
        }
    }
    return changed;
}

static void
set_table(uint16_t peer, struct vxoam_steer_table *table)
{
    vxoam_provider->set_steering(peer, table);
    if (tables[peer]) {
        ovsrcu_postpone(free, tables[peer]);
    }
    tables[peer] = table;
}

/* Puts the flows to 'peer' on those of 'n_ports' ports that are not 'bad'.  If
 * there are none, stops steering and returns false. */
bool
vxoam_steering_update(uint16_t peer, size_t n_ports,
                      const struct vxoam_sport_set *bad)
{
    set_table(peer, vxoam_steer_table_create(tables[peer], n_ports, bad));
    return tables[peer] != NULL;
}

/* Gives the flows to 'peer' the ports that they have without steering. */
void
vxoam_steering_stop(uint16_t peer)
{
    set_table(peer, NULL);
}

/* Returns what steering makes of 'hash' in a packet for 'remote'. */
uint32_t
vxoam_steering_hash(const struct in6_addr *remote, uint32_t hash)
{
    const struct vxoam_peer *peer = vxoam_peer_find(remote);

    return (peer && tables[peer->index]
            ? vxoam_steer_table_map(tables[peer->index], hash) : hash);
}

/* If 'packet', whose tunnel header is 'encap', is from a monitored port, sends
 * it by the uplink that tenant flows on that port take. */
void
vxoam_steering_set_hash(struct dp_packet *packet,
                        const struct vxoam_encap *encap)
{
    const uint16_t *numbers = vxoam_steering_ports(encap->type);

    for (size_t i = 0; i < VXOAM_MAX_SPORTS; i++) {
        if (numbers[i] == encap->sport) {
            dp_packet_set_rss_hash(packet, vxoam_sport_hashes[i]);
            return;
        }
    }
}
