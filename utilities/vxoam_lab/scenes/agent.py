"""The same on Linux's own VXLAN, with the agent."""

from ..agent import AgentVtep
from ..lab import Lab
from ..process import Unavailable, wait_for
from ..topology import Line
from ..traffic import Transfer
from . import Stage

ORDER = 60
SETTINGS = dict(pmtud=True, monitor=True, trace=True, trace_dscp=7)


def play(lab: Lab, stage: Stage) -> None:
    try:
        net = Line(lab, routers=2, mtu=1600, vteps=("agent", "agent"))
    except Unavailable as error:
        stage.say(f"This scene cannot be played here: {error}.")
        return
    v1, b = net.vteps[0], net.b.addr[4]
    net.warm(4)

    stage.draw("a -- v1 == r1 == r2 == v2 -- b")
    stage.say("""Here v1 and v2 have no patched switch.  Their tunnels are in
        the Linux kernel, and ovs-vxoam-agent runs beside them.  The link from
        r1 to r2 drops packets of over 1400 bytes, and sends no ICMP error.""")
    net.links[1].drop("meta length > 1414")

    with Transfer(net.a, net.b, b) as transfer:
        stage.expect(not transfer.run(timeout=1), "the transfer hangs")
        stage.draw(f"a -> b: {transfer.received:,} of {transfer.size:,} bytes "
                   "after 1 s")

        stage.say("Both agents get these settings.")
        for vtep in net.vteps:
            assert isinstance(vtep, AgentVtep)
            vtep.vxoam(None, **SETTINGS)
        stage.run(v1, "cat vxoam.conf")
        wait_for(lambda: "1400" in v1.appctl("vxoam/pmtu/show"),
                 "the monitor to find the MTU", 60)
        stage.run(v1, "ovs-vxoam health")

        stage.expect(transfer.run(timeout=60), "the transfer finishes")
        stage.draw(f"a -> b: {transfer.received:,} of {transfer.size:,} "
                   "bytes, intact")
    stage.expect("mtu 1350" in stage.run(net.a, f"ip route get {b}"),
                 "a has learned the MTU")

    stage.say("A marked traceroute shows the underlay.")
    text = stage.run(net.a, f"traceroute -n -q 1 -N 1 -t 28 {b}")
    stage.expect(net.v2.addr[4] in text, "v2 is a hop")
