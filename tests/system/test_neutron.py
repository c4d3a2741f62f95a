"""vxoam on the model of Neutron's agent that neutron.py describes."""

import craft
from harness import cases
from mtu import (PLACES, assert_both_families, inner_mtu, is_too_big, learn,
                 passes)
from neutron import neutron

ICMP_LIMIT = False


@cases(place=PLACES, underlay=[4, 6])
def test_path_mtu(lab, place, underlay):
    net = neutron(lab, place, underlay)
    assert_both_families(net, inner_mtu(place, underlay))
    assert not net.b.ping(net.a.addr[4], timeout=0.3)


def test_errors_leave_learned_flows_alone(lab):
    net = neutron(lab)
    net.warm(4)

    def learned():
        return sorted(net.v1.ofctl("--no-stats dump-flows br-tun table=20")
                      .splitlines())

    before = learned()
    assert any(net.b.eth0.mac in flow for flow in before)
    for _ in "relayed", "built":
        assert learn(net.a, net.b.addr[4])[0] == 1350
    assert learned() == before
    assert passes(net.a, net.c, net.c.addr[4], 1500)


def test_flood_reaches_the_remote_that_fits(lab):
    net = neutron(lab)
    net.warm(4)
    learn(net.a, net.b.addr[4])
    at_a, at_c = net.a.eth0.capture(), net.c.eth0.capture()
    net.a.eth0.send(craft.ethernet(
        net.a.eth0.mac, craft.BROADCAST,
        craft.udp(net.a.addr[4], "255.255.255.255", 1500)))
    at_c.wait(lambda p: p.length == 1500)
    net.a.reach(net.b.addr[4])
    assert not at_a.packets(is_too_big)


def test_rolling_upgrade(lab):
    """One node at a time gets vxoam, and the last step goes back to stock,
    each with the database that it had."""
    net = neutron(lab, vteps=["stock"] * 3)

    def replace(vtep, stock):
        flows = {bridge: vtep.ofctl(f"--no-stats dump-flows {bridge}")
                 for bridge in ("br-int", "br-tun")}
        vtep.restart(stock)
        for bridge, text in flows.items():
            vtep.set_flows(text, bridge)
        assert ("vxoam" in vtep.appctl("version")) != stock
        net.warm()

    for vtep in net.vteps:
        replace(vtep, stock=False)
        vtep.vxoam(pmtud=True)
        assert_both_families(net, 1350)
    replace(net.v2, stock=True)
    assert_both_families(net, 1350)
