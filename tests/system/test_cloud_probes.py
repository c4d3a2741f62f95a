"""Tenant traceroute and probes where OVN or Neutron owns the flow tables.

ovn.py and neutron.py draw the topologies.
"""

from echo_lab import codes, ping
from harness import cases
from neutron import VNI, neutron
from ovn import ROUTER, Ovn
from tracing import KEYS, METHODS, hops, underlay_hops, wait_for_answer
from vxoam_lab import wait_for
from vxoam_lab.packet import UDP
from vxoam_lab.traffic import datagram

ICMP_LIMIT = False
ENCAPS = ["geneve", "vxlan"]
YES, NO = [(103, 0)], [(104, 2)]


def await_tracing(net, tenant):
    """Returns the hops from V1 to V2 as a tenant sees them, once V2 has told
    V1 that it takes the trace flag."""
    path = underlay_hops(net, tenant)
    net.a.reach(net.b.addr[tenant])
    wait_for_answer(net.v1, "yes")
    return path


@cases(dict(tenant=4, acls=False), dict(tenant=4, acls=True),
       dict(tenant=6, acls=True), encap=ENCAPS)
def test_traceroute_under_ovn(lab, encap, tenant, acls):
    ovn = Ovn(lab, None, encap, vxoam=KEYS)
    if acls:
        ovn.nbctl(f"lsp-set-port-security a '{ovn.addresses(ovn.a)}'",
                  "acl-add ls1 from-lport 1 ip allow-related")
    path = await_tracing(ovn.net, tenant)
    b, c = ovn.b.addr[tenant], ovn.c.addr[tenant]
    ovn.a.reach(c)

    # The logical router is on the sender's chassis, ahead of the tunnel.
    router = ROUTER["ls1"][tenant]
    for method in METHODS:
        assert hops(ovn.a, b, method) == [*path, b], method
        assert hops(ovn.a, c, method) == [router, *path, c], method
    assert hops(ovn.a, b, tos=0) == [b]
    assert hops(ovn.a, c, tos=0) == [router, c]


@cases(tenant=[4, 6])
def test_traceroute_under_neutron(lab, tenant):
    net = neutron(lab, None, vxoam=KEYS)
    path = await_tracing(net, tenant)
    b = net.b.addr[tenant]
    for method in METHODS:
        assert hops(net.a, b, method) == [*path, b], method
    assert hops(net.a, b, tos=0) == [b]


@cases(encap=ENCAPS)
def test_ping_under_ovn(lab, encap):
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


def test_ping_under_neutron(lab):
    net = neutron(lab)
    for vtep in net.vteps:
        vtep.vxoam(echo=True)

    def ask(arguments):
        return codes(ping(net.v1, arguments, net.v2.addr[4]))

    assert ask(f"vni={VNI}") == ask(f"vni={VNI} mac={net.b.eth0.mac}") == YES
    assert ask("vni=5") == ask(f"vni={VNI} mac={net.a.eth0.mac}") == NO

    # The agent's "learn" flow ran, but must not have learned.
    assert "02:76:78" not in net.v2.ofctl("dump-flows br-tun")


@cases(encap=ENCAPS)
def test_vni_check_follows_the_datapaths_of_a_chassis(lab, encap):
    ovn = Ovn(lab, None, encap, vxoam=dict(echo=True))
    ovn.nbctl("ls-add lonely", "lsp-add lonely d")
    ovn.v1.vsctl("add-port br-int d -- set Interface d type=internal "
                 "external_ids:iface-id=d")
    ovn.nbctl("wait-until Logical_Switch_Port d up=true")

    def ask(vtep, remote):
        return codes(ping(vtep, f"vni={ovn.key('lonely')}", remote.addr[4]))

    assert ask(ovn.v2, ovn.v1) == YES
    assert ask(ovn.v1, ovn.v2) == NO

    ovn.v1.vsctl("del-port d")
    ovn.v2.vsctl("add-port br-int d -- set Interface d type=internal "
                 "external_ids:iface-id=d")
    wait_for(lambda: ask(ovn.v1, ovn.v2) == YES, "the datapath to arrive")
    ovn.v1.appctl("inc-engine/recompute", "ovn-controller")
    wait_for(lambda: ask(ovn.v2, ovn.v1) == NO, "the datapath to leave")


def assert_probes_find_the_path(net, vni, tenants):
    """Also checks that no probe reaches any of 'tenants'."""
    net.warm(4)
    captures = [host.eth0.capture() for host in tenants]
    route = underlay_hops(net)[1:]
    target = f"{net.v2.addr[4]} vni={vni}"

    trace = net.v1.appctl_json(f"vxoam/trace {target} timeout=2000")
    assert trace["reached"]
    assert [hop["address"] for hop in trace["hops"]] == route

    paths = net.v1.appctl_json(f"vxoam/paths {target}")
    path, = paths["paths"]
    assert (path["hops"], path["reached"]) == (route, True)
    assert not paths["suspects"]

    track = net.v1.appctl_json(f"vxoam/track {target} flow=udp,"
                               "nw_src=10.0.0.1,nw_dst=10.0.0.2,"
                               "tp_src=4000,tp_dst=9")
    assert (track["hops"], track["reached"]) == (route, True)
    for capture in captures:
        assert not capture.packets(lambda p: p.proto == UDP)

    uplink = net.v1.uplink.capture()
    assert datagram(net.a, net.b, net.b.addr[4], 100, port=9, sport=4000)
    real, = uplink.packets(lambda p: p.inner and p.inner.dport == 9)
    assert track["sport"] == real.sport


@cases(encap=ENCAPS)
def test_probes_under_ovn_spare_bfd(lab, encap):
    ovn = Ovn(lab, None, encap, vxoam=dict(echo=True, pd=True, alert=True))
    ovn.wait_for_gateway()
    sessions = [ovn.bfd(vtep) for vtep in ovn.net.vteps]
    for _ in "before", "after":
        assert_probes_find_the_path(ovn.net, ovn.key("ls1"),
                                    [ovn.b, ovn.c, ovn.x])
        ovn.restart_controllers()
    assert [ovn.bfd(vtep) for vtep in ovn.net.vteps] == sessions


def test_probes_under_neutron(lab):
    net = neutron(lab, None, vxoam=dict(echo=True, pd=True))
    assert_probes_find_the_path(net, VNI, net.hosts)
