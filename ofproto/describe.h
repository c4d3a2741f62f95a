/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_OFPROTO_DESCRIBE_H
#define VXOAM_OFPROTO_DESCRIBE_H 1

/* Builds the description of the switch from the database's keys and the ports
 * that really exist. */

#include "openvswitch/shash.h"
#include "smap.h"
#include "sset.h"

struct dpif_backer;
struct ovsrec_open_vswitch;

/* A key that could not be used. */
struct vxoam_key_error {
    char *interface;            /* Null for the Open_vSwitch table. */
    char *key;
    char *value;
    char *cause;
};

/* What vxoam/show has to say beyond the description itself. */
struct vxoam_findings {
    struct shash errors;        /* "struct vxoam_key_error" by message. */
    struct smap bridges;        /* Why vxoam cannot work there, by name. */
    struct smap tunnels;        /* Likewise. */
    struct sset no_uplink;      /* Bridges whose uplink is not known. */
    bool hw_offload;            /* "other_config:hw-offload" is on. */
};

void vxoam_survey_read_keys(const struct ovsrec_open_vswitch *);
struct vxoam_switch *vxoam_survey(uint32_t actions, uint32_t *digest);
const struct vxoam_findings *vxoam_survey_findings(void);
struct dpif_backer *vxoam_survey_backer(void);

#endif /* vxoam/ofproto/describe.h */
