/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/agent/filters.h"

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <unistd.h>

#include "hash.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/vlog.h"
#include "svec.h"
#include "tc.h"
#include "vxoam/agent/host.h"
#include "vxoam/lib/config/value.h"

VLOG_DEFINE_THIS_MODULE(vxoam_filters);

/* Our tc filters are known by their handle.  Each takes the first of a few
 * priorities that no filter of another kind has.  On an access port,
 * ovs-vswitchd needs the lowest for policing and offloads, and 49 too. */
#define HANDLE 0x76786f61
#define FIRST_PRIORITY 1
#define FIRST_ACCESS_PRIORITY 41
#define N_PRIORITIES 8

/* From linux/bpf.h, which may be older than the kernel. */
#define TCX_INGRESS 46
#define TCX_EGRESS 47
#define TCX_BEFORE (1 << 3)

struct filter {
    struct hmap_node node;
    int ifindex;
    bool egress;
    enum agent_program program;
    bool wanted;

    int link_fd;                /* As a tcx link, or else -1. */
    uint32_t priority;          /* As a tc filter, or else 0. */
    const char *problem;        /* Why it is neither, or NULL. */
};

static struct hmap filters = HMAP_INITIALIZER(&filters);

static struct bpf_tc_hook
hook_of(const struct filter *filter)
{
    return (struct bpf_tc_hook) {
        .sz = sizeof(struct bpf_tc_hook),
        .ifindex = filter->ifindex,
        .attach_point = filter->egress ? BPF_TC_EGRESS : BPF_TC_INGRESS,
    };
}

static struct bpf_tc_opts
options_at(uint32_t priority)
{
    return (struct bpf_tc_opts) {
        .sz = sizeof(struct bpf_tc_opts),
        .handle = HANDLE,
        .priority = priority,
    };
}

/* The qdisc stays, since others may use it. */
static void
detach(struct filter *filter)
{
    struct bpf_tc_opts options = options_at(filter->priority);
    struct bpf_tc_hook hook = hook_of(filter);

    if (filter->priority) {
        bpf_tc_detach(&hook, &options);
        filter->priority = 0;
    }
    if (filter->link_fd >= 0) {
        close(filter->link_fd);
        filter->link_fd = -1;
    }
}

/* Returns true if 'filter' is still there.  It goes with its interface, and a
 * tc filter also with the qdisc. */
static bool
is_attached(const struct filter *filter)
{
    struct bpf_tc_opts options = options_at(filter->priority);
    struct bpf_tc_hook hook = hook_of(filter);
    struct bpf_link_info info;
    __u32 size = sizeof info;

    /* A tcx link has its interface's index where an XDP link has. */
    memset(&info, 0, sizeof info);
    return (filter->link_fd >= 0
            ? (!bpf_obj_get_info_by_fd(filter->link_fd, &info, &size)
               && info.xdp.ifindex)
            : filter->priority && !bpf_tc_query(&hook, &options));
}

/* Returns NULL, or why 'filter' cannot be a tc filter on 'link'. */
static const char *
add_tc_filter(struct filter *filter, const struct agent_link *link)
{
    bool access = filter->program == AGENT_ACCESS;
    uint32_t first = access ? FIRST_ACCESS_PRIORITY : FIRST_PRIORITY;
    struct bpf_tc_hook hook = hook_of(filter);

    /* Linux would put an egress filter on the ingress of such a qdisc. */
    if (filter->egress && link->qdisc == AGENT_QDISC_INGRESS) {
        return "it has an \"ingress\" qdisc, which leaves no room for "
               "\"clsact\"";
    }

    /* ovs-vswitchd cannot police a port that has "clsact". */
    if (!link->qdisc && access) {
        tc_add_del_qdisc(link->ifindex, true, 0, TC_INGRESS);
    } else if (!link->qdisc) {
        bpf_tc_hook_create(&hook);
    }

    for (uint32_t priority = first; priority < first + N_PRIORITIES;
         priority++) {
        struct bpf_tc_opts options = options_at(priority);

        options.prog_fd = agent_program_fd(filter->program);
        options.flags = BPF_TC_F_REPLACE;
        if (!bpf_tc_attach(&hook, &options)) {
            filter->priority = priority;
            return NULL;
        }
    }
    return "Linux refuses a filter at each priority that was tried";
}

