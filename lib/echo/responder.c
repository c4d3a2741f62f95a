/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/echo/responder.h"

#include "dp-packet.h"
#include "packets.h"
#include "vxoam/lib/base/counter.h"
#include "vxoam/lib/base/limiter.h"

VXOAM_COUNTER_DEFINE(echo_drop_bad_source,
                     "echo requests from an address or port that is no one's");
VXOAM_COUNTER_DEFINE(echo_no_reply_wanted,
                     "echo requests that asked for no reply");
VXOAM_COUNTER_DEFINE(echo_request_malformed,
                     "echo requests answered as malformed");
VXOAM_COUNTER_DEFINE(echo_request_not_understood,
                     "echo requests answered as not understood");
VXOAM_COUNTER_DEFINE(echo_lookup_limit,
                     "echo replies cut short by the limit on route lookups");
VXOAM_COUNTER_DEFINE(echo_reply_sent, "echo replies sent");
VXOAM_COUNTER_DEFINE(echo_reply_cut,
                     "echo replies that left something out to fit");

#define MAX_TARGETS UINT8_MAX   /* As many as a subcode can point at. */
#define MAX_LOOKUPS 16384       /* In a second. */
#define REPLY_TOS_LEN 4

/* Keeps a reply with Errored TLVs within 1280 bytes, by either carrier. */
#define MAX_ERRORED_MESSAGE 1120

/* What the sanity check found in a request. */
struct query {
    bool transit;
    struct vxoam_tlvs targets;
    bool has_ddmap;
    struct vxoam_ddmap ddmap;
};

/* Returns false, and counts why, if 'request' is to get no reply at all. */
bool
vxoam_echo_wants_reply(const struct vxoam_echo_packet *request)
{
    if (!vxoam_addr_is_unicast(&request->outer.src) || !request->udp.sport
        || vxoam_addr_is_group(&request->outer.dst)) {
        VXOAM_COUNT(echo_drop_bad_source);
        return false;
    }

    if (request->msg.reply_mode == VXOAM_REPLY_NONE
        || (request->msg.flags & VXOAM_ECHO_F_TTL_EXPIRED
            && request->outer.ttl > 1)) {
        VXOAM_COUNT(echo_no_reply_wanted);
        return false;
    }
    return true;
}

/* Returns true if a node may make one more route lookup to divide a mask.  One
 * request can ask for a thousand, so the rate of requests does not bound
 * them. */
bool
vxoam_echo_may_look_up(long long int now_ms)
{
    static struct vxoam_limiter limiter;

    /* A single user gets 8/9 of a limiter's rate. */
    if (vxoam_limiter_admit(&limiter, 0, MAX_LOOKUPS / 8 * 9, now_ms)) {
        return true;
    }
    VXOAM_COUNT(echo_lookup_limit);
    return false;
}

/* Copies 'tlv', which is not understood, to 'message' if there is room. */
static void
put_errored(struct dp_packet *message, const struct vxoam_tlv *tlv)
{
    if (dp_packet_size(message) + tlv->length <= MAX_ERRORED_MESSAGE) {
        vxoam_tlv_put(message, tlv->type, tlv->value, tlv->length);
    }
}

/* Judges the 'position'th sub-TLV of the Target Object.  A transit hop looks
 * only at the first, and can act only on a prefix. */
static enum vxoam_parse_result
check_target(const struct vxoam_tlv *tlv, size_t position, bool transit)
{
    enum vxoam_parse_result result;
    struct vxoam_target target;

    if (transit && position > 1) {
        return VXOAM_PARSE_OK;
    }

    result = vxoam_target_parse(tlv, &target);
    if (transit) {
        return (result == VXOAM_PARSE_OK && vxoam_target_is_vn(&target)
                ? VXOAM_PARSE_UNKNOWN : result);
    }
    return (result == VXOAM_PARSE_UNKNOWN && tlv->type >= VXOAM_TLV_OPTIONAL
            ? VXOAM_PARSE_OK : result);
}

/* Judges a Target Object.  Appends one that holds just the sub-TLVs that are
 * not understood, if there are any, to 'errored'. */
static enum vxoam_parse_result
check_targets(struct vxoam_tlvs targets, bool transit,
              struct dp_packet *errored)
{
    size_t offset = vxoam_tlv_open(errored, VXOAM_TLV_TARGET);
    enum vxoam_parse_result worst = VXOAM_PARSE_OK;
    struct vxoam_tlv tlv;
    size_t n = 0;

