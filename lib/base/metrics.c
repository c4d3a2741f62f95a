/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/base/metrics.h"

#include <ctype.h>
#include <stdarg.h>

#include "openvswitch/dynamic-string.h"
#include "util.h"
#include "vxoam/lib/base/json-util.h"

/* Adds the metric 'name', a counter if that ends in "_total", to the JSON
 * object 'metrics' unless it is there.  Returns its array of samples. */
struct json *
vxoam_metrics_add(struct json *metrics, const char *name, const char *help)
{
    struct json *metric = shash_find_data(json_object(metrics), name);

    if (!metric) {
        const char *suffix = strrchr(name, '_');

        metric = json_object_create();
        json_object_put_string(metric, "type",
                               (nullable_string_is_equal(suffix, "_total")
                                ? "counter" : "gauge"));
        json_object_put_string(metric, "help", help);
        json_object_put(metric, "samples", json_array_create_empty());
        json_object_put(metrics, name, metric);
    }
    return shash_find_data(json_object(metric), "samples");
}

/* Adds a sample.  The arguments after 'value' are the names of its labels and
 * their values, by turns, up to a null name. */
void
vxoam_metrics_sample(struct json *samples, double value, ...)
{
    struct json *sample = json_object_create();
    struct json *labels = json_object_create();
    const char *name;
    va_list args;

    va_start(args, value);
    while ((name = va_arg(args, const char *)) != NULL) {
        json_object_put_string(labels, name, va_arg(args, const char *));
    }
    va_end(args);

    json_object_put(sample, "labels", labels);
    json_object_put(sample, "value", json_real_create(value));
    json_array_add(samples, sample);
}

static bool
is_name(const char *s)
{
    size_t n = strspn(s, "abcdefghijklmnopqrstuvwxyz_0123456789");

    return n && !s[n] && !isdigit((unsigned char) s[0]);
}

static void
put_escaped(struct ds *ds, const char *s, bool quoted)
{
    for (; *s; s++) {
        if (*s == '\\' || *s == '\n' || (*s == '"' && quoted)) {
            ds_put_char(ds, '\\');
        }
        ds_put_char(ds, *s == '\n' ? 'n' : *s);
    }
}

static void
put_labels(struct ds *ds, const struct json *labels)
{
    const struct shash_node **nodes = shash_sort(json_object(labels));
    char separator = '{';

    for (size_t i = 0; i < shash_count(json_object(labels)); i++) {
        if (is_name(nodes[i]->name)) {
            ds_put_format(ds, "%c%s=\"", separator, nodes[i]->name);
            put_escaped(ds, vxoam_json_get_string(labels, nodes[i]->name),
                        true);
            ds_put_char(ds, '"');
            separator = ',';
        }
    }
    ds_put_cstr(ds, separator == ',' ? "}" : "");
    free(nodes);
}

static void
put_metric(struct ds *ds, const char *name, const struct json *metric)
{
    const struct json *samples = vxoam_json_get_array(metric, "samples");
    bool counter = !strcmp(vxoam_json_get_string(metric, "type"), "counter");

    ds_put_format(ds, "# HELP %s ", name);
    put_escaped(ds, vxoam_json_get_string(metric, "help"), false);
    ds_put_format(ds, "\n# TYPE %s %s\n", name, counter ? "counter" : "gauge");

    for (size_t i = 0; i < vxoam_json_count(samples); i++) {
        const struct json *sample = json_array_at(samples, i);
        const struct json *labels = vxoam_json_get(sample, "labels",
                                                   JSON_OBJECT);

        ds_put_cstr(ds, name);
        if (labels) {
            put_labels(ds, labels);
        }
        ds_put_format(ds, " %.15g\n", vxoam_json_get_number(sample, "value"));
    }
}

/* Appends 'metrics' in Prometheus's text format, leaving out any whose name
 * that does not allow. */
void
vxoam_metrics_format(const struct json *metrics, struct ds *ds)
{
    const struct shash_node **nodes;

    if (metrics->type != JSON_OBJECT) {
        return;
    }

    nodes = shash_sort(json_object(metrics));
    for (size_t i = 0; i < shash_count(json_object(metrics)); i++) {
        if (is_name(nodes[i]->name)) {
            put_metric(ds, nodes[i]->name, nodes[i]->data);
        }
    }
    free(nodes);
}
