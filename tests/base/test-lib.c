/* SPDX-License-Identifier: Apache-2.0 */

/* Seeded property tests of lib/, and tests of what its threads share.  The
 * exact bytes on the wire are for the dummy-datapath tests to check. */

#include <config.h>

#include <stdio.h>

#include "command-line.h"
#include "csum.h"
#include "dp-packet.h"
#include "ovs-rcu.h"
#include "ovs-thread.h"
#include "random.h"
#include "vxoam/lib/base/limiter.h"
#include "vxoam/lib/packet/encap.h"
#include "vxoam/lib/packet/icmp.h"
#include "vxoam/lib/packet/ip.h"
#include "vxoam/lib/pmtu/fragment.h"
#include "vxoam/lib/pmtu/reassembly.h"
#include "vxoam/lib/vtep/peer.h"

#define ROUNDS 20000
#define N_THREADS 4

static const struct eth_addr mac_a = ETH_ADDR_C(02,00,00,00,00,0a);
static const struct eth_addr mac_b = ETH_ADDR_C(02,00,00,00,00,0b);

static struct in6_addr
random_addr(bool ipv6)
{
    struct in6_addr addr;

    if (!ipv6) {
        return in6_addr_mapped_ipv4(htonl(10 << 24 | random_range(1 << 24)));
    }
    random_bytes(&addr, sizeof addr);
    addr.s6_addr[0] = 0x20;
    return addr;
}

static struct vxoam_ip
random_ip(void)
{
    bool ipv6 = random_range(2);

    return (struct vxoam_ip) {
        .ipv6 = ipv6,
        .src = random_addr(ipv6),
        .dst = random_addr(ipv6),
        .tos = random_uint8(),
        .ttl = random_uint8(),
        .id = ipv6 ? 0 : 1 + random_range(UINT16_MAX),
    };
}

static struct dp_packet *
random_payload(size_t size)
{
    struct dp_packet *packet = dp_packet_new_with_headroom(size + 1, 512);
    uint8_t *p = dp_packet_put_uninit(packet, size);

    for (size_t i = 0; i < size; i++) {
        p[i] = random_uint8();
    }
    return packet;
}

/* Returns a UDP frame with 'size' bytes of payload, described by 'frame'. */
static struct dp_packet *
random_frame(size_t size, struct vxoam_frame *frame)
{
    struct dp_packet *packet = random_payload(size);
    struct vxoam_ip ip = random_ip();

    vxoam_udp_push(packet, &ip, random_uint16(), random_uint16(), true);
    vxoam_eth_push(packet, mac_b, mac_a, ip.ipv6);
    ovs_assert(vxoam_frame_parse(dp_packet_data(packet),
                                 dp_packet_size(packet), true, frame));
    return packet;
}

/* Verifies the L4 checksum of 'ip' with Open vSwitch's functions, not ours. */
static bool
l4_csum_ok(const struct vxoam_ip *ip)
{
    const void *header = ip->data;
    uint32_t partial = (ip->ipv6 ? packet_csum_pseudoheader6(header)
                        : ip->proto == IPPROTO_UDP
                        ? packet_csum_pseudoheader(header) : 0);

    return !csum_finish(csum_continue(partial, vxoam_ip_payload(ip),
                                      vxoam_ip_payload_size(ip)));
}

