/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/tests/monitor/monitor-sim.h"

#include "dp-packet.h"
#include "hash.h"
#include "packets.h"
#include "random.h"
#include "vxoam/datapath-netdev/steer.h"
#include "vxoam/lib/echo/responder.h"

#define DELAY 200

/* A packet on its way, or if that is null, a "port unreachable". */
struct event {
    struct heap_node node;
    long long int time;
    struct sim_peer *peer;
    enum vxoam_direction dir;
    enum vxoam_encap_type type;
    struct dp_packet *packet;
};

static uint16_t ports[VXOAM_MAX_SPORTS];

static size_t
choose_path(const struct sim_peer *peer, enum vxoam_direction dir,
            uint16_t port)
{
    uint32_t hash = mhash_add(mhash_add(peer->sim->seed, peer->index),
                              dir << 16 | port);

    return mhash_finish(hash) % peer->sim->n_paths;
}

/* Returns the ports of 'peer' that take any of the 'paths', a bitmap. */
struct vxoam_sport_set
sim_ports_on(const struct sim_peer *peer, enum vxoam_direction dir,
             uint64_t paths)
{
    struct vxoam_sport_set set = { { 0 } };

    for (size_t i = 0; i < peer->sim->n_ports; i++) {
        bitmap_set(set.bits, i,
                   paths >> choose_path(peer, dir, ports[i]) & 1);
    }
    return set;
}

/* Sets both directions of 'path'. */
void
sim_set_path(struct sim *sim, size_t path, struct sim_path how)
{
    sim->paths[VXOAM_OUT][path] = sim->paths[VXOAM_BACK][path] = how;
}

/* random_uint32() alone has long runs without a small number, which would pass
 * for a lossy path that has mended. */
static uint32_t
roll(const struct sim *sim)
{
    return mhash_finish(mhash_add(random_uint32(), sim->n_sent));
}

static void
launch(struct sim_peer *peer, enum vxoam_direction dir, uint16_t port,
       enum vxoam_encap_type type, struct dp_packet *packet)
{
    struct sim *sim = peer->sim;
    const struct sim_path *path = &sim->paths[dir][choose_path(peer, dir,
                                                               port)];
    struct event *event;

    if ((dir == VXOAM_OUT && sim->queue_limit
         && ++sim->queued > sim->queue_limit)
        || roll(sim) < path->loss * (UINT32_MAX + 1.0)
        || (packet
            && dp_packet_size(packet) > (path->mtu ? path->mtu : SIM_MTU))) {
        dp_packet_delete(packet);
        return;
    }

    event = xmalloc(sizeof *event);
    *event = (struct event) {
        .time = sim->now + DELAY + path->delay,
        .peer = peer,
        .dir = dir,
        .type = type,
        .packet = packet,
    };
    if (dir == VXOAM_OUT && event->time < sim->stalled_until) {
        /* They keep their order. */
        event->time = sim->stalled_until++;
    }
    heap_insert(&sim->events, &event->node, LLONG_MAX - event->time);
}

static long long int
send_probe(void *peer_, const struct vxoam_monitor_probe *probe)
{
    struct sim_peer *peer = peer_;
    struct vxoam_ip ip = {
        .src = in6_addr_mapped_ipv4(htonl(0xc6120001)),
        .dst = in6_addr_mapped_ipv4(htonl(0xc6130001 + peer->index)),
        .proto = IPPROTO_UDP,
        .ttl = 64,
    };
    struct vxoam_encap encap = {
        .type = VXOAM_ENCAP_VXLAN,
        .dport = VXOAM_VXLAN_PORT,
        .payload_type = ETH_TYPE_TEB,
    };

    peer->n_in_band += !probe->control;
    peer->sim->n_sent++;
    launch(peer, VXOAM_OUT, ports[probe->out],
           probe->control ? VXOAM_ENCAP_NONE : encap.type,
           vxoam_monitor_compose(probe, 0, &ip, &encap, ports));
    return peer->sim->now++;
}

static void
changed(void *peer_)
{
    struct sim_peer *peer = peer_;
    const struct vxoam_verdict *verdict = vxoam_monitor_verdict(peer->peer);
    struct vxoam_sport_set bad = vxoam_verdict_to_avoid(verdict);
    struct vxoam_steer_table *old = peer->table;

    peer->n_changes++;
    peer->changed_at = peer->sim->now;
    peer->was_degraded |= vxoam_verdict_state(verdict) == VXOAM_STATE_DEGRADED;
    peer->table = vxoam_steer_table_create(old, peer->sim->n_ports, &bad);
    free(old);
}

static void
settled(void *peer_)
{
    struct sim_peer *peer = peer_;

    peer->n_settled++;
}

static void
unwrap(const struct event *event, struct vxoam_echo_packet *p)
{
    struct vxoam_encap encap = { .type = VXOAM_ENCAP_NONE };
    struct vxoam_ip ip;

    ovs_assert(vxoam_ip_parse(dp_packet_data(event->packet),
                              dp_packet_size(event->packet), &ip));
    ovs_assert(!event->type
               || vxoam_encap_parse_outer(event->type, &ip, &encap));
    ovs_assert(vxoam_echo_unwrap(&ip, &encap, p));
}

