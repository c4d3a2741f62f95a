/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/check/diagnosis.h"

#include <errno.h>

#include "packets.h"
#include "sset.h"
#include "vxoam/lib/base/json-util.h"
#include "vxoam/lib/paths/graph.h"
#include "vxoam/lib/paths/guard.h"

#define MAX_VNIS_SHOWN 8
#define MAX_SUSPECTS_SHOWN 3

/* This many large probes lost, and no small one, is no chance. */
#define MIN_STUMBLES 4

struct addr_text {
    char s[INET6_ADDRSTRLEN];
};

static const char *
addr_string(struct addr_text *text, const struct in6_addr *addr)
{
    return ipv6_string_mapped(text->s, addr);
}

#define ADDR(A) addr_string(&(struct addr_text) { "" }, A)
#define PEER(EXAM) ADDR(&(EXAM)->asker->ip.dst)

static bool
is_on(const struct smap *about, const char *name)
{
    return smap_get_bool(about, name, false);
}

/* The monitor brings path detection along. */
static bool
detects_paths(const struct smap *about)
{
    return is_on(about, "pd") || is_on(about, "monitor");
}

void
vxoam_check_facts_destroy(struct vxoam_check_facts *facts)
{
    smap_destroy(&facts->own);
    json_destroy(facts->suspects);
    free(facts->where);
}

static bool
has_bad_port(const struct vxoam_exam *exam, const struct vxoam_pd_path *path)
{
    VXOAM_SPORT_FOR_EACH (port, &exam->loss[VXOAM_OUT].bad) {
        if (vxoam_pd_path_has_port(path, exam->asker->ports[port])) {
            return true;
        }
    }
    return false;
}

static bool
has_hop(const struct vxoam_pd_path *path, const struct vxoam_pd_hop *hop)
{
    for (size_t i = 0; i < path->n_hops; i++) {
        if (ipv6_addr_equals(&path->hops[i].addr, &hop->addr)) {
            return true;
        }
    }
    return false;
}

/* Returns true if 'hop' is on every bad path and on none of the others, of
 * which there must be some. */
static bool
sets_bad_paths_apart(const struct vxoam_exam *exam,
                     const struct vxoam_pd_graph *graph,
                     const struct vxoam_pd_hop *hop)
{
    bool any_good = false;

    for (size_t i = 0; i < graph->n_paths; i++) {
        const struct vxoam_pd_path *path = &graph->paths[i];
        bool is_bad = has_bad_port(exam, path);

        if (is_bad != has_hop(path, hop)) {
            return false;
        }
        any_good |= !is_bad;
    }
    return any_good && ipv6_addr_is_set(&hop->addr);
}

/* Routers that limit their ICMP errors hide which link loses only some probes.
 * Then the hops that the bad paths have in common are the best clue. */
static void
format_common_hops(const struct vxoam_exam *exam,
                   const struct vxoam_pd_graph *graph, struct ds *ds)
{
    const struct vxoam_pd_path *path = graph->paths;

    while (path < &graph->paths[graph->n_paths] && !has_bad_port(exam, path)) {
        path++;
    }
    for (size_t i = 0; (path < &graph->paths[graph->n_paths]
                        && i < path->n_hops); i++) {
        const struct vxoam_pd_hop *hop = &path->hops[i];

        if (sets_bad_paths_apart(exam, graph, hop)) {
            ds_put_format(ds, "%s%s", ds->length ? " and "
                          : "The bad source ports that were traced all go "
                            "through ", ADDR(&hop->addr));
            if (hop->name[0]) {
                ds_put_format(ds, " (%s)", hop->name);
            }
        }
    }
    ds_put_cstr(ds, ds->length ? ", and the other paths do not." : "");
}

/* Takes the result of path detection on the bad ports of 'exam'. */
void
vxoam_check_facts_take_graph(struct vxoam_check_facts *facts,
                             const struct vxoam_exam *exam,
                             const struct vxoam_pd_graph *graph)
{
    struct ds where = DS_EMPTY_INITIALIZER;
    size_t n_shown = 0;

    facts->traced = true;
    facts->traced_clean = vxoam_pd_graph_is_healthy(graph);
    if (graph->status == VXOAM_PD_NO_OAM || graph->unstable) {
        return;
    }

    facts->suspects = json_array_create_empty();
    for (size_t i = 0; i < graph->n_suspects; i++) {
        const struct vxoam_pd_suspect *suspect = &graph->suspects[i];

        json_array_add(facts->suspects, vxoam_pd_suspect_to_json(suspect));

        /* A stretch from end to end says nothing. */
        if (n_shown < MAX_SUSPECTS_SHOWN
            && !(ipv6_addr_equals(&suspect->after, &graph->ingress.addr)
                 && ipv6_addr_equals(&suspect->before, &graph->remote))) {
            ds_put_cstr(&where, n_shown++ ? "; and " : "They are lost ");
            vxoam_pd_suspect_format(suspect, &where);
        }
    }

    if (n_shown) {
        ds_put_char(&where, '.');
    } else {
        format_common_hops(exam, graph, &where);
    }
    facts->where = where.length ? xstrdup(ds_cstr(&where)) : NULL;
    ds_destroy(&where);
}

