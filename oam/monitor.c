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
#include "vxoam/oam/monitor-mtu.h"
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

/* In milliseconds: between looks at the table of peers, and for how long a
 * peer's last packet counts as traffic. */
#define SCAN_INTERVAL 1000
#define TRAFFIC_MEMORY (30 * 1000)

/* A source address that only flows name is watched for this many milliseconds
 * after its last packet. */
#define ABANDON_TIME (300 * 1000)

/* For this many milliseconds after a session starts or ends, a reply may be
 * for one that has gone. */
#define START_TIME 1000

static struct vxoam_monitor *monitor;
static size_t n_ports;
static long long int next_scan, next_run;
static long long int last_change;       /* When a session started or ended. */

/* How to reach the peer that was probed last, during one run. */
static const struct vxoam_session *routed;
static struct vxoam_remote remote;

static void
session_steer(void *session_, struct vxoam_steer_table *table)
{
    const struct vxoam_session *session = session_;

    vxoam_steering_set_table(session->channel, table);
}

static void
session_read_sent(void *session_, struct vxoam_steer_table *table)
{
    const struct vxoam_session *session = session_;

    if (vxoam_provider->read_sent) {
        vxoam_provider->read_sent(session->channel, table);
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
    vxoam_monitor_mtu_feed(session);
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
    vxoam_remote_find_via(&session->addr, &session->channel->local,
                          session->tunnel, &remote);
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
    .steer = session_steer,
    .read_sent = session_read_sent,
    .changed = session_changed,
    .settled = session_settled,
};

static bool
is_monitored(const struct vxoam_port *tunnel)
{
    return (tunnel->type != VXOAM_ENCAP_GRE
            && tunnel->settings->features & VXOAM_F_MONITOR);
}

static bool
is_steered(const struct vxoam_port *tunnel)
{
    return is_monitored(tunnel) && tunnel->settings->features & VXOAM_F_STEER;
}

/* Returns the better to probe by of 'tunnel' and 'best', which may be null:
 * one that names its remote, and then the first by name. */
static const struct vxoam_port *
better_tunnel(const struct vxoam_port *tunnel, const struct vxoam_port *best)
{
    int lead = (!best ? 1 : (ipv6_addr_is_set(&tunnel->remote)
                             - ipv6_addr_is_set(&best->remote)));

    return (lead > 0 || (!lead && strcmp(tunnel->name, best->name) < 0)
            ? tunnel : best);
}

/* Adds a channel for each tunnel that names 'addr'.  A tunnel that takes its
 * remote from flows gets one when it sends, or here if none names 'addr'. */
static void
add_channels(const struct vxoam_switch *sw, const struct in6_addr *addr)
{
    const struct vxoam_port *by_flows = NULL;
    bool named = false;

    if (!vxoam_addr_is_unicast(addr)) {
        return;
    }

    VXOAM_TUNNEL_FOR_EACH (tunnel, sw, addr) {
        bool names = ipv6_addr_is_set(&tunnel->remote);

        named |= names;
        if (is_monitored(tunnel) && names) {
            vxoam_channel_get(addr, &tunnel->local, tunnel->udp_port);
        } else if (is_monitored(tunnel)) {
            by_flows = better_tunnel(tunnel, by_flows);
        }
    }
    if (by_flows && !named && !vxoam_channel_exists_to(addr)) {
        vxoam_channel_get(addr, &by_flows->local, by_flows->udp_port);
    }
}

/* Returns the tunnel by which to monitor 'channel', or NULL if there is none.
 * Stores whether any tunnel on it steers, and whether all do that are as
 * likely to carry traffic to its peer. */
static const struct vxoam_port *
choose_tunnel(const struct vxoam_switch *sw,
              const struct vxoam_channel *channel, bool *some_steer,
              bool *all_steer)
{
    const struct vxoam_port *best = NULL;

    *some_steer = false;
    VXOAM_TUNNEL_FOR_EACH (tunnel, sw, &channel->remote) {
        if (is_monitored(tunnel) && vxoam_channel_fits(channel, tunnel)) {
            *some_steer |= is_steered(tunnel);
            best = better_tunnel(tunnel, best);
        }
    }

    *all_steer = true;
    VXOAM_TUNNEL_FOR_EACH (tunnel, sw, &channel->remote) {
        if (best && ipv6_addr_equals(&tunnel->remote, &best->remote)) {
            *all_steer &= is_steered(tunnel);
        }
    }
    return vxoam_addr_is_unicast(&channel->remote) ? best : NULL;
}

static struct vxoam_session *
add_session(struct vxoam_channel *channel)
{
    struct vxoam_session *session = xzalloc(sizeof *session);

    session->addr = channel->remote;
    session->channel = channel;
    session->n_ports = n_ports;
    session->state = VXOAM_STATE_UNKNOWN;
    session->started_at = session->state_since = last_change = time_msec();
    session->peer = vxoam_monitor_add(monitor, session);
    hmap_insert(&vxoam_sessions, &session->node,
                vxoam_addr_hash(&session->addr, 0));
    vxoam_health_touch(session);
    return session;
}

static void
remove_session(struct vxoam_session *session)
{
    last_change = time_msec();
    vxoam_health_touch(session);
    vxoam_suspects_forget(session);
    vxoam_monitor_mtu_withdraw(session);
    vxoam_monitor_remove(session->peer);
    hmap_remove(&vxoam_sessions, &session->node);
    vxoam_vni_check_destroy(&session->vnis);
    free(session->tunnel);
    free(session);
}

/* Brings 'session', which may be null, in line with the tunnels on 'channel'.
 * Returns it, or a new one, or NULL if there is to be none. */
static struct vxoam_session *
configure_session(const struct vxoam_switch *sw, struct vxoam_channel *channel,
                  struct vxoam_session *session)
{
    const struct vxoam_port *tunnel;
    bool some_steer, all_steer;

    tunnel = choose_tunnel(sw, channel, &some_steer, &all_steer);
    if (!tunnel) {
        return NULL;
    } else if (!session) {
        session = add_session(channel);
    }

    free(session->tunnel);
    session->tunnel = xstrdup(tunnel->name);
    session->ports = vxoam_steering_ports(tunnel->type);
    session->by_flows = !ipv6_addr_is_set(&tunnel->remote);
    session->source_by_flows = tunnel->flow_local;
    session->pmtu_expiry = tunnel->settings->pmtu_expiry;
    vxoam_vni_check_configure(&session->vnis, tunnel);
    if (!session->link_mtu) {
        find_route(session);
    }

    vxoam_monitor_set_steering(session->peer, some_steer);
    if (all_steer != session->all_steer) {
        session->all_steer = all_steer;
        vxoam_monitor_mtu_feed(session);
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

    update_facts(session);
    if (vxoam_provider->take_traffic(session->channel)) {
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
        vxoam_monitor_mtu_feed(session);
        if (cached_mtu != session->cached_mtu) {
            vxoam_health_report(session);
        }
    }
}

/* Returns true if 'session' has a source address that flows no longer give to
 * packets, and its peer has another session. */
static bool
is_abandoned(const struct vxoam_session *session, long long int now)
{
    return (session->source_by_flows
            && now > (MAX(session->traffic_at, session->started_at)
                      + ABANDON_TIME)
            && (vxoam_session_next(&session->addr, NULL) != session
                || vxoam_session_next(&session->addr, session)));
}

/* Follows the peers as they come and go, and their traffic. */
static void
scan(const struct vxoam_switch *sw, bool reconfigured)
{
    long long int now = time_msec();
    struct vxoam_channel *channel;
    struct vxoam_peer *peer;

    VXOAM_PEER_FOR_EACH (peer) {
        if (reconfigured || !vxoam_session_next(&peer->addr, NULL)) {
            add_channels(sw, &peer->addr);
        }
    }

    VXOAM_CHANNEL_FOR_EACH (channel) {
        struct vxoam_session *old = vxoam_session_of(channel);
        struct vxoam_session *session = old;

        peer = vxoam_peer_find(&channel->remote);
        if (!peer || (old && is_abandoned(old, now))) {
            session = NULL;
        } else if (!old || reconfigured) {
            session = configure_session(sw, channel, old);
        }

        if (session) {
            tend_session(session, peer, now);
        } else {
            if (old) {
                remove_session(old);
            }
            vxoam_channel_remove(channel);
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
        struct vxoam_channel *channel;

        VXOAM_CHANNEL_FOR_EACH (channel) {
            vxoam_channel_remove(channel);
        }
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

/* Returns the session to 'addr' whose probes have 'handle', or NULL. */
static struct vxoam_session *
find_by_handle(const struct in6_addr *addr, uint32_t handle)
{
    VXOAM_SESSION_FOR_EACH_TO (session, addr) {
        if (handle == vxoam_monitor_handle(session->peer)) {
            return session;
        }
    }
    return NULL;
}

/* Notes a receipt from 'addr' that is for none of our sessions. */
static void
note_stray(const struct in6_addr *addr, uint32_t handle)
{
    if (time_msec() > last_change + START_TIME) {
        vxoam_silence_note_stray(handle);
        VXOAM_SESSION_FOR_EACH_TO (session, addr) {
            update_facts(session);
        }
    }
}

static bool
receive_reply(const struct vxoam_arrival *arrival)
{
    const struct in6_addr *from = &arrival->frame.ip.src;
    struct vxoam_session *session;
    struct vxoam_receipt receipt;
    struct vxoam_echo_packet p;
    bool has_receipt;

    if (!vxoam_session_next(from, NULL)
        || !vxoam_echo_unwrap(&arrival->frame.ip, &arrival->encap, &p)
        || !vxoam_echo_is_reply(&p)) {
        return false;
    }

    has_receipt = vxoam_receipt_parse(&p.msg, &receipt);
    session = find_by_handle(from, p.msg.handle);
    if (!session) {
        if (has_receipt) {
            note_stray(from, p.msg.handle);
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

/* Returns the session that has sent a control probe with the fingerprint 'fp'.
 * An error may quote too little of one to show its handle. */
static struct vxoam_session *
find_by_control(const struct vxoam_fingerprint *fp)
{
    VXOAM_SESSION_FOR_EACH_TO (session, &fp->dst) {
        for (size_t i = 0; i < VXOAM_SESSION_CONTROLS; i++) {
            if (session->controls[i] && session->controls[i] == fp->hash) {
                return session;
            }
        }
    }
    return NULL;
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

    if (!vxoam_fingerprint_error(ip, &icmp, &fp)) {
        return false;
    }

    session = find_by_control(&fp);
    if (session) {
        if (ipv6_addr_equals(&ip->src, &session->addr)
            && vxoam_icmp_shows_host(&icmp)) {
            vxoam_monitor_control_reply(session->peer, false);
        }
    } else if (!vxoam_ip_parse(icmp.quote, icmp.quote_size, &quote)
               || !vxoam_monitor_quoted_handle(
                       &quote, vxoam_switch_classify(sw, &quote,
                                                     NULL), &handle)
               || !find_by_handle(&fp.dst, handle)) {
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
