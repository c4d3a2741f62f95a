/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/vtep/channel.h"

#include "bitmap.h"
#include "ovs-rcu.h"
#include "ovs-thread.h"
#include "packets.h"
#include "vxoam/lib/base/counter.h"
#include "vxoam/lib/base/index.h"
#include "vxoam/lib/packet/ip.h"
#include "vxoam/lib/vtep/switch.h"

VXOAM_COUNTER_DEFINE(monitor_table_full,
                     "tunnels left unmonitored because there are too many");

/* A peer's channels share a hash, so they have to be few. */
#define MAX_PER_PEER 256

struct cmap vxoam_channels = CMAP_INITIALIZER;

/* For adding and removing channels. */
static struct ovs_mutex mutex = OVS_MUTEX_INITIALIZER;
static unsigned long indexes[BITMAP_N_LONGS(VXOAM_MAX_CHANNELS)]
    OVS_GUARDED_BY(mutex) = { 1 };
static size_t last_index OVS_GUARDED_BY(mutex);

#define FOR_EACH_TO(CHANNEL, REMOTE)                                    \
    CMAP_FOR_EACH_WITH_HASH (CHANNEL, node, vxoam_addr_hash(REMOTE, 0), \
                             &vxoam_channels)

struct vxoam_channel *
vxoam_channel_find(const struct in6_addr *remote, const struct in6_addr *local,
                   uint16_t udp_port)
{
    struct vxoam_channel *channel;

    FOR_EACH_TO (channel, remote) {
        if (ipv6_addr_equals(&channel->remote, remote)
            && ipv6_addr_equals(&channel->local, local)
            && channel->udp_port == udp_port) {
            return channel;
        }
    }
    return NULL;
}

static size_t
count_to(const struct in6_addr *remote)
{
    const struct vxoam_channel *channel;
    size_t n = 0;

    FOR_EACH_TO (channel, remote) {
        n += ipv6_addr_equals(&channel->remote, remote);
    }
    return n;
}

bool
vxoam_channel_exists_to(const struct in6_addr *remote)
{
    return count_to(remote) > 0;
}

/* Returns true if 'tunnel', given that it reaches the right peer, can send on
 * 'channel'. */
bool
vxoam_channel_fits(const struct vxoam_channel *channel,
                   const struct vxoam_port *tunnel)
{
    return (tunnel->udp_port == channel->udp_port
            && (tunnel->flow_local
                || ipv6_addr_equals(&tunnel->local, &channel->local)));
}

static struct vxoam_channel *
add_channel(const struct vxoam_channel *model)
    OVS_REQUIRES(mutex)
{
    struct vxoam_channel *channel;

    if (cmap_count(&vxoam_channels) >= VXOAM_MAX_CHANNELS - 1
        || count_to(&model->remote) >= MAX_PER_PEER) {
        VXOAM_COUNT(monitor_table_full);
        return NULL;
    }

    channel = xmemdup(model, sizeof *model);
    channel->index = last_index = vxoam_take_index(indexes, VXOAM_MAX_CHANNELS,
                                                   last_index);
    cmap_insert(&vxoam_channels, &channel->node,
                vxoam_addr_hash(&channel->remote, 0));
    return channel;
}

/* Like vxoam_channel_find(), but adds the channel if there is room. */
struct vxoam_channel *
vxoam_channel_get(const struct in6_addr *remote, const struct in6_addr *local,
                  uint16_t udp_port)
{
    struct vxoam_channel *channel;

    channel = vxoam_channel_find(remote, local, udp_port);
    if (!channel) {
        ovs_mutex_lock(&mutex);
        channel = vxoam_channel_find(remote, local, udp_port);
        if (!channel) {
            channel = add_channel(&(struct vxoam_channel) {
                .remote = *remote,
                .local = *local,
                .udp_port = udp_port,
            });
        }
        ovs_mutex_unlock(&mutex);
    }
    return channel;
}

void
vxoam_channel_remove(struct vxoam_channel *channel)
{
    ovs_mutex_lock(&mutex);
    cmap_remove(&vxoam_channels, &channel->node,
                vxoam_addr_hash(&channel->remote, 0));
    bitmap_set0(indexes, channel->index);
    ovs_mutex_unlock(&mutex);
    ovsrcu_postpone(free, channel);
}
