"""Traversal and tracking from a VTEP, on Linux routers.

                      +== S1 ==+
    A -- V1 == L1 ====+== .. ==+==== L2 == V2 -- B
                      +== Sn ==+
"""

import json
import signal
import socket
import xml.etree.ElementTree

from buffers import widen_buffers
from echo_lab import UNDERLAY, counter, start_transit
from harness import cases, require, require_kernel_ports, slow, time_limit
from paths_lab import (FLOW, FLOW6, SURE, fabric, is_probe, names, paths,
                       routes, true_routes)
from test_echo_transit import Routed
from vxoam_lab import Line, Router, Switch, Vtep, wait_for
from vxoam_lab.routing import add_routes

ICMP_LIMIT = False
PD = dict(pd=True)


def assert_healthy(result):
    assert result["suspects"] == result["changes"] == []
    assert result["complete"] and result["healthy"]


@cases(underlay=[4, 6], reporting=["all", "some", "none"])
def test_finds_exactly_the_paths(lab, underlay, reporting):
    net = fabric(lab, reporting, underlay=underlay)
    leaf = net.leaves[0]
    captures = {spine.name: leaf.toward(spine).capture()
                for spine in net.spines}
    at_tenant = net.b.eth0.capture()

    result = paths(net.v1)
    assert routes(lab, result) == true_routes(net)
    assert routes(lab, result, reached=False) == []
    assert_healthy(result)

    for path in result["paths"]:
        seen = captures[names(lab, path["hops"])[1]].packets(is_probe)
        assert set(path["ports"]) == {packet.sport for packet in seen}
        assert path["lost"] == 0 and path["rtt_us"] > 0

        nodes = [net.v1, *map(lab.owner, path["hops"])]
        uplink = "br-phy" if lab.agents == "kernel" else "eth0"
        assert path["ingress"]["out_name"] == uplink
        assert path["interfaces"][-1]["in_name"] == uplink
        for i, hop in enumerate(path["interfaces"][:-1], 1):
            if nodes[i] in net.reporters:
                came, left = (nodes[i].toward(nodes[i + d]) for d in (-1, 1))
                assert hop == dict(
                    address=came.addr[underlay], kind="router",
                    name=nodes[i].name, next_hop=left.peer.addr[underlay],
                    in_index=came.index, in_name=came.name,
                    out_index=left.index, out_name=left.name)
            else:
                assert hop["kind"] == "icmp"

    ports = sorted(port for path in result["paths"] for port in path["ports"])
    assert ports == list(range(49152, 49152 + result["ports_tried"]))
    assert not at_tenant.packets(lambda p: p.data[:12] == bytes(12))


@time_limit(120)
@cases(dict(reporting="all", spines=8), dict(reporting="none", spines=3))
def test_two_stages(lab, reporting, spines):
    net = fabric(lab, reporting, spines=spines, stages=2)
    result = paths(net.v1)
    assert routes(lab, result) == true_routes(net)
    assert_healthy(result)


def test_one_probe_for_each_port(lab):
    """Eight more check that the port decides the path."""
    net = fabric(lab, "all")
    sent = net.v1.uplink.capture()
    result = paths(net.v1, "timeout=10000")
    assert routes(lab, result) == true_routes(net)
    assert (result["probes"] == result["ports_tried"] + 8
            == len(sent.packets(is_probe)))


@cases(encap=["gpe", "geneve"])
def test_other_encapsulations(lab, encap):
    net = fabric(lab, "some", spines=2, encap=encap)
    result = paths(net.v1)
    assert routes(lab, result) == true_routes(net)
    assert_healthy(result)


