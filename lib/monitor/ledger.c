/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/monitor/ledger.h"

#include "bitmap.h"
#include "packets.h"
#include "vxoam/lib/base/counter.h"
#include "vxoam/lib/base/secret.h"

VXOAM_COUNTER_DEFINE(monitor_ledger_full,
                     "times that one monitor's probes were forgotten to make "
                     "room for another's");

/* More than a receipt needs, for the sake of probes that come late. */
#define HISTORY (2 * VXOAM_RECEIPT_SPAN)

struct account {
    struct hmap_node node;
    struct ovs_list age_node;
    struct in6_addr from;
    uint32_t handle;

    /* The maps speak for the 'depth' sequence numbers up to 'newest', each at
     * its remainder by HISTORY. */
    uint32_t newest;
    uint32_t depth;
    unsigned long arrived[BITMAP_N_LONGS(HISTORY)];
    unsigned long refused[BITMAP_N_LONGS(HISTORY)];
};

static uint32_t
hash_account(const struct in6_addr *from, uint32_t handle)
{
    /* Strangers choose the handle, and must not get to choose the bucket. */
    static uint64_t secret;

    if (!secret) {
        secret = (uint64_t) vxoam_secret() << 32 | vxoam_secret() | 1;
    }
    return vxoam_addr_hash(from, handle * secret >> 32);
}

static struct account *
find_account(const struct vxoam_ledger *ledger, const struct in6_addr *from,
             uint32_t handle)
{
    struct account *account;

    HMAP_FOR_EACH_WITH_HASH (account, node, hash_account(from, handle),
                             &ledger->accounts) {
        if (account->handle == handle
            && ipv6_addr_equals(&account->from, from)) {
            return account;
        }
    }
    return NULL;
}

static void
close_oldest(struct vxoam_ledger *ledger)
{
    struct account *account = CONTAINER_OF(ovs_list_pop_front(&ledger->by_age),
                                           struct account, age_node);

    hmap_remove(&ledger->accounts, &account->node);
    free(account);
}

/* Frees all that 'ledger' holds, and leaves it ready for use. */
void
vxoam_ledger_clear(struct vxoam_ledger *ledger)
{
    while (!ovs_list_is_empty(&ledger->by_age)) {
        close_oldest(ledger);
    }
    hmap_destroy(&ledger->accounts);
    hmap_init(&ledger->accounts);
}

static struct account *
open_account(struct vxoam_ledger *ledger, const struct in6_addr *from,
             uint32_t handle, uint32_t seq)
{
    struct account *account = xzalloc(sizeof *account);

    if (hmap_count(&ledger->accounts) >= VXOAM_LEDGER_MAX_ACCOUNTS) {
        VXOAM_COUNT(monitor_ledger_full);
        close_oldest(ledger);
    }
    account->from = *from;
    account->handle = handle;
    account->newest = seq;
    account->depth = 1;
    hmap_insert(&ledger->accounts, &account->node, hash_account(from, handle));
    return account;
}

/* Returns true if a probe may be answered within a limit of 'rate' a second.
 *
 * Most monitors send very little, and one that is following up on a fault
 * needs far more than an equal share.  So equal shares apply only once half of
 * the credit is used. */
bool
vxoam_ledger_admit(struct vxoam_ledger *ledger, const struct in6_addr *from,
                   unsigned int rate, long long int now_ms)
{
    if (now_ms > ledger->credited_at) {
        ledger->credit += (now_ms - ledger->credited_at) / 1000.0 * rate;
        ledger->credited_at = now_ms;
    }
    ledger->credit = MIN(ledger->credit, rate);

    if (ledger->credit < 1
        || (ledger->credit < rate / 2.0
            && !vxoam_limiter_admit(&ledger->limiter, vxoam_addr_hash(from, 0),
                                    rate, now_ms))) {
        return false;
    }
    ledger->credit--;
    return true;
}

/* Notes that a probe has arrived, and whether it is 'refused' a reply.  Only
 * one that is answered can add to the ledger's size. */
void
vxoam_ledger_note(struct vxoam_ledger *ledger, const struct in6_addr *from,
                  uint32_t handle, uint32_t seq, bool refused)
{
    struct account *account = find_account(ledger, from, handle);
    uint32_t ahead;

    if (account) {
        ovs_list_remove(&account->age_node);
    } else if (refused) {
        return;
    } else {
        account = open_account(ledger, from, handle, seq);
    }
    ovs_list_push_back(&ledger->by_age, &account->age_node);

    ahead = seq - account->newest;
    if (ahead <= INT32_MAX) {
        for (uint32_t i = 0; i < MIN(ahead, HISTORY); i++) {
            bitmap_set0(account->arrived, (seq - i) % HISTORY);
            bitmap_set0(account->refused, (seq - i) % HISTORY);
        }
        account->newest = seq;
        account->depth = MIN(account->depth + ahead, HISTORY);
    }

    if (account->newest - seq < account->depth) {
        bitmap_set1(account->arrived, seq % HISTORY);
        bitmap_set(account->refused, seq % HISTORY, refused);
    }
}

/* Writes the receipt for the probes before 'seq', with no MTU. */
void
vxoam_ledger_read(const struct vxoam_ledger *ledger,
                  const struct in6_addr *from, uint32_t handle, uint32_t seq,
                  struct vxoam_receipt *receipt)
{
    const struct account *account = find_account(ledger, from, handle);

    *receipt = (struct vxoam_receipt) { .span = 0 };
    if (!account || account->newest - seq >= account->depth) {
        return;
    }

    receipt->span = MIN(account->depth - (account->newest - seq) - 1,
                        VXOAM_RECEIPT_SPAN);
    for (uint32_t age = 0; age < receipt->span; age++) {
        size_t bit = (seq - age - 1) % HISTORY;

        if (bitmap_is_set(account->arrived, bit)) {
            vxoam_receipt_set(receipt->arrived, age);
        }
        if (bitmap_is_set(account->refused, bit)) {
            vxoam_receipt_set(receipt->refused, age);
        }
    }
}
