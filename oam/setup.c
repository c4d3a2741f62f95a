/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/oam/setup.h"

#include "smap.h"
#include "svec.h"
#include "vxoam/lib/base/json-util.h"
#include "vxoam/lib/check/problem.h"
#include "vxoam/lib/vtep/features.h"
#include "vxoam/oam/keys.h"
#include "vxoam/oam/pd.h"
#include "vxoam/oam/private.h"
#include "vxoam/oam/records.h"

/* Adds the settings that this host has tried and failed to set, without
 * VXOAM_KEY_PREFIX.  Whatever follows from those is not another problem. */
void
vxoam_setup_get_mistaken(struct sset *settings)
{
    const struct shash_node *node;

    SHASH_FOR_EACH (node, vxoam_keys_errors()) {
        const struct vxoam_key_error *error = node->data;

        if (error->meant) {
            sset_add(settings, error->meant);
        }
    }
    if (vxoam_pd_key_error()) {
        sset_add(settings, "key-file");
    }
}

static void
advise_to_set(struct vxoam_problem *p, const char *name, const char *value)
{
    struct ds ds = DS_EMPTY_INITIALIZER;

    vxoam_put_printable(&ds, value, strlen(value));
    if (vxoam_records_exist()) {
        vxoam_problem_advise(p, "Run \"ovs-vsctl set Open_vSwitch . "
                             "other_config:"VXOAM_KEY_PREFIX"%s=%s\".", name,
                             ds_cstr(&ds));
    } else {
        vxoam_problem_advise(p, "Put "VXOAM_KEY_PREFIX"%s=%s in the "
                             "configuration file, and run \"ovs-vxoam "
                             "reload\".", name, ds_cstr(&ds));
    }
    ds_destroy(&ds);
}

static void
judge_error(const char *message, const struct vxoam_key_error *error,
            struct vxoam_problem *p)
{
    switch (error->kind) {
    case VXOAM_KEY_UNKNOWN:
        vxoam_problem_find(p, "setting-unknown", "%s%s", message,
                           error->meant ? "" : ".");
        if (!error->meant) {
            vxoam_problem_advise(p, "Remove it.  \"ovs-vxoam show\" lists the "
                                 "settings that there are.");
        } else if (error->interface) {
            vxoam_problem_advise(p, "Rename it to "VXOAM_KEY_PREFIX"%s.",
                                 error->meant);
        } else {
            advise_to_set(p, error->meant, error->value);
            vxoam_problem_advise(p, "Then remove the misspelt one.");
        }
        break;

    case VXOAM_KEY_MISPLACED:
        vxoam_problem_find(p, "setting-misplaced", "%s.", message);
        if (vxoam_setting_is_for_switch(error->meant)) {
            advise_to_set(p, error->meant, error->value);
            vxoam_problem_advise(p, "Then remove the misplaced one.");
        } else {
            vxoam_problem_advise(p, "Move it there.");
        }
        break;

    case VXOAM_KEY_BAD_VALUE:
        vxoam_problem_find(p, "setting-invalid", "%s.", message);
        vxoam_problem_advise(p, "Correct the value.");
        break;
    }
}

static bool
has_selector(const struct vxoam_settings *settings)
{
    return settings->trace_dscp >= 0 || settings->trace_udp_src.n;
}

static bool
lacks_selector(const struct vxoam_switch *sw)
{
    const struct vxoam_port *port;

    HMAP_FOR_EACH (port, name_node, &sw->ports) {
        if (has_selector(port->settings)) {
            return false;
        }
    }
    return (sw->features & VXOAM_F_TRACE && !has_selector(sw->settings)
            && !vxoam_uses_action(sw, VXOAM_ACT_TTL_OUT));
}

