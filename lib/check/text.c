/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/check/text.h"

#include "openvswitch/dynamic-string.h"
#include "svec.h"
#include "util.h"
#include "vxoam/lib/base/json-util.h"
#include "vxoam/lib/config/value.h"

#define WIDTH 79
#define MAX_COLUMNS 10
#define MAX_PEERS_NAMED 3

/* Appends 'text' in lines that fit the screen.  The first starts with 'first',
 * and the others with 'rest'.  A command in quotes stays on one line. */
void
vxoam_put_wrapped(struct ds *ds, const char *first, const char *rest,
                  const char *text)
{
    size_t column = strlen(first);
    size_t n_spaces = 0;

    ds_put_cstr(ds, first);
    while (*text) {
        const char *close = *text == '"' ? strchr(text + 1, '"') : NULL;
        size_t length = close ? close - text : 0;

        length += strcspn(text + length, " ");
        if (n_spaces && column + n_spaces + length > WIDTH) {
            ds_put_format(ds, "\n%s", rest);
            column = strlen(rest);
            n_spaces = 0;
        }
        ds_put_char_multiple(ds, ' ', n_spaces);
        ds_put_buffer(ds, text, length);
        column += n_spaces + length;

        n_spaces = strspn(text + length, " ");
        text += length + n_spaces;
    }
    ds_put_char(ds, '\n');
}

/* Appends 'cells' as a table.  'layout' has a letter for each column: "l" or
 * "r" for the side that it is aligned on.  Frees 'cells'. */
static void
put_table(struct ds *ds, const char *layout, struct svec *cells)
{
    size_t n_columns = strlen(layout);
    int widths[MAX_COLUMNS] = { 0 };

    for (size_t i = 0; i < cells->n; i++) {
        int *width = &widths[i % n_columns];

        *width = MAX(*width, (int) strlen(cells->names[i]));
    }
    for (size_t i = 0; i < cells->n; i++) {
        size_t column = i % n_columns;

        if (column == n_columns - 1) {
            ds_put_format(ds, "%s\n", cells->names[i]);
        } else {
            ds_put_format(ds, layout[column] == 'l' ? "%-*s  " : "%*s  ",
                          widths[column], cells->names[i]);
        }
    }
    svec_destroy(cells);
}

static bool
has_number(const struct json *json, const char *name)
{
    return (vxoam_json_get(json, name, JSON_INTEGER)
            || vxoam_json_get(json, name, JSON_REAL));
}

/* Adds the member 'name' of 'json', divided by 'unit', or "-" for null. */
static void
add_number(struct svec *cells, const struct json *json, const char *name,
           double unit, int decimals, const char *suffix)
{
    svec_add_nocopy(cells, !has_number(json, name) ? xstrdup("-")
                    : xasprintf("%.*f%s", decimals,
                                vxoam_json_get_number(json, name) / unit,
                                suffix));
}

static void
put_peer(struct ds *ds, const char *address, const struct json *json)
{
    const char *name = vxoam_json_get_string(json, "name");

    if (vxoam_json_get(json, "local", JSON_TRUE)) {
        ds_put_cstr(ds, "this host");
    } else if (*name) {
        ds_put_format(ds, "%s (%s)", address, name);
    } else {
        ds_put_cstr(ds, address);
    }
}

void
vxoam_problem_format(const struct json *problem, struct ds *ds)
{
    vxoam_put_wrapped(ds, "  ", "  ",
                      vxoam_json_get_string(problem, "finding"));
    vxoam_put_wrapped(ds, "  Next: ", "  ",
                      vxoam_json_get_string(problem, "next_step"));
}

static void
put_problems(struct ds *ds, const struct json *json)
{
    const struct json *problems = vxoam_json_get_array(json, "problems");

    for (size_t i = 0; i < vxoam_json_count(problems); i++) {
        vxoam_problem_format(json_array_at(problems, i), ds);
    }
}

/* "check". */

