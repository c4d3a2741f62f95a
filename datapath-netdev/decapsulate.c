/* SPDX-License-Identifier: Apache-2.0 */

/* The egress VTEP: header flags, and access ports that are too small. */

#include <config.h>

#include "vxoam/datapath-netdev/private.h"

#include "vxoam/datapath-netdev/arrivals.h"
#include "vxoam/datapath-netdev/execute.h"
#include "vxoam/datapath-netdev/snapshot.h"
#include "vxoam/lib/base/bytes.h"
#include "vxoam/lib/base/limiter.h"
#include "vxoam/lib/vtep/features.h"

VXOAM_COUNTER_DEFINE(access_too_big_sent,
                     "packets too big for an access port, answered "
                     "through the tunnel");
VXOAM_COUNTER_DEFINE(access_drop_below_1280,
                     "IPv6 packets for an access port with an MTU under 1280");
VXOAM_COUNTER_DEFINE(access_drop_flooded,
                     "flooded packets too big for an access port, which are "
                     "not answered");
VXOAM_COUNTER_DEFINE(access_drop_no_original,
                     "packets too big for an access port, with no Ethernet "
                     "header to answer to");
VXOAM_COUNTER_DEFINE(access_drop_rate_limit,
                     "packets too big for an access port, left unanswered by "
                     "the rate limit");
VXOAM_COUNTER_DEFINE(alert_drop_no_tunnel,
                     "OAM frames that match no tunnel");

/* Moves our flags from the VXLAN or VXLAN-GPE header 'vxh' to 'tunnel'. */
void
vxoam_dp_pop_vxlan__(struct vxlanhdr *vxh, struct flow_tnl *tunnel)
{
    struct vxlanhdr copy = *vxh;
    uint16_t flag = vxoam_vxlan_take_flags((uint8_t *) &copy);

    if (flag && flag & vxoam_accepted_flags(vxoam_switch_get())) {
        *vxh = copy;
        tunnel->flags |= flag;
    }
}

/* Turns our Geneve option, if 'tunnel' has it, into a flag. */
void
vxoam_dp_pop_geneve(struct flow_tnl *tunnel)
{
    uint8_t *options = tunnel->metadata.opts.u8;

    if (OVS_UNLIKELY(tunnel->metadata.present.len
                     && vxoam_get32(options) == VXOAM_GENEVE_OPTION)) {
        uint16_t flag = (tunnel->flags & FLOW_TNL_F_OAM ? FLOW_TNL_F_PD
                         : FLOW_TNL_F_TRACE);

        if (flag & vxoam_accepted_flags(vxoam_switch_get())) {
            tunnel->flags = (tunnel->flags & ~FLOW_TNL_F_OAM) | flag;
            tunnel->metadata.present.len -= VXOAM_GENEVE_OPTION_LEN;
            memmove(options, options + VXOAM_GENEVE_OPTION_LEN,
                    tunnel->metadata.present.len);
        }
    }
}

/* Prepares the tunnel packet 'packet', which was on its way to the underlay
 * 'device', for decapsulation.  Returns false if it is to go no further. */
static bool
receive(struct vxoam_dp *dp, struct dp_packet *packet,
        enum vxoam_encap_type type, odp_port_t device)
{
    const struct vxoam_port *port;
    struct vxoam_frame outer;
    struct vxoam_encap encap;
    bool delivered = false;
    uint16_t flag;

    if (!vxoam_dp_parse(packet, &outer)
        || !vxoam_encap_parse_outer(type, &outer.ip, &encap)) {
        return true;            /* For decapsulation to drop and count. */
    }

    if (encap.flags & VXOAM_ALERT_FLAGS) {
        delivered = vxoam_deliver_tunnel(dp->sw, packet, &outer, &encap,
                                         device);
    }

    /* Our own frames are not among those that their sender has counted. */
    if (!delivered && type != VXOAM_ENCAP_GRE && dp_packet_l4(packet)) {
        vxoam_dp_count_arrivals(&packet, 1);
    }

