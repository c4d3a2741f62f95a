/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/echo/trace.h"

#include <limits.h>

#include "packets.h"
#include "util.h"

#define BLOCK_BITS 256          /* Values that a multipath trace offers. */
#define MAX_SAMPLES 32          /* To follow past a hop without masks. */
#define TRIES 2                 /* For each branch at each TTL. */
#define MAX_SILENT_HOPS 3       /* In a row, before a branch is given up. */
#define PACE 1000               /* Between probes. */

/* Branches have no value in common, so there are at most BLOCK_BITS. */
struct branch {
    struct ovs_list node;
    struct vxoam_ddmap ddmap;   /* To send.  Its mask is the branch's set. */
    struct in6_addr after;      /* The last hop, or all zeros. */
    unsigned int n_silent;      /* Hops in a row, up to the last. */
    bool is_last_try;           /* Given up, but for a try all the way. */

    /* At the current TTL. */
    enum { TO_SEND, IN_FLIGHT, SETTLED } state;
    unsigned int n_tries;
    struct vxoam_echo_result result;
};

/* Adds to 'list' a branch with no values yet, for the node that 'expected'
 * describes, or if that is null, for any node. */
static struct branch *
branch_add(const struct vxoam_trace *trace, struct ovs_list *list,
           const struct vxoam_mask *block, const struct vxoam_ddmap *expected)
{
    struct branch *branch = xzalloc(sizeof *branch);

    branch->ddmap = (expected ? *expected
                     : vxoam_ddmap_all_routers(trace->plan->ip.ipv6));
    branch->ddmap.has_multipath = true;
    vxoam_mask_init(&branch->ddmap.mask, block->type, block->base,
                    block->n_bits);
    ovs_list_push_back(list, &branch->node);
    return branch;
}

static void
branch_destroy(struct branch *branch)
{
    free(branch->result.ddmaps);
    free(branch);
}

static void
pass_start(struct vxoam_trace *trace, enum vxoam_mask_type type)
{
    const struct vxoam_echo_plan *plan = trace->plan;
    bool ports = type == VXOAM_MASK_PORTS;
    uint32_t own = ports ? plan->encap.sport : plan->ip.label;
    struct vxoam_mask block, *set;

    trace->pass = (struct vxoam_trace_pass) { .mask = type };
    trace->ttl = 1;

    vxoam_mask_init(&block, type, own, (plan->options.multipath ? BLOCK_BITS
                                        : VXOAM_MASK_MIN_BITS));
    set = &branch_add(trace, &trace->branches, &block, NULL)->ddmap.mask;
    vxoam_mask_add(set, own);
    if (plan->options.multipath) {
        /* Port 0 cannot be answered, and label 0 means "none". */
        for (uint32_t i = !block.base; i < block.n_bits; i++) {
            vxoam_mask_add(set, block.base + i);
        }
    }
}

static void
pass_destroy(struct vxoam_trace_pass *pass)
{
    for (size_t i = 0; i < pass->n_hops; i++) {
        free(pass->hops[i].result.ddmaps);
        free(pass->hops[i].after);
    }
    free(pass->hops);
    *pass = (struct vxoam_trace_pass) { .n_hops = 0 };
}

/* Returns true if some TTL of 'pass' was answered from two addresses. */
static bool
pass_forks(const struct vxoam_trace_pass *pass)
{
    const struct vxoam_trace_hop *last = NULL;

    for (size_t i = 0; i < pass->n_hops; i++) {
        const struct vxoam_trace_hop *hop = &pass->hops[i];

        if (ipv6_addr_is_set(&hop->result.from)) {
            if (last && last->ttl == hop->ttl
                && !ipv6_addr_equals(&last->result.from, &hop->result.from)) {
                return true;
            }
            last = hop;
        }
    }
    return false;
}

/* Returns true if 'trace' has seen more than one path. */
bool
vxoam_trace_forks(const struct vxoam_trace *trace)
{
    return pass_forks(&trace->pass);
}

