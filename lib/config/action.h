/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_CONFIG_ACTION_H
#define VXOAM_CONFIG_ACTION_H 1

/* Our OpenFlow actions as text and on the wire.  To Open vSwitch they are all
 * one action, OFPACT_VXOAM, with an operation inside. */

#include "openvswitch/ofp-actions.h"
#include "openvswitch/ofp-errors.h"

/* On the wire; never renumber. */
enum vxoam_action_op {
    VXOAM_ACT_SET_DF = 1,       /* set_tunnel_df */
    VXOAM_ACT_RELAY = 2,        /* icmp_relay */
    VXOAM_ACT_ERROR = 3,        /* icmp_error */
    VXOAM_ACT_TTL_OUT = 4,      /* copy_tunnel_ttl_out */
    VXOAM_ACT_TTL_IN = 5,       /* copy_tunnel_ttl_in */
    VXOAM_ACT_DELIVER = 6,      /* vxoam */
    VXOAM_N_ACTS
};

/* The argument of VXOAM_ACT_SET_DF.  That of VXOAM_ACT_ERROR is an
 * "enum vxoam_icmp_kind". */
enum vxoam_df {
    VXOAM_DF_OFF = 0,
    VXOAM_DF_ON = 1,
    VXOAM_DF_INHERIT = 2,
};

/* Action structure for NXAST_VXOAM.  What 'op' does not use must be zero. */
struct nx_action_vxoam {
    ovs_be16 type;              /* OFPAT_VENDOR. */
    ovs_be16 len;               /* 32. */
    ovs_be32 vendor;            /* NX_VENDOR_ID. */
    ovs_be16 subtype;           /* NXAST_VXOAM. */
    uint8_t op;                 /* VXOAM_ACT_*. */
    uint8_t arg;
    ovs_be16 mtu;               /* For icmp_error(too_big=MTU). */
    ovs_be16 zero;
    struct in6_addr src;        /* For icmp_error(src=IP), IPv4 mapped. */
};
OFP_ASSERT(sizeof(struct nx_action_vxoam) == 32);

enum ofperr vxoam_action_decode(const struct nx_action_vxoam *,
                                struct ofpbuf *ofpacts);
void vxoam_action_encode(const struct ofpact_vxoam *,
                         struct nx_action_vxoam *);
bool vxoam_action_is_name(const char *);
char *vxoam_action_parse(const char *name, char *args, struct ofpbuf *ofpacts)
    OVS_WARN_UNUSED_RESULT;
void vxoam_action_format(const struct ofpact_vxoam *, struct ds *);
bool vxoam_actions_have_effect(const struct ofpbuf *ofpacts);

#endif /* vxoam/lib/config/action.h */
