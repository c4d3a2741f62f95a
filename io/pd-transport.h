/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_IO_PD_TRANSPORT_H
#define VXOAM_IO_PD_TRANSPORT_H 1

/* A daemon's end of the UDP traffic of path detection: its keys, the socket on
 * which reports and injected probes come in, and those that they leave by. */

#include "vxoam/lib/paths/message.h"

/* Takes a packet that came from 'sender' at 'time_us', by time_usec(). */
typedef void vxoam_pd_receive_func(struct vxoam_pd_msg *,
                                   const struct in6_addr *sender,
                                   long long int time_us);

struct vxoam_pd_station *vxoam_pd_station_create(void);

/* Setting it up. */
void vxoam_pd_station_set_name(struct vxoam_pd_station *, const char *);
void vxoam_pd_station_set_key_file(struct vxoam_pd_station *, const char *);
void vxoam_pd_station_reset(struct vxoam_pd_station *,
                            const struct in6_addr *);
int vxoam_pd_station_listen(struct vxoam_pd_station *,
                            const struct vxoam_endpoint *);
uint16_t vxoam_pd_station_port(const struct vxoam_pd_station *);

/* Keys. */
const struct vxoam_pd_keys *vxoam_pd_station_keys(struct vxoam_pd_station *);
const char *vxoam_pd_station_key_error(struct vxoam_pd_station *);

/* As a device on a probe's path. */
bool vxoam_pd_station_admit(struct vxoam_pd_station *,
                            struct vxoam_pd_msg *, unsigned int rate);
void vxoam_pd_station_identify(const struct vxoam_pd_station *,
                               struct vxoam_pd_hop *);
void vxoam_pd_station_report(struct vxoam_pd_station *,
                             struct vxoam_pd_msg *, bool to_maker,
                             const struct vxoam_endpoint *collector);

/* As the maker of probes. */
struct dp_packet *vxoam_pd_station_encode(struct vxoam_pd_station *,
                                          const struct vxoam_pd_msg *,
                                          size_t size);
void vxoam_pd_station_remember(struct vxoam_pd_station *,
                               const struct vxoam_pd_msg *,
                               const struct dp_packet *);
bool vxoam_pd_station_send(struct vxoam_pd_station *, uint8_t lane,
                           const struct vxoam_endpoint *, struct dp_packet *);

void vxoam_pd_station_run(struct vxoam_pd_station *, vxoam_pd_receive_func *);
void vxoam_pd_station_wait(const struct vxoam_pd_station *);

#endif /* vxoam/io/pd-transport.h */
