/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/datapath-netdev/listen.h"

#include "dp-packet.h"
#include "packets.h"
#include "timeval.h"
#include "vxoam/lib/packet/ip.h"
#include "vxoam/lib/vtep/peer.h"

/* Ticks, of a second each, for which a peer is listened for. */
#define LISTEN_TICKS 6

atomic_bool vxoam_listening;

/* The ticks that are left, by the last byte of the address. */
static atomic_uint8_t ticks[UINT8_MAX + 1];

static void
hear(const uint8_t *src, size_t size)
{
    struct vxoam_peer *peer;
    struct in6_addr addr;

    vxoam_addr_get(src, size, &addr);
    peer = vxoam_peer_find(&addr);
    if (peer) {
        atomic_store_relaxed(&peer->heard_at, time_msec());
    }
}

void
vxoam_dp_listen__(const struct dp_packet_batch *batch)
{
    for (size_t i = 0; i < batch->count; i++) {
        const uint8_t *ip = dp_packet_l3(batch->packets[i]);
        bool ipv6 = ip && IP_VER(ip[0]) == 6;
        size_t size = ipv6 ? sizeof(struct in6_addr) : sizeof(ovs_be32);
        size_t ofs = (ipv6 ? offsetof(struct ovs_16aligned_ip6_hdr, ip6_src)
                      : offsetof(struct ip_header, ip_src));
        uint8_t left = 0;

        if (ip) {
            atomic_read_relaxed(&ticks[ip[ofs + size - 1]], &left);
        }
        if (left) {
            hear(ip + ofs, size);
        }
    }
}

long long int
vxoam_dp_last_heard(const struct in6_addr *addr)
{
    struct vxoam_peer *peer = vxoam_peer_find(addr);
    long long int when = 0;

    if (peer) {
        atomic_store_relaxed(&ticks[addr->s6_addr[15]], LISTEN_TICKS);
        atomic_store_relaxed(&vxoam_listening, true);
        atomic_read_relaxed(&peer->heard_at, &when);
    }
    return when;
}

void
vxoam_dp_listen_tick(void)
{
    bool any = false;

    for (size_t i = 0; i < ARRAY_SIZE(ticks); i++) {
        uint8_t left;

        atomic_read_relaxed(&ticks[i], &left);
        if (left) {
            atomic_store_relaxed(&ticks[i], left - 1);
            any = true;
        }
    }
    atomic_store_relaxed(&vxoam_listening, any);
}
