/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/datapath-netdev/senders.h"

#include "hash.h"
#include "ovs-thread.h"
#include "random.h"
#include "vxoam/lib/packet/encap.h"
#include "vxoam/lib/packet/ip.h"

atomic_uint32_t vxoam_senders[VXOAM_SENDER_SLOTS];

/* Keeps a tenant from choosing a VLAN that makes it look like another. */
static uint32_t
basis(void)
{
    static struct ovsthread_once once = OVSTHREAD_ONCE_INITIALIZER;
    static uint32_t value;

    if (ovsthread_once_start(&once)) {
        value = random_uint32();
        ovsthread_once_done(&once);
    }
    return value;
}

uint32_t
vxoam_network(const struct in6_addr *remote, const struct vxoam_encap *encap,
              uint16_t vlan)
{
    uint32_t hash = hash_3words(encap->key, encap->dport << 16 | vlan,
                                encap->group ^ basis());

    if (encap->options_len) {
        hash = hash_bytes(encap->options, encap->options_len, hash);
    }
    return vxoam_addr_hash(remote, hash);
}

/* 'remote' is null, and 'key' is ignored, for a port that is not a tunnel. */
uint32_t
vxoam_tenant(const struct in6_addr *remote, uint32_t key, uint16_t vlan)
{
    return (remote ? vxoam_addr_hash(remote, hash_3words(key, vlan, basis()))
            : hash_2words(vlan, basis()));
}

/* Forgets all senders, since ports and VNIs pass from tenant to tenant. */
void
vxoam_senders_clear(void)
{
    for (size_t i = 0; i < VXOAM_SENDER_SLOTS; i++) {
        atomic_store_relaxed(&vxoam_senders[i], 0);
    }
}
