/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/monitor/watch.h"

#include "ovs-rcu.h"
#include "random.h"
#include "vxoam/lib/base/counter.h"

VXOAM_COUNTER_DEFINE(monitor_port_failed,
                     "times that a port was found dead or lossy");
VXOAM_COUNTER_DEFINE(monitor_port_recovered,
                     "times that a dead or lossy port came back");
VXOAM_COUNTER_DEFINE(monitor_port_stopped,
                     "times that tenants' packets stopped arriving on a port");
VXOAM_COUNTER_DEFINE(steer_update, "changes to steering tables");

/* One routine probe in this many is padded. */
#define PAD_EVERY 4

/* What is known of the ports outlasts a peer's silence by this long. */
#define MEMORY (60 * VXOAM_SECOND)

/* Moving flows is cheap to undo, so it takes this many fewer losses to find
 * that a port has stopped than to prove it dead.  It takes one fewer still
 * just after another port, to any peer, has failed. */
#define STOP_DISCOUNT 3
#define MAX_STOP_PROOF 8

/* If a port had not stopped after all, only probes can move flows for a
 * second.  That time doubles with each such alarm, up to this many. */
#define MAX_FALSE_ALARMS 5

/* The most probes in a tick that only measure loss, and of those, that check
 * the ports that flows have left. */
#define MAX_BACKGROUND 25
#define MAX_CHECKS 15

static const struct vxoam_monitor_context *
context(const struct vxoam_watch *w)
{
    return w->prober.ctx;
}

static struct vxoam_sport_set
all_ports(const struct vxoam_watch *w)
{
    return vxoam_sport_set_all(context(w)->config.n_ports);
}

static bool
is_in_band(const struct vxoam_watch *w)
{
    return w->contact.state == VXOAM_CONTACT_IN_BAND;
}

void
vxoam_watch_init(struct vxoam_watch *w, struct vxoam_monitor_context *ctx,
                 void *aux)
{
    memset(w, 0, sizeof *w);
    vxoam_prober_init(&w->prober, ctx, aux);
    VXOAM_FOR_EACH_DIRECTION (dir) {
        vxoam_liveness_init(&w->liveness[dir], &w->prober, dir);
        vxoam_loss_init(&w->loss[dir], &w->prober, dir);
    }
    vxoam_mtu_init(&w->mtu, &w->prober);
    vxoam_contact_check(&w->contact);
    w->n_routine = random_uint16();
}

static void
stop_steering(struct vxoam_watch *w)
{
    if (w->table) {
        context(w)->class->steer(w->prober.aux, NULL);
        ovsrcu_postpone(free, w->table);
        w->table = NULL;
    }
    vxoam_counts_reset(&w->counts);
    w->usable = VXOAM_NO_SPORTS;
}

void
vxoam_watch_destroy(struct vxoam_watch *w)
{
    stop_steering(w);
    vxoam_prober_clear(&w->prober);
    VXOAM_FOR_EACH_DIRECTION (dir) {
        vxoam_liveness_destroy(&w->liveness[dir]);
        vxoam_loss_reset(&w->loss[dir]);
    }
    vxoam_mtu_destroy(&w->mtu);
}

static void
forget_direction(struct vxoam_watch *w, enum vxoam_direction dir)
{
    vxoam_liveness_reset(&w->liveness[dir]);
    vxoam_loss_reset(&w->loss[dir]);
}

void
vxoam_watch_set_facts(struct vxoam_watch *w,
                      const struct vxoam_monitor_facts *facts)
{
    /* Replies that went to another VTEP have been taken for losses. */
    if (w->facts.shared && !facts->shared) {
        forget_direction(w, VXOAM_BACK);
    }
    w->facts = *facts;
}

/* From measurements to the judges. */

