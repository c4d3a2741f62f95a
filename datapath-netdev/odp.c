/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/datapath-netdev/odp.h"

#include <errno.h>

#include "flow.h"
#include "netlink.h"
#include "openvswitch/dynamic-string.h"
#include "packets.h"
#include "vxoam/lib/config/value.h"
#include "vxoam/lib/packet/encap.h"
#include "vxoam/lib/packet/icmp.h"
#include "vxoam/lib/packet/ip.h"

static const char *const op_names[VXOAM_ODP_N_OPS] = {
    [VXOAM_ODP_DECAP] = "vxoam_decap",
    [VXOAM_ODP_FIT] = "vxoam_fit",
    [VXOAM_ODP_KEEP] = "vxoam_keep",
    [VXOAM_ODP_SENDER] = "vxoam_sender",
    [VXOAM_ODP_UNWANTED] = "vxoam_unwanted",
    [VXOAM_ODP_MSS] = "vxoam_mss",
    [VXOAM_ODP_HOST] = "vxoam_host",
    [VXOAM_ODP_FORWARD] = "vxoam_forward",
    [VXOAM_ODP_EXPIRED] = "vxoam_expired",
    [VXOAM_ODP_FORK] = "vxoam_fork",
    [VXOAM_ODP_PROBE_ERROR] = "vxoam_probe_error",
    [VXOAM_ODP_UNDERLAY_ERROR] = "vxoam_underlay_error",
    [VXOAM_ODP_REFUSED] = "vxoam_refused",
    [VXOAM_ODP_BLOCKED] = "vxoam_blocked",
    [VXOAM_ODP_RELAY] = "icmp_relay",
    [VXOAM_ODP_ERROR] = "icmp_error",
    [VXOAM_ODP_TTL_OUT] = "copy_tunnel_ttl_out",
    [VXOAM_ODP_DELIVER] = "vxoam",
    [VXOAM_ODP_PASS] = "vxoam_pass",
    [VXOAM_ODP_DISCARD] = "vxoam_discard",
};

/* Returns the word for 'arg' in an action of type 'op', or NULL if it is not
 * valid there. */
static const char *
arg_name(uint8_t op, uint8_t arg)
{
    if (op == VXOAM_ODP_DECAP || op == VXOAM_ODP_MSS) {
        return arg && arg <= VXOAM_ENCAP_GRE ? vxoam_encap_name(arg) : NULL;
    } else if (op == VXOAM_ODP_ERROR || op == VXOAM_ODP_PROBE_ERROR
               || op == VXOAM_ODP_UNDERLAY_ERROR) {
        return (arg == VXOAM_ICMP_TOO_BIG ? "too_big"
                : arg == VXOAM_ICMP_TTL_EXCEEDED ? "ttl_exceeded"
                : arg == VXOAM_ICMP_UNREACHABLE ? "unreachable"
                : NULL);
    }
    return arg ? NULL : "";
}

void
vxoam_odp_put(struct ofpbuf *actions, const struct vxoam_odp_action *action)
{
    nl_msg_put_unspec(actions, OVS_ACTION_ATTR_VXOAM, action, sizeof *action);
}

void
vxoam_odp_format(struct ds *ds, const struct vxoam_odp_action *a)
{
    const char *arg = a->op < VXOAM_ODP_N_OPS ? arg_name(a->op, a->arg) : NULL;

    if (!arg) {
        ds_put_cstr(ds, "vxoam(error)");
        return;
    }

    ds_put_format(ds, "%s(%s%s", op_names[a->op], arg, *arg ? "," : "");
    if (a->size) {
        ds_put_format(ds, "size=%"PRIu32",", a->size);
    }
    if (a->port) {
        ds_put_format(ds, "port=%"PRIu32",", odp_to_u32(a->port));
    }
    if (a->flags) {
        ds_put_format(ds, "flags=%#"PRIx16",", a->flags);
    }
    if (ipv6_addr_is_set(&a->addr)) {
        ds_put_cstr(ds, "src=");
        ipv6_format_mapped(&a->addr, ds);
    }
    ds_chomp(ds, ',');
    if (!ds_chomp(ds, '(')) {
        ds_put_char(ds, ')');
    }
}

