/* SPDX-License-Identifier: Apache-2.0 */

/* What becomes of a tenant's packet that is too big for the way out, be that a
 * tunnel or an access port. */

#include <config.h>

#include "vxoam/datapath-netdev/private.h"

#include "flow.h"
#include "vxoam/lib/base/compat.h"
#include "vxoam/lib/pmtu/fragment.h"

VXOAM_COUNTER_DEFINE(pmtu_drop_not_ip, "oversize frames that are not IP");

/* Returns the length of the headers in each segment of the TSO 'packet'. */
static size_t
tso_header_len(const struct dp_packet *packet)
{
    const char *payload = dp_packet_get_tcp_payload(packet);

    return payload ? payload - (const char *) dp_packet_data(packet) : 0;
}

/* Returns the size of the largest frame that 'packet' puts on the wire. */
size_t
vxoam_segment_size(const struct dp_packet *packet)
{
    size_t size = dp_packet_size(packet);

    if (vxoam_packet_is_tso(packet)) {
        size_t header_len = tso_header_len(packet);

        if (header_len) {
            return MIN(size, header_len + dp_packet_get_tso_segsz(packet));
        }
    }
    return size;
}

/* Gives the new 'packet' the place of 'parent' in the datapath, and its hash,
 * so that it takes the same way through the underlay. */
void
vxoam_dp_adopt(struct dp_packet *packet, const struct dp_packet *parent)
{
    struct flow flow;

    packet->packet_type = parent->packet_type;
    packet->md = parent->md;
    flow_extract(packet, &flow);
    if (dp_packet_rss_valid(parent)) {
        dp_packet_set_rss_hash(packet, dp_packet_get_rss_hash(parent));
    }
}

struct fragment_aux {
    struct vxoam_dp *dp;
    const struct dp_packet *parent;
    vxoam_dp_sink *sink;
};

static void
adopt_fragment(struct dp_packet *fragment, void *aux_)
{
    const struct fragment_aux *aux = aux_;

    vxoam_dp_adopt(fragment, aux->parent);
    aux->sink(aux->dp, fragment);
}

/* Gives 'sink' the fragments of 'frame', which is 'packet', in its place.  The
 * other arguments and the result are as for vxoam_fragment(). */
bool
vxoam_dp_fragment(struct vxoam_dp *dp, const struct dp_packet *packet,
                  const struct vxoam_frame *frame, size_t mtu, uint32_t id,
                  vxoam_dp_sink *sink)
{
    struct fragment_aux aux = { dp, packet, sink };

    return vxoam_fragment(frame, mtu, id, adopt_fragment, &aux);
}

/* Makes 'frame' describe the first segment of the TSO 'packet', which is then
 * good for nothing else. */
static void
cut_to_segment(struct dp_packet *packet, struct vxoam_frame *frame)
{
    size_t size = vxoam_segment_size(packet);

    dp_packet_set_size(packet, size);
    vxoam_ip_set_length((char *) dp_packet_data(packet) + frame->l2_len,
                        size - frame->l2_len);
    frame->ip.length = frame->ip.size = size - frame->l2_len;
}

/* Deals with 'packet' as far as it can, given that frames of up to 'max_size'
 * bytes fit.  The caller still owns 'packet'.  If the result leaves something
 * to do, 'frame' describes the packet, with its checksums complete, and '*mtu'
 * is the largest IP packet that would fit. */
enum vxoam_oversize
vxoam_oversize(struct vxoam_dp *dp, struct dp_packet *packet, size_t max_size,
               struct vxoam_frame *frame, size_t *mtu)
{
    size_t size = vxoam_segment_size(packet);
    const struct vxoam_ip *ip = &frame->ip;
    bool is_tso = size < dp_packet_size(packet);
    bool minimal;

    if (size <= max_size) {
        return VXOAM_OVERSIZE_FITS;
    } else if (!vxoam_dp_parse(packet, frame)) {
        VXOAM_COUNT(pmtu_drop_not_ip);
        return VXOAM_OVERSIZE_DONE;
    } else if (ip->size != ip->length) {
        VXOAM_COUNT(pmtu_drop_malformed);
        return VXOAM_OVERSIZE_DONE;
    } else if (frame->l2_len + ip->length <= max_size) {
        /* Only bytes after the end of the IP packet are in the way. */
        dp_packet_set_size(packet, frame->l2_len + ip->length);
        dp_packet_set_l2_pad_size(packet, 0);
        return VXOAM_OVERSIZE_FITS;
    }

    *mtu = max_size - MIN(max_size, frame->l2_len);
    minimal = (ip->ipv6
               && MIN(ip->length, size - frame->l2_len) <= VXOAM_IPV6_MIN_MTU);

    /* Segments that are yet to be cut need no fragmenting. */
    if (is_tso && (minimal || !ip->dont_fragment)
        && max_size > tso_header_len(packet)) {
        dp_packet_set_tso_segsz(packet, max_size - tso_header_len(packet));
        VXOAM_COUNT(pmtu_resegmented);
        return VXOAM_OVERSIZE_FITS;
    }

    if (is_tso) {
        cut_to_segment(packet, frame);
    }
    if (vxoam_packet_is_tso(packet)) {
        vxoam_packet_clear_tso(packet);
    }
    dp_packet_ol_send_prepare(packet, 0);

    if (minimal) {
        return VXOAM_OVERSIZE_MINIMAL;
    } else if (!ip->dont_fragment) {
        if (vxoam_dp_fragment(dp, packet, frame, *mtu, ip->id,
                              vxoam_dp_pass)) {
            VXOAM_COUNT(pmtu_fragmented);
        } else {
            VXOAM_COUNT(pmtu_drop_malformed);
        }
        return VXOAM_OVERSIZE_DONE;
    } else if (*mtu < VXOAM_IPV4_MIN_MTU
               || !vxoam_icmp_may_answer(frame, VXOAM_ICMP_TOO_BIG)) {
        VXOAM_COUNT(pmtu_drop_unanswerable);
        return VXOAM_OVERSIZE_DONE;
    }
    return VXOAM_OVERSIZE_ANSWER;
}
