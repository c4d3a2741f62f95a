/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/agent/flows.h"

#include "dp-packet.h"
#include "flow.h"
#include "latch.h"
#include "openvswitch/list.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/shash.h"
#include "ovs-thread.h"
#include "packets.h"
#include "svec.h"
#include "timeval.h"
#include "vxoam/agent/host.h"
#include "vxoam/agent/trace-client.h"
#include "vxoam/agent/underlay.h"
#include "vxoam/lib/base/counter.h"
#include "vxoam/lib/base/limiter.h"

VXOAM_COUNTER_DEFINE(agent_drop_no_answer,
                     "echo requests and tenants' probes that ovs-vswitchd "
                     "could not be asked about in time");

/* In milliseconds: for how long an answer is used, and a request waits. */
#define ANSWER_LIFE 500
#define PATIENCE 5000

/* The longest pause between two questions, in milliseconds. */
#define MAX_PAUSE 200

/* Tenants' probes that are asked about in a second. */
#define PROBE_RATE 50

#define MAX_ANSWERS 256
#define MAX_REQUESTS 256

/* After reading the flows, the time to rest as a multiple of the time that
 * took.  Reading that takes less than QUICK milliseconds needs no rest. */
#define REST_FACTOR 19
#define QUICK 20

struct answer {
    struct agent_question question;
    enum { UNUSED, ASKED, TAKEN, KNOWN } state;
    bool found;
    long long int time;         /* When it became ASKED or KNOWN. */
};

struct bridge {
    struct vxoam_flow_index *index;     /* Only the thread changes it. */
    long long int rest_until;
    bool wanted;                /* It is to be read again. */
};

/* A request that waits for 'answer'. */
struct request {
    struct ovs_list node;
    struct dp_packet *frame;
    const struct answer *answer;
    long long int time;
};

static struct ovs_mutex mutex = OVS_MUTEX_INITIALIZER;
static struct answer answers[MAX_ANSWERS] OVS_GUARDED_BY(mutex);
static struct shash bridges OVS_GUARDED_BY(mutex)
    = SHASH_INITIALIZER(&bridges);
static int last_error OVS_GUARDED_BY(mutex);

static bool started;
static struct latch asked, answered;

/* For the main thread. */
static struct ovs_list requests = OVS_LIST_INITIALIZER(&requests);
static size_t n_requests;
static bool withhold;
static struct in6_addr withhold_from;

/* The thread. */

/* Bridges are never freed, and their number is that of the names in use. */
static struct bridge *
get_bridge(const char *name)
    OVS_REQUIRES(mutex)
{
    struct bridge *bridge = shash_find_data(&bridges, name);

    if (!bridge) {
        bridge = xzalloc(sizeof *bridge);
        shash_add(&bridges, name, bridge);
    }
    return bridge;
}

/* Reads the flows of the bridge called 'name' again, unless it is resting.
 * Returns 0 or an errno value. */
static int
refresh(const char *name, struct bridge *bridge)
    OVS_REQUIRES(mutex)
{
    long long int start = time_msec(), took;
    struct vxoam_flow_index *index;
    int error;

    bridge->wanted = false;
    if (bridge->index && start < bridge->rest_until) {
        return 0;
    }

    ovs_mutex_unlock(&mutex);
    error = agent_read_flows(name, &index);
    took = time_msec() - start;
    ovs_mutex_lock(&mutex);

    if (!error) {
        if (bridge->index) {
            vxoam_flow_index_destroy(bridge->index);
        }
        bridge->index = index;
        bridge->rest_until = start + (took < QUICK ? ANSWER_LIFE
                                      : took * (1 + REST_FACTOR));
    }
    return error;
}

static void
find_answer(struct answer *answer)
    OVS_REQUIRES(mutex)
{
    struct agent_question question = answer->question;
    struct bridge *bridge = get_bridge(question.bridge);
    bool found = false;
    int error;

    answer->state = TAKEN;
    error = question.flow.dl_type ? 0 : refresh(question.bridge, bridge);
    if (!error) {
        ovs_mutex_unlock(&mutex);
        error = (question.flow.dl_type ? agent_trace_flow(&question, &found)
                 : agent_trace_target(&question, bridge->index, &found));
        ovs_mutex_lock(&mutex);
    }

    last_error = error;
    answer->state = error ? UNUSED : KNOWN;
    answer->found = found;
    answer->time = time_msec();
    latch_set(&answered);
}

/* Does the oldest piece of work, and returns false if there is none. */
static bool
work(void)
    OVS_REQUIRES(mutex)
{
    struct answer *oldest = NULL;
    struct shash_node *node;

    for (size_t i = 0; i < MAX_ANSWERS; i++) {
        if (answers[i].state == ASKED
            && (!oldest || answers[i].time < oldest->time)) {
            oldest = &answers[i];
        }
    }
    if (oldest) {
        find_answer(oldest);
        return true;
    }

    SHASH_FOR_EACH (node, &bridges) {
        struct bridge *bridge = node->data;

        if (bridge->wanted) {
            last_error = refresh(node->name, bridge);
            return true;
        }
    }
    return false;
}

