/* SPDX-License-Identifier: Apache-2.0 */

/* Asks each peer whether it takes the "trace" flag, and how far away it is.
 *
 * The question is a plain echo request.  A peer without vxoam answers it too,
 * with "port unreachable", whose quote shows the TTL that arrived.  In case
 * a filter passes only the tunnel, a silent peer is asked in band by turns. */

#include <config.h>

#include "dp-packet.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/token-bucket.h"
#include "openvswitch/vlog.h"
#include "timeval.h"
#include "vxoam/lib/base/counter.h"
#include "vxoam/lib/base/secret.h"
#include "vxoam/lib/echo/packet.h"
#include "vxoam/lib/packet/icmp.h"
#include "vxoam/lib/vtep/features.h"
#include "vxoam/lib/vtep/peer.h"
#include "vxoam/oam/remote.h"

VLOG_DEFINE_THIS_MODULE(vxoam_trace);

VXOAM_COUNTER_DEFINE(trace_peer_asked,
                     "peers asked whether they take the trace flag");
VXOAM_COUNTER_DEFINE(trace_peer_yes, "answers that a peer takes the flag");
VXOAM_COUNTER_DEFINE(trace_peer_no, "answers that a peer does not");
VXOAM_COUNTER_DEFINE(trace_peer_outdated,
                     "answers about the flag that came too late to matter");

#define QUESTION_TTL 255
#define FIRST_PORT 49152

/* Milliseconds between questions to one peer: after the first silence from one
 * that is not sent the flag, while probes go there, and otherwise. */
#define FIRST_RETRY 250
#define BUSY_INTERVAL 1000
#define IDLE_INTERVAL 30000

/* Unanswered questions after which a peer is no longer sent the flag. */
#define MAX_MISSES 2

/* Questions a second, to idle peers and again to the others. */
#define RATE 100

/* The least time between two passes over the peers, in milliseconds. */
#define PASS_INTERVAL 20

static long long int last_pass, next_pass;

static bool
is_on(void)
{
    const struct vxoam_switch *sw = vxoam_switch_get();

    return vxoam_trace_out_is_on(sw) || vxoam_trace_in_is_on(sw);
}

static bool
is_worth_asking(const struct vxoam_peer *peer)
{
    const struct vxoam_switch *sw = vxoam_switch_get();
    const struct vxoam_port *port;

    port = vxoam_switch_find_remote(sw, &peer->addr, NULL);
    return (port && (vxoam_may_trace(sw, port->settings) || sw->actions)
            && (port->settings->trace_flag != VXOAM_TRACE_FLAG_ALWAYS
                || port->type == VXOAM_ENCAP_GRE));
}

static bool
takes_trace(struct vxoam_peer *peer)
{
    bool takes;

    atomic_read_relaxed(&peer->takes_trace, &takes);
    return takes;
}

static void
set_takes_trace(struct vxoam_peer *peer, bool takes)
{
    static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(60, 60);
    char name[INET6_ADDRSTRLEN];

    if (takes != takes_trace(peer)) {
        atomic_store_relaxed(&peer->takes_trace, takes);
        VLOG_INFO_RL(&rl, "%s %s the trace flag",
                     ipv6_string_mapped(name, &peer->addr),
                     takes ? "takes" : "no longer takes");
    }
}

static uint16_t
source_port(uint32_t question)
{
    return FIRST_PORT | question;
}

static uint32_t
new_question(struct vxoam_peer *peer)
{
    memmove(&peer->questions[1], &peer->questions[0],
            sizeof peer->questions - sizeof peer->questions[0]);
    do {
        peer->questions[0] = vxoam_secret();
    } while (!peer->questions[0]);
    return peer->questions[0];
}

