/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/agent/programs.h"

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <errno.h>
#include <poll.h>
#include <sys/utsname.h>
#include <time.h>

#include "dp-packet.h"
#include "entropy.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "timeval.h"
#include "vxoam/lib/vtep/counters.h"

VLOG_DEFINE_THIS_MODULE(vxoam_programs);

VXOAM_COUNTER_DEFINE(agent_drop_ring_full,
                     "OAM packets that found no room on their way up");
VXOAM_COUNTER_DEFINE(agent_no_room,
                     "tenants' packets left to Linux, since the agent was "
                     "behind");
VXOAM_COUNTER_DEFINE(agent_over_rate,
                     "tenants' packets left to Linux by the rate limit");
VXOAM_COUNTER_DEFINE(agent_no_snapshot,
                     "oversize packets left to Linux, since their port is not "
                     "known");
VXOAM_COUNTER_DEFINE(agent_map_full, "entries that the kernel did not take");

/* The compiled files of datapath-bpf/. */
extern const unsigned char vxoam_bpf_uplink[], vxoam_bpf_tenant[];
extern const size_t vxoam_bpf_uplink_size, vxoam_bpf_tenant_size;

/* In milliseconds: how often the agent shows that it is alive, and for how
 * long the programs believe that. */
#define BEAT_INTERVAL 500
#define LEASE 3000

/* Records to take from each ring in one pass of the main loop. */
#define BATCH 256

enum { UPLINK, TENANT, N_OBJECTS };

struct vxoam_bpf_settings agent_settings;

static struct bpf_object *objects[N_OBJECTS];
static struct ring_buffer *rings[N_OBJECTS];
static int map_fds[AGENT_N_MAPS];
static int program_fds[AGENT_N_PROGRAMS];

static agent_packet_cb *packet_cb;
static agent_event_cb *event_cb;
static int n_taken;

static long long int next_beat;
static unsigned int lease;

static int OVS_PRINTF_FORMAT(2, 0)
log_libbpf(enum libbpf_print_level level OVS_UNUSED, const char *format,
           va_list args)
{
    vlog_valist(&this_module, VLL_DBG, format, args);
    return 0;
}

static int
take_packet(void *aux OVS_UNUSED, void *record, size_t size)
{
    size_t header = offsetof(struct vxoam_bpf_packet, frame);
    static struct vxoam_bpf_packet packet;

    if (size > header && size <= sizeof packet) {
        memcpy(&packet, record, size);
        packet_cb(&packet, size - header);
    }
    return ++n_taken < BATCH ? 0 : -EAGAIN;
}

static int
take_event(void *aux OVS_UNUSED, void *record, size_t size)
{
    size_t header = offsetof(struct vxoam_bpf_event, frame);
    static struct vxoam_bpf_event event;

    if (size > header && size <= sizeof event) {
        memcpy(&event, record, size);
        event_cb(&event, size - header);
    }
    return ++n_taken < BATCH ? 0 : -EAGAIN;
}

/* Loads an object, with the maps of the same names in 'earlier' if that is
 * nonnull.  Returns 0 or an errno value. */
static int
load_object(const void *data, size_t size, const struct bpf_object *earlier,
            struct bpf_object **object)
{
    struct bpf_map *map;

    *object = bpf_object__open_mem(data, size, NULL);
    if (!*object) {
        return errno;
    }

    bpf_object__for_each_map (map, *object) {
        int fd = (earlier ? bpf_object__find_map_fd_by_name(earlier,
                                                            bpf_map__name(map))
                  : -1);

        if (fd >= 0 && bpf_map__reuse_fd(map, fd)) {
            return errno;
        }
    }
    return -bpf_object__load(*object);
}

