/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/config/tenant-flow.h"

#include "flow.h"
#include "openvswitch/ofp-flow.h"
#include "util.h"

/* Returns true if 'masks' covers every field of 'flow' that is hashed. */
static bool
has_whole_5tuple(const struct flow *flow, const struct flow *masks)
{
    bool has_ports = (flow->nw_proto == IPPROTO_TCP
                      || flow->nw_proto == IPPROTO_UDP
                      || flow->nw_proto == IPPROTO_SCTP);
    bool is_icmp = (flow->nw_proto == IPPROTO_ICMP
                    || flow->nw_proto == IPPROTO_ICMPV6);

    return ((flow->dl_type == htons(ETH_TYPE_IPV6)
             ? (ipv6_mask_is_exact(&masks->ipv6_src)
                && ipv6_mask_is_exact(&masks->ipv6_dst))
             : (masks->nw_src & masks->nw_dst) == OVS_BE32_MAX)
            && masks->nw_proto
            && (has_ports ? (masks->tp_src & masks->tp_dst) == OVS_BE16_MAX
                : !is_icmp || masks->tp_src));
}

/* Parses 's', in ovs-ofctl's syntax, into 'match'.  If it says too little to
 * fix the outer source port, explains that in '*doubt'.  Returns NULL or an
 * error for the caller to free. */
char *
vxoam_tenant_flow_parse(const char *s, const struct ofputil_port_map *map,
                        struct match *match, const char **doubt)
{
    struct ofputil_flow_stats_request request;
    enum ofputil_protocol protocols;
    char *error;

    /* Unlike parse_ofp_exact_flow(), this takes "tp_src" in a UDP flow. */
    error = parse_ofp_flow_stats_request_str(&request, false, s, map, NULL,
                                             &protocols);
    if (error) {
        return error;
    } else if (!is_ip_any(&request.match.flow)) {
        return xstrdup("expected an IPv4 or IPv6 flow, such as "
                       "tcp,nw_src=A,nw_dst=B,tp_src=M,tp_dst=N");
    }

    *match = request.match;
    *doubt = (has_whole_5tuple(&match->flow, &match->wc.masks) ? NULL
              : "the flow leaves out part of its 5-tuple, taken as 0");
    return NULL;
}
