"""What only the agent does: its programs, its file, and following the host.

               +== S1 ==+
    A -- V1 == L1  ...  L2 == V2 -- B
               +== S4 ==+
"""

import json
import signal
from pathlib import Path

from agent_lab import filters
from echo_lab import counter
from harness import cases
from monitor_lab import (STEER, VXLAN, Flows, Steady, health, kill, names_link,
                         ports_by_spine, spine_links, tcp_under_way,
                         wait_health, wait_up)
from vxoam_lab import Fabric, Line, wait_for
from vxoam_lab.agent import AGENT
from vxoam_lab.traffic import transfer

ICMP_LIMIT = False
AGENTS = ("agent", "agent")
CAP_NET_ADMIN = 1 << 12
OURS = ["vxoam_egress", "vxoam_ingress"]


@cases(vteps=[("agent", "vxoam"), ("vxoam", "agent")], underlay=[4, 6])
def test_with_a_patched_switch(lab, vteps, underlay):
    net = Fabric(lab, vteps=vteps, underlay=underlay,
                 vxoam=STEER | dict(echo=True, pd=True))
    wait_up(net)
    net.warm(4)
    assert net.v1.run("ovs-vxoam ping to-v2 count=2").returncode == 0
    assert len(net.v1.appctl_json("vxoam/paths to-v2")["paths"]) == 4

    ports = ports_by_spine(net)[0]
    with Flows(net.a, net.b) as flows, Steady(flows, 5) as traffic:
        result = wait_health(net.v1, tenant_packets=lambda n: n > 1000)
        assert result["tenant_packets_lost"] == 0
        spine_links(net, net.spines[0])[1].drop()
        traffic.wait_all()
    result = wait_health(net.v1, bad_ports=ports, suspects=bool)
    assert names_link(net, result["suspects"][0], net.spines[0], net.leaves[1])


@cases(underlay=[4, 6], offloads=[False, True])
def test_tcp_survives_its_spine(lab, underlay, offloads):
    """Linux's tunnels have outer checksums, which steering has to mend."""
    net = Fabric(lab, vteps=AGENTS, underlay=underlay, mtu=1600, tso=offloads,
                 vxoam=STEER)
    wait_up(net)
    net.warm(4)
    with Flows(net.a, net.b) as flows:
        flows.deliver_all()
    assert transfer(net.a, net.b, net.b.addr[4], 4 << 20)

    with tcp_under_way(net) as (tcp, spine):
        kill(spine)
        assert tcp.run(timeout=60)
    assert "UdpInCsumErrors" not in net.v2.output("nstat -s")
    assert "Udp6InCsumErrors" not in net.v2.output("nstat -s")


def test_no_oam_frame_reaches_the_device(lab):
    net = Line(lab, vteps=AGENTS, vxoam=STEER | dict(echo=True))
    tenant = net.b.eth0.capture()
    wait_up(net)

    def errors():
        (link,) = json.loads(net.v2.output("ip -j -s link show to-v1"))
        return link["stats64"]["rx"]["errors"]
    before = errors()
    assert net.v1.run("ovs-vxoam ping to-v2 count=3").returncode == 0
    assert errors() == before
    assert not tenant.packets(lambda p: 3503 in (p.sport, p.dport))


def test_vni_and_mac(lab):
    net = Line(lab, vteps=AGENTS, vxoam=dict(echo=True))
    net.warm(4)

    def finds(arguments):
        return net.v1.run(f"ovs-vxoam ping to-v2 count=1 {arguments}",
                          check=False).returncode == 0
    assert finds("vni=100") and not finds("vni=200")
    assert finds(f"vni=100 mac={net.b.eth0.mac}")
    assert not finds(f"vni=100 mac={net.a.eth0.mac}")
    assert not finds("vni=100 mac=02:00:00:00:99:99")


@cases(end=["stop", "kill"])
def test_flows_go_on_without_the_agent(lab, end):
    net = Line(lab, vteps=AGENTS, vxoam=dict(echo=True))
    net.warm(4)
    with Flows(net.a, net.b, 40) as flows:
        plain = flows.outer_ports(net.v1)
        net.v1.vxoam(steer=True)
        ports = set(wait_health(net.v1, steering=True)["ports"])
        assert set(flows.outer_ports(net.v1)) <= ports

        if end == "stop":
            lab.allow_log("Unreasonably long|faults: |context switches|disk: ")
            net.v1.agent.popen.send_signal(signal.SIGSTOP)
        else:
            net.v1.agent.stop(signal.SIGKILL)
        wait_for(lambda: flows.outer_ports(net.v1) == plain, "stock ports")
        flows.deliver_all()

        if end == "stop":
            net.v1.agent.popen.send_signal(signal.SIGCONT)
        else:
            net.v1.start_agent()
        wait_for(lambda: set(flows.outer_ports(net.v1)) <= ports, "steering")
    assert filters(net.v1) == OURS


