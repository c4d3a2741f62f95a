/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_DP_PRIVATE_H
#define VXOAM_DP_PRIVATE_H 1

/* What the files of this folder share.  Each uses only those above it here,
 * and execute.c uses them all. */

#include "dp-packet.h"
#include "odp-execute.h"
#include "odp-util.h"
#include "ovs-thread.h"
#include "vxoam/datapath-netdev/odp.h"
#include "vxoam/io/queue.h"
#include "vxoam/lib/packet/icmp.h"
#include "vxoam/lib/packet/ip.h"
#include "vxoam/lib/vtep/counters.h"
#include "vxoam/lib/vtep/peer.h"
#include "vxoam/lib/vtep/switch.h"

struct vxoam_limiter;
struct vxoam_snapshot;

/* context.c: one call to vxoam_dp_execute(). */
struct vxoam_dp {
    void *aux;
    odp_execute_cb cb;
    const struct vxoam_switch *sw;
    long long int now;          /* Use vxoam_dp_now(). */

    const struct nlattr *push;  /* To execute ahead of 'rest', or NULL. */
    const struct nlattr *rest;
    size_t rest_len;

    struct dp_packet_batch pending;     /* For 'push' and 'rest'. */
    bool number;                /* Give them identifications after 'push'. */
};

/* These take ownership of the packet. */
typedef void vxoam_dp_sink(struct vxoam_dp *, struct dp_packet *);
typedef void vxoam_dp_handler(struct vxoam_dp *,
                              const struct vxoam_odp_action *,
                              struct dp_packet *);

vxoam_dp_sink vxoam_dp_pass, vxoam_dp_resume, vxoam_dp_inject;
void vxoam_dp_flush(struct vxoam_dp *);
bool vxoam_dp_push_now(struct vxoam_dp *, struct dp_packet **);
void vxoam_dp_output(struct vxoam_dp *, struct dp_packet *, odp_port_t);
uint32_t vxoam_dp_next_id(void);
long long int vxoam_dp_now(struct vxoam_dp *);
bool vxoam_dp_admit(struct vxoam_dp *, struct vxoam_limiter *, uint32_t user);
uint32_t vxoam_dp_sender(const struct dp_packet *);

static inline bool
vxoam_dp_parse(const struct dp_packet *packet, struct vxoam_frame *frame)
{
    return vxoam_frame_parse(dp_packet_data(packet), dp_packet_size(packet),
                             dp_packet_is_eth(packet), frame);
}

/* Returns the largest outer IP packet that a "tnl_push" may make. */
static inline uint16_t
vxoam_push_mtu(const struct vxoam_push_options *options)
{
    uint16_t path_mtu = vxoam_peer_mtu(options->peer);

    return MIN(path_mtu, options->link_mtu);
}

/* oversize.c. */
enum vxoam_oversize {
    VXOAM_OVERSIZE_FITS,        /* Perhaps after a change. */
    VXOAM_OVERSIZE_DONE,        /* Passed on as fragments, or dropped. */
    VXOAM_OVERSIZE_ANSWER,      /* Its sender must be told. */
    VXOAM_OVERSIZE_MINIMAL,     /* IPv6 that no error can make smaller. */
};

size_t vxoam_segment_size(const struct dp_packet *);
enum vxoam_oversize vxoam_oversize(struct vxoam_dp *, struct dp_packet *,
                                   size_t max_size, struct vxoam_frame *,
                                   size_t *mtu);
void vxoam_dp_adopt(struct dp_packet *, const struct dp_packet *parent);
bool vxoam_dp_fragment(struct vxoam_dp *, const struct dp_packet *,
                       const struct vxoam_frame *, size_t mtu, uint32_t id,
                       vxoam_dp_sink *);

/* too-big.c: a tenant's packet that went or was to go into a tunnel. */
struct vxoam_too_big {
    const struct vxoam_port *tunnel;
    const struct vxoam_ip *outer;
    const struct vxoam_encap *encap;
    const struct vxoam_frame *inner;
    size_t mtu;                 /* The most that 'inner' may have. */

    /* Null if all that we have is the underlay's quote. */
    const struct dp_packet *packet;
    const struct vxoam_push_options *options;
};

bool vxoam_too_big_send(struct vxoam_dp *, const struct vxoam_too_big *);
vxoam_dp_handler vxoam_dp_sender_only, vxoam_dp_unwanted;

/* answer.c. */
void vxoam_answer_underlay(struct vxoam_dp *, odp_port_t,
                           const struct vxoam_frame *outer,
                           const struct vxoam_icmp *,
                           const struct in6_addr *src);
vxoam_dp_handler vxoam_dp_error;

/* mss.c. */
vxoam_dp_handler vxoam_dp_mss;
bool vxoam_may_be_syn(const struct dp_packet *);
void vxoam_mss_clamp(struct dp_packet *, size_t max_size);

/* deliver.c. */
vxoam_dp_handler vxoam_dp_deliver, vxoam_dp_forward, vxoam_dp_expired;
bool vxoam_deliver_tunnel(const struct vxoam_switch *,
                          const struct dp_packet *, const struct vxoam_frame *,
                          const struct vxoam_encap *, odp_port_t device);
bool vxoam_deliver_host(const struct dp_packet *, const struct vxoam_frame *,
                        odp_port_t device, bool by_action);

/* traceroute.c. */
vxoam_dp_handler vxoam_dp_ttl_out, vxoam_dp_fork, vxoam_dp_probe_error;
vxoam_dp_handler vxoam_dp_underlay_error;

/* How the outer header of one probe differs from the flow's. */
struct vxoam_probe {
    uint8_t ttl;                /* Zero if the packet is no probe. */
    bool flag;
    const struct vxoam_snapshot *snapshot;  /* Null unless to be logged. */
};

bool vxoam_trace_start(struct vxoam_dp *, struct dp_packet *,
                       const struct vxoam_ip *outer, uint16_t push_flags,
                       struct vxoam_probe *);
void vxoam_trace_log(struct dp_packet *, const struct vxoam_probe *);
void vxoam_trace_unknown_key(struct vxoam_dp *,
                             const struct vxoam_frame *outer,
                             const struct vxoam_encap *, odp_port_t device);
bool vxoam_trace_relay(struct vxoam_dp *, const struct vxoam_ip *error,
                       const struct vxoam_icmp *,
                       const struct vxoam_ip *quoted);

/* relay.c. */
vxoam_dp_handler vxoam_dp_relay;
bool vxoam_relay(struct vxoam_dp *, const struct dp_packet *,
                 const struct vxoam_frame *, odp_port_t device);

/* reassemble.c. */
bool vxoam_take_fragment(struct vxoam_dp *, const struct dp_packet *,
                         const struct vxoam_frame *);

/* host.c. */
vxoam_dp_handler vxoam_dp_host;

/* decapsulate.c. */
vxoam_dp_handler vxoam_dp_decap, vxoam_dp_fit;

/* encapsulate.c. */
void vxoam_dp_encapsulate(struct vxoam_dp *, const struct nlattr *push,
                          struct dp_packet_batch *);

#endif /* vxoam/datapath-netdev/private.h */
