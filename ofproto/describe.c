/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/ofproto/describe.h"

#include "hash.h"
#include "lib/vswitch-idl.h"
#include "netdev-vport.h"
#include "ofproto/ofproto-dpif.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/vlog.h"
#include "simap.h"
#include "vxoam/lib/vtep/switch.h"
#include "vxoam/ofproto/uplinks.h"

VLOG_DEFINE_THIS_MODULE(vxoam_config);

/* What the database says.  Only "vxoam-*" keys are kept. */
static struct smap switch_keys = SMAP_INITIALIZER(&switch_keys);
static struct shash interface_keys = SHASH_INITIALIZER(&interface_keys);
static struct sset bridges = SSET_INITIALIZER(&bridges);

static struct vxoam_findings findings = {
    .errors = SHASH_INITIALIZER(&findings.errors),
    .bridges = SMAP_INITIALIZER(&findings.bridges),
    .tunnels = SMAP_INITIALIZER(&findings.tunnels),
    .no_uplink = SSET_INITIALIZER(&findings.no_uplink),
};

/* A key in another letter case is kept too, to be reported as unknown. */
static void
copy_keys(struct smap *dst, const struct smap *other_config)
{
    const struct smap_node *node;

    SMAP_FOR_EACH (node, other_config) {
        if (!strncasecmp(node->key, "vxoam", strlen("vxoam"))) {
            smap_add(dst, node->key, node->value);
        }
    }
}

static void
free_error(struct vxoam_key_error *error)
{
    free(error->interface);
    free(error->key);
    free(error->value);
    free(error->cause);
    free(error);
}

static char *
describe_error(const struct vxoam_key_error *error)
{
    struct ds ds = DS_EMPTY_INITIALIZER;

    if (error->interface) {
        ds_put_cstr(&ds, "interface ");
        vxoam_put_printable(&ds, error->interface, strlen(error->interface));
        ds_put_cstr(&ds, ": ");
    }
    ds_put_cstr(&ds, "other_config:");
    vxoam_put_printable(&ds, error->key, strlen(error->key));
    ds_put_cstr(&ds, "=\"");
    vxoam_put_printable(&ds, error->value, strlen(error->value));
    ds_put_format(&ds, "\": %s", error->cause);
    return ds_steal_cstr(&ds);
}

/* Records what is wrong with the keys of 'interface', or of the switch if that
 * is null, and logs whatever is not among the 'known' errors. */
static void
check_keys(const char *interface, const struct smap *keys,
           const struct shash *known)
{
    struct smap causes = SMAP_INITIALIZER(&causes);
    const struct smap_node *node;

    vxoam_settings_destroy(vxoam_settings_create(&switch_keys,
                                                 interface ? keys : NULL,
                                                 &causes));
    SMAP_FOR_EACH (node, &causes) {
        struct vxoam_key_error *error = xmalloc(sizeof *error);
        char *message;

        error->interface = nullable_xstrdup(interface);
        error->key = xstrdup(node->key);
        error->value = xstrdup(smap_get(keys, node->key));
        error->cause = xstrdup(node->value);

        message = describe_error(error);
        if (!shash_find(known, message)) {
            VLOG_WARN("%s", message);
        }
        shash_add_nocopy(&findings.errors, message, error);
    }
    smap_destroy(&causes);
}

static void
read_port_keys(const struct ovsrec_port *port, const struct shash *known)
{
    for (size_t i = 0; i < port->n_interfaces; i++) {
        const struct ovsrec_interface *interface = port->interfaces[i];
        struct smap keys = SMAP_INITIALIZER(&keys);

        copy_keys(&keys, &interface->other_config);
        if (!smap_is_empty(&keys)
            && !shash_find(&interface_keys, interface->name)) {
            struct smap *copy = xmalloc(sizeof *copy);

            smap_clone(copy, &keys);
            shash_add(&interface_keys, interface->name, copy);
            check_keys(interface->name, copy, known);
        }
        smap_destroy(&keys);
    }
}

