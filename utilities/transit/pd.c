/* SPDX-License-Identifier: Apache-2.0 */

/* Reports the path-detection probes that this router forwards.
 *
 * The kernel cannot always say which way a packet will go, so a report waits
 * for the probe to be seen leaving. */

#include <config.h>

#include <net/if.h>

#include "openvswitch/list.h"
#include "openvswitch/poll-loop.h"
#include "packets.h"
#include "timeval.h"
#include "util.h"
#include "vxoam/io/daemon-options.h"
#include "vxoam/io/pd-transport.h"
#include "vxoam/lib/base/counter.h"
#include "vxoam/utilities/transit/kernel.h"
#include "vxoam/utilities/transit/links.h"
#include "vxoam/utilities/transit/transit.h"

VXOAM_COUNTER_DEFINE(pd_probes_forwarded,
                     "probes that we reported in passing");
VXOAM_COUNTER_DEFINE(pd_drop_malformed, "probes that could not be decoded");
VXOAM_COUNTER_DEFINE(pd_drop_not_allowed,
                     "probes from a source that is not allowed");
VXOAM_COUNTER_DEFINE(pd_drop_no_address,
                     "probes that passed where we have no address");
VXOAM_COUNTER_DEFINE(pd_not_seen_leaving,
                     "probes reported without having been seen to leave");

#define HOLD_MS 40              /* For a probe to be seen leaving. */
#define CACHE_MS 1000           /* See get_iface(). */
#define MAX_HELD 256
#define MAX_NEXT_HOPS 256

/* A probe that has come in, and has not been reported yet. */
struct held {
    struct ovs_list node;
    long long int until;
    struct transit_packet packet;   /* As it came in; points into 'data'. */
    struct vxoam_pd_msg msg;        /* Likewise. */
    uint8_t data[];
};

struct known_iface {
    struct vxoam_pd_iface iface;
    long long int until;
    struct in6_addr addr;           /* Ours there, towards 'asker'. */
    struct in6_addr asker;
};

static char *key_file;
static const char *device_name;
static struct vxoam_endpoint collector;

static struct vxoam_pd_transport *transport;
static struct ovs_list held_probes = OVS_LIST_INITIALIZER(&held_probes);
static size_t n_held;

static char *
parse_key_file(const char *s)
{
    return vxoam_daemon_parse_file(s, &key_file);
}

static char *
parse_name(const char *s)
{
    device_name = s;
    return NULL;
}

static char *
parse_collector(const char *s)
{
    return vxoam_parse_endpoint(s, &collector);
}

static void
pd_init(void)
{
    const char *error;

    transport = vxoam_pd_transport_create();
    vxoam_pd_transport_set_name(transport, device_name);
    vxoam_pd_transport_set_key_file(transport, key_file);
    error = vxoam_pd_transport_key_error(transport);
    if (error) {
        ovs_fatal(0, "--key-file=%s: %s", key_file, error);
    }
}

/* Returns what is known of interface 'ifindex'.  Probes come in bursts, and
 * asking the kernel would be most of the cost of each. */
static struct known_iface *
get_iface(int ifindex)
{
    static struct known_iface cache[64];
    struct known_iface *known = &cache[ifindex % ARRAY_SIZE(cache)];
    long long int now = time_msec();
    char name[IF_NAMESIZE];

    if (known->iface.index != ifindex || now >= known->until) {
        *known = (struct known_iface) {
            .iface.index = ifindex,
            .until = now + CACHE_MS,
        };
        if (ifindex && if_indextoname(ifindex, name)) {
            vxoam_pd_set_text(known->iface.name, sizeof known->iface.name,
                              name);
        }
    }
    return known;
}

static bool
get_own_address(const struct transit_packet *packet, struct in6_addr *addr)
{
    struct known_iface *known = get_iface(packet->ifindex);

    if (!ipv6_addr_equals(&known->asker, &packet->ip.src)) {
        if (!transit_own_address(packet, addr)) {
            return false;
        }
        known->asker = packet->ip.src;
        known->addr = *addr;
    }
    *addr = known->addr;
    return true;
}

/* Returns the next hop of 'packet', which left by 'ifindex' if that is not 0.
 * What cannot be known is zero. */
static struct vxoam_hop
find_next_hop(const struct transit_packet *packet, int ifindex)
{
    struct vxoam_hop hops[MAX_NEXT_HOPS];
    struct vxoam_hop hop = { .ifindex = ifindex };
    size_t n = transit_list_hops(packet, hops, ARRAY_SIZE(hops));
    size_t n_fit = 0;

    for (size_t i = 0; i < n; i++) {
        if (!ifindex || hops[i].ifindex == ifindex) {
            hops[n_fit++] = hops[i];
        }
    }
    if (n_fit == 1
        || (n_fit && transit_choice_is_known(packet)
            && transit_choose_hop(packet, &hops[0])
            && (!ifindex || hops[0].ifindex == ifindex))) {
        hop = hops[0];
    }
    return hop;
}

/* A collector that was named may be outside the VRF of the probe's sender. */
static void
send_report(struct vxoam_pd_msg *report, uint8_t report_port,
            const struct vxoam_endpoint *to, const void *packet_)
{
    const struct transit_packet *packet = packet_;
    struct vxoam_source from = { .ifindex = 0 };

    if (!ipv6_addr_equals(&to->addr, &collector.addr)) {
        from.ifindex = transit_vrf(packet->ifindex);
    }
    transit_source(vxoam_addr_is_ipv6(&to->addr), &from.addr);
    vxoam_pd_transport_send_report(transport, report, report_port, &from, to);
}

