"""What the tools say on fabrics that are not tidy.

                      +== S1 ==+
    A -- V1 == L1 ====+== .. ==+==== L2 == V2 -- B
                      +== Sn ==+
"""

import contextlib
import re
import signal
import socket

from echo_lab import (SILENCE, TRANSIT, UNDERLAY, codes, counter, ping,
                      start_transit, trace)
from harness import cases, skip
from monitor_lab import (MONITOR, Flows, health, names_link, wait_health,
                         wait_probes)
from paths_lab import (FLOW, fabric, names, paths, routes, start_controller,
                       true_routes, write_keys)
from paths_wire import PORT
from uplinks import Bonded, wait_for_bonds
from vxoam_lab import Fabric, LabError, Line, wait_for
from vxoam_lab.shapes import (Anycast, HostAddress, Nat, PerPacket, Silent,
                              TunnelOnly, Unnumbered)
from vxoam_lab.traffic import datagram

ALL = MONITOR | dict(echo=True, pd=True)
STOCK_COMPLAINTS = "invalid vxlan flags|receive tunnel port not found"


@contextlib.contextmanager
def tenants_ping(net):
    net.a.reach(net.b.addr[4])
    process = net.a.spawn(f"ping -n -i 0.1 -c 1500 {net.b.addr[4]}")
    yield
    process.stop()


# Nothing open but the tunnel.

@cases(underlay=[4, 6], reporting=["none", "all"])
def test_paths_behind_filters(lab, underlay, reporting):
    net = fabric(lab, reporting, underlay=underlay, icmp_limit=False,
                 shapes=[TunnelOnly()])
    result = paths(net.v1)
    assert routes(lab, result) == true_routes(net) and result["healthy"]

    spine = net.spines[1]
    spine.toward(net.leaves[1]).link.drop()
    result = net.v1.appctl_json("vxoam/paths to-v2 confidence=99.99")
    assert routes(lab, result) == true_routes(net, without=spine)
    [suspect] = result["suspects"]
    assert names_link(net, suspect, spine, net.leaves[1])


def test_report_in_band_wire_format(lab):
    net = Line(lab, vxoam=dict(pd=True), icmp_limit=False)
    capture = net.v1.uplink.capture()
    assert net.v1.appctl_json("vxoam/paths to-v2")["healthy"]
    assert not capture.packets(lambda p: p.dport == PORT)
    report = capture.wait(lambda p: p.inner and p.inner.dport == PORT)[0]
    assert report.tunnel_header == bytes.fromhex("0900000000006400")
    assert (report.src, report.inner.sport) == (net.v2.addr[4], 3503)
    # The probe's own IP header, with UDP and the "pd" flag after it.
    probe = report.inner.payload
    assert probe[12:20] == socket.inet_aton(net.v1.addr[4]) + socket.inet_aton(
        net.v2.addr[4])
    assert probe[28:36] == bytes.fromhex("0800000000006401")


def test_the_rest_behind_filters(lab):
    net = Fabric(lab, vxoam=ALL | dict(trace=True, trace_vnis="100"),
                 shapes=[TunnelOnly()])
    wait_health(net.v1, state="up")
    wait_for(lambda: counter(net.v1, "trace_peer_yes"), "the trace flag")
    assert ping(net.v1)["status"] == "ok"

    # Only a control probe in band tells this from a remote that is down.
    net.links[0].drop("udp sport 40000")
    result = ping(net.v1, "sport=40000", timeout=SILENCE)
    assert result["status"] == "path_down"
    assert "answers a control probe" in result["verdict"]


@cases(dict(peer="linux", underlay=4), dict(peer="stock", underlay=6))
def test_peer_without_oam_behind_a_filter(lab, peer, underlay):
    lab.allow_log(STOCK_COMPLAINTS)
    net = Line(lab, routers=2, vteps=("vxoam", peer), underlay=underlay,
               shapes=[TunnelOnly(2)])
    with tenants_ping(net):
        net.v1.vxoam(**ALL)
        result = wait_health(net.v1, reason="traffic-only", suspects=[])
        assert result["state"] == "unknown"
        assert ping(net.v1, timeout=500)["status"] == "unknown"
        result = net.v1.appctl_json("vxoam/paths to-v2 time-limit=5")
        assert (result["status"], result["suspects"]) == ("no OAM reply", [])
    assert net.v1.run("ovs-vxoam health").returncode == 0


