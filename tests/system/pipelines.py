"""Flow tables for a Line's VTEPs in place of NORMAL: firewall, NAT, router."""

GATEWAY_MAC = "02:00:00:00:00:fe"

NEIGHBORS = """
    priority=9,arp actions=normal
    priority=9,icmp6,icmp_type=135 actions=normal
    priority=9,icmp6,icmp_type=136 actions=normal"""


def both(flows):
    """Repeats 'flows' with IP standing for each family."""
    return flows.replace("IP", "ip") + flows.replace("IP", "ipv6")


def firewall(vtep):
    """Lets only established and related traffic reach the tenant."""
    vtep.set_flows(NEIGHBORS + both("""
        priority=1,in_port=eth1,IP actions=ct(commit,zone=7),to-v2
        priority=1,in_port=to-v2,IP actions=ct(zone=7,table=1)
        table=1,IP,ct_state=+trk+est-rel-inv actions=eth1
        table=1,IP,ct_state=+trk+rel-inv actions=eth1"""))


def translate(net, tenant, nat, recirculate=False):
    """Has V1 change the "src" or "dst" address of what A sends, and let in
    only what conntrack expects.  Returns the address at which A reaches B."""
    alias = {4: "10.0.0.99", 6: "fd00::99"}[tenant]
    ip = {4: "ip", 6: "ipv6"}[tenant]
    if nat == "src":
        net.b.ip(f"neigh add {alias} lladdr {net.a.eth0.mac} dev eth0")
        to, target = alias, net.b.addr[tenant]
    else:
        net.a.ip(f"neigh add {alias} lladdr {net.b.eth0.mac} dev eth0")
        to, target = net.b.addr[tenant], alias

    commit = f"commit,zone=7,nat({nat}={to})"
    out = f"ct({commit},table=2)" if recirculate else f"ct({commit}),to-v2"
    net.v1.set_flows(NEIGHBORS + f"""
        priority=1,in_port=eth1,{ip} actions={out}
        priority=1,in_port=to-v2,{ip} actions=ct(zone=7,nat,table=1)
        table=1,{ip},ct_state=+trk-new-inv actions=eth1
        table=2 actions=to-v2""")
    return target


def pairs(net):
    """Yields each VTEP with its tunnel, its tenant and the far tenant."""
    yield net.v1, "to-v2", net.a, net.b
    yield net.v2, "to-v1", net.b, net.a


def route(net):
    """Makes both VTEPs routers.  The hosts know only the gateway's MAC."""
    for vtep, tunnel, near, far in pairs(net):
        flows = ""
        for family, match in (4, "ip,nw_dst"), (6, "ipv6,ipv6_dst"):
            near.ip(f"neigh replace {far.addr[family]} lladdr {GATEWAY_MAC} "
                    "dev eth0")
            flows += f"""
                {match}={far.addr[family]} actions=dec_ttl,\
                    mod_dl_src:02:00:00:00:00:aa,\
                    mod_dl_dst:02:00:00:00:00:bb,{tunnel}
                {match}={near.addr[family]} actions=dec_ttl,\
                    mod_dl_src:{GATEWAY_MAC},mod_dl_dst:{near.eth0.mac},eth1"""
        vtep.set_flows(flows)