static void
judge_probe(struct vxoam_watch *w, const struct vxoam_sent_probe *probe)
{
    const struct vxoam_liveness *out = &w->liveness[VXOAM_OUT];
    bool lost = vxoam_probe_was_lost(probe, VXOAM_OUT);
    size_t port = probe->port[VXOAM_OUT];
    bool full_size = probe->size >= vxoam_mtu_published(&w->mtu, port);

    VXOAM_FOR_EACH_DIRECTION (dir) {
        struct vxoam_liveness *live = &w->liveness[dir];

        vxoam_liveness_note_probe(live, probe);
        if (!vxoam_sport_set_has(&live->dead, probe->port[dir])) {
            vxoam_loss_note_probe(&w->loss[dir], probe,
                                  dir == VXOAM_BACK || full_size);
        }
    }
    if (probe->size) {
        vxoam_mtu_note_probe(&w->mtu, probe, vxoam_liveness_proof(out),
                             vxoam_sport_set_has(&w->loss[VXOAM_OUT].lossy,
                                                 port));
    }

    /* Probes that favor no port stand in for flows that are not counted. */
    vxoam_choice_note_probe(&w->choice, probe);
    if (probe->purpose <= VXOAM_PROBE_SURVEY
        && (lost || vxoam_probe_passed(probe, VXOAM_OUT))
        && vxoam_sport_set_has(&w->usable, port)) {
        vxoam_choice_note_flows(&w->choice, 1, lost);
    }
}

static void
judge_probes(struct vxoam_watch *w)
{
    struct vxoam_sent_probe probe;

    while (vxoam_prober_take(&w->prober, &probe)) {
        if (is_in_band(w)) {
            judge_probe(w, &probe);
        }
    }
}

/* Notes the ports among 'samples' on which tenants' packets have stopped.  If
 * hardly a port has escaped, the peer as a whole was out of reach. */
static void
find_stopped(struct vxoam_watch *w, const struct vxoam_port_sample samples[],
             size_t n)
{
    struct vxoam_liveness *live = &w->liveness[VXOAM_OUT];
    bool expected = context(w)->now < context(w)->trouble_at + VXOAM_SECOND;
    unsigned int proof = (MIN(vxoam_liveness_proof(live) - STOP_DISCOUNT,
                              MAX_STOP_PROOF) - expected);
    size_t n_clean = 0;

    for (size_t i = 0; i < n; i++) {
        n_clean += !samples[i].lost;
    }
    if (n_clean < n / 4 || context(w)->now < w->trust_at) {
        return;
    }

    for (size_t i = 0; i < n; i++) {
        size_t port = samples[i].port;

        if (samples[i].missing >= proof && !samples[i].unseen
            && vxoam_sport_set_has(&w->usable, port)) {
            VXOAM_COUNT(monitor_port_stopped);
            vxoam_sport_set_put(&w->stopped, port, true);
            vxoam_mtu_doubt(&w->mtu, port);
            vxoam_liveness_sweep(live);
        }
    }
}

static void
judge_samples(struct vxoam_watch *w, const struct vxoam_port_sample samples[],
              size_t n)
{
    struct vxoam_liveness *live = &w->liveness[VXOAM_OUT];

    find_stopped(w, samples, n);
    for (size_t i = 0; i < n; i++) {
        const struct vxoam_port_sample *s = &samples[i];

        if (s->choked) {
            vxoam_liveness_note_congestion(live);
        }
        if (s->missing) {
            vxoam_liveness_doubt(live, s->port);
        } else if (s->lost < s->sent) {
            vxoam_liveness_note_traffic(live, s->port);
        }
        if (s->unseen) {
            continue;
        }

        w->prober.stats.tenant_sent += s->sent;
        w->prober.stats.tenant_lost += s->lost;
        if (!vxoam_sport_set_has(&live->dead, s->port)
            && !vxoam_sport_set_has(&w->stopped, s->port)) {
            vxoam_loss_note_traffic(&w->loss[VXOAM_OUT], s->port, s->sent,
                                    s->lost);
            vxoam_choice_note_flows(&w->choice, s->sent, s->lost);
        }
    }
}