/* 'plan' and 'prober' must outlive 'trace'. */
void
vxoam_trace_init(struct vxoam_trace *trace, const struct vxoam_echo_plan *plan,
                 struct vxoam_echo_prober *prober, long long int now)
{
    *trace = (struct vxoam_trace) {
        .plan = plan,
        .prober = prober,
        .next_send = now,
    };
    ovs_list_init(&trace->branches);
    vxoam_control_init(&trace->control, prober, plan);
    pass_start(trace, plan->options.mask ? plan->options.mask
                                         : VXOAM_MASK_PORTS);
}

void
vxoam_trace_destroy(struct vxoam_trace *trace)
{
    struct branch *branch;

    LIST_FOR_EACH_POP (branch, node, &trace->branches) {
        branch_destroy(branch);
    }
    pass_destroy(&trace->pass);
    pass_destroy(&trace->first_pass);
}

/* Keeps in each mask of the reply to 'branch' only what was offered and is not
 * in an earlier mask, whatever the hop may claim.  Stores the values that no
 * mask has in 'rest'. */
static void
confine_masks(struct branch *branch, struct vxoam_mask *rest)
{
    *rest = branch->ddmap.mask;
    for (size_t i = 0; i < branch->result.n_ddmaps; i++) {
        struct vxoam_mask *mask = &branch->result.ddmaps[i].mask;
        struct vxoam_mask claimed = *mask;

        vxoam_mask_init(mask, rest->type, rest->base, rest->n_bits);
        VXOAM_MASK_FOR_EACH (value, &claimed) {
            if (claimed.type == rest->type
                && vxoam_mask_contains(rest, value)) {
                vxoam_mask_add(mask, value);
                vxoam_mask_remove(rest, value);
            }
        }
    }
}

static bool
same_fate(const struct vxoam_echo_result *a, const struct vxoam_echo_result *b)
{
    return (a->outcome == b->outcome && ipv6_addr_equals(&a->from, &b->from)
            && a->code == b->code && a->subcode == b->subcode
            && a->icmp.kind == b->icmp.kind && a->error == b->error);
}

static struct vxoam_trace_hop *
find_or_add_hop(struct vxoam_trace *trace, const struct vxoam_mask *block,
                const struct vxoam_echo_result *result)
{
    struct vxoam_trace_pass *pass = &trace->pass;
    struct vxoam_trace_hop *hop;

    for (size_t i = pass->n_hops; i && pass->hops[i - 1].ttl == trace->ttl;
         i--) {
        if (same_fate(&pass->hops[i - 1].result, result)) {
            return &pass->hops[i - 1];
        }
    }

    if (pass->n_hops == pass->allocated) {
        pass->hops = x2nrealloc(pass->hops, &pass->allocated, sizeof *hop);
    }
    hop = &pass->hops[pass->n_hops++];
    *hop = (struct vxoam_trace_hop) { .ttl = trace->ttl, .result = *result };
    hop->result.ddmaps = NULL;
    hop->result.n_ddmaps = 0;
    vxoam_mask_init(&hop->values, block->type, block->base, block->n_bits);
    return hop;
}

static void
hop_add_ddmap(struct vxoam_trace_hop *hop, const struct vxoam_ddmap *ddmap)
{
    struct vxoam_echo_result *r = &hop->result;
    struct vxoam_ddmap *known;

    r->ddmaps = xrealloc(r->ddmaps, (r->n_ddmaps + 1) * sizeof *ddmap);
    known = vxoam_ddmap_find_or_add(r->ddmaps, &r->n_ddmaps, VXOAM_MAX_DDMAPS,
                                    ddmap);
    if (known) {
        vxoam_mask_merge(&known->mask, &ddmap->mask);
    }
}

static void
hop_add_after(struct vxoam_trace_hop *hop, const struct in6_addr *after)
{
    for (size_t i = 0; i < hop->n_after; i++) {
        if (ipv6_addr_equals(&hop->after[i], after)) {
            return;
        }
    }
    hop->after = xrealloc(hop->after, (hop->n_after + 1) * sizeof *after);
    hop->after[hop->n_after++] = *after;
}

