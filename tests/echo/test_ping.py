"""vxoam/ping and ovs-vxoam ping.

    A -- V1 ==== R1 ==== V2 -- B
"""

import json
import signal
import socket

from echo_lab import (ECHO, PATIENT, UNDERLAY, codes, counter, is_reply,
                      is_request, ping, wait_counter)
from harness import cases
from vxoam_lab import Line, wait_for


@cases(underlay=[4, 6], mode=["inband", "udp"])
def test_cold_start_and_each_target(lab, underlay, mode):
    """No neighbor is resolved, yet the first request is answered."""
    net = Line(lab, underlay=underlay, vxoam=ECHO)
    wire = net.routers[0].toward(net.v1).capture()
    tenants = [net.a.eth0.capture(), net.b.eth0.capture()]
    remote = net.v2.addr[underlay]

    result = ping(net.v1, f"mode={mode}", remote, count=3)
    assert (result["sent"], result["received"]) == (3, 3)
    assert [(r["seq"], r["from"], r["code"]) for r in result["replies"]] == [
        (seq, remote, 103) for seq in (1, 2, 3)]
    assert (result["status"], result["loss_percent"]) == ("ok", 0)
    rtts = [reply["rtt_us"] for reply in result["replies"]]
    assert (result["rtt_min_us"], result["rtt_avg_us"],
            result["rtt_max_us"]) == (min(rtts), sum(rtts) // 3, max(rtts))

    for packet in wire.wait(is_request, 3) + wire.wait(is_reply, 3):
        assert packet.checksums_ok()
        sent_with = 64 if mode == "inband" else 255
        assert packet.ttl == (sent_with if is_request(packet) else 254)
        assert packet.tunnel_header == (bytes.fromhex("0900000000006400")
                                        if mode == "inband" else b"")

    wrong = ping(net.v1, f"mode={mode} vni=200")
    assert (codes(wrong), wrong["status"]) == ([(104, 2)], "refused")
    assert "VNI 200" in wrong["verdict"]

    # B's MAC is on a local port of V2, A's on its tunnel.
    net.a.reach(net.b.addr[4])
    for mac, code in [(net.b.eth0.mac, (103, 0)), (net.a.eth0.mac, (104, 2)),
                      ("02:00:00:00:be:ef", (104, 2))]:
        assert codes(ping(net.v1, f"mode={mode} mac={mac}")) == [code]

    for capture in tenants:
        assert not capture.packets(lambda p: 3503 in (p.sport, p.dport))


@cases(dict(encap="gpe", mode="inband"), dict(encap="geneve", mode="inband"),
       dict(encap="gre", mode="udp"))
def test_other_encapsulations(lab, encap, mode):
    net = Line(lab, encap=encap, vxoam=ECHO)
    result = ping(net.v1)
    assert (result["mode"], codes(result)) == (mode, [(103, 0)])
    assert codes(ping(net.v1, "vni=7")) == [(104, 2)]


@cases(underlay=[4, 6], peer=["stock", "linux", "off"])
def test_peer_without_oam_is_not_a_path_down(lab, underlay, peer):
    net = Line(lab, underlay=underlay,
               vteps=("vxoam", "vxoam" if peer == "off" else peer))
    lab.allow_log("invalid vxlan flags")
    net.v1.vxoam(echo=True)
    net.warm(4)
    tenant = net.b.eth0.capture()

    for mode in "inband", "udp":
        result = ping(net.v1, f"mode={mode}", timeout=1000)
        assert (result["received"], result["status"]) == (0, "no_oam_reply")
        assert result["verdict"].startswith("no OAM reply")
    assert net.a.ping(net.b.addr[4])
    assert not tenant.packets(lambda p: p.dport == 3503)


@cases(underlay=[4, 6])
def test_cut_link_is_a_path_down(lab, underlay):
    net = Line(lab, underlay=underlay, vxoam=ECHO)
    assert ping(net.v1)["status"] == "ok"

    net.links[1].drop("udp dport 4789")
    result = ping(net.v1, timeout=1000)
    assert result["status"] == "path_down"
    assert "answers a control probe, but not" in result["verdict"]
    net.links[1].heal()

    net.links[1].drop()
    text = net.v1.appctl("vxoam/ping to-v2 count=2 interval=5 timeout=100")
    assert "2 sent, 0 received, 100% loss\npath down: " in text


def test_local_failures_are_results(lab):
    net = Line(lab, vxoam=ECHO)
    net.links[0].drop()
    net.v1.appctl("tnl/neigh/flush")
    result = ping(net.v1)
    assert result["status"] == "path_down"
    assert result["errors"][0]["meaning"] == "next hop does not resolve"
    assert counter(net.v1, "underlay_drop_no_neighbor") == 1

    result = ping(net.v1, remote="2001:db8:77::1")
    assert result["verdict"] == "path down: no route through a bridge"


def test_ping_follows_routes_and_addresses_as_they_change(lab):
    net = Line(lab, vxoam=ECHO)
    net.v2.vxoam(allow=UNDERLAY)
    gateway = net.routers[0].addr[4]
    net.v1.ip("route del default")
    wait_for(lambda: "0.0.0.0/0" not in net.v1.appctl("ovs/route/show"),
             "the route to go")

    client = net.v1.spawn(f"ovs-vxoam ping to-v2 mode=udp interval=20 "
                          f"{PATIENT}")
    wait_for(lambda: "no route" in client.output(), "an error")
    net.v1.ip(f"route add default via {gateway}")
    wait_for(lambda: "code 103" in client.output(), "a reply")

    wire = net.routers[0].toward(net.v1).capture()
    net.v1.ip(f"address del {net.v1.addr[4]}/24 dev br-phy",
              "address add 198.18.1.77/24 dev br-phy",
              f"route add default via {gateway}")
    wire.wait(lambda p: is_reply(p) and p.dst == "198.18.1.77")
    assert client.stop(signal.SIGINT) == 0


@cases(underlay=[4, 6], mode=["inband", "udp"])
def test_size_is_the_outer_length(lab, underlay, mode):
    net = Line(lab, underlay=underlay, vxoam=ECHO)
    net.links[1].set_mtu(1401)
    wire = net.routers[0].toward(net.v1).capture()

    result = ping(net.v1, f"mode={mode} size=1401")
    assert codes(result) == [(103, 0)]
    assert wire.wait(is_request)[0].length == result["size"] == 1401
    assert 1350 < wire.wait(is_reply)[0].length <= 1401
    result = ping(net.v1, f"mode={mode} size=1401 pad-reply=false")
    assert result["replies"][0]["size"] < 200

    result = ping(net.v1, f"mode={mode} size=1402", timeout=2000)
    assert (result["status"], result["errors"][0]["mtu"]) == ("too_big", 1401)
    assert ping(net.v1, f"mode={mode} size=1501")["status"] == "too_big"


@cases(underlay=[4, 6])
def test_probe_has_the_outer_headers_of_the_flow(lab, underlay):
    net = Line(lab, underlay=underlay, vxoam=ECHO,
               tunnel_options=dict(tos="0x28"))
    net.warm()
    wire = net.routers[0].toward(net.v1).capture()

    for family, kind, flow in [(4, socket.AF_INET, "udp,nw_src={},nw_dst={}"),
                               (6, socket.AF_INET6,
                                "udp6,ipv6_src={},ipv6_dst={}")]:
        flow = flow.format(net.a.addr[family], net.b.addr[family])
        for port in 4001, 4002:
            wire.clear()
            with net.a.socket(kind, socket.SOCK_DGRAM) as sock:
                sock.bind(("", port))
                sock.sendto(b"x", (net.b.addr[family], 9))
            real, = wire.wait(lambda p: p.inner and p.inner.sport == port)

            result = ping(net.v1, f"flow={flow},tp_src={port},tp_dst=9")
            assert result["sport"] == real.sport
            assert result["predicted"] == lab.dpdk
            probe, = wire.wait(is_request)
            for field in ("src", "dst", "sport", "dport", "tos", "df", "vni",
                          "flow_label", "eth_src", "eth_dst"):
                assert getattr(probe, field) == getattr(real, field), field

    wire.clear()
    ping(net.v1, "sport=1234 tos=0x40 reply-tos=0xb8")
    assert [(p.sport, p.tos) for p in wire.wait(is_request)
            + wire.wait(is_reply)] == [(1234, 0x40), (1234, 0xb8)]


@cases(number=[253, 254])
def test_ipv6_oam_header_is_mirrored(lab, number):
    net = Line(lab, underlay=6, vxoam=ECHO)
    wire = net.routers[0].toward(net.v1).capture()
    net.v1.vxoam(echo_ipv6_header=number)

    assert codes(ping(net.v1, "mode=udp")) == [(103, 0)]
    request, reply = wire.wait(lambda p: p.ip[6:7] == bytes([number]), 2)
    assert request.ip[40:48] == reply.ip[40:48] == bytes([17, 0, 0, 1, 0, 0,
                                                          0, 0])

    # In band it goes inside, where it cannot disturb ECMP.
    assert codes(ping(net.v1)) == [(103, 0)]
    alerts = wire.wait(lambda p: p.tunnel_header[:1] == b"\x09", 2)
    assert [p.inner.ip[6] for p in alerts] == [number, number]

    # V2 was never told to send it.
    wire.clear()
    ping(net.v2, "mode=udp", "to-v1")
    assert [p.ip[6] for p in wire.wait(is_request) + wire.wait(is_reply)] == [
        17, 17]


def test_request_waits_for_a_next_hop_that_is_slow_to_resolve(lab):
    net = Line(lab, vxoam=ECHO)
    router = net.routers[0]
    for host in net.hosts:
        host.eth0.set_up(False)     # Or their frames would cause ARP too.
    router.sysctl("ipv4/conf/all/arp_ignore", 8)
    net.v1.appctl("tnl/neigh/flush")
    wire = router.toward(net.v1).capture()

    # It waits only 3 seconds, so no program is run in that time.
    client = net.v1.spawn(f"ovs-vxoam --json ping to-v2 count=1 {PATIENT}")
    wire.wait(lambda p: p.data[12:14] == b"\x08\x06" and not p.outgoing, 2)
    assert not wire.packets(is_request)
    router.sysctl("ipv4/conf/all/arp_ignore", 0)

    assert client.wait() == 0
    assert counter(net.v1, "underlay_held") == 1
    assert json.loads(client.output())["received"] == 1


def test_client_prints_as_it_goes_and_sums_up_on_interrupt(lab):
    net = Line(lab, vxoam=ECHO)
    client = net.v1.spawn(f"ovs-vxoam ping to-v2 interval=20 {PATIENT}")
    wait_for(lambda: "seq=5 from" in client.output(), "five replies")
    assert client.running() and "received" not in client.output()

    assert client.stop(signal.SIGINT) == 0
    lines = client.output().splitlines()
    replies = sum("has VNI 100 (code 103)" in x for x in lines)
    assert f" sent, {replies} received, " in lines[-3]
    assert lines[-3].endswith(" 0% loss")
    assert lines[-2].startswith("rtt min/avg/max = ")
    assert lines[-1].startswith("ok: ")


def test_client_exit_statuses(lab):
    net = Line(lab, vxoam=ECHO)

    def run(arguments):
        return net.v1.run(f"ovs-vxoam {arguments}", check=False)

    done = run(f"ping to-v2 count=1 {PATIENT} --json")
    assert (done.returncode, json.loads(done.stdout)["received"]) == (0, 1)
    done = run(f"ping to-v2 count=1 vni=5 {PATIENT}")
    assert done.returncode == 1
    assert "does not have VNI 5 (code 104" in done.stdout
    done = run("ping to-v2 count=many")
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.startswith("ovs-vxoam: count=many: expected a number")

    client = net.v1.spawn("ovs-vxoam ping to-v2 interval=20")
    wait_for(lambda: "seq=1" in client.output(), "a reply")
    net.v1.stop()
    assert client.wait() == 2
    assert "lost the connection" in client.output()


def test_command_stops_when_its_client_goes(lab):
    net = Line(lab, vxoam=ECHO)
    clients = [net.v1.spawn(f"{program} to-v2 count=100000 interval=10")
               for program in ("ovs-appctl vxoam/ping", "ovs-vxoam ping")]
    wait_counter(net.v1, "command_started", 2)
    assert ping(net.v1)["status"] == "ok"

    for client in clients:
        client.stop(signal.SIGKILL)
    wait_counter(net.v1, "command_abandoned", 2)
    sent = counter(net.v1, "echo_request_sent")
    ping(net.v1, count=20)
    assert counter(net.v1, "echo_request_sent") == sent + 20


def test_ports_and_bridges_may_go_during_a_ping(lab):
    net = Line(lab, vxoam=ECHO)
    lab.allow_log("No such device|could not open|unknown port|File descriptor")
    client = net.v1.spawn("ovs-vxoam ping to-v2 interval=5 timeout=100")
    wait_for(lambda: "code 103" in client.output(), "a reply")
    net.v1.vsctl("del-br br-int")
    wait_for(lambda: "timed out" in client.output(), "a loss")
    net.v1.vsctl("del-br br-phy")
    wait_for(lambda: "no route" in client.output(), "the route to go")
    assert client.stop(signal.SIGINT) == 0