/* This host comes first, and then the peers in numerical order. */
static int
compare_peers(const void *a_, const void *b_)
{
    const struct shash_node *const *a = a_, *const *b = b_;
    struct in6_addr x = in6addr_any, y = in6addr_any;

    if (!vxoam_json_get((*a)->data, "local", JSON_TRUE)) {
        free(vxoam_parse_addr((*a)->name, &x));
    }
    if (!vxoam_json_get((*b)->data, "local", JSON_TRUE)) {
        free(vxoam_parse_addr((*b)->name, &y));
    }
    return memcmp(&x, &y, sizeof x);
}

static void
add_peer_row(struct svec *cells, const char *address, const struct json *peer)
{
    const struct json *problems = vxoam_json_get_array(peer, "problems");
    size_t n_here = vxoam_json_count(vxoam_json_get_array(peer, "vnis"));
    size_t n_missing = vxoam_json_count(vxoam_json_get_array(peer,
                                                             "missing_vnis"));
    const char *name = vxoam_json_get_string(peer, "name");
    struct ds causes = DS_EMPTY_INITIALIZER;

    svec_add(cells, address);
    svec_add(cells, *name ? name : "-");
    svec_add_nocopy(cells, (n_here && n_missing
                            ? xasprintf("%"PRIuSIZE"/%"PRIuSIZE, n_here,
                                        n_here + n_missing)
                            : xstrdup(n_here ? "yes" : n_missing ? "NO"
                                      : "-")));
    add_number(cells, peer, "inner_mtu", 1, 0, "");
    svec_add_nocopy(cells, !has_number(peer, "ports_tried") ? xstrdup("-")
                    : xasprintf("%.0f/%.0f",
                                vxoam_json_get_number(peer, "ports_good"),
                                vxoam_json_get_number(peer, "ports_tried")));
    add_number(cells, peer, "loss_percent", 1, 1, "%");
    add_number(cells, peer, "rtt_us", 1000, 2, " ms");

    for (size_t i = 0; i < vxoam_json_count(problems); i++) {
        ds_put_format(&causes, "%s%s", i ? ", " : "",
                      vxoam_json_get_string(json_array_at(problems, i),
                                            "cause"));
    }
    svec_add(cells, causes.length ? ds_cstr(&causes) : "ok");
    ds_destroy(&causes);
}

/* The peers that have the same problem, or the same note. */
struct group {
    const struct json *item;
    struct ds peers;
    size_t n_peers;
};

/* Appends each distinct element of the peers' arrays called 'member' once,
 * with the peers that have it.  Returns how many that makes. */
static size_t
put_groups(struct ds *ds, const struct shash_node **peers, size_t n_peers,
           const char *member)
{
    struct shash groups = SHASH_INITIALIZER(&groups);
    struct svec order = SVEC_EMPTY_INITIALIZER;
    size_t n_groups;

    for (size_t i = 0; i < n_peers; i++) {
        const struct json *items = vxoam_json_get_array(peers[i]->data,
                                                        member);

        for (size_t j = 0; j < vxoam_json_count(items); j++) {
            const struct json *item = json_array_at(items, j);
            const char *text = (item->type == JSON_STRING ? json_string(item)
                                : vxoam_json_get_string(item, "finding"));
            struct group *group = shash_find_data(&groups, text);

            if (!group) {
                group = xzalloc(sizeof *group);
                group->item = item;
                shash_add(&groups, text, group);
                svec_add(&order, text);
            }
            if (group->n_peers++ < MAX_PEERS_NAMED) {
                ds_put_cstr(&group->peers, group->n_peers > 1 ? ", " : "");
                put_peer(&group->peers, peers[i]->name, peers[i]->data);
            }
        }
    }

    for (size_t i = 0; i < order.n; i++) {
        struct group *group = shash_find_data(&groups, order.names[i]);
        bool is_note = group->item->type == JSON_STRING;

        if (group->n_peers > MAX_PEERS_NAMED) {
            ds_put_format(&group->peers, " and %"PRIuSIZE" more",
                          group->n_peers - MAX_PEERS_NAMED);
        }
        ds_put_format(&group->peers, ": %s",
                      is_note ? order.names[i]
                      : vxoam_json_get_string(group->item, "cause"));
        ds_put_cstr(ds, ds->length && (!is_note || !i) ? "\n" : "");
        vxoam_put_wrapped(ds, is_note ? "Note on " : "", "  ",
                          ds_cstr(&group->peers));
        if (!is_note) {
            vxoam_problem_format(group->item, ds);
        }
        ds_destroy(&group->peers);
    }

    n_groups = order.n;
    svec_destroy(&order);
    shash_destroy_free_data(&groups);
    return n_groups;
}

