/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/tests/monitor/monitor-sim.h"

#include <time.h>

#include "dp-packet.h"
#include "hash.h"
#include "packets.h"
#include "random.h"
#include "vxoam/datapath-netdev/arrivals.h"
#include "vxoam/datapath-netdev/steer.h"
#include "vxoam/lib/echo/responder.h"

#define DELAY 200

/* A path's queue holds what it carries in this many seconds. */
#define BUFFER 0.05

/* A packet on its way.  If that is null, it is 'n' packets of a tenant on the
 * way out, or a "port unreachable" on the way back. */
struct event {
    struct heap_node node;
    long long int time;
    struct sim_peer *peer;
    enum vxoam_direction dir;
    enum vxoam_encap_type type;
    struct dp_packet *packet;
    uint16_t port;
    unsigned int n;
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

/* Returns true with the given 'chance'.  random_uint32() alone has long runs
 * without a small number, which would pass for a lossy path that has
 * mended. */
static bool
happens(const struct sim *sim, double chance)
{
    return (chance > 0 && (mhash_finish(mhash_add(random_uint32(), sim->now))
                           < chance * (UINT32_MAX + 1.0)));
}

/* Returns the chance that 'path' loses a packet of 'size' bytes, after a queue
 * that drops the share 'overflow'. */
static double
loss_on(const struct sim_path *path, size_t size, double overflow)
{
    return (size > (path->mtu ? path->mtu : SIM_MTU) ? 1
            : 1 - ((1 - overflow) * (1 - path->loss)
                   * (size > SIM_LARGE ? 1 - path->large_loss : 1)));
}

static long long int
delay_on(const struct sim *sim, enum vxoam_direction dir, size_t path)
{
    double backlog = sim->queues[SIM_STEERED][path].backlog;

    return (sim->paths[dir][path].delay
            + (dir == VXOAM_OUT && backlog > 0
               ? backlog / sim->capacity * SIM_SECOND : 0));
}

static void
schedule(struct sim *sim, const struct event *model)
{
    struct event *event = xmemdup(model, sizeof *model);

    if (event->dir == VXOAM_OUT && event->time < sim->stalled_until) {
        /* They keep their order. */
        event->time = sim->stalled_until++;
    }
    heap_insert(&sim->events, &event->node, LLONG_MAX - event->time);
}

static void
launch(struct sim_peer *peer, enum vxoam_direction dir, uint16_t port,
       enum vxoam_encap_type type, struct dp_packet *packet)
{
    struct sim *sim = peer->sim;
    size_t path = choose_path(peer, dir, port);
    struct sim_queue *queue = &sim->queues[SIM_STEERED][path];
    bool out = dir == VXOAM_OUT;

    queue->load += out;
    sim->queues[SIM_UNSTEERED][path].load += out;
    if ((out && sim->queue_limit && ++sim->queued > sim->queue_limit)
        || happens(sim, loss_on(&sim->paths[dir][path],
                                packet ? dp_packet_size(packet) : 0,
                                out ? queue->overflow : 0))) {
        dp_packet_delete(packet);
        return;
    }

