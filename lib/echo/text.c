/* SPDX-License-Identifier: Apache-2.0 */

/* Ping and trace in words. */

#include <config.h>

#include "vxoam/lib/echo/output.h"

#include <errno.h>
#include <inttypes.h>

#include "openvswitch/dynamic-string.h"
#include "packets.h"
#include "util.h"

/* Of a set of ports or labels.  The JSON form has them all. */
#define MAX_VALUES_SHOWN 4

static const char *
plural(size_t n)
{
    return n == 1 ? "" : "s";
}

/* Appends the MAC or prefix of 'target'. */
static void
format_station(const struct vxoam_target *target, struct ds *ds)
{
    const struct vxoam_prefix *prefix = &target->prefix;

    if (target->has_mac) {
        ds_put_format(ds, "MAC "ETH_ADDR_FMT, ETH_ADDR_ARGS(target->mac));
        return;
    }

    ipv6_format_mapped(&prefix->addr, ds);
    if (prefix->plen < 128) {
        ds_put_format(ds, "/%u", (vxoam_addr_is_ipv6(&prefix->addr)
                                  ? prefix->plen : prefix->plen - 96));
    }
}

static void
format_target(const struct vxoam_target *target, struct ds *ds)
{
    if (target->has_mac || target->has_prefix) {
        format_station(target, ds);
        ds_put_cstr(ds, " in ");
    }
    ds_put_format(ds, "VNI %"PRIu32, target->vni);
}

static void
format_reply(const struct vxoam_echo_plan *plan,
             const struct vxoam_echo_result *result, struct ds *ds)
{
    ds_put_cstr(ds, vxoam_echo_code_name(result->code));
    if (result->code != VXOAM_CODE_NO_MAPPING) {
        return;
    }

    /* The remote's address is the first target of every request. */
    if (result->subcode == 1) {
        ds_put_char(ds, ' ');
        ipv6_format_mapped(&plan->ip.dst, ds);
    } else if (result->subcode && result->subcode - 2 < plan->n_targets) {
        ds_put_char(ds, ' ');
        format_target(&plan->targets[result->subcode - 2], ds);
    }
}

static void
format_remote(const struct vxoam_echo_plan *plan, struct ds *ds)
{
    ipv6_format_mapped(&plan->ip.dst, ds);
    if (plan->name) {
        ds_put_format(ds, " (%s)", plan->name);
    }
}

static void
format_sender(const struct vxoam_echo_plan *plan, const struct in6_addr *from,
              struct ds *ds)
{
    if (ipv6_addr_equals(from, &plan->ip.dst)) {
        format_remote(plan, ds);
    } else {
        ipv6_format_mapped(from, ds);
    }
}

static void
format_targets(const struct vxoam_echo_plan *plan, struct ds *ds)
{
    for (size_t i = 0; i < plan->n_targets; i++) {
        ds_put_cstr(ds, i ? " and " : "");
        format_target(&plan->targets[i], ds);
    }
}

/* Says what a reply's code means for its sender, as in "has VNI 100".
 * 'vn_code' is that of a reply about the bare VNI, or 0. */
static void
format_answer(const struct vxoam_echo_plan *plan,
              const struct vxoam_echo_result *result, uint8_t vn_code,
              struct ds *ds)
{
    /* The remote's address is the first target of every request. */
    size_t missing = result->subcode - 2;

    if (result->code == VXOAM_CODE_EGRESS) {
        ds_put_cstr(ds, plan->n_targets ? "has " : "answers");
        format_targets(plan, ds);
    } else if (result->code == VXOAM_CODE_FORWARD) {
        ds_put_cstr(ds, "would forward");
    } else if (result->code == VXOAM_CODE_MISMATCH) {
        ds_put_cstr(ds, "is not the next hop that the last one named");
    } else if (result->code != VXOAM_CODE_NO_MAPPING) {
        ds_put_format(ds, "says \"%s\"", vxoam_echo_code_name(result->code));
    } else if (missing >= plan->n_targets) {
        ds_put_cstr(ds, (ipv6_addr_equals(&result->from, &plan->ip.dst)
                         ? "does not have the address " : "has no route to "));
        ipv6_format_mapped(&plan->ip.dst, ds);
    } else if (vn_code == VXOAM_CODE_NO_MAPPING) {
        ds_put_format(ds, "does not have VNI %"PRIu32, plan->targets[0].vni);
    } else if (missing || vn_code == VXOAM_CODE_EGRESS) {
        ds_put_format(ds, "has VNI %"PRIu32" but not ", plan->targets[0].vni);
        format_station(&plan->targets[missing], ds);
    } else {
        ds_put_cstr(ds, "does not have ");
        format_target(&plan->targets[missing], ds);
    }
}

