/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/config/value.h"

#include <ctype.h>
#include <inttypes.h>
#include <string.h>
#include <strings.h>

#include "openvswitch/dynamic-string.h"
#include "openvswitch/json.h"
#include "packets.h"
#include "util.h"
#include "vxoam/lib/packet/ip.h"

#define SPACES " \t\r\n"
#define SEPARATORS "," SPACES

/* Returns a copy of 's' without the spaces around it. */
char *
vxoam_value_trim(const char *s)
{
    size_t n;

    s += strspn(s, SPACES);
    n = strlen(s);
    while (n && strchr(SPACES, s[n - 1])) {
        n--;
    }
    return xmemdup0(s, n);
}

/* Returns the index of 's' in the null-terminated 'choices', or -1. */
static int
find_choice(const char *s, const char *const choices[])
{
    char *word = vxoam_value_trim(s);
    int i = 0;

    while (choices[i] && strcasecmp(word, choices[i])) {
        i++;
    }
    free(word);
    return choices[i] ? i : -1;
}

/* Stores the index of 's' in the null-terminated 'choices' in '*index'. */
char *
vxoam_parse_choice(const char *s, const char *const choices[], int *index)
{
    struct ds ds = DS_EMPTY_INITIALIZER;
    int found = find_choice(s, choices);

    if (found >= 0) {
        *index = found;
        return NULL;
    }

    ds_put_cstr(&ds, "expected ");
    for (size_t i = 0; choices[i]; i++) {
        ds_put_format(&ds, "%s%s", !i ? "" : choices[i + 1] ? ", " : " or ",
                      choices[i]);
    }
    return ds_steal_cstr(&ds);
}

char *
vxoam_parse_bool(const char *s, bool *value)
{
    static const char *const words[] = {
        "false", "true", "no", "yes", "off", "on", "0", "1", NULL,
    };
    int found = find_choice(s, words);

    if (found < 0) {
        return xstrdup("expected true or false");
    }
    *value = found % 2;
    return NULL;
}

/* Reads a number from '*s' and steps over it and the spaces around it.  A
 * leading zero does not mean octal. */
static bool
scan_uint(const char **s, uint32_t *value)
{
    const char *p = *s + strspn(*s, SPACES);
    const char *digits;
    uint64_t n = 0;
    int base = 10;

    if (!strncasecmp(p, "0x", 2)) {
        base = 16;
        p += 2;
    }
    for (digits = p; hexit_value(*p) >= 0 && hexit_value(*p) < base; p++) {
        n = n * base + hexit_value(*p);
        if (n > UINT32_MAX) {
            return false;
        }
    }
    *value = n;
    *s = p + strspn(p, SPACES);
    return p > digits;
}

static bool
is_uint(const char *s, uint32_t min, uint32_t max, uint32_t *value)
{
    uint32_t n;

    if (!scan_uint(&s, &n) || *s || n < min || n > max) {
        return false;
    }
    *value = n;
    return true;
}

char *
vxoam_parse_uint(const char *s, uint32_t min, uint32_t max, uint32_t *value)
{
    return (is_uint(s, min, max, value) ? NULL
            : xasprintf("expected a number from %"PRIu32" to %"PRIu32,
                        min, max));
}

/* Reads a number with a unit, such as "250ms" or "1.5 s". */
static bool
is_time(const char *s, uint64_t *ms)
{
    static const char *const units[] = { "ms", "s", "m", "min", "h", NULL };
    static const uint32_t unit_ms[] = { 1, 1000, 60000, 60000, 3600000 };
    uint64_t thousandths = 0;
    uint32_t whole = 0;
    int unit;

    s += strspn(s, SPACES);
    if (!(*s == '.' ? isdigit((unsigned char) s[1]) : scan_uint(&s, &whole))) {
        return false;
    }
    if (*s == '.') {
        for (int scale = 100; isdigit((unsigned char) *++s); scale /= 10) {
            thousandths += (*s - '0') * scale;
        }
    }

    unit = find_choice(s, units);
    if (unit < 0) {
        return false;
    }
    *ms = (whole * UINT64_C(1000) + thousandths) * unit_ms[unit] / 1000;
    return true;
}

/* Reads a time.  'min', 'max', the result and a number that has no unit are
 * all in units of 'unit_ms', which is 1 or 1000.  Rounds up. */
