/* SPDX-License-Identifier: Apache-2.0 */

/* Connects the monitor to the VTEP: its peers, its packets, the steering
 * tables and the path MTU cache. */

#include <config.h>

#include <limits.h>

#include "openvswitch/poll-loop.h"
#include "packets.h"
#include "timeval.h"
#include "vxoam/lib/base/counter.h"
#include "vxoam/lib/packet/fingerprint.h"
#include "vxoam/lib/vtep/peer.h"
#include "vxoam/oam/health.h"
#include "vxoam/oam/monitor-responder.h"
#include "vxoam/oam/remote.h"
#include "vxoam/oam/steering.h"
#include "vxoam/oam/suspects.h"

VXOAM_COUNTER_DEFINE(monitor_reply_received, "replies to monitor probes");
VXOAM_COUNTER_DEFINE(monitor_error_received,
                     "ICMP errors about monitor probes");
VXOAM_COUNTER_DEFINE(monitor_drop_no_route,
                     "monitor probes for a peer that has no route");
VXOAM_COUNTER_DEFINE(monitor_drop_no_receipt,
                     "replies to monitor probes with no valid receipt");
VXOAM_COUNTER_DEFINE(monitor_drop_stale_reply,
                     "replies to monitor probes that are repeated or too old");
VXOAM_COUNTER_DEFINE(steer_update, "steering tables put in place");

/* In milliseconds: between looks at the table of peers, and for how long a
 * peer's last packet counts as traffic. */
#define SCAN_INTERVAL 1000
#define TRAFFIC_MEMORY (30 * 1000)

/* An MTU in the cache is renewed when it has this many seconds left. */
#define RENEWAL 5

static struct vxoam_monitor *monitor;
static size_t n_ports;
static long long int next_scan, next_run;

/* How to reach the peer that was probed last, during one run. */
static const struct vxoam_watch *routed;
static struct vxoam_remote remote;

/* Returns the MTU that the cache should have, given that it has 'path', or 0
 * for none. */
static uint16_t
mtu_to_cache(const struct vxoam_watch *watch, const struct vxoam_path *path)
{
    uint16_t narrowest = vxoam_monitor_verdict(watch->peer)->narrowest;
    uint16_t mtu = vxoam_watch_mtu(watch);

    /* A router on a narrow path will go on saying so, steering or not.
     * Letting that expire would only make the MTU flap. */
    if (path->mtu && path->mtu <= narrowest
        && !ipv6_addr_equals(&path->learned_from, &watch->addr)) {
        mtu = narrowest;
    }

    /* An entry would keep a remote that flows no longer name from going. */
    if (watch->by_flows
        && time_msec() - watch->traffic_at > watch->pmtu_expiry * 1000LL) {
        return 0;
    }
    return mtu < watch->link_mtu ? mtu : 0;
}

/* Keeps the path MTU cache in step with the monitor.  A lower MTU that someone
 * else has put there is left to expire. */
static void
feed_cache(struct vxoam_watch *watch, bool going)
{
    struct vxoam_peer *peer = vxoam_peer_find(&watch->addr);
    long long int now = time_msec();
    struct vxoam_path path;
    uint16_t mtu;
    bool ours;

    if (!peer) {
        return;
    }

    vxoam_peer_get_path(peer, &path);
    ours = path.mtu && path.mtu == watch->cached_mtu;
    mtu = watch->cached_mtu = going ? 0 : mtu_to_cache(watch, &path);
    if (!mtu && ours) {
        vxoam_peer_forget(peer);
    } else if (mtu
               && (mtu == path.mtu
                   ? now > path.learned_at + (path.lifetime * 1000LL
                                              - RENEWAL * 1000)
                   : ours || !path.mtu || mtu < path.mtu)) {
        vxoam_peer_set_mtu(peer, &(struct vxoam_path) {
            .mtu = mtu,
            .overhead = path.overhead ? path.overhead : watch->overhead,
            .lifetime = MAX(watch->pmtu_expiry, RENEWAL),
            .learned_at = now,
            .learned_from = mtu == path.mtu ? path.learned_from : watch->addr,
        });
    }
}

/* Loss on every port leaves flows nowhere better to go, unless some ports are
 * worse still. */
