/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_ECHO_OUTPUT_H
#define VXOAM_ECHO_OUTPUT_H 1

/* Ping and trace as text, in text.c, and as JSON, in json.c. */

#include "vxoam/lib/echo/ping.h"
#include "vxoam/lib/echo/trace.h"

struct ds;
struct json;

/* Phrases that both forms have. */
void vxoam_echo_format_meaning(const struct vxoam_echo_plan *,
                               const struct vxoam_echo_result *, struct ds *);
void vxoam_echo_format_verdict(const struct vxoam_echo_plan *,
                               const struct vxoam_echo_verdict *, struct ds *);

/* Whole lines. */
void vxoam_ping_format_heading(const struct vxoam_ping *, struct ds *);
void vxoam_ping_format_result(const struct vxoam_ping *,
                              const struct vxoam_echo_result *, struct ds *);
void vxoam_ping_format_summary(const struct vxoam_ping *, struct ds *);
void vxoam_trace_format_heading(const struct vxoam_trace *, struct ds *);
void vxoam_trace_format_hop(const struct vxoam_trace *,
                            const struct vxoam_trace_hop *, struct ds *);
void vxoam_trace_format_summary(const struct vxoam_trace *, struct ds *);

struct json *vxoam_ping_to_json(const struct vxoam_ping *);
struct json *vxoam_trace_to_json(const struct vxoam_trace *);

#endif /* vxoam/lib/echo/output.h */
