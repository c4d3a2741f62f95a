/* SPDX-License-Identifier: Apache-2.0 */

/* Tells operators what the monitor has found: in vxoam/health, in the log, and
 * in the "status" column of each tunnel. */

#include <config.h>

#include "vxoam/oam/health.h"

#include "hash.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/json.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "packets.h"
#include "smap.h"
#include "timeval.h"
#include "unixctl.h"
#include "vxoam/io/command.h"
#include "vxoam/lib/base/counter.h"
#include "vxoam/lib/base/json-util.h"
#include "vxoam/lib/paths/graph.h"
#include "vxoam/oam/names.h"
#include "vxoam/oam/oam.h"
#include "vxoam/oam/private.h"

VLOG_DEFINE_THIS_MODULE(vxoam_monitor);

VXOAM_COUNTER_DEFINE(monitor_log_skipped,
                     "changes of health left out of the log");

/* A refresh of the status makes ovs-vswitchd visit every port, so the least
 * time between two, in milliseconds, grows with their number. */
#define REFRESH_INTERVAL 100
#define PORTS_PER_MSEC 2

/* The tunnels whose status is out of date. */
static struct sset outdated = SSET_INITIALIZER(&outdated);
static bool needs_refresh;
static long long int next_refresh;

static struct json *
suspects_to_json(const struct vxoam_session *session)
{
    struct json *json = json_array_create_empty();

    for (enum vxoam_fault i = 0; session->findings
         && i < VXOAM_N_FAULTS; i++) {
        const struct vxoam_finding *finding = &session->findings[i];

        for (size_t j = 0; j < finding->n_suspects; j++) {
            struct json *suspect;

            suspect = vxoam_pd_suspect_to_json(&finding->suspects[j]);
            json_object_put_string(suspect, "fault", vxoam_fault_name(i));
            json_array_add(json, suspect);
        }
    }
    return json;
}

/* 'session' may be null. */
static struct json *
session_to_json(const struct vxoam_session *session, bool list_ports)
{
    struct vxoam_health health = { .verdict = NULL };

    if (session) {
        health = vxoam_session_health(session);
    }
    return vxoam_health_to_json(&health,
                                (session ? suspects_to_json(session)
                                 : json_array_create_empty()), list_ports);
}

static void
outdate(const struct vxoam_port *tunnel)
{
    sset_add(&outdated, tunnel->name);
    needs_refresh = true;
}

/* Has the status of the tunnels that lead to 'session' refreshed. */
void
vxoam_health_touch(const struct vxoam_session *session)
{
    const struct vxoam_switch *sw = vxoam_switch_get();

    VXOAM_TUNNEL_FOR_EACH (tunnel, sw, &session->addr) {
        outdate(tunnel);
    }
}

/* Makes known whatever has changed about 'session'. */
void
vxoam_health_report(struct vxoam_session *session)
{
    /* Only a fault that hits a thousand peers at once reaches this. */
    static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(600, 2000);
    struct json *json = session_to_json(session, false);
    struct ds ds = DS_EMPTY_INITIALIZER;
    uint32_t hash;

    ipv6_format_mapped(&session->addr, &ds);
    if (!session->by_flows) {
        ds_put_cstr(&ds, " (");
        vxoam_put_printable(&ds, session->tunnel, strlen(session->tunnel));
        ds_put_char(&ds, ')');
    }
    ds_put_cstr(&ds, ": ");
    vxoam_health_format_line(json, &ds);

    hash = hash_bytes(ds.string, ds.length, 0) | 1;
    if (hash != session->logged) {
        session->logged = hash;
        if (!VLOG_DROP_INFO(&rl)) {
            VLOG_INFO("%s", ds_cstr(&ds));
        } else {
            VXOAM_COUNT(monitor_log_skipped);
        }
    }
    vxoam_health_touch(session);

    json_destroy(json);
    ds_destroy(&ds);
}

/* Returns true, once, if vxoam_interface_status() has news for 'name'. */
bool
vxoam_interface_status_changed(const char *name)
{
    return sset_find_and_delete(&outdated, name);
}

/* A tunnel that takes its remote from flows has many peers. */
static void
count_peers(struct smap *status)
{
    size_t counts[VXOAM_N_STATES] = { 0 };
    const struct vxoam_session *session;

    VXOAM_SESSION_FOR_EACH (session) {
        counts[session->state] += (session->by_flows
                                   && session == vxoam_session_find(
                                       &session->addr));
    }
    for (enum vxoam_state state = 0; state < VXOAM_N_STATES; state++) {
        smap_add_nocopy(status,
                        xasprintf("vxoam_peers_%s", vxoam_state_name(state)),
                        xasprintf("%"PRIuSIZE, counts[state]));
    }
}

/* Returns the session in the worst state among those that watch 'tunnel',
 * which has a fixed remote, or NULL. */
static const struct vxoam_session *
find_for_tunnel(const struct vxoam_port *tunnel)
{
    const struct vxoam_session *worst = NULL;

    VXOAM_SESSION_FOR_EACH_TO (session, &tunnel->remote) {
        if (vxoam_channel_fits(session->channel, tunnel)
            && (!worst || session->state > worst->state)) {
            worst = session;
        }
    }
    return worst;
}

