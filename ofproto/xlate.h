/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_XLATE_H
#define VXOAM_XLATE_H 1

/* Our part in flow translation.  Only for ofproto-dpif-xlate.c.
 *
 * The hooks need that file's private types and functions, so they are compiled
 * with it: it includes this header at its start and xlate-hooks.h at its
 * end. */

#include "openvswitch/types.h"
#include "vxoam/lib/switch.h"

struct ofpact_vxoam;
struct ovs_action_push_tnl;
struct vxoam_peer;
struct xlate_ctx;
struct xport;

/* State of the pipeline.  It lives in spare bits of 'flow->tunnel.flags', so
 * that clones and buckets scope it and recirculation restores it. */
enum {
    VXOAM_X_DF_ON = 1 << 8,         /* From "set_tunnel_df". */
    VXOAM_X_DF_OFF = 1 << 9,
    VXOAM_X_DF_INHERIT = 1 << 10,
    VXOAM_X_PROBE = 1 << 11,        /* To be traced, if the keys allow. */
    VXOAM_X_TTL_OUT = 1 << 12,      /* To be traced, by the action. */
    VXOAM_X_TTL_IN = 1 << 13,       /* The outer TTL has been copied in. */

    VXOAM_X_DF = VXOAM_X_DF_ON | VXOAM_X_DF_OFF | VXOAM_X_DF_INHERIT,
    VXOAM_X_ALL = (VXOAM_X_DF | VXOAM_X_PROBE | VXOAM_X_TTL_OUT
                   | VXOAM_X_TTL_IN),
};

/* State of one translation. */
struct vxoam_xlate {
    const struct vxoam_switch *sw;  /* Null if the datapath is not ours. */
    bool active;                    /* vxoam_switch_is_active(sw). */

    /* How the packet came to the switch. */
    const struct xport *origin;     /* May be null. */
    const struct vxoam_settings *settings;  /* Of 'origin' or its tunnel. */
    bool decapsulated;
    enum vxoam_encap_type type;
    uint16_t flag;                  /* One of VXOAM_FLAGS, or 0. */
    size_t start;                   /* Of its datapath actions. */

    /* From xlate_vxoam_push() to xlate_vxoam_underlay(). */
    struct vxoam_peer *peer;
    struct in6_addr local;
    bool inner_l2;

    /* While an encapsulated packet crosses the underlay bridge. */
    bool in_underlay;
    uint16_t link_mtu;              /* Least of the ports that it leaves by. */

    /* Where it has gone.  Mirrors do not count. */
    int mirroring;                  /* Depth of mirror_packet() calls. */
    unsigned int n_outputs;         /* To ports and tunnels. */
    bool tunneled;                  /* Some tunnel could send it. */
    atomic_bool *first_flood_slot;
    bool blocked;

    /* For a tenant's probe. */
    bool ttl_in, ttl_expired;       /* At the egress. */
    bool is_probe, probe_denied;    /* At the ingress. */
    const struct vxoam_port *probe_tunnel;
    struct in6_addr probe_remote;
};

static void xlate_vxoam_begin(struct xlate_ctx *, const struct xport *in_port);
static bool xlate_vxoam_refuse(struct xlate_ctx *);
static void xlate_vxoam_end(struct xlate_ctx *);
static bool xlate_vxoam_is_alert(const struct xlate_ctx *);
static void xlate_vxoam_block(struct xlate_ctx *);

static bool xlate_vxoam_may_output(struct xlate_ctx *, const struct xport *);
static bool xlate_vxoam_output(struct xlate_ctx *, const struct xport *,
                               bool truncate);
static void xlate_vxoam_pop(struct xlate_ctx *, const struct xport *device,
                            odp_port_t tunnel);
static void xlate_vxoam_push(struct xlate_ctx *, const struct xport *tunnel,
                             const struct xport *device,
                             const struct in6_addr *local,
                             struct ovs_action_push_tnl *);
static void xlate_vxoam_underlay(struct xlate_ctx *,
                                 const struct xport *tunnel,
                                 struct xport *device, bool is_last_action,
                                 const struct ovs_action_push_tnl *);

static void xlate_vxoam_ttl_expired(struct xlate_ctx *);
static void xlate_vxoam_action(struct xlate_ctx *,
                               const struct ofpact_vxoam *);

#endif /* vxoam/ofproto/xlate.h */
