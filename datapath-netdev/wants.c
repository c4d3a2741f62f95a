/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/datapath-netdev/wants.h"

#include "vxoam/datapath-netdev/private.h"
#include "vxoam/datapath-netdev/steer.h"
#include "vxoam/lib/bytes.h"
#include "vxoam/lib/peer.h"

#if __GNUC__
#define NO_INLINE __attribute__((noinline))
#else
#define NO_INLINE
#endif

static inline bool
exceeds(const struct dp_packet *packet, size_t size)
{
    return (OVS_UNLIKELY(dp_packet_size(packet) > size)
            && vxoam_segment_size(packet) > size);
}

static inline bool
any_too_long(const struct dp_packet_batch *batch,
             const struct ovs_action_push_tnl *push)
{
    const struct vxoam_push_options *options = vxoam_push_options(push);
    int mtu = MIN(vxoam_peer_mtu(options->peer), options->link_mtu);
    int max_size = mtu + ETH_HEADER_LEN - (int) push->header_len;

    for (size_t i = 0; i < batch->count; i++) {
        if (OVS_UNLIKELY((int) dp_packet_size(batch->packets[i]) > max_size)) {
            return true;
        }
    }
    return false;
}

/* What is left to ask after any_too_long(), or if there are more options. */
static bool NO_INLINE
push_wants_slow(const struct dp_packet_batch *batch,
                const struct ovs_action_push_tnl *push)
{
    const struct vxoam_push_options *options = vxoam_push_options(push);
    size_t mtu = MIN(vxoam_peer_mtu(options->peer), options->link_mtu);
    size_t overhead = push->header_len - ETH_HEADER_LEN;

    if (options->flags & (VXOAM_PUSH_INHERIT_DF | VXOAM_PUSH_TRACE)) {
        return true;
    }

    for (size_t i = 0; i < batch->count; i++) {
        const struct dp_packet *packet = batch->packets[i];

        if ((options->flags & VXOAM_PUSH_PMTU
             && exceeds(packet, mtu - MIN(mtu, overhead)))
            || (options->flags & VXOAM_PUSH_MSS && vxoam_may_be_syn(packet))) {
            return true;
        }
    }
    return false;
}

/* Steering is done here and now, since every packet needs it. */
bool
vxoam_push_wants(const struct dp_packet_batch *batch,
                 const struct ovs_action_push_tnl *push)
{
    uint16_t flags = vxoam_push_options(push)->flags;

    if (flags & VXOAM_PUSH_MONITOR) {
        vxoam_dp_steer(batch, vxoam_push_options(push));
        flags &= ~(VXOAM_PUSH_MONITOR | VXOAM_PUSH_STEER);
    }
    return (flags && (flags != VXOAM_PUSH_PMTU || any_too_long(batch, push))
            && push_wants_slow(batch, push));
}

static bool
forward_wants(const struct dp_packet *packet)
{
    const uint8_t *header = vxoam_udp_tunnel_header(packet);
    enum vxoam_encap_type type;

    if (!header) {
        return false;
    }
    type = vxoam_encap_from_port(vxoam_get16(header - UDP_HEADER_LEN + 2));
    return type && vxoam_may_have_flags(header, type == VXOAM_ENCAP_GENEVE);
}

bool
vxoam_other_wants(const struct dp_packet_batch *batch,
                  const struct vxoam_odp_action *a)
{
    for (size_t i = 0; i < batch->count; i++) {
        const struct dp_packet *packet = batch->packets[i];

        if (a->op == VXOAM_ODP_MSS ? vxoam_may_be_syn(packet)
            : a->op == VXOAM_ODP_FORWARD ? forward_wants(packet)
            : true) {
            return true;
        }
    }
    return false;
}
