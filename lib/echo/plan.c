/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/echo/plan.h"

#include "packets.h"
#include "util.h"
#include "vxoam/lib/config/args.h"

#define MAX_COUNT 1000000000
#define MAX_INTERVAL (3600 * 1000)
#define MAX_TIMEOUT (60 * 1000)

static void
parse_common(struct vxoam_args *args, struct vxoam_echo_options *o)
{
    static const char *const modes[] = { "inband", "udp", NULL };

    *o = (struct vxoam_echo_options) {
        .vni = VXOAM_ECHO_UNSET,
        .mode = VXOAM_MODE_DEFAULT,
        .sport = VXOAM_ECHO_UNSET,
        .tos = VXOAM_ECHO_UNSET,
        .timeout = 1000,
    };

    vxoam_args_uint(args, "vni", 0, VXOAM_MAX_VNI, &o->vni);
    o->has_mac = vxoam_args_mac(args, "mac", &o->mac);
    o->has_prefix = vxoam_args_prefix(args, "ip", &o->prefix);
    vxoam_args_choice(args, "mode", modes, &o->mode);
    vxoam_args_uint(args, "sport", 1, UINT16_MAX, &o->sport);
    o->flow = nullable_xstrdup(vxoam_args_string(args, "flow"));
    vxoam_args_uint(args, "label", 0, IPV6_LABEL_MASK, &o->label);
    vxoam_args_uint(args, "tos", 0, UINT8_MAX, &o->tos);
    vxoam_args_uint(args, "reply-tos", 0, UINT8_MAX, &o->reply_tos);
    vxoam_args_uint(args, "size", 0, UINT16_MAX, &o->size);
    vxoam_args_msec(args, "timeout", 1, MAX_TIMEOUT, &o->timeout);
    vxoam_args_bool(args, "follow", &o->follow);

    if (o->flow && o->sport != VXOAM_ECHO_UNSET) {
        vxoam_args_check(args, "sport", xstrdup("cannot go with flow"));
    }
}

/* Each of these parses the arguments after REMOTE into 'o', which then needs
 * vxoam_echo_plan_destroy() even if an error is returned. */
char *
vxoam_ping_options_parse(int argc, const char *argv[],
                         struct vxoam_echo_options *o)
{
    struct vxoam_args args;

    vxoam_args_init(&args, argc, argv);
    parse_common(&args, o);

    /* Only a client that follows can stop a ping and still see its summary. */
    o->count = o->follow ? 0 : 3;
    o->interval = 1000;
    o->pad_reply = true;
    vxoam_args_uint(&args, "count", 1, MAX_COUNT, &o->count);
    vxoam_args_msec(&args, "interval", 1, MAX_INTERVAL, &o->interval);
    vxoam_args_bool(&args, "pad-reply", &o->pad_reply);
    return vxoam_args_finish(&args);
}

char *
vxoam_trace_options_parse(int argc, const char *argv[],
                          struct vxoam_echo_options *o)
{
    static const char *const masks[] = { "ports", "labels", NULL };
    struct vxoam_args args;
    int mask;

    vxoam_args_init(&args, argc, argv);
    parse_common(&args, o);

    o->max_ttl = 30;
    vxoam_args_uint(&args, "max-ttl", 1, UINT8_MAX, &o->max_ttl);
    vxoam_args_bool(&args, "multipath", &o->multipath);
    if (vxoam_args_choice(&args, "mask", masks, &mask)) {
        o->mask = mask ? VXOAM_MASK_LABELS : VXOAM_MASK_PORTS;
        if (!o->multipath) {
            vxoam_args_check(&args, "mask", xstrdup("needs multipath=true"));
        }
    }
    return vxoam_args_finish(&args);
}

/* Chooses the VN targets to ask about: one each for "mac" and "ip", or else
 * the bare VNI, of the layer that the tunnel carries. */
static char *
plan_targets(struct vxoam_echo_plan *plan)
{
    const struct vxoam_echo_options *o = &plan->options;
    struct vxoam_target vn = { .vni = o->vni };
    bool l3 = (plan->encap.type != VXOAM_ENCAP_NONE
               && plan->encap.payload_type != ETH_TYPE_TEB);

    if (vn.vni == VXOAM_ECHO_UNSET) {
        if (!(plan->encap.flags & FLOW_TNL_F_KEY)
            || plan->encap.key > VXOAM_MAX_VNI) {
            return (!o->has_mac && !o->has_prefix ? NULL
                    : vxoam_args_blame(o->has_mac ? "mac" : "ip",
                                       "needs vni, which the tunnel does not "
                                       "settle"));
        }
        vn.vni = plan->encap.key;
    }

    if (o->has_mac || (!o->has_prefix && !l3)) {
        struct vxoam_target *target = &plan->targets[plan->n_targets++];

        *target = vn;
        target->type = VXOAM_TARGET_L2_VN;
        target->has_mac = o->has_mac;
        target->mac = o->mac;
    }
    if (o->has_prefix || !plan->n_targets) {
        struct vxoam_target *target = &plan->targets[plan->n_targets++];

        *target = vn;
        target->type = VXOAM_TARGET_L3_VN;
        target->has_prefix = o->has_prefix;
        target->prefix = o->prefix;
    }
    return NULL;
}

/* Applies 'plan->options' to 'plan->ip' and 'plan->encap', which start as the
 * headers of tunnel traffic.  Returns NULL or an error for the caller to
 * free. */
char *
vxoam_echo_plan_complete(struct vxoam_echo_plan *plan)
{
    const struct vxoam_echo_options *o = &plan->options;
    enum vxoam_encap_type type = plan->encap.type;
    bool can_alert = type != VXOAM_ENCAP_NONE && type != VXOAM_ENCAP_GRE;
    char *error;

    if (o->mode == VXOAM_MODE_INBAND && !can_alert) {
        return vxoam_args_blame("mode=inband",
                                "needs a VXLAN or Geneve tunnel");
    } else if (!plan->ip.ipv6 && (o->label || o->mask == VXOAM_MASK_LABELS)) {
        return vxoam_args_blame(o->label ? "label" : "mask=labels",
                                "needs an IPv6 underlay");
    }

    error = plan_targets(plan);
    if (o->mode == VXOAM_MODE_UDP || !can_alert) {
        plan->encap.type = VXOAM_ENCAP_NONE;
    }
    if (o->sport != VXOAM_ECHO_UNSET) {
        plan->encap.sport = o->sport;
    }
    if (o->tos != VXOAM_ECHO_UNSET) {
        plan->ip.tos = o->tos;
    }
    plan->ip.label = o->label;
    if (plan->encap.type == VXOAM_ENCAP_NONE) {
        plan->ip.ttl = UINT8_MAX;
    }
    return error;
}

struct vxoam_echo_request
vxoam_echo_plan_request(const struct vxoam_echo_plan *plan, uint32_t seq)
{
    return (struct vxoam_echo_request) {
        .seq = seq,
        .targets = plan->targets,
        .n_targets = plan->n_targets,
        .reply_tos = plan->options.reply_tos,
        .size = plan->options.size,
        .pad_reply = plan->options.pad_reply,
    };
}

void
vxoam_echo_plan_destroy(struct vxoam_echo_plan *plan)
{
    free(plan->options.flow);
    free(plan->name);
}