char *
vxoam_parse_time(const char *s, uint32_t unit_ms, uint32_t min, uint32_t max,
                 uint32_t *value)
{
    uint64_t ms;

    if (is_uint(s, min, max, value)) {
        return NULL;
    } else if (is_time(s, &ms) && ms >= (uint64_t) min * unit_ms
               && ms <= (uint64_t) max * unit_ms) {
        *value = DIV_ROUND_UP(ms, unit_ms);
        return NULL;
    }
    return xasprintf("expected a number from %"PRIu32" to %"PRIu32" (%s), or "
                     "a time such as %s", min, max,
                     unit_ms == 1 ? "milliseconds" : "seconds",
                     unit_ms == 1 ? "250ms or 1.5s" : "30s or 10m");
}

/* Takes a number or a name: "CS1", "AF41", "EF", "VA", "LE", "BE". */
char *
vxoam_parse_dscp(const char *s, int *dscp)
{
    static const char *const names[] = { "be", "df", "le", "va", "ef", NULL };
    static const int values[] = { 0, 0, 1, 44, 46 };
    char *word = vxoam_value_trim(s);
    int found = find_choice(word, names);
    char *error = NULL;
    uint32_t n;

    if (found >= 0) {
        *dscp = values[found];
    } else if (is_uint(word, 0, 63, &n)) {
        *dscp = n;
    } else if (!strncasecmp(word, "cs", 2) && is_uint(word + 2, 0, 7, &n)) {
        *dscp = n * 8;
    } else if (!strncasecmp(word, "af", 2) && is_uint(word + 2, 11, 43, &n)
               && n % 10 >= 1 && n % 10 <= 3) {
        *dscp = n / 10 * 8 + n % 10 * 2;
    } else {
        error = xstrdup("expected a DSCP from 0 to 63, or its name");
    }
    free(word);
    return error;
}

static bool
is_addr(const char *s, struct in6_addr *addr)
{
    char *word = vxoam_value_trim(s);
    struct in6_addr ip6;
    bool ok = true;
    ovs_be32 ip4;

    if (ip_parse(word, &ip4)) {
        *addr = in6_addr_mapped_ipv4(ip4);
    } else if (ipv6_parse(word, &ip6)) {
        *addr = ip6;
    } else {
        ok = false;
    }
    free(word);
    return ok;
}

char *
vxoam_parse_addr(const char *s, struct in6_addr *addr)
{
    return is_addr(s, addr) ? NULL : xstrdup("expected an IP address");
}

char *
vxoam_parse_endpoint(const char *s, struct vxoam_endpoint *endpoint)
{
    char *word = vxoam_value_trim(s);
    struct in6_addr addr;
    uint32_t port = 0;
    bool ok = is_addr(word, &addr);

    if (!ok) {
        bool bracket = word[0] == '[';
        char *end = strchr(word, bracket ? ']' : ':');

        if (end) {
            const char *rest = end + bracket;

            ok = !*rest || (*rest == ':'
                            && is_uint(rest + 1, 1, UINT16_MAX, &port));
            *end = '\0';
            ok = ok && is_addr(word + bracket, &addr);
        }
    }
    free(word);

    if (!ok || !ipv6_addr_is_set(&addr) || vxoam_addr_is_group(&addr)) {
        return xstrdup("expected a unicast IP, IP:PORT or [IPv6]:PORT");
    }
    *endpoint = (struct vxoam_endpoint) { .addr = addr, .port = port };
    return NULL;
}

/* Like vxoam_parse_endpoint(), but also takes a port alone. */
char *
vxoam_parse_listener(const char *s, struct vxoam_endpoint *endpoint)
{
    uint32_t port;
    char *error;

    if (strpbrk(s, ".:")) {
        return vxoam_parse_endpoint(s, endpoint);
    }
    error = vxoam_parse_uint(s, 1, UINT16_MAX, &port);
    if (!error) {
        *endpoint = (struct vxoam_endpoint) { .port = port };
    }
    return error;
}

static bool
scan_range(const char **s, uint32_t max, struct vxoam_range *range)
{
    if (!scan_uint(s, &range->low)) {
        return false;
    }

    range->high = range->low;
    if (**s == '-') {
        *s += 1;
        if (!scan_uint(s, &range->high)) {
            return false;
        }
    }
    return range->low <= range->high && range->high <= max;
}

