/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_DP_ODP_H
#define VXOAM_DP_ODP_H 1

/* What translation asks of the datapath: our own action, and the options that
 * "tnl_push" carries for us.  Neither outlives the process, so both may change
 * from one release to the next. */

#include <sys/types.h>
#include <netinet/in.h>

#include "odp-netlink.h"
#include "util.h"

struct ds;
struct nlattr;
struct ofpbuf;

/* An operation that takes a packet removes it from the rest of the action
 * list, so translation puts a "clone" around those that must affect one
 * output. */
enum vxoam_odp_op {
    /* Before "tnl_pop" of an 'arg' tunnel packet that was on its way to
     * 'port'.  Takes a snapshot of a frame that may need an answer, and
     * takes the module's own frames. */
    VXOAM_ODP_DECAP,

    /* Before output of a decapsulated packet to 'port', whose MTU is
     * 'size'. */
    VXOAM_ODP_FIT,

    /* Takes a snapshot of a packet that may need a too-big error. */
    VXOAM_ODP_KEEP,

    /* Before output of our too-big error to 'port' and the tenant 'size'.
     * Takes the error unless that is the sender. */
    VXOAM_ODP_SENDER,

    /* Notes that flows dropped our too-big error on purpose. */
    VXOAM_ODP_UNWANTED,

    /* Clamps the MSS in a SYN out of an 'arg' tunnel, whose header has 'size'
     * bytes that the packet's metadata does not account for. */
    VXOAM_ODP_MSS,

    /* Before output to 'port' of a packet for that port's own address.  Takes
     * errors about tunnel packets, outer fragments and echo messages. */
    VXOAM_ODP_HOST,

    /* Before output to 'port' of a packet that only passes through the
     * underlay bridge: copies path detection frames to the module. */
    VXOAM_ODP_FORWARD,

    /* The TTL ran out in "dec_ttl": copies echo requests to the module. */
    VXOAM_ODP_EXPIRED,

    /* Notes that a probe goes to more than one place. */
    VXOAM_ODP_FORK,

    /* Sends the error 'arg' about a probe to where it came from: from 'addr'
     * to a tenant, or from this VTEP to the one that sent it. */
    VXOAM_ODP_PROBE_ERROR,
    VXOAM_ODP_UNDERLAY_ERROR,

    /* Counts a frame with a flag that its tunnel does not accept, or an OAM
     * frame that flows tried to send to a tenant. */
    VXOAM_ODP_REFUSED,
    VXOAM_ODP_BLOCKED,

    /* The OpenFlow actions of the same names. */
    VXOAM_ODP_RELAY,
    VXOAM_ODP_ERROR,            /* Turns the packet into the error. */
    VXOAM_ODP_TTL_OUT,          /* Takes a snapshot. */
    VXOAM_ODP_DELIVER,

    /* What vxoam_odp_disarm() leaves. */
    VXOAM_ODP_PASS,
    VXOAM_ODP_DISCARD,

    VXOAM_ODP_N_OPS
};

enum {
    /* For VXOAM_ODP_DECAP. */
    VXOAM_ODP_F_FLAGS = 1 << 0,     /* Look for VXOAM_FLAGS. */
    VXOAM_ODP_F_EXPIRING = 1 << 1,  /* Take a snapshot if its TTL is 1. */

    /* For VXOAM_ODP_FORWARD. */
    VXOAM_ODP_F_ROUTED = 1 << 2,    /* Flows have lowered the TTL. */

    /* For VXOAM_ODP_FIT and VXOAM_ODP_TTL_OUT. */
    VXOAM_ODP_F_FLOODED = 1 << 3,   /* The packet goes elsewhere too. */

    /* For VXOAM_ODP_KEEP. */
    VXOAM_ODP_F_ALWAYS = 1 << 4,    /* Whatever its size. */

    /* For VXOAM_ODP_SENDER. */
    VXOAM_ODP_F_MIRROR = 1 << 5,    /* The output is a mirror's. */
};

/* The value of OVS_ACTION_ATTR_VXOAM. */
struct vxoam_odp_action {
    uint8_t op;                 /* VXOAM_ODP_*. */
    uint8_t arg;
    uint16_t flags;             /* VXOAM_ODP_F_*. */
    uint32_t size;
    odp_port_t port;
    struct in6_addr addr;
};
BUILD_ASSERT_DECL(sizeof(struct vxoam_odp_action) % 4 == 0);

void vxoam_odp_put(struct ofpbuf *, const struct vxoam_odp_action *);
void vxoam_odp_format(struct ds *, const struct vxoam_odp_action *);
int vxoam_odp_parse(const char *, struct ofpbuf *);

typedef void vxoam_odp_visitor(struct nlattr *, void *aux);
void vxoam_odp_visit(struct ofpbuf *actions, size_t start, vxoam_odp_visitor *,
                     void *aux);
void vxoam_odp_mark_flooded(struct ofpbuf *actions, size_t start,
                            enum vxoam_odp_op);
bool vxoam_odp_is_used(const struct nlattr *actions, size_t size);
void vxoam_odp_disarm(struct ofpbuf *actions);

enum {
    VXOAM_PUSH_PMTU = 1 << 0,       /* Check the size. */
    VXOAM_PUSH_MSS = 1 << 1,        /* Clamp the MSS in SYNs. */
    VXOAM_PUSH_INHERIT_DF = 1 << 2,
    VXOAM_PUSH_TRACE = 1 << 3,      /* Copy the TTL out. */
    VXOAM_PUSH_FLAG_ALWAYS = 1 << 4,    /* "vxoam-trace-flag". */
    VXOAM_PUSH_FLAG_AUTO = 1 << 5,
    VXOAM_PUSH_MONITOR = 1 << 6,    /* Note that the peer has traffic. */
    VXOAM_PUSH_STEER = 1 << 7,      /* Only along with VXOAM_PUSH_MONITOR. */
    VXOAM_PUSH_NUMBER = 1 << 8,     /* Give big packets an identification. */
    VXOAM_PUSH_MAY_FRAGMENT = 1 << 9,   /* Clear DF rather than lose one. */
};

/* The 'vxoam' member of "struct ovs_action_push_tnl".  With no flags, the push
 * is stock Open vSwitch's. */
struct vxoam_push_options {
    uint16_t flags;             /* VXOAM_PUSH_*. */
    uint16_t peer;              /* Index of the path MTU to respect. */
    uint16_t link_mtu;          /* Of the uplink. */
    uint16_t monitored;         /* Index of the channel. */

    /* For VXOAM_PUSH_PMTU. */
    uint32_t sender;            /* Network plus tenant; see senders.h. */
    uint32_t unchanged;         /* 1 if the packet is still as it came in. */
};
BUILD_ASSERT_DECL(sizeof(struct vxoam_push_options)
                  == MEMBER_SIZEOF(struct ovs_action_push_tnl, vxoam));

static inline struct vxoam_push_options *
vxoam_push_options(const struct ovs_action_push_tnl *push)
{
    return (struct vxoam_push_options *) CONST_CAST(uint32_t *,
                                                    &push->vxoam[0]);
}

void vxoam_push_format(struct ds *, const struct ovs_action_push_tnl *);
int vxoam_push_parse(const char *, struct ovs_action_push_tnl *);

#endif /* vxoam/datapath-netdev/odp.h */
