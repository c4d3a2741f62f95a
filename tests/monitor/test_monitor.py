"""The monitor, on Linux routers.

               +== S1 ==+
    A -- V1 == L1  ...  L2 == V2 -- B
               +== S4 ==+
"""

import json
import signal
import struct

from echo_lab import counter
from harness import cases, slow, time_limit
from monitor_lab import (MONITOR, VXLAN, health, log_lines, names_link,
                         ports_by_spine, spine_links, wait_health, wait_probes,
                         wait_up)
from ovn import Ovn
from vxoam_lab import Fabric, Line, wait_for

ICMP_LIMIT = False


def status(vtep, interface="to-v2"):
    table = json.loads(vtep.vsctl("--format=json --columns=status "
                                  f"list Interface {interface}"))
    _, pairs = table["data"][0][0]
    return {key: value for key, value in pairs if key.startswith("vxoam")}


def wait_status(vtep, interface="to-v2", **keys):
    vtep.vsctl(["--timeout=60", "wait-until", "Interface", interface,
                *(f'status:vxoam_{key}="{value}"'
                  for key, value in keys.items())])


def wait_log(vtep, *texts):
    """Waits until the last line has all of 'texts'.  A change is logged only
    once it has settled, and the log is written in the background."""
    wait_for(lambda: any(all(text in line for text in texts)
                         for line in log_lines(vtep)[-1:]),
             f"{vtep} to log {texts}")


@cases(dict(encap="vxlan", underlay=4), dict(encap="vxlan", underlay=6),
       dict(encap="gpe", underlay=4), dict(encap="geneve", underlay=6))
def test_healthy_peer(lab, encap, underlay):
    net = Line(lab, encap=encap, underlay=underlay, vxoam=MONITOR)
    tenant = net.b.eth0.capture()
    wait_up(net)
    result = wait_health(net.v1, return_mtu=1500)
    assert (result["mtu"], result["reason"]) == (1500, "ok")
    assert result["bad_ports"] == result["suspects"] == []
    assert len(result["ports"]) == 64 and result["rtt_us"] > 0
    assert not result["steering"]
    assert net.v1.appctl_json("vxoam/pmtu/show") == {}
    assert not tenant.packets(lambda p: 3503 in (p.sport, p.dport))

    wait_status(net.v1, state="up", reason="ok", mtu=1500)
    text = net.v1.output("ovs-vxoam health")
    assert text.startswith(f"{net.v2.addr[underlay]}: up, mtu 1500\n  rtt ")

    lab.allow_log("invalid vxlan flags")    # V2 takes a moment to notice.
    net.v1.vxoam(monitor=None)
    wait_for(lambda: not status(net.v1), "the status to be cleared")
    assert net.v1.appctl_json("vxoam/health") == {}
    assert health(net.v1)["reason"] == "not-monitored"


def test_wire_format(lab):
    net = Line(lab, vxoam=MONITOR)
    ports = wait_up(net)["ports"]
    wait_probes(net.v1, 140)    # Enough to fill a receipt.
    capture = net.v1.uplink.capture()
    request = capture.wait(lambda p: p.outgoing and p.inner
                           and p.inner.dport == 3503, 30)[-1]
    (reply,) = capture.wait(
        lambda p: not p.outgoing and p.inner and p.inner.sport == 3503
        and p.inner.payload[8:16] == request.inner.payload[8:16])

    assert request.df and request.sport in ports
    assert request.tunnel_header == bytes.fromhex("0900000000006400")
    assert (b"\xfb\xfd\x00\x04" + struct.pack("!HH", reply.sport, 0)
            in request.inner.payload[32:])
    assert reply.inner.payload[32:] == bytes.fromhex(
        "fbfd0024 05dc 80 00" + "ff" * 16 + "00" * 16)


