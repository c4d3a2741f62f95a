/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_MONITOR_SCENARIO_H
#define VXOAM_MONITOR_SCENARIO_H 1

/* What the scenarios on simulated time share.  Limits on time are on simulated
 * time too, so they hold on any machine. */

#include "vxoam/tests/monitor/monitor-sim.h"

extern struct sim *sim;
extern unsigned int seed;
extern const struct sim_path healthy, dead;

#define CHECK(CONDITION)                                                \
    ((CONDITION) ? (void) 0                                             \
     : ovs_fatal(0, "line %d, seed %u: %s", __LINE__, seed, #CONDITION))

/* Runs 'sim' until CONDITION holds, which must be within LIMIT seconds. */
#define WITHIN(LIMIT, CONDITION)                                        \
    for (long long int end_ = sim->now + (LIMIT) * SIM_SECOND;          \
         sim->now < end_ ? !(CONDITION) : (CHECK(CONDITION), false);) { \
        sim_run(sim, 0.01);                                             \
    }

const struct vxoam_verdict *verdict(size_t peer);
enum vxoam_state state(size_t peer);
bool is_on_paths(const struct vxoam_sport_set *set, size_t peer,
                 enum vxoam_direction dir, uint64_t paths);
bool found(enum vxoam_fault fault, uint64_t paths);
size_t n_avoided(void);
bool avoids(uint64_t paths);
bool has_mtus(uint16_t narrowest, uint16_t widest);
void set_all_paths(struct sim_path how);
void start(size_t n_peers, size_t n_paths, size_t n_ports);

struct scenario {
    const char *name;
    void (*run)(void);
};

int play(int argc, char *argv[], const struct scenario[], size_t n);

#endif /* vxoam/tests/monitor/scenario.h */