@cases(underlay=[4, 6], reporting=["all", "some", "none"], side=[0, 1])
def test_broken_link_is_named(lab, underlay, reporting, side):
    net = fabric(lab, reporting, underlay=underlay)
    spine = net.spines[2]
    near, far = [(net.leaves[0], spine), (spine, net.leaves[1])][side]
    paths(net.v1)
    near.toward(far).link.drop()

    result = net.v1.appctl_json("vxoam/paths to-v2 confidence=99.99")
    assert routes(lab, result) == true_routes(net, without=spine)
    assert routes(lab, result, False) == [("l1", "s3")[:side + 1]]
    [suspect] = result["suspects"]
    assert lab.owner(suspect["after"]) is near
    assert suspect["before"] in (None, far.toward(near).addr[underlay])
    assert suspect["lost"] == suspect["sent"] and not result["healthy"]
    if near in net.reporters and (side or underlay == 4):
        assert lab.owner(suspect["before"]) is far
        assert suspect["out_name"] == near.toward(far).name


def test_loss_on_the_way_back_is_no_suspect(lab):
    net = fabric(lab, "some")
    spine = net.spines[0]
    spine.toward(net.leaves[1]).link.drop(f"ip daddr {net.v1.addr[4]}")
    result = paths(net.v1)
    assert routes(lab, result) == true_routes(net)
    assert_healthy(result)


@cases(reporting=["all", "none"])
def test_lossy_link_is_named(lab, reporting):
    net = fabric(lab, reporting, spines=2)
    for vtep in net.vteps:
        widen_buffers(vtep)
    spine = net.spines[1]
    spine.toward(net.leaves[1]).link.drop(
        "udp dport 4789 numgen inc mod 33 == 32")
    result = paths(net.v1, "count=5")
    assert routes(lab, result) == true_routes(net)
    [suspect] = result["suspects"]
    assert names(lab, [suspect["after"], suspect["before"]]) == ("s2", "l2")
    assert 0.01 < suspect["lost"] / suspect["sent"] < 0.06


@slow
def test_remote_over_its_rate_is_no_suspect(lab):
    net = Line(lab, vxoam=PD)
    net.v2.vxoam(rate=200)
    result = net.v1.appctl_json("vxoam/paths to-v2 count=60")
    assert counter(net.v2, "pd_drop_rate_limit")
    assert result["paths"][0]["lost"] and result["suspects"] == []


@cases(icmp=[False, True])
def test_link_that_drops_large_packets(lab, icmp):
    net = fabric(lab, spines=2)
    link = net.spines[0].toward(net.leaves[1]).link
    if icmp:
        link.set_mtu(1400)
    else:
        link.drop("meta length > 1414")

    assert_healthy(paths(net.v1, "size=1400"))
    [suspect] = paths(net.v1, "size=1404")["suspects"]
    assert lab.owner(suspect["after"]) is net.spines[0]
    assert suspect.get("icmp", {}).get("mtu") == (1400 if icmp else None)


@cases(kind=["stock", "linux", "vxoam"], underlay=[4, 6])
def test_no_oam_is_not_path_down(lab, kind, underlay):
    net = Line(lab, routers=2, vteps=("vxoam", kind), underlay=underlay)
    net.v1.vxoam(pd=True)
    if kind == "vxoam":
        net.v2.vxoam(echo=True)
    lab.allow_log("receive tunnel port not found|invalid vxlan flags")

    result = net.v1.appctl_json("vxoam/paths to-v2")
    assert (result["status"], result["suspects"]) == ("no OAM reply", [])
    assert routes(lab, result, reached=False) == [("r1", "r2")]

    net.links[1].drop()
    result = net.v1.appctl_json("vxoam/paths to-v2")
    assert result["status"] == "path down"
    assert [names(lab, [s["after"], s["before"]])
            for s in result["suspects"]] == [("r1", None)]


def test_missing_route(lab):
    net = Line(lab, routers=2, vxoam=PD)
    net.routers[1].ip(f"route add prohibit {net.v2.addr[4]}")
    result = net.v1.appctl_json("vxoam/paths to-v2")
    assert routes(lab, result, reached=False) == [("r1", "r2")]
    [suspect] = result["suspects"]
    assert suspect["icmp"]["error"] == "unreachable"


