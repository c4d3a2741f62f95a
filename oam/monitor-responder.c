/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/oam/monitor-responder.h"

#include "vxoam/lib/base/counter.h"
#include "vxoam/lib/monitor/ledger.h"
#include "vxoam/lib/vtep/peer.h"
#include "vxoam/lib/vtep/switch.h"
#include "vxoam/oam/remote.h"
#include "vxoam/oam/session.h"
#include "vxoam/oam/steering.h"

VXOAM_COUNTER_DEFINE(monitor_probe_answered,
                     "probes of other monitors that were answered");

/* There can be any number of senders that are not our peers.  They have their
 * own ledger, so that they cannot use up the rate or the memory of the
 * peers. */
static struct vxoam_ledger peers = VXOAM_LEDGER_INITIALIZER(&peers);
static struct vxoam_ledger strangers = VXOAM_LEDGER_INITIALIZER(&strangers);

static struct vxoam_ledger *
ledger_for(const struct in6_addr *from)
{
    return vxoam_peer_find(from) ? &peers : &strangers;
}

void
vxoam_monitor_forget_probes(void)
{
    vxoam_ledger_clear(&peers);
    vxoam_ledger_clear(&strangers);
}

static bool
is_on(const struct in6_addr *remote)
{
    return (vxoam_session_next(remote, NULL)
            || (vxoam_switch_remote_settings(vxoam_switch_get(), remote)
                ->features & VXOAM_F_MONITOR));
}

/* A probe that is refused still arrived, and its sender has to know that, or
 * it would blame the path. */
static bool
admit(const struct vxoam_echo_packet *request, unsigned int rate,
      long long int now_ms)
{
    const struct in6_addr *from = &request->outer.src;
    struct vxoam_ledger *ledger = ledger_for(from);
    bool admitted = vxoam_ledger_admit(ledger, from, rate, now_ms);

    if (request->encap.type != VXOAM_ENCAP_NONE) {
        vxoam_ledger_note(ledger, from, request->msg.handle, request->msg.seq,
                          !admitted);
    }
    return admitted;
}

static void
answer(const struct vxoam_echo_packet *request, const struct vxoam_tlv *tlv,
       struct vxoam_echo_reply *reply)
{
    const struct in6_addr *from = &request->outer.src;
    struct vxoam_target vn = { .type = VXOAM_TARGET_L2_VN };
    struct vxoam_receipt receipt = { .span = 0 };
    struct vxoam_count_request counts;

    if (request->encap.type != VXOAM_ENCAP_NONE) {
        vxoam_ledger_read(ledger_for(from), from, request->msg.handle,
                          request->msg.seq, &receipt);
    }
    if (vxoam_monitor_asked_vni(tlv, &vn.vni)) {
        receipt.vni = (vxoam_remote_has_target(request, &vn)
                       ? VXOAM_VNI_PRESENT : VXOAM_VNI_MISSING);
    }
    if (request->encap.type != VXOAM_ENCAP_NONE
        && vxoam_provider->read_arrivals
        && vxoam_monitor_asked_counts(tlv, &counts)) {
        vxoam_provider->read_arrivals(&request->outer, request->encap.dport,
                                      &counts, &receipt.tenants);
    }
    VXOAM_SESSION_FOR_EACH_TO (session, from) {
        if (!receipt.mtu) {
            receipt.mtu = vxoam_session_health(session).mtu;
        }
        vxoam_monitor_probed_by(session->peer);
    }

    VXOAM_COUNT(monitor_probe_answered);
    vxoam_monitor_answer(tlv, &receipt, reply);
    vxoam_steering_set_hash(reply->packet, &reply->encap);
}

const struct vxoam_echo_question vxoam_monitor_question = {
    .tlv_type = VXOAM_TLV_MONITOR,
    .is_on = is_on,
    .admit = admit,
    .answer = answer,
};