/* Notes that the ports of the probe 'answered' work. */
static void
note_good_ports(struct vxoam_watch *w, const struct vxoam_sent_probe *answered)
{
    VXOAM_FOR_EACH_DIRECTION (dir) {
        size_t port = answered->port[dir];

        if (!vxoam_sport_set_has(&w->liveness[dir].dead, port)
            && (!vxoam_sport_set_has(&w->loss[dir].lossy, port)
                || !vxoam_sport_set_has(&w->liveness[dir].proven,
                                        w->prober.good[dir]))) {
            w->prober.good[dir] = port;
        }
    }
}

/* Takes an in-band reply, which came at 'now'.  Returns false if it is to no
 * probe that was waiting for one. */
bool
vxoam_watch_reply(struct vxoam_watch *w, uint32_t seq,
                  const struct vxoam_receipt *receipt, long long int now)
{
    struct vxoam_port_sample samples[VXOAM_MAX_COUNTS];
    struct vxoam_sent_probe answered;
    enum vxoam_reply_kind kind;
    size_t n;

    kind = vxoam_prober_reply(&w->prober, seq, receipt, now, &answered);
    if (kind == VXOAM_REPLY_STALE) {
        return false;
    } else if (kind == VXOAM_REPLY_LATE) {
        VXOAM_FOR_EACH_DIRECTION (dir) {
            vxoam_liveness_retract(&w->liveness[dir]);
            vxoam_loss_restart(&w->loss[dir]);
        }
        return true;
    }

    w->answered_at = MAX(now, 1);
    vxoam_contact_made(&w->contact, &w->prober);
    note_good_ports(w, &answered);
    if (kind == VXOAM_REPLY_AFTER_OUTAGE) {
        vxoam_liveness_sweep(&w->liveness[VXOAM_OUT]);
    }

    n = vxoam_counts_finish(&w->counts, w->table, &w->prober, seq,
                            &receipt->tenants, samples);
    judge_samples(w, samples, n);
    judge_probes(w);
    return true;
}

/* From the judges to the choice of ports. */

/* Lets the ports in 'stopped' go once probes have had their say. */
static void
explain_stopped(struct vxoam_watch *w)
{
    const struct vxoam_liveness *live = &w->liveness[VXOAM_OUT];
    long long int now = context(w)->now;
    struct vxoam_sport_set working;

    working = vxoam_sport_set_minus(vxoam_sport_set_and(w->stopped,
                                                        live->proven),
                                    vxoam_mtu_unsure(&w->mtu));
    if (!vxoam_sport_set_is_empty(working) && now >= w->trust_at) {
        w->n_false_alarms = (now >= w->trust_at + MEMORY ? 0
                             : MIN(w->n_false_alarms + 1, MAX_FALSE_ALARMS));
        w->trust_at = now + (VXOAM_SECOND << w->n_false_alarms);
    }
    w->stopped = vxoam_sport_set_minus(
        w->stopped, vxoam_sport_set_or(working, w->dead));
}

/* Returns the ports that are dead on the way out.  A few that seem so during
 * congestion are more likely to be on the full path. */
static struct vxoam_sport_set
dead_ports(const struct vxoam_watch *w)
{
    const struct vxoam_sport_set *dead = &w->liveness[VXOAM_OUT].dead;
    struct vxoam_sport_set new = vxoam_sport_set_minus(*dead, w->dead);

    return (w->choice.congestion && (vxoam_sport_set_count(&new)
                                     < context(w)->config.n_ports / 12)
            ? vxoam_sport_set_and(*dead, w->dead) : *dead);
}

/* Has the judges take account of each other's findings. */
static void
confer(struct vxoam_watch *w)
{
    if (!vxoam_sport_set_equals(w->dead, dead_ports(w))) {
        /* Flows are about to move, and the load on each path with them. */
        w->dead = dead_ports(w);
        w->dead_at = context(w)->now;
        vxoam_mtu_set_dead(&w->mtu, w->dead);
        vxoam_loss_restart(&w->loss[VXOAM_OUT]);
        vxoam_choice_reconsider(&w->choice);
    }
    vxoam_loss_forget(&w->loss[VXOAM_OUT], w->mtu.fallen);
    w->mtu.fallen = VXOAM_NO_SPORTS;
    explain_stopped(w);
    if (w->choice.congestion) {
        vxoam_liveness_note_congestion(&w->liveness[VXOAM_OUT]);
    }

    VXOAM_FOR_EACH_DIRECTION (dir) {
        struct vxoam_sport_set dead = w->liveness[dir].dead;
        struct vxoam_loss *loss = &w->loss[dir];

        vxoam_loss_forget(loss, vxoam_sport_set_minus(dead, loss->carrying));
        vxoam_loss_review(loss, dead, dir == VXOAM_OUT && w->mtu.swept_down);
    }
}

