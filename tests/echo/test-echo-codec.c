/* SPDX-License-Identifier: Apache-2.0 */

/* Tests the echo codec: against bytes worked out by hand from the draft and
 * RFC 8029, and by seeded round trips. */

#include <config.h>

#include <stdio.h>
#include <time.h>

#include "command-line.h"
#include "dp-packet.h"
#include "openvswitch/ofpbuf.h"
#include "packets.h"
#include "random.h"
#include "vxoam/lib/echo/ddmap.h"
#include "vxoam/lib/echo/packet.h"
#include "vxoam/lib/packet/fingerprint.h"

#define ROUNDS 20000

static struct in6_addr
addr(const char *s)
{
    struct in6_addr result;

    ovs_assert(!vxoam_parse_addr(s, &result));
    return result;
}

/* Checks that 'packet' holds just the bytes in 'hex', and empties it. */
static void
expect(struct dp_packet *packet, const char *hex)
{
    struct ofpbuf wanted;

    ofpbuf_init(&wanted, 0);
    ovs_assert(!*ofpbuf_put_hex(&wanted, hex, NULL));
    if (wanted.size != dp_packet_size(packet)
        || memcmp(wanted.data, dp_packet_data(packet), wanted.size)) {
        ovs_hex_dump(stderr, dp_packet_data(packet), dp_packet_size(packet), 0,
                     false);
        ovs_fatal(0, "expected %s", hex);
    }
    ofpbuf_uninit(&wanted);
    dp_packet_clear(packet);
}

static struct vxoam_tlv
first_tlv(const struct dp_packet *packet)
{
    struct vxoam_tlvs tlvs = {
        .data = dp_packet_data(packet),
        .size = dp_packet_size(packet),
    };
    struct vxoam_tlv tlv;

    ovs_assert(vxoam_tlv_next(&tlvs, &tlv));
    return tlv;
}

static enum vxoam_parse_result
parse_ddmap_hex(const char *hex, struct vxoam_ddmap *ddmap)
{
    struct dp_packet *packet = dp_packet_new(0);
    enum vxoam_parse_result result;
    struct vxoam_tlv tlv;

    ovs_assert(!*dp_packet_put_hex(packet, hex, NULL));
    tlv = first_tlv(packet);
    result = vxoam_ddmap_parse(&tlv, ddmap);
    dp_packet_delete(packet);
    return result;
}

/* Section 4.2.3 of the draft: the odd ports from 32704 to 32767. */
static void
test_draft_mask(struct ovs_cmdl_context *ctx OVS_UNUSED)
{
    static const char hex[] =
        "0014 0024  05dc 01 04 c0000201 c0000201 0000 0014"
        "0001 0010 0b 000c 00  00007fc0 55555555 55555555";
    struct in6_addr neighbor = addr("192.0.2.1");
    struct vxoam_ddmap ddmap = vxoam_ddmap_neighbor(&neighbor, false, 0, 1500);
    struct dp_packet *packet = dp_packet_new(0);

    ddmap.has_multipath = true;
    vxoam_mask_init(&ddmap.mask, VXOAM_MASK_PORTS, 32704, 64);
    for (uint32_t port = 32705; port <= 32767; port += 2) {
        vxoam_mask_add(&ddmap.mask, port);
    }
    vxoam_ddmap_put(packet, &ddmap);
    expect(packet, hex);

    memset(&ddmap, 0, sizeof ddmap);
    ovs_assert(parse_ddmap_hex(hex, &ddmap) == VXOAM_PARSE_OK);
    for (uint32_t port = 0; port <= UINT16_MAX; port++) {
        ovs_assert(vxoam_mask_contains(&ddmap.mask, port)
                   == (port >= 32704 && port <= 32767 && port % 2));
    }
    dp_packet_delete(packet);
}

