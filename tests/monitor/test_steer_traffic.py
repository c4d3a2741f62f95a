"""Steering never leaves tenants worse off, with steady flows on Linux routers.

               +== S1 ==+
    A -- V1 == L1  ...  L2 == V2 -- B
               +== Sn ==+
"""

import struct
from contextlib import contextmanager

from echo_lab import counter
from harness import cases, time_limit
from monitor_lab import (STEER, VXLAN, Flows, ManyPeers, Steady,
                         flows_by_spine, health, kill, limit_spines, log_lines,
                         names_link, ports_by_spine, revive, spine_links,
                         wait_health, wait_probes, wait_up)
from vxoam_lab import Fabric, Line, wait_for
from vxoam_lab.traffic import transfer

ICMP_LIMIT = False
LARGE = "meta length > 1000"


@contextmanager
def busy(lab, spines, rate=5, size=200, rates=None, keys=None, **options):
    """Yields a fabric, and 200 flows that V2 has begun to count."""
    net = Fabric(lab, spines=spines, vxoam=STEER | (keys or {}), **options)
    wait_up(net)
    net.warm(4)
    with (Flows(net.a, net.b) as flows,
          Steady(flows, rate, size, rates) as traffic):
        wait_health(net.v1, tenant_packets=lambda n: n > 400)
        yield net, traffic


def test_wire_format(lab):
    net = Line(lab, vxoam=STEER)
    wait_up(net)
    net.warm(4)
    capture = net.v1.uplink.capture()

    def count_after(datagrams):
        for _ in range(datagrams):
            flows.deliver_all()
        start = len(capture.packets())
        flows.deliver_all()

        def answered():
            packets = capture.packets()[start:]
            replies = {p.inner.payload[8:16]: p.inner.payload for p in packets
                       if p.inner and p.inner.sport == 3503 and not p.outgoing}
            return [replies[p.inner.payload[8:16]] for p in packets
                    if p.outgoing and p.inner and p.inner.dport == 3503
                    and p.inner.payload.endswith(question)
                    and p.inner.payload[8:16] in replies]
        reply = wait_for(lambda: answered() or not flows.deliver())[-1]
        assert reply[32:36] == bytes.fromhex("fbfd 002c")
        return struct.unpack("!II", reply[72:])

    with Flows(net.a, net.b, 1) as flows:
        (port,) = flows.outer_ports(net.v1)

        # The first requests also ask about the ports that warm() has used.
        question = bytes.fromhex("0000 ffffffff") + port.to_bytes(4, "big")
        epoch, before = count_after(0)
        later_epoch, after = count_after(50)
    assert epoch == later_epoch and after - before >= 50


@cases(dict(underlay=4), dict(underlay=6), dict(encap="geneve"),
       dict(afxdp=True))
def test_lost_packets_are_counted(lab, **options):
    with busy(lab, 1, **options) as (net, traffic):
        assert health(net.v1)["tenant_packets_lost"] == 0

        # Of the packets of this size, which are only the tenants'.
        size = 200 + (64 if net.family == 4 else 84) + 14
        spine_links(net, net.spines[0])[1].drop(
            f"meta length {size - 14} numgen inc mod 1000000 < 25")
        wait_health(net.v1, tenant_packets_lost=25)
        traffic.loss(2000)
        assert health(net.v1)["tenant_packets_lost"] == 25


@cases(tso=[False, True])
def test_what_a_tenant_does_is_not_loss(lab, tso):
    """Packets that are too big, are cut up, or are meant to expire."""
    net = Fabric(lab, tso=tso, vxoam=STEER | dict(
        pmtud=True, trace=True, trace_udp_src="20000-20009"))
    wait_up(net)
    net.warm(4)
    with Flows(net.a, net.b, 20) as flows:
        for client in flows.clients[:10]:
            client.setsockopt(0, 2, 2)      # IP_TTL.
        for client in flows.clients[10:]:
            client.setsockopt(0, 10, 3)     # IP_PMTUDISC_PROBE.
        with Steady(flows, 50, 100) as traffic:
            wait_health(net.v1, tenant_packets=lambda n: n > 200)
            traffic.size = 1500
            traffic.loss(1000)
            assert transfer(net.a, net.b, net.b.addr[4], 100_000)
    assert counter(net.v1, "pmtu_too_big_sent") > 100
    assert not counter(net.v1, "monitor_port_stopped")
    assert health(net.v1)["tenant_packets_lost"] < 50


