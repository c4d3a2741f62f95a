/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/ofproto/lookup.h"

#include <string.h>

#include "netdev.h"
#include "ofproto/ofproto-dpif-xlate.h"
#include "ofproto/ofproto-dpif.h"
#include "sset.h"

/* Returns the userspace datapath, or NULL.  If there are several, as only in
 * tests, it is the one with the most tunnels. */
struct dpif_backer *
vxoam_backer(void)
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

/* Returns NULL for a tunnel, whose datapath port stands for many. */
const struct ofport *
vxoam_ofport_from_odp(odp_port_t odp_port)
{
    struct flow flow = { .in_port.odp_port = odp_port };
    struct dpif_backer *backer = vxoam_backer();
    struct ofproto_dpif *bridge;
    ofp_port_t ofp_port;

    bridge = (backer ? xlate_lookup_ofproto(backer, &flow, &ofp_port, NULL)
              : NULL);
    return bridge ? ofproto_get_port(&bridge->up, ofp_port) : NULL;
}

/* Returns the first port that 'search' finds in any bridge. */
static const struct ofport *
search_bridges(const struct ofport *(*search)(const struct ofproto *,
                                              const void *aux),
               const void *aux)
{
    struct sset names = SSET_INITIALIZER(&names);
    struct dpif_backer *backer = vxoam_backer();
    const struct ofport *port = NULL;
    const char *name;

    if (backer) {
        ofproto_enumerate_names(backer->type, &names);
    }
    SSET_FOR_EACH (name, &names) {
        const struct ofproto_dpif *bridge = ofproto_dpif_lookup_by_name(name);

        port = bridge ? search(&bridge->up, aux) : NULL;
        if (port) {
            break;
        }
    }
    sset_destroy(&names);
    return port;
}

static const struct ofport *
search_by_name(const struct ofproto *bridge, const void *name)
{
    return shash_find_data(&bridge->port_by_name, name);
}

const struct ofport *
vxoam_ofport_from_name(const char *name)
{
    const struct ofproto_dpif *bridge = ofproto_dpif_lookup_by_name(name);

    /* An underlay address is most often on a bridge's own port. */
    return (bridge && bridge->backer == vxoam_backer()
            ? search_by_name(&bridge->up, name)
            : search_bridges(search_by_name, name));
}

struct test {
    bool (*passes)(const struct ofport *, const void *aux);
    const void *aux;
};

static const struct ofport *
search_by_test(const struct ofproto *bridge, const void *test_)
{
    const struct test *test = test_;
    const struct ofport *port;

    HMAP_FOR_EACH (port, hmap_node, &bridge->ports) {
        if (test->passes(port, test->aux)) {
            return port;
        }
    }
    return NULL;
}

/* Returns any port for which 'passes' returns true, or NULL. */
const struct ofport *
vxoam_ofport_find(bool (*passes)(const struct ofport *, const void *aux),
                  const void *aux)
{
    struct test test = { passes, aux };

    return search_bridges(search_by_test, &test);
}

struct ofproto_dpif *
vxoam_ofport_bridge(const struct ofport *port)
{
    return CONTAINER_OF(port->ofproto, struct ofproto_dpif, up);
}

/* Returns true if packets from 'port' may bring a NIC's RSS hash, which OVS
 * then uses in place of its own hash of their 5-tuple. */
bool
vxoam_ofport_may_hash(const struct ofport *port)
{
    const char *type = netdev_get_type(port->netdev);

    return (netdev_is_pmd(port->netdev) && strcmp(type, "afxdp")
            && !strstr(type, "vhostuser"));
}

bool
vxoam_ofport_is_internal(const struct ofport *port)
{
    const char *type = netdev_get_type(port->netdev);

    return !strcmp(type, ofproto_port_open_type(port->ofproto, "internal"));
}

/* 'port' may be null.  One that the kernel does not know goes by its OpenFlow
 * number. */
struct vxoam_iface
vxoam_ofport_iface(const struct ofport *port)
{
    struct vxoam_iface iface = { .name = NULL };

    if (port) {
        int ifindex = netdev_get_ifindex(port->netdev);

        iface.index = ifindex > 0 ? ifindex : ofp_to_u16(port->ofp_port);
        iface.name = netdev_get_name(port->netdev);
    }
    return iface;
}