void
vxoam_check_format(const struct json *json, struct ds *ds)
{
    const struct shash_node **peers = shash_sort(json_object(json));
    size_t n = shash_count(json_object(json));
    struct svec cells = SVEC_EMPTY_INITIALIZER;
    size_t n_peers = 0, n_problems;

    if (n) {
        qsort(peers, n, sizeof *peers, compare_peers);
    }
    svec_parse_words(&cells, "PEER NAME VNI 'TENANT MTU' PATHS LOSS RTT "
                     "RESULT");
    for (size_t i = 0; i < n; i++) {
        if (!vxoam_json_get(peers[i]->data, "local", JSON_TRUE)) {
            add_peer_row(&cells, peers[i]->name, peers[i]->data);
            n_peers++;
        }
    }
    if (n_peers) {
        put_table(ds, "lllrrrrl", &cells);
    } else {
        svec_destroy(&cells);
    }

    n_problems = put_groups(ds, peers, n, "problems");
    put_groups(ds, peers, n, "notes");
    ds_put_format(ds, "\n%"PRIuSIZE" peer%s checked, ", n_peers,
                  n_peers == 1 ? "" : "s");
    if (n_problems) {
        ds_put_format(ds, "%"PRIuSIZE" problem%s.\n", n_problems,
                      n_problems == 1 ? "" : "s");
    } else {
        ds_put_cstr(ds, "no problems.\n");
    }
    free(peers);
}

/* "mtu". */

static void
put_narrow_link(const struct json *json, struct ds *ds)
{
    const struct json *link = vxoam_json_get(json, "narrow_link", JSON_OBJECT);
    const char *before = vxoam_json_get_string(link, "before");
    double n_narrow = vxoam_json_get_number(json, "ports_narrow");
    double n_tried = vxoam_json_get_number(json, "ports_tried");
    double n_silent = vxoam_json_get_number(json, "silent_hops");
    bool has_icmp = vxoam_json_get(json, "icmp", JSON_TRUE);

    if (link) {
        ds_put_format(ds, "  Narrow link: after %s, before ",
                      vxoam_json_get_string(link, "after"));
        put_peer(ds, before,
                 strcmp(before, vxoam_json_get_string(json, "remote")) ? NULL
                 : json);
        ds_put_cstr(ds, ".\n");
    }
    if (n_silent) {
        ds_put_format(ds, "  %.0f router%s between them did not answer.\n",
                      n_silent, n_silent > 1 ? "s" : "");
    }
    if (n_narrow < n_tried) {
        ds_put_format(ds, "  Only %.0f of %.0f source ports are narrower than "
                      "the uplink.\n", n_narrow, n_tried);
    }
    ds_put_format(ds, "  %s, %s.\n",
                  has_icmp ? "A router reports it by ICMP"
                  : "Larger packets vanish with no ICMP error",
                  vxoam_json_get(json, "tenants_told", JSON_TRUE)
                  ? "and tenants are told"
                  : has_icmp ? "but vxoam does not pass it on to tenants"
                  : "and tenants are not told");
}