def test_counts_move_flows_without_probes(lab):
    """The budget would take minutes to try every port."""
    with busy(lab, 4, keys=dict(monitor_budget=20)) as (net, traffic):
        kill(net.spines[0])
        traffic.wait_all()
        assert counter(net.v1, "monitor_port_stopped")


def test_100_peers(lab):
    shape = ManyPeers(100, 800)
    net = Fabric(lab, spines=8, vxoam=STEER, shapes=[shape])
    net.warm(4)
    with Flows(net.a, net.b, 800) as flows, Steady(flows, 2) as traffic:
        wait_for(lambda: sum(
            peer["tenant_packets"] > 16 for peer
            in net.v1.appctl_json("vxoam/health").values()) >= 100, timeout=90)
        kill(net.spines[0])
        traffic.wait_all()
        assert counter(net.v1, "monitor_port_stopped") > 50


def test_light_loss(lab):
    with busy(lab, 8, rate=10) as (net, traffic):
        ports = ports_by_spine(net)[2]
        spine_links(net, net.spines[2])[1].drop("numgen random mod 100 < 3")
        result = wait_health(net.v1, reason="bad-path", suspects=bool)
    assert set(result["bad_ports"]) <= set(ports)
    assert result["faults"]["lossy"] == result["bad_ports"]
    assert names_link(net, result["suspects"][0], net.spines[2], net.leaves[1])


def test_hold_down_gives_way(lab):
    with busy(lab, 2, keys=dict(monitor_hold_down=3600)) as (net, traffic):
        first, second = ports_by_spine(net)
        kill(net.spines[0])
        wait_health(net.v1, bad_ports=first)
        revive(net.spines[0])
        assert wait_probes(net.v1, 200)["avoided_ports"] == first

        kill(net.spines[1])
        traffic.wait_all()
        wait_health(net.v1, bad_ports=second, avoided_ports=second)


def test_lossy_beats_dead(lab):
    with busy(lab, 2, rate=10) as (net, traffic):
        first, second = ports_by_spine(net)
        spine_links(net, net.spines[0])[1].drop("numgen random mod 100 < 15")
        wait_health(net.v1, avoided_ports=first)

        kill(net.spines[1])
        wait_health(net.v1, faults=lambda faults: set(second)
                    <= set(faults["dead"]), steering=True)
        traffic.wait_all()
        assert traffic.loss(4000) < 0.2
        assert " avoided" in net.v1.run("ovs-vxoam health", check=False).stdout


def test_flows_spread_over_all_that_fit(lab):
    with busy(lab, 4, size=1500, mtu=1600) as (net, traffic):
        for spine in net.spines[1:]:
            spine_links(net, spine)[1].drop("meta length > 1574")
        wait_health(net.v1, narrowest_mtu=1560, widest_mtu=1600)
        traffic.wait_all()
        assert all(flows_by_spine(net, traffic.flows))

        # Once one is too narrow, the others still share the flows.
        spine_links(net, net.spines[3])[0].drop("meta length > 1414")
        wait_health(net.v1, narrowest_mtu=1400)
        traffic.wait_all()
        spread = flows_by_spine(net, traffic.flows)
        assert all(spread[:3]) and not spread[3]


def test_move_that_raises_the_loss_is_undone(lab):
    with busy(lab, 2, rate=15) as (net, traffic):
        limit_spines(net, 2000)
        spine_links(net, net.spines[0])[1].drop("numgen random mod 100 < 10")
        wait_for(lambda: counter(net.v1, "steer_move_undone"), timeout=60)
        assert traffic.loss(15000) < 0.12
        assert "did not help" in net.v1.appctl("vxoam/show")


