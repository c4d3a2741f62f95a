/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/agent/host.h"

#include <errno.h>
#include <sys/socket.h>
#include <linux/if_link.h>
#include <linux/neighbour.h>
#include <linux/rtnetlink.h>
#include <net/if_arp.h>
#include <poll.h>

#include "hash.h"
#include "netlink-socket.h"
#include "netlink.h"
#include "openvswitch/ofpbuf.h"
#include "openvswitch/poll-loop.h"
#include "packets.h"
#include "timeval.h"
#include "vxoam/io/route.h"
#include "vxoam/lib/packet/ip.h"

#ifdef __CHECKER__
#define AF_BRIDGE 7
#endif

/* Reading takes no more than one part in this many of the time. */
#define IDLE_FACTOR 10
#define MIN_INTERVAL 20         /* In milliseconds. */

/* Notices to read in one pass of the main loop. */
#define BATCH 1024

struct agent_host agent_host = {
    .links = HMAP_INITIALIZER(&agent_host.links),
};

static struct nl_sock *notices;
static bool outdated = true;
static long long int next_read;

static struct agent_link *
find_link(int ifindex)
{
    struct agent_link *link;

    HMAP_FOR_EACH_WITH_HASH (link, node, hash_int(ifindex, 0),
                             &agent_host.links) {
        if (link->ifindex == ifindex) {
            return link;
        }
    }
    return NULL;
}

const struct agent_link *
agent_link_find(int ifindex)
{
    return find_link(ifindex);
}

/* Copies the attribute 'type' in 'attrs' to 'value' and returns true, if it is
 * there and has that 'size'. */
static bool
get_attr(const struct ofpbuf *attrs, uint16_t type, void *value, size_t size)
{
    const struct nlattr *a = nl_attr_find(attrs, 0, type);

    if (!a || nl_attr_get_size(a) != size) {
        return false;
    }
    memcpy(value, nl_attr_get(a), size);
    return true;
}

static uint8_t
get_u8(const struct ofpbuf *attrs, uint16_t type)
{
    uint8_t value;

    return get_attr(attrs, type, &value, sizeof value) ? value : 0;
}

static bool
get_addr(const struct ofpbuf *attrs, uint16_t type, struct in6_addr *addr)
{
    const struct nlattr *a = nl_attr_find(attrs, 0, type);

    return a && vxoam_addr_get(nl_attr_get(a), nl_attr_get_size(a), addr);
}

static bool
get_nested(const struct ofpbuf *attrs, uint16_t type, struct ofpbuf *nested)
{
    const struct nlattr *a = nl_attr_find(attrs, 0, type);

    if (a) {
        nl_attr_get_nested(a, nested);
    }
    return a != NULL;
}

/* Calls 'cb' with the header, of 'size' bytes, and the attributes of each
 * object that a request of 'type' for 'family' lists. */
static void
dump(uint16_t type, uint8_t family, size_t size,
     void (*cb)(const void *header, const struct ofpbuf *attrs))
{
    struct ofpbuf request, reply, buffer;
    struct nl_dump state;

    ofpbuf_init(&request, 0);
    nl_msg_put_nlmsghdr(&request, size, type, NLM_F_REQUEST);
    *(uint8_t *) ofpbuf_put_zeros(&request, size) = family;
    nl_dump_start(&state, NETLINK_ROUTE, &request);
    ofpbuf_uninit(&request);

    ofpbuf_init(&buffer, 32768);
    while (nl_dump_next(&state, &reply, &buffer)) {
        const void *header = (ofpbuf_try_pull(&reply, NLMSG_HDRLEN)
                              ? ofpbuf_try_pull(&reply, size) : NULL);

        if (header) {
            cb(header, &reply);
        }
    }
    ofpbuf_uninit(&buffer);
    outdated |= nl_dump_done(&state) != 0;
}