/* Returns NULL, or why 'filter' cannot be put on 'link'.  It goes first, since
 * other programs may not pass a packet on. */
static const char *
attach(struct filter *filter, const struct agent_link *link)
{
    struct bpf_link_create_opts options;
    int fd;

    if (is_attached(filter)) {
        return NULL;
    }
    detach(filter);
    if (filter->program == AGENT_UPLINK_IN) {
        agent_programs_end_lease();
    }

    memset(&options, 0, sizeof options);
    options.sz = sizeof options;
    options.flags = TCX_BEFORE;
    fd = bpf_link_create(agent_program_fd(filter->program), filter->ifindex,
                         filter->egress ? TCX_EGRESS : TCX_INGRESS, &options);
    if (fd < 0) {
        return add_tc_filter(filter, link);
    }
    filter->link_fd = fd;
    return NULL;
}

void
agent_filters_add(int ifindex, enum agent_program program)
{
    bool egress = program >= AGENT_UPLINK_OUT;
    uint32_t hash = hash_int(ifindex, egress);
    struct filter *filter;

    HMAP_FOR_EACH_WITH_HASH (filter, node, hash, &filters) {
        if (filter->ifindex == ifindex && filter->egress == egress) {
            break;
        }
    }

    if (!filter) {
        filter = xzalloc(sizeof *filter);
        filter->ifindex = ifindex;
        filter->egress = egress;
        filter->link_fd = -1;
        hmap_insert(&filters, &filter->node, hash);
    }
    if (!filter->wanted && filter->program != program) {
        detach(filter);
        filter->program = program;
    }
    filter->wanted = true;
}

void
agent_filters_commit(void)
{
    struct filter *filter;

    HMAP_FOR_EACH_SAFE (filter, node, &filters) {
        const struct agent_link *link = agent_link_find(filter->ifindex);

        if (filter->wanted && link) {
            const char *problem = attach(filter, link);

            /* An interface that is just going away fails too, so this is no
             * warning.  "vxoam/show" has the failures that last. */
            if (problem && problem != filter->problem) {
                VLOG_INFO("cannot attach to interface %d: %s", filter->ifindex,
                          problem);
            }
            filter->problem = problem;
            filter->wanted = false;
        } else {
            detach(filter);
            hmap_remove(&filters, &filter->node);
            free(filter);
        }
    }
}

static void
remove_leftover(const struct agent_link *link, bool egress, uint32_t priority)
{
    detach(&(struct filter) {
        .ifindex = link->ifindex,
        .egress = egress,
        .link_fd = -1,
        .priority = priority,
    });
}

/* Removes the tc filters of an earlier agent that was killed. */
void
agent_filters_remove_leftovers(void)
{
    const struct agent_link *link;

    HMAP_FOR_EACH (link, node, &agent_host.links) {
        for (int i = 0; link->qdisc && i < N_PRIORITIES; i++) {
            remove_leftover(link, false, FIRST_PRIORITY + i);
            remove_leftover(link, true, FIRST_PRIORITY + i);
            remove_leftover(link, false, FIRST_ACCESS_PRIORITY + i);
        }
    }
}

void
agent_filters_get_problems(struct svec *warnings)
{
    const struct filter *filter;

    HMAP_FOR_EACH (filter, node, &filters) {
        const struct agent_link *link = agent_link_find(filter->ifindex);

        if (filter->problem && link) {
            struct ds ds = DS_EMPTY_INITIALIZER;

            ds_put_cstr(&ds, "interface ");
            vxoam_put_printable(&ds, link->name, strlen(link->name));
            ds_put_format(&ds, ": no program on its %s: %s",
                          filter->egress ? "egress" : "ingress",
                          filter->problem);
            svec_add_nocopy(warnings, ds_steal_cstr(&ds));
        }
    }
}
