/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/monitor/health.h"

#include "openvswitch/dynamic-string.h"
#include "smap.h"
#include "vxoam/lib/base/json-util.h"

#define PORTS_PER_LINE 10

const char *
vxoam_state_name(enum vxoam_state state)
{
    static const char *const names[VXOAM_N_STATES] = {
        [VXOAM_STATE_UP] = "up",
        [VXOAM_STATE_UNKNOWN] = "unknown",
        [VXOAM_STATE_DEGRADED] = "degraded",
        [VXOAM_STATE_DOWN] = "down",
    };

    return names[state];
}

const char *
vxoam_fault_name(enum vxoam_fault fault)
{
    static const char *const names[VXOAM_N_FAULTS] = {
        [VXOAM_FAULT_DEAD] = "dead",
        [VXOAM_FAULT_LOSSY] = "lossy",
        [VXOAM_FAULT_NARROW] = "narrow",
    };

    return names[fault];
}

const char *
vxoam_direction_name(enum vxoam_direction dir)
{
    return dir == VXOAM_OUT ? "out" : "back";
}

struct vxoam_sport_set
vxoam_health_bad_ports(const struct vxoam_health *health,
                       enum vxoam_direction dir)
{
    const struct vxoam_verdict *verdict = health->verdict;
    struct vxoam_sport_set set = (dir == VXOAM_OUT
                                  ? vxoam_verdict_faulty(verdict)
                                  : verdict->bad_back);

    if (verdict->all_lossy[dir]) {
        bitmap_set_multiple(set.bits, 0, health->n_ports, true);
    }
    return set;
}

static const char *
reason_name(const struct vxoam_verdict *verdict)
{
    struct vxoam_sport_set bad = vxoam_verdict_faulty(verdict);

    switch (verdict->contact) {
    case VXOAM_CONTACT_STARTING:
        return "starting";

    case VXOAM_CONTACT_NO_OAM:
        return "no-oam";

    case VXOAM_CONTACT_UDP_ONLY:
        return "tunnel-blocked";

    case VXOAM_CONTACT_NONE:
        return "no-answer";

    case VXOAM_CONTACT_HEARD:
        return "traffic-only";
    case VXOAM_CONTACT_SHARED:
        return "shared-address";
    case VXOAM_CONTACT_IN_BAND:
    default:
        return (verdict->lacks_a_vni ? "vni-missing"
                : vxoam_sport_set_count(&bad) ? "bad-path"
                : verdict->all_lossy[VXOAM_OUT] ? "loss"
                : verdict->congestion ? "congestion"
                : vxoam_sport_set_count(&verdict->bad_back) ? "bad-return-path"
                : verdict->all_lossy[VXOAM_BACK] ? "return-loss"
                : "ok");
    }
}

static int
compare_ports(const void *a, const void *b)
{
    return *(const uint16_t *) a - *(const uint16_t *) b;
}

static struct json *
ports_to_json(const struct vxoam_health *health,
              const struct vxoam_sport_set *set)
{
    struct json *json = json_array_create_empty();
    uint16_t ports[VXOAM_MAX_SPORTS];
    size_t index, n = 0;

    BITMAP_FOR_EACH_1 (index, VXOAM_MAX_SPORTS, set->bits) {
        ports[n++] = health->ports[index];
    }
    qsort(ports, n, sizeof *ports, compare_ports);

    /* A narrow range of source ports leaves some indexes with the same. */
    for (size_t i = 0; i < n; i++) {
        if (!i || ports[i] != ports[i - 1]) {
            json_array_add(json, json_integer_create(ports[i]));
        }
    }
    return json;
}

static void
put_if_known(struct json *json, const char *name, long long int value)
{
    vxoam_json_put_int_if(json, name, value, value);
}

