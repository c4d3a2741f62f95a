/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/utilities/transit/links.h"

#include <limits.h>
#include <sys/socket.h>
#include <linux/rtnetlink.h>

#include "hash.h"
#include "netlink-socket.h"
#include "netlink.h"
#include "openvswitch/hmap.h"
#include "openvswitch/ofpbuf.h"
#include "timeval.h"

#define CACHE_MS 1000

/* An interface that is in a VRF, or is one. */
struct member {
    struct hmap_node node;
    int ifindex;
    int vrf;
};

static struct hmap members = HMAP_INITIALIZER(&members);
static bool is_vtep;

static bool
is_string(const struct nlattr *a, const char *s)
{
    return (a && nl_attr_get_size(a) == strlen(s) + 1
            && !memcmp(nl_attr_get(a), s, strlen(s) + 1));
}

static void
add_member(int ifindex, int vrf)
{
    struct member *member = xmalloc(sizeof *member);

    *member = (struct member) { .ifindex = ifindex, .vrf = vrf };
    hmap_insert(&members, &member->node, hash_int(ifindex, 0));
}

static void
read_link(int ifindex, const struct ofpbuf *attrs)
{
    const struct nlattr *info = nl_attr_find(attrs, 0, IFLA_LINKINFO);
    const struct nlattr *master = nl_attr_find(attrs, 0, IFLA_MASTER);
    const struct nlattr *kind;

    if (!info) {
        return;
    }

    kind = nl_attr_find_nested(info, IFLA_INFO_KIND);
    if (is_string(kind, "vrf")) {
        add_member(ifindex, ifindex);
    } else if (is_string(nl_attr_find_nested(info, IFLA_INFO_SLAVE_KIND),
                         "vrf")
               && master && nl_attr_get_size(master) == sizeof(uint32_t)) {
        add_member(ifindex, nl_attr_get_u32(master));
    }

    is_vtep |= (is_string(kind, "vxlan") || is_string(kind, "geneve")
                || is_string(nl_attr_find(attrs, 0, IFLA_IFNAME),
                             "ovs-netdev"));
}

static void
refresh(void)
{
    static long long int expiry = LLONG_MIN;
    struct ofpbuf request, reply, buffer;
    struct member *member;
    struct nl_dump dump;

    if (time_msec() < expiry) {
        return;
    }
    expiry = time_msec() + CACHE_MS;
    is_vtep = false;
    HMAP_FOR_EACH_POP (member, node, &members) {
        free(member);
    }

    ofpbuf_init(&request, 0);
    nl_msg_put_nlmsghdr(&request, sizeof(struct ifinfomsg), RTM_GETLINK,
                        NLM_F_REQUEST);
    ofpbuf_put_zeros(&request, sizeof(struct ifinfomsg));
    nl_dump_start(&dump, NETLINK_ROUTE, &request);
    ofpbuf_uninit(&request);

    ofpbuf_init(&buffer, 8 * NL_DUMP_BUFSIZE);
    while (nl_dump_next(&dump, &reply, &buffer)) {
        const struct ifinfomsg *link;

        if (ofpbuf_try_pull(&reply, NLMSG_HDRLEN)
            && (link = ofpbuf_try_pull(&reply, sizeof *link))) {
            read_link(link->ifi_index, &reply);
        }
    }
    ofpbuf_uninit(&buffer);
    nl_dump_done(&dump);
}

/* Returns the index of the VRF that interface 'ifindex' is in, or 0. */
int
transit_vrf(int ifindex)
{
    const struct member *member;

    refresh();
    HMAP_FOR_EACH_WITH_HASH (member, node, hash_int(ifindex, 0), &members) {
        if (member->ifindex == ifindex) {
            return member->vrf;
        }
    }
    return 0;
}

/* Returns true if the kernel, or Open vSwitch's userspace datapath, may end
 * tunnels on this machine. */
bool
transit_is_vtep(void)
{
    refresh();
    return is_vtep;
}
