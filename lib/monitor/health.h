/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_MONITOR_HEALTH_H
#define VXOAM_MONITOR_HEALTH_H 1

/* The monitor's findings on one peer, as JSON and in words.
 *
 * The words are made from the JSON, so that a client needs only that. */

#include "vxoam/lib/monitor/monitor.h"

struct ds;
struct json;
struct smap;

struct vxoam_health {
    const struct vxoam_verdict *verdict;    /* Null if it is not monitored. */
    const struct vxoam_monitor_stats *stats;
    const uint16_t *ports;      /* The UDP port of each index. */
    size_t n_ports;
    const uint32_t *missing_vnis;
    size_t n_missing_vnis;
    uint16_t mtu;               /* That tenant traffic can count on, or 0. */
    long long int state_age;    /* In seconds. */
};

const char *vxoam_state_name(enum vxoam_state);
const char *vxoam_fault_name(enum vxoam_fault);
const char *vxoam_direction_name(enum vxoam_direction);
struct vxoam_sport_set vxoam_health_bad_ports(const struct vxoam_health *,
                                              enum vxoam_direction);

struct json *vxoam_health_to_json(const struct vxoam_health *,
                                  struct json *suspects, bool list_ports);
void vxoam_health_format_line(const struct json *, struct ds *);
void vxoam_health_format(const struct json *by_remote, struct ds *);
void vxoam_health_to_status(const struct json *, struct smap *);

#endif /* vxoam/lib/monitor/health.h */
