/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/config/settings.h"

#include <string.h>

#include "openvswitch/dynamic-string.h"
#include "packets.h"
#include "smap.h"
#include "util.h"
#include "vxoam/lib/base/limiter.h"
#include "vxoam/lib/config/spelling.h"
#include "vxoam/lib/packet/ip.h"

/* A parser that fails leaves its setting as harmless as it can be: a feature
 * off, a list of permissions empty, a number at its default. */
typedef char *parse_func(const char *, struct vxoam_settings *);

enum scope {
    ON_SWITCH = 1 << 0,
    ON_INTERFACE = 1 << 1,
    ON_BOTH = ON_SWITCH | ON_INTERFACE,
};

struct key {
    const char *name;           /* After VXOAM_KEY_PREFIX. */
    enum scope scope;
    uint32_t feature;           /* The VXOAM_F_* that it switches, or... */
    parse_func *parse;          /* ...how to read it. */
};

static const char *const trace_flags[] = { "auto", "always", "never", NULL };
static const char *const bare_flags[] = { "alert", "trace", NULL };

static bool
is_word(const char *s, const char *word)
{
    char *trimmed = vxoam_value_trim(s);
    bool equal = !strcasecmp(trimmed, word);

    free(trimmed);
    return equal;
}

static char *
parse_pmtu_expiry(const char *s, struct vxoam_settings *settings)
{
    return vxoam_parse_time(s, 1000, 1, 86400, &settings->pmtu_expiry);
}

static char *
parse_icmp_src(const char *s, bool ipv6, struct in6_addr *result)
{
    struct in6_addr addr;
    char *error = vxoam_parse_addr(s, &addr);

    if (error || vxoam_addr_is_ipv6(&addr) != ipv6
        || !vxoam_addr_is_unicast(&addr)) {
        free(error);
        return xasprintf("expected a unicast IPv%d address", ipv6 ? 6 : 4);
    }
    *result = addr;
    return NULL;
}

static char *
parse_icmp_src4(const char *s, struct vxoam_settings *settings)
{
    return parse_icmp_src(s, false, &settings->icmp_src4);
}

static char *
parse_icmp_src6(const char *s, struct vxoam_settings *settings)
{
    return parse_icmp_src(s, true, &settings->icmp_src6);
}

static char *
parse_ipv6_rescue(const char *s, struct vxoam_settings *settings)
{
    return vxoam_parse_bool(s, &settings->ipv6_rescue);
}

static char *
parse_anycast(const char *s, struct vxoam_settings *settings)
{
    return vxoam_parse_bool(s, &settings->anycast);
}

static char *
parse_trace_dscp(const char *s, struct vxoam_settings *settings)
{
    return (is_word(s, "none") ? NULL
            : vxoam_parse_dscp(s, &settings->trace_dscp));
}

static char *
parse_trace_udp_src(const char *s, struct vxoam_settings *settings)
{
    return (is_word(s, "none") ? NULL
            : vxoam_parse_ranges(s, UINT16_MAX, &settings->trace_udp_src));
}

static char *
parse_trace_vnis(const char *s, struct vxoam_settings *settings)
{
    if (is_word(s, "all")) {
        return NULL;
    }
    vxoam_ranges_destroy(&settings->trace_vnis);
    return (is_word(s, "none") ? NULL
            : vxoam_parse_ranges(s, UINT32_MAX, &settings->trace_vnis));
}

static char *
parse_trace_flag(const char *s, struct vxoam_settings *settings)
{
    return vxoam_parse_choice(s, trace_flags, &settings->trace_flag);
}

static char *
parse_bare_flag(const char *s, struct vxoam_settings *settings)
{
    return vxoam_parse_choice(s, bare_flags, &settings->bare_flag);
}

static char *
parse_echo_ipv6_header(const char *s, struct vxoam_settings *settings)
{
    return (is_word(s, "none") ? NULL
            : vxoam_parse_uint(s, 253, 254, &settings->echo_ipv6_header));
}

static char *
parse_collector(const char *s, struct vxoam_settings *settings)
{
    return vxoam_parse_endpoint(s, &settings->collector);
}

static char *
parse_pd_listen(const char *s, struct vxoam_settings *settings)
{
    return vxoam_parse_listener(s, &settings->pd_listen);
}

static char *
parse_name(const char *s, struct vxoam_settings *settings)
{
    settings->name = vxoam_value_trim(s);
    return NULL;
}

static char *
parse_allow(const char *s, struct vxoam_settings *settings)
{
    settings->allow_peers = false;
    return (is_word(s, "none") ? NULL
            : vxoam_parse_prefixes(s, &settings->allow));
}

static char *
parse_key_file(const char *s, struct vxoam_settings *settings)
{
    settings->key_file = vxoam_value_trim(s);
    return settings->key_file[0] ? NULL : xstrdup("expected a file name");
}