static void
test_mappings(struct ovs_cmdl_context *ctx OVS_UNUSED)
{
#define HEAD(LENGTH, SUBS) \
    "0014" LENGTH "0000 02 04 e0000002 00000000 0000" SUBS
    static const char *const malformed[] = {
        /* The base is no multiple of the size. */
        HEAD("0020", "0010") "0001 000c 0b 0008 00 00000010 ffffffff",
        /* The size is no power of 2. */
        HEAD("0028", "0018") "0001 0014 0b 0010 00 00000000"
        "ffffffff ffffffff ffffffff",
        /* Past the last port, and the last label. */
        HEAD("0020", "0010") "0001 000c 0b 0008 00 00010000 ffffffff",
        HEAD("0020", "0010") "0001 000c 0c 0008 00 00100000 ffffffff",
        /* Lengths that disagree. */
        HEAD("0020", "000c") "0001 000c 0b 0008 00 00000000 ffffffff",
        HEAD("0020", "0010") "0001 000c 0b 000c 00 00000000 ffffffff",
    };
    struct in6_addr neighbor = addr("2001:db8::1");
    struct dp_packet *packet = dp_packet_new(0);
    struct vxoam_ddmap ddmap;

    ddmap = vxoam_ddmap_all_routers(false);
    vxoam_ddmap_put(packet, &ddmap);
    expect(packet, HEAD("0010", "0000"));

    ddmap = vxoam_ddmap_neighbor(NULL, true, 7, 9000);
    ddmap.has_multipath = true;
    vxoam_ddmap_put(packet, &ddmap);
    expect(packet, "0014 0024 2328 04 04 00000000000000000000000000000001"
           "00000007 0000 0008  0001 0004 00 0000 00");

    /* The mask is RFC 8029's example: 0, 5 to 15, and 20 to 29. */
    ddmap = vxoam_ddmap_neighbor(&neighbor, true, 7, 1280);
    ddmap.has_multipath = true;
    vxoam_mask_init(&ddmap.mask, VXOAM_MASK_LABELS, 0xfffff, 32);
    for (int i = 0; i < 30; i++) {
        if (!i || (i >= 5 && i <= 15) || i >= 20) {
            vxoam_mask_add(&ddmap.mask, 0xfffe0 + i);
        }
    }
    vxoam_ddmap_put(packet, &ddmap);
    expect(packet, "0014 0038 0500 03 04 20010db8000000000000000000000001"
           "20010db8000000000000000000000001 0000 0010"
           "0001 000c 0c 0008 00 000fffe0 87ff0ffc");

    for (size_t i = 0; i < ARRAY_SIZE(malformed); i++) {
        ovs_assert(parse_ddmap_hex(malformed[i], &ddmap)
                   == VXOAM_PARSE_MALFORMED);
    }

    /* A label stack is ignored, but not a change of FEC. */
    ovs_assert(parse_ddmap_hex(HEAD("0018", "0008") "0002 0004 00000000",
                               &ddmap) == VXOAM_PARSE_OK);
    ovs_assert(parse_ddmap_hex(HEAD("0018", "0008") "0003 0004 00000000",
                               &ddmap) == VXOAM_PARSE_UNKNOWN);
    dp_packet_delete(packet);
#undef HEAD
}

static void
test_request(struct ovs_cmdl_context *ctx OVS_UNUSED)
{
    /* Half a second after 2000 began, 3,155,673,600 s into NTP's era. */
    struct timespec wall = { .tv_sec = 946684800, .tv_nsec = 500000000 };
    struct vxoam_target targets[] = {
        { .type = VXOAM_TARGET_L2_VN, .vni = 100, .has_mac = true,
          .mac = ETH_ADDR_C(02,00,00,00,00,0b) },
        { .type = VXOAM_TARGET_L3_VN, .vni = 0xabcdef, .has_prefix = true,
          .prefix = { addr("10.1.0.0"), 96 + 16 } },
    };
    struct vxoam_echo_request request = {
        .handle = 0x11223344,
        .seq = 5,
        .sent = vxoam_echo_timestamp(&wall),
        .targets = targets,
        .n_targets = ARRAY_SIZE(targets),
        .reply_tos = 0xb8,
        .size = 28 + 32 + 48 + 8 + 7,
        .pad_reply = true,
    };
    struct vxoam_ip ip = {
        .src = addr("192.0.2.1"),
        .dst = addr("192.0.2.2"),
    };
    struct vxoam_encap plain = { .sport = 50000 };
    struct dp_packet *packet = vxoam_echo_compose(&request, &ip, &plain);

    dp_packet_pull(packet, IP_HEADER_LEN + UDP_HEADER_LEN);
    expect(packet, "0001 0004 0b 0c 00 00 11223344 00000005"
           "bc17c200 80000000 00000000 00000000"
           "0065 002c"
           "  0001 0005 c0000202 20 000000"
           "  0003 000a 00000064 02000000000b 0000"
           "  0004 0009 00abcdef 0a010000 10 000000"
           "000a 0004 b8000000"
           "0003 0003 020000");
    dp_packet_delete(packet);
}