static void *
thread_main(void *aux OVS_UNUSED)
{
    for (;;) {
        long long int start = time_msec();
        bool worked;

        latch_poll(&asked);
        ovs_mutex_lock(&mutex);
        worked = work();
        ovs_mutex_unlock(&mutex);

        /* ovs-vswitchd keeps at least half of its time for other things. */
        if (worked) {
            poll_timer_wait(MIN(time_msec() - start, MAX_PAUSE));
        } else {
            latch_wait(&asked);
        }
        poll_block();
    }
    return NULL;
}

/* The main thread. */

static void
wake_thread(void)
{
    if (!started) {
        started = true;
        latch_init(&asked);
        latch_init(&answered);
        pthread_detach(ovs_thread_create("flows", thread_main, NULL));
    }
    latch_set(&asked);
}

static void
want_index(const char *name)
    OVS_REQUIRES(mutex)
{
    struct bridge *bridge = get_bridge(name);

    if (!bridge->wanted && time_msec() >= bridge->rest_until) {
        bridge->wanted = true;
        wake_thread();
    }
}

static bool
has_flow_remote(const struct vxoam_port *tunnel)
{
    return tunnel->ofp_port && !ipv6_addr_is_set(&tunnel->remote);
}

/* Has the remotes that flows name ready before the first of them asks. */
void
agent_flows_configure(const struct vxoam_switch *sw)
{
    ovs_mutex_lock(&mutex);
    VXOAM_TUNNEL_FOR_EACH (tunnel, sw, &in6addr_any) {
        if (has_flow_remote(tunnel) && vxoam_switch_is_active(sw)) {
            want_index(tunnel->bridge);
        }
    }
    ovs_mutex_unlock(&mutex);
}

/* A remote that flows have only just named is found from its next request
 * on. */
bool
agent_flows_name_remote(const struct in6_addr *addr)
{
    bool found = false;

    ovs_mutex_lock(&mutex);
    VXOAM_TUNNEL_FOR_EACH (tunnel, vxoam_switch_get(), &in6addr_any) {
        if (has_flow_remote(tunnel)) {
            const struct bridge *bridge = get_bridge(tunnel->bridge);

            found |= (bridge->index
                      && vxoam_flow_index_has_remote(bridge->index, addr));
            want_index(tunnel->bridge);
        }
    }
    ovs_mutex_unlock(&mutex);
    return found;
}

/* Returns the entry for 'question', which it asks if need be, or NULL if there
 * is no room. */
static const struct answer *
ask(const struct agent_question *question)
    OVS_REQUIRES(mutex)
{
    static struct vxoam_limiter limiter;
    long long int now = time_msec();
    struct answer *spare = NULL;

    for (size_t i = 0; i < MAX_ANSWERS; i++) {
        struct answer *answer = &answers[i];

        if (answer->state == UNUSED
            || (answer->state == KNOWN && now >= answer->time + ANSWER_LIFE)) {
            spare = answer;
        } else if (!memcmp(&answer->question, question, sizeof *question)) {
            return answer;
        }
    }

    /* Each probe of a traceroute is a new question, and any tenant may ask. */
    if (question->flow.dl_type
        && !vxoam_limiter_admit(&limiter, ntohll(question->flow.tunnel.tun_id),
                                PROBE_RATE, now)) {
        return NULL;
    } else if (spare) {
        memcpy(&spare->question, question, sizeof *question);
        spare->state = ASKED;
        spare->time = now;
        wake_thread();
    }
    return spare;
}

/* Keeps the request 'outer' until 'answer', which may be null, has come. */
static void
put_aside(const struct vxoam_ip *outer, const struct answer *answer)
{
    struct request *request;

    if (!answer || n_requests == MAX_REQUESTS) {
        VXOAM_COUNT(agent_drop_no_answer);
        return;
    }

    request = xmalloc(sizeof *request);
    request->frame = dp_packet_clone_data_with_headroom(outer->data,
                                                        outer->size,
                                                        ETH_HEADER_LEN);
    vxoam_eth_push(request->frame, eth_addr_zero, eth_addr_zero, outer->ipv6);
    request->answer = answer;
    request->time = time_msec();
    ovs_list_push_back(&requests, &request->node);
    n_requests++;
}

bool
agent_flows_have_target(const struct vxoam_port *tunnel,
                        const struct vxoam_ip *outer,
                        const struct vxoam_target *target)
{
    const struct answer *answer;
    struct agent_question q;
    bool found = true;

    if (!target->has_mac && !target->has_prefix && !tunnel->flow_in_key) {
        return true;
    }

    memset(&q, 0, sizeof q);
    ovs_strlcpy(q.bridge, tunnel->bridge, sizeof q.bridge);
    q.in_port = tunnel->ofp_port;
    q.remote = ipv6_addr_is_set(&tunnel->remote) ? tunnel->remote : outer->src;
    q.local = outer->dst;
    q.target.vni = target->vni;
    q.target.has_mac = target->has_mac;
    q.target.has_prefix = target->has_prefix;
    if (target->has_mac) {
        q.target.mac = target->mac;
    } else if (target->has_prefix) {
        q.target.prefix.addr = target->prefix.addr;
        q.target.prefix.plen = target->prefix.plen;
    }

    ovs_mutex_lock(&mutex);
    answer = ask(&q);
    if (answer && answer->state == KNOWN) {
        found = answer->found;
    } else if (!withhold) {
        withhold = true;
        withhold_from = outer->src;
        put_aside(outer, answer);
    }
    ovs_mutex_unlock(&mutex);
    return found;
}

