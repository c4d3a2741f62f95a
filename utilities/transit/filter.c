/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/utilities/transit/filter.h"

#include <errno.h>
#include <linux/filter.h>
#include <linux/if_packet.h>
#include <sys/socket.h>

#include "packets.h"
#include "util.h"
#include "vxoam/lib/echo/packet.h"

#define MAX_PORTS 16
#define MAX_INSNS 128

/* The scratch word that holds the packet's TTL. */
#define MEM_TTL 0

static struct tunnel_port {
    uint16_t number;
    enum vxoam_encap_type type;
} ports[MAX_PORTS] = {
    { VXOAM_VXLAN_PORT, VXOAM_ENCAP_VXLAN },
    { VXOAM_GPE_PORT, VXOAM_ENCAP_GPE },
    { VXOAM_GENEVE_PORT, VXOAM_ENCAP_GENEVE },
};
static size_t n_ports = 3;

/* Has 'udp_port' taken to carry 'type'.  Returns false if there is no room. */
bool
transit_filter_add_port(uint16_t udp_port, enum vxoam_encap_type type)
{
    size_t i = 0;

    while (i < n_ports && ports[i].number != udp_port) {
        i++;
    }
    if (i == MAX_PORTS) {
        return false;
    }
    ports[i] = (struct tunnel_port) { udp_port, type };
    n_ports = MAX(n_ports, i + 1);
    return true;
}

enum vxoam_encap_type
transit_filter_classify(uint16_t udp_port)
{
    for (size_t i = 0; i < n_ports; i++) {
        if (ports[i].number == udp_port) {
            return ports[i].type;
        }
    }
    return VXOAM_ENCAP_NONE;
}

/* The rest of this file is a small assembler for classic BPF, and the filter
 * that is written in it. */
enum label {
    NEXT,                       /* The instruction that follows. */
    IPV6,
    IPV6_OAM,
    IPV6_UDP,
    UDP,
    VXLAN,
    GENEVE,
    ALERT,
    ACCEPT,
    REJECT,
    N_LABELS
};

/* Until it is finished, its jumps hold labels. */
struct program {
    struct sock_filter insns[MAX_INSNS];
    size_t n;
    size_t labels[N_LABELS];
};

static void
jump(struct program *p, uint16_t test, uint32_t k, enum label yes,
     enum label no)
{
    ovs_assert(p->n < MAX_INSNS);
    p->insns[p->n++] = (struct sock_filter) { BPF_JMP | test, yes, no, k };
}

static void
op(struct program *p, uint16_t code, uint32_t k)
{
    ovs_assert(p->n < MAX_INSNS);
    p->insns[p->n++] = (struct sock_filter) { code, NEXT, NEXT, k };
}

static void
go_to(struct program *p, enum label label)
{
    jump(p, BPF_JEQ, 0, label, label);
}

static void
label(struct program *p, enum label name)
{
    p->labels[name] = p->n;
}

static void
resolve_labels(struct program *p)
{
    for (size_t i = 0; i < p->n; i++) {
        struct sock_filter *insn = &p->insns[i];

        insn->jt = insn->jt == NEXT ? 0 : p->labels[insn->jt] - (i + 1);
        insn->jf = insn->jf == NEXT ? 0 : p->labels[insn->jf] - (i + 1);
    }
}

static void
select_tap(struct program *p, enum transit_tap tap)
{
    op(p, BPF_LD | BPF_ABS, SKF_AD_OFF + SKF_AD_PKTTYPE);
    if (tap == TRANSIT_TAP_OUTGOING) {
        jump(p, BPF_JEQ, PACKET_OUTGOING, NEXT, REJECT);
    } else {
        bool hashed = tap == TRANSIT_TAP_HASHED;

        jump(p, BPF_JEQ, PACKET_HOST, NEXT, REJECT);
        op(p, BPF_LD | BPF_ABS, SKF_AD_OFF + SKF_AD_RXHASH);
        jump(p, BPF_JEQ, 0, hashed ? REJECT : NEXT, hashed ? NEXT : REJECT);
    }
}

