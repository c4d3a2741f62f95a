/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_BASE_METRICS_H
#define VXOAM_BASE_METRICS_H 1

/* Metrics, as JSON and in Prometheus's text format.  The JSON is an object:
 *
 *     {NAME: {"type": "counter" or "gauge", "help": TEXT,
 *             "samples": [{"labels": {LABEL: TEXT, ...}, "value": N}, ...]}}
 */

struct ds;
struct json;

struct json *vxoam_metrics_add(struct json *metrics, const char *name,
                               const char *help);
void vxoam_metrics_sample(struct json *samples, double value, ...);
void vxoam_metrics_format(const struct json *metrics, struct ds *);

#endif /* vxoam/lib/base/metrics.h */