def test_one_way_break_is_still_down(lab):
    """V2's packets arrive, but so do its probes, so it would answer ours."""
    net = Line(lab, routers=2, vxoam=ALL)
    wait_health(net.v1, state="up")
    net.warm(4)
    process = net.b.spawn(f"ping -n -i 0.1 -c 1500 {net.a.addr[4]}")
    net.links[1].drop(f"ip daddr {net.v2.addr[4]}")
    result = wait_health(net.v1, state="down", suspects=bool)
    assert names_link(net, result["suspects"][0], *net.routers)
    process.stop()


@cases(underlay=[4, 6])
def test_only_the_tunnels_address_is_routed(lab, underlay):
    net = fabric(lab, keys=True, underlay=underlay, icmp_limit=False,
                 shapes=[HostAddress()])
    for vtep in net.vteps:
        vtep.vxoam(**ALL)
    wait_health(net.v1, state="up")
    assert ping(net.v1)["status"] == ping(net.v1, "mode=udp")["status"] == "ok"
    result = paths(net.v1)
    assert result["healthy"] and len(result["paths"]) == 4

    # These reports go in plain UDP.
    controller = start_controller(lab, net)
    result = controller.appctl_json(
        f"vxoam/paths {net.remote_ip[net.v2]} from={net.remote_ip[net.v1]} "
        "confidence=99.9999", "ovs-vxoam-controller")
    assert result["healthy"] and len(result["paths"]) == 4


def test_transit_answers_from_its_loopback(lab):
    net = Line(lab, vxoam=dict(echo=True, pd=True))
    router, source = net.routers[0], "198.19.9.9"
    router.ip(f"address add {source}/32 dev lo")
    start_transit(router, options=f"--source={source}")
    capture = net.v1.uplink.capture()
    assert trace(net.v1)["hops"][0]["address"] == source
    net.v1.appctl("vxoam/paths to-v2")
    assert {p.src for p in capture.wait(lambda p: p.dport == PORT)} == {source}


@cases(underlay=[4, 6])
def test_nat_before_the_peer(lab, underlay):
    net = Line(lab, routers=2, underlay=underlay, vxoam=ALL, icmp_limit=False,
               shapes=[Nat(2)])
    net.a.reach(net.b.addr[4])
    for mode in "inband", "udp":
        assert codes(ping(net.v1, f"mode={mode}", count=2)) == [(103, 0)] * 2
        assert codes(ping(net.v1, f"mode={mode} vni=7")) == [(104, 2)]
        assert trace(net.v1, f"mode={mode}", SILENCE)["status"] == "ok"
    assert ping(net.v2, remote="to-v1")["status"] == "ok"
    for vtep, remote in (net.v1, "to-v2"), (net.v2, "to-v1"):
        wait_health(vtep, remote, state="up")
        assert paths(vtep, remote=remote)["healthy"]


def test_dead_peer_behind_nat_is_not_up(lab):
    """The NAT router's "host unreachable" comes from the peer's address."""
    net = Line(lab, routers=2, vteps=("vxoam", "linux"), vxoam=ALL,
               icmp_limit=False, shapes=[Nat(2)])
    wait_health(net.v1, reason="no-oam")
    net.routers[1].ip(f"route add unreachable {net.vteps[1].addr[4]}")
    wait_health(net.v1, state="down")
    assert ping(net.v1, timeout=SILENCE)["status"] == "path_down"


# A probe is treated as the traffic that it stands for.

def test_bond_member_that_drops_tunnel_packets(lab):
    net = Bonded(lab, vxoam=dict(echo=True, pd=True))
    net.v1.vsctl("set Port bond other_config:bond-rebalance-interval=0")
    for node in net.v1, net.switch:
        wait_for_bonds(node)
    net.warm(4)
    net.members[1].drop(f"ip saddr {net.v1.addr[4]} udp dport 4789")
    with Flows(net.a, net.b, 24) as flows:
        working = flows.deliver(timeout=1) | flows.deliver(timeout=1)
    assert 0 < len(working) < 24

    def start(command, flow):
        return net.v1.spawn(f"ovs-vxoam {command} flow=" + FLOW.format(
            Flows.source_port(flow)).replace("tp_dst=9", "tp_dst=9000"))

    for command in f"ping to-v2 count=1 timeout={SILENCE}", "track to-v2":
        clients = [start(command, flow) for flow in range(24)]
        assert working == {flow for flow, client in enumerate(clients)
                           if not client.wait(90)}


