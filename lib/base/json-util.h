/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_BASE_JSON_UTIL_H
#define VXOAM_BASE_JSON_UTIL_H 1

/* Shorthand for reading and writing JSON objects.
 *
 * What is read may come from another release, or be anything at all.  A member
 * that is missing or of the wrong type reads as null, empty or zero. */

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

static inline void
vxoam_json_put_int(struct json *object, const char *name, long long int value)
{
    json_object_put(object, name, json_integer_create(value));
}

/* Puts null unless 'known'. */
static inline void
vxoam_json_put_int_if(struct json *object, const char *name, bool known,
                      long long int value)
{
    json_object_put(object, name,
                    known ? json_integer_create(value) : json_null_create());
}

static inline void
vxoam_json_put_bool(struct json *object, const char *name, bool value)
{
    json_object_put(object, name, json_boolean_create(value));
}

#endif /* vxoam/lib/base/json-util.h */
