/* SPDX-License-Identifier: Apache-2.0 */

/* vxoam/show, vxoam/stats and vxoam/resolve. */

#include <config.h>

#include "openvswitch/dynamic-string.h"
#include "openvswitch/shash.h"
#include "packets.h"
#include "smap.h"
#include "svec.h"
#include "timeval.h"
#include "unixctl.h"
#include "vxoam/io/command.h"
#include "vxoam/io/daemon-commands.h"
#include "vxoam/lib/base/counter.h"
#include "vxoam/lib/base/json-util.h"
#include "vxoam/lib/config/args.h"
#include "vxoam/lib/vtep/peer.h"
#include "vxoam/oam/keys.h"
#include "vxoam/oam/names.h"
#include "vxoam/oam/pd.h"
#include "vxoam/oam/private.h"
#include "vxoam/oam/records.h"

/* Unlike other keys, this one can go bad with no change in the database. */
#define KEY_FILE VXOAM_KEY_PREFIX "key-file"

/* Returns the outer MTU that 'tunnel' is known to have, or 0. */
static uint16_t
tunnel_mtu(const struct vxoam_port *tunnel)
{
    const struct vxoam_peer *peer = vxoam_peer_find(&tunnel->remote);
    struct vxoam_pmtu pmtu;

    if (!peer) {
        return 0;
    }
    vxoam_peer_get_pmtu(peer, &pmtu);
    return (pmtu.mtu && pmtu.link_mtu ? MIN(pmtu.mtu, pmtu.link_mtu)
            : MAX(pmtu.mtu, pmtu.link_mtu));
}

static const char *
remote_string(const struct vxoam_port *tunnel, char buffer[INET6_ADDRSTRLEN])
{
    return (ipv6_addr_is_set(&tunnel->remote)
            ? ipv6_string_mapped(buffer, &tunnel->remote) : "flow");
}

/* What keeps vxoam from working in full. */
struct problems {
    struct smap bridges;        /* Why it cannot work there, by name. */
    struct smap tunnels;
    struct svec warnings;
};

static void
put_name(struct ds *ds, const char *kind, const char *name)
{
    ds_put_format(ds, "%s ", kind);
    vxoam_put_printable(ds, name, strlen(name));
}

static void
put_features(struct ds *ds, uint32_t features)
{
    const char *separator = ": ";

    for (uint32_t bit = 1; bit < VXOAM_F_UNDERLAY; bit <<= 1) {
        if (features & bit) {
            ds_put_format(ds, "%s%s", separator, vxoam_feature_name(bit));
            separator = ", ";
        }
    }
    ds_put_cstr(ds, *separator == ':' ? ": off" : "");
}

static void
put_port(struct ds *ds, const struct vxoam_port *port)
{
    char remote[INET6_ADDRSTRLEN];

    put_name(ds, port->type ? "tunnel" : "interface", port->name);
    if (port->type) {
        const char *name = vxoam_peer_host_name(&port->remote);

        ds_put_format(ds, " (%s to %s%s%s, key ", vxoam_encap_name(port->type),
                      name ? name : "", name ? " " : "",
                      remote_string(port, remote));
        if (port->flow_out_key) {
            ds_put_cstr(ds, "flow");
        } else {
            ds_put_format(ds, "%"PRIu32, port->out_key);
        }
        if (tunnel_mtu(port)) {
            ds_put_format(ds, ", mtu %"PRIu16, tunnel_mtu(port));
        }
        ds_put_char(ds, ')');
    }
    put_features(ds, port->settings->features);
    ds_put_char(ds, '\n');
}

static void
put_reasons(struct ds *ds, const char *kind, const struct smap *reasons)
{
    const struct smap_node **nodes = smap_sort(reasons);

    for (size_t i = 0; i < smap_count(reasons); i++) {
        put_name(ds, kind, nodes[i]->key);
        ds_put_cstr(ds, ": off: ");
        vxoam_put_printable(ds, nodes[i]->value, strlen(nodes[i]->value));
        ds_put_char(ds, '\n');
    }
    free(nodes);
}

/* Where a feature gives way so that no tenant is harmed. */
static const struct {
    const char *counter;
    const char *warning;
} counter_warnings[] = {
    {
        "reassembly_drop_ambiguous",
        "tunnel packets came in fragments that could be different tenants', "
        "and were dropped; stock Open vSwitch sends those with "
        "df_default=false, so turn on vxoam-pmtud at the sending VTEP",
    }, {
        "reassembly_drop_unverified",
        "tunnel packets came in fragments with no checksum to verify them, "
        "and were dropped; turn on outer checksums at the sending VTEP",
    }, {
        "pmtu_drop_no_way_back",
        "too-big errors were dropped, because flows did not lead them to the "
        "sender; a sender on a local port is told when it tries again",
    }, {
        "steer_move_undone",
        "moving flows off lossy paths did not help them, so it was undone; "
        "vxoam/health shows where steering is paused",
    }, {
        "trace_no_room_for_flag",
        "marked packets were too big for Geneve's trace option, so the far "
        "VTEP did not answer them",
    }, {
        "trace_drop_withheld",
        "errors about marked packets were withheld, because they could have "
        "ended a tenant's connection",
    },
};