static char *
parse_rate(const char *s, struct vxoam_settings *settings)
{
    return vxoam_parse_uint(s, 0, VXOAM_LIMITER_MAX_RATE, &settings->rate);
}

static char *
parse_monitor_ports(const char *s, struct vxoam_settings *settings)
{
    return vxoam_parse_uint(s, 1, VXOAM_MAX_SPORTS, &settings->monitor_ports);
}

static char *
parse_monitor_budget(const char *s, struct vxoam_settings *settings)
{
    return vxoam_parse_uint(s, 10, 100000, &settings->monitor_budget);
}

static char *
parse_monitor_hold_down(const char *s, struct vxoam_settings *settings)
{
    return vxoam_parse_time(s, 1000, 1, 86400, &settings->monitor_hold_down);
}

static const struct key keys[] = {
    { "pmtud",            ON_BOTH,      VXOAM_F_PMTUD,     NULL },
    { "pmtu-expiry",      ON_BOTH,      0, parse_pmtu_expiry },
    { "icmp-src4",        ON_BOTH,      0, parse_icmp_src4 },
    { "icmp-src6",        ON_BOTH,      0, parse_icmp_src6 },
    { "ipv6-rescue",      ON_BOTH,      0, parse_ipv6_rescue },
    { "mss-clamp",        ON_BOTH,      VXOAM_F_MSS_CLAMP, NULL },
    { "trace",            ON_BOTH,      VXOAM_F_TRACE,     NULL },
    { "trace-dscp",       ON_BOTH,      0, parse_trace_dscp },
    { "trace-udp-src",    ON_BOTH,      0, parse_trace_udp_src },
    { "trace-vnis",       ON_BOTH,      0, parse_trace_vnis },
    { "trace-flag",       ON_BOTH,      0, parse_trace_flag },
    { "alert",            ON_BOTH,      VXOAM_F_ALERT,     NULL },
    { "bare-flag",        ON_BOTH,      0, parse_bare_flag },
    { "echo",             ON_BOTH,      VXOAM_F_ECHO,      NULL },
    { "echo-ipv6-header", ON_BOTH,      0, parse_echo_ipv6_header },
    { "pd",               ON_BOTH,      VXOAM_F_PD,        NULL },
    { "collector",        ON_BOTH,      0, parse_collector },
    { "pd-listen",        ON_SWITCH,    0, parse_pd_listen },
    { "name",             ON_SWITCH,    0, parse_name },
    { "anycast",          ON_BOTH,      0, parse_anycast },
    { "allow",            ON_BOTH,      0, parse_allow },
    { "key-file",         ON_SWITCH,    0, parse_key_file },
    { "rate",             ON_SWITCH,    0, parse_rate },
    { "monitor",          ON_BOTH,      VXOAM_F_MONITOR,   NULL },
    { "monitor-ports",    ON_SWITCH,    0, parse_monitor_ports },
    { "monitor-budget",   ON_SWITCH,    0, parse_monitor_budget },
    { "monitor-hold-down", ON_SWITCH,   0, parse_monitor_hold_down },
    { "steer",            ON_BOTH,      VXOAM_F_STEER,     NULL },
    { "underlay",         ON_INTERFACE, VXOAM_F_UNDERLAY,  NULL },
};

/* Returns the name of the key for 'feature', without VXOAM_KEY_PREFIX. */
const char *
vxoam_feature_name(uint32_t feature)
{
    for (size_t i = 0; i < ARRAY_SIZE(keys); i++) {
        if (keys[i].feature == feature) {
            return keys[i].name;
        }
    }
    return NULL;
}

static const struct key *
find_name(const char *name)
{
    for (size_t i = 0; i < ARRAY_SIZE(keys); i++) {
        if (!strcmp(name, keys[i].name)) {
            return &keys[i];
        }
    }
    return NULL;
}

static const struct key *
find_key(const char *name)
{
    size_t skip = strlen(VXOAM_KEY_PREFIX);

    return (strncmp(name, VXOAM_KEY_PREFIX, skip) ? NULL
            : find_name(name + skip));
}

bool
vxoam_setting_is_for_switch(const char *name)
{
    return find_name(name)->scope & ON_SWITCH;
}

bool
vxoam_setting_is_for_interface(const char *name)
{
    return find_name(name)->scope & ON_INTERFACE;
}

/* Returns how far 'typed' is from the key called 'name', or SIZE_MAX if it is
 * too far to be a slip. */
static size_t
count_slips(const char *typed, const char *name)
{
    char key[64];
    size_t n;

    snprintf(key, sizeof key, VXOAM_KEY_PREFIX "%s", name);
    n = vxoam_count_typos(typed, key);
    return n <= 1 + strlen(name) / 5 ? n : SIZE_MAX;
}