static void
steer(struct vxoam_watch *watch)
{
    const struct vxoam_verdict *verdict = vxoam_monitor_verdict(watch->peer);
    struct vxoam_port_set bad = vxoam_verdict_to_avoid(verdict);

    if (watch->some_steer && verdict->contact == VXOAM_CONTACT_IN_BAND
        && (vxoam_port_set_count(&bad) || !verdict->all_lossy[VXOAM_OUT])) {
        VXOAM_COUNT(steer_update);
        watch->steering = vxoam_steering_update(watch->index, n_ports, &bad);
    } else {
        vxoam_steering_stop(watch->index);
        watch->steering = false;
    }
}

static void
watch_changed(void *watch_)
{
    struct vxoam_watch *watch = watch_;
    enum vxoam_state state;

    state = vxoam_verdict_state(vxoam_monitor_verdict(watch->peer));
    if (state != watch->state) {
        watch->state = state;
        watch->state_since = time_msec();
        watch->n_changes++;
    }
    steer(watch);
    feed_cache(watch, false);
    vxoam_suspects_prune(watch);
}

static void
watch_settled(void *watch)
{
    vxoam_health_report(watch);
    vxoam_suspects_seek(watch);
}

/* Points 'remote' at 'watch', and notes what its route says of the MTU. */
static void
find_route(struct vxoam_watch *watch)
{
    const struct vxoam_encap *encap = &remote.encap;

    routed = watch;
    vxoam_remote_find_via(&watch->addr, watch->tunnel, &remote);
    if (!remote.route_error) {
        watch->link_mtu = remote.route.mtu;
        watch->overhead = ((remote.ip.ipv6 ? IPV6_HEADER_LEN : IP_HEADER_LEN)
                           + vxoam_encap_len(encap)
                           + (encap->payload_type == ETH_TYPE_TEB
                              ? ETH_HEADER_LEN : 0));
    }
}

static long long int
watch_send(void *watch_, const struct vxoam_monitor_probe *probe)
{
    struct vxoam_watch *watch = watch_;
    struct dp_packet *packet;
    struct timespec wall;
    long long int now;

    if (routed != watch) {
        find_route(watch);
    }
    if (remote.route_error) {
        VXOAM_COUNT(monitor_drop_no_route);
        return time_usec();
    }

    time_wall_timespec(&wall);
    remote.ip.id = vxoam_fingerprint_next_id();
    packet = vxoam_monitor_compose(probe, vxoam_echo_timestamp(&wall),
                                   &remote.ip, &remote.encap, watch->ports);
    if (probe->control) {
        struct vxoam_fingerprint fp;

        vxoam_fingerprint_probe(packet, &fp);
        watch->controls[watch->next_control] = fp.hash;
        watch->next_control = (watch->next_control + 1) % VXOAM_WATCH_CONTROLS;
    }

    now = time_usec();
    vxoam_send(&remote.route, packet);
    return now;
}

static const struct vxoam_monitor_class watch_class = {
    .send = watch_send,
    .changed = watch_changed,
    .settled = watch_settled,
};

/* Returns the tunnel by which to monitor 'addr', or NULL if there is none.
 * Stores whether any, and whether all, of the tunnels to it steer.  Those that
 * take their remote from flows count only if none names it. */
static const struct vxoam_port *
choose_tunnel(const struct vxoam_switch *sw, const struct in6_addr *addr,
              bool *some_steer, bool *all_steer)
{
    const struct vxoam_port *first = vxoam_switch_find_remote(sw, addr, NULL);
    const struct vxoam_port *best = NULL;

    *some_steer = false;
    *all_steer = true;
    if (!first || !vxoam_addr_is_unicast(addr)) {
        return NULL;
    }

    VXOAM_TUNNEL_FOR_EACH (tunnel, sw, addr) {
        if (ipv6_addr_equals(&tunnel->remote, &first->remote)) {
            uint32_t features = (tunnel->type == VXOAM_ENCAP_GRE ? 0
                                 : tunnel->settings->features);
            bool steers = (features & VXOAM_F_MONITOR
                           && features & VXOAM_F_STEER);

            *some_steer |= steers;
            *all_steer &= steers;
            if (features & VXOAM_F_MONITOR
                && (!best || strcmp(tunnel->name, best->name) < 0)) {
                best = tunnel;
            }
        }
    }
    return best;
}

static struct vxoam_watch *
add_watch(const struct vxoam_peer *peer)
{
    struct vxoam_watch *watch = xzalloc(sizeof *watch);

    watch->addr = peer->addr;
    watch->index = peer->index;
    watch->n_ports = n_ports;
    watch->state = VXOAM_STATE_UNKNOWN;
    watch->state_since = time_msec();
    watch->peer = vxoam_monitor_add(monitor, watch);
    hmap_insert(&vxoam_watches, &watch->node, vxoam_addr_hash(&peer->addr, 0));
    vxoam_health_touch(watch);
    return watch;
}