static struct vxoam_sport_set
live_ports(const struct vxoam_watch *w)
{
    return vxoam_sport_set_minus(all_ports(w),
                                 vxoam_sport_set_or(w->dead, w->stopped));
}

static enum vxoam_flows
flows(const struct vxoam_watch *w)
{
    return (!w->may_steer || !w->has_traffic ? VXOAM_FLOWS_NONE
            : w->table && context(w)->now >= w->counts.not_before
            ? VXOAM_FLOWS_COUNTED : VXOAM_FLOWS_UNCOUNTED);
}

static void
choose(struct vxoam_watch *w)
{
    struct vxoam_loss *loss = &w->loss[VXOAM_OUT];
    struct vxoam_liveness *live = &w->liveness[VXOAM_OUT];
    struct vxoam_choice *choice = &w->choice;
    struct vxoam_sport_set good;
    bool crowded;

    /* A hold-down gives way when nothing is better. */
    good = vxoam_sport_set_minus(live_ports(w), loss->lossy);
    good = vxoam_sport_set_minus(good, live->missing);
    crowded = (flows(w) && choice->losing
               && context(w)->now >= w->dead_at + VXOAM_SECOND);
    if (w->may_steer && (vxoam_sport_set_is_empty(good) || crowded)) {
        vxoam_liveness_end_hold_down(live);
        vxoam_mtu_end_hold_down(&w->mtu);
    }

    if (vxoam_choice_run(choice, loss, live_ports(w), flows(w),
                         context(w)->now)) {
        vxoam_loss_forget(loss, vxoam_sport_set_minus(all_ports(w),
                                                      choice->faulty));
        vxoam_loss_restart(loss);
    }
}

/* Returns true if flows are better off on the 'usable' ports than on their
 * own.  While the peer is silent, all ports lose alike or steering has
 * paused, that takes some port to avoid. */
static bool
should_steer(const struct vxoam_watch *w, struct vxoam_sport_set usable)
{
    return (w->may_steer && !vxoam_sport_set_is_empty(usable)
            && (!vxoam_sport_set_equals(usable, all_ports(w))
                || !vxoam_sport_set_is_empty(w->mtu.narrow)
                || (is_in_band(w) && !w->loss[VXOAM_OUT].all_lossy
                    && !w->choice.paused)));
}

/* Returns the best of the 'usable' ports for flows that have to move.  The
 * others may be on the same bad path, and only not have shown it yet. */
static struct vxoam_sport_set
best_ports(const struct vxoam_watch *w, struct vxoam_sport_set usable)
{
    struct vxoam_sport_set best, clean;

    best = vxoam_sport_set_and(usable, w->liveness[VXOAM_OUT].proven);
    clean = vxoam_sport_set_and(best,
                                vxoam_loss_clean_ports(&w->loss[VXOAM_OUT]));
    return (2 * vxoam_sport_set_count(&clean) > vxoam_sport_set_count(&best)
            ? clean : best);
}

