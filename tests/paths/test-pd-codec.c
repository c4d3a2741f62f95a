/* SPDX-License-Identifier: Apache-2.0 */

/* Tests the packets, keys and files of path detection.  The bytes expected
 * were laid out from the draft's figures, with checksums and digests from
 * Python's library. */

#include <config.h>

#include <stdio.h>

#include "command-line.h"
#include "dp-packet.h"
#include "flow.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/match.h"
#include "openvswitch/ofpbuf.h"
#include "random.h"
#include "vxoam/io/small-file.h"
#include "vxoam/lib/base/bytes.h"
#include "vxoam/lib/config/tenant-flow.h"
#include "vxoam/lib/paths/guard.h"
#include "vxoam/lib/paths/loss-test.h"
#include "vxoam/lib/paths/params.h"
#include "vxoam/lib/paths/private.h"
#include "vxoam/lib/paths/vtep-list.h"

#define ZEROS_16 "00000000 00000000 00000000 00000000 "
#define ZEROS_64 ZEROS_16 ZEROS_16 ZEROS_16 ZEROS_16

/* VXLAN for VNI 100 with the PD flag, an empty pseudo-header, "path
 * traversal", and the Transaction Identifier TLV. */
#define BODY                                                    \
    "08000000 00006401 " ZEROS_64 ZEROS_64 "01000000 "          \
    "00030010 00010203 04050607 08090a0b 0c0d0e0f "

static const struct vxoam_pd_key md5 = {
    7, VXOAM_PD_MD5, 6, "secret", NULL,
};
static const struct vxoam_pd_key sha = {
    8, VXOAM_PD_HMAC_SHA256, 6, "secret", NULL,
};

static struct in6_addr
addr(const char *s)
{
    struct in6_addr result;

    ovs_assert(!vxoam_parse_addr(s, &result));
    return result;
}

static struct vxoam_pd_msg
sample(bool ipv6)
{
    return (struct vxoam_pd_msg) {
        .ip = {
            .ipv6 = ipv6,
            .src = addr(ipv6 ? "2001:db8::1" : "192.0.2.1"),
            .dst = addr(ipv6 ? "2001:db8::2" : "192.0.2.2"),
            .ttl = 64,
            .id = 1,
            .dont_fragment = true,
        },
        .encap = {
            .type = VXOAM_ENCAP_VXLAN,
            .flags = FLOW_TNL_F_CSUM,
            .sport = 4000,
            .dport = 4789,
            .key = 100,
            .payload_type = ETH_TYPE_TEB,
        },
        .type = VXOAM_PD_TRAVERSAL,
        .has_transaction = true,
        .transaction = {
            0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15,
        },
    };
}

static bool
decode(const struct dp_packet *packet, struct vxoam_pd_msg *msg)
{
    return vxoam_pd_decode(dp_packet_data(packet), dp_packet_size(packet),
                           msg);
}

/* Checks that 'msg' encodes as 'hex', and 'hex' decodes to the same. */
static void
check_bytes(const struct vxoam_pd_msg *msg, const struct vxoam_pd_key *key,
            const char *hex)
{
    struct vxoam_pd_msg decoded;
    struct ofpbuf bytes;

    ofpbuf_init(&bytes, 0);
    ovs_assert(!*ofpbuf_put_hex(&bytes, hex, NULL));
    ovs_assert(vxoam_pd_decode(bytes.data, bytes.size, &decoded));
    ovs_assert(!key || vxoam_pd_verify(&decoded, key));

    for (int i = 0; i < 2; i++) {
        struct dp_packet *packet = vxoam_pd_encode(i ? &decoded : msg, 0, key);

        if (dp_packet_size(packet) != bytes.size
            || memcmp(dp_packet_data(packet), bytes.data, bytes.size)) {
            ovs_hex_dump(stderr, dp_packet_data(packet),
                         dp_packet_size(packet), 0, false);
            ovs_fatal(0, "expected %s", hex);
        }
        dp_packet_delete(packet);
    }
    ofpbuf_uninit(&bytes);
}