/* Decoding undoes encoding, and no prefix of a header passes for a whole. */
static void
test_encap(struct ovs_cmdl_context *ctx OVS_UNUSED)
{
    static const uint16_t flags[] = {
        0, FLOW_TNL_F_OAM, FLOW_TNL_F_TRACE, FLOW_TNL_F_PD,
    };
    static const uint8_t option[] = { 1, 2, 3, 1, 9, 9, 9, 9 };

    for (int i = 0; i < ROUNDS; i++) {
        enum vxoam_encap_type type = VXOAM_ENCAP_VXLAN + random_range(4);
        bool udp = type != VXOAM_ENCAP_GRE;
        size_t size = random_range(200);
        struct dp_packet *packet = random_payload(size);
        struct vxoam_ip ip = random_ip(), outer;
        struct vxoam_encap out, in = {
            .type = type,
            .flags = (FLOW_TNL_F_KEY | (udp ? flags[random_range(4)] : 0)
                      | (random_range(2) ? FLOW_TNL_F_CSUM : 0)),
            .sport = udp ? random_uint16() : 0,
            .dport = udp ? random_uint16() : 0,
            .key = random_uint32() >> (udp ? 8 : 0),
            .payload_type = (type != VXOAM_ENCAP_VXLAN && random_range(2)
                             ? ETH_TYPE_IPV6 : ETH_TYPE_TEB),
            .options = option,
            .options_len = (type == VXOAM_ENCAP_GENEVE && random_range(2)
                            ? sizeof option : 0),
        };

        vxoam_encap_push(packet, &ip, &in);
        ovs_assert(vxoam_ip_parse(dp_packet_data(packet),
                                  dp_packet_size(packet), &outer));
        ovs_assert(vxoam_ip_is_intact(&outer));
        ovs_assert(ipv6_addr_equals(&outer.src, &ip.src)
                   && ipv6_addr_equals(&outer.dst, &ip.dst)
                   && outer.tos == ip.tos && outer.ttl == ip.ttl
                   && outer.id == ip.id);
        ovs_assert(!udp || !(in.flags & FLOW_TNL_F_CSUM)
                   || l4_csum_ok(&outer));

        ovs_assert(vxoam_encap_parse_outer(type, &outer, &out));
        ovs_assert(out.type == type && out.flags == in.flags
                   && out.sport == in.sport && out.dport == in.dport
                   && out.key == in.key && out.payload_type == in.payload_type
                   && out.options_len == in.options_len
                   && out.header_len == vxoam_encap_len(&in)
                   && out.payload_size == size);
        ovs_assert(!out.options_len
                   || !memcmp(out.options, option, sizeof option));

        ovs_assert(vxoam_encap_parse(type, vxoam_ip_payload(&outer),
                                     random_range(out.header_len), &out)
                   == VXOAM_ENCAP_SHORT);
        dp_packet_delete(packet);
    }
}

/* Every error has good checksums and a legal size, and quotes its cause. */
static void
test_errors(struct ovs_cmdl_context *ctx OVS_UNUSED)
{
    for (int i = 0; i < ROUNDS; i++) {
        struct in6_addr src = random_addr(random_range(2));
        struct dp_packet *packet, *error;
        struct vxoam_frame cause, frame;
        struct vxoam_icmp in, out;

        packet = random_frame(random_range(1500), &cause);
        in = vxoam_icmp_make(VXOAM_ICMP_TOO_BIG + random_range(3),
                             cause.ip.ipv6, random_uint16());
        error = vxoam_icmp_answer(&cause, &in, i % 2 ? &src : NULL, 0);

        ovs_assert(vxoam_frame_parse(dp_packet_data(error),
                                     dp_packet_size(error), true, &frame));
        ovs_assert(vxoam_ip_is_intact(&frame.ip) && l4_csum_ok(&frame.ip));
        ovs_assert(frame.ip.length <= (cause.ip.ipv6 ? 1280 : 576));
        ovs_assert(ipv6_addr_equals(&frame.ip.dst, &cause.ip.src));
        ovs_assert(eth_addr_equals(vxoam_frame_dst(&frame), mac_a));

        ovs_assert(vxoam_icmp_parse(&frame.ip, &out));
        ovs_assert(out.kind == in.kind && out.info == in.info);
        ovs_assert(out.quote_size >= MIN(cause.ip.size, 128));
        ovs_assert(!memcmp(out.quote, cause.ip.data,
                           MIN(out.quote_size, cause.ip.size)));
        ovs_assert(!vxoam_icmp_may_answer(&frame, in.kind));

        dp_packet_delete(error);
        dp_packet_delete(packet);
    }
}

struct pieces {
    struct dp_packet *packets[VXOAM_REASSEMBLY_MAX_FRAGMENTS];
    size_t n;
};

