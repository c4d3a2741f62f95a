/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/pmtu/reassembly.h"

#include <string.h>

#include "dp-packet.h"
#include "packets.h"
#include "random.h"
#include "vxoam/lib/base/counter.h"
#include "vxoam/lib/base/trylock.h"
#include "vxoam/lib/packet/ip.h"

VXOAM_COUNTER_DEFINE(reassembly_drop_bad,
                     "datagrams with overlapping, malformed or too many "
                     "fragments, or too large");
VXOAM_COUNTER_DEFINE(reassembly_drop_busy,
                     "fragments that found their table locked");
VXOAM_COUNTER_DEFINE(reassembly_drop_full,
                     "unfinished datagrams pushed out by newer ones");
VXOAM_COUNTER_DEFINE(reassembly_drop_timeout,
                     "datagrams that were never completed");

#define SLOTS_PER_SHARD 8
#define N_SHARDS (VXOAM_REASSEMBLY_SLOTS / SLOTS_PER_SHARD)
#define HEADROOM 128

struct datagram {
    long long int expires;
    struct vxoam_ip ip;         /* Of any fragment, later of the first. */
    struct eth_addr eth_dst, eth_src;
    bool has_first;
    bool out_of_order;
    bool congested;             /* Some fragment had ECN CE. */

    size_t size;                /* Known from the last fragment, else 0. */
    size_t received;
    size_t n_pieces;
    struct piece {
        uint16_t start, end;
    } pieces[VXOAM_REASSEMBLY_MAX_FRAGMENTS];
    uint8_t payload[VXOAM_REASSEMBLY_MAX_SIZE];
};

struct shard {
    struct ovs_mutex mutex;
    struct datagram *slots[SLOTS_PER_SHARD];
};

struct vxoam_reassembly {
    uint32_t basis;             /* Keeps senders from choosing their shard. */
    struct shard shards[N_SHARDS];
};

struct vxoam_reassembly *
vxoam_reassembly_create(void)
{
    struct vxoam_reassembly *r = xzalloc(sizeof *r);

    r->basis = random_uint32();
    for (size_t i = 0; i < N_SHARDS; i++) {
        ovs_mutex_init(&r->shards[i].mutex);
    }
    return r;
}

void
vxoam_reassembly_destroy(struct vxoam_reassembly *r)
{
    for (size_t i = 0; i < N_SHARDS; i++) {
        for (size_t j = 0; j < SLOTS_PER_SHARD; j++) {
            free(r->shards[i].slots[j]);
        }
        ovs_mutex_destroy(&r->shards[i].mutex);
    }
    free(r);
}

static void
clear_slot(struct datagram **slot)
{
    free(*slot);
    *slot = NULL;
}

static void
expire_shard(struct shard *shard, long long int now)
{
    for (size_t i = 0; i < SLOTS_PER_SHARD; i++) {
        if (shard->slots[i] && now >= shard->slots[i]->expires) {
            if (shard->slots[i]->has_first) {
                VXOAM_COUNT(reassembly_drop_timeout);
            }
            clear_slot(&shard->slots[i]);
        }
    }
}

/* Frees the datagrams whose time is up. */
void
vxoam_reassembly_expire(struct vxoam_reassembly *r, long long int now)
{
    for (size_t i = 0; i < N_SHARDS; i++) {
        ovs_mutex_lock(&r->shards[i].mutex);
        expire_shard(&r->shards[i], now);
        ovs_mutex_unlock(&r->shards[i].mutex);
    }
}

static bool
same_datagram(const struct vxoam_ip *a, const struct vxoam_ip *b)
{
    return (a->id == b->id && a->proto == b->proto
            && ipv6_addr_equals(&a->src, &b->src)
            && ipv6_addr_equals(&a->dst, &b->dst));
}

/* Returns the slot of the datagram that 'ip' is part of.  A new datagram takes
 * a free slot, or else the oldest. */
static struct datagram **
get_slot(struct shard *shard, const struct vxoam_ip *ip, long long int now)
{
    struct datagram **victim = &shard->slots[0];

    expire_shard(shard, now);
    for (size_t i = 0; i < SLOTS_PER_SHARD; i++) {
        struct datagram **slot = &shard->slots[i];

        if (*slot && same_datagram(&(*slot)->ip, ip)) {
            return slot;
        } else if (!*slot
                   || (*victim && (*slot)->expires < (*victim)->expires)) {
            victim = slot;
        }
    }

    if (!*victim) {
        *victim = xmalloc(sizeof **victim);
    } else if ((*victim)->has_first) {
        VXOAM_COUNT(reassembly_drop_full);
    }
    memset(*victim, 0, offsetof(struct datagram, pieces));
    (*victim)->expires = now + VXOAM_REASSEMBLY_TIMEOUT;
    (*victim)->ip = *ip;
    return victim;
}