static struct agent_vxlan *
read_vxlan(const struct ofpbuf *data, bool elsewhere)
{
    struct agent_vxlan *vxlan = xzalloc(sizeof *vxlan);
    struct ifla_vxlan_port_range range = { 0, 0 };
    ovs_be16 port = 0;

    vxlan->problem = (
        get_u8(data, IFLA_VXLAN_COLLECT_METADATA)
        ? "devices with \"external\" are not supported"
        : elsewhere ? "its underlay is in another network namespace" : NULL);

    get_attr(data, IFLA_VXLAN_PORT, &port, sizeof port);
    get_attr(data, IFLA_VXLAN_PORT_RANGE, &range, sizeof range);
    if (!get_addr(data, IFLA_VXLAN_LOCAL, &vxlan->local)) {
        get_addr(data, IFLA_VXLAN_LOCAL6, &vxlan->local);
    }
    vxlan->usual.vni = vxoam_nl_find_u32(data, IFLA_VXLAN_ID);
    vxlan->usual.udp_port = ntohs(port);
    vxlan->least_sport = ntohs((OVS_FORCE ovs_be16) range.low);
    vxlan->sport_limit = ntohs((OVS_FORCE ovs_be16) range.high);
    vxlan->ttl = get_u8(data, IFLA_VXLAN_TTL);
    vxlan->tos = get_u8(data, IFLA_VXLAN_TOS);
    vxlan->inherit_ttl = get_u8(data, IFLA_VXLAN_TTL_INHERIT);
    vxlan->dont_fragment = get_u8(data, IFLA_VXLAN_DF) != VXLAN_DF_UNSET;
    vxlan->csum4 = get_u8(data, IFLA_VXLAN_UDP_CSUM);
    vxlan->csum6 = !get_u8(data, IFLA_VXLAN_UDP_ZERO_CSUM6_TX);
    return vxlan;
}

static void
add_link(const void *header, const struct ofpbuf *attrs)
{
    const struct nlattr *name = nl_attr_find(attrs, 0, IFLA_IFNAME);
    const struct ifinfomsg *info = header;
    struct ofpbuf linkinfo, data;
    struct agent_link *link;
    char kind[sizeof "vxlan"];

    if (!name || find_link(info->ifi_index)) {
        return;
    }

    link = xzalloc(sizeof *link);
    link->ifindex = info->ifi_index;
    link->master = vxoam_nl_find_u32(attrs, IFLA_MASTER);
    ovs_strlcpy(link->name, nl_attr_get(name),
                MIN(sizeof link->name, nl_attr_get_size(name)));
    get_attr(attrs, IFLA_ADDRESS, &link->mac, sizeof link->mac);
    link->mtu = MIN(vxoam_nl_find_u32(attrs, IFLA_MTU), UINT16_MAX);
    link->up = info->ifi_flags & IFF_UP;
    link->is_ethernet = info->ifi_type == ARPHRD_ETHER;

    if (get_nested(attrs, IFLA_LINKINFO, &linkinfo)
        && get_attr(&linkinfo, IFLA_INFO_KIND, kind, sizeof kind)
        && !memcmp(kind, "vxlan", sizeof kind)
        && get_nested(&linkinfo, IFLA_INFO_DATA, &data)) {
        link->vxlan = read_vxlan(&data,
                                 nl_attr_find(attrs, 0, IFLA_LINK_NETNSID));
    }
    hmap_insert(&agent_host.links, &link->node, hash_int(link->ifindex, 0));
}

static int
compare_remotes(const void *a_, const void *b_)
{
    const struct agent_remote *a = a_, *b = b_;
    int order = memcmp(&a->addr, &b->addr, sizeof a->addr);

    return (order ? order
            : a->udp_port != b->udp_port ? a->udp_port - b->udp_port
            : (int) a->vni - (int) b->vni);
}

/* Returns the VXLAN device that an FDB entry is on and stores its '*remote',
 * or returns NULL if the entry names no other VTEP. */
