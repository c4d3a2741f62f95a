/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/agent/arrivals.h"

#include "hash.h"
#include "timeval.h"
#include "vxoam/agent/programs.h"
#include "vxoam/lib/base/counter.h"
#include "vxoam/lib/base/secret.h"
#include "vxoam/lib/monitor/message.h"
#include "vxoam/lib/vtep/peer.h"

VXOAM_COUNTER_DEFINE(agent_counts_full,
                     "requests to count packets that found no room");

/* As many as the map holds.  Senders that are not our peers may use half. */
#define MAX_COUNTS 262144

/* For how many milliseconds packets are counted after a request. */
#define IDLE_TIME (300 * 1000)

/* For how many milliseconds the programs listen after a question. */
#define LISTEN_TIME (6 * 1000)

/* The packets from one address to another, and to one UDP port. */
struct sender {
    struct hmap_node node;
    struct vxoam_bpf_key key;   /* With no 'sport'. */
    uint32_t epoch;
    unsigned int lease;         /* By agent_programs_lease(). */
    long long int asked_at;
    __u16 *sports;              /* Those that are counted. */
    size_t n, allocated;
};

static struct hmap senders = HMAP_INITIALIZER(&senders);
static size_t n_counts;
static long long int listen_until;

static void
remove_sender(struct sender *sender)
{
    for (size_t i = 0; i < sender->n; i++) {
        sender->key.sport = sender->sports[i];
        agent_map_delete(AGENT_ARRIVALS, &sender->key);
    }
    n_counts -= sender->n;
    hmap_remove(&senders, &sender->node);
    free(sender->sports);
    free(sender);
}

/* Returns the entry for 'key'.  It starts again if its sender has gone over to
 * other ports, or if the programs have let packets pass uncounted. */
static struct sender *
get_sender(const struct vxoam_bpf_key *key)
{
    uint32_t hash = hash_bytes(key, sizeof *key, 0);
    struct sender *sender;

    HMAP_FOR_EACH_WITH_HASH (sender, node, hash, &senders) {
        if (!memcmp(&sender->key, key, sizeof *key)) {
            if (sender->n <= VXOAM_MAX_SPORTS
                && sender->lease == agent_programs_lease()) {
                return sender;
            }
            remove_sender(sender);
            break;
        }
    }

    sender = xzalloc(sizeof *sender);
    sender->key = *key;
    sender->epoch = vxoam_secret();
    sender->lease = agent_programs_lease();
    hmap_insert(&senders, &sender->node, hash);
    return sender;
}

static bool
start_counting(struct sender *sender, const struct vxoam_bpf_key *key,
               size_t limit)
{
    uint32_t zero = 0;

    if (n_counts >= limit || !agent_map_set(AGENT_ARRIVALS, key, &zero)) {
        return false;
    }

    if (sender->n == sender->allocated) {
        sender->sports = x2nrealloc(sender->sports, &sender->allocated,
                                    sizeof *sender->sports);
    }
    sender->sports[sender->n++] = key->sport;
    n_counts++;
    return true;
}

void
agent_read_arrivals(const struct vxoam_ip *outer, uint16_t dport,
                    const struct vxoam_count_request *request,
                    struct vxoam_count_reply *reply)
{
    struct vxoam_bpf_key key = agent_key(&outer->src, &outer->dst, dport);
    size_t limit = vxoam_peer_find(&outer->src) ? MAX_COUNTS : MAX_COUNTS / 2;
    struct sender *sender = get_sender(&key);

    sender->asked_at = time_msec();
    reply->epoch = sender->epoch;
    reply->n = request->n;
    for (size_t i = 0; i < request->n; i++) {
        key.sport = agent_port_to_bpf(request->ports[i]);
        reply->counts[i] = 0;
        if (!agent_map_get(AGENT_ARRIVALS, &key, &reply->counts[i])
            && !start_counting(sender, &key, limit)) {
            VXOAM_COUNT(agent_counts_full);
            remove_sender(sender);
            reply->n = 0;
            return;
        }
    }
}

/* The programs mark an address in "heard" when a packet comes from it. */
long long int
agent_last_heard(const struct in6_addr *addr)
{
    struct vxoam_peer *peer = vxoam_peer_find(addr);
    long long int when = 0;
    uint8_t mark = 0;

    if (peer) {
        if (!agent_map_get(AGENT_HEARD, addr, &mark) || mark) {
            agent_map_set(AGENT_HEARD, addr, &(uint8_t) { 0 });
        }
        if (mark) {
            atomic_store_relaxed(&peer->heard_at, time_msec());
        }
        atomic_read_relaxed(&peer->heard_at, &when);

        listen_until = time_msec() + LISTEN_TIME;
        agent_programs_set_flag(VXOAM_BPF_LISTEN, true);
    }
    return when;
}

/* Stops counting for the senders that no longer ask. */
void
agent_arrivals_expire(void)
{
    long long int now = time_msec();
    struct sender *sender;

    if (now >= listen_until) {
        agent_programs_set_flag(VXOAM_BPF_LISTEN, false);
        agent_map_clear(AGENT_HEARD);
    }
    HMAP_FOR_EACH_SAFE (sender, node, &senders) {
        if (now >= sender->asked_at + IDLE_TIME) {
            remove_sender(sender);
        }
    }
}