/* Adds 'frame' to 'd'.  Returns false if they cannot both be right, in which
 * case nothing of the datagram can be trusted (RFC 5722). */
static bool
add_piece(struct datagram *d, const struct vxoam_frame *frame)
{
    const struct vxoam_ip *ip = &frame->ip;
    size_t len = vxoam_ip_payload_size(ip);
    size_t start = ip->fragment_ofs;
    size_t end = start + len;

    if (!len || ip->size != ip->length || !vxoam_ip_csum_ok(ip)
        || end > (d->size ? d->size : VXOAM_REASSEMBLY_MAX_SIZE)
        || (ip->more_fragments ? len % 8 : d->size && end != d->size)) {
        return false;
    }

    for (size_t i = 0; i < d->n_pieces; i++) {
        const struct piece *piece = &d->pieces[i];

        if (piece->start == start && piece->end == end) {
            /* A duplicate, or a part of another datagram. */
            return !memcmp(d->payload + start, vxoam_ip_payload(ip), len);
        } else if (piece->end > start
                   && (piece->start < end || !ip->more_fragments)) {
            return false;
        }
    }
    if (d->n_pieces == VXOAM_REASSEMBLY_MAX_FRAGMENTS) {
        return false;
    }

    d->pieces[d->n_pieces++] = (struct piece) { start, end };
    memcpy(d->payload + start, vxoam_ip_payload(ip), len);
    d->out_of_order |= start != d->received;
    d->received += len;
    d->congested |= IP_ECN_is_ce(ip->tos);
    if (!ip->more_fragments) {
        d->size = end;
    }
    if (!start) {
        d->has_first = true;
        d->ip = *ip;
        d->eth_dst = vxoam_frame_dst(frame);
        d->eth_src = vxoam_frame_src(frame);
    }
    return true;
}

static struct dp_packet *
make_whole(struct datagram *d)
{
    struct dp_packet *packet;

    packet = dp_packet_clone_data_with_headroom(d->payload, d->size, HEADROOM);
    d->ip.tos |= d->congested ? IP_ECN_CE : 0;
    vxoam_ip_push(packet, &d->ip);
    vxoam_eth_push(packet, d->eth_dst, d->eth_src, d->ip.ipv6);
    return packet;
}

/* Adds the fragment 'frame', which if it is a first fragment must be that of a
 * tunnel packet.  Returns true if it claims the fragment.  If that completed a
 * datagram, stores it in 'whole' for the caller to free.  See integrity.h
 * before trusting it. */
bool
vxoam_reassembly_add(struct vxoam_reassembly *r,
                     const struct vxoam_frame *frame, long long int now,
                     struct vxoam_reassembled *whole)
{
    const struct vxoam_ip *ip = &frame->ip;
    uint32_t hash = vxoam_addr_hash(&ip->src, hash_int(ip->id, r->basis));
    struct shard *shard = &r->shards[hash % N_SHARDS];
    bool claimed = !ip->fragment_ofs;
    struct datagram **slot;

    whole->packet = NULL;
    if (!vxoam_trylock(&shard->mutex)) {
        VXOAM_COUNT(reassembly_drop_busy);
        return claimed;
    }

    slot = get_slot(shard, ip, now);
    if (!ip->id && !ip->fragment_ofs && (*slot)->has_first) {
        VXOAM_COUNT(reassembly_drop_timeout);
        clear_slot(slot);
        slot = get_slot(shard, ip, now);
    }

    claimed |= (*slot)->has_first;
    if ((!ip->id && !claimed) || !add_piece(*slot, frame)) {
        if (claimed) {
            VXOAM_COUNT(reassembly_drop_bad);
        }
        clear_slot(slot);
    } else if ((*slot)->received == (*slot)->size) {
        long long int age = now + VXOAM_REASSEMBLY_TIMEOUT - (*slot)->expires;

        whole->packet = make_whole(*slot);
        whole->unique = (ip->id
                         && (ip->ipv6 || age <= VXOAM_REASSEMBLY_WRAP_TIME));
        whole->in_order = !(*slot)->out_of_order;
        clear_slot(slot);
    }
    ovs_mutex_unlock(&shard->mutex);
    return claimed;
}