static struct in6_addr
random_addr(bool ipv6)
{
    struct in6_addr result = in6_addr_mapped_ipv4(htonl(random_uint32()));

    if (ipv6) {
        random_bytes(&result, sizeof result);
        result.s6_addr[0] = 0x20;
    }
    return result;
}

static struct vxoam_target
random_target(void)
{
    struct vxoam_target t = { .type = 1 + random_range(4) };
    bool ipv6 = (vxoam_target_is_vn(&t) ? random_range(2)
                 : t.type == VXOAM_TARGET_IPV6);

    t.vni = vxoam_target_is_vn(&t) ? random_uint32() & VXOAM_MAX_VNI : 0;
    t.has_mac = t.type == VXOAM_TARGET_L2_VN && random_range(2);
    t.has_prefix = (!vxoam_target_is_vn(&t)
                    || (t.type == VXOAM_TARGET_L3_VN && random_range(2)));
    if (t.has_mac) {
        random_bytes(&t.mac, sizeof t.mac);
    }
    if (t.has_prefix) {
        t.prefix.addr = random_addr(ipv6);
        t.prefix.plen = 128 - random_range(ipv6 ? 129 : 33);
    }
    return t;
}

static void
check_target(struct vxoam_tlvs *tlvs, const struct vxoam_target *a)
{
    struct vxoam_target b;
    struct vxoam_tlv tlv;

    ovs_assert(vxoam_tlv_next(tlvs, &tlv));
    ovs_assert(vxoam_target_parse(&tlv, &b) == VXOAM_PARSE_OK);
    ovs_assert(a->type == b.type && a->vni == b.vni && a->has_mac == b.has_mac
               && a->has_prefix == b.has_prefix
               && eth_addr_equals(a->mac, b.mac)
               && !memcmp(&a->prefix, &b.prefix, sizeof b.prefix));
}

static struct vxoam_ddmap
random_ddmap(void)
{
    bool ipv6 = random_range(2);
    struct in6_addr neighbor = random_addr(ipv6);
    struct vxoam_ddmap d;

    d = (random_range(2)
         ? vxoam_ddmap_neighbor(&neighbor, ipv6, 0, random_uint16())
         : vxoam_ddmap_neighbor(NULL, ipv6, random_uint32(), random_uint16()));
    d.has_multipath = random_range(4);
    if (d.has_multipath && random_range(4)) {
        bool ports = random_range(2);

        vxoam_mask_init(&d.mask, ports ? VXOAM_MASK_PORTS : VXOAM_MASK_LABELS,
                        random_range(ports ? 1 << 16 : 1 << 20),
                        VXOAM_MASK_MIN_BITS << random_range(6));
        for (int n = 1 + random_range(50); n; n--) {
            vxoam_mask_add(&d.mask, d.mask.base + random_range(d.mask.n_bits));
        }
    }
    return d;
}

static void
check_ddmap(const struct vxoam_echo *msg, const struct vxoam_ddmap *a)
{
    struct vxoam_ddmap b;
    struct vxoam_tlv tlv;

    ovs_assert(vxoam_tlv_find(msg->tlvs, VXOAM_TLV_DDMAP, &tlv));
    ovs_assert(vxoam_ddmap_len(a) == VXOAM_TLV_HEADER_LEN + tlv.length);
    ovs_assert(vxoam_ddmap_parse(&tlv, &b) == VXOAM_PARSE_OK);
    ovs_assert(a->mtu == b.mtu && a->numbered == b.numbered
               && a->if_index == b.if_index
               && a->has_multipath == b.has_multipath
               && ipv6_addr_equals(&a->addr, &b.addr)
               && ipv6_addr_equals(&a->if_addr, &b.if_addr)
               && !memcmp(&a->mask, &b.mask, sizeof b.mask));
}

