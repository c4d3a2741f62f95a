/* SPDX-License-Identifier: Apache-2.0 */

/* Answers the echo requests that reach the VTEP. */

#include <config.h>

#include "dp-packet.h"
#include "timeval.h"
#include "vxoam/lib/base/counter.h"
#include "vxoam/lib/base/limiter.h"
#include "vxoam/lib/echo/responder.h"
#include "vxoam/lib/vtep/features.h"
#include "vxoam/oam/about.h"
#include "vxoam/oam/monitor-responder.h"
#include "vxoam/oam/remote.h"

VXOAM_COUNTER_DEFINE(echo_request_received, "echo requests received");
VXOAM_COUNTER_DEFINE(echo_drop_not_echo,
                     "packets on the echo port that hold no overlay echo");
VXOAM_COUNTER_DEFINE(echo_drop_stray_reply,
                     "echo replies that match no request");
VXOAM_COUNTER_DEFINE(echo_drop_off, "echo requests with vxoam-echo off");
VXOAM_COUNTER_DEFINE(echo_drop_not_allowed,
                     "echo requests from sources outside vxoam-allow");
VXOAM_COUNTER_DEFINE(echo_drop_tenant, "echo requests from a tenant's port");
VXOAM_COUNTER_DEFINE(echo_drop_not_local,
                     "echo requests for another host, with TTL to spare");
VXOAM_COUNTER_DEFINE(echo_drop_no_address,
                     "echo requests to a transit bridge without an address");
VXOAM_COUNTER_DEFINE(echo_drop_rate_limit, "echo requests over vxoam-rate");

/* This many of the provider's lookups count as one more request. */
#define LOOKUPS_PER_REQUEST 8

static bool
takes_trace_flag(const struct in6_addr *remote)
{
    const struct vxoam_switch *sw = vxoam_switch_get();

    return (vxoam_may_trace(sw, vxoam_switch_remote_settings(sw, remote))
            || vxoam_uses_action(sw, VXOAM_ACT_TTL_IN));
}

static void
answer_trace_flag(const struct vxoam_echo_packet *request,
                  const struct vxoam_tlv *tlv, struct vxoam_echo_reply *reply)
{
    struct vxoam_trace_flag_tlv answer = {
        .takes_trace = takes_trace_flag(&request->outer.src),
        .ttl = request->outer.ttl,
    };

    vxoam_tlv_put(reply->packet, tlv->type, &answer, sizeof answer);
}

static const struct vxoam_echo_question trace_flag_question = {
    .tlv_type = VXOAM_TLV_TRACE_FLAG,
    .is_on = takes_trace_flag,
    .answer = answer_trace_flag,
};

static const struct vxoam_echo_question *const questions[] = {
    &trace_flag_question,
    &vxoam_monitor_question,
    &vxoam_about_question,
};

/* One for each question, and the last for all other requests. */
static struct vxoam_limiter limiters[ARRAY_SIZE(questions) + 1];

/* A request that is being answered. */
struct job {
    const struct vxoam_arrival *arrival;
    struct vxoam_echo_packet request;
    const struct vxoam_settings *settings;
    bool transit;
    bool echo_is_on;

    size_t question;            /* ARRAY_SIZE(questions) if it asks none. */
    struct vxoam_tlv tlv;
};

static bool
node_has_address(void *job_, const struct in6_addr *addr, bool arrival)
{
    const struct job *job = job_;

    return ((!job->transit && ipv6_addr_equals(addr, &job->request.outer.dst))
            || vxoam_provider->has_address(job->arrival, addr, arrival));
}

static bool
node_has_vn(void *job_, const struct vxoam_target *target)
{
    const struct job *job = job_;

    return vxoam_remote_has_target(&job->request, target);
}

static size_t
node_list_hops(void *job_, const struct in6_addr *dst,
               struct vxoam_ddmap hops[], size_t max)
{
    const struct job *job = job_;

    return vxoam_provider->list_hops(job->arrival, dst, hops, max);
}

static bool
node_choose_hop(void *job_, uint16_t sport, uint32_t label,
                struct vxoam_ddmap *hop)
{
    const struct job *job = job_;

    return vxoam_provider->choose_hop(job->arrival, sport, label, hop);
}

static const struct vxoam_echo_node node = {
    .has_address = node_has_address,
    .has_vn = node_has_vn,
    .list_hops = node_list_hops,
    .choose_hop = node_choose_hop,
};

static void
answer_as_transit(struct job *job)
{
    const struct vxoam_echo_packet *request = &job->request;
    struct vxoam_echo_reply reply;
    struct in6_addr src;

    if (!vxoam_provider->own_address(job->arrival, request->outer.ipv6,
                                     &src)) {
        VXOAM_COUNT(echo_drop_no_address);
        return;
    }

    vxoam_echo_reply_init(&reply, request, &src,
                          vxoam_echo_timestamp(&job->arrival->wall));
    vxoam_echo_answer_transit(request, &node, job, &reply);
    vxoam_provider->send_back(job->arrival, &(struct vxoam_tx) {
        .packet = vxoam_echo_finish(request, &reply),
    });
}

static void
answer_as_edge(struct job *job)
{
    const struct vxoam_echo_packet *request = &job->request;
    struct vxoam_echo_reply reply;
    uint8_t code;

    vxoam_echo_reply_init(&reply, request, &request->outer.dst,
                          (job->echo_is_on
                           ? vxoam_echo_timestamp(&job->arrival->wall) : 0));
    code = vxoam_echo_answer_edge(request, job->echo_is_on ? &node : NULL, job,
                                  &reply);
    if (job->question < ARRAY_SIZE(questions) && code != VXOAM_CODE_MALFORMED
        && code != VXOAM_CODE_NOT_UNDERSTOOD) {
        questions[job->question]->answer(request, &job->tlv, &reply);
    }
    vxoam_remote_reply(job->arrival, vxoam_echo_finish(request, &reply));
}

