"""A spine's link dies in silence, and path detection finds it."""

import shutil

from ..lab import Lab
from ..topology import Fabric
from . import Stage

ORDER = 40
PATHS = "paths to-v2 confidence=99.99"
FLOW = "flow=tcp,nw_src=10.0.0.1,nw_dst=10.0.0.2,tp_src=40000,tp_dst=443"


def play(lab: Lab, stage: Stage) -> None:
    net = Fabric(lab, spines=4, vxoam={"pd": True})
    for vtep in net.v1, net.v2:
        vtep.vxoam(name=vtep.name)
    net.warm_underlay()

    stage.draw("""
                          +== s1 ==+
        a -- v1 == l1 ====+== s2 ==+==== l2 == v2 -- b
                          +== s3 ==+
                          +== s4 ==+""")
    stage.say("""The outer source port picks a spine.  With vxoam-pd=true on
        the two VTEPs, and nothing on the routers, v1 lists every path.""")
    stage.expect(": 4 paths" in stage.run(net.v1, f"ovs-appctl vxoam/{PATHS}"),
                 "there are 4 paths")

    stage.say("""Routers that run ovs-vxoam-transit also give their names and
        interfaces.  This is the way of one TCP connection.""")
    for router in net.routers:
        router.daemon(f"ovs-vxoam-transit --allow=198.18.0.0/15 "
                      f"--name={router}")
    track = f"vxoam/track to-v2 {FLOW}"
    stage.run(net.v1, f"ovs-appctl {track}")

    used = net.v1.appctl_json(track)["hops"][1]
    spine = net.spines[0 if lab.owner(used) is net.spines[2] else 2]
    exit_port = spine.toward(net.leaves[1])
    exit_port.link.drop()
    stage.say(f"""Now the link from {spine} to l2 drops everything, with its
        carrier up.  A quarter of all flows die, and no router notices.""")
    stage.expect(f"({spine}, out of {exit_port.name})"
                 in stage.run(net.v1, f"ovs-appctl vxoam/{PATHS}"),
                 "the link is named")

    if stage.output is not None and shutil.which("dot") is not None:
        picture = stage.output / "paths.svg"
        picture.write_text(net.v1.run(f"ovs-vxoam {PATHS} {FLOW} --svg",
                                      check=False).stdout)
        stage.say(f"'ovs-vxoam paths --svg' has drawn that in {picture}.")
    else:
        stage.say("'ovs-vxoam paths --svg' draws that as a picture.")
