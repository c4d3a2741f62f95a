/* SPDX-License-Identifier: Apache-2.0 */

/* Runs ping or trace through a simulated underlay, on a simulated clock, and
 * prints the text and then the JSON.
 *
 *     test-echo-sim ping|trace HOPS [KEY=VALUE...]
 *
 * HOPS has one letter for each node after the sender, a millisecond apart:
 *
 *     r   An ordinary router.
 *     s   A router that forwards but says nothing.
 *     t   A transit hop.
 *     T   One with two next hops, for even and for odd source ports.
 *     L   One that claims every port there is for each of the two.
 *     x   A link that drops everything.
 *     o   One that drops odd source ports.
 *     3   One that drops every third packet.
 *     l   One that loops odd source ports back to the router before it.
 *     e   The remote VTEP.
 *     2   The same, but each reply comes twice.
 *     n   The same, without OAM. */

#include <config.h>

#include <limits.h>
#include <stdio.h>

#include "dp-packet.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/json.h"
#include "packets.h"
#include "random.h"
#include "vxoam/lib/echo/output.h"
#include "vxoam/lib/echo/responder.h"

#define HOP_DELAY 1000

/* The main loop gets round to each packet this much after its arrival. */
#define LOOP_DELAY 7000

struct flight {
    struct ovs_list node;
    struct dp_packet *packet;
    enum vxoam_encap_type type;
    long long int arrival;
};

static const char *hops;
static long long int now = 1000000;
static struct ovs_list flights = OVS_LIST_INITIALIZER(&flights);
static struct vxoam_echo_prober prober;

/* The node that a request has reached. */
struct place {
    size_t index;
    uint16_t sport;
};

/* The node after a fork has one address for each side. */
static struct in6_addr
node_addr(size_t index, uint16_t sport)
{
    bool forked = index && strchr("TL", hops[index - 1]);

    return in6_addr_mapped_ipv4(htonl(
        !hops[index + 1] ? 0xc0000202
        : 0x0a000001 + ((index + 1) << 8) + (forked && sport % 2)));
}

static bool
has_address(void *place_, const struct in6_addr *addr, bool arrival OVS_UNUSED)
{
    const struct place *place = place_;
    struct in6_addr own = node_addr(place->index, place->sport);

    return ipv6_addr_equals(addr, &own);
}

static bool
has_vn(void *place OVS_UNUSED, const struct vxoam_target *target)
{
    return target->vni == 100 && !target->has_mac;
}

static bool
choose_hop(void *place_, uint16_t sport, uint32_t label OVS_UNUSED,
           struct vxoam_ddmap *hop)
{
    const struct place *place = place_;
    size_t next = place->index + 1;
    struct in6_addr addr;

    next += strspn(hops + next, "xo3l");
    addr = node_addr(next, sport);
    *hop = vxoam_ddmap_neighbor(&addr, false, 0, 1500);
    return true;
}

static size_t
list_hops(void *place_, const struct in6_addr *dst OVS_UNUSED,
          struct vxoam_ddmap list[], size_t max)
{
    const struct place *place = place_;
    size_t n = MIN(max, hops[place->index] == 't' ? 1 : 2);

    for (size_t i = 0; i < n; i++) {
        choose_hop(place_, i, 0, &list[i]);
    }
    return n;
}

static const struct vxoam_echo_node node = {
    has_address, has_vn, list_hops, choose_hop,
};

static void
fly_back(struct dp_packet *packet, enum vxoam_encap_type type, size_t ttl)
{
    struct flight *flight = xmalloc(sizeof *flight);

    flight->packet = packet;
    flight->type = type;
    flight->arrival = now + 2 * ttl * HOP_DELAY;
    ovs_list_push_back(&flights, &flight->node);
}

