/* SPDX-License-Identifier: Apache-2.0 */

/* vxoam/metrics.  The names are a public interface; see docs/metrics.md. */

#include <config.h>

#include "vxoam/lib/base/metrics.h"

#include "openvswitch/json.h"
#include "openvswitch/shash.h"
#include "packets.h"
#include "sset.h"
#include "timeval.h"
#include "unixctl.h"
#include "vxoam/io/command.h"
#include "vxoam/lib/base/counter.h"
#include "vxoam/lib/config/args.h"
#include "vxoam/lib/paths/graph.h"
#include "vxoam/lib/vtep/peer.h"
#include "vxoam/oam/names.h"
#include "vxoam/oam/private.h"
#include "vxoam/oam/session.h"

#define DEFAULT_MAX_PEERS 250
#define DEFAULT_MAX_LINKS 32

/* A remote that is monitored, or has a path MTU in the cache, or both. */
struct subject {
    const struct vxoam_peer *peer;
    const struct vxoam_session *session;
    uint16_t cached_mtu;
};

static void
add_counters(struct json *metrics)
{
    size_t n;
    struct vxoam_counter *const *counters = vxoam_counters(&n);

    for (size_t i = 0; i < n; i++) {
        char *name = xasprintf("vxoam_%s_total", counters[i]->name);

        vxoam_metrics_sample(vxoam_metrics_add(metrics, name,
                                               counters[i]->help),
                             vxoam_counter_read(counters[i]), NULL);
        free(name);
    }
}

static void
add_totals(struct json *metrics)
{
    size_t counts[VXOAM_N_STATES] = { 0 };
    const struct vxoam_session *session;
    struct json *samples;

    VXOAM_SESSION_FOR_EACH (session) {
        counts[session->state] += (session
                                   == vxoam_session_find(&session->addr));
    }

    samples = vxoam_metrics_add(metrics, "vxoam_peers",
                                "monitored peers in each state");
    for (enum vxoam_state state = 0; state < VXOAM_N_STATES; state++) {
        vxoam_metrics_sample(samples, counts[state],
                             "state", vxoam_state_name(state), NULL);
    }
}

/* Adds a sample about the peer 'remote', which may have one more label. */
#define ADD(NAME, HELP, VALUE, ...)                                     \
    vxoam_metrics_sample(vxoam_metrics_add(metrics, "vxoam_peer_" NAME, \
                                           HELP),                       \
                         VALUE, "remote", remote, __VA_ARGS__)

static void
add_direction(struct json *metrics, const char *remote,
              const struct vxoam_health *health, enum vxoam_direction dir)
{
    struct vxoam_sport_set bad = vxoam_health_bad_ports(health, dir);
    const char *name = vxoam_direction_name(dir);

    ADD("bad_ports", "source ports that are dead, lossy or narrow",
        vxoam_sport_set_count(&bad), "direction", name, NULL);
    ADD("samples_lost_total", "routine probes lost, by where",
        health->stats->lost[dir], "direction", name, NULL);
    ADD("loss_ratio", "share of the latest routine probes that were lost",
        health->stats->loss[dir], "direction", name, NULL);
}

static bool
keeps_to_good_ports(const struct vxoam_verdict *verdict)
{
    return (verdict->steering
            && vxoam_sport_set_is_empty(
                vxoam_sport_set_minus(vxoam_verdict_faulty(verdict),
                                      verdict->avoided)));
}

/* Returns the statistics of 'worst', with the counts of all the sessions to
 * its peer.  Stores how often they have changed state in '*n_changes'. */
static struct vxoam_monitor_stats
sum_stats(const struct vxoam_session *worst, uint64_t *n_changes)
{
    struct vxoam_monitor_stats sum = *vxoam_monitor_stats(worst->peer);

    *n_changes = worst->n_changes;
    VXOAM_SESSION_FOR_EACH_TO (session, &worst->addr) {
        const struct vxoam_monitor_stats *stats;

        if (session != worst) {
            stats = vxoam_monitor_stats(session->peer);
            sum.sent += stats->sent;
            sum.sampled += stats->sampled;
            sum.lost[VXOAM_OUT] += stats->lost[VXOAM_OUT];
            sum.lost[VXOAM_BACK] += stats->lost[VXOAM_BACK];
            sum.unanswered += stats->unanswered;
            sum.tenant_sent += stats->tenant_sent;
            sum.tenant_lost += stats->tenant_lost;
            *n_changes += session->n_changes;
        }
    }
    return sum;
}