/* Adds 'result', which 'branch' got at the current TTL, to the hop that gave
 * it, and returns that hop. */
static struct vxoam_trace_hop *
record(struct vxoam_trace *trace, const struct branch *branch,
       const struct vxoam_echo_result *result)
{
    const struct vxoam_mask *set = &branch->ddmap.mask;
    struct vxoam_trace_hop *hop = find_or_add_hop(trace, set, result);

    hop->result.rtt = MIN(hop->result.rtt, result->rtt);
    vxoam_mask_merge(&hop->values, set);
    if (ipv6_addr_is_set(&branch->after)) {
        hop_add_after(hop, &branch->after);
    }
    for (size_t i = 0; i < result->n_ddmaps; i++) {
        hop_add_ddmap(hop, &result->ddmaps[i]);
    }
    return hop;
}

/* Returns true if nothing lies beyond the hop that gave 'result'. */
static bool
is_last_hop(const struct vxoam_trace *trace,
            const struct vxoam_echo_result *result)
{
    if (vxoam_echo_result_liveness(result, &trace->plan->ip.dst)
        != VXOAM_PEER_UNKNOWN) {
        return true;
    }

    switch (result->outcome) {
    case VXOAM_OUTCOME_REPLY:
        return (result->code == VXOAM_CODE_EGRESS
                || result->code == VXOAM_CODE_NO_MAPPING);
    case VXOAM_OUTCOME_ICMP:
        return result->icmp.kind != VXOAM_ICMP_TTL_EXCEEDED;
    case VXOAM_OUTCOME_UNSENT:
        return true;
    case VXOAM_OUTCOME_SILENCE:
    default:
        return false;
    }
}

/* Adds to 'list' a branch that takes the values in 'set', or none if that is
 * null, one hop past 'parent'.  'expected' is as for branch_add(). */
static struct branch *
add_child(const struct vxoam_trace *trace, struct ovs_list *list,
          const struct branch *parent, const struct vxoam_ddmap *expected,
          const struct vxoam_mask *set)
{
    struct branch *child = branch_add(trace, list, &parent->ddmap.mask,
                                      expected);

    if (set) {
        child->ddmap.mask = *set;
    }
    child->after = parent->result.from;
    if (parent->result.outcome == VXOAM_OUTCOME_SILENCE) {
        child->n_silent = parent->n_silent + 1;
    }
    return child;
}

/* Adds the branches that continue 'branch' to 'list'.  'rest' holds the values
 * that its hop did not assign to any next hop. */
static void
add_children(const struct vxoam_trace *trace, struct ovs_list *list,
             const struct branch *branch, const struct vxoam_mask *rest)
{
    const struct vxoam_echo_result *result = &branch->result;
    size_t n_samples = 0;
    size_t n_masks = 0;

    /* With only one way to go, no mask is needed. */
    if (result->n_ddmaps == 1) {
        add_child(trace, list, branch, result->ddmaps, &branch->ddmap.mask);
        return;
    }

    for (size_t i = 0; i < result->n_ddmaps; i++) {
        const struct vxoam_ddmap *ddmap = &result->ddmaps[i];

        if (vxoam_mask_count(&ddmap->mask)) {
            add_child(trace, list, branch, ddmap, &ddmap->mask);
            n_masks++;
        }
    }

    /* Some next hop may be left that no branch leads to, so try values one by
     * one. */
    if (!n_masks || n_masks < result->n_ddmaps) {
        VXOAM_MASK_FOR_EACH (value, rest) {
            if (n_samples++ < MAX_SAMPLES) {
                struct branch *child;

                child = add_child(trace, list, branch, NULL, NULL);
                vxoam_mask_add(&child->ddmap.mask, value);
            }
        }
    }
}