static void
ask(struct vxoam_peer *peer, long long int now)
{
    static const struct vxoam_trace_flag_tlv zeros;
    struct vxoam_remote remote;
    struct vxoam_encap encap = { .type = VXOAM_ENCAP_NONE };
    uint32_t question;

    if (peer->misses >= MAX_MISSES) {
        set_takes_trace(peer, false);
    }
    peer->in_band ^= peer->misses > MAX_MISSES;
    peer->misses += peer->misses < UINT8_MAX;
    peer->asked_at = now;
    question = new_question(peer);

    vxoam_remote_find(&peer->addr, NULL, &remote);
    if (remote.route_error) {
        return;
    }

    if (peer->in_band && remote.encap.type != VXOAM_ENCAP_GRE) {
        encap = remote.encap;
    }
    encap.sport = source_port(question);
    remote.ip.ttl = QUESTION_TTL;
    remote.ip.id = question >> 16;
    vxoam_send(&remote.route, vxoam_echo_compose(
        &(struct vxoam_echo_request) {
            .handle = question,
            .extra = &(struct vxoam_tlv) {
                .type = VXOAM_TLV_TRACE_FLAG,
                .length = sizeof zeros,
                .value = &zeros.takes_trace,
            },
        }, &remote.ip, &encap));
    VXOAM_COUNT(trace_peer_asked);
}

/* Returns how long 'peer' may be left alone if no probes go there.  Silence is
 * followed up quickly at first, since it may only mean that a route or a
 * neighbor was not there yet. */
static long long int
idle_interval(struct vxoam_peer *peer)
{
    long long int longest = MAX(IDLE_INTERVAL,
                                cmap_count(&vxoam_peers) * 2 * 1000LL / RATE);

    return (!peer->misses ? longest
            : peer->misses == 1 && !takes_trace(peer) ? FIRST_RETRY
            : MIN(longest, BUSY_INTERVAL << MIN(peer->misses - 1, 16)));
}

static void
consider(struct vxoam_peer *peer, long long int now)
{
    static struct token_bucket budgets[2] = {
        TOKEN_BUCKET_INIT(RATE, RATE * 1000),
        TOKEN_BUCKET_INIT(RATE, RATE * 1000),
    };
    long long int due;
    bool traced;

    atomic_read_relaxed(&peer->traced, &traced);
    due = (!peer->asked_at ? now
           : peer->asked_at + (traced ? BUSY_INTERVAL : idle_interval(peer)));

    if (peer->asked_at) {
        peer->prompted &= now < peer->asked_at + BUSY_INTERVAL;
    }
    if (now < due) {
        next_pass = MIN(next_pass, due);
    } else if (is_worth_asking(peer)
               && token_bucket_withdraw(&budgets[traced], 1000)) {
        atomic_store_relaxed(&peer->traced, false);
        ask(peer, now);
        next_pass = MIN(next_pass, now + idle_interval(peer));
    }
}

static void
trace_flag_run(void)
{
    struct vxoam_peer *peer;
    long long int now;
    bool changed;

    if (!is_on()) {
        return;
    }

    now = time_msec();
    atomic_read(&vxoam_peers_changed, &changed);
    if (changed) {
        /* With few peers, a pass costs too little to put off. */
        next_pass = MIN(next_pass, (cmap_count(&vxoam_peers) < RATE ? now
                                    : last_pass + PASS_INTERVAL));
    }
    if (now < next_pass) {
        return;
    }

    atomic_store(&vxoam_peers_changed, false);
    last_pass = now;
    next_pass = now + BUSY_INTERVAL;
    VXOAM_PEER_FOR_EACH (peer) {
        consider(peer, now);
    }
}

static void
trace_flag_wait(void)
{
    if (is_on()) {
        poll_timer_wait_until(next_pass);
    }
}

/* What peers said while tracing was off may be long out of date. */
static void
trace_flag_reconfigure(void)
{
    struct vxoam_peer *peer;

    VXOAM_PEER_FOR_EACH (peer) {
        if (!is_on() || !is_worth_asking(peer)) {
            atomic_store_relaxed(&peer->takes_trace, false);
            peer->asked_at = 0;
            peer->misses = 0;
        }
    }
    next_pass = 0;
}