@time_limit(240)
def test_loss_that_follows_the_traffic(lab):
    with busy(lab, 4, rate=2) as (net, traffic):
        limit_spines(net, 1500)
        traffic.rates[0] = 1800
        result = wait_health(net.v1, reason="congestion")
        assert result["state"] == "degraded"

        traffic.loss(30000)
        spread = flows_by_spine(net, traffic.flows)
        assert max(map(len, spread)) < 120
        assert counter(net.v1, "steer_move_tried") <= 3
        assert not any("ports lossy" in line or "suspect" in line
                       for line in log_lines(net.v1))

        traffic.rates[0] = 2
        wait_health(net.v1, timeout=120, state="up", steering=True)


@cases(dict(percent=25, size=1400), dict(percent=75, size=1400),
       dict(percent=50, size=None))
def test_only_large_packets_are_lost(lab, percent, size):
    with busy(lab, 4, rate=5 if size else 1, size=size or 200,
              keys=dict(pmtud=True)) as (net, traffic):
        if not size:
            traffic.__exit__()
        ports = ports_by_spine(net)[1]
        spine_links(net, net.spines[1])[1].drop(
            f"{LARGE} numgen random mod 100 < {percent}")
        result = wait_health(net.v1, bad_ports=ports, suspects=bool)
        assert result["faults"] == dict(dead=[], lossy=ports, narrow=[])
        assert names_link(net, result["suspects"][0], net.spines[1],
                          net.leaves[1])
        result = wait_probes(net.v1, 500)
    assert result["narrowest_mtu"] == 1500
    assert not counter(net.v1, "pmtu_learned")


def test_table_outlasts_a_silent_peer(lab):
    with busy(lab, 2, keys=dict(pmtud=True)) as (net, traffic):
        ports = ports_by_spine(net)[0]
        kill(net.spines[0])
        spine_links(net, net.spines[1])[1].drop("meta length > 1414")
        wait_health(net.v1, bad_ports=ports, mtu=1400)

        # The probes in band, and those in plain UDP.
        link = net.v2.uplink.link
        link.drop(f"udp dport {VXLAN} @th,64,8 0x09")
        link.drop("udp dport 3503")
        wait_health(net.v1, reason=lambda reason: reason != "bad-path")
        traffic.wait_all()
        assert net.v1.appctl_json("vxoam/pmtu/show")[net.v2.addr[4]][
            "mtu"] == 1400

        link.heal()
        wait_health(net.v1, bad_ports=ports, mtu=1400, steering=True)


@cases(differs=["port", "source"])
def test_each_tunnel_that_hashes_differently(lab, differs):
    net = Fabric(lab, vxoam=STEER)
    near, far = dict(dst_port=4790), dict(dst_port=4790)
    remote = net.v1.addr[4]
    if differs == "source":
        remote = remote.rsplit(".", 1)[0] + ".77"
        net.v1.ip(f"address add {remote}/24 dev br-phy")
        wait_for(lambda: remote in net.v1.appctl("ovs/route/show"))
        near, far = dict(local_ip=remote), {}
    net.v1.add_tunnel("second", net.v2.addr[4], 200, **near)
    net.v2.add_tunnel("second", remote, 200, **far)
    net.v1.set_flows("in_port=eth1,actions=second\n"
                     "in_port=second,actions=eth1")
    net.v2.set_flows("in_port=eth1,actions=second\n"
                     "in_port=second,actions=eth1")
    net.warm(4)
    wait_health(net.v1, "second", state="up", steering=True)

    # Only the second tunnel's packets.
    match = "udp dport 4790" if differs == "port" else f"ip saddr {remote}"
    spine_links(net, net.spines[0])[1].drop(match)
    wait_health(net.v1, "second", reason="bad-path")
    with Flows(net.a, net.b) as flows, Steady(flows, 5) as traffic:
        traffic.wait_all()

    assert health(net.v1, "to-v2")["bad_ports"] == []
    result = health(net.v1, net.v2.addr[4])
    assert result["state"] == "degraded"
    assert [(each["tunnel"], each["state"]) for each in result["tunnels"]] == [
        ("second", "degraded"), ("to-v2", "up")]
    assert "through second" in net.v1.appctl("vxoam/health")
    metrics = net.v1.appctl("vxoam/metrics")
    assert 'vxoam_peers{state="degraded"} 1\n' in metrics
    assert 'vxoam_peers{state="up"} 0\n' in metrics
