/* SPDX-License-Identifier: Apache-2.0 */

/* Keeps the list of a round's probes, and records those that got no answer. */

#include <config.h>

#include <limits.h>

#include "util.h"
#include "vxoam/lib/paths/private.h"

#define MAX_PROBES 65536        /* In a transaction, to bound its memory. */
#define HOP_TRIES 2             /* The last must not be rate-limited. */

/* Returns how long to wait for an answer, in microseconds. */
long long int
vxoam_pd_round_timeout(const struct vxoam_pd_engine *engine)
{
    const struct vxoam_pd_rtt *rtt = &engine->rtt;

    return MAX(engine->params.timeout_ms * 1000LL,
               rtt->n ? 4 * rtt->total_us / rtt->n : 0);
}

/* Adds 'probe' to the round. */
void
vxoam_pd_round_add(struct vxoam_pd_engine *engine, struct pd_probe probe)
{
    if (engine->n_probes == MAX_PROBES) {
        engine->cut_short = true;
        return;
    } else if (engine->n_probes == engine->allocated_probes) {
        engine->probes = x2nrealloc(engine->probes, &engine->allocated_probes,
                                    sizeof *engine->probes);
    }
    engine->probes[engine->n_probes++] = probe;
    engine->n_unsettled++;
}

/* Returns true if it is time for something that is due at 'when'.  If not,
 * sees to it that the engine looks again then. */
bool
vxoam_pd_round_is_due(struct vxoam_pd_engine *engine, long long int when,
                      long long int now)
{
    if (when > now) {
        engine->wake_at = MIN(engine->wake_at, when);
    }
    return when <= now;
}

/* Records the outcome of a TTL-limited probe of discovery. */
static void
close_hop_probe(struct vxoam_pd_engine *engine, const struct pd_probe *probe)
{
    struct vxoam_pd_port *port = engine->topology.ports[probe->port];
    struct vxoam_pd_pacer *pacer = &engine->pacers[probe->depth];
    struct vxoam_pd_slot *slot = &port->slots[probe->depth];
    bool had_room = vxoam_pd_pacer_had_room(pacer, probe->sent_at,
                                            probe->rested);

    pacer->spent |= probe->by_icmp;
    if (probe->check) {
        return;
    } else if (probe->answered) {
        pacer->answered += probe->by_icmp;
        engine->n_second_answers += slot->missed && probe->by_icmp;
    } else if (probe->settled || (had_room && slot->tries >= HOP_TRIES)) {
        slot->silent = true;
    } else if (!had_room && (probe->again || probe->depth < port->deepest)) {
        /* A first try beyond all that is known of a port is more likely to
         * have met a broken link than a rate limit. */
        pacer->missed++;
    }
    slot->missed = had_room && !probe->answered;
}

/* Records which of the round's probes got no answer, and opens an empty
 * round. */
void
vxoam_pd_round_close(struct vxoam_pd_engine *engine)
{
    for (size_t i = engine->round_start; i < engine->n_sent; i++) {
        const struct pd_probe *probe = &engine->probes[i];

        if (probe->depth && engine->phase == PD_DISCOVER) {
            close_hop_probe(engine, probe);
        } else if (!probe->depth && !probe->answered && !probe->control) {
            engine->topology.lossy_return = true;
            if (vxoam_pd_report_ports_were_good(&engine->report_ports,
                                                probe)) {
                engine->topology.ports[probe->port]->missed = true;
            }
        }
    }
    for (size_t i = 0; i < ARRAY_SIZE(engine->pacers); i++) {
        vxoam_pd_pacer_end_round(&engine->pacers[i]);
    }

    engine->round_start = engine->first_in_flight = engine->n_sent;
    engine->n_unsettled = 0;
    engine->wake_at = LLONG_MAX;
}
