/* SPDX-License-Identifier: Apache-2.0 */

/* The monitor, at the mercy of its peer.  The first byte of an input says what
 * the rest is:
 *
 *     0: an echo message, taken as a probe and as a reply
 *     1: the packet that an ICMP error quotes
 *     2: JSON, as ovs-vxoam gets from a daemon
 *     3: a peer's answers, four bytes to each */

#include <config.h>

#include "dp-packet.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/json.h"
#include "ovs-rcu.h"
#include "random.h"
#include "vxoam/datapath-netdev/arrivals.h"
#include "vxoam/lib/base/metrics.h"
#include "vxoam/lib/monitor/health.h"
#include "vxoam/lib/monitor/ledger.h"
#include "vxoam/tests/fuzz/fuzz.h"

#define N_PORTS 5
#define LEAST_MTU 1280
#define MOST_MTU 1290

static void
read_message(const uint8_t *data, size_t size)
{
    static struct vxoam_ledger ledger = VXOAM_LEDGER_INITIALIZER(&ledger);
    struct vxoam_echo_reply reply = { .encap.type = VXOAM_ENCAP_VXLAN };
    struct vxoam_count_request request;
    struct vxoam_receipt receipt, copy;
    struct vxoam_echo msg;
    struct vxoam_tlv tlv;

    if (!vxoam_echo_parse(data, size, &msg)
        || !vxoam_tlv_find(msg.tlvs, VXOAM_TLV_MONITOR, &tlv)) {
        return;
    }

    if (!vxoam_receipt_parse(&msg, &receipt)) {
        vxoam_ledger_note(&ledger, &in6addr_any, 0, msg.handle, false);
        vxoam_ledger_note(&ledger, &in6addr_any, 0, msg.seq, msg.code);
        vxoam_ledger_read(&ledger, &in6addr_any, 0, msg.sent, &receipt);
        vxoam_ledger_clear(&ledger);
    }

    if (vxoam_monitor_asked_counts(&tlv, &request)) {
        static const struct vxoam_ip outer;

        for (size_t i = 0; i < 2; i++) {
            vxoam_dp_read_arrivals(&outer, 1, &request, &receipt.tenants);
            ovs_assert(receipt.tenants.n == request.n);
        }
    }

    reply.packet = vxoam_echo_start(&msg);
    vxoam_monitor_answer(&tlv, &receipt, &reply);
    ovs_assert(vxoam_echo_parse(dp_packet_data(reply.packet),
                                dp_packet_size(reply.packet), &msg));
    ovs_assert(vxoam_receipt_parse(&msg, &copy));
    ovs_assert(copy.mtu == receipt.mtu && copy.span == receipt.span);
    ovs_assert(copy.tenants.n == receipt.tenants.n);
    ovs_assert(!memcmp(copy.arrived, receipt.arrived, sizeof copy.arrived));
    ovs_assert(!memcmp(copy.refused, receipt.refused, sizeof copy.refused));
    dp_packet_delete(reply.packet);
}

static void
read_quote(const uint8_t *data, size_t size)
{
    struct vxoam_ip quote;
    uint32_t handle;

    if (vxoam_ip_parse(data, size, &quote)) {
        for (int type = VXOAM_ENCAP_NONE; type <= VXOAM_ENCAP_GRE; type++) {
            vxoam_monitor_quoted_handle(&quote, type, &handle);
        }
    }
}

static void
read_json(const uint8_t *data, size_t size)
{
    char *s = xmemdup0((const char *) data, size);
    struct json *json = json_from_string(s);
    struct ds ds = DS_EMPTY_INITIALIZER;

    vxoam_health_format(json, &ds);
    ovs_assert(!strchr(ds_cstr(&ds), '\033'));
    vxoam_metrics_format(json, &ds);
    json_destroy(json);
    ds_destroy(&ds);
    free(s);
}

static long long int now;
static uint32_t last_seq;
static size_t n_counted;
static struct vxoam_steer_table *table;

static long long int
send_probe(void *aux OVS_UNUSED, const struct vxoam_monitor_probe *probe)
{
    ovs_assert(probe->out < N_PORTS && probe->back < N_PORTS);
    ovs_assert(!probe->size
               || (probe->size >= LEAST_MTU && probe->size <= MOST_MTU));
    last_seq = probe->control ? last_seq : probe->seq;
    if (probe->counted) {
        n_counted = vxoam_sport_set_count(probe->counted);
    }
    return now;
}

static void
set_table(void *aux OVS_UNUSED, struct vxoam_steer_table *new)
{
    table = new;
    for (size_t i = 0; table && i < VXOAM_STEER_BUCKETS; i++) {
        ovs_assert(vxoam_steer_table_port(table, i) < N_PORTS);
    }
}

static void
check_verdict(void *peer_)
{
    struct vxoam_monitor_peer **peer = peer_;
    const struct vxoam_verdict *v = vxoam_monitor_verdict(*peer);

    ovs_assert(v->narrowest <= v->widest && v->widest <= MOST_MTU);
    ovs_assert(!v->widest || v->narrowest >= LEAST_MTU);
}

static void
play_peer(const uint8_t *data, size_t size)
{
    static const struct vxoam_monitor_class class = {
        send_probe, set_table, check_verdict, check_verdict, NULL,
    };
    const struct vxoam_monitor_config config = { N_PORTS, 1000, 1000000 };
    struct vxoam_monitor *monitor = vxoam_monitor_create(&class, &config);
    uint32_t arrived[N_PORTS] = { 0 };
    struct vxoam_monitor_peer *peer;

    random_set_seed(1);
    now = VXOAM_MONITOR_TICK;
    peer = vxoam_monitor_add(monitor, &peer);
    vxoam_monitor_set_mtu_range(peer, LEAST_MTU, MOST_MTU);
    vxoam_monitor_set_steering(peer, true);
    vxoam_monitor_set_traffic(peer, true);

    for (; size >= 4; data += 4, size -= 4) {
        struct vxoam_receipt receipt = { .span = VXOAM_RECEIPT_SPAN };

        memset(receipt.arrived, data[2], sizeof receipt.arrived);
        memset(receipt.refused, data[3], sizeof receipt.refused);
        now += (data[0] >> 4) * (data[0] >> 4) * VXOAM_MONITOR_TICK / 4;
        vxoam_monitor_run(monitor, now);

        /* Some ports lose all of their packets, and others none. */
        receipt.tenants.n = n_counted;
        for (size_t i = 0; table && i < N_PORTS; i++) {
            vxoam_steer_table_count(table, i, 40);
            arrived[i] += data[3] >> i & 1 ? data[2] : 40;
            receipt.tenants.counts[i] = arrived[i];
        }

        if (data[0] % 16 == 15) {
            vxoam_monitor_control_reply(peer, data[1] & 1);
        } else if (data[0] % 16 == 14) {
            vxoam_monitor_set_traffic(peer, data[1] & 1);
            vxoam_monitor_probed_by(peer);
        }
        for (int i = data[0] % 16 % 14; i > 0; i--) {
            vxoam_monitor_reply(peer, last_seq - data[1] - (i - 1), &receipt,
                                now);
        }
    }
    vxoam_monitor_destroy(monitor);
    ovsrcu_quiesce();
}

int
LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static void (*const readers[])(const uint8_t *, size_t) = {
        read_message, read_quote, read_json, play_peer,
    };

    if (size) {
        readers[data[0] % ARRAY_SIZE(readers)](data + 1, size - 1);
    }
    return 0;
}
