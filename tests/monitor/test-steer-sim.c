/* SPDX-License-Identifier: Apache-2.0 */

/* Steering against simulated faults, with tenants' flows.
 * "test-steer-sim NAME [SEEDS]" plays one scenario. */

#include <config.h>

#include <stdio.h>

#include "random.h"
#include "util.h"
#include "vxoam/tests/monitor/scenario.h"

#define N_FLOWS 200
#define SMALL 200

static struct sim_peer *peer;

/* Starts N_FLOWS flows of 'size' to one peer, with 'rate' packets a second in
 * all.  With an even seed and 'may_be_old', the peer counts no packets. */
static void
start_flows(size_t n_paths, double rate, uint16_t size, bool may_be_old)
{
    start(1, n_paths, 64);
    peer = &sim->peers[0];
    peer->mode = may_be_old && seed % 2 == 0 ? SIM_OLD : SIM_ANSWERS;
    sim_add_flows(peer, N_FLOWS, rate / N_FLOWS, size);
    sim_run(sim, 2 + random_range(1000) / 1000.0);
    peer->n_moves = 0;
}

static size_t
flows_on(uint64_t paths)
{
    size_t n = 0;

    for (size_t i = 0; i < sim->n_peers; i++) {
        n += sim_flows_on(&sim->peers[i], paths);
    }
    return n;
}

static bool
is_empty(struct vxoam_sport_set set)
{
    return vxoam_sport_set_is_empty(set);
}

static void
kill_a_spine(size_t n_peers, size_t n_busy, double rate, double limit)
{
    sim = sim_create(n_peers, 8, 64);
    sim_run(sim, 3 + n_peers / 250.0);
    for (size_t i = 0; i < n_busy; i++) {
        sim_add_flows(&sim->peers[i], 8, rate, SMALL);
    }
    sim_run(sim, 10 + random_range(1000) / 1000.0);

    sim_set_path(sim, 0, dead);
    WITHIN(limit, !flows_on(1));
    CHECK(sim_measure_loss(sim, 5) == 0);
}

static void
test_few_peers(void)
{
    kill_a_spine(3, 3, 100, 0.5);
    CHECK(found(VXOAM_FAULT_DEAD, 1) && found(VXOAM_FAULT_LOSSY, 0));
}

static void
test_100_peers(void)
{
    kill_a_spine(100, 100, 4, 2);
}

static void
test_1000_peers(void)
{
    kill_a_spine(2000, 1000, 4, 3);
}

static void
test_light_loss(void)
{
    start_flows(8, 2000, SMALL, false);
    sim_set_path(sim, 0, (struct sim_path) { .loss = 0.03 });
    WITHIN(4, n_avoided());
    WITHIN(20, !flows_on(1));
    sim_run(sim, 60);
    CHECK(!flows_on(1) && !verdict(0)->congestion);
    CHECK(is_empty(vxoam_sport_set_minus(vxoam_verdict_faulty(verdict(0)),
                                         sim_ports_on(peer, VXOAM_OUT, 1))));

    sim_set_path(sim, 0, healthy);
    WITHIN(50, state(0) == VXOAM_STATE_UP);
}

static void
test_hold_down(void)
{
    start_flows(2, 2000, SMALL, true);
    vxoam_monitor_configure(sim->monitor, 1000, 3600 * SIM_SECOND);
    sim_set_path(sim, 0, dead);
    WITHIN(3, found(VXOAM_FAULT_DEAD, 1));
    sim_set_path(sim, 0, healthy);
    sim_run(sim, random_range(5000) / 1000.0);
    CHECK(!flows_on(1));

    sim_set_path(sim, 1, dead);
    sim_run(sim, 3);
    CHECK(sim_measure_loss(sim, 5) == 0 && !flows_on(2));
}

/* The paths that are left have no room for all of the flows. */
static void
test_hold_down_under_load(void)
{
    start_flows(2, 4000, SMALL, true);
    vxoam_monitor_configure(sim->monitor, 1000, 3600 * SIM_SECOND);
    sim->capacity = 3200;
    sim_set_path(sim, 0, dead);
    WITHIN(5, found(VXOAM_FAULT_DEAD, 1));
    sim_set_path(sim, 0, healthy);
    sim_run(sim, peer->mode == SIM_OLD ? 10 : 3);
    CHECK(sim_measure_loss(sim, 5) < 0.01);
}

static void
test_lossy_beats_dead(void)
{
    start_flows(2, 2000, SMALL, true);
    sim_set_path(sim, 0, (struct sim_path) { .loss = 0.15 });
    WITHIN(30, !flows_on(1));
    sim_set_path(sim, 1, dead);
    sim_run(sim, 3);
    CHECK(sim_measure_loss(sim, 20) < 0.151 && verdict(0)->steering);
}

