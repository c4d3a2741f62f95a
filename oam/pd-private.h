/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_OAM_PD_PRIVATE_H
#define VXOAM_OAM_PD_PRIVATE_H 1

/* What the files of path detection share.  Each uses only those above it. */

#include "vxoam/io/pd-transport.h"
#include "vxoam/lib/paths/collector.h"
#include "vxoam/oam/remote.h"

/* The monitor runs path detection for itself. */
#define VXOAM_PD_FEATURES (VXOAM_F_PD | VXOAM_F_MONITOR)

/* pd-socket.c. */
extern struct vxoam_pd_transport *vxoam_pd_transport;
bool vxoam_pd_is_on(void);
void vxoam_pd_socket_reconfigure(void);
void vxoam_pd_socket_run(void);
void vxoam_pd_socket_wait(void);

/* pd-report.c. */
void vxoam_pd_report_send(struct vxoam_pd_msg *, bool to_origin,
                          const struct vxoam_settings *,
                          const struct vxoam_arrival *);
bool vxoam_pd_report_receive(const struct vxoam_arrival *,
                             struct vxoam_pd_collector *);

/* pd-hop.c. */
bool vxoam_pd_hop_receive(const struct vxoam_arrival *);
struct vxoam_pd_iface vxoam_pd_iface_of(struct vxoam_iface);
struct vxoam_pd_iface vxoam_pd_iface_of_tunnel(const struct vxoam_port *);

/* pd-ingress.c. */
extern struct vxoam_pd_collector *vxoam_pd_collector;
const char *vxoam_pd_check_remote(const struct vxoam_remote *, size_t size);
void vxoam_pd_send_own(struct vxoam_pd_msg *, const struct vxoam_pd_params *);
void vxoam_pd_send_injected(struct vxoam_pd_msg *,
                            const struct in6_addr *sender);
bool vxoam_pd_ingress_receive(const struct vxoam_arrival *);
void vxoam_pd_ingress_flush(void);

#endif /* vxoam/oam/pd-private.h */