@cases(underlay=[4, 6])
def test_dead_path(lab, underlay):
    net = Fabric(lab, underlay=underlay, vxoam=MONITOR)
    wait_up(net)
    ports, back = ports_by_spine(net)[1], ports_by_spine(net, back=True)[1]
    link = spine_links(net, net.spines[1])[1]

    link.drop()
    result = wait_health(net.v1, bad_ports=ports, bad_return_ports=back,
                         suspects=bool)
    assert (result["state"], result["mtu"]) == ("degraded", 1500)
    assert result["faults"] == dict(dead=ports, lossy=[], narrow=[])
    (suspect,) = result["suspects"]
    assert names_link(net, suspect, net.spines[1], net.leaves[1])

    wait_status(net.v1, state="degraded", bad_ports=",".join(map(str, ports)))
    wait_for(lambda: suspect["after"] in status(net.v1).get("vxoam_suspects",
                                                            ""))
    wait_log(net.v1, f" {len(ports)} of 64 ports dead",
             f" {len(back)} bad on the way back",
             f"suspect: after {suspect['after']}")
    done = net.v1.run("ovs-vxoam health to-v2", check=False)
    assert done.returncode == 1
    assert f"degraded, {len(ports)} of 64 ports dead" in done.stdout

    # Nothing is logged while nothing changes.
    lines = log_lines(net.v1)
    wait_probes(net.v1, 150)
    assert log_lines(net.v1) == lines

    link.heal()
    wait_health(net.v1, state="up", bad_ports=[], suspects=[])
    wait_status(net.v1, state="up")
    assert set(status(net.v1)) == {"vxoam_state", "vxoam_reason", "vxoam_mtu"}
    wait_log(net.v1, "(to-v2): up, mtu 1500")


def test_suspects_follow_the_faults(lab):
    net = Fabric(lab, vxoam=MONITOR)
    wait_up(net)

    def wait_suspects(*spines):
        wait_health(net.v1, suspects=lambda suspects: set(spines) == {
            lab.owner(suspect["after"]) for suspect in suspects})

    first, second = (spine_links(net, spine)[1] for spine in net.spines[:2])
    first.drop()
    wait_suspects(net.spines[0])
    second.drop()
    wait_suspects(*net.spines[:2])
    first.heal()
    wait_suspects(net.spines[1])


def test_bfd_stays_up_on_a_good_path(lab):
    net = Fabric(lab, vxoam=MONITOR)
    wait_up(net)
    ports = ports_by_spine(net)
    captures = [spine.toward(net.leaves[0]).capture() for spine in net.spines]
    for vtep, tunnel in (net.v1, "to-v2"), (net.v2, "to-v1"):
        vtep.vsctl(f"set Interface {tunnel} bfd:enable=true bfd:min_rx=100 "
                   "bfd:mult=50")
    net.v1.vsctl("--timeout=60 wait-until Interface to-v2 bfd_status:state=up")
    unused = next(i for i, capture in enumerate(captures) if not
                  capture.packets(lambda p: p.inner and p.inner.dport == 3784))

    spine_links(net, net.spines[unused])[1].drop()
    wait_health(net.v1, state="degraded", bad_ports=ports[unused])
    assert net.v1.vsctl("get Interface to-v2 bfd_status:state").strip() == "up"


def test_loss_on_the_way_back(lab):
    net = Fabric(lab, vxoam=MONITOR)
    wait_up(net)
    back = ports_by_spine(net, back=True)[0]
    spine_links(net, net.spines[0])[0].drop(f"ip saddr {net.v2.addr[4]}")

    wait_health(net.v2, "to-v1", bad_ports=back, bad_return_ports=[])
    result = wait_health(net.v1, bad_return_ports=back,
                         loss=lambda loss: loss["back"] > 0)
    assert (result["state"], result["reason"]) == ("degraded",
                                                   "bad-return-path")
    assert result["bad_ports"] == result["suspects"] == []


@time_limit(300)
def test_lossy_path(lab):
    net = Fabric(lab, vxoam=MONITOR)
    wait_up(net)
    ports = ports_by_spine(net)[2]
    spine_links(net, net.spines[2])[1].drop("numgen random mod 100 < 3")

    result = wait_health(
        net.v1, timeout=280, bad_ports=lambda bad: len(bad) > len(ports) / 2,
        suspects=lambda suspects: suspects and names_link(
            net, suspects[0], net.spines[2], net.leaves[1]))
    assert set(result["bad_ports"]) <= set(ports)
    assert result["faults"]["lossy"] == result["bad_ports"]
    assert result["mtu"] == 1500 and not counter(net.v1, "pmtu_learned")
    assert net.v1.appctl_json("vxoam/pmtu/show") == {}


