/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/agent/config-file.h"

#include "openvswitch/dynamic-string.h"
#include "smap.h"
#include "vxoam/io/small-file.h"
#include "vxoam/lib/config/lines.h"
#include "vxoam/lib/config/settings.h"

/* As people have it in their ovs-vsctl commands. */
#define COLUMN "other_config:"

/* Returns 's' without the blanks at its end. */
static char *
trim(char *s)
{
    size_t n = strlen(s);

    while (n && s[n - 1] == ' ') {
        n--;
    }
    s[n] = '\0';
    return s;
}

static char *
complain(const char *key, const char *cause)
{
    struct ds ds = DS_EMPTY_INITIALIZER;

    vxoam_put_printable(&ds, key, strlen(key));
    ds_put_format(&ds, ": %s", cause);
    return ds_steal_cstr(&ds);
}

/* Returns NULL if 'key' can have 'value', or else a message to free. */
static char *
check(const char *key, const char *value)
{
    struct smap errors = SMAP_INITIALIZER(&errors);
    struct smap one = SMAP_INITIALIZER(&one);
    char *error = NULL;

    if (strncasecmp(key, "vxoam", strlen("vxoam"))) {
        return complain(key, "a key starts with \"" VXOAM_KEY_PREFIX "\"");
    }

    smap_add(&one, key, value);
    vxoam_settings_destroy(vxoam_settings_create(&one, NULL, &errors));
    if (smap_get(&errors, key)) {
        error = complain(key, smap_get(&errors, key));
    }
    smap_destroy(&errors);
    smap_destroy(&one);
    return error;
}

static char *
parse_line(char *const words[], size_t n, void *keys)
{
    struct ds line = DS_EMPTY_INITIALIZER;
    char *key, *value, *error;

    for (size_t i = 0; i < n; i++) {
        ds_put_format(&line, "%s ", words[i]);
    }

    key = ds_cstr(&line);
    key += strncmp(key, COLUMN, strlen(COLUMN)) ? 0 : strlen(COLUMN);
    value = strchr(key, '=');
    if (!value) {
        error = complain(trim(key), "expected KEY=VALUE");
    } else {
        *value++ = '\0';
        key = trim(key);
        value = trim(value);
        error = check(key, value);
        if (!error && strcmp(smap_get_def(keys, key, value), value)) {
            error = complain(key, "has another value on an earlier line");
        }
        smap_replace(keys, key, value);
    }
    ds_destroy(&line);
    return error;
}

/* Adds the keys in the file 'name' to 'keys'.  Returns NULL, or else a message
 * about its first bad line, for the caller to free. */
char *
agent_config_read(const char *name, struct smap *keys)
{
    struct ds text = DS_EMPTY_INITIALIZER;
    char *cause = vxoam_read_small_file(name, &text);
    char *error;

    if (!cause) {
        cause = vxoam_lines_parse(ds_cstr(&text), text.length, parse_line,
                                  keys);
    }
    error = cause ? complain(name, cause) : NULL;
    ds_destroy(&text);
    free(cause);
    return error;
}
