/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_CHECK_ASKER_H
#define VXOAM_CHECK_ASKER_H 1

/* Sends echo requests to one peer at a pace that harms nobody, and tells each
 * step of an exam what became of its own.  Times are in microseconds. */

#include "openvswitch/list.h"
#include "smap.h"
#include "vxoam/lib/echo/about.h"
#include "vxoam/lib/echo/prober.h"
#include "vxoam/lib/monitor/ports.h"

enum vxoam_question_kind {
    VXOAM_ASK_PLAIN,
    VXOAM_ASK_ABOUT,            /* For the peer's name and settings. */
    VXOAM_ASK_RECEIPT,          /* Which of the earlier ones have arrived? */
    VXOAM_ASK_VNI,
};

struct vxoam_question;

typedef void vxoam_answer_func(void *aux, const struct vxoam_question *,
                               const struct vxoam_echo_result *);

/* Source ports are given by their index, as in lib/monitor/ports.h. */
struct vxoam_question {
    vxoam_answer_func *answer;
    void *aux;
    size_t tag;                 /* For the caller. */

    enum vxoam_question_kind kind;
    bool plain_udp;             /* Outside the tunnel. */
    uint8_t port;
    uint8_t back;               /* For the reply to VXOAM_ASK_RECEIPT. */
    uint8_t ttl;                /* Or 0 for the tunnel's. */
    uint16_t size;              /* Outer IP length, or 0 for the least. */
    bool pad_reply;
    uint32_t vni;               /* For VXOAM_ASK_VNI. */

    /* From later receipts, for VXOAM_ASK_RECEIPT. */
    bool arrived;
    bool refused;               /* By the peer's rate limit. */
};

/* A rate that several askers share. */
struct vxoam_budget {
    unsigned int rate;          /* Requests a second. */
    long long int next;
};

struct vxoam_asker {
    /* The owner sets these after vxoam_asker_init(). */
    struct vxoam_ip ip;         /* The headers of tunnel traffic. */
    struct vxoam_encap encap;   /* VXOAM_ENCAP_NONE if it has no OAM flag. */
    bool l3;
    const uint16_t *ports;      /* The UDP port of each index. */
    size_t n_ports;
    struct vxoam_about_question about_question;
    struct vxoam_budget own;
    struct vxoam_budget *shared;        /* Or NULL. */

    /* What the peer has said. */
    struct smap about;          /* Empty until it says anything. */
    bool has_receipts;

    struct vxoam_echo_prober prober;

    /* Private. */
    vxoam_echo_prober_send_func *send;
    void *aux;
    struct ovs_list planned;
    struct ovs_list flying;
    uint32_t seq;
    uint32_t window_start;
    long long int sent_at;
};

void vxoam_asker_init(struct vxoam_asker *, long long int timeout,
                      long long int wall_offset,
                      vxoam_echo_prober_send_func *, void *aux);
void vxoam_asker_destroy(struct vxoam_asker *);

void vxoam_asker_ask(struct vxoam_asker *, const struct vxoam_question *);
void vxoam_asker_forget(struct vxoam_asker *, const void *aux);
bool vxoam_asker_has_planned(const struct vxoam_asker *);

void vxoam_asker_collect(struct vxoam_asker *, long long int now);
long long int vxoam_asker_send(struct vxoam_asker *, long long int now);

#endif /* vxoam/lib/check/asker.h */