/* The operations on whole masks agree with those on single values. */
static void
test_masks(struct ovs_cmdl_context *ctx OVS_UNUSED)
{
    enum { END = 2 * VXOAM_MASK_MAX_BITS };

    for (int round = 0; round < ROUNDS / 10; round++) {
        struct vxoam_mask masks[2], merged;
        uint32_t next = VXOAM_MASK_END;

        for (int i = 0; i < 2; i++) {
            vxoam_mask_init(&masks[i], VXOAM_MASK_PORTS, random_range(END),
                            VXOAM_MASK_MIN_BITS << random_range(6));
            for (int n = random_range(500); n; n--) {
                vxoam_mask_add(&masks[i], random_range(END));
            }
        }
        merged = masks[0];
        vxoam_mask_merge(&merged, &masks[1]);

        for (int value = END; value >= 0; value--) {
            bool wanted = (vxoam_mask_contains(&masks[0], value)
                           || (vxoam_mask_contains(&masks[1], value)
                               && value - merged.base < merged.n_bits));

            next = wanted ? value : next;
            ovs_assert(vxoam_mask_contains(&merged, value) == wanted);
            ovs_assert(vxoam_mask_next(&merged, value) == next);
        }
    }
}

static void
random_headers(struct vxoam_ip *ip, struct vxoam_encap *encap)
{
    bool ipv6 = random_range(2);

    *ip = (struct vxoam_ip) {
        .ipv6 = ipv6,
        .src = random_addr(ipv6),
        .dst = random_addr(ipv6),
        .ttl = random_uint8(),
        .id = vxoam_fingerprint_next_id(),
        .oam_header = ipv6 && random_range(2) ? 253 + random_range(2) : 0,
    };
    *encap = (struct vxoam_encap) {
        .type = random_range(VXOAM_ENCAP_GRE),
        .flags = FLOW_TNL_F_CSUM,
        .sport = random_uint16(),
        .dport = random_uint16(),
        .key = random_uint32() & VXOAM_MAX_VNI,
    };
    encap->payload_type = (encap->type > VXOAM_ENCAP_VXLAN && random_range(2)
                           ? ETH_TYPE_IP : ETH_TYPE_TEB);
}

static void
unwrap(const struct dp_packet *packet, enum vxoam_encap_type type,
       struct vxoam_echo_packet *p)
{
    struct vxoam_encap encap;
    struct vxoam_ip ip;

    ovs_assert(vxoam_ip_parse(dp_packet_data(packet), dp_packet_size(packet),
                              &ip));
    ovs_assert(vxoam_udp_is_intact(&ip));
    vxoam_encap_parse_outer(type, &ip, &encap);
    ovs_assert(vxoam_echo_unwrap(&ip, &encap, p));
    ovs_assert(vxoam_echo_tlvs_are_whole(&p->msg));
}

static void
check_reply(const struct vxoam_echo_packet *request)
{
    struct vxoam_echo_reply reply;
    struct vxoam_echo_packet p;
    size_t length;

    vxoam_echo_reply_init(&reply, request, &request->outer.dst, 77);
    length = vxoam_echo_reply_length(&reply, request);
    vxoam_echo_reply_wrap(&reply, request);
    unwrap(reply.packet, request->encap.type, &p);

    ovs_assert(vxoam_echo_is_reply(&p) && p.outer.length == length);
    ovs_assert(p.msg.handle == request->msg.handle
               && p.msg.seq == request->msg.seq
               && p.msg.sent == request->msg.sent && p.msg.received == 77);
    ovs_assert(p.udp.dport == request->udp.sport
               && p.encap.key == request->encap.key
               && p.inner.ip.oam_header == request->inner.ip.oam_header
               && ipv6_addr_equals(&p.outer.dst, &request->outer.src));
    dp_packet_delete(reply.packet);
}

