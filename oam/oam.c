/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/oam/oam.h"

#include "odp-util.h"
#include "vxoam/io/command.h"
#include "vxoam/lib/base/counter.h"
#include "vxoam/lib/vtep/peer.h"
#include "vxoam/oam/private.h"
#include "vxoam/oam/silence.h"

VXOAM_COUNTER_DEFINE(module_to_host,
                     "packets that the module passed on to the host");
VXOAM_COUNTER_DEFINE(module_drop_unclaimed,
                     "packets that no part of the module had a use for");

/* Packets to handle in one pass of the main loop. */
#define BATCH 256

static const struct vxoam_part commands_part = {
    .init = vxoam_commands_init,
    .receive = vxoam_commands_receive,
    .run = vxoam_commands_run,
    .wait = vxoam_commands_wait,
};

/* The responder claims every echo message that no earlier part has. */
static const struct vxoam_part *const parts[] = {
    &vxoam_show_part,
    &vxoam_pmtu_part,
    &vxoam_monitor_part,
    &vxoam_greeter_part,
    &vxoam_health_part,
    &vxoam_metrics_part,
    &commands_part,
    &vxoam_echo_commands_part,
    &vxoam_check_part,
    &vxoam_mtu_part,
    &vxoam_watch_part,
    &vxoam_trace_flag_part,
    &vxoam_pd_part,
    &vxoam_echo_responder_part,
};

#define FOR_EACH_PART(FUNCTION)                         \
    for (size_t i_ = 0; i_ < ARRAY_SIZE(parts); i_++) { \
        if (parts[i_]->FUNCTION) {                      \
            parts[i_]->FUNCTION();                      \
        }                                               \
    }

void
vxoam_oam_init(const struct vxoam_provider *provider)
{
    vxoam_provider = provider;
    vxoam_peer_mtu_changed = provider->set_mtu;
    vxoam_queue_init();
    FOR_EACH_PART (init);
}

static void
receive(const struct vxoam_arrival *arrival)
{
    if (arrival->kind == VXOAM_ARRIVAL_TUNNEL) {
        vxoam_silence_note_oam(&arrival->frame.ip.src);
    }
    for (size_t i = 0; i < ARRAY_SIZE(parts); i++) {
        if (parts[i]->receive && parts[i]->receive(arrival)) {
            return;
        }
    }

    if (arrival->kind == VXOAM_ARRIVAL_HOST
        && arrival->out_port != ODPP_NONE) {
        VXOAM_COUNT(module_to_host);
        if (vxoam_provider->pass_to_host) {
            vxoam_provider->pass_to_host(arrival);
        }
    } else {
        VXOAM_COUNT(module_drop_unclaimed);
    }
}

void
vxoam_oam_run(void)
{
    struct vxoam_switch *sw;

    vxoam_queue_run();

    sw = vxoam_provider->describe();
    if (sw) {
        vxoam_switch_publish(sw);
        FOR_EACH_PART (reconfigure);
    }

    for (int i = 0; i < BATCH; i++) {
        struct vxoam_arrival *arrival = vxoam_queue_get();

        if (!arrival) {
            break;
        }
        receive(arrival);
        free(arrival);
    }
    FOR_EACH_PART (run);
}

void
vxoam_oam_wait(void)
{
    vxoam_queue_wait();
    FOR_EACH_PART (wait);
}