static void
format_icmp(const struct vxoam_icmp *icmp, struct ds *ds)
{
    switch (icmp->kind) {
    case VXOAM_ICMP_TOO_BIG:
        ds_put_format(ds, "packet too big, MTU %"PRIu32, icmp->info);
        break;
    case VXOAM_ICMP_TTL_EXCEEDED:
        ds_put_cstr(ds, "time exceeded");
        break;
    case VXOAM_ICMP_UNREACHABLE:
        ds_put_cstr(ds, "destination unreachable");
        break;
    case VXOAM_ICMP_PORT_UNREACHABLE:
        ds_put_cstr(ds, "port unreachable");
        break;
    case VXOAM_ICMP_PARAM_PROBLEM:
        ds_put_cstr(ds, "parameter problem");
        break;
    }
}

/* Says what became of a probe, with a reply's code as the draft names it. */
void
vxoam_echo_format_meaning(const struct vxoam_echo_plan *plan,
                          const struct vxoam_echo_result *result,
                          struct ds *ds)
{
    int error = result->error;

    switch (result->outcome) {
    case VXOAM_OUTCOME_SILENCE:
        ds_put_cstr(ds, "timed out");
        break;

    case VXOAM_OUTCOME_REPLY:
        format_reply(plan, result, ds);
        break;

    case VXOAM_OUTCOME_ICMP:
        format_icmp(&result->icmp, ds);
        break;

    case VXOAM_OUTCOME_UNSENT:
        ds_put_cstr(ds, (error == ENETUNREACH ? "no route through a bridge"
                         : error == EHOSTUNREACH ? "next hop does not resolve"
                         : error == EMSGSIZE ? "longer than the uplink's MTU"
                         : error == ENOBUFS ? "too many packets are waiting"
                         : ovs_strerror(error)));
        break;
    }
}

static void
format_silence(const struct vxoam_echo_plan *plan,
               const struct vxoam_echo_verdict *verdict, struct ds *ds)
{
    if (verdict->peer != VXOAM_PEER_HAS_OAM) {
        ds_put_cstr(ds, " does not answer at all, in the tunnel or outside "
                    "it");
        return;
    }

    ds_put_cstr(ds, " answers a control probe, but not these probes");
    switch (verdict->silence) {
    case VXOAM_SILENCE_UNEXPLAINED:
        break;

    case VXOAM_SILENCE_BLOCKED:
        ds_put_format(ds, ".  The tunnel is blocked: check the firewalls for "
                      "UDP port %"PRIu16".", plan->encap.dport);
        break;

    case VXOAM_SILENCE_ONE_PATH:
        ds_put_format(ds, ".  The path of source port %"PRIu16" is broken, "
                      "and others work: \"ovs-vxoam check\" says where.",
                      plan->encap.sport);
        break;

    case VXOAM_SILENCE_SIZE:
        ds_put_format(ds, ".  Small packets get through, and those of "
                      "%"PRIu32" bytes do not: \"ovs-vxoam mtu\" says where.",
                      plan->options.size);
        break;

    case VXOAM_SILENCE_PASSING:
        ds_put_cstr(ds, ".  The same path has answered since, so it loses "
                    "only some packets.");
        break;
    }
}

void
vxoam_echo_format_verdict(const struct vxoam_echo_plan *plan,
                          const struct vxoam_echo_verdict *verdict,
                          struct ds *ds)
{
    static const char *const words[] = {
        [VXOAM_STATUS_UNKNOWN] = "undecided",
        [VXOAM_STATUS_PATH_DOWN] = "path down",
        [VXOAM_STATUS_NO_OAM] = "no OAM reply",
        [VXOAM_STATUS_TOO_BIG] = "too big",
        [VXOAM_STATUS_REFUSED] = "refused",
        [VXOAM_STATUS_DEGRADED] = "degraded",
        [VXOAM_STATUS_OK] = "ok",
    };
    const struct vxoam_echo_result *cause = &verdict->cause;
    bool is_lossy = verdict->status == VXOAM_STATUS_OK && verdict->loss > 0;
    bool is_missing = (verdict->status == VXOAM_STATUS_REFUSED
                       && cause->code == VXOAM_CODE_NO_MAPPING);

