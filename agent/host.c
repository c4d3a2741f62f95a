/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/agent/host.h"

#include <errno.h>
#include <sys/socket.h>
#include <linux/if_link.h>
#include <linux/neighbour.h>
#include <linux/pkt_sched.h>
#include <linux/rtnetlink.h>
#include <net/if_arp.h>
#include <poll.h>

#include "hash.h"
#include "netlink-socket.h"
#include "netlink.h"
#include "openvswitch/ofpbuf.h"
#include "openvswitch/poll-loop.h"
#include "packets.h"
#include "sset.h"
#include "timeval.h"
#include "vxoam/agent/mirror.h"
#include "vxoam/io/route.h"
#include "vxoam/lib/packet/ip.h"

#ifdef __CHECKER__
#define AF_BRIDGE 7
#endif

/* After a reading, the time to rest as a multiple of the time that it took,
 * and its bounds in milliseconds. */
#define IDLE_FACTOR 10
#define MIN_INTERVAL 20
#define MAX_REST 2000

/* Whoever deletes a qdisc may be about to add another, and would fail if the
 * agent were quicker.  So it waits for this many milliseconds. */
#define QDISC_PAUSE 200

/* Notices to read in one pass of the main loop. */
#define BATCH 1024

struct agent_host agent_host = {
    .links = HMAP_INITIALIZER(&agent_host.links),
    .links_by_name = HMAP_INITIALIZER(&agent_host.links_by_name),
};

static struct agent_mirror fdb = AGENT_MIRROR_INITIALIZER(
    &fdb, AGENT_FDB, struct vxoam_bpf_fdb_key, struct vxoam_bpf_remote);

static struct nl_sock *notices;
static bool outdated = true;
static unsigned int n_readings;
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