@slow
def test_loss_on_the_only_path(lab):
    net = Line(lab, routers=2, vxoam=MONITOR | dict(steer=True))
    ports = wait_up(net)["ports"]
    net.links[1].drop("numgen random mod 100 < 5")
    result = wait_health(net.v1, timeout=150, reason="loss", suspects=bool)
    assert result["bad_ports"] == ports and not result["steering"]
    assert names_link(net, result["suspects"][0], *net.routers)


def test_dead_peer_is_no_bad_path(lab):
    net = Fabric(lab, vxoam=MONITOR)
    wait_up(net)
    net.v2.vswitchd.popen.send_signal(signal.SIGSTOP)
    result = wait_health(net.v1, state="down", suspects=bool)
    assert (result["reason"], result["bad_ports"]) == ("no-answer", [])
    assert lab.owner(result["suspects"][0]["after"]) is net.leaves[1]

    lab.allow_log("Unreasonably long|faults: |context switches|disk: |"
                  "waiting for .* to quiesce|Spent an unreasonably")
    net.v2.vswitchd.popen.send_signal(signal.SIGCONT)
    wait_health(net.v1, state="up", suspects=[])
    assert not any("degraded" in line for line in log_lines(net.v1))


def test_blocked_tunnel(lab):
    net = Line(lab, vxoam=MONITOR)
    wait_up(net)
    net.links[1].drop(f"udp dport {VXLAN}")
    wait_health(net.v1, state="down", reason="tunnel-blocked")
    net.links[1].heal()
    wait_health(net.v1, state="up")


@cases(dict(peer="stock", underlay=4), dict(peer="linux", underlay=6),
       dict(peer="vxoam", underlay=4))
def test_peer_without_oam(lab, peer, underlay):
    net = Line(lab, vteps=("vxoam", peer), underlay=underlay)
    net.warm()
    capture = net.v1.uplink.capture()
    net.v1.vxoam(**MONITOR)
    result = wait_health(net.v1, reason="no-oam")
    assert (result["state"], result["bad_ports"]) == ("unknown", [])
    assert net.v1.run("ovs-vxoam health").returncode == 0
    assert not capture.packets(lambda p: p.inner and p.inner.dport == 3503)

    if peer == "vxoam":
        # Answering takes no more than "vxoam-echo".
        net.v2.vxoam(echo=True)
        wait_health(net.v1, state="up", mtu=1500, return_mtu=None)


def test_peer_with_a_low_rate_limit(lab):
    net = Line(lab, vxoam=MONITOR)
    wait_up(net)
    net.v2.vxoam(rate=20)
    wait_for(lambda: counter(net.v1, "monitor_probe_refused") > 30)
    result = wait_probes(net.v1, 50)
    assert result["state"] == "up" and result["loss"] == dict(out=0, back=0)


def test_budget_favors_the_peer_with_traffic(lab):
    net = Line(lab, vteps=("vxoam",) * 3, vxoam=dict(echo=True))
    net.warm(4)
    net.v1.set_flows("in_port=eth1,actions=to-v2\nin_port=to-v2,actions=eth1")
    net.v1.vxoam(monitor=True, monitor_budget=60)
    for tunnel in "to-v2", "to-v3":
        wait_health(net.v1, tunnel, state="up")

    def is_favored():
        """It gets 4 probes to the idle peer's 1."""
        net.a.reach(net.b.addr[4])
        idle = health(net.v1, "to-v3")["probes"]
        busy = health(net.v1)["probes"]
        wait_probes(net.v1, 30)
        peers = net.v1.appctl_json("vxoam/health")
        return (peers[net.v2.addr[4]]["probes"] - busy
                > 3 * (peers[net.v3.addr[4]]["probes"] - idle) > 0)
    wait_for(is_favored, "the busy peer to get more probes")


