/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/oam/steering.h"

#include "dp-packet.h"
#include "vxoam/lib/vtep/channel.h"
#include "vxoam/oam/private.h"

/* By the kind of tunnel.  GRE has no ports. */
static struct ports {
    uint16_t least, most;
    uint16_t numbers[VXOAM_MAX_SPORTS];
} ports[VXOAM_ENCAP_GRE];

/* By the index of the channel.  Null if it is not steered. */
static struct vxoam_steer_table *tables[VXOAM_MAX_CHANNELS];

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

/* Steers the flows of 'channel' by 'table'.  If that is null, gives them the
 * ports that they have without steering. */
void
vxoam_steering_set_table(const struct vxoam_channel *channel,
                         struct vxoam_steer_table *table)
{
    vxoam_provider->set_steering(channel, table);
    tables[channel->index] = table;
}

/* Returns what steering makes of 'hash' on 'channel', which may be null. */
uint32_t
vxoam_steering_hash(const struct vxoam_channel *channel, uint32_t hash)
{
    struct vxoam_steer_table *table = channel ? tables[channel->index] : NULL;

    return (table ? vxoam_sport_hashes[vxoam_steer_table_port(table, hash)]
            : hash);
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
