/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/echo/prober.h"

#include <limits.h>
#include <time.h>

#include "dp-packet.h"
#include "packets.h"
#include "vxoam/lib/base/bytes.h"
#include "vxoam/lib/base/counter.h"
#include "vxoam/lib/base/secret.h"
#include "vxoam/lib/packet/fingerprint.h"

VXOAM_COUNTER_DEFINE(echo_request_sent, "echo requests sent by commands");
VXOAM_COUNTER_DEFINE(echo_reply_received,
                     "echo replies to a command's requests");
VXOAM_COUNTER_DEFINE(echo_icmp_received,
                     "ICMP errors about a command's requests");
VXOAM_COUNTER_DEFINE(echo_drop_late_reply,
                     "echo replies that came too late or more than once");

/* A Linux router sends its ICMP error before ovs-vxoam-transit can reply, so
 * an error stands only after this part of the timeout has gone by. */
#define GRACE_DIVISOR 4

struct probe {
    struct ovs_list node;
    struct vxoam_fingerprint fingerprint;
    long long int sent;
    long long int deadline;     /* When 'result' becomes final. */
    struct vxoam_echo_result result;

    /* To send it again, without its mapping. */
    struct vxoam_echo_request request;
    struct vxoam_ip ip;
    struct vxoam_encap encap;
};

void
vxoam_echo_prober_init(struct vxoam_echo_prober *prober, long long int timeout,
                       long long int wall_offset,
                       vxoam_echo_prober_send_func *send, void *aux)
{
    *prober = (struct vxoam_echo_prober) {
        .send = send,
        .aux = aux,
        .timeout = timeout,
        .wall_offset = wall_offset,
        .handle = vxoam_secret(),
    };
    ovs_list_init(&prober->probes);
}

void
vxoam_echo_prober_destroy(struct vxoam_echo_prober *prober)
{
    struct probe *probe;

    LIST_FOR_EACH_POP (probe, node, &prober->probes) {
        free(probe->result.ddmaps);
        free(probe);
    }
    prober->n_probes = 0;
}

/* Sends 'request_', whose handle and time it fills in, and returns the length
 * of the packet. */
size_t
vxoam_echo_prober_send(struct vxoam_echo_prober *prober,
                       const struct vxoam_echo_request *request_,
                       const struct vxoam_ip *ip_,
                       const struct vxoam_encap *encap, long long int now)
{
    struct vxoam_echo_request request = *request_;
    struct probe *probe = xzalloc(sizeof *probe);
    long long int wall_us = now + prober->wall_offset;
    struct timespec wall = {
        .tv_sec = wall_us / 1000000,
        .tv_nsec = wall_us % 1000000 * 1000,
    };
    struct vxoam_ip ip = *ip_;
    struct dp_packet *packet;
    size_t length;

    if (prober->translated && !request.ddmap) {
        request.egress = &prober->egress;
    }
    request.handle = prober->handle;
    request.sent = vxoam_echo_timestamp(&wall);
    ip.id = vxoam_fingerprint_next_id();
    packet = vxoam_echo_compose(&request, &ip, encap);
    length = dp_packet_size(packet);

    vxoam_fingerprint_probe(packet, &probe->fingerprint);
    probe->request = request;
    probe->request.ddmap = NULL;
    probe->ip = ip;
    probe->encap = *encap;
    probe->sent = now;
    probe->deadline = LLONG_MAX;
    probe->result.seq = request.seq;
    ovs_list_push_back(&prober->probes, &probe->node);
    prober->n_probes++;

    prober->send(prober->aux, packet, request.seq);
    return length;
}

static struct probe *
find_probe(const struct vxoam_echo_prober *prober, uint32_t seq)
{
    struct probe *probe;

    LIST_FOR_EACH (probe, node, &prober->probes) {
        if (probe->result.seq == seq) {
            return probe;
        }
    }
    return NULL;
}

/* Notes that request 'seq' left at time 'when', or with 'error', never will.
 * Its timeout starts here, so that resolving a next hop does not use it up. */
void
vxoam_echo_prober_sent(struct vxoam_echo_prober *prober, uint32_t seq,
                       int error, long long int when)
{
    struct probe *probe = find_probe(prober, seq);

    if (!probe) {
        return;
    } else if (error) {
        probe->result.outcome = VXOAM_OUTCOME_UNSENT;
        probe->result.error = error;
        probe->deadline = when;
    } else {
        VXOAM_COUNT(echo_request_sent);
        probe->sent = when;
        probe->deadline = when + prober->timeout;
    }
}

/* Collects the mappings in 'msg'.  Returns false if one is malformed. */
static bool
parse_ddmaps(const struct vxoam_echo *msg, struct vxoam_echo_result *result)
{
    struct vxoam_tlvs tlvs = msg->tlvs;
    struct vxoam_ddmap ddmap;
    size_t allocated = 0;
    struct vxoam_tlv tlv;

    while (result->n_ddmaps < VXOAM_MAX_DDMAPS
           && vxoam_tlv_next(&tlvs, &tlv)) {
        enum vxoam_parse_result parsed = (tlv.type == VXOAM_TLV_DDMAP
                                          ? vxoam_ddmap_parse(&tlv, &ddmap)
                                          : VXOAM_PARSE_UNKNOWN);

        if (parsed == VXOAM_PARSE_MALFORMED) {
            free(result->ddmaps);
            return false;
        } else if (parsed == VXOAM_PARSE_OK) {
            if (result->n_ddmaps == allocated) {
                result->ddmaps = x2nrealloc(result->ddmaps, &allocated,
                                            sizeof ddmap);
            }
            result->ddmaps[result->n_ddmaps++] = ddmap;
        }
    }
    return true;
}

