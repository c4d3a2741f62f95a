/* SPDX-License-Identifier: Apache-2.0 */

/* A tenant's traceroute through the underlay: the uniform TTL model at the
 * ingress VTEP, and the errors of both ends. */

#include <config.h>

#include "vxoam/datapath-netdev/private.h"

#include "timeval.h"
#include "vxoam/datapath-netdev/snapshot.h"
#include "vxoam/io/queue.h"
#include "vxoam/lib/base/compat.h"
#include "vxoam/lib/base/limiter.h"
#include "vxoam/lib/traceroute/probe-log.h"
#include "vxoam/lib/vtep/features.h"
#include "vxoam/lib/vtep/tracing.h"

#define KEPT_SIZE MEMBER_SIZEOF(struct vxoam_probe_origin, frame)

static struct vxoam_probe_log *
get_log(void)
{
    static struct ovsthread_once once = OVSTHREAD_ONCE_INITIALIZER;
    static struct vxoam_probe_log *log;

    if (ovsthread_once_start(&once)) {
        log = vxoam_probe_log_create();
        ovsthread_once_done(&once);
    }
    return log;
}

static void
get_origin(const struct vxoam_snapshot *snapshot,
           struct vxoam_probe_origin *origin)
{
    origin->port = snapshot->port;
    origin->tunneled = snapshot->type != VXOAM_ENCAP_NONE;
    origin->flooded = snapshot->flooded;
    origin->size = MIN(snapshot->frame.size, sizeof origin->frame);
    memcpy(origin->frame, snapshot->frame.data, origin->size);
}

/* Sends the error 'icmp' from 'hop' to the sender of the probe 'origin'.
 *
 * It goes straight out of the port that the probe came by, since a flow table
 * need not have a way back for it.  If that was a tunnel, it goes to the VTEP
 * at its far end, which logged the probe and relays it in turn. */
static bool
answer_origin(struct vxoam_dp *dp, const struct vxoam_probe_origin *origin,
              const struct vxoam_icmp *icmp, const struct in6_addr *hop)
{
    struct dp_packet *error = vxoam_trace_answer(origin->frame, origin->size,
                                                 origin->flooded,
                                                 origin->tunneled, icmp, hop);

    if (error && origin->tunneled) {
        pkt_metadata_init(&error->md, origin->port);
        vxoam_dp_inject(dp, error);
    } else if (error) {
        vxoam_dp_output(dp, error, origin->port);
    }
    return error != NULL;
}

/* Answers the probe 'packet' as the ingress VTEP, whose address is 'local'. */
static void
answer_at_ingress(struct vxoam_dp *dp, const struct dp_packet *packet,
                  const struct vxoam_snapshot *snapshot,
                  enum vxoam_icmp_kind kind, const struct in6_addr *local)
{
    struct vxoam_icmp icmp = vxoam_icmp_make(kind, false, 0);
    static struct vxoam_limiter limiter;
    struct vxoam_probe_origin origin;

    if (!vxoam_dp_admit(dp, &limiter, vxoam_dp_sender(packet))) {
        VXOAM_COUNT(trace_drop_rate_limit);
        return;
    }

    get_origin(snapshot, &origin);
    if (answer_origin(dp, &origin, &icmp, local)) {
        VXOAM_COUNT(trace_ingress_errors);
    }
}

/* Answers the tunnel packet 'outer' as the egress VTEP, as a router would. */
static void
answer_at_egress(struct vxoam_dp *dp, const struct vxoam_frame *outer,
                 uint32_t user, enum vxoam_icmp_kind kind, odp_port_t device)
{
    struct vxoam_icmp icmp = vxoam_icmp_make(kind, outer->ip.ipv6, 0);
    static struct vxoam_limiter limiter;

    if (!vxoam_icmp_may_answer(outer, kind)) {
        VXOAM_COUNT(trace_drop_unanswerable);
    } else if (!vxoam_dp_admit(dp, &limiter, user)) {
        VXOAM_COUNT(trace_drop_rate_limit);
    } else {
        VXOAM_COUNT(trace_egress_errors);
        vxoam_answer_underlay(dp, device, outer, &icmp, NULL);
    }
}

