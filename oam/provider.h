/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_OAM_PROVIDER_H
#define VXOAM_OAM_PROVIDER_H 1

/* What the OAM module needs of a VTEP.
 *
 * A provider fills in a "struct vxoam_provider" and passes it to
 * vxoam_oam_init().  The module calls it from the main thread.  The provider
 * gives the module packets by vxoam_queue_put(), from any thread.
 *
 * A provider numbers its interfaces as it likes, with "odp_port_t".  The
 * module only hands those numbers back to it.
 *
 * A member that is marked optional may be null. */

#include <sys/types.h>
#include <netinet/in.h>
#include <net/if.h>

#include "vxoam/io/queue.h"
#include "vxoam/lib/vtep/switch.h"

struct flow;
struct ofputil_port_map;
struct smap;
struct svec;
struct vxoam_channel;
struct vxoam_count_reply;
struct vxoam_count_request;
struct vxoam_ddmap;
struct vxoam_peer;
struct vxoam_steer_table;

/* Holds no pointers, so it may be kept, though it can go out of date. */
struct vxoam_route {
    struct in6_addr from;       /* The source that was asked for, if any. */
    struct in6_addr src;
    struct in6_addr next_hop;
    uint32_t mark;
    uint16_t mtu;
    char dev[IFNAMSIZ];         /* The interface that has the route. */
};

/* An interface.  'name' is null if there is none, and is otherwise valid until
 * the main loop goes round. */
struct vxoam_iface {
    uint32_t index;             /* The kernel's, if it has one. */
    const char *name;
};

/* Reports that the packet sent under 'id' left at 'time_us', by time_usec(),
 * or else why it did not:
 *
 *   - ENETUNREACH: there is no route, or its interface has gone.
 *   - EHOSTUNREACH: the next hop did not resolve.
 *   - EMSGSIZE: the packet is longer than the route's MTU.
 *   - ENOBUFS: too many packets are waiting.
 *
 * It must not send or cancel packets. */
typedef void vxoam_sent_cb(void *aux, uint32_t id, int error,
                           long long int time_us);

/* A packet to send. */
struct vxoam_tx {
    struct dp_packet *packet;   /* IP, with room for a link header. */
    vxoam_sent_cb *cb;          /* Or NULL. */
    void *aux;
    uint32_t id;
};

/* For providers: frees the packet in 'tx', and reports what became of it. */
void vxoam_tx_done(const struct vxoam_tx *tx, int error,
                   long long int time_us);

struct vxoam_provider {
    /* Tunnels and their peers. */

    /* Returns a new description of the VTEP if anything has changed, and
     * otherwise NULL.  The module calls this in every pass of the main loop,
     * and publishes the result.  oam/keys.h supplies the settings. */
    struct vxoam_switch *(*describe)(void);

    /* Returns why the VTEP cannot run OAM now, or NULL.  Optional. */
    const char *(*why_unusable)(void);

    /* For "vxoam/show".  Adds the bridges and tunnels on which vxoam cannot
     * work, each with the reason, and any warnings.  Optional. */
    void (*get_problems)(struct smap *bridges, struct smap *tunnels,
                         struct svec *warnings);

    /* Returns true if a tunnel without a fixed remote is set up to reach
     * 'addr', for example by flows.  Optional. */
    bool (*names_remote)(const struct in6_addr *addr);

    /* The module has dropped the peers that were not in use.  Within five
     * minutes, the provider must call vxoam_peer_use() for each remote that
     * still has traffic.  That matters only if 'has_flow_remotes', since the
     * module keeps the fixed remotes itself.  Optional. */
    void (*peers_swept)(bool has_flow_remotes);

    /* vxoam_interface_status_changed() has news.  Optional. */
    void (*status_changed)(void);

    /* Addresses and routes. */

    /* Returns false if the VTEP's addresses are not the host's, as in a
     * simulation.  The module then binds its UDP sockets to loopback. */
    bool (*uses_host_addresses)(void);

    /* Returns the interface that has the number 'port'. */
    struct vxoam_iface (*get_iface)(odp_port_t port);

    /* Returns true if 'addr' is one of the VTEP's own.  With 'on_in_port', it
     * must be on the link where 'arrival' came in. */
    bool (*has_address)(const struct vxoam_arrival *arrival,
                        const struct in6_addr *addr, bool on_in_port);

    /* Finds the route to 'dst' for packets with 'mark', from 'src' unless that
     * is all zeros.  Returns 0, or else ENETUNREACH with only 'from' and
     * 'mark' set in 'route'. */
    int (*route)(const struct in6_addr *dst, const struct in6_addr *src,
                 uint32_t mark, struct vxoam_route *route);