    ds_put_format(ds, "%s: ", (is_lossy ? "lossy" : is_missing ? "not found"
                               : words[verdict->status]));
    if (verdict->unsure) {
        format_remote(plan, ds);
        ds_put_format(ds, " %s", verdict->unsure);
    } else if (verdict->status == VXOAM_STATUS_UNKNOWN) {
        ds_put_cstr(ds, "stopped short of ");
        format_remote(plan, ds);
    } else if (verdict->status == VXOAM_STATUS_DEGRADED) {
        ds_put_cstr(ds, "only some paths reach ");
        format_remote(plan, ds);
    } else if (verdict->status == VXOAM_STATUS_NO_OAM) {
        format_remote(plan, ds);
        ds_put_cstr(ds, " is up, but does not answer echo requests from here."
                    "  It needs vxoam-echo=true, and a tunnel to this host or "
                    "vxoam-allow.");
    } else if (cause->outcome == VXOAM_OUTCOME_SILENCE) {
        format_remote(plan, ds);
        format_silence(plan, verdict, ds);
    } else if (cause->outcome == VXOAM_OUTCOME_REPLY) {
        format_sender(plan, &cause->from, ds);
        ds_put_char(ds, ' ');
        format_answer(plan, cause, verdict->vn_code, ds);
        if (is_lossy) {
            ds_put_format(ds, ", but %.3g%% of the requests got no reply",
                          verdict->loss);
        }
    } else {
        if (cause->outcome != VXOAM_OUTCOME_UNSENT) {
            format_sender(plan, &cause->from, ds);
            ds_put_cstr(ds, " says ");
        }
        vxoam_echo_format_meaning(plan, cause, ds);
    }
}

/* Appends the meaning of 'result', and the numbers behind it. */
static void
format_outcome(const struct vxoam_echo_plan *plan,
               const struct vxoam_echo_result *result, struct ds *ds)
{
    if (result->outcome == VXOAM_OUTCOME_REPLY) {
        format_answer(plan, result, 0, ds);
    } else {
        vxoam_echo_format_meaning(plan, result, ds);
    }
    if (result->outcome == VXOAM_OUTCOME_REPLY) {
        ds_put_format(ds, " (code %d", result->code);
        if (result->subcode) {
            ds_put_format(ds, ", subcode %d", result->subcode);
        }
        ds_put_char(ds, ')');
    } else if (result->outcome == VXOAM_OUTCOME_ICMP) {
        ds_put_format(ds, " (ICMP %d/%d)", result->icmp.type,
                      result->icmp.code);
    }
}

static void
format_plan(const char *verb, const struct vxoam_echo_plan *plan,
            struct ds *ds)
{
    ds_put_format(ds, "%s ", verb);
    format_remote(plan, ds);
    ds_put_cstr(ds, plan->n_targets ? " for " : "");
    format_targets(plan, ds);

    if (plan->encap.type == VXOAM_ENCAP_NONE) {
        ds_put_cstr(ds, ", plain UDP");
    } else {
        ds_put_format(ds, ", in band (%s)",
                      vxoam_encap_name(plan->encap.type));
    }
    if (!plan->options.multipath) {
        ds_put_format(ds, ", source port %"PRIu16, plan->encap.sport);
    }
}

static void
format_notes(const struct vxoam_echo_plan *plan, struct ds *ds)
{
    if (plan->doubt) {
        ds_put_format(ds, "note: the source port is a prediction: %s\n",
                      plan->doubt);
    }
    if (plan->encap.type == VXOAM_ENCAP_NONE) {
        ds_put_cstr(ds, "note: plain UDP does not test decapsulation, and may "
                    "take another path than tunnel traffic\n");
    }
}

static void
format_conclusion(const struct vxoam_echo_plan *plan,
                  const struct vxoam_echo_verdict *so_far,
                  const struct vxoam_control *control, struct ds *ds)
{
    struct vxoam_echo_verdict verdict
        = vxoam_echo_verdict_settle(so_far, control);

    vxoam_echo_format_verdict(plan, &verdict, ds);
    ds_put_char(ds, '\n');
}

void
vxoam_ping_format_heading(const struct vxoam_ping *ping, struct ds *ds)
{
    format_plan("ping", ping->plan, ds);
    ds_put_format(ds, ", %"PRIuSIZE" bytes\n", ping->length);
    format_notes(ping->plan, ds);
}

void
vxoam_ping_format_result(const struct vxoam_ping *ping,
                         const struct vxoam_echo_result *result, struct ds *ds)
{
    ds_put_format(ds, "seq=%"PRIu32, result->seq);
    if (ipv6_addr_is_set(&result->from)) {
        ds_put_cstr(ds, " from ");
        ipv6_format_mapped(&result->from, ds);
        ds_put_format(ds, " time=%.3f ms", result->rtt / 1000.0);
    }
    ds_put_cstr(ds, ": ");
    format_outcome(ping->plan, result, ds);
    ds_put_char(ds, '\n');
}

