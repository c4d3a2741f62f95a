/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_AGENT_HOST_H
#define VXOAM_AGENT_HOST_H 1

/* What Linux says of its interfaces, addresses and VXLAN devices.
 *
 * agent_host_run() reads it all again after any change, so pointers into it
 * last until then.  It also keeps the programs' copy of the VXLAN devices'
 * forwarding databases. */

#include <sys/types.h>
#include <netinet/in.h>
#include <net/if.h>
#include <stdbool.h>

#include "openvswitch/hmap.h"
#include "openvswitch/types.h"

struct sset;

struct agent_remote {
    struct in6_addr addr;
    uint32_t vni;
    uint16_t udp_port;
};

struct agent_vxlan {
    const char *problem;        /* Why it cannot be served, or NULL. */
    struct agent_remote usual;  /* For an FDB entry that does not say. */
    struct in6_addr local;
    uint16_t least_sport, sport_limit;
    uint16_t vlan;              /* In a bridge that filters by VLAN, or 0. */
    uint8_t ttl, tos;
    bool inherit_ttl, dont_fragment, csum4, csum6, gbp;

    struct agent_remote *remotes;       /* In order, with no repeats. */
    size_t n_remotes, allocated;
};

enum agent_qdisc {
    AGENT_QDISC_NONE,
    AGENT_QDISC_CLSACT,
    AGENT_QDISC_INGRESS,
};

struct agent_link {
    struct hmap_node node;
    struct hmap_node name_node;
    int ifindex;
    int master;                 /* Or 0. */
    char name[IFNAMSIZ];
    struct eth_addr mac;
    uint16_t mtu;
    bool up;
    bool is_ethernet;
    bool is_bridge;             /* Linux's own. */
    bool is_vrf;
    bool is_tunnel;             /* VXLAN or Geneve. */
    enum agent_qdisc qdisc;
    struct agent_vxlan *vxlan;  /* Null for any other kind. */
};

struct agent_address {
    struct in6_addr addr;
    int ifindex;
};

struct agent_host {
    struct hmap links;
    struct hmap links_by_name;
    struct agent_address *addresses;    /* In order. */
    size_t n_addresses;
};

extern struct agent_host agent_host;

int agent_host_open(void);
bool agent_host_run(void);
void agent_host_rest(long long int busy_since);
void agent_host_wait(void);
unsigned int agent_host_version(void);

const struct agent_link *agent_link_find(int ifindex);
const struct agent_link *agent_link_find_by_name(const char *);
void agent_host_list_routed_links(struct sset *names);
bool agent_host_has_address(const struct in6_addr *, int ifindex);
int agent_bridge_lookup(const struct agent_link *vxlan, struct eth_addr);

#endif /* vxoam/agent/host.h */
