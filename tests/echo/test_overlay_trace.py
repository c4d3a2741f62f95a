"""vxoam/trace, with ordinary routers and with ovs-vxoam-transit.

    V1 == R1 == R2 == V2            V1 == L1 == S1..S4 == L2 == V2
"""

import json
import signal
import socket
import struct

from echo_lab import (ECHO, PATIENT, TRANSIT, counter, expect_trace, hop_list,
                      is_request, start_transit, trace)
from harness import cases, skip
from vxoam_lab import Fabric, Line, wait_for
from vxoam_lab.packet import checksum

ICMP_LIMIT = False


@cases(underlay=[4, 6], mode=["inband", "udp"])
def test_ordinary_and_aware_hops(lab, underlay, mode):
    net = Line(lab, routers=3, underlay=underlay, vxoam=ECHO)
    r1, r2, r3 = net.routers
    net.links[3].set_mtu(1400)
    net.warm_underlay()
    start_transit(r1, r3)

    result = expect_trace(lab, net.v1, [(1, "r1", 108), (2, "r2", None),
                                        (3, "r3", 108), (4, "v2", 103)],
                          f"mode={mode}")
    assert (result["reached"], result["status"]) == (True, "ok")
    assert result["hops"][1]["meaning"] == "time exceeded"
    assert result["hops"][2]["address"] == r3.toward(r2).addr[underlay]
    assert [[(d["address"], d["mtu"]) for d in hop["downstream"]]
            for hop in result["hops"]] == [
        [(r2.toward(r1).addr[underlay], 1500)], [],
        [(net.v2.addr[underlay], 1400)], []]


@cases(underlay=[4, 6], mode=["inband", "udp"])
def test_missing_route_and_wrong_vni(lab, underlay, mode):
    net = Line(lab, routers=2, underlay=underlay, vxoam=ECHO)
    start_transit(*net.routers)

    result = trace(net.v1, f"mode={mode} vni=7")
    assert hop_list(lab, result)[2:] == [(3, "v2", 104)]
    assert (result["hops"][2]["subcode"], result["reached"]) == (2, True)

    net.routers[1].ip(f"route add unreachable {net.v2.addr[underlay]}")
    result = trace(net.v1, f"mode={mode}")
    assert hop_list(lab, result) == [(1, "r1", 108), (2, "r2", 104)]
    assert (result["hops"][1]["subcode"], result["reached"]) == (1, False)
    assert result["status"] == "path_down"

    # An ordinary router says the same in its own way.
    net.routers[1].appctl("exit", target=TRANSIT)
    net.routers[1].processes[-1].wait()
    result = trace(net.v1, f"mode={mode}", timeout=2000)
    assert result["hops"][-1]["meaning"] == "destination unreachable"
    assert result["status"] == "path_down"


@cases(underlay=[4, 6], mode=["inband", "udp"])
def test_misdelivery_is_a_mapping_mismatch(lab, underlay, mode):
    """R1 believes in a next hop whose MAC is in fact R2's."""
    net = Line(lab, routers=2, underlay=underlay, vxoam=ECHO)
    r1, r2 = net.routers
    ghost = {4: "198.18.2.99", 6: "2001:db8:2::99"}[underlay]
    r1.ip(f"neighbor add {ghost} lladdr {r2.toward(r1).mac} "
          f"dev {r1.toward(r2).name}",
          f"route add {net.v2.addr[underlay]} via {ghost}")
    start_transit(r1, r2)

    assert hop_list(lab, trace(net.v1, f"mode={mode}")) == [
        (1, "r1", 108), (2, "r2", 105), (3, "v2", 103)]


@cases(dict(encap="gpe", port=4790), dict(encap="geneve", port=6081),
       dict(encap="vxlan", port=8472), dict(encap="geneve", port=6082))
def test_transit_knows_each_tunnel(lab, encap, port):
    net = Line(lab, encap=encap, tunnel_options={"dst_port": port}, vxoam=ECHO)
    start_transit(net.routers[0],
                  options="--vxlan-port=8472 --geneve-port=6082")
    assert hop_list(lab, trace(net.v1)) == [(1, "r1", 108), (2, "v2", 103)]


def test_transit_mirrors_the_ipv6_oam_header(lab):
    net = Line(lab, underlay=6, vxoam=dict(echo=True, echo_ipv6_header=253))
    start_transit(net.routers[0])
    wire = net.routers[0].toward(net.v1).capture()
    assert hop_list(lab, trace(net.v1, "mode=udp")) == [(1, "r1", 108),
                                                        (2, "v2", 103)]
    assert len(wire.wait(lambda p: p.ip[6:7] == b"\xfd", 4)) == 4


