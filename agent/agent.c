/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/agent/agent.h"

#include <errno.h>
#include <sys/socket.h>
#include <sys/un.h>

#include "dp-packet.h"
#include "odp-util.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/shash.h"
#include "svec.h"
#include "timeval.h"
#include "vxoam/agent/arrivals.h"
#include "vxoam/agent/database.h"
#include "vxoam/agent/describe.h"
#include "vxoam/agent/filters.h"
#include "vxoam/agent/flows.h"
#include "vxoam/agent/host.h"
#include "vxoam/agent/ipsec.h"
#include "vxoam/agent/peers.h"
#include "vxoam/agent/programs.h"
#include "vxoam/agent/receive.h"
#include "vxoam/agent/steering.h"
#include "vxoam/agent/underlay.h"
#include "vxoam/agent/vxlan.h"
#include "vxoam/oam/keys.h"
#include "vxoam/oam/oam.h"

/* Milliseconds between chores. */
#define TICK_INTERVAL (10 * 1000)

static long long int next_tick;
static char *file_error;

static void
get_problems(struct smap *bridges, struct smap *tunnels, struct svec *warnings)
{
    agent_get_problems(bridges, tunnels, warnings);
    if (file_error) {
        svec_add_nocopy(warnings, xasprintf("%s; the settings are as they "
                                            "were before", file_error));
    }
}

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
get_uplink(const struct vxoam_route *route, const struct dp_packet *packet)
{
    const struct agent_link *link = agent_link_find_by_name(route->dev);
    struct vxoam_udp udp;
    struct vxoam_ip ip;
    int ifindex = 0;

    if (vxoam_ip_parse(dp_packet_data(packet), dp_packet_size(packet), &ip)
        && vxoam_switch_classify(vxoam_switch_get(), &ip, NULL)
        && vxoam_udp_parse(&ip, &udp)) {
        ifindex = agent_peers_uplink(&ip.dst, udp.sport);
    }
    return get_iface(u32_to_odp(ifindex || !link ? ifindex : link->ifindex));
}

static bool
has_address(const struct vxoam_arrival *arrival, const struct in6_addr *addr,
            bool on_in_port)
{
    return agent_host_has_address(addr, (on_in_port
                                         ? odp_to_u32(arrival->in_port) : 0));
}

static void
transmit(const struct vxoam_tx *tx, uint32_t mark)
{
    long long int now = time_usec();

    if (agent_flows_withhold_reply(tx->packet) && !tx->cb) {
        dp_packet_delete(tx->packet);
    } else {
        vxoam_tx_done(tx, agent_send_ip(dp_packet_data(tx->packet),
                                        dp_packet_size(tx->packet), mark),
                      now);
    }
}

static void
send_by_route(const struct vxoam_route *route, const struct vxoam_tx *tx)
{
    if (route->mtu) {
        transmit(tx, route->mark);
    } else {
        vxoam_tx_done(tx, ENETUNREACH, time_usec());
    }
}

static void
send_back(const struct vxoam_arrival *arrival OVS_UNUSED,
          const struct vxoam_tx *tx)
{
    transmit(tx, 0);
}

static bool
has_target(const struct vxoam_port *tunnel, const struct vxoam_ip *outer,
           const struct vxoam_target *target)
{
    return (agent_database_is_open()
            ? agent_flows_have_target(tunnel, outer, target)
            : agent_vxlan_has_target(tunnel->udp_port, target));
}

static const struct vxoam_provider provider = {
    .describe = agent_describe,
    .why_unusable = agent_database_why_unusable,
    .get_problems = get_problems,
    .names_remote = agent_flows_name_remote,
    .peers_swept = agent_peers_swept,

    .uses_host_addresses = uses_host_addresses,
    .get_iface = get_iface,
    .has_address = has_address,
    .route = agent_underlay_route,
    .get_uplink = get_uplink,

    .send = send_by_route,
    .send_back = send_back,
    .pass_to_host = agent_underlay_pass_to_host,

    .has_target = has_target,
    .hash_flow = agent_hash_flow,
    .source_port = agent_source_port,

    .set_mtu = agent_set_mtu,
    .set_steering = agent_set_steering,
    .read_sent = agent_read_sent,
    .take_traffic = agent_take_traffic,
    .read_arrivals = agent_read_arrivals,
    .last_heard = agent_last_heard,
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

/* Does all that needs more than CAP_NET_ADMIN.  The agent is to serve the
 * Open vSwitch at 'database', or Linux's own VXLAN devices if that is null.
 * Returns NULL or a message for the caller to free. */
char *
agent_open(const char *database)
{
    char *message;
    int error;

    if (!is_alone()) {
        return xstrdup("another agent is running in this network namespace");
    }

    message = agent_programs_load(agent_receive_packet, agent_receive_event);
    if (message) {
        return message;
    }

    error = agent_underlay_open();
    if (error) {
        return xasprintf("cannot open a raw socket (%s): that needs root or "
                         "CAP_NET_RAW", ovs_strerror(error));
    }

    error = agent_host_open();
    if (error) {
        return xasprintf("cannot follow the host's interfaces (%s)",
                         ovs_strerror(error));
    }

    agent_ipsec_open();
    if (database) {
        agent_database_open(database);
    }
    return NULL;
}

void
agent_init(void)
{
    vxoam_oam_init(&provider);
    agent_programs_reset();
    agent_host_run();
    agent_filters_remove_leftovers();
}

/* For Linux's own devices.  Takes effect in the next agent_run(). */
void
agent_set_keys(const struct smap *keys)
{
    struct shash none = SHASH_INITIALIZER(&none);

    vxoam_keys_set(keys, &none);
    agent_describe_outdate();
}

/* Has "vxoam/show" say why the file was refused, or nothing if 'error' is
 * null. */
void
agent_set_file_error(const char *error)
{
    free(file_error);
    file_error = nullable_xstrdup(error);
}

void
agent_run(void)
{
    long long int start = time_msec();
    bool host_changed = agent_host_run();

    if (agent_database_run() || host_changed) {
        agent_describe_outdate();
    }
    if (agent_ipsec_run()) {
        agent_peers_outdate();
        agent_peers_run();
    }

    agent_flows_run(agent_receive_frame);
    agent_programs_run();
    vxoam_oam_run();
    agent_peers_run();
    if (host_changed) {
        agent_host_rest(start);
    }

    if (time_msec() >= next_tick) {
        next_tick = time_msec() + TICK_INTERVAL;
        agent_peers_expire();
        agent_steering_expire();
        agent_arrivals_expire();
    }
}

void
agent_wait(void)
{
    /* A command may just have flushed an MTU. */
    agent_peers_run();

    agent_host_wait();
    agent_database_wait();
    agent_ipsec_wait();
    agent_flows_wait();
    agent_programs_wait();
    vxoam_oam_wait();
    poll_timer_wait_until(next_tick);
}

/* Leaves the host as it was. */
void
agent_close(void)
{
    agent_filters_commit();
    agent_programs_unload();
}
