/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/datapath-netdev/snapshot.h"

#include "dp-packet.h"
#include "odp-util.h"
#include "ovs-thread.h"
#include "random.h"
#include "vxoam/lib/base/compat.h"
#include "vxoam/lib/packet/ip.h"

/* More than a batch, for fragments that wait in conntrack for the rest. */
#define RING_SIZE (4 * NETDEV_MAX_BURST)

struct ring {
    uint32_t last;
    struct vxoam_snapshot snapshots[RING_SIZE];
};

static ovsthread_key_t ring_key;

atomic_uint32_t vxoam_snapshot_threshold = UINT32_MAX;

static void
destroy_ring(void *ring_)
{
    struct ring *ring = ring_;

    for (size_t i = 0; i < RING_SIZE; i++) {
        ofpbuf_uninit(&ring->snapshots[i].frame);
    }
    free(ring);
}

static struct ring *
get_ring(void)
{
    static struct ovsthread_once once = OVSTHREAD_ONCE_INITIALIZER;
    struct ring *ring;

    if (ovsthread_once_start(&once)) {
        ovsthread_key_create(&ring_key, destroy_ring);
        ovsthread_once_done(&once);
    }

    ring = ovsthread_getspecific(ring_key);
    if (!ring) {
        /* A random start keeps one thread's numbers from fitting another's. */
        ring = xzalloc(sizeof *ring);
        ring->last = random_uint32();
        for (size_t i = 0; i < RING_SIZE; i++) {
            ofpbuf_init(&ring->snapshots[i].frame, 0);
        }
        ovsthread_setspecific(ring_key, ring);
    }
    return ring;
}

/* Keeps the first 'max_size' bytes of 'packet'.  'type' is VXOAM_ENCAP_NONE
 * unless it is a tunnel packet that is about to be decapsulated. */
void
vxoam_snapshot_keep(struct dp_packet *packet, size_t max_size,
                    enum vxoam_encap_type type, odp_port_t port)
{
    struct ring *ring = get_ring();
    struct vxoam_snapshot *snapshot;

    ring->last += ring->last == UINT32_MAX ? 2 : 1;
    snapshot = &ring->snapshots[ring->last % RING_SIZE];
    snapshot->number = packet->vxoam_snapshot = ring->last;
    snapshot->port = port;
    snapshot->in_port = packet->md.in_port.odp_port;
    snapshot->type = type;
    snapshot->flooded = false;
    ofpbuf_clear(&snapshot->frame);
    ofpbuf_put(&snapshot->frame, dp_packet_data(packet),
               MIN(max_size, dp_packet_size(packet)));
}

/* Likewise for a 'packet' that has just come from a port other than a tunnel.
 * Completes its checksums first, since an error is to quote them. */
void
vxoam_snapshot_keep_plain(struct dp_packet *packet, size_t max_size)
{
    odp_port_t in_port = packet->md.in_port.odp_port;
    struct vxoam_frame frame;

    packet->vxoam_snapshot = 0;
    if (in_port == ODPP_NONE || !dp_packet_is_eth(packet)
        || !vxoam_frame_parse(dp_packet_data(packet), dp_packet_size(packet),
                              true, &frame)) {
        return;
    }

    if (!vxoam_packet_is_tso(packet)) {
        dp_packet_ol_send_prepare(packet, 0);
    } else if (!frame.ip.ipv6) {
        vxoam_ip_set_length(CONST_CAST(uint8_t *, frame.ip.data),
                            frame.ip.length);
    }
    vxoam_snapshot_keep(packet, max_size, VXOAM_ENCAP_NONE, in_port);
}

/* Lowers the threshold to 'size'.  If two threads race, the packet that
 * follows puts it right. */
void
vxoam_snapshot_keep_above(uint32_t size)
{
    uint32_t threshold;

    atomic_read_relaxed(&vxoam_snapshot_threshold, &threshold);
    if (size < threshold) {
        atomic_store_relaxed(&vxoam_snapshot_threshold, size);
    }
}

void
vxoam_snapshot_reset_threshold(void)
{
    atomic_store_relaxed(&vxoam_snapshot_threshold, UINT32_MAX);
}

/* DPDK and AF_XDP reuse buffers without clearing the number, so the caller
 * must make sure that this is not the snapshot of another sender's packet. */
static const struct vxoam_snapshot *
find_by_number(uint32_t number)
{
    const struct vxoam_snapshot *snapshot;

    snapshot = &get_ring()->snapshots[number % RING_SIZE];
    return number && snapshot->number == number ? snapshot : NULL;
}

/* Like vxoam_snapshot_find(), but only if 'packet' came out of a tunnel.
 * Parses the snapshot into 'outer'. */
const struct vxoam_snapshot *
vxoam_snapshot_outer(const struct dp_packet *packet, struct vxoam_frame *outer)
{
    const struct flow_tnl *tunnel = &packet->md.tunnel;
    const struct vxoam_snapshot *snapshot;
    struct vxoam_encap encap;
    struct in6_addr remote;

    snapshot = find_by_number(packet->vxoam_snapshot);
    if (!snapshot || !flow_tnl_dst_is_set(tunnel)) {
        return NULL;
    }

    remote = flow_tnl_src(tunnel);
    return (vxoam_frame_parse(snapshot->frame.data, snapshot->frame.size, true,
                              outer)
            && ipv6_addr_equals(&outer->ip.src, &remote)
            && vxoam_encap_parse_outer(snapshot->type, &outer->ip, &encap)
            && encap.key == ntohll(tunnel->tun_id)
            && encap.sport == ntohs(tunnel->tp_src)
            ? snapshot : NULL);
}

/* Returns the snapshot of 'packet', or NULL if it has none or no longer. */
const struct vxoam_snapshot *
vxoam_snapshot_find(const struct dp_packet *packet)
{
    const struct vxoam_snapshot *snapshot;
    struct vxoam_frame outer;

    if (flow_tnl_dst_is_set(&packet->md.tunnel)) {
        return vxoam_snapshot_outer(packet, &outer);
    }

    snapshot = find_by_number(packet->vxoam_snapshot);
    return (snapshot && snapshot->type == VXOAM_ENCAP_NONE
            && snapshot->in_port == packet->md.in_port.odp_port
            ? snapshot : NULL);
}

void
vxoam_snapshot_set_flooded(const struct dp_packet *packet)
{
    const struct vxoam_snapshot *snapshot = vxoam_snapshot_find(packet);

    if (snapshot) {
        CONST_CAST(struct vxoam_snapshot *, snapshot)->flooded = true;
    }
}