/* Why the peer does not answer. */

static void
explain_unsent(const struct vxoam_exam *exam, struct vxoam_problem *p)
{
    int error = exam->contact.error.error;

    if (error == ENETUNREACH) {
        vxoam_problem_find(p, "down", "This host has no route to the peer "
                           "that its tunnels can use.");
        vxoam_problem_advise(p, "Check the uplink, its address, and \"ip "
                             "route get %s\".", PEER(exam));
    } else if (error == EHOSTUNREACH) {
        vxoam_problem_find(p, "down", "The next hop towards the peer does not "
                           "answer ARP or neighbor discovery.");
        vxoam_problem_advise(p, "Check the uplink, and the next hop that \"ip "
                             "route get %s\" names.", PEER(exam));
    } else {
        vxoam_problem_find(p, "unsure", "No probe could be sent (%s).",
                           ovs_strerror(error));
        vxoam_problem_advise(p, "Try again.");
    }
}

static void
explain_silence(const struct vxoam_exam *exam,
                const struct vxoam_check_facts *facts, struct vxoam_problem *p)
{
    if (facts->shared) {
        vxoam_problem_find(p, "unsure", "No answer came, but another VTEP has "
                           "this host's address and may be getting them.");
        vxoam_problem_advise(p, "Run \"ovs-vxoam check\" on the peer.");
    } else if (facts->heard) {
        vxoam_problem_find(p, "unsure", "The peer's tunnel packets arrive, "
                           "but it answers no probe.  Either it has no OAM "
                           "and a firewall, or the way there is broken.");
        vxoam_problem_advise(p, "Set vxoam-echo=true on the peer, and check "
                             "again.");
    } else {
        vxoam_problem_find(p, "down", "The peer does not answer at all, in "
                           "the tunnel or outside it.  It is down or cut off, "
                           "or it has no OAM and a firewall.");
        vxoam_problem_advise(p, "Check that the host is up.  \"ovs-vxoam "
                             "trace %s\" shows how far probes get.",
                             PEER(exam));
    }
}

/* Says why the peer does not take part, if it does not. */
void
vxoam_diagnose_reach(const struct vxoam_exam *exam,
                     const struct vxoam_check_facts *facts,
                     struct vxoam_problem *p)
{
    const struct vxoam_echo_result *error = &exam->contact.error;
    uint16_t udp_port = exam->asker->encap.dport;