/* Returns true if the rate limit has room for 'job', and takes that room. */
static bool
admit(const struct job *job)
{
    if (job->question < ARRAY_SIZE(questions) && !job->transit
        && questions[job->question]->admit) {
        return questions[job->question]->admit(&job->request,
                                               job->settings->rate,
                                               time_msec());
    }
    return vxoam_limiter_admit(&limiters[job->question],
                               vxoam_addr_hash(&job->request.outer.src, 0),
                               job->settings->rate, time_msec());
}

/* Answers 'job', and charges its sender for the work that it took. */
static void
answer(struct job *job)
{
    unsigned int (*count_lookups)(void) = vxoam_provider->count_lookups;
    unsigned int start = count_lookups ? count_lookups() : 0;
    unsigned int cost;

    if (job->transit) {
        answer_as_transit(job);
    } else {
        answer_as_edge(job);
    }

    cost = count_lookups ? (count_lookups() - start) / LOOKUPS_PER_REQUEST : 0;
    while (cost && admit(job)) {
        cost--;
    }
}

/* The datapath hands over nothing from a tenant, but flows can. */
static bool
is_from_tenant(const struct vxoam_arrival *arrival)
{
    const char *name = vxoam_provider->get_iface(arrival->in_port).name;

    return !name || !vxoam_switch_trusts(vxoam_switch_get(), name);
}

/* Returns true if the switch is to answer 'job', rate limit aside. */
static bool
is_ours(struct job *job)
{
    const struct vxoam_arrival *arrival = job->arrival;
    const struct vxoam_ip *outer = &job->request.outer;

    if (arrival->by_action && arrival->kind != VXOAM_ARRIVAL_TUNNEL) {
        if (is_from_tenant(arrival)) {
            VXOAM_COUNT(echo_drop_tenant);
            return false;
        }

        job->transit = !vxoam_provider->has_address(arrival, &outer->dst,
                                                    false);
        if (job->transit && outer->ttl > 1) {
            VXOAM_COUNT(echo_drop_not_local);
            return false;
        }
    }

    if (!job->echo_is_on
        && (job->transit || job->question == ARRAY_SIZE(questions)
            || !questions[job->question]->is_on(&outer->src))) {
        VXOAM_COUNT(echo_drop_off);
        return false;
    } else if (!vxoam_remote_is_allowed(&outer->src)) {
        VXOAM_COUNT(echo_drop_not_allowed);
        return false;
    }
    return true;
}

/* Returns the settings of the tunnel that 'job' came by, or could have. */
static const struct vxoam_settings *
find_settings(const struct job *job)
{
    const struct vxoam_echo_packet *request = &job->request;
    const struct vxoam_switch *sw = vxoam_switch_get();

    if (job->transit) {
        struct vxoam_iface in;

        in = vxoam_provider->get_iface(job->arrival->in_port);
        return (in.name ? vxoam_switch_port_settings(sw, in.name)
                : sw->settings);
    } else if (request->encap.type != VXOAM_ENCAP_NONE) {
        const struct vxoam_port *tunnel;

        tunnel = vxoam_switch_find_receiver(sw, &request->outer,
                                            &request->encap);
        if (tunnel) {
            return tunnel->settings;
        }
    }
    return vxoam_switch_remote_settings(sw, &request->outer.src);
}

/* Returns false to leave the request to the host, which then says "port
 * unreachable" just as it would without vxoam. */
static bool
receive_request(struct job *job)
{
    const struct vxoam_arrival *arrival = job->arrival;

    VXOAM_COUNT(echo_request_received);
    job->transit = arrival->kind == VXOAM_ARRIVAL_EXPIRED;
    job->settings = find_settings(job);
    job->echo_is_on = (arrival->by_action
                       || job->settings->features & VXOAM_F_ECHO);
    while (job->question < ARRAY_SIZE(questions)
           && !vxoam_tlv_find(job->request.msg.tlvs,
                              questions[job->question]->tlv_type, &job->tlv)) {
        job->question++;
    }

    if (!is_ours(job)) {
        return false;
    } else if (!vxoam_echo_wants_reply(&job->request)) {
        return true;
    } else if (!admit(job)) {
        VXOAM_COUNT(echo_drop_rate_limit);
    } else {
        answer(job);
    }
    return true;
}

static bool
responder_receive(const struct vxoam_arrival *arrival)
{
    const struct vxoam_ip *ip = &arrival->frame.ip;
    bool for_host = arrival->kind == VXOAM_ARRIVAL_HOST;
    struct job job = { .arrival = arrival };

    if (ip->proto != IPPROTO_UDP || arrival->encap.flags & FLOW_TNL_F_PD) {
        return false;
    }

    if (!vxoam_echo_unwrap(ip, &arrival->encap, &job.request)) {
        VXOAM_COUNT(echo_drop_not_echo);
    } else if (vxoam_echo_is_request(&job.request)) {
        return receive_request(&job) || !for_host;
    } else if (job.request.msg.type == VXOAM_ECHO_REPLY) {
        VXOAM_COUNT(echo_drop_stray_reply);
    } else {
        VXOAM_COUNT(echo_drop_not_echo);
    }

    /* The host may have an MPLS ping, or a client of its own. */
    return !for_host;
}

const struct vxoam_part vxoam_echo_responder_part = {
    .receive = responder_receive,
};
