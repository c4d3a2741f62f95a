/* SPDX-License-Identifier: Apache-2.0 */

/* Decides which of the paths that were not reached end at a broken link.
 *
 * A path can also seem to end because its answers are lost on the way back,
 * or because a link before its end loses most probes. */

#include <config.h>

#include <math.h>

#include "packets.h"
#include "util.h"
#include "vxoam/lib/paths/private.h"

/* What is less likely than this is not put down to chance. */
#define CHANCE 0.001

static unsigned int
count_routers(const struct vxoam_pd_path *path)
{
    unsigned int n = 0;

    for (size_t i = 0; i < path->n_hops; i++) {
        n += path->hops[i].role != VXOAM_PD_BRIDGE;
    }
    return n;
}

/* Returns true if 'path' may go through all the hops of 'start', and on. */
static bool
may_continue(const struct vxoam_pd_path *path,
             const struct vxoam_pd_path *start)
{
    if (path->n_hops <= start->n_hops) {
        return false;
    }
    for (size_t i = 0; i < start->n_hops; i++) {
        if (!vxoam_pd_hop_is_silent(&start->hops[i])
            && !vxoam_pd_hop_is_silent(&path->hops[i])
            && !ipv6_addr_equals(&start->hops[i].addr, &path->hops[i].addr)) {
            return false;
        }
    }
    return true;
}

/* Returns true if other paths go on from the end of 'dead' in two ways. */
static bool
ends_at_fork(const struct vxoam_pd_graph *graph,
             const struct vxoam_pd_path *dead)
{
    const struct vxoam_pd_hop *next = NULL;

    for (size_t i = 0; i < graph->n_paths; i++) {
        const struct vxoam_pd_path *path = &graph->paths[i];

        if (may_continue(path, dead)
            && !vxoam_pd_hop_is_silent(&path->hops[dead->n_hops])) {
            if (next && vxoam_pd_hop_compare(next,
                                             &path->hops[dead->n_hops])) {
                return true;
            }
            next = &path->hops[dead->n_hops];
        }
    }
    return false;
}

/* Returns true if the ports of 'dead' may just be the unlucky ones of a path
 * that loses many of its probes.  Where they seem to end is then chance. */
static bool
is_bad_luck(const struct vxoam_pd_graph *graph,
            const struct vxoam_pd_path *dead)
{
    double tries = (double) dead->lost / dead->n_ports;
    double expected = 0;
    bool lossy = false;

    for (size_t i = 0; i < graph->n_paths; i++) {
        const struct vxoam_pd_path *path = &graph->paths[i];

        if (path->reached && may_continue(path, dead)) {
            expected += ((path->n_ports + dead->n_ports)
                         * pow((double) path->lost / path->sent, tries));
            lossy |= path->lost > 0;
        } else if (!path->reached && may_continue(dead, path)
                   && path->n_dead >= 3 * dead->n_dead) {
            /* These few got past the link at which the others end. */
            return true;
        }
    }
    return ((lossy && !ends_at_fork(graph, dead))
            || (expected > CHANCE && dead->n_dead <= 2 + 2 * expected));
}

/* Returns true if the ports of 'dead' may really end one router later, as
 * others do, at a router that had no ICMP errors left for them.
 *
 * A router that cannot resolve its next hop answers with "unreachable" seconds
 * later, at times that cannot be foreseen.  It does so for any packet of ours,
 * so we may not even hear of the errors that use up its allowance. */
static bool
ends_before_spent_router(const struct vxoam_pd_graph *graph,
                         const struct vxoam_pd_path *dead)
{
    for (size_t i = 0; i < graph->n_paths; i++) {
        const struct vxoam_pd_path *path = &graph->paths[i];
        enum vxoam_icmp_kind error = path->error.kind;

        if (path->n_dead && path->n_hops == dead->n_hops + 1
            && may_continue(path, dead) && !path->hops[dead->n_hops].role
            && ((error && error != VXOAM_ICMP_TOO_BIG)
                || (dead->n_dead < 3 * path->n_dead
                    && !ends_at_fork(graph, dead)))) {
            return true;
        }
    }
    return false;
}

