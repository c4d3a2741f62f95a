/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/datapath-netdev/arrivals.h"

#include "dp-packet.h"
#include "ovs-rcu.h"
#include "packets.h"
#include "unaligned.h"
#include "vxoam/lib/base/compat.h"
#include "vxoam/lib/base/counter.h"
#include "vxoam/lib/base/secret.h"
#include "vxoam/lib/vtep/peer.h"

VXOAM_COUNTER_DEFINE(monitor_counts_full,
                     "requests to count packets that found no room");

/* Senders that are not our peers may use half of the memory. */
#define MAX_BYTES (24 * 1024 * 1024)
#define N_BUCKETS 16384
#define MAX_CHAIN 8
#define MIN_SLOTS 32
#define MAX_SLOTS (2 * VXOAM_MAX_SPORTS)

/* Ticks, of a second each, for which packets are counted after a request.  The
 * table is searched for idle entries once in SWEEP_TICKS. */
#define IDLE_TICKS 300
#define SWEEP_TICKS 10

/* The source and the destination, as an IP header has them. */
#define ADDRS_LEN_4 (2 * sizeof(ovs_be32))
#define ADDRS_LEN_6 (2 * sizeof(struct in6_addr))

struct link {
    OVSRCU_TYPE(struct sender *) to;
};

/* The packets from one address to another, and to one UDP port. */
struct sender {
    struct link next;
    uint8_t addrs[ADDRS_LEN_6];
    uint8_t addrs_len;
    ovs_be16 dport;
    uint16_t mask;              /* One less than the number of slots. */

    /* Only for the main thread. */
    uint16_t n_used;
    uint32_t epoch;
    unsigned int asked_at;

    /* A hash table that is at most half full.  A slot with port 0 is free. */
    atomic_uint16_t *ports;     /* Points after 'counts'. */
    atomic_uint32_t counts[];
};

atomic_bool vxoam_counting;
static struct link buckets[N_BUCKETS];

/* Only for the main thread. */
static size_t n_bytes;
static unsigned int ticks;

static inline struct sender *
follow(struct link *link)
{
    return ovsrcu_get(struct sender *, &link->to);
}

/* Hashes only the ends of the addresses, since every packet pays for it. */
static inline struct link *
bucket_for(const uint8_t *addrs, size_t len)
{
    uint32_t src, dst;

    memcpy(&src, addrs + len / 2 - sizeof src, sizeof src);
    memcpy(&dst, addrs + len - sizeof dst, sizeof dst);
    return &buckets[(src * 0x9e3779b1 + dst * 0x85ebca6b) >> 18];
}
BUILD_ASSERT_DECL(N_BUCKETS == 1 << (32 - 18));

static inline bool
matches(const struct sender *sender, const uint8_t *addrs, size_t len,
        ovs_be16 dport)
{
    return (!memcmp(sender->addrs, addrs, len) && sender->dport == dport
            && sender->addrs_len == len);
}

/* Stores the slot that has 'port' and returns true, or else stores the free
 * one where it belongs. */
static inline bool
find_slot(const struct sender *sender, uint16_t port, size_t *slot)
{
    for (size_t i = port & sender->mask;; i = (i + 1) & sender->mask) {
        uint16_t found;

        atomic_read_relaxed(&sender->ports[i], &found);
        if (found == port || !found) {
            *slot = i;
            return found;
        }
    }
}

static inline void ALWAYS_INLINE
count_packet(const struct dp_packet *packet, const uint8_t *addrs, size_t len,
             const struct udp_header *udp)
{
    struct sender *sender = follow(bucket_for(addrs, len));
    uint32_t n = 1, old;
    size_t slot;

    while (sender && !matches(sender, addrs, len, udp->udp_dst)) {
        sender = follow(&sender->next);
    }

    if (sender && find_slot(sender, ntohs(udp->udp_src), &slot)) {
        /* Its sender may have counted each segment. */
        if (OVS_UNLIKELY(vxoam_packet_is_tso(packet))) {
            n += (dp_packet_size(packet)
                  / MAX(dp_packet_get_tso_segsz(packet), 1));
        }
        atomic_add_relaxed(&sender->counts[slot], n, &old);
    }
    vxoam_dp_listen(addrs, len / 2);
}

void
vxoam_dp_count_arrivals__(struct dp_packet *const packets[], size_t n)
{
    for (size_t i = 0; i < n; i++) {
        const struct dp_packet *packet = packets[i];
        const uint8_t *data = ((const uint8_t *) dp_packet_base(packet)
                               + __packet_data(packet));
        const void *udp = data + packet->l4_ofs;
        const uint8_t *ip = data + packet->l3_ofs;

        if (IP_VER(ip[0]) == 4) {
            count_packet(packet, ip + offsetof(struct ip_header, ip_src),
                         ADDRS_LEN_4, udp);
        } else {
            count_packet(packet,
                         ip + offsetof(struct ovs_16aligned_ip6_hdr, ip6_src),
                         ADDRS_LEN_6, udp);
        }
    }
}

