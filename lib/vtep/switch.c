/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/vtep/switch.h"

#include "hash.h"
#include "openvswitch/dynamic-string.h"
#include "ovs-thread.h"
#include "packets.h"
#include "smap.h"
#include "vxoam/lib/base/bytes.h"
#include "vxoam/lib/packet/ip.h"

struct vxoam_bond_member {
    const void *bond;           /* Only to compare. */
    odp_port_t port;
};

static OVSRCU_TYPE(struct vxoam_switch *) current;
atomic_bool vxoam_switch_starting;

/* Returns the current description.  Until one is published, as in programs
 * other than ovs-vswitchd, that is of a switch with everything off. */
const struct vxoam_switch *
vxoam_switch_get(void)
{
    static struct ovsthread_once once = OVSTHREAD_ONCE_INITIALIZER;
    static struct vxoam_switch *idle;
    const struct vxoam_switch *sw;

    sw = ovsrcu_get(struct vxoam_switch *, &current);
    if (OVS_LIKELY(sw)) {
        return sw;
    }

    if (ovsthread_once_start(&once)) {
        struct smap none = SMAP_INITIALIZER(&none);

        idle = vxoam_switch_create(vxoam_settings_create(&none, NULL, &none));
        ovsthread_once_done(&once);
    }
    return idle;
}

/* Returns a description without ports, which takes ownership of 'settings'. */
struct vxoam_switch *
vxoam_switch_create(struct vxoam_settings *settings)
{
    struct vxoam_switch *sw = xzalloc(sizeof *sw);

    sw->settings = settings;
    sw->features = settings->features;
    hmap_init(&sw->ports);
    hmap_init(&sw->by_remote);
    hmap_init(&sw->by_key);
    sset_init(&sw->bridges);
    sset_init(&sw->tunnel_bridges);
    sset_init(&sw->patch_bridges);
    sset_init(&sw->trusted);
    return sw;
}

/* Frees 'sw', which must not have been published. */
void
vxoam_switch_destroy(struct vxoam_switch *sw)
{
    struct vxoam_port *port;

    HMAP_FOR_EACH_POP (port, name_node, &sw->ports) {
        if (port->settings != sw->settings) {
            vxoam_settings_destroy(port->settings);
        }
        free(port);
    }
    hmap_destroy(&sw->ports);
    hmap_destroy(&sw->by_remote);
    hmap_destroy(&sw->by_key);
    sset_destroy(&sw->bridges);
    sset_destroy(&sw->tunnel_bridges);
    sset_destroy(&sw->patch_bridges);
    sset_destroy(&sw->trusted);
    vxoam_settings_destroy(sw->settings);
    free(sw->kinds);
    free(sw->members);
    free(sw);
}

/* Makes 'sw' the current description. */
void
vxoam_switch_publish(struct vxoam_switch *sw)
{
    struct vxoam_switch *old;

    old = ovsrcu_get_protected(struct vxoam_switch *, &current);
    ovsrcu_set(&current, sw);
    if (old) {
        ovsrcu_postpone(vxoam_switch_destroy, old);
    }
}

static uint32_t
hash_key(const struct in6_addr *remote, bool flow_key, uint32_t key)
{
    return vxoam_addr_hash(remote, flow_key ? UINT32_MAX : key);
}

static const struct vxoam_port *
find_kind(const struct vxoam_switch *sw, uint16_t udp_port)
{
    for (size_t i = 0; i < sw->n_kinds; i++) {
        if (sw->kinds[i]->udp_port == udp_port) {
            return sw->kinds[i];
        }
    }
    return NULL;
}

/* Adds a copy of 'model' to 'sw', which takes ownership of its settings.  If
 * those are null, the port shares the switch's. */
void
vxoam_switch_add_port(struct vxoam_switch *sw, const char *name,
                      const struct vxoam_port *model)
{
    size_t name_size = strlen(name) + 1;
    struct vxoam_port *port = xmalloc(sizeof *port + name_size);

    *port = *model;
    memcpy(port->name, name, name_size);
    if (!port->settings) {
        port->settings = sw->settings;
    }
    sset_add(&sw->bridges, model->bridge);
    port->bridge = sset_find(&sw->bridges, model->bridge)->name;

    hmap_insert(&sw->ports, &port->name_node, hash_string(name, 0));
    sw->features |= port->settings->features & ~VXOAM_F_UNDERLAY;
    if (port->type == VXOAM_ENCAP_NONE) {
        return;
    }

    sset_add(&sw->tunnel_bridges, port->bridge);
    hmap_insert(&sw->by_remote, &port->remote_node,
                vxoam_addr_hash(&port->remote, 0));
    hmap_insert(&sw->by_key, &port->key_node,
                hash_key(&port->remote, port->flow_in_key, port->in_key));
    sw->asymmetric |= (port->flow_in_key != port->flow_out_key
                       || port->in_key != port->out_key);
    if (!vxoam_switch_find_odp_port(sw, port->odp_port)) {
        sw->kinds = xrealloc(sw->kinds, (sw->n_kinds + 1) * sizeof *sw->kinds);
        sw->kinds[sw->n_kinds++] = port;
    }
}