static void
remove_watch(struct vxoam_watch *watch)
{
    vxoam_health_touch(watch);
    vxoam_suspects_forget(watch);
    vxoam_steering_stop(watch->index);
    feed_cache(watch, true);
    vxoam_monitor_remove(watch->peer);
    hmap_remove(&vxoam_watches, &watch->node);
    free(watch->tunnel);
    free(watch);
}

/* Brings 'watch', which may be null, in line with the tunnels to 'peer'.
 * Returns it, or a new one, or NULL if there is to be none. */
static struct vxoam_watch *
configure_watch(const struct vxoam_switch *sw, const struct vxoam_peer *peer,
                struct vxoam_watch *watch)
{
    const struct vxoam_port *tunnel;
    bool some_steer, all_steer;

    tunnel = choose_tunnel(sw, &peer->addr, &some_steer, &all_steer);
    if (!tunnel) {
        return NULL;
    } else if (!watch) {
        watch = add_watch(peer);
    }

    free(watch->tunnel);
    watch->tunnel = xstrdup(tunnel->name);
    watch->ports = vxoam_steering_ports(tunnel->type);
    watch->by_flows = !ipv6_addr_is_set(&tunnel->remote);
    watch->pmtu_expiry = tunnel->settings->pmtu_expiry;
    if (!watch->link_mtu) {
        find_route(watch);
    }
    if (some_steer != watch->some_steer || all_steer != watch->all_steer) {
        watch->some_steer = some_steer;
        watch->all_steer = all_steer;
        watch_changed(watch);
        if (watch->logged) {
            vxoam_health_report(watch);
        }
    }
    return watch;
}

/* Does what each scan does for a 'watch' that is to stay. */
static void
tend_watch(struct vxoam_watch *watch, const struct vxoam_peer *peer,
           long long int now)
{
    uint16_t cached_mtu = watch->cached_mtu;

    watch->seen = true;
    if (vxoam_provider->take_traffic(watch->index)) {
        watch->traffic_at = now;
    }
    vxoam_monitor_set_traffic(watch->peer,
                              (watch->traffic_at
                               && now < watch->traffic_at + TRAFFIC_MEMORY));
    vxoam_monitor_set_mtu_range(watch->peer,
                                MIN(vxoam_peer_min_mtu(peer), watch->link_mtu),
                                watch->link_mtu);

    if (cached_mtu
        || vxoam_monitor_verdict(watch->peer)->narrowest < watch->link_mtu) {
        feed_cache(watch, false);
        if (cached_mtu != watch->cached_mtu) {
            vxoam_health_report(watch);
        }
    }
}

/* Follows the peers as they come and go, and their traffic. */
static void
scan(const struct vxoam_switch *sw, bool reconfigured)
{
    long long int now = time_msec();
    struct vxoam_watch *watch;
    struct vxoam_peer *peer;

    VXOAM_PEER_FOR_EACH (peer) {
        watch = vxoam_watch_find(&peer->addr);
        if (watch && watch->index != peer->index) {
            remove_watch(watch);
            watch = NULL;
        }
        if (!watch || reconfigured) {
            watch = configure_watch(sw, peer, watch);
        }
        if (watch) {
            tend_watch(watch, peer, now);
        }
    }

    HMAP_FOR_EACH_SAFE (watch, node, &vxoam_watches) {
        if (watch->seen) {
            watch->seen = false;
        } else {
            remove_watch(watch);
        }
    }
    next_scan = now + SCAN_INTERVAL;
}

/* With 'new_ports', the source ports have changed. */
static void
configure(bool new_ports)
{
    const struct vxoam_switch *sw = vxoam_switch_get();
    bool on = sw->features & VXOAM_F_MONITOR;
    struct vxoam_monitor_config config = {
        .n_ports = sw->settings->monitor_ports,
        .budget = sw->settings->monitor_budget,
        .hold_down = sw->settings->monitor_hold_down * 1000000LL,
    };

    /* What we know is about the old ports. */
    if (monitor && (!on || config.n_ports != n_ports || new_ports)) {
        struct vxoam_watch *watch;

        HMAP_FOR_EACH_SAFE (watch, node, &vxoam_watches) {
            remove_watch(watch);
        }
        vxoam_monitor_destroy(monitor);
        monitor = NULL;
    }
    if (!vxoam_switch_is_active(sw)) {
        vxoam_monitor_forget_probes();
    }
    if (!on) {
        return;
    }

    if (!monitor) {
        monitor = vxoam_monitor_create(&watch_class, &config);
        n_ports = config.n_ports;
    }
    vxoam_monitor_configure(monitor, config.budget, config.hold_down);
    scan(sw, true);
}