def test_silent_router(lab):
    net = Line(lab, routers=3, vxoam=PD)
    net.routers[1].nft("table ip t { chain c { type filter hook output "
                       "priority 0; icmp type time-exceeded drop; }; }")
    result = net.v1.appctl_json("vxoam/paths to-v2")
    assert routes(lab, result) == [("r1", None, "r3", "v2")]
    assert_healthy(result)


@cases(underlay=[4, 6])
def test_icmp_limit_is_not_loss(lab, underlay):
    net = Line(lab, routers=2, underlay=underlay, vxoam=PD, icmp_limit=True)
    result = net.v1.appctl_json("vxoam/paths to-v2")
    assert routes(lab, result) == [("r1", "r2", "v2")]
    assert result["paths"][0]["lost"] == 0
    assert result["probes"] > 3 * result["ports_tried"], "no limit was met"
    assert_healthy(result)


@slow
@time_limit(300)
def test_broken_link_under_icmp_limit(lab):
    net = fabric(lab, icmp_limit=True)
    net.spines[0].toward(net.leaves[1]).link.drop()
    client = net.v1.spawn("ovs-vxoam --json paths to-v2 confidence=99.9")
    client.wait(280)
    result = json.loads(client.output())
    assert routes(lab, result) == true_routes(net, without=net.spines[0])
    assert [lab.owner(s["after"]).name for s in result["suspects"]] == ["s1"]


def test_path_that_grows_is_a_change(lab):
    """R1 goes from reaching R3 directly to going through R2."""
    v1, v2 = Vtep(lab, "v1"), Vtep(lab, "v2")
    r1, r2, r3 = (Router(lab, f"r{n}", icmp_limit=n == 1) for n in (1, 2, 3))
    add_routes([lab.link(*ends, families=(4,)) for ends in [
        (v1, r1), (r1, r3), (r1, r2), (r2, r3), (v2, r3)]])
    for near, far in (v1, v2), (v2, v1):
        near.vxoam(None, pd=True)
        near.add_tunnel(f"to-{far}", far.addr[4], 100)
    lab.start()

    # R1 itself changes the route, after it has forwarded eight probes.  Its
    # rate limit makes the run long enough to look for changes.
    r1.ip(f"route add {v2.addr[4]} via {r2.toward(r1).addr[4]} table 2",
          "rule add fwmark 2 table 2")
    r1.nft(f"""table ip grow {{ chain in {{
        type filter hook prerouting priority mangle
        ip daddr {v2.addr[4]} udp dport 4789 numgen inc mod 100000 >= 8 \
            meta mark set 2
    }}; }}""")
    result = v1.appctl_json("vxoam/paths to-v2")
    assert routes(lab, result) == [("r1", "r2", "r3", "v2")]
    assert len(result["changes"]) == 1 and result["suspects"] == []


def test_router_that_ignores_ports(lab):
    net = fabric(lab)
    net.leaves[0].sysctl("ipv4/fib_multipath_hash_policy", 0)
    text = net.v1.appctl("vxoam/paths to-v2")
    assert "one path seen" in text and "do not hash on UDP ports" in text


@cases(dict(underlay=4, tenant=6, reporting="all"),
       dict(underlay=6, tenant=4, reporting="all"),
       dict(underlay=4, tenant=4, reporting="some"),
       dict(underlay=6, tenant=6, reporting="none"))