static void
lie(struct place *place, struct vxoam_echo_reply *reply)
{
    struct vxoam_ddmap list[2];

    list_hops(place, NULL, list, 2);
    vxoam_echo_set_code(reply->packet, VXOAM_CODE_FORWARD, 0);
    reply->encap.type = VXOAM_ENCAP_NONE;
    for (size_t i = 0; i < 2; i++) {
        list[i].has_multipath = true;
        vxoam_mask_init(&list[i].mask, VXOAM_MASK_PORTS, place->sport, 1024);
        memset(list[i].mask.bits, 0xff, sizeof list[i].mask.bits);
        vxoam_ddmap_put(reply->packet, &list[i]);
    }
}

static void
answer(const struct vxoam_echo_packet *request, size_t index, size_t ttl)
{
    struct place place = { index, request->udp.sport };
    struct in6_addr own = node_addr(index, place.sport);
    struct vxoam_frame frame = { request->outer.data, 0, request->outer };
    struct vxoam_icmp icmp = vxoam_icmp_make(VXOAM_ICMP_TTL_EXCEEDED, 0, 0);
    struct vxoam_echo_reply reply;
    char kind = hops[index];

    if (kind == 'n') {
        icmp.type = ICMP4_DST_UNREACH;
        icmp.code = 3;
    }
    if (strchr("rtTL", kind) || (kind == 'n' && !request->encap.type)) {
        fly_back(vxoam_icmp_answer(&frame, &icmp, &own, 0), 0, ttl);
    }
    if (!strchr("tTLe2", kind)) {
        return;
    }

    vxoam_echo_reply_init(&reply, request, &own, 0);
    if (kind == 'L') {
        lie(&place, &reply);
    } else if (strchr("tT", kind)) {
        vxoam_echo_answer_transit(request, &node, &place, &reply);
    } else {
        vxoam_echo_answer_edge(request, &node, &place, &reply);
    }
    fly_back(vxoam_echo_finish(request, &reply), reply.encap.type, ttl);
    if (kind == '2') {
        fly_back(dp_packet_clone(reply.packet), reply.encap.type, ttl);
    }
}

static void
parse(const struct dp_packet *packet, enum vxoam_encap_type type,
      struct vxoam_ip *ip, struct vxoam_encap *encap)
{
    ovs_assert(vxoam_ip_parse(dp_packet_data(packet), dp_packet_size(packet),
                              ip));
    vxoam_encap_parse_outer(type, ip, encap);
}

static void
send_cb(void *plan_, struct dp_packet *packet, uint32_t seq)
{
    const struct vxoam_echo_plan *plan = plan_;
    struct vxoam_echo_packet request;
    static unsigned int n_packets;
    struct vxoam_encap encap;
    struct vxoam_udp udp;
    struct vxoam_ip ip;
    size_t ttl = 0;

    vxoam_echo_prober_sent(&prober, seq, 0, now);
    parse(packet, VXOAM_ENCAP_NONE, &ip, &encap);
    ovs_assert(vxoam_udp_parse(&ip, &udp));
    if (udp.dport != VXOAM_ECHO_PORT) {
        parse(packet, plan->encap.type, &ip, &encap);
    }
    ovs_assert(vxoam_echo_unwrap(&ip, &encap, &request));

    for (size_t i = 0; hops[i]; i++) {
        if (hops[i] == 'x' || (hops[i] == 'o' && request.udp.sport % 2)
            || (hops[i] == '3' && ++n_packets % 3 == 0)) {
            break;
        } else if (hops[i] == 'l' && request.udp.sport % 2) {
            answer(&request, i - 1, ip.ttl);
            break;
        } else if (!strchr("o3l", hops[i])
                   && (++ttl == ip.ttl || !hops[i + 1])) {
            answer(&request, i, ttl);
            break;
        }
    }
    dp_packet_delete(packet);
}

