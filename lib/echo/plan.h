/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_ECHO_PLAN_H
#define VXOAM_ECHO_PLAN_H 1

/* The arguments of "vxoam/ping" and "vxoam/trace", and the probes that they
 * call for. */

#include "compiler.h"
#include "vxoam/lib/echo/ddmap.h"
#include "vxoam/lib/echo/packet.h"

#define VXOAM_ECHO_UNSET UINT32_MAX

enum vxoam_echo_mode {
    VXOAM_MODE_INBAND,
    VXOAM_MODE_UDP,
    VXOAM_MODE_DEFAULT,
};

/* Times are in milliseconds. */
struct vxoam_echo_options {
    uint32_t vni;               /* Or VXOAM_ECHO_UNSET. */
    bool has_mac;
    bool has_prefix;
    struct eth_addr mac;
    struct vxoam_prefix prefix;

    int mode;                   /* VXOAM_MODE_*. */
    uint32_t sport;             /* Or VXOAM_ECHO_UNSET. */
    char *flow;                 /* Or NULL. */
    uint32_t label;
    uint32_t tos;               /* Or VXOAM_ECHO_UNSET. */
    uint32_t reply_tos;
    uint32_t size;
    bool pad_reply;
    uint32_t timeout;
    bool follow;

    /* Ping. */
    uint32_t count;             /* Zero to go on until stopped. */
    uint32_t interval;

    /* Trace. */
    uint32_t max_ttl;
    bool multipath;
    enum vxoam_mask_type mask;  /* VXOAM_MASK_NONE to try both. */
};

char *vxoam_ping_options_parse(int argc, const char *argv[],
                               struct vxoam_echo_options *)
    OVS_WARN_UNUSED_RESULT;
char *vxoam_trace_options_parse(int argc, const char *argv[],
                                struct vxoam_echo_options *)
    OVS_WARN_UNUSED_RESULT;

struct vxoam_echo_plan {
    struct vxoam_echo_options options;
    struct vxoam_ip ip;
    struct vxoam_encap encap;
    const char *doubt;          /* Why the port of 'flow' is a prediction. */

    /* What silence may mean besides a fault.  The command keeps these up to
     * date. */
    bool heard;                 /* The remote's tenant packets arrive. */
    bool shared;                /* Replies may go to another VTEP. */

    char *name;                 /* Of the remote, or NULL. */

    struct vxoam_target targets[2];
    size_t n_targets;
};

char *vxoam_echo_plan_complete(struct vxoam_echo_plan *)
    OVS_WARN_UNUSED_RESULT;
struct vxoam_echo_request vxoam_echo_plan_request(
    const struct vxoam_echo_plan *, uint32_t seq);
void vxoam_echo_plan_destroy(struct vxoam_echo_plan *);

#endif /* vxoam/lib/echo/plan.h */