static bool
parse_argument(const char *word, struct vxoam_odp_action *a)
{
    unsigned int n;

    if (!strncmp(word, "size=", 5) && str_to_uint(word + 5, 0, &n)) {
        a->size = n;
        return a->op == VXOAM_ODP_SENDER || n <= 2 * UINT16_MAX;
    } else if (!strncmp(word, "port=", 5) && str_to_uint(word + 5, 0, &n)) {
        a->port = u32_to_odp(n);
        return true;
    } else if (!strncmp(word, "flags=", 6) && str_to_uint(word + 6, 0, &n)) {
        a->flags = n;
        return n <= UINT16_MAX;
    } else if (!strncmp(word, "src=", 4)) {
        char *error = vxoam_parse_addr(word + 4, &a->addr);
        bool ok = !error;

        free(error);
        return ok && vxoam_addr_is_unicast(&a->addr);
    }

    for (a->arg = 1; arg_name(a->op, a->arg); a->arg++) {
        if (!strcmp(word, arg_name(a->op, a->arg))) {
            return true;
        }
    }
    return false;
}

/* If 's' starts with one of our actions, appends it to 'actions' and returns
 * its length, or -EINVAL if it is wrong.  Otherwise returns 0. */
int
vxoam_odp_parse(const char *s, struct ofpbuf *actions)
{
    struct vxoam_odp_action a = { .op = 0 };
    size_t n = strcspn(s, "(), \t\r\n");

    while (strlen(op_names[a.op]) != n || strncmp(s, op_names[a.op], n)) {
        if (++a.op == VXOAM_ODP_N_OPS) {
            return 0;
        }
    }

    if (s[n] == '(') {
        do {
            size_t len = strcspn(&s[++n], ",)");
            char *word = xmemdup0(&s[n], len);
            bool ok = parse_argument(word, &a);

            free(word);
            n += len;
            if (!ok || !s[n]) {
                return -EINVAL;
            }
        } while (s[n] == ',');
        n++;
    }

    if (!arg_name(a.op, a.arg)) {
        return -EINVAL;
    }
    vxoam_odp_put(actions, &a);
    return n;
}

static void
visit(const struct nlattr *actions, size_t size, vxoam_odp_visitor *visitor,
      void *aux)
{
    const struct nlattr *a, *b;
    size_t left, inner_left;

    NL_ATTR_FOR_EACH (a, left, actions, size) {
        int type = nl_attr_type(a);

        if (type == OVS_ACTION_ATTR_VXOAM
            || type == OVS_ACTION_ATTR_TUNNEL_PUSH) {
            visitor(CONST_CAST(struct nlattr *, a), aux);
        } else if (type == OVS_ACTION_ATTR_CLONE) {
            visit(nl_attr_get(a), nl_attr_get_size(a), visitor, aux);
        } else if (type == OVS_ACTION_ATTR_SAMPLE
                   || type == OVS_ACTION_ATTR_CHECK_PKT_LEN) {
            NL_NESTED_FOR_EACH (b, inner_left, a) {
                if (type == OVS_ACTION_ATTR_SAMPLE
                    ? nl_attr_type(b) == OVS_SAMPLE_ATTR_ACTIONS
                    : nl_attr_type(b) != OVS_CHECK_PKT_LEN_ATTR_PKT_LEN) {
                    visit(nl_attr_get(b), nl_attr_get_size(b), visitor, aux);
                }
            }
        }
    }
}

/* Calls 'visitor' for each of our actions and each "tnl_push" in 'actions'
 * from the offset 'start' on, nested ones included. */
void
vxoam_odp_visit(struct ofpbuf *actions, size_t start,
                vxoam_odp_visitor *visitor, void *aux)
{
    if (start < actions->size) {
        visit(ofpbuf_at_assert(actions, start, NLA_HDRLEN),
              actions->size - start, visitor, aux);
    }
}

static void
mark_flooded(struct nlattr *attr, void *op_)
{
    const enum vxoam_odp_op *op = op_;

    if (attr->nla_type == OVS_ACTION_ATTR_VXOAM) {
        struct vxoam_odp_action *a = CONST_CAST(void *, nl_attr_get(attr));

        if (a->op == *op) {
            a->flags |= VXOAM_ODP_F_FLOODED;
        }
    }
}