static void
add_session(struct json *metrics, const char *remote,
            const struct vxoam_session *session)
{
    struct vxoam_health health = vxoam_session_health(session);
    uint64_t n_changes;
    const struct vxoam_monitor_stats sum = sum_stats(session, &n_changes);
    const struct vxoam_monitor_stats *stats = health.stats = &sum;

    for (enum vxoam_state state = 0; state < VXOAM_N_STATES; state++) {
        ADD("state", "1 for the state that the peer is in",
            state == session->state, "state", vxoam_state_name(state), NULL);
    }
    ADD("state_changes_total", "changes of the peer's state",
        n_changes, NULL);
    ADD("ports", "source ports that are monitored", health.n_ports, NULL);
    ADD("steering", "1 if flows to the peer keep to its good ports",
        keeps_to_good_ports(health.verdict), NULL);
    ADD("congestion", "1 if loss on the way to the peer follows the traffic",
        health.verdict->congestion, NULL);
    ADD("tenant_packets_total", "steered packets whose fate is known",
        stats->tenant_sent, NULL);
    ADD("tenant_packets_lost_total", "steered packets lost on the way out",
        stats->tenant_lost, NULL);

    ADD("probes_total", "probes of every kind sent", stats->sent, NULL);
    ADD("samples_total", "routine probes, which measure loss", stats->sampled,
        NULL);
    for (enum vxoam_direction dir = 0; dir < VXOAM_N_DIRECTIONS; dir++) {
        add_direction(metrics, remote, &health, dir);
    }
    ADD("samples_lost_total", "routine probes lost, by where",
        stats->unanswered, "direction", "unknown", NULL);

    if (stats->rtt) {
        ADD("rtt_seconds", "smoothed round-trip time", stats->rtt / 1e6, NULL);
    }
    if (session->link_mtu) {
        ADD("link_mtu_bytes", "MTU of the uplink towards the peer",
            session->link_mtu, NULL);
    }
}

static void
add_subject(struct json *metrics, const struct subject *subject)
{
    const char *name = vxoam_peer_name(&subject->peer->addr);
    uint16_t mtu = subject->cached_mtu;
    char remote[INET6_ADDRSTRLEN];

    ipv6_string_mapped(remote, &subject->peer->addr);
    ADD("info", "1, with the peer's name, or its address if it has none", 1,
        "name", name ? name : remote, NULL);
    if (subject->session) {
        add_session(metrics, remote, subject->session);
        mtu = mtu ? mtu : vxoam_session_health(subject->session).mtu;
    }
    if (mtu) {
        ADD("mtu_bytes", "path MTU to the peer, as an outer IP length", mtu,
            NULL);
    }
}

/* From the highest: down, degraded, a lowered MTU, up, unknown. */
static int
urgency(const struct subject *subject)
{
    enum vxoam_state state = (subject->session ? subject->session->state
                              : VXOAM_STATE_UP);

    /* Peers without OAM are not news. */
    return (state >= VXOAM_STATE_DEGRADED ? 2 + state
            : subject->cached_mtu ? 2
            : state == VXOAM_STATE_UP);
}

/* Ties go by address, so that the same peers are shown from scrape to
 * scrape. */
static int
compare_subjects(const void *a_, const void *b_)
{
    const struct subject *a = a_, *b = b_;
    int order = urgency(b) - urgency(a);

    return (order ? order
            : memcmp(&a->peer->addr, &b->peer->addr, sizeof a->peer->addr));
}

/* Adds the 'max' peers that most need attention. */
static void
add_peers(struct json *metrics, size_t max)
{
    struct subject *subjects = NULL;
    const struct vxoam_peer *peer;
    size_t n = 0, allocated = 0;

    VXOAM_PEER_FOR_EACH (peer) {
        uint16_t mtu = vxoam_peer_mtu(peer->index);
        struct subject subject = {
            .peer = peer,
            .session = vxoam_session_find(&peer->addr),
            .cached_mtu = mtu == UINT16_MAX ? 0 : mtu,
        };

        if (subject.session || subject.cached_mtu) {
            if (n == allocated) {
                subjects = x2nrealloc(subjects, &allocated, sizeof *subjects);
            }
            subjects[n++] = subject;
        }
    }
    if (n) {
        qsort(subjects, n, sizeof *subjects, compare_subjects);
    }

    for (size_t i = 0; i < MIN(n, max); i++) {
        add_subject(metrics, &subjects[i]);
    }
    vxoam_metrics_sample(vxoam_metrics_add(metrics, "vxoam_peers_omitted",
                                           "peers left out to bound the "
                                           "number of series"),
                         n - MIN(n, max), NULL);
    free(subjects);
}

/* A link that is blamed for one kind of fault. */
struct link {
    char *name;
    enum vxoam_fault fault;
    struct vxoam_pd_suspect suspect;    /* That has the lowest addresses. */
    struct sset peers;                  /* Whose paths have the fault. */
};

static int
compare_ends(const struct vxoam_pd_suspect *a,
             const struct vxoam_pd_suspect *b)
{
    int order = memcmp(&a->after, &b->after, sizeof a->after);

    return order ? order : memcmp(&a->before, &b->before, sizeof a->before);
}

