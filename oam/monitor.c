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
#include "vxoam/oam/silence.h"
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

/* For this many milliseconds, a reply may be for a session before this one. */
#define START_TIME 1000

/* An MTU in the cache is renewed when it has this many seconds left. */
#define RENEWAL 5

static struct vxoam_monitor *monitor;
static size_t n_ports;
static long long int next_scan, next_run;

/* How to reach the peer that was probed last, during one run. */
static const struct vxoam_session *routed;
static struct vxoam_remote remote;

/* Returns the MTU that the cache should have, given that it has 'pmtu', or 0
 * for none. */
static uint16_t
mtu_to_cache(const struct vxoam_session *session,
             const struct vxoam_pmtu *pmtu)
{
    uint16_t narrowest = vxoam_monitor_verdict(session->peer)->narrowest;
    uint16_t mtu = vxoam_session_mtu(session);

    /* A router on a narrow path will go on saying so, steering or not.
     * Letting that expire would only make the MTU flap. */
    if (pmtu->mtu && pmtu->mtu <= narrowest
        && !ipv6_addr_equals(&pmtu->learned_from, &session->addr)) {
        mtu = narrowest;
    }

    /* A peer with a cached MTU is never swept, so cache none for an idle
     * one. */
    if (session->by_flows
        && time_msec() - session->traffic_at > session->pmtu_expiry * 1000LL) {
        return 0;
    }
    return mtu < session->link_mtu ? mtu : 0;
}

/* Keeps the path MTU cache in step with the monitor.  A lower MTU that someone
 * else has put there is left to expire. */
static void
feed_cache(struct vxoam_session *session, bool going)
{
    struct vxoam_peer *peer = vxoam_peer_find(&session->addr);
    long long int now = time_msec();
    struct vxoam_pmtu pmtu;
    uint16_t mtu;
    bool ours;

    if (!peer) {
        return;
    }

    vxoam_peer_get_pmtu(peer, &pmtu);
    ours = pmtu.mtu && pmtu.mtu == session->cached_mtu;
    mtu = session->cached_mtu = going ? 0 : mtu_to_cache(session, &pmtu);
    if (!mtu && ours) {
        vxoam_peer_forget(peer);
    } else if (mtu
               && (mtu == pmtu.mtu
                   ? now > pmtu.learned_at + (pmtu.lifetime * 1000LL
                                              - RENEWAL * 1000)
                   : ours || !pmtu.mtu || mtu < pmtu.mtu)) {
        vxoam_peer_set_mtu(peer, &(struct vxoam_pmtu) {
            .mtu = mtu,
            .overhead = pmtu.overhead ? pmtu.overhead : session->overhead,
            .lifetime = MAX(session->pmtu_expiry, RENEWAL),
            .learned_at = now,
            .learned_from = mtu == pmtu.mtu ? pmtu.learned_from
                           : session->addr,
        });
    }
}

/* Steers around the bad ports.  If all ports lose alike, steering stops, since
 * flows have nowhere better to go. */
static void
steer(struct vxoam_session *session)
{
    const struct vxoam_verdict *verdict = vxoam_monitor_verdict(session->peer);
    struct vxoam_sport_set bad = vxoam_verdict_to_avoid(verdict);

    if (session->some_steer && verdict->contact == VXOAM_CONTACT_IN_BAND
        && (vxoam_sport_set_count(&bad) || !verdict->all_lossy[VXOAM_OUT])) {
        VXOAM_COUNT(steer_update);
        session->steering = vxoam_steering_update(session->index, n_ports,
                                                  &bad);
    } else {
        vxoam_steering_stop(session->index);
        session->steering = false;
    }
}

static void
session_changed(void *session_)
{
    struct vxoam_session *session = session_;
    enum vxoam_state state;

    state = vxoam_verdict_state(vxoam_monitor_verdict(session->peer));
    if (state != session->state) {
        session->state = state;
        session->state_since = time_msec();
        session->n_changes++;
    }
    steer(session);
    feed_cache(session, false);
    vxoam_suspects_prune(session);
}

static void
session_settled(void *session)
{
    vxoam_health_report(session);
    vxoam_suspects_seek(session);
}

/* Points 'remote' at 'session', and notes what its route says of the MTU. */
static void
find_route(struct vxoam_session *session)
{
    const struct vxoam_encap *encap = &remote.encap;

    routed = session;
    vxoam_remote_find_via(&session->addr, session->tunnel, &remote);
    if (!remote.route_error) {
        session->link_mtu = remote.route.mtu;
        session->overhead = ((remote.ip.ipv6 ? IPV6_HEADER_LEN : IP_HEADER_LEN)
                             + vxoam_encap_len(encap)
                             + (encap->payload_type == ETH_TYPE_TEB
                                ? ETH_HEADER_LEN : 0));
    }
}

