/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/agent/peers.h"

#include "packets.h"
#include "vxoam/agent/host.h"
#include "vxoam/agent/ipsec.h"
#include "vxoam/agent/layout.h"
#include "vxoam/agent/mirror.h"
#include "vxoam/agent/underlay.h"
#include "vxoam/lib/vtep/channel.h"
#include "vxoam/lib/vtep/peer.h"

/* The UDP header and the fixed header of either tunnel. */
#define TUNNEL_LEN (UDP_HEADER_LEN + 8)

/* The one Geneve option of OVN's packets. */
#define OVN_OPTION_LEN 8

/* A frame of over this size gets a snapshot before any MTU is known, so that
 * the underlay's first error about it can be relayed. */
#define BIG_FRAME 1024

static struct agent_mirror mirror = AGENT_MIRROR_INITIALIZER(
    &mirror, AGENT_PEERS, struct in6_addr, struct vxoam_bpf_peer);

static bool routes_outdated;    /* Of every peer. */

/* The peers whose MTU may have changed.  With more, all are looked at. */
static struct change {
    struct in6_addr addr;
    bool wider;                 /* What Linux has learned no longer holds. */
} changes[256];
static size_t n_changes;

/* Linux has learned an MTU for some peer, which will expire unannounced. */
static bool some_learned;

static bool some_ipsec;

static size_t
header_len(const struct in6_addr *remote)
{
    return TUNNEL_LEN + (vxoam_addr_is_ipv6(remote) ? IPV6_HEADER_LEN
                         : IP_HEADER_LEN);
}

/* Stores in 'value' one next hop to 'remote' on each uplink, and returns the
 * least MTU of those. */
static uint16_t
find_hops(const struct in6_addr *remote, const struct vxoam_port *tunnel,
          struct vxoam_bpf_peer *value)
{
    struct vxoam_hop hops[64];
    uint16_t mtu = UINT16_MAX;
    size_t n = agent_underlay_list_hops(remote, &tunnel->local, tunnel->mark,
                                        hops, ARRAY_SIZE(hops));

    for (size_t i = 0; i < n && value->n_hops < VXOAM_BPF_MAX_HOPS; i++) {
        const struct agent_link *link = agent_link_find(hops[i].ifindex);
        bool skip = !link || !vxoam_switch_trusts(vxoam_switch_get(),
                                                  link->name);

        for (size_t j = 0; j < value->n_hops; j++) {
            skip |= value->hops[j].ifindex == hops[i].ifindex;
        }
        if (!skip) {
            value->hops[value->n_hops++] = (struct vxoam_bpf_hop) {
                hops[i].ifindex, agent_addr_to_bpf(&hops[i].addr),
            };
            mtu = MIN(mtu, link->mtu);
        }
    }
    return mtu;
}

/* Stores the next hops to 'peer' in 'value', and tells the peer of its
 * route.  If it has none, it keeps its source address. */
static void
route_peer(struct vxoam_peer *peer, const struct vxoam_port *tunnel,
           struct vxoam_bpf_peer *value)
{
    uint16_t link_mtu = find_hops(&peer->addr, tunnel, value);
    struct vxoam_route route;
    struct vxoam_pmtu pmtu;

    vxoam_peer_get_pmtu(peer, &pmtu);
    if (!pmtu.overhead) {
        pmtu.overhead = header_len(&peer->addr) + ETH_HEADER_LEN;
        if (tunnel->type == VXOAM_ENCAP_GENEVE
            && sset_contains(&agent_layout.ovn, tunnel->name)) {
            pmtu.overhead += OVN_OPTION_LEN;
        }
    }
    if (!agent_underlay_route(&peer->addr, &tunnel->local, tunnel->mark,
                              &route)) {
        pmtu.local = route.src;
    }
    vxoam_peer_set_route(peer, &pmtu.local, value->n_hops ? link_mtu : 0,
                         pmtu.overhead);

    /* Tunnels with routes of their own must each stay on theirs. */
    VXOAM_TUNNEL_FOR_EACH (other, vxoam_switch_get(), &peer->addr) {
        if (other->flow_local || other->mark != tunnel->mark
            || !ipv6_addr_equals(&other->local, &tunnel->local)) {
            value->n_hops = MIN(value->n_hops, 1);
        }
    }
}

/* The programs do not tell apart the tunnels to one peer.  So they drop or
 * change a packet only if every tunnel would have that. */
