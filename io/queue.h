/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_IO_QUEUE_H
#define VXOAM_IO_QUEUE_H 1

/* A bounded queue of packets, from a provider's threads to the OAM module in
 * the main thread. */

#include <time.h>

#include "mpsc-queue.h"
#include "openvswitch/types.h"
#include "vxoam/lib/echo/packet.h"
#include "vxoam/lib/packet/encap.h"
#include "vxoam/lib/packet/ip.h"

enum vxoam_arrival_kind {
    /* A tunnel packet for this VTEP, with the "pd" flag, or with the "oam"
     * flag and UDP from or to VXOAM_ECHO_PORT inside.  It need not match any
     * tunnel's remote or key.  Its checksums are good. */
    VXOAM_ARRIVAL_TUNNEL,

    /* A packet for this VTEP's underlay address: UDP from or to
     * VXOAM_ECHO_PORT, or an ICMP error that may be about one of the module's
     * probes.  Its checksums are good.  It goes on to the host unless a part
     * of the module claims it.  With 'by_action' it may be for any address. */
    VXOAM_ARRIVAL_HOST,

    /* An echo request, plain or in a tunnel, whose TTL ran out in "dec_ttl" on
     * a bridge that routes the underlay. */
    VXOAM_ARRIVAL_EXPIRED,

    /* A copy of a tunnel packet with the "pd" flag that is being forwarded
     * between two other VTEPs, as it leaves by 'out_port'. */
    VXOAM_ARRIVAL_FORWARDED,
};

/* An underlay packet, with all its headers.  None comes from a tenant, unless
 * the operator's flows gave it to the "vxoam" action. */
struct vxoam_arrival {
    struct mpsc_queue_node node;

    enum vxoam_arrival_kind kind;
    bool by_action;             /* To be handled even if no key is on. */
    bool routed;                /* Forwarded with a lower TTL than it had. */
    long long int time_us;      /* time_usec() on arrival. */
    struct timespec wall;       /* The wall clock on arrival. */

    odp_port_t in_port;         /* Where it entered the datapath. */
    odp_port_t out_port;        /* Where it was going, or ODPP_NONE. */

    struct vxoam_frame frame;   /* Points into 'data'. */
    struct vxoam_encap encap;   /* VXOAM_ENCAP_NONE if not a tunnel packet. */

    size_t size;
    uint8_t data[];
};

struct vxoam_switch;

/* For any thread. */
bool vxoam_is_echo(const struct vxoam_ip *);
bool vxoam_is_inband_echo(const struct vxoam_encap *);
bool vxoam_queue_wants(const struct vxoam_switch *,
                       const struct vxoam_encap *);
bool vxoam_queue_put(const struct vxoam_arrival *, const struct vxoam_frame *);
void vxoam_queue_wake(void);

/* For the main thread. */
void vxoam_queue_init(void);
void vxoam_queue_run(void);
struct vxoam_arrival *vxoam_queue_get(void);
void vxoam_queue_wait(void);

#endif /* vxoam/io/queue.h */