@cases(dict(peer="stock", underlay=4), dict(peer="linux", underlay=6))
def test_peer_without_oam_is_the_last_hop(lab, peer, underlay):
    net = Line(lab, underlay=underlay, vteps=("vxoam", peer), vxoam=ECHO)
    lab.allow_log("invalid vxlan flags")
    net.warm_underlay()
    start_transit(net.routers[0])

    result = expect_trace(lab, net.v1, [(1, "r1", 108), (2, "v2", None)])
    assert (result["reached"], result["status"]) == (False, "no_oam_reply")


def test_silent_hop(lab):
    net = Line(lab, routers=2, vxoam=ECHO)
    net.warm_underlay()
    start_transit(net.routers[1])
    net.routers[0].nft("""table ip mute { chain out {
        type filter hook output priority 0; ip protocol icmp drop; }; }""")
    expect_trace(lab, net.v1,
                 [(1, None, None), (2, "r2", 108), (3, "v2", 103)])


def test_cut_link(lab):
    net = Line(lab, vxoam=ECHO)
    net.warm_underlay()
    start_transit(net.routers[0])
    net.links[1].drop()
    result = expect_trace(lab, net.v1, [
        (1, "r1", 108), *((ttl, None, None) for ttl in (2, 3, 4))])
    assert (result["reached"], result["status"]) == (False, "path_down")


def test_router_that_quotes_only_8_bytes(lab):
    net = Line(lab, vxoam=ECHO)
    router = net.routers[0]
    net.warm_underlay()
    router.nft("""table ip mute { chain out {
        type filter hook output priority 0; ip length > 56 drop; }; }""")
    wire = router.toward(net.v1).capture()

    client = net.v1.spawn("ovs-vxoam --json trace to-v2 timeout=4000")
    probe = wire.wait(is_request)[0]
    with router.socket(socket.AF_INET, socket.SOCK_RAW, 1) as sock:
        # The first is about another packet of the same flow.
        other = probe.ip[:4] + bytes(2) + probe.ip[6:28]
        for kind, quote in (3, other), (11, probe.ip[:28]):
            check = checksum(struct.pack("!B7x", kind) + quote)
            sock.sendto(struct.pack("!BxH4x", kind, check) + quote,
                        (net.v1.addr[4], 0))
    assert client.wait() == 0
    assert hop_list(lab, json.loads(client.output())) == [(1, "r1", None),
                                                          (2, "v2", 103)]


def test_client_prints_each_hop_as_it_comes(lab):
    net = Line(lab, vxoam=ECHO)
    start_transit(net.routers[0])
    net.links[1].drop()
    client = net.v1.spawn(f"ovs-vxoam trace to-v2 {PATIENT}")
    wait_for(lambda: "would forward (code 108)" in client.output(), "a hop")
    assert client.stop(signal.SIGINT) == 1
    assert client.output().splitlines()[2:] == [
        "      next hop 198.18.2.2, MTU 1500",
        "undecided: stopped short of 198.18.2.2"]


def set_policy(net, policy):
    for router in net.routers:
        router.sysctl(f"ipv{net.family}/fib_multipath_hash_policy", policy)


def assert_masks_hold(net, downstream, key, sport):
    """Sends a tunnel packet for each value, and sees by which link it goes."""
    leaf, family = net.leaves[0], net.family
    field = {"ports": "sport", "labels": "flow_label"}[key]
    captures = {spine.toward(leaf).addr[family]: spine.toward(leaf).capture()
                for spine in net.spines}
    assert {d["address"] for d in downstream} == set(captures)
    assert all(d[key] for d in downstream)
    values = sorted(value for d in downstream for value in d[key])
    assert values == list(range(values[0], values[0] + len(values)))
    assert len(values) >= 255

    src, dst = net.v1.addr[family], net.v2.addr[family]
    link = leaf.toward(net.v1)
    with net.v1.socket(socket.AF_PACKET, socket.SOCK_RAW) as sock:
        for value in values:
            udp = struct.pack("!HHHHII", value if key == "ports" else sport,
                              4789, 16, 0, 0, 0)
            if family == 4:
                ip = struct.pack("!BxHxxxxBBxx", 0x45, 36, 2, 17) + b"".join(
                    map(socket.inet_aton, (src, dst)))
                ip = ip[:10] + struct.pack("!H", checksum(ip)) + ip[12:]
            else:
                ip = struct.pack(
                    "!IHBB", 6 << 28 | (value if key == "labels" else 0), 16,
                    17, 2) + b"".join(socket.inet_pton(socket.AF_INET6, a)
                                      for a in (src, dst))
            eth = bytes.fromhex((link.mac + link.peer.mac).replace(":", "")
                                + {4: "0800", 6: "86dd"}[family])
            sock.sendto(eth + ip + udp, ("eth0", 0))

    for d in downstream:
        seen = captures[d["address"]].wait(
            lambda p: p.dport == 4789 and len(p.l4) == 16, len(d[key]))
        assert sorted(getattr(p, field) for p in seen) == d[key]