/* Weighs the last result of 'branch', which goes no further. */
static void
conclude(struct vxoam_trace *trace, const struct branch *branch)
{
    struct vxoam_echo_verdict *verdict = &trace->pass.verdict;

    vxoam_echo_verdict_add(verdict, &branch->result, &trace->plan->ip.dst);
    verdict->some_failed |= branch->result.code != VXOAM_CODE_EGRESS;
}

/* Records what 'branch' found at the current TTL, and adds the branches that
 * go on from there to 'list'. */
static void
extend(struct vxoam_trace *trace, struct branch *branch, struct ovs_list *list)
{
    const struct vxoam_echo_result *result = &branch->result;
    bool silent = result->outcome == VXOAM_OUTCOME_SILENCE;
    struct vxoam_mask rest;

    if (branch->is_last_try) {
        conclude(trace, branch);
        return;
    }

    /* A VTEP without OAM drops a probe in band, where it answers a control
     * probe with the same TTL. */
    if (silent && trace->remote.outcome == VXOAM_OUTCOME_ICMP) {
        record(trace, branch, &trace->remote)->by_control = true;
        conclude(trace, branch);
        return;
    }

    confine_masks(branch, &rest);
    record(trace, branch, result);

    if (is_last_hop(trace, result)) {
        conclude(trace, branch);
    } else if (trace->ttl == MIN(trace->plan->options.max_ttl,
                                 trace->plan->ip.ttl)) {
        /* It may be in a loop, which other branches must not cover up. */
        trace->out_of_hops = true;
        trace->pass.verdict.some_failed = true;
    } else if (silent && (branch->n_silent + 1 == MAX_SILENT_HOPS
                          || trace->remote.outcome == VXOAM_OUTCOME_REPLY)) {
        /* Silent routers may still forward, so try once with the full TTL. */
        add_child(trace, list, branch, NULL,
                  &branch->ddmap.mask)->is_last_try = true;
    } else {
        add_children(trace, list, branch, &rest);
    }
}

/* Tenant traffic differs only in its source port, so ports come first.  But
 * many IPv6 routers hash the flow label instead. */
static bool
may_try_labels(const struct vxoam_trace *trace)
{
    const struct vxoam_echo_plan *plan = trace->plan;

    return (plan->options.multipath && !plan->options.mask && plan->ip.ipv6
            && trace->pass.mask == VXOAM_MASK_PORTS
            && !pass_forks(&trace->pass));
}

/* Starts the pass by flow label if there is to be one.  If that one finds no
 * more than one path either, the pass by port is the result. */
static void
pass_finish(struct vxoam_trace *trace)
{
    if (may_try_labels(trace)) {
        trace->first_pass = trace->pass;
        pass_start(trace, VXOAM_MASK_LABELS);
        return;
    }

    if (trace->first_pass.n_hops && !pass_forks(&trace->pass)) {
        pass_destroy(&trace->pass);
        trace->pass = trace->first_pass;
        trace->first_pass = (struct vxoam_trace_pass) { .n_hops = 0 };
    }
    trace->n_final = trace->pass.n_hops;
}

/* Moves on to the next TTL if all is known about this one. */
static void
advance(struct vxoam_trace *trace)
{
    struct ovs_list next = OVS_LIST_INITIALIZER(&next);
    struct branch *branch;

    LIST_FOR_EACH (branch, node, &trace->branches) {
        if (branch->state != SETTLED
            || (branch->result.outcome == VXOAM_OUTCOME_SILENCE
                && trace->control.n_in_flight)) {
            return;
        }
    }

    LIST_FOR_EACH_POP (branch, node, &trace->branches) {
        extend(trace, branch, &next);
        branch_destroy(branch);
    }
    ovs_list_push_back_all(&trace->branches, &next);
    trace->ttl++;
    trace->controlled = false;
    trace->remote = (struct vxoam_echo_result) { .seq = 0 };

    if (ovs_list_is_empty(&trace->branches)) {
        pass_finish(trace);
    } else if (!may_try_labels(trace) && !trace->first_pass.n_hops) {
        trace->n_final = trace->pass.n_hops;
    }
}