static void
judge_settings(const struct vxoam_switch *sw, struct json *problems)
{
    struct vxoam_problem p = VXOAM_PROBLEM_INITIALIZER;
    struct sset mistaken = SSET_INITIALIZER(&mistaken);
    uint32_t features = sw->features;

    vxoam_setup_get_mistaken(&mistaken);
    if (!(features & VXOAM_F_ECHO) && !sset_contains(&mistaken, "echo")) {
        vxoam_problem_find(&p, "setting-off", "vxoam-echo is off, so no peer "
                           "can be checked.");
        advise_to_set(&p, "echo", "true");
        vxoam_problem_advise(&p, "The peers need it too.");
    }
    vxoam_problem_finish(&p, problems);

    if (features & VXOAM_F_STEER && !(features & VXOAM_F_MONITOR)
        && !sset_contains(&mistaken, "monitor")) {
        vxoam_problem_find(&p, "setting-off", "vxoam-steer is on, but it does "
                           "nothing while vxoam-monitor is off.");
        advise_to_set(&p, "monitor", "true");
    }
    vxoam_problem_finish(&p, problems);

    if (!sset_contains(&mistaken, "trace")
        && !sset_contains(&mistaken, "trace-dscp")
        && !sset_contains(&mistaken, "trace-udp-src")) {
        if (lacks_selector(sw)) {
            vxoam_problem_find(&p, "no-selector", "vxoam-trace is on, but "
                               "neither vxoam-trace-dscp nor "
                               "vxoam-trace-udp-src says which packets to "
                               "trace, so tenants here see no underlay hops.");
            advise_to_set(&p, "trace-dscp", "7");
            vxoam_problem_advise(&p, "Any DSCP that tenants do not use will "
                                 "do.");
        } else if (has_selector(sw->settings) && !(features & VXOAM_F_TRACE)
                   && !vxoam_uses_action(sw, VXOAM_ACT_TTL_OUT)) {
            vxoam_problem_find(&p, "setting-off", "Packets are selected for "
                               "tenant traceroute, but vxoam-trace is off.");
            advise_to_set(&p, "trace", "true");
        }
    }
    vxoam_problem_finish(&p, problems);
    sset_destroy(&mistaken);
}

/* A tunnel that vxoam cannot work on is a problem if there is no other.
 * Otherwise it may be another daemon's. */
static void
judge_tunnels(const struct vxoam_switch *sw, struct json *problems,
              struct json *notes)
{
    struct vxoam_problem p = VXOAM_PROBLEM_INITIALIZER;
    struct smap bridges = SMAP_INITIALIZER(&bridges);
    struct smap tunnels = SMAP_INITIALIZER(&tunnels);
    struct svec warnings = SVEC_EMPTY_INITIALIZER;
    struct ds ds = DS_EMPTY_INITIALIZER;

    if (vxoam_provider->get_problems) {
        vxoam_provider->get_problems(&bridges, &tunnels, &warnings);
    }
    if (!smap_is_empty(&tunnels)) {
        const struct smap_node **nodes = smap_sort(&tunnels);

        ds_put_cstr(&ds, "The tunnel ");
        vxoam_put_printable(&ds, nodes[0]->key, strlen(nodes[0]->key));
        if (smap_count(&tunnels) > 1) {
            ds_put_format(&ds, ", like %"PRIuSIZE" more,",
                          smap_count(&tunnels) - 1);
        }
        ds_put_cstr(&ds, " was not checked: ");
        vxoam_put_printable(&ds, nodes[0]->value, strlen(nodes[0]->value));
        free(nodes);
    }

    if (sw->n_kinds && ds.length) {
        vxoam_note(notes, "%s.", ds_cstr(&ds));
    } else if (ds.length) {
        vxoam_problem_find(&p, "unsupported", "%s.", ds_cstr(&ds));
        vxoam_problem_advise(&p, "\"ovs-vxoam show\" has the reason for each "
                             "tunnel.");
    } else if (!sw->n_kinds) {
        vxoam_problem_find(&p, "no-tunnels", "This host has no VXLAN, Geneve "
                           "or GRE tunnel.");
        vxoam_problem_advise(&p, "Add one, or run this on a VTEP.");
    }
    vxoam_problem_finish(&p, problems);

    for (size_t i = 0; i < warnings.n; i++) {
        vxoam_note(notes, "%s.", warnings.names[i]);
    }
    ds_destroy(&ds);
    svec_destroy(&warnings);
    smap_destroy(&tunnels);
    smap_destroy(&bridges);
}

/* Adds to the arrays 'problems' and 'notes'. */
void
vxoam_setup_check(struct json *problems, struct json *notes)
{
    struct vxoam_problem p = VXOAM_PROBLEM_INITIALIZER;
    const struct shash *errors = vxoam_keys_errors();
    const struct shash_node **nodes = shash_sort(errors);
    const struct vxoam_switch *sw = vxoam_switch_get();
    char *doubt;

    for (size_t i = 0; i < shash_count(errors); i++) {
        judge_error(nodes[i]->name, nodes[i]->data, &p);
        vxoam_problem_finish(&p, problems);
    }
    free(nodes);

    if (vxoam_pd_key_error()) {
        vxoam_problem_find(&p, "setting-invalid", "vxoam-key-file: %s.",
                           vxoam_pd_key_error());
        vxoam_problem_advise(&p, "Correct the file or its name.");
        vxoam_problem_finish(&p, problems);
    }

    doubt = vxoam_pd_key_warning();
    if (doubt) {
        vxoam_note(notes, "vxoam-key-file: %s.", doubt);
        free(doubt);
    }

    judge_tunnels(sw, problems, notes);
    if (sw->n_kinds) {
        judge_settings(sw, problems);
    }
}
