/* SPDX-License-Identifier: Apache-2.0 */

/* The switch as the ingress of probes, its own or a controller's.  What comes
 * back to a probe's source, ICMP errors above all, is turned into reports, so
 * that both kinds of collector hear the same. */

#include <config.h>

#include "dp-packet.h"
#include "flow.h"
#include "timeval.h"
#include "vxoam/lib/base/counter.h"
#include "vxoam/lib/base/secret.h"
#include "vxoam/lib/echo/packet.h"
#include "vxoam/lib/packet/fingerprint.h"
#include "vxoam/oam/pd-private.h"
#include "vxoam/oam/silence.h"
#include "vxoam/oam/steering.h"

VXOAM_COUNTER_DEFINE(pd_probes_sent, "probes put on the underlay");
VXOAM_COUNTER_DEFINE(pd_probes_injected, "probes taken from a controller");
VXOAM_COUNTER_DEFINE(pd_icmp_received, "ICMP errors about our probes");
VXOAM_COUNTER_DEFINE(pd_drop_refused, "probes that this VTEP could not send");
VXOAM_COUNTER_DEFINE(pd_drop_inject_no_keys,
                     "probes from a controller, with no key file to check");
VXOAM_COUNTER_DEFINE(pd_drop_inject_not_allowed,
                     "probes from a controller that is not allowed");
VXOAM_COUNTER_DEFINE(pd_sent_full,
                     "probes forgotten while an error about them could "
                     "still come");

/* At most this many probes are remembered, until they are answered. */
#define MAX_SENT 4096

/* No collector waits longer for an answer, in milliseconds. */
#define MAX_TIMEOUT 10000

/* A remote is up if it has sent a packet in this many milliseconds. */
#define HEARD_TIME 2000

struct sent {
    struct hmap_node node;
    bool open;                  /* In 'by_fingerprint'. */
    bool own;
    long long int at;
    uint32_t handle;            /* Of the echo request, for a control probe. */
    struct vxoam_fingerprint fingerprint;
    struct vxoam_pd_msg probe;
};

struct vxoam_pd_collector *vxoam_pd_collector;

static struct sent *ring;
static size_t ring_next;
static struct hmap by_fingerprint = HMAP_INITIALIZER(&by_fingerprint);

/* Forgets the probes that were sent, and frees their memory. */
void
vxoam_pd_ingress_flush(void)
{
    hmap_clear(&by_fingerprint);
    free(ring);
    ring = NULL;
}

static void
close_sent(struct sent *sent)
{
    if (sent->open) {
        hmap_remove(&by_fingerprint, &sent->node);
        sent->open = false;
    }
}

/* Remembers that 'packet' stands for 'probe'. */
static void
remember(const struct vxoam_pd_msg *probe, bool own, uint32_t handle,
         const struct dp_packet *packet)
{
    long long int now = time_msec();
    struct sent *sent;

    if (!ring) {
        ring = xcalloc(MAX_SENT, sizeof *ring);
    }
    sent = &ring[ring_next];
    ring_next = (ring_next + 1) % MAX_SENT;

    if (sent->open && now < sent->at + MAX_TIMEOUT) {
        VXOAM_COUNT(pd_sent_full);
    }
    close_sent(sent);
    *sent = (struct sent) {
        .open = true,
        .own = own,
        .at = now,
        .handle = handle,
        .probe = *probe,
    };
    vxoam_pd_detach(&sent->probe);
    vxoam_fingerprint_probe(packet, &sent->fingerprint);
    hmap_insert(&by_fingerprint, &sent->node, sent->fingerprint.hash);
}

/* Gives 'report' to the origin of its probe, which with 'own' is this switch,
 * and to the configured collector. */
static void
tell(struct vxoam_pd_msg *report, bool own, long long int time_us)
{
    const struct vxoam_settings *settings;

    if (own) {
        vxoam_pd_collector_receive(vxoam_pd_collector, report, NULL, time_us);
    }
    settings = vxoam_switch_remote_settings(vxoam_switch_get(),
                                            &report->ip.dst);
    vxoam_pd_report_send(report, !own, settings, NULL);
}

static void
refuse(struct vxoam_pd_msg *probe, bool own, const char *why)
{
    struct vxoam_pd_report *report = &probe->report;

    VXOAM_COUNT(pd_drop_refused);
    *report = (struct vxoam_pd_report) {
        .hop.role = VXOAM_PD_REFUSED,
        .hop.addr = probe->ip.src,
    };
    ovs_strlcpy(report->refusal, why, sizeof report->refusal);
    tell(probe, own, time_usec());
}

