/* SPDX-License-Identifier: Apache-2.0 */

/* A test program that is linked with this prints its counters as it exits, if
 * $VXOAM_DUMP_COUNTERS is set. */

#include <config.h>

#include <stdio.h>
#include <stdlib.h>

#include "openvswitch/dynamic-string.h"
#include "vxoam/lib/base/counter.h"

static void
dump_counters(void)
{
    struct ds ds = DS_EMPTY_INITIALIZER;

    vxoam_counters_format(&ds);
    fputs(ds_cstr(&ds), stdout);
    ds_destroy(&ds);
}

OVS_CONSTRUCTOR(dump_counters_at_exit)
{
    if (getenv("VXOAM_DUMP_COUNTERS")) {
        atexit(dump_counters);
    }
}
