/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_OFPROTO_DRY_RUN_H
#define VXOAM_OFPROTO_DRY_RUN_H 1

/* Asks the flow tables where a packet would go, without sending one and
 * without a trace in statistics, MAC tables or learned flows.
 *
 * It follows patch ports and recirculation, takes every connection to be new,
 * and follows a packet neither into a tunnel nor to a mirror. */

#include <stdbool.h>
#include <stddef.h>

#include "vxoam/ofproto/lookup.h"

struct flow;

/* A wider flood is cut short.  The second half is kept for internal ports,
 * because what they have is found by flooding. */
#define VXOAM_DRY_RUN_MAX_OUTPUTS 64

/* Valid until the main loop goes round. */
struct vxoam_dry_run {
    struct vxoam_dry_output {
        const struct ofport *port;
        struct eth_addr eth_dst;
        bool normal;            /* NORMAL ran in the port's bridge. */
        bool learned;           /* NORMAL has seen 'eth_dst' on 'port'. */
    } outputs[VXOAM_DRY_RUN_MAX_OUTPUTS];
    size_t n_outputs;

    bool hashed;                /* The datapath's hash had a say. */
};

void vxoam_dry_run(struct ofproto_dpif *, const struct flow *,
                   uint8_t table_id, struct vxoam_dry_run *);
unsigned int vxoam_dry_run_work(void);
const struct vxoam_dry_output *vxoam_dry_run_find(const struct vxoam_dry_run *,
                                                  const struct ofport *);

#endif /* vxoam/ofproto/dry-run.h */