static void
test_probes(struct ovs_cmdl_context *ctx OVS_UNUSED)
{
    struct vxoam_pd_msg msg = sample(false);

    check_bytes(&msg, NULL,
                "450000bc 00014000 4011b62c c0000201 c0000202 "
                "0fa012b5 00a8b2f0 " BODY);
    check_bytes(&msg, &md5,
                "450000d4 00014000 4011b614 c0000201 c0000202 "
                "0fa012b5 00c064cf " BODY
                "00060014 07000000 8807c2d1 b61568cb d2fa7ae2 035b8be4");

    msg = sample(true);
    check_bytes(&msg, &sha,
                "60000000 00c01140 20010db8 00000000 00000000 00000001 "
                "20010db8 00000000 00000000 00000002 0fa012b5 00c02ee9 " BODY
                "00060014 08000000 f43624aa c53f9af6 775bf3f5 4f6a7079");
}

static void
test_report(struct ovs_cmdl_context *ctx OVS_UNUSED)
{
    struct vxoam_pd_msg msg = sample(false);

    msg.time = 0x60000000;
    msg.has_request = true;
    msg.request = (struct vxoam_pd_request) {
        .collector.port = VXOAM_PD_PORT,
        .report_ports = { 3, 4 },
        .flags = VXOAM_PD_LAST_HOP,
    };
    msg.report = (struct vxoam_pd_report) {
        .hop = {
            .role = VXOAM_PD_ROUTER,
            .addr = addr("198.51.100.1"),
            .device = 0x0a0b0c0d,
            .name = "s1",
            .in = { 5, "eth10" },
            .out = { 256, "swp1" },
            .next_hop = addr("198.51.100.2"),
        },
        .ttl = 63,
        .report_port = 3,
        .held_us = 100,
        .wall_us = UINT64_C(0x100000002),
    };
    check_bytes(&msg, NULL,
                "45000120 00014000 4011b5c8 c0000201 c0000202 "
                "0fa012b5 010c1791 " BODY
                "00010004 00000005 "            /* Ingress interface. */
                "00020004 00000100 "            /* Egress interface. */
                "00040005 65746831 30000000 "   /* Their names. */
                "00050004 73777031 "
                "ff030018 02003f03 0a0b0c0d 00000064 "
                "00000001 00000002 c6336401 "   /* Reporter. */
                "ff040002 73310000 "            /* Device name. */
                "ff050004 c6336402 "            /* Next hop. */
                "ff010004 60000000 "            /* Time. */
                "ff020008 39c50304 01000000");  /* Request. */
}

/* Decodes a probe whose OAM PDU is 'hex'. */
static bool
decode_pdu(const char *hex, struct vxoam_pd_msg *decoded)
{
    struct dp_packet *packet = dp_packet_new(0);
    struct vxoam_pd_msg msg = sample(false);
    bool ok;

    msg.encap.flags |= FLOW_TNL_F_PD;
    dp_packet_put_zeros(packet, VXOAM_PD_PSEUDO_LEN);
    ovs_assert(!*dp_packet_put_hex(packet, hex, NULL));
    vxoam_encap_push(packet, &msg.ip, &msg.encap);
    ok = decode(packet, decoded);
    dp_packet_delete(packet);
    return ok;
}

static void
test_malformed(struct ovs_cmdl_context *ctx OVS_UNUSED)
{
    static const char *const bad[] = {
        "", "010000", "00000000", "03000000",
        "01000000 00",                          /* Not aligned. */
        "01000000 00040001 41",
        "01000000 00040008 41424344",           /* Cut. */
        "01000000 1234ffff",
        "01000000 00010000",                    /* Wrong lengths. */
        "01000000 00020008 00000000 00000000",
        "01000000 00030004 00000000",
        "01000000 00060010 " ZEROS_16,
        "01000000 ff020004 00000000",
        "01000000 ff050008 00000000 00000000",
        "01000000 00010004 00000001 00010004 00000002",     /* Twice. */
        "01000000 ff030018 08000000 " ZEROS_16 "c0000201",  /* No such role. */
        "01000000 ff030018 05000000 " ZEROS_16 "c0000201",  /* Which ICMP? */
    };
    struct vxoam_pd_msg msg;

    for (size_t i = 0; i < ARRAY_SIZE(bad); i++) {
        if (decode_pdu(bad[i], &msg)) {
            ovs_fatal(0, "accepted %s", bad[i]);
        }
    }

    ovs_assert(decode_pdu("02ffffff 12340001 41000000 12340000 00050000 "
                          "00040005 611b0aff 62000000", &msg));
    ovs_assert(msg.type == VXOAM_PD_TRACKING);
    ovs_assert(!strcmp(msg.report.hop.in.name, "a???b"));
}

static void
random_text(char *text, size_t size)
{
    for (size_t i = 0, n = random_range(size); i < n; i++) {
        text[i] = ' ' + random_range(95);
    }
}

