/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/base/counter.h"

#include <string.h>

#include "openvswitch/dynamic-string.h"
#include "openvswitch/json.h"
#include "util.h"

/* In order of name.  Complete before main() starts. */
static struct vxoam_counter **counters;
static size_t n_counters, allocated_counters;

void
vxoam_counter_register(struct vxoam_counter *counter)
{
    size_t i;

    if (n_counters == allocated_counters) {
        counters = x2nrealloc(counters, &allocated_counters, sizeof *counters);
    }

    for (i = n_counters++; i; i--) {
        int order = strcmp(counters[i - 1]->name, counter->name);

        ovs_assert(order);
        if (order < 0) {
            break;
        }
        counters[i] = counters[i - 1];
    }
    counters[i] = counter;
}

unsigned long long int
vxoam_counter_read(struct vxoam_counter *counter)
{
    unsigned long long int value;

    atomic_read_relaxed(&counter->value, &value);
    return value;
}

/* Returns the '*n' counters of this program, in order of name. */
struct vxoam_counter *const *
vxoam_counters(size_t *n)
{
    *n = n_counters;
    return counters;
}

void
vxoam_counters_format(struct ds *ds)
{
    for (size_t i = 0; i < n_counters; i++) {
        ds_put_format(ds, "%-32s %10llu  %s\n", counters[i]->name,
                      vxoam_counter_read(counters[i]), counters[i]->help);
    }
}

struct json *
vxoam_counters_to_json(void)
{
    struct json *json = json_object_create();

    for (size_t i = 0; i < n_counters; i++) {
        json_object_put(json, counters[i]->name,
                        json_integer_create(vxoam_counter_read(counters[i])));
    }
    return json;
}
