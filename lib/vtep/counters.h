/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_VTEP_COUNTERS_H
#define VXOAM_VTEP_COUNTERS_H 1

/* The counters of tenants' packets that every datapath adds to, by
 * VXOAM_COUNT(). */

#include "vxoam/lib/base/counter.h"

extern struct vxoam_counter vxoam_counter_pmtu_too_big_sent;
extern struct vxoam_counter vxoam_counter_pmtu_outer_fragmented;
extern struct vxoam_counter vxoam_counter_pmtu_drop_no_rescue;
extern struct vxoam_counter vxoam_counter_pmtu_drop_no_tunnel;
extern struct vxoam_counter vxoam_counter_pmtu_drop_rate_limit;
extern struct vxoam_counter vxoam_counter_trace_no_room_for_flag;
extern struct vxoam_counter vxoam_counter_pmtu_fragmented;
extern struct vxoam_counter vxoam_counter_pmtu_resegmented;
extern struct vxoam_counter vxoam_counter_pmtu_drop_malformed;
extern struct vxoam_counter vxoam_counter_pmtu_drop_unanswerable;
extern struct vxoam_counter vxoam_counter_pmtu_drop_no_way_back;
extern struct vxoam_counter vxoam_counter_mss_clamped;
extern struct vxoam_counter vxoam_counter_relay_too_big_sent;
extern struct vxoam_counter vxoam_counter_relay_drop_malformed;
extern struct vxoam_counter vxoam_counter_trace_probes;
extern struct vxoam_counter vxoam_counter_trace_not_logged;
extern struct vxoam_counter vxoam_counter_trace_ingress_errors;
extern struct vxoam_counter vxoam_counter_trace_egress_errors;
extern struct vxoam_counter vxoam_counter_trace_relayed;
extern struct vxoam_counter vxoam_counter_trace_drop_unanswerable;
extern struct vxoam_counter vxoam_counter_trace_drop_withheld;
extern struct vxoam_counter vxoam_counter_trace_drop_unknown_key;
extern struct vxoam_counter vxoam_counter_trace_drop_rate_limit;

#endif /* vxoam/lib/vtep/counters.h */
