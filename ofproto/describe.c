/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/ofproto/describe.h"

#include "hash.h"
#include "lib/vswitch-idl.h"
#include "netdev-vport.h"
#include "ofproto/ofproto-dpif.h"
#include "openvswitch/dynamic-string.h"
#include "simap.h"
#include "svec.h"
#include "vxoam/lib/vtep/switch.h"
#include "vxoam/oam/keys.h"
#include "vxoam/oam/records.h"
#include "vxoam/ofproto/uplinks.h"

/* From the database. */
static struct sset bridges = SSET_INITIALIZER(&bridges);
static bool hw_offload;

/* From the last description: why vxoam cannot work on a bridge or tunnel, by
 * its name, and the bridges whose uplink is not known. */
static struct smap bad_bridges = SMAP_INITIALIZER(&bad_bridges);
static struct smap bad_tunnels = SMAP_INITIALIZER(&bad_tunnels);
static struct sset no_uplink = SSET_INITIALIZER(&no_uplink);

void
vxoam_describe_configure(const struct ovsrec_open_vswitch *cfg)
{
    hw_offload = smap_get_bool(&cfg->other_config, "hw-offload", false);
    vxoam_uplinks_configure(cfg);
    vxoam_records_read_other_config(cfg);

    sset_clear(&bridges);
    for (size_t i = 0; i < cfg->n_bridges; i++) {
        sset_add(&bridges, cfg->bridges[i]->name);
    }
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
        smap_add_format(&bad_tunnels, netdev_get_name(netdev),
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
    port->ttl = cfg->ttl_inherit ? VXOAM_DEFAULT_TTL : cfg->ttl;
    port->tos = cfg->tos;
    port->inherit_tos = cfg->tos_inherit;
    port->inherit_ttl = cfg->ttl_inherit;
    port->mark = cfg->set_egress_pkt_mark ? cfg->egress_pkt_mark : 0;
    port->dont_fragment = cfg->dont_fragment;
    port->csum4 = cfg->csum == NETDEV_TNL_CSUM_ENABLED;
    port->csum6 = port->csum4 || cfg->csum == NETDEV_TNL_CSUM_DEFAULT;
}

/* Adds 'ofport' to 'sw' and returns a digest of all that we use of it. */
static uint32_t
describe_port(struct vxoam_switch *sw, const struct ofproto_dpif *ofproto,
              const struct ofport *ofport)
{
    const struct netdev *netdev = ofport->netdev;
    const struct netdev_tunnel_config *cfg = netdev_get_tunnel_config(netdev);
    const char *name = netdev_get_name(netdev);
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

    port.settings = vxoam_keys_to_settings(name, &hash);
    if (port.settings || port.type) {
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
                          "is on the \"%s\" datapath%s",
                          ofproto->up.name, ofproto->up.type,
                          strcmp(ofproto->up.type, "system") ? ""
                          : "; ovs-vxoam-agent serves that one");
    const struct ofport *ofport;

    smap_add(&bad_bridges, ofproto->up.name, why);
    HMAP_FOR_EACH (ofport, hmap_node, &ofproto->up.ports) {
        if (netdev_get_tunnel_config(ofport->netdev)) {
            smap_add(&bad_tunnels, netdev_get_name(ofport->netdev), why);
        }
    }
    free(why);
}

/* Returns a new description of the switch, whose flows use 'actions'.  Two
 * descriptions that store the same '*digest' translate flows alike. */
struct vxoam_switch *
vxoam_describe(uint32_t actions, uint32_t *digest)
{
    struct sset ours = SSET_INITIALIZER(&ours);
    struct vxoam_switch *sw;
    const char *name;

    *digest = actions;
    sw = vxoam_switch_create(vxoam_keys_to_settings(NULL, digest));
    sw->actions = actions;

    smap_clear(&bad_bridges);
    smap_clear(&bad_tunnels);
    SSET_FOR_EACH (name, &bridges) {
        const struct ofproto_dpif *ofproto = ofproto_dpif_lookup_by_name(name);
        const struct ofport *ofport;

        if (ofproto && !is_userspace(ofproto)) {
            note_foreign_bridge(ofproto);
        } else if (ofproto) {
            sset_add(&ours, name);
            HMAP_FOR_EACH (ofport, hmap_node, &ofproto->up.ports) {
                *digest += describe_port(sw, ofproto, ofport);
            }
        }
    }

    sset_clear(&no_uplink);
    if (vxoam_switch_is_active(sw)) {
        vxoam_uplinks_find(sw, &ours, &no_uplink);
        SSET_FOR_EACH (name, &sw->trusted) {
            *digest += hash_string(name, 0);
        }
    }
    sset_destroy(&ours);
    return sw;
}

void
vxoam_describe_problems(struct smap *of_bridges, struct smap *of_tunnels,
                        struct svec *warnings)
{
    const char **names;

    smap_clone(of_bridges, &bad_bridges);
    smap_clone(of_tunnels, &bad_tunnels);
    if (!vxoam_switch_is_active(vxoam_switch_get())) {
        return;
    }

    if (hw_offload) {
        svec_add(warnings, "hw-offload is on: a flow with one of vxoam's "
                 "datapath actions is not offloaded, and an offloaded tunnel "
                 "push skips steering and the size check");
    }

    names = sset_sort(&no_uplink);
    for (size_t i = 0; i < sset_count(&no_uplink); i++) {
        struct ds ds = DS_EMPTY_INITIALIZER;

        ds_put_cstr(&ds, "bridge ");
        vxoam_put_printable(&ds, names[i], strlen(names[i]));
        ds_put_cstr(&ds, ": cannot tell which port is the uplink, so errors "
                    "from the underlay are ignored; set "
                    "other_config:vxoam-underlay=true on its interface");
        svec_add_nocopy(warnings, ds_steal_cstr(&ds));
    }
    free(names);
}
