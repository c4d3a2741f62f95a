"""The lab itself, with vxoam off.  The other tests rely on all of this."""

import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

import vxoam_lab
from harness import cases
from vxoam_lab import Fabric, Line, wait_for
from vxoam_lab.traffic import datagram, transfer


@cases(dict(encap="gpe", peer="vxoam"), dict(encap="geneve", peer="vxoam"),
       dict(encap="gre", peer="vxoam"), dict(encap="vxlan", peer="stock"),
       dict(encap="vxlan", peer="linux"), underlay=[4, 6])
def test_line_carries_traffic(lab, underlay, encap, peer):
    net = Line(lab, underlay=underlay, encap=encap, vteps=["vxoam", peer],
               mtu=1600)
    net.warm()
    capture = net.v1.uplink.capture()
    for family in 4, 6:
        assert datagram(net.a, net.b, net.b.addr[family], 1500)
        outer, = capture.packets(lambda p: p.inner and p.inner.length == 1500
                                 and p.inner.family == family)
        assert (outer.family, outer.vni) == (underlay, 100)
    assert transfer(net.b, net.a, net.a.addr[4])


@cases(dict(spines=4, stages=1), dict(spines=8, stages=2), underlay=[4, 6])
def test_fabric_uses_every_link(lab, underlay, spines, stages):
    net = Fabric(lab, spines, stages, underlay=underlay)
    captures = [link.ends[0].capture() for link in net.links]
    kind = socket.AF_INET if underlay == 4 else socket.AF_INET6
    net.warm_underlay()
    for sport in range(40000, 40000 + 16 * spines ** stages):
        with net.v1.socket(kind, socket.SOCK_DGRAM) as sock:
            sock.bind(("", sport))
            sock.sendto(b"", (net.v2.addr[underlay], 9))
    for capture in captures:
        capture.wait(lambda p: p.dport == 9)


def test_link_drops_and_heals(lab):
    net = Line(lab)
    net.warm(4)
    net.links[1].drop("meta length > 500")
    assert net.a.ping(net.b.addr[4], 100)
    assert not net.a.ping(net.b.addr[4], 600, timeout=0.3)
    net.links[1].heal()
    assert net.a.ping(net.b.addr[4], 600)


def test_switch_restarts_and_takes_a_new_host(lab):
    net = Line(lab)
    net.v1.restart()
    net.v2.restart(kill=True)
    net.hosts.append(net.add_host("d", net.v2, 4))
    lab.start()
    net.warm()


def test_crash_and_warning_are_noticed(lab):
    with vxoam_lab.Lab(lab.dir / "inner") as inner:
        net = Line(inner)
        net.v1.run("ovs-vsctl add-port br-int absent", check=False)
        net.v2.vswitchd.stop(signal.SIGABRT)
        (net.a.dir / "sanitizers.1").write_text("heap overflow")
    problems = "\n".join(inner.problems())
    assert "could not open network device absent" in problems
    assert "v2: ovs-vswitchd crashed with SIGABRT" in problems
    assert "heap overflow" in problems


def test_killed_lab_leaves_no_process(lab):
    script = ("import pathlib, sys, vxoam_lab\n"
              "net = vxoam_lab.Line(vxoam_lab.Lab(pathlib.Path('inner')))\n"
              "print(net.v1.vswitchd.pid, net.v2.ovsdb.pid, flush=True)\n"
              "sys.stdin.read()")
    env = os.environ | {"PYTHONPATH": Path(vxoam_lab.__file__).parents[1]}
    with subprocess.Popen([sys.executable, "-c", script], cwd=lab.dir, env=env,
                          stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                          text=True) as owner:
        links = [Path(f"/proc/{pid}/ns/net")
                 for pid in owner.stdout.readline().split()]
        assert [link.exists() for link in links] == [True, True]
        owner.kill()
    wait_for(lambda: not any(link.exists() for link in links),
             "the daemons to end")