    /* Returns the interface by which 'packet' would leave if it were sent by
     * 'route', if that can be told. */
    struct vxoam_iface (*get_uplink)(const struct vxoam_route *route,
                                     const struct dp_packet *packet);

    /* Sending.  The provider calls vxoam_tx_done() once for each packet, at
     * once or later, unless the packet is canceled first. */

    /* Sends by 'route', as tunnel packets go.  If the packet has an RSS hash,
     * that chooses among bond members as it does for a tenant's packet. */
    void (*send)(const struct vxoam_route *route, const struct vxoam_tx *);

    /* Sends to the neighbor that 'arrival' came from. */
    void (*send_back)(const struct vxoam_arrival *arrival,
                      const struct vxoam_tx *);

    /* Discards the waiting packets that have 'aux'.  Optional for a provider
     * that never makes one wait. */
    void (*cancel)(const void *aux);

    /* Lets 'arrival', which is not the module's, go on to the host.  Optional
     * for a provider that gives the module only copies. */
    void (*pass_to_host)(const struct vxoam_arrival *arrival);

    /* Tenants. */

    /* Returns true if the VNI of 'target', and its MAC or prefix if it has
     * one, can be reached from 'tunnel' by a packet with the header
     * 'outer'. */
    bool (*has_target)(const struct vxoam_port *tunnel,
                       const struct vxoam_ip *outer,
                       const struct vxoam_target *target);

    /* Returns a running count of the lookups that answering has taken, so that
     * a costly request can be charged to its sender.  Optional. */
    unsigned int (*count_lookups)(void);

    /* Adds the names that "in_port" may have in a tenant's flow.  Optional. */
    void (*get_tenant_ports)(struct ofputil_port_map *);

    /* Returns the hash that the datapath gives to the packets of 'flow' on
     * their way to 'route'.  If that is only a prediction, stores the reason
     * in '*doubt'. */
    uint32_t (*hash_flow)(const struct flow *flow,
                          const struct vxoam_route *route, const char **doubt);

    /* Returns the outer source port of a packet that has 'hash'. */
    uint16_t (*source_port)(enum vxoam_encap_type, uint32_t hash);

    /* Each peer's state in the datapath. */

    /* The path MTU to 'peer' is now 'mtu', or unknown if that is 0.  This is
     * called by whichever thread changed it, with the peer locked.  Optional
     * for a datapath that reads vxoam_peer_mtu() itself. */
    void (*set_mtu)(const struct vxoam_peer *peer, uint16_t mtu);

    /* Steers the flows of a channel by 'table', and counts their packets in
     * it, or stops if that is null.  This is called again after each change to
     * 'table'.  See lib/monitor/steer.h. */
    void (*set_steering)(const struct vxoam_channel *,
                         struct vxoam_steer_table *);

    /* Brings the counts in a channel's table up to date.  Optional for a
     * datapath that counts in the table itself. */
    void (*read_sent)(const struct vxoam_channel *,
                      struct vxoam_steer_table *);

    /* Returns true if tenants have sent on a channel since the last call.  The
     * module asks about each channel every second. */
    bool (*take_traffic)(const struct vxoam_channel *);

    /* Answers 'request' with the numbers of tenants' packets that have come
     * with the addresses in 'outer', to 'dport'.  Starts to count those that
     * are not counted yet, and goes on for some minutes.  Optional. */
    void (*read_arrivals)(const struct vxoam_ip *outer, uint16_t dport,
                          const struct vxoam_count_request *request,
                          struct vxoam_count_reply *);

    /* Returns when a tunnel packet last came from the peer at 'addr', by
     * time_msec(), or 0.  The provider need only notice the first that comes
     * within five seconds after such a call.  Optional. */
    long long int (*last_heard)(const struct in6_addr *addr);

    /* As a transit hop.  Needed only by a provider that queues
     * VXOAM_ARRIVAL_EXPIRED or VXOAM_ARRIVAL_FORWARDED, or sets
     * 'by_action'. */

    /* Stores the address by which the VTEP names itself to the sender of
     * 'arrival'.  Returns false if it has none of that family. */
    bool (*own_address)(const struct vxoam_arrival *arrival, bool ipv6,
                        struct in6_addr *);

    /* As 'list_hops' and 'choose_hop' in lib/echo/responder.h. */
    size_t (*list_hops)(const struct vxoam_arrival *,
                        const struct in6_addr *dst, struct vxoam_ddmap *hops,
                        size_t max);
    bool (*choose_hop)(const struct vxoam_arrival *, uint16_t sport,
                       uint32_t label, struct vxoam_ddmap *hop);
};

#endif /* vxoam/oam/provider.h */
