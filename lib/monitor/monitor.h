/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_MONITOR_H
#define VXOAM_MONITOR_H 1

/* lib/monitor/ watches every path to each peer, and chooses the ones for its
 * flows.  docs/how-it-works.md has the policy.
 *
 * Each of a fixed set of outer source ports stands for one path.  Calls run
 * from the top of this list to the bottom:
 *
 *   monitor.c    Shares the budget of probes among the peers.
 *   watch.h      One peer.  Passes measurements to the judges, and their
 *                findings to the choice of ports.
 *
 *   Choosing ports:
 *   choice.h     Which lossy ports to leave, and when to go back.
 *   steer.h      The table that forwarding threads use.
 *
 *   Judging:
 *   contact.h    Does the peer answer at all, and if not, why not?
 *   liveness.h   Which ports are dead?
 *   loss.h       Which lose more than the others?
 *   mtu.h        How large a packet does each carry?
 *
 *   Measuring:
 *   counts.h     Compares the tenants' packets that we sent on each port with
 *                those that the peer says have arrived.
 *   prober.h     Sends probes, and learns from receipts what became of each.
 *
 * message.h has the wire format, ledger.h is the peer's end of a receipt, and
 * health.h puts a verdict into words.
 *
 * Silence never counts against a port.  A packet is lost only once the peer
 * says that it did not arrive.  So a stall at either end blames no path.
 *
 * All of this runs in the main thread.  Times are in microseconds. */

#include "vxoam/lib/monitor/message.h"
#include "vxoam/lib/monitor/steer.h"
#include "vxoam/lib/monitor/verdict.h"

struct vxoam_monitor;
struct vxoam_monitor_peer;

/* Probes go out in batches, at least this far apart. */
#define VXOAM_MONITOR_TICK (50 * 1000)

/* What the caller knows of a peer from elsewhere. */
struct vxoam_monitor_facts {
    bool heard;                 /* Its tenants' packets show that it is up. */
    bool shared;                /* Another VTEP has our address. */
    bool lacks_a_vni;           /* Of those that our tunnels send it. */
    bool lacks_all_vnis;
};

struct vxoam_monitor_config {
    size_t n_ports;
    unsigned int budget;        /* Probes a second. */
    long long int hold_down;
};

/* Each gets the 'aux' of a peer.  None may add or remove peers. */
struct vxoam_monitor_class {
    /* Sends a probe, and returns when it left. */
    long long int (*send)(void *aux, const struct vxoam_monitor_probe *);

    /* The steering table has changed, or is null if flows are to have their
     * own ports.  It stays valid until a grace period after the next call. */
    void (*steer)(void *aux, struct vxoam_steer_table *);

    /* The verdict has just changed. */
    void (*changed)(void *aux);

    /* It has stopped changing, for now. */
    void (*settled)(void *aux);

    /* Brings the counts in the steering table up to date.  Optional. */
    void (*read_sent)(void *aux, struct vxoam_steer_table *);
};

struct vxoam_monitor *vxoam_monitor_create(
    const struct vxoam_monitor_class *, const struct vxoam_monitor_config *);
void vxoam_monitor_destroy(struct vxoam_monitor *);
void vxoam_monitor_configure(struct vxoam_monitor *, unsigned int budget,
                             long long int hold_down);
long long int vxoam_monitor_run(struct vxoam_monitor *, long long int now);

struct vxoam_monitor_peer *vxoam_monitor_add(struct vxoam_monitor *,
                                             void *aux);
void vxoam_monitor_remove(struct vxoam_monitor_peer *);

void vxoam_monitor_set_facts(struct vxoam_monitor_peer *,
                             const struct vxoam_monitor_facts *);
void vxoam_monitor_set_steering(struct vxoam_monitor_peer *, bool);
void vxoam_monitor_set_traffic(struct vxoam_monitor_peer *, bool);
void vxoam_monitor_set_mtu_range(struct vxoam_monitor_peer *, uint16_t least,
                                 uint16_t most);

/* News from the peer. */
bool vxoam_monitor_reply(struct vxoam_monitor_peer *, uint32_t seq,
                         const struct vxoam_receipt *, long long int now);
void vxoam_monitor_control_reply(struct vxoam_monitor_peer *, bool has_oam);
void vxoam_monitor_probed_by(struct vxoam_monitor_peer *);

uint32_t vxoam_monitor_handle(const struct vxoam_monitor_peer *);
const struct vxoam_verdict *vxoam_monitor_verdict(
    const struct vxoam_monitor_peer *);
const struct vxoam_monitor_stats *vxoam_monitor_stats(
    const struct vxoam_monitor_peer *);

#endif /* vxoam/lib/monitor/monitor.h */