static void
find_descriptors(void)
{
    static const char *const maps[AGENT_N_MAPS] = {
        [AGENT_SETTINGS] = "settings",
        [AGENT_COUNTERS] = "counters",
        [AGENT_PEERS] = "peers",
        [AGENT_ADDRESSES] = "addresses",
        [AGENT_CHANNELS] = "channels",
        [AGENT_TABLES] = "tables",
        [AGENT_ARRIVALS] = "arrivals",
        [AGENT_SEEN] = "seen",
        [AGENT_HEARD] = "heard",
        [AGENT_PACKETS] = "packets",
        [AGENT_SNAPSHOTS] = "snapshots",
        [AGENT_PROBE_SPORTS] = "probe_sports",
        [AGENT_DEVICES] = "devices",
        [AGENT_FDB] = "fdb",
        [AGENT_EVENTS] = "events",
    };
    static const char *const programs[AGENT_N_PROGRAMS] = {
        [AGENT_UPLINK_IN] = "vxoam_ingress",
        [AGENT_ACCESS] = "vxoam_access",
        [AGENT_MSS] = "vxoam_mss",
        [AGENT_UPLINK_OUT] = "vxoam_egress",
        [AGENT_HOST] = "vxoam_host",
        [AGENT_TUNNEL] = "vxoam_tunnel",
        [AGENT_ROUTED] = "vxoam_routed",
        [AGENT_FLOW_HASH] = "vxoam_flow_hash",
    };

    for (size_t i = 0; i < N_OBJECTS; i++) {
        for (size_t j = 0; j < AGENT_N_MAPS; j++) {
            int fd = bpf_object__find_map_fd_by_name(objects[i], maps[j]);

            map_fds[j] = fd >= 0 ? fd : map_fds[j];
        }
        for (size_t j = 0; j < AGENT_N_PROGRAMS; j++) {
            const struct bpf_program *program;

            program = bpf_object__find_program_by_name(objects[i],
                                                       programs[j]);
            if (program) {
                program_fds[j] = bpf_program__fd(program);
            }
        }
    }
}

static char *
explain_failure(int error)
{
    struct utsname host = { .release = "" };
    int major, minor;

    uname(&host);
    if (error == EPERM) {
        return xstrdup("cannot load eBPF programs: that needs root, or "
                       "CAP_BPF, CAP_PERFMON and CAP_NET_ADMIN");
    } else if (ovs_scan(host.release, "%d.%d", &major, &minor)
               && (major < 6 || (major == 6 && minor < 1))) {
        return xasprintf("cannot load eBPF programs: that needs Linux 6.1 or "
                         "later, and this is %s", host.release);
    }
    return xasprintf("cannot load eBPF programs (%s); -vvxoam_programs shows "
                     "more", ovs_strerror(error));
}

/* Loads the programs, which will pass their records to the two callbacks.
 * Returns NULL or a message for the caller to free. */
char *
agent_programs_load(agent_packet_cb *packet_cb_, agent_event_cb *event_cb_)
{
    int error;

    libbpf_set_print(log_libbpf);
    error = load_object(vxoam_bpf_uplink, vxoam_bpf_uplink_size, NULL,
                        &objects[UPLINK]);
    if (!error) {
        error = load_object(vxoam_bpf_tenant, vxoam_bpf_tenant_size,
                            objects[UPLINK], &objects[TENANT]);
    }
    if (error) {
        return explain_failure(error);
    }
    find_descriptors();
    get_entropy_or_die(&agent_settings.secret, sizeof agent_settings.secret);

    packet_cb = packet_cb_;
    event_cb = event_cb_;
    rings[UPLINK] = ring_buffer__new(map_fds[AGENT_PACKETS], take_packet, NULL,
                                     NULL);
    rings[TENANT] = ring_buffer__new(map_fds[AGENT_EVENTS], take_event, NULL,
                                     NULL);
    return (rings[UPLINK] && rings[TENANT] ? NULL
            : xasprintf("cannot map the ring buffers (%s)",
                        ovs_strerror(errno)));
}

/* Empties the tables.  With --monitor, an agent that follows a crash has the
 * maps of the one before. */
void
agent_programs_reset(void)
{
    static const enum agent_map maps[] = {
        AGENT_PEERS, AGENT_ADDRESSES, AGENT_CHANNELS, AGENT_TABLES,
        AGENT_ARRIVALS, AGENT_SEEN, AGENT_DEVICES, AGENT_FDB,
    };

    for (size_t i = 0; i < ARRAY_SIZE(maps); i++) {
        agent_map_clear(maps[i]);
    }
}

void
agent_programs_unload(void)
{
    for (size_t i = 0; i < N_OBJECTS; i++) {
        ring_buffer__free(rings[i]);
        bpf_object__close(objects[i]);
        rings[i] = NULL;
        objects[i] = NULL;
    }
}

int
agent_program_fd(enum agent_program program)
{
    return program_fds[program];
}

int
agent_map_fd(enum agent_map map)
{
    return map_fds[map];
}

/* Returns false, and counts that, if the kernel does not take the entry.  No
 * entry for 'key' is left then, which is better than one that is outdated. */