    switch (exam->contact.reach) {
    case VXOAM_REACH_OK:
        break;

    case VXOAM_REACH_UNKNOWN:
        vxoam_problem_find(p, "unsure", "The peer had not answered yet.");
        vxoam_problem_advise(p, "Let the command run to its end.");
        break;

    case VXOAM_REACH_ECHO_OFF:
        vxoam_problem_find(p, "no-oam", "The peer is up and its tunnel works, "
                           "but it has vxoam-echo off.");
        vxoam_problem_advise(p, "Set vxoam-echo=true on the peer.");
        break;

    case VXOAM_REACH_NO_OAM:
        vxoam_problem_find(p, "no-oam", "The peer is up, but takes no part in "
                           "OAM.  It does not run vxoam, has it off, or does "
                           "not allow this host.");
        vxoam_problem_advise(p, "Set vxoam-echo=true on the peer.  It also "
                             "needs a tunnel to %s, or that address in "
                             "vxoam-allow.", ADDR(&exam->asker->ip.src));
        break;

    case VXOAM_REACH_BLOCKED:
        vxoam_problem_find(p, "tunnel-blocked", "The tunnel is blocked: the "
                           "peer answers outside it, but not on UDP port "
                           "%"PRIu16".", udp_port);
        vxoam_problem_advise(p, "Let UDP port %"PRIu16" through every "
                             "firewall between the two hosts, both ways, and "
                             "check that the peer's tunnel uses that port.",
                             udp_port);
        break;

    case VXOAM_REACH_REJECTED:
        if (ipv6_addr_equals(&error->from, &exam->asker->ip.dst)) {
            vxoam_problem_find(p, "tunnel-blocked", "The peer rejects the "
                               "tunnel's UDP port %"PRIu16".", udp_port);
            vxoam_problem_advise(p, "Check that the peer has a tunnel on that "
                                 "UDP port, and that its firewall admits it.");
        } else {
            vxoam_problem_find(p, "tunnel-blocked", "A firewall at %s rejects "
                               "the tunnel's UDP port %"PRIu16".",
                               ADDR(&error->from), udp_port);
            vxoam_problem_advise(p, "Let that UDP port through, both ways.");
        }
        break;

    case VXOAM_REACH_UNSENT:
        explain_unsent(exam, p);
        break;

    case VXOAM_REACH_UNREACHABLE:
        vxoam_problem_find(p, "down", "The router %s says that %s.",
                           ADDR(&error->from),
                           error->icmp.kind == VXOAM_ICMP_TTL_EXCEEDED
                           ? "the TTL ran out, as it does in a routing loop"
                           : "it cannot reach the peer");
        vxoam_problem_advise(p, "Check that the host is up, and that router's "
                             "route to it.");
        break;

    case VXOAM_REACH_SILENT:
        explain_silence(exam, facts, p);
        break;
    }
}

/* Settings. */

/* Says why signed probes cannot work between the two hosts, if so. */
static void
compare_signing(const struct smap *own, const struct smap *about,
                const char *cause, struct vxoam_problem *p)
{
    const char *theirs = smap_get(about, "signing");
    bool we_sign = strcmp(smap_get_def(own, "signing", ""), "off");
    long long int skew = ((long long int) smap_get_uint(about, "time", 0)
                          - smap_get_uint(own, "time", 0));

    if (!theirs || (!we_sign && !strcmp(theirs, "off"))) {
        return;
    } else if (!we_sign || !strcmp(theirs, "off")) {
        vxoam_problem_find(p, cause, "Only %s has a key file, so path "
                           "detection fails between them.",
                           we_sign ? "this host, and not the peer,"
                           : "the peer, and not this host,");
        vxoam_problem_advise(p, "Set vxoam-key-file on both, or on neither.");
    } else if (!strcmp(theirs, "mismatch")) {
        vxoam_problem_find(p, cause, "The peer does not have this host's "
                           "signing key, so it refuses path detection.");
        vxoam_problem_advise(p, "Put the first line of this host's key file "
                             "into the peer's.");
    } else if (smap_get(about, "time") && llabs(skew) > VXOAM_PD_MAX_SKEW) {
        vxoam_problem_find(p, cause, "The clocks differ by over %lld minutes, "
                           "so the peer refuses signed probes.",
                           llabs(skew) / 60);
        vxoam_problem_advise(p, "Run NTP on both hosts.");
    }
}

static bool
is_excused(const struct vxoam_check_facts *facts, const char *name)
{
    return facts->excused && sset_contains(facts->excused, name);
}

/* Returns true if the two hosts differ in 'name' in a way that matters. */
static bool
matters(const char *name, const struct smap *own, const struct smap *about)
{
    return (!strcmp(name, "pd") ? detects_paths(own) != detects_paths(about)
            : !strcmp(name, "trace-dscp")
            ? is_on(own, "trace") && is_on(about, "trace") : true);
}

/* With 'told_of_pmtud', another problem has advised "vxoam-pmtud" already. */
static void
compare_settings(const struct vxoam_exam *exam,
                 const struct vxoam_check_facts *facts, bool told_of_pmtud,
                 struct vxoam_problem *p, struct json *notes)
{
    static const struct {
        const char *name;
        const char *harm;       /* Null if there is none. */
    } settings[] = {
        { "pmtud", "only one side's tenants learn the path MTU" },
        { "pd", "path detection fails between them" },
        { "trace", "tenant traceroute works only in part" },
        { "trace-dscp", "tenants have to mark their probes differently" },
        { "bare-flag", "they read the OAM flag differently" },
        { "monitor", NULL },
        { "steer", NULL },
        { "mss-clamp", NULL },
    };
    const struct smap *about = &exam->asker->about;