static struct in6_addr
random_addr(bool ipv6)
{
    struct in6_addr a;

    random_bytes(&a, sizeof a);
    return ipv6 ? a : in6_addr_mapped_ipv4(htonl(random_uint32()));
}

static void
random_report(struct vxoam_pd_report *r, bool ipv6)
{
    r->hop.role = VXOAM_PD_INGRESS + random_range(VXOAM_PD_REFUSED);
    r->hop.addr = random_addr(random_range(2));
    r->hop.next_hop = random_range(2) ? random_addr(ipv6) : in6addr_any;
    r->hop.device = random_uint32();
    r->hop.in.index = random_uint32() * random_range(2);
    r->hop.out.index = random_uint32() * random_range(2);
    random_text(r->hop.name, sizeof r->hop.name);
    random_text(r->hop.in.name, sizeof r->hop.in.name);
    random_text(r->hop.out.name, sizeof r->hop.out.name);
    random_text(r->refusal, sizeof r->refusal);
    r->ttl = random_uint8();
    r->report_port = random_range(VXOAM_PD_REPORT_PORTS);
    r->predicted = random_range(2);
    r->held_us = random_uint32();
    r->wall_us = random_uint64();
    if (r->hop.role == VXOAM_PD_ICMP) {
        r->icmp.ipv6 = ipv6;
        r->icmp.kind = VXOAM_ICMP_TOO_BIG + random_range(5);
        r->icmp.type = random_uint8();
        r->icmp.code = random_uint8();
        r->icmp.info = random_uint32();
    }
}

static void
random_msg(struct vxoam_pd_msg *msg)
{
    struct vxoam_pd_request *request = &msg->request;
    bool ipv6 = random_range(2);

    /* These two are compared byte for byte. */
    *msg = sample(ipv6);
    memset(&msg->report, 0, sizeof msg->report);
    memset(request, 0, sizeof *request);

    msg->ip.dst = random_addr(ipv6);
    msg->ip.tos = random_uint8();
    msg->encap.type = VXOAM_ENCAP_VXLAN + random_range(3);
    msg->encap.flags = random_range(2) ? FLOW_TNL_F_CSUM : 0;
    msg->encap.sport = random_uint16();
    msg->encap.dport = random_uint16();
    msg->encap.key = random_range(1 << 24);
    msg->type = VXOAM_PD_TRAVERSAL + random_range(2);
    msg->time = random_uint32() * random_range(2);
    random_bytes(msg->pseudo, sizeof msg->pseudo);
    random_bytes(msg->transaction, sizeof msg->transaction);

    msg->has_request = random_range(2);
    if (msg->has_request) {
        request->collector.addr = (random_range(2) ? in6addr_any
                                   : random_addr(random_range(2)));
        request->collector.port = random_uint16();
        request->report_ports[0] = random_range(VXOAM_PD_REPORT_PORTS);
        request->report_ports[1] = random_range(VXOAM_PD_REPORT_PORTS);
        request->flags = random_uint8();
        request->size = random_uint16();
    }
    if (random_range(2)) {
        random_report(&msg->report, ipv6);
    }
}

/* Flips one bit of the signed 'packet', as one who also mends its checksums.
 * The signature must hold just if the bit is one that routers change. */
static void
check_tampering(struct dp_packet *packet, const struct vxoam_pd_msg *decoded,
                const struct vxoam_pd_key *key)
{
    size_t udp = decoded->ip.l4_ofs;
    size_t ofs = random_range(random_range(2) ? udp : dp_packet_size(packet));
    uint8_t bit = 1 << random_range(8);
    uint8_t *p = dp_packet_data(packet);
    bool may_change = (decoded->ip.ipv6
                       ? (ofs == 7 || (!ofs && bit < 0x10)
                          || (ofs == 1 && bit >= 0x10))
                       : ofs == 1 || ofs == 8 || ofs / 2 == 5);

    if (ofs || bit < 0x10) {
        p[ofs] ^= bit;
        ovs_assert(vxoam_pd_verify(decoded, key)
                   == (may_change || ofs / 2 == udp / 2 + 3));
    }
}

