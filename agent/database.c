/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/agent/database.h"

#include "lib/vswitch-idl.h"
#include "odp-util.h"
#include "packets.h"
#include "socket-util.h"
#include "vxoam/agent/layout.h"
#include "vxoam/oam/records.h"

static struct ovsdb_idl *idl;
static unsigned int seqno;
static char *unreachable;       /* What to say until there is a connection. */

/* The switch has tunnels, but only on the userspace datapath. */
static bool all_userspace;

void
agent_database_open(const char *remote)
{
    static const struct ovsdb_idl_column *const columns[] = {
        &ovsrec_open_vswitch_col_bridges,
        &ovsrec_open_vswitch_col_other_config,
        &ovsrec_open_vswitch_col_external_ids,
        &ovsrec_bridge_col_name,
        &ovsrec_bridge_col_ports,
        &ovsrec_bridge_col_datapath_type,
        &ovsrec_bridge_col_other_config,
        &ovsrec_bridge_col_external_ids,
        &ovsrec_port_col_name,
        &ovsrec_port_col_interfaces,
        &ovsrec_port_col_other_config,
        &ovsrec_port_col_external_ids,
        &ovsrec_interface_col_name,
        &ovsrec_interface_col_type,
        &ovsrec_interface_col_ofport,
        &ovsrec_interface_col_options,
        &ovsrec_interface_col_other_config,
        &ovsrec_interface_col_external_ids,
    };

    idl = ovsdb_idl_create(remote, &ovsrec_idl_class, false, true);
    for (size_t i = 0; i < ARRAY_SIZE(columns); i++) {
        ovsdb_idl_add_column(idl, columns[i]);
    }
    seqno = ovsdb_idl_get_seqno(idl);
    unreachable = xasprintf("cannot read Open vSwitch's database at %s; for "
                            "Linux's own VXLAN devices, use --config", remote);
}

bool
agent_database_is_open(void)
{
    return idl != NULL;
}

/* Returns true if the database has changed, and then has given its keys to the
 * module.  While its server is away, all stays as it was. */
bool
agent_database_run(void)
{
    const struct ovsrec_open_vswitch *cfg;

    if (!idl) {
        return false;
    }

    ovsdb_idl_run(idl);
    if (seqno == ovsdb_idl_get_seqno(idl)) {
        return false;
    }
    seqno = ovsdb_idl_get_seqno(idl);

    cfg = ovsrec_open_vswitch_first(idl);
    if (cfg) {
        vxoam_records_read(cfg);
    }
    return true;
}

void
agent_database_wait(void)
{
    if (idl) {
        ovsdb_idl_wait(idl);
    }
}

const char *
agent_database_why_unusable(void)
{
    return (!idl ? NULL
            : !ovsdb_idl_has_ever_connected(idl) ? unreachable
            : all_userspace ? "the tunnels are on the userspace datapath, "
                              "which needs the patched ovs-vswitchd"
            : NULL);
}

static bool
option_is(const struct smap *options, const char *key, const char *value)
{
    return !strcmp(smap_get_def(options, key, ""), value);
}

/* Returns true if the option 'key' is "flow", and otherwise stores its
 * address. */
static bool
read_address(const struct smap *options, const char *key,
             struct in6_addr *addr)
{
    const char *s = smap_get_def(options, key, "");
    struct in_addr ipv4;

    if (addr_is_ipv6(s)) {
        lookup_ipv6(s, addr);
    } else if (ip_parse(s, &ipv4.s_addr) && ipv4.s_addr) {
        *addr = in6_addr_mapped_ipv4(ipv4.s_addr);
    }
    return !strcmp(s, "flow");
}

/* Likewise for "in_key" or "out_key". */
static bool
read_key(const struct smap *options, const char *key, uint32_t *vni)
{
    const char *s = smap_get_def(options, key,
                                 smap_get_def(options, "key", "0"));

    *vni = strtoull(s, NULL, 0) & 0xffffff;
    return !strcmp(s, "flow");
}

/* Reads the 'options' of a tunnel as ovs-vswitchd does. */
static void
read_options(const struct smap *options, struct vxoam_port *port)
{
    long int tos = strtol(smap_get_def(options, "tos", "0"), NULL, 0);
    int udp_port = smap_get_int(options, "dst_port", 0);
    int ttl = smap_get_int(options, "ttl", 0);

    port->udp_port = (udp_port ? udp_port
                      : port->type == VXOAM_ENCAP_GENEVE ? VXOAM_GENEVE_PORT
                      : VXOAM_VXLAN_PORT);
    read_address(options, "remote_ip", &port->remote);
    port->flow_local = read_address(options, "local_ip", &port->local);
    port->flow_in_key = read_key(options, "in_key", &port->in_key);
    port->flow_out_key = read_key(options, "out_key", &port->out_key);
    port->mark = smap_get_uint(options, "egress_pkt_mark", 0);
    port->ttl = ttl ? ttl : VXOAM_DEFAULT_TTL;
    port->inherit_ttl = option_is(options, "ttl", "inherit");
    port->tos = tos == (tos & IP_DSCP_MASK) ? tos : 0;
    port->inherit_tos = option_is(options, "tos", "inherit");
    port->dont_fragment = !option_is(options, "df_default", "false");
    port->csum4 = option_is(options, "csum", "true");
    port->csum6 = !option_is(options, "csum", "false");
}