/* Returns false for a packet that keeps the pipe model even if it is marked:
 * one that could not be answered, and one with a TTL of 255.  Receivers of
 * neighbor discovery, BFD and some BGP insist on that TTL (RFC 5082). */
static bool
is_traceable(const struct dp_packet *packet, struct vxoam_frame *frame)
{
    const struct vxoam_ip *ip = &frame->ip;

    if (!vxoam_dp_parse(packet, frame)) {
        return false;
    }

    /* An offloaded header checksum may be out of date. */
    if (!ip->ipv6 && vxoam_packet_ip_csum_is_deferred(packet)) {
        vxoam_ip_set_length(CONST_CAST(uint8_t *, ip->data), ip->length);
    }
    return (vxoam_icmp_may_answer(frame, VXOAM_ICMP_TTL_EXCEEDED)
            && ip->ttl != UINT8_MAX);
}

/* Returns the snapshot of 'packet', which is then described by 'frame', if it
 * is a probe.  Flows may have lowered a TTL of 255. */
static const struct vxoam_snapshot *
find_probe(const struct dp_packet *packet, struct vxoam_frame *frame)
{
    const struct vxoam_snapshot *snapshot = vxoam_snapshot_find(packet);
    struct vxoam_frame as_sent;

    if (snapshot && snapshot->type == VXOAM_ENCAP_NONE
        && (!vxoam_frame_parse(snapshot->frame.data, snapshot->frame.size,
                               true, &as_sent)
            || as_sent.ip.ttl == UINT8_MAX)) {
        return NULL;
    }
    return snapshot && is_traceable(packet, frame) ? snapshot : NULL;
}

/* Returns the value of "vxoam-trace-flag" that 'push_flags' stand for. */
static enum vxoam_trace_flag
flag_policy(uint16_t push_flags)
{
    return (push_flags & VXOAM_PUSH_FLAG_ALWAYS ? VXOAM_TRACE_FLAG_ALWAYS
            : push_flags & VXOAM_PUSH_FLAG_AUTO ? VXOAM_TRACE_FLAG_AUTO
            : VXOAM_TRACE_FLAG_NEVER);
}

/* Applies the uniform TTL model to 'packet', which is about to get the header
 * 'outer', and describes the outcome in 'probe'.  Returns false if the TTL has
 * run out. */
bool
vxoam_trace_start(struct vxoam_dp *dp, struct dp_packet *packet,
                  const struct vxoam_ip *outer, uint16_t push_flags,
                  struct vxoam_probe *probe)
{
    const struct vxoam_snapshot *snapshot;
    static struct vxoam_limiter limiter;
    struct vxoam_frame frame;

    snapshot = find_probe(packet, &frame);
    if (!snapshot) {
        return true;
    }

    if (frame.ip.ttl <= 1) {
        answer_at_ingress(dp, packet, snapshot, VXOAM_ICMP_TTL_EXCEEDED,
                          &outer->src);
        return false;
    }

    probe->ttl = frame.ip.ttl - 1;
    probe->flag = vxoam_trace_choose_flag(&frame.ip, &outer->dst,
                                          flag_policy(push_flags),
                                          vxoam_queue_wake);
    VXOAM_COUNT(trace_probes);

    /* Limiting what is logged limits what is relayed.  A tenant's marked bulk
     * traffic and its traceroutes count as two users, so that bulk traffic
     * cannot use up the rate for traceroutes. */
    if (!vxoam_packet_is_tso(packet) && !vxoam_trace_is_connection(&frame.ip)
        && vxoam_dp_admit(dp, &limiter,
                          hash_2words(vxoam_dp_sender(packet),
                                      frame.ip.ttl > VXOAM_TRACE_LOW_TTL))) {
        probe->snapshot = snapshot;
    } else {
        VXOAM_COUNT(trace_not_logged);
    }
    return true;
}

/* Logs 'packet', which is 'probe' after encapsulation. */
void
vxoam_trace_log(struct dp_packet *packet, const struct vxoam_probe *probe)
{
    struct vxoam_probe_origin origin;
    struct vxoam_frame outer;

    get_origin(probe->snapshot, &origin);
    if (!vxoam_dp_parse(packet, &outer)
        || !vxoam_probe_log_add(get_log(), &outer.ip, &origin, time_msec())) {
        VXOAM_COUNT(trace_not_logged);
    }
}