static void
test_round_trip(struct ovs_cmdl_context *ctx OVS_UNUSED)
{
    for (int i = 0; i < 20000; i++) {
        const struct vxoam_pd_key *key = (i % 3 == 1 ? &md5
                                          : i % 3 ? &sha : NULL);
        size_t size = random_range(2) ? random_range(2000) : 0;
        struct dp_packet *packet, *unpadded;
        struct vxoam_pd_msg in, out;

        random_msg(&in);
        unpadded = vxoam_pd_encode(&in, 0, key);
        packet = vxoam_pd_encode(&in, size, key);
        ovs_assert(dp_packet_size(packet)
                   == MAX(dp_packet_size(unpadded), size / 4 * 4));
        ovs_assert(dp_packet_size(packet) % 4 == 0);
        ovs_assert(!vxoam_pd_decode(dp_packet_data(packet),
                                    random_range(dp_packet_size(packet)),
                                    &out));

        ovs_assert(decode(packet, &out));
        ovs_assert(ipv6_addr_equals(&in.ip.dst, &out.ip.dst));
        ovs_assert(in.encap.type == out.encap.type);
        ovs_assert(in.encap.sport == out.encap.sport);
        ovs_assert(in.encap.key == out.encap.key);
        ovs_assert(in.type == out.type && in.time == out.time);
        ovs_assert(in.has_request == out.has_request);
        ovs_assert(!memcmp(in.pseudo, out.pseudo, sizeof in.pseudo));
        ovs_assert(!memcmp(in.transaction, out.transaction,
                           sizeof in.transaction));
        ovs_assert(!memcmp(&in.request, &out.request, sizeof in.request));
        ovs_assert(!memcmp(&in.report, &out.report, sizeof in.report));

        ovs_assert(vxoam_pd_verify(&out, &md5) == (key == &md5));
        ovs_assert(vxoam_pd_verify(&out, &sha) == (key == &sha));
        if (key) {
            check_tampering(packet, &out, key);
        }
        dp_packet_delete(unpadded);
        dp_packet_delete(packet);
    }
}

static void
test_pseudo_header(struct ovs_cmdl_context *ctx OVS_UNUSED)
{
    static const char *const flows[] = {
        "tcp,nw_src=10.0.0.1,nw_dst=10.0.0.2,tp_src=40000,tp_dst=80",
        "udp6,ipv6_src=fd00::1,ipv6_dst=fd00::2,tp_src=1,tp_dst=53",
        "sctp,dl_vlan=5,nw_src=10.0.0.1,nw_dst=10.0.0.2,tp_src=1,tp_dst=2",
        "icmp,nw_src=10.0.0.1,nw_dst=10.0.0.2,icmp_type=8",
        "ip,nw_proto=47,nw_src=10.0.0.1,nw_dst=10.0.0.2",
    };

    for (size_t i = 0; i < ARRAY_SIZE(flows); i++) {
        uint8_t pseudo[VXOAM_PD_PSEUDO_LEN];
        const char *doubt;
        struct match match;
        struct flow flow;

        ovs_assert(!vxoam_tenant_flow_parse(flows[i], NULL, &match, &doubt));
        ovs_assert(!doubt);
        vxoam_pd_pseudo_from_flow(&match.flow, pseudo);
        vxoam_pd_pseudo_to_flow(pseudo, &flow);
        ovs_assert(flow_hash_5tuple(&flow, 0)
                   == flow_hash_5tuple(&match.flow, 0));

        /* Ethernet, then IPv4 or IPv6, then the ports. */
        ovs_assert(i != 0 || (vxoam_get32(pseudo + 14 + 12) == 0x0a000001
                              && vxoam_get16(pseudo + 34) == 40000));
        ovs_assert(i != 1 || (vxoam_get16(pseudo + 12) == 0x86dd
                              && vxoam_get16(pseudo + 54 + 2) == 53));
    }
}

/* Offers 'guard' probe number 'n' of 'origin', made at 'time', at 'now'. */
static bool
offer(struct vxoam_pd_guard *guard, const char *origin, uint32_t n,
      uint32_t time, uint32_t now)
{
    static struct vxoam_pd_keys keys = { .n = 1 };
    struct vxoam_pd_msg msg = sample(false);
    struct dp_packet *packet;
    bool admitted;

    keys.keys[0] = md5;
    msg.ip.src = addr(origin);
    msg.time = time;
    vxoam_put32(msg.transaction, n);
    packet = vxoam_pd_encode(&msg, 0, &md5);
    ovs_assert(decode(packet, &msg));
    admitted = vxoam_pd_guard_admit(guard, &msg, &keys, 1000000, now * 1000LL);
    dp_packet_delete(packet);
    return admitted;
}

