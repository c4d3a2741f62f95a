"""Overlay ping where OVN or Neutron owns the flow tables."""

from echo_lab import codes, ping
from harness import cases
from neutron import VNI, neutron
from ovn import Ovn

YES, NO = [(103, 0)], [(104, 2)]


@cases(encap=["geneve", "vxlan"])
def test_ovn(lab, encap):
    ovn = Ovn(lab, encap=encap)
    ovn.nbctl(f"lsp-set-port-security b '{ovn.addresses(ovn.b)}'",
              "acl-add ls1 to-lport 1 ip drop",
              "acl-add ls1 from-lport 1 ip allow-related")
    for vtep in ovn.v1, ovn.v2:
        vtep.vxoam(echo=True)

    def ask(arguments):
        return codes(ping(ovn.v1, arguments, ovn.v2.addr[4]))

    ls1, ls2 = ovn.key("ls1"), ovn.key("ls2")
    assert ask("") == ask(f"vni={ls1}") == ask(f"vni={ls2}") == YES
    assert ask("vni=999") == NO
    assert ask(f"vni={ls1} mac={ovn.b.eth0.mac}") == YES
    assert ask(f"vni={ls2} mac={ovn.c.eth0.mac}") == YES

    # On another chassis, on another switch, and nowhere.
    for mac in ovn.a.eth0.mac, ovn.c.eth0.mac, "02:00:00:00:be:ef":
        assert ask(f"vni={ls1} mac={mac}") == NO


def test_neutron(lab):
    net = neutron(lab)
    for vtep in net.vteps:
        vtep.vxoam(echo=True)

    def ask(arguments):
        return codes(ping(net.v1, arguments, net.v2.addr[4]))

    assert ask(f"vni={VNI}") == ask(f"vni={VNI} mac={net.b.eth0.mac}") == YES
    assert ask("vni=5") == ask(f"vni={VNI} mac={net.a.eth0.mac}") == NO

    # The agent's "learn" flow ran, but must not have learned.
    assert "02:76:78" not in net.v2.ofctl("dump-flows br-tun")
