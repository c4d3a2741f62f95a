/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/config/action.h"

#include "colors.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/ofp-parse.h"
#include "openvswitch/ofpbuf.h"
#include "packets.h"
#include "vxoam/lib/config/value.h"
#include "vxoam/lib/packet/icmp.h"
#include "vxoam/lib/packet/ip.h"

static const char *const op_names[VXOAM_N_ACTS] = {
    [VXOAM_ACT_SET_DF] = "set_tunnel_df",
    [VXOAM_ACT_RELAY] = "icmp_relay",
    [VXOAM_ACT_ERROR] = "icmp_error",
    [VXOAM_ACT_TTL_OUT] = "copy_tunnel_ttl_out",
    [VXOAM_ACT_TTL_IN] = "copy_tunnel_ttl_in",
    [VXOAM_ACT_DELIVER] = "vxoam",
};

static const char *const df_names[] = { "off", "on", "inherit", NULL };

/* From VXOAM_ICMP_TOO_BIG on. */
static const char *const error_names[] = {
    "too_big", "ttl_exceeded", "unreachable", NULL,
};

static bool
is_valid(const struct ofpact_vxoam *a)
{
    bool has_src = ipv6_addr_is_set(&a->src);

    if (a->op == VXOAM_ACT_ERROR) {
        return ((a->arg == VXOAM_ICMP_TOO_BIG ? a->mtu >= VXOAM_IPV4_MIN_MTU
                 : !a->mtu && (a->arg == VXOAM_ICMP_TTL_EXCEEDED
                               || a->arg == VXOAM_ICMP_UNREACHABLE))
                && (!has_src || vxoam_addr_is_unicast(&a->src)));
    }
    return (a->op && a->op < VXOAM_N_ACTS && !a->mtu && !has_src
            && a->arg <= (a->op == VXOAM_ACT_SET_DF ? VXOAM_DF_INHERIT : 0));
}

enum ofperr
vxoam_action_decode(const struct nx_action_vxoam *nav, struct ofpbuf *ofpacts)
{
    struct ofpact_vxoam *a = ofpact_put_VXOAM(ofpacts);

    a->op = nav->op;
    a->arg = nav->arg;
    a->mtu = ntohs(nav->mtu);
    a->src = nav->src;
    return (nav->zero ? OFPERR_NXBAC_MUST_BE_ZERO
            : !is_valid(a) ? OFPERR_OFPBAC_BAD_ARGUMENT
            : 0);
}

void
vxoam_action_encode(const struct ofpact_vxoam *a, struct nx_action_vxoam *nav)
{
    nav->op = a->op;
    nav->arg = a->arg;
    nav->mtu = htons(a->mtu);
    nav->src = a->src;
}

static uint8_t
op_from_name(const char *name)
{
    for (uint8_t op = 1; op < VXOAM_N_ACTS; op++) {
        if (!strcasecmp(name, op_names[op])) {
            return op;
        }
    }
    return 0;
}

bool
vxoam_action_is_name(const char *name)
{
    return op_from_name(name) != 0;
}

static char *
parse_error_arg(const char *key, const char *value, struct ofpact_vxoam *a)
{
    uint32_t mtu = 0;
    char *error;
    int kind;

    if (!strcasecmp(key, "src")) {
        error = vxoam_parse_addr(value, &a->src);
        return (error || vxoam_addr_is_unicast(&a->src) ? error
                : xstrdup("expected a unicast address"));
    }

    error = vxoam_parse_choice(key, error_names, &kind);
    if (error) {
        return error;
    } else if (a->arg) {
        return xstrdup("only one error can be sent");
    }

    a->arg = VXOAM_ICMP_TOO_BIG + kind;
    if (a->arg != VXOAM_ICMP_TOO_BIG) {
        return *value ? xstrdup("takes no value") : NULL;
    }
    error = vxoam_parse_uint(value, VXOAM_IPV4_MIN_MTU, UINT16_MAX, &mtu);
    a->mtu = mtu;
    return error;
}

static char *
parse_error_args(char *args, struct ofpact_vxoam *a)
{
    char *key, *value;

    while (ofputil_parse_key_value(&args, &key, &value)) {
        char *cause = parse_error_arg(key, value, a);

        if (cause) {
            char *error = xasprintf("%s: %s", key, cause);

            free(cause);
            return error;
        }
    }
    return (a->arg ? NULL
            : xstrdup("expected too_big=MTU, ttl_exceeded or unreachable"));
}

/* Parses the action 'name', for which vxoam_action_is_name() is true. */
char *
vxoam_action_parse(const char *name, char *args, struct ofpbuf *ofpacts)
{
    struct ofpact_vxoam *a = ofpact_put_VXOAM(ofpacts);
    char *cause, *error;
    int df = 0;

    a->op = op_from_name(name);
    if (a->op == VXOAM_ACT_ERROR) {
        cause = parse_error_args(args, a);
    } else if (a->op == VXOAM_ACT_SET_DF) {
        cause = vxoam_parse_choice(args, df_names, &df);
        a->arg = df;
    } else {
        cause = *args ? xstrdup("takes no argument") : NULL;
    }

    error = cause ? xasprintf("%s: %s", op_names[a->op], cause) : NULL;
    free(cause);
    return error;
}

void
vxoam_action_format(const struct ofpact_vxoam *a, struct ds *s)
{
    if (a->op != VXOAM_ACT_SET_DF && a->op != VXOAM_ACT_ERROR) {
        ds_put_format(s, "%s%s%s", colors.value, op_names[a->op], colors.end);
        return;
    }

    ds_put_format(s, "%s%s(%s", colors.paren, op_names[a->op], colors.end);
    ds_put_cstr(s, (a->op == VXOAM_ACT_SET_DF ? df_names[a->arg]
                    : error_names[a->arg - VXOAM_ICMP_TOO_BIG]));
    if (a->mtu) {
        ds_put_format(s, "=%"PRIu16, a->mtu);
    }
    if (ipv6_addr_is_set(&a->src)) {
        ds_put_format(s, ",%ssrc=%s", colors.param, colors.end);
        ipv6_format_mapped(&a->src, s);
    }
    ds_put_format(s, "%s)%s", colors.paren, colors.end);
}

/* Returns true if 'ofpacts' has one of our actions that sends the packet, or
 * an answer to it, somewhere.  That is reason to execute an action set or a
 * group bucket that has no output. */
bool
vxoam_actions_have_effect(const struct ofpbuf *ofpacts)
{
    const struct ofpact *a;

    OFPACT_FOR_EACH (a, ofpacts->data, ofpacts->size) {
        if (a->type == OFPACT_VXOAM) {
            uint8_t op = ofpact_get_VXOAM(a)->op;

            if (op == VXOAM_ACT_RELAY || op == VXOAM_ACT_ERROR
                || op == VXOAM_ACT_DELIVER) {
                return true;
            }
        }
    }
    return false;
}
