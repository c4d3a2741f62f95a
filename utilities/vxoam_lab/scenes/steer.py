"""A spine dies, and its flows move."""

import time

from ..lab import Lab
from ..process import wait_for
from ..topology import Fabric
from ..traffic import Transfer
from . import Stage

ORDER = 50
SIZE = 5_000_000
PORT = 5001


def play(lab: Lab, stage: Stage) -> None:
    net = Fabric(lab, spines=4, mtu=1600)
    net.warm(4)

    def health() -> str:
        return net.v1.appctl("vxoam/health")

    stage.draw("""
                      +== s1 ==+
        a -- v1 == l1 +   ...  + l2 == v2 -- b
                      +== s4 ==+""")
    stage.say("""The outer source port decides which spine a flow takes.  With
        steering on, each VTEP keeps probing 64 ports, and puts its tenants'
        flows on those that work.""")
    for vtep in net.v1, net.v2:
        stage.run(vtep, "ovs-vsctl set Open_vSwitch . "
                        "other_config:vxoam-steer=true")
    wait_for(lambda: "up, mtu" in health(), "the monitor to start")
    stage.run(net.v1, "ovs-vxoam health")

    captures = {spine: spine.toward(net.leaves[0]).capture()
                for spine in net.spines}
    with Transfer(net.a, net.b, net.b.addr[4], SIZE, PORT) as transfer:
        transfer.run(until=SIZE // 20)
        spine = next(spine for spine, capture in captures.items()
                     if capture.packets(lambda p: p.inner
                                        and p.inner.dport == PORT))
        link = spine.toward(net.leaves[1]).link

        stage.say(f"""A TCP transfer from a to b is running through {spine}.
            Now the link from {spine} to l2 starts to drop everything.  Its
            carrier stays up, so no router notices.""")
        link.drop()
        start = time.monotonic()
        stage.expect(transfer.run(timeout=60), "the transfer survives")
        stage.draw(f"a -> b: {transfer.received:,} of {SIZE:,} bytes, intact, "
                   f"{time.monotonic() - start:.1f} s after the fault")

    wait_for(lambda: "suspect" in health(), "a suspect")
    stage.say(f"""v1 found the dead ports, moved their flows, and ran path
        detection.  {spine.toward(net.leaves[0]).addr[4]} is {spine}.""")
    text = stage.run(net.v1, "ovs-vxoam health", check=False)
    stage.expect(f"after {spine.toward(net.leaves[0]).addr[4]}" in text,
                 f"{spine} is named")
    stage.run(net.v1, "ovs-vsctl get Interface to-v2 status:vxoam_state")
