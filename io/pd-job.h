/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_IO_PD_JOB_H
#define VXOAM_IO_PD_JOB_H 1

/* A control command that runs path detection for one pair of VTEPs. */

#include "vxoam/lib/paths/collector.h"

struct unixctl_conn;
struct vxoam_args;
struct vxoam_arrival;
struct vxoam_problem;

/* What a VTEP can do with a result, and a controller cannot. */
struct vxoam_pd_job_class {
    /* Returns the name of the peer in 'graph', or NULL. */
    const char *(*name_peer)(const struct vxoam_pd_graph *);

    /* These find out why a peer that is up has sent no report.  'run' and
     * 'receive' are as in "struct vxoam_command_class".  'finish' frees what
     * 'start' has returned, and gives the answer if 'problem' is nonnull. */
    void *(*start)(const struct vxoam_pd_params *);
    long long int (*run)(void *);
    bool (*receive)(void *, const struct vxoam_arrival *);
    void (*finish)(void *, const struct vxoam_pd_params *,
                   struct vxoam_problem *problem);
};

struct vxoam_pd_job *vxoam_pd_job_create(struct vxoam_pd_collector *,
                                         struct vxoam_args *,
                                         const struct vxoam_pd_job_class *);
void vxoam_pd_job_set_params(struct vxoam_pd_job *,
                             const struct vxoam_pd_params *);
void vxoam_pd_job_start(struct vxoam_pd_job *, struct unixctl_conn *,
                        char *error);

void vxoam_pd_collector_wait(const struct vxoam_pd_collector *);

#endif /* vxoam/io/pd-job.h */