def test_track_follows_the_real_flow(lab, underlay, tenant, reporting):
    net = fabric(lab, reporting, underlay=underlay)
    net.warm(tenant)
    captures = {spine.name: spine.toward(net.leaves[0]).capture()
                for spine in net.spines}
    family = {4: socket.AF_INET, 6: socket.AF_INET6}[tenant]

    for port in range(40000, 40008):
        def find():
            return [(name, packet) for name, capture in captures.items()
                    for packet in capture.packets(
                        lambda p: p.inner and p.inner.sport == port
                        and not p.quote and not is_probe(p))]

        with net.a.socket(family, socket.SOCK_DGRAM) as sock:
            sock.bind(("", port))
            sock.sendto(b"tenant", (net.b.addr[tenant], 9))
        wait_for(find, "the tenant's packet")
        [(spine, packet)] = find()

        flow = (FLOW if tenant == 4 else FLOW6).format(port)
        result = net.v1.appctl_json(f"vxoam/track to-v2 flow={flow}")
        assert result["sport"] == packet.sport
        assert result["predicted"] == lab.dpdk
        assert names(lab, result["hops"]) == ("l1", spine, "l2", "v2")
        assert result["reached"]

        probe = captures[spine].packets(
            lambda p: is_probe(p) and p.sport == packet.sport)[0]
        assert probe.payload[8 + 128] == 2
        assert (probe.inner.src, probe.inner.dst, probe.inner.sport) == (
            packet.inner.src, packet.inner.dst, port)


@cases(reporting=["all", "none"])
def test_track_names_the_link_that_kills_a_flow(lab, reporting):
    net = fabric(lab, reporting)
    command = f"vxoam/track to-v2 flow={FLOW.format(40000)}"
    hops = net.v1.appctl_json(command)["hops"]
    lab.owner(hops[1]).toward(net.leaves[1]).link.drop()

    result = net.v1.appctl_json(command)
    assert (result["status"], result["reached"]) == ("path down", False)
    assert result["hops"] == hops[:2]
    assert [suspect["after"] for suspect in result["suspects"]] == [hops[1]]


def test_track_admits_to_a_prediction(lab):
    net = Line(lab, vxoam=PD)
    text = net.v1.appctl("vxoam/track to-v2 flow=tcp,nw_dst=10.0.0.2")
    assert "That is a prediction: the flow leaves out" in text


@cases(underlay=[4, 6])
def test_bridges_that_only_forward(lab, underlay):
    """V1 == W1 == W2 == R == V2, where W1 and W2 are OVS bridges."""
    require_kernel_ports(lab)
    v1, v2, router = Vtep(lab, "v1"), Vtep(lab, "v2"), Router(lab, "r")
    w1, w2 = Switch(lab, "w1"), Switch(lab, "w2")
    net4, net6 = "198.18.9.{}", "2001:db8:9::{}"
    address = (net4 if underlay == 4 else net6).format
    length = 24 if underlay == 4 else 64

    for ends in (v1, w1), (w1, w2), (w2, router):
        lab.link(*ends, families=())
    far = lab.link(v2, router, families=(underlay,))
    add_routes([far])
    for switch in w1, w2:
        switch.add_bridge("br0")
        for interface in switch.interfaces:
            switch.add_port("br0", interface)
        switch.vxoam(None, pd=True, allow=UNDERLAY, name=switch.name)
    router.toward(w2).add_address(f"{address(4)}/{length}")
    lab.start()

    for number, node, device in (1, v1, "br-phy"), (2, w1, "br0"), (3, w2,
                                                                    "br0"):
        node.ip(f"link set {device} up",
                f"address add {address(number)}/{length} dev {device} "
                + ("nodad" if underlay == 6 else ""))
    v1.ip(f"route add {v2.addr[underlay]} via {address(4)}")
    v2.ip(f"route replace {address(1)} via {far[router].addr[underlay]}")
    for vtep, remote in (v1, v2.addr[underlay]), (v2, address(1)):
        vtep.vxoam(pd=True)
        vtep.add_tunnel("tunnel", remote, 100)
    lab.start()
    v1.reach(v2.addr[underlay])

    result = paths(v1, remote="tunnel")
    [path] = result["paths"]
    assert path["hops"] == [address(2), address(3), address(4),
                            v2.addr[underlay]]
    for hop, switch in zip(path["interfaces"], (w1, w2)):
        came, left = switch.interfaces
        assert (hop["kind"], hop["name"]) == ("bridge", switch.name)
        assert (hop["in_index"], hop["in_name"]) == (came.index, came.name)
        assert (hop["out_index"], hop["out_name"]) == (left.index, left.name)