    for (size_t i = 0; i < ARRAY_SIZE(settings); i++) {
        const char *name = settings[i].name;
        const char *ours = smap_get(&facts->own, name);
        const char *theirs = smap_get(about, name);

        if (!ours || !theirs || !strcmp(ours, theirs)
            || is_excused(facts, name) || !matters(name, &facts->own, about)
            || (told_of_pmtud && !strcmp(name, "pmtud"))) {
            continue;
        } else if (settings[i].harm) {
            vxoam_problem_find(p, "settings-differ", "vxoam-%s is %s here and "
                               "%s on the peer, so %s.", name, ours, theirs,
                               settings[i].harm);
        } else {
            vxoam_note(notes, "vxoam-%s is %s here and %s on the peer.", name,
                       ours, theirs);
        }
    }
    if (p->cause) {
        vxoam_problem_advise(p, "Give both hosts the same value.");
    }
    if (detects_paths(&facts->own) && detects_paths(about)
        && !is_excused(facts, "key-file")) {
        compare_signing(&facts->own, about, "settings-differ", p);
    }
}

/* Returns true unless path detection to the peer is known not to work. */
bool
vxoam_check_can_trace(const struct vxoam_exam *exam,
                      const struct vxoam_check_facts *facts)
{
    const struct smap *about = &exam->asker->about;

    return (detects_paths(&facts->own)
            && (smap_is_empty(about) || detects_paths(about)));
}

/* Says why a peer that is up has reported none of path detection's probes,
 * which were padded to 'size'. */
void
vxoam_diagnose_no_report(const struct vxoam_exam *exam,
                         const struct vxoam_check_facts *facts, size_t size,
                         struct vxoam_problem *p)
{
    const struct smap *about = &exam->asker->about;
    enum vxoam_reach reach = exam->contact.reach;

    if (reach == VXOAM_REACH_NO_OAM) {
        vxoam_problem_find(p, "no-oam", "No OAM reply, though the peer is up."
                           "  It does not run vxoam, has it off, or does not "
                           "allow this host.");
        vxoam_problem_advise(p, "Set vxoam-pd=true on the peer.  It also "
                             "needs a tunnel to %s, or that address in "
                             "vxoam-allow.", ADDR(&exam->asker->ip.src));
        return;
    } else if (reach != VXOAM_REACH_OK && reach != VXOAM_REACH_ECHO_OFF) {
        vxoam_diagnose_reach(exam, facts, p);
        return;
    } else if (!smap_is_empty(about) && !detects_paths(about)) {
        vxoam_problem_find(p, "no-oam", "The peer has vxoam-pd off.");
        vxoam_problem_advise(p, "Set vxoam-pd=true on the peer.");
        return;
    }

    compare_signing(&facts->own, about, "settings-differ", p);
    if (p->cause) {
        return;
    } else if (smap_is_empty(about)) {
        vxoam_problem_find(p, "unsure", "The peer answers ping, but not path "
                           "detection.  It has vxoam-pd off or lacks the "
                           "signing key%s.",
                           size ? ", or the probes are too big" : "");
        vxoam_problem_advise(p, "Run \"ovs-appctl vxoam/show\" on the peer.");
    } else if (size) {
        vxoam_problem_find(p, "narrow-path", "Small probes reach the peer, "
                           "but none of %"PRIuSIZE" bytes did.", size);
        vxoam_problem_advise(p, "Run \"ovs-vxoam mtu %s\".", PEER(exam));
    } else {
        vxoam_problem_find(p, "unsure", "The peer answers ping and has "
                           "vxoam-pd on, but sent no report.");
        vxoam_problem_advise(p, "Run \"ovs-vxoam check %s\", and read the "
                             "pd_drop counters in \"ovs-vxoam metrics\" on "
                             "the peer.", PEER(exam));
    }
}

/* VNIs. */

static void
judge_vnis(const struct vxoam_exam *exam, struct json *json,
           struct vxoam_problem *p, struct json *notes)
{
    struct json *present = json_array_create_empty();
    struct json *missing = json_array_create_empty();
    struct ds list = DS_EMPTY_INITIALIZER;
    size_t n_unanswered = 0;
    size_t n;

    for (size_t i = 0; exam->vnis && i < exam->plan.n_vnis; i++) {
        uint32_t vni = exam->plan.vnis[i];

        if (exam->vnis[i] == VXOAM_VNI_HERE) {
            json_array_add(present, json_integer_create(vni));
        } else if (exam->vnis[i] == VXOAM_VNI_ABSENT) {
            json_array_add(missing, json_integer_create(vni));
            n = json_array_size(missing);
            if (n <= MAX_VNIS_SHOWN) {
                ds_put_format(&list, "%s%"PRIu32, n > 1 ? ", " : "", vni);
            }
        } else {
            n_unanswered++;
        }
    }

