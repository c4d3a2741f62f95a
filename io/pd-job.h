/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_IO_PD_JOB_H
#define VXOAM_IO_PD_JOB_H 1

/* A control command that runs path detection, for one pair of VTEPs or for
 * many, and replies with the results. */

#include "vxoam/lib/paths/collector.h"

struct unixctl_conn;
struct vxoam_args;

#define VXOAM_PD_MAX_PAIRS 4096

struct vxoam_pd_job *vxoam_pd_job_create(struct vxoam_pd_collector *,
                                         struct vxoam_args *, bool many);
void vxoam_pd_job_add(struct vxoam_pd_job *, const struct vxoam_pd_params *);
void vxoam_pd_job_start(struct vxoam_pd_job *, struct unixctl_conn *,
                        char *error);

void vxoam_pd_collector_wait(const struct vxoam_pd_collector *);

#endif /* vxoam/io/pd-job.h */