static void
take_result(struct vxoam_trace *trace, struct vxoam_echo_result *result)
{
    struct branch *branch;

    if (vxoam_control_take(&trace->control, result)) {
        free(result->ddmaps);
        result->ddmaps = NULL;
        result->n_ddmaps = 0;
        if (trace->controlled
            && result->seq == VXOAM_CONTROL_SEQ + trace->control.n_sent - 1
            && vxoam_echo_result_liveness(result, &trace->plan->ip.dst)) {
            trace->remote = *result;
        }
        return;
    }

    LIST_FOR_EACH (branch, node, &trace->branches) {
        if (branch->state == IN_FLIGHT && branch->result.seq == result->seq) {
            branch->result = *result;
            branch->state = (result->outcome == VXOAM_OUTCOME_SILENCE
                             && !branch->is_last_try
                             && branch->n_tries < TRIES ? TO_SEND : SETTLED);
            return;
        }
    }
    OVS_NOT_REACHED();
}

static void
send_probe(struct vxoam_trace *trace, struct branch *branch, long long int now)
{
    const struct vxoam_echo_plan *plan = trace->plan;
    uint32_t value = vxoam_mask_next(&branch->ddmap.mask, 0);
    struct vxoam_encap encap = plan->encap;
    struct vxoam_echo_request request;
    struct vxoam_ip ip = plan->ip;

    /* After silence, find out whether the remote is what lies this far. */
    if (branch->n_tries++ && !trace->controlled) {
        trace->controlled = true;
        vxoam_control_send(&trace->control, trace->ttl, now);
    }

    if (trace->pass.mask == VXOAM_MASK_PORTS) {
        encap.sport = value;
    } else {
        ip.label = value;
    }
    ip.ttl = MIN(plan->ip.ttl,
                 branch->is_last_try ? UINT8_MAX : trace->ttl);
    request = vxoam_echo_plan_request(plan, ++trace->n_sent);
    request.ddmap = &branch->ddmap;

    branch->state = IN_FLIGHT;
    branch->result.seq = request.seq;
    vxoam_echo_prober_send(trace->prober, &request, &ip, &encap, now);
}

/* Sends a probe if one is due.  Returns when the next is, or LLONG_MAX. */
static long long int
send_probes(struct vxoam_trace *trace, long long int now)
{
    struct branch *branch;

    LIST_FOR_EACH (branch, node, &trace->branches) {
        if (branch->state == TO_SEND) {
            if (now < trace->next_send) {
                return trace->next_send;
            }
            send_probe(trace, branch, now);
            trace->next_send = now + PACE;
        }
    }
    return LLONG_MAX;
}

/* Does what is due at time 'now'.  Returns true if the trace is over, and
 * otherwise stores in '*wake' when to be called again, at the latest. */
bool
vxoam_trace_run(struct vxoam_trace *trace, long long int now,
                long long int *wake)
{
    struct vxoam_echo_result result;

    while (vxoam_echo_prober_next_result(trace->prober, now, &result)) {
        take_result(trace, &result);
    }
    if (!ovs_list_is_empty(&trace->branches)) {
        advance(trace);
    }

    if (!ovs_list_is_empty(&trace->branches)) {
        *wake = send_probes(trace, now);
    } else if (trace->pass.verdict.status != VXOAM_STATUS_UNKNOWN
               || trace->out_of_hops) {
        *wake = LLONG_MAX;
        if (!vxoam_control_ask_vn(&trace->control, &trace->pass.verdict.cause,
                                  now)) {
            return true;
        }
    } else {
        vxoam_control_start(&trace->control, now);
        *wake = vxoam_control_run(&trace->control, now);
        if (!vxoam_control_is_busy(&trace->control)) {
            return true;
        }
    }
    *wake = MIN(*wake, vxoam_echo_prober_deadline(trace->prober));
    return false;
}