/* Brings the table up to date.  Returns true if flows have left a port. */
static bool
steer(struct vxoam_watch *w)
{
    struct vxoam_sport_set usable, before = w->usable;
    struct vxoam_steer_plan plan;

    usable = vxoam_sport_set_minus(live_ports(w), w->choice.left);
    if (!should_steer(w, usable)) {
        stop_steering(w);
        return false;
    } else if (vxoam_sport_set_equals(usable, before)
               && w->mtu_version == w->mtu.version) {
        return false;
    }

    plan.usable = usable;
    plan.proven = best_ports(w, usable);
    plan.spare = live_ports(w);
    for (size_t i = 0; i < context(w)->config.n_ports; i++) {
        plan.mtus[i] = vxoam_mtu_published(&w->mtu, i);
    }

    VXOAM_COUNT(steer_update);
    if (!w->table) {
        w->table = vxoam_steer_table_create(context(w)->config.n_ports);
    }
    vxoam_steer_table_update(w->table, &plan);
    context(w)->class->steer(w->prober.aux, w->table);

    w->usable = usable;
    w->mtu_version = w->mtu.version;
    vxoam_choice_disregard(&w->choice, context(w)->now);
    return !vxoam_sport_set_is_empty(vxoam_sport_set_minus(before, usable));
}

/* The verdict. */

static void
put_faults(const struct vxoam_watch *w, struct vxoam_verdict *v)
{
    struct vxoam_sport_set dead = w->dead;
    struct vxoam_sport_set *faults = v->faults;
    const struct vxoam_choice *choice = &w->choice;

    faults[VXOAM_FAULT_DEAD] = dead;
    faults[VXOAM_FAULT_LOSSY] = vxoam_sport_set_minus(
        vxoam_sport_set_and(choice->faulty,
                            w->loss[VXOAM_OUT].carrying), dead);
    faults[VXOAM_FAULT_NARROW] = vxoam_sport_set_minus(w->mtu.narrow, dead);
    v->all_lossy[VXOAM_OUT] = w->loss[VXOAM_OUT].all_lossy;

    v->paused = choice->paused && w->may_steer;
    v->congestion = choice->congestion;
    if (v->congestion) {
        v->congested = vxoam_sport_set_minus(w->loss[VXOAM_OUT].lossy,
                                             vxoam_verdict_faulty(v));
    }

    if (w->table) {
        v->avoided = vxoam_sport_set_or(vxoam_verdict_faulty(v), v->congested);
        v->avoided = vxoam_sport_set_minus(v->avoided, w->usable);
        v->avoided = vxoam_sport_set_or(v->avoided,
                                        faults[VXOAM_FAULT_NARROW]);
    }

    if (!w->facts.shared) {
        v->bad_back = vxoam_sport_set_or(w->liveness[VXOAM_BACK].dead,
                                         w->loss[VXOAM_BACK].carrying);
        v->all_lossy[VXOAM_BACK] = w->loss[VXOAM_BACK].all_lossy;
    }
}

static void
compile_verdict(const struct vxoam_watch *w, struct vxoam_verdict *v)
{
    const struct vxoam_monitor_facts *facts = &w->facts;

    memset(v, 0, sizeof *v);
    v->contact = w->contact.state;
    if (facts->shared && (v->contact == VXOAM_CONTACT_NONE
                          || v->contact == VXOAM_CONTACT_UDP_ONLY)) {
        v->contact = VXOAM_CONTACT_SHARED;
    } else if (facts->heard && v->contact == VXOAM_CONTACT_NONE) {
        v->contact = VXOAM_CONTACT_HEARD;
    }

    v->steering = w->table != NULL;
    v->widest = w->mtu.widest;
    v->narrowest = w->mtu.narrowest;
    if (is_in_band(w)) {
        put_faults(w, v);
        v->lacks_a_vni = facts->lacks_a_vni;
        v->lacks_all_vnis = facts->lacks_all_vnis;
        v->shared = facts->shared;
    }
}

static struct vxoam_sport_set
failed_ports(const struct vxoam_verdict *v, enum vxoam_direction dir)
{
    return (dir == VXOAM_BACK ? v->bad_back
            : vxoam_sport_set_or(v->faults[VXOAM_FAULT_DEAD],
                                 v->faults[VXOAM_FAULT_LOSSY]));
}