/* The remote has replied from the very address that it says it lacks, so NAT
 * is translating that.  Replaces 'probe' by one that asks for the address
 * inside its 'reply', or for any if there is none. */
static void
ask_behind_nat(struct vxoam_echo_prober *prober, struct probe *probe,
               const struct vxoam_echo_packet *reply, long long int now)
{
    prober->translated = true;
    if (reply->encap.type != VXOAM_ENCAP_NONE) {
        prober->egress = vxoam_target_from_addr(&reply->inner.ip.src);
    } else {
        struct in6_addr any = (probe->ip.ipv6 ? in6addr_any
                               : in6_addr_mapped_ipv4(0));

        prober->egress = vxoam_target_from_addr(&any);
        prober->egress.prefix.plen = probe->ip.ipv6 ? 0 : 96;
    }

    ovs_list_remove(&probe->node);
    prober->n_probes--;
    vxoam_echo_prober_send(prober, &probe->request, &probe->ip, &probe->encap,
                           now);
    free(probe);
}

static bool
receive_reply(struct vxoam_echo_prober *prober,
              const struct vxoam_echo_packet *p, long long int when)
{
    struct probe *probe = find_probe(prober, p->msg.seq);
    struct vxoam_echo_result result = {
        .seq = p->msg.seq,
        .outcome = VXOAM_OUTCOME_REPLY,
        .from = p->outer.src,
        .code = p->msg.code,
        .subcode = p->msg.subcode,
        .length = p->outer.length,
    };

    if (!probe || probe->result.outcome == VXOAM_OUTCOME_REPLY
        || when > probe->sent + prober->timeout) {
        VXOAM_COUNT(echo_drop_late_reply);
        return true;
    }

    /* The source port leads the UDP header, in band or not. */
    if (p->msg.sent != probe->request.sent
        || p->udp.dport != vxoam_get16(probe->fingerprint.payload)
        || !parse_ddmaps(&p->msg, &result)) {
        return false;
    }

    VXOAM_COUNT(echo_reply_received);
    if (result.code == VXOAM_CODE_NO_MAPPING && result.subcode == 1
        && ipv6_addr_equals(&result.from, &probe->ip.dst)
        && !probe->request.egress) {
        free(result.ddmaps);
        ask_behind_nat(prober, probe, p, when);
        return true;
    }
    if (prober->on_reply) {
        prober->on_reply(prober->aux, p);
    }
    result.rtt = MAX(0, when - probe->sent);
    probe->result = result;
    probe->deadline = when;
    return true;
}

static bool
receive_icmp(struct vxoam_echo_prober *prober, const struct vxoam_ip *ip,
             long long int when)
{
    long long int grace = (prober->errors_are_final ? 0
                           : prober->timeout / GRACE_DIVISOR);
    struct vxoam_fingerprint fingerprint;
    struct vxoam_icmp icmp;
    struct probe *probe;

    if (!vxoam_fingerprint_error(ip, &icmp, &fingerprint)) {
        return false;
    }
    icmp.quote = NULL;
    icmp.quote_size = 0;

    LIST_FOR_EACH (probe, node, &prober->probes) {
        if (vxoam_fingerprint_matches(&probe->fingerprint, &fingerprint)) {
            VXOAM_COUNT(echo_icmp_received);
            if (probe->result.outcome == VXOAM_OUTCOME_SILENCE) {
                probe->result.outcome = VXOAM_OUTCOME_ICMP;
                probe->result.from = ip->src;
                probe->result.rtt = MAX(0, when - probe->sent);
                probe->result.icmp = icmp;
                probe->deadline = MIN(probe->deadline, when + grace);
            }
            return true;
        }
    }
    return false;
}

/* Returns true if the packet that arrived at time 'when' is for 'prober'. */
bool
vxoam_echo_prober_receive(struct vxoam_echo_prober *prober,
                          const struct vxoam_ip *ip,
                          const struct vxoam_encap *encap, long long int when)
{
    struct vxoam_echo_packet p;

    if (encap->type == VXOAM_ENCAP_NONE && ip->proto != IPPROTO_UDP) {
        return receive_icmp(prober, ip, when);
    }
    return (vxoam_echo_unwrap(ip, encap, &p) && p.msg.handle == prober->handle
            && vxoam_echo_is_reply(&p) && receive_reply(prober, &p, when));
}

/* Takes the oldest request whose result is final at time 'now'.  Returns false
 * if there is none. */
bool
vxoam_echo_prober_next_result(struct vxoam_echo_prober *prober,
                              long long int now,
                              struct vxoam_echo_result *result)
{
    struct probe *probe;

    LIST_FOR_EACH (probe, node, &prober->probes) {
        if (probe->deadline <= now) {
            *result = probe->result;
            ovs_list_remove(&probe->node);
            prober->n_probes--;
            free(probe);
            return true;
        }
    }
    return false;
}

/* Returns when the next result is due, or LLONG_MAX. */
long long int
vxoam_echo_prober_deadline(const struct vxoam_echo_prober *prober)
{
    long long int deadline = LLONG_MAX;
    const struct probe *probe;

    LIST_FOR_EACH (probe, node, &prober->probes) {
        deadline = MIN(deadline, probe->deadline);
    }
    return deadline;
}