static void
add_piece(struct dp_packet *fragment, void *pieces_)
{
    struct pieces *pieces = pieces_;

    ovs_assert(pieces->n < ARRAY_SIZE(pieces->packets));
    pieces->packets[pieces->n++] = fragment;
}

/* Fragments fit, and in any order reassemble to the original.  Returns how
 * many datagrams did: all, unless other threads had the table locked. */
static int
fragment_and_reassemble(struct vxoam_reassembly *reassembly, int rounds)
{
    int done = 0;

    for (int i = 0; i < rounds; i++) {
        size_t mtu = 552 + random_range(1000);
        struct pieces pieces = { .n = 0 };
        struct dp_packet *packet;
        struct vxoam_frame frame;

        packet = random_frame(mtu + random_range(8000), &frame);
        ovs_assert(vxoam_fragment(&frame, mtu,
                                  frame.ip.ipv6 ? i + 1 : frame.ip.id,
                                  add_piece, &pieces));
        while (pieces.n) {
            struct dp_packet **slot = &pieces.packets[random_range(pieces.n)];
            struct vxoam_reassembled whole;

            ovs_assert(vxoam_frame_parse(dp_packet_data(*slot),
                                         dp_packet_size(*slot), true, &frame));
            ovs_assert(frame.ip.length <= mtu);
            vxoam_reassembly_add(reassembly, &frame, i, &whole);
            dp_packet_delete(*slot);
            *slot = pieces.packets[--pieces.n];

            if (whole.packet) {
                ovs_assert(!pieces.n && dp_packet_equal(whole.packet, packet));
                dp_packet_delete(whole.packet);
                done++;
            }
        }
        dp_packet_delete(packet);
    }
    return done;
}

static void
test_fragments(struct ovs_cmdl_context *ctx OVS_UNUSED)
{
    struct vxoam_reassembly *reassembly = vxoam_reassembly_create();

    ovs_assert(fragment_and_reassemble(reassembly, ROUNDS / 10)
               == ROUNDS / 10);
    vxoam_reassembly_destroy(reassembly);
}

/* However many users flood, and in whatever order, the total stays within the
 * rate, each gets close to its share, and one more is still served. */
static void
test_limiter(struct ovs_cmdl_context *ctx OVS_UNUSED)
{
    enum { RATE = 1000 };

    for (unsigned int n_users = 1; n_users <= 32; n_users *= 2) {
        struct vxoam_limiter *limiter = xzalloc(sizeof *limiter);
        unsigned int totals[32] = { 0 };
        unsigned int refusals = 0;

        for (int second = 0; second < 20; second++) {
            long long int now = second * 1000;
            unsigned int total = 0;

            for (unsigned int user = 0; user < n_users; user++) {
                for (int i = 0; i < 2 * RATE; i++) {
                    bool admit = vxoam_limiter_admit(limiter, user, RATE, now);

                    total += admit;
                    totals[user] += admit;
                }
            }
            refusals += !vxoam_limiter_admit(limiter, 99, RATE, now);
            ovs_assert(total <= RATE);
        }

        /* A latecomer finds room, except before the others are known. */
        ovs_assert(refusals <= (n_users > 1 ? 2 : 0));
        for (unsigned int user = 0; user < n_users; user++) {
            ovs_assert(totals[user] >= 20 * RATE / (n_users + 1) * 3 / 4);
        }
        free(limiter);
    }
}

/* Two users hash to the same bucket in about twenty of these seconds. */
static void
test_limiter_collisions(struct ovs_cmdl_context *ctx OVS_UNUSED)
{
    struct vxoam_limiter *limiter = xzalloc(sizeof *limiter);
    enum { RATE = 10 };

    for (int second = 0; second < 20 * VXOAM_LIMITER_BUCKETS; second++) {
        while (vxoam_limiter_admit(limiter, 1, RATE, second * 1000LL)) {
            continue;
        }
        ovs_assert(vxoam_limiter_admit(limiter, 2, RATE, second * 1000LL));
    }
    free(limiter);
}