static void
count_changes(const struct vxoam_verdict *old, const struct vxoam_verdict *new)
{
    VXOAM_FOR_EACH_DIRECTION (dir) {
        struct vxoam_sport_set before = failed_ports(old, dir);
        struct vxoam_sport_set after = failed_ports(new, dir);
        struct vxoam_sport_set failed = vxoam_sport_set_minus(after, before);
        struct vxoam_sport_set back = vxoam_sport_set_minus(before, after);

        VXOAM_COUNT_N(monitor_port_failed, vxoam_sport_set_count(&failed));
        VXOAM_COUNT_N(monitor_port_recovered, vxoam_sport_set_count(&back));
    }
}

/* Acts on whatever has happened.  Returns a set of VXOAM_WATCH_*. */
unsigned int
vxoam_watch_update(struct vxoam_watch *w)
{
    struct vxoam_verdict verdict;
    unsigned int news;

    if (is_in_band(w)) {
        confer(w);
        choose(w);
    } else if (w->answered_at && context(w)->now >= w->answered_at + MEMORY) {
        VXOAM_FOR_EACH_DIRECTION (dir) {
            forget_direction(w, dir);
        }
        vxoam_mtu_reset(&w->mtu);
        w->choice = (struct vxoam_choice) { .congestion = false };
        w->stopped = w->dead = VXOAM_NO_SPORTS;
        vxoam_mtu_set_dead(&w->mtu, w->dead);
        w->answered_at = 0;
    }
    news = steer(w) ? VXOAM_WATCH_TROUBLE : 0;

    compile_verdict(w, &verdict);
    if (memcmp(&verdict, &w->verdict, sizeof verdict)) {
        if (verdict.contact == w->verdict.contact) {
            count_changes(&w->verdict, &verdict);
        }
        memcpy(&w->verdict, &verdict, sizeof verdict);
        news |= VXOAM_WATCH_VERDICT;
    }
    return news;
}

/* Sending. */

/* Starts to count the tenants' packets, and returns true, if there are any and
 * the peer is likely to answer. */
bool
vxoam_watch_start_count(struct vxoam_watch *w)
{
    w->counts.step = VXOAM_COUNTS_IDLE;
    return (w->table && is_in_band(w) && !w->contact.checking
            && (vxoam_prober_may_send(&w->prober, false)
                || !vxoam_prober_is_slowed(&w->prober))
            && vxoam_counts_start(&w->counts, w->table, &w->prober));
}

/* Sends the next routine probe.  The pairing of ports shifts from sweep to
 * sweep, so that a dead one hides nothing for long. */
void
vxoam_watch_routine(struct vxoam_watch *w)
{
    size_t n_ports = context(w)->config.n_ports;
    uint32_t sweep = w->n_routine / n_ports;
    size_t out = w->n_routine % n_ports;
    size_t back = (out + sweep) % n_ports;
    uint16_t size = 0;

    judge_probes(w);
    if (!is_in_band(w)) {
        vxoam_contact_routine(&w->contact, &w->prober);
        return;
    } else if (!vxoam_prober_may_send(&w->prober, false)
               && vxoam_prober_is_slowed(&w->prober)) {
        return;
    }

    w->n_routine++;
    if ((out + sweep) % PAD_EVERY == 0) {
        uint16_t larger = vxoam_mtu_larger_size(&w->mtu, out);

        /* A larger one is expected to fail, which says nothing of the port. */
        if (larger && (out + sweep) / PAD_EVERY % 2) {
            vxoam_prober_send(&w->prober, VXOAM_PROBE_LARGER, out, back,
                              larger);
        } else {
            size = vxoam_mtu_full_size(&w->mtu, out);
        }
    }
    vxoam_prober_send(&w->prober, VXOAM_PROBE_ROUTINE, out, back, size);
}

/* Returns true if there is more to do than routine probes. */
bool
vxoam_watch_is_busy(const struct vxoam_watch *w)
{
    return (w->contact.checking
            || (is_in_band(w)
                && (vxoam_prober_is_waiting(&w->prober)
                    || vxoam_liveness_is_busy(&w->liveness[VXOAM_OUT])
                    || vxoam_liveness_is_busy(&w->liveness[VXOAM_BACK])
                    || vxoam_mtu_is_busy(&w->mtu)
                    || vxoam_watch_has_background(w))));
}