    while (vxoam_tlv_next(&targets, &tlv)) {
        enum vxoam_parse_result result = check_target(&tlv, ++n, transit);

        if (result == VXOAM_PARSE_UNKNOWN) {
            put_errored(errored, &tlv);
        }
        worst = MAX(worst, result);
    }

    vxoam_tlv_close(errored, offset);
    if (worst == VXOAM_PARSE_OK) {
        dp_packet_set_size(errored, offset);
    }
    return (!n || n > MAX_TARGETS || targets.size ? VXOAM_PARSE_MALFORMED
            : worst);
}

/* Judges 'tlv', notes it in 'query' or 'reply', and appends it to the reply if
 * it is not understood. */
static enum vxoam_parse_result
check_tlv(const struct vxoam_tlv *tlv, struct query *query,
          struct vxoam_echo_reply *reply)
{
    enum vxoam_parse_result result;

    switch (tlv->type) {
    case VXOAM_TLV_TARGET:
        if (query->targets.data) {
            return VXOAM_PARSE_MALFORMED;
        }
        query->targets = vxoam_tlv_children(tlv, 0);
        return check_targets(query->targets, query->transit, reply->packet);

    case VXOAM_TLV_DDMAP:
        result = (query->has_ddmap ? VXOAM_PARSE_MALFORMED
                  : vxoam_ddmap_parse(tlv, &query->ddmap));
        query->has_ddmap = true;
        break;

    case VXOAM_TLV_REPLY_TOS:
        if (tlv->length != REPLY_TOS_LEN) {
            return VXOAM_PARSE_MALFORMED;
        }
        reply->ip.tos = tlv->value[0];
        return VXOAM_PARSE_OK;

    case VXOAM_TLV_PAD:
        return tlv->length ? VXOAM_PARSE_OK : VXOAM_PARSE_MALFORMED;

    case VXOAM_TLV_ERRORED:
        return VXOAM_PARSE_OK;

    default:
        result = (tlv->type >= VXOAM_TLV_OPTIONAL ? VXOAM_PARSE_OK
                  : VXOAM_PARSE_UNKNOWN);
        break;
    }

    if (result == VXOAM_PARSE_UNKNOWN) {
        put_errored(reply->packet, tlv);
    }
    return result;
}

/* The sanity check.  Returns VXOAM_CODE_NONE if 'msg' passes, with 'query'
 * filled in.  Otherwise, returns the code, having made 'reply' say so. */
static uint8_t
check_request(const struct vxoam_echo *msg, struct query *query,
              struct vxoam_echo_reply *reply)
{
    size_t offset = vxoam_tlv_open(reply->packet, VXOAM_TLV_ERRORED);
    enum vxoam_parse_result worst = VXOAM_PARSE_OK;
    struct vxoam_tlvs tlvs = msg->tlvs;
    struct vxoam_tlv tlv;

    while (worst != VXOAM_PARSE_MALFORMED && vxoam_tlv_next(&tlvs, &tlv)) {
        enum vxoam_parse_result result = check_tlv(&tlv, query, reply);

        worst = MAX(worst, result);
    }

    if (worst == VXOAM_PARSE_MALFORMED || tlvs.size || !query->targets.data
        || msg->version != VXOAM_ECHO_VERSION
        || msg->reply_mode != VXOAM_REPLY_UDP) {
        VXOAM_COUNT(echo_request_malformed);
        dp_packet_set_size(reply->packet, offset);
        vxoam_echo_set_code(reply->packet, VXOAM_CODE_MALFORMED, 0);
        return VXOAM_CODE_MALFORMED;
    } else if (worst == VXOAM_PARSE_UNKNOWN) {
        VXOAM_COUNT(echo_request_not_understood);
        vxoam_tlv_close(reply->packet, offset);
        vxoam_echo_set_code(reply->packet, VXOAM_CODE_NOT_UNDERSTOOD, 0);
        return VXOAM_CODE_NOT_UNDERSTOOD;
    }
    dp_packet_set_size(reply->packet, offset);
    return VXOAM_CODE_NONE;
}

/* Returns true if this node is the one that the previous hop expected.  An
 * interface index is that hop's own, so it cannot be checked here. */
