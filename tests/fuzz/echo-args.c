/* SPDX-License-Identifier: Apache-2.0 */

/* The arguments of ping and trace.  An input has one on each line. */

#include <config.h>

#include <ctype.h>

#include "dp-packet.h"
#include "packets.h"
#include "svec.h"
#include "vxoam/lib/echo/plan.h"
#include "vxoam/tests/fuzz/fuzz.h"

static void
try_arguments(const struct svec *args, bool ping, bool ipv6)
{
    struct vxoam_echo_plan plan = {
        .ip.ipv6 = ipv6,
        .ip.dst = ipv6 ? in6addr_exact : in6_addr_mapped_ipv4(htonl(1)),
        .encap.type = ipv6 ? VXOAM_ENCAP_GENEVE : VXOAM_ENCAP_GRE,
    };
    const char **argv = (const char **) args->names;
    char *error;

    error = (ping ? vxoam_ping_options_parse(args->n, argv, &plan.options)
             : vxoam_trace_options_parse(args->n, argv, &plan.options));
    if (!error) {
        error = vxoam_echo_plan_complete(&plan);
    }

    if (error) {
        /* It must not drive the terminal. */
        for (const char *p = error; *p; p++) {
            ovs_assert(isprint((unsigned char) *p));
        }
        free(error);
    } else {
        struct vxoam_echo_request request = vxoam_echo_plan_request(&plan, 1);
        struct dp_packet *packet;

        packet = vxoam_echo_compose(&request, &plan.ip, &plan.encap);
        ovs_assert(dp_packet_size(packet) <= UINT16_MAX);
        dp_packet_delete(packet);
    }
    vxoam_echo_plan_destroy(&plan);
}

int
LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct svec args = SVEC_EMPTY_INITIALIZER;
    char *text = xmemdup0((const char *) data, size);
    char *rest = text;

    while (rest) {
        svec_add(&args, strsep(&rest, "\n"));
    }
    for (int i = 0; i < 4; i++) {
        try_arguments(&args, i & 1, i & 2);
    }
    svec_destroy(&args);
    free(text);
    return 0;
}
