/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/monitor/liveness.h"

/* A port is dead after so many losses in a row that the loss on live ports
 * would bring them about with no more than this chance.  That loss is the
 * worse of two averages: of the last RECENT_PROBES, and of the last
 * REPEAT_PROBES that followed a loss.  The second is forgotten over
 * FORGET_PROBES. */
#define FALSE_ALARM 1e-7
#define MIN_PROOF 6
#define MAX_PROOF 24
#define RECENT_PROBES 32
#define REPEAT_PROBES 8
#define FORGET_PROBES 1024

/* A port works if it has passed this many probes in a row. */
#define CLEAN_RUN 4

/* Where live ports lose half of their probes or more, as behind an uplink that
 * is flooded, MAX_PROOF losses can be chance too.  Then they count only if one
 * live port in this many works. */
#define CLEAN_SHARE 4

/* When the hold-down has to give way, it does for this long. */
#define NO_HOLD_TIME (2 * VXOAM_SECOND)

/* There can be millions of these. */
struct vxoam_port_life {
    unsigned int clean:3;       /* Probes since the last loss. */
    unsigned int streak:5;      /* Losses in a row. */
    unsigned int retries:4;     /* Probes that it is owed. */

    /* When 'clean' began, in CLEAN_UNITs, or else when 'streak' last grew, in
     * milliseconds.  Wraps around. */
    unsigned int since:20;
};
#define MAX_RETRIES 15
#define CLEAN_UNIT (100 * VXOAM_MSEC)

/* Returns the time from 'life->since', which is in 'unit', until 'now'. */
static long long int
time_since(const struct vxoam_port_life *life, long long int unit,
           long long int now)
{
    return ((now / unit - life->since) & ((1 << 20) - 1)) * unit;
}

static size_t
n_ports(const struct vxoam_liveness *live)
{
    return live->prober->ctx->config.n_ports;
}

void
vxoam_liveness_init(struct vxoam_liveness *live, struct vxoam_prober *prober,
                    enum vxoam_direction dir)
{
    *live = (struct vxoam_liveness) { .prober = prober, .dir = dir };
    live->ports = xcalloc(n_ports(live), sizeof *live->ports);
}

void
vxoam_liveness_destroy(struct vxoam_liveness *live)
{
    free(live->ports);
}

/* Forgets all that is known of the ports. */
void
vxoam_liveness_reset(struct vxoam_liveness *live)
{
    vxoam_liveness_destroy(live);
    vxoam_liveness_init(live, live->prober, live->dir);
}

/* Returns how many losses in a row cannot be put down to chance. */
unsigned int
vxoam_liveness_proof(const struct vxoam_liveness *live)
{
    double rate = MAX(live->recent_loss, live->repeat_loss);
    unsigned int n = 0;

    for (double chance = 1; chance > FALSE_ALARM && n < MAX_PROOF; n++) {
        chance *= rate;
    }
    return MAX(n, MIN_PROOF);
}

static void
set_retries(struct vxoam_liveness *live, size_t port, unsigned int retries)
{
    live->ports[port].retries = MIN(retries, MAX_RETRIES);
    vxoam_sport_set_put(&live->owed, port, retries);
}

static void
set_streak(struct vxoam_liveness *live, size_t port, unsigned int streak)
{
    live->ports[port].streak = streak;
    vxoam_sport_set_put(&live->missing, port, streak);
}

/* Has 'port' probed at once, unless it is dead. */
void
vxoam_liveness_doubt(struct vxoam_liveness *live, size_t port)
{
    vxoam_sport_set_put(&live->proven, port, false);
    if (!live->ports[port].retries
        && !vxoam_sport_set_has(&live->dead, port)) {
        set_retries(live, port, 1);
    }
}

/* Has every live port probed at once, since a fault seldom hits just one. */
void
vxoam_liveness_sweep(struct vxoam_liveness *live)
{
    const struct vxoam_prober *prober = live->prober;

    /* Sweeps must leave a slow peer time for the retries that follow. */
    if (prober->ctx->now >= live->next_sweep) {
        int seconds = 1 + 4 * n_ports(live) / prober->pace;

        live->next_sweep = prober->ctx->now + seconds * VXOAM_SECOND;
        for (size_t port = 0; port < n_ports(live); port++) {
            vxoam_liveness_doubt(live, port);
        }
    }
}

/* Notes that some path may be full.  Probes go in batches, and can lose far
 * more there than flows do, so it takes the most to prove a port dead. */
void
vxoam_liveness_note_congestion(struct vxoam_liveness *live)
{
    live->repeat_loss = MAX(live->repeat_loss, 0.5);
}

/* Forgets the losses so far, because delay was mistaken for loss. */
void
vxoam_liveness_retract(struct vxoam_liveness *live)
{
    VXOAM_SPORT_FOR_EACH (port, &live->missing) {
        set_streak(live, port, 0);
    }
}

/* Has the dead ports probed, and brings back those that work again, for
 * however short a time. */
void
vxoam_liveness_end_hold_down(struct vxoam_liveness *live)
{
    long long int now = live->prober->ctx->now;

    if (now >= live->no_hold_until && !vxoam_sport_set_is_empty(live->dead)) {
        live->no_hold_until = now + NO_HOLD_TIME;
        VXOAM_SPORT_FOR_EACH (port, &live->dead) {
            set_retries(live, port, 1);
        }
    }
}

