/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_OAM_PRIVATE_H
#define VXOAM_OAM_PRIVATE_H 1

/* What the files of the module share. */

#include "vxoam/oam/provider.h"

/* provider.c. */
extern const struct vxoam_provider *vxoam_provider;

const char *vxoam_why_unusable(void);
int vxoam_reroute(const struct vxoam_route *tunnel_route,
                  const struct in6_addr *dst, const struct in6_addr *src,
                  struct vxoam_route *);
void vxoam_send(const struct vxoam_route *, struct dp_packet *);

/* A part of the module, listed in oam.c.  Each function may be null. */
struct vxoam_part {
    /* Registers commands.  Called once. */
    void (*init)(void);

    /* vxoam_switch_get() has changed. */
    void (*reconfigure)(void);

    /* Returns true to claim 'arrival', which the caller then frees.  Parts are
     * asked in turn until one does. */
    bool (*receive)(const struct vxoam_arrival *arrival);

    void (*run)(void);
    void (*wait)(void);
};

extern const struct vxoam_part vxoam_check_part;
extern const struct vxoam_part vxoam_echo_commands_part;
extern const struct vxoam_part vxoam_echo_responder_part;
extern const struct vxoam_part vxoam_greeter_part;
extern const struct vxoam_part vxoam_health_part;
extern const struct vxoam_part vxoam_metrics_part;
extern const struct vxoam_part vxoam_monitor_part;
extern const struct vxoam_part vxoam_mtu_part;
extern const struct vxoam_part vxoam_pd_part;
extern const struct vxoam_part vxoam_pmtu_part;
extern const struct vxoam_part vxoam_show_part;
extern const struct vxoam_part vxoam_trace_flag_part;
extern const struct vxoam_part vxoam_watch_part;

#endif /* vxoam/oam/private.h */
