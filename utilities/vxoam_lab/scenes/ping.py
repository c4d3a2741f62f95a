"""Ask the far VTEP about a VNI or a MAC, and trace every path to it."""

from ..lab import Lab
from ..topology import Fabric
from . import Stage

ORDER = 20
PATIENT = "timeout=5000"


def play(lab: Lab, stage: Stage) -> None:
    net = Fabric(lab, spines=2, vxoam={"echo": True})
    net.warm(4)

    stage.draw("""
                         +== s1 ==+
        a -- v1 ==== l1 =+        += l2 ==== v2 -- b
                         +== s2 ==+""")
    stage.say("""Both VTEPs have vxoam-echo=true.  Does v2 have the tunnel's
        VNI, with b's MAC behind one of its ports?""")
    text = stage.run(net.v1, f"ovs-vxoam ping to-v2 mac={net.b.eth0.mac} "
                             f"count=2 interval=200 {PATIENT}")
    stage.expect("2 received" in text, "v2 answers")

    stage.say("An ordinary ping of v2 could not tell that it lacks VNI 200:")
    text = stage.run(net.v1, f"ovs-vxoam ping to-v2 vni=200 count=1 {PATIENT}",
                     check=False)
    stage.expect("does not have VNI 200" in text, "v2 denies VNI 200")

    stage.say("""The underlay's routers are plain Linux, and a trace finds them
        by their ICMP errors.""")
    text = stage.run(net.v1, "ovs-vxoam trace to-v2")
    stage.expect(text.count("time exceeded") == 3, "three routers answer")

    stage.say("""With ovs-vxoam-transit on them, they also say which source
        ports take which next hop, and the trace follows each branch.  Here s2
        has lost its route to v2.""")
    for router in net.routers:
        router.daemon("ovs-vxoam-transit --allow=198.18.0.0/15")
    net.spines[1].ip(f"route add blackhole {net.v2.addr[4]}")
    text = stage.run(net.v1, f"ovs-vxoam trace to-v2 multipath=true {PATIENT}",
                     check=False)
    stage.expect("code 104" in text and "degraded" in text,
                 "the trace names the router without a route")
