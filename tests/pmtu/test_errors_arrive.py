"""Errors and answers arrive whatever the bridges and the flows are like."""

from echo_lab import codes, counter, ping
from harness import cases, slow
from monitor_lab import wait_health
from mtu import assert_discovery, cache, is_too_big, learn, passes
from neutron import neutron
from paths_lab import paths, routes
from pipelines import NEIGHBORS, both, pairs
from tenants import frame, line, narrow, on_a_vlan, overhead, settle, told
from tracing import hops, underlay_hops, wait_for_answer
from uplinks import BONDS, Trunked, bond, wait_for_bonds
from vxoam_lab import Switch

ICMP_LIMIT = False


def check_every_feature(net, encap="vxlan"):
    lab, underlay = net.lab, net.family
    narrow(net, "middle")
    net.warm()

    for b in net.b.addr.values():
        assert_discovery(net.a, net.b, b, 1400 - overhead(encap, underlay),
                         [net.v1])
    assert cache(net.v1)[net.v2.addr[underlay]]["mtu"] == 1400

    b, expected = net.b.addr[underlay], underlay_hops(net, underlay)
    if encap == "gre":
        expected.pop()
    else:
        wait_for_answer(net.v1, "yes")
        assert set(routes(lab, paths(net.v1))) == {("r1", "r2", "v2")}
    assert hops(net.a, b) == expected + [b]
    for mode in ["udp"] if encap == "gre" else ["udp", "inband"]:
        assert codes(ping(net.v1, f"mode={mode}")) == [(103, 0)]

    # IPv6 of 1280 bytes now needs outer fragments.
    if encap != "gre":
        narrow(net, "middle", 1300)
        learn(net.a, net.b.addr[4], 1300)
        assert passes(net.a, net.b, net.b.addr[6], 1280)


@cases(dict(layout="tag", underlay=4), dict(layout="tag", underlay=6),
       dict(layout="balance-tcp", underlay=4))
def test_vtep_on_a_vlan(lab, layout, underlay, encap="vxlan"):
    net = line(lab, Trunked, layout=layout, underlay=underlay, encap=encap)
    check_every_feature(net, encap)


@slow
@cases(*(dict(layout=layout) for layout in (
    "port", "flows", "patched", "one-bridge", *BONDS)),
    *(dict(layout="tag", encap=encap) for encap in ("gpe", "geneve", "gre")),
    underlay=[4, 6])
def test_vtep_on_a_vlan_in_other_ways(lab, **options):
    test_vtep_on_a_vlan(lab, **options)


@slow
@cases(layout=["tag", "patched", "balance-tcp"], underlay=[4, 6])
def test_monitor_on_a_vlan(lab, layout, underlay):
    net = line(lab, Trunked, layout=layout, underlay=underlay,
               vxoam=dict(steer=True, monitor_hold_down=1))
    wait_health(net.v1, state="up", mtu=1600)
    narrow(net, "middle")
    wait_health(net.v1, state="up", mtu=1400)
    net.links[1].drop()
    wait_health(net.v1, state="down")


@slow
@cases(peer=["stock", "linux"], underlay=[4, 6])
def test_vtep_on_a_vlan_with_other_peers(lab, peer, underlay):
    net = line(lab, Trunked, underlay=underlay, vteps=["vxoam", peer])
    narrow(net, "middle")
    net.warm()
    b = net.b.addr[underlay]
    assert_discovery(net.a, net.b, b, 1400 - overhead("vxlan", underlay),
                     [net.v1])
    wait_for_answer(net.v1, "no")
    assert hops(net.a, b) == underlay_hops(net, underlay)[:-1] + [b]


def test_neutron_on_a_vlan(lab):
    net = neutron(lab, build=on_a_vlan, vteps=["vxoam"] * 2)
    net.warm(4)
    b = net.b.addr[4]
    assert_discovery(net.a, net.b, b, 1350, [net.v1])
    wait_for_answer(net.v1, "yes")
    assert hops(net.a, b) == underlay_hops(net) + [b]


def conntrack_stages(net, stages):
    """Gives both VTEPs that many ct() stages each way."""
    for vtep, tunnel, _, _ in pairs(net):
        flows = ""
        for port, other in ("eth1", tunnel), (tunnel, "eth1"):
            for n in range(stages):
                flows += (f"\ntable={n},priority=1,in_port={port},IP "
                          f"actions=ct(commit,zone={n + 1},table={n + 1})")
            flows += (f"\ntable={stages},in_port={port},IP,ct_state=+trk-inv "
                      f"actions={other}")
        vtep.set_flows(NEIGHBORS + both(flows))


@cases(dict(stages=4, place="uplink"), dict(stages=7, place="middle"),
       dict(stages=7, place="access"))
def test_long_pipeline(lab, stages, place, **options):
    """Seven stages are the most that a decapsulated packet can pass."""
    net = line(lab, **options)
    narrow(net, place)
    conntrack_stages(net, stages)
    net.warm()
    mtu = 1400 if place == "access" else 1400 - overhead(
        options.get("encap", "vxlan"), net.family)
    for b in net.b.addr.values():
        assert_discovery(net.a, net.b, b, mtu, [net.v1])
        assert learn(net.a, b)[0] == mtu

    wait_for_answer(net.v1, "yes")
    assert (hops(net.a, net.b.addr[4])
            == underlay_hops(net) + [net.b.addr[4]])


