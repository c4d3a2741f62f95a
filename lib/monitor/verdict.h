/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_MONITOR_VERDICT_H
#define VXOAM_MONITOR_VERDICT_H 1

/* What the monitor has found out about a peer. */

#include "vxoam/lib/monitor/ports.h"

enum vxoam_direction {
    VXOAM_OUT,
    VXOAM_BACK,
    VXOAM_N_DIRECTIONS
};

#define VXOAM_FOR_EACH_DIRECTION(DIR)                               \
    for (enum vxoam_direction DIR = 0; DIR < VXOAM_N_DIRECTIONS;    \
         DIR++)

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

/* What the monitor has concluded about a peer.  Unless 'contact' is
 * VXOAM_CONTACT_IN_BAND, only 'steering' and the MTUs are set besides. */
struct vxoam_verdict {
    enum vxoam_contact contact;
    struct vxoam_sport_set faults[VXOAM_N_FAULTS];  /* On the way out. */
    struct vxoam_sport_set congested;       /* Lose only under our traffic. */
    struct vxoam_sport_set avoided;         /* Of those and the faulty ones. */
    struct vxoam_sport_set bad_back;
    bool steering;
    bool paused;                /* Flows stay on lossy ports for now. */
    bool congestion;            /* Loss follows the traffic. */
    bool all_lossy[VXOAM_N_DIRECTIONS];     /* Loss that no port escapes. */
    bool lacks_a_vni, lacks_all_vnis;
    bool shared;                /* So the way back cannot be judged. */

    /* Outer IP lengths, or 0 if not known yet. */
    uint16_t widest;            /* That the best port carries. */
    uint16_t narrowest;         /* That every port carries, unless dead. */
};

enum vxoam_state vxoam_verdict_state(const struct vxoam_verdict *);
struct vxoam_sport_set vxoam_verdict_faulty(const struct vxoam_verdict *);

/* Loss is measured by the routine probes, which favor no port. */
struct vxoam_monitor_stats {
    uint64_t sent;              /* Of every kind. */
    uint64_t sampled;           /* Routine probes whose fate is settled. */
    uint64_t lost[VXOAM_N_DIRECTIONS];
    uint64_t unanswered;        /* Lost in an unknown direction. */

    double loss[VXOAM_N_DIRECTIONS];    /* Lately, from 0 to 1. */
    long long int rtt;          /* Smoothed, or 0 if not known. */
    uint16_t return_mtu;        /* As the peer has found it, or 0. */

    /* Tenants' packets that the peer was asked about. */
    uint64_t tenant_sent, tenant_lost;
};

#endif /* vxoam/lib/monitor/verdict.h */