static bool
mapping_matches(const struct query *query, const struct vxoam_echo_node *node,
                void *aux)
{
    const struct vxoam_ddmap *ddmap = &query->ddmap;

    return (!query->has_ddmap || !vxoam_ddmap_names_neighbor(ddmap)
            || (node->has_address(aux, &ddmap->addr, false)
                && (!ddmap->numbered
                    || node->has_address(aux, &ddmap->if_addr, true))));
}

static bool
is_any_address(const struct vxoam_prefix *prefix)
{
    return prefix->plen == (vxoam_addr_is_ipv6(&prefix->addr) ? 0 : 96);
}

/* Returns the position, from 1, of the first target that this node does not
 * have, or 0 if it has them all. */
static uint8_t
find_missing_target(struct vxoam_tlvs targets,
                    const struct vxoam_echo_node *node, void *aux)
{
    struct vxoam_target target;
    struct vxoam_tlv tlv;

    for (size_t position = 1; vxoam_tlv_next(&targets, &tlv); position++) {
        if (vxoam_target_parse(&tlv, &target) == VXOAM_PARSE_OK
            && !(vxoam_target_is_vn(&target)
                 ? node->has_vn && node->has_vn(aux, &target)
                 : (is_any_address(&target.prefix)
                    || node->has_address(aux, &target.prefix.addr, false)))) {
            return position;
        }
    }
    return 0;
}

/* Fills in 'reply' for a 'request' that is addressed to this node, and returns
 * its code.  With a null 'node', checks only that the request is sane. */
uint8_t
vxoam_echo_answer_edge(const struct vxoam_echo_packet *request,
                       const struct vxoam_echo_node *node, void *aux,
                       struct vxoam_echo_reply *reply)
{
    struct query query = { .transit = false };
    uint8_t code = check_request(&request->msg, &query, reply);

    if (code == VXOAM_CODE_NONE && node) {
        uint8_t missing = find_missing_target(query.targets, node, aux);

        code = (missing ? VXOAM_CODE_NO_MAPPING
                : !mapping_matches(&query, node, aux) ? VXOAM_CODE_MISMATCH
                : VXOAM_CODE_EGRESS);
        vxoam_echo_set_code(reply->packet, code, missing);
    }
    return code;
}

/* Shares the values in 'offer' out among the '*n' next hops in 'hops', and
 * adds any next hop that turns up on the way. */
static void
share_out(const struct vxoam_echo_packet *request,
          const struct vxoam_mask *offer,
          const struct vxoam_echo_node *node, void *aux,
          struct vxoam_ddmap hops[], size_t *n)
{
    uint16_t sport = (request->encap.type == VXOAM_ENCAP_NONE
                      ? request->udp.sport : request->encap.sport);
    bool ports = offer->type == VXOAM_MASK_PORTS;

    if (!ports && !request->outer.ipv6) {
        return;
    }

    VXOAM_MASK_FOR_EACH (value, offer) {
        struct vxoam_ddmap chosen, *hop;

        if (!node->choose_hop(aux, ports ? value : sport,
                              ports ? request->outer.label : value, &chosen)) {
            return;
        }

        hop = vxoam_ddmap_find_or_add(hops, n, VXOAM_MAX_DDMAPS, &chosen);
        if (hop) {
            if (!hop->mask.type) {
                vxoam_mask_init(&hop->mask, offer->type, offer->base,
                                offer->n_bits);
            }
            vxoam_mask_add(&hop->mask, value);
        }
    }
}

static size_t
total_len(const struct vxoam_ddmap hops[], size_t n)
{
    size_t len = 0;

    for (size_t i = 0; i < n; i++) {
        len += vxoam_ddmap_len(&hops[i]);
    }
    return len;
}

/* Appends 'hops' to 'packet' within 'room' bytes.  To make them fit, it
 * answers for less and less of 'offer', and at last leaves next hops out,
 * first those that none of it goes to. */
static void
put_hops(struct dp_packet *packet, size_t room, const struct vxoam_mask *offer,
         struct vxoam_ddmap hops[], size_t n)
{
    uint32_t first = vxoam_mask_next(offer, 0);
    size_t len;

    if (total_len(hops, n) > room) {
        VXOAM_COUNT(echo_reply_cut);
    }
    for (uint32_t n_bits = offer->n_bits / 2;
         n_bits >= VXOAM_MASK_MIN_BITS && total_len(hops, n) > room;
         n_bits /= 2) {
        for (size_t i = 0; i < n; i++) {
            vxoam_mask_narrow(&hops[i].mask, first, n_bits);
        }
    }