static void
reach_peer(struct sim *sim, const struct event *event)
{
    struct vxoam_receipt receipt = { .span = 0 };
    struct sim_peer *peer = event->peer;
    struct vxoam_echo_reply reply;
    struct vxoam_echo_packet p;
    struct vxoam_tlv tlv;
    bool admitted;

    if (peer->mode == SIM_NO_OAM && !event->type) {
        launch(peer, VXOAM_BACK, 0, VXOAM_ENCAP_NONE, NULL);
    }
    if (peer->mode != SIM_ANSWERS
        && (peer->mode != SIM_UDP_ONLY || event->type)) {
        return;
    }

    unwrap(event, &p);
    admitted = (!sim->rate || vxoam_ledger_admit(&sim->ledger, &p.outer.src,
                                                 sim->rate, sim->now / 1000));
    if (event->type) {
        vxoam_ledger_note(&sim->ledger, &p.outer.dst, p.msg.handle, p.msg.seq,
                          !admitted);
        vxoam_ledger_read(&sim->ledger, &p.outer.dst, p.msg.handle, p.msg.seq,
                          &receipt);
    }
    if (admitted) {
        vxoam_echo_reply_init(&reply, &p, &p.outer.dst, 0);
        vxoam_echo_answer_edge(&p, NULL, NULL, &reply);
        ovs_assert(vxoam_tlv_find(p.msg.tlvs, VXOAM_TLV_MONITOR, &tlv));
        vxoam_monitor_answer(&tlv, &receipt, &reply);
        launch(peer, VXOAM_BACK, event->type ? reply.encap.sport : p.udp.sport,
               event->type, vxoam_echo_finish(&p, &reply));
    }
}

static void
reach_monitor(struct sim *sim, const struct event *event)
{
    struct vxoam_monitor_peer *peer = event->peer->peer;
    struct vxoam_receipt receipt;
    struct vxoam_echo_packet p;

    if (!event->type) {
        vxoam_monitor_control_reply(peer, event->packet != NULL);
        return;
    }

    unwrap(event, &p);
    ovs_assert(p.msg.handle == vxoam_monitor_handle(peer));
    ovs_assert(vxoam_receipt_parse(&p.msg, &receipt));
    vxoam_monitor_reply(peer, p.msg.seq, &receipt, sim->now);
}

void
sim_run(struct sim *sim, double seconds)
{
    long long int end = sim->now + seconds * SIM_SECOND;

    while (sim->now < end) {
        struct event *event = (heap_is_empty(&sim->events) ? NULL
                               : CONTAINER_OF(heap_max(&sim->events),
                                              struct event, node));

        if (event && event->time <= sim->now) {
            heap_remove(&sim->events, &event->node);
            (event->dir == VXOAM_OUT ? reach_peer : reach_monitor)(sim, event);
            dp_packet_delete(event->packet);
            free(event);
        } else if (sim->now >= sim->next_run) {
            sim->queued = 0;
            sim->next_run = vxoam_monitor_run(sim->monitor, sim->now);
            ovsrcu_quiesce();
        } else {
            sim->now = MIN(end, MIN(sim->next_run,
                                    event ? event->time : LLONG_MAX));
        }
    }
}

/* Returns a monitor with the default budget and hold-down, not yet run. */
struct sim *
sim_create(size_t n_peers, size_t n_paths, size_t n_ports)
{
    static const struct vxoam_monitor_class class = {
        send_probe, changed, settled,
    };
    const struct vxoam_monitor_config config = {
        .n_ports = n_ports,
        .budget = 1000,
        .hold_down = 10 * SIM_SECOND,
    };
    struct sim *sim = xmalloc(sizeof *sim);

    for (size_t i = 0; i < VXOAM_MAX_SPORTS; i++) {
        ports[i] = vxoam_dp_source_port(VXOAM_ENCAP_VXLAN,
                                        vxoam_sport_hashes[i]);
    }

    *sim = (struct sim) {
        .monitor = vxoam_monitor_create(&class, &config),
        .n_ports = n_ports,
        .peers = xcalloc(n_peers, sizeof *sim->peers),
        .n_peers = n_peers,
        .n_paths = n_paths,
        .now = 1000 * SIM_SECOND,
        .seed = random_uint32(),
        .ledger = VXOAM_LEDGER_INITIALIZER(&sim->ledger),
    };
    heap_init(&sim->events);

    for (size_t i = 0; i < n_peers; i++) {
        struct sim_peer *peer = &sim->peers[i];

        peer->sim = sim;
        peer->index = i;
        peer->peer = vxoam_monitor_add(sim->monitor, peer);
        vxoam_monitor_set_mtu_range(peer->peer, 552, SIM_MTU);
    }
    return sim;
}

void
sim_destroy(struct sim *sim)
{
    struct event *event;

    while (!heap_is_empty(&sim->events)) {
        event = CONTAINER_OF(heap_pop(&sim->events), struct event, node);
        dp_packet_delete(event->packet);
        free(event);
    }
    heap_destroy(&sim->events);

    for (size_t i = 0; i < sim->n_peers; i++) {
        free(sim->peers[i].table);
    }
    vxoam_monitor_destroy(sim->monitor);
    vxoam_ledger_clear(&sim->ledger);
    free(sim->peers);
    free(sim);
}
