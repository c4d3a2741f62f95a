/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/datapath-netdev/private.h"

#include "netlink.h"
#include "timeval.h"
#include "vxoam/datapath-netdev/steer.h"
#include "vxoam/lib/bytes.h"
#include "vxoam/lib/limiter.h"
#include "vxoam/lib/peer.h"

VXOAM_COUNTER_DEFINE(alert_drop_not_accepted,
                     "frames with a flag that their tunnel does not accept");
VXOAM_COUNTER_DEFINE(alert_drop_tenant_port,
                     "OAM frames kept from a port that flows sent them to");

#if __GNUC__
#define NO_INLINE __attribute__((noinline))
#else
#define NO_INLINE
#endif

/* The checks from here to vxoam_dp_wants() run for every packet.  They may say
 * yes too often, but never no. */

static inline bool
exceeds(const struct dp_packet *packet, size_t size)
{
    return (OVS_UNLIKELY(dp_packet_size(packet) > size)
            && vxoam_segment_size(packet) > size);
}

static inline bool
push_wants(const struct dp_packet_batch *batch,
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

/* What is left to ask if push_wants() said yes, or there are more options. */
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

/* Returns the tunnel header of the UDP 'packet' if 12 bytes of it are
 * there. */
static inline const uint8_t *
udp_tunnel_header(const struct dp_packet *packet)
{
    size_t ofs = packet->l4_ofs + UDP_HEADER_LEN;

    return (ofs + 12 <= dp_packet_size(packet)
            ? (const uint8_t *) dp_packet_data(packet) + ofs : NULL);
}

static inline bool
may_have_flags(const uint8_t *header, bool geneve)
{
    return (geneve ? vxoam_geneve_may_have_flags(header)
            : vxoam_vxlan_may_have_flags(header));
}

static inline bool
decap_wants(const struct dp_packet *packet, const struct vxoam_odp_action *a)
{
    const uint8_t *header = udp_tunnel_header(packet);
    bool geneve = a->arg == VXOAM_ENCAP_GENEVE;

    if (OVS_UNLIKELY(!header)) {
        return a->flags;
    }

    if (OVS_UNLIKELY(dp_packet_size(packet) > a->size)
        && (!geneve
            || dp_packet_size(packet) > a->size + (header[0] & 0x3f) * 4)) {
        return true;
    }

    if (OVS_UNLIKELY(a->flags & VXOAM_ODP_F_EXPIRING)) {
        const uint8_t *ip = dp_packet_l3(packet);

        if (ip[IP_VER(ip[0]) == 4 ? 8 : 7] <= 1) {
            return true;
        }
    }
    return a->flags & VXOAM_ODP_F_FLAGS && may_have_flags(header, geneve);
}

static inline bool
fit_wants(const struct dp_packet *packet, const struct vxoam_odp_action *a)
{
    const struct eth_header *eth = dp_packet_data(packet);
    size_t size = a->size + ETH_HEADER_LEN;

    return (OVS_UNLIKELY(dp_packet_size(packet) > size)
            && (!eth_type_vlan(eth->eth_type)
                || dp_packet_size(packet) > size + VLAN_HEADER_LEN));
}

static bool
forward_wants(const struct dp_packet *packet)
{
    const uint8_t *header = udp_tunnel_header(packet);
    enum vxoam_encap_type type;

    if (!header) {
        return false;
    }
    type = vxoam_encap_from_port(vxoam_get16(header - UDP_HEADER_LEN + 2));
    return type && may_have_flags(header, type == VXOAM_ENCAP_GENEVE);
}

static bool NO_INLINE
other_wants(const struct dp_packet_batch *batch,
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

/* Returns true if 'attr', which is a "tnl_push" or one of our actions, has
 * more to do for 'batch' than stock Open vSwitch would.  Steering is done here
 * and now, since every packet needs it. */
bool
vxoam_dp_wants(const struct dp_packet_batch *batch, const struct nlattr *attr)
{
    const void *value = attr + 1;
    const struct vxoam_odp_action *a = value;

    if (attr->nla_type == OVS_ACTION_ATTR_TUNNEL_PUSH) {
        uint16_t flags = vxoam_push_options(value)->flags;

        if (flags & VXOAM_PUSH_MONITOR) {
            vxoam_dp_steer(batch, vxoam_push_options(value));
            flags &= ~(VXOAM_PUSH_MONITOR | VXOAM_PUSH_STEER);
        }
        return (flags
                && (flags != VXOAM_PUSH_PMTU || push_wants(batch, value))
                && push_wants_slow(batch, value));
    } else if (a->op == VXOAM_ODP_FIT) {
        for (size_t i = 0; i < batch->count; i++) {
            if (fit_wants(batch->packets[i], a)) {
                return true;
            }
        }
        return false;
    } else if (a->op == VXOAM_ODP_DECAP) {
        for (size_t i = 0; i < batch->count; i++) {
            if (decap_wants(batch->packets[i], a)) {
                return true;
            }
        }
        return false;
    }
    return other_wants(batch, a);
}

static void
count_drop(struct vxoam_dp *dp, const struct vxoam_odp_action *a,
           struct dp_packet *packet)
{
    if (a->op == VXOAM_ODP_REFUSED) {
        VXOAM_COUNT(alert_drop_not_accepted);
    } else {
        VXOAM_COUNT(alert_drop_tenant_port);
    }
    vxoam_dp_pass(dp, packet);
}

static vxoam_dp_handler *const handlers[VXOAM_ODP_N_OPS] = {
    [VXOAM_ODP_DECAP] = vxoam_dp_decap,
    [VXOAM_ODP_FIT] = vxoam_dp_fit,
    [VXOAM_ODP_MSS] = vxoam_dp_mss,
    [VXOAM_ODP_HOST] = vxoam_dp_host,
    [VXOAM_ODP_FORWARD] = vxoam_dp_forward,
    [VXOAM_ODP_EXPIRED] = vxoam_dp_expired,
    [VXOAM_ODP_PROBE_ERROR] = vxoam_dp_probe_error,
    [VXOAM_ODP_UNDERLAY_ERROR] = vxoam_dp_underlay_error,
    [VXOAM_ODP_REFUSED] = count_drop,
    [VXOAM_ODP_BLOCKED] = count_drop,
    [VXOAM_ODP_RELAY] = vxoam_dp_relay,
    [VXOAM_ODP_ERROR] = vxoam_dp_error,
    [VXOAM_ODP_TTL_OUT] = vxoam_dp_ttl_out,
    [VXOAM_ODP_DELIVER] = vxoam_dp_deliver,
};

/* Executes the 'left' bytes of actions that start with 'attr' on 'batch'.  The
 * other arguments are as for odp_execute_actions(). */
void
vxoam_dp_execute(void *aux, odp_execute_cb cb, struct dp_packet_batch *batch,
                 bool steal, const struct nlattr *attr, size_t left)
{
    struct dp_packet_batch copy;
    struct vxoam_dp dp;

    if (!cb) {
        /* There is no datapath to send anything through. */
        dp_packet_delete_batch(batch, steal);
        return;
    }

    if (!steal) {
        dp_packet_batch_clone(&copy, batch);
        dp_packet_batch_reset_cutlen(batch);
        batch = &copy;
    }
    dp_packet_batch_apply_cutlen(batch);

    dp.aux = aux;
    dp.cb = cb;
    dp.sw = vxoam_switch_get();
    dp.push = NULL;
    dp.rest = nl_attr_next(attr);
    dp.rest_len = left - MIN(left, NLA_ALIGN(attr->nla_len));
    dp_packet_batch_init(&dp.pending);

    /* dpif_execute_with_help() passes one packet and can take no more. */
    dp.max_pending = batch->count;

    if (attr->nla_type == OVS_ACTION_ATTR_TUNNEL_PUSH) {
        vxoam_dp_encapsulate(&dp, attr, batch);
    } else {
        const struct vxoam_odp_action *a = nl_attr_get(attr);
        struct dp_packet *packet;

        DP_PACKET_BATCH_FOR_EACH (i, packet, batch) {
            handlers[a->op](&dp, a, packet);
        }
        vxoam_dp_flush(&dp);
    }
    dp_packet_batch_init(batch);
}

/* Lets 'packet' go on, in its turn, to the actions that follow. */
void
vxoam_dp_pass(struct vxoam_dp *dp, struct dp_packet *packet)
{
    dp_packet_batch_add(&dp->pending, packet);
    if (dp->pending.count >= dp->max_pending) {
        vxoam_dp_flush(dp);
    }
}

/* Executes the actions that follow on the packets passed so far. */
void
vxoam_dp_flush(struct vxoam_dp *dp)
{
    if (dp->pending.count && dp->push) {
        dp->cb(dp->aux, &dp->pending, dp->push, false);
    }
    if (dp->pending.count) {
        odp_execute_actions(dp->aux, &dp->pending, true, dp->rest,
                            dp->rest_len, dp->cb);
        dp_packet_batch_init(&dp->pending);
    }
}

/* Encapsulates '*packet' and completes its checksums, so that the caller can
 * look at the result before vxoam_dp_resume().  Returns false if it was
 * dropped. */
bool
vxoam_dp_push_now(struct vxoam_dp *dp, struct dp_packet **packet)
{
    struct dp_packet_batch batch;

    vxoam_dp_flush(dp);
    dp_packet_batch_init_packet(&batch, *packet);
    dp->cb(dp->aux, &batch, dp->push, false);
    if (!batch.count) {
        return false;
    }
    *packet = batch.packets[0];
    dp_packet_ol_send_prepare(*packet, 0);
    return true;
}

/* Executes the actions that follow on 'packet', which is encapsulated. */
void
vxoam_dp_resume(struct vxoam_dp *dp, struct dp_packet *packet)
{
    struct dp_packet_batch batch;

    dp_packet_batch_init_packet(&batch, packet);
    odp_execute_actions(dp->aux, &batch, true, dp->rest, dp->rest_len, dp->cb);
}

/* Gives 'packet' to the datapath's action 'type', which takes a 32-bit
 * 'value'. */
void
vxoam_dp_call(struct vxoam_dp *dp, struct dp_packet *packet,
              enum ovs_action_attr type, uint32_t value)
{
    struct {
        struct nlattr attr;
        uint32_t value;
    } action = { { .nla_len = sizeof action, .nla_type = type }, value };
    struct dp_packet_batch batch;

    dp_packet_batch_init_packet(&batch, packet);
    dp->cb(dp->aux, &batch, &action.attr, true);
}

/* Returns true if "vxoam-rate" leaves room in 'limiter' for 'user'. */
bool
vxoam_dp_admit(const struct vxoam_dp *dp, struct vxoam_limiter *limiter,
               uint32_t user)
{
    return vxoam_limiter_admit(limiter, user, dp->sw->settings->rate,
                               time_msec());
}

/* Returns a rate limiter's user for the port, or the peer and VNI, that
 * 'packet' came from. */
uint32_t
vxoam_dp_sender(const struct dp_packet *packet)
{
    const struct flow_tnl *tunnel = &packet->md.tunnel;
    struct in6_addr remote;

    if (!flow_tnl_dst_is_set(tunnel)) {
        return odp_to_u32(packet->md.in_port.odp_port);
    }
    remote = flow_tnl_src(tunnel);
    return vxoam_addr_hash(&remote, ntohll(tunnel->tun_id));
}
