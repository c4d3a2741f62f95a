/* SPDX-License-Identifier: Apache-2.0 */

/* Compares this host's settings with a peer's. */

#include <config.h>

#include "vxoam/lib/check/diagnosis-private.h"

#include "sset.h"
#include "vxoam/lib/paths/guard.h"

/* Says why signed probes cannot work between the two hosts, if so. */
void
vxoam_compare_signing(const struct smap *own, const struct smap *about,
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
void
vxoam_compare_settings(const struct vxoam_exam *exam,
                       const struct vxoam_check_facts *facts,
                       bool told_of_pmtud, struct vxoam_problem *p,
                       struct json *notes)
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
        vxoam_compare_signing(&facts->own, about, "settings-differ", p);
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
