/* SPDX-License-Identifier: Apache-2.0 */

/* vxoam/show and vxoam/stats. */

#include <config.h>

#include "openvswitch/dynamic-string.h"
#include "openvswitch/json.h"
#include "packets.h"
#include "svec.h"
#include "unixctl.h"
#include "vxoam/io/daemon-commands.h"
#include "vxoam/lib/base/counter.h"
#include "vxoam/lib/vtep/peer.h"
#include "vxoam/lib/vtep/switch.h"
#include "vxoam/oam/pd.h"
#include "vxoam/ofproto/describe.h"
#include "vxoam/ofproto/vxoam.h"

/* Unlike other keys, this one can go bad with no change in the database. */
#define KEY_FILE VXOAM_KEY_PREFIX "key-file"

static bool
wants_json(struct unixctl_conn *conn)
{
    return unixctl_command_get_output_format(conn) == UNIXCTL_OUTPUT_FMT_JSON;
}

/* Returns the outer MTU that 'tunnel' is known to have, or 0. */
static uint16_t
tunnel_mtu(const struct vxoam_port *tunnel)
{
    const struct vxoam_peer *peer = vxoam_peer_find(&tunnel->remote);
    struct vxoam_path path;

    if (!peer) {
        return 0;
    }
    vxoam_peer_get_path(peer, &path);
    return (path.mtu && path.link_mtu ? MIN(path.mtu, path.link_mtu)
            : MAX(path.mtu, path.link_mtu));
}

static const char *
remote_string(const struct vxoam_port *tunnel, char buffer[INET6_ADDRSTRLEN])
{
    return (ipv6_addr_is_set(&tunnel->remote)
            ? ipv6_string_mapped(buffer, &tunnel->remote) : "flow");
}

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
        ds_put_format(ds, " (%s to %s, key ", vxoam_encap_name(port->type),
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
} concessions[] = {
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
        "trace_no_room_for_flag",
        "marked packets were too big for Geneve's trace option, so the far "
        "VTEP did not answer them",
    }, {
        "trace_drop_withheld",
        "errors about marked packets were withheld, because they could have "
        "ended a tenant's connection",
    },
};