static uint8_t
choose_flags(const struct vxoam_peer *peer, const struct vxoam_pmtu *pmtu)
{
    const struct vxoam_switch *sw = vxoam_switch_get();
    bool may_fragment = false, gbp = false;
    uint32_t any = 0, all = UINT32_MAX;
    bool may_send, silent;

    VXOAM_TUNNEL_FOR_EACH (tunnel, sw, &peer->addr) {
        any |= tunnel->settings->features;
        all &= tunnel->settings->features;
        may_fragment |= !tunnel->dont_fragment;
        gbp |= sset_contains(&agent_layout.gbp, tunnel->name);
    }
    may_fragment &= !vxoam_addr_is_ipv6(&peer->addr);
    may_send = !gbp && !agent_ipsec_covers(&peer->addr);
    some_ipsec |= !gbp && !may_send;

    /* Routers fragment what has no DF, faster than the agent could.  But a
     * link that only the monitor has found may well drop it. */
    silent = pmtu->mtu && ipv6_addr_equals(&pmtu->learned_from, &peer->addr);

    return ((any & VXOAM_F_PMTUD ? VXOAM_BPF_PMTU : 0)
            | (all & VXOAM_F_PMTUD && !may_fragment ? VXOAM_BPF_STOP : 0)
            | (all & VXOAM_F_PMTUD && may_send && (!may_fragment || silent)
               ? VXOAM_BPF_CUT : 0)
            | (all & VXOAM_F_MSS_CLAMP ? VXOAM_BPF_CLAMP : 0)
            | (sw->features & VXOAM_F_TRACE && may_send ? VXOAM_BPF_PROBES
               : 0));
}

/* Has the programs' fast paths let nothing by that the peer at 'addr', with
 * 'value', would need. */
static void
widen_filters(const struct in6_addr *addr, const struct vxoam_bpf_peer *value)
{
    struct vxoam_bpf_settings *s = &agent_settings;

    if (value->flags & VXOAM_BPF_PMTU) {
        size_t most = header_len(addr) + (s->geneve ? VXOAM_BPF_MAX_OPTIONS
                                          : 0);
        size_t size = value->mtu - MIN(value->mtu, most + 2 * VLAN_HEADER_LEN);

        s->fit_size = MIN(s->fit_size, size);
        s->snapshot_size = MIN(s->snapshot_size, MIN(size, BIG_FRAME));
    }
    s->flags |= ((value->flags & VXOAM_BPF_CLAMP ? VXOAM_BPF_MSS : 0)
                 | (value->n_hops > 1 ? VXOAM_BPF_UPLINKS : 0));
}

/* Linux sends nothing that exceeds an MTU of its own, which it may have
 * learned before the agent started, or from other traffic to 'peer'.  Returns
 * that, or UINT16_MAX. */
static uint16_t
linux_mtu(const struct vxoam_peer *peer, const struct vxoam_port *tunnel,
          bool wider)
{
    bool learned;
    uint16_t mtu = agent_underlay_path_mtu(&peer->addr, &tunnel->local,
                                           tunnel->mark, &learned);

    if (learned && wider) {
        agent_underlay_forget_path_mtu(&peer->addr);
        mtu = agent_underlay_path_mtu(&peer->addr, &tunnel->local,
                                      tunnel->mark, &learned);
    }
    some_learned |= learned;
    return mtu ? mtu : UINT16_MAX;
}

/* Brings the programs' entry for 'peer' up to date.  One that has none is
 * routed afresh.  'wider' is as in "struct change". */
static void
update_peer(struct vxoam_peer *peer, bool wider)
{
    const struct vxoam_bpf_peer *old = agent_mirror_get(&mirror, &peer->addr);
    const struct vxoam_port *tunnel;
    struct vxoam_bpf_peer value;
    struct vxoam_pmtu pmtu;

    tunnel = vxoam_switch_find_remote(vxoam_switch_get(), &peer->addr, NULL);
    if (!tunnel) {
        return;
    } else if (old) {
        value = *old;
    } else {
        memset(&value, 0, sizeof value);
        route_peer(peer, tunnel, &value);
    }

    vxoam_peer_get_pmtu(peer, &pmtu);
    value.mtu = MIN(pmtu.link_mtu ? pmtu.link_mtu : UINT16_MAX,
                    vxoam_peer_mtu(peer->index));
    value.flags = choose_flags(peer, &pmtu);
    if (value.flags & (VXOAM_BPF_PMTU | VXOAM_BPF_CLAMP)) {
        uint16_t mtu = linux_mtu(peer, tunnel, wider);

        value.mtu = MIN(value.mtu, mtu);
    }
    agent_mirror_put(&mirror, &peer->addr, &value);
    widen_filters(&peer->addr, &value);
}