/* The table fills up and says so, and a sweep frees what is not in use. */
static void
test_peers(struct ovs_cmdl_context *ctx OVS_UNUSED)
{
    struct in6_addr addr, first = in6_addr_mapped_ipv4(htonl(1));

    for (uint32_t i = 1; i <= VXOAM_MAX_PEERS; i++) {
        const struct vxoam_peer *peer;

        addr = in6_addr_mapped_ipv4(htonl(i));
        peer = vxoam_peer_use(&addr);
        ovs_assert(i < VXOAM_MAX_PEERS ? peer->index == i : !peer);
    }

    vxoam_peer_learn(vxoam_peer_find(&first),
                     &(struct vxoam_pmtu) { .mtu = 1400, .lifetime = 1 });
    vxoam_peers_sweep();
    vxoam_peers_sweep();
    ovs_assert(cmap_count(&vxoam_peers) == 1 && vxoam_peer_mtu(1) == 1400);
    ovs_assert(vxoam_peer_mtu(vxoam_peer_use(&addr)->index) == UINT16_MAX);

    ovs_assert(vxoam_peers_expire(999) == 1000 && vxoam_peer_mtu(1) == 1400);
    vxoam_peers_expire(1000);
    ovs_assert(vxoam_peer_mtu(1) == UINT16_MAX);
    vxoam_peers_clear();
}

struct shared {
    struct vxoam_limiter limiter;
    struct vxoam_reassembly *reassembly;
    atomic_count admitted, reassembled;
};

static void *
work(void *shared_)
{
    struct shared *shared = shared_;

    for (uint32_t i = 0; i < ROUNDS; i++) {
        struct in6_addr addr = in6_addr_mapped_ipv4(htonl(1 + i % 100));
        struct vxoam_pmtu news = { .mtu = 600 + random_range(1000) };

        while (vxoam_peer_learn(vxoam_peer_use(&addr), &news)
               == VXOAM_LEARN_BUSY) {
            continue;
        }
        ovs_assert(vxoam_peer_mtu(vxoam_peer_find(&addr)->index) <= news.mtu);

        if (vxoam_limiter_admit(&shared->limiter, i % 50, 5000, 0)) {
            atomic_count_inc(&shared->admitted);
        }
    }
    for (int n = fragment_and_reassemble(shared->reassembly, 200); n; n--) {
        atomic_count_inc(&shared->reassembled);
    }
    return NULL;
}

static void
test_threads(struct ovs_cmdl_context *ctx OVS_UNUSED)
{
    static struct shared shared;
    pthread_t threads[N_THREADS];

    shared.reassembly = vxoam_reassembly_create();
    for (int i = 0; i < N_THREADS; i++) {
        threads[i] = ovs_thread_create("worker", work, &shared);
    }
    for (int i = 0; i < N_THREADS; i++) {
        xpthread_join(threads[i], NULL);
    }

    ovs_assert(cmap_count(&vxoam_peers) == 100);
    ovs_assert(atomic_count_get(&shared.admitted) <= 5000);
    ovs_assert(atomic_count_get(&shared.admitted) >= 2500);
    ovs_assert(atomic_count_get(&shared.reassembled) >= N_THREADS * 100);
    vxoam_reassembly_destroy(shared.reassembly);
}

int
main(int argc, char *argv[])
{
    static const struct ovs_cmdl_command commands[] = {
        { "encap", NULL, 0, 0, test_encap, OVS_RO },
        { "errors", NULL, 0, 0, test_errors, OVS_RO },
        { "fragments", NULL, 0, 0, test_fragments, OVS_RO },
        { "limiter", NULL, 0, 0, test_limiter, OVS_RO },
        { "limiter-collisions", NULL, 0, 0, test_limiter_collisions, OVS_RO },
        { "peers", NULL, 0, 0, test_peers, OVS_RO },
        { "threads", NULL, 0, 0, test_threads, OVS_RO },
        { NULL, NULL, 0, 0, NULL, OVS_RO },
    };
    struct ovs_cmdl_context ctx = { .argc = argc - 1, .argv = argv + 1 };

    set_program_name(argv[0]);
    random_set_seed(7348);
    ovs_cmdl_run_command(&ctx, commands);
    return 0;
}