/* Returns why no probe of 'size' bytes can go to 'remote', or NULL. */
const char *
vxoam_pd_check_remote(const struct vxoam_remote *remote, size_t size)
{
    return (!(remote->features & VXOAM_PD_FEATURES)
            ? "path detection is off for that remote"
            : remote->encap.type == VXOAM_ENCAP_NONE
            ? "the switch has no VXLAN or Geneve interface"
            : remote->encap.type == VXOAM_ENCAP_GRE
            ? "GRE has no source port to choose a path by, and no PD flag"
            : !vxoam_addr_is_unicast(&remote->ip.dst)
            ? "the remote is not a unicast address"
            : remote->route_error ? "there is no route to the remote"
            : size > remote->route.mtu ? "size is more than the uplink's MTU"
            : NULL);
}

/* Sends an echo request in plain UDP, to which any host that is up answers, if
 * only with "port unreachable".  Its tenants' packets will do as well. */
static void
send_control(struct vxoam_pd_msg *probe, bool own,
             const struct vxoam_remote *remote)
{
    struct vxoam_echo_request request = {
        .handle = vxoam_secret() | 1,
        .seq = ring_next,
    };
    struct vxoam_encap plain = { .sport = remote->encap.sport };
    struct vxoam_ip ip = remote->ip;
    struct dp_packet *packet;

    if (vxoam_silence_is_heard(&ip.dst, time_msec() - HEARD_TIME)) {
        probe->report.hop.role = VXOAM_PD_ALIVE;
        probe->report.hop.addr = ip.dst;
        tell(probe, own, time_usec());
        return;
    }

    ip.id = vxoam_fingerprint_next_id();
    packet = vxoam_echo_compose(&request, &ip, &plain);
    remember(probe, own, request.handle, packet);
    vxoam_send(&remote->route, packet);
}

/* Gives 'probe' what it leaves to the ingress.  Returns what the flow gets
 * that it stands for, or all zeros if there is none. */
static struct vxoam_flow_port
complete_probe(struct vxoam_pd_msg *probe, const struct vxoam_remote *remote)
{
    uint8_t flags = probe->request.flags;
    struct vxoam_flow_port port = { .sport = 0 };
    struct flow flow;

    if (flags & VXOAM_PD_TUNNEL_ENCAP) {
        probe->encap.type = remote->encap.type;
        probe->encap.dport = remote->encap.dport;
        probe->encap.options_len = 0;
        probe->ip.tos = remote->ip.tos;
    }
    if (flags & VXOAM_PD_TUNNEL_VNI) {
        probe->encap.key = remote->encap.key;
    }

    /* These two tell an ICMP error about this probe from the others. */
    probe->ip.id = vxoam_fingerprint_next_id();
    probe->encap.flags |= FLOW_TNL_F_CSUM;

    if (probe->type != VXOAM_PD_TRACKING) {
        return port;
    }
    vxoam_pd_pseudo_to_flow(probe->pseudo, &flow);
    port = vxoam_remote_port_of(remote, &flow);
    if (flags & VXOAM_PD_TUNNEL_ENCAP) {
        probe->ip.tos = port.tos;
    }
    if (!(flags & VXOAM_PD_KEEP_PORT)) {
        probe->encap.sport = port.sport;
    } else {
        /* Steering may have moved the flow since the run began. */
        port.sport = port.sport == probe->encap.sport ? port.sport : 0;
        port.doubt = NULL;
    }
    return port;
}

static void
report_ingress(struct vxoam_pd_msg *probe, bool own, bool predicted,
               const struct vxoam_remote *remote,
               const struct dp_packet *packet)
{
    const struct vxoam_port *tunnel;

    tunnel = vxoam_switch_find_remote(vxoam_switch_get(), &probe->ip.dst,
                                      &probe->encap);
    probe->report = (struct vxoam_pd_report) {
        .hop = {
            .role = VXOAM_PD_INGRESS,
            .addr = probe->ip.src,
            .in = vxoam_pd_iface_of_tunnel(tunnel),
            .out = vxoam_pd_iface_of(
                vxoam_provider->get_uplink(&remote->route, packet)),
            .next_hop = remote->route.next_hop,
        },
        .ttl = probe->ip.ttl,
        .predicted = predicted,
        .wall_us = time_wall_usec(),
    };
    vxoam_pd_transport_identify(vxoam_pd_transport, &probe->report.hop);
    tell(probe, own, time_usec());
}

static void
send_probe(struct vxoam_pd_msg *probe, bool own,
           const struct vxoam_remote *remote)
{
    const char *why = vxoam_pd_check_remote(remote, probe->request.size);
    struct dp_packet *packet;
    struct vxoam_flow_port port;

    if (why || !ipv6_addr_equals(&probe->ip.src, &remote->ip.src)) {
        refuse(probe, own, why ? why : "the ingress VTEP reaches that remote "
                                       "from another address");
        return;
    } else if (probe->request.flags & VXOAM_PD_CONTROL) {
        send_control(probe, own, remote);
        return;
    }

    port = complete_probe(probe, remote);
    packet = vxoam_pd_transport_encode(vxoam_pd_transport, probe,
                                       probe->request.size);
    if (!packet) {
        refuse(probe, own, "there is no key to sign with");
        return;
    }
    if (port.sport) {
        dp_packet_set_rss_hash(packet, port.hash);
    } else {
        vxoam_steering_set_hash(packet, &probe->encap);
    }
    vxoam_pd_transport_remember(vxoam_pd_transport, probe, packet);
    remember(probe, own, 0, packet);

    if (!(probe->request.flags & VXOAM_PD_LAST_HOP)) {
        report_ingress(probe, own, port.doubt != NULL, remote, packet);
    }
    VXOAM_COUNT(pd_probes_sent);
    vxoam_send(&remote->route, packet);
}

