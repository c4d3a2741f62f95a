/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_MONITOR_LOSS_H
#define VXOAM_MONITOR_LOSS_H 1

/* Finds the ports that lose more than the others, in one direction.
 *
 * It keeps a tally of each port's last few hundred packets, whether tenants'
 * or probes, from the first loss until loss has stopped.  loss-model.h
 * compares the tallies.  Each loss earns some probes for its own port and some
 * for a survey of all, so that probing goes on for as long as it finds more.
 * A tenant's packet takes the place of a survey probe. */

#include "vxoam/lib/monitor/prober.h"

/* The latest packets on one port. */
struct vxoam_port_loss {
    float sent, lost;           /* With a limit on what one sample weighs. */
    float load;                 /* Tenants' packets lately, with no limit. */
    uint8_t last_lost;          /* In the last sample of tenants' packets. */
    bool failing:1;             /* The last sample lost half or more. */
    uint8_t n_losses:7;          /* Separate times that it lost any. */
    uint8_t extra;              /* Probes that it has earned. */
    uint8_t spared;             /* Probes that tenants' packets stand for. */
    uint16_t to_go;             /* If lossy, packets that it has to pass. */
    uint16_t clean_for;         /* If lossy, seconds since its last loss. */
};

struct vxoam_loss {
    struct vxoam_sport_set lossy;
    long long int found_at;     /* When that last grew. */
    long long int notable_at;   /* When there last was more than stray loss. */
    bool all_lossy;             /* Loss that no port escapes. */

    /* The lossy ports that have since passed a probe of full size.  The others
     * may yet turn out to be dead or narrow. */
    struct vxoam_sport_set carrying;

    struct vxoam_port_loss *ports;      /* Null while nothing is lost. */

    /* Private. */
    struct vxoam_prober *prober;
    enum vxoam_direction dir;
    long long int lost_at, reviewed_at;
    float period_sent, period_lost;     /* On the ports that are not lossy. */
    uint8_t n_bad_periods;
    unsigned int lossy_clean;   /* Packets since a lossy port did. */
    unsigned int survey;        /* Probes that the survey has earned. */
    double allowance;           /* Probes that losses may still earn. */
    struct vxoam_sport_set had_extra;   /* In the tick at 'extra_at'. */
    long long int extra_at;
    bool in_burst;              /* The last probe was lost. */
};

void vxoam_loss_init(struct vxoam_loss *, struct vxoam_prober *,
                     enum vxoam_direction);
void vxoam_loss_reset(struct vxoam_loss *);
void vxoam_loss_forget(struct vxoam_loss *, struct vxoam_sport_set);
void vxoam_loss_restart(struct vxoam_loss *);

void vxoam_loss_note_probe(struct vxoam_loss *,
                           const struct vxoam_sent_probe *, bool full_size);
void vxoam_loss_note_traffic(struct vxoam_loss *, size_t port, uint32_t sent,
                             uint32_t lost);
void vxoam_loss_review(struct vxoam_loss *, struct vxoam_sport_set dead,
                       bool mtu_is_falling);

bool vxoam_loss_is_mending(const struct vxoam_loss *);
struct vxoam_sport_set vxoam_loss_clean_ports(const struct vxoam_loss *);
double vxoam_loss_rate(const struct vxoam_loss *, struct vxoam_sport_set);

bool vxoam_loss_wants_probes(const struct vxoam_loss *);
int vxoam_loss_next_probe(struct vxoam_loss *, struct vxoam_sport_set dead,
                          enum vxoam_purpose *);

#endif /* vxoam/lib/monitor/loss.h */
