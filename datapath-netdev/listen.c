/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/datapath-netdev/listen.h"

#include "packets.h"
#include "timeval.h"
#include "vxoam/lib/base/bytes.h"
#include "vxoam/lib/packet/ip.h"
#include "vxoam/lib/vtep/peer.h"

/* Ticks, of a second each, for which a peer is listened for. */
#define LISTEN_TICKS 6

atomic_bool vxoam_listening;

/* A slot holds the last four bytes of the address that is listened for, until
 * a packet comes from there.  If two addresses need one slot, it takes any. */
#define N_SLOTS VXOAM_LISTEN_SLOTS
#define NONE 0
#define ANY UINT32_MAX
atomic_uint32_t vxoam_listen_slots[N_SLOTS];

/* Only for the main thread: the ticks that each slot has left. */
static uint8_t ticks[N_SLOTS];

void
vxoam_dp_listen__(const uint8_t *src, size_t size, uint32_t wanted)
{
    uint32_t tail = vxoam_get32(src + size - 4);
    struct vxoam_peer *peer;
    struct in6_addr addr;

    if (wanted == tail) {
        atomic_store_relaxed(&vxoam_listen_slots[tail % N_SLOTS], NONE);
    } else if (wanted != ANY) {
        return;
    }

    vxoam_addr_get(src, size, &addr);
    peer = vxoam_peer_find(&addr);
    if (peer) {
        atomic_store_relaxed(&peer->heard_at, time_msec());
    }
}

long long int
vxoam_dp_last_heard(const struct in6_addr *addr)
{
    struct vxoam_peer *peer = vxoam_peer_find(addr);
    uint32_t tail = vxoam_get32(&addr->s6_addr[12]);
    size_t slot = tail % N_SLOTS;
    long long int when;
    uint32_t wanted;

    if (!peer) {
        return 0;
    }

    atomic_read_relaxed(&vxoam_listen_slots[slot], &wanted);
    atomic_store_relaxed(&vxoam_listen_slots[slot],
                         tail && (wanted == NONE || wanted == tail) ? tail
                         : ANY);
    ticks[slot] = LISTEN_TICKS;
    atomic_store_relaxed(&vxoam_listening, true);

    atomic_read_relaxed(&peer->heard_at, &when);
    return when;
}

void
vxoam_dp_listen_tick(void)
{
    bool any = false;

    for (size_t i = 0; i < N_SLOTS; i++) {
        if (ticks[i] && !--ticks[i]) {
            atomic_store_relaxed(&vxoam_listen_slots[i], NONE);
        }
        any |= ticks[i] > 0;
    }
    atomic_store_relaxed(&vxoam_listening, any);
}