/* Returns the name of the key that 'typed' is, or most likely stands for, or
 * NULL.  That is quick for the keys of other software. */
const char *
vxoam_setting_guess(const char *typed)
{
    static const char *const synonyms[][2] = {
        { "mtu", "pmtud" }, { "path-mtu", "pmtud" }, { "ping", "echo" },
        { "paths", "pd" }, { "path-detection", "pd" }, { "keys", "key-file" },
        { "traceroute", "trace" }, { "dscp", "trace-dscp" },
        { "monitoring", "monitor" }, { "steering", "steer" },
        { "mss", "mss-clamp" },
    };
    const char *best = NULL;
    size_t least = SIZE_MAX;
    char start[sizeof "vxoam"];

    ovs_strlcpy(start, typed, sizeof start);
    if (vxoam_count_typos(start, "vxoam") > 2) {
        return NULL;
    }

    for (size_t i = 0; i < ARRAY_SIZE(keys) + ARRAY_SIZE(synonyms); i++) {
        const char *const *synonym = (i < ARRAY_SIZE(keys) ? NULL
                                      : synonyms[i - ARRAY_SIZE(keys)]);
        size_t n = count_slips(typed, synonym ? synonym[0] : keys[i].name);

        if (n < least) {
            least = n;
            best = synonym ? synonym[1] : keys[i].name;
        }
    }
    return best;
}

static char *
apply_key(const char *name, const char *value, enum scope scope,
          struct vxoam_settings *settings)
{
    const struct key *key = find_key(name);
    bool on = false;
    char *error;

    if (!key) {
        const char *meant = vxoam_setting_guess(name);

        return (meant ? xasprintf("unknown key; did you mean "
                                  VXOAM_KEY_PREFIX "%s?", meant)
                : xstrdup("unknown key"));
    } else if (!(key->scope & scope)) {
        return xasprintf("belongs in the %s table",
                         scope == ON_SWITCH ? "Interface" : "Open_vSwitch");
    } else if (key->parse) {
        return key->parse(value, settings);
    }

    error = vxoam_parse_bool(value, &on);
    settings->features |= on ? key->feature : 0;
    settings->own_features |= scope == ON_INTERFACE ? key->feature : 0;
    return error;
}

static bool
is_overridden(const char *name, const struct smap *of_interface)
{
    const struct key *key = find_key(name);

    return (key && key->scope & ON_INTERFACE
            && of_interface && smap_get(of_interface, name));
}

/* Returns the settings of the switch, whose "vxoam-*" keys are 'of_switch', or
 * if 'of_interface' is nonnull those of an interface that has these keys of
 * its own.  For each bad key of that switch or interface, adds its name and
 * the cause to 'errors'. */
struct vxoam_settings *
vxoam_settings_create(const struct smap *of_switch,
                      const struct smap *of_interface, struct smap *errors)
{
    static const struct vxoam_range all = { 0, UINT32_MAX };
    struct vxoam_settings *settings = xmalloc(sizeof *settings);
    const struct smap_node *node;

    *settings = (struct vxoam_settings) {
        .pmtu_expiry = 600,
        .ipv6_rescue = true,
        .trace_dscp = -1,
        .trace_vnis = { xmemdup(&all, sizeof all), 1 },
        .allow_peers = true,
        .rate = 1000,
        .monitor_ports = 64,
        .monitor_budget = 1000,
        .monitor_hold_down = 10,
    };

    SMAP_FOR_EACH (node, of_switch) {
        if (!is_overridden(node->key, of_interface)) {
            char *error = apply_key(node->key, node->value, ON_SWITCH,
                                    settings);

            if (error && !of_interface) {
                smap_add(errors, node->key, error);
            }
            free(error);
        }
    }

    if (of_interface) {
        SMAP_FOR_EACH (node, of_interface) {
            char *error = apply_key(node->key, node->value, ON_INTERFACE,
                                    settings);

            if (error) {
                smap_add(errors, node->key, error);
                free(error);
            }
        }
    }

    /* Steering brings the monitor along, unless that has been ruled out. */
    if (settings->features & VXOAM_F_STEER
        && !(settings->own_features & VXOAM_F_MONITOR)
        && !smap_get(of_switch, VXOAM_KEY_PREFIX "monitor")) {
        settings->features |= VXOAM_F_MONITOR;
    }
    return settings;
}

void
vxoam_settings_destroy(struct vxoam_settings *settings)
{
    if (settings) {
        vxoam_ranges_destroy(&settings->trace_udp_src);
        vxoam_ranges_destroy(&settings->trace_vnis);
        vxoam_prefixes_destroy(&settings->allow);
        free(settings->name);
        free(settings->key_file);
        free(settings);
    }
}