static size_t
sender_size(size_t n_slots)
{
    return (sizeof(struct sender)
            + n_slots * (sizeof(atomic_uint32_t) + sizeof(atomic_uint16_t)));
}

/* Removes the sender that 'link' leads to. */
static void
remove_sender(struct link *link)
{
    struct sender *sender = follow(link);

    n_bytes -= sender_size(sender->mask + 1);
    ovsrcu_set(&link->to, follow(&sender->next));
    ovsrcu_postpone(free, sender);
    atomic_store_relaxed(&vxoam_counting, n_bytes > 0);
}

/* Adds a copy of 'model' with 'n_slots' in front of 'link'. */
static struct sender *
add_sender(struct link *link, const struct sender *model, size_t n_slots)
{
    struct sender *sender = xzalloc(sender_size(n_slots));

    memcpy(sender, model, sizeof *model);
    sender->mask = n_slots - 1;
    sender->epoch = vxoam_secret();
    sender->ports = (atomic_uint16_t *) &sender->counts[n_slots];

    n_bytes += sender_size(n_slots);
    ovsrcu_set_hidden(&sender->next.to, follow(link));
    ovsrcu_set(&link->to, sender);
    atomic_store_relaxed(&vxoam_counting, true);
    return sender;
}

/* Returns how many slots it takes to count the ports in 'request', along with
 * those that 'sender' has, if that is nonnull. */
static size_t
slots_needed(const struct sender *sender,
             const struct vxoam_count_request *request)
{
    size_t n = sender ? sender->n_used : 0, slot;

    for (size_t i = 0; i < request->n; i++) {
        n += !sender || !find_slot(sender, request->ports[i], &slot);
    }
    return MAX(2u << log_2_ceil(MAX(n, 1)), MIN_SLOTS);
}

/* Returns the entry for the sender of 'request', or NULL if there is no room.
 * One that has outgrown its table starts again. */
static struct sender *
get_sender(const struct vxoam_ip *outer, uint16_t dport,
           const struct vxoam_count_request *request)
{
    size_t len = outer->ipv6 ? ADDRS_LEN_6 : ADDRS_LEN_4;
    size_t skip = sizeof outer->src - len / 2;
    struct sender model = { .addrs_len = len, .dport = htons(dport) };
    struct sender *sender;
    struct link *link;
    size_t depth = 0, n_slots;

    memcpy(model.addrs, &outer->src.s6_addr[skip], len / 2);
    memcpy(&model.addrs[len / 2], &outer->dst.s6_addr[skip], len / 2);

    link = bucket_for(model.addrs, len);
    while ((sender = follow(link)) != NULL
           && !matches(sender, model.addrs, len, model.dport)) {
        link = &sender->next;
        depth++;
    }

    n_slots = slots_needed(sender, request);
    if (sender && n_slots <= sender->mask + 1u) {
        return sender;
    } else if (sender) {
        remove_sender(link);
        n_slots = MIN(n_slots, MAX_SLOTS);
    }

    if (depth >= MAX_CHAIN
        || (n_bytes + sender_size(n_slots)
            > (vxoam_peer_find(&outer->src) ? MAX_BYTES : MAX_BYTES / 2))) {
        VXOAM_COUNT(monitor_counts_full);
        return NULL;
    }
    return add_sender(link, &model, n_slots);
}

void
vxoam_dp_read_arrivals(const struct vxoam_ip *outer, uint16_t dport,
                       const struct vxoam_count_request *request,
                       struct vxoam_count_reply *reply)
{
    struct sender *sender = get_sender(outer, dport, request);

    reply->n = sender ? request->n : 0;
    if (!sender) {
        return;
    }

    sender->asked_at = ticks;
    reply->epoch = sender->epoch;
    for (size_t i = 0; i < request->n; i++) {
        size_t slot;

        if (!find_slot(sender, request->ports[i], &slot)) {
            atomic_store_relaxed(&sender->ports[slot], request->ports[i]);
            sender->n_used++;
        }
        atomic_read_relaxed(&sender->counts[slot], &reply->counts[i]);
    }
}

static void
remove_idle(unsigned int idle_ticks)
{
    for (size_t i = 0; n_bytes && i < N_BUCKETS; i++) {
        struct link *link = &buckets[i];
        struct sender *sender;

        while ((sender = follow(link)) != NULL) {
            if (ticks - sender->asked_at >= idle_ticks) {
                remove_sender(link);
            } else {
                link = &sender->next;
            }
        }
    }
}

void
vxoam_dp_arrivals_tick(void)
{
    if (++ticks % SWEEP_TICKS == 0) {
        remove_idle(IDLE_TICKS);
    }
}

void
vxoam_dp_arrivals_clear(void)
{
    remove_idle(0);
}
