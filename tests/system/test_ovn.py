"""Path MTU under OVN, with nothing but other_config keys on each chassis.

ovn.py draws the topology.
"""

from harness import cases
from mtu import assert_discovery, learn
from ovn import OVERHEAD, Ovn
from vxoam_lab.traffic import Transfer

ICMP_LIMIT = False
ENCAPS = ["geneve", "vxlan"]
PLACES = ["uplink", "middle"]


def assert_both_families(ovn, sender, receiver, addresses, encap, port=0):
    for address in addresses.values():
        assert_discovery(sender, receiver, address, 1400 - OVERHEAD[encap],
                         ovn.net.vteps, port)


@cases(encap=ENCAPS, place=PLACES)
def test_logical_switch(lab, encap, place):
    ovn = Ovn(lab, place, encap)
    assert_both_families(ovn, ovn.a, ovn.b, ovn.b.addr, encap)


def test_logical_switch_over_ipv6(lab):
    ovn = Ovn(lab, underlay=6)
    for address in ovn.b.addr.values():
        assert_discovery(ovn.a, ovn.b, address, 1400 - 78, [ovn.v1])


@cases(encap=ENCAPS)
def test_narrow_port_on_the_far_chassis(lab, encap):
    ovn = Ovn(lab, "access", encap)
    for address in ovn.b.addr.values():
        assert_discovery(ovn.a, ovn.b, address, 1400, [ovn.v1])


@cases(encap=ENCAPS, place=PLACES)
def test_distributed_router(lab, encap, place):
    ovn = Ovn(lab, place, encap)
    assert_both_families(ovn, ovn.a, ovn.c, ovn.c.addr, encap)


@cases(encap=ENCAPS, place=PLACES)
def test_port_security_and_stateful_acls(lab, encap, place):
    ovn = Ovn(lab, place, encap)
    ovn.nbctl(*(f"lsp-set-port-security {host} '{ovn.addresses(host)}'"
                for host in (ovn.a, ovn.b, ovn.c)),
              "acl-add ls1 from-lport 20 'inport == \"a\" && ip' "
              "allow-related",
              "acl-add ls1 to-lport 10 'outport == \"a\" && ip' drop")
    for receiver in ovn.b, ovn.c:
        assert_both_families(ovn, ovn.a, receiver, receiver.addr, encap)
    assert not ovn.b.ping(ovn.a.addr[4], timeout=0.3)


@cases(encap=ENCAPS, place=PLACES)
def test_load_balancer(lab, encap, place):
    ovn = Ovn(lab, place, encap)
    vips = {4: "10.9.9.9", 6: "fd00:9::9"}
    ovn.nbctl(*(command for family, vip in vips.items() for command in (
        f"lb-add lb{family} {vip} {ovn.c.addr[family]}",
        f"ls-lb-add ls1 lb{family}")))
    assert_both_families(ovn, ovn.a, ovn.c, vips, encap)


@cases(encap=ENCAPS, place=PLACES)
def test_nat_on_a_gateway(lab, encap, place):
    ovn = Ovn(lab, place, encap)
    floating = {4: "203.0.113.100", 6: "2001:db8:ffff::100"}
    ovn.nbctl(*(f"lr-nat-add lr0 dnat_and_snat {address} {ovn.a.addr[family]}"
                for family, address in floating.items()))
    ovn.wait_for_gateway()

    assert_both_families(ovn, ovn.a, ovn.x, ovn.x.addr, encap)
    with Transfer(ovn.a, ovn.x, ovn.x.addr[4]) as connection:
        assert connection.seen_from[0] == floating[4]

    # Coming in, the tunnel is entered after NAT, which the error must undo.
    if place == "uplink":
        ovn.net.links[0].set_mtu(1600)
        ovn.net.links[2].set_mtu(1400)
        ovn.v2.purge()
    assert_both_families(ovn, ovn.x, ovn.a, floating, encap)


def test_controller_restart_and_recompute_change_nothing(lab):
    ovn = Ovn(lab)
    ovn.wait_for_gateway()
    b = ovn.b.addr[4]
    assert learn(ovn.a, b)[0] == 1342
    sessions = [ovn.bfd(vtep) for vtep in ovn.net.vteps]

    def check():
        ovn.nbctl("sync")
        uplink = ovn.v1.uplink.capture()
        assert learn(ovn.a, b)[0] == 1342
        assert not uplink.packets(lambda p: p.length > 1400)

    for vtep in ovn.net.vteps:
        vtep.appctl("inc-engine/recompute", "ovn-controller")
    check()
    ovn.restart_controllers()
    check()
    assert_both_families(ovn, ovn.a, ovn.c, ovn.c.addr, "geneve")
    assert [ovn.bfd(vtep) for vtep in ovn.net.vteps] == sessions
