/* SPDX-License-Identifier: Apache-2.0 */

/* The monitor with 10,000 simulated peers, at the default budget.  The CPU
 * time covers building and parsing every packet, and the peers' answering too,
 * which stands for answering their probes. */

#include <config.h>

#include <stdio.h>
#include <time.h>

#include "random.h"
#include "util.h"
#include "vxoam/tests/monitor/monitor-sim.h"

#define N_PEERS 10000
#define N_PATHS 8
#define MAX_SECONDS 20000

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

static void
run(struct sim *sim, double seconds, double *cpu)
{
    clock_t start = clock();

    sim_run(sim, seconds);
    *cpu += (double) (clock() - start) / CLOCKS_PER_SEC;
}

/* Returns how many of the peers from 'first' up to 'end' have found every port
 * on path 0 dead. */
static size_t
count_done(const struct sim *sim, size_t first, size_t end, bool done[])
{
    size_t n = 0;

    for (size_t i = first; i < end; i++) {
        const struct sim_peer *peer = &sim->peers[i];

        if (!done[i] && peer->changed_at > sim->now - 20 * SIM_SECOND) {
            struct vxoam_sport_set truth = sim_ports_on(peer, VXOAM_OUT, 1);

            done[i] = !memcmp(&truth, &vxoam_monitor_verdict(peer->peer)
                                           ->faults[VXOAM_FAULT_DEAD],
                              sizeof truth);
        }
        n += done[i];
    }
    return n;
}

/* Fails one path while the first 'n_busy' peers have traffic. */
static void
fail_path(size_t n_busy)
{
    struct sim *sim = sim_create(N_PEERS, N_PATHS, 64);
    bool *done = xcalloc(N_PEERS, sizeof *done);
    double half = 0, all = 0, cpu = 0, seconds;

    for (size_t i = 0; i < n_busy; i++) {
        vxoam_monitor_set_traffic(sim->peers[i].peer, true);
    }
    sim_run(sim, 120);

    sim_set_path(sim, 0, (struct sim_path) { .loss = 1 });
    for (seconds = 0; seconds < MAX_SECONDS && !all;) {
        double step = seconds < 20 ? 0.1 : 1;
        size_t n;

        run(sim, step, &cpu);
        seconds += step;
        n = count_done(sim, 0, n_busy, done);
        half = !half && 2 * n >= n_busy ? seconds : half;
        all = n == n_busy ? seconds : 0;
    }

    printf("%5"PRIuSIZE" with traffic: half steered after %6.1f s, all after "
           "%6.1f s; %.2f%% of a core\n", n_busy, half, all,
           100 * cpu / seconds);
    worst_cpu = MAX(worst_cpu, all ? cpu / seconds : 1);
    sim_destroy(sim);
    free(done);
}

int
main(int argc OVS_UNUSED, char *argv[])
{
    long int base = peak_kilobytes();
    double megabytes, cpu = 0;
    struct sim *sim;

    set_program_name(argv[0]);
    random_set_seed(1);

    sim = sim_create(N_PEERS, N_PATHS, 64);
    sim_run(sim, 120);
    run(sim, 600, &cpu);
    sim_destroy(sim);
    worst_cpu = cpu / 600;
    printf("%d peers, healthy: %.2f%% of a core\n", N_PEERS, 100 * worst_cpu);

    printf("1 of %d paths fails:\n", N_PATHS);
    for (size_t n_busy = 10; n_busy <= N_PEERS; n_busy *= 10) {
        fail_path(n_busy);
    }

    megabytes = (peak_kilobytes() - base) / 1024.0;
    printf("memory at its peak: %.1f MB\n", megabytes);
    return worst_cpu > MAX_CPU || megabytes > MAX_MEGABYTES;
}
