"""One command says what is wrong."""

from ..lab import Lab
from ..topology import Fabric
from . import Stage

ORDER = 0


def play(lab: Lab, stage: Stage) -> None:
    net = Fabric(lab, spines=2, vteps=["vxoam"] * 3,
                 vxoam={"echo": True, "pd": True})
    for switch in net.v1, net.v2, net.v3:
        switch.vxoam(name=f"h{switch}")

    stage.draw("""
                         +== s1 ==+     +== l2 ==== v2 -- b
        a -- v1 ==== l1 =+        +=====+
                         +== s2 ==+     +== l3 ==== v3 -- c""")
    stage.say("""Three hosts have vxoam-echo=true and vxoam-pd=true.  The
        routers are plain Linux.  One command tests every peer:""")
    text = stage.run(net.v1, "ovs-vxoam check", check=False)
    stage.expect("no problems" in text, "the fabric is healthy")

    stage.say("""Now three things go wrong.  The link from s2 to l2 drops large
        packets and sends no error, v3's tunnel gets the wrong VNI, and
        somebody misspells a setting on v1.""")
    link = net.spines[1].toward(net.leaves[1]).link
    link.drop("meta length > 1414")     # With the Ethernet header.
    net.v3.vsctl("set Interface to-v1 options:key=101")
    lab.allow_log("vxoam-montior")
    net.v1.vxoam(montior=True)

    text = " ".join(stage.run(net.v1, "ovs-vxoam check", check=False).split())
    stage.expect("1350 for tenants" in text
                 and f"before {link[net.leaves[1]].addr[4]}" in text,
                 "the narrow link is named")
    stage.expect("does not have VNI 100" in text, "v3 lacks the VNI")
    stage.expect("did you mean vxoam-monitor?" in text, "the slip is caught")
