/* SPDX-License-Identifier: Apache-2.0 */

/* Ping and trace as JSON.  docs/commands.md lists the members. */

#include <config.h>

#include "vxoam/lib/echo/output.h"

#include "openvswitch/dynamic-string.h"
#include "packets.h"
#include "vxoam/lib/base/json-util.h"

static void
put_text(struct json *object, const char *name, struct ds *text)
{
    json_object_put(object, name,
                    json_string_create_nocopy(ds_steal_cstr(text)));
}

static struct json *
plan_to_json(const struct vxoam_echo_plan *plan,
             const struct vxoam_echo_verdict *so_far,
             const struct vxoam_control *control)
{
    static const char *const statuses[] = {
        [VXOAM_STATUS_UNKNOWN] = "unknown",
        [VXOAM_STATUS_PATH_DOWN] = "path_down",
        [VXOAM_STATUS_NO_OAM] = "no_oam_reply",
        [VXOAM_STATUS_TOO_BIG] = "too_big",
        [VXOAM_STATUS_REFUSED] = "refused",
        [VXOAM_STATUS_DEGRADED] = "degraded",
        [VXOAM_STATUS_OK] = "ok",
    };
    struct vxoam_echo_verdict verdict
        = vxoam_echo_verdict_settle(so_far, control);
    struct json *json = json_object_create();
    struct ds text = DS_EMPTY_INITIALIZER;

    json_object_put(json, "remote", vxoam_addr_to_json(&plan->ip.dst));
    if (plan->name) {
        json_object_put_string(json, "name", plan->name);
    }
    json_object_put_string(json, "mode", (plan->encap.type == VXOAM_ENCAP_NONE
                                          ? "udp" : "inband"));
    vxoam_json_put_int_if(json, "vni", plan->n_targets, plan->targets[0].vni);
    vxoam_json_put_int(json, "sport", plan->encap.sport);
    if (plan->options.flow) {
        vxoam_json_put_bool(json, "predicted", plan->doubt != NULL);
    }

    json_object_put_string(json, "status", statuses[verdict.status]);
    vxoam_echo_format_verdict(plan, &verdict, &text);
    put_text(json, "verdict", &text);
    return json;
}

/* Describes 'result', with its sender's address as the member 'from'. */
static struct json *
result_to_json(const struct vxoam_echo_plan *plan,
               const struct vxoam_echo_result *result, const char *from)
{
    bool is_reply = result->outcome == VXOAM_OUTCOME_REPLY;
    bool is_icmp = result->outcome == VXOAM_OUTCOME_ICMP;
    struct json *json = json_object_create();
    struct ds text = DS_EMPTY_INITIALIZER;

    json_object_put(json, from, vxoam_addr_to_json(&result->from));
    vxoam_json_put_int_if(json, "rtt_us", is_reply || is_icmp, result->rtt);
    vxoam_json_put_int_if(json, "code", is_reply, result->code);
    vxoam_json_put_int_if(json, "subcode", is_reply, result->subcode);
    vxoam_echo_format_meaning(plan, result, &text);
    put_text(json, "meaning", &text);

    if (is_reply) {
        vxoam_json_put_int(json, "size", result->length);
    } else if (is_icmp) {
        vxoam_json_put_int(json, "icmp_type", result->icmp.type);
        vxoam_json_put_int(json, "icmp_code", result->icmp.code);
        if (result->icmp.kind == VXOAM_ICMP_TOO_BIG) {
            vxoam_json_put_int(json, "mtu", result->icmp.info);
        }
    }
    return json;
}

