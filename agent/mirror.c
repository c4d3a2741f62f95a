/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/agent/mirror.h"

#include "hash.h"
#include "util.h"

struct entry {
    struct hmap_node node;
    unsigned int round;
    bool in_kernel;
    uint64_t data[];            /* The value, and then the key. */
};

static void *
key_of(const struct agent_mirror *mirror, struct entry *entry)
{
    return (char *) entry->data + mirror->value_size;
}

static struct entry *
find(const struct agent_mirror *mirror, const void *key)
{
    struct entry *entry;

    HMAP_FOR_EACH_WITH_HASH (entry, node, hash_bytes(key, mirror->key_size, 0),
                             &mirror->entries) {
        if (!memcmp(key_of(mirror, entry), key, mirror->key_size)) {
            return entry;
        }
    }
    return NULL;
}

void
agent_mirror_put(struct agent_mirror *mirror, const void *key,
                 const void *value)
{
    struct entry *entry = find(mirror, key);

    if (!entry) {
        entry = xzalloc(sizeof *entry + mirror->value_size + mirror->key_size);
        memcpy(key_of(mirror, entry), key, mirror->key_size);
        hmap_insert(&mirror->entries, &entry->node,
                    hash_bytes(key, mirror->key_size, 0));
    }

    entry->round = mirror->round;
    if (!entry->in_kernel || memcmp(entry->data, value, mirror->value_size)) {
        memcpy(entry->data, value, mirror->value_size);
        entry->in_kernel = agent_map_set(mirror->map, key, value);
    }
}

const void *
agent_mirror_get(const struct agent_mirror *mirror, const void *key)
{
    const struct entry *entry = find(mirror, key);

    return entry && entry->round == mirror->round ? entry->data : NULL;
}

void
agent_mirror_start(struct agent_mirror *mirror)
{
    mirror->round++;
}

void
agent_mirror_sweep(struct agent_mirror *mirror)
{
    struct entry *entry;

    HMAP_FOR_EACH_SAFE (entry, node, &mirror->entries) {
        if (entry->round != mirror->round) {
            agent_map_delete(mirror->map, key_of(mirror, entry));
            hmap_remove(&mirror->entries, &entry->node);
            free(entry);
        }
    }
}
