/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_OAM_H
#define VXOAM_OAM_H 1

/* The OAM module: the "vxoam/..." commands, the responders, the monitor's loop
 * and the metrics.  It connects the state machines in lib/ to a real VTEP,
 * which it sees only through provider.h.  All of it runs in the main thread.
 *
 *                          commands (unixctl)
 *                                  |
 *   provider --describe()--> +-----v------+ --send()--------> provider
 *                            |   parts    | --set_steering()-->
 *   provider --io/queue.h--> +------------+ --set_mtu()------->
 *
 * The module is a list of parts, in oam.c.  In each pass of the main loop,
 * vxoam_oam_run() asks the provider whether the VTEP has changed, offers each
 * queued packet to the parts until one claims it, and then lets each part do
 * what is due.
 *
 *   echo-commands.c    Ping and trace.
 *   check.c, mtu.c, watch.c   The commands of those names.  They examine
 *                      peers by inquiry.c, and this host by setup.c.
 *   echo-responder.c   Answers echo requests.
 *   pd.c               "paths" and "track".  pd-ingress.c sends their probes,
 *                      and pd-hop.c reports the probes of others.
 *   monitor.c          Keeps a session (session.h) with each peer.  It steers
 *                      by steering.c, names links by suspects.c, and fills the
 *                      path MTU cache by monitor-mtu.c.
 *                      monitor-responder.c answers other monitors.
 *   greeter.c          Asks monitored peers for their names (names.h).
 *   pmtu.c             Expires and shows the path MTU cache.
 *   trace-flag.c       Asks peers whether they take the "trace" flag.
 *   show.c, health.c, metrics.c   Tell operators how things stand.
 *
 * Each part owns its state, in static variables.  Below the parts, remote.c
 * turns an address into the headers and the route that tunnel traffic has. */

#include <stdbool.h>

struct smap;
struct vxoam_provider;

void vxoam_oam_init(const struct vxoam_provider *);
void vxoam_oam_run(void);
void vxoam_oam_wait(void);

/* For the "status" column of a tunnel's Interface record. */
bool vxoam_interface_status_changed(const char *name);
void vxoam_interface_status(const char *name, struct smap *);

#endif /* vxoam/oam/oam.h */
