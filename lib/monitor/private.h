/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_MONITOR_PRIVATE_H
#define VXOAM_MONITOR_PRIVATE_H 1

/* What the files of the monitor share:
 *
 *   - monitor.c shares the budget among the peers.
 *   - probe.c sends probes and learns the fate of each.
 *   - contact.c finds out why a peer does not answer at all.
 *   - loss.c finds the ports that drop small packets.
 *   - mtu.c finds the largest packet that each port carries.
 * The kinds of probe:
 *
 *   - Routine probes go round the ports at a steady rate.
 *   - A retry follows a loss on the same port.
 *   - A poll asks for a receipt when a reply is overdue.
 *   - A search probe tries one size, to find a port's MTU.
 *   - Background probes measure partial loss, with what is left of the budget.
 *     A survey is a series of them that compares all ports.
 *   - A control probe goes in plain UDP. */

#include "openvswitch/list.h"
#include "vxoam/lib/monitor/monitor.h"

#define MSEC 1000LL
#define SECOND (1000 * MSEC)

#define FOR_EACH_DIRECTION(DIR)                                     \
    for (enum vxoam_direction DIR = 0; DIR < VXOAM_N_DIRECTIONS;    \
         DIR++)

/* Peers with traffic come first. */
enum { RANK_TRAFFIC, RANK_IDLE, N_RANKS };

struct vxoam_monitor {
    const struct vxoam_monitor_class *class;
    struct vxoam_monitor_config config;
    long long int now;
    long long int last_tick;
    double tokens;              /* Probes that may be sent; can go negative. */

    struct rank {
        struct ovs_list ring;   /* Every peer, in the order of turns. */
        size_t n;
        double turns;           /* Routine probes that are due. */
        struct ovs_list awake;  /* Peers that may have urgent work. */
        struct ovs_list next;   /* Those that may have work to do after it. */
    } ranks[N_RANKS];
    struct ovs_list background; /* Peers that have work that can wait. */
};

enum probe_kind {
    PROBE_SMALL,
    PROBE_FULL,                 /* As large as its port is known to carry. */
    PROBE_LARGER,               /* One byte more than that. */
    PROBE_SEARCH,               /* A step in a search for the port's MTU. */
};

enum fate {
    FATE_PENDING,
    FATE_ANSWERED,
    FATE_REFUSED,               /* It arrived, over the peer's limit. */
    FATE_LOST_OUT,
    FATE_LOST_BACK,
    FATE_UNKNOWN,
};

struct probe {
    struct ovs_list node;
    long long int sent_at;
    uint32_t seq;
    uint16_t size;
    uint8_t port[VXOAM_N_DIRECTIONS];
    uint8_t kind;               /* PROBE_*. */
    uint8_t fate;               /* FATE_*. */
    bool routine;
    bool in_survey;
};

static inline bool
probe_arrived(const struct probe *probe)
{
    return (probe->fate == FATE_ANSWERED || probe->fate == FATE_REFUSED
            || probe->fate == FATE_LOST_BACK);
}

/* One port in one direction. */
struct port_loss {
    uint32_t clean_since;       /* Milliseconds; wraps around. */
    uint16_t clean;             /* Probes since the last loss. */
    uint16_t sent, lost;        /* In the current survey. */
    uint8_t streak;             /* Losses in a row. */
    uint8_t retries;            /* Probes that it is owed at once... */
    uint8_t extra;              /* ...and when the budget allows. */
    bool dead;
    bool lossy;
};

/* All the ports in one direction. */
struct direction {
    struct port_loss *ports;
    uint8_t good;               /* A port that has just worked. */
    long long int next_sweep;

    /* Loss that came and went, as opposed to a dead port's. */
    double recent_loss, usual_loss;
    unsigned int alarm;         /* Builds up to a survey. */
    unsigned int lossy_clean;   /* Probes since a lossy port last lost one. */

    unsigned int period, period_lost;   /* Towards 'all_lossy', or from it. */
    bool in_burst;              /* The last survey probe was lost. */
    uint8_t n_bad_periods;
    bool all_lossy;
};

/* The search for one port's MTU. */
struct port_mtu {
    uint16_t mtu;               /* The last result. */
    uint16_t low, high;         /* One size that passes, one that does not. */
    uint16_t trying;            /* The size of the current step. */
    uint8_t phase;              /* PHASE_*, in mtu.c. */
    uint8_t failures;           /* Of 'trying'. */
    bool in_flight;
    bool narrow;                /* As last published. */
};

/* A reply to one of this many last probes can still be recognized as late. */
#define LATE_WINDOW 512

struct vxoam_monitor_peer {
    struct vxoam_monitor *monitor;
    void *aux;
    struct vxoam_verdict verdict;
    struct vxoam_monitor_stats stats;

    /* monitor.c. */
    struct ovs_list ring_node;
    struct ovs_list awake_node; /* These three are empty if not in a list. */
    struct ovs_list next_node;
    struct ovs_list background_node;
    uint8_t rank;
    bool has_traffic;
    struct vxoam_monitor_facts facts;
    bool stale;                 /* 'verdict' may need to change. */
    long long int first_change; /* Since it last settled, or 0. */
    long long int last_change;