/* Notes that the tunnels or the routes may have changed. */
void
agent_peers_outdate(void)
{
    routes_outdated = true;
}

static void
note_change(const struct in6_addr *addr, bool wider)
{
    if (n_changes < ARRAY_SIZE(changes)) {
        changes[n_changes++] = (struct change) { *addr, wider };
    } else {
        routes_outdated = true;
    }
}

/* Notes that Linux may have learned a new MTU for 'addr'. */
void
agent_peers_note_too_big(const struct in6_addr *addr)
{
    if (vxoam_peer_find(addr)) {
        note_change(addr, false);
    }
}

/* 'peer' is locked, and still has its old MTU. */
void
agent_set_mtu(const struct vxoam_peer *peer, uint16_t mtu)
{
    note_change(&peer->addr, !mtu || mtu > vxoam_peer_mtu(peer->index));
}

/* Looks for MTUs that Linux has forgotten. */
void
agent_peers_expire(void)
{
    routes_outdated |= some_learned;
}

void
agent_peers_run(void)
{
    struct vxoam_peer *peer;

    if (!routes_outdated && !n_changes) {
        return;
    }

    for (size_t i = 0; i < n_changes; i++) {
        peer = vxoam_peer_find(&changes[i].addr);
        if (peer) {
            update_peer(peer, changes[i].wider);
        }
    }
    n_changes = 0;

    if (routes_outdated) {
        agent_settings.fit_size = agent_settings.snapshot_size = UINT32_MAX;
        agent_settings.flags &= ~(VXOAM_BPF_MSS | VXOAM_BPF_UPLINKS);
        routes_outdated = some_ipsec = some_learned = false;

        agent_mirror_start(&mirror);
        VXOAM_PEER_FOR_EACH (peer) {
            update_peer(peer, false);
        }
        agent_mirror_sweep(&mirror);
    }
    agent_programs_commit();
}

/* The programs report each remote again, if it still has traffic. */
void
agent_peers_swept(bool has_flow_remotes OVS_UNUSED)
{
    agent_map_clear(AGENT_SEEN);
    routes_outdated = true;
}

/* Takes the headers of the first packet that went to some remote. */
void
agent_peers_take_new_remote(const struct vxoam_frame *outer)
{
    const struct vxoam_switch *sw = vxoam_switch_get();
    const struct vxoam_ip *ip = &outer->ip;
    const struct vxoam_port *tunnel = NULL;
    struct vxoam_encap encap;
    struct vxoam_peer *peer;

    if (vxoam_encap_parse_outer(vxoam_switch_classify(sw, ip, NULL), ip,
                                &encap)) {
        tunnel = vxoam_switch_find_sender(sw, ip, &encap);
    }
    peer = (tunnel && vxoam_addr_is_unicast(&ip->dst)
            ? vxoam_peer_use(&ip->dst) : NULL);
    if (!peer) {
        return;
    }

    if (tunnel->settings->features & VXOAM_F_MONITOR) {
        vxoam_channel_get(&ip->dst,
                          tunnel->flow_local ? &ip->src : &tunnel->local,
                          tunnel->udp_port);
    }
    update_peer(peer, false);
    agent_programs_commit();
}

/* Notes how many bytes of Geneve options the packets to 'addr' have. */
void
agent_peers_set_overhead(const struct in6_addr *addr, size_t options_len)
{
    struct vxoam_peer *peer = vxoam_peer_find(addr);
    struct vxoam_pmtu pmtu;

    if (peer) {
        vxoam_peer_get_pmtu(peer, &pmtu);
        vxoam_peer_set_route(peer, &pmtu.local, pmtu.link_mtu,
                             header_len(addr) + options_len + ETH_HEADER_LEN);
    }
}

/* Returns the index of the uplink by which the programs send the agent's
 * packets from 'sport' to 'addr', or 0 if they leave that to Linux. */
int
agent_peers_uplink(const struct in6_addr *addr, uint16_t sport)
{
    const struct vxoam_bpf_peer *value = agent_mirror_get(&mirror, addr);
    uint32_t hash = vxoam_bpf_sport_hash(agent_port_to_bpf(sport));

    return (value && value->n_hops > 1
            ? value->hops[(hash >> 8) % value->n_hops].ifindex : 0);
}

void
agent_peers_get_problems(struct svec *warnings)
{
    if (some_ipsec
        && vxoam_switch_get()->features & (VXOAM_F_PMTUD | VXOAM_F_TRACE)) {
        svec_add(warnings, "IPsec protects some peers: packets to those are "
                 "neither fragmented nor traced");
    }
}