/* Appends to 'warnings' what keeps a feature from working in full. */
static void
get_warnings(const struct vxoam_switch *sw,
             const struct vxoam_findings *findings, struct svec *warnings)
{
    struct vxoam_counter *const *counters;
    const char **names;
    size_t n;

    if (!vxoam_switch_is_active(sw)) {
        return;
    }

    if (findings->hw_offload) {
        svec_add(warnings, "hw-offload is on: a flow with one of vxoam's "
                 "datapath actions is not offloaded, and an offloaded tunnel "
                 "push skips steering and the size check");
    }

    names = sset_sort(&findings->no_uplink);
    for (size_t i = 0; i < sset_count(&findings->no_uplink); i++) {
        struct ds ds = DS_EMPTY_INITIALIZER;

        put_name(&ds, "bridge", names[i]);
        ds_put_cstr(&ds, ": cannot tell which port is the uplink, so errors "
                    "from the underlay are ignored; set "
                    "other_config:vxoam-underlay=true on its interface");
        svec_add_nocopy(warnings, ds_steal_cstr(&ds));
    }
    free(names);

    counters = vxoam_counters(&n);
    for (size_t i = 0; i < n; i++) {
        for (size_t j = 0; j < ARRAY_SIZE(concessions); j++) {
            if (!strcmp(counters[i]->name, concessions[j].counter)
                && vxoam_counter_read(counters[i])) {
                svec_add_nocopy(warnings,
                                xasprintf("%s (%s: %llu)",
                                          concessions[j].warning,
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

static char *
show_text(const struct vxoam_switch *sw, const struct vxoam_findings *findings)
{
    struct shash ports = SHASH_INITIALIZER(&ports);
    struct ds ds = DS_EMPTY_INITIALIZER;
    const struct shash_node **nodes;
    struct svec warnings = SVEC_EMPTY_INITIALIZER;
    const struct vxoam_port *port;
    const char *key_error;

    ds_put_cstr(&ds, "switch");
    put_features(&ds, sw->settings->features);
    ds_put_char(&ds, '\n');
    put_reasons(&ds, "bridge", &findings->bridges);

    HMAP_FOR_EACH (port, name_node, &sw->ports) {
        shash_add(&ports, port->name, port);
    }
    nodes = shash_sort(&ports);
    for (size_t i = 0; i < shash_count(&ports); i++) {
        put_port(&ds, nodes[i]->data);
    }
    free(nodes);
    shash_destroy(&ports);
    put_reasons(&ds, "tunnel", &findings->tunnels);
    if (vxoam_switch_is_active(sw)) {
        put_trusted(&ds, &sw->trusted);
    }

    get_warnings(sw, findings, &warnings);
    for (size_t i = 0; i < warnings.n; i++) {
        ds_put_format(&ds, "warning: %s\n", warnings.names[i]);
    }
    svec_destroy(&warnings);

    nodes = shash_sort(&findings->errors);
    for (size_t i = 0; i < shash_count(&findings->errors); i++) {
        ds_put_format(&ds, "error: %s\n", nodes[i]->name);
    }
    free(nodes);

    key_error = vxoam_pd_key_error();
    if (key_error) {
        ds_put_format(&ds, "error: "KEY_FILE": %s\n", key_error);
    }
    return ds_steal_cstr(&ds);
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
    if (port->type) {
        uint16_t mtu = tunnel_mtu(port);

        json_object_put_string(json, "type", vxoam_encap_name(port->type));
        json_object_put_string(json, "remote", remote_string(port, remote));
        json_object_put(json, "key", (port->flow_out_key
                                      ? json_string_create("flow")
                                      : json_integer_create(port->out_key)));
        json_object_put(json, "mtu",
                        mtu ? json_integer_create(mtu) : json_null_create());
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
show_json(const struct vxoam_switch *sw, const struct vxoam_findings *findings)
{
    struct json *interfaces = json_object_create();
    struct json *tunnels = json_object_create();
    struct json *bridges = json_object_create();
    struct json *json = json_object_create();
    const char **trusted = sset_sort(&sw->trusted);
    struct svec warnings = SVEC_EMPTY_INITIALIZER;
    const struct vxoam_port *port;

    HMAP_FOR_EACH (port, name_node, &sw->ports) {
        json_object_put(port->type ? tunnels : interfaces, port->name,
                        port_to_json(port));
    }
    add_reasons(tunnels, &findings->tunnels);
    add_reasons(bridges, &findings->bridges);

    json_object_put(json, "switch", features_to_json(sw->settings->features));
    json_object_put(json, "bridges", bridges);
    json_object_put(json, "tunnels", tunnels);
    json_object_put(json, "interfaces", interfaces);
    json_object_put(json, "errors", errors_to_json(sw, &findings->errors));
    json_object_put(json, "trusted_ports",
                    strings_to_json(trusted, sset_count(&sw->trusted)));
    free(trusted);

    get_warnings(sw, findings, &warnings);
    json_object_put(json, "warnings",
                    strings_to_json((const char **) warnings.names,
                                    warnings.n));
    svec_destroy(&warnings);
    return json;
}

static void
unixctl_show(struct unixctl_conn *conn, int argc OVS_UNUSED,
             const char *argv[] OVS_UNUSED, void *aux OVS_UNUSED)
{
    const struct vxoam_findings *findings = vxoam_survey_findings();
    const struct vxoam_switch *sw = vxoam_switch_get();

    if (wants_json(conn)) {
        unixctl_command_reply_json(conn, show_json(sw, findings));
    } else {
        char *text = show_text(sw, findings);

        unixctl_command_reply(conn, text);
        free(text);
    }
}

static void
status_init(void)
{
    unixctl_command_register("vxoam/show", "", 0, 0, unixctl_show, NULL);
    vxoam_daemon_commands_init(NULL);
}

const struct vxoam_part vxoam_status_part = { .init = status_init };
