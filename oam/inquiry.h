/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_OAM_INQUIRY_H
#define VXOAM_OAM_INQUIRY_H 1

/* Connects the exam of one peer (lib/check/exam.h) to the VTEP. */

#include "vxoam/lib/check/diagnosis.h"
#include "vxoam/oam/remote.h"

struct vxoam_args;

/* The arguments that "check", "mtu" and "watch" all take. */
struct vxoam_inquiry_options {
    uint32_t timeout;           /* In milliseconds. */
    uint32_t n_ports;
    bool has_vni;
    uint32_t vni;
    bool follow;
};

#define VXOAM_INQUIRY_OPTIONS_INIT { .timeout = 1000, .n_ports = 32 }

void vxoam_inquiry_options_parse(struct vxoam_inquiry_options *,
                                 struct vxoam_args *);
char *vxoam_inquiry_find_remote(const char *,
                                const struct vxoam_inquiry_options *,
                                struct vxoam_remote *) OVS_WARN_UNUSED_RESULT;

struct vxoam_inquiry {
    struct vxoam_remote remote;
    struct vxoam_asker asker;
    struct vxoam_exam exam;
    struct vxoam_check_facts facts;

    /* Private. */
    long long int started_at;
    char *name;
};

struct vxoam_inquiry *vxoam_inquiry_create(
    const struct vxoam_remote *, const struct vxoam_inquiry_options *,
    const struct vxoam_exam_plan *);
void vxoam_inquiry_destroy(struct vxoam_inquiry *);
long long int vxoam_inquiry_run(struct vxoam_inquiry *);
bool vxoam_inquiry_receive(struct vxoam_inquiry *,
                           const struct vxoam_arrival *);
void vxoam_inquiry_update_facts(struct vxoam_inquiry *);

long long int vxoam_usec_to_wake(long long int usec);

#endif /* vxoam/oam/inquiry.h */