@cases(dict(tos="inherit"), dict(tos=40), dict(ttl=2))
def test_probes_have_the_tunnels_header(lab, **options):
    net = Line(lab, routers=2, vxoam=dict(echo=True, pd=True),
               tunnel_options=options, icmp_limit=False)
    net.links[1].drop("ip dscp 10" if "tos" in options else "ip ttl 0")
    flow = f"flow={FLOW.format(1)},nw_tos=40"
    assert ping(net.v1, flow, timeout=1000)["status"] == "path_down"
    assert not net.v1.appctl_json(f"vxoam/track to-v2 {flow}")["reached"]
    if options.get("tos") == "inherit":
        assert ping(net.v1, f"flow={FLOW.format(1)}")["status"] == "ok"


def test_peer_on_another_vni(lab):
    lab.allow_log(STOCK_COMPLAINTS)
    net = Line(lab, vxoam=MONITOR)
    wait_health(net.v1, state="up", missing_vnis=[])
    net.v2.vsctl("set Interface to-v1 options:key=200")
    wait_health(net.v1, state="down", reason="vni-missing", missing_vnis=[100])
    wait_health(net.v2, "to-v1", missing_vnis=[200])
    assert "the peer lacks VNI 100" in net.v1.appctl("vxoam/health")

    # Other tunnels count too, if a probe can speak for them.
    for near, far in net.vteps, net.vteps[::-1]:
        near.add_tunnel("zz", far.addr[4], 50, encap="geneve")
    net.v1.add_tunnel("z", net.v2.addr[4], 200)
    wait_health(net.v1, state="degraded", missing_vnis=[100])
    net.v2.add_tunnel("z", net.v1.addr[4], 100)
    result = wait_health(net.v1, state="up", missing_vnis=[])
    assert result["suspects"] == []


def test_vni_question_wire_format(lab):
    net = Line(lab, vxoam=MONITOR)
    capture = net.v1.uplink.capture()
    request = capture.wait(lambda p: p.outgoing and p.inner and
                           b"\xfb\xfd\x00\x08" in p.inner.payload[32:])[0]
    assert request.inner.payload[-6:] == bytes.fromhex("0000 00000064")
    reply, = capture.wait(lambda p: not p.outgoing and p.inner and
                          p.inner.payload[8:16] == request.inner.payload[8:16])
    assert reply.inner.payload[32:36] == bytes.fromhex("fbfd0024")
    assert reply.inner.payload[39] == 1


# A link is named only on evidence.

@cases(spine=range(4))
def test_no_oam_and_a_spine_that_drops_the_way_back(lab, spine):
    """One of the spines also carries all of the remote's own errors."""
    lab.allow_log(STOCK_COMPLAINTS)
    net = Fabric(lab, icmp_limit=False)
    net.v1.vxoam(pd=True)
    net.warm_underlay()
    net.spines[spine].toward(net.leaves[0]).link.drop(
        f"ip daddr {net.v1.addr[4]}")
    result = net.v1.appctl_json("vxoam/paths to-v2")
    assert result["suspects"] == [] and "coming back" in result["unsure"]


def test_run_that_is_cut_short_blames_nothing(lab):
    net = Fabric(lab, vteps=("vxoam", "linux"), vxoam=dict(pd=True))
    result = net.v1.appctl_json("vxoam/paths to-v2 time-limit=10")
    assert result["suspects"] == []
    assert not result["complete"] and not result["healthy"]


@cases(dict(reporting="none", underlay=4), dict(reporting="all", underlay=6))
def test_router_that_chooses_for_each_packet(lab, reporting, underlay):
    net = fabric(lab, reporting, underlay=underlay, icmp_limit=False,
                 shapes=[PerPacket()])
    result = paths(net.v1)
    assert result["unstable"] and result["suspects"] == []
    assert routes(lab, result) == [("l1", None, None, "v2")]
    assert "ports do not fix the path" in net.v1.appctl("vxoam/paths to-v2")