static void
test_lossy_beats_lossier(void)
{
    start_flows(3, 4000, SMALL, false);
    sim_set_path(sim, 0, (struct sim_path) { .loss = 0.05 });
    sim_set_path(sim, 1, (struct sim_path) { .loss = 0.4 });
    sim_run(sim, 20);
    sim_set_path(sim, 2, dead);
    sim_run(sim, 15);
    CHECK(sim_measure_loss(sim, 10) < 0.1);
}

static void
test_one_wider_path(void)
{
    start_flows(4, 2000, 1450, true);
    for (size_t i = 1; i < 4; i++) {
        sim_set_path(sim, i, (struct sim_path) { .mtu = 1460 });
    }
    WITHIN(10, has_mtus(1460, SIM_MTU));
    CHECK(sim_measure_loss(sim, 5) == 0 && flows_on(1) < N_FLOWS / 2);

    /* Only the flows that need the wide path take it. */
    sim_add_flows(peer, 10, 10, SIM_MTU);
    CHECK(sim_measure_loss(sim, 5) == 0 && flows_on(1) < N_FLOWS / 2 + 10);
}

static void
test_narrow_path(void)
{
    start_flows(4, 4000, SIM_MTU, false);
    sim_set_path(sim, 0, (struct sim_path) { .mtu = 1400 });
    sim_run(sim, 1);
    CHECK(sim_measure_loss(sim, 15) < 0.005);
    CHECK(found(VXOAM_FAULT_NARROW, 1) && found(VXOAM_FAULT_LOSSY, 0));
    CHECK(!verdict(0)->congestion);
}

static void
test_no_room(void)
{
    start_flows(2, 3000, SMALL, true);
    sim->capacity = 2000;
    sim_set_path(sim, 0, (struct sim_path) { .loss = 0.1 });
    sim_run(sim, 5);
    CHECK(sim_measure_loss(sim, 10) < 0.12);
    CHECK(sim_measure_loss(sim, 60) < 0.08);
}

static void
test_one_heavy_flow(void)
{
    unsigned int n_swings = 0;
    struct sim_flow *heavy;
    uint8_t path;

    start_flows(4, 1000, SMALL, true);
    sim->capacity = 3000;
    sim_add_flows(peer, 1, 1.2 * sim->capacity, SMALL);
    heavy = &peer->flows[N_FLOWS];
    sim_run(sim, 0.05);

    path = heavy->path;
    for (int i = 0; i < 800; i++) {
        sim_run(sim, 0.1);
        n_swings += heavy->path != path;
        path = heavy->path;
        CHECK(!n_avoided());
    }
    CHECK(verdict(0)->congestion && n_swings <= 4);
    for (size_t i = 0; i < 4; i++) {
        CHECK(flows_on(1 << i) < N_FLOWS * 3 / 5);
    }

    heavy->rate = 0;
    WITHIN(60, state(0) == VXOAM_STATE_UP);
}

static void
test_large_packets_lost(void)
{
    static const double shares[] = { 0.25, 0.5, 0.75, 0.85 };

    start_flows(4, 2000, seed % 3 ? SIM_MTU : SMALL, true);
    sim->paths[VXOAM_OUT][0].large_loss = shares[seed / 2 % 4];
    WITHIN(20, n_avoided());
    WITHIN(60, seed % 3 == 0 || !flows_on(1));
    sim_run(sim, 5);
    for (int i = 0; i < 60; i++) {
        CHECK(sim_measure_loss(sim, 1) == 0 && has_mtus(SIM_MTU, SIM_MTU));
    }
}

static void
test_silent_peer(void)
{
    static const enum sim_mode modes[] = {
        SIM_SILENT, SIM_UDP_ONLY, SIM_NO_OAM,
    };

    start_flows(2, 2000, SMALL, false);
    sim_set_path(sim, 0, dead);
    sim_set_path(sim, 1, (struct sim_path) { .mtu = 1400 });
    WITHIN(10, found(VXOAM_FAULT_DEAD, 1) && has_mtus(1400, 1400));

    peer->mode = modes[seed % ARRAY_SIZE(modes)];
    CHECK(sim_measure_loss(sim, 10) == 0 && has_mtus(1400, 1400));
    CHECK(verdict(0)->contact != VXOAM_CONTACT_IN_BAND);
    peer->mode = SIM_ANSWERS;
    CHECK(sim_measure_loss(sim, 10) == 0 && found(VXOAM_FAULT_DEAD, 1));

    /* What is known does not last for ever. */
    peer->mode = SIM_SILENT;
    WITHIN(65, !verdict(0)->steering && has_mtus(0, 0));
}

