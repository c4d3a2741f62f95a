/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_MONITOR_MESSAGE_H
#define VXOAM_MONITOR_MESSAGE_H 1

/* The monitor's probe: an echo request with VXOAM_TLV_MONITOR.  The reply says
 * which of the probes before it arrived, and, if asked, how many of the
 * tenants' packets did.  See docs/wire-formats.md. */

#include "vxoam/lib/echo/packet.h"
#include "vxoam/lib/monitor/ports.h"

/* How many earlier probes a reply can speak for. */
#define VXOAM_RECEIPT_SPAN 128

/* How many ports one probe can ask about.  It then still fits any path. */
#define VXOAM_MAX_COUNTS 64

struct vxoam_monitor_probe {
    bool control;               /* In plain UDP, with no sequence number. */
    uint32_t handle;
    uint32_t seq;
    uint8_t out;                /* Index of its source port. */
    uint8_t back;               /* Index of the reply's. */
    uint16_t size;              /* Outer IP length, or 0 for the least. */

    bool asks_vni;              /* Does the peer have 'vni'? */
    uint32_t vni;

    /* If nonnull, it asks for the counts of these ports. */
    const struct vxoam_sport_set *counted;
};

/* A probe's question about the tenants' packets. */
struct vxoam_count_request {
    size_t n;
    uint16_t ports[VXOAM_MAX_COUNTS];   /* UDP source ports. */
};

/* The answer.  Each count starts when its port is first asked about, and
 * wraps around. */
struct vxoam_count_reply {
    uint32_t epoch;             /* Changes if the counts start again. */
    size_t n;                   /* 0 if the responder does not count. */
    uint32_t counts[VXOAM_MAX_COUNTS];
};

enum vxoam_vni_answer {
    VXOAM_VNI_UNKNOWN,
    VXOAM_VNI_PRESENT,
    VXOAM_VNI_MISSING,
};

/* The TLV in a reply.  Bit 'age' of a map is about the probe whose sequence
 * number is 'age' + 1 less than the reply's. */
struct vxoam_receipt {
    uint16_t mtu;               /* That the responder found to us, or 0. */
    uint8_t vni;                /* VXOAM_VNI_*. */
    uint8_t span;               /* The number of bits that count. */
    uint8_t arrived[VXOAM_RECEIPT_SPAN / 8];
    uint8_t refused[VXOAM_RECEIPT_SPAN / 8];    /* Arrived, got no reply. */
    struct vxoam_count_reply tenants;
};

static inline bool
vxoam_receipt_get(const uint8_t map[], size_t age)
{
    return map[age / 8] & (0x80 >> age % 8);
}

static inline void
vxoam_receipt_set(uint8_t map[], size_t age)
{
    map[age / 8] |= 0x80 >> age % 8;
}

struct dp_packet *vxoam_monitor_compose(const struct vxoam_monitor_probe *,
                                        uint64_t timestamp,
                                        const struct vxoam_ip *,
                                        const struct vxoam_encap *,
                                        const uint16_t ports[]);
bool vxoam_monitor_asked_vni(const struct vxoam_tlv *question, uint32_t *vni);
bool vxoam_monitor_asked_counts(const struct vxoam_tlv *question,
                                struct vxoam_count_request *);
void vxoam_monitor_answer(const struct vxoam_tlv *question,
                          const struct vxoam_receipt *,
                          struct vxoam_echo_reply *);
bool vxoam_receipt_parse(const struct vxoam_echo *, struct vxoam_receipt *);
bool vxoam_monitor_quoted_handle(const struct vxoam_ip *quote,
                                 enum vxoam_encap_type, uint32_t *handle);

#endif /* vxoam/lib/monitor/message.h */
