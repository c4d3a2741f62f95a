/* SPDX-License-Identifier: Apache-2.0 */

/* What a multipath trace makes of the network's answers.
 *
 * An input is a byte that is odd for IPv6, and then a record for each probe: a
 * kind, the last byte of the answer's source, a 16-bit length, and that many
 * bytes.  For a reply, those are the two codes and the TLVs.  For an ICMP
 * error, they are its header, a count of the bytes to quote, and a trailer.
 * Once the records run out, no probe can be sent, which ends the trace. */

#include <config.h>

#include <errno.h>
#include <limits.h>

#include "dp-packet.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/json.h"
#include "openvswitch/ofpbuf.h"
#include "packets.h"
#include "random.h"
#include "smap.h"
#include "vxoam/lib/base/bytes.h"
#include "vxoam/lib/echo/about.h"
#include "vxoam/lib/echo/output.h"
#include "vxoam/tests/fuzz/fuzz.h"

enum { SILENCE, REPLY, ERROR, UNSENT, N_KINDS };

struct network {
    struct ofpbuf input;
    struct vxoam_echo_prober prober;
    long long int now;
};

static const struct vxoam_encap plain;

static struct dp_packet *
make_reply(const struct vxoam_ip *probe, const struct in6_addr *src,
           const uint8_t *body, size_t size)
{
    struct vxoam_echo_packet request;
    struct vxoam_echo_reply reply;

    ovs_assert(vxoam_echo_unwrap(probe, &plain, &request));
    vxoam_echo_reply_init(&reply, &request, src, 0);
    vxoam_echo_set_code(reply.packet, body[0], body[1]);
    dp_packet_put(reply.packet, body + 2, size - 2);
    vxoam_echo_reply_wrap(&reply, &request);
    return reply.packet;
}

static struct dp_packet *
make_error(const struct vxoam_ip *probe, const struct in6_addr *src,
           const uint8_t *body, size_t size)
{
    struct dp_packet *packet = dp_packet_clone_data(body, ICMP_HEADER_LEN);
    struct vxoam_ip ip = {
        .ipv6 = probe->ipv6,
        .src = *src,
        .dst = probe->src,
        .proto = probe->ipv6 ? IPPROTO_ICMPV6 : IPPROTO_ICMP,
    };

    dp_packet_put(packet, probe->data,
                  MIN(probe->size, body[ICMP_HEADER_LEN]));
    dp_packet_put(packet, body + ICMP_HEADER_LEN + 1,
                  size - ICMP_HEADER_LEN - 1);
    vxoam_ip_push(packet, &ip);
    return packet;
}

static void
deliver(struct network *net, struct dp_packet *packet)
{
    void *exact = xmemdup(dp_packet_data(packet), dp_packet_size(packet));
    struct vxoam_echo_packet reply;
    struct vxoam_ip ip;

    ovs_assert(vxoam_ip_parse(exact, dp_packet_size(packet), &ip));
    if (vxoam_echo_unwrap(&ip, &plain, &reply)) {
        struct smap about = SMAP_INITIALIZER(&about);

        vxoam_about_parse(&reply.msg, &about);
        smap_destroy(&about);
    }
    vxoam_echo_prober_receive(&net->prober, &ip, &plain, net->now);
    free(exact);
    dp_packet_delete(packet);
}

static void
send_cb(void *net_, struct dp_packet *packet, uint32_t seq)
{
    struct network *net = net_;
    const uint8_t *head = ofpbuf_try_pull(&net->input, 4);
    size_t size = head ? MIN(vxoam_get16(head + 2), net->input.size) : 0;
    const uint8_t *body = ofpbuf_pull(&net->input, size);
    int kind = head ? head[0] % N_KINDS : UNSENT;
    struct vxoam_ip probe;
    struct in6_addr src;

    vxoam_echo_prober_sent(&net->prober, seq, kind == UNSENT ? ENOBUFS : 0,
                           net->now);
    ovs_assert(vxoam_ip_parse(dp_packet_data(packet), dp_packet_size(packet),
                              &probe));
    src = probe.dst;
    src.s6_addr[15] = head ? head[1] : 0;

    if (kind == REPLY && size >= 2) {
        deliver(net, make_reply(&probe, &src, body, size));
    } else if (kind == ERROR && size > ICMP_HEADER_LEN) {
        deliver(net, make_error(&probe, &src, body, size));
    }
    dp_packet_delete(packet);
}

int
LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    const char *argv[] = { "multipath=true", "max-ttl=6", "vni=1" };
    struct vxoam_echo_plan plan = { .ip.ttl = 64, .encap.sport = 256 };
    struct ds text = DS_EMPTY_INITIALIZER;
    struct network net = { .now = 0 };
    struct vxoam_trace trace;
    long long int wake;

    if (!size || size > 60000) {
        return 0;
    }
    random_set_seed(1);
    plan.ip.ipv6 = data[0] & 1;
    plan.ip.dst = in6_addr_mapped_ipv4(htonl(0xc0000202));
    plan.ip.dst.s6_addr[0] = plan.ip.ipv6 ? 0x20 : 0;
    plan.ip.src = plan.ip.dst;
    ovs_assert(!vxoam_trace_options_parse(ARRAY_SIZE(argv), argv,
                                          &plan.options));
    ovs_assert(!vxoam_echo_plan_complete(&plan));

    ofpbuf_use_const(&net.input, data + 1, size - 1);
    vxoam_echo_prober_init(&net.prober, 1000000, 0, send_cb, &net);
    vxoam_trace_init(&trace, &plan, &net.prober, net.now);
    while (!vxoam_trace_run(&trace, net.now, &wake)) {
        /* It never hangs, and no answer makes it grow without bound. */
        ovs_assert(wake != LLONG_MAX);
        ovs_assert(trace.n_sent <= 2 * 6 * 2 * 256);
        net.now = MAX(net.now, wake);
    }

    for (size_t i = 0; i < trace.pass.n_hops; i++) {
        vxoam_trace_format_hop(&trace, &trace.pass.hops[i], &text);
    }
    vxoam_trace_format_summary(&trace, &text);
    json_destroy(vxoam_trace_to_json(&trace));

    ds_destroy(&text);
    vxoam_trace_destroy(&trace);
    vxoam_echo_prober_destroy(&net.prober);
    vxoam_echo_plan_destroy(&plan);
    return 0;
}
