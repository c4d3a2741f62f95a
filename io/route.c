/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/io/route.h"

#include <sys/socket.h>
#include <linux/nexthop.h>
#include <linux/rtnetlink.h>

#include "netlink-socket.h"
#include "netlink.h"
#include "openvswitch/ofpbuf.h"
#include "packets.h"
#include "vxoam/lib/packet/ip.h"

void
vxoam_nl_put_addr(struct ofpbuf *request, uint16_t type,
                  const struct in6_addr *addr)
{
    if (vxoam_addr_is_ipv6(addr)) {
        nl_msg_put_in6_addr(request, type, addr);
    } else {
        nl_msg_put_be32(request, type, in6_addr_get_mapped_ipv4(addr));
    }
}

/* Starts 'request' as a question about the route to 'dst'.  'flags' are
 * RTM_F_*. */
void
vxoam_route_query_start(struct ofpbuf *request, const struct in6_addr *dst,
                        unsigned int flags)
{
    bool ipv6 = vxoam_addr_is_ipv6(dst);
    struct rtmsg *rtm;

    ofpbuf_init(request, 256);
    nl_msg_put_nlmsghdr(request, sizeof *rtm, RTM_GETROUTE, NLM_F_REQUEST);
    rtm = ofpbuf_put_zeros(request, sizeof *rtm);
    rtm->rtm_family = ipv6 ? AF_INET6 : AF_INET;
    rtm->rtm_dst_len = rtm->rtm_src_len = ipv6 ? 128 : 32;
    rtm->rtm_flags = flags;
    vxoam_nl_put_addr(request, RTA_DST, dst);
}

/* Returns the 32-bit attribute 'type' in 'attrs', or 0 if there is none. */
uint32_t
vxoam_nl_find_u32(const struct ofpbuf *attrs, uint16_t type)
{
    const struct nlattr *a = nl_attr_find(attrs, 0, type);

    return (a && nl_attr_get_size(a) == sizeof(uint32_t) ? nl_attr_get_u32(a)
            : 0);
}

/* Sends 'request' and frees it.  Returns the answer's header of 'size' bytes,
 * or NULL, and leaves its attributes in '*reply' for the caller to free. */
const void *
vxoam_nl_transact(struct ofpbuf *request, size_t size, struct ofpbuf **reply)
{
    int error = nl_transact(NETLINK_ROUTE, request, reply);

    ofpbuf_uninit(request);
    if (error) {
        *reply = NULL;
        return NULL;
    }
    return (ofpbuf_try_pull(*reply, NLMSG_HDRLEN)
            ? ofpbuf_try_pull(*reply, size) : NULL);
}

/* Sends 'request' and frees it.  Returns the attributes of the route that
 * comes back, if it is of the given 'type', for the caller to free. */
struct ofpbuf *
vxoam_route_query_finish(struct ofpbuf *request, int type)
{
    const struct rtmsg *rtm;
    struct ofpbuf *reply;

    rtm = vxoam_nl_transact(request, sizeof *rtm, &reply);
    if (!rtm || rtm->rtm_type != type) {
        ofpbuf_delete(reply);
        return NULL;
    }
    return reply;
}

/* Updates 'hop' from the 'size' bytes of route attributes in 'attrs'. */
static void
parse_hop(const struct nlattr *attrs, size_t size, struct vxoam_hop *hop)
{
    const struct nlattr *a;
    size_t left;

    NL_ATTR_FOR_EACH (a, left, attrs, size) {
        const uint8_t *data = nl_attr_get(a);
        size_t len = nl_attr_get_size(a);

        if (nl_attr_type(a) == RTA_OIF && len == sizeof(uint32_t)) {
            hop->ifindex = nl_attr_get_u32(a);
        } else if (nl_attr_type(a) == RTA_GATEWAY) {
            vxoam_addr_get(data, len, &hop->addr);
        } else if (nl_attr_type(a) == RTA_VIA && len > sizeof(struct rtvia)) {
            vxoam_addr_get(data + sizeof(struct rtvia),
                           len - sizeof(struct rtvia), &hop->addr);
        }
    }
}

static size_t
parse_multipath(const struct nlattr *multipath, const struct in6_addr *dst,
                struct vxoam_hop hops[], size_t max)
{
    const struct rtnexthop *nh;
    struct ofpbuf b;
    size_t n = 0;