static void
add_counter_warnings(struct svec *warnings)
{
    struct vxoam_counter *const *counters;
    size_t n;

    counters = vxoam_counters(&n);
    for (size_t i = 0; i < n; i++) {
        for (size_t j = 0; j < ARRAY_SIZE(counter_warnings); j++) {
            if (!strcmp(counters[i]->name, counter_warnings[j].counter)
                && vxoam_counter_read(counters[i])) {
                svec_add_nocopy(warnings,
                                xasprintf("%s (%s: %llu)",
                                          counter_warnings[j].warning,
                                          counters[i]->name,
                                          vxoam_counter_read(counters[i])));
            }
        }
    }
}

static void
put_trusted(struct ds *ds, const struct sset *trusted)
{
    const char **names = sset_sort(trusted);

    ds_put_cstr(ds, "trusted ports:");
    for (size_t i = 0; i < sset_count(trusted); i++) {
        put_name(ds, i ? "," : "", names[i]);
    }
    ds_put_cstr(ds, sset_is_empty(trusted) ? " none\n" : "\n");
    free(names);
}

/* Adds the values in force for the switch, if 'port' is null, and otherwise
 * those that 'port' has a key of its own for. */
static void
get_values(const struct vxoam_port *port, struct smap *values)
{
    const struct smap *keys = vxoam_keys_of(port ? port->name : NULL);
    struct smap all = SMAP_INITIALIZER(&all);
    const struct smap_node *node;

    if (keys) {
        vxoam_settings_describe(port ? port->settings
                                : vxoam_switch_get()->settings, &all);
    }
    SMAP_FOR_EACH (node, &all) {
        char *key = xasprintf(VXOAM_KEY_PREFIX "%s", node->key);

        if (port ? (smap_get(keys, key)
                    && vxoam_setting_is_for_interface(node->key))
            : vxoam_setting_is_for_switch(node->key)) {
            smap_add(values, key, node->value);
        }
        free(key);
    }
    smap_destroy(&all);
}

static void
put_values(struct ds *ds, const struct vxoam_port *port)
{
    struct smap values = SMAP_INITIALIZER(&values);
    const struct smap_node **nodes;

    get_values(port, &values);
    nodes = smap_sort(&values);
    for (size_t i = 0; i < smap_count(&values); i++) {
        const char *key = nodes[i]->key;

        ds_put_format(ds, "  %-24s %s%s\n", key, nodes[i]->value,
                      !port && smap_get(vxoam_keys_of(NULL), key) ? "  [set]"
                      : "");
    }
    free(nodes);
    smap_destroy(&values);
}

static struct json *
values_to_json(const struct vxoam_port *port)
{
    struct smap values = SMAP_INITIALIZER(&values);
    struct json *json;

    get_values(port, &values);
    json = smap_to_json(&values);
    smap_destroy(&values);
    return json;
}

static struct ds
show_text(const struct vxoam_switch *sw, const struct problems *problems,
          bool with_values)
{
    struct shash ports = SHASH_INITIALIZER(&ports);
    struct ds ds = DS_EMPTY_INITIALIZER;
    const struct shash_node **nodes;
    const struct shash *errors = vxoam_keys_errors();
    const struct vxoam_port *port;
    const char *key_error;

    ds_put_cstr(&ds, "switch");
    put_features(&ds, sw->settings->features);
    ds_put_char(&ds, '\n');
    if (with_values) {
        put_values(&ds, NULL);
    }
    put_reasons(&ds, "bridge", &problems->bridges);

    HMAP_FOR_EACH (port, name_node, &sw->ports) {
        shash_add(&ports, port->name, port);
    }
    nodes = shash_sort(&ports);
    for (size_t i = 0; i < shash_count(&ports); i++) {
        put_port(&ds, nodes[i]->data);
        if (with_values) {
            put_values(&ds, nodes[i]->data);
        }
    }
    free(nodes);
    shash_destroy(&ports);
    put_reasons(&ds, "tunnel", &problems->tunnels);
    if (vxoam_switch_is_active(sw)) {
        put_trusted(&ds, &sw->trusted);
    }

    for (size_t i = 0; i < problems->warnings.n; i++) {
        ds_put_format(&ds, "warning: %s\n", problems->warnings.names[i]);
    }

    nodes = shash_sort(errors);
    for (size_t i = 0; i < shash_count(errors); i++) {
        ds_put_format(&ds, "error: %s\n", nodes[i]->name);
    }
    free(nodes);

    key_error = vxoam_pd_key_error();
    if (key_error) {
        ds_put_format(&ds, "error: "KEY_FILE": %s\n", key_error);
    }
    return ds;
}