static void
test_replay(struct ovs_cmdl_context *ctx OVS_UNUSED)
{
    struct vxoam_pd_guard *guard = vxoam_pd_guard_create(1000 * 1000);
    const char *a = "192.0.2.1", *b = "192.0.2.9";

    ovs_assert(!offer(guard, a, 0, 990, 1000));     /* Before we started. */
    ovs_assert(offer(guard, a, 0, 1000, 1000));
    ovs_assert(!offer(guard, a, 0, 1000, 1000));
    ovs_assert(offer(guard, a, 0, 0, 1000));        /* Has no time. */
    ovs_assert(!offer(guard, a, 0, 0, 9000));
    ovs_assert(offer(guard, a, 1, 2000 - VXOAM_PD_MAX_SKEW, 2000));
    ovs_assert(!offer(guard, a, 2, 1999 - VXOAM_PD_MAX_SKEW, 2000));
    ovs_assert(!offer(guard, a, 3, 2001 + VXOAM_PD_MAX_SKEW, 2000));

    /* What falls out of memory stays refused, and at nobody else's cost. */
    ovs_assert(offer(guard, a, 0, 2050, 2000));
    for (uint32_t n = 0; n < VXOAM_PD_REPLAY_MEMORY; n++) {
        ovs_assert(offer(guard, a, n, 2051, 2000));
    }
    ovs_assert(!offer(guard, a, 0, 2050, 2000));
    ovs_assert(offer(guard, b, 0, 2000, 2000));

    /* The clocks are set back, to before we started. */
    for (uint32_t n = 0; n < 3; n++) {
        ovs_assert(offer(guard, a, n, 500, 500));
        ovs_assert(!offer(guard, a, n, 500, 500));
    }
    vxoam_pd_guard_destroy(guard);
}

/* Returns a tally of 200 probes, of which one in every 'n' was lost. */
static struct vxoam_pd_tally
tally_of(int n)
{
    struct vxoam_pd_tally tally = { .sent = 0 };

    for (int i = 0; i < 200; i++) {
        vxoam_pd_tally_add(&tally, !i, i % n != 1);
    }
    return tally;
}

/* A router that loses about as much as its path is beyond the loss.  One that
 * loses far more is limiting its errors, which shows nothing. */
static void
test_loss_test(struct ovs_cmdl_context *ctx OVS_UNUSED)
{
    for (int limited = 0; limited < 2; limited++) {
        struct vxoam_pd_loss_test test;

        vxoam_pd_loss_test_init(&test, 4);
        ovs_assert(vxoam_pd_loss_test_next(&test, tally_of(20), tally_of(20)));
        ovs_assert(test.depth == 3);
        vxoam_pd_loss_test_next(&test, tally_of(limited ? 2 : 20),
                                tally_of(20));
        ovs_assert(test.before == (limited ? 4 : 3));
    }
}

/* The exact stopping points, which the closed form may exceed by one. */
static void
test_stopping_rule(struct ovs_cmdl_context *ctx OVS_UNUSED)
{
    static const unsigned int table[][3] = {
        { 1, 6, 8 }, { 2, 11, 15 }, { 3, 16, 21 }, { 4, 21, 28 },
        { 7, 38, 51 }, { 8, 44, 58 }, { 16, 96, 123 }, { 32, 211, 264 },
    };

    for (size_t i = 0; i < ARRAY_SIZE(table); i++) {
        ovs_assert(vxoam_pd_stopping_point(table[i][0], 0.05) - table[i][1]
                   <= 1);
        ovs_assert(vxoam_pd_stopping_point(table[i][0], 0.01) == table[i][2]);
    }
}

/* Five ports end after the first router, and others have no answer from it.
 * The link before that router is blamed too only if its silence is proof. */
