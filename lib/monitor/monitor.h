/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_MONITOR_H
#define VXOAM_MONITOR_H 1

/* lib/monitor/ watches every path to each peer, all the time.
 *
 * Each of a fixed set of outer source ports stands for one path.  The monitor
 * sends probes on them within a budget.  Each reply carries a receipt, which
 * lists the earlier probes that arrived:
 *
 *     monitor.h --probe on port N--> ledger.h, at the peer
 *         |     <--reply, receipt---
 *         v
 *     vxoam_verdict --> steer.h    Moves flows off the bad ports.
 *                   --> health.h   Puts it in words.
 *
 * Silence never counts against a port.  A probe is lost only once a receipt
 * says that it did not arrive.  If it did arrive, its reply was lost.  So a
 * stall at either end blames no path.
 *
 * A "struct vxoam_monitor" owns a "struct vxoam_monitor_peer" for each peer,
 * and tells its caller when a verdict changes.  It runs in the main thread.
 * Forwarding threads read only the steering tables.  message.h has the wire
 * format, and private.h describes the inside.  Times are in microseconds. */

#include "vxoam/lib/monitor/message.h"
#include "vxoam/lib/monitor/steer.h"

struct vxoam_monitor;
struct vxoam_monitor_peer;

/* Probes go out in batches, this far apart. */
#define VXOAM_MONITOR_TICK (50 * 1000)

enum vxoam_direction {
    VXOAM_OUT,
    VXOAM_BACK,
    VXOAM_N_DIRECTIONS
};

/* From best to worst. */
enum vxoam_state {
    VXOAM_STATE_UP,
    VXOAM_STATE_UNKNOWN,
    VXOAM_STATE_DEGRADED,
    VXOAM_STATE_DOWN,
    VXOAM_N_STATES
};

enum vxoam_contact {
    VXOAM_CONTACT_STARTING,
    VXOAM_CONTACT_IN_BAND,      /* The peer answers probes. */
    VXOAM_CONTACT_NO_OAM,       /* It is there, but takes no part. */
    VXOAM_CONTACT_UDP_ONLY,     /* It answers, but not through the tunnel. */
    VXOAM_CONTACT_NONE,
    VXOAM_CONTACT_HEARD,        /* No answer, but its tenants' packets come. */
    VXOAM_CONTACT_SHARED,       /* Its answers may go to another VTEP. */
};

enum vxoam_fault {
    VXOAM_FAULT_DEAD,           /* Drops everything. */
    VXOAM_FAULT_LOSSY,          /* Drops far more than other ports do. */
    VXOAM_FAULT_NARROW,         /* Drops sizes that other ports carry. */
    VXOAM_N_FAULTS
};

/* What the caller knows of a peer from elsewhere. */
struct vxoam_monitor_facts {
    bool heard;                 /* Its tenants' packets show that it is up. */
    bool shared;                /* Another VTEP has our address. */
    bool lacks_a_vni;           /* Of those that our tunnels send it. */
    bool lacks_all_vnis;
};

/* What the monitor has concluded about a peer.  Only 'contact' is set unless
 * that is VXOAM_CONTACT_IN_BAND. */
struct vxoam_verdict {
    enum vxoam_contact contact;
    struct vxoam_sport_set faults[VXOAM_N_FAULTS];  /* On the way out. */
    struct vxoam_sport_set bad_back;
    bool all_lossy[VXOAM_N_DIRECTIONS];     /* Loss that no port escapes. */
    bool lacks_a_vni, lacks_all_vnis;
    bool shared;                /* So the way back cannot be judged. */

    /* Outer IP lengths, or 0 if not known yet. */
    uint16_t widest;            /* That the best port carries. */
    uint16_t narrowest;         /* That every port carries, unless dead. */
};

enum vxoam_state vxoam_verdict_state(const struct vxoam_verdict *);
struct vxoam_sport_set vxoam_verdict_to_avoid(const struct vxoam_verdict *);

/* Loss is measured by the routine probes, which favor no port. */
struct vxoam_monitor_stats {
    uint64_t sent;              /* Of every kind. */
    uint64_t sampled;           /* Routine probes whose fate is settled. */
    uint64_t lost[VXOAM_N_DIRECTIONS];
    uint64_t unanswered;        /* Lost in an unknown direction. */

    double loss[VXOAM_N_DIRECTIONS];    /* Lately, from 0 to 1. */
    long long int rtt;          /* Smoothed, or 0 if not known. */
    uint16_t return_mtu;        /* As the peer has found it, or 0. */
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

    /* The verdict has just changed. */
    void (*changed)(void *aux);

    /* It has stopped changing, for now. */
    void (*settled)(void *aux);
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
