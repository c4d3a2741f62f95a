/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_DP_SNAPSHOT_H
#define VXOAM_DP_SNAPSHOT_H 1

/* Packets as they came to the switch.
 *
 * Whether a packet needs an error shows only at its output, after flows have
 * routed and translated it, but the error must quote what its sender sent.  So
 * the few packets that may need one are copied first.  Each thread keeps its
 * latest copies, and a packet and its clones carry the number of theirs. */

#include "openvswitch/ofpbuf.h"
#include "ovs-atomic.h"
#include "vxoam/lib/packet/encap.h"

struct dp_packet;
struct vxoam_frame;

struct vxoam_original {
    uint32_t number;

    /* For a tunnel packet, the underlay device that it was on its way to.
     * Otherwise the port that it came from. */
    odp_port_t port;
    odp_port_t in_port;
    enum vxoam_encap_type type;
    bool flooded;               /* It has gone to more than one place. */

    struct ofpbuf frame;        /* Perhaps only its start. */
};

void vxoam_original_keep(struct dp_packet *, size_t max_size,
                         enum vxoam_encap_type, odp_port_t);
void vxoam_original_keep_plain(struct dp_packet *, size_t max_size);
void vxoam_original_set_flooded(const struct dp_packet *);
const struct vxoam_original *vxoam_original_find(const struct dp_packet *);
const struct vxoam_original *vxoam_original_outer(const struct dp_packet *,
                                                  struct vxoam_frame *outer);

/* VXOAM_ODP_KEEP copies the frames that are longer than this.  That is none,
 * until a too-big error has been lost for want of an original. */
extern atomic_uint32_t vxoam_original_threshold;

void vxoam_original_keep_above(uint32_t size);
void vxoam_original_reset_threshold(void);

#endif /* vxoam/datapath-netdev/snapshot.h */