/* Returns true if the flows are known to send the payload of the tunnel packet
 * 'outer', which comes in on 'tunnel' with 'encap', anywhere.  If that is not
 * known yet, 'outer' is put aside. */
bool
agent_flows_deliver(const struct vxoam_port *tunnel,
                    const struct vxoam_ip *outer,
                    const struct vxoam_encap *encap)
{
    const struct answer *answer;
    struct agent_question q;
    struct dp_packet inner;
    struct flow_tnl *md;
    bool found = false;

    memset(&q, 0, sizeof q);
    ovs_strlcpy(q.bridge, tunnel->bridge, sizeof q.bridge);
    q.in_port = tunnel->ofp_port;
    dp_packet_use_const(&inner, encap->payload, encap->payload_size);
    pkt_metadata_init(&inner.md, 0);
    flow_extract(&inner, &q.flow);

    md = &q.flow.tunnel;
    if (outer->ipv6) {
        md->ipv6_src = outer->src;
        md->ipv6_dst = outer->dst;
    } else {
        md->ip_src = in6_addr_get_mapped_ipv4(&outer->src);
        md->ip_dst = in6_addr_get_mapped_ipv4(&outer->dst);
    }
    md->tun_id = htonll(encap->key);
    md->ip_ttl = VXOAM_DEFAULT_TTL;
    md->flags = FLOW_TNL_F_KEY | FLOW_TNL_F_UDPIF;
    md->metadata.present.len = encap->options_len;
    nullable_memcpy(md->metadata.opts.u8, encap->options, encap->options_len);

    /* The probe's own TTL is about to run out only in the tunnel. */
    q.flow.nw_ttl = VXOAM_DEFAULT_TTL;

    ovs_mutex_lock(&mutex);
    answer = q.flow.dl_type ? ask(&q) : NULL;
    if (answer && answer->state == KNOWN) {
        found = answer->found;
    } else {
        put_aside(outer, answer);
    }
    ovs_mutex_unlock(&mutex);
    return found;
}

/* Returns true if the IP 'packet' is a reply that rests on a question with no
 * answer yet.  Such a reply is the next packet that the module sends. */
bool
agent_flows_withhold_reply(const struct dp_packet *packet)
{
    bool due = withhold;
    struct vxoam_ip ip;

    withhold = false;
    return (due
            && vxoam_ip_parse(dp_packet_data(packet), dp_packet_size(packet),
                              &ip)
            && ipv6_addr_equals(&ip.dst, &withhold_from));
}

static void
retry_request(const struct request *request,
              void (*retry)(int ifindex, const struct vxoam_frame *))
{
    const struct agent_link *link = NULL;
    struct vxoam_route route;
    struct vxoam_frame frame;

    if (vxoam_frame_parse(dp_packet_data(request->frame),
                          dp_packet_size(request->frame), true, &frame)
        && !agent_underlay_route(&frame.ip.src, &frame.ip.dst, 0, &route)) {
        link = agent_link_find_by_name(route.dev);
    }
    if (link) {
        retry(link->ifindex, &frame);
    }
}

/* Calls 'retry' with each request whose answer has come. */
void
agent_flows_run(void (*retry)(int ifindex, const struct vxoam_frame *))
{
    struct request *request;

    withhold = false;
    if (started) {
        latch_poll(&answered);
    }

    LIST_FOR_EACH_SAFE (request, node, &requests) {
        bool late = time_msec() >= request->time + PATIENCE;
        int state;

        ovs_mutex_lock(&mutex);
        state = request->answer->state;
        ovs_mutex_unlock(&mutex);

        if (state == UNUSED || late) {
            VXOAM_COUNT(agent_drop_no_answer);
        } else if (state == KNOWN) {
            retry_request(request, retry);
        } else {
            continue;
        }
        ovs_list_remove(&request->node);
        n_requests--;
        dp_packet_delete(request->frame);
        free(request);
    }
}

void
agent_flows_wait(void)
{
    if (started) {
        latch_wait(&answered);
    }
}

void
agent_flows_get_problems(struct svec *warnings)
{
    ovs_mutex_lock(&mutex);
    if (last_error) {
        svec_add_nocopy(warnings, xasprintf(
            "cannot ask ovs-vswitchd about its flows (%s), so requests about "
            "a VNI or MAC get no reply", ovs_retval_to_string(last_error)));
    }
    ovs_mutex_unlock(&mutex);
}