@cases(underlay=[4, 6])
def test_bridge_that_routes(lab, underlay):
    net = Routed(lab, underlay, 3, "hash,fields(udp_src)")
    for switch in net.v1, net.o, net.v2:
        switch.vxoam(pd=True)

    # Its reports leave by its host's stack.
    back, collector = net.o.interfaces[0], net.v1.addr[underlay]
    net.o.run("ip -batch -", stdin=f"""
        link set br0 up
        address add {back.addr[underlay]} dev br0 {"nodad" * (underlay == 6)}
        route add {collector} dev br0
        neighbor add {collector} lladdr {net.v1.underlay_mac} dev br0\n""")
    net.o.ofctl("add-flow br0 priority=65000,in_port=LOCAL,"
                f"actions=mod_dl_src:{back.mac},output:{back.name}")

    result = paths(net.v1)
    assert routes(lab, result) == [("o", spine.name, "l2", "v2")
                                   for spine in net.spines]
    for path, spine in zip(result["paths"], net.spines):
        hop = path["interfaces"][0]
        assert (hop["kind"], hop["in_name"], hop["out_name"]) == (
            "router", back.name, net.o.toward(spine).name)
    assert_healthy(result)


def test_client_draws(lab):
    require("dot")
    net = fabric(lab, "all", spines=2)
    hostile = '"><script>&amp;\\N'
    net.v2.vsctl(["set", "Open_vSwitch", ".",
                  f"other_config:vxoam-name={json.dumps(hostile)}"])

    done = net.v1.run(f"ovs-vxoam paths to-v2 {SURE}")
    assert ": 2 paths\n" in done.stdout and "Probing" in done.stderr

    net.spines[0].toward(net.leaves[1]).link.drop()
    done = net.v1.run(f"ovs-vxoam paths to-v2 {SURE} --svg "
                      f"flow={FLOW.format(1)}", check=False)
    assert done.returncode == 1
    svg = xml.etree.ElementTree.fromstring(done.stdout)
    texts = [element.text for element in svg.findall(".//{*}text")]
    assert {"v1", "l1", "s1", "s2", "l2", hostile} <= set(texts)
    colors = [line.get("stroke") for line in svg.findall(".//{*}path")]
    assert colors.count("#d62728") == 1 and "#1f6fd6" in colors


def test_interrupt_prints_what_was_found(lab):
    net = fabric(lab, icmp_limit=True)
    client = net.v1.spawn(f"ovs-vxoam paths to-v2 {SURE}")
    wait_for(lambda: "so far" in client.output(), "progress")
    client.stop(signal.SIGINT)
    assert "cut short" in client.output()


def test_faults_during_a_run(lab):
    net = Line(lab, vxoam=PD)
    start_transit(*net.routers)
    # With the key off, V1 is stock to the reports that are still on their way.
    lab.allow_log("receive tunnel port not found|invalid vxlan flags")

    def start():
        before = counter(net.v1, "pd_probes_sent")
        client = net.v1.spawn("ovs-vxoam --json paths to-v2 count=1000")
        wait_for(lambda: counter(net.v1, "pd_probes_sent") > before + 20,
                 "probes")
        return client

    start().stop(signal.SIGKILL)
    wait_for(lambda: counter(net.v1, "command_abandoned"), "the run to stop")

    for fault, error in [(lambda: net.v1.vxoam(pd=False), "is off"),
                         (lambda: net.v1.vsctl("del-port to-v2"), "has gone")]:
        net.v1.vxoam(pd=True)
        client = start()
        fault()
        client.wait()
        assert error in json.loads(client.output())["error"]
