/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/agent/steering.h"

#include <bpf/bpf.h>

#include "dp-packet.h"
#include "flow.h"
#include "hash.h"
#include "timeval.h"
#include "vxoam/agent/programs.h"
#include "vxoam/lib/base/counter.h"
#include "vxoam/lib/monitor/steer.h"
#include "vxoam/lib/vtep/channel.h"

VXOAM_COUNTER_DEFINE(agent_table_failed,
                     "steering tables that the kernel did not take");

BUILD_ASSERT_DECL(VXOAM_BPF_MAX_SPORTS == VXOAM_MAX_SPORTS);
BUILD_ASSERT_DECL(VXOAM_BPF_BUCKETS == VXOAM_STEER_BUCKETS);

/* A channel is dropped when the module has not asked about it for this many
 * milliseconds. */
#define IDLE_TIME (30 * 1000)

/* A channel that the kernel knows of. */
struct entry {
    struct hmap_node node;
    struct vxoam_bpf_key key;
    uint32_t n_packets;         /* When traffic was last asked about. */
    long long int used_at;
};

static struct hmap entries = HMAP_INITIALIZER(&entries);

/* Linux's usual range of source ports, with the end left out. */
static uint16_t least_sport = 32768, n_sports = 61000 - 32768 - 1;

/* Has source ports be at least 'least' and less than 'limit'. */
void
agent_steering_set_range(uint16_t least, uint16_t limit)
{
    least_sport = least;
    n_sports = limit > least ? limit - least : 1;
}

uint16_t
agent_source_port(enum vxoam_encap_type type OVS_UNUSED, uint32_t hash)
{
    return least_sport + ((uint64_t) hash * n_sports >> 32);
}

/* Returns a hash that leads to the port that Linux gives to 'flow', and to the
 * bucket that the programs take from that port. */
uint32_t
agent_hash_flow(const struct flow *flow,
                const struct vxoam_route *route OVS_UNUSED, const char **doubt)
{
    struct dp_packet packet;
    uint32_t hash, first;
    uint16_t sport;

    dp_packet_init(&packet, 0);
    flow_compose(&packet, flow, NULL, 64, false);
    agent_hash_packet(&packet, &hash);
    dp_packet_uninit(&packet);
    *doubt = "a packet may bring a hash of its own from its socket or NIC";

    sport = agent_source_port(VXOAM_ENCAP_VXLAN, hash ^ hash << 16);
    first = DIV_ROUND_UP((uint64_t) (sport - least_sport) << 32, n_sports);
    return first + (sport - first) % VXOAM_STEER_BUCKETS;
}

/* Returns the entry for 'channel', which it adds if need be. */
static struct entry *
get_entry(const struct vxoam_channel *channel)
{
    struct vxoam_bpf_key key = agent_key(&channel->remote, &channel->local,
                                         channel->udp_port);
    uint32_t hash = hash_bytes(&key, sizeof key, 0);
    struct entry *entry;

    HMAP_FOR_EACH_WITH_HASH (entry, node, hash, &entries) {
        if (!memcmp(&entry->key, &key, sizeof key)) {
            break;
        }
    }

    if (!entry) {
        static const struct vxoam_bpf_channel zeros;

        entry = xzalloc(sizeof *entry);
        entry->key = key;
        hmap_insert(&entries, &entry->node, hash);
        bpf_map_update_elem(agent_map_fd(AGENT_CHANNELS), &key, &zeros,
                            BPF_ANY);
    }
    entry->used_at = time_msec();
    return entry;
}

void
agent_set_steering(const struct vxoam_channel *channel,
                   struct vxoam_steer_table *table)
{
    const struct entry *entry = get_entry(channel);
    struct vxoam_bpf_table copy = { .n_ports = 0 };
    int fd = agent_map_fd(AGENT_TABLES);

    if (!table) {
        bpf_map_delete_elem(fd, &entry->key);
        return;
    }

    atomic_read_relaxed(&table->narrowest, &copy.narrowest);
    atomic_read_relaxed(&table->widest, &copy.widest);
    copy.n_ports = table->n_ports;
    for (size_t i = 0; i < table->n_ports; i++) {
        uint16_t sport = agent_source_port(VXOAM_ENCAP_VXLAN,
                                           vxoam_sport_hashes[i]);

        copy.sports[i] = (OVS_FORCE __u16) htons(sport);
        atomic_read_relaxed(&table->mtus[i], &copy.mtus[i]);
    }
    for (size_t i = 0; i < VXOAM_STEER_BUCKETS; i++) {
        copy.buckets[i] = vxoam_steer_table_port(table, i);
    }

    /* No table is better than one that is out of date. */
    if (bpf_map_update_elem(fd, &entry->key, &copy, BPF_ANY)) {
        VXOAM_COUNT(agent_table_failed);
        bpf_map_delete_elem(fd, &entry->key);
    }
}

static bool
read_counts(const struct entry *entry, struct vxoam_bpf_channel *counts)
{
    return !bpf_map_lookup_elem(agent_map_fd(AGENT_CHANNELS), &entry->key,
                                counts);
}

void
agent_read_sent(const struct vxoam_channel *channel,
                struct vxoam_steer_table *table)
{
    struct vxoam_bpf_channel counts;

    if (read_counts(get_entry(channel), &counts)) {
        for (size_t i = 0; i < table->n_ports; i++) {
            atomic_store_relaxed(&table->sent[i], counts.sent[i]);
        }
    }
}

bool
agent_take_traffic(const struct vxoam_channel *channel)
{
    struct entry *entry = get_entry(channel);
    uint32_t before = entry->n_packets;
    struct vxoam_bpf_channel counts;

    if (read_counts(entry, &counts)) {
        entry->n_packets = counts.unsteered;
        for (size_t i = 0; i < ARRAY_SIZE(counts.sent); i++) {
            entry->n_packets += counts.sent[i];
        }
    }
    return entry->n_packets != before;
}

/* Drops the channels that have gone. */
void
agent_steering_expire(void)
{
    long long int now = time_msec();
    struct entry *entry;

    HMAP_FOR_EACH_SAFE (entry, node, &entries) {
        if (now >= entry->used_at + IDLE_TIME) {
            bpf_map_delete_elem(agent_map_fd(AGENT_TABLES), &entry->key);
            bpf_map_delete_elem(agent_map_fd(AGENT_CHANNELS), &entry->key);
            hmap_remove(&entries, &entry->node);
            free(entry);
        }
    }
}
