/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/ofproto/external-ids.h"

#include <unistd.h>

#include "dirs.h"
#include "lib/vswitch-idl.h"
#include "timeval.h"
#include "vxoam/lib/vtep/switch.h"
#include "vxoam/oam/records.h"

#define RETRY_INTERVAL 1000     /* In milliseconds. */

static struct ovsdb_idl *idl;
static unsigned int idl_seqno;
static long long int next_try;

/* Of the switch's own record.  The socket may lead to another database. */
static struct uuid own_uuid;

void
vxoam_external_ids_configure(const struct ovsrec_open_vswitch *cfg)
{
    own_uuid = cfg->header_.uuid;
}

static void
try_to_connect(void)
{
    static const struct ovsdb_idl_column *const columns[] = {
        &ovsrec_open_vswitch_col_bridges,
        &ovsrec_open_vswitch_col_external_ids,
        &ovsrec_bridge_col_name,
        &ovsrec_bridge_col_ports,
        &ovsrec_bridge_col_external_ids,
        &ovsrec_port_col_name,
        &ovsrec_port_col_interfaces,
        &ovsrec_port_col_external_ids,
        &ovsrec_interface_col_name,
        &ovsrec_interface_col_options,
        &ovsrec_interface_col_external_ids,
    };
    char *remote = xasprintf("unix:%s/db.sock", ovs_rundir());

    next_try = time_msec() + RETRY_INTERVAL;
    if (!access(remote + strlen("unix:"), W_OK)) {
        idl = ovsdb_idl_create(remote, &ovsrec_idl_class, false, true);
        idl_seqno = ovsdb_idl_get_seqno(idl);
        for (size_t i = 0; i < ARRAY_SIZE(columns); i++) {
            ovsdb_idl_add_column(idl, columns[i]);
        }
    }
    free(remote);
}

void
vxoam_external_ids_run(void)
{
    if (!vxoam_switch_is_active(vxoam_switch_get())
        && !vxoam_records_are_wanted()) {
        if (idl) {
            ovsdb_idl_destroy(idl);
            idl = NULL;
            vxoam_records_read_external_ids(NULL);
        }
        next_try = 0;
        return;
    }

    if (!idl && time_msec() >= next_try) {
        try_to_connect();
    }
    if (idl) {
        ovsdb_idl_run(idl);
        if (idl_seqno != ovsdb_idl_get_seqno(idl)) {
            idl_seqno = ovsdb_idl_get_seqno(idl);
            vxoam_records_read_external_ids(
                ovsrec_open_vswitch_get_for_uuid(idl, &own_uuid));
        }
    }
}

void
vxoam_external_ids_wait(void)
{
    if (idl) {
        ovsdb_idl_wait(idl);
    }
}