/* Sets VXOAM_ODP_F_FLOODED in each 'op' from the offset 'start' on. */
void
vxoam_odp_mark_flooded(struct ofpbuf *actions, size_t start,
                       enum vxoam_odp_op op)
{
    vxoam_odp_visit(actions, start, mark_flooded, &op);
}

static void
note_use(struct nlattr *attr, void *used_)
{
    bool *used = used_;

    if (nl_attr_type(attr) == OVS_ACTION_ATTR_VXOAM
        || vxoam_push_options(nl_attr_get(attr))->flags) {
        *used = true;
    }
}

/* Returns true if 'actions' give us anything to do. */
bool
vxoam_odp_is_used(const struct nlattr *actions, size_t size)
{
    bool used = false;

    visit(actions, size, note_use, &used);
    return used;
}

static void
disarm(struct nlattr *attr, void *aux OVS_UNUSED)
{
    if (nl_attr_type(attr) == OVS_ACTION_ATTR_VXOAM) {
        struct vxoam_odp_action *a = CONST_CAST(void *, nl_attr_get(attr));

        /* What follows "icmp_error" is for the error, not for the packet. */
        *a = (struct vxoam_odp_action) {
            .op = (a->op == VXOAM_ODP_ERROR ? VXOAM_ODP_DISCARD
                   : VXOAM_ODP_PASS),
        };
    } else {
        vxoam_push_options(nl_attr_get(attr))->flags = 0;
    }
}

/* Makes 'actions' safe to execute on a packet that is only being looked at:
 * ours then send nothing, learn nothing and count nothing. */
void
vxoam_odp_disarm(struct ofpbuf *actions)
{
    vxoam_odp_visit(actions, 0, disarm, NULL);
}

static const char *
push_flag_name(uint32_t flag)
{
    return (flag == VXOAM_PUSH_PMTU ? "pmtu"
            : flag == VXOAM_PUSH_MSS ? "mss"
            : flag == VXOAM_PUSH_INHERIT_DF ? "inherit_df"
            : flag == VXOAM_PUSH_TRACE ? "trace"
            : flag == VXOAM_PUSH_FLAG_ALWAYS ? "flag_always"
            : flag == VXOAM_PUSH_FLAG_AUTO ? "flag_auto"
            : flag == VXOAM_PUSH_MONITOR ? "monitor"
            : flag == VXOAM_PUSH_STEER ? "steer"
            : flag == VXOAM_PUSH_NUMBER ? "number"
            : flag == VXOAM_PUSH_MAY_FRAGMENT ? "may_fragment"
            : NULL);
}

/* Leaves out 'sender' and 'unchanged', which mean nothing to a reader. */
void
vxoam_push_format(struct ds *ds, const struct ovs_action_push_tnl *push)
{
    const struct vxoam_push_options *options = vxoam_push_options(push);

    if (options->flags) {
        ds_put_cstr(ds, ",vxoam(");
        format_flags(ds, push_flag_name, options->flags, '|');
        ds_put_format(ds, ",peer=%"PRIu16",link_mtu=%"PRIu16,
                      options->peer, options->link_mtu);
        if (options->monitored) {
            ds_put_format(ds, ",watched=%"PRIu16, options->monitored);
        }
        ds_put_char(ds, ')');
    }
}

/* Sets the options in 'push' from the start of 's', and returns how much of it
 * they take.  That is 0 if there are none, or they are wrong. */
int
vxoam_push_parse(const char *s, struct ovs_action_push_tnl *push)
{
    struct vxoam_push_options *options = vxoam_push_options(push);
    uint32_t flags;
    int n = 0;
    int len;

    memset(options, 0, sizeof *options);
    if (!ovs_scan_len(s, &n, ",vxoam(")) {
        return 0;
    }

    len = parse_flags(&s[n], push_flag_name, ',', NULL, NULL, &flags,
                      UINT16_MAX, NULL);
    n += len;
    if (len < 0 || !ovs_scan_len(s, &n, ",peer=%"SCNu16",link_mtu=%"SCNu16,
                                 &options->peer, &options->link_mtu)
        || !(ovs_scan_len(s, &n, ")")
             || ovs_scan_len(s, &n, ",watched=%"SCNu16")",
                             &options->monitored))) {
        return 0;
    }
    options->flags = flags;
    return n;
}