const struct agent_link *
agent_link_find_by_name(const char *name)
{
    const struct agent_link *link;

    HMAP_FOR_EACH_WITH_HASH (link, name_node, hash_string(name, 0),
                             &agent_host.links_by_name) {
        if (!strcmp(link->name, name)) {
            return link;
        }
    }
    return NULL;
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
has_string(const struct ofpbuf *attrs, uint16_t type, const char *s)
{
    const struct nlattr *a = nl_attr_find(attrs, 0, type);

    return (a && nl_attr_get_size(a) == strlen(s) + 1
            && !memcmp(nl_attr_get(a), s, strlen(s) + 1));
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

/* Calls 'cb' with the header, of 'size' bytes, the attributes and 'aux' for
 * each object that a request of 'type' for 'family' lists. */
static void
dump(uint16_t type, uint8_t family, size_t size,
     void (*cb)(const void *header, const struct ofpbuf *attrs, void *aux),
     void *aux)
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
            cb(header, &reply, aux);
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
        : nl_attr_find(data, 0, IFLA_VXLAN_GPE) ? "VXLAN-GPE is not supported"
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
    vxlan->dont_fragment = get_u8(data, IFLA_VXLAN_DF) == VXLAN_DF_SET;
    vxlan->csum4 = get_u8(data, IFLA_VXLAN_UDP_CSUM);
    vxlan->csum6 = !get_u8(data, IFLA_VXLAN_UDP_ZERO_CSUM6_TX);
    vxlan->gbp = nl_attr_find(data, 0, IFLA_VXLAN_GBP);
    return vxlan;
}

static void
add_link(const void *header, const struct ofpbuf *attrs,
         void *aux OVS_UNUSED)
{
    const struct nlattr *name = nl_attr_find(attrs, 0, IFLA_IFNAME);
    const struct ifinfomsg *info = header;
    struct ofpbuf linkinfo, data;
    struct agent_link *link;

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

    if (get_nested(attrs, IFLA_LINKINFO, &linkinfo)) {
        if (has_string(&linkinfo, IFLA_INFO_KIND, "vxlan")
            && get_nested(&linkinfo, IFLA_INFO_DATA, &data)) {
            link->vxlan = read_vxlan(&data, nl_attr_find(attrs, 0,
                                                         IFLA_LINK_NETNSID));
        }
        link->is_tunnel = (link->vxlan
                           || has_string(&linkinfo, IFLA_INFO_KIND, "geneve"));
        link->is_bridge = has_string(&linkinfo, IFLA_INFO_KIND, "bridge");
        link->is_vrf = has_string(&linkinfo, IFLA_INFO_KIND, "vrf");
    }
    hmap_insert(&agent_host.links, &link->node, hash_int(link->ifindex, 0));
    hmap_insert(&agent_host.links_by_name, &link->name_node,
                hash_string(link->name, 0));
}

static void
add_qdisc(const void *header, const struct ofpbuf *attrs, void *aux OVS_UNUSED)
{
    const struct tcmsg *tcm = header;
    struct agent_link *link = find_link(tcm->tcm_ifindex);

    if (link && tcm->tcm_parent == TC_H_INGRESS) {
        link->qdisc = (has_string(attrs, TCA_KIND, "clsact")
                       ? AGENT_QDISC_CLSACT : AGENT_QDISC_INGRESS);
    }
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

/* Tells the programs of an entry in a VXLAN device's own FDB.  'remote' is
 * null if it leads to no single VTEP.  With 'append', an earlier entry for the
 * same MAC still holds too. */
static void
mirror_entry(const struct ndmsg *ndm, const struct ofpbuf *attrs,
             const struct agent_remote *remote, bool append)
{
    struct vxoam_bpf_fdb_key key = { .ifindex = ndm->ndm_ifindex };
    const struct agent_link *link = find_link(ndm->ndm_ifindex);
    struct vxoam_bpf_remote value = { .vni = 0 };

    if (link && link->vxlan && ndm->ndm_family == AF_BRIDGE
        && ndm->ndm_flags & NTF_SELF
        && get_attr(attrs, NDA_LLADDR, key.mac, ETH_ADDR_LEN)) {
        if (remote && !(append && agent_mirror_get(&fdb, &key))) {
            value.addr = agent_addr_to_bpf(&remote->addr);
            value.vni = remote->vni;
            value.dport = agent_port_to_bpf(remote->udp_port);
        }
        agent_mirror_put(&fdb, &key, &value);
    }
}

/* A bridge has an entry for a port's own MAC in each of the port's VLANs.  A
 * VXLAN device has one VLAN, and perhaps still the default. */
static void
note_vlan(const struct ndmsg *ndm, const struct ofpbuf *attrs)
{
    const struct agent_link *link = find_link(ndm->ndm_ifindex);
    uint16_t vlan;

    if (link && link->vxlan && ndm->ndm_state & NUD_PERMANENT
        && get_attr(attrs, NDA_VLAN, &vlan, sizeof vlan)) {
        link->vxlan->vlan = MAX(link->vxlan->vlan, vlan);
    }
}

static void
add_remote(const void *header, const struct ofpbuf *attrs,
           void *aux OVS_UNUSED)
{
    struct agent_remote remote;
    struct agent_vxlan *vxlan = read_remote(header, attrs, &remote);

    note_vlan(header, attrs);
    mirror_entry(header, attrs, vxlan ? &remote : NULL, true);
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
add_address(const void *header, const struct ofpbuf *attrs,
            void *aux OVS_UNUSED)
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
    hmap_clear(&agent_host.links_by_name);
    agent_host.n_addresses = 0;

    outdated = false;
    n_readings++;
    dump(RTM_GETLINK, AF_UNSPEC, sizeof(struct ifinfomsg), add_link, NULL);
    dump(RTM_GETADDR, AF_UNSPEC, sizeof(struct ifaddrmsg), add_address, NULL);
    dump(RTM_GETQDISC, AF_UNSPEC, sizeof(struct tcmsg), add_qdisc, NULL);
    agent_mirror_start(&fdb);
    dump(RTM_GETNEIGH, AF_BRIDGE, sizeof(struct ndmsg), add_remote, NULL);
    agent_mirror_sweep(&fdb);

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

static void
add_routed_links(const void *header, const struct ofpbuf *attrs, void *names)
{
    const struct rtmsg *rtm = header;
    struct vxoam_hop hops[VXOAM_BPF_MAX_HOPS];
    size_t n;

    n = (rtm->rtm_type != RTN_UNICAST ? 0
         : vxoam_route_list_hops(attrs, &in6addr_any, hops, ARRAY_SIZE(hops)));
    for (size_t i = 0; i < n; i++) {
        const struct agent_link *link = find_link(hops[i].ifindex);

        if (link && ipv6_addr_is_set(&hops[i].addr)) {
            sset_add(names, link->name);
        }
    }
}

/* Adds the 'names' of the interfaces that could lead to any other host: those
 * with a route through a gateway, or with more than a link-local address. */
void
agent_host_list_routed_links(struct sset *names)
{
    dump(RTM_GETROUTE, AF_INET, sizeof(struct rtmsg), add_routed_links, names);
    dump(RTM_GETROUTE, AF_INET6, sizeof(struct rtmsg), add_routed_links,
         names);
    for (size_t i = 0; i < agent_host.n_addresses; i++) {
        const struct agent_address *own = &agent_host.addresses[i];
        const struct agent_link *link = find_link(own->ifindex);

        if (link && !vxoam_addr_is_link_local(&own->addr)) {
            sset_add(names, link->name);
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

static int
lookup_in_vlan(int bridge, uint16_t vlan, struct eth_addr mac)
{
    struct ofpbuf request, *reply;
    const struct ndmsg *found;
    struct ndmsg *ndm;
    int port;

    ofpbuf_init(&request, 0);
    nl_msg_put_nlmsghdr(&request, sizeof *ndm, RTM_GETNEIGH, NLM_F_REQUEST);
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
    return port;
}

/* Returns the port to which the bridge of the VXLAN device 'link' sends that
 * device's frames for 'mac', or 0. */
int
agent_bridge_lookup(const struct agent_link *link, struct eth_addr mac)
{
    uint16_t vlan = link->vxlan->vlan;
    int port = vlan ? lookup_in_vlan(link->master, vlan, mac) : 0;

    return port ? port : lookup_in_vlan(link->master, 0, mac);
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

/* Returns true if the host must be read again for 'notice'.  Most notices are
 * about neighbors, and about MACs behind known VTEPs. */
static bool
take_notice(struct ofpbuf *notice)
{
    const struct nlmsghdr *header = ofpbuf_try_pull(notice, NLMSG_HDRLEN);
    const struct agent_vxlan *vxlan;
    const struct agent_link *link;
    struct agent_remote remote;
    const struct ndmsg *ndm;
    struct eth_addr mac;

    if (!header) {
        return false;
    } else if (header->nlmsg_type == RTM_DELQDISC) {
        next_read = MAX(next_read, time_msec() + QDISC_PAUSE);
        return true;
    } else if (header->nlmsg_type < RTM_NEWNEIGH
               || header->nlmsg_type > RTM_GETNEIGH) {
        return true;
    }

    ndm = ofpbuf_try_pull(notice, sizeof *ndm);
    link = ndm ? find_link(ndm->ndm_ifindex) : NULL;
    if (!link || !link->vxlan || ndm->ndm_family != AF_BRIDGE
        || !(ndm->ndm_flags & NTF_SELF)) {
        return false;
    }

    /* Only a MAC that floods can have several remotes. */
    vxlan = read_remote(ndm, notice, &remote);
    if (!vxlan || header->nlmsg_type != RTM_NEWNEIGH || !vxlan->n_remotes
        || !get_attr(notice, NDA_LLADDR, &mac, sizeof mac)
        || eth_addr_is_zero(mac) || eth_addr_is_multicast(mac)) {
        return true;
    }
    mirror_entry(ndm, notice, &remote, false);
    return !bsearch(&remote, vxlan->remotes, vxlan->n_remotes, sizeof remote,
                    compare_remotes);
}

/* Returns true if it has read the host again, because something, perhaps only
 * a route or a filter, has changed. */
bool
agent_host_run(void)
{
    struct ofpbuf notice;

    ofpbuf_init(&notice, 4096);
    for (int i = 0; i < BATCH; i++) {
        int error = nl_sock_recv(notices, &notice, NULL, false);

        if (error == EAGAIN) {
            break;
        }
        outdated |= error || take_notice(&notice);
    }
    ofpbuf_uninit(&notice);

    if (!outdated || time_msec() < next_read) {
        return false;
    }
    read_all();
    return true;
}

/* Puts off the next reading, given that the last and all that followed from it
 * have taken the time since 'busy_since'. */
void
agent_host_rest(long long int busy_since)
{
    long long int now = time_msec();

    next_read = now + MIN_INTERVAL + MIN(IDLE_FACTOR * (now - busy_since),
                                         MAX_REST);
}

/* Returns a number that stays the same for as long as the host does, or 0 if
 * the host has changed since it was read. */
unsigned int
agent_host_version(void)
{
    return outdated ? 0 : n_readings;
}

void
agent_host_wait(void)
{
    nl_sock_wait(notices, POLLIN);
    if (outdated) {
        poll_timer_wait_until(next_read);
    }
}
