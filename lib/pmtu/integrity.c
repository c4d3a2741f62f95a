/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/pmtu/integrity.h"

#include "packets.h"
#include "vxoam/lib/base/bytes.h"
#include "vxoam/lib/packet/ip.h"

static enum vxoam_integrity
check_l4(const struct vxoam_ip *ip)
{
    return (vxoam_ip_l4_csum(ip, vxoam_ip_payload(ip),
                             vxoam_ip_payload_size(ip))
            ? VXOAM_INTEGRITY_BAD : VXOAM_INTEGRITY_GOOD);
}

/* Returns true if 'ip' has a checksum that covers all of its payload. */
static bool
has_l4_csum(const struct vxoam_ip *ip)
{
    if (vxoam_ip_is_fragment(ip)) {
        return false;
    } else if (ip->proto == IPPROTO_UDP) {
        return (vxoam_ip_payload_size(ip) >= UDP_HEADER_LEN
                && vxoam_get16(vxoam_ip_payload(ip) + 6));
    }
    return (ip->proto == IPPROTO_TCP
            || ip->proto == (ip->ipv6 ? IPPROTO_ICMPV6 : IPPROTO_ICMP));
}

/* Judges the reassembled tunnel packet 'outer' by its own checksum, or else by
 * that of the packet inside.  'in_sequence' means that its fragments came in
 * order, with an identification that no other packet had.
 *
 * Two kinds of inner packet can have no checksum to check: a fragment, and the
 * IPv6 packet of up to 1280 bytes that we must carry whatever its protocol.
 * For those, and only those, fragments that came in sequence will do. */
enum vxoam_integrity
vxoam_check_integrity(enum vxoam_encap_type type, const struct vxoam_ip *outer,
                      bool in_sequence)
{
    struct vxoam_encap encap;
    struct vxoam_frame inner;

    if (!vxoam_encap_parse_outer(type, outer, &encap)) {
        return VXOAM_INTEGRITY_BAD;
    } else if (encap.flags & FLOW_TNL_F_CSUM) {
        return check_l4(outer);
    } else if (!vxoam_encap_parse_inner(&encap, &inner)) {
        return VXOAM_INTEGRITY_UNKNOWN;
    } else if (inner.l2_len + inner.ip.length != encap.payload_size) {
        return VXOAM_INTEGRITY_BAD;
    } else if (has_l4_csum(&inner.ip)) {
        return check_l4(&inner.ip);
    } else if (in_sequence
               && (vxoam_ip_is_fragment(&inner.ip)
                   || (inner.ip.ipv6
                       && inner.ip.length <= VXOAM_IPV6_MIN_MTU))) {
        return VXOAM_INTEGRITY_GOOD;
    }
    return VXOAM_INTEGRITY_UNKNOWN;
}