/* Takes the answer to 'peer->questions[age]'. */
static void
take_answer(struct vxoam_peer *peer, size_t age, bool takes, uint8_t ttl)
{
    peer->questions[age] = 0;
    if (age >= peer->misses) {
        /* A later question has been answered, or the keys have changed. */
        VXOAM_COUNT(trace_peer_outdated);
        return;
    }

    if (takes) {
        VXOAM_COUNT(trace_peer_yes);
    } else {
        VXOAM_COUNT(trace_peer_no);
    }
    set_takes_trace(peer, takes);
    if (ttl) {
        atomic_store_relaxed(&peer->hops, QUESTION_TTL - ttl);
    }
    peer->misses = age;
}

static bool
receive_error(const struct vxoam_ip *ip, const struct vxoam_icmp *icmp)
{
    struct vxoam_peer *peer;
    struct vxoam_ip quoted;
    struct vxoam_udp udp;

    if (!vxoam_ip_parse(icmp->quote, icmp->quote_size, &quoted)
        || !vxoam_udp_parse(&quoted, &udp) || udp.dport != VXOAM_ECHO_PORT) {
        return false;
    }

    peer = vxoam_peer_find(&quoted.dst);
    for (size_t age = 0; peer && age < VXOAM_PEER_QUESTIONS; age++) {
        uint32_t question = peer->questions[age];

        if (question && udp.sport == source_port(question)
            && (quoted.ipv6 || quoted.id == question >> 16)) {
            /* A firewall on the peer that rejects the question says as
             * much. */
            if (ipv6_addr_equals(&ip->src, &peer->addr)) {
                take_answer(peer, age, false, quoted.ttl);
            }
            return true;
        }
    }
    return false;
}

static bool
receive_echo(const struct vxoam_echo_packet *echo)
{
    struct vxoam_peer *peer = vxoam_peer_find(&echo->outer.src);
    struct vxoam_trace_flag_tlv answer = { .takes_trace = 0 };
    struct vxoam_tlv tlv;
    bool has_tlv;

    if (!peer) {
        return false;
    }
    has_tlv = vxoam_tlv_find(echo->msg.tlvs, VXOAM_TLV_TRACE_FLAG, &tlv);

    /* A peer that asks us may just have turned tracing on, so we ask it again
     * at once.  That happens only once in each interval, or two peers that
     * both say no would ask each other for ever. */
    if (vxoam_echo_is_request(echo)) {
        if (has_tlv && !takes_trace(peer) && !peer->prompted) {
            peer->prompted = true;
            peer->asked_at = 0;
            atomic_store(&vxoam_peers_changed, true);
        }
        return false;
    }

    if (!vxoam_echo_is_reply(echo) || !echo->msg.handle) {
        return false;
    }
    if (has_tlv && tlv.length >= sizeof answer) {
        memcpy(&answer, tlv.value, sizeof answer);
    }
    for (size_t age = 0; age < VXOAM_PEER_QUESTIONS; age++) {
        if (echo->msg.handle == peer->questions[age]) {
            take_answer(peer, age, answer.takes_trace == 1, answer.ttl);
            return true;
        }
    }
    return false;
}

static bool
trace_flag_receive(const struct vxoam_arrival *arrival)
{
    const struct vxoam_ip *ip = &arrival->frame.ip;
    struct vxoam_echo_packet echo;
    struct vxoam_icmp icmp;

    if ((arrival->kind != VXOAM_ARRIVAL_HOST
         && arrival->kind != VXOAM_ARRIVAL_TUNNEL) || !is_on()) {
        return false;
    }
    return (vxoam_icmp_parse(ip, &icmp) ? receive_error(ip, &icmp)
            : (vxoam_echo_unwrap(ip, &arrival->encap, &echo)
               && receive_echo(&echo)));
}

const struct vxoam_part vxoam_trace_flag_part = {
    .reconfigure = trace_flag_reconfigure,
    .receive = trace_flag_receive,
    .run = trace_flag_run,
    .wait = trace_flag_wait,
};