bool
agent_map_set(enum agent_map map, const void *key, const void *value)
{
    if (bpf_map_update_elem(map_fds[map], key, value, BPF_ANY)) {
        VXOAM_COUNT(agent_map_full);
        agent_map_delete(map, key);
        return false;
    }
    return true;
}

bool
agent_map_get(enum agent_map map, const void *key, void *value)
{
    return !bpf_map_lookup_elem(map_fds[map], key, value);
}

void
agent_map_delete(enum agent_map map, const void *key)
{
    bpf_map_delete_elem(map_fds[map], key);
}

/* Deletes the entries that 'map' has now.  The programs may be adding more. */
void
agent_map_clear(enum agent_map map)
{
    struct vxoam_bpf_key key, next;     /* No map has a longer key. */
    bool more = !bpf_map_get_next_key(map_fds[map], NULL, &next);

    while (more) {
        key = next;
        more = !bpf_map_get_next_key(map_fds[map], &key, &next);
        agent_map_delete(map, &key);
    }
}

struct vxoam_bpf_key
agent_key(const struct in6_addr *remote, const struct in6_addr *local,
          uint16_t dport)
{
    return (struct vxoam_bpf_key) {
        .remote = agent_addr_to_bpf(remote),
        .local = agent_addr_to_bpf(local),
        .dport = agent_port_to_bpf(dport),
    };
}

/* Sets or clears one of the settings' flags, at once. */
void
agent_programs_set_flag(uint32_t flag, bool on)
{
    if (on != ((agent_settings.flags & flag) != 0)) {
        agent_settings.flags ^= flag;
        agent_programs_commit();
    }
}

/* Gives the programs their settings, and so shows that the agent is alive. */
void
agent_programs_commit(void)
{
    struct timespec now;
    uint64_t now_ns;

    xclock_gettime(CLOCK_MONOTONIC, &now);
    now_ns = timespec_to_msec(&now) * 1000 * 1000;
    lease += now_ns >= agent_settings.deadline;
    agent_settings.deadline = now_ns + LEASE * 1000ULL * 1000;
    agent_map_set(AGENT_SETTINGS, &(uint32_t) { 0 }, &agent_settings);
}

static void
read_counters(void)
{
    static struct vxoam_counter *const counters[VXOAM_BPF_N_COUNTERS] = {
        [VXOAM_BPF_RING_FULL] = &vxoam_counter_agent_drop_ring_full,
        [VXOAM_BPF_NO_ROOM] = &vxoam_counter_agent_no_room,
        [VXOAM_BPF_OVER_RATE] = &vxoam_counter_agent_over_rate,
        [VXOAM_BPF_NO_SNAPSHOT] = &vxoam_counter_agent_no_snapshot,
        [VXOAM_BPF_CLAMPED] = &vxoam_counter_mss_clamped,
        [VXOAM_BPF_RESEGMENTED] = &vxoam_counter_pmtu_resegmented,
    };
    static uint64_t last[VXOAM_BPF_N_COUNTERS];

    for (uint32_t i = 0; i < VXOAM_BPF_N_COUNTERS; i++) {
        uint64_t value;

        if (agent_map_get(AGENT_COUNTERS, &i, &value)) {
            vxoam_counter_add(counters[i], value - last[i]);
            last[i] = value;
        }
    }
}

/* Returns a number that changes whenever the programs may have missed some
 * packets. */
unsigned int
agent_programs_lease(void)
{
    return lease;
}

void
agent_programs_end_lease(void)
{
    lease++;
}

void
agent_programs_run(void)
{
    if (time_msec() >= next_beat) {
        next_beat = time_msec() + BEAT_INTERVAL;
        agent_programs_commit();
        read_counters();
    }
    for (size_t i = 0; i < N_OBJECTS; i++) {
        n_taken = 0;
        ring_buffer__consume(rings[i]);
    }
}

void
agent_programs_wait(void)
{
    poll_fd_wait(map_fds[AGENT_PACKETS], POLLIN);
    poll_fd_wait(map_fds[AGENT_EVENTS], POLLIN);
    poll_timer_wait_until(next_beat);
}

/* Stores the hash that Linux would give to the Ethernet frame 'packet'. */
bool
agent_hash_packet(const struct dp_packet *packet, uint32_t *hash)
{
    struct bpf_test_run_opts run = {
        .sz = sizeof run,
        .data_in = dp_packet_data(packet),
        .data_size_in = dp_packet_size(packet),
    };
    int error = bpf_prog_test_run_opts(program_fds[AGENT_FLOW_HASH], &run);

    *hash = run.retval;
    return !error;
}
