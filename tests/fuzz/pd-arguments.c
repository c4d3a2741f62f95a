/* SPDX-License-Identifier: Apache-2.0 */

/* The arguments of "vxoam/paths".  An input is words apart by spaces. */

#include <config.h>

#include "openvswitch/match.h"
#include "util.h"
#include "vxoam/lib/config/args.h"
#include "vxoam/lib/config/tenant-flow.h"
#include "vxoam/lib/paths/params.h"
#include "vxoam/tests/fuzz/fuzz.h"

int
LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct vxoam_pd_params params = VXOAM_PD_PARAMS_INIT;
    char *line = xmemdup0((const char *) data, size);
    const char *argv[8], *flow;
    struct vxoam_args args;
    struct match match;
    char *rest = line;
    int argc = 0;

    free(vxoam_parse_listener(line, &params.via));
    while (rest && argc < ARRAY_SIZE(argv)) {
        argv[argc++] = strsep(&rest, " ");
    }

    vxoam_args_init(&args, argc, argv);
    vxoam_pd_params_from_args(&params, &args);
    flow = vxoam_args_string(&args, "flow");
    if (flow && vxoam_args_check(&args, "flow",
                                 vxoam_tenant_flow_parse(flow, NULL, &match,
                                                         &params.doubt))) {
        vxoam_pd_pseudo_from_flow(&match.flow, params.pseudo);
    }
    free(vxoam_args_finish(&args));

    ovs_assert(vxoam_pd_stopping_point(1, 1 - params.confidence) - 2 < 20);
    free(line);
    return 0;
}
