/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_IO_PD_TRANSPORT_H
#define VXOAM_IO_PD_TRANSPORT_H 1

/* Carries the reports and injected probes of path detection over UDP.  It has
 * a daemon's keys, one socket to receive on, and one to send from for each
 * report port. */

#include "vxoam/io/datagram.h"
#include "vxoam/lib/paths/message.h"

/* Takes a packet that came from 'sender' at 'time_us', by time_usec(). */
typedef void vxoam_pd_receive_func(struct vxoam_pd_msg *,
                                   const struct in6_addr *sender,
                                   long long int time_us);

struct vxoam_pd_transport *vxoam_pd_transport_create(void);

/* Setting it up. */
void vxoam_pd_transport_set_name(struct vxoam_pd_transport *, const char *);
void vxoam_pd_transport_set_key_file(struct vxoam_pd_transport *,
                                     const char *);
void vxoam_pd_transport_reset(struct vxoam_pd_transport *,
                              const struct in6_addr *);
int vxoam_pd_transport_listen(struct vxoam_pd_transport *,
                              const struct vxoam_endpoint *);
uint16_t vxoam_pd_transport_port(const struct vxoam_pd_transport *);

/* Keys. */
const struct vxoam_pd_keys *vxoam_pd_transport_keys(
    struct vxoam_pd_transport *);
const char *vxoam_pd_transport_key_error(struct vxoam_pd_transport *);

/* As a device on a probe's path. */
bool vxoam_pd_transport_admit(struct vxoam_pd_transport *,
                              struct vxoam_pd_msg *, unsigned int rate);
void vxoam_pd_transport_identify(const struct vxoam_pd_transport *,
                                 struct vxoam_pd_hop *);
typedef void vxoam_pd_report_func(struct vxoam_pd_msg *, uint8_t report_port,
                                  const struct vxoam_endpoint *to,
                                  const void *aux);
void vxoam_pd_address_report(struct vxoam_pd_msg *, bool to_origin,
                             const struct vxoam_endpoint *collector,
                             vxoam_pd_report_func *, const void *aux);
void vxoam_pd_transport_send_report(struct vxoam_pd_transport *,
                                    struct vxoam_pd_msg *, uint8_t report_port,
                                    const struct vxoam_source *from,
                                    const struct vxoam_endpoint *to);

/* As the origin of probes. */
struct dp_packet *vxoam_pd_transport_encode(struct vxoam_pd_transport *,
                                            const struct vxoam_pd_msg *,
                                            size_t size);
void vxoam_pd_transport_remember(struct vxoam_pd_transport *,
                                 const struct vxoam_pd_msg *,
                                 const struct dp_packet *);
bool vxoam_pd_transport_send(struct vxoam_pd_transport *, uint8_t report_port,
                             const struct vxoam_source *from,
                             const struct vxoam_endpoint *,
                             struct dp_packet *);

void vxoam_pd_transport_run(struct vxoam_pd_transport *,
                            vxoam_pd_receive_func *);
void vxoam_pd_transport_wait(const struct vxoam_pd_transport *);

#endif /* vxoam/io/pd-transport.h */