def test_heavy_loss_on_every_port(lab):
    net = Line(lab, routers=2, vxoam=MONITOR)
    before = wait_health(net.v1, state="up")["probes"]
    net.links[1].drop(f"ip daddr {net.v2.addr[4]} numgen random mod 4 == 0")
    result = wait_health(net.v1, state="degraded")
    assert result["reason"] == "loss"
    # The monitor sends one peer at most 500 a second.
    assert result["probes"] - before < 3000


def anycast(lab, **options):
    net = Line(lab, vteps=("vxoam",) * 3, shapes=[Anycast(2, 3)], **options)
    return net, net.vteps[1:]


def test_anycast_is_noticed(lab):
    net, twins = anycast(lab, vxoam=ALL)
    for twin in twins:
        wait_health(twin, "to-v1", shared_address=True, state="up")
        assert wait_probes(twin, 300, "to-v1")["state"] == "up"
        assert paths(twin, "time-limit=3", "to-v1")["suspects"] == []
    wait_health(net.v1, state="up", shared_address=False)


def test_anycast_twin_that_gets_nothing(lab):
    net, twins = anycast(lab, vxoam=ALL)
    net.routers[0].sysctl("ipv4/fib_multipath_hash_policy", 0)
    for twin in twins:
        twin.vxoam(anycast=True)

    def find_deaf():
        return [twin for twin in twins
                if health(twin, "to-v1")["reason"] == "shared-address"]

    [deaf] = wait_for(find_deaf, "one twin to hear nothing", 60)
    assert health(deaf, "to-v1")["state"] == "unknown"
    result = ping(deaf, remote="to-v1", timeout=300)
    assert result["status"] == "unknown" and "our address" in result["verdict"]
    result = deaf.appctl_json("vxoam/paths to-v1")
    assert result["suspects"] == [] and "our address" in result["unsure"]


def test_anycast_delivers_without_df(lab):
    """V2's errors about a narrow link all go to its twin."""
    net, (v2, v3) = anycast(lab, vxoam=dict(pmtud=True, anycast=True))
    net.routers[0].ip(f"route replace {net.remote_ip[v2]} via {v3.addr[4]}")
    net.links[0].set_mtu(1400)
    net.b.ip(f"neighbor add {net.a.addr[4]} lladdr {net.a.eth0.mac} dev eth0")
    wait_for(lambda: datagram(net.b, net.a, net.a.addr[4], 100, timeout=0.3),
             "V2 to learn its next hop")
    assert datagram(net.b, net.a, net.a.addr[4], 1420)


def test_anycast_finds_the_mtu_without_errors(lab):
    net, twins = anycast(lab, vxoam=MONITOR | dict(pmtud=True))
    net.links[0].drop("meta length > 1414")
    for twin, host in zip(twins, net.hosts[1:]):
        wait_health(twin, "to-v1", mtu=1400)
        host.ip(f"neighbor add {net.a.addr[4]} lladdr {net.a.eth0.mac} "
                "dev eth0")
        assert datagram(host, net.a, net.a.addr[4], 1420)


@cases(dict(style="stand-in", underlay=4), dict(style="loopback", underlay=4),
       dict(style="loopback", underlay=6),
       dict(style="link-local", underlay=4),
       dict(style="link-local", underlay=6))
def test_unnumbered_next_hops(lab, style, underlay):
    net = Fabric(lab, underlay=underlay, vxoam=dict(echo=True),
                 shapes=[Unnumbered(style)])
    start_transit(*net.routers)
    result = trace(net.v1)
    assert [hop["code"] for hop in result["hops"]] == [108, 108, 108, 103]
    assert ({hop["ifindex"] for hop in result["hops"][0]["downstream"]}
            == {net.leaves[0].toward(spine).index for spine in net.spines})


def test_silent_router_is_not_taken_for_a_link(lab):
    net = Line(lab, routers=3, vxoam=dict(pd=True), shapes=[Silent("r2")])
    start_transit(net.routers[0])
    net.links[2].drop()
    [suspect] = net.v1.appctl_json("vxoam/paths to-v2")["suspects"]
    assert names(lab, [suspect["after"], suspect["before"]]) == ("r1", None)


# Routers that limit their errors.

