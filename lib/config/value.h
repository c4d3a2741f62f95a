/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_CONFIG_VALUE_H
#define VXOAM_CONFIG_VALUE_H 1

/* Values that users type, in configuration keys and command arguments.
 *
 * Letter case and surrounding spaces do not matter, and numbers may be decimal
 * or "0x" hexadecimal.  Each parser returns NULL, or else a message for the
 * caller to free that says what was expected, without repeating the value.  On
 * failure the result is unchanged. */

#include <sys/types.h>
#include <netinet/in.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "compiler.h"

struct ds;
struct json;

char *vxoam_value_trim(const char *);
char *vxoam_parse_bool(const char *, bool *) OVS_WARN_UNUSED_RESULT;
char *vxoam_parse_uint(const char *, uint32_t min, uint32_t max, uint32_t *)
    OVS_WARN_UNUSED_RESULT;
char *vxoam_parse_time(const char *, uint32_t unit_ms, uint32_t min,
                       uint32_t max, uint32_t *) OVS_WARN_UNUSED_RESULT;
char *vxoam_parse_choice(const char *, const char *const choices[], int *)
    OVS_WARN_UNUSED_RESULT;
char *vxoam_parse_dscp(const char *, int *) OVS_WARN_UNUSED_RESULT;
char *vxoam_parse_addr(const char *, struct in6_addr *) OVS_WARN_UNUSED_RESULT;

/* "IP", "IP:PORT" or "[IPv6]:PORT". */
struct vxoam_endpoint {
    struct in6_addr addr;
    uint16_t port;              /* Zero if not given. */
};

char *vxoam_parse_endpoint(const char *, struct vxoam_endpoint *)
    OVS_WARN_UNUSED_RESULT;
char *vxoam_parse_listener(const char *, struct vxoam_endpoint *)
    OVS_WARN_UNUSED_RESULT;

/* Numbers and ranges, apart by commas or spaces: "5, 100-199".  Parsing adds
 * to a list, which starts as all zeros. */
struct vxoam_ranges {
    struct vxoam_range {
        uint32_t low, high;
    } *ranges;
    size_t n;
};

char *vxoam_parse_ranges(const char *, uint32_t max, struct vxoam_ranges *)
    OVS_WARN_UNUSED_RESULT;
bool vxoam_ranges_contain(const struct vxoam_ranges *, uint32_t);
void vxoam_ranges_destroy(struct vxoam_ranges *);

/* Addresses and prefixes of both families, apart by commas or spaces.  Parsing
 * adds to a list, which starts as all zeros. */
struct vxoam_prefixes {
    struct vxoam_prefix {
        struct in6_addr addr;
        unsigned int plen;      /* 96 more than written, for IPv4. */
    } *prefixes;
    size_t n;
};

char *vxoam_parse_prefix(const char *, struct vxoam_prefix *)
    OVS_WARN_UNUSED_RESULT;
bool vxoam_prefix_contains(const struct vxoam_prefix *,
                           const struct in6_addr *);
char *vxoam_parse_prefixes(const char *, struct vxoam_prefixes *)
    OVS_WARN_UNUSED_RESULT;
bool vxoam_prefixes_contain(const struct vxoam_prefixes *,
                            const struct in6_addr *);
void vxoam_prefixes_destroy(struct vxoam_prefixes *);

struct json *vxoam_addr_to_json(const struct in6_addr *);
void vxoam_put_printable(struct ds *, const char *, size_t);

#endif /* vxoam/lib/config/value.h */