    schedule(sim, &(struct event) {
        .time = sim->now + DELAY + delay_on(sim, dir, path),
        .peer = peer,
        .dir = dir,
        .type = type,
        .packet = packet,
    });
}

static ovs_be32
address_of(const struct sim_peer *peer)
{
    return htonl(peer ? 0xc6130001 + peer->index : 0xc6120001);
}

/* Has 'peer' count 'n' tunnel packets from 'port'. */
static void
deliver(const struct sim_peer *peer, uint16_t port, unsigned int n)
{
    struct {
        struct ip_header ip;
        struct udp_header udp;
    } headers = {
        .ip.ip_ihl_ver = IP_IHL_VER(5, 4),
        .udp.udp_src = htons(port),
        .udp.udp_dst = htons(VXOAM_VXLAN_PORT),
    };
    struct dp_packet packet, *batch = &packet;

    put_16aligned_be32(&headers.ip.ip_src, address_of(NULL));
    put_16aligned_be32(&headers.ip.ip_dst, address_of(peer));
    dp_packet_use_const(&packet, &headers, sizeof headers);
    packet.l3_ofs = 0;
    packet.l4_ofs = sizeof headers.ip;
    while (n--) {
        vxoam_dp_count_arrivals(&batch, 1);
    }
}

/* Returns the share of a flow's packets of 'size' that 'path' loses, in one of
 * the two fabrics, and adds 'n' of them to its totals. */
static double
carry(struct sim *sim, int fabric, size_t path, size_t size, unsigned int n)
{
    struct sim_queue *queue = &sim->queues[fabric][path];
    double loss = loss_on(&sim->paths[VXOAM_OUT][path], size, queue->overflow);

    queue->load += n;
    sim->delivered[fabric] += n * (1 - loss);
    return loss;
}

static void
send_flow(struct sim_peer *peer, struct sim_flow *flow, unsigned int n)
{
    uint16_t port = vxoam_dp_source_port(VXOAM_ENCAP_VXLAN, flow->hash);
    struct sim *sim = peer->sim;
    unsigned int arrived = n;
    long long int delay;
    double loss;

    sim->offered += n;
    carry(sim, SIM_UNSTEERED, choose_path(peer, VXOAM_OUT, port), flow->size,
          n);

    if (peer->table) {
        size_t i = vxoam_steer_table_fit(peer->table, flow->hash, flow->size);
        uint16_t widest;

        atomic_read_relaxed(&peer->table->widest, &widest);
        vxoam_steer_table_count(peer->table, i, flow->size > widest ? 0 : n);
        port = ports[i];
    }
    flow->path = choose_path(peer, VXOAM_OUT, port);
    loss = carry(sim, SIM_STEERED, flow->path, flow->size, n);
    while (n--) {
        arrived -= happens(sim, loss);
    }

    delay = delay_on(sim, VXOAM_OUT, flow->path);
    if (arrived && (delay || sim->now < sim->stalled_until)) {
        schedule(sim, &(struct event) {
            .time = sim->now + delay,
            .peer = peer,
            .dir = VXOAM_OUT,
            .port = port,
            .n = arrived,
        });
    } else {
        deliver(peer, port, arrived);
    }
}

/* A queue drops what the last few steps have shown to be too much for it. */
static void
drain(struct sim_queue *queue, double capacity, double seconds)
{
    double excess = queue->backlog + queue->load - capacity * seconds;

    queue->backlog = capacity ? MIN(MAX(excess, 0), capacity * BUFFER) : 0;
    queue->overflow += ((capacity && excess > queue->backlog
                         ? (excess - queue->backlog) / queue->load : 0)
                        - queue->overflow) / 3;
    queue->load = 0;
}

static void
step_flows(struct sim *sim)
{
    double seconds = (double) sim->step / SIM_SECOND;
    clock_t start = clock();

    for (size_t i = 0; i < sim->n_peers; i++) {
        struct sim_peer *peer = &sim->peers[i];

        for (size_t j = 0; j < peer->n_flows; j++) {
            struct sim_flow *flow = &peer->flows[j];
            unsigned int n = flow->due += flow->rate * seconds;

            if (n) {
                flow->due -= n;
                send_flow(peer, flow, n);
            }
        }
    }
    for (size_t i = 0; i < sim->n_paths; i++) {
        drain(&sim->queues[SIM_STEERED][i], sim->capacity, seconds);
        drain(&sim->queues[SIM_UNSTEERED][i], sim->capacity, seconds);
    }

    sim->next_step = sim->now + sim->step;
    sim->flow_seconds += (double) (clock() - start) / CLOCKS_PER_SEC;
}

/* Adds 'n' flows to 'peer', each of 'rate' packets a second. */
void
sim_add_flows(struct sim_peer *peer, size_t n, double rate, uint16_t size)
{
    peer->flows = xrealloc(peer->flows,
                           (peer->n_flows + n) * sizeof *peer->flows);
    while (n--) {
        peer->flows[peer->n_flows++] = (struct sim_flow) {
            .hash = mhash_finish(random_uint32()),
            .size = size,
            .rate = rate,
            .due = random_range(1000) / 1000.0,
        };
    }
    vxoam_monitor_set_traffic(peer->peer, true);
    peer->sim->next_step = peer->sim->now;
}

/* Returns how many flows to 'peer' would now take any of the 'paths'. */
size_t
sim_flows_on(const struct sim_peer *peer, uint64_t paths)
{
    size_t n = 0;

    for (size_t i = 0; i < peer->n_flows; i++) {
        uint32_t hash = peer->flows[i].hash;
        uint16_t port = (peer->table
                         ? ports[vxoam_steer_table_port(peer->table, hash)]
                         : vxoam_dp_source_port(VXOAM_ENCAP_VXLAN, hash));

        n += paths >> choose_path(peer, VXOAM_OUT, port) & 1;
    }
    return n;
}

/* Runs 'sim' with new totals, and returns the share of the tenants' packets
 * that were lost. */
double
sim_measure_loss(struct sim *sim, double seconds)
{
    sim->offered = 0;
    sim->delivered[SIM_STEERED] = sim->delivered[SIM_UNSTEERED] = 0;
    sim_run(sim, seconds);
    return 1 - sim->delivered[SIM_STEERED] / sim->offered;
}

static long long int
send_probe(void *peer_, const struct vxoam_monitor_probe *probe)
{
    struct sim_peer *peer = peer_;
    struct vxoam_ip ip = {
        .src = in6_addr_mapped_ipv4(address_of(NULL)),
        .dst = in6_addr_mapped_ipv4(address_of(peer)),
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
steer(void *peer_, struct vxoam_steer_table *table)
{
    struct sim_peer *peer = peer_;

    peer->table = table;
    peer->n_moves++;
}

static void
changed(void *peer_)
{
    struct sim_peer *peer = peer_;
    const struct vxoam_verdict *verdict = vxoam_monitor_verdict(peer->peer);

    peer->n_changes++;
    peer->changed_at = peer->sim->now;
    peer->was_degraded |= vxoam_verdict_state(verdict) == VXOAM_STATE_DEGRADED;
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
    struct vxoam_count_request request;
    struct vxoam_echo_reply reply;
    struct vxoam_echo_packet p;
    struct vxoam_tlv tlv;
    bool admitted;

    if (!event->packet) {
        deliver(peer, event->port, event->n);
        return;
    } else if (peer->mode == SIM_NO_OAM && !event->type) {
        launch(peer, VXOAM_BACK, 0, VXOAM_ENCAP_NONE, NULL);
    }
    if (peer->mode != SIM_ANSWERS && peer->mode != SIM_OLD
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
        if (peer->mode != SIM_OLD
            && vxoam_monitor_asked_counts(&tlv, &request)) {
            vxoam_dp_read_arrivals(&p.outer, p.encap.dport, &request,
                                   &receipt.tenants);
        }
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
            sim->next_run = sim->now;
        } else if (sim->now >= sim->next_step) {
            step_flows(sim);
        } else if (sim->now >= sim->next_run) {
            if (sim->now >= sim->queue_drained + VXOAM_MONITOR_TICK) {
                sim->queue_drained = sim->now;
                sim->queued = 0;
            }
            sim->next_run = vxoam_monitor_run(sim->monitor, sim->now);
            ovsrcu_quiesce();
        } else {
            sim->now = MIN(MIN(end, event ? event->time : LLONG_MAX),
                           MIN(sim->next_run, sim->next_step));
        }
    }
}

/* Returns a monitor with the default budget and hold-down, not yet run. */
struct sim *
sim_create(size_t n_peers, size_t n_paths, size_t n_ports)
{
    static const struct vxoam_monitor_class class = {
        send_probe, steer, changed, settled, NULL,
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
        .step = SIM_SECOND / 100,
        .next_step = LLONG_MAX,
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
        vxoam_monitor_set_steering(peer->peer, true);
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
        free(sim->peers[i].flows);
    }
    vxoam_monitor_destroy(sim->monitor);
    vxoam_ledger_clear(&sim->ledger);
    vxoam_dp_arrivals_clear();
    ovsrcu_quiesce();
    free(sim->peers);
    free(sim);
}
