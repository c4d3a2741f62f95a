"""Steering, on Linux routers.

               +== S1 ==+
    A -- V1 == L1  ...  L2 == V2 -- B
               +== S4 ==+
"""

import re
from collections import Counter

from harness import cases, require
from monitor_lab import (MONITOR, STEER, VXLAN, Flows, health, ports_by_spine,
                         spine_links, tcp_under_way, wait_health, wait_probes,
                         wait_up)
from uplinks import Bonded
from vxoam_lab import Fabric, Line, wait_for
from vxoam_lab.traffic import datagram

ICMP_LIMIT = False


def start(lab, **options):
    net = Fabric(lab, **dict(vxoam=STEER) | options)
    wait_up(net)
    net.warm(4)
    return net


def fail(net, spine):
    for link in spine_links(net, spine):
        link.drop()


def revalidations(vtep):
    text = vtep.appctl("coverage/show")
    return re.findall(r"^(rev_\w+) .* total: (\d+)$", text, re.MULTILINE)


@cases(underlay=[4, 6], steer=[True, False])
def test_tcp_and_the_loss_of_its_spine(lab, underlay, steer):
    net = start(lab, underlay=underlay, mtu=1600,
                vxoam=STEER if steer else MONITOR)

    with tcp_under_way(net) as (tcp, spine):
        fail(net, spine)
        if steer:
            assert tcp.run(timeout=60)
        else:
            wait_health(net.v1, state="degraded")
            assert not tcp.run(timeout=1)


def test_only_flows_on_bad_ports_move(lab):
    net = start(lab)
    ports = ports_by_spine(net)
    with Flows(net.a, net.b, 600) as flows:
        home = flows.outer_ports(net.v1)
        assert set(home) <= set(health(net.v1)["ports"])
        assert len(set(home)) > 56
        before = revalidations(net.v1)

        fail(net, net.spines[0])
        wait_health(net.v1, bad_ports=ports[0], steering=True)
        first = flows.outer_ports(net.v1)
        flows.deliver_all()
        moved = Counter(new for old, new in zip(home, first) if old != new)
        assert all((old != new) == (old in ports[0])
                   for old, new in zip(home, first))
        assert len(moved) > min(moved.total(), 64 - len(ports[0])) / 2
        assert before and revalidations(net.v1) == before

        # Those that have moved to a good port stay there, too.
        fail(net, net.spines[1])
        wait_health(net.v1, bad_ports=sorted(ports[0] + ports[1]))
        second = flows.outer_ports(net.v1)
        flows.deliver_all()
        assert all((old != new) == (old in ports[1])
                   for old, new in zip(first, second))

        for spine in net.spines[:2]:
            for link in spine_links(net, spine):
                link.heal()
        wait_health(net.v1, state="up")
        assert flows.outer_ports(net.v1) == home


def test_hold_down(lab):
    net = start(lab, vxoam=STEER | dict(monitor_hold_down=3600))
    ports = ports_by_spine(net)[0]
    link = spine_links(net, net.spines[0])[0]
    link.drop()
    wait_health(net.v1, bad_ports=ports)

    link.heal()
    assert wait_probes(net.v1, 700)["bad_ports"] == ports
    with Flows(net.a, net.b) as flows:
        assert not set(flows.outer_ports(net.v1)) & set(ports)
    net.v1.vxoam(monitor_hold_down=1)
    wait_health(net.v1, bad_ports=[])


def test_nothing_is_steered_without_a_good_port(lab):
    net = Line(lab, vxoam=dict(echo=True))
    net.warm(4)
    with Flows(net.a, net.b) as flows:
        stock = flows.outer_ports(net.v1)

        net.v1.vxoam(monitor=True)
        wait_health(net.v1, state="up")
        assert flows.outer_ports(net.v1) == stock

        # Steering alone is enough to switch the monitor on.
        net.v1.vxoam(monitor=None, steer=True)
        ports = wait_health(net.v1, steering=True)["ports"]
        wait_for(lambda: set(flows.outer_ports(net.v1)) <= set(ports),
                 "the datapath's flows to be revalidated")

        net.links[1].drop(f"udp dport {VXLAN}")
        wait_health(net.v1, state="down", steering=False)
        assert flows.outer_ports(net.v1) == stock
        net.links[1].heal()
        wait_health(net.v1, steering=True)

        net.v2.vxoam(echo=None)
        lab.allow_log("invalid vxlan flags")
        wait_health(net.v1, reason="no-oam", steering=False)
        assert flows.outer_ports(net.v1) == stock


def test_each_peer_has_its_own_ports(lab):
    net = start(lab, vteps=("vxoam",) * 3)
    wait_health(net.v1, "to-v3", steering=True)
    with Flows(net.a, net.b) as to_b:
        ports = ports_by_spine(net)[0]
        spine_links(net, net.spines[0])[1].drop()
        wait_health(net.v1, bad_ports=ports)
        to_b.deliver_all()
    assert health(net.v1, "to-v3")["state"] == "up"
    with Flows(net.a, net.c) as to_c:
        assert set(to_c.outer_ports(net.v1)) & set(ports)