    n = json_array_size(missing);
    if (n > MAX_VNIS_SHOWN) {
        ds_put_format(&list, " and %"PRIuSIZE" more", n - MAX_VNIS_SHOWN);
    }
    if (n) {
        vxoam_problem_find(p, "vni-missing", "The tunnel works, but the peer "
                           "does not have VNI %s, so it drops that traffic.",
                           ds_cstr(&list));
        vxoam_problem_advise(p, "Give the peer a tunnel to %s with that VNI, "
                             "or correct the VNI here.",
                             ADDR(&exam->asker->ip.src));
    }
    if (n_unanswered && exam->step == VXOAM_EXAM_DONE) {
        vxoam_note(notes, "The peer gave no answer about %"PRIuSIZE" of the "
                   "VNIs.", n_unanswered);
    }
    ds_destroy(&list);
    json_object_put(json, "vnis", present);
    json_object_put(json, "missing_vnis", missing);
}

/* Loss. */

static double
percent(const struct vxoam_loss_count *count)
{
    return count->sent ? 100.0 * count->lost / count->sent : 0;
}

/* Returns true if there is loss to speak of in direction 'dir'. */
static bool
find_loss(const struct vxoam_exam *exam, enum vxoam_direction dir,
          struct vxoam_problem *p)
{
    const struct vxoam_loss_summary *loss = &exam->loss[dir];
    size_t n_dead = vxoam_sport_set_count(&loss->dead);
    const char *way = (!exam->asker->has_receipts ? "there or back"
                       : dir == VXOAM_OUT ? "to the peer" : "back");

    if (loss->is_lossy) {
        vxoam_problem_find(p, "bad-path", "%.1f%% of the probes are lost on "
                           "the way %s, on %"PRIuSIZE" of %"PRIuSIZE" source "
                           "ports.", percent(&loss->all), way,
                           n_dead + vxoam_sport_set_count(&loss->lossy),
                           exam->asker->n_ports);
    } else if (n_dead) {
        vxoam_problem_find(p, "bad-path", "%"PRIuSIZE" of %"PRIuSIZE" source "
                           "ports lose every probe on the way %s.", n_dead,
                           exam->asker->n_ports, way);
    }
    return n_dead || loss->is_lossy;
}

static void
advise_on_loss(const struct vxoam_exam *exam,
               const struct vxoam_check_facts *facts, struct vxoam_problem *p)
{
    struct vxoam_sport_set bad = exam->loss[VXOAM_OUT].bad;

    if (facts->where) {
        vxoam_problem_find(p, NULL, "%s", facts->where);
        vxoam_problem_advise(p, "Check the links and devices there.  "
                             "\"ovs-vxoam watch %s\" shows each path.",
                             PEER(exam));
    } else if (!vxoam_check_can_trace(exam, facts)) {
        vxoam_problem_advise(p, "To name the link, set vxoam-pd=true on both "
                             "hosts and check again.");
    } else if (facts->traced_clean && !exam->asker->has_receipts) {
        vxoam_problem_advise(p, "The way out is clean, so run \"ovs-vxoam "
                             "check\" on the peer.");
    } else if (facts->traced && exam->loss[VXOAM_OUT].is_lossy) {
        vxoam_problem_find(p, NULL, "It is not certain on which link.");
        vxoam_problem_advise(p, "Read the error counters of the hops that "
                             "\"ovs-vxoam watch %s\" lists.  With "
                             "ovs-vxoam-transit on the routers, this check "
                             "names the link.", PEER(exam));
    } else {
        vxoam_problem_advise(p, "To name the link, run \"ovs-vxoam paths "
                             "%s%s\".", PEER(exam),
                             exam->loss[VXOAM_OUT].is_lossy ? " count=30"
                             : "");
    }

    if (vxoam_sport_set_is_empty(vxoam_sport_set_minus(bad, facts->avoided))) {
        vxoam_problem_find(p, NULL, "Steering keeps this host's tenants off "
                           "those source ports.");
    }
}