/* Adds our keys, if any, to the 'status' of the interface called 'name'. */
void
vxoam_interface_status(const char *name, struct smap *status)
{
    const struct vxoam_switch *sw = vxoam_switch_get();
    const struct vxoam_port *port = vxoam_switch_find_port(sw, name);

    if (!port || !port->type
        || !(port->settings->features & VXOAM_F_MONITOR)) {
        return;
    }

    if (ipv6_addr_is_set(&port->remote)) {
        struct json *json = session_to_json(find_for_tunnel(port), false);

        vxoam_health_to_status(json, status);
        json_destroy(json);
    } else {
        count_peers(status);
    }
}

/* Returns the health of each channel to 'addr', in the order of their
 * tunnels' names. */
static struct json *
channels_to_json(const struct in6_addr *addr)
{
    struct json *array = json_array_create_empty();
    struct shash by_name = SHASH_INITIALIZER(&by_name);
    const struct shash_node **nodes;

    VXOAM_SESSION_FOR_EACH_TO (session, addr) {
        const struct in6_addr *local = &session->channel->local;
        struct json *json = session_to_json(session, false);
        char name[INET6_ADDRSTRLEN];

        json_object_put_string(json, "tunnel", session->tunnel);
        json_object_put(json, "source",
                        (ipv6_addr_is_set(local)
                         ? json_string_create(ipv6_string_mapped(name, local))
                         : json_null_create()));
        vxoam_json_put_int(json, "udp_port", session->channel->udp_port);
        shash_add(&by_name, session->tunnel, json);
    }

    nodes = shash_sort(&by_name);
    for (size_t i = 0; i < shash_count(&by_name); i++) {
        json_array_add(array, nodes[i]->data);
    }
    free(nodes);
    shash_destroy(&by_name);
    return array;
}

/* Adds the peer at 'addr' as 'session', which may be null, sees it. */
static void
put_session(struct json *json, const struct in6_addr *addr,
            const struct vxoam_session *session, bool list_ports)
{
    struct json *health = session_to_json(session, list_ports);
    char name[INET6_ADDRSTRLEN];

    if (session && vxoam_session_next(addr, vxoam_session_next(addr, NULL))) {
        json_object_put(health, "tunnels", channels_to_json(addr));
    }
    if (vxoam_peer_host_name(addr)) {
        json_object_put_string(health, "name", vxoam_peer_host_name(addr));
    }
    json_object_put(json, ipv6_string_mapped(name, addr), health);
}

static void
unixctl_health(struct unixctl_conn *conn, int argc, const char *argv[],
               void *aux OVS_UNUSED)
{
    struct json *json = json_object_create();
    const struct vxoam_session *session;
    struct in6_addr addr;
    char *error = NULL;

    if (argc == 1) {
        VXOAM_SESSION_FOR_EACH (session) {
            if (session == vxoam_session_find(&session->addr)) {
                put_session(json, &session->addr, session, false);
            }
        }
    } else {
        const struct vxoam_switch *sw = vxoam_switch_get();
        const struct vxoam_port *port = vxoam_switch_find_port(sw, argv[1]);

        error = vxoam_names_parse_remote(argv[1], &addr);
        if (!error) {
            session = port && port->type ? find_for_tunnel(port) : NULL;
            put_session(json, &addr,
                        session ? session : vxoam_session_find(&addr), true);
        }
    }

    if (error) {
        json_destroy(json);
        vxoam_command_fail(conn, error);
    } else {
        vxoam_command_reply(conn, json, vxoam_health_format);
    }
}

static void
health_init(void)
{
    unixctl_command_register("vxoam/health", "[REMOTE]", 0, 1, unixctl_health,
                             NULL);
}

static void
health_reconfigure(void)
{
    const struct vxoam_switch *sw = vxoam_switch_get();
    bool is_on = sw->features & VXOAM_F_MONITOR;
    const struct vxoam_port *tunnel;
    static bool was_on;

    if (is_on || was_on || !sset_is_empty(&outdated)) {
        sset_clear(&outdated);
        HMAP_FOR_EACH (tunnel, remote_node, &sw->by_remote) {
            outdate(tunnel);
        }
    }
    was_on = is_on;
}

static void
health_run(void)
{
    if (needs_refresh && time_msec() >= next_refresh) {
        needs_refresh = false;
        next_refresh = (time_msec() + REFRESH_INTERVAL
                        + (hmap_count(&vxoam_switch_get()->ports)
                           / PORTS_PER_MSEC));
        if (vxoam_provider->status_changed) {
            vxoam_provider->status_changed();
        }
    }
}

static void
health_wait(void)
{
    if (needs_refresh) {
        poll_timer_wait_until(next_refresh);
    }
}

const struct vxoam_part vxoam_health_part = {
    .init = health_init,
    .reconfigure = health_reconfigure,
    .run = health_run,
    .wait = health_wait,
};