    /* probe.c. */
    uint32_t handle;
    uint32_t next_seq;
    uint32_t last_answered;     /* The highest sequence number that was. */
    uint32_t n_routine;         /* Says whose turn it is among the ports. */
    struct ovs_list probes;     /* Not yet judged, the oldest first. */
    long long int silent_since; /* The first probe after a reply, or 0. */
    uint8_t n_polls;            /* Since then. */
    long long int reorder_time; /* How much one path may lag another. */
    long long int reorder_set_at;
    unsigned long given_up[BITMAP_N_LONGS(LATE_WINDOW)];    /* Judged lost. */
    double pace;                /* Probes a second that the peer will take. */
    double credit;              /* Probes that 'pace' allows now. */
    long long int credited_at;
    long long int slowed_at;

    /* contact.c. */
    enum vxoam_contact contact;
    bool checking;              /* Rounds of control probes are going on. */
    bool heard;                 /* A control probe has got a reply. */
    bool prompted;              /* By vxoam_monitor_probed_by(). */
    uint8_t n_rounds;
    uint8_t control_port;
    long long int next_round;

    /* loss.c. */
    struct direction directions[VXOAM_N_DIRECTIONS];
    bool surveying;
    bool survey_found;          /* A lossy port, in the current survey. */
    uint32_t n_surveyed;
    long long int next_survey;

    /* mtu.c. */
    struct port_mtu *mtus;
    uint16_t least_mtu, most_mtu;
    uint16_t widest, narrowest; /* As last published. */
    int leader;                 /* The port that is bisecting, or -1. */
    bool measuring;
    bool swept_down, swept_up;  /* While 'measuring'. */
    long long int rise_at;      /* When a higher MTU may count, or 0. */
};

static inline size_t
n_ports(const struct vxoam_monitor_peer *peer)
{
    return peer->monitor->config.n_ports;
}

/* monitor.c. */
void vxoam_monitor_update(struct vxoam_monitor_peer *);
void vxoam_monitor_background(struct vxoam_monitor_peer *);

/* probe.c. */
void vxoam_probes_init(struct vxoam_monitor_peer *);
void vxoam_probes_clear(struct vxoam_monitor_peer *);
bool vxoam_probe_was_overtaken(const struct vxoam_monitor_peer *,
                               const struct probe *, enum vxoam_direction);
bool vxoam_probe_got_through(const struct vxoam_monitor_peer *, size_t port,
                             enum vxoam_direction);
bool vxoam_probe_may_send(struct vxoam_monitor_peer *, bool urgent);
struct probe *vxoam_probe_send(struct vxoam_monitor_peer *, enum probe_kind,
                               size_t out, size_t back, uint16_t size);
void vxoam_probe_send_control(struct vxoam_monitor_peer *, size_t port);
void vxoam_probe_send_anywhere(struct vxoam_monitor_peer *);
void vxoam_probe_routine(struct vxoam_monitor_peer *);
void vxoam_probe_poll(struct vxoam_monitor_peer *);

static inline bool
vxoam_probes_are_waiting(const struct vxoam_monitor_peer *peer)
{
    return (peer->contact == VXOAM_CONTACT_IN_BAND
            && !ovs_list_is_empty(&peer->probes));
}

/* Below, a function that sends follow-up probes returns true as long
 * as it has more to do. */

/* contact.c. */
void vxoam_contact_check(struct vxoam_monitor_peer *);
void vxoam_contact_made(struct vxoam_monitor_peer *);
void vxoam_contact_routine(struct vxoam_monitor_peer *);
bool vxoam_contact_run(struct vxoam_monitor_peer *);

/* loss.c. */
void vxoam_loss_reset(struct vxoam_monitor_peer *);
void vxoam_loss_note(struct vxoam_monitor_peer *, const struct probe *,
                     enum vxoam_direction, bool lost);
void vxoam_loss_note_stray(struct vxoam_monitor_peer *, size_t port);
void vxoam_loss_retract(struct vxoam_monitor_peer *);
void vxoam_loss_sweep(struct vxoam_monitor_peer *, enum vxoam_direction);
unsigned int vxoam_loss_proof(const struct vxoam_monitor_peer *,
                              enum vxoam_direction);
bool vxoam_loss_retry(struct vxoam_monitor_peer *, enum vxoam_direction);
bool vxoam_loss_background(struct vxoam_monitor_peer *,
                           unsigned int max_probes);

/* mtu.c. */
void vxoam_mtu_reset(struct vxoam_monitor_peer *);
enum probe_kind vxoam_mtu_routine(const struct vxoam_monitor_peer *,
                                  size_t port, uint32_t sweep, uint16_t *size);
void vxoam_mtu_note(struct vxoam_monitor_peer *, const struct probe *,
                    bool small_arrived);
void vxoam_mtu_port_changed(struct vxoam_monitor_peer *, size_t port);
bool vxoam_mtu_run(struct vxoam_monitor_peer *);

#endif /* vxoam/lib/monitor/private.h */