    ofpbuf_use_const(&b, nl_attr_get(multipath), nl_attr_get_size(multipath));
    while (n < max && (nh = ofpbuf_try_pull(&b, sizeof *nh))
           && nh->rtnh_len >= sizeof *nh) {
        size_t size = nh->rtnh_len - sizeof *nh;
        const struct nlattr *attrs = ofpbuf_try_pull(&b, size);

        if (attrs && !(nh->rtnh_flags & RTNH_F_DEAD)) {
            hops[n] = (struct vxoam_hop) { *dst, nh->rtnh_ifindex };
            parse_hop(attrs, size, &hops[n++]);
        }
    }
    return n;
}

/* Returns the attributes of the next-hop object 'id', for the caller to free,
 * or NULL if there is none or it is dead. */
static struct ofpbuf *
query_object(uint32_t id)
{
    struct ofpbuf request, *reply;
    const struct nhmsg *nhm;

    ofpbuf_init(&request, 64);
    nl_msg_put_nlmsghdr(&request, sizeof *nhm, RTM_GETNEXTHOP, NLM_F_REQUEST);
    ofpbuf_put_zeros(&request, sizeof *nhm);
    nl_msg_put_u32(&request, NHA_ID, id);

    nhm = vxoam_nl_transact(&request, sizeof *nhm, &reply);
    if (!nhm || nhm->nh_flags & RTNH_F_DEAD) {
        ofpbuf_delete(reply);
        return NULL;
    }
    return reply;
}

/* Stores in 'hop' where the next-hop object 'id' sends packets for 'dst'.
 * Returns false if that is nowhere. */
static bool
get_member(uint32_t id, const struct in6_addr *dst, struct vxoam_hop *hop)
{
    struct ofpbuf *object = query_object(id);

    *hop = (struct vxoam_hop) { .addr = *dst };
    if (object) {
        const struct nlattr *gateway = nl_attr_find(object, 0, NHA_GATEWAY);

        hop->ifindex = vxoam_nl_find_u32(object, NHA_OIF);
        if (gateway) {
            vxoam_addr_get(nl_attr_get(gateway), nl_attr_get_size(gateway),
                           &hop->addr);
        }
        ofpbuf_delete(object);
    }
    return hop->ifindex > 0;
}

/* If 'route' goes by a next-hop object or a group of them, stores up to 'max'
 * and returns how many.  With "nexthop_compat_mode" off, a route has only the
 * number of its object or group. */
static size_t
list_objects(const struct ofpbuf *route, const struct in6_addr *dst,
             struct vxoam_hop hops[], size_t max)
{
    uint32_t id = vxoam_nl_find_u32(route, RTA_NH_ID);
    struct ofpbuf *object = id ? query_object(id) : NULL;
    const struct nlattr *group;
    size_t n = 0;

    group = object ? nl_attr_find(object, 0, NHA_GROUP) : NULL;
    if (group) {
        const struct nexthop_grp *members = nl_attr_get(group);
        size_t n_members = nl_attr_get_size(group) / sizeof *members;

        for (size_t i = 0; i < n_members && n < max; i++) {
            n += get_member(members[i].id, dst, &hops[n]);
        }
    } else if (object && max) {
        n = get_member(id, dst, hops);
    }
    ofpbuf_delete(object);
    return n;
}

/* Stores the next hop of 'route', the answer to a query about 'dst'.  Returns
 * false if it has none. */
bool
vxoam_route_get_hop(const struct ofpbuf *route, const struct in6_addr *dst,
                    struct vxoam_hop *hop)
{
    *hop = (struct vxoam_hop) { .addr = *dst };
    parse_hop(route->data, route->size, hop);
    return hop->ifindex > 0;
}

/* Stores up to 'max' next hops of 'route', the answer to a query about 'dst'
 * with RTM_F_FIB_MATCH, and returns how many. */
size_t
vxoam_route_list_hops(const struct ofpbuf *route, const struct in6_addr *dst,
                      struct vxoam_hop hops[], size_t max)
{
    const struct nlattr *multipath = nl_attr_find(route, 0, RTA_MULTIPATH);
    size_t n = (multipath ? parse_multipath(multipath, dst, hops, max)
                : list_objects(route, dst, hops, max));

    return n || multipath ? n : vxoam_route_get_hop(route, dst, hops);
}

/* Returns the attributes of the kernel's route to 'dst', for the caller to
 * free, or NULL unless it is of the given 'type'. */
struct ofpbuf *
vxoam_route_query(const struct in6_addr *dst, unsigned int flags, int type)
{
    struct ofpbuf request;

    vxoam_route_query_start(&request, dst, flags);
    return vxoam_route_query_finish(&request, type);
}