static long long int
session_send(void *session_, const struct vxoam_monitor_probe *probe_)
{
    struct vxoam_monitor_probe probe = *probe_;
    struct vxoam_session *session = session_;
    struct dp_packet *packet;
    struct timespec wall;
    long long int now;

    if (routed != session) {
        find_route(session);
    }
    if (remote.route_error) {
        VXOAM_COUNT(monitor_drop_no_route);
        return time_usec();
    }

    vxoam_vni_check_ask(&session->vnis, &probe);
    time_wall_timespec(&wall);
    remote.ip.id = vxoam_fingerprint_next_id();
    packet = vxoam_monitor_compose(&probe, vxoam_echo_timestamp(&wall),
                                   &remote.ip, &remote.encap, session->ports);
    if (probe.control) {
        struct vxoam_fingerprint fp;

        vxoam_fingerprint_probe(packet, &fp);
        session->controls[session->next_control] = fp.hash;
        session->next_control = ((session->next_control + 1)
                                 % VXOAM_SESSION_CONTROLS);
    }

    now = time_usec();
    vxoam_send(&remote.route, packet);
    return now;
}

static const struct vxoam_monitor_class session_class = {
    .send = session_send,
    .changed = session_changed,
    .settled = session_settled,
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

static struct vxoam_session *
add_session(const struct vxoam_peer *peer)
{
    struct vxoam_session *session = xzalloc(sizeof *session);

    session->addr = peer->addr;
    session->index = peer->index;
    session->n_ports = n_ports;
    session->state = VXOAM_STATE_UNKNOWN;
    session->started_at = session->state_since = time_msec();
    session->peer = vxoam_monitor_add(monitor, session);
    hmap_insert(&vxoam_sessions, &session->node,
                vxoam_addr_hash(&peer->addr, 0));
    vxoam_health_touch(session);
    return session;
}

static void
remove_session(struct vxoam_session *session)
{
    vxoam_health_touch(session);
    vxoam_suspects_forget(session);
    vxoam_steering_stop(session->index);
    feed_cache(session, true);
    vxoam_monitor_remove(session->peer);
    hmap_remove(&vxoam_sessions, &session->node);
    vxoam_vni_check_destroy(&session->vnis);
    free(session->tunnel);
    free(session);
}

/* Brings 'session', which may be null, in line with the tunnels to 'peer'.
 * Returns it, or a new one, or NULL if there is to be none. */
static struct vxoam_session *
configure_session(const struct vxoam_switch *sw, const struct vxoam_peer *peer,
                  struct vxoam_session *session)
{
    const struct vxoam_port *tunnel;
    bool some_steer, all_steer;

    tunnel = choose_tunnel(sw, &peer->addr, &some_steer, &all_steer);
    if (!tunnel) {
        return NULL;
    } else if (!session) {
        session = add_session(peer);
    }

    free(session->tunnel);
    session->tunnel = xstrdup(tunnel->name);
    session->ports = vxoam_steering_ports(tunnel->type);
    session->by_flows = !ipv6_addr_is_set(&tunnel->remote);
    session->pmtu_expiry = tunnel->settings->pmtu_expiry;
    vxoam_vni_check_configure(&session->vnis, tunnel);
    if (!session->link_mtu) {
        find_route(session);
    }
    if (some_steer != session->some_steer || all_steer != session->all_steer) {
        session->some_steer = some_steer;
        session->all_steer = all_steer;
        session_changed(session);
        if (session->logged) {
            vxoam_health_report(session);
        }
    }
    return session;
}

/* Tells the monitor what it cannot learn from its own probes.
 *
 * A peer that is heard but has never answered is behind a filter, so its
 * silence will not prove anything later either. */
static void
update_facts(struct vxoam_session *session)
{
    enum vxoam_contact contact = vxoam_monitor_verdict(session->peer)->contact;
    const struct vxoam_vni_check *vnis = &session->vnis;

    if (contact == VXOAM_CONTACT_IN_BAND || contact == VXOAM_CONTACT_NO_OAM) {
        session->has_answered = true;
        session->heard = false;
    } else if (session->has_answered || !session->heard) {
        session->heard = vxoam_silence_is_heard(&session->addr,
                                                time_msec() - TRAFFIC_MEMORY);
    }

    vxoam_monitor_set_facts(session->peer, &(struct vxoam_monitor_facts) {
        .heard = session->heard,
        .shared = vxoam_silence_is_shared(&session->addr),
        .lacks_a_vni = vnis->n_missing > 0,
        .lacks_all_vnis = vnis->n_missing && vnis->n_missing >= vnis->n_vnis,
    });
}

/* Does what each scan does for a 'session' that is to stay. */
static void
tend_session(struct vxoam_session *session, const struct vxoam_peer *peer,
             long long int now)
{
    uint16_t cached_mtu = session->cached_mtu;

    session->seen = true;
    update_facts(session);
    if (vxoam_provider->take_traffic(session->index)) {
        session->traffic_at = now;
    }
    vxoam_monitor_set_traffic(session->peer,
                              (session->traffic_at
                               && now < session->traffic_at + TRAFFIC_MEMORY));
    vxoam_monitor_set_mtu_range(session->peer,
                                MIN(vxoam_peer_min_mtu(peer),
                                    session->link_mtu),
                                session->link_mtu);

    if (cached_mtu
        || (vxoam_monitor_verdict(session->peer)->narrowest
            < session->link_mtu)) {
        feed_cache(session, false);
        if (cached_mtu != session->cached_mtu) {
            vxoam_health_report(session);
        }
    }
}

/* Follows the peers as they come and go, and their traffic. */
static void
scan(const struct vxoam_switch *sw, bool reconfigured)
{
    long long int now = time_msec();
    struct vxoam_session *session;
    struct vxoam_peer *peer;

    VXOAM_PEER_FOR_EACH (peer) {
        session = vxoam_session_find(&peer->addr);
        if (session && session->index != peer->index) {
            remove_session(session);
            session = NULL;
        }
        if (!session || reconfigured) {
            session = configure_session(sw, peer, session);
        }
        if (session) {
            tend_session(session, peer, now);
        }
    }

    HMAP_FOR_EACH_SAFE (session, node, &vxoam_sessions) {
        if (session->seen) {
            session->seen = false;
        } else {
            remove_session(session);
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
        struct vxoam_session *session;

        HMAP_FOR_EACH_SAFE (session, node, &vxoam_sessions) {
            remove_session(session);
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
        monitor = vxoam_monitor_create(&session_class, &config);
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
    struct vxoam_session *session = vxoam_session_find(&arrival->frame.ip.src);
    struct vxoam_receipt receipt;
    struct vxoam_echo_packet p;
    bool has_receipt;

    if (!session || !vxoam_echo_unwrap(&arrival->frame.ip, &arrival->encap, &p)
        || !vxoam_echo_is_reply(&p)) {
        return false;
    }

    has_receipt = vxoam_receipt_parse(&p.msg, &receipt);
    if (p.msg.handle != vxoam_monitor_handle(session->peer)) {
        if (has_receipt && time_msec() > session->started_at + START_TIME) {
            vxoam_silence_note_stray();
            update_facts(session);
        }
        return false;
    }

    VXOAM_COUNT(monitor_reply_received);
    if (p.encap.type == VXOAM_ENCAP_NONE) {
        vxoam_monitor_control_reply(session->peer, has_receipt);
    } else if (!has_receipt) {
        VXOAM_COUNT(monitor_drop_no_receipt);
    } else if (!vxoam_monitor_reply(session->peer, p.msg.seq, &receipt,
                                    arrival->time_us)) {
        VXOAM_COUNT(monitor_drop_stale_reply);
    } else if (vxoam_vni_check_answer(&session->vnis, p.msg.seq, &receipt)) {
        update_facts(session);
        vxoam_health_report(session);
    }
    return true;
}

/* An error may quote too little of a control probe to show its handle. */
static bool
is_about_control(const struct vxoam_session *session,
                 const struct vxoam_fingerprint *fp)
{
    for (size_t i = 0; i < VXOAM_SESSION_CONTROLS; i++) {
        if (session->controls[i] && session->controls[i] == fp->hash) {
            return true;
        }
    }
    return false;
}

/* Claims ICMP errors about our probes.  Only those from the peer itself are of
 * use: they show that it is up. */
static bool
receive_error(const struct vxoam_ip *ip)
{
    const struct vxoam_switch *sw = vxoam_switch_get();
    struct vxoam_fingerprint fp;
    struct vxoam_session *session;
    struct vxoam_icmp icmp;
    struct vxoam_ip quote;
    uint32_t handle;

    session = (vxoam_fingerprint_error(ip, &icmp, &fp)
               ? vxoam_session_find(&fp.dst) : NULL);
    if (!session) {
        return false;
    }

    if (is_about_control(session, &fp)) {
        if (ipv6_addr_equals(&ip->src, &session->addr)
            && vxoam_icmp_shows_host(&icmp)) {
            vxoam_monitor_control_reply(session->peer, false);
        }
    } else if (!vxoam_ip_parse(icmp.quote, icmp.quote_size, &quote)
               || !vxoam_monitor_quoted_handle(
                   &quote, vxoam_switch_classify(sw, &quote, NULL), &handle)
               || handle != vxoam_monitor_handle(session->peer)) {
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
