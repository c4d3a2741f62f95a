/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/agent/programs.h"

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <errno.h>
#include <net/if.h>
#include <poll.h>
#include <time.h>

#include "dp-packet.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "smap.h"
#include "timeval.h"
#include "vxoam/lib/base/counter.h"

VLOG_DEFINE_THIS_MODULE(vxoam_programs);

VXOAM_COUNTER_DEFINE(agent_drop_ring_full,
                     "OAM packets that found no room on their way up");

/* The compiled datapath-bpf/uplink.bpf.c. */
extern const unsigned char vxoam_bpf_object[];
extern const size_t vxoam_bpf_object_size;

/* In milliseconds: how often the agent shows that it is alive, and for how
 * long the programs believe that. */
#define BEAT_INTERVAL 500
#define LEASE 3000

/* Our filters are known by their handle.  Each takes the first of these
 * priorities that no filter of another kind has. */
#define HANDLE 0x76786f61
#define MAX_PRIORITY 8

/* Packets to take in one pass of the main loop. */
#define BATCH 256

enum { INGRESS, EGRESS, N_HOOKS };

struct uplink {
    int ifindex;
    uint32_t priorities[N_HOOKS];       /* 0 where nothing is attached. */
    int error;
};

static struct bpf_object *object;
static int map_fds[AGENT_N_MAPS];
static int program_fds[N_HOOKS], hash_fd;
static struct ring_buffer *ring;

static agent_packet_cb *packet_cb;
static int n_taken;

static struct uplink *uplinks;
static size_t n_uplinks;

static struct vxoam_bpf_settings settings;
static long long int next_beat;
static unsigned int lease;
static uint32_t n_drops;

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
    static struct vxoam_bpf_packet packet;
    size_t header = sizeof packet.ifindex;

    if (size > header && size <= sizeof packet) {
        memcpy(&packet, record, size);
        packet_cb(packet.ifindex, packet.frame, size - header);
    }
    return ++n_taken < BATCH ? 0 : -EAGAIN;
}

static int
find_program(const char *name)
{
    return bpf_program__fd(bpf_object__find_program_by_name(object, name));
}

/* Loads the programs, which will pass packets to 'cb'.  Returns NULL or a
 * message for the caller to free. */
char *
agent_programs_load(agent_packet_cb *cb)
{
    static const char *const names[AGENT_N_MAPS] = {
        [AGENT_SETTINGS] = "settings",
        [AGENT_ADDRESSES] = "addresses",
        [AGENT_CHANNELS] = "channels",
        [AGENT_TABLES] = "tables",
        [AGENT_ARRIVALS] = "arrivals",
        [AGENT_DROPS] = "drops",
        [AGENT_PACKETS] = "packets",
    };
    int error;

    libbpf_set_print(log_libbpf);
    object = bpf_object__open_mem(vxoam_bpf_object, vxoam_bpf_object_size,
                                  NULL);
    error = object ? -bpf_object__load(object) : errno;
    if (error == EPERM) {
        return xstrdup("cannot load eBPF programs: that needs root, or "
                       "CAP_BPF, CAP_PERFMON and CAP_NET_ADMIN");
    } else if (error) {
        return xasprintf("cannot load eBPF programs (%s): that needs Linux "
                         "6.1 or later; -vvxoam_programs shows more",
                         ovs_strerror(error));
    }

    for (size_t i = 0; i < AGENT_N_MAPS; i++) {
        map_fds[i] = bpf_object__find_map_fd_by_name(object, names[i]);
    }
    program_fds[INGRESS] = find_program("vxoam_ingress");
    program_fds[EGRESS] = find_program("vxoam_egress");
    hash_fd = find_program("vxoam_flow_hash");

    packet_cb = cb;
    ring = ring_buffer__new(map_fds[AGENT_PACKETS], take_packet, NULL, NULL);
    return (ring ? NULL
            : xasprintf("cannot map the ring buffer (%s)",
                        ovs_strerror(errno)));
}

/* Takes the programs off every uplink, and frees them. */
void
agent_programs_unload(void)
{
    agent_programs_attach(NULL, 0);
    ring_buffer__free(ring);
    bpf_object__close(object);
    ring = NULL;
    object = NULL;
}

int
agent_map_fd(enum agent_map map)
{
    return map_fds[map];
}

struct vxoam_bpf_key
agent_key(const struct in6_addr *remote, const struct in6_addr *local,
          uint16_t dport)
{
    struct vxoam_bpf_key key = { .dport = (OVS_FORCE __u16) htons(dport) };

    memcpy(&key.remote, remote, sizeof key.remote);
    memcpy(&key.local, local, sizeof key.local);
    return key;
}

static struct bpf_tc_hook
hook_of(const struct uplink *uplink, int hook)
{
    return (struct bpf_tc_hook) {
        .sz = sizeof(struct bpf_tc_hook),
        .ifindex = uplink->ifindex,
        .attach_point = hook == INGRESS ? BPF_TC_INGRESS : BPF_TC_EGRESS,
    };
}

static struct bpf_tc_opts
filter_at(uint32_t priority)
{
    return (struct bpf_tc_opts) {
        .sz = sizeof(struct bpf_tc_opts),
        .handle = HANDLE,
        .priority = priority,
    };
}

/* Puts a program on 'hook' of 'uplink', in place of any that an earlier agent
 * has left there.  Returns 0 or an errno value. */