@cases(dict(underlay=4, policy=3, key="ports"),
       dict(underlay=4, policy=1, key="ports"),
       dict(underlay=6, policy=1, key="ports"),
       dict(underlay=6, policy=0, key="labels"))
def test_every_value_in_a_mask_takes_its_next_hop(lab, underlay, policy, key):
    net = Fabric(lab, spines=4, underlay=underlay, vxoam=ECHO)
    set_policy(net, policy)
    start_transit(*net.routers)

    result = trace(net.v1, "multipath=true")
    if key == "labels" and counter(net.leaves[0], "echo_choice_unknown",
                                   TRANSIT):
        skip("route queries with a flow label need Linux 6.14")
    assert sorted(hop_list(lab, result)) == [
        (1, "l1", 108), *((2, f"s{n}", 108) for n in (1, 2, 3, 4)),
        *[(3, "l2", 108)] * 4, (4, "v2", 103)]
    assert result["probes"] == 13 + (4 if key == "labels" else 0)

    first, last = result["hops"][0], result["hops"][-1]
    assert (len(last["after"]), last[key]) == (4, first[key])
    for hop in result["hops"][1:5]:
        assert [hop[key]] == [d[key] for d in first["downstream"]
                              if d["address"] == hop["address"]]
    assert_masks_hold(net, first["downstream"], key, result["sport"])


def test_one_port_is_followed_through_the_fabric(lab):
    net = Fabric(lab, spines=4, vxoam=ECHO)
    start_transit(*net.routers)
    captures = [spine.toward(net.leaves[0]).capture() for spine in net.spines]

    for port in range(50000, 50004):
        result = trace(net.v1, f"sport={port}")
        assert [code for _, _, code in hop_list(lab, result)] == [108, 108,
                                                                  108, 103]
        used = [spine.name for spine, capture in zip(net.spines, captures)
                if any(p.sport == port for p in capture.packets(is_request))]
        assert used == [hop_list(lab, result)[1][1]]


@cases(dict(underlay=6, aware=True, hashed=False),
       dict(underlay=4, aware=True, hashed=True),
       dict(underlay=4, aware=False, hashed=False))
def test_branches_are_found_without_masks(lab, underlay, aware, hashed):
    """The kernel's answer cannot be trusted, or no one asks it."""
    net = Fabric(lab, spines=2, underlay=underlay, vxoam=ECHO)
    leaf = net.leaves[0]
    if hashed:
        # Receive packet steering stands in for a NIC's hash.
        set_policy(net, 1)
        script = ("mount -t sysfs none /sys && "
                  "echo 1 >/sys/class/net/eth0/queues/rx-0/rps_cpus")
        if leaf.run(["unshare", "-m", "sh", "-c", script],
                    check=False).returncode:
            skip("cannot turn on receive packet steering")
    if aware:
        start_transit(*net.routers)
    net.warm_underlay()

    result = trace(net.v1, "multipath=true", timeout=20000 if aware else 1500)
    assert {name for ttl, name, _ in hop_list(lab, result) if ttl == 2} == {
        "s1", "s2"}
    assert result["reached"]
    assert [d["ports"] for d in result["hops"][0]["downstream"]] == (
        [[], []] if aware else [])


def test_router_that_ignores_ports_shows_one_path(lab):
    net = Fabric(lab, spines=2, vxoam=ECHO)
    set_policy(net, 0)
    start_transit(*net.routers)
    text = net.v1.appctl(f"vxoam/trace to-v2 multipath=true {PATIENT}")
    assert "4 probes, one path seen\nok: " in text


def test_broken_spine_shows_among_the_good(lab):
    net = Fabric(lab, spines=4, vxoam=ECHO)
    start_transit(*net.routers)
    net.spines[2].ip(f"route add blackhole {net.v2.addr[4]}")
    result = trace(net.v1, "multipath=true")
    assert (result["reached"], result["status"]) == (True, "degraded")
    hops = hop_list(lab, result)
    assert (2, "s3", 104) in hops and hops.count((3, "l2", 108)) == 3