/* If the intact underlay 'error' quotes a probe in the log, relays it and
 * returns true. */
bool
vxoam_trace_relay(struct vxoam_dp *dp, const struct vxoam_ip *error,
                  const struct vxoam_icmp *icmp, const struct vxoam_ip *quoted)
{
    struct vxoam_probe_origin origin;

    if (!vxoam_trace_out_is_on(dp->sw) || icmp->kind == VXOAM_ICMP_TOO_BIG
        || !vxoam_addr_is_unicast(&error->src)
        || !vxoam_probe_log_take(get_log(), quoted, &origin,
                                 vxoam_dp_now(dp))) {
        return false;
    }

    if (answer_origin(dp, &origin, icmp, &error->src)) {
        VXOAM_COUNT(trace_relayed);
    }
    return true;
}

/* Deals with a packet that has the "trace" flag but matches no tunnel.  Only
 * the remote of some other tunnel is told. */
void
vxoam_trace_unknown_key(struct vxoam_dp *dp, const struct vxoam_frame *outer,
                        const struct vxoam_encap *encap, odp_port_t device)
{
    const struct in6_addr *remote = &outer->ip.src;
    const struct vxoam_port *port;
    struct vxoam_frame inner;

    VXOAM_COUNT(trace_drop_unknown_key);

    /* An ingress VTEP of an earlier release would relay the error. */
    if (vxoam_encap_parse_inner(encap, &inner)
        && vxoam_trace_is_connection(&inner.ip)) {
        VXOAM_COUNT(trace_drop_withheld);
        return;
    }

    port = vxoam_switch_find_remote(dp->sw, remote, NULL);
    if (port && vxoam_udp_is_intact(&outer->ip)
        && (vxoam_uses_action(dp->sw, VXOAM_ACT_TTL_IN)
            || (vxoam_may_trace(dp->sw, port->settings)
                && vxoam_ranges_contain(&port->settings->trace_vnis,
                                        encap->key)))) {
        answer_at_egress(dp, outer, vxoam_addr_hash(remote, 0),
                         VXOAM_ICMP_UNREACHABLE, device);
    }
}

void
vxoam_dp_ttl_out(struct vxoam_dp *dp, const struct vxoam_odp_action *a,
                 struct dp_packet *packet)
{
    /* A packet out of a tunnel was kept with its outer headers, if at all. */
    if (!flow_tnl_dst_is_set(&packet->md.tunnel)) {
        vxoam_snapshot_keep_plain(packet, KEPT_SIZE);
    }
    if (a->flags & VXOAM_ODP_F_FLOODED) {
        vxoam_snapshot_set_flooded(packet);
    }
    vxoam_dp_pass(dp, packet);
}

void
vxoam_dp_fork(struct vxoam_dp *dp, const struct vxoam_odp_action *a OVS_UNUSED,
              struct dp_packet *packet)
{
    vxoam_snapshot_set_flooded(packet);
    vxoam_dp_pass(dp, packet);
}

void
vxoam_dp_probe_error(struct vxoam_dp *dp, const struct vxoam_odp_action *a,
                     struct dp_packet *packet)
{
    const struct vxoam_snapshot *snapshot;
    struct vxoam_frame frame;

    snapshot = find_probe(packet, &frame);
    if (snapshot) {
        answer_at_ingress(dp, packet, snapshot,
                          frame.ip.ttl <= 1 ? VXOAM_ICMP_TTL_EXCEEDED : a->arg,
                          &a->addr);
    }
    vxoam_dp_pass(dp, packet);
}

void
vxoam_dp_underlay_error(struct vxoam_dp *dp, const struct vxoam_odp_action *a,
                        struct dp_packet *packet)
{
    const struct vxoam_snapshot *snapshot;
    struct vxoam_frame outer;

    snapshot = vxoam_snapshot_outer(packet, &outer);
    if (snapshot) {
        answer_at_egress(dp, &outer, vxoam_dp_sender(packet), a->arg,
                         snapshot->port);
    } else {
        VXOAM_COUNT(trace_drop_unanswerable);
    }
    vxoam_dp_pass(dp, packet);
}