static void
test_round_trip(struct ovs_cmdl_context *ctx OVS_UNUSED)
{
    for (int round = 0; round < ROUNDS; round++) {
        struct vxoam_target targets[] = { random_target(), random_target() };
        struct vxoam_ddmap ddmap = random_ddmap();
        struct vxoam_echo_request request = {
            .handle = random_uint32(),
            .seq = random_uint32(),
            .sent = random_uint64(),
            .targets = targets,
            .n_targets = random_range(ARRAY_SIZE(targets) + 1),
            .ddmap = &ddmap,
            .size = random_range(1000),
        };
        struct vxoam_echo_packet p;
        struct vxoam_target egress;
        struct vxoam_encap encap;
        struct dp_packet *packet;
        struct vxoam_tlvs subs;
        struct vxoam_tlv tlv;
        struct vxoam_ip ip;

        random_headers(&ip, &encap);
        packet = vxoam_echo_compose(&request, &ip, &encap);
        unwrap(packet, encap.type, &p);

        ovs_assert(vxoam_echo_is_request(&p) && p.udp.sport == encap.sport);
        ovs_assert(p.inner.ip.oam_header == ip.oam_header);
        ovs_assert(p.msg.handle == request.handle && p.msg.seq == request.seq
                   && p.msg.sent == request.sent);
        ovs_assert(p.outer.length >= request.size);
        if (vxoam_tlv_find(p.msg.tlvs, VXOAM_TLV_PAD, &tlv)) {
            ovs_assert(p.outer.length == request.size || tlv.length == 1);
        }

        ovs_assert(vxoam_tlv_find(p.msg.tlvs, VXOAM_TLV_TARGET, &tlv));
        subs = vxoam_tlv_children(&tlv, 0);
        egress = vxoam_target_from_addr(&ip.dst);
        check_target(&subs, &egress);
        for (size_t i = 0; i < request.n_targets; i++) {
            check_target(&subs, &targets[i]);
        }
        ovs_assert(!subs.size);

        check_ddmap(&p.msg, &ddmap);
        check_reply(&p);
        dp_packet_delete(packet);
    }
}

/* An error matches its own probe and not the next, however short its quote. */
static void
test_fingerprint(struct ovs_cmdl_context *ctx OVS_UNUSED)
{
    for (int round = 0; round < ROUNDS; round++) {
        struct vxoam_fingerprint probes[2], quoted;
        struct dp_packet *packets[2], *error;
        struct vxoam_frame frame, answer;
        struct vxoam_encap encap;
        struct vxoam_icmp icmp;
        struct vxoam_ip ip;

        random_headers(&ip, &encap);
        for (int i = 0; i < 2; i++) {
            struct vxoam_echo_request request = { .seq = i };

            /* OVS's tunnels have no UDP checksum over IPv4.  Over IPv6, the
             * outer one does not vary with a message that has its own. */
            encap.flags = ip.ipv6 ? FLOW_TNL_F_CSUM : 0;
            ip.id = vxoam_fingerprint_next_id();
            packets[i] = vxoam_echo_compose(&request, &ip, &encap);
            vxoam_fingerprint_probe(packets[i], &probes[i]);
        }

        ovs_assert(vxoam_frame_parse(dp_packet_data(packets[0]),
                                     dp_packet_size(packets[0]), false,
                                     &frame));
        if (!ip.ipv6 || encap.type == VXOAM_ENCAP_NONE) {
            frame.ip.size = MIN(frame.ip.size,
                                frame.ip.l4_ofs + 8 + random_range(100));
        }
        icmp = vxoam_icmp_make(VXOAM_ICMP_TTL_EXCEEDED, ip.ipv6, 0);
        error = vxoam_icmp_answer(&frame, &icmp, NULL, 0);

        ovs_assert(vxoam_frame_parse(dp_packet_data(error),
                                     dp_packet_size(error), false, &answer));
        ovs_assert(vxoam_fingerprint_error(&answer.ip, &icmp, &quoted));
        ovs_assert(vxoam_fingerprint_matches(&probes[0], &quoted));
        ovs_assert(!vxoam_fingerprint_matches(&probes[1], &quoted));
        dp_packet_delete(packets[0]);
        dp_packet_delete(packets[1]);
        dp_packet_delete(error);
    }
}

int
main(int argc, char *argv[])
{
    static const struct ovs_cmdl_command commands[] = {
        { "draft-mask", NULL, 0, 0, test_draft_mask, OVS_RO },
        { "mappings", NULL, 0, 0, test_mappings, OVS_RO },
        { "masks", NULL, 0, 0, test_masks, OVS_RO },
        { "request", NULL, 0, 0, test_request, OVS_RO },
        { "round-trip", NULL, 0, 0, test_round_trip, OVS_RO },
        { "fingerprint", NULL, 0, 0, test_fingerprint, OVS_RO },
        { NULL, NULL, 0, 0, NULL, OVS_RO },
    };
    struct ovs_cmdl_context ctx = { .argc = argc - 1, .argv = argv + 1 };

    set_program_name(argv[0]);
    random_set_seed(3503);
    ovs_cmdl_run_command(&ctx, commands);
    return 0;
}
