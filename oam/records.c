/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/oam/records.h"

#include "lib/vswitch-idl.h"
#include "openvswitch/shash.h"
#include "vxoam/lib/config/value.h"
#include "vxoam/oam/keys.h"
#include "vxoam/oam/names.h"

/* ovn-controller marks each tunnel's Port with "CHASSIS@ADDRESS".  Older
 * releases have a unit separator for the "@", or no address. */
static void
read_chassis(const struct ovsrec_port *port,
             const struct ovsrec_interface *interface)
{
    const char *id = smap_get(&port->external_ids, "ovn-chassis-id");
    const char *remote = smap_get(&interface->options, "remote_ip");
    struct in6_addr addr;
    char *error;

    if (id && remote) {
        const char *end = strrchr(id, strchr(id, '\x1f') ? '\x1f' : '@');

        error = vxoam_parse_addr(remote, &addr);
        if (!error) {
            vxoam_names_set_chassis(&addr, id, end ? end - id : strlen(id));
        }
        free(error);
    }
}

/* Replaces all keys and chassis names by those in 'cfg'. */
void
vxoam_records_read(const struct ovsrec_open_vswitch *cfg)
{
    struct shash keys = SHASH_INITIALIZER(&keys);

    vxoam_names_clear_chassis();
    for (size_t i = 0; i < cfg->n_bridges; i++) {
        const struct ovsrec_bridge *bridge = cfg->bridges[i];

        for (size_t j = 0; j < bridge->n_ports; j++) {
            const struct ovsrec_port *port = bridge->ports[j];

            for (size_t k = 0; k < port->n_interfaces; k++) {
                shash_add_once(&keys, port->interfaces[k]->name,
                               &port->interfaces[k]->other_config);
                read_chassis(port, port->interfaces[k]);
            }
        }
    }
    vxoam_keys_set(&cfg->other_config, &keys);
    shash_destroy(&keys);
}
