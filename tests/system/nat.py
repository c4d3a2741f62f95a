"""Flows that put conntrack and NAT between tenant A and the tunnel."""

NEIGHBORS = """
    priority=9,arp actions=normal
    priority=9,icmp6,icmp_type=135 actions=normal
    priority=9,icmp6,icmp_type=136 actions=normal"""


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