    len = total_len(hops, n);
    for (size_t i = 0; i < n; i++) {
        size_t hop_len = vxoam_ddmap_len(&hops[i]);

        if (len > room && !vxoam_mask_count(&hops[i].mask)) {
            len -= hop_len;
        } else if (hop_len <= room) {
            vxoam_ddmap_put(packet, &hops[i]);
            len -= hop_len;
            room -= hop_len;
        }
    }
}

/* Returns how long the reply from a transit hop may get. */
static size_t
max_length(const struct vxoam_echo_packet *request)
{
    return MIN(VXOAM_IPV6_MIN_MTU,
               VXOAM_ECHO_MAX_GAIN * request->outer.length);
}

/* Returns false if the first target has no route.  If it is the request's own
 * 'dst', as it usually is, the caller is about to look that up anyway. */
static bool
target_has_route(const struct query *query, const struct in6_addr *dst,
                 const struct vxoam_echo_node *node, void *aux)
{
    struct vxoam_tlvs targets = query->targets;
    struct vxoam_target target;
    struct vxoam_ddmap hop;
    struct vxoam_tlv tlv;

    return (vxoam_tlv_next(&targets, &tlv)
            && vxoam_target_parse(&tlv, &target) == VXOAM_PARSE_OK
            && (ipv6_addr_equals(&target.prefix.addr, dst)
                || node->list_hops(aux, &target.prefix.addr, &hop, 1)));
}

/* Fills in 'reply' for a 'request' whose TTL ran out at this node.  A transit
 * hop has no tunnel, so it answers in plain UDP. */
void
vxoam_echo_answer_transit(const struct vxoam_echo_packet *request,
                          const struct vxoam_echo_node *node, void *aux,
                          struct vxoam_echo_reply *reply)
{
    const struct in6_addr *dst = &request->outer.dst;
    struct query query = { .transit = true };
    struct vxoam_ddmap *hops;
    size_t n;

    reply->encap.type = VXOAM_ENCAP_NONE;
    if (check_request(&request->msg, &query, reply) != VXOAM_CODE_NONE) {
        return;
    }

    hops = xmalloc(VXOAM_MAX_DDMAPS * sizeof *hops);
    n = (target_has_route(&query, dst, node, aux)
         ? node->list_hops(aux, dst, hops, VXOAM_MAX_DDMAPS) : 0);
    if (!n) {
        vxoam_echo_set_code(reply->packet, VXOAM_CODE_NO_MAPPING, 1);
    } else if (!mapping_matches(&query, node, aux)) {
        vxoam_echo_set_code(reply->packet, VXOAM_CODE_MISMATCH, 0);
    } else {
        vxoam_echo_set_code(reply->packet, VXOAM_CODE_FORWARD, 0);
        share_out(request, &query.ddmap.mask, node, aux, hops, &n);
        for (size_t i = 0; i < n; i++) {
            hops[i].has_multipath = query.ddmap.has_multipath;
        }
        put_hops(reply->packet,
                 max_length(request) - vxoam_echo_reply_length(reply, request),
                 &query.ddmap.mask, hops, n);
    }
    free(hops);
}

/* Ends 'reply' with the padding that 'request' wants back, and returns it as
 * an IP packet.  Padding that would take the reply past both 1280 bytes and
 * the request's own length, which the path is known to carry, is left out. */
struct dp_packet *
vxoam_echo_finish(const struct vxoam_echo_packet *request,
                  struct vxoam_echo_reply *reply)
{
    struct vxoam_tlv pad;

    if (vxoam_tlv_find(request->msg.tlvs, VXOAM_TLV_PAD, &pad)
        && pad.length && pad.value[0] == VXOAM_PAD_COPY
        && vxoam_echo_tlvs_are_whole(&request->msg)) {
        const uint8_t *start = pad.value - VXOAM_TLV_HEADER_LEN;
        const uint8_t *end = request->udp.payload + request->udp.size;
        size_t size = MIN(VXOAM_TLV_HEADER_LEN + ROUND_UP(pad.length, 4),
                          (size_t) (end - start));

        if (vxoam_echo_reply_length(reply, request) + size
            <= MAX(max_length(request), request->outer.length)) {
            dp_packet_put(reply->packet, start, size);
        } else {
            VXOAM_COUNT(echo_reply_cut);
        }
    }

    VXOAM_COUNT(echo_reply_sent);
    vxoam_echo_reply_wrap(reply, request);
    return reply->packet;
}