    if (!(encap.flags & VXOAM_FLAGS)) {
        vxoam_snapshot_keep(packet, outer.l2_len + VXOAM_ICMP_MAX_QUOTE, type,
                            device);
        return true;
    }

    port = vxoam_switch_find_receiver(dp->sw, &outer.ip, &encap);
    if (delivered
        && !(port && vxoam_alerts_are_on(dp->sw, port->settings->features))) {
        return false;
    }

    flag = vxoam_read_flags(encap.flags, encap.type,
                            port ? port->settings
                            : vxoam_switch_remote_settings(dp->sw,
                                                           &outer.ip.src));
    if (port) {
        vxoam_snapshot_keep(packet, (flag == FLOW_TNL_F_TRACE
                                     ? outer.l2_len + VXOAM_ICMP_MAX_QUOTE
                                     : SIZE_MAX), type, device);
        return true;
    } else if (flag == FLOW_TNL_F_TRACE) {
        vxoam_trace_unknown_key(dp, &outer, &encap, device);
    } else {
        VXOAM_COUNT(alert_drop_no_tunnel);
    }
    return false;
}

void
vxoam_dp_decap(struct vxoam_dp *dp, const struct vxoam_odp_action *a,
               struct dp_packet *packet)
{
    if (receive(dp, packet, a->arg, a->port)) {
        vxoam_dp_pass(dp, packet);
    } else {
        dp_packet_delete(packet);
    }
}

/* Tells the sender of 'frame', which is 'packet', that only 'mtu' bytes fit
 * the port that 'a' checks.
 *
 * The error enters the flow table as if the host on that port had sent it, and
 * so goes back through the tunnel as that tenant's packet.  An error in the
 * underlay would make some VTEPs lower their MTU for all tenants. */
static void
answer_for_port(struct vxoam_dp *dp, const struct vxoam_odp_action *a,
                const struct dp_packet *packet,
                const struct vxoam_frame *frame, size_t mtu)
{
    static struct vxoam_limiter limiter;
    struct vxoam_icmp icmp;
    struct dp_packet *error;

    if (a->flags & VXOAM_ODP_F_FLOODED
        || eth_addr_is_multicast(vxoam_frame_dst(frame))) {
        VXOAM_COUNT(access_drop_flooded);
    } else if (!frame->l2_len) {
        VXOAM_COUNT(access_drop_no_original);
    } else if (!vxoam_dp_admit(dp, &limiter, vxoam_dp_sender(packet))) {
        VXOAM_COUNT(access_drop_rate_limit);
    } else {
        icmp = vxoam_icmp_make(VXOAM_ICMP_TOO_BIG, frame->ip.ipv6, mtu);
        error = vxoam_icmp_answer(frame, &icmp, NULL, 0);
        pkt_metadata_init(&error->md, a->port);
        VXOAM_COUNT(access_too_big_sent);
        vxoam_dp_inject(dp, error);
    }
}

void
vxoam_dp_fit(struct vxoam_dp *dp, const struct vxoam_odp_action *a,
             struct dp_packet *packet)
{
    const struct eth_header *eth = dp_packet_eth(packet);
    size_t max_size = a->size + ETH_HEADER_LEN;
    struct vxoam_frame frame;
    size_t mtu;

    /* An MTU leaves room for one tag, but not for a second. */
    if (eth && eth_type_vlan(eth->eth_type)) {
        max_size += VLAN_HEADER_LEN;
    }

    switch (vxoam_oversize(dp, packet, max_size, &frame, &mtu)) {
    case VXOAM_OVERSIZE_FITS:
        vxoam_dp_pass(dp, packet);
        return;

    case VXOAM_OVERSIZE_ANSWER:
        answer_for_port(dp, a, packet, &frame, mtu);
        break;

    case VXOAM_OVERSIZE_MINIMAL:
        VXOAM_COUNT(access_drop_below_1280);
        break;

    case VXOAM_OVERSIZE_DONE:
        break;
    }
    dp_packet_delete(packet);
}