void
vxoam_survey_read_keys(const struct ovsrec_open_vswitch *cfg)
{
    struct shash known = SHASH_INITIALIZER(&known);
    struct shash_node *node;

    SHASH_FOR_EACH (node, &interface_keys) {
        smap_destroy(node->data);
    }
    shash_clear_free_data(&interface_keys);
    smap_clear(&switch_keys);
    sset_clear(&bridges);
    shash_swap(&known, &findings.errors);

    findings.hw_offload = smap_get_bool(&cfg->other_config, "hw-offload",
                                        false);
    vxoam_uplinks_configure(cfg);

    copy_keys(&switch_keys, &cfg->other_config);
    check_keys(NULL, &switch_keys, &known);
    for (size_t i = 0; i < cfg->n_bridges; i++) {
        const struct ovsrec_bridge *bridge = cfg->bridges[i];

        sset_add(&bridges, bridge->name);
        for (size_t j = 0; j < bridge->n_ports; j++) {
            read_port_keys(bridge->ports[j], &known);
        }
    }

    SHASH_FOR_EACH (node, &known) {
        free_error(node->data);
    }
    shash_destroy(&known);
}

static uint32_t
hash_keys(const struct smap *keys)
{
    const struct smap_node *node;
    uint32_t hash = 0;

    SMAP_FOR_EACH (node, keys) {
        hash += hash_string(node->value, hash_string(node->key, 0));
    }
    return hash;
}

static enum vxoam_encap_type
tunnel_type(const struct netdev *netdev,
            const struct netdev_tunnel_config *cfg)
{
    const char *type = netdev_get_type(netdev);

    if (!strcmp(type, "vxlan")) {
        return (cfg->exts & (1 << OVS_VXLAN_EXT_GPE) ? VXOAM_ENCAP_GPE
                : VXOAM_ENCAP_VXLAN);
    }
    return (!strcmp(type, "geneve") ? VXOAM_ENCAP_GENEVE
            : !strcmp(type, "gre") || !strcmp(type, "ip6gre") ? VXOAM_ENCAP_GRE
            : VXOAM_ENCAP_NONE);
}

static void
describe_tunnel(const struct ofproto_dpif *ofproto,
                const struct netdev *netdev,
                const struct netdev_tunnel_config *cfg,
                struct vxoam_port *port)
{
    char buffer[NETDEV_VPORT_NAME_BUFSIZE];
    bool is_gre;

    port->type = tunnel_type(netdev, cfg);
    if (!port->type) {
        smap_add_format(&findings.tunnels, netdev_get_name(netdev),
                        "tunnels of type %s are not supported",
                        netdev_get_type(netdev));
        return;
    }

    is_gre = port->type == VXOAM_ENCAP_GRE;
    port->udp_port = is_gre ? 0 : ntohs(cfg->dst_port);
    port->odp_port = u32_to_odp(simap_get(
        &ofproto->backer->tnl_backers,
        netdev_vport_get_dpif_port(netdev, buffer, sizeof buffer)));
    port->remote = cfg->ip_dst_flow ? in6addr_any : cfg->ipv6_dst;
    port->local = cfg->ip_src_flow ? in6addr_any : cfg->ipv6_src;
    port->flow_local = cfg->ip_src_flow;
    port->flow_in_key = cfg->in_key_flow;
    port->flow_out_key = cfg->out_key_flow;
    port->in_key = ntohll(cfg->in_key);
    port->out_key = ntohll(cfg->out_key) & (is_gre ? UINT32_MAX : 0xffffff);
    port->l3 = cfg->pt_mode == NETDEV_PT_LEGACY_L3;
}