static void
test_dead_ends(struct ovs_cmdl_context *ctx OVS_UNUSED)
{
    static const struct {
        enum vxoam_pd_role role;        /* Of the router. */
        enum vxoam_icmp_kind error;     /* That it sends about the five. */
        unsigned int n_others;
        bool blamed;
    } cases[] = {
        { VXOAM_PD_NO_ROLE, VXOAM_ICMP_UNREACHABLE, 20, false },
        { VXOAM_PD_NO_ROLE, 0, 5, false },
        { VXOAM_PD_NO_ROLE, 0, 20, true },
        { VXOAM_PD_ROUTER, VXOAM_ICMP_UNREACHABLE, 5, true },
    };

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        unsigned int n = cases[i].n_others;
        struct vxoam_pd_hop hops[] = {
            { .addr = in6_addr_mapped_ipv4(htonl(0x0a000001)),
              .role = cases[i].role },
            { .addr = in6_addr_mapped_ipv4(htonl(0x0a000002)),
              .role = VXOAM_PD_EGRESS },
        };
        struct vxoam_pd_path paths[] = {
            { .hops = hops, .n_hops = 2, .reached = true, .n_ports = 9,
              .sent = 9 },
            { .hops = hops, .n_hops = 1, .n_ports = 5, .n_dead = 5, .sent = 20,
              .lost = 20, .error.kind = cases[i].error },
            { .n_ports = n, .n_dead = n, .sent = 4 * n, .lost = 4 * n },
        };
        struct vxoam_pd_graph graph = {
            .paths = paths,
            .n_paths = ARRAY_SIZE(paths),
            .others_reach = true,
        };

        vxoam_pd_blame_dead_ends(&graph, 0, NULL);
        ovs_assert(graph.n_suspects);
        ovs_assert(vxoam_pd_graph_is_blamed(&graph, 2, 0) == cases[i].blamed);
        free(graph.suspects);
        free(graph.blames);
    }
}

static void
check_error(char *error)
{
    if (error) {
        ovs_fatal(0, "%s", error);
    }
}

static void
print_keys(struct ovs_cmdl_context *ctx)
{
    struct ds ds = DS_EMPTY_INITIALIZER;
    struct vxoam_pd_keys *keys;
    char *warning;

    check_error(vxoam_read_small_file(ctx->argv[1], &ds));
    check_error(vxoam_pd_keys_parse(ds_cstr(&ds), ds.length, &keys));
    for (const struct vxoam_pd_key *k = keys->keys; k < keys->keys + keys->n;
         k++) {
        ds_clear(&ds);
        vxoam_put_printable(&ds, (const char *) k->secret, k->len);
        printf("%d %s %s\n", k->id, vxoam_pd_algorithm_name(k->algorithm),
               ds_cstr(&ds));
    }
    warning = vxoam_pd_keys_warning(keys);
    if (warning) {
        puts(warning);
        free(warning);
    }
    vxoam_pd_keys_destroy(keys);
    ds_destroy(&ds);
}

static void
print_vteps(struct ovs_cmdl_context *ctx)
{
    struct vxoam_vtep_list list = { .n = 0 };
    struct ds ds = DS_EMPTY_INITIALIZER;

    check_error(vxoam_read_small_file(ctx->argv[1], &ds));
    check_error(vxoam_vtep_list_parse(ds_cstr(&ds), ds.length, &list));
    for (size_t i = 0; i < list.n; i++) {
        const struct vxoam_vtep *vtep = &list.vteps[i];
        char a[INET6_ADDRSTRLEN], b[INET6_ADDRSTRLEN];

        printf("%s '%s' %s %d\n", ipv6_string_mapped(a, &vtep->addr),
               vtep->name, ipv6_string_mapped(b, &vtep->via.addr),
               vtep->via.port);
    }
    vxoam_vtep_list_destroy(&list);
    ds_destroy(&ds);
}

int
main(int argc, char *argv[])
{
    static const struct ovs_cmdl_command commands[] = {
        { "probes", NULL, 0, 0, test_probes, OVS_RO },
        { "report", NULL, 0, 0, test_report, OVS_RO },
        { "malformed", NULL, 0, 0, test_malformed, OVS_RO },
        { "round-trip", NULL, 0, 0, test_round_trip, OVS_RO },
        { "pseudo-header", NULL, 0, 0, test_pseudo_header, OVS_RO },
        { "replay", NULL, 0, 0, test_replay, OVS_RO },
        { "loss-test", NULL, 0, 0, test_loss_test, OVS_RO },
        { "stopping-rule", NULL, 0, 0, test_stopping_rule, OVS_RO },
        { "dead-ends", NULL, 0, 0, test_dead_ends, OVS_RO },
        { "keys", NULL, 1, 1, print_keys, OVS_RO },
        { "vteps", NULL, 1, 1, print_vteps, OVS_RO },
        { NULL, NULL, 0, 0, NULL, OVS_RO },
    };
    struct ovs_cmdl_context ctx = { .argc = argc - 1, .argv = argv + 1 };

    set_program_name(argv[0]);
    random_set_seed(VXOAM_PD_PORT);
    ovs_cmdl_run_command(&ctx, commands);
    return 0;
}
