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

/* The source that is being read. */
static enum vxoam_key_source source;

/* A key that only looks like one of ours is kept too, to be reported. */
static void
copy_keys(struct smap *dst, const struct smap *other_config)
{
    const struct smap_node *node;

    SMAP_FOR_EACH (node, other_config) {
        if (!strncasecmp(node->key, "vxoam", strlen("vxoam"))
            || vxoam_setting_guess(node->key)) {
            smap_add(dst, node->key, node->value);
        }
    }
}

/* Starts to replace the errors that come from 'new_source'. */
void
vxoam_keys_begin(enum vxoam_key_source new_source)
{
    struct shash_node *node;

    source = new_source;
    SHASH_FOR_EACH (node, &errors) {
        struct vxoam_key_error *error = node->data;

        error->is_stale = error->source == source;
    }
}

/* Drops the errors that have not come up again since vxoam_keys_begin(). */
void
vxoam_keys_end(void)
{
    struct shash_node *node;

    SHASH_FOR_EACH_SAFE (node, &errors) {
        struct vxoam_key_error *error = node->data;

        if (error->is_stale) {
            free(error->interface);
            free(error->key);
            free(error->value);
            free(error->cause);
            free(error);
            shash_delete(&errors, node);
        }
    }
}

/* Records a mistake in 'key', and logs it if it is new.  'table' and 'row' are
 * null for the Open_vSwitch table. */
static void
add_error(const char *table, const char *row, const char *column,
          const struct smap_node *key, enum vxoam_key_mistake kind,
          const char *cause)
{
    struct ds ds = DS_EMPTY_INITIALIZER;
    struct vxoam_key_error *error;

    if (table) {
        ds_put_format(&ds, "%s ", table);
        vxoam_put_printable(&ds, row, strlen(row));
        ds_put_cstr(&ds, ": ");
    }
    ds_put_format(&ds, "%s:", column);
    vxoam_put_printable(&ds, key->key, strlen(key->key));
    ds_put_cstr(&ds, "=\"");
    vxoam_put_printable(&ds, key->value, strlen(key->value));
    ds_put_format(&ds, "\": %s", cause);

    error = shash_find_data(&errors, ds_cstr(&ds));
    if (!error) {
        VLOG_WARN("%s", ds_cstr(&ds));
        error = xmalloc(sizeof *error);
        *error = (struct vxoam_key_error) {
            .kind = kind,
            .interface = (nullable_string_is_equal(table, "interface")
                          ? xstrdup(row) : NULL),
            .key = xstrdup(key->key),
            .value = xstrdup(key->value),
            .cause = xstrdup(cause),
            .meant = vxoam_setting_guess(key->key),
            .source = source,
        };
        shash_add(&errors, ds_cstr(&ds), error);
    }
    error->is_stale = false;
    ds_destroy(&ds);
}

/* Records those of 'keys' that look like ours, since they have no effect in
 * that 'column' of that 'table'. */
void
vxoam_keys_find_strays(const char *table, const char *row, const char *column,
                       const struct smap *keys)
{
    const struct smap_node *node;

    SMAP_FOR_EACH (node, keys) {
        const char *meant = vxoam_setting_guess(node->key);

        if (meant) {
            char *cause;

            cause = xasprintf("has no effect here; "VXOAM_KEY_PREFIX"%s "
                              "belongs in other_config of the %s table", meant,
                              !vxoam_setting_is_for_switch(meant) ? "Interface"
                              : vxoam_setting_is_for_interface(meant)
                              ? "Open_vSwitch or Interface" : "Open_vSwitch");
            add_error(table, row, column, node, VXOAM_KEY_MISPLACED, cause);
            free(cause);
        }
    }
}

static enum vxoam_key_mistake
classify(const char *key, bool on_interface)
{
    const char *meant = vxoam_setting_guess(key);
    size_t skip = strlen(VXOAM_KEY_PREFIX);

    return (!meant || strncmp(key, VXOAM_KEY_PREFIX, skip)
            || strcmp(key + skip, meant) ? VXOAM_KEY_UNKNOWN
            : (on_interface ? vxoam_setting_is_for_interface(meant)
               : vxoam_setting_is_for_switch(meant)) ? VXOAM_KEY_BAD_VALUE
            : VXOAM_KEY_MISPLACED);
}

/* Records what is wrong with the keys of 'interface', or of the switch if that
 * is null. */
static void
check_keys(const char *interface, const struct smap *keys)
{
    struct smap causes = SMAP_INITIALIZER(&causes);
    const struct smap_node *node;

    vxoam_settings_destroy(vxoam_settings_create(&switch_keys,
                                                 interface ? keys : NULL,
                                                 &causes));
    SMAP_FOR_EACH (node, &causes) {
        add_error(interface ? "interface" : NULL, interface, "other_config",
                  smap_get_node(keys, node->key),
                  classify(node->key, interface != NULL), node->value);
    }
    smap_destroy(&causes);
}

/* Replaces all keys by those in 'of_switch', and in 'of_interfaces', which has
 * a "struct smap" for the name of each interface.  Logs new errors. */
void
vxoam_keys_set(const struct smap *of_switch, const struct shash *of_interfaces)
{
    struct shash_node *node;

    SHASH_FOR_EACH (node, &interface_keys) {
        smap_destroy(node->data);
    }
    shash_clear_free_data(&interface_keys);
    smap_clear(&switch_keys);

    vxoam_keys_begin(VXOAM_KEYS_IN_FORCE);
    copy_keys(&switch_keys, of_switch);
    check_keys(NULL, &switch_keys);
    SHASH_FOR_EACH (node, of_interfaces) {
        struct smap *keys = xmalloc(sizeof *keys);

        smap_init(keys);
        copy_keys(keys, node->data);
        if (smap_is_empty(keys)) {
            free(keys);
        } else {
            shash_add(&interface_keys, node->name, keys);
            check_keys(node->name, keys);
        }
    }
    vxoam_keys_end();
}

/* Returns the keys of 'interface' as they were written, or those of the switch
 * if that is null.  Returns NULL for an interface that has none. */
const struct smap *
vxoam_keys_of(const char *interface)
{
    return (interface ? shash_find_data(&interface_keys, interface)
            : &switch_keys);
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

    keys = vxoam_keys_of(interface);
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