char *
vxoam_parse_ranges(const char *s, uint32_t max, struct vxoam_ranges *list)
{
    size_t old_n = list->n;
    size_t allocated = old_n;

    s += strspn(s, SEPARATORS);
    do {
        struct vxoam_range range;

        if (!scan_range(&s, max, &range)) {
            list->n = old_n;
            return xasprintf("expected numbers or ranges, such as 5,10-19, "
                             "up to %"PRIu32, max);
        }
        if (list->n == allocated) {
            list->ranges = x2nrealloc(list->ranges, &allocated, sizeof range);
        }
        list->ranges[list->n++] = range;
        s += strspn(s, SEPARATORS);
    } while (*s);
    return NULL;
}

bool
vxoam_ranges_contain(const struct vxoam_ranges *list, uint32_t value)
{
    for (size_t i = 0; i < list->n; i++) {
        if (value >= list->ranges[i].low && value <= list->ranges[i].high) {
            return true;
        }
    }
    return false;
}

void
vxoam_ranges_destroy(struct vxoam_ranges *list)
{
    free(list->ranges);
    *list = (struct vxoam_ranges) { .n = 0 };
}

/* Takes "IP" or "IP/LENGTH", and clears any host bits. */
char *
vxoam_parse_prefix(const char *s, struct vxoam_prefix *prefix)
{
    const char *slash = strchr(s, '/');
    char *host = xmemdup0(s, strcspn(s, "/"));
    uint32_t max = strchr(host, ':') ? 128 : 32;
    struct in6_addr addr, mask;
    uint32_t plen = max;
    bool ok;

    ok = is_addr(host, &addr) && (!slash || is_uint(slash + 1, 0, max, &plen));
    free(host);
    if (!ok) {
        return xstrdup("expected an IP address or prefix");
    }

    prefix->plen = plen + (128 - max);
    mask = ipv6_create_mask(prefix->plen);
    prefix->addr = ipv6_addr_bitand(&addr, &mask);
    return NULL;
}

/* An IPv6 prefix, even ::/0, holds no IPv4 address. */
bool
vxoam_prefix_contains(const struct vxoam_prefix *prefix,
                      const struct in6_addr *addr)
{
    struct in6_addr mask = ipv6_create_mask(prefix->plen);
    struct in6_addr masked = ipv6_addr_bitand(addr, &mask);

    return (ipv6_addr_equals(&masked, &prefix->addr)
            && vxoam_addr_is_ipv6(addr) == vxoam_addr_is_ipv6(&prefix->addr));
}

char *
vxoam_parse_prefixes(const char *s, struct vxoam_prefixes *list)
{
    size_t old_n = list->n;
    size_t allocated = old_n;

    s += strspn(s, SEPARATORS);
    do {
        size_t len = strcspn(s, SEPARATORS);
        char *word = xmemdup0(s, len);
        struct vxoam_prefix prefix;
        char *error = vxoam_parse_prefix(word, &prefix);

        free(word);
        if (error) {
            list->n = old_n;
            return error;
        }
        if (list->n == allocated) {
            list->prefixes = x2nrealloc(list->prefixes, &allocated,
                                        sizeof prefix);
        }
        list->prefixes[list->n++] = prefix;
        s += len + strspn(s + len, SEPARATORS);
    } while (*s);
    return NULL;
}

bool
vxoam_prefixes_contain(const struct vxoam_prefixes *list,
                       const struct in6_addr *addr)
{
    for (size_t i = 0; i < list->n; i++) {
        if (vxoam_prefix_contains(&list->prefixes[i], addr)) {
            return true;
        }
    }
    return false;
}

void
vxoam_prefixes_destroy(struct vxoam_prefixes *list)
{
    free(list->prefixes);
    *list = (struct vxoam_prefixes) { .n = 0 };
}

/* Returns 'addr' as a string, or null if it is all zeros. */
struct json *
vxoam_addr_to_json(const struct in6_addr *addr)
{
    char s[INET6_ADDRSTRLEN];

    return (ipv6_addr_is_set(addr)
            ? json_string_create(ipv6_string_mapped(s, addr))
            : json_null_create());
}

/* Appends the 'n' bytes in 's' to 'ds', with "\xNN" for all that is not
 * printable ASCII, so that they cannot forge a log line or drive a
 * terminal. */
void
vxoam_put_printable(struct ds *ds, const char *s, size_t n)
{
    for (size_t i = 0; i < n; i++) {
        unsigned char c = s[i];

        if (c < ' ' || c > '~' || c == '\\') {
            ds_put_format(ds, "\\x%02x", c);
        } else {
            ds_put_char(ds, c);
        }
    }
}