/* Records in 'links' that the path to 'peer' has 'fault' at 'suspect'. */
static void
blame_link(struct shash *links, const struct in6_addr *peer,
           enum vxoam_fault fault, const struct vxoam_pd_suspect *suspect)
{
    char *name = vxoam_pd_suspect_link_name(suspect);
    char *key = xasprintf("%d %s", fault, name);
    struct link *link = shash_find_data(links, key);
    char remote[INET6_ADDRSTRLEN];

    if (!link) {
        link = xmalloc(sizeof *link);
        link->name = xstrdup(name);
        link->fault = fault;
        link->suspect = *suspect;
        sset_init(&link->peers);
        shash_add(links, key, link);
    } else if (compare_ends(suspect, &link->suspect) < 0) {
        /* The labels must not depend on the order of the sessions. */
        link->suspect = *suspect;
    }
    sset_add(&link->peers, ipv6_string_mapped(remote, peer));
    free(name);
    free(key);
}

static void
find_links(struct shash *links)
{
    const struct vxoam_session *session;

    VXOAM_SESSION_FOR_EACH (session) {
        for (enum vxoam_fault fault = 0;
             session->findings && fault < VXOAM_N_FAULTS; fault++) {
            const struct vxoam_finding *finding = &session->findings[fault];

            for (size_t i = 0; i < finding->n_suspects; i++) {
                blame_link(links, &session->addr, fault,
                           &finding->suspects[i]);
            }
        }
    }
}

/* Those that affect the most peers first. */
static int
compare_links(const void *a_, const void *b_)
{
    const struct shash_node *const *a = a_, *const *b = b_;
    const struct link *a_link = (*a)->data, *b_link = (*b)->data;
    size_t a_peers = sset_count(&a_link->peers);
    size_t b_peers = sset_count(&b_link->peers);

    return (a_peers != b_peers ? (a_peers > b_peers ? -1 : 1)
            : strcmp((*a)->name, (*b)->name));
}

static void
add_link(struct json *metrics, const struct link *link)
{
    const struct vxoam_pd_suspect *suspect = &link->suspect;
    char after[INET6_ADDRSTRLEN], before[INET6_ADDRSTRLEN] = "";

    ipv6_string_mapped(after, &suspect->after);
    if (ipv6_addr_is_set(&suspect->before)) {
        ipv6_string_mapped(before, &suspect->before);
    }
    vxoam_metrics_sample(vxoam_metrics_add(metrics, "vxoam_suspect_link_peers",
                                           "peers with a fault that this VTEP "
                                           "blames on the link"),
                         sset_count(&link->peers), "link", link->name,
                         "fault", vxoam_fault_name(link->fault),
                         "device", suspect->name, "after", after,
                         "before", before, NULL);
}

/* Adds the 'max' suspect links that affect the most peers.  Every peer counts,
 * even one that has no series of its own. */
static void
add_links(struct json *metrics, size_t max)
{
    struct shash links = SHASH_INITIALIZER(&links);
    const struct shash_node **nodes;
    size_t n;

    find_links(&links);
    n = shash_count(&links);
    nodes = shash_sort(&links);
    if (n) {
        qsort(nodes, n, sizeof *nodes, compare_links);
    }

    for (size_t i = 0; i < n; i++) {
        struct link *link = nodes[i]->data;

        if (i < max) {
            add_link(metrics, link);
        }
        sset_destroy(&link->peers);
        free(link->name);
    }
    vxoam_metrics_sample(vxoam_metrics_add(metrics,
                                           "vxoam_suspect_links_omitted",
                                           "suspect links left out to bound "
                                           "the number of series"),
                         n - MIN(n, max), NULL);
    free(nodes);
    shash_destroy_free_data(&links);
}

static void
unixctl_metrics(struct unixctl_conn *conn, int argc, const char *argv[],
                void *aux OVS_UNUSED)
{
    uint32_t max_peers = DEFAULT_MAX_PEERS;
    uint32_t max_links = DEFAULT_MAX_LINKS;
    struct vxoam_args args;
    struct json *metrics;
    char *error;

    vxoam_args_init(&args, argc - 1, argv + 1);
    vxoam_args_uint(&args, "peers", 0, 10000, &max_peers);
    vxoam_args_uint(&args, "links", 0, 1000, &max_links);
    error = vxoam_args_finish(&args);
    if (error) {
        vxoam_command_fail(conn, error);
        return;
    }

    metrics = json_object_create();
    add_counters(metrics);
    add_totals(metrics);
    add_peers(metrics, max_peers);
    add_links(metrics, max_links);
    vxoam_metrics_sample(vxoam_metrics_add(metrics, "vxoam_timestamp_seconds",
                                           "when these metrics were read"),
                         time_wall_msec() / 1000, NULL);

    vxoam_command_reply(conn, metrics, vxoam_metrics_format);
}

static void
metrics_init(void)
{
    unixctl_command_register("vxoam/metrics", "[peers=N] [links=N]", 0, 2,
                             unixctl_metrics, NULL);
}

const struct vxoam_part vxoam_metrics_part = {
    .init = metrics_init,
};