void
vxoam_switch_add_bond_member(struct vxoam_switch *sw, const void *bond,
                             odp_port_t port)
{
    sw->members = xrealloc(sw->members,
                           (sw->n_members + 1) * sizeof *sw->members);
    sw->members[sw->n_members++] = (struct vxoam_bond_member) { bond, port };
}

/* Returns the member that follows 'port' in its bond, going round in a circle,
 * or 'port' itself if it is in none. */
odp_port_t
vxoam_switch_next_in_bond(const struct vxoam_switch *sw, odp_port_t port)
{
    for (size_t i = 0; i < sw->n_members; i++) {
        if (sw->members[i].port == port) {
            size_t j = i;

            do {
                j = (j + 1) % sw->n_members;
            } while (sw->members[j].bond != sw->members[i].bond);
            return sw->members[j].port;
        }
    }
    return port;
}

const struct vxoam_port *
vxoam_switch_find_port(const struct vxoam_switch *sw, const char *name)
{
    const struct vxoam_port *port;

    HMAP_FOR_EACH_WITH_HASH (port, name_node, hash_string(name, 0),
                             &sw->ports) {
        if (!strcmp(port->name, name)) {
            return port;
        }
    }
    return NULL;
}

/* Returns the settings that apply to the interface called 'name'. */
const struct vxoam_settings *
vxoam_switch_port_settings(const struct vxoam_switch *sw, const char *name)
{
    const struct vxoam_port *port = vxoam_switch_find_port(sw, name);

    return port ? port->settings : sw->settings;
}

/* Returns the settings of a tunnel to 'remote', or else the switch's. */
const struct vxoam_settings *
vxoam_switch_remote_settings(const struct vxoam_switch *sw,
                             const struct in6_addr *remote)
{
    const struct vxoam_port *port = vxoam_switch_find_remote(sw, remote, NULL);

    return port ? port->settings : sw->settings;
}

/* Reads 's', an address or the name of a tunnel, into '*remote'.  Returns
 * NULL, or else a message for the caller to free. */
char *
vxoam_switch_parse_remote(const struct vxoam_switch *sw, const char *s,
                          struct in6_addr *remote)
{
    const struct vxoam_port *port = vxoam_switch_find_port(sw, s);
    struct ds ds = DS_EMPTY_INITIALIZER;
    const char *cause;

    if (!port || !port->type) {
        char *error = vxoam_parse_addr(s, remote);

        if (!error) {
            return NULL;
        }
        free(error);
        cause = "not an IP address or the name of a tunnel";
    } else if (ipv6_addr_is_set(&port->remote)) {
        *remote = port->remote;
        return NULL;
    } else {
        cause = "this tunnel takes its remote from flows; give an address";
    }

    vxoam_put_printable(&ds, s, strlen(s));
    ds_put_format(&ds, ": %s", cause);
    return ds_steal_cstr(&ds);
}

/* Returns one of the tunnels that share the datapath port 'odp_port'. */
const struct vxoam_port *
vxoam_switch_find_odp_port(const struct vxoam_switch *sw, odp_port_t odp_port)
{
    for (size_t i = 0; i < sw->n_kinds; i++) {
        if (sw->kinds[i]->odp_port == odp_port) {
            return sw->kinds[i];
        }
    }
    return NULL;
}

/* Returns the encapsulation that this switch uses on the protocol and UDP port
 * of 'ip', which may be cut short, or VXOAM_ENCAP_NONE.  If there is one and
 * 'odp_port' is nonnull, stores there the datapath port that receives it. */
enum vxoam_encap_type
vxoam_switch_classify(const struct vxoam_switch *sw, const struct vxoam_ip *ip,
                      odp_port_t *odp_port)
{
    const struct vxoam_port *port = NULL;

    if (ip->fragment_ofs) {
        return VXOAM_ENCAP_NONE;
    } else if (ip->proto == IPPROTO_GRE) {
        port = find_kind(sw, 0);
    } else if (ip->proto == IPPROTO_UDP && vxoam_ip_payload_size(ip) >= 4) {
        uint16_t dport = vxoam_get16(vxoam_ip_payload(ip) + 2);

        port = dport ? find_kind(sw, dport) : NULL;
    }

    if (port && odp_port) {
        *odp_port = port->odp_port;
    }
    return port ? port->type : VXOAM_ENCAP_NONE;
}

