/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/vtep/tracing.h"

#include "util.h"
#include "vxoam/lib/vtep/counters.h"
#include "vxoam/lib/vtep/peer.h"

VXOAM_COUNTER_DEFINE(trace_drop_untranslatable,
                     "underlay errors of a kind that is not relayed");

/* Returns true if a probe from a port with the settings 'origin' may go with
 * 'key' into a 'tunnel'.  The port, the tunnel or the switch must allow it,
 * and neither the port nor the tunnel may forbid it. */
bool
vxoam_trace_is_allowed(const struct vxoam_settings *origin,
                       const struct vxoam_settings *tunnel, uint32_t key)
{
    return ((tunnel->own_features & VXOAM_F_TRACE ? tunnel : origin)->features
            & VXOAM_F_TRACE
            && vxoam_ranges_contain(&tunnel->trace_vnis, key)
            && vxoam_ranges_contain(&origin->trace_vnis, key));
}

/* Returns true if the marked packet 'ip' looks like part of a real connection.
 * One ICMP error can make its host give that up, where it would have tried
 * again after a silent loss. */
bool
vxoam_trace_is_connection(const struct vxoam_ip *ip)
{
    return (ip->ttl > VXOAM_TRACE_LOW_TTL
            && (ip->proto == IPPROTO_TCP || ip->proto == IPPROTO_SCTP));
}

/* Changes the TTL in the header that 'ip' was parsed from. */
void
vxoam_trace_set_ttl(const struct vxoam_ip *ip, uint8_t ttl)
{
    uint8_t *header = CONST_CAST(uint8_t *, ip->data);

    header[ip->ipv6 ? 7 : 8] = ttl;
    vxoam_ip_set_length(header, ip->length);
}

/* Decides, by 'policy', whether the probe 'ip' goes to 'remote' with the
 * "trace" flag.  If not, the far end will not copy the outer TTL in, so this
 * takes off the inner one what the underlay is going to take off the outer.
 * Otherwise a trace would skip the tenant's routers beyond the tunnel.
 *
 * Calls 'wake' if the main thread should now ask 'remote' about the flag. */
bool
vxoam_trace_choose_flag(const struct vxoam_ip *ip,
                        const struct in6_addr *remote,
                        enum vxoam_trace_flag policy, void (*wake)(void))
{
    bool flag = policy == VXOAM_TRACE_FLAG_ALWAYS;
    struct vxoam_peer *peer = flag ? NULL : vxoam_peer_find(remote);
    uint8_t hops = 0;

    if (peer) {
        bool traced;

        atomic_read_relaxed(&peer->traced, &traced);
        if (!traced) {
            atomic_store_relaxed(&peer->traced, true);
            atomic_store(&vxoam_peers_changed, true);
            wake();
        }
        if (policy == VXOAM_TRACE_FLAG_AUTO) {
            atomic_read_relaxed(&peer->takes_trace, &flag);
        }
        atomic_read_relaxed(&peer->hops, &hops);
    }

    if (!flag) {
        vxoam_trace_set_ttl(ip, MAX(1, ip->ttl - 1 - hops));
    }
    return flag;
}

/* Returns the error 'icmp' from 'hop' for the sender of the probe whose first
 * 'size' bytes are in 'frame'.  Returns NULL, and counts why, if it is not to
 * get one.  'flooded' says that the probe went elsewhere too, and 'tunneled'
 * that 'frame' starts with outer headers. */
struct dp_packet *
vxoam_trace_answer(const uint8_t *frame, size_t size, bool flooded,
                   bool tunneled, const struct vxoam_icmp *icmp,
                   const struct in6_addr *hop)
{
    struct vxoam_icmp translated;
    struct vxoam_frame probe;

    if (!vxoam_frame_parse(frame, size, true, &probe)
        || !vxoam_icmp_may_answer(&probe, icmp->kind)) {
        VXOAM_COUNT(trace_drop_unanswerable);
        return NULL;
    }

    /* Another copy of a flooded probe may well have arrived. */
    if (vxoam_trace_is_connection(&probe.ip)
        || (flooded && icmp->kind != VXOAM_ICMP_TTL_EXCEEDED)) {
        VXOAM_COUNT(trace_drop_withheld);
        return NULL;
    }

    if (!icmp->quote) {
        /* Our own error, which needs no translating. */
        translated = vxoam_icmp_make(icmp->kind, probe.ip.ipv6, 0);
    } else if (!vxoam_icmp_translate(icmp, probe.ip.ipv6, &translated)) {
        VXOAM_COUNT(trace_drop_untranslatable);
        return NULL;
    }

    /* In the underlay, no stand-in address may take the place of the hop's. */
    if (tunneled && vxoam_addr_is_ipv6(hop) != probe.ip.ipv6) {
        hop = NULL;
    }
    return vxoam_icmp_answer(&probe, &translated, hop, 0);
}