/* Notes that tenants' packets have just arrived by 'port'. */
void
vxoam_liveness_note_traffic(struct vxoam_liveness *live, size_t port)
{
    if (!vxoam_sport_set_has(&live->dead, port)) {
        vxoam_sport_set_put(&live->proven, port, true);
        set_streak(live, port, 0);
        set_retries(live, port, 0);
    }
}

static void
note_arrival(struct vxoam_liveness *live, size_t port)
{
    const struct vxoam_monitor_context *ctx = live->prober->ctx;
    struct vxoam_port_life *life = &live->ports[port];

    if (!life->clean) {
        life->since = ctx->now / CLEAN_UNIT;
    }
    life->clean += life->clean < CLEAN_RUN;

    if (!vxoam_sport_set_has(&live->dead, port)) {
        /* Until now, its losses could have meant that it was dead. */
        for (unsigned int i = 0; i <= life->streak; i++) {
            bool lost = i < life->streak;

            live->recent_loss += (lost - live->recent_loss) / RECENT_PROBES;
            live->repeat_loss += (i
                                  ? (lost - live->repeat_loss) / REPEAT_PROBES
                                  : -live->repeat_loss / FORGET_PROBES);
        }
        vxoam_liveness_note_traffic(live, port);
    } else if (life->clean < CLEAN_RUN) {
        set_retries(live, port, 1);
    } else if (time_since(life, CLEAN_UNIT, ctx->now) > ctx->config.hold_down
               || ctx->now < live->no_hold_until) {
        vxoam_sport_set_put(&live->dead, port, false);
    }
}

/* Returns true if a good part of the live ports are losing nothing. */
static bool
has_clean_ports(const struct vxoam_liveness *live)
{
    size_t n_live = 0, n_clean = 0;

    for (size_t port = 0; port < n_ports(live); port++) {
        if (!vxoam_sport_set_has(&live->dead, port)) {
            n_live++;
            n_clean += live->ports[port].clean >= CLEAN_RUN;
        }
    }
    return n_clean * CLEAN_SHARE >= n_live;
}

/* After the first loss, the port gets as many retries as it takes to prove it
 * dead.  A further loss counts only once in each batch, and only if a later
 * probe of the batch got through, since otherwise a queue may have been full.
 * The port is declared dead only if no later probe got through it. */
static void
note_loss(struct vxoam_liveness *live, const struct vxoam_sent_probe *probe)
{
    unsigned int proof = vxoam_liveness_proof(live);
    size_t port = probe->port[live->dir];
    struct vxoam_port_life *life = &live->ports[port];

    life->clean = 0;
    vxoam_liveness_doubt(live, port);
    if (vxoam_sport_set_has(&live->dead, port)
        || (life->streak
            && ((time_since(life, VXOAM_MSEC, probe->sent_at)
                 < VXOAM_MONITOR_TICK / 2)
                || !vxoam_prober_was_overtaken(live->prober, probe,
                                               live->dir)))) {
        return;
    }

    life->since = probe->sent_at / VXOAM_MSEC;
    set_streak(live, port, MIN(life->streak + 1, MAX_PROOF));
    if (life->streak >= proof
        && !vxoam_prober_got_through(live->prober, port, live->dir)
        && (proof < MAX_PROOF || has_clean_ports(live))) {
        vxoam_sport_set_put(&live->dead, port, true);
        set_streak(live, port, 0);
        set_retries(live, port, 0);
    } else if (life->streak == 1) {
        set_retries(live, port, proof - 1);
    } else if (life->streak == 2 && proof == MIN_PROOF) {
        vxoam_liveness_sweep(live);
    }
}

/* Takes the result of 'probe'.  A padded one may have been lost for its size,
 * so that proves nothing. */
void
vxoam_liveness_note_probe(struct vxoam_liveness *live,
                          const struct vxoam_sent_probe *probe)
{
    if (vxoam_probe_passed(probe, live->dir)) {
        note_arrival(live, probe->port[live->dir]);
    } else if (vxoam_probe_was_lost(probe, live->dir)
               && (live->dir == VXOAM_BACK || !probe->size)) {
        note_loss(live, probe);
    }
}

static bool
retry(struct vxoam_liveness *live, struct vxoam_sport_set ports)
{
    bool sent = false;
    int port;

    /* A full path may take only the first few, so the order must vary. */
    while ((port = vxoam_sport_set_pick(ports)) >= 0
           && vxoam_prober_may_send(live->prober, true)) {
        vxoam_sport_set_put(&ports, port, false);
        set_retries(live, port, live->ports[port].retries - 1);
        vxoam_prober_send_on(live->prober, VXOAM_PROBE_RETRY, live->dir, port,
                             0);
        sent = true;
    }
    return sent;
}

bool
vxoam_liveness_is_busy(const struct vxoam_liveness *live)
{
    return !vxoam_sport_set_is_empty(live->owed);
}

/* Sends the retries that are owed.
 *
 * A port gets one in each tick, so that one burst of congestion cannot take
 * them all.  Those that have missed nothing yet go first, and a probe on good
 * ports goes last, to show that there was room for the others. */
void
vxoam_liveness_run(struct vxoam_liveness *live)
{
    struct vxoam_sport_set owed = live->owed;
    struct vxoam_prober *prober = live->prober;
    bool sent;

    sent = retry(live, vxoam_sport_set_minus(owed, live->missing));
    sent |= retry(live, vxoam_sport_set_and(owed, live->missing));
    if (sent) {
        vxoam_prober_send_on(prober, VXOAM_PROBE_RETRY, live->dir,
                             prober->good[live->dir], 0);
    }
}
