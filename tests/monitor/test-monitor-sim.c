/* SPDX-License-Identifier: Apache-2.0 */

/* The monitor against simulated faults, with no tenant traffic.
 * "test-monitor-sim NAME [SEEDS]" plays one scenario. */

#include <config.h>

#include "random.h"
#include "util.h"
#include "vxoam/tests/monitor/scenario.h"

static void
test_dead_path(void)
{
    start(3, 8, 64);
    sim_set_path(sim, 0, dead);
    WITHIN(1.8, found(VXOAM_FAULT_DEAD, 1));
    WITHIN(5, is_on_paths(&verdict(0)->bad_back, 0, VXOAM_BACK, 1));
    sim_run(sim, 30);
    CHECK(found(VXOAM_FAULT_DEAD, 1) && found(VXOAM_FAULT_LOSSY, 0));
    CHECK(has_mtus(SIM_MTU, SIM_MTU));
    CHECK(sim->peers[0].n_settled <= 3);

    sim_set_path(sim, 0, healthy);
    sim_run(sim, 9.9);
    CHECK(found(VXOAM_FAULT_DEAD, 1));
    WITHIN(4, state(0) == VXOAM_STATE_UP);
}

static void
test_half_dead(void)
{
    start(1, 2, 64);
    sim_set_path(sim, 0, dead);
    WITHIN(1.8, found(VXOAM_FAULT_DEAD, 1));
}

static void
test_one_port_dead(void)
{
    start(1, 64, 64);
    sim->paths[VXOAM_OUT][0] = dead;

    /* In calm times, each port has its turn every two seconds. */
    WITHIN(2.8, found(VXOAM_FAULT_DEAD, 1));
}

static void
test_most_dead(void)
{
    start(1, 4, 64);
    set_all_paths(dead);
    sim_set_path(sim, 0, healthy);
    WITHIN(5, found(VXOAM_FAULT_DEAD, 0xe));
    sim_run(sim, 10);
    CHECK(found(VXOAM_FAULT_DEAD, 0xe) && state(0) == VXOAM_STATE_DEGRADED);
}

static void
test_flapping_path(void)
{
    start(1, 4, 64);
    for (int i = 0; i < 6; i++) {
        sim_set_path(sim, 0, dead);
        sim_run(sim, 3);
        sim_set_path(sim, 0, healthy);
        sim_run(sim, 7);
        CHECK(found(VXOAM_FAULT_DEAD, 1));
    }
}

static void
test_return_path(void)
{
    const struct vxoam_monitor_stats *stats;

    start(1, 4, 64);
    sim->paths[VXOAM_BACK][0] = dead;
    WITHIN(2, is_on_paths(&verdict(0)->bad_back, 0, VXOAM_BACK, 1));
    sim_run(sim, 30);
    CHECK(state(0) == VXOAM_STATE_DEGRADED && !n_avoided());

    stats = vxoam_monitor_stats(sim->peers[0].peer);
    CHECK(!stats->lost[VXOAM_OUT] && stats->loss[VXOAM_BACK] > 0.05);
}

static void
test_lossy_path(void)
{
    start(1, seed % 2 ? 4 : 8, 64);
    sim_set_path(sim, 0, (struct sim_path) { .loss = 0.03 });
    WITHIN(60, n_avoided());
    WITHIN(300, found(VXOAM_FAULT_LOSSY, 1));
    sim_run(sim, 60);
    CHECK(found(VXOAM_FAULT_LOSSY, 1) && found(VXOAM_FAULT_DEAD, 0));
    CHECK(has_mtus(SIM_MTU, SIM_MTU) && !verdict(0)->all_lossy[VXOAM_OUT]);

    sim_set_path(sim, 0, healthy);
    WITHIN(120, state(0) == VXOAM_STATE_UP);
}

static void
test_loss_everywhere(void)
{
    start(1, 4, 64);
    for (size_t i = 0; i < sim->n_paths; i++) {
        sim->paths[VXOAM_OUT][i].loss = seed % 2 ? 0.03 : 0.1;
    }
    WITHIN(40, verdict(0)->all_lossy[VXOAM_OUT]);
    sim->peers[0].n_changes = 0;
    sim_run(sim, 200);
    CHECK(!sim->peers[0].n_changes && !verdict(0)->all_lossy[VXOAM_BACK]);
    CHECK(!n_avoided() && has_mtus(SIM_MTU, SIM_MTU));

    /* A dead path still stands out. */
    sim_set_path(sim, 0, dead);
    WITHIN(3, found(VXOAM_FAULT_DEAD, 1));

    set_all_paths(healthy);
    WITHIN(60, state(0) == VXOAM_STATE_UP);
}

