/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/oam/records.h"

#include "lib/vswitch-idl.h"
#include "openvswitch/shash.h"
#include "timeval.h"
#include "vxoam/lib/config/value.h"
#include "vxoam/oam/keys.h"
#include "vxoam/oam/names.h"

/* In milliseconds: how long a command waits for "external_ids", how often it
 * looks meanwhile, and how long they are kept for it. */
#define MAX_WAIT 2000
#define POLL_INTERVAL 10
#define KEEP_TIME (60 * 1000)

static bool have_database;
static bool have_external_ids;
static long long int wanted_until;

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

/* Replaces the chassis names, and the keys that are misplaced in
 * "external_ids", by those in 'cfg'. */
void
vxoam_records_read_external_ids(const struct ovsrec_open_vswitch *cfg)
{
    static const char column[] = "external_ids";

    have_external_ids = cfg != NULL;
    vxoam_names_clear_chassis();
    vxoam_keys_begin(VXOAM_KEYS_EXTERNAL_IDS);
    if (cfg) {
        vxoam_keys_find_strays(NULL, NULL, column, &cfg->external_ids);
    }

    for (size_t i = 0; cfg && i < cfg->n_bridges; i++) {
        const struct ovsrec_bridge *br = cfg->bridges[i];

        vxoam_keys_find_strays("bridge", br->name, column, &br->external_ids);
        for (size_t j = 0; j < br->n_ports; j++) {
            const struct ovsrec_port *port = br->ports[j];

            vxoam_keys_find_strays("port", port->name, column,
                                   &port->external_ids);
            for (size_t k = 0; k < port->n_interfaces; k++) {
                const struct ovsrec_interface *iface = port->interfaces[k];

                vxoam_keys_find_strays("interface", iface->name, column,
                                       &iface->external_ids);
                read_chassis(port, iface);
            }
        }
    }
    vxoam_keys_end();
}

/* Replaces all keys by those in 'cfg'. */
void
vxoam_records_read_other_config(const struct ovsrec_open_vswitch *cfg)
{
    static const char column[] = "other_config";
    struct shash keys = SHASH_INITIALIZER(&keys);

    have_database = true;
    vxoam_keys_begin(VXOAM_KEYS_OTHER_COLUMNS);
    for (size_t i = 0; i < cfg->n_bridges; i++) {
        const struct ovsrec_bridge *br = cfg->bridges[i];

        vxoam_keys_find_strays("bridge", br->name, column, &br->other_config);
        for (size_t j = 0; j < br->n_ports; j++) {
            const struct ovsrec_port *port = br->ports[j];

            vxoam_keys_find_strays("port", port->name, column,
                                   &port->other_config);
            for (size_t k = 0; k < port->n_interfaces; k++) {
                const struct ovsrec_interface *iface = port->interfaces[k];

                vxoam_keys_find_strays("interface", iface->name, "options",
                                       &iface->options);
                shash_add_once(&keys, iface->name, &iface->other_config);
            }
        }
    }
    vxoam_keys_end();

    vxoam_keys_set(&cfg->other_config, &keys);
    shash_destroy(&keys);
}

void
vxoam_records_read(const struct ovsrec_open_vswitch *cfg)
{
    vxoam_records_read_other_config(cfg);
    vxoam_records_read_external_ids(cfg);
}

bool
vxoam_records_are_wanted(void)
{
    return time_msec() < wanted_until;
}

/* Returns false if the keys come from a file. */
bool
vxoam_records_exist(void)
{
    return have_database;
}

/* Asks for all records, on behalf of a command that began at 'started_at'.
 * Returns the time_msec() at which to ask again, or 0 if the command is to go
 * ahead. */
long long int
vxoam_records_await(long long int started_at)
{
    long long int now = time_msec();

    wanted_until = now + KEEP_TIME;
    return (have_database && !have_external_ids && now < started_at + MAX_WAIT
            ? now + POLL_INTERVAL : 0);
}
