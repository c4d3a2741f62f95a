/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/datapath-netdev/filter.h"

#include "vxoam/datapath-netdev/private.h"
#include "vxoam/datapath-netdev/senders.h"
#include "vxoam/datapath-netdev/steer.h"
#include "vxoam/lib/base/bytes.h"

/* Keeps the registers that a rare path needs from being saved on every one. */
#if __GNUC__
#define NO_INLINE __attribute__((noinline))
#else
#define NO_INLINE
#endif

#define MONITOR_FLAGS (VXOAM_PUSH_MONITOR | VXOAM_PUSH_STEER)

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
    int mtu = vxoam_push_mtu(vxoam_push_options(push));
    int max_size = mtu + ETH_HEADER_LEN - (int) push->header_len;

    for (size_t i = 0; i < batch->count; i++) {
        if (OVS_UNLIKELY((int) dp_packet_size(batch->packets[i]) > max_size)) {
            return true;
        }
    }
    return false;
}

/* The exact check, for a batch that has a long packet or for other options. */
static bool NO_INLINE
push_has_work_slow(const struct dp_packet_batch *batch,
                   const struct ovs_action_push_tnl *push)
{
    const struct vxoam_push_options *options = vxoam_push_options(push);
    size_t mtu = vxoam_push_mtu(options);
    size_t overhead = push->header_len - ETH_HEADER_LEN;
    bool may_fragment = options->flags & (VXOAM_PUSH_NUMBER
                                          | VXOAM_PUSH_MAY_FRAGMENT);

    if (options->flags & (VXOAM_PUSH_INHERIT_DF | VXOAM_PUSH_TRACE)) {
        return true;
    }

    for (size_t i = 0; i < batch->count; i++) {
        const struct dp_packet *packet = batch->packets[i];

        if ((options->flags & VXOAM_PUSH_PMTU
             && exceeds(packet, mtu - MIN(mtu, overhead)))
            || (may_fragment
                && dp_packet_size(packet) + overhead > VXOAM_IPV4_SAFE_SIZE)
            || (options->flags & VXOAM_PUSH_MSS && vxoam_may_be_syn(packet))) {
            return true;
        }
    }
    return false;
}

static inline bool
flags_have_work(const struct dp_packet_batch *batch,
                const struct ovs_action_push_tnl *push, uint16_t flags)
{
    return ((flags == VXOAM_PUSH_PMTU ? any_too_long(batch, push) : flags)
            && push_has_work_slow(batch, push));
}

/* Steers the packets of any batch.  If they need other work too, they are
 * counted once it is known that they will go. */
static bool NO_INLINE
steered_push_has_work_slow(const struct dp_packet_batch *batch,
                           const struct ovs_action_push_tnl *push,
                           struct vxoam_steer_table *table)
{
    bool has_work = flags_have_work(batch, push,
                                    (vxoam_push_options(push)->flags
                                     & ~MONITOR_FLAGS));

    for (size_t i = 0; table && i < batch->count; i++) {
        vxoam_dp_steer(table, push, batch->packets[i]);
        if (!has_work) {
            vxoam_dp_count_sent(table, push, batch->packets[i]);
        }
    }
    return has_work;
}

/* Steering is done here and now, since every packet needs it. */
static inline bool
monitored_push_has_work(const struct dp_packet_batch *batch,
                        const struct ovs_action_push_tnl *push)
{
    const struct vxoam_push_options *options = vxoam_push_options(push);
    struct vxoam_steer_table *table = vxoam_dp_steering(options);
    uint16_t mtu = vxoam_push_mtu(options), narrowest;
    size_t n = batch->count;
    int max_size;

    if (!table || options->flags & ~(MONITOR_FLAGS | VXOAM_PUSH_PMTU) || !n) {
        return steered_push_has_work_slow(batch, push, table);
    }

    atomic_read_relaxed(&table->narrowest, &narrowest);
    max_size = MIN(mtu, narrowest) + ETH_HEADER_LEN - (int) push->header_len;
    for (size_t i = n; i-- > 0;) {
        if (OVS_UNLIKELY((int) dp_packet_size(batch->packets[i]) > max_size
                         || !dp_packet_rss_valid(batch->packets[i]))) {
            return steered_push_has_work_slow(batch, push, table);
        }
    }
    while (n-- > 0) {
        vxoam_dp_steer_plain(table, batch->packets[n]);
    }
    return false;
}

bool
vxoam_push_has_work(const struct dp_packet_batch *batch,
                    const struct ovs_action_push_tnl *push)
{
    const struct vxoam_push_options *options = vxoam_push_options(push);
    uint16_t flags = options->flags;

    /* The packets of a batch share a flow, and so an ingress port. */
    if (OVS_LIKELY(batch->count)) {
        vxoam_senders_add(vxoam_sender(batch->packets[0], options->sender));
    }
    return (flags & VXOAM_PUSH_MONITOR ? monitored_push_has_work(batch, push)
            : flags_have_work(batch, push, flags));
}

/* Returns the tunnel header of the UDP 'packet' if enough is there. */
static const uint8_t *
udp_tunnel_header(const struct dp_packet *packet)
{
    const uint8_t *udp = dp_packet_at(packet, packet->l4_ofs,
                                      VXOAM_MIN_TUNNEL_L4);

    return udp ? udp + UDP_HEADER_LEN : NULL;
}

bool
vxoam_decap_has_work__(const struct dp_packet *packet,
                       const struct vxoam_odp_action *a)
{
    const uint8_t *header = udp_tunnel_header(packet);

    if (OVS_UNLIKELY(!header)) {
        return true;
    }

    if (OVS_UNLIKELY(a->flags & VXOAM_ODP_F_EXPIRING)) {
        const uint8_t *ip = dp_packet_l3(packet);

        if (ip[IP_VER(ip[0]) == 4 ? 8 : 7] <= 1) {
            return true;
        }
    }
    return (a->flags & VXOAM_ODP_F_FLAGS
            && vxoam_may_have_flags(header, a->arg));
}

static bool
forward_has_work(const struct dp_packet *packet)
{
    const uint8_t *header = udp_tunnel_header(packet);
    enum vxoam_encap_type type;

    if (!header) {
        return false;
    }
    type = vxoam_encap_from_port(vxoam_get16(header - UDP_HEADER_LEN + 2));
    return type && vxoam_may_have_flags(header, type);
}

bool
vxoam_other_has_work(const struct dp_packet_batch *batch,
                     const struct vxoam_odp_action *a)
{
    for (size_t i = 0; i < batch->count; i++) {
        const struct dp_packet *packet = batch->packets[i];

        if (a->op == VXOAM_ODP_MSS ? vxoam_may_be_syn(packet)
            : a->op == VXOAM_ODP_KEEP ? vxoam_keep_has_work(packet, a)
            : a->op == VXOAM_ODP_FORWARD ? forward_has_work(packet)
            : true) {
            return true;
        }
    }
    return false;
}