@slow
@cases(dict(underlay=6), dict(encap="geneve"), stages=[5, 7],
       place=["uplink", "middle", "access"])
def test_long_pipeline_in_other_tunnels(lab, **options):
    test_long_pipeline(lab, **options)


def test_long_pipeline_takes_a_reassembled_packet(lab):
    net = line(lab)
    narrow(net, "middle", 1300)
    conntrack_stages(net, 7)
    net.warm()
    learn(net.a, net.b.addr[4])
    assert passes(net.a, net.b, net.b.addr[6], 1280)


# Ways for V1's flows to pass a packet on to the port OUT.
DETOURS = {
    "meter": "meter:1,OUT",
    "select": "group:GROUP",
    "clone": "clone(ct(commit,table=1))",
    "check": "check_pkt_larger(200)->NXM_NX_REG0[0],resubmit(,1)",
    "slow-path": "set_field:0->icmp_code,resubmit(,1)",
    "truncate": "output(port=OUT,max_len=9000)",
    "dec_ttl": "dec_ttl,OUT",
}


@slow
@cases(detour=list(DETOURS), place=["uplink", "middle", "access"])
def test_other_actions_on_the_way(lab, detour, place):
    net = line(lab)
    narrow(net, place)
    net.v1.ofctl("add-meter br-int meter=1,pktps,band=type=drop,rate=100000")
    flows = NEIGHBORS
    for group, (port, out) in enumerate([("eth1", "to-v2"),
                                         ("to-v2", "eth1")]):
        net.v1.ofctl(f"add-group br-int group_id={group},type=select,"
                     f"selection_method=dp_hash,bucket={out},bucket={out}")
        actions = DETOURS[detour].replace("OUT", out)
        actions = actions.replace("GROUP", str(group))
        if detour == "slow-path" and out == "eth1":
            actions = "set_field:9->nw_ttl,resubmit(,1)"
        flows += f"""
            priority=1,in_port={port},icmp actions={actions}
            table=1,in_port={port} actions={out}"""
    net.v1.set_flows(flows)
    for _ in "first", "again":
        assert learn(net.a, net.b.addr[4])[0] == (1400 if place == "access"
                                                  else 1350)


@slow
@cases(place=["middle", "access"], near=["vxoam", "stock", "linux"])
def test_gateway_between_two_tunnels(lab, place, near):
    """C's packets for B go by V1, which changes their VNI."""
    net = line(lab, vteps=["vxoam", "vxoam", near])
    v1, v3 = net.v1, net.vteps[2]
    for vtep, peer in (v1, "v2"), (net.v2, "v1"):
        vtep.vsctl(f"set Interface to-{peer} options:key=200 -- "
                   f"set Port to-{peer} protected=false")
    lab.allow_log("receive tunnel port not found")
    net.v2.vsctl("del-port to-v3")
    if near == "linux":
        v3.run("bridge fdb del 00:00:00:00:00:00 dev vxlan100 "
               f"dst {net.v2.addr[4]}")
    else:
        v3.vsctl("del-port to-v2")
    narrow(net, place)
    for b in net.b.addr.values():
        for _ in "first", "again":
            assert learn(net.c, b)[0] == (1400 if place == "access" else 1350)
    assert v3.cached_mtu(v1.addr[4]) is None


@slow
@cases(mode=list(BONDS), place=["uplink", "middle", "access"])
def test_tenants_behind_bonds(lab, mode, place):
    """D and E are each on a switch that has two links to a VTEP."""
    net = line(lab)
    hosts = []
    for n, vtep in enumerate(net.vteps, 4):
        switch = Switch(lab, f"sw{n}")
        switch.add_bridge("br0")
        mtu = 1400 if place == "access" and vtep is net.v2 else 1500
        links = [lab.link(vtep, switch, mtu) for _ in range(2)]
        hosts.append(net.add_host(f"h{n}", switch, n))
        for port in switch.interfaces:
            switch.add_port("br0", port)
        bond(vtep, "br-int", links, mode)
        if BONDS[mode]:
            bond(switch, "br0", links, mode)
    lab.start()
    for node in lab.nodes.values():
        if isinstance(node, Switch):
            wait_for_bonds(node)
    if place != "access":
        narrow(net, place)

    near, far = hosts
    for address in far.addr.values():
        for _ in "first", "again":
            assert learn(near, address)[0] == (1400 if place == "access"
                                               else 1350)
    wait_for_answer(net.v1, "yes")
    assert hops(near, far.addr[4]) == underlay_hops(net) + [far.addr[4]]


def test_error_that_does_not_arrive_is_not_counted_as_sent(lab):
    net = line(lab)
    narrow(net, "middle")
    net.warm(4)
    at_a = net.a.eth0.capture()
    for _ in "relayed", "built":
        told(net.a, frame(net.a, net.b), at_a)

    def sent():
        return [counter(net.v1, f"{kind}_too_big_sent")
                for kind in ("relay", "pmtu")]

    settle(net.a, net.b.addr[4])
    assert sent() == [1, 1]
    net.v1.set_flows("""
        priority=1,icmp,icmp_type=3 actions=drop
        priority=0 actions=normal""")
    net.v1.appctl("vxoam/pmtu/flush")
    at_a.clear()
    for _ in "relayed", "built":
        net.a.eth0.send(frame(net.a, net.b))
        settle(net.a, net.b.addr[4])
    assert not at_a.packets(is_too_big)
    assert sent() == [1, 1]
