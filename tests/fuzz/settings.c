/* SPDX-License-Identifier: Apache-2.0 */

/* The configuration keys.  An input is "key=value", without the prefix. */

#include <config.h>

#include "smap.h"
#include "util.h"
#include "vxoam/lib/config/settings.h"
#include "vxoam/tests/fuzz/fuzz.h"

int
LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char *key = xasprintf(VXOAM_KEY_PREFIX "%.*s", (int) size, data);
    struct smap errors = SMAP_INITIALIZER(&errors);
    struct smap keys = SMAP_INITIALIZER(&keys);
    char *value = strchr(key, '=');

    if (value) {
        *value++ = '\0';
        smap_add(&keys, key, value);
    }

    for (int on_interface = 0; on_interface < 2; on_interface++) {
        struct vxoam_settings *settings;

        smap_clear(&errors);
        settings = vxoam_settings_create(&keys, on_interface ? &keys : NULL,
                                         &errors);

        /* A bad value switches nothing on, and allows no one. */
        ovs_assert(smap_is_empty(&errors)
                   || (!settings->features && !settings->allow.n
                       && !settings->trace_udp_src.n
                       && settings->trace_dscp < 0));
        vxoam_settings_destroy(settings);
    }
    smap_destroy(&errors);
    smap_destroy(&keys);
    free(key);
    return 0;
}
