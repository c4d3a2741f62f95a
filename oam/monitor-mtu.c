/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/oam/monitor-mtu.h"

#include "packets.h"
#include "timeval.h"
#include "vxoam/lib/vtep/peer.h"
#include "vxoam/oam/session.h"

/* An MTU in the cache is renewed when it has this many seconds left. */
#define RENEWAL 5

/* Returns the MTU that the cache should have for 'addr', given that it has
 * 'pmtu', or 0 for none. */
static uint16_t
mtu_to_cache(const struct in6_addr *addr, const struct vxoam_pmtu *pmtu)
{
    uint16_t mtu = vxoam_session_mtu(addr), link_mtu = 0;
    bool wanted = false;

    VXOAM_SESSION_FOR_EACH_TO (session, addr) {
        uint16_t narrowest = vxoam_monitor_verdict(session->peer)->narrowest;

        /* A router on a narrow path will go on saying so, steering or not.
         * Letting that expire would only make the MTU flap. */
        if (pmtu->mtu && pmtu->mtu <= narrowest
            && !ipv6_addr_equals(&pmtu->learned_from, addr)) {
            mtu = MIN(mtu, narrowest);
        }

        /* A peer with a cached MTU is never swept, so cache none for an idle
         * one. */
        wanted |= (!session->by_flows
                   || (time_msec() - session->traffic_at
                       <= session->pmtu_expiry * 1000LL));
        link_mtu = MAX(link_mtu, session->link_mtu);
    }
    return wanted && mtu < link_mtu ? mtu : 0;
}

/* A lower MTU that someone else has put in the cache is left to expire. */
static void
feed(const struct vxoam_session *session, bool withdraw)
{
    struct vxoam_peer *peer = vxoam_peer_find(&session->addr);
    long long int now = time_msec();
    struct vxoam_pmtu pmtu;
    bool ours = false;
    uint16_t mtu;

    if (!peer) {
        return;
    }

    vxoam_peer_get_pmtu(peer, &pmtu);
    mtu = withdraw ? 0 : mtu_to_cache(&session->addr, &pmtu);
    VXOAM_SESSION_FOR_EACH_TO (other, &session->addr) {
        ours |= pmtu.mtu && pmtu.mtu == other->cached_mtu;
        other->cached_mtu = mtu;
    }

    if (!mtu && ours) {
        vxoam_peer_forget(peer);
    } else if (mtu
               && (mtu == pmtu.mtu
                   ? now > pmtu.learned_at + (pmtu.lifetime * 1000LL
                                              - RENEWAL * 1000)
                   : ours || !pmtu.mtu || mtu < pmtu.mtu)) {
        vxoam_peer_set_mtu(peer, &(struct vxoam_pmtu) {
            .mtu = mtu,
            .overhead = pmtu.overhead ? pmtu.overhead : session->overhead,
            .lifetime = MAX(session->pmtu_expiry, RENEWAL),
            .learned_at = now,
            .learned_from = mtu == pmtu.mtu ? pmtu.learned_from
                                            : session->addr,
        });
    }
}

/* Puts the MTU to the peer of 'session' in the cache, or renews it there. */
void
vxoam_monitor_mtu_feed(struct vxoam_session *session)
{
    feed(session, false);
}

/* Takes it out again, because 'session' is about to go. */
void
vxoam_monitor_mtu_withdraw(struct vxoam_session *session)
{
    feed(session, true);
}
