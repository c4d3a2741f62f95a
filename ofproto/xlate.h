/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_OFPROTO_XLATE_H
#define VXOAM_OFPROTO_XLATE_H 1

/* Our part in flow translation.
 *
 * ofproto-dpif-xlate.c keeps a "struct vxoam_xlate" for each translation, and
 * calls these functions as it goes.  They see the flow, its wildcards and the
 * datapath actions so far, and none of that file's private state.  They run in
 * any thread that translates.
 *
 *     xlate.c          The start and the end of a translation.
 *     xlate-output.c   Checks around each output.
 *     xlate-tunnel.c   Encapsulation and decapsulation.
 *     xlate-actions.c  Our OpenFlow actions.
 *     xlate-trace.c    Tenant traceroute, for all of the above.
 *
 * With everything off, they add no action and no wildcard. */

#include <sys/types.h>
#include <netinet/in.h>

#include "openvswitch/types.h"
#include "vxoam/lib/packet/encap.h"

struct flow_tnl;
struct netdev;
struct ofpact_vxoam;
struct ofproto_dpif;
struct ovs_action_push_tnl;
struct rule_dpif;

/* State of the pipeline.  It lives in spare bits of 'flow->tunnel.flags', so
 * that clones and buckets scope it and recirculation restores it. */
enum {
    VXOAM_X_DF_ON = 1 << 8,         /* From "set_tunnel_df". */
    VXOAM_X_DF_OFF = 1 << 9,
    VXOAM_X_DF_INHERIT = 1 << 10,
    VXOAM_X_PROBE = 1 << 11,        /* To be traced, if the keys allow. */
    VXOAM_X_TTL_OUT = 1 << 12,      /* To be traced, by the action. */
    VXOAM_X_TTL_IN = 1 << 13,       /* The outer TTL has been copied in. */
    VXOAM_X_ENCAPSULATED = 1 << 14, /* On its way to an uplink. */

    VXOAM_X_DF = VXOAM_X_DF_ON | VXOAM_X_DF_OFF | VXOAM_X_DF_INHERIT,
    VXOAM_X_ALL = (VXOAM_X_DF | VXOAM_X_PROBE | VXOAM_X_TTL_OUT
                   | VXOAM_X_TTL_IN | VXOAM_X_ENCAPSULATED),
};

/* A port of a bridge. */
struct vxoam_xport {
    struct netdev *netdev;          /* Null if there is no such port. */
    const char *bridge;
    ofp_port_t ofp_port;
    odp_port_t odp_port;
    bool is_tunnel;
    bool is_patch;
};

/* One output, while it is being translated.  The caller fills in 'port' and
 * zeros the rest. */
struct vxoam_output {
    struct vxoam_xport port;
    struct vxoam_output *outer;     /* The tunnel output that led here. */
    size_t start;                   /* Of its datapath actions. */
    unsigned int n_recircs;         /* Before those. */
    bool encapsulated;              /* The packet was so before this output. */
    uint32_t tenant;                /* See senders.h. */

    /* For output to a tunnel. */
    const struct vxoam_port *tunnel;
    struct vxoam_peer *peer;
    struct in6_addr local;
    bool inner_l2;
    uint16_t uplink_mtu;            /* Largest of the uplinks it leaves by. */
    uint16_t other_mtu;             /* Likewise for other ports. */
};

/* Why a flow is being translated. */
enum vxoam_xlate_purpose {
    VXOAM_XLATE_PACKET,             /* To forward a packet. */
    VXOAM_XLATE_REVALIDATE,         /* To check a datapath flow. */
    VXOAM_XLATE_LOOK,               /* For a trace or a dry run. */
};

/* State of one translation.  All zeros until vxoam_xlate_begin(). */
struct vxoam_xlate {
    struct xlate_in *xin;
    struct xlate_out *xout;
    struct flow *flow;
    struct flow_wildcards *wc;
    struct ofpbuf *actions;
    size_t start;                   /* Size of 'actions' at the start. */
    enum vxoam_xlate_purpose purpose;

    const struct vxoam_switch *sw;  /* Null if the datapath is not ours. */
    bool active;                    /* There may be something to do. */

    /* How the packet came to the switch. */
    struct vxoam_xport origin;
    const struct vxoam_settings *settings;  /* Of 'origin' or its tunnel. */
    bool decapsulated;
    bool own_error;                 /* It has FLOW_TNL_F_TOO_BIG. */
    enum vxoam_encap_type type;
    uint16_t flag;                  /* One of VXOAM_FLAGS, or 0. */

    /* Where it has gone.  Mirrors do not count. */
    int mirroring;                  /* Depth of mirror_packet() calls. */
    struct vxoam_output *output;    /* Innermost output in progress. */
    unsigned int n_outputs;         /* To ports and tunnels. */
    const struct netdev *last_output; /* The last that was counted. */
    unsigned int n_outer_recircs;   /* After it was encapsulated. */
    bool flooded;                   /* NORMAL did not know the destination. */
    bool to_local;                  /* It goes to a bridge's own port. */
    bool tunneled;                  /* Some tunnel had a route for it. */
    bool changed;                   /* Actions came before some tunnel. */
    bool blocked;

    /* For a tenant's probe. */
    bool ttl_in, ttl_expired;       /* At the egress. */
    bool ttl_in_by_action;
    bool is_probe, probe_denied;    /* At the ingress. */
    const struct vxoam_port *probe_tunnel;
    struct in6_addr probe_remote;
};

/* xlate.c. */
void vxoam_xlate_begin(struct vxoam_xlate *, struct xlate_in *,
                       struct xlate_out *, struct flow_wildcards *,
                       struct ofpbuf *actions, struct vxoam_xport in_port);
bool vxoam_xlate_refuse(struct vxoam_xlate *);
bool vxoam_xlate_may_learn(const struct vxoam_xlate *);
bool vxoam_xlate_may_call_controller(const struct vxoam_xlate *);
void vxoam_xlate_packet_in(const struct vxoam_xlate *,
                           const struct rule_dpif *, struct flow_tnl *);
void vxoam_xlate_end(struct vxoam_xlate *);

/* xlate-output.c. */
bool vxoam_xlate_may_switch(struct vxoam_xlate *);
void vxoam_xlate_flood(struct vxoam_xlate *);
bool vxoam_xlate_may_output(struct vxoam_xlate *, const struct vxoam_xport *);
void vxoam_xlate_output_start(struct vxoam_xlate *, struct vxoam_output *);
void vxoam_xlate_output_end(struct vxoam_xlate *, struct vxoam_output *,
                            bool truncate);

/* xlate-tunnel.c. */
void vxoam_xlate_push(struct vxoam_xlate *, const struct netdev *device,
                      const struct in6_addr *local,
                      struct ovs_action_push_tnl *);

/* xlate-actions.c. */
bool vxoam_xlate_action_reads_packet(const struct ofpact_vxoam *);
void vxoam_xlate_action(struct vxoam_xlate *, const struct ofproto_dpif *,
                        const struct ofpact_vxoam *);
void vxoam_xlate_ttl_expired(struct vxoam_xlate *);

#endif /* vxoam/ofproto/xlate.h */
