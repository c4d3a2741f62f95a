/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/vtep/counters.h"

/* Like VXOAM_COUNTER_DEFINE(), for a counter that other files use. */
#define DEFINE(NAME, HELP)                              \
    OVS_CONSTRUCTOR(vxoam_counter_init_##NAME) {        \
        vxoam_counter_register(&vxoam_counter_##NAME);  \
    }                                                   \
    struct vxoam_counter vxoam_counter_##NAME = { .name = #NAME, .help = HELP }

DEFINE(pmtu_too_big_sent,
       "oversize packets answered before encapsulation");
DEFINE(pmtu_outer_fragmented,
       "IPv6 packets of up to 1280 bytes sent in outer "
       "fragments");
DEFINE(pmtu_drop_no_rescue,
       "oversize IPv6 packets of up to 1280 bytes, with "
       "vxoam-ipv6-rescue off");
DEFINE(pmtu_drop_no_tunnel,
       "oversize packets whose tunnel has just gone");
DEFINE(pmtu_drop_rate_limit,
       "oversize packets left unanswered by the rate limit");
DEFINE(trace_no_room_for_flag,
       "Geneve probes too big to be given the trace option");
DEFINE(pmtu_fragmented,
       "oversize IPv4 packets without DF that were fragmented");
DEFINE(pmtu_resegmented,
       "TSO packets given a smaller segment size to fit");
DEFINE(pmtu_drop_malformed,
       "oversize packets with a bad IP header");
DEFINE(pmtu_drop_unanswerable,
       "oversize packets that may not be answered, such as "
       "broadcasts and ICMP errors");
DEFINE(pmtu_drop_no_way_back,
       "too-big errors that could not be got to the packet's "
       "sender");
DEFINE(mss_clamped, "TCP SYNs whose MSS was lowered");
DEFINE(relay_too_big_sent, "too-big errors relayed to a tenant");
DEFINE(relay_drop_malformed,
       "too-big errors whose quote makes no sense");
DEFINE(trace_probes, "tenant packets sent with their own TTL");
DEFINE(trace_not_logged,
       "probes sent without a record, so that no underlay error "
       "about them is relayed");
DEFINE(trace_ingress_errors,
       "errors about probes that this VTEP could not send");
DEFINE(trace_egress_errors,
       "errors about probes that this VTEP could not deliver");
DEFINE(trace_relayed, "underlay errors relayed to a prober");
DEFINE(trace_drop_unanswerable,
       "probes that ended here and cannot be answered");
DEFINE(trace_drop_withheld,
       "errors about marked packets that were withheld, since "
       "they could end a tenant's connection");
DEFINE(trace_drop_unknown_key,
       "probes that match no tunnel");
DEFINE(trace_drop_rate_limit,
       "errors about probes over the rate limit");