/* Returns true if the probes of 'dead' are known to be lost on the way out,
 * although the remote reports on no path.  The longest paths, of 'longest'
 * routers, are presumably sound.
 *
 * A router's errors about one port always come back the same way, and may even
 * retrace that port's path.  So silence counts only if sound paths are seen to
 * lose some of their errors at random, and too few to explain it. */
static bool
ends_on_the_way_out(const struct vxoam_pd_graph *graph,
                    const struct vxoam_pd_path *dead, unsigned int longest)
{
    unsigned int length = count_routers(dead);
    double n_answered = 0, n_unanswered = 0;
    bool next_reports = true;

    for (size_t i = 0; i < graph->n_paths; i++) {
        const struct vxoam_pd_path *path = &graph->paths[i];
        unsigned int n = count_routers(path);

        if (may_continue(path, dead)
            && (length + 1 == longest
                || vxoam_pd_hop_is_silent(&path->hops[dead->n_hops]))) {
            return false;
        } else if (n == longest) {
            n_answered += path->n_ports;
            next_reports &= path->hops[path->n_hops - 1].role != 0;
        } else if (n + 1 == longest && path != dead) {
            n_unanswered += path->n_dead;
        }
    }

    /* Reports try many ways back. */
    return (length < longest
            && (next_reports
                || (n_unanswered
                    && pow((n_unanswered + 1) / (n_unanswered + n_answered),
                           dead->n_dead) < CHANCE)));
}

static bool
next_answers(const struct vxoam_pd_graph *graph,
             const struct vxoam_pd_path *path, uint64_t answering)
{
    const struct vxoam_pd_hop *last = (path->n_hops
                                       ? &path->hops[path->n_hops - 1]
                                       : &graph->ingress);

    return (answering & UINT64_C(2) << count_routers(path)
            || ipv6_addr_equals(&last->next_hop, &graph->remote));
}

/* Blames the dead ends in 'graph' that are sure, and notes why any other is
 * not.  Routers answer at the 'answering' depths.  If 'doubt' is
 * nonnull, it says why silence proves nothing. */
void
vxoam_pd_blame_dead_ends(struct vxoam_pd_graph *graph, uint64_t answering,
                         const char *doubt)
{
    unsigned int shortest = VXOAM_PD_MAX_DEPTH, longest = 0;
    bool no_reports;

    for (size_t i = 0; i < graph->n_paths; i++) {
        unsigned int n = count_routers(&graph->paths[i]);

        longest = MAX(longest, n);
        shortest = graph->paths[i].n_dead ? MIN(shortest, n) : shortest;
    }

    /* Where only some paths end early, that fault may be what silences the
     * remote. */
    no_reports = (graph->status == VXOAM_PD_NO_OAM
                  || (!graph->others_reach && shortest < longest));

    for (size_t i = 0; i < graph->n_paths; i++) {
        const struct vxoam_pd_path *path = &graph->paths[i];
        const char *why;

        if (!path->n_dead
            || (no_reports && !path->error.kind
                && count_routers(path) == longest)) {
            continue;
        }

        why = (path->error.kind ? NULL
               : doubt ? doubt
               : no_reports && !ends_on_the_way_out(graph, path, longest)
               ? "some paths end early, or their answers are lost coming back"
               : ends_before_spent_router(graph, path)
               ? "a router may have had no ICMP errors left to answer with"
               : is_bad_luck(graph, path)
               ? "a path loses too many probes to tell where" : NULL);
        if (why) {
            graph->unsure = why;
        } else {
            vxoam_pd_graph_blame(graph, i, path->n_hops, path->n_hops,
                                 next_answers(graph, path, answering));
        }
    }
}
