/* SPDX-License-Identifier: Apache-2.0 */

/* Key files and VTEP lists. */

#include <config.h>

#include "util.h"
#include "vxoam/lib/paths/keys.h"
#include "vxoam/lib/paths/vtep-list.h"
#include "vxoam/tests/fuzz/fuzz.h"

/* A message is one line of plain text, for the log. */
static void
check_error(char *error)
{
    for (const char *p = error; p && *p; p++) {
        ovs_assert(*p >= ' ' && *p <= '~');
    }
    free(error);
}

int
LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct vxoam_vtep_list list = { .n = 0 };
    struct vxoam_pd_keys *keys = NULL;

    check_error(vxoam_pd_keys_parse(data, size, &keys));
    for (size_t i = 0; keys && i < keys->n; i++) {
        const struct vxoam_pd_key *key = &keys->keys[i];

        ovs_assert(key->len && vxoam_pd_keys_find(keys, key->id) == key);
    }
    vxoam_pd_keys_destroy(keys);

    check_error(vxoam_vtep_list_parse(data, size, &list));
    vxoam_vtep_list_destroy(&list);
    return 0;
}
