/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/oam/vni-check.h"

#include "packets.h"
#include "timeval.h"
#include "vxoam/lib/base/bytes.h"
#include "vxoam/lib/vtep/switch.h"

/* In milliseconds: before a question is asked again, and between rounds. */
#define RETRY_TIME 500
#define ROUND_PAUSE 2000

/* Takes up the VNIs of the tunnels that are like 'probed', and forgets any
 * others. */
void
vxoam_vni_check_configure(struct vxoam_vni_check *check,
                          const struct vxoam_port *probed)
{
    const struct vxoam_switch *sw = vxoam_switch_get();
    size_t allocated = 0, n = 0, kept = 0;
    uint32_t *vnis = NULL;

    VXOAM_TUNNEL_FOR_EACH (tunnel, sw, &probed->remote) {
        if (ipv6_addr_is_set(&tunnel->remote) && !tunnel->flow_out_key
            && tunnel->udp_port == probed->udp_port
            && ipv6_addr_equals(&tunnel->local, &probed->local)
            && tunnel->settings->features & VXOAM_F_MONITOR) {
            if (n == allocated) {
                vnis = x2nrealloc(vnis, &allocated, sizeof *vnis);
            }
            vnis[n++] = tunnel->out_key;
        }
    }
    if (n) {
        qsort(vnis, n, sizeof *vnis, vxoam_compare_uint32);
    }

    for (size_t i = 0; n && i < check->n_missing; i++) {
        if (bsearch(&check->missing[i], vnis, n, sizeof *vnis,
                    vxoam_compare_uint32)) {
            check->missing[kept++] = check->missing[i];
        }
    }
    if (n != check->n_vnis
        || (n && memcmp(vnis, check->vnis, n * sizeof *vnis))) {
        check->next = check->seq = check->ask_at = 0;
    }
    free(check->vnis);
    check->vnis = vnis;
    check->n_vnis = n;
    check->n_missing = kept;
}

void
vxoam_vni_check_destroy(struct vxoam_vni_check *check)
{
    free(check->vnis);
}

/* Adds a question to 'probe', if one is due. */
void
vxoam_vni_check_ask(struct vxoam_vni_check *check,
                    struct vxoam_monitor_probe *probe)
{
    if (check->n_vnis && !probe->control && !probe->size
        && time_msec() >= check->ask_at) {
        probe->asks_vni = true;
        probe->vni = check->vnis[check->next];
        check->seq = probe->seq;
        check->ask_at = time_msec() + RETRY_TIME;
    }
}

/* Takes the 'receipt' for probe 'seq'.  Returns true if that has changed which
 * VNIs are missing. */
bool
vxoam_vni_check_answer(struct vxoam_vni_check *check, uint32_t seq,
                       const struct vxoam_receipt *receipt)
{
    size_t before = check->n_missing, kept = 0;
    uint32_t vni;

    if (!check->n_vnis || seq != check->seq) {
        return false;
    }

    vni = check->vnis[check->next];
    for (size_t i = 0; i < check->n_missing; i++) {
        if (check->missing[i] != vni) {
            check->missing[kept++] = check->missing[i];
        }
    }
    if (receipt->vni == VXOAM_VNI_MISSING && kept < VXOAM_MAX_MISSING_VNIS) {
        check->missing[kept++] = vni;
        qsort(check->missing, kept, sizeof vni, vxoam_compare_uint32);
    }
    check->n_missing = kept;

    check->seq--;
    check->next = (check->next + 1) % check->n_vnis;
    check->ask_at = check->next ? 0 : time_msec() + ROUND_PAUSE;
    return kept != before;
}