static const uint32_t *
vni_of(const struct vxoam_pd_msg *probe)
{
    return (probe->request.flags & VXOAM_PD_TUNNEL_VNI ? NULL
            : &probe->encap.key);
}

/* The tunnel is looked up for each probe, since it may change or go. */
void
vxoam_pd_send_own(struct vxoam_pd_msg *probe,
                  const struct vxoam_pd_params *params)
{
    struct vxoam_remote remote;

    probe->time = time_wall();
    probe->request.flags |= VXOAM_PD_IN_BAND;
    probe->request.collector.port
        = vxoam_pd_transport_port(vxoam_pd_transport);
    if (params->tunnel) {
        char *error = vxoam_remote_parse(params->tunnel, vni_of(probe),
                                         &remote);

        if (error || !ipv6_addr_equals(&remote.ip.dst, &probe->ip.dst)) {
            free(error);
            refuse(probe, true, "the tunnel has gone");
            return;
        }
    } else {
        vxoam_remote_find(&probe->ip.dst, vni_of(probe), &remote);
    }
    send_probe(probe, true, &remote);
}

/* Sends on 'probe', just decoded, for the controller at 'sender'.  A
 * controller is not a tunnel peer, so its signature is enough unless
 * "vxoam-allow" is set. */
void
vxoam_pd_send_injected(struct vxoam_pd_msg *probe,
                       const struct in6_addr *sender)
{
    const struct vxoam_settings *settings = vxoam_switch_get()->settings;
    struct vxoam_remote remote;

    if (!vxoam_pd_transport_keys(vxoam_pd_transport)) {
        VXOAM_COUNT(pd_drop_inject_no_keys);
    } else if (!settings->allow_peers
               && !vxoam_prefixes_contain(&settings->allow, sender)) {
        VXOAM_COUNT(pd_drop_inject_not_allowed);
    } else if (vxoam_pd_transport_admit(vxoam_pd_transport, probe,
                                        settings->rate)) {
        VXOAM_COUNT(pd_probes_injected);
        vxoam_remote_find(&probe->ip.dst, vni_of(probe), &remote);
        send_probe(probe, false, &remote);
    }
}

static void
answer(struct sent *sent, enum vxoam_pd_role role,
       const struct vxoam_arrival *arrival)
{
    struct vxoam_pd_report *report = &sent->probe.report;

    close_sent(sent);
    report->hop.role = role;
    report->hop.addr = arrival->frame.ip.src;
    report->wall_us = timespec_to_usec(&arrival->wall);
    tell(&sent->probe, sent->own, arrival->time_us);
}

static bool
receive_error(const struct vxoam_arrival *arrival)
{
    struct vxoam_fingerprint quoted;
    struct vxoam_icmp icmp;
    struct sent *sent;

    if (!vxoam_fingerprint_error(&arrival->frame.ip, &icmp, &quoted)) {
        return false;
    }

    HMAP_FOR_EACH_WITH_HASH (sent, node, quoted.hash, &by_fingerprint) {
        if (vxoam_fingerprint_matches(&sent->fingerprint, &quoted)) {
            VXOAM_COUNT(pd_icmp_received);
            icmp.quote = NULL;
            sent->probe.report.icmp = icmp;
            answer(sent, VXOAM_PD_ICMP, arrival);
            return true;
        }
    }
    return false;
}

static bool
receive_echo_reply(const struct vxoam_arrival *arrival)
{
    struct vxoam_echo_packet reply;
    struct sent *sent;

    if (!vxoam_echo_unwrap(&arrival->frame.ip, &arrival->encap, &reply)
        || !vxoam_echo_is_reply(&reply) || reply.msg.seq >= MAX_SENT) {
        return false;
    }

    sent = &ring[reply.msg.seq];
    if (!sent->open || !sent->handle || sent->handle != reply.msg.handle) {
        return false;
    }
    answer(sent, VXOAM_PD_ALIVE, arrival);
    return true;
}

/* Returns true if 'arrival' answers one of the probes that left here. */
bool
vxoam_pd_ingress_receive(const struct vxoam_arrival *arrival)
{
    return (ring && arrival->kind == VXOAM_ARRIVAL_HOST
            && (receive_error(arrival) || receive_echo_reply(arrival)));
}
