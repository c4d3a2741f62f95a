/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/config/args.h"

#include <ctype.h>
#include <string.h>

#include "openvswitch/dynamic-string.h"
#include "packets.h"
#include "util.h"
#include "vxoam/lib/config/value.h"

/* Returns a new message that says 'why' the command's 'argument' is wrong. */
char *
vxoam_args_blame(const char *argument, const char *why)
{
    struct ds ds = DS_EMPTY_INITIALIZER;

    vxoam_put_printable(&ds, argument, strlen(argument));
    ds_put_cstr(&ds, ": ");
    vxoam_put_printable(&ds, why, strlen(why));
    return ds_steal_cstr(&ds);
}

static void
fail(struct vxoam_args *args, const char *argument, const char *why)
{
    if (!args->error) {
        args->error = vxoam_args_blame(argument, why);
    }
}

void
vxoam_args_init(struct vxoam_args *args, int argc, const char *argv[])
{
    smap_init(&args->values);
    svec_init(&args->known);
    args->error = NULL;

    for (int i = 0; i < argc; i++) {
        size_t len = strcspn(argv[i], "=");
        char *key = xmemdup0(argv[i], len);

        for (char *p = key; *p; p++) {
            *p = tolower((unsigned char) *p);
        }
        if (!len || !argv[i][len]) {
            fail(args, argv[i], "expected KEY=VALUE");
        } else if (!smap_add_once(&args->values, key, argv[i] + len + 1)) {
            fail(args, key, "given more than once");
        }
        free(key);
    }
}

/* Frees 'args' and its strings.  Returns NULL if all was well, otherwise a
 * message for the caller to free. */
char *
vxoam_args_finish(struct vxoam_args *args)
{
    const struct smap_node *node;

    svec_sort_unique(&args->known);
    SMAP_FOR_EACH (node, &args->values) {
        if (!args->error && !svec_contains(&args->known, node->key)) {
            char *keys = svec_join(&args->known, ", ", "");
            char *why = xasprintf("unknown argument (known are %s)", keys);

            fail(args, node->key, why);
            free(why);
            free(keys);
        }
    }
    smap_destroy(&args->values);
    svec_destroy(&args->known);
    return args->error;
}

/* Returns the value of 'key', or NULL if it was not given. */
const char *
vxoam_args_string(struct vxoam_args *args, const char *key)
{
    svec_add(&args->known, key);
    return smap_get(&args->values, key);
}

/* Returns true if 'error' is null.  Otherwise, blames it on 'key' and frees
 * it. */
bool
vxoam_args_check(struct vxoam_args *args, const char *key, char *error)
{
    const char *value = smap_get(&args->values, key);
    char *argument;

    if (!error) {
        return true;
    }

    argument = value ? xasprintf("%s=%s", key, value) : xstrdup(key);
    fail(args, argument, error);
    free(argument);
    free(error);
    return false;
}

bool
vxoam_args_bool(struct vxoam_args *args, const char *key, bool *value)
{
    const char *s = vxoam_args_string(args, key);

    return s && vxoam_args_check(args, key, vxoam_parse_bool(s, value));
}

bool
vxoam_args_uint(struct vxoam_args *args, const char *key,
                uint32_t min, uint32_t max, uint32_t *value)
{
    const char *s = vxoam_args_string(args, key);

    return s && vxoam_args_check(args, key,
                                 vxoam_parse_uint(s, min, max, value));
}

/* Each of these two reads a time, which may have a unit, as in "1.5s". */
bool
vxoam_args_msec(struct vxoam_args *args, const char *key,
                uint32_t min, uint32_t max, uint32_t *value)
{
    const char *s = vxoam_args_string(args, key);

    return s && vxoam_args_check(args, key,
                                 vxoam_parse_time(s, 1, min, max, value));
}

bool
vxoam_args_seconds(struct vxoam_args *args, const char *key,
                   uint32_t min, uint32_t max, uint32_t *value)
{
    const char *s = vxoam_args_string(args, key);

    return s && vxoam_args_check(args, key,
                                 vxoam_parse_time(s, 1000, min, max, value));
}

bool
vxoam_args_choice(struct vxoam_args *args, const char *key,
                  const char *const choices[], int *index)
{
    const char *s = vxoam_args_string(args, key);

    return s && vxoam_args_check(args, key,
                                 vxoam_parse_choice(s, choices, index));
}

static char *
parse_mac(const char *s, struct eth_addr *mac)
{
    char *word = vxoam_value_trim(s);
    struct eth_addr ea;
    bool ok;

    /* eth_addr_from_string() lets an octet overflow. */
    ok = eth_addr_from_string(word, &ea);
    for (const char *p = word; ok && *p; p++) {
        ok = strspn(p, "0123456789abcdefABCDEF") <= 2;
    }
    free(word);

    if (!ok || eth_addr_is_multicast(ea) || eth_addr_is_zero(ea)) {
        return xstrdup("expected a unicast Ethernet address");
    }
    *mac = ea;
    return NULL;
}

bool
vxoam_args_mac(struct vxoam_args *args, const char *key, struct eth_addr *mac)
{
    const char *s = vxoam_args_string(args, key);

    return s && vxoam_args_check(args, key, parse_mac(s, mac));
}

bool
vxoam_args_prefix(struct vxoam_args *args, const char *key,
                  struct vxoam_prefix *prefix)
{
    const char *s = vxoam_args_string(args, key);

    return s && vxoam_args_check(args, key, vxoam_parse_prefix(s, prefix));
}
