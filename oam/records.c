/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/oam/records.h"

#include "lib/vswitch-idl.h"
#include "openvswitch/shash.h"
#include "vxoam/oam/keys.h"

/* Replaces all keys by those in 'cfg'. */
void
vxoam_records_read(const struct ovsrec_open_vswitch *cfg)
{
    struct shash keys = SHASH_INITIALIZER(&keys);

    for (size_t i = 0; i < cfg->n_bridges; i++) {
        const struct ovsrec_bridge *bridge = cfg->bridges[i];

        for (size_t j = 0; j < bridge->n_ports; j++) {
            const struct ovsrec_port *port = bridge->ports[j];

            for (size_t k = 0; k < port->n_interfaces; k++) {
                shash_add_once(&keys, port->interfaces[k]->name,
                               &port->interfaces[k]->other_config);
            }
        }
    }
    vxoam_keys_set(&cfg->other_config, &keys);
    shash_destroy(&keys);
}