static void
monitor_reconfigure(void)
{
    configure(vxoam_steering_refresh_ports());
}

static bool
receive_reply(const struct vxoam_arrival *arrival)
{
    struct vxoam_watch *watch = vxoam_watch_find(&arrival->frame.ip.src);
    struct vxoam_receipt receipt;
    struct vxoam_echo_packet p;
    bool has_receipt;

    if (!watch || !vxoam_echo_unwrap(&arrival->frame.ip, &arrival->encap, &p)
        || !vxoam_echo_is_reply(&p)
        || p.msg.handle != vxoam_monitor_handle(watch->peer)) {
        return false;
    }

    VXOAM_COUNT(monitor_reply_received);
    has_receipt = vxoam_receipt_parse(&p.msg, &receipt);
    if (p.encap.type == VXOAM_ENCAP_NONE) {
        vxoam_monitor_control_reply(watch->peer, has_receipt);
    } else if (!has_receipt) {
        VXOAM_COUNT(monitor_drop_no_receipt);
    } else if (!vxoam_monitor_reply(watch->peer, p.msg.seq, &receipt,
                                    arrival->time_us)) {
        VXOAM_COUNT(monitor_drop_stale_reply);
    }
    return true;
}

/* An error may quote too little of a control probe to show its handle. */
static bool
is_about_control(const struct vxoam_watch *watch,
                 const struct vxoam_fingerprint *fp)
{
    for (size_t i = 0; i < VXOAM_WATCH_CONTROLS; i++) {
        if (watch->controls[i] && watch->controls[i] == fp->hash) {
            return true;
        }
    }
    return false;
}

/* Only the peer's own errors tell us anything that receipts do not. */
static bool
receive_error(const struct vxoam_ip *ip)
{
    const struct vxoam_switch *sw = vxoam_switch_get();
    struct vxoam_fingerprint fp;
    struct vxoam_watch *watch;
    struct vxoam_icmp icmp;
    struct vxoam_ip quote;
    uint32_t handle;

    watch = (vxoam_fingerprint_error(ip, &icmp, &fp)
             ? vxoam_watch_find(&fp.dst) : NULL);
    if (!watch) {
        return false;
    }

    if (is_about_control(watch, &fp)) {
        if (ipv6_addr_equals(&ip->src, &watch->addr)
            && icmp.kind != VXOAM_ICMP_TOO_BIG) {
            vxoam_monitor_control_reply(watch->peer, false);
        }
    } else if (!vxoam_ip_parse(icmp.quote, icmp.quote_size, &quote)
               || !vxoam_monitor_quoted_handle(
                   &quote, vxoam_switch_classify(sw, &quote, NULL), &handle)
               || handle != vxoam_monitor_handle(watch->peer)) {
        return false;
    }
    VXOAM_COUNT(monitor_error_received);
    return true;
}

static bool
monitor_receive(const struct vxoam_arrival *arrival)
{
    return (monitor
            && (arrival->kind == VXOAM_ARRIVAL_TUNNEL
                || arrival->kind == VXOAM_ARRIVAL_HOST)
            && (arrival->frame.ip.proto == IPPROTO_UDP ? receive_reply(arrival)
                : receive_error(&arrival->frame.ip)));
}

static void
monitor_run(void)
{
    bool new_ports = vxoam_steering_refresh_ports();

    if (!monitor) {
        return;
    }

    if (new_ports) {
        configure(true);
    } else if (time_msec() >= next_scan) {
        scan(vxoam_switch_get(), false);
    }

    routed = NULL;
    next_run = vxoam_monitor_run(monitor, time_usec());
    vxoam_suspects_run();
}

static void
monitor_wait(void)
{
    if (monitor) {
        poll_timer_wait_until(MIN(next_scan, next_run / 1000 + 1));
    }
}

const struct vxoam_part vxoam_monitor_part = {
    .reconfigure = monitor_reconfigure,
    .receive = monitor_receive,
    .run = monitor_run,
    .wait = monitor_wait,
};
