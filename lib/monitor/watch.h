/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_MONITOR_WATCH_H
#define VXOAM_MONITOR_WATCH_H 1

/* Watches one peer.  It passes each measurement to the judges, and makes a
 * verdict and a steering table of their findings.
 *
 * It sends nothing by itself.  monitor.c calls the functions that do, in the
 * order of their urgency, as far as the budget goes, and
 * vxoam_watch_update() after anything has happened. */

#include "vxoam/lib/monitor/choice.h"
#include "vxoam/lib/monitor/contact.h"
#include "vxoam/lib/monitor/counts.h"
#include "vxoam/lib/monitor/liveness.h"
#include "vxoam/lib/monitor/mtu.h"

struct vxoam_watch {
    /* From the monitor's caller. */
    struct vxoam_monitor_facts facts;
    bool has_traffic;
    bool may_steer;

    /* Measuring. */
    struct vxoam_prober prober;
    struct vxoam_counts counts;
    uint32_t n_routine;         /* Says whose turn it is among the ports. */

    /* Judging. */
    struct vxoam_contact_state contact;
    struct vxoam_liveness liveness[VXOAM_N_DIRECTIONS];
    struct vxoam_loss loss[VXOAM_N_DIRECTIONS];
    struct vxoam_mtu mtu;
    struct vxoam_sport_set dead;        /* On the way out, as acted on. */
    long long int dead_at;              /* When that last changed. */
    long long int answered_at;  /* Or 0 if nothing is known of the ports. */

    /* Ports on which tenants' packets have stopped arriving.  Flows leave them
     * at once, and probes then find out why. */
    struct vxoam_sport_set stopped;
    long long int trust_at;     /* After a false alarm, none before this. */
    uint8_t n_false_alarms;

    /* Choosing ports. */
    struct vxoam_choice choice;
    struct vxoam_steer_table *table;    /* Null unless flows are steered. */
    struct vxoam_sport_set usable;      /* As 'table' has them. */
    unsigned int mtu_version;

    struct vxoam_verdict verdict;
};

void vxoam_watch_init(struct vxoam_watch *, struct vxoam_monitor_context *,
                      void *aux);
void vxoam_watch_destroy(struct vxoam_watch *);
void vxoam_watch_set_facts(struct vxoam_watch *,
                           const struct vxoam_monitor_facts *);

bool vxoam_watch_reply(struct vxoam_watch *, uint32_t seq,
                       const struct vxoam_receipt *, long long int now);

/* What vxoam_watch_update() has found. */
enum {
    VXOAM_WATCH_VERDICT = 1 << 0,       /* The verdict has changed. */
    VXOAM_WATCH_TROUBLE = 1 << 1,       /* Flows have had to leave a port. */
};

unsigned int vxoam_watch_update(struct vxoam_watch *);

bool vxoam_watch_is_busy(const struct vxoam_watch *);
bool vxoam_watch_start_count(struct vxoam_watch *);
void vxoam_watch_routine(struct vxoam_watch *);
void vxoam_watch_run_urgent(struct vxoam_watch *);
bool vxoam_watch_run_next(struct vxoam_watch *);
bool vxoam_watch_has_background(const struct vxoam_watch *);
void vxoam_watch_run_background(struct vxoam_watch *, unsigned int max_probes);

#endif /* vxoam/lib/monitor/watch.h */
