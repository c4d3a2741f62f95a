/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/io/queue.h"

#include "latch.h"
#include "openvswitch/poll-loop.h"
#include "timeval.h"
#include "vxoam/lib/base/counter.h"
#include "vxoam/lib/base/limiter.h"
#include "vxoam/lib/vtep/features.h"
#include "vxoam/lib/vtep/peer.h"
#include "vxoam/lib/vtep/switch.h"

VXOAM_COUNTER_DEFINE(module_queued, "packets handed to the OAM module");
VXOAM_COUNTER_DEFINE(module_drop_checksum,
                     "OAM packets that are cut or have a bad checksum");
VXOAM_COUNTER_DEFINE(module_drop_queue_full,
                     "OAM packets that found the module's queue full");
VXOAM_COUNTER_DEFINE(module_drop_rate_limit,
                     "OAM packets over their sender's share of the queue");

#define MAX_BYTES (4 * 1024 * 1024)

/* This guards the main thread and keeps one sender from filling the queue.  It
 * is well above "vxoam-rate", which the module applies to what it answers,
 * because the replies to our own probes come this way too. */
#define MIN_RATE 20000
#define RATE_FACTOR 4

static struct mpsc_queue queue = MPSC_QUEUE_INITIALIZER(&queue);
static atomic_size_t queued_bytes;

static struct latch latch;
static bool initialized;
static atomic_flag woken = ATOMIC_FLAG_INIT;

void
vxoam_queue_init(void)
{
    latch_init(&latch);
    initialized = true;
}

/* Makes the main thread run soon.  This does not block. */
void
vxoam_queue_wake(void)
{
    if (initialized && !atomic_flag_test_and_set(&woken)) {
        latch_set(&latch);
    }
}

/* Returns true if 'ip', which may be cut short, is to or from the echo
 * port. */
bool
vxoam_is_echo(const struct vxoam_ip *ip)
{
    struct vxoam_udp udp;

    return (vxoam_udp_parse(ip, &udp)
            && (udp.dport == VXOAM_ECHO_PORT || udp.sport == VXOAM_ECHO_PORT));
}

bool
vxoam_is_inband_echo(const struct vxoam_encap *encap)
{
    struct vxoam_frame inner;

    return (encap->flags & FLOW_TNL_F_OAM
            && vxoam_encap_parse_inner(encap, &inner)
            && vxoam_is_echo(&inner.ip));
}

/* Returns true if the keys make the module take frames with 'encap'. */
bool
vxoam_queue_wants(const struct vxoam_switch *sw,
                  const struct vxoam_encap *encap)
{
    return (encap->flags & FLOW_TNL_F_PD
            ? sw->features & (VXOAM_F_PD | VXOAM_F_MONITOR)
            : vxoam_oam_is_on(sw) && vxoam_is_inband_echo(encap));
}

/* Half of the rate goes to whoever comes first, and half is shared equally.
 * With only equal shares, one peer among a thousand would get too little for
 * its monitor.  Senders that are not peers have a separate rate. */
static bool
admit(const struct vxoam_arrival *model, const struct vxoam_frame *frame,
      bool is_peer, long long int now_ms)
{
    static struct vxoam_limiter first_come[2], by_share[2];
    uint32_t rate = vxoam_switch_get()->settings->rate;

    rate = MIN(MAX(MIN_RATE, rate * RATE_FACTOR), VXOAM_LIMITER_MAX_RATE);
    return (vxoam_limiter_admit(&first_come[is_peer], 0, rate / 2, now_ms)
            || vxoam_limiter_admit(&by_share[is_peer],
                                   vxoam_addr_hash(&frame->ip.src,
                                                   model->kind),
                                   rate / 2, now_ms));
}

/* Queues a copy of 'frame', if it is on Ethernet and intact.  'model' gives
 * 'kind', the booleans, the ports and 'encap.type'.  Returns false if it does
 * not. */
bool
vxoam_queue_put(const struct vxoam_arrival *model,
                const struct vxoam_frame *frame)
{
    bool is_peer = vxoam_peer_find(&frame->ip.src) != NULL;
    size_t size = frame->l2_len + frame->ip.size;
    size_t cost = sizeof *model + size;
    long long int now = time_usec();
    struct vxoam_arrival *arrival;
    size_t old;

    /* The rate comes first, so that a flood does not cost its checksums. */
    if (!frame->l2_len) {
        return false;
    } else if (!admit(model, frame, is_peer, now / 1000)) {
        VXOAM_COUNT(module_drop_rate_limit);
        return false;
    } else if (frame->ip.proto == IPPROTO_UDP
               && !vxoam_udp_is_intact(&frame->ip)) {
        VXOAM_COUNT(module_drop_checksum);
        return false;
    }

    atomic_add_relaxed(&queued_bytes, cost, &old);
    if (old + cost > (is_peer ? MAX_BYTES : MAX_BYTES / 2)) {
        atomic_sub_relaxed(&queued_bytes, cost, &old);
        VXOAM_COUNT(module_drop_queue_full);
        return false;
    }

    arrival = xmalloc(cost);
    memcpy(arrival, model, sizeof *model);
    arrival->time_us = now;
    time_wall_timespec(&arrival->wall);
    arrival->size = size;
    memcpy(arrival->data, frame->data, size);

    arrival->frame = *frame;
    arrival->frame.data = arrival->data;
    arrival->frame.ip.data = arrival->data + frame->l2_len;
    vxoam_encap_parse_outer(model->encap.type, &arrival->frame.ip,
                            &arrival->encap);

    mpsc_queue_insert(&queue, &arrival->node);
    VXOAM_COUNT(module_queued);
    vxoam_queue_wake();
    return true;
}

/* Returns the oldest packet, for the caller to free(), or NULL. */
struct vxoam_arrival *
vxoam_queue_get(void)
{
    struct vxoam_arrival *arrival = NULL;
    struct mpsc_queue_node *node;
    size_t old;

    /* A thread that is halfway through adding one will wake us again. */
    mpsc_queue_acquire(&queue);
    if (mpsc_queue_poll(&queue, &node) == MPSC_QUEUE_ITEM) {
        arrival = CONTAINER_OF(node, struct vxoam_arrival, node);
        atomic_sub_relaxed(&queued_bytes, sizeof *arrival + arrival->size,
                           &old);
    }
    mpsc_queue_release(&queue);
    return arrival;
}

/* Rearms vxoam_queue_wake().  Call it before looking for work. */
void
vxoam_queue_run(void)
{
    latch_poll(&latch);
    atomic_flag_clear(&woken);
}

/* Makes poll_block() wake for the next packet or vxoam_queue_wake(). */
void
vxoam_queue_wait(void)
{
    size_t bytes;

    atomic_read(&queued_bytes, &bytes);
    if (bytes) {
        poll_immediate_wake();
    }
    latch_wait(&latch);
}
