/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/agent/steering.h"

#include "dp-packet.h"
#include "flow.h"
#include "hash.h"
#include "odp-util.h"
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
    uint32_t id;                /* Of its table. */
    uint32_t n_packets;         /* When traffic was last asked about. */
    long long int used_at;
};

static struct hmap entries = HMAP_INITIALIZER(&entries);

/* VXLAN's usual range of source ports, with the end left out. */
static uint16_t least_sport = 32768, n_sports = 61000 - 32768 - 1;

/* Has VXLAN's source ports be at least 'least' and less than 'limit'. */
void
agent_steering_set_range(uint16_t least, uint16_t limit)
{
    least_sport = least;
    n_sports = limit > least ? limit - least : 1;
}

/* Geneve's source ports start at 1 and stop short of 65535. */
static uint16_t
least_of(enum vxoam_encap_type type)
{
    return type == VXOAM_ENCAP_GENEVE ? 1 : least_sport;
}

static uint16_t
number_of(enum vxoam_encap_type type)
{
    return type == VXOAM_ENCAP_GENEVE ? UINT16_MAX - 1 : n_sports;
}

uint16_t
agent_source_port(enum vxoam_encap_type type, uint32_t hash)
{
    return least_of(type) + ((uint64_t) hash * number_of(type) >> 32);
}

/* Returns a hash that leads to the port that Linux gives to a packet with
 * 'linux_hash', and to the bucket that the programs take from that port. */
uint32_t
agent_hash_from_linux(enum vxoam_encap_type type, uint32_t linux_hash)
{
    uint16_t sport = agent_source_port(type, linux_hash ^ linux_hash << 16);
    uint32_t first = DIV_ROUND_UP((uint64_t) (sport - least_of(type)) << 32,
                                  number_of(type));

    return first + (sport - first) % VXOAM_STEER_BUCKETS;
}

uint32_t
agent_hash_flow(const struct flow *flow,
                const struct vxoam_route *route OVS_UNUSED, const char **doubt)
{
    const struct vxoam_switch *sw = vxoam_switch_get();
    struct dp_packet packet;
    uint32_t hash;

    dp_packet_init(&packet, 0);
    flow_compose(&packet, flow, NULL, 64, false);
    agent_hash_packet(&packet, &hash);
    dp_packet_uninit(&packet);
    *doubt = "a packet may bring a hash of its own from its socket or NIC";

    return agent_hash_from_linux(sw->n_kinds ? sw->kinds[0]->type
                                 : VXOAM_ENCAP_VXLAN, hash);
}

static uint32_t
source_flag(const struct vxoam_bpf_key *key)
{
    return (is_all_zeros(&key->local, sizeof key->local) ? VXOAM_BPF_ANY_SOURCE
            : VXOAM_BPF_OWN_SOURCE);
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
        static uint32_t last_id;

        entry = xzalloc(sizeof *entry);
        entry->key = key;
        entry->id = ++last_id;
        hmap_insert(&entries, &entry->node, hash);
        agent_map_set(AGENT_CHANNELS, &key,
                      &(struct vxoam_bpf_channel) { .id = entry->id });
        agent_programs_set_flag(source_flag(&key), true);
    }
    entry->used_at = time_msec();
    return entry;
}

void
agent_set_steering(const struct vxoam_channel *channel,
                   struct vxoam_steer_table *table)
{
    const struct entry *entry = get_entry(channel);
    struct vxoam_bpf_table copy = { .widest = 0 };
    const struct vxoam_port *tunnel;

    tunnel = vxoam_switch_find_odp_port(vxoam_switch_get(),
                                        u32_to_odp(channel->udp_port));
    if (!table || !tunnel) {
        agent_map_delete(AGENT_TABLES, &entry->id);
        return;
    }

    atomic_read_relaxed(&table->narrowest, &copy.narrowest);
    atomic_read_relaxed(&table->widest, &copy.widest);
    for (size_t i = 0; i < table->n_ports; i++) {
        copy.sports[i] = agent_port_to_bpf(
            agent_source_port(tunnel->type, vxoam_sport_hashes[i]));
        atomic_read_relaxed(&table->mtus[i], &copy.mtus[i]);
    }
    for (size_t i = 0; i < VXOAM_STEER_BUCKETS; i++) {
        copy.buckets[i] = vxoam_steer_table_port(table, i);
    }

    if (!agent_map_set(AGENT_TABLES, &entry->id, &copy)) {
        VXOAM_COUNT(agent_table_failed);
    }
}

void
agent_read_sent(const struct vxoam_channel *channel,
                struct vxoam_steer_table *table)
{
    struct vxoam_bpf_channel counts;

    if (agent_map_get(AGENT_CHANNELS, &get_entry(channel)->key, &counts)) {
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

    if (agent_map_get(AGENT_CHANNELS, &entry->key, &counts)) {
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
            agent_map_delete(AGENT_TABLES, &entry->id);
            agent_map_delete(AGENT_CHANNELS, &entry->key);
            hmap_remove(&entries, &entry->node);
            free(entry);
        }
    }
}