static void
put_measurements(struct json *json, const struct vxoam_health *health)
{
    const struct vxoam_verdict *verdict = health->verdict;
    const struct vxoam_monitor_stats *stats = health->stats;
    struct json *faults = json_object_create();
    struct json *vnis = json_array_create_empty();
    struct json *loss = json_object_create();

    for (enum vxoam_fault i = 0; i < VXOAM_N_FAULTS; i++) {
        json_object_put(faults, vxoam_fault_name(i),
                        ports_to_json(health, &verdict->faults[i]));
    }
    json_object_put(json, "faults", faults);
    json_object_put(json, "congested_ports",
                    ports_to_json(health, &verdict->congested));
    vxoam_json_put_bool(json, "steering_paused", verdict->paused);
    json_object_put(json, "avoided_ports",
                    ports_to_json(health, &verdict->avoided));

    for (enum vxoam_direction i = 0; i < VXOAM_N_DIRECTIONS; i++) {
        bool known = i == VXOAM_OUT || !verdict->shared;
        int millionths = known ? stats->loss[i] * 1e6 : 0;

        json_object_put(loss, vxoam_direction_name(i),
                        json_real_create(millionths / 1e6));
    }
    json_object_put(json, "loss", loss);

    for (size_t i = 0; verdict->lacks_a_vni && i < health->n_missing_vnis;
         i++) {
        json_array_add(vnis, json_integer_create(health->missing_vnis[i]));
    }
    json_object_put(json, "missing_vnis", vnis);
    vxoam_json_put_bool(json, "shared_address",
                        (verdict->shared
                         || verdict->contact == VXOAM_CONTACT_SHARED));

    put_if_known(json, "mtu", health->mtu);
    put_if_known(json, "narrowest_mtu", verdict->narrowest);
    put_if_known(json, "widest_mtu", verdict->widest);
    put_if_known(json, "return_mtu", stats->return_mtu);
    put_if_known(json, "rtt_us", stats->rtt);
    vxoam_json_put_int(json, "probes", stats->sent);
    vxoam_json_put_int(json, "tenant_packets", stats->tenant_sent);
    vxoam_json_put_int(json, "tenant_packets_lost", stats->tenant_lost);
    vxoam_json_put_int(json, "n_ports", health->n_ports);
    vxoam_json_put_int(json, "state_age", health->state_age);
}

/* Returns 'health' as JSON, with the array 'suspects', which it takes
 * ownership of, and with all of the monitored ports if 'list_ports'. */
struct json *
vxoam_health_to_json(const struct vxoam_health *health, struct json *suspects,
                     bool list_ports)
{
    struct vxoam_sport_set bad[VXOAM_N_DIRECTIONS] = { { { 0 } } };
    const struct vxoam_verdict *verdict = health->verdict;
    struct json *json = json_object_create();
    struct vxoam_sport_set all = { { 0 } };

    if (verdict) {
        bad[VXOAM_OUT] = vxoam_health_bad_ports(health, VXOAM_OUT);
        bad[VXOAM_BACK] = vxoam_health_bad_ports(health, VXOAM_BACK);
        bitmap_set_multiple(all.bits, 0, health->n_ports, true);
        put_measurements(json, health);
    }

    json_object_put_string(json, "state",
                           vxoam_state_name(verdict
                                            ? vxoam_verdict_state(verdict)
                                            : VXOAM_STATE_UNKNOWN));
    json_object_put_string(json, "reason",
                           verdict ? reason_name(verdict) : "not-monitored");
    json_object_put(json, "bad_ports", ports_to_json(health, &bad[VXOAM_OUT]));
    json_object_put(json, "bad_return_ports",
                    ports_to_json(health, &bad[VXOAM_BACK]));
    json_object_put(json, "suspects", suspects);
    vxoam_json_put_bool(json, "steering", verdict && verdict->steering);
    if (list_ports) {
        json_object_put(json, "ports", ports_to_json(health, &all));
    }
    return json;
}

static void
put_text(struct ds *ds, const char *s)
{
    vxoam_put_printable(ds, s, strlen(s));
}

static const char *
explain(const char *reason)
{
    static const char *const words[][2] = {
        { "starting", "no answer yet" },
        { "not-monitored", "not monitored" },
        { "no-oam", "the peer is up, but no OAM reply" },
        { "tunnel-blocked", "the peer answers, but not through the tunnel" },
        { "no-answer", "no answer on any path" },
        { "traffic-only", "no answer, but its tunnel packets arrive" },
        { "shared-address", "answers may go to a VTEP with our address" },
        { "loss", "loss on every path out" },
        { "congestion", "congestion: the loss follows the traffic" },
        { "return-loss", "loss on every path back" },
    };

    for (size_t i = 0; i < ARRAY_SIZE(words); i++) {
        if (!strcmp(reason, words[i][0])) {
            return words[i][1];
        }
    }
    return NULL;
}