/* Stalls, outages and paths of different lengths change no verdict. */
static void
test_no_false_alarm(void)
{
    start_flows(8, seed % 2 ? 20000 : 800, SMALL, false);
    for (int i = 0; i < 20; i++) {
        double seconds = random_range(1000) / 1000.0;

        set_all_paths((struct sim_path) { .loss = 0.001 });
        sim->paths[VXOAM_OUT][0].delay = SIM_SECOND / 50;
        sim_run(sim, 5 + random_range(5));
        if (i % 2) {
            sim->stalled_until = sim->now + seconds * SIM_SECOND;
        } else {
            set_all_paths(dead);
            sim_run(sim, seconds);
        }
    }
    CHECK(!n_avoided() && !peer->was_degraded);
}

/* Random events. */

#define N_EVENTS 12

/* Steering may deliver this much less than no steering, as a share of all that
 * tenants send in a run. */
#define TOLERANCE 0.05

static void
set_load(double share)
{
    double rate = share * sim->capacity * sim->n_paths / sim->n_peers;

    for (size_t i = 0; i < sim->n_peers; i++) {
        struct sim_peer *p = &sim->peers[i];

        /* The last one is the heavy flow. */
        for (size_t j = 0; j < p->n_flows - 1; j++) {
            p->flows[j].rate = rate / (p->n_flows - 1);
        }
    }
}

static void
random_event(void)
{
    struct sim_peer *p = &sim->peers[random_range(sim->n_peers)];
    size_t path = random_range(sim->n_paths);
    double share = (1 + random_range(100)) / 100.0;

    switch (random_range(10)) {
    case 0:
        sim_set_path(sim, path, dead);
        break;
    case 1:
        sim_set_path(sim, path, (struct sim_path) { .loss = share * share });
        break;
    case 2:
        sim_set_path(sim, path, (struct sim_path) {
            .large_loss = seed % 2 ? share : 0,
            .mtu = seed % 2 ? 0 : 1400,
        });
        break;
    case 3:
        sim_set_path(sim, path, healthy);
        break;
    case 4:
    case 5:
        set_all_paths(healthy);
        break;
    case 6:
        sim->seed = random_uint32();
        break;
    case 7:
        p->flows[p->n_flows - 1].rate = (random_range(2) * 1.5 * share
                                         * sim->capacity);
        break;
    default:
        set_load(share);
        break;
    }
}

static void
test_random(void)
{
    static double worst = -1, sum;
    static unsigned int n_runs, n_worse;
    double shortfall;

    start(1 + random_range(4), 2 << random_range(3), 64);
    sim->capacity = 8000 / sim->n_paths;
    for (size_t i = 0; i < sim->n_peers; i++) {
        size_t n = 400 / sim->n_peers;

        sim->peers[i].mode = random_range(4) ? SIM_ANSWERS : SIM_OLD;
        sim_add_flows(&sim->peers[i], n, 0, SMALL);
        sim_add_flows(&sim->peers[i], n + 1, 0, SIM_MTU);

        /* Luck must not give the heavy flow a better path on one side. */
        sim->peers[i].flows[2 * n].hash = vxoam_sport_hashes[i];
    }
    set_load(0.5);

    for (int i = 0; i < N_EVENTS; i++) {
        random_event();
        sim_run(sim, 1 + random_range(20));
    }

    shortfall = ((sim->delivered[SIM_UNSTEERED] - sim->delivered[SIM_STEERED])
                 / sim->offered);
    CHECK(shortfall < TOLERANCE);

    sum += shortfall;
    worst = MAX(worst, shortfall);
    n_worse += shortfall > 0.01;
    if (++n_runs % 1000 == 0) {
        printf("%u random runs, delivered against no steering: %+.1f%% on "
               "average, %+.1f%% at worst, below -1%% in %u\n",
               n_runs, -100 * sum / n_runs, -100 * worst, n_worse);
    }
}

int
main(int argc, char *argv[])
{
    static const struct scenario scenarios[] = {
        { "few-peers", test_few_peers },
        { "100-peers", test_100_peers },
        { "1000-peers", test_1000_peers },
        { "light-loss", test_light_loss },
        { "hold-down", test_hold_down },
        { "hold-down-under-load", test_hold_down_under_load },
        { "lossy-beats-dead", test_lossy_beats_dead },
        { "lossy-beats-lossier", test_lossy_beats_lossier },
        { "one-wider-path", test_one_wider_path },
        { "narrow-path", test_narrow_path },
        { "no-room", test_no_room },
        { "one-heavy-flow", test_one_heavy_flow },
        { "large-packets-lost", test_large_packets_lost },
        { "silent-peer", test_silent_peer },
        { "no-false-alarm", test_no_false_alarm },
        { "random", test_random },
    };

    return play(argc, argv, scenarios, ARRAY_SIZE(scenarios));
}
