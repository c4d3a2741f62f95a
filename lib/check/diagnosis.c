/* SPDX-License-Identifier: Apache-2.0 */

/* Judges what an exam has measured, and puts the result together. */

#include <config.h>

#include "vxoam/lib/check/diagnosis-private.h"

#include "vxoam/lib/base/json-util.h"

#define MAX_VNIS_SHOWN 8

/* This many large probes lost, and no small one, is no chance. */
#define MIN_STUMBLES 4

void
vxoam_check_facts_destroy(struct vxoam_check_facts *facts)
{
    smap_destroy(&facts->own);
    json_destroy(facts->suspects);
    free(facts->where);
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
        vxoam_compare_settings(exam, facts,
                               (json_array_size(problems) > n
                                && !facts->learns_mtu
                                && exam->sizer.is_narrow), &p, notes);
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