static void
judge_loss(const struct vxoam_exam *exam,
           const struct vxoam_check_facts *facts, struct vxoam_problem *p)
{
    bool out = find_loss(exam, VXOAM_OUT, p);

    if (out) {
        advise_on_loss(exam, facts, p);
    }
    if (!facts->shared && find_loss(exam, VXOAM_BACK, p) && !out) {
        if (!exam->loss[VXOAM_OUT].all.lost) {
            vxoam_problem_find(p, NULL, "The way out is clean.");
        }
        vxoam_problem_advise(p, "To name the link, run \"ovs-vxoam check\" on "
                             "the peer.  If another VTEP shares this host's "
                             "address, set vxoam-anycast=true instead.");
    }
}

/* MTU. */

static uint16_t
inner_mtu(uint16_t mtu, const struct vxoam_check_facts *facts)
{
    return mtu > facts->overhead ? mtu - facts->overhead : 0;
}

static struct json *
link_to_json(const struct vxoam_exam *exam)
{
    const struct vxoam_locator *locator = &exam->locator;
    struct json *json;

    if (!locator->done) {
        return json_null_create();
    }
    json = json_object_create();
    json_object_put(json, "after", vxoam_addr_to_json(&locator->after));
    json_object_put(json, "before", vxoam_addr_to_json(&locator->before));
    return json;
}

static void
put_mtu(struct json *json, const struct vxoam_exam *exam,
        const struct vxoam_check_facts *facts)
{
    uint16_t mtu = exam->sizer.done ? exam->sizer.mtu : 0;

    vxoam_json_put_int_if(json, "mtu", mtu, mtu);
    vxoam_json_put_int_if(json, "inner_mtu", mtu, inner_mtu(mtu, facts));
    json_object_put(json, "narrow_link", link_to_json(exam));
}

/* Returns true if tenants learn the MTU that 'exam' has found. */
static bool
tenants_are_told(const struct vxoam_exam *exam,
                 const struct vxoam_check_facts *facts)
{
    return (facts->learns_mtu
            && (ipv6_addr_is_set(&exam->sizer.told_by)
                || (facts->cached_mtu
                    && facts->cached_mtu <= exam->sizer.mtu)));
}

static void
advise_on_mtu(const struct vxoam_exam *exam,
              const struct vxoam_check_facts *facts, struct vxoam_problem *p)
{
    bool is_silent = !ipv6_addr_is_set(&exam->sizer.told_by);
    bool monitors = is_on(&facts->own, "monitor");
    uint16_t inner = inner_mtu(exam->sizer.mtu, facts);

    if (tenants_are_told(exam, facts)) {
        vxoam_problem_find(p, NULL, "Tenants are told to send less.");
        vxoam_problem_advise(p, "Raise that link's MTU.");
        return;
    }

    vxoam_problem_find(p, NULL, "%s", is_silent
                       ? "Larger packets vanish with no ICMP error, and "
                         "tenants are not told."
                       : "A router reports that by ICMP, but vxoam does not "
                         "pass it on to tenants.");
    vxoam_problem_advise(p, "Raise that link's MTU, or give tenants an MTU of "
                         "%"PRIu16".", inner);
    if (facts->learns_mtu && monitors) {
        vxoam_problem_advise(p, "The monitor has not found this yet, but will "
                             "tell them when it does.");
    } else {
        bool needs_monitor = is_silent && !monitors;

        vxoam_problem_advise(p, "Or set %s%s%s, so that they are told.",
                             facts->learns_mtu ? "" : "vxoam-pmtud=true",
                             !facts->learns_mtu && needs_monitor ? " and "
                             : "",
                             needs_monitor ? "vxoam-monitor=true" : "");
    }
}

static void
find_narrow(const struct vxoam_exam *exam,
            const struct vxoam_check_facts *facts, struct vxoam_problem *p)
{
    const struct vxoam_sizer *sizer = &exam->sizer;
    const struct vxoam_locator *locator = &exam->locator;
    size_t n_narrow = vxoam_sport_set_count(&sizer->narrow);
    size_t n_wide = vxoam_sport_set_count(&sizer->wide);

    if (n_wide) {
        vxoam_problem_find(p, "bad-path", "On %"PRIuSIZE" of %"PRIuSIZE" "
                           "source ports, the path carries only %"PRIu16" "
                           "bytes (%"PRIu16" for tenants).", n_narrow,
                           n_narrow + n_wide, sizer->mtu,
                           inner_mtu(sizer->mtu, facts));
    } else {
        vxoam_problem_find(p, "narrow-path", "The path carries only %"PRIu16" "
                           "bytes (%"PRIu16" for tenants), though the uplink "
                           "takes %"PRIu16".", sizer->mtu,
                           inner_mtu(sizer->mtu, facts), exam->plan.link_mtu);
    }

    if (locator->done) {
        vxoam_problem_find(p, NULL, "The narrow link is after %s and before "
                           "%s%s.", ADDR(&locator->after),
                           ADDR(&locator->before),
                           locator->n_between ? ", and the routers between "
                           "them do not answer" : "");
    } else {
        vxoam_problem_advise(p, "\"ovs-vxoam mtu %s\" names the narrow link.",
                             PEER(exam));
    }
    advise_on_mtu(exam, facts, p);
}

