/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_ECHO_PROBER_H
#define VXOAM_ECHO_PROBER_H 1

/* Keeps track of the echo requests that one command has in flight, and tells
 * what became of each.  Times are in microseconds. */

#include "openvswitch/list.h"
#include "vxoam/lib/echo/ddmap.h"
#include "vxoam/lib/echo/packet.h"
#include "vxoam/lib/packet/icmp.h"

/* Those who send should wait while this many are in flight. */
#define VXOAM_MAX_IN_FLIGHT 256

enum vxoam_outcome {
    VXOAM_OUTCOME_SILENCE,
    VXOAM_OUTCOME_REPLY,
    VXOAM_OUTCOME_ICMP,
    VXOAM_OUTCOME_UNSENT,
};

struct vxoam_echo_result {
    uint32_t seq;
    enum vxoam_outcome outcome;

    /* REPLY and ICMP. */
    struct in6_addr from;
    long long int rtt;

    /* REPLY. */
    uint8_t code;
    uint8_t subcode;
    uint16_t length;            /* Of the outermost IP packet. */
    struct vxoam_ddmap *ddmaps; /* For the receiver of the result to free. */
    size_t n_ddmaps;

    struct vxoam_icmp icmp;     /* ICMP, without the quote. */
    int error;                  /* UNSENT: a positive errno value. */
};

/* Takes a packet to send, and sees to it that vxoam_echo_prober_sent() is
 * called for 'seq', before it returns or later. */
typedef void vxoam_echo_prober_send_func(void *aux, struct dp_packet *,
                                         uint32_t seq);

struct vxoam_echo_prober {
    vxoam_echo_prober_send_func *send;
    void *aux;
    long long int timeout;
    long long int wall_offset;  /* The wall clock less the caller's. */

    /* The owner may set these.  'on_reply' sees each reply that is taken. */
    void (*on_reply)(void *aux, const struct vxoam_echo_packet *);
    bool errors_are_final;      /* Wait for no reply after an ICMP error. */

    uint32_t handle;
    /* If the remote is behind NAT, what it takes its address to be. */
    bool translated;
    struct vxoam_target egress;

    struct ovs_list probes;
    size_t n_probes;
};

void vxoam_echo_prober_init(struct vxoam_echo_prober *, long long int timeout,
                            long long int wall_offset,
                            vxoam_echo_prober_send_func *, void *aux);
void vxoam_echo_prober_destroy(struct vxoam_echo_prober *);

size_t vxoam_echo_prober_send(struct vxoam_echo_prober *,
                              const struct vxoam_echo_request *,
                              const struct vxoam_ip *,
                              const struct vxoam_encap *, long long int now);
void vxoam_echo_prober_sent(struct vxoam_echo_prober *, uint32_t seq,
                            int error, long long int when);
bool vxoam_echo_prober_receive(struct vxoam_echo_prober *,
                               const struct vxoam_ip *,
                               const struct vxoam_encap *, long long int when);

bool vxoam_echo_prober_next_result(struct vxoam_echo_prober *,
                                   long long int now,
                                   struct vxoam_echo_result *);
long long int vxoam_echo_prober_deadline(const struct vxoam_echo_prober *);

#endif /* vxoam/lib/echo/prober.h */
