/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_PATHS_MESSAGE_H
#define VXOAM_PATHS_MESSAGE_H 1

/* Path-detection packets.  See docs/wire-formats.md.
 *
 * A probe is an IP packet: a tunnel header with the "pd" flag, the
 * pseudo-header, and the OAM PDU.  A report is a copy of a probe to which a
 * device has added its own TLVs.  Reports, and probes on their way from a
 * controller to the ingress VTEP, travel whole as the payload of UDP.  From
 * the egress to the ingress, that datagram goes inside the tunnel. */

#include "vxoam/lib/config/value.h"
#include "vxoam/lib/packet/encap.h"
#include "vxoam/lib/packet/icmp.h"
#include "vxoam/lib/packet/ip.h"
#include "vxoam/lib/packet/tlv.h"
#include "vxoam/lib/paths/keys.h"

struct dp_packet;
struct flow;

#define VXOAM_PD_PORT 14789     /* For reports and injected probes. */
#define VXOAM_PD_PSEUDO_LEN 128
#define VXOAM_PD_TRANSACTION_LEN 16
#define VXOAM_PD_NAME_SIZE 64
#define VXOAM_PD_MAX_SIZE 9216  /* Of a padded probe. */

/* A device sends reports from this many UDP ports, so that they do not all
 * take the same way back.  The probe chooses among them by index. */
#define VXOAM_PD_REPORT_PORTS 16

enum vxoam_pd_type {
    VXOAM_PD_TRAVERSAL = 1,
    VXOAM_PD_TRACKING = 2,
};

/* What a report is about. */
enum vxoam_pd_role {
    VXOAM_PD_NO_ROLE,           /* A probe, or a router with no vxoam. */
    VXOAM_PD_INGRESS = 1,
    VXOAM_PD_ROUTER = 2,
    VXOAM_PD_BRIDGE = 3,        /* Forwards without lowering the TTL. */
    VXOAM_PD_EGRESS = 4,

    /* From the ingress VTEP, on behalf of others. */
    VXOAM_PD_ICMP = 5,          /* The probe drew an ICMP error. */
    VXOAM_PD_ALIVE = 6,         /* The remote answered the control probe. */
    VXOAM_PD_REFUSED = 7,       /* The probe was not sent. */
};

/* Names hold printable ASCII only, whatever was on the wire. */
struct vxoam_pd_iface {
    uint32_t index;             /* Zero if unknown. */
    char name[VXOAM_PD_NAME_SIZE];
};

/* A device, as one probe passed through it.  All zeros is a silent one. */
struct vxoam_pd_hop {
    enum vxoam_pd_role role;
    struct in6_addr addr;       /* Where the probe came in. */
    uint32_t device;            /* The same in all of a device's reports. */
    char name[VXOAM_PD_NAME_SIZE];
    struct vxoam_pd_iface in;
    struct vxoam_pd_iface out;
    struct in6_addr next_hop;   /* All zeros if unknown. */
};

enum vxoam_pd_request_flags {
    VXOAM_PD_LAST_HOP = 1 << 0,     /* Hops that forward it do not report. */

    /* For the ingress VTEP. */
    VXOAM_PD_KEEP_PORT = 1 << 1,    /* Do not compute the source port. */
    VXOAM_PD_TUNNEL_ENCAP = 1 << 2, /* Use the tunnel's kind of header. */
    VXOAM_PD_TUNNEL_VNI = 1 << 3,   /* Use the tunnel's VNI. */
    VXOAM_PD_CONTROL = 1 << 4,      /* Send a control probe instead. */

    /* For the egress VTEP. */
    VXOAM_PD_IN_BAND = 1 << 5,      /* Report through the tunnel. */
};

/* What the origin of a probe asks for. */
struct vxoam_pd_request {
    struct vxoam_endpoint collector;    /* No address: the probe's source. */
    uint8_t report_ports[2];    /* Each report goes once on each. */
    uint8_t flags;              /* VXOAM_PD_LAST_HOP and so on. */
    uint16_t size;              /* IP length to pad to. */
};

struct vxoam_pd_report {
    struct vxoam_pd_hop hop;
    uint8_t ttl;                /* Of the probe as it came in. */
    uint8_t report_port;
    bool predicted;             /* The ingress is not sure of the port. */
    uint32_t held_us;           /* From the probe's arrival to this report. */
    uint64_t wall_us;           /* The probe's arrival, in Unix time. */

    struct vxoam_icmp icmp;     /* With VXOAM_PD_ICMP; it has no quote. */
    char refusal[128];          /* With VXOAM_PD_REFUSED. */
};

struct vxoam_pd_msg {
    struct vxoam_ip ip;
    struct vxoam_encap encap;
    uint8_t pseudo[VXOAM_PD_PSEUDO_LEN];
    enum vxoam_pd_type type;

    bool has_transaction;
    uint8_t transaction[VXOAM_PD_TRANSACTION_LEN];
    uint32_t time;              /* When it was made, in Unix seconds, or 0. */

    uint8_t inject_port;        /* For a controller to send it on. */

    bool has_request;
    struct vxoam_pd_request request;
    struct vxoam_pd_report report;      /* Its role is zero in a probe. */

    /* Only from vxoam_pd_decode().  The pointers are into its input. */
    struct vxoam_tlvs tlvs;
    bool is_signed;             /* It has an Authentication TLV. */
    uint8_t key_id;
    const uint8_t *digest;
};

bool vxoam_pd_decode(const void *, size_t, struct vxoam_pd_msg *);
struct dp_packet *vxoam_pd_encode(const struct vxoam_pd_msg *, size_t size,
                                  const struct vxoam_pd_key *);
bool vxoam_pd_verify(const struct vxoam_pd_msg *, const struct vxoam_pd_key *);
void vxoam_pd_detach(struct vxoam_pd_msg *);
void vxoam_pd_set_text(char *, size_t size, const char *);

void vxoam_pd_pseudo_from_flow(const struct flow *,
                               uint8_t pseudo[VXOAM_PD_PSEUDO_LEN]);
void vxoam_pd_pseudo_to_flow(const uint8_t pseudo[VXOAM_PD_PSEUDO_LEN],
                             struct flow *);

#endif /* vxoam/lib/paths/message.h */
