/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/agent/ipsec.h"

#include <errno.h>
#include <sys/types.h>
#include <sys/socket.h>
#include <netinet/in.h>
#include <linux/xfrm.h>
#include <poll.h>
#include <unistd.h>

#include "netlink-socket.h"
#include "netlink.h"
#include "openvswitch/ofpbuf.h"
#include "packets.h"
#include "vxoam/lib/packet/ip.h"

/* Notices to read in one pass of the main loop. */
#define BATCH 1024

struct destination {
    struct in6_addr addr, mask;
};

static struct nl_sock *notices;     /* Null on a host without IPsec. */
static bool outdated;

static struct destination *destinations;
static size_t n_destinations, allocated;

void
agent_ipsec_open(void)
{
    /* nl_sock_create() would log an error. */
    int fd = socket(AF_NETLINK, SOCK_RAW, NETLINK_XFRM);

    if (fd >= 0) {
        close(fd);
        if (!nl_sock_create(NETLINK_XFRM, &notices)) {
            nl_sock_join_mcgroup(notices, XFRMNLGRP_POLICY);
        }
        outdated = true;
    }
}

static void
add_policy(const struct xfrm_userpolicy_info *policy)
{
    const struct xfrm_selector *selector = &policy->sel;
    bool ipv6 = selector->family == AF_INET6;
    struct destination *d;

    if (n_destinations == allocated) {
        destinations = x2nrealloc(destinations, &allocated, sizeof *d);
    }
    d = &destinations[n_destinations++];
    vxoam_addr_get(&selector->daddr, ipv6 ? 16 : 4, &d->addr);
    d->mask = ipv6_create_mask(MIN(selector->prefixlen_d + (ipv6 ? 0 : 96),
                                   128));
    d->addr = ipv6_addr_bitand(&d->addr, &d->mask);
}

static void
read_policies(void)
{
    struct ofpbuf request, reply, buffer;
    struct nl_dump dump;

    ofpbuf_init(&request, 0);
    nl_msg_put_nlmsghdr(&request, 0, XFRM_MSG_GETPOLICY, NLM_F_REQUEST);
    nl_dump_start(&dump, NETLINK_XFRM, &request);
    ofpbuf_uninit(&request);

    n_destinations = 0;
    ofpbuf_init(&buffer, 32768);
    while (nl_dump_next(&dump, &reply, &buffer)) {
        struct xfrm_userpolicy_info policy;

        if (reply.size >= NLMSG_HDRLEN + sizeof policy) {
            memcpy(&policy, (char *) reply.data + NLMSG_HDRLEN, sizeof policy);
            if (policy.dir == XFRM_POLICY_OUT) {
                add_policy(&policy);
            }
        }
    }
    ofpbuf_uninit(&buffer);
    outdated = nl_dump_done(&dump) != 0;
}

/* Returns true if the policies may have changed. */
bool
agent_ipsec_run(void)
{
    struct ofpbuf notice;

    ofpbuf_init(&notice, 4096);
    for (int i = 0; notices && i < BATCH; i++) {
        if (nl_sock_recv(notices, &notice, NULL, false) == EAGAIN) {
            break;
        }
        outdated = true;
    }
    ofpbuf_uninit(&notice);

    if (!outdated) {
        return false;
    }
    read_policies();
    return true;
}

void
agent_ipsec_wait(void)
{
    if (notices) {
        nl_sock_wait(notices, POLLIN);
    }
}

/* Returns true if some policy is for 'dst', or if that cannot be told. */
bool
agent_ipsec_covers(const struct in6_addr *dst)
{
    for (size_t i = 0; i < n_destinations; i++) {
        const struct destination *d = &destinations[i];
        struct in6_addr masked = ipv6_addr_bitand(dst, &d->mask);

        if (ipv6_addr_equals(&masked, &d->addr)
            && vxoam_addr_is_ipv6(dst) == vxoam_addr_is_ipv6(&d->addr)) {
            return true;
        }
    }
    return outdated;
}
