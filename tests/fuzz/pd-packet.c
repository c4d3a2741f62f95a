/* SPDX-License-Identifier: Apache-2.0 */

/* Path-detection packets.  An input is tried as an IP packet, and, since few
 * of those have good checksums, as what follows the tunnel header of one. */

#include <config.h>

#include "dp-packet.h"
#include "flow.h"
#include "vxoam/lib/paths/message.h"
#include "vxoam/tests/fuzz/fuzz.h"

/* Whatever decodes must survive being signed and sent on. */
static void
try_packet(const void *data, size_t size)
{
    static const struct vxoam_pd_key key = { 1, VXOAM_PD_MD5, 1, "k", NULL };
    void *exact = xmemdup(data, size);
    struct vxoam_pd_msg msg, again;

    if (vxoam_pd_decode(exact, size, &msg)) {
        struct dp_packet *packet = vxoam_pd_encode(&msg, msg.request.size,
                                                   &key);
        struct flow flow;

        vxoam_pd_verify(&msg, &key);
        vxoam_pd_pseudo_to_flow(msg.pseudo, &flow);

        ovs_assert(vxoam_pd_decode(dp_packet_data(packet),
                                   dp_packet_size(packet), &again));
        ovs_assert(vxoam_pd_verify(&again, &key));
        ovs_assert(!memcmp(&msg.request, &again.request, sizeof msg.request));
        ovs_assert(!msg.report.hop.role
                   || !memcmp(&msg.report.hop, &again.report.hop,
                              sizeof msg.report.hop));
        dp_packet_delete(packet);
    }
    free(exact);
}

int
LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    const struct vxoam_ip ip = { .src = in6_addr_mapped_ipv4(htonl(1)),
                                 .dst = in6_addr_mapped_ipv4(htonl(2)) };
    const struct vxoam_encap encap = { .type = VXOAM_ENCAP_VXLAN,
                                       .flags = FLOW_TNL_F_PD };
    struct dp_packet *packet = dp_packet_new(0);

    try_packet(data, size);

    dp_packet_put(packet, data, MIN(size, VXOAM_PD_MAX_SIZE));
    vxoam_encap_push(packet, &ip, &encap);
    try_packet(dp_packet_data(packet), dp_packet_size(packet));
    dp_packet_delete(packet);
    return 0;
}
