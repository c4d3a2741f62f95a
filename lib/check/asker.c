/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/check/asker.h"

#include <limits.h>

#include "dp-packet.h"
#include "packets.h"
#include "vxoam/lib/base/bytes.h"
#include "vxoam/lib/base/counter.h"
#include "vxoam/lib/monitor/message.h"

VXOAM_COUNTER_DEFINE(check_window_full,
                     "times that check, mtu or watch had too many requests in "
                     "flight to one peer");

#define MAX_RATE 400            /* To one peer. */
#define MAX_FLYING 1024

/* After this many requests in a row with no reply, pause for a moment, so that
 * a busy peer's buffers do not overflow. */
#define WINDOW 16
#define PAUSE (100 * 1000)

/* A budget that was not used can be made up for this far back. */
#define CATCH_UP (10 * 1000)

struct entry {
    struct ovs_list node;
    struct vxoam_question question;
    uint32_t seq;

    /* The prober points to these for as long as the request is in flight. */
    struct vxoam_target target;
    struct vxoam_tlv tlv;
    uint8_t back_port[4];
};

static struct entry *
find_flying(const struct vxoam_asker *asker, uint32_t seq)
{
    struct entry *entry;

    LIST_FOR_EACH (entry, node, &asker->flying) {
        if (entry->seq == seq) {
            return entry;
        }
    }
    return NULL;
}

/* Sends 'packet' by the uplink that tenants' flows on its port take. */
static void
send_cb(void *asker_, struct dp_packet *packet, uint32_t seq)
{
    struct vxoam_asker *asker = asker_;
    const struct entry *entry = find_flying(asker, seq);

    dp_packet_set_rss_hash(packet, vxoam_sport_hashes[entry->question.port]);
    asker->send(asker->aux, packet, seq);
}

static void
take_receipt(struct vxoam_asker *asker, uint32_t seq,
             const struct vxoam_receipt *receipt)
{
    struct entry *entry;

    asker->has_receipts = true;
    LIST_FOR_EACH (entry, node, &asker->flying) {
        uint32_t age = seq - entry->seq - 1;

        if (age < receipt->span) {
            entry->question.arrived |= vxoam_receipt_get(receipt->arrived,
                                                         age);
            entry->question.refused |= vxoam_receipt_get(receipt->refused,
                                                         age);
        }
    }
}

static void
reply_cb(void *asker_, const struct vxoam_echo_packet *reply)
{
    struct vxoam_asker *asker = asker_;
    struct vxoam_receipt receipt;

    if (!ipv6_addr_equals(&reply->outer.src, &asker->ip.dst)) {
        return;
    }

    asker->window_start = MAX(asker->window_start, reply->msg.seq);
    if (reply->encap.type != VXOAM_ENCAP_NONE
        && vxoam_receipt_parse(&reply->msg, &receipt)) {
        take_receipt(asker, reply->msg.seq, &receipt);
    }
    if (smap_is_empty(&asker->about)) {
        unsigned int rate;

        vxoam_about_parse(&reply->msg, &asker->about);

        /* Leave most of the peer's limit to others. */
        rate = smap_get_uint(&asker->about, "rate", UINT_MAX) / 5 * 2;
        asker->own.rate = MIN(asker->own.rate, MAX(rate, 4));
    }
}

/* 'send' must see to it that vxoam_echo_prober_sent() is called on
 * 'asker->prober'. */
void
vxoam_asker_init(struct vxoam_asker *asker, long long int timeout,
                 long long int wall_offset, vxoam_echo_prober_send_func *send,
                 void *aux)
{
    *asker = (struct vxoam_asker) {
        .own.rate = MAX_RATE,
        .send = send,
        .aux = aux,
    };
    smap_init(&asker->about);
    ovs_list_init(&asker->planned);
    ovs_list_init(&asker->flying);
    vxoam_echo_prober_init(&asker->prober, timeout, wall_offset, send_cb,
                           asker);
    asker->prober.on_reply = reply_cb;
    asker->prober.errors_are_final = true;
}

void
vxoam_asker_destroy(struct vxoam_asker *asker)
{
    struct entry *entry;

    vxoam_echo_prober_destroy(&asker->prober);
    ovs_list_push_back_all(&asker->planned, &asker->flying);
    LIST_FOR_EACH_POP (entry, node, &asker->planned) {
        free(entry);
    }
    smap_destroy(&asker->about);
}

/* Plans to send 'question', after those that are planned already.  Its
 * 'answer' is called once, from vxoam_asker_collect(). */
void
vxoam_asker_ask(struct vxoam_asker *asker,
                const struct vxoam_question *question)
{
    struct entry *entry = xzalloc(sizeof *entry);

    entry->question = *question;
    ovs_list_push_back(&asker->planned, &entry->node);
}