/* Follows up on what tenants are waiting for: whether the peer is there, and
 * which ports are dead on the way out. */
void
vxoam_watch_run_urgent(struct vxoam_watch *w)
{
    struct vxoam_prober *prober = &w->prober;

    if (is_in_band(w) && vxoam_prober_is_silent(prober)) {
        vxoam_contact_check(&w->contact);
    }
    vxoam_contact_run(&w->contact, prober);

    if (is_in_band(w)) {
        if (vxoam_prober_needs_poll(prober)
            && vxoam_prober_may_send(prober, true)) {
            vxoam_prober_poll(prober, NULL);
        }
        vxoam_liveness_run(&w->liveness[VXOAM_OUT]);
    }
}

/* Follows up on the MTU, and on the way back.  Returns true if there was
 * anything to do. */
bool
vxoam_watch_run_next(struct vxoam_watch *w)
{
    if (!is_in_band(w)
        || !(vxoam_mtu_is_busy(&w->mtu)
             || vxoam_liveness_is_busy(&w->liveness[VXOAM_BACK]))) {
        return false;
    }

    vxoam_mtu_run(&w->mtu);
    vxoam_liveness_run(&w->liveness[VXOAM_BACK]);
    return true;
}

/* Returns true if only probes can tell how a move has worked out. */
static bool
needs_trial_probes(const struct vxoam_watch *w)
{
    return (flows(w) == VXOAM_FLOWS_UNCOUNTED
            && vxoam_choice_is_on_trial(&w->choice, context(w)->now));
}

bool
vxoam_watch_has_background(const struct vxoam_watch *w)
{
    /* Congestion is no time for more probes. */
    return (is_in_band(w) && !w->contact.checking
            && !(w->choice.paused && w->choice.congestion)
            && (!vxoam_sport_set_is_empty(w->choice.checking)
                || needs_trial_probes(w)
                || vxoam_loss_wants_probes(&w->loss[VXOAM_OUT])
                || vxoam_loss_wants_probes(&w->loss[VXOAM_BACK])));
}

/* Sends a probe that measures loss on the ports 'out' and 'back', either of
 * which may be -1.  A path can lose large packets only, so every other probe
 * is padded, and all on a lossy port. */
static void
measure(struct vxoam_watch *w, enum vxoam_purpose purpose, int out, int back)
{
    const uint8_t *good = w->prober.good;
    uint16_t size = 0;

    if (out >= 0 && w->mtu.widest && !w->mtu.swept_down
        && (vxoam_sport_set_has(&w->loss[VXOAM_OUT].lossy, out)
            || random_range(2))) {
        size = vxoam_mtu_published(&w->mtu, out);
    }
    vxoam_prober_send(&w->prober, purpose, out < 0 ? good[VXOAM_OUT] : out,
                      back < 0 ? good[VXOAM_BACK] : back, size);
}

/* Sends up to 'max_probes' of the probes that measure partial loss. */
void
vxoam_watch_run_background(struct vxoam_watch *w, unsigned int max_probes)
{
    for (unsigned int i = 0; i < MIN(max_probes, MAX_BACKGROUND)
                             && vxoam_prober_may_send(&w->prober,
                                                      false); i++) {
        enum vxoam_purpose purpose = VXOAM_PROBE_EXTRA, ignored;
        int out, back;

        out = i < MAX_CHECKS ? vxoam_sport_set_pick(w->choice.checking) : -1;
        if (out < 0 && needs_trial_probes(w)) {
            out = vxoam_sport_set_pick(w->usable);
            purpose = VXOAM_PROBE_SURVEY;
        } else if (out < 0) {
            out = vxoam_loss_next_probe(&w->loss[VXOAM_OUT],
                                        w->liveness[VXOAM_OUT].dead, &purpose);
        }
        back = vxoam_loss_next_probe(&w->loss[VXOAM_BACK],
                                     w->liveness[VXOAM_BACK].dead, &ignored);
        if (out >= 0 || back >= 0) {
            measure(w, out >= 0 ? purpose : VXOAM_PROBE_EXTRA, out, back);
        }
    }
}
