/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_BASE_JSON_UTIL_H
#define VXOAM_BASE_JSON_UTIL_H 1

/* Reads JSON that may come from another release, or be anything at all.  What
 * is missing or of the wrong type reads as null, empty or zero. */

#include "openvswitch/json.h"
#include "openvswitch/shash.h"
#include "vxoam/lib/base/compat.h"

static inline const struct json *
vxoam_json_get(const struct json *object, const char *name,
               enum json_type type)
{
    const struct json *member;

    member = (object && object->type == JSON_OBJECT
              ? shash_find_data(json_object(object), name) : NULL);
    return member && member->type == type ? member : NULL;
}

static inline const char *
vxoam_json_get_string(const struct json *object, const char *name)
{
    const struct json *member = vxoam_json_get(object, name, JSON_STRING);

    return member ? json_string(member) : "";
}

static inline double
vxoam_json_get_number(const struct json *object, const char *name)
{
    const struct json *member = vxoam_json_get(object, name, JSON_INTEGER);

    member = member ? member : vxoam_json_get(object, name, JSON_REAL);
    return member ? json_real(member) : 0;
}

static inline const struct json *
vxoam_json_get_array(const struct json *object, const char *name)
{
    return vxoam_json_get(object, name, JSON_ARRAY);
}

/* Returns the number of elements in 'array', which may be null. */
static inline size_t
vxoam_json_count(const struct json *array)
{
    return array ? json_array_size(array) : 0;
}

#endif /* vxoam/lib/base/json-util.h */
