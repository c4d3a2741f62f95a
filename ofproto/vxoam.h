/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_OFPROTO_VXOAM_H
#define VXOAM_OFPROTO_VXOAM_H 1

/* The OAM module of ovs-vswitchd.  All of it runs in the main thread. */

#include <stdbool.h>

struct dpif_backer;
struct ovsrec_open_vswitch;
struct smap;
struct vxoam_arrival;

/* For vswitchd/bridge.c. */
void vxoam_init(void);
void vxoam_configure(const struct ovsrec_open_vswitch *);
void vxoam_run(void);
void vxoam_wait(void);
bool vxoam_interface_status_changed(const char *name);
void vxoam_interface_status(const char *name, struct smap *);

/* A part of the module, listed in vxoam.c.  Each function may be null. */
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

extern const struct vxoam_part vxoam_echo_commands_part;
extern const struct vxoam_part vxoam_echo_responder_part;
extern const struct vxoam_part vxoam_health_part;
extern const struct vxoam_part vxoam_metrics_part;
extern const struct vxoam_part vxoam_monitor_part;
extern const struct vxoam_part vxoam_pd_part;
extern const struct vxoam_part vxoam_pmtu_part;
extern const struct vxoam_part vxoam_status_part;
extern const struct vxoam_part vxoam_trace_peers_part;
extern const struct vxoam_part vxoam_underlay_part;

/* For the parts. */
struct dpif_backer *vxoam_backer(void);
void vxoam_revalidate(void);

#endif /* vxoam/ofproto/vxoam.h */