/* Reports 'held' and frees it.  It left by 'out_ifindex', or if that is 0 it
 * was not seen to. */
static void
release(struct held *held, int out_ifindex)
{
    const struct transit_packet *packet = &held->packet;
    struct vxoam_pd_report *report = &held->msg.report;
    struct vxoam_hop next = find_next_hop(packet, out_ifindex);

    *report = (struct vxoam_pd_report) {
        .hop = {
            .role = VXOAM_PD_ROUTER,
            .in = get_iface(packet->ifindex)->iface,
            .next_hop = next.addr,
        },
        .ttl = packet->ip.ttl,
        .wall_us = timespec_to_usec(&packet->wall),
    };
    report->hop.out = get_iface(next.ifindex)->iface;
    report->held_us = MAX(time_wall_usec() - (long long int) report->wall_us,
                          0);
    vxoam_pd_transport_identify(transport, &report->hop);

    if (!out_ifindex && transit_has_address(packet, &packet->ip.dst)) {
        /* It ends here, at a VTEP that must speak for itself. */
    } else if (get_own_address(packet, &report->hop.addr)) {
        VXOAM_COUNT(pd_probes_forwarded);
        vxoam_pd_address_report(&held->msg, true, &collector, send_report,
                                packet);
    } else {
        VXOAM_COUNT(pd_drop_no_address);
    }

    ovs_list_remove(&held->node);
    n_held--;
    free(held);
}

/* Returns the held probe of which 'ip' is another copy, or NULL. */
static struct held *
find_held(const struct vxoam_ip *ip)
{
    struct held *held;

    LIST_FOR_EACH (held, node, &held_probes) {
        const struct vxoam_ip *other = &held->packet.ip;

        if (other->size == ip->size && other->l4_ofs == ip->l4_ofs
            && other->id == ip->id && ipv6_addr_equals(&other->src, &ip->src)
            && ipv6_addr_equals(&other->dst, &ip->dst)
            && !memcmp(vxoam_ip_payload(other), vxoam_ip_payload(ip),
                       vxoam_ip_payload_size(ip))) {
            return held;
        }
    }
    return NULL;
}

static struct held *
oldest_held(void)
{
    return CONTAINER_OF(ovs_list_front(&held_probes), struct held, node);
}

/* Returns true if 'held' is to be reported, having decoded it. */
static bool
admit(struct held *held)
{
    struct vxoam_pd_msg *msg = &held->msg;

    if (!vxoam_pd_decode(held->data, held->packet.ip.size, msg)
        || msg->report.hop.role) {
        VXOAM_COUNT(pd_drop_malformed);
        return false;
    }
    held->packet.ip = msg->ip;
    held->packet.encap = msg->encap;

    return ((msg->ip.ttl == 1 || !(msg->request.flags & VXOAM_PD_LAST_HOP))
            && vxoam_pd_transport_admit(transport, msg, transit_rate()));
}

static void
hold(const struct transit_packet *packet)
{
    struct held *held = xmalloc(sizeof *held + packet->ip.size);

    held->until = time_msec() + HOLD_MS;
    held->packet = *packet;
    memcpy(held->data, packet->ip.data, packet->ip.size);
    if (!admit(held)) {
        free(held);
        return;
    }

    ovs_list_push_back(&held_probes, &held->node);
    n_held++;
    if (packet->ip.ttl <= 1) {
        release(held, 0);
    } else if (n_held > MAX_HELD) {
        VXOAM_COUNT(pd_not_seen_leaving);
        release(oldest_held(), 0);
    }
}

static bool
pd_receive(const struct transit_packet *packet)
{
    struct held *held;

    if (!(packet->encap.flags & FLOW_TNL_F_PD)) {
        return false;
    }

    held = find_held(&packet->ip);
    if (packet->outgoing) {
        if (held) {
            release(held, packet->ifindex);
            return true;
        }
        return false;
    } else if (held && held->packet.ifindex != packet->ifindex) {
        /* Seen again on the bond or bridge that its interface belongs to. */
        held->packet.ifindex = packet->ifindex;
    } else if (transit_is_allowed(&packet->ip.src)) {
        hold(packet);
    } else {
        VXOAM_COUNT(pd_drop_not_allowed);
    }
    return true;
}

static void
pd_run(void)
{
    while (n_held && oldest_held()->until <= time_msec()) {
        VXOAM_COUNT(pd_not_seen_leaving);
        release(oldest_held(), 0);
    }
}

static void
pd_wait(void)
{
    if (n_held) {
        poll_timer_wait_until(oldest_held()->until);
    }
}

static const struct vxoam_daemon_option options[] = {
    { "key-file", "FILE", "report only probes signed by these keys",
      parse_key_file },
    { "name", "NAME", "name in reports (default: the host's)", parse_name },
    { "collector", "IP:PORT", "send it all path reports", parse_collector },
    { NULL, NULL, NULL, NULL },
};

const struct transit_protocol transit_pd = {
    .options = options,
    .init = pd_init,
    .receive = pd_receive,
    .run = pd_run,
    .wait = pd_wait,
};