def test_fragments_keep_to_good_ports(lab):
    net = start(lab, vxoam=STEER | dict(pmtud=True))
    ports = ports_by_spine(net)[0]
    fail(net, net.spines[0])
    wait_health(net.v1, bad_ports=ports)

    capture = net.v1.uplink.capture()
    for sport in range(30000, 30030):
        assert datagram(net.a, net.b, net.b.addr[4], 1500, sport=sport)
    sent = capture.packets(lambda p: p.outgoing and p.inner
                           and p.inner.dst == net.b.addr[4])
    assert len(sent) >= 60
    assert {p.sport for p in sent} <= set(health(net.v1)["ports"]) - set(ports)


def test_tracking_follows(lab):
    net = start(lab, vxoam=STEER | dict(pd=True))
    ports = ports_by_spine(net)[0]
    with Flows(net.a, net.b, 40) as flows:
        flow = next(i for i, port in enumerate(flows.outer_ports(net.v1))
                    if port in ports)
        fail(net, net.spines[0])
        wait_health(net.v1, bad_ports=ports)
        wait_health(net.v2, "to-v1", state="degraded")
        result = net.v1.appctl_json(
            f"vxoam/track to-v2 flow=udp,nw_src={net.a.addr[4]},"
            f"nw_dst={net.b.addr[4]},tp_src={flows.source_port(flow)},"
            f"tp_dst={flows.PORT}")
        assert result["sport"] == flows.outer_ports(net.v1)[flow]
    assert result["reached"]
    assert lab.owner(result["hops"][1]) in net.spines[1:]


def test_tenant_traceroute_follows(lab):
    require("traceroute")
    net = start(lab, vxoam=STEER | dict(trace=True,
                                        trace_udp_src="20000-20100"))

    def spine_of(flow):
        text = net.a.output(f"traceroute -n -q 1 -N 1 -m 3 -U -p {Flows.PORT} "
                            f"--sport={Flows.source_port(flow)} "
                            f"{net.b.addr[4]}")
        hops = map(lab.owner, re.findall(r"198\.18\.[\d.]+", text))
        return next((hop for hop in hops if hop in net.spines), None)

    ports = ports_by_spine(net)
    with Flows(net.a, net.b, 40) as flows:
        flow = next(i for i, port in enumerate(flows.outer_ports(net.v1))
                    if port in ports[0])
    assert spine_of(flow) is net.spines[0]

    spine_links(net, net.spines[0])[1].drop()
    wait_health(net.v1, bad_ports=ports[0])
    with Flows(net.a, net.b, 40) as flows:
        port = flows.outer_ports(net.v1)[flow]
    assert port in ports[net.spines.index(spine_of(flow))]


def test_choice_among_uplinks(lab):
    """Probes and flows on one port take the same bucket of a select group."""
    net = Line(lab, vxoam=STEER)
    net.warm(4)
    wait_up(net)
    net.v1.ofctl("add-group br-phy group_id=1,type=select,"
                 "selection_method=dp_hash,bucket=eth0,bucket=drop")
    net.v1.ofctl(f"add-flow br-phy priority=9,in_port=LOCAL,udp,"
                 f"tp_dst={VXLAN},actions=group:1")
    net.v1.purge()
    capture, ports = net.v1.uplink.capture(), set(health(net.v1)["ports"])

    def never_leave():
        return sorted(ports - {p.sport for p in capture.packets(
            lambda p: p.outgoing and p.dport == VXLAN)})

    result = wait_health(net.v1, steering=True,
                         bad_ports=lambda bad: bad and bad == never_leave())
    assert 16 < len(result["bad_ports"]) < 48
    with Flows(net.a, net.b) as flows:
        flows.deliver_all()


@cases(lb_output=["false", "true"])
def test_bonded_uplink(lab, lb_output):
    """One member drops tunnel packets, though LACP still passes on it."""
    net = Bonded(lab, vxoam=STEER)
    net.v1.vsctl(f"set Port bond other_config:lb-output-action={lb_output} "
                 "other_config:bond-rebalance-interval=0")
    wait_for(lambda: net.v1.appctl("bond/show").count("enable: true") == 2,
             "both members to be enabled")
    wait_health(net.v1, state="up", steering=True)
    net.warm(4)

    ports = set(health(net.v1)["ports"])
    captures = [link[net.v1].capture() for link in net.members]

    def ports_by_member():
        return [{p.sport for p in capture.packets(
            lambda p: p.outgoing and p.dport == VXLAN)} & ports
            for capture in captures]

    with Flows(net.a, net.b) as flows:
        wait_for(lambda: set.union(*ports_by_member()) == ports, "the probes")
        flows.deliver_all()
        good, bad = ports_by_member()
        assert good and bad and not good & bad

        net.members[1].drop(f"ip saddr {net.v1.addr[4]} udp dport {VXLAN}")
        wait_health(net.v1, bad_ports=sorted(bad), steering=True)
        flows.deliver_all()

        # The bond takes those ports to the member that is left.
        lab.allow_log("Network is down")
        net.members[1][net.switch].set_up(False)
        wait_health(net.v1, state="up")
        flows.deliver_all()


@cases(dict(afxdp=True), dict(tso=True), dict(encap="geneve"))
def test_other_datapath_setups(lab, **options):
    net = start(lab, **options)
    ports = ports_by_spine(net)[0]
    fail(net, net.spines[0])
    wait_health(net.v1, bad_ports=ports)
    with Flows(net.a, net.b) as flows:
        flows.deliver_all()
