/* SPDX-License-Identifier: Apache-2.0 */

/* Keeps the UDP sockets and the keys of path detection in line with the
 * settings. */

#include <config.h>

#include <errno.h>
#include <limits.h>

#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "packets.h"
#include "timeval.h"
#include "vxoam/oam/pd-private.h"

VLOG_DEFINE_THIS_MODULE(vxoam_pd);

struct vxoam_pd_transport *vxoam_pd_transport;

/* Where we last tried to listen. */
static struct vxoam_endpoint listening;

/* After a reboot, the address comes later than the key.  So a failure is
 * followed by another try each second. */
#define RETRY_INTERVAL 1000
static long long int retry_at = LLONG_MAX;

bool
vxoam_pd_is_on(void)
{
    return (vxoam_switch_get()->features & VXOAM_PD_FEATURES
            && !vxoam_why_unusable());
}

static struct vxoam_endpoint
local_endpoint(const struct vxoam_settings *settings)
{
    struct vxoam_endpoint local = settings->pd_listen;

    if (!ipv6_addr_is_set(&local.addr)
        && !vxoam_provider->uses_host_addresses()) {
        local.addr = in6_addr_mapped_ipv4(htonl(INADDR_LOOPBACK));
    } else if (!local.port) {
        local.port = VXOAM_PD_PORT;
    }
    return local;
}

static void
open_socket(struct vxoam_endpoint local)
{
    int error;

    listening = local;

    /* Our own probes say where their reports are to go, so any port will do
     * for all but a controller. */
    error = vxoam_pd_transport_listen(vxoam_pd_transport, &local);
    if (error == EADDRINUSE) {
        VLOG_WARN("UDP port %"PRIu16" is in use, so no controller can inject "
                  "probes; set other_config:vxoam-pd-listen", local.port);
        local.port = 0;
        error = vxoam_pd_transport_listen(vxoam_pd_transport, &local);
    }
    if (error && retry_at == LLONG_MAX) {
        VLOG_WARN("cannot listen for path reports (%s), and will keep trying; "
                  "check other_config:vxoam-pd-listen", ovs_strerror(error));
    }
    retry_at = error ? time_msec() + RETRY_INTERVAL : LLONG_MAX;
}

void
vxoam_pd_socket_reconfigure(void)
{
    const struct vxoam_switch *sw = vxoam_switch_get();
    const struct vxoam_settings *settings = sw->settings;
    struct vxoam_endpoint local = local_endpoint(settings);
    bool active = vxoam_switch_is_active(sw);

    vxoam_pd_transport_set_name(vxoam_pd_transport, settings->name);
    vxoam_pd_transport_set_key_file(vxoam_pd_transport,
                                    active ? settings->key_file : NULL);

    if (!vxoam_pd_is_on()) {
        vxoam_pd_transport_reset(vxoam_pd_transport, &local.addr);
        retry_at = LLONG_MAX;
    } else if (!vxoam_pd_transport_port(vxoam_pd_transport)
               || local.port != listening.port
               || !ipv6_addr_equals(&local.addr, &listening.addr)) {
        open_socket(local);
    }
}

void
vxoam_pd_socket_run(void)
{
    if (time_msec() >= retry_at) {
        open_socket(listening);
    }
}

void
vxoam_pd_socket_wait(void)
{
    if (retry_at != LLONG_MAX) {
        poll_timer_wait_until(retry_at);
    }
}