def test_first_errors_go_to_distinct_paths(lab):
    """The far leaf sends only as many errors as there are paths."""
    net = fabric(lab, spines=8, icmp_limit=False)
    net.leaves[1].nft("""table ip few { chain out {
        type filter hook output priority 0
        icmp type time-exceeded numgen inc mod 100000 >= 8 drop
    }; }""")
    result = paths(net.v1, "timeout=2000 time-limit=15")
    assert true_routes(net) == sorted(names(lab, path["hops"])
                                      for path in result["paths"]
                                      if all(path["hops"]))


def test_dead_spine_is_named_before_the_run_ends(lab):
    net = fabric(lab, spines=8)
    spine = net.spines[2]
    spine.toward(net.leaves[1]).link.drop()
    client = net.v1.spawn("ovs-vxoam paths to-v2")
    wait_for(lambda: "Suspect" in client.output(), "a suspect")
    assert client.running()
    client.stop(signal.SIGINT)
    assert "not yet certain" in client.output()
    assert set(re.findall(r"Suspect: after ([\d.]+)", client.output())) == {
        spine.toward(net.leaves[0]).addr[4]}


def test_shapes_combine(lab):
    net = fabric(lab, "some", spines=2, shapes=[
        HostAddress(1), Nat(2), TunnelOnly(), Unnumbered("loopback")])
    net.spines[0].toward(net.leaves[1]).link.drop()
    result = paths(net.v1, "time-limit=15")
    [suspect] = result["suspects"]
    assert names_link(net, suspect, net.spines[0], net.leaves[1])


# Ordinary life.

def test_listen_address_that_comes_later(lab):
    lab.allow_log("cannot listen for path reports")
    net = Line(lab, vxoam=dict(pd=True))
    net.v1.vxoam(pd_listen="198.19.9.9", key_file=write_keys(net.v1))
    net.v1.ip("address add 198.19.9.9/32 dev br-phy")
    with net.v1.socket(socket.AF_INET, socket.SOCK_DGRAM) as sock:
        wait_for(lambda: sock.sendto(b"?", ("198.19.9.9", PORT))
                 and counter(net.v1, "pd_drop_bad_datagram"), "V1 to listen")


@cases(peer=["vxoam", "linux"])
def test_transit_on_a_vtep(lab, peer):
    net = Line(lab, vteps=("vxoam", peer))
    net.v1.vxoam(echo=True)
    start_transit(net.vteps[1])
    result = ping(net.v1, "mode=udp", timeout=SILENCE)
    assert result["status"] == "no_oam_reply"
    assert counter(net.vteps[1], "transit_received", TRANSIT)


@cases(underlay=[4, 6])
def test_transit_in_a_vrf(lab, underlay):
    net = Line(lab, underlay=underlay, vxoam=dict(echo=True, pd=True))
    router = net.routers[0]
    try:
        router.ip("link add blue up type vrf table 10")
    except LabError:
        skip("this kernel lacks VRFs")
    router.ip(*(f"link set {end.name} master blue"
                for end in router.interfaces))
    router.daemon(f"{TRANSIT} --allow={UNDERLAY}")
    net.warm_underlay()
    assert [hop["code"] for hop in trace(net.v1)["hops"]] == [108, 103]
    [path] = paths(net.v1, "timeout=5000")["paths"]
    assert path["interfaces"][0]["kind"] == "router"


@cases(limit=["lo", "next-hops", "via-ipv6"])
def test_show_names_what_the_datapath_cannot_use(lab, limit):
    route, text = {
        "lo": ("via 198.18.1.2 src 198.19.9.9", "is on lo"),
        "next-hops": ("nexthop via 198.18.1.2 nexthop via 198.18.1.3",
                      "several next hops"),
        "via-ipv6": ("via inet6 fe80::1 dev br-phy", "IPv6 neighbor"),
    }[limit]
    net = Line(lab, vxoam=dict(echo=True))
    assert net.v1.appctl_json("vxoam/show")["warnings"] == []
    net.v1.ip("address add 198.19.9.9/32 dev lo",
              f"route add 203.0.113.1 {route}")
    net.v1.add_tunnel("odd", "203.0.113.1", 100)
    [warning] = net.v1.appctl_json("vxoam/show")["warnings"]
    assert "203.0.113.1" in warning and text in warning
