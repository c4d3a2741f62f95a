/* SPDX-License-Identifier: Apache-2.0 */

/* Looks after the peers and their path MTUs, which the datapath learns. */

#include <config.h>

#include "openvswitch/dynamic-string.h"
#include "openvswitch/poll-loop.h"
#include "packets.h"
#include "timeval.h"
#include "unixctl.h"
#include "vxoam/io/command.h"
#include "vxoam/lib/base/json-util.h"
#include "vxoam/lib/vtep/features.h"
#include "vxoam/lib/vtep/peer.h"
#include "vxoam/oam/private.h"

/* Milliseconds between looks at what the datapath has learned. */
#define TICK 1000

/* A remote that flows no longer name is forgotten after one or two of
 * these. */
#define SWEEP_INTERVAL (300 * 1000)

static long long int next_tick, next_sweep, next_expiry;

/* Makes sure that every tunnel's fixed remote has a peer.  Returns true if
 * some tunnel takes its remote from flows. */
static bool
use_fixed_remotes(const struct vxoam_switch *sw)
{
    const struct vxoam_port *port;
    bool flow_based = false;

    HMAP_FOR_EACH (port, name_node, &sw->ports) {
        if (port->type && ipv6_addr_is_set(&port->remote)) {
            vxoam_peer_use(&port->remote);
        } else if (port->type) {
            flow_based = true;
        }
    }
    return flow_based;
}

static void
pmtu_reconfigure(void)
{
    const struct vxoam_switch *sw = vxoam_switch_get();
    struct vxoam_peer *peer;

    if (!vxoam_switch_is_active(sw)) {
        vxoam_peers_clear();
        return;
    }

    use_fixed_remotes(sw);
    VXOAM_PEER_FOR_EACH (peer) {
        const struct vxoam_port *port;

        port = vxoam_switch_find_remote(sw, &peer->addr, NULL);
        if (port && (sw->features & (VXOAM_F_PMTUD | VXOAM_F_MONITOR)
                     || vxoam_uses_action(sw, VXOAM_ACT_RELAY))) {
            vxoam_peer_set_lifetime(peer, port->settings->pmtu_expiry);
        } else {
            vxoam_peer_forget(peer);
        }
    }
}

static void
pmtu_run(void)
{
    const struct vxoam_switch *sw = vxoam_switch_get();
    long long int now;

    if (!vxoam_switch_is_active(sw)) {
        return;
    }

    now = time_msec();
    next_expiry = vxoam_peers_expire(now);
    next_tick = now + TICK;

    if (now >= next_sweep) {
        bool flow_based = use_fixed_remotes(sw);

        /* The first sweep only starts the clock. */
        if (next_sweep) {
            vxoam_peers_sweep();
            if (vxoam_provider->peers_swept) {
                vxoam_provider->peers_swept(flow_based);
            }
        }
        next_sweep = now + SWEEP_INTERVAL;
    }
}

static void
pmtu_wait(void)
{
    if (vxoam_switch_is_active(vxoam_switch_get())) {
        poll_timer_wait_until(MIN(next_tick, next_expiry));
    }
}

struct entry {
    struct in6_addr remote;
    struct vxoam_pmtu pmtu;
};

static int
compare_entries(const void *a_, const void *b_)
{
    const struct entry *a = a_, *b = b_;

    return memcmp(&a->remote, &b->remote, sizeof a->remote);
}

/* Returns the '*n' entries of the cache, or only the one for 'remote' if that
 * is nonnull, in order of address. */
static struct entry *
get_entries(const struct in6_addr *remote, size_t *n)
{
    struct entry *entries = NULL;
    const struct vxoam_peer *peer;
    size_t allocated = 0;

    *n = 0;
    VXOAM_PEER_FOR_EACH (peer) {
        struct entry entry = { .remote = peer->addr };

        vxoam_peer_get_pmtu(peer, &entry.pmtu);
        if (entry.pmtu.mtu
            && (!remote || ipv6_addr_equals(remote, &peer->addr))) {
            if (*n == allocated) {
                entries = x2nrealloc(entries, &allocated, sizeof *entries);
            }
            entries[(*n)++] = entry;
        }
    }
    if (*n) {
        qsort(entries, *n, sizeof *entries, compare_entries);
    }
    return entries;
}

static void
reply_entries(struct unixctl_conn *conn, const struct entry *entries, size_t n,
              const char *verb)
{
    struct json *json = json_object_create();
    struct ds ds = DS_EMPTY_INITIALIZER;
    long long int now = time_msec();

    for (size_t i = 0; i < n; i++) {
        char remote[INET6_ADDRSTRLEN], from[INET6_ADDRSTRLEN];
        const struct vxoam_pmtu *pmtu = &entries[i].pmtu;
        long long int left = pmtu->learned_at + pmtu->lifetime * 1000LL - now;
        long long int seconds = DIV_ROUND_UP(MAX(left, 0), 1000);
        int inner_mtu = pmtu->mtu - pmtu->overhead;
        struct json *entry = json_object_create();

        ipv6_string_mapped(remote, &entries[i].remote);
        ipv6_string_mapped(from, &pmtu->learned_from);
        ds_put_format(&ds, "%s: %smtu %"PRIu16", inner mtu %d, learned from "
                      "%s, expires in %lld s\n",
                      remote, verb, pmtu->mtu, inner_mtu, from, seconds);

        vxoam_json_put_int(entry, "mtu", pmtu->mtu);
        vxoam_json_put_int(entry, "inner_mtu", inner_mtu);
        json_object_put_string(entry, "learned_from", from);
        vxoam_json_put_int(entry, "expires_in", seconds);
        json_object_put(json, remote, entry);
    }

    if (vxoam_command_is_json(conn)) {
        unixctl_command_reply_json(conn, json);
        ds_destroy(&ds);
    } else {
        vxoam_command_reply_text(conn, ds);
        json_destroy(json);
    }
}

/* Both commands list the entries that they are about. */
static void
show_or_flush(struct unixctl_conn *conn, int argc, const char *argv[],
              bool flush)
{
    struct in6_addr remote;
    struct entry *entries;
    size_t n;

    if (argc > 1) {
        char *error = vxoam_switch_parse_remote(vxoam_switch_get(), argv[1],
                                                &remote);

        if (error) {
            vxoam_command_fail(conn, error);
            return;
        }
    }

    entries = get_entries(argc > 1 ? &remote : NULL, &n);
    for (size_t i = 0; flush && i < n; i++) {
        vxoam_peer_forget(vxoam_peer_find(&entries[i].remote));
    }
    reply_entries(conn, entries, n, flush ? "flushed " : "");
    free(entries);
}

static void
unixctl_show(struct unixctl_conn *conn, int argc, const char *argv[],
             void *aux OVS_UNUSED)
{
    show_or_flush(conn, argc, argv, false);
}

static void
unixctl_flush(struct unixctl_conn *conn, int argc, const char *argv[],
              void *aux OVS_UNUSED)
{
    show_or_flush(conn, argc, argv, true);
}

static void
pmtu_init(void)
{
    unixctl_command_register("vxoam/pmtu/show", "[REMOTE]", 0, 1,
                             unixctl_show, NULL);
    unixctl_command_register("vxoam/pmtu/flush", "[REMOTE]", 0, 1,
                             unixctl_flush, NULL);
}

const struct vxoam_part vxoam_pmtu_part = {
    .init = pmtu_init,
    .reconfigure = pmtu_reconfigure,
    .run = pmtu_run,
    .wait = pmtu_wait,
};