/* Adds 'ofport' to 'sw' and returns a digest of all that we use of it. */
static uint32_t
survey_port(struct vxoam_switch *sw, const struct ofproto_dpif *ofproto,
            const struct ofport *ofport)
{
    const struct netdev *netdev = ofport->netdev;
    const struct netdev_tunnel_config *cfg = netdev_get_tunnel_config(netdev);
    const char *name = netdev_get_name(netdev);
    const struct smap *keys = shash_find_data(&interface_keys, name);
    uint32_t hash = hash_string(name, hash_string(ofproto->up.name, 0));
    const struct bond *bond = ofproto_dpif_port_bond(ofport);
    struct dpif_port member;
    struct vxoam_port port;
    int mtu;

    memset(&port, 0, sizeof port);
    port.ofp_port = ofport->ofp_port;
    if (cfg) {
        describe_tunnel(ofproto, netdev, cfg, &port);
    } else if (netdev_vport_is_patch(netdev)) {
        sset_add(&sw->patch_bridges, ofproto->up.name);
    } else if (!netdev_get_mtu(netdev, &mtu) && mtu > 0) {
        hash = hash_int(mtu, hash);
    }
    hash = hash_bytes(&port, sizeof port, hash);

    if (bond
        && !dpif_port_query_by_name(ofproto->backer->dpif, name, &member)) {
        vxoam_switch_add_bond_member(sw, bond, member.port_no);
        hash = hash_pointer(bond, hash_int(odp_to_u32(member.port_no), hash));
        dpif_port_destroy(&member);
    }

    if (keys) {
        struct smap ignored = SMAP_INITIALIZER(&ignored);

        port.settings = vxoam_settings_create(&switch_keys, keys, &ignored);
        smap_destroy(&ignored);
        hash = hash_int(hash_keys(keys), hash);
    }
    if (keys || port.type) {
        port.bridge = ofproto->up.name;
        vxoam_switch_add_port(sw, name, &port);
    }
    return hash;
}

static bool
is_userspace(const struct ofproto_dpif *ofproto)
{
    return ofproto->backer->rt_support.tnl_push_pop;
}

static void
note_foreign_bridge(const struct ofproto_dpif *ofproto)
{
    char *why = xasprintf("vxoam needs the userspace datapath, but bridge %s "
                          "is on the \"%s\" datapath",
                          ofproto->up.name, ofproto->up.type);
    const struct ofport *ofport;

    smap_add(&findings.bridges, ofproto->up.name, why);
    HMAP_FOR_EACH (ofport, hmap_node, &ofproto->up.ports) {
        if (netdev_get_tunnel_config(ofport->netdev)) {
            smap_add(&findings.tunnels, netdev_get_name(ofport->netdev), why);
        }
    }
    free(why);
}

/* Returns a new description of the switch, whose flows use 'actions'.  Two
 * descriptions that store the same '*digest' translate flows alike. */
struct vxoam_switch *
vxoam_survey(uint32_t actions, uint32_t *digest)
{
    struct smap ignored = SMAP_INITIALIZER(&ignored);
    struct sset ours = SSET_INITIALIZER(&ours);
    struct vxoam_switch *sw;
    const char *name;

    sw = vxoam_switch_create(vxoam_settings_create(&switch_keys, NULL,
                                                   &ignored));
    smap_destroy(&ignored);
    sw->actions = actions;
    *digest = hash_int(actions, hash_keys(&switch_keys));

    smap_clear(&findings.bridges);
    smap_clear(&findings.tunnels);
    SSET_FOR_EACH (name, &bridges) {
        const struct ofproto_dpif *ofproto = ofproto_dpif_lookup_by_name(name);
        const struct ofport *ofport;

        if (ofproto && !is_userspace(ofproto)) {
            note_foreign_bridge(ofproto);
        } else if (ofproto) {
            sset_add(&ours, name);
            HMAP_FOR_EACH (ofport, hmap_node, &ofproto->up.ports) {
                *digest += survey_port(sw, ofproto, ofport);
            }
        }
    }

    sset_clear(&findings.no_uplink);
    if (vxoam_switch_is_active(sw)) {
        vxoam_uplinks_find(sw, &ours, &findings.no_uplink);
        SSET_FOR_EACH (name, &sw->trusted) {
            *digest += hash_string(name, 0);
        }
    }
    sset_destroy(&ours);
    return sw;
}

const struct vxoam_findings *
vxoam_survey_findings(void)
{
    return &findings;
}

/* Returns the userspace datapath, or NULL.  If there are several, as only in
 * tests, it is the one with the most tunnels. */
struct dpif_backer *
vxoam_survey_backer(void)
{
    struct dpif_backer *best = NULL;
    struct shash_node *node;

    SHASH_FOR_EACH (node, &all_dpif_backers) {
        struct dpif_backer *backer = node->data;

        if (backer->rt_support.tnl_push_pop
            && (!best || (atomic_count_get(&backer->tnl_count)
                          > atomic_count_get(&best->tnl_count)))) {
            best = backer;
        }
    }
    return best;
}
