/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_BASE_COMPAT_H
#define VXOAM_BASE_COMPAT_H 1

/* Hides the differences between releases of Open vSwitch.  No other file may
 * test for them.  build-aux/compat.m4 defines the HAVE_* macros.
 *
 * A function that newer releases added is supplied here under upstream's name.
 * One that changed gets a wrapper with a name of ours. */

#include "dp-packet.h"
#include "netdev-native-tnl.h"
#include "openvswitch/json.h"
#include "packets.h"
#include "tnl-neigh-cache.h"

/* 3.6 made JSON arrays opaque. */
#ifndef HAVE_JSON_ARRAY_AT
static inline size_t
json_array_size(const struct json *array)
{
    return json_array(array)->n;
}

static inline const struct json *
json_array_at(const struct json *array, size_t index)
{
    return (index < json_array_size(array)
            ? json_array(array)->elems[index] : NULL);
}
#endif

/* Since 4.0 a batch can grow onto the heap, so it is initialized once, reset
 * for each further use, and destroyed. */
#ifndef HAVE_DP_PACKET_BATCH_DESTROY
static inline void
dp_packet_batch_reset(struct dp_packet_batch *batch)
{
    dp_packet_batch_init(batch);
}

static inline void
dp_packet_batch_destroy(struct dp_packet_batch *batch OVS_UNUSED)
{
}
#endif

/* 3.6 reworked how a packet records its offloads. */

/* Returns true if 'packet' is yet to be cut into TCP segments. */
static inline bool
vxoam_packet_is_tso(const struct dp_packet *packet)
{
#ifdef HAVE_DP_PACKET_CHECKSUM_PARTIAL
    return dp_packet_get_tso_segsz(packet) != 0;
#else
    return dp_packet_hwol_is_tso(packet);
#endif
}

/* Makes the TSO 'packet' an ordinary one, whose TCP checksum is left to
 * dp_packet_ol_send_prepare(). */
static inline void
vxoam_packet_clear_tso(struct dp_packet *packet)
{
#ifdef HAVE_DP_PACKET_CHECKSUM_PARTIAL
    dp_packet_set_tso_segsz(packet, 0);
    if (dp_packet_tunnel(packet)) {
        dp_packet_inner_l4_checksum_set_partial(packet);
    } else if (dp_packet_l4_proto_tcp(packet)) {
        dp_packet_l4_checksum_set_partial(packet);
    }
#else
    dp_packet_hwol_reset_tcp_seg(packet);
#endif
}

/* Returns true if the IPv4 header checksum in 'packet' may be out of date,
 * because it is left to be computed on output. */
static inline bool
vxoam_packet_ip_csum_is_deferred(const struct dp_packet *packet)
{
#ifdef HAVE_DP_PACKET_CHECKSUM_PARTIAL
    return dp_packet_ip_checksum_partial(packet);
#else
    return dp_packet_hwol_tx_ip_csum(packet);
#endif
}

/* 4.0 added arguments to the functions below. */

/* Returns true, and stores the MAC, if the neighbor cache of 'bridge' has
 * 'addr'.  A miss leaves no mark: one would hold back the request that tenant
 * traffic sends for the same neighbor. */
static inline bool
vxoam_neigh_lookup(const char *bridge, const struct in6_addr *addr,
                   struct eth_addr *mac)
{
    char name[IFNAMSIZ];

    ovs_strlcpy(name, bridge, sizeof name);
#ifdef HAVE_TNL_NEIGH_INSERT_PARTIAL
    return !tnl_neigh_lookup(name, addr, mac, false);
#else
    return !tnl_neigh_lookup(name, addr, mac);
#endif
}

/* Makes 'packet' a multicast neighbor solicitation for 'target'. */
static inline void
vxoam_compose_nd_ns(struct dp_packet *packet, struct eth_addr eth_src,
                    const struct in6_addr *src, const struct in6_addr *target)
{
#ifdef HAVE_COMPOSE_ND_NS_MULTICAST
    compose_nd_ns(packet, true, eth_src, eth_addr_zero, src, target);
#else
    compose_nd_ns(packet, eth_src, src, target);
#endif
}

/* Puts the UDP tunnel header in 'push' on 'packet'. */
static inline void
vxoam_push_udp_header(struct dp_packet *packet,
                      const struct ovs_action_push_tnl *push)
{
#ifdef HAVE_TNL_PUSH_INGRESS_NETDEV
    netdev_tnl_push_udp_header(NULL, NULL, packet, push);
#else
    netdev_tnl_push_udp_header(NULL, packet, push);
#endif
}

#endif /* vxoam/lib/base/compat.h */
