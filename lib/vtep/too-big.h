/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_VTEP_TOO_BIG_H
#define VXOAM_VTEP_TOO_BIG_H 1

/* Believes or refuses the underlay's too-big errors, and makes the tenants'.
 * Each datapath has its own way to get an error to the right tenant.  Any
 * thread may call these. */

#include "vxoam/lib/packet/icmp.h"
#include "vxoam/lib/packet/ip.h"
#include "vxoam/lib/vtep/switch.h"

struct vxoam_peer;

/* An ICMP error from the underlay, taken apart. */
struct vxoam_underlay_error {
    const struct vxoam_ip *ip;
    struct vxoam_icmp icmp;
    struct vxoam_ip quoted;
    struct vxoam_encap encap;
    enum vxoam_encap_result header;
};

bool vxoam_underlay_error_read_tunnel(struct vxoam_underlay_error *,
                                      const struct vxoam_switch *);
const struct vxoam_port *vxoam_underlay_error_find_tunnel(
    const struct vxoam_underlay_error *, const struct vxoam_switch *,
    bool is_probe);

/* Returns true if the VTEP sends to the peer through the tunnel from 'src'. */
typedef bool vxoam_source_check(const struct vxoam_port *,
                                const struct vxoam_peer *,
                                const struct in6_addr *src);

size_t vxoam_too_big_take(const struct vxoam_underlay_error *,
                          const struct vxoam_port *, vxoam_source_check *,
                          struct vxoam_frame *inner);
struct dp_packet *vxoam_too_big_make(const struct vxoam_port *tunnel,
                                     const struct in6_addr *remote,
                                     uint32_t key, const struct vxoam_frame *,
                                     size_t mtu);

#endif /* vxoam/lib/vtep/too-big.h */
