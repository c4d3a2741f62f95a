/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_OFPROTO_XLATE_PRIVATE_H
#define VXOAM_OFPROTO_XLATE_PRIVATE_H 1

/* What the files behind xlate.h share. */

#include "flow.h"
#include "netdev.h"
#include "ofproto/ofproto-dpif-trace.h"
#include "ofproto/ofproto-dpif-xlate.h"
#include "openvswitch/ofpbuf.h"
#include "vxoam/datapath-netdev/odp.h"
#include "vxoam/lib/vtep/features.h"
#include "vxoam/ofproto/xlate.h"

BUILD_ASSERT_DECL(!(VXOAM_TNL_F_MASK & (FLOW_TNL_F_MASK | FLOW_TNL_F_UDPIF)));
BUILD_ASSERT_DECL(!(VXOAM_X_ALL & (FLOW_TNL_F_MASK | FLOW_TNL_F_UDPIF
                                   | VXOAM_TNL_F_MASK)));

/* Appends one of our datapath actions. */
#define VXOAM_PUT(X, ...) \
    vxoam_odp_put((X)->actions, &(struct vxoam_odp_action) {__VA_ARGS__})

/* Moves the datapath actions from 'offset' on, to put 'data' before them. */
static inline void
vxoam_xlate_insert(struct vxoam_xlate *x, size_t offset, const void *data,
                   size_t size)
{
    uint32_t *sample = &x->xout->last_observe_offset;

    ofpbuf_insert(x->actions, offset, data, size);
    if (*sample != UINT32_MAX && *sample >= offset) {
        *sample += size;
    }
}

static inline void
vxoam_xlate_insert_action(struct vxoam_xlate *x, size_t offset,
                          const struct vxoam_odp_action *action)
{
    uint64_t stub[DIV_ROUND_UP(NLA_HDRLEN + sizeof *action, 8)];
    struct ofpbuf buf = OFPBUF_STUB_INITIALIZER(stub);

    vxoam_odp_put(&buf, action);
    vxoam_xlate_insert(x, offset, buf.data, buf.size);
    ofpbuf_uninit(&buf);
}

/* Adds a line to the output of "ofproto/trace". */
static inline void
vxoam_xlate_report(const struct vxoam_xlate *x, enum oftrace_node_type type,
                   const char *text)
{
    if (x->xin->trace) {
        oftrace_report(x->xin->trace, type, text);
    }
}

static inline const struct vxoam_port *
vxoam_xport_tunnel(const struct vxoam_xlate *x, const struct vxoam_xport *port)
{
    const struct vxoam_port *tunnel;

    tunnel = vxoam_switch_find_port(x->sw, netdev_get_name(port->netdev));
    return tunnel && tunnel->type ? tunnel : NULL;
}

/* Returns the MTU of 'netdev', or UINT16_MAX if it has none. */
static inline uint16_t
vxoam_netdev_mtu(const struct netdev *netdev)
{
    int mtu;

    return (netdev_get_mtu(netdev, &mtu) || mtu <= 0 ? UINT16_MAX
            : MIN(mtu, UINT16_MAX));
}

/* Returns true once the packet has been given its outer headers. */
static inline bool
vxoam_xlate_is_encapsulated(const struct vxoam_xlate *x)
{
    return x->flow->tunnel.flags & VXOAM_X_ENCAPSULATED;
}

/* Returns true for a router-alert or path-detection frame, until it has been
 * encapsulated again. */
static inline bool
vxoam_xlate_is_alert(const struct vxoam_xlate *x)
{
    return x->flag & VXOAM_ALERT_FLAGS && !vxoam_xlate_is_encapsulated(x);
}

/* Returns true if the packet came from the underlay, and not from a tenant. */
static inline bool
vxoam_xlate_is_from_underlay(const struct vxoam_xlate *x)
{
    return (x->origin.netdev && !x->decapsulated
            && !vxoam_xlate_is_encapsulated(x)
            && vxoam_switch_trusts(x->sw, netdev_get_name(x->origin.netdev)));
}

/* Returns the outermost VLAN of 'flow', or 0.  Datapath flows of the userspace
 * datapath always match on it. */
static inline uint16_t
vxoam_flow_vlan(const struct flow *flow)
{
    return (flow->packet_type == htonl(PT_ETH)
            ? vlan_tci_to_vid(flow->vlans[0].tci) : 0);
}

/* xlate-tunnel.c. */
uint16_t vxoam_xlate_wire_flags(const struct vxoam_xlate *,
                                const struct vxoam_port *tunnel);
void vxoam_xlate_finish_push(struct vxoam_xlate *,
                             const struct vxoam_output *);
void vxoam_xlate_pop(struct vxoam_xlate *, const struct vxoam_output *,
                     odp_port_t tunnel);

/* xlate-trace.c. */
void vxoam_xlate_trace_begin(struct vxoam_xlate *);
void vxoam_xlate_copy_ttl_out(struct vxoam_xlate *, uint16_t how);
bool vxoam_xlate_copy_ttl_in(struct vxoam_xlate *);
bool vxoam_xlate_may_trace(const struct vxoam_xlate *,
                           const struct vxoam_settings *, uint32_t key);
void vxoam_xlate_trace_output(struct vxoam_xlate *,
                              const struct vxoam_port *tunnel);
void vxoam_xlate_trace_end(struct vxoam_xlate *);

#endif /* vxoam/ofproto/xlate-private.h */
