/* SPDX-License-Identifier: Apache-2.0 */

/* Says why a peer does not answer. */

#include <config.h>

#include "vxoam/lib/check/diagnosis-private.h"

#include <errno.h>

static void
explain_unsent(const struct vxoam_exam *exam, struct vxoam_problem *p)
{
    int error = exam->contact.error.error;

    if (error == ENETUNREACH) {
        vxoam_problem_find(p, "down", "This host has no route to the peer "
                           "that its tunnels can use.");
        vxoam_problem_advise(p, "Check the uplink, its address, and \"ip "
                             "route get %s\".", PEER(exam));
    } else if (error == EHOSTUNREACH) {
        vxoam_problem_find(p, "down", "The next hop towards the peer does not "
                           "answer ARP or neighbor discovery.");
        vxoam_problem_advise(p, "Check the uplink, and the next hop that \"ip "
                             "route get %s\" names.", PEER(exam));
    } else {
        vxoam_problem_find(p, "unsure", "No probe could be sent (%s).",
                           ovs_strerror(error));
        vxoam_problem_advise(p, "Try again.");
    }
}

static void
explain_silence(const struct vxoam_exam *exam,
                const struct vxoam_check_facts *facts, struct vxoam_problem *p)
{
    if (facts->shared) {
        vxoam_problem_find(p, "unsure", "No answer came, but another VTEP has "
                           "this host's address and may be getting them.");
        vxoam_problem_advise(p, "Run \"ovs-vxoam check\" on the peer.");
    } else if (facts->heard) {
        vxoam_problem_find(p, "unsure", "The peer's tunnel packets arrive, "
                           "but it answers no probe.  Either it has no OAM "
                           "and a firewall, or the way there is broken.");
        vxoam_problem_advise(p, "Set vxoam-echo=true on the peer, and check "
                             "again.");
    } else {
        vxoam_problem_find(p, "down", "The peer does not answer at all, in "
                           "the tunnel or outside it.  It is down or cut off, "
                           "or it has no OAM and a firewall.");
        vxoam_problem_advise(p, "Check that the host is up.  \"ovs-vxoam "
                             "trace %s\" shows how far probes get.",
                             PEER(exam));
    }
}

/* Says why the peer does not take part, if it does not. */
void
vxoam_diagnose_reach(const struct vxoam_exam *exam,
                     const struct vxoam_check_facts *facts,
                     struct vxoam_problem *p)
{
    const struct vxoam_echo_result *error = &exam->contact.error;
    uint16_t udp_port = exam->asker->encap.dport;

