/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/agent/agent.h"

#include <errno.h>
#include <sys/socket.h>
#include <sys/un.h>

#include "odp-util.h"
#include "openvswitch/poll-loop.h"
#include "timeval.h"
#include "vxoam/agent/arrivals.h"
#include "vxoam/agent/describe.h"
#include "vxoam/agent/host.h"
#include "vxoam/agent/programs.h"
#include "vxoam/agent/steering.h"
#include "vxoam/agent/underlay.h"
#include "vxoam/oam/oam.h"

/* Milliseconds between chores. */
#define TICK_INTERVAL (10 * 1000)

static long long int next_tick;

static bool
uses_host_addresses(void)
{
    return true;
}

static struct vxoam_iface
get_iface(odp_port_t port)
{
    const struct agent_link *link = agent_link_find(odp_to_u32(port));

    return (struct vxoam_iface) {
        .index = link ? link->ifindex : 0,
        .name = link ? link->name : NULL,
    };
}

static struct vxoam_iface
get_uplink(const struct vxoam_route *route,
           const struct dp_packet *packet OVS_UNUSED)
{
    return get_iface(u32_to_odp(if_nametoindex(route->dev)));
}

static bool
has_address(const struct vxoam_arrival *arrival, const struct in6_addr *addr,
            bool on_in_port)
{
    return agent_host_has_address(addr, (on_in_port
                                         ? odp_to_u32(arrival->in_port) : 0));
}

static const struct vxoam_provider provider = {
    .describe = agent_describe,
    .get_problems = agent_get_problems,

    .uses_host_addresses = uses_host_addresses,
    .get_iface = get_iface,
    .has_address = has_address,
    .route = agent_underlay_route,
    .get_uplink = get_uplink,

    .send = agent_underlay_send,
    .send_back = agent_underlay_send_back,
    .pass_to_host = agent_underlay_pass_to_host,

    .has_target = agent_has_target,
    .hash_flow = agent_hash_flow,
    .source_port = agent_source_port,

    .set_steering = agent_set_steering,
    .read_sent = agent_read_sent,
    .take_traffic = agent_take_traffic,
    .read_arrivals = agent_read_arrivals,
};

/* Two agents would replace each other's programs.  The name of this socket
 * belongs to the network namespace, and goes with the process. */
static bool
is_alone(void)
{
    struct sockaddr_un name = { AF_UNIX, "\0ovs-vxoam-agent" };
    int fd = socket(AF_UNIX, SOCK_DGRAM, 0);

    return (fd < 0 || !bind(fd, (struct sockaddr *) &name, sizeof name)
            || errno != EADDRINUSE);
}

/* Does all that needs more than CAP_NET_ADMIN.  Returns NULL or a message for
 * the caller to free. */
char *
agent_open(void)
{
    char *message;
    int error;

    if (!is_alone()) {
        return xstrdup("another agent is running in this network namespace");
    }

    message = agent_programs_load(agent_underlay_receive);
    if (message) {
        return message;
    }

    error = agent_underlay_open();
    if (error) {
        return xasprintf("cannot open a raw socket (%s): that needs root or "
                         "CAP_NET_RAW", ovs_strerror(error));
    }

    error = agent_host_open();
    return (error ? xasprintf("cannot follow the host's interfaces (%s)",
                              ovs_strerror(error)) : NULL);
}

void
agent_init(void)
{
    vxoam_oam_init(&provider);
}

/* Takes effect in the next agent_run(). */
void
agent_set_keys(const struct smap *keys)
{
    agent_describe_set_keys(keys);
}

void
agent_run(void)
{
    if (agent_host_run()) {
        agent_describe_outdate();
    }
    agent_programs_run();
    vxoam_oam_run();

    if (time_msec() >= next_tick) {
        next_tick = time_msec() + TICK_INTERVAL;
        agent_steering_expire();
        agent_arrivals_expire();
    }
}

void
agent_wait(void)
{
    agent_host_wait();
    agent_programs_wait();
    vxoam_oam_wait();
    poll_timer_wait_until(next_tick);
}

/* Leaves the host as it was. */
void
agent_close(void)
{
    agent_programs_unload();
}
