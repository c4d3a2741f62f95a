/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/oam/inquiry.h"

#include <limits.h>

#include "packets.h"
#include "timeval.h"
#include "vxoam/lib/config/args.h"
#include "vxoam/lib/vtep/features.h"
#include "vxoam/lib/vtep/peer.h"
#include "vxoam/oam/about.h"
#include "vxoam/oam/names.h"
#include "vxoam/oam/session.h"
#include "vxoam/oam/silence.h"
#include "vxoam/oam/steering.h"

/* OVN puts an option of this length in every Geneve header. */
#define OVN_OPTION_LEN 8

void
vxoam_inquiry_options_parse(struct vxoam_inquiry_options *o,
                            struct vxoam_args *args)
{
    *o = (struct vxoam_inquiry_options) VXOAM_INQUIRY_OPTIONS_INIT;
    vxoam_args_msec(args, "timeout", 10, 60000, &o->timeout);
    vxoam_args_uint(args, "ports", 1, VXOAM_MAX_SPORTS, &o->n_ports);
    o->has_vni = vxoam_args_uint(args, "vni", 0, VXOAM_MAX_VNI, &o->vni);
    vxoam_args_bool(args, "follow", &o->follow);
}

/* As vxoam_remote_parse(), for a peer that echo requests may be sent to. */
char *
vxoam_inquiry_find_remote(const char *s, const struct vxoam_inquiry_options *o,
                          struct vxoam_remote *remote)
{
    char *error = vxoam_remote_parse(s, o->has_vni ? &o->vni : NULL, remote);

    return (error ? error
            : !(remote->features & VXOAM_F_ECHO)
            ? xstrdup("overlay ping is off; set other_config:vxoam-echo=true")
            : remote->encap.type == VXOAM_ENCAP_NONE
            ? xstrdup("this switch has no VXLAN, Geneve or GRE interface")
            : NULL);
}

static void
sent_cb(void *inquiry_, uint32_t seq, int error, long long int time_us)
{
    struct vxoam_inquiry *inquiry = inquiry_;

    vxoam_echo_prober_sent(&inquiry->asker.prober, seq, error, time_us);
}

/* Routes each packet anew, so that a long "watch" follows a change.  Sending
 * by an empty route reports and counts the failure. */
static void
send_cb(void *inquiry_, struct dp_packet *packet, uint32_t seq)
{
    struct vxoam_inquiry *inquiry = inquiry_;
    const struct vxoam_ip *ip = &inquiry->asker.ip;
    struct vxoam_route route;

    if (vxoam_reroute(&inquiry->remote.route, &ip->dst, &ip->src, &route)
        || !ipv6_addr_equals(&route.src, &ip->src)) {
        route = (struct vxoam_route) { .mtu = 0 };
    }
    vxoam_provider->send(&route, &(struct vxoam_tx) {
                             packet, sent_cb, inquiry, seq,
                         });
}

/* Starts to examine 'remote'.  The link MTU in 'plan' does not matter. */
struct vxoam_inquiry *
vxoam_inquiry_create(const struct vxoam_remote *remote,
                     const struct vxoam_inquiry_options *options,
                     const struct vxoam_exam_plan *plan)
{
    struct vxoam_inquiry *inquiry = xzalloc(sizeof *inquiry);
    struct vxoam_asker *asker = &inquiry->asker;

    inquiry->remote = *remote;
    inquiry->started_at = time_msec();
    smap_init(&inquiry->facts.own);

    vxoam_asker_init(asker, options->timeout * 1000LL,
                     time_wall_usec() - time_usec(), send_cb, inquiry);
    asker->ip = remote->ip;
    asker->encap = remote->encap;
    asker->l3 = remote->encap.payload_type != ETH_TYPE_TEB;
    asker->ports = vxoam_steering_ports(remote->encap.type);
    asker->n_ports = options->n_ports;
    if (remote->encap.type == VXOAM_ENCAP_GRE) {
        asker->encap.type = VXOAM_ENCAP_NONE;
    }
    vxoam_about_sign(asker->prober.handle, &asker->about_question);
    vxoam_silence_note_handle(asker->prober.handle);

    vxoam_exam_init(&inquiry->exam, asker, plan);
    inquiry->exam.plan.link_mtu = remote->route.mtu;

    /* This starts to listen for the peer's packets. */
    vxoam_silence_is_heard(&remote->ip.dst, 0);
    return inquiry;
}