    switch (exam->contact.reach) {
    case VXOAM_REACH_OK:
        break;

    case VXOAM_REACH_UNKNOWN:
        vxoam_problem_find(p, "unsure", "The peer had not answered yet.");
        vxoam_problem_advise(p, "Let the command run to its end.");
        break;

    case VXOAM_REACH_ECHO_OFF:
        vxoam_problem_find(p, "no-oam", "The peer is up and its tunnel works, "
                           "but it has vxoam-echo off.");
        vxoam_problem_advise(p, "Set vxoam-echo=true on the peer.");
        break;

    case VXOAM_REACH_NO_OAM:
        vxoam_problem_find(p, "no-oam", "The peer is up, but takes no part in "
                           "OAM.  It does not run vxoam, has it off, or does "
                           "not allow this host.");
        vxoam_problem_advise(p, "Set vxoam-echo=true on the peer.  It also "
                             "needs a tunnel to %s, or that address in "
                             "vxoam-allow.", ADDR(&exam->asker->ip.src));
        break;

    case VXOAM_REACH_BLOCKED:
        vxoam_problem_find(p, "tunnel-blocked", "The tunnel is blocked: the "
                           "peer answers outside it, but not on UDP port "
                           "%"PRIu16".", udp_port);
        vxoam_problem_advise(p, "Let UDP port %"PRIu16" through every "
                             "firewall between the two hosts, both ways, and "
                             "check that the peer's tunnel uses that port.",
                             udp_port);
        break;

    case VXOAM_REACH_REJECTED:
        if (ipv6_addr_equals(&error->from, &exam->asker->ip.dst)) {
            vxoam_problem_find(p, "tunnel-blocked", "The peer rejects the "
                               "tunnel's UDP port %"PRIu16".", udp_port);
            vxoam_problem_advise(p, "Check that the peer has a tunnel on that "
                                 "UDP port, and that its firewall admits it.");
        } else {
            vxoam_problem_find(p, "tunnel-blocked", "A firewall at %s rejects "
                               "the tunnel's UDP port %"PRIu16".",
                               ADDR(&error->from), udp_port);
            vxoam_problem_advise(p, "Let that UDP port through, both ways.");
        }
        break;

    case VXOAM_REACH_UNSENT:
        explain_unsent(exam, p);
        break;

    case VXOAM_REACH_UNREACHABLE:
        vxoam_problem_find(p, "down", "The router %s says that %s.",
                           ADDR(&error->from),
                           error->icmp.kind == VXOAM_ICMP_TTL_EXCEEDED
                           ? "the TTL ran out, as it does in a routing loop"
                           : "it cannot reach the peer");
        vxoam_problem_advise(p, "Check that the host is up, and that router's "
                             "route to it.");
        break;

    case VXOAM_REACH_SILENT:
        explain_silence(exam, facts, p);
        break;
    }
}

/* Says why a peer that is up has reported none of path detection's probes,
 * which were padded to 'size'. */
void
vxoam_diagnose_no_report(const struct vxoam_exam *exam,
                         const struct vxoam_check_facts *facts, size_t size,
                         struct vxoam_problem *p)
{
    const struct smap *about = &exam->asker->about;
    enum vxoam_reach reach = exam->contact.reach;

    if (reach == VXOAM_REACH_NO_OAM) {
        vxoam_problem_find(p, "no-oam", "No OAM reply, though the peer is up."
                           "  It does not run vxoam, has it off, or does not "
                           "allow this host.");
        vxoam_problem_advise(p, "Set vxoam-pd=true on the peer.  It also "
                             "needs a tunnel to %s, or that address in "
                             "vxoam-allow.", ADDR(&exam->asker->ip.src));
        return;
    } else if (reach != VXOAM_REACH_OK && reach != VXOAM_REACH_ECHO_OFF) {
        vxoam_diagnose_reach(exam, facts, p);
        return;
    } else if (!smap_is_empty(about) && !detects_paths(about)) {
        vxoam_problem_find(p, "no-oam", "The peer has vxoam-pd off.");
        vxoam_problem_advise(p, "Set vxoam-pd=true on the peer.");
        return;
    }

    vxoam_compare_signing(&facts->own, about, "settings-differ", p);
    if (p->cause) {
        return;
    } else if (smap_is_empty(about)) {
        vxoam_problem_find(p, "unsure", "The peer answers ping, but not path "
                           "detection.  It has vxoam-pd off or lacks the "
                           "signing key%s.",
                           size ? ", or the probes are too big" : "");
        vxoam_problem_advise(p, "Run \"ovs-appctl vxoam/show\" on the peer.");
    } else if (size) {
        vxoam_problem_find(p, "narrow-path", "Small probes reach the peer, "
                           "but none of %"PRIuSIZE" bytes did.", size);
        vxoam_problem_advise(p, "Run \"ovs-vxoam mtu %s\".", PEER(exam));
    } else {
        vxoam_problem_find(p, "unsure", "The peer answers ping and has "
                           "vxoam-pd on, but sent no report.");
        vxoam_problem_advise(p, "Run \"ovs-vxoam check %s\", and read the "
                             "pd_drop counters in \"ovs-vxoam metrics\" on "
                             "the peer.", PEER(exam));
    }
}