/* Goes on at UDP with the UDP header's offset in X, and the TTL saved. */
static void
find_udp(struct program *p)
{
    op(p, BPF_LD | BPF_ABS, SKF_AD_OFF + SKF_AD_PROTOCOL);
    jump(p, BPF_JEQ, ETH_TYPE_IP, NEXT, IPV6);
    op(p, BPF_LD | BPF_B | BPF_ABS, offsetof(struct ip_header, ip_proto));
    jump(p, BPF_JEQ, IPPROTO_UDP, NEXT, REJECT);
    op(p, BPF_LD | BPF_H | BPF_ABS, offsetof(struct ip_header, ip_frag_off));
    jump(p, BPF_JSET, IP_MORE_FRAGMENTS | IP_FRAG_OFF_MASK, REJECT, NEXT);
    op(p, BPF_LD | BPF_B | BPF_ABS, offsetof(struct ip_header, ip_ttl));
    op(p, BPF_ST, MEM_TTL);
    op(p, BPF_LDX | BPF_B | BPF_MSH, 0);
    go_to(p, UDP);

    label(p, IPV6);
    jump(p, BPF_JEQ, ETH_TYPE_IPV6, NEXT, REJECT);
    op(p, BPF_LD | BPF_B | BPF_ABS, 7);         /* Hop limit. */
    op(p, BPF_ST, MEM_TTL);
    op(p, BPF_LD | BPF_B | BPF_ABS, 6);         /* Next header. */
    jump(p, BPF_JEQ, IPPROTO_UDP, IPV6_UDP, NEXT);
    jump(p, BPF_JEQ, 253, IPV6_OAM, NEXT);      /* The experimental types. */
    jump(p, BPF_JEQ, 254, IPV6_OAM, REJECT);

    label(p, IPV6_OAM);
    op(p, BPF_LD | BPF_B | BPF_ABS, IPV6_HEADER_LEN);
    jump(p, BPF_JEQ, IPPROTO_UDP, NEXT, REJECT);
    op(p, BPF_LD | BPF_B | BPF_ABS, IPV6_HEADER_LEN + 1);
    op(p, BPF_ALU | BPF_LSH, 3);
    op(p, BPF_ALU | BPF_ADD, IPV6_HEADER_LEN + 8);
    op(p, BPF_MISC | BPF_TAX, 0);
    go_to(p, UDP);

    label(p, IPV6_UDP);
    op(p, BPF_LDX | BPF_IMM, IPV6_HEADER_LEN);
}

/* The bits are those of docs/wire-formats.md. */
static void
find_oam(struct program *p, enum transit_tap tap)
{
    enum label echo = tap == TRANSIT_TAP_OUTGOING ? REJECT : ACCEPT;

    label(p, UDP);
    op(p, BPF_LD | BPF_H | BPF_IND, offsetof(struct udp_header, udp_dst));
    for (size_t i = 0; i < n_ports; i++) {
        jump(p, BPF_JEQ, ports[i].number,
             ports[i].type == VXOAM_ENCAP_GENEVE ? GENEVE : VXLAN, NEXT);
    }
    jump(p, BPF_JEQ, VXOAM_ECHO_PORT, echo, REJECT);

    label(p, VXLAN);
    op(p, BPF_LD | BPF_B | BPF_IND, UDP_HEADER_LEN + 7);
    jump(p, BPF_JSET, 0x01, ACCEPT, NEXT);      /* "pd". */
    op(p, BPF_LD | BPF_B | BPF_IND, UDP_HEADER_LEN);
    op(p, BPF_ALU | BPF_AND, 0x41);
    jump(p, BPF_JEQ, 0x01, ALERT, REJECT);      /* "oam", but not "trace". */

    label(p, GENEVE);
    op(p, BPF_LD | BPF_H | BPF_IND, UDP_HEADER_LEN);
    jump(p, BPF_JSET, 0x0080, NEXT, REJECT);    /* The O bit. */
    jump(p, BPF_JSET, 0x3f00, NEXT, ALERT);     /* Any options. */
    op(p, BPF_LD | BPF_W | BPF_IND, UDP_HEADER_LEN + 8);
    jump(p, BPF_JEQ, VXOAM_GENEVE_OPTION, ACCEPT, ALERT);

    label(p, ALERT);
    op(p, BPF_LD | BPF_MEM, MEM_TTL);
    jump(p, BPF_JGT, 1, REJECT, echo);
}

/* Attaches the filter for 'tap' to the packet socket 'fd', whose packets start
 * at the IP header.  Returns 0 or a positive errno value. */
int
transit_filter_attach(int fd, enum transit_tap tap)
{
    struct program p = { .n = 0 };
    struct sock_fprog fprog;

    /* The kernel wants to see a scratch word set on every path. */
    op(&p, BPF_ST, MEM_TTL);
    select_tap(&p, tap);
    find_udp(&p);
    find_oam(&p, tap);
    label(&p, ACCEPT);
    op(&p, BPF_RET, UINT32_MAX);
    label(&p, REJECT);
    op(&p, BPF_RET, 0);
    resolve_labels(&p);

    memset(&fprog, 0, sizeof fprog);
    fprog.len = p.n;
    fprog.filter = p.insns;
    return (setsockopt(fd, SOL_SOCKET, SO_ATTACH_FILTER, &fprog, sizeof fprog)
            ? errno : 0);
}
