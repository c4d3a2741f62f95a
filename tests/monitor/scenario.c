/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/tests/monitor/scenario.h"

#include "random.h"
#include "util.h"

struct sim *sim;
unsigned int seed;
const struct sim_path healthy = { .loss = 0 };
const struct sim_path dead = { .loss = 1 };

const struct vxoam_verdict *
verdict(size_t peer)
{
    return vxoam_monitor_verdict(sim->peers[peer].peer);
}

enum vxoam_state
state(size_t peer)
{
    return vxoam_verdict_state(verdict(peer));
}

bool
is_on_paths(const struct vxoam_sport_set *set, size_t peer,
            enum vxoam_direction dir, uint64_t paths)
{
    struct vxoam_sport_set truth = sim_ports_on(&sim->peers[peer], dir, paths);

    return !memcmp(set, &truth, sizeof truth);
}

/* Returns true if just the ports on 'paths' have 'fault', for every peer. */
bool
found(enum vxoam_fault fault, uint64_t paths)
{
    for (size_t i = 0; i < sim->n_peers; i++) {
        if (!is_on_paths(&verdict(i)->faults[fault], i, VXOAM_OUT, paths)) {
            return false;
        }
    }
    return true;
}

size_t
n_avoided(void)
{
    struct vxoam_sport_set bad = vxoam_verdict_faulty(verdict(0));

    return vxoam_sport_set_count(&bad);
}

bool
avoids(uint64_t paths)
{
    struct vxoam_sport_set bad = vxoam_verdict_faulty(verdict(0));

    return is_on_paths(&bad, 0, VXOAM_OUT, paths);
}

bool
has_mtus(uint16_t narrowest, uint16_t widest)
{
    return verdict(0)->narrowest == narrowest && verdict(0)->widest == widest;
}

void
set_all_paths(struct sim_path how)
{
    for (size_t i = 0; i < sim->n_paths; i++) {
        sim_set_path(sim, i, how);
    }
}

/* Starts a healthy fabric, and stops it at a random point in a sweep. */
void
start(size_t n_peers, size_t n_paths, size_t n_ports)
{
    sim = sim_create(n_peers, n_paths, n_ports);
    sim_run(sim, 3 + random_range(1000) / 250.0);
    for (size_t i = 0; i < n_peers; i++) {
        CHECK(state(i) == VXOAM_STATE_UP && verdict(i)->widest == SIM_MTU);
        sim->peers[i].n_changes = sim->peers[i].n_settled = 0;
    }
}

/* Plays the scenario that 'argv' names, with the seeds that it gives: how
 * many, and the first. */
int
play(int argc, char *argv[], const struct scenario scenarios[], size_t n)
{
    unsigned int n_seeds = argc > 2 ? atoi(argv[2]) : 1;
    unsigned int first = argc > 3 ? atoi(argv[3]) : 1;

    set_program_name(argv[0]);
    for (size_t i = 0; argc > 1 && i < n; i++) {
        if (!strcmp(argv[1], scenarios[i].name)) {
            for (seed = first; seed < first + n_seeds; seed++) {
                random_set_seed(seed * 0x9e3779b1);
                scenarios[i].run();
                sim_destroy(sim);
            }
            return 0;
        }
    }
    ovs_fatal(0, "usage: %s SCENARIO [SEEDS [FIRST]]", program_name);
}
