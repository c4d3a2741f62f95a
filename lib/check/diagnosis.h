/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_CHECK_DIAGNOSIS_H
#define VXOAM_CHECK_DIAGNOSIS_H 1

/* Draws conclusions from an exam.  One fault gives one cause. */

#include "vxoam/lib/check/exam.h"
#include "vxoam/lib/check/problem.h"

struct sset;
struct vxoam_pd_graph;

/* What the VTEP knows about a peer, besides the exam. */
struct vxoam_check_facts {
    const char *name;           /* Or NULL. */
    struct smap own;            /* What we would answer VXOAM_TLV_ABOUT. */
    const struct sset *excused; /* Settings with an error here, or NULL. */
    uint16_t overhead;          /* Outer IP length less inner. */

    bool heard;                 /* Its tenants' packets arrive. */
    bool shared;                /* Another VTEP has our address. */
    bool learns_mtu;            /* Path MTU discovery is on for it. */
    uint16_t cached_mtu;        /* What that has learned, or 0. */
    uint16_t tenant_mtu;        /* All that tenants need, or 0 if unknown. */
    struct vxoam_sport_set avoided;

    /* From path detection on the bad ports, if that was run. */
    bool traced;
    bool traced_clean;          /* It was complete, and lost nothing. */
    struct json *suspects;      /* Or NULL. */
    char *where;                /* A sentence about them, or NULL. */
};

void vxoam_check_facts_destroy(struct vxoam_check_facts *);
void vxoam_check_facts_take_graph(struct vxoam_check_facts *,
                                  const struct vxoam_exam *,
                                  const struct vxoam_pd_graph *);
bool vxoam_check_can_trace(const struct vxoam_exam *,
                           const struct vxoam_check_facts *);

struct json *vxoam_diagnose_peer(const struct vxoam_exam *,
                                 const struct vxoam_check_facts *);
struct json *vxoam_diagnose_mtu(const struct vxoam_exam *,
                                const struct vxoam_check_facts *);
void vxoam_diagnose_reach(const struct vxoam_exam *,
                          const struct vxoam_check_facts *,
                          struct vxoam_problem *);
void vxoam_diagnose_no_report(const struct vxoam_exam *,
                              const struct vxoam_check_facts *, size_t size,
                              struct vxoam_problem *);

#endif /* vxoam/lib/check/diagnosis.h */