/* Light loss, stalls at either end and short outages blame no port. */
static void
test_no_false_alarm(void)
{
    const struct sim_path usual = { .loss = 0.001 };

    start(1, 8, 64);
    for (int i = 0; i < 40; i++) {
        double seconds = random_range(2000) / 1000.0;

        set_all_paths(usual);
        sim_run(sim, 5 + random_range(10));
        if (i % 3 == 0) {
            sim->stalled_until = sim->now + seconds * SIM_SECOND;
        } else if (i % 3 == 1) {
            sim->now += 5 * seconds * SIM_SECOND;
        } else {
            set_all_paths(dead);
            sim_run(sim, seconds * seconds / 2);
        }
    }
    CHECK(!sim->peers[0].n_changes);
}

/* A queue that overflows now and then drops the tail of each batch. */
static void
test_congestion(void)
{
    start(1, 8, 64);
    for (int i = 0; i < 100; i++) {
        sim->queue_limit = 1 + random_range(20);
        sim_run(sim, random_range(600) / 1000.0);
        sim->queue_limit = 0;
        CHECK(!n_avoided() && verdict(0)->narrowest == SIM_MTU);
        sim_run(sim, random_range(3000) / 1000.0);
    }
}

/* A flooded uplink drops most probes, in spells, whatever their port. */
static void
test_flooded_uplink(void)
{
    enum vxoam_direction dir = seed % 2 ? VXOAM_OUT : VXOAM_BACK;

    start(1, 4, 64);
    for (int spell = 0; spell < 8; spell++) {
        double loss = spell % 2 ? 0 : 0.75 + random_range(20) / 100.0;

        for (size_t i = 0; i < sim->n_paths; i++) {
            sim->paths[dir][i].loss = loss;
        }
        sim_run(sim, random_range(5000) / 1000.0);
        CHECK(!n_avoided() && !vxoam_sport_set_count(&verdict(0)->bad_back));
    }
}

/* Such loss on one path is still the path's own. */
static void
test_nearly_dead_path(void)
{
    start(1, 4, 64);
    sim->paths[VXOAM_OUT][0].loss = 0.9;
    WITHIN(20, avoids(1));
}

static void
test_slow_path(void)
{
    start(1, 4, 64);
    sim_set_path(sim, 0, (struct sim_path) { .delay = SIM_SECOND / 10 });
    sim_run(sim, 200);
    CHECK(!sim->peers[0].n_changes);

    sim_set_path(sim, 1, dead);
    WITHIN(10, found(VXOAM_FAULT_DEAD, 2));
}

static void
test_far_peer(void)
{
    start(1, 4, 64);
    set_all_paths((struct sim_path) { .delay = SIM_SECOND / 4 });
    sim_run(sim, 30);
    CHECK(!sim->peers[0].n_changes);
    CHECK(vxoam_monitor_stats(sim->peers[0].peer)->rtt / 10000 == 50);

    sim_set_path(sim, 1, dead);
    WITHIN(4, found(VXOAM_FAULT_DEAD, 2));
}

static void
test_rate_limited(void)
{
    uint64_t sent;

    start(1, 4, 64);
    sim->rate = 20;
    sim_run(sim, 30);
    sent = sim->n_sent;
    sim_run(sim, 100);
    CHECK(!sim->peers[0].n_changes);
    CHECK(sim->n_sent - sent < 100 * 30);

    sim_set_path(sim, 0, dead);
    WITHIN(60, found(VXOAM_FAULT_DEAD, 1));
}

static void
test_contact(void)
{
    struct sim_peer *peer;

    start(1, 4, 64);
    peer = &sim->peers[0];

    peer->mode = SIM_SILENT;
    WITHIN(5, verdict(0)->contact == VXOAM_CONTACT_NONE);
    peer->mode = SIM_ANSWERS;
    WITHIN(1, state(0) == VXOAM_STATE_UP);

    peer->mode = SIM_UDP_ONLY;
    WITHIN(6, verdict(0)->contact == VXOAM_CONTACT_UDP_ONLY);
    peer->mode = SIM_NO_OAM;
    WITHIN(7, verdict(0)->contact == VXOAM_CONTACT_NO_OAM);
    peer->mode = SIM_SILENT;
    WITHIN(10, verdict(0)->contact == VXOAM_CONTACT_NONE);
    peer->mode = SIM_NO_OAM;
    WITHIN(1, verdict(0)->contact == VXOAM_CONTACT_NO_OAM);

    peer->mode = SIM_ANSWERS;
    vxoam_monitor_probed_by(peer->peer);
    WITHIN(0.5, state(0) == VXOAM_STATE_UP);
    peer->mode = SIM_NO_OAM;
    WITHIN(2, verdict(0)->contact == VXOAM_CONTACT_NO_OAM);

    /* Probes that never get a receipt are given up, and blame no port. */
    peer->mode = SIM_SILENT;
    sim_run(sim, 70);
    CHECK(verdict(0)->contact == VXOAM_CONTACT_NONE);
    CHECK(!peer->was_degraded);
}

static void
test_no_oam(void)
{
    sim = sim_create(1, 4, 64);
    sim->peers[0].mode = SIM_NO_OAM;
    sim_run(sim, 100);
    CHECK(state(0) == VXOAM_STATE_UNKNOWN && sim->peers[0].n_changes == 1);
    CHECK(!sim->peers[0].n_in_band && sim->n_sent <= 21);
}

