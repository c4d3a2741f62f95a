/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/oam/names.h"

#include "openvswitch/dynamic-string.h"
#include "packets.h"
#include "smap.h"
#include "uuid.h"
#include "vxoam/lib/base/counter.h"
#include "vxoam/lib/vtep/switch.h"

VXOAM_COUNTER_DEFINE(names_full,
                     "times that the names reported by peers were forgotten "
                     "to make room");

#define MAX_NAME 64
#define MAX_REPORTED 16384

/* From an address, as a string, to a name. */
static struct smap chassis = SMAP_INITIALIZER(&chassis);
static struct smap reported = SMAP_INITIALIZER(&reported);

static void
set_name(struct smap *names, const struct in6_addr *addr, const char *name,
         size_t length)
{
    struct ds ds = DS_EMPTY_INITIALIZER;
    char s[INET6_ADDRSTRLEN];

    if (length) {
        vxoam_put_printable(&ds, name, MIN(length, MAX_NAME));
        smap_replace(names, ipv6_string_mapped(s, addr), ds_cstr(&ds));
        ds_destroy(&ds);
    }
}

void
vxoam_names_clear_chassis(void)
{
    smap_clear(&chassis);
}

void
vxoam_names_set_chassis(const struct in6_addr *addr, const char *name,
                        size_t length)
{
    set_name(&chassis, addr, name, length);
}

void
vxoam_names_set_reported(const struct in6_addr *addr, const char *name,
                         size_t length)
{
    if (smap_count(&reported) >= MAX_REPORTED) {
        VXOAM_COUNT(names_full);
        smap_clear(&reported);
    }
    set_name(&reported, addr, name, length);
}

/* Stores the address of the OVN chassis called 'name', or the lowest if it has
 * several.  Returns false if there is none. */
bool
vxoam_names_find_chassis(const char *name, struct in6_addr *addr)
{
    const struct smap_node *node;
    const char *found = NULL;

    SMAP_FOR_EACH (node, &chassis) {
        if (!strcmp(node->value, name)
            && (!found || strcmp(node->key, found) < 0)) {
            found = node->key;
        }
    }
    if (found) {
        free(vxoam_parse_addr(found, addr));
    }
    return found != NULL;
}

static const char *
tunnel_name(const struct in6_addr *addr)
{
    static struct ds name = DS_EMPTY_INITIALIZER;
    const char *first = NULL;

    VXOAM_TUNNEL_FOR_EACH (tunnel, vxoam_switch_get(), addr) {
        if (ipv6_addr_is_set(&tunnel->remote)
            && (!first || strcmp(tunnel->name, first) < 0)) {
            first = tunnel->name;
        }
    }
    if (!first) {
        return NULL;
    }
    ds_clear(&name);
    vxoam_put_printable(&name, first, MIN(strlen(first), MAX_NAME));
    return ds_cstr(&name);
}

/* Returns the best name for the peer at 'addr', valid until the next call to
 * anything here, or NULL.  That is its OVN chassis name, the name that it has
 * reported, or the name of a tunnel to it.  A chassis name that is only a UUID
 * gives way to a reported one. */
const char *
vxoam_peer_name(const struct in6_addr *addr)
{
    char s[INET6_ADDRSTRLEN];
    const char *ovn = smap_get(&chassis, ipv6_string_mapped(s, addr));
    const char *own = smap_get(&reported, s);
    struct uuid uuid;

    return (ovn && !(own && uuid_from_string(&uuid, ovn)) ? ovn
            : own ? own : tunnel_name(addr));
}