/* Returns the tunnel after 'last', or the first if that is null, in the order
 * of VXOAM_TUNNEL_FOR_EACH. */
const struct vxoam_port *
vxoam_switch_next_tunnel(const struct vxoam_switch *sw,
                         const struct in6_addr *remote,
                         const struct vxoam_port *last)
{
    const struct in6_addr *addr = last ? &last->remote : remote;
    const struct hmap_node *node;

    node = (last ? hmap_next_with_hash(&last->remote_node)
            : hmap_first_with_hash(&sw->by_remote, vxoam_addr_hash(addr, 0)));
    for (; node; node = hmap_next_with_hash(node)) {
        const struct vxoam_port *tunnel;

        tunnel = CONTAINER_OF(node, struct vxoam_port, remote_node);
        if (ipv6_addr_equals(&tunnel->remote, addr)) {
            return tunnel;
        }
    }
    return (ipv6_addr_is_set(addr)
            ? vxoam_switch_next_tunnel(sw, &in6addr_any, NULL) : NULL);
}

/* Returns a tunnel that can reach 'remote', by preference one that names it.
 * If 'encap' is nonnull, the tunnel must use its UDP port, or GRE. */
const struct vxoam_port *
vxoam_switch_find_remote(const struct vxoam_switch *sw,
                         const struct in6_addr *remote,
                         const struct vxoam_encap *encap)
{
    VXOAM_TUNNEL_FOR_EACH (tunnel, sw, remote) {
        if (!encap || encap->dport == tunnel->udp_port) {
            return tunnel;
        }
    }
    return NULL;
}

/* Returns true if packets from 'remote' can come in on only one tunnel, and
 * with only one key. */
bool
vxoam_switch_has_one_network(const struct vxoam_switch *sw,
                             const struct in6_addr *remote)
{
    size_t n = 0;

    VXOAM_TUNNEL_FOR_EACH (tunnel, sw, remote) {
        if (tunnel->flow_in_key || n++) {
            return false;
        }
    }
    return true;
}

static bool
has_ends(const struct vxoam_port *port, const struct in6_addr *remote,
         const struct in6_addr *local, const struct vxoam_encap *encap)
{
    return (port->udp_port == encap->dport
            && ipv6_addr_equals(&port->remote, remote)
            && (!ipv6_addr_is_set(&port->local)
                || ipv6_addr_equals(&port->local, local)));
}

/* Looks tunnels up in the order of tnl_find() in ofproto/tunnel.c: a fixed key
 * counts for more than a fixed remote. */
static const struct vxoam_port *
find_by_in_key(const struct vxoam_switch *sw, const struct in6_addr *remote,
               const struct in6_addr *local, const struct vxoam_encap *encap)
{
    for (int i = 0; i < 4; i++) {
        const struct in6_addr *addr = i & 1 ? &in6addr_any : remote;
        const struct vxoam_port *port;
        bool flow_key = i & 2;

        HMAP_FOR_EACH_WITH_HASH (port, key_node,
                                 hash_key(addr, flow_key, encap->key),
                                 &sw->by_key) {
            if (port->flow_in_key == flow_key
                && (flow_key || port->in_key == encap->key)
                && has_ends(port, addr, local, encap)) {
                return port;
            }
        }
    }
    return NULL;
}

/* Returns the tunnel on which a packet with these headers comes in. */
const struct vxoam_port *
vxoam_switch_find_receiver(const struct vxoam_switch *sw,
                           const struct vxoam_ip *outer,
                           const struct vxoam_encap *encap)
{
    return find_by_in_key(sw, &outer->src, &outer->dst, encap);
}

/* Returns a tunnel that can have sent a packet with these headers. */
const struct vxoam_port *
vxoam_switch_find_sender(const struct vxoam_switch *sw,
                         const struct vxoam_ip *outer,
                         const struct vxoam_encap *encap)
{
    const struct vxoam_port *flow_keyed = NULL;

    if (!sw->asymmetric) {
        return find_by_in_key(sw, &outer->dst, &outer->src, encap);
    }

    VXOAM_TUNNEL_FOR_EACH (port, sw, &outer->dst) {
        if (!has_ends(port, &port->remote, &outer->src, encap)) {
            continue;
        } else if (port->flow_out_key) {
            flow_keyed = flow_keyed ? flow_keyed : port;
        } else if (port->out_key == encap->key) {
            return port;
        }
    }
    return flow_keyed;
}