/* Moves the clock on to the next event, which is at 'wake' at the latest. */
static void
tick(long long int wake)
{
    struct flight *flight;

    LIST_FOR_EACH (flight, node, &flights) {
        wake = MIN(wake, flight->arrival + LOOP_DELAY);
    }
    ovs_assert(wake != LLONG_MAX);
    now = MAX(now, wake);

    LIST_FOR_EACH_SAFE (flight, node, &flights) {
        if (flight->arrival <= now) {
            struct vxoam_encap encap;
            struct vxoam_ip ip;

            parse(flight->packet, flight->type, &ip, &encap);
            vxoam_echo_prober_receive(&prober, &ip, &encap, flight->arrival);
            ovs_list_remove(&flight->node);
            dp_packet_delete(flight->packet);
            free(flight);
        }
    }
}

static struct json *
run_ping(const struct vxoam_echo_plan *plan, struct ds *text)
{
    struct vxoam_ping ping;
    long long int wake;
    struct json *json;

    vxoam_ping_init(&ping, plan, &prober, now);
    while (!vxoam_ping_run(&ping, now, &wake)) {
        /* The control probe sends 3 requests in UDP and 6 in band, and its
         * follow-up 32. */
        ovs_assert(prober.n_probes <= VXOAM_MAX_IN_FLIGHT + 9 + 32);
        tick(wake);
    }

    vxoam_ping_format_heading(&ping, text);
    for (uint32_t i = 0; i < ping.n_results; i++) {
        if (vxoam_ping_result(&ping, i)) {
            vxoam_ping_format_result(&ping, vxoam_ping_result(&ping, i), text);
        }
    }
    vxoam_ping_format_summary(&ping, text);
    json = vxoam_ping_to_json(&ping);
    vxoam_ping_destroy(&ping);
    return json;
}

static struct json *
run_trace(const struct vxoam_echo_plan *plan, struct ds *text)
{
    struct vxoam_trace trace;
    long long int wake;
    struct json *json;

    vxoam_trace_init(&trace, plan, &prober, now);
    while (!vxoam_trace_run(&trace, now, &wake)) {
        tick(wake);
    }

    vxoam_trace_format_heading(&trace, text);
    for (size_t i = 0; i < trace.pass.n_hops; i++) {
        vxoam_trace_format_hop(&trace, &trace.pass.hops[i], text);
    }
    vxoam_trace_format_summary(&trace, text);
    json = vxoam_trace_to_json(&trace);
    vxoam_trace_destroy(&trace);
    return json;
}

int
main(int argc, char *argv[])
{
    struct vxoam_echo_plan plan = {
        .ip.src = in6_addr_mapped_ipv4(htonl(0xc0000201)),
        .ip.dst = in6_addr_mapped_ipv4(htonl(0xc0000202)),
        .ip.ttl = 64,
        .encap.type = VXOAM_ENCAP_VXLAN,
        .encap.flags = FLOW_TNL_F_KEY,
        .encap.sport = 50000,
        .encap.dport = VXOAM_VXLAN_PORT,
        .encap.key = 100,
        .encap.payload_type = ETH_TYPE_TEB,
    };
    struct ds text = DS_EMPTY_INITIALIZER;
    struct json *json;
    bool is_ping;

    set_program_name(argv[0]);
    random_set_seed(3503);
    ovs_assert(argc >= 3);
    is_ping = !strcmp(argv[1], "ping");
    hops = argv[2];
    ovs_assert(!(is_ping ? vxoam_ping_options_parse
                 : vxoam_trace_options_parse)(argc - 3,
                                              (const char **) argv + 3,
                                              &plan.options));
    ovs_assert(!vxoam_echo_plan_complete(&plan));

    vxoam_echo_prober_init(&prober, plan.options.timeout * 1000LL, 0, send_cb,
                           &plan);
    json = is_ping ? run_ping(&plan, &text) : run_trace(&plan, &text);
    json_to_ds(json, JSSF_SORT, &text);
    puts(ds_cstr(&text));

    json_destroy(json);
    ds_destroy(&text);
    vxoam_echo_prober_destroy(&prober);
    vxoam_echo_plan_destroy(&plan);
    return 0;
}