static void
test_mtu(void)
{
    uint16_t mtu = 600 + random_range(SIM_MTU - 600);

    start(seed % 2 ? 1 : 3, 4, 64);
    set_all_paths((struct sim_path) { .mtu = mtu });
    WITHIN(9, has_mtus(mtu, mtu));
    sim_run(sim, 60);
    CHECK(sim->peers[0].n_changes == 1);

    set_all_paths(healthy);
    sim_run(sim, 9.9);
    CHECK(has_mtus(mtu, mtu));
    WITHIN(5, has_mtus(SIM_MTU, SIM_MTU));
    CHECK(sim->peers[0].n_changes == 2 && !sim->peers[0].was_degraded);
}

static void
test_narrow_paths(void)
{
    start(1, 4, 64);
    sim_set_path(sim, 0, (struct sim_path) { .mtu = 1400 });
    WITHIN(9, found(VXOAM_FAULT_NARROW, 1) && has_mtus(1400, SIM_MTU));
    sim_run(sim, 60);
    CHECK(sim->peers[0].n_changes == 1);

    sim_set_path(sim, 1, (struct sim_path) { .mtu = 1301 });
    WITHIN(9, found(VXOAM_FAULT_NARROW, 3) && has_mtus(1301, SIM_MTU));

    /* With the wide paths gone, the best of the rest is no longer bad. */
    sim_set_path(sim, 2, dead);
    sim_set_path(sim, 3, dead);
    WITHIN(5, found(VXOAM_FAULT_NARROW, 2) && has_mtus(1301, 1400));

    set_all_paths(healthy);
    WITHIN(40, state(0) == VXOAM_STATE_UP && has_mtus(SIM_MTU, SIM_MTU));
}

static void
test_mtu_under_loss(void)
{
    start(1, 4, 64);
    set_all_paths((struct sim_path) { .mtu = 1400, .loss = 0.03 });
    WITHIN(15, has_mtus(1400, 1400));
    for (int i = 0; i < 200; i++) {
        sim_run(sim, 1);
        CHECK(has_mtus(1400, 1400));
    }
}

static void
test_port_counts(void)
{
    static const size_t counts[] = { 1, 2, 7, 100, VXOAM_MAX_SPORTS };

    start(1, 4, counts[seed % ARRAY_SIZE(counts)]);
    set_all_paths((struct sim_path) { .mtu = 1400 });
    WITHIN(30, has_mtus(1400, 1400));
    if (sim->n_ports >= 100) {
        sim_set_path(sim, 0, dead);
        WITHIN(5, found(VXOAM_FAULT_DEAD, 1));
    }
    set_all_paths(dead);
    WITHIN(5, state(0) == VXOAM_STATE_DOWN);
}

static void
test_budget(void)
{
    struct sim_peer *busy, *idle;
    uint64_t sent;

    sim = sim_create(500, 8, 64);
    busy = &sim->peers[499];
    idle = &sim->peers[0];
    vxoam_monitor_set_traffic(busy->peer, true);
    sim_run(sim, 10);

    sent = sim->n_sent;
    busy->n_in_band = idle->n_in_band = 0;
    sim_run(sim, 10);
    CHECK(sim->n_sent - sent <= 5050);
    CHECK(busy->n_in_band >= 315 && idle->n_in_band >= 8);

    sim_set_path(sim, 0, dead);
    WITHIN(2, is_on_paths(&verdict(499)->faults[VXOAM_FAULT_DEAD], 499,
                          VXOAM_OUT, 1));
    for (int i = 0; i < 30; i++) {
        sent = sim->n_sent;
        sim_run(sim, 1);
        CHECK(sim->n_sent - sent <= 1060);
    }
    WITHIN(600, found(VXOAM_FAULT_DEAD, 1));
}

int
main(int argc, char *argv[])
{
    static const struct scenario scenarios[] = {
        { "dead-path", test_dead_path },
        { "half-dead", test_half_dead },
        { "one-port-dead", test_one_port_dead },
        { "most-dead", test_most_dead },
        { "flapping-path", test_flapping_path },
        { "return-path", test_return_path },
        { "lossy-path", test_lossy_path },
        { "loss-everywhere", test_loss_everywhere },
        { "no-false-alarm", test_no_false_alarm },
        { "congestion", test_congestion },
        { "flooded-uplink", test_flooded_uplink },
        { "nearly-dead-path", test_nearly_dead_path },
        { "slow-path", test_slow_path },
        { "far-peer", test_far_peer },
        { "rate-limited", test_rate_limited },
        { "contact", test_contact },
        { "no-oam", test_no_oam },
        { "mtu", test_mtu },
        { "narrow-paths", test_narrow_paths },
        { "mtu-under-loss", test_mtu_under_loss },
        { "port-counts", test_port_counts },
        { "budget", test_budget },
    };

    return play(argc, argv, scenarios, ARRAY_SIZE(scenarios));
}