static const struct json *
fault_ports(const struct json *health, enum vxoam_fault fault)
{
    return vxoam_json_get_array(vxoam_json_get(health, "faults", JSON_OBJECT),
                                vxoam_fault_name(fault));
}

/* Appends how many ports are bad on the way out, and how many of those flows
 * keep off. */
static void
put_faults(const struct json *health, struct ds *ds)
{
    const struct json *avoided = vxoam_json_get_array(health, "avoided_ports");
    double n_ports = vxoam_json_get_number(health, "n_ports");
    size_t n_avoided = vxoam_json_count(avoided);
    size_t n_bad = vxoam_json_count(vxoam_json_get_array(health, "bad_ports"));
    size_t n;

    for (enum vxoam_fault i = 0; i < VXOAM_N_FAULTS; i++) {
        n = vxoam_json_count(fault_ports(health, i));
        if (n) {
            ds_put_format(ds, ", %"PRIuSIZE" of %.0f ports %s", n, n_ports,
                          vxoam_fault_name(i));
        }
        if (n && i == VXOAM_FAULT_NARROW) {
            ds_put_format(ds, " (%.0f bytes)",
                          vxoam_json_get_number(health, "narrowest_mtu"));
        }
    }

    n = vxoam_json_count(vxoam_json_get_array(health, "congested_ports"));
    if (n) {
        ds_put_format(ds, ", %"PRIuSIZE" of %.0f ports congested", n, n_ports);
    }

    if (n_avoided && n_avoided >= n_bad + n) {
        ds_put_cstr(ds, " and avoided");
    } else if (n_avoided) {
        ds_put_format(ds, ", %"PRIuSIZE" avoided", n_avoided);
    } else if (n_bad && vxoam_json_get(health, "steering", JSON_TRUE)) {
        ds_put_cstr(ds, ", still in use");
    }
    if (vxoam_json_get(health, "steering_paused", JSON_TRUE)) {
        ds_put_cstr(ds, ", steering paused (moving flows did not help)");
    }
}

static void
put_summary(const struct json *health, struct ds *ds)
{
    const char *reason = vxoam_json_get_string(health, "reason");
    const struct json *back = vxoam_json_get_array(health, "bad_return_ports");
    const struct json *vnis = vxoam_json_get_array(health, "missing_vnis");
    size_t n_back = vxoam_json_count(back);
    double mtu = vxoam_json_get_number(health, "mtu");

    put_text(ds, vxoam_json_get_string(health, "state"));
    if (explain(reason)) {
        ds_put_format(ds, " (%s)", explain(reason));
    }

    for (size_t i = 0; i < vxoam_json_count(vnis); i++) {
        const struct json *vni = json_array_at(vnis, i);

        ds_put_format(ds, "%s %"PRId64, i ? "" : ", the peer lacks VNI",
                      vni->type == JSON_INTEGER ? json_integer(vni) : 0);
    }
    put_faults(health, ds);
    if (n_back && strcmp(reason, "return-loss")) {
        ds_put_format(ds, ", %"PRIuSIZE" bad on the way back", n_back);
    }
    if (vxoam_json_get(health, "shared_address", JSON_TRUE)
        && strcmp(reason, "shared-address")) {
        ds_put_cstr(ds, ", way back not judged (another VTEP has our "
                    "address)");
    }
    if (mtu) {
        ds_put_format(ds, ", mtu %.0f", mtu);
    }
}

static void
put_suspects(const struct json *health, const char *prefix, const char *suffix,
             struct ds *ds)
{
    const struct json *suspects = vxoam_json_get_array(health, "suspects");

    for (size_t i = 0; i < vxoam_json_count(suspects); i++) {
        const struct json *suspect = json_array_at(suspects, i);
        const char *before = vxoam_json_get_string(suspect, "before");

        ds_put_format(ds, "%safter ", prefix);
        put_text(ds, vxoam_json_get_string(suspect, "after"));
        ds_put_cstr(ds, *before ? ", before " : "");
        put_text(ds, before);
        ds_put_cstr(ds, suffix);
    }
}

/* Appends all that counts as a change in 'health', with no new-line. */
void
vxoam_health_format_line(const struct json *health, struct ds *ds)
{
    put_summary(health, ds);
    put_suspects(health, "; suspect: ", "", ds);
}