struct json *
vxoam_ping_to_json(const struct vxoam_ping *ping)
{
    struct json *json = plan_to_json(ping->plan, &ping->verdict,
                                     &ping->control);
    struct json *replies = json_array_create_empty();
    struct json *errors = json_array_create_empty();
    uint32_t n = ping->n_replies;

    for (uint32_t i = ping->n_results - MIN(ping->n_results,
                                            VXOAM_PING_HISTORY);
         i < ping->n_results; i++) {
        const struct vxoam_echo_result *result = vxoam_ping_result(ping, i);

        if (result->outcome != VXOAM_OUTCOME_SILENCE) {
            struct json *entry = result_to_json(ping->plan, result, "from");

            vxoam_json_put_int(entry, "seq", result->seq);
            json_array_add((result->outcome == VXOAM_OUTCOME_REPLY ? replies
                            : errors), entry);
        }
    }
    json_object_put(json, "replies", replies);
    json_object_put(json, "errors", errors);

    vxoam_json_put_int(json, "size", ping->length);
    vxoam_json_put_int(json, "sent", ping->n_sent);
    vxoam_json_put_int(json, "received", n);
    json_object_put(json, "loss_percent",
                    json_real_create(vxoam_ping_loss(ping)));
    vxoam_json_put_int_if(json, "rtt_min_us", n, ping->rtt_min);
    vxoam_json_put_int_if(json, "rtt_avg_us", n, ping->rtt_sum / MAX(n, 1));
    vxoam_json_put_int_if(json, "rtt_max_us", n, ping->rtt_max);
    return json;
}

/* Adds "ports" or "labels", which is empty where a hop gave no information. */
static void
put_values(struct json *object, const struct vxoam_mask *mask)
{
    struct json *values = json_array_create_empty();

    VXOAM_MASK_FOR_EACH (value, mask) {
        json_array_add(values, json_integer_create(value));
    }
    json_object_put(object,
                    mask->type == VXOAM_MASK_LABELS ? "labels" : "ports",
                    values);
}

static struct json *
ddmap_to_json(const struct vxoam_ddmap *ddmap)
{
    struct json *json = json_object_create();

    json_object_put(json, "address", (vxoam_ddmap_names_neighbor(ddmap)
                                      ? vxoam_addr_to_json(&ddmap->addr)
                                      : json_null_create()));
    json_object_put(json, "interface_address",
                    vxoam_addr_to_json(&ddmap->if_addr));
    vxoam_json_put_int_if(json, "ifindex", !ddmap->numbered, ddmap->if_index);
    vxoam_json_put_int(json, "mtu", ddmap->mtu);
    put_values(json, &ddmap->mask);
    return json;
}

static struct json *
hop_to_json(const struct vxoam_echo_plan *plan,
            const struct vxoam_trace_hop *hop)
{
    struct json *json = result_to_json(plan, &hop->result, "address");
    struct json *downstream = json_array_create_empty();
    struct json *after = json_array_create_empty();

    for (size_t i = 0; i < hop->result.n_ddmaps; i++) {
        json_array_add(downstream, ddmap_to_json(&hop->result.ddmaps[i]));
    }
    for (size_t i = 0; i < hop->n_after; i++) {
        json_array_add(after, vxoam_addr_to_json(&hop->after[i]));
    }

    vxoam_json_put_int(json, "ttl", hop->ttl);
    json_object_put(json, "downstream", downstream);
    json_object_put(json, "after", after);
    put_values(json, &hop->values);
    return json;
}

struct json *
vxoam_trace_to_json(const struct vxoam_trace *trace)
{
    const struct vxoam_trace_pass *pass = &trace->pass;
    enum vxoam_status status = pass->verdict.status;
    struct json *json = plan_to_json(trace->plan, &pass->verdict,
                                     &trace->control);
    struct json *hops = json_array_create_empty();

    for (size_t i = 0; i < pass->n_hops; i++) {
        json_array_add(hops, hop_to_json(trace->plan, &pass->hops[i]));
    }
    json_object_put(json, "hops", hops);
    vxoam_json_put_bool(json, "reached", status >= VXOAM_STATUS_REFUSED);
    vxoam_json_put_int(json, "probes", trace->n_sent);
    return json;
}