static void
find_stumbles(const struct vxoam_exam *exam, const char *cause,
              struct vxoam_problem *p)
{
    uint16_t size = exam->plan.link_mtu;

    if (!exam->loss[VXOAM_OUT].all.lost && !exam->loss[VXOAM_BACK].all.lost
        && !exam->sizer.is_narrow && exam->sizer.n_stumbles >= MIN_STUMBLES) {
        vxoam_problem_find(p, cause, "Some probes of %"PRIu16" bytes are "
                           "lost, but no small ones.  A link may damage large "
                           "packets, or a router may spread packets over "
                           "paths of which one is narrower.", size);
        vxoam_problem_advise(p, "Run \"ovs-vxoam paths %s size=%"PRIu16" "
                             "count=30\".", PEER(exam), size);
    }
}

static void
judge_paths(const struct vxoam_exam *exam,
            const struct vxoam_check_facts *facts, struct json *problems,
            struct json *notes)
{
    struct vxoam_problem p = VXOAM_PROBLEM_INITIALIZER;
    const struct vxoam_sizer *sizer = &exam->sizer;
    uint16_t inner = inner_mtu(sizer->mtu, facts);
    bool is_narrow = (sizer->done && sizer->mtu && sizer->is_narrow
                      && !(facts->tenant_mtu && inner >= facts->tenant_mtu));
    bool all_narrow = is_narrow && vxoam_sport_set_is_empty(sizer->wide);
    unsigned int n_lost = (exam->loss[VXOAM_OUT].all.lost
                           + exam->loss[VXOAM_BACK].all.lost);

    judge_loss(exam, facts, &p);
    if (!p.cause && n_lost && !facts->shared) {
        vxoam_note(notes, "A few probes were lost, too few to blame a path.");
    }

    if (is_narrow && !all_narrow) {
        find_narrow(exam, facts, &p);
    } else {
        find_stumbles(exam, "bad-path", &p);
    }
    vxoam_problem_finish(&p, problems);

    if (all_narrow && tenants_are_told(exam, facts)) {
        vxoam_note(notes, "The path carries only %"PRIu16" bytes, and tenants "
                   "are told to send no more than %"PRIu16".", sizer->mtu,
                   inner);
    } else if (all_narrow) {
        find_narrow(exam, facts, &p);
        vxoam_problem_finish(&p, problems);
    }
}

static void
put_measurements(struct json *json, const struct vxoam_exam *exam,
                 const struct vxoam_check_facts *facts)
{
    const struct vxoam_loss_summary *loss = exam->loss;
    struct vxoam_sport_set bad = loss[VXOAM_OUT].bad;
    bool measured = loss[VXOAM_OUT].all.sent > 0;
    size_t n_ports = exam->asker->n_ports;
    long long int rtt_sum = 0, n_rtts = 0;

    if (!vxoam_sport_set_is_empty(exam->sizer.wide) && exam->sizer.is_narrow) {
        bad = vxoam_sport_set_or(bad, exam->sizer.narrow);
    }
    for (size_t i = 0; measured && i < n_ports; i++) {
        rtt_sum += exam->sampler.ports[i].rtt_sum;
        n_rtts += exam->sampler.ports[i].n_rtts;
    }

    vxoam_json_put_int_if(json, "ports_tried", measured, n_ports);
    vxoam_json_put_int_if(json, "ports_good", measured,
                          n_ports - vxoam_sport_set_count(&bad));
    vxoam_json_put_int_if(json, "rtt_us", n_rtts, rtt_sum / MAX(n_rtts, 1));
    json_object_put(json, "loss_percent",
                    measured ? json_real_create(percent(&loss[VXOAM_OUT].all))
                    : json_null_create());
    json_object_put(json, "return_loss_percent",
                    measured && exam->asker->has_receipts && !facts->shared
                    ? json_real_create(percent(&loss[VXOAM_BACK].all))
                    : json_null_create());
    json_object_put(json, "suspects",
                    facts->suspects ? json_deep_clone(facts->suspects)
                    : json_array_create_empty());
}