static void
put_ports(const char *title, const struct json *ports, struct ds *ds)
{
    for (size_t i = 0; i < vxoam_json_count(ports); i++) {
        const struct json *port = json_array_at(ports, i);

        if (i % PORTS_PER_LINE == 0) {
            ds_put_format(ds, "%s  %-8s", i ? "\n" : "", i ? "" : title);
        }
        if (port->type == JSON_INTEGER) {
            ds_put_format(ds, " %"PRId64, json_integer(port));
        }
    }
    ds_put_cstr(ds, vxoam_json_count(ports) ? "\n" : "");
}

static void
put_peer(const struct json *health, struct ds *ds)
{
    const struct json *loss = vxoam_json_get(health, "loss", JSON_OBJECT);
    const struct json *tunnels = vxoam_json_get_array(health, "tunnels");
    double return_mtu = vxoam_json_get_number(health, "return_mtu");
    double rtt = vxoam_json_get_number(health, "rtt_us");

    put_summary(health, ds);
    if (return_mtu && return_mtu != vxoam_json_get_number(health, "mtu")) {
        ds_put_format(ds, " (%.0f back)", return_mtu);
    }
    ds_put_char(ds, '\n');
    if (rtt) {
        ds_put_format(ds, "  rtt %.3f ms, loss %.1f%% out and %.1f%% back\n",
                      rtt / 1000, 100 * vxoam_json_get_number(loss, "out"),
                      100 * vxoam_json_get_number(loss, "back"));
    }

    for (enum vxoam_fault i = 0; i < VXOAM_N_FAULTS; i++) {
        char title[16];

        snprintf(title, sizeof title, "%s:", vxoam_fault_name(i));
        put_ports(title, fault_ports(health, i), ds);
    }
    put_ports("back:", vxoam_json_get_array(health, "bad_return_ports"), ds);
    put_suspects(health, "  suspect: ", "\n", ds);

    for (size_t i = 0; i < vxoam_json_count(tunnels); i++) {
        const struct json *tunnel = json_array_at(tunnels, i);
        const char *source = vxoam_json_get_string(tunnel, "source");

        ds_put_cstr(ds, "  through ");
        put_text(ds, vxoam_json_get_string(tunnel, "tunnel"));
        ds_put_cstr(ds, *source ? " from " : "");
        put_text(ds, source);
        ds_put_cstr(ds, ": ");
        vxoam_health_format_line(tunnel, ds);
        ds_put_char(ds, '\n');
    }
}

/* Appends a paragraph for each peer in the JSON object 'by_remote'. */
void
vxoam_health_format(const struct json *by_remote, struct ds *ds)
{
    const struct shash_node **nodes;

    if (by_remote->type != JSON_OBJECT) {
        return;
    }

    nodes = shash_sort(json_object(by_remote));
    for (size_t i = 0; i < shash_count(json_object(by_remote)); i++) {
        const char *name = vxoam_json_get_string(nodes[i]->data, "name");

        put_text(ds, nodes[i]->name);
        ds_put_cstr(ds, *name ? " (" : "");
        put_text(ds, name);
        ds_put_cstr(ds, *name ? "): " : ": ");
        put_peer(nodes[i]->data, ds);
    }
    free(nodes);
}

/* Adds 'health' to the "status" column of a tunnel.  That leaves out whatever
 * varies all the time, which would keep the database busy. */
void
vxoam_health_to_status(const struct json *health, struct smap *status)
{
    const struct json *ports = vxoam_json_get_array(health, "bad_ports");
    double mtu = vxoam_json_get_number(health, "mtu");
    struct ds ds = DS_EMPTY_INITIALIZER;

    smap_add(status, "vxoam_state", vxoam_json_get_string(health, "state"));
    smap_add(status, "vxoam_reason", vxoam_json_get_string(health, "reason"));
    if (mtu) {
        smap_add_format(status, "vxoam_mtu", "%.0f", mtu);
    }

    for (size_t i = 0; i < vxoam_json_count(ports); i++) {
        ds_put_format(&ds, "%"PRId64",",
                      json_integer(json_array_at(ports, i)));
    }
    if (ds_chomp(&ds, ',')) {
        smap_add(status, "vxoam_bad_ports", ds_cstr(&ds));
    }

    ds_clear(&ds);
    put_suspects(health, "", "; ", &ds);
    if (ds_chomp(&ds, ' ') && ds_chomp(&ds, ';')) {
        smap_add(status, "vxoam_suspects", ds_cstr(&ds));
    }
    ds_destroy(&ds);
}
