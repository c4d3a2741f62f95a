/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_OAM_PD_PRIVATE_H
#define VXOAM_OAM_PD_PRIVATE_H 1

/* Shared by pd.c, which has the sockets and commands, pd-ingress.c, which puts
 * probes on the wire, and pd-hop.c, which reports those that come by. */

#include "vxoam/io/pd-transport.h"
#include "vxoam/lib/config/settings.h"
#include "vxoam/lib/paths/collector.h"

struct ofport;
struct vxoam_arrival;
struct vxoam_port;
struct vxoam_remote;

/* The monitor runs path detection for itself. */
#define VXOAM_PD_FEATURES (VXOAM_F_PD | VXOAM_F_MONITOR)

/* pd.c. */
extern struct vxoam_pd_station *vxoam_pd_station;
extern struct vxoam_pd_collector *vxoam_pd_collector;

/* pd-ingress.c. */
const char *vxoam_pd_check_remote(const struct vxoam_remote *, size_t size);
void vxoam_pd_send_own(struct vxoam_pd_msg *, const struct vxoam_pd_params *);
void vxoam_pd_send_injected(struct vxoam_pd_msg *,
                            const struct in6_addr *sender);
bool vxoam_pd_ingress_receive(const struct vxoam_arrival *);
void vxoam_pd_ingress_flush(void);

/* pd-hop.c. */
bool vxoam_pd_hop_receive(const struct vxoam_arrival *);
struct vxoam_pd_iface vxoam_pd_iface_of_port(const struct ofport *);
struct vxoam_pd_iface vxoam_pd_iface_of_tunnel(const struct vxoam_port *);

#endif /* vxoam/oam/pd-private.h */