static void
put_name(struct json *json, const struct vxoam_check_facts *facts)
{
    json_object_put(json, "name", (facts->name
                                   ? json_string_create(facts->name)
                                   : json_null_create()));
}

/* Returns what "check" says about a peer. */
struct json *
vxoam_diagnose_peer(const struct vxoam_exam *exam,
                    const struct vxoam_check_facts *facts)
{
    struct vxoam_problem p = VXOAM_PROBLEM_INITIALIZER;
    struct json *problems = json_array_create_empty();
    struct json *notes = json_array_create_empty();
    struct json *json = json_object_create();
    size_t n;

    put_name(json, facts);
    put_mtu(json, exam, facts);
    put_measurements(json, exam, facts);

    vxoam_diagnose_reach(exam, facts, &p);
    vxoam_problem_finish(&p, problems);
    judge_vnis(exam, json, &p, notes);
    vxoam_problem_finish(&p, problems);

    if (exam->contact.reach == VXOAM_REACH_OK) {
        n = json_array_size(problems);
        judge_paths(exam, facts, problems, notes);
        compare_settings(exam, facts,
                         json_array_size(problems) > n && !facts->learns_mtu
                         && exam->sizer.is_narrow, &p, notes);
        vxoam_problem_finish(&p, problems);

        if (exam->asker->encap.type == VXOAM_ENCAP_NONE) {
            vxoam_note(notes, "GRE has no OAM flag, so the probes went beside "
                       "the tunnel, in plain UDP.");
        }
    }

    if (!json_array_size(problems) && exam->step != VXOAM_EXAM_DONE) {
        vxoam_problem_find(&p, "unsure", "The check was stopped early.");
        vxoam_problem_advise(&p, "Let it run to its end.");
    } else if (!json_array_size(problems) && !exam->sizer.mtu) {
        vxoam_problem_find(&p, "unsure", "The peer stopped answering before "
                           "the MTU was measured.");
        vxoam_problem_advise(&p, "Check again.");
    }
    vxoam_problem_finish(&p, problems);

    json_object_put(json, "problems", problems);
    json_object_put(json, "notes", notes);
    return json;
}

/* Returns what "mtu" says. */
struct json *
vxoam_diagnose_mtu(const struct vxoam_exam *exam,
                   const struct vxoam_check_facts *facts)
{
    const struct vxoam_sizer *sizer = &exam->sizer, *back = &exam->back_sizer;
    struct vxoam_problem p = VXOAM_PROBLEM_INITIALIZER;
    struct json *problems = json_array_create_empty();
    struct json *json = json_object_create();
    size_t n_narrow = vxoam_sport_set_count(&sizer->narrow);
    bool measured = sizer->done && sizer->mtu;

    json_object_put(json, "remote", vxoam_addr_to_json(&exam->asker->ip.dst));
    put_name(json, facts);
    put_mtu(json, exam, facts);
    vxoam_json_put_int(json, "uplink_mtu", exam->plan.link_mtu);
    vxoam_json_put_int_if(json, "return_mtu",
                          back->done && back->is_narrow && back->reply_size,
                          back->reply_size);
    vxoam_json_put_int(json, "ports_tried",
                       n_narrow + vxoam_sport_set_count(&sizer->wide));
    vxoam_json_put_int(json, "ports_narrow", sizer->is_narrow ? n_narrow : 0);
    vxoam_json_put_int(json, "silent_hops", exam->locator.n_between);
    vxoam_json_put_bool(json, "icmp", ipv6_addr_is_set(&sizer->told_by));
    vxoam_json_put_bool(json, "tenants_told",
                        measured && tenants_are_told(exam, facts));
    json_object_put_string(json, "mode",
                           sizer->model.plain_udp || !exam->asker->encap.type
                           ? "udp" : "inband");

    if (!measured && !sizer->asker) {
        vxoam_diagnose_reach(exam, facts, &p);
    }
    if (!measured && !p.cause) {
        vxoam_problem_find(&p, "unsure", "Too few probes were answered to "
                           "measure the MTU.");
        vxoam_problem_advise(&p, "Run \"ovs-vxoam check %s\".", PEER(exam));
    } else if (measured && exam->sampler.n_rounds) {
        find_stumbles(exam, "unsure", &p);
    }
    vxoam_problem_finish(&p, problems);
    json_object_put(json, "problems", problems);
    return json;
}
