/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_DP_SNAPSHOT_H
#define VXOAM_DP_SNAPSHOT_H 1

/* Snapshots: copies of packets as they came to the switch.
 *
 * An ICMP error must quote what the sender sent.  But the need for one shows
 * only at the output, after flows have routed and translated the packet.  So
 * the few packets that may need an error are copied on entry.  Each thread
 * keeps its latest snapshots in a ring.  A packet and its clones carry the
 * number of their snapshot. */

#include "openvswitch/ofpbuf.h"
#include "ovs-atomic.h"
#include "vxoam/lib/packet/encap.h"

struct dp_packet;
struct vxoam_frame;

struct vxoam_snapshot {
    uint32_t number;

    /* For a tunnel packet, the underlay device that it was on its way to.
     * Otherwise the port that it came from. */
    odp_port_t port;
    odp_port_t in_port;
    enum vxoam_encap_type type;
    bool flooded;               /* It has gone to more than one place. */

    struct ofpbuf frame;        /* Perhaps only its start. */
};

void vxoam_snapshot_keep(struct dp_packet *, size_t max_size,
                         enum vxoam_encap_type, odp_port_t);
void vxoam_snapshot_keep_plain(struct dp_packet *, size_t max_size);
void vxoam_snapshot_set_flooded(const struct dp_packet *);
const struct vxoam_snapshot *vxoam_snapshot_find(const struct dp_packet *);
const struct vxoam_snapshot *vxoam_snapshot_outer(const struct dp_packet *,
                                                  struct vxoam_frame *outer);

/* VXOAM_ODP_KEEP copies the frames that are longer than this.  That is none,
 * until a too-big error has been lost because there was no snapshot. */
extern atomic_uint32_t vxoam_snapshot_threshold;

void vxoam_snapshot_keep_above(uint32_t size);
void vxoam_snapshot_reset_threshold(void);

#endif /* vxoam/datapath-netdev/snapshot.h */
