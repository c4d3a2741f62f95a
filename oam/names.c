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

/* Stores the lowest address that has 'name', and returns how many have it. */
static size_t
find_name(const struct smap *names, const char *name, struct in6_addr *addr)
{
    const struct smap_node *node;
    const char *found = NULL;
    size_t n = 0;

    SMAP_FOR_EACH (node, names) {
        if (!strcmp(node->value, name)) {
            found = n++ && strcmp(found, node->key) < 0 ? found : node->key;
        }
    }
    if (found) {
        free(vxoam_parse_addr(found, addr));
    }
    return n;
}

/* Returns true if just one peer has reported 'name', and stores which. */
bool
vxoam_names_find_reported(const char *name, struct in6_addr *addr)
{
    return find_name(&reported, name, addr) == 1;
}

/* As vxoam_switch_parse_remote(), but also takes an OVN chassis name. */
char *
vxoam_names_parse_remote(const char *s, struct in6_addr *addr)
{
    char *error = vxoam_switch_parse_remote(vxoam_switch_get(), s, addr);

    if (error && find_name(&chassis, s, addr)) {
        free(error);
        return NULL;
    }
    return error;
}

bool
vxoam_names_is_chassis(const struct in6_addr *addr)
{
    char s[INET6_ADDRSTRLEN];

    return smap_get(&chassis, ipv6_string_mapped(s, addr)) != NULL;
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

/* Returns the OVN chassis name of the peer at 'addr', or else the name that it
 * has reported, or NULL.  A chassis name that is only a UUID gives way to a
 * reported one.  The result is valid until the next call to anything here. */
const char *
vxoam_peer_host_name(const struct in6_addr *addr)
{
    char s[INET6_ADDRSTRLEN];
    const char *ovn = smap_get(&chassis, ipv6_string_mapped(s, addr));
    const char *own = smap_get(&reported, s);
    struct uuid uuid;

    return ovn && !(own && uuid_from_string(&uuid, ovn)) ? ovn : own;
}

/* As vxoam_peer_host_name(), with a tunnel's name for want of a better. */
const char *
vxoam_peer_name(const struct in6_addr *addr)
{
    const char *name = vxoam_peer_host_name(addr);

    return name ? name : tunnel_name(addr);
}