def test_keys_apply_at_once(lab):
    net = Line(lab, vteps=("vxoam",) * 3, vxoam=dict(echo=True))
    net.v1.vxoam("to-v3", monitor=True)
    assert list(net.v1.appctl_json("vxoam/health")) == [net.v3.addr[4]]
    ports = wait_health(net.v1, "to-v3", state="up")["ports"]

    net.v1.vxoam(monitor=True, monitor_ports=8)
    few = wait_health(net.v1, state="up")["ports"]
    assert len(few) == 8 and set(few) < set(ports)

    net.v1.appctl("tnl/egress_port_range 50000 51000")
    wait_health(net.v1, state="up",
                ports=lambda ports: 50000 <= ports[0] and ports[-1] <= 51000)

    lab.allow_log("receive tunnel port not found")
    net.v1.vsctl("del-port to-v3")
    assert list(net.v1.appctl_json("vxoam/health")) == [net.v2.addr[4]]
    refused = net.v1.run("ovs-appctl vxoam/health to-v3", check=False)
    assert "not an IP address or the name of a tunnel" in refused.stderr


def test_remote_from_flows(lab):
    net = Line(lab, encap=None, vxoam=MONITOR)
    for near, far in (net.v1, net.v2), (net.v2, net.v1):
        near.add_tunnel("vx", "flow", "flow")
        near.set_flows(f"in_port=eth1,actions=set_tunnel:7,"
                       f"set_field:{far.addr[4]}->tun_dst,vx\n"
                       "in_port=vx,actions=eth1")
    net.warm(4)
    wait_health(net.v1, net.v2.addr[4], state="up")
    wait_status(net.v1, "vx", peers_up=1, peers_down=0)


def test_flows_and_a_tunnel_that_is_not_monitored(lab):
    net = Line(lab, encap=None, vxoam=dict(echo=True))
    for near, far in (net.v1, net.v2), (net.v2, net.v1):
        near.add_tunnel("gre", "flow", 7, encap="gre")
        near.add_tunnel("vx", "flow", "flow")
        near.set_flows(f"in_port=eth1,actions=set_tunnel:7,"
                       f"set_field:{far.addr[4]}->tun_dst,vx\n"
                       "in_port=vx,actions=eth1")
    net.warm(4)
    net.v1.vxoam(monitor=True)
    wait_health(net.v1, net.v2.addr[4], state="up")


def test_link_is_named_through_the_monitored_tunnel(lab):
    """Another tunnel to the peer comes first by name, and has no keys."""
    net = Fabric(lab)
    for near, far in (net.v1, net.v2), (net.v2, net.v1):
        near.add_tunnel("other", far.addr[4], 200)
    net.v1.vxoam("to-v2", monitor=True)
    net.v2.vxoam(monitor=True)
    wait_up(net)
    spine_links(net, net.spines[1])[1].drop()
    wait_health(net.v1, suspects=lambda suspects: any(
        names_link(net, suspect, net.spines[1], net.leaves[1])
        for suspect in suspects))


def test_gre_is_not_monitored(lab):
    net = Line(lab, encap="gre", vxoam=MONITOR | dict(steer=True))
    net.warm(4)
    wait_status(net.v1, state="unknown", reason="not-monitored")
    assert not counter(net.v1, "monitor_control_sent")


def test_peer_restarts(lab):
    net = Fabric(lab, vxoam=MONITOR)
    wait_up(net)
    net.v2.restart()
    wait_up(net)
    wait_probes(net.v1, 200)
    assert not counter(net.v1, "monitor_port_failed")


def test_removal_during_a_fault(lab):
    net = Fabric(lab, vxoam=MONITOR | dict(steer=True))
    wait_up(net)
    spine_links(net, net.spines[0])[1].drop()
    wait_for(lambda: counter(net.v1, "monitor_pd_started"))
    lab.allow_log("receive tunnel port not found")
    net.v1.vsctl("del-br br-int")
    assert net.v1.appctl_json("vxoam/health") == {}

    net.v2.vsctl("del-br br-phy")
    wait_health(net.v2, "to-v1", state="down")
    assert counter(net.v2, "monitor_drop_no_route")


def test_under_ovn(lab):
    ovn = Ovn(lab, vxoam=dict(steer=True, pmtud=True))
    remote = ovn.v2.addr[4]
    wait_health(ovn.v1, remote, state="up", steering=True, mtu=1400)
    ovn.a.reach(ovn.b.addr[4])