/* Adds the text in 'ds', or 'otherwise' if it is empty, and clears it. */
static void
add_text(struct smap *values, const char *name, struct ds *ds,
         const char *otherwise)
{
    smap_add(values, name, ds->length ? ds_cstr(ds) : otherwise);
    ds_clear(ds);
}

static struct ds *
put_string(struct ds *ds, const char *s)
{
    vxoam_put_printable(ds, s, s ? strlen(s) : 0);
    return ds;
}

static struct ds *
put_endpoint(struct ds *ds, struct in6_addr addr, uint16_t port)
{
    if (ipv6_addr_is_set(&addr)) {
        bool bracket = port && vxoam_addr_is_ipv6(&addr);

        ds_put_cstr(ds, bracket ? "[" : "");
        ipv6_format_mapped(&addr, ds);
        ds_put_cstr(ds, bracket ? "]:" : port ? ":" : "");
    }
    if (port) {
        ds_put_format(ds, "%"PRIu16, port);
    }
    return ds;
}

static struct ds *
put_ranges(struct ds *ds, const struct vxoam_ranges *list)
{
    for (size_t i = 0; i < list->n; i++) {
        const struct vxoam_range *range = &list->ranges[i];

        ds_put_cstr(ds, i ? "," : "");
        if (!range->low && range->high == UINT32_MAX) {
            ds_put_cstr(ds, "all");
        } else if (range->low == range->high) {
            ds_put_format(ds, "%"PRIu32, range->low);
        } else {
            ds_put_format(ds, "%"PRIu32"-%"PRIu32, range->low, range->high);
        }
    }
    return ds;
}

static struct ds *
put_prefixes(struct ds *ds, const struct vxoam_prefixes *list)
{
    for (size_t i = 0; i < list->n; i++) {
        const struct vxoam_prefix *prefix = &list->prefixes[i];

        ds_put_cstr(ds, i ? "," : "");
        ipv6_format_mapped(&prefix->addr, ds);
        ds_put_format(ds, "/%u", (vxoam_addr_is_ipv6(&prefix->addr)
                                  ? prefix->plen : prefix->plen - 96));
    }
    return ds;
}

/* Adds the value in force of each key, as printable text, by its name without
 * VXOAM_KEY_PREFIX.  What stands in for a missing value is in parentheses. */
void
vxoam_settings_describe(const struct vxoam_settings *s, struct smap *values)
{
    struct ds ds = DS_EMPTY_INITIALIZER;

    for (size_t i = 0; i < ARRAY_SIZE(keys); i++) {
        if (keys[i].feature) {
            smap_add(values, keys[i].name,
                     s->features & keys[i].feature ? "true" : "false");
        }
    }
    smap_add(values, "ipv6-rescue", s->ipv6_rescue ? "true" : "false");
    smap_add(values, "anycast", s->anycast ? "true" : "false");
    smap_add(values, "trace-flag", trace_flags[s->trace_flag]);
    smap_add(values, "bare-flag", bare_flags[s->bare_flag]);

    smap_add_format(values, "pmtu-expiry", "%"PRIu32"s", s->pmtu_expiry);
    smap_add_format(values, "rate", "%"PRIu32, s->rate);
    smap_add_format(values, "monitor-ports", "%"PRIu32, s->monitor_ports);
    smap_add_format(values, "monitor-budget", "%"PRIu32, s->monitor_budget);
    smap_add_format(values, "monitor-hold-down", "%"PRIu32"s",
                    s->monitor_hold_down);

    if (s->trace_dscp >= 0) {
        ds_put_format(&ds, "%d", s->trace_dscp);
    }
    add_text(values, "trace-dscp", &ds, "none");
    if (s->echo_ipv6_header) {
        ds_put_format(&ds, "%"PRIu32, s->echo_ipv6_header);
    }
    add_text(values, "echo-ipv6-header", &ds, "none");

    add_text(values, "trace-udp-src", put_ranges(&ds, &s->trace_udp_src),
             "none");
    add_text(values, "trace-vnis", put_ranges(&ds, &s->trace_vnis), "none");
    add_text(values, "allow", put_prefixes(&ds, &s->allow),
             s->allow_peers ? "(tunnel peers)" : "none");
    add_text(values, "icmp-src4", put_endpoint(&ds, s->icmp_src4, 0),
             "(automatic)");
    add_text(values, "icmp-src6", put_endpoint(&ds, s->icmp_src6, 0),
             "(automatic)");
    add_text(values, "collector",
             put_endpoint(&ds, s->collector.addr, s->collector.port),
             "(none)");
    add_text(values, "pd-listen",
             put_endpoint(&ds, s->pd_listen.addr, s->pd_listen.port),
             "(UDP port 14789)");
    add_text(values, "name", put_string(&ds, s->name), "(the host name)");
    add_text(values, "key-file", put_string(&ds, s->key_file), "(none)");
    ds_destroy(&ds);
}
