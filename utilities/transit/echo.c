/* SPDX-License-Identifier: Apache-2.0 */

/* Overlay ping and trace in ovs-vxoam-transit. */

#include <config.h>

#include "packets.h"
#include "timeval.h"
#include "vxoam/lib/base/bytes.h"
#include "vxoam/lib/base/counter.h"
#include "vxoam/lib/base/limiter.h"
#include "vxoam/lib/echo/responder.h"
#include "vxoam/utilities/transit/kernel.h"
#include "vxoam/utilities/transit/links.h"
#include "vxoam/utilities/transit/socket.h"
#include "vxoam/utilities/transit/transit.h"

VXOAM_COUNTER_DEFINE(echo_request_received,
                     "echo requests that ended at this router");
VXOAM_COUNTER_DEFINE(echo_drop_not_allowed,
                     "echo requests from sources outside --allow");
VXOAM_COUNTER_DEFINE(echo_drop_rate_limit, "echo requests over --rate");
VXOAM_COUNTER_DEFINE(echo_drop_no_address,
                     "echo requests with no address to answer them from");
VXOAM_COUNTER_DEFINE(echo_choice_unknown,
                     "masks left unanswered because the kernel's choice of "
                     "next hop cannot be foretold");

/* A request that is being answered. */
struct job {
    const struct transit_packet *packet;

    /* From node_list_hops(). */
    struct vxoam_hop hops[VXOAM_MAX_DDMAPS];
    size_t n_hops;
    bool numbered[VXOAM_MAX_DDMAPS];

    /* Whether the kernel's choice is known, indexed by "has a flow label". */
    bool asked[2];
    bool known[2];
};

static bool
node_has_address(void *job_, const struct in6_addr *addr, bool arrival)
{
    const struct job *job = job_;

    return ((!arrival && transit_has_address(job->packet, addr))
            || transit_is_on_interface(addr, job->packet->ifindex));
}

/* Returns true if the address of 'hop' says which link leads there.  A gateway
 * that is only said to be on the link is the neighbor's loopback or a
 * stand-in, and many links may have the same link-local one. */
static bool
is_numbered(const struct vxoam_hop *hop)
{
    return (!vxoam_addr_is_link_local(&hop->addr)
            && transit_is_on_subnet(&hop->addr, hop->ifindex));
}

static struct vxoam_ddmap
describe(const struct job *job, const struct vxoam_hop *hop, uint16_t mtu)
{
    struct vxoam_ddmap ddmap;

    ddmap = vxoam_ddmap_neighbor(&hop->addr, vxoam_addr_is_ipv6(&hop->addr),
                                 hop->ifindex, mtu);
    for (size_t i = 0; i < job->n_hops; i++) {
        if (job->hops[i].ifindex == hop->ifindex
            && ipv6_addr_equals(&job->hops[i].addr, &hop->addr)) {
            ddmap.numbered &= job->numbered[i];
            break;
        }
    }
    return ddmap;
}

static size_t
node_list_hops(void *job_, const struct in6_addr *dst,
               struct vxoam_ddmap hops[], size_t max)
{
    struct job *job = job_;
    struct transit_packet packet = *job->packet;

    packet.ip.dst = *dst;
    job->n_hops = transit_list_hops(&packet, job->hops, max);
    for (size_t i = 0; i < job->n_hops; i++) {
        job->numbered[i] = is_numbered(&job->hops[i]);
        hops[i] = describe(job, &job->hops[i],
                           MIN(transit_mtu(job->hops[i].ifindex), UINT16_MAX));
    }
    return job->n_hops;
}

static bool
choice_is_known(struct job *job, const struct transit_packet *packet)
{
    bool labeled = packet->ip.label != 0;

    if (!job->asked[labeled]) {
        job->asked[labeled] = true;
        job->known[labeled] = transit_choice_is_known(packet);
        if (!job->known[labeled]) {
            VXOAM_COUNT(echo_choice_unknown);
        }
    }
    return job->known[labeled];
}

static bool
node_choose_hop(void *job_, uint16_t sport, uint32_t label,
                struct vxoam_ddmap *ddmap)
{
    struct job *job = job_;
    struct transit_packet packet = *job->packet;
    struct vxoam_hop hop = job->hops[0];
    uint8_t udp[UDP_HEADER_LEN];

    /* Of a packet's bytes, a route lookup reads only the UDP header. */
    memcpy(udp, vxoam_ip_payload(&packet.ip), sizeof udp);
    vxoam_put16(udp, sport);
    packet.ip.data = udp;
    packet.ip.l4_ofs = 0;
    packet.ip.size = sizeof udp;
    packet.ip.label = label;

    if (job->n_hops > 1
        && !(choice_is_known(job, &packet)
             && vxoam_echo_may_look_up(time_msec())
             && transit_choose_hop(&packet, &hop))) {
        return false;
    }
    *ddmap = describe(job, &hop, 0);
    return true;
}

static const struct vxoam_echo_node node = {
    .has_address = node_has_address,
    .list_hops = node_list_hops,
    .choose_hop = node_choose_hop,
};

static void
answer(const struct transit_packet *packet,
       const struct vxoam_echo_packet *request, bool local)
{
    struct job job = { .packet = packet };
    struct in6_addr src = packet->ip.dst;
    struct vxoam_echo_reply reply;

    if (!local && !transit_source(packet->ip.ipv6, &src)
        && !transit_own_address(packet, &src)) {
        VXOAM_COUNT(echo_drop_no_address);
        return;
    }

    vxoam_echo_reply_init(&reply, request, &src,
                          vxoam_echo_timestamp(&packet->wall));
    if (local) {
        vxoam_echo_answer_edge(request, &node, &job, &reply);
    } else {
        vxoam_echo_answer_transit(request, &node, &job, &reply);
    }
    transit_send(vxoam_echo_finish(request, &reply),
                 transit_vrf(packet->ifindex));
}

static bool
echo_receive(const struct transit_packet *packet)
{
    static struct vxoam_limiter limiter;
    const struct vxoam_ip *ip = &packet->ip;
    struct vxoam_echo_packet request;
    bool local;

    if (packet->outgoing || !vxoam_echo_unwrap(ip, &packet->encap, &request)
        || !vxoam_echo_is_request(&request)) {
        return false;
    } else if (!transit_is_allowed(&ip->src)) {
        VXOAM_COUNT(echo_drop_not_allowed);
        return true;
    }

    /* One that passes through is not ours, and neither is one for a VTEP
     * on this machine. */
    local = transit_has_address(packet, &ip->dst);
    if (local ? packet->encap.type != VXOAM_ENCAP_NONE || transit_is_vtep()
        : ip->ttl > 1) {
        return true;
    }

    VXOAM_COUNT(echo_request_received);
    if (!vxoam_echo_wants_reply(&request)) {
        return true;
    } else if (!transit_admit(&limiter, &ip->src)) {
        VXOAM_COUNT(echo_drop_rate_limit);
    } else {
        answer(packet, &request, local);
    }
    return true;
}

const struct transit_protocol transit_echo = {
    .receive = echo_receive,
};
