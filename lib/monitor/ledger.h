/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_MONITOR_LEDGER_H
#define VXOAM_MONITOR_LEDGER_H 1

/* The responder's record of the probes that other monitors have sent it, from
 * which it writes its receipts.  When full, it forgets the monitor that has
 * been quiet the longest. */

#include "openvswitch/hmap.h"
#include "openvswitch/list.h"
#include "vxoam/lib/base/limiter.h"
#include "vxoam/lib/monitor/message.h"

#define VXOAM_LEDGER_MAX_ACCOUNTS 32768

struct vxoam_ledger {
    struct hmap accounts;
    struct ovs_list by_age;     /* The oldest first. */

    double credit;              /* Replies that may be sent. */
    long long int credited_at;
    struct vxoam_limiter limiter;
};

#define VXOAM_LEDGER_INITIALIZER(LEDGER) {                  \
        .accounts = HMAP_INITIALIZER(&(LEDGER)->accounts),  \
        .by_age = OVS_LIST_INITIALIZER(&(LEDGER)->by_age),  \
    }

void vxoam_ledger_clear(struct vxoam_ledger *);
bool vxoam_ledger_admit(struct vxoam_ledger *, const struct in6_addr *from,
                        unsigned int rate, long long int now_ms);
void vxoam_ledger_note(struct vxoam_ledger *, const struct in6_addr *from,
                       uint32_t handle, uint32_t seq, bool refused);
void vxoam_ledger_read(const struct vxoam_ledger *,
                       const struct in6_addr *from, uint32_t handle,
                       uint32_t seq, struct vxoam_receipt *);

#endif /* vxoam/lib/monitor/ledger.h */