static bool
is_tunnel(const struct ovsrec_interface *iface)
{
    return smap_get(&iface->options, "remote_ip") != NULL;
}

static void
add_tunnel(const struct ovsrec_bridge *bridge, const struct ovsrec_port *row,
           const struct ovsrec_interface *iface)
{
    const char *exts = smap_get_def(&iface->options, "exts", "");
    bool geneve = !strcmp(iface->type, "geneve");
    struct vxoam_port port;
    char *device;

    if ((!geneve && strcmp(iface->type, "vxlan")) || strstr(exts, "gpe")) {
        smap_replace(&agent_layout.bad_tunnels, iface->name,
                     "the agent serves only plain VXLAN and Geneve");
        return;
    } else if (!iface->n_ofport || iface->ofport[0] <= 0) {
        smap_replace(&agent_layout.bad_tunnels, iface->name,
                     "ovs-vswitchd has not set it up; see its \"error\" "
                     "column");
        return;
    }

    memset(&port, 0, sizeof port);
    port.type = geneve ? VXOAM_ENCAP_GENEVE : VXOAM_ENCAP_VXLAN;
    port.ofp_port = u16_to_ofp(iface->ofport[0]);
    read_options(&iface->options, &port);
    agent_layout.flow_remotes |= !ipv6_addr_is_set(&port.remote);
    if (strstr(exts, "gbp")) {
        sset_add(&agent_layout.gbp, iface->name);
    }
    if (smap_get(&row->external_ids, "ovn-chassis-id")) {
        sset_add(&agent_layout.ovn, iface->name);
    }

    /* All tunnels with one UDP port share a device. */
    device = xasprintf("%s_sys_%"PRIu16, geneve ? "genev" : "vxlan",
                       port.udp_port);
    agent_layout_add_device(device, &(struct vxoam_bpf_device) {
        .dport = agent_port_to_bpf(port.udp_port),
        .external = true,
        .geneve = geneve,
    });
    free(device);

    agent_layout_add_port(iface->name, bridge->name, &port);
}

/* Returns true if a packet could get from 'bridge' into a tunnel. */
static bool
leads_to_tunnels(const struct ovsrec_bridge *bridge)
{
    for (size_t i = 0; i < bridge->n_ports; i++) {
        for (size_t j = 0; j < bridge->ports[i]->n_interfaces; j++) {
            const struct ovsrec_interface *iface;

            iface = bridge->ports[i]->interfaces[j];
            if (is_tunnel(iface) || !strcmp(iface->type, "patch")) {
                return true;
            }
        }
    }
    return false;
}

static void
add_other(const struct ovsrec_bridge *bridge,
          const struct ovsrec_interface *iface, bool for_tenants)
{
    struct vxoam_port port;

    memset(&port, 0, sizeof port);
    agent_layout_add_port(iface->name, bridge->name, &port);
    if (for_tenants) {
        smap_replace(!strcmp(iface->type, "internal") ? &agent_layout.host_side
                     : &agent_layout.access, iface->name, bridge->name);
    }
}

/* Adds 'bridge' to the layout.  Returns true if it has tunnels that are for
 * another owner. */
static bool
add_bridge(const struct ovsrec_bridge *bridge)
{
    static const char why[] = "it is on the userspace datapath, which needs "
                              "the patched ovs-vswitchd";
    bool ours = (!bridge->datapath_type[0]
                 || !strcmp(bridge->datapath_type, "system"));
    bool for_tenants = leads_to_tunnels(bridge);
    bool foreign = false;

    if (!ours) {
        smap_replace(&agent_layout.bad_bridges, bridge->name, why);
    }
    for (size_t i = 0; i < bridge->n_ports; i++) {
        const struct ovsrec_port *port = bridge->ports[i];

        for (size_t j = 0; j < port->n_interfaces; j++) {
            const struct ovsrec_interface *iface = port->interfaces[j];

            if (ours && is_tunnel(iface)) {
                add_tunnel(bridge, port, iface);
            } else if (ours) {
                add_other(bridge, iface, for_tenants);
            } else if (is_tunnel(iface)) {
                smap_replace(&agent_layout.bad_tunnels, iface->name, why);
                foreign = true;
            }
        }
    }
    return foreign;
}

/* Adds the switch's tunnels and ports to the layout. */
void
agent_database_describe(void)
{
    const struct ovsrec_open_vswitch *cfg = ovsrec_open_vswitch_first(idl);
    struct vxoam_switch *sw = agent_layout.sw;
    bool foreign = false;

    for (size_t i = 0; cfg && i < cfg->n_bridges; i++) {
        foreign |= add_bridge(cfg->bridges[i]);
    }

    /* The keys are then for the patched switch, and so is the UDP port for
     * path reports. */
    all_userspace = foreign && !sw->n_kinds;
    if (all_userspace) {
        sw->features = sw->settings->features = 0;
        agent_layout.digest++;
    }

    if (cfg && smap_get_bool(&cfg->other_config, "hw-offload", false)
        && vxoam_switch_is_active(sw)) {
        svec_add(&agent_layout.warnings, "hw-offload is on: an offloaded flow "
                 "skips steering and the size check");
    }
}