/* Withdraws the questions that have 'aux'. */
void
vxoam_asker_forget(struct vxoam_asker *asker, const void *aux)
{
    struct entry *entry;

    LIST_FOR_EACH_SAFE (entry, node, &asker->planned) {
        if (entry->question.aux == aux) {
            ovs_list_remove(&entry->node);
            free(entry);
        }
    }
    LIST_FOR_EACH (entry, node, &asker->flying) {
        if (entry->question.aux == aux) {
            entry->question.answer = NULL;
        }
    }
}

bool
vxoam_asker_has_planned(const struct vxoam_asker *asker)
{
    return !ovs_list_is_empty(&asker->planned);
}

/* Hands out the results that are final at 'now', oldest request first. */
void
vxoam_asker_collect(struct vxoam_asker *asker, long long int now)
{
    struct vxoam_echo_result result;

    while (vxoam_echo_prober_next_result(&asker->prober, now, &result)) {
        struct entry *entry = find_flying(asker, result.seq);

        free(result.ddmaps);
        result.ddmaps = NULL;
        result.n_ddmaps = 0;

        ovs_list_remove(&entry->node);
        if (entry->question.answer) {
            entry->question.answer(entry->question.aux, &entry->question,
                                   &result);
        }
        free(entry);
    }
}

static void
send_entry(struct vxoam_asker *asker, struct entry *entry, long long int now)
{
    const struct vxoam_question *q = &entry->question;
    struct vxoam_echo_request request = {
        .seq = entry->seq,
        .reply_tos = asker->ip.tos,
        .size = q->size,
        .pad_reply = q->pad_reply,
    };
    struct vxoam_encap encap = asker->encap;
    struct vxoam_ip ip = asker->ip;

    if (q->kind == VXOAM_ASK_ABOUT) {
        entry->tlv = vxoam_about_question_tlv(&asker->about_question);
        request.extra = &entry->tlv;
    } else if (q->kind == VXOAM_ASK_RECEIPT) {
        vxoam_put16(entry->back_port, asker->ports[q->back]);
        entry->tlv = (struct vxoam_tlv) {
            VXOAM_TLV_MONITOR, sizeof entry->back_port, entry->back_port,
        };
        request.extra = &entry->tlv;
    } else if (q->kind == VXOAM_ASK_VNI) {
        entry->target.type = (asker->l3 ? VXOAM_TARGET_L3_VN
                              : VXOAM_TARGET_L2_VN);
        entry->target.vni = encap.key = q->vni;
        encap.flags |= FLOW_TNL_F_KEY;
        request.targets = &entry->target;
        request.n_targets = 1;
    }

    encap.sport = asker->ports[q->port];
    encap.type = q->plain_udp ? VXOAM_ENCAP_NONE : encap.type;
    ip.dont_fragment = true;
    ip.ttl = q->ttl ? q->ttl : ip.ttl;
    vxoam_echo_prober_send(&asker->prober, &request, &ip, &encap, now);
}

static void
spend(struct vxoam_budget *budget, long long int now)
{
    if (budget) {
        budget->next = (MAX(budget->next, now - CATCH_UP)
                        + 1000 * 1000 / budget->rate);
    }
}

static long long int
next_send(const struct vxoam_asker *asker)
{
    long long int when = MAX(asker->own.next,
                             asker->shared ? asker->shared->next : 0);

    if (!vxoam_asker_has_planned(asker)
        || asker->prober.n_probes >= MAX_FLYING) {
        return LLONG_MAX;
    }
    return (asker->seq - asker->window_start < WINDOW ? when
            : MAX(when, asker->sent_at + PAUSE));
}

/* Sends what is due.  Returns when there is next something to send or to
 * collect, or LLONG_MAX. */
long long int
vxoam_asker_send(struct vxoam_asker *asker, long long int now)
{
    while (next_send(asker) <= now) {
        struct entry *entry;

        if (asker->seq - asker->window_start >= WINDOW) {
            asker->window_start = asker->seq;
        }
        entry = CONTAINER_OF(ovs_list_pop_front(&asker->planned),
                             struct entry, node);
        entry->seq = ++asker->seq;
        ovs_list_push_back(&asker->flying, &entry->node);

        asker->sent_at = now;
        spend(&asker->own, now);
        spend(asker->shared, now);
        send_entry(asker, entry, now);
        if (asker->prober.n_probes == MAX_FLYING) {
            VXOAM_COUNT(check_window_full);
        }
    }
    return MIN(next_send(asker), vxoam_echo_prober_deadline(&asker->prober));
}
