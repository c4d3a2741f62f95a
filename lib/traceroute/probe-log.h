/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_TRACEROUTE_PROBE_LOG_H
#define VXOAM_TRACEROUTE_PROBE_LOG_H 1

/* lib/traceroute/ serves a tenant's traceroute through the tunnel.  Its one
 * structure is a log of the probes that are on their way through the underlay.
 *
 * An underlay error is relayed only if it quotes a probe in this log, and it
 * takes the tenant's own packet from here, since the quote may be too short
 * and shows the packet only after NAT and routing.  The datapath owns the log,
 * and all forwarding threads share it. */

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "openvswitch/types.h"

struct vxoam_ip;

#define VXOAM_PROBE_LOG_SLOTS 8192
#define VXOAM_PROBE_LOG_TIMEOUT 5000    /* Milliseconds. */

/* The start of a probe as it came to this switch. */
struct vxoam_probe_origin {
    odp_port_t port;            /* Where an answer to it goes. */
    bool tunneled;              /* 'frame' starts with outer headers. */
    bool flooded;               /* It went elsewhere too. */
    uint16_t size;
    uint8_t frame[256];
};

struct vxoam_probe_log *vxoam_probe_log_create(void);
bool vxoam_probe_log_add(struct vxoam_probe_log *,
                         const struct vxoam_ip *outer,
                         const struct vxoam_probe_origin *, long long int now);
bool vxoam_probe_log_take(struct vxoam_probe_log *,
                          const struct vxoam_ip *quoted,
                          struct vxoam_probe_origin *, long long int now);

#endif /* vxoam/lib/traceroute/probe-log.h */