static struct json *
features_to_json(uint32_t features)
{
    struct json *json = json_object_create();

    for (uint32_t bit = 1; bit < VXOAM_F_UNDERLAY; bit <<= 1) {
        json_object_put(json, vxoam_feature_name(bit),
                        json_boolean_create(features & bit));
    }
    return json;
}

static struct json *
port_to_json(const struct vxoam_port *port)
{
    struct json *json = features_to_json(port->settings->features);
    char remote[INET6_ADDRSTRLEN];

    json_object_put_string(json, "bridge", port->bridge);
    json_object_put(json, "settings", values_to_json(port));
    if (port->type) {
        uint16_t mtu = tunnel_mtu(port);

        json_object_put_string(json, "type", vxoam_encap_name(port->type));
        json_object_put_string(json, "remote", remote_string(port, remote));
        json_object_put(json, "key", (port->flow_out_key
                                      ? json_string_create("flow")
                                      : json_integer_create(port->out_key)));
        vxoam_json_put_int_if(json, "mtu", mtu, mtu);
        if (vxoam_peer_host_name(&port->remote)) {
            json_object_put_string(json, "name",
                                   vxoam_peer_host_name(&port->remote));
        }
    }
    return json;
}

static void
add_reasons(struct json *object, const struct smap *reasons)
{
    const struct smap_node *node;

    SMAP_FOR_EACH (node, reasons) {
        struct json *json = features_to_json(0);

        json_object_put_string(json, "unsupported", node->value);
        json_object_put(object, node->key, json);
    }
}

static struct json *
error_to_json(const char *interface, const char *key, const char *value,
              const char *cause)
{
    struct json *json = json_object_create();

    json_object_put(json, "interface", (interface
                                        ? json_string_create(interface)
                                        : json_null_create()));
    json_object_put_string(json, "key", key);
    json_object_put_string(json, "value", value);
    json_object_put_string(json, "error", cause);
    return json;
}

static struct json *
errors_to_json(const struct vxoam_switch *sw, const struct shash *errors)
{
    const struct shash_node **nodes = shash_sort(errors);
    struct json *array = json_array_create_empty();
    const char *key_error = vxoam_pd_key_error();

    for (size_t i = 0; i < shash_count(errors); i++) {
        const struct vxoam_key_error *error = nodes[i]->data;

        json_array_add(array, error_to_json(error->interface, error->key,
                                            error->value, error->cause));
    }
    free(nodes);

    if (key_error) {
        json_array_add(array, error_to_json(NULL, KEY_FILE,
                                            sw->settings->key_file,
                                            key_error));
    }
    return array;
}

static struct json *
strings_to_json(const char *const *strings, size_t n)
{
    struct json *array = json_array_create_empty();

    for (size_t i = 0; i < n; i++) {
        json_array_add(array, json_string_create(strings[i]));
    }
    return array;
}

static struct json *
show_json(const struct vxoam_switch *sw, const struct problems *problems)
{
    struct json *interfaces = json_object_create();
    struct json *tunnels = json_object_create();
    struct json *bridges = json_object_create();
    struct json *json = json_object_create();
    const char **trusted = sset_sort(&sw->trusted);
    const struct svec *warnings = &problems->warnings;
    const struct vxoam_port *port;

    HMAP_FOR_EACH (port, name_node, &sw->ports) {
        json_object_put(port->type ? tunnels : interfaces, port->name,
                        port_to_json(port));
    }
    add_reasons(tunnels, &problems->tunnels);
    add_reasons(bridges, &problems->bridges);

    json_object_put(json, "switch", features_to_json(sw->settings->features));
    json_object_put(json, "settings", values_to_json(NULL));
    json_object_put(json, "bridges", bridges);
    json_object_put(json, "tunnels", tunnels);
    json_object_put(json, "interfaces", interfaces);
    json_object_put(json, "errors", errors_to_json(sw, vxoam_keys_errors()));
    json_object_put(json, "trusted_ports",
                    strings_to_json(trusted, sset_count(&sw->trusted)));
    free(trusted);

    json_object_put(json, "warnings",
                    strings_to_json((const char **) warnings->names,
                                    warnings->n));
    return json;
}

