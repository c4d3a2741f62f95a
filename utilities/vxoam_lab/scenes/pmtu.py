"""A narrow underlay link stops being a black hole."""

from ..lab import Lab
from ..topology import Line
from ..traffic import Transfer
from . import Stage

ORDER = 10
SIZE = 5_000_000


def play(lab: Lab, stage: Stage) -> None:
    net = Line(lab, mtu=1600)
    net.links[1].set_mtu(1400)
    net.warm(4)
    b = net.b.addr[4]

    stage.draw("""
        a ------ v1 ====== r1 ====== v2 ------ b
           1500      1600      1400      1500      MTU""")
    stage.say("""Hosts a and b share a VXLAN segment between two Open vSwitch
        VTEPs.  One underlay link is too narrow.  With vxoam off, as on stock
        Open vSwitch, a ping works and a TCP transfer hangs.""")
    stage.run(net.a, f"ping -q -c 1 {b}")

    with Transfer(net.a, net.b, b, SIZE) as transfer:
        stage.expect(not transfer.run(timeout=2), "the transfer hangs")
        stage.draw(f"a -> b after 2 s: {transfer.received:,} of {SIZE:,} "
                   "bytes")

        stage.say("One command, while that connection is still waiting:")
        stage.run(net.v1, "ovs-vsctl set Open_vSwitch . "
                          "other_config:vxoam-pmtud=true")
        stage.expect(transfer.run(), "the transfer finishes")
        stage.draw(f"a -> b: {transfer.received:,} of {SIZE:,} bytes, intact")

    stage.say("""v1 turned the router's error into one that a understands: 1400
        less 50 bytes of VXLAN.""")
    stage.run(net.a, f"ip route get {b}")
    stage.expect(net.a.cached_mtu(b) == 1350, "a learns an MTU of 1350")
    stage.run(net.v1, "ovs-appctl vxoam/pmtu/show")
