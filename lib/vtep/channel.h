/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_VTEP_CHANNEL_H
#define VXOAM_VTEP_CHANNEL_H 1

/* The ways in which tunnels reach each monitored peer.
 *
 * The underlay hashes on addresses and UDP ports.  So tunnels to one peer take
 * the same paths only if they have the same source address and UDP port.  Such
 * tunnels share a channel, and the monitor watches each channel by itself.
 *
 * Channels are protected by RCU.  Only the main thread removes them. */

#include <sys/types.h>
#include <netinet/in.h>

#include "cmap.h"

struct vxoam_port;

/* Index 0 stands for no channel. */
#define VXOAM_MAX_CHANNELS (UINT16_MAX + 1)

struct vxoam_channel {
    struct cmap_node node;
    struct in6_addr remote;
    struct in6_addr local;      /* All zeros if the route decides. */
    uint16_t udp_port;
    uint16_t index;             /* Unique among the channels that exist. */
};

extern struct cmap vxoam_channels;

#define VXOAM_CHANNEL_FOR_EACH(C) CMAP_FOR_EACH (C, node, &vxoam_channels)

struct vxoam_channel *vxoam_channel_find(const struct in6_addr *remote,
                                         const struct in6_addr *local,
                                         uint16_t udp_port);
struct vxoam_channel *vxoam_channel_get(const struct in6_addr *remote,
                                        const struct in6_addr *local,
                                        uint16_t udp_port);
bool vxoam_channel_exists_to(const struct in6_addr *remote);
bool vxoam_channel_fits(const struct vxoam_channel *,
                        const struct vxoam_port *tunnel);
void vxoam_channel_remove(struct vxoam_channel *);

#endif /* vxoam/lib/vtep/channel.h */