static void
problems_init(struct problems *p)
{
    char *doubt = vxoam_pd_key_warning();

    smap_init(&p->bridges);
    smap_init(&p->tunnels);
    svec_init(&p->warnings);
    if (vxoam_provider->get_problems) {
        vxoam_provider->get_problems(&p->bridges, &p->tunnels, &p->warnings);
    }
    if (vxoam_switch_is_active(vxoam_switch_get())) {
        add_counter_warnings(&p->warnings);
    }
    if (doubt) {
        svec_add_nocopy(&p->warnings, xasprintf(KEY_FILE": %s", doubt));
        free(doubt);
    }
}

static void
problems_destroy(struct problems *p)
{
    smap_destroy(&p->bridges);
    smap_destroy(&p->tunnels);
    svec_destroy(&p->warnings);
}

static struct ds
get_text(bool with_values)
{
    struct problems p;
    struct ds text;

    problems_init(&p);
    text = show_text(vxoam_switch_get(), &p, with_values);
    problems_destroy(&p);
    return text;
}

static struct json *
get_json(void *aux OVS_UNUSED)
{
    struct problems p;
    struct json *json;

    problems_init(&p);
    json = show_json(vxoam_switch_get(), &p);
    problems_destroy(&p);
    return json;
}

/* With the values, the command first waits for all of the records. */
static long long int
await_records(void *started_at, struct ds *progress OVS_UNUSED)
{
    long long int wake = vxoam_records_await(*(long long int *) started_at);

    return wake ? wake : VXOAM_COMMAND_DONE;
}

static void
format_with_values(void *aux OVS_UNUSED, struct ds *ds)
{
    struct ds text = get_text(true);

    ds_put_cstr(ds, ds_cstr(&text));
    ds_destroy(&text);
}

static void
unixctl_show(struct unixctl_conn *conn, int argc, const char *argv[],
             void *aux OVS_UNUSED)
{
    static const struct vxoam_command_class class = {
        .run = await_records,
        .format = format_with_values,
        .to_json = get_json,
        .destroy = free,
    };
    bool with_values = false, follow = false;
    long long int now = time_msec();
    struct vxoam_args args;
    char *error;

    vxoam_args_init(&args, argc - 1, argv + 1);
    if (vxoam_args_bool(&args, "values", &with_values) && with_values) {
        vxoam_args_bool(&args, "follow", &follow);
    }
    error = vxoam_args_finish(&args);

    if (error) {
        vxoam_command_fail(conn, error);
    } else if (with_values) {
        vxoam_command_start(conn, follow, &class, xmemdup(&now, sizeof now));
    } else if (vxoam_command_is_json(conn)) {
        unixctl_command_reply_json(conn, get_json(NULL));
    } else {
        vxoam_command_reply_text(conn, get_text(false));
    }
}

static void
format_as_json(const struct json *json, struct ds *ds)
{
    json_to_ds(json, JSSF_SORT, ds);
}

/* Tells ovs-vxoam whether it has to look a name up, and whether this is the
 * daemon to ask about it. */
static void
unixctl_resolve(struct unixctl_conn *conn, int argc OVS_UNUSED,
                const char *argv[], void *aux OVS_UNUSED)
{
    const struct vxoam_switch *sw = vxoam_switch_get();
    const struct vxoam_port *port = vxoam_switch_find_port(sw, argv[1]);
    const struct vxoam_port *tunnel = NULL;
    struct json *json = json_object_create();
    struct in6_addr addr;
    char *error = vxoam_names_parse_remote(argv[1], &addr);

    if (!error) {
        tunnel = vxoam_switch_next_tunnel(sw, &addr, NULL);
    }
    vxoam_json_put_bool(json, "known", !error || (port && port->type));
    vxoam_json_put_bool(json, "peer",
                        tunnel && (ipv6_addr_is_set(&tunnel->remote)
                                   || vxoam_peer_find(&addr)));
    vxoam_json_put_bool(json, "has_tunnels", sw->n_kinds > 0);
    json_object_put(json, "reported_by",
                    vxoam_names_find_reported(argv[1], &addr)
                    ? vxoam_addr_to_json(&addr) : json_null_create());
    free(error);
    vxoam_command_reply(conn, json, format_as_json);
}

static void
show_init(void)
{
    unixctl_command_register("vxoam/show", "[values=true]", 0, 2, unixctl_show,
                             NULL);
    unixctl_command_register("vxoam/resolve", "name", 1, 1, unixctl_resolve,
                             NULL);
    vxoam_daemon_commands_init(NULL);
}

const struct vxoam_part vxoam_show_part = { .init = show_init };
