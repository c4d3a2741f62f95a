/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/oam/keys.h"

#include "hash.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/shash.h"
#include "openvswitch/vlog.h"
#include "smap.h"
#include "vxoam/lib/config/settings.h"

VLOG_DEFINE_THIS_MODULE(vxoam_config);

/* Only "vxoam-*" keys are kept. */
static struct smap switch_keys = SMAP_INITIALIZER(&switch_keys);
static struct shash interface_keys = SHASH_INITIALIZER(&interface_keys);

static struct shash errors = SHASH_INITIALIZER(&errors);

/* A key in another letter case is kept too, to be reported as unknown. */
static void
copy_keys(struct smap *dst, const struct smap *other_config)
{
    const struct smap_node *node;

    SMAP_FOR_EACH (node, other_config) {
        if (!strncasecmp(node->key, "vxoam", strlen("vxoam"))) {
            smap_add(dst, node->key, node->value);
        }
    }
}

static void
free_error(struct vxoam_key_error *error)
{
    free(error->interface);
    free(error->key);
    free(error->value);
    free(error->cause);
    free(error);
}

static char *
describe_error(const struct vxoam_key_error *error)
{
    struct ds ds = DS_EMPTY_INITIALIZER;

    if (error->interface) {
        ds_put_cstr(&ds, "interface ");
        vxoam_put_printable(&ds, error->interface, strlen(error->interface));
        ds_put_cstr(&ds, ": ");
    }
    ds_put_cstr(&ds, "other_config:");
    vxoam_put_printable(&ds, error->key, strlen(error->key));
    ds_put_cstr(&ds, "=\"");
    vxoam_put_printable(&ds, error->value, strlen(error->value));
    ds_put_format(&ds, "\": %s", error->cause);
    return ds_steal_cstr(&ds);
}

/* Records what is wrong with the keys of 'interface', or of the switch if that
 * is null, and logs whatever is not among the 'known' errors. */
static void
check_keys(const char *interface, const struct smap *keys,
           const struct shash *known)
{
    struct smap causes = SMAP_INITIALIZER(&causes);
    const struct smap_node *node;

    vxoam_settings_destroy(vxoam_settings_create(&switch_keys,
                                                 interface ? keys : NULL,
                                                 &causes));
    SMAP_FOR_EACH (node, &causes) {
        struct vxoam_key_error *error = xmalloc(sizeof *error);
        char *message;

        error->interface = nullable_xstrdup(interface);
        error->key = xstrdup(node->key);
        error->value = xstrdup(smap_get(keys, node->key));
        error->cause = xstrdup(node->value);

        message = describe_error(error);
        if (!shash_find(known, message)) {
            VLOG_WARN("%s", message);
        }
        shash_add_nocopy(&errors, message, error);
    }
    smap_destroy(&causes);
}

/* Replaces all keys by those in 'of_switch', and in 'of_interfaces', which has
 * a "struct smap" for the name of each interface.  Logs new errors. */
void
vxoam_keys_set(const struct smap *of_switch, const struct shash *of_interfaces)
{
    struct shash known = SHASH_INITIALIZER(&known);
    struct shash_node *node;

    SHASH_FOR_EACH (node, &interface_keys) {
        smap_destroy(node->data);
    }
    shash_clear_free_data(&interface_keys);
    smap_clear(&switch_keys);
    shash_swap(&known, &errors);

    copy_keys(&switch_keys, of_switch);
    check_keys(NULL, &switch_keys, &known);
    SHASH_FOR_EACH (node, of_interfaces) {
        struct smap *keys = xmalloc(sizeof *keys);

        smap_init(keys);
        copy_keys(keys, node->data);
        if (smap_is_empty(keys)) {
            free(keys);
        } else {
            shash_add(&interface_keys, node->name, keys);
            check_keys(node->name, keys, &known);
        }
    }

    SHASH_FOR_EACH (node, &known) {
        free_error(node->data);
    }
    shash_destroy(&known);
}

/* Returns new settings for 'interface', or for the switch if that is null, and
 * mixes its keys into '*digest'.  Returns NULL for an interface that has no
 * keys of its own. */
struct vxoam_settings *
vxoam_keys_to_settings(const char *interface, uint32_t *digest)
{
    struct smap ignored = SMAP_INITIALIZER(&ignored);
    struct vxoam_settings *settings;
    const struct smap_node *node;
    const struct smap *keys;
    uint32_t hash = 0;

    keys = (interface ? shash_find_data(&interface_keys, interface)
            : &switch_keys);
    if (!keys) {
        return NULL;
    }

    SMAP_FOR_EACH (node, keys) {
        hash += hash_string(node->value, hash_string(node->key, 0));
    }
    *digest = hash_int(hash, *digest);

    settings = vxoam_settings_create(&switch_keys, interface ? keys : NULL,
                                     &ignored);
    smap_destroy(&ignored);
    return settings;
}

/* Returns a "struct vxoam_key_error" for the message of each error. */
const struct shash *
vxoam_keys_errors(void)
{
    return &errors;
}