void
vxoam_mtu_format(const struct json *json, struct ds *ds)
{
    double uplink = vxoam_json_get_number(json, "uplink_mtu");
    double mtu = vxoam_json_get_number(json, "mtu");

    put_peer(ds, vxoam_json_get_string(json, "remote"), json);
    if (!mtu) {
        ds_put_cstr(ds, ": the MTU could not be measured\n");
        put_problems(ds, json);
        return;
    }

    ds_put_format(ds, ": path MTU %.0f, tenant MTU %.0f\n", mtu,
                  vxoam_json_get_number(json, "inner_mtu"));
    if (mtu < uplink) {
        ds_put_format(ds, "  The uplink takes %.0f.\n", uplink);
        put_narrow_link(json, ds);
    } else if (vxoam_json_count(vxoam_json_get_array(json, "problems"))) {
        put_problems(ds, json);
    } else {
        ds_put_cstr(ds, "  No link on the way out is narrower than the "
                    "uplink.\n");
    }
    if (has_number(json, "return_mtu")) {
        ds_put_format(ds, "  The way back carries only %.0f.  Run this on the "
                      "peer to name that link.\n",
                      vxoam_json_get_number(json, "return_mtu"));
    }
    if (!strcmp(vxoam_json_get_string(json, "mode"), "udp")) {
        ds_put_cstr(ds, "  This was measured in plain UDP, which may take "
                    "another path than the tunnel.\n");
    }
}

/* "watch". */

static char *
hops_to_text(const struct json *path)
{
    const struct json *hops = vxoam_json_get_array(path, "hops");
    const struct json *names = vxoam_json_get_array(path, "names");
    bool reached = vxoam_json_get(path, "reached", JSON_TRUE);
    size_t n = vxoam_json_count(hops);
    struct ds ds = DS_EMPTY_INITIALIZER;

    /* The heading names the peer. */
    for (size_t i = 0; i + reached < n; i++) {
        const struct json *hop = json_array_at(hops, i);
        const struct json *name = (i < vxoam_json_count(names)
                                   ? json_array_at(names, i) : NULL);

        ds_put_cstr(&ds, i ? " > " : "");
        if (name && name->type == JSON_STRING) {
            ds_put_format(&ds, "%s ", json_string(name));
        }
        ds_put_cstr(&ds, hop->type == JSON_STRING ? json_string(hop) : "*");
    }
    ds_put_cstr(&ds, (!n ? "(not known)" : !reached ? " > ?"
                      : n == 1 ? "(direct)" : ""));
    return ds_steal_cstr(&ds);
}

static const char *
path_state(const struct json *path)
{
    size_t n = vxoam_json_count(vxoam_json_get_array(path, "ports"));
    double n_avoided = vxoam_json_get_number(path, "ports_avoided");
    bool down = vxoam_json_get(path, "down", JSON_TRUE);

    return (n_avoided >= n ? (down ? "down, avoided" : "avoided")
            : n_avoided ? (down ? "down, part avoided" : "part avoided")
            : down ? "down" : "in use");
}

void
vxoam_watch_format(const struct json *json, struct ds *ds)
{
    const struct json *paths = vxoam_json_get_array(json, "paths");
    const char *note = vxoam_json_get_string(json, "note");
    struct svec cells = SVEC_EMPTY_INITIALIZER;

    ds_put_cstr(ds, "Paths to ");
    put_peer(ds, vxoam_json_get_string(json, "remote"), json);
    ds_put_format(ds, ", round %.0f.  Loss is on the way out; times are in "
                  "ms.\n", vxoam_json_get_number(json, "rounds"));
    put_problems(ds, json);
    if (*note) {
        vxoam_put_wrapped(ds, "", "", note);
    }
    if (!vxoam_json_count(paths)) {
        return;
    }

    svec_parse_words(&cells, "PORTS SENT LOSS LAST AVG WORST JITTER STATE "
                     "HOPS");
    for (size_t i = 0; i < vxoam_json_count(paths); i++) {
        const struct json *path = json_array_at(paths, i);

        svec_add_nocopy(&cells, xasprintf("%"PRIuSIZE, vxoam_json_count(
                            vxoam_json_get_array(path, "ports"))));
        add_number(&cells, path, "sent", 1, 0, "");
        add_number(&cells, path, "loss_percent", 1, 1, "%");
        add_number(&cells, path, "rtt_last_us", 1000, 2, "");
        add_number(&cells, path, "rtt_us", 1000, 2, "");
        add_number(&cells, path, "rtt_max_us", 1000, 2, "");
        add_number(&cells, path, "jitter_us", 1000, 2, "");
        svec_add(&cells, path_state(path));
        svec_add_nocopy(&cells, hops_to_text(path));
    }
    ds_put_char(ds, '\n');
    put_table(ds, "rrrrrrrll", &cells);
}
