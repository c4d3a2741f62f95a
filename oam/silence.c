/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/oam/silence.h"

#include "timeval.h"
#include "vxoam/lib/vtep/peer.h"
#include "vxoam/oam/private.h"

/* In milliseconds. */
#define OAM_MEMORY (10 * 1000)
#define SHARED_MEMORY (60 * 1000)
#define STRAY_MEMORY (10 * 1000)

#define MIN_STRAYS 16

static long long int shared_until;
static uint32_t own_handles[512];

/* Returns true if the tenants' packets from 'addr' show that it is up, as of
 * 'since' or later.  Those of a peer that also sends OAM frames do not count,
 * since that one would answer if our probes got there.
 *
 * Packets are noticed only for a few seconds after each call. */
bool
vxoam_silence_is_heard(const struct in6_addr *addr, long long int since)
{
    const struct vxoam_peer *peer = vxoam_peer_find(addr);
    long long int when;

    if (!peer || !vxoam_provider->last_heard) {
        return false;
    }
    when = vxoam_provider->last_heard(addr);
    return (when && when >= since
            && (!peer->oam_at || when > peer->oam_at + OAM_MEMORY));
}

/* Notes an OAM frame from 'addr'. */
void
vxoam_silence_note_oam(const struct in6_addr *addr)
{
    struct vxoam_peer *peer = vxoam_peer_find(addr);

    if (peer) {
        peer->oam_at = time_msec();
    }
}

/* Returns true if answers from 'addr' may go to another VTEP that has our
 * address. */
bool
vxoam_silence_is_shared(const struct in6_addr *addr)
{
    return (time_msec() < shared_until
            || vxoam_switch_remote_settings(vxoam_switch_get(),
                                            addr)->anycast);
}

/* Notes that a command of ours uses 'handle', or has just ended.  Its replies
 * have receipts too, but are no sign of another VTEP. */
void
vxoam_silence_note_handle(uint32_t handle)
{
    static size_t next;

    own_handles[next++ % ARRAY_SIZE(own_handles)] = handle;
}

/* Notes a peer's reply, with 'handle', to a monitor that is not ours. */
void
vxoam_silence_note_stray(uint32_t handle)
{
    static long long int last;
    static unsigned int n;
    long long int now = time_msec();

    for (size_t i = 0; i < ARRAY_SIZE(own_handles); i++) {
        if (own_handles[i] == handle) {
            return;
        }
    }

    n = now < last + STRAY_MEMORY ? MIN(n + 1, MIN_STRAYS) : 1;
    last = now;
    if (n == MIN_STRAYS) {
        shared_until = now + SHARED_MEMORY;
    }
}