static struct agent_vxlan *
read_remote(const struct ndmsg *ndm, const struct ofpbuf *attrs,
            struct agent_remote *remote)
{
    const struct agent_link *link = find_link(ndm->ndm_ifindex);
    ovs_be16 port;

    if (ndm->ndm_family != AF_BRIDGE || !link || !link->vxlan) {
        return NULL;
    }

    *remote = link->vxlan->usual;
    get_attr(attrs, NDA_VNI, &remote->vni, sizeof remote->vni);
    if (get_attr(attrs, NDA_PORT, &port, sizeof port)) {
        remote->udp_port = ntohs(port);
    }
    return (get_addr(attrs, NDA_DST, &remote->addr)
            && vxoam_addr_is_unicast(&remote->addr) ? link->vxlan : NULL);
}

static void
add_remote(const void *header, const struct ofpbuf *attrs)
{
    struct agent_remote remote;
    struct agent_vxlan *vxlan = read_remote(header, attrs, &remote);

    if (vxlan) {
        if (vxlan->n_remotes == vxlan->allocated) {
            vxlan->remotes = x2nrealloc(vxlan->remotes, &vxlan->allocated,
                                        sizeof remote);
        }
        vxlan->remotes[vxlan->n_remotes++] = remote;
    }
}

static void
sort_remotes(struct agent_vxlan *vxlan)
{
    size_t n = 0;

    if (vxlan->n_remotes) {
        qsort(vxlan->remotes, vxlan->n_remotes, sizeof *vxlan->remotes,
              compare_remotes);
    }
    for (size_t i = 0; i < vxlan->n_remotes; i++) {
        if (!n
            || compare_remotes(&vxlan->remotes[n - 1], &vxlan->remotes[i])) {
            vxlan->remotes[n++] = vxlan->remotes[i];
        }
    }
    vxlan->n_remotes = n;
}

static void
add_address(const void *header, const struct ofpbuf *attrs)
{
    const struct ifaddrmsg *ifa = header;
    struct agent_address address = { .ifindex = ifa->ifa_index };
    static size_t allocated;

    if (get_addr(attrs, IFA_LOCAL, &address.addr)
        || get_addr(attrs, IFA_ADDRESS, &address.addr)) {
        if (agent_host.n_addresses == allocated) {
            agent_host.addresses = x2nrealloc(agent_host.addresses, &allocated,
                                              sizeof address);
        }
        agent_host.addresses[agent_host.n_addresses++] = address;
    }
}

static int
compare_addresses(const void *a, const void *b)
{
    return memcmp(a, b, sizeof(struct in6_addr));
}

static void
read_all(void)
{
    struct agent_link *link;

    HMAP_FOR_EACH_POP (link, node, &agent_host.links) {
        if (link->vxlan) {
            free(link->vxlan->remotes);
        }
        free(link->vxlan);
        free(link);
    }
    agent_host.n_addresses = 0;

    outdated = false;
    dump(RTM_GETLINK, AF_UNSPEC, sizeof(struct ifinfomsg), add_link);
    dump(RTM_GETADDR, AF_UNSPEC, sizeof(struct ifaddrmsg), add_address);
    dump(RTM_GETNEIGH, AF_BRIDGE, sizeof(struct ndmsg), add_remote);

    if (agent_host.n_addresses) {
        qsort(agent_host.addresses, agent_host.n_addresses,
              sizeof *agent_host.addresses, compare_addresses);
    }
    HMAP_FOR_EACH (link, node, &agent_host.links) {
        if (link->vxlan) {
            sort_remotes(link->vxlan);
        }
    }
}

/* Returns true if 'addr' is on the interface 'ifindex', or on any if that is
 * 0. */
bool
agent_host_has_address(const struct in6_addr *addr, int ifindex)
{
    for (size_t i = 0; i < agent_host.n_addresses; i++) {
        const struct agent_address *own = &agent_host.addresses[i];

        if (ipv6_addr_equals(&own->addr, addr)
            && (!ifindex || own->ifindex == ifindex)) {
            return true;
        }
    }
    return false;
}

