/* SPDX-License-Identifier: Apache-2.0 */

/* The parts of the monitor that need no network. */

#include <config.h>

#include "dp-packet.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/json.h"
#include "packets.h"
#include "random.h"
#include "vxoam/datapath-netdev/steer.h"
#include "vxoam/lib/base/metrics.h"
#include "vxoam/lib/monitor/ledger.h"
#include "vxoam/lib/monitor/loss-model.h"
#include "vxoam/lib/monitor/monitor.h"
#include "vxoam/lib/monitor/steer.h"

#define CHECK(CONDITION)        \
    ((CONDITION) ? (void) 0     \
     : ovs_fatal(0, "line %d: %s", __LINE__, #CONDITION))

static uint16_t
port_number(size_t index)
{
    return vxoam_dp_source_port(VXOAM_ENCAP_VXLAN, vxoam_sport_hashes[index]);
}

static void
test_ports(void)
{
    /* Operators see these, so they must not vary by release or processor. */
    CHECK(port_number(0) == 32802 && port_number(1) == 46897);

    for (size_t i = 0; i < VXOAM_MAX_SPORTS; i++) {
        CHECK(port_number(i) >= 32768 && port_number(i) < 61000);
        for (size_t j = 0; j < i; j++) {
            CHECK(port_number(i) != port_number(j));
        }
    }
}

static void
read_buckets(struct vxoam_steer_table *table, uint8_t ports[])
{
    for (size_t i = 0; i < VXOAM_STEER_BUCKETS; i++) {
        ports[i] = vxoam_steer_table_port(table, i);
    }
}

/* Fails one port after another, or with 'mend' also brings some back. */
static void
check_tables(size_t n_ports, bool mend)
{
    struct vxoam_steer_table *table = vxoam_steer_table_create(n_ports);
    struct vxoam_steer_plan plan = { .usable = vxoam_sport_set_all(n_ports) };

    for (size_t step = 0; step < 4 * n_ports; step++) {
        uint8_t old[VXOAM_STEER_BUCKETS], new[VXOAM_STEER_BUCKETS];
        unsigned int load[VXOAM_MAX_SPORTS] = { 0 };
        unsigned int least = UINT_MAX, most = 0;
        size_t port = random_range(n_ports);

        vxoam_sport_set_put(&plan.usable, port, mend && random_range(2));
        if (vxoam_sport_set_is_empty(plan.usable)) {
            break;
        }
        read_buckets(table, old);
        vxoam_steer_table_update(table, &plan);
        read_buckets(table, new);

        for (size_t i = 0; i < VXOAM_STEER_BUCKETS; i++) {
            CHECK(vxoam_sport_set_has(&plan.usable, new[i]));
            CHECK(vxoam_steer_table_port(table, vxoam_sport_hashes[new[i]])
                  == new[i]);
            CHECK(new[i] == old[i]
                  || !vxoam_sport_set_has(&plan.usable, old[i])
                  || (new[i] == port && i % n_ports == port));
            load[new[i]]++;
        }
        VXOAM_SPORT_FOR_EACH (i, &plan.usable) {
            least = MIN(least, load[i]);
            most = MAX(most, load[i]);
            CHECK(mend || most - least <= 1);
        }
    }
    free(table);
}

/* A quarter of the ports carry 1400 bytes, half 1550, and a quarter 1600. */
static void
test_sizes(void)
{
    struct vxoam_steer_table *table = vxoam_steer_table_create(64);
    struct vxoam_steer_plan plan = { .usable = vxoam_sport_set_all(64) };
    unsigned int load[64] = { 0 };

    for (size_t i = 0; i < 64; i++) {
        plan.mtus[i] = i < 16 ? 1400 : i < 48 ? 1550 : 1600;
    }
    vxoam_steer_table_update(table, &plan);

    for (size_t i = 0; i < VXOAM_STEER_BUCKETS; i++) {
        size_t port;

        CHECK(vxoam_steer_table_fit(table, i, 1400) == i % 64);
        CHECK(vxoam_steer_table_fit(table, i, 1601) == i % 64);
        port = vxoam_steer_table_fit(table, i, 1550);
        CHECK(i % 64 < 16 ? port >= 16 : port == i % 64);
        load[port]++;

        /* The flow's small packets follow, also after an update. */
        vxoam_steer_table_update(table, &plan);
        CHECK(vxoam_steer_table_fit(table, i, 100) == port);
    }
    for (size_t i = 16; i < 64; i++) {
        CHECK(load[i] > 16 && load[i] < 32);
    }

    /* A port that flows have left still takes what fits nowhere else. */
    plan.spare = plan.usable;
    plan.usable = vxoam_sport_set_all(32);
    vxoam_steer_table_update(table, &plan);
    CHECK(vxoam_steer_table_fit(table, 0, 1550) < 32);
    CHECK(vxoam_steer_table_fit(table, 0, 1551) >= 48);
    free(table);
}

static void
test_tables(void)
{
    static const size_t counts[] = { 1, 2, 7, 64, 100, VXOAM_MAX_SPORTS };

    for (size_t i = 0; i < ARRAY_SIZE(counts); i++) {
        check_tables(counts[i], false);
        check_tables(counts[i], true);
    }
}

/* Compares receipts with a plain record, over loss, reordering and the
 * wrapping of sequence numbers. */
static void
test_receipts(void)
{
    static struct vxoam_ledger ledger = VXOAM_LEDGER_INITIALIZER(&ledger);
    enum { N = 20000, MISSING = 0, ANSWERED, REFUSED };
    const uint32_t base = -(N / 2);
    static uint8_t truth[N];
    uint32_t newest = 0;

    for (uint32_t i = 0; newest < N - 1000;) {
        struct vxoam_receipt receipt;

        truth[i] = i && !random_range(5) ? REFUSED : ANSWERED;
        vxoam_ledger_note(&ledger, &in6addr_any, 1, base + i,
                          truth[i] == REFUSED);
        vxoam_ledger_read(&ledger, &in6addr_any, 1, base + i, &receipt);

        CHECK(receipt.span == MIN(i, VXOAM_RECEIPT_SPAN));
        for (size_t age = 0; age < receipt.span; age++) {
            CHECK(vxoam_receipt_get(receipt.arrived, age)
                  == (truth[i - age - 1] != MISSING));
            CHECK(vxoam_receipt_get(receipt.refused, age)
                  == (truth[i - age - 1] == REFUSED));
        }

        if (newest > 100 && !random_range(10)) {
            i = newest - random_range(100);
        } else {
            i = newest += 1 + random_range(random_range(100) ? 3 : 600);
        }
    }
    vxoam_ledger_clear(&ledger);
}

static void
test_ledger_limits(void)
{
    static struct vxoam_ledger ledger = VXOAM_LEDGER_INITIALIZER(&ledger);
    unsigned int greedy = 0, modest = 0;
    struct vxoam_receipt receipt;

    for (uint32_t i = 1; i < 3 * VXOAM_LEDGER_MAX_ACCOUNTS; i++) {
        vxoam_ledger_note(&ledger, &in6addr_any, i, 0, false);
        vxoam_ledger_note(&ledger, &in6addr_any, 0, i, false);
    }
    CHECK(hmap_count(&ledger.accounts) == VXOAM_LEDGER_MAX_ACCOUNTS);
    vxoam_ledger_read(&ledger, &in6addr_any, 0,
                      3 * VXOAM_LEDGER_MAX_ACCOUNTS - 1, &receipt);
    CHECK(receipt.span == VXOAM_RECEIPT_SPAN);

    vxoam_ledger_clear(&ledger);
    vxoam_ledger_note(&ledger, &in6addr_any, 1, 0, true);
    CHECK(hmap_is_empty(&ledger.accounts));

    /* For 100 s, one sender asks 10,000 times a second and another 50. */
    for (long long int ms = 1000; ms < 101000; ms++) {
        for (int i = 0; i < 10; i++) {
            greedy += vxoam_ledger_admit(&ledger, &in6addr_any, 1000, ms);
        }
        if (ms % 20 == 0) {
            modest += vxoam_ledger_admit(&ledger, &in6addr_exact, 1000, ms);
        }
    }
    CHECK(greedy + modest <= 101000 && modest >= 4900);
}

/* A peer sees its own handle, and from that the state of random_uint32(). */
static void
test_handles(void)
{
    static const struct vxoam_monitor_config config = { .n_ports = 1 };
    struct vxoam_monitor *monitor = vxoam_monitor_create(NULL, &config);
    uint32_t handles[2];

    for (size_t i = 0; i < ARRAY_SIZE(handles); i++) {
        random_set_seed(1);
        handles[i] = vxoam_monitor_handle(vxoam_monitor_add(monitor, NULL));
    }
    CHECK(handles[0] != handles[1]);
    vxoam_monitor_destroy(monitor);
}

/* Returns how many of 64 ports are called lossy, when the first 'n_bad' lose
 * 'bad' in 1000 probes and the others 'good'.  None of those may be. */
static size_t
classify(size_t n_bad, int bad, int good, unsigned int sent)
{
    struct vxoam_loss_count counts[64];
    size_t n = 0;

    for (size_t i = 0; i < ARRAY_SIZE(counts); i++) {
        counts[i] = (struct vxoam_loss_count) { .sent = sent };
        for (unsigned int j = 0; j < sent; j++) {
            counts[i].lost += random_range(1000) < (i < n_bad ? bad : good);
        }
    }

    vxoam_loss_classify(counts, ARRAY_SIZE(counts));
    for (size_t i = 0; i < ARRAY_SIZE(counts); i++) {
        CHECK(i < n_bad || !counts[i].lossy);
        n += counts[i].lossy;
    }
    return n;
}

static void
test_loss_model(void)
{
    static const int rates[] = { 0, 1, 5, 10, 30, 100, 500, 1000 };
    size_t found = 0;

    for (int i = 0; i < 800; i++) {
        classify(0, 0, rates[i % ARRAY_SIZE(rates)], random_range(400));
    }
    for (int i = 0; i < 50; i++) {
        found += classify(8, 30, 0, 400) + classify(32, 30, 0, 400);
        CHECK(classify(8, 200, 20, 400) == 8);
    }
    CHECK(found >= 50 * 40 * 97 / 100);
}

static void
test_metrics(void)
{
    struct json *metrics = json_object_create();
    struct ds ds = DS_EMPTY_INITIALIZER;

    vxoam_metrics_sample(vxoam_metrics_add(metrics, "b_total", "a\\\"\n"),
                         123456789012345, "y", "\\\"\n", "x", "", "x y", "",
                         NULL);
    vxoam_metrics_sample(vxoam_metrics_add(metrics, "a", "b"), 0.25, NULL);
    vxoam_metrics_add(metrics, "not a name", "");
    vxoam_metrics_format(metrics, &ds);
    CHECK(!strcmp(ds_cstr(&ds),
                  "# HELP a b\n"
                  "# TYPE a gauge\n"
                  "a 0.25\n"
                  "# HELP b_total a\\\\\"\\n\n"
                  "# TYPE b_total counter\n"
                  "b_total{x=\"\",y=\"\\\\\\\"\\n\"} 123456789012345\n"));
    json_destroy(metrics);
    ds_destroy(&ds);
}

int
main(int argc, char *argv[])
{
    static const struct {
        const char *name;
        void (*run)(void);
    } tests[] = {
        { "ports", test_ports },
        { "tables", test_tables },
        { "sizes", test_sizes },
        { "receipts", test_receipts },
        { "ledger-limits", test_ledger_limits },
        { "handles", test_handles },
        { "loss-model", test_loss_model },
        { "metrics", test_metrics },
    };

    set_program_name(argv[0]);
    random_set_seed(1);
    for (size_t i = 0; argc == 2 && i < ARRAY_SIZE(tests); i++) {
        if (!strcmp(argv[1], tests[i].name)) {
            tests[i].run();
            return 0;
        }
    }
    ovs_fatal(0, "usage: %s TEST", program_name);
}