void
vxoam_ping_format_summary(const struct vxoam_ping *ping, struct ds *ds)
{
    ds_put_format(ds, "%"PRIu32" sent, %"PRIu32" received, ",
                  ping->n_sent, ping->n_replies);
    if (ping->n_errors) {
        ds_put_format(ds, "%"PRIu32" error%s, ", ping->n_errors,
                      plural(ping->n_errors));
    }
    if (ping->n_sent > ping->n_results) {
        ds_put_format(ds, "%"PRIu32" in flight, ",
                      ping->n_sent - ping->n_results);
    }
    ds_put_format(ds, "%g%% loss\n", vxoam_ping_loss(ping));

    if (ping->n_replies) {
        ds_put_format(ds, "rtt min/avg/max = %.3f/%.3f/%.3f ms\n",
                      ping->rtt_min / 1000.0,
                      ping->rtt_sum / 1000.0 / ping->n_replies,
                      ping->rtt_max / 1000.0);
    }
    format_conclusion(ping->plan, &ping->verdict, &ping->control, ds);
}

void
vxoam_trace_format_heading(const struct vxoam_trace *trace, struct ds *ds)
{
    format_plan("trace", trace->plan, ds);
    ds_put_cstr(ds, trace->plan->options.multipath ? ", every path\n" : "\n");
    format_notes(trace->plan, ds);
}

static void
format_values(const struct vxoam_mask *mask, struct ds *ds)
{
    size_t count = vxoam_mask_count(mask);
    size_t n = 0;

    ds_put_format(ds, "%"PRIuSIZE" %s%s:", count,
                  mask->type == VXOAM_MASK_PORTS ? "port" : "label",
                  plural(count));
    VXOAM_MASK_FOR_EACH (value, mask) {
        if (n++ == MAX_VALUES_SHOWN) {
            ds_put_cstr(ds, " ...");
            break;
        }
        ds_put_format(ds, " %"PRIu32, value);
    }
}

static void
format_ddmap(const struct vxoam_trace *trace,
             const struct vxoam_trace_hop *hop,
             const struct vxoam_ddmap *ddmap, struct ds *ds)
{
    bool has_values = vxoam_mask_count(&ddmap->mask) > 0;
    bool has_choice = hop->result.n_ddmaps > 1;

    ds_put_cstr(ds, "      next hop ");
    if (vxoam_ddmap_names_neighbor(ddmap)) {
        ipv6_format_mapped(&ddmap->addr, ds);
    } else {
        ds_put_format(ds, "on interface %"PRIu32, ddmap->if_index);
    }
    ds_put_format(ds, ", MTU %"PRIu16, ddmap->mtu);

    if (!trace->plan->options.multipath) {
        ds_put_cstr(ds, has_choice && has_values ? ", taken" : "");
    } else if (has_values) {
        ds_put_cstr(ds, ", ");
        format_values(&ddmap->mask, ds);
    } else if (has_choice) {
        ds_put_cstr(ds, ", no information");
    }
    ds_put_char(ds, '\n');
}

void
vxoam_trace_format_hop(const struct vxoam_trace *trace,
                       const struct vxoam_trace_hop *hop, struct ds *ds)
{
    const struct vxoam_echo_result *result = &hop->result;

    ds_put_format(ds, "%2d  ", hop->ttl);
    if (ipv6_addr_is_set(&result->from)) {
        format_sender(trace->plan, &result->from, ds);
        ds_put_format(ds, "  %.3f ms  ", result->rtt / 1000.0);
    }
    if (result->outcome == VXOAM_OUTCOME_SILENCE) {
        ds_put_char(ds, '*');
    } else if (hop->by_control) {
        ds_put_cstr(ds, "answers only a control probe");
    } else {
        format_outcome(trace->plan, result, ds);
    }
    if (trace->plan->options.multipath && !result->n_ddmaps) {
        ds_put_cstr(ds, ", ");
        format_values(&hop->values, ds);
    }
    ds_put_char(ds, '\n');

    for (size_t i = 0; i < result->n_ddmaps; i++) {
        format_ddmap(trace, hop, &result->ddmaps[i], ds);
    }
}

void
vxoam_trace_format_summary(const struct vxoam_trace *trace, struct ds *ds)
{
    if (trace->plan->options.multipath) {
        ds_put_format(ds, "%"PRIu32" probe%s", trace->n_sent,
                      plural(trace->n_sent));
        ds_put_cstr(ds, (vxoam_trace_forks(trace) ? "\n"
                         : ", one path seen\n"));
    }
    format_conclusion(trace->plan, &trace->pass.verdict, &trace->control, ds);
}
