/* SPDX-License-Identifier: Apache-2.0 */

/* The monitor with 10,000 simulated peers, at the default budget.  The CPU
 * time covers building and parsing every packet, and the peers' answering too,
 * which stands for answering their probes.  A peer with traffic has 8 flows of
 * 4 packets a second. */

#include <config.h>

#include <stdio.h>
#include <time.h>

#include "random.h"
#include "util.h"
#include "vxoam/tests/monitor/monitor-sim.h"

#define N_PEERS 10000
#define N_PATHS 8
#define MAX_SECONDS 60
#define STEP 0.1

#define STATUS_FILE "/proc/self/status"

#define MAX_CPU 0.05
#define MAX_MEGABYTES 64

static double worst_cpu;

static long int
peak_kilobytes(void)
{
    /* getrusage() would count the program that started this one. */
    long int kilobytes = 0;
    char line[256];
    FILE *status;

    status = fopen(STATUS_FILE, "r");
    while (status && !kilobytes && fgets(line, sizeof line, status)) {
        ovs_scan(line, "VmHWM: %ld", &kilobytes);
    }
    if (!kilobytes) {
        ovs_fatal(0, "cannot read %s", STATUS_FILE);
    }
    fclose(status);
    return kilobytes;
}

/* Adds the CPU time that it takes, but for the tenants' flows, to '*cpu'. */
static void
run(struct sim *sim, double seconds, double *cpu)
{
    clock_t start = clock();

    sim->flow_seconds = 0;
    sim_run(sim, seconds);
    *cpu += (double) (clock() - start) / CLOCKS_PER_SEC - sim->flow_seconds;
}

/* Returns how many of the first 'n' peers have a flow on path 0. */
static size_t
count_hit(const struct sim *sim, size_t n)
{
    size_t n_hit = 0;

    for (size_t i = 0; i < n; i++) {
        n_hit += sim_flows_on(&sim->peers[i], 1) > 0;
    }
    return n_hit;
}

/* Fails one path while 'n_busy' peers have traffic.  Returns true if all flows
 * have left it within 'limit' seconds. */
static bool
fail_path(size_t n_busy, double limit)
{
    struct sim *sim = sim_create(N_PEERS, N_PATHS, 64);
    double half = 0, all = 0, cpu = 0, seconds = 0;
    size_t n_hit;

    sim->step = SIM_SECOND / 40;
    sim_run(sim, 60);
    for (size_t i = 0; i < n_busy; i++) {
        sim_add_flows(&sim->peers[i], 8, 4, 200);
    }
    sim_run(sim, 120);

    n_hit = count_hit(sim, n_busy);
    sim_set_path(sim, 0, (struct sim_path) { .loss = 1 });
    while (seconds < MAX_SECONDS) {
        size_t n;

        run(sim, STEP, &cpu);
        seconds += STEP;
        n = count_hit(sim, n_busy);
        half = !half && 2 * n <= n_hit ? seconds : half;
        all = n ? 0 : all ? all : seconds;
    }

    printf("%5"PRIuSIZE" with traffic: half steered after %4.1f s, all after "
           "%4.1f s; %.2f%% of a core\n", n_busy, half, all,
           100 * cpu / seconds);
    worst_cpu = MAX(worst_cpu, cpu / seconds);
    sim_destroy(sim);
    return all && all <= limit;
}

int
main(int argc OVS_UNUSED, char *argv[])
{
    long int base = peak_kilobytes();
    double megabytes, cpu = 0;
    struct sim *sim;
    bool in_time;

    set_program_name(argv[0]);
    random_set_seed(1);

    sim = sim_create(N_PEERS, N_PATHS, 64);
    sim_run(sim, 120);
    run(sim, 600, &cpu);
    sim_destroy(sim);
    worst_cpu = cpu / 600;
    printf("%d peers, healthy: %.2f%% of a core\n", N_PEERS, 100 * worst_cpu);

    printf("1 of %d paths fails:\n", N_PATHS);
    in_time = fail_path(10, 2);
    in_time &= fail_path(100, 2);
    in_time &= fail_path(1000, 3);
    in_time &= fail_path(N_PEERS, 30);

    megabytes = (peak_kilobytes() - base) / 1024.0;
    printf("memory at its peak: %.1f MB\n", megabytes);
    return !in_time || worst_cpu > MAX_CPU || megabytes > MAX_MEGABYTES;
}