/* Returns the port of 'bridge' that has 'mac', or 0.  In a bridge that filters
 * by VLAN, this sees only the default one. */
int
agent_bridge_lookup(int bridge, struct eth_addr mac)
{
    int port = 0;

    for (uint16_t vlan = 0; vlan <= 1 && !port; vlan++) {
        struct ofpbuf request, *reply;
        const struct ndmsg *found;
        struct ndmsg *ndm;

        ofpbuf_init(&request, 0);
        nl_msg_put_nlmsghdr(&request, sizeof *ndm, RTM_GETNEIGH,
                            NLM_F_REQUEST);
        ndm = ofpbuf_put_zeros(&request, sizeof *ndm);
        ndm->ndm_family = AF_BRIDGE;
        nl_msg_put_u32(&request, NDA_MASTER, bridge);
        nl_msg_put_unspec(&request, NDA_LLADDR, &mac, sizeof mac);
        if (vlan) {
            nl_msg_put_u16(&request, NDA_VLAN, vlan);
        }

        found = vxoam_nl_transact(&request, sizeof *found, &reply);
        port = found ? found->ndm_ifindex : 0;
        ofpbuf_delete(reply);
    }
    return port;
}

/* Starts to follow changes.  Returns 0 or an errno value. */
int
agent_host_open(void)
{
    static const unsigned int groups[] = {
        RTNLGRP_LINK, RTNLGRP_NEIGH, RTNLGRP_TC, RTNLGRP_NEXTHOP,
        RTNLGRP_IPV4_IFADDR, RTNLGRP_IPV4_ROUTE, RTNLGRP_IPV4_RULE,
        RTNLGRP_IPV6_IFADDR, RTNLGRP_IPV6_ROUTE, RTNLGRP_IPV6_RULE,
    };
    int error = nl_sock_create(NETLINK_ROUTE, &notices);

    for (size_t i = 0; !error && i < ARRAY_SIZE(groups); i++) {
        error = nl_sock_join_mcgroup(notices, groups[i]);
    }
    return error;
}

/* Most notices are about neighbors, and about MACs behind known VTEPs. */
static bool
is_news(struct ofpbuf *notice)
{
    const struct nlmsghdr *header = ofpbuf_try_pull(notice, NLMSG_HDRLEN);
    const struct agent_vxlan *vxlan;
    struct agent_remote remote;
    const struct ndmsg *ndm;

    if (!header) {
        return false;
    } else if (header->nlmsg_type < RTM_NEWNEIGH
               || header->nlmsg_type > RTM_GETNEIGH) {
        return true;
    }

    ndm = ofpbuf_try_pull(notice, sizeof *ndm);
    vxlan = ndm ? read_remote(ndm, notice, &remote) : NULL;
    return (vxlan && (header->nlmsg_type != RTM_NEWNEIGH || !vxlan->n_remotes
                      || !bsearch(&remote, vxlan->remotes, vxlan->n_remotes,
                                  sizeof remote, compare_remotes)));
}

/* Returns true if it has read the host again, because something, perhaps only
 * a route or a filter, has changed. */
bool
agent_host_run(void)
{
    long long int start = time_msec();
    struct ofpbuf notice;

    ofpbuf_init(&notice, 4096);
    for (int i = 0; i < BATCH; i++) {
        int error = nl_sock_recv(notices, &notice, NULL, false);

        if (error == EAGAIN) {
            break;
        }
        outdated |= error || is_news(&notice);
    }
    ofpbuf_uninit(&notice);

    if (!outdated || start < next_read) {
        return false;
    }
    read_all();
    next_read = (time_msec() + MIN_INTERVAL
                 + IDLE_FACTOR * (time_msec() - start));
    return true;
}

void
agent_host_wait(void)
{
    nl_sock_wait(notices, POLLIN);
    if (outdated) {
        poll_timer_wait_until(next_read);
    }
}