static int
attach(struct uplink *uplink, int hook)
{
    struct bpf_tc_hook tc = hook_of(uplink, hook);
    struct bpf_tc_opts filter = filter_at(uplink->priorities[hook]);
    int error = 0;

    /* It may have gone, along with the qdisc. */
    if (uplink->priorities[hook] && !bpf_tc_query(&tc, &filter)) {
        return 0;
    }

    uplink->priorities[hook] = 0;
    bpf_tc_hook_create(&tc);
    for (uint32_t priority = 1; priority <= MAX_PRIORITY; priority++) {
        filter = filter_at(priority);
        filter.prog_fd = program_fds[hook];
        filter.flags = BPF_TC_F_REPLACE;
        error = -bpf_tc_attach(&tc, &filter);
        if (!error) {
            uplink->priorities[hook] = priority;
            lease++;
            break;
        }
    }
    return error;
}

/* The qdisc stays, since others may use it. */
static void
detach(const struct uplink *uplink)
{
    for (int hook = 0; hook < N_HOOKS; hook++) {
        struct bpf_tc_hook tc = hook_of(uplink, hook);
        struct bpf_tc_opts filter = filter_at(uplink->priorities[hook]);

        if (uplink->priorities[hook]) {
            bpf_tc_detach(&tc, &filter);
        }
    }
}

/* Has the programs on the 'n' interfaces in 'ifindexes', and on no others. */
void
agent_programs_attach(const int ifindexes[], size_t n)
{
    struct uplink *new = n ? xcalloc(n, sizeof *new) : NULL;

    for (size_t i = 0; i < n; i++) {
        new[i].ifindex = ifindexes[i];
    }
    for (size_t i = 0; i < n_uplinks; i++) {
        size_t j = 0;

        while (j < n && ifindexes[j] != uplinks[i].ifindex) {
            j++;
        }
        if (j < n) {
            new[j] = uplinks[i];
        } else {
            detach(&uplinks[i]);
        }
    }
    free(uplinks);
    uplinks = new;
    n_uplinks = n;

    for (size_t i = 0; i < n; i++) {
        int error = attach(&uplinks[i], INGRESS);

        error = error ? error : attach(&uplinks[i], EGRESS);
        if (error && error != uplinks[i].error) {
            VLOG_WARN("cannot attach to interface %d (%s)", ifindexes[i],
                      ovs_strerror(error));
        }
        uplinks[i].error = error;
    }
}

/* Adds the cause for each uplink that has no programs. */
void
agent_programs_get_problems(struct smap *by_interface)
{
    for (size_t i = 0; i < n_uplinks; i++) {
        char name[IFNAMSIZ];

        if (uplinks[i].error && if_indextoname(uplinks[i].ifindex, name)) {
            smap_add(by_interface, name, ovs_strerror(uplinks[i].error));
        }
    }
}

void
agent_programs_set_udp_ports(const uint16_t ports[], size_t n)
{
    for (size_t i = 0; i < ARRAY_SIZE(settings.udp_ports); i++) {
        settings.udp_ports[i] = (OVS_FORCE __u16) htons(i < n ? ports[i] : 0);
    }
    next_beat = 0;
}

/* Tells the programs the host's 'n' addresses, which are in order. */
void
agent_programs_set_addresses(const struct in6_addr addrs[], size_t n)
{
    static struct in6_addr *old;
    static size_t n_old;
    int fd = map_fds[AGENT_ADDRESSES];
    size_t i = 0, j = 0;

    while (i < n_old || j < n) {
        int order = (i == n_old ? 1 : j == n ? -1
                     : memcmp(&old[i], &addrs[j], sizeof *addrs));

        if (order < 0) {
            bpf_map_delete_elem(fd, &old[i]);
        } else if (order > 0) {
            bpf_map_update_elem(fd, &addrs[j], &(uint8_t) { 1 }, BPF_ANY);
        }
        i += order <= 0;
        j += order >= 0;
    }

    free(old);
    old = n ? xmemdup(addrs, n * sizeof *addrs) : NULL;
    n_old = n;
}

static void
beat(void)
{
    uint32_t zero = 0, drops;
    struct timespec now;
    uint64_t now_ns;

    xclock_gettime(CLOCK_MONOTONIC, &now);
    now_ns = timespec_to_msec(&now) * 1000 * 1000;
    lease += now_ns >= settings.deadline;
    settings.deadline = now_ns + LEASE * 1000ULL * 1000;
    bpf_map_update_elem(map_fds[AGENT_SETTINGS], &zero, &settings, BPF_ANY);

    if (!bpf_map_lookup_elem(map_fds[AGENT_DROPS], &zero, &drops)) {
        VXOAM_COUNT_N(agent_drop_ring_full, (uint32_t) (drops - n_drops));
        n_drops = drops;
    }
    next_beat = time_msec() + BEAT_INTERVAL;
}

/* Returns a number that changes whenever the programs may have missed some
 * packets. */
unsigned int
agent_programs_lease(void)
{
    return lease;
}

void
agent_programs_run(void)
{
    if (n_uplinks && time_msec() >= next_beat) {
        beat();
    }
    n_taken = 0;
    ring_buffer__consume(ring);
}

void
agent_programs_wait(void)
{
    poll_fd_wait(map_fds[AGENT_PACKETS], POLLIN);
    if (n_uplinks) {
        poll_timer_wait_until(next_beat);
    }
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
    int error = bpf_prog_test_run_opts(hash_fd, &run);

    *hash = run.retval;
    return !error;
}
