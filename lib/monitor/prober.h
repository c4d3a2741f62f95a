/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_MONITOR_PROBER_H
#define VXOAM_MONITOR_PROBER_H 1

/* Sends one peer's probes, and learns from its receipts what became of each.
 * It draws no conclusions about ports. */

#include "openvswitch/list.h"
#include "vxoam/lib/monitor/monitor.h"

#define VXOAM_MSEC 1000LL
#define VXOAM_SECOND (1000 * VXOAM_MSEC)

/* What all the peers of a monitor share. */
struct vxoam_monitor_context {
    const struct vxoam_monitor_class *class;
    struct vxoam_monitor_config config;
    long long int now;
    long long int lost_at;      /* When a probe was last lost. */
    long long int trouble_at;   /* When flows last had to leave a port. */
    double tokens;              /* Probes that may be sent; can go negative. */
};

/* Why a probe is sent. */
enum vxoam_purpose {
    VXOAM_PROBE_ROUTINE,        /* Goes round the ports at a steady rate. */
    VXOAM_PROBE_SURVEY,         /* Measures loss, on a port taken at random. */
    VXOAM_PROBE_EXTRA,          /* Measures loss, on a port that has some. */
    VXOAM_PROBE_RETRY,          /* Only asks whether the port works. */
    VXOAM_PROBE_LARGER,         /* One byte more than its port has carried. */
    VXOAM_PROBE_SEARCH,         /* A step in a search for the port's MTU. */
};

enum vxoam_fate {
    VXOAM_FATE_PENDING,
    VXOAM_FATE_ANSWERED,
    VXOAM_FATE_REFUSED,         /* It arrived, over the peer's limit. */
    VXOAM_FATE_LOST_OUT,
    VXOAM_FATE_LOST_BACK,
    VXOAM_FATE_UNKNOWN,
};

struct vxoam_sent_probe {
    struct ovs_list node;
    long long int sent_at;
    uint32_t seq;
    uint16_t size;              /* 0 unless it is padded. */
    uint8_t port[VXOAM_N_DIRECTIONS];
    uint8_t purpose;            /* VXOAM_PROBE_*. */
    uint8_t fate;               /* VXOAM_FATE_*. */
};

/* Returns true if 'probe', or its reply, went through in direction 'dir'. */
static inline bool
vxoam_probe_passed(const struct vxoam_sent_probe *probe,
                   enum vxoam_direction dir)
{
    return (probe->fate == VXOAM_FATE_ANSWERED
            || (dir == VXOAM_OUT && (probe->fate == VXOAM_FATE_REFUSED
                                     || probe->fate == VXOAM_FATE_LOST_BACK)));
}

static inline bool
vxoam_probe_was_lost(const struct vxoam_sent_probe *probe,
                     enum vxoam_direction dir)
{
    return probe->fate == (dir == VXOAM_OUT ? VXOAM_FATE_LOST_OUT
                           : VXOAM_FATE_LOST_BACK);
}

/* A reply to one of this many last probes can still be recognized as late. */
#define VXOAM_LATE_WINDOW 512

struct vxoam_prober {
    struct vxoam_monitor_context *ctx;
    void *aux;
    uint32_t handle;
    struct vxoam_monitor_stats stats;

    /* Ports that are likely to work.  The owner keeps them up to date. */
    uint8_t good[VXOAM_N_DIRECTIONS];

    /* How much one path may lag another. */
    long long int reorder_time;

    /* Private. */
    long long int reorder_set_at;
    struct vxoam_rtt_range {
        long long int least, most;
    } rtts[2];                  /* Since 'rtts_at', and before that. */
    long long int rtts_at;
    uint32_t next_seq;
    uint32_t last_answered;     /* The highest sequence number that was. */
    struct ovs_list probes;     /* Not yet taken, the oldest first. */
    long long int silent_since; /* The first probe after a reply, or 0. */
    long long int polled_at;
    uint8_t n_polls;            /* Since the last reply. */
    unsigned long given_up[BITMAP_N_LONGS(VXOAM_LATE_WINDOW)];
    double pace;                /* Probes a second that the peer will take. */
    double credit;              /* Probes that 'pace' allows now. */
    long long int credited_at;
    long long int slowed_at;
};

void vxoam_prober_init(struct vxoam_prober *, struct vxoam_monitor_context *,
                       void *aux);
void vxoam_prober_clear(struct vxoam_prober *);

/* Sending. */
bool vxoam_prober_may_send(struct vxoam_prober *, bool urgent);
bool vxoam_prober_is_slowed(const struct vxoam_prober *);
void vxoam_prober_send(struct vxoam_prober *, enum vxoam_purpose, size_t out,
                       size_t back, uint16_t size);
void vxoam_prober_send_on(struct vxoam_prober *, enum vxoam_purpose,
                          enum vxoam_direction, size_t port, uint16_t size);
void vxoam_prober_send_anywhere(struct vxoam_prober *);
void vxoam_prober_send_control(struct vxoam_prober *, size_t port);
uint32_t vxoam_prober_poll(struct vxoam_prober *,
                           const struct vxoam_sport_set *counted);

/* Waiting. */
bool vxoam_prober_is_waiting(const struct vxoam_prober *);
bool vxoam_prober_needs_poll(const struct vxoam_prober *);
long long int vxoam_prober_spread(const struct vxoam_prober *);
bool vxoam_prober_is_silent(const struct vxoam_prober *);

/* Replies. */
enum vxoam_reply_kind {
    VXOAM_REPLY_STALE,          /* Repeated, or far too old. */
    VXOAM_REPLY_LATE,           /* Its probe had been taken as lost. */
    VXOAM_REPLY_IN_TIME,
    VXOAM_REPLY_AFTER_OUTAGE,   /* No port had got through for a while. */
};

enum vxoam_reply_kind vxoam_prober_reply(struct vxoam_prober *, uint32_t seq,
                                         const struct vxoam_receipt *,
                                         long long int now,
                                         struct vxoam_sent_probe *answered);
void vxoam_prober_excuse(struct vxoam_prober *);

/* Results, in the order of sending.  The questions are about the probes that
 * were sent after the one that was taken last. */
bool vxoam_prober_take(struct vxoam_prober *, struct vxoam_sent_probe *);
bool vxoam_prober_was_overtaken(const struct vxoam_prober *,
                                const struct vxoam_sent_probe *,
                                enum vxoam_direction);
bool vxoam_prober_got_through(const struct vxoam_prober *, size_t port,
                              enum vxoam_direction);
bool vxoam_prober_next_passed(const struct vxoam_prober *);

#endif /* vxoam/lib/monitor/prober.h */