void
vxoam_inquiry_destroy(struct vxoam_inquiry *inquiry)
{
    if (inquiry) {
        if (vxoam_provider->cancel) {
            vxoam_provider->cancel(inquiry);
        }
        vxoam_silence_note_handle(inquiry->asker.prober.handle);
        vxoam_exam_destroy(&inquiry->exam);
        vxoam_asker_destroy(&inquiry->asker);
        vxoam_check_facts_destroy(&inquiry->facts);
        free(inquiry->name);
        free(inquiry);
    }
}

/* Turns a time by time_usec() into one for a command's "run" to return. */
long long int
vxoam_usec_to_wake(long long int usec)
{
    return usec == LLONG_MAX ? LLONG_MAX : DIV_ROUND_UP(usec, 1000);
}

/* Runs the exam.  Returns the time_msec() at which to be called again. */
long long int
vxoam_inquiry_run(struct vxoam_inquiry *inquiry)
{
    return vxoam_usec_to_wake(vxoam_exam_run(&inquiry->exam, time_usec()));
}

/* Returns true if 'arrival' answers one of the requests of 'inquiry'. */
bool
vxoam_inquiry_receive(struct vxoam_inquiry *inquiry,
                      const struct vxoam_arrival *arrival)
{
    const struct vxoam_ip *ip = &arrival->frame.ip;

    /* Only the peer answers inside the tunnel. */
    return ((arrival->kind == VXOAM_ARRIVAL_HOST
             || (arrival->kind == VXOAM_ARRIVAL_TUNNEL
                 && ipv6_addr_equals(&ip->src, &inquiry->asker.ip.dst)))
            && vxoam_echo_prober_receive(&inquiry->asker.prober, ip,
                                         &arrival->encap, arrival->time_us));
}

/* Returns the outer IP length less the inner one, for tenants' packets. */
static uint16_t
find_overhead(const struct vxoam_remote *remote, const struct vxoam_pmtu *pmtu)
{
    const struct vxoam_encap *encap = &remote->encap;
    uint16_t overhead = ((remote->ip.ipv6 ? IPV6_HEADER_LEN : IP_HEADER_LEN)
                         + vxoam_encap_len(encap)
                         + (encap->payload_type == ETH_TYPE_TEB
                            ? ETH_HEADER_LEN : 0));

    /* Flows add Geneve options, which only their packets show. */
    if (encap->type == VXOAM_ENCAP_GENEVE) {
        overhead += vxoam_names_is_chassis(&remote->ip.dst) * OVN_OPTION_LEN;
        overhead = MAX(overhead, pmtu->overhead);
    }
    return overhead;
}

/* Brings 'inquiry->facts' up to date, and remembers the peer's name. */
void
vxoam_inquiry_update_facts(struct vxoam_inquiry *inquiry)
{
    const struct vxoam_remote *remote = &inquiry->remote;
    const struct in6_addr *addr = &remote->ip.dst;
    const struct vxoam_peer *peer = vxoam_peer_find(addr);
    const struct vxoam_switch *sw = vxoam_switch_get();
    const char *name = smap_get(&inquiry->asker.about, "name");
    struct vxoam_check_facts *facts = &inquiry->facts;
    struct vxoam_pmtu pmtu = { .mtu = 0 };

    smap_clear(&facts->own);
    vxoam_about_describe(addr, &facts->own);

    /* Hosts that all have one name, such as "localhost", have none. */
    if (name && strcmp(name, smap_get(&facts->own, "name"))) {
        vxoam_names_set_reported(addr, name, strlen(name));
    }
    free(inquiry->name);
    facts->name = inquiry->name = nullable_xstrdup(vxoam_peer_name(addr));

    if (peer) {
        vxoam_peer_get_pmtu(peer, &pmtu);
    }
    facts->overhead = find_overhead(remote, &pmtu);
    facts->cached_mtu = pmtu.mtu;
    facts->learns_mtu = vxoam_pmtu_is_on(sw, vxoam_switch_remote_settings(
                                             sw, addr));
    facts->heard = vxoam_silence_is_heard(addr, inquiry->started_at);
    facts->shared = vxoam_silence_is_shared(addr);

    facts->avoided = VXOAM_NO_SPORTS;
    VXOAM_SESSION_FOR_EACH_TO (session, addr) {
        if (session->channel->udp_port == remote->encap.dport
            && ipv6_addr_equals(&session->channel->local,
                                &remote->route.from)) {
            facts->avoided = vxoam_monitor_verdict(session->peer)->avoided;
        }
    }
}