@cases(end=["term", "off"])
def test_other_filters_are_left_alone(lab, end):
    net = Line(lab, vteps=AGENTS)
    assert filters(net.v1) == []
    net.v1.run("tc qdisc add dev eth0 clsact")
    net.v1.run("tc filter add dev eth0 egress prio 1 protocol ip u32 "
               "match ip dport 9 0xffff flowid 1:1")
    for vtep in net.vteps:
        vtep.vxoam(**STEER)
    wait_up(net)
    assert filters(net.v1) == ["u32", *OURS]

    if end == "off":
        net.v1.vxoam(monitor=None, steer=None)
    else:
        lab.allow_log("terminating with signal 15")
        net.v1.agent.stop()
    assert filters(net.v1) == ["u32"]


def test_follows_the_host(lab):
    net = Line(lab, vteps=("agent",) * 3, vxoam=STEER)
    v2, v3 = net.v2.addr[4], net.v3.addr[4]

    def wait_peers(*peers):
        wait_for(lambda: {
            address for address, each
            in net.v1.appctl_json("vxoam/health").items()
            if each["state"] == "up"} == set(peers), f"the peers {peers}")
    wait_peers(v2, v3)

    # As flannel has it: a MAC for each remote, and no flooding.
    net.v1.ip("link del vxlan100")
    wait_peers()
    wait_for(lambda: filters(net.v1) == [])
    net.v1.ip(f"link add flannel.1 up type vxlan id 100 dstport {VXLAN} "
              f"local {net.v1.addr[4]} nolearning")
    net.v1.run(f"bridge fdb add 02:00:00:00:03:03 dev flannel.1 dst {v3}")
    wait_peers(v3)
    assert health(net.v1, "flannel.1")["steering"]

    net.v1.run("tc qdisc del dev eth0 clsact", check=False)    # Before 6.6.
    wait_for(lambda: filters(net.v1) == OURS)
    net.v1.ip("link set eth0 mtu 1400")
    wait_health(net.v1, v3, state="up", mtu=1400)


def test_file(lab):
    net = Line(lab, vteps=AGENTS)

    def reload(data):
        net.v1.config.write_bytes(data)
        return net.v1.run(f"ovs-appctl -t {AGENT} vxoam/reload", check=False)

    def is_on():
        return net.v1.appctl_json("vxoam/show")["switch"]["monitor"]

    for data in (b"vxoam-monitor=true", b' vxoam-monitor = "true" # On.\r\n',
                 b"\xef\xbb\xbfother_config:vxoam-monitor=true\n\n",
                 "vxoam-monitor=true\n".encode("utf-16")):
        assert reload(b"").returncode == 0 and not is_on()
        assert reload(data).returncode == 0 and is_on()

    for data, cause in ((b"\nvxoam-monitor", "2: vxoam-monitor: expected KEY"),
                        (b"monitor=true", 'a key starts with "vxoam-"'),
                        (b"vxoam-monitr=true", "vxoam-monitr: "),
                        (b"vxoam-rate=many", "vxoam-rate: "),
                        (b"vxoam-echo=true\nvxoam-echo=false", "earlier")):
        assert cause in reload(data).stderr and is_on()
        assert cause in net.v1.appctl("vxoam/show")

    net.v1.config.write_text("vxoam-alert=true")
    net.v1.agent.popen.send_signal(signal.SIGHUP)
    wait_for(lambda: not is_on())
    assert "vxoam-alert has no effect here" in net.v1.appctl("vxoam/show")


def test_privileges_and_refusals(lab):
    net = Line(lab, vteps=("agent", "linux"), vxoam=STEER)
    plain = net.vteps[1]
    status = Path(f"/proc/{net.v1.agent.pid}/status").read_text()
    assert f"CapPrm:\t{CAP_NET_ADMIN:016x}" in status

    def refusal(vtep, command):
        done = vtep.run(command, check=False)
        assert done.returncode == 1
        (line,) = done.stderr.splitlines()
        return line
    agent = f"{AGENT} --config={net.v1.config}"
    assert "another agent" in refusal(net.v1, agent)
    assert "needs root" in refusal(
        plain, f"setpriv --bounding-set=-all --inh-caps=-all {agent}")
    assert "not both" in refusal(plain, f"{agent} --db=unix:db.sock")
    assert "No such file" in refusal(plain, f"{AGENT} --config=missing")


def test_refused_request_gets_port_unreachable(lab):
    net = Line(lab, vteps=AGENTS, vxoam=dict(echo=True))
    net.v2.vxoam(allow="192.0.2.0/24")
    net.v1.vxoam(monitor=True)
    wait_health(net.v1, reason="no-oam")
    assert counter(net.v2, "echo_drop_not_allowed")
