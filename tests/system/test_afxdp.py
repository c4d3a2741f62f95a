"""Path MTU and ping with a PMD thread that polls veths through AF_XDP.

mtu.py draws the topology.
"""

from echo_lab import codes, ping
from harness import cases
from mtu import PLACES, assert_both_families, inner_mtu, learn, narrow_line
from vxoam_lab.traffic import transfer


def afxdp_line(lab, *arguments, **options):
    net = narrow_line(lab, *arguments, afxdp=True, **options)
    for vtep in net.vteps:
        polled = vtep.appctl("dpif-netdev/pmd-rxq-show")
        assert "port: eth0" in polled and "port: eth1" in polled
    return net


@cases(place=PLACES, underlay=[4, 6])
def test_path_mtu(lab, place, underlay):
    net = afxdp_line(lab, place, underlay=underlay)
    assert_both_families(net, inner_mtu(place, underlay))


@cases(underlay=[4, 6])
def test_ipv6_below_1280(lab, underlay):
    net = afxdp_line(lab, mtu=1300, underlay=underlay)
    assert learn(net.a, net.b.addr[6])[0] == 1280
    assert transfer(net.a, net.b, net.b.addr[6])


@cases(mode=["inband", "udp"], underlay=[4, 6])
def test_ping(lab, mode, underlay):
    net = afxdp_line(lab, None, underlay=underlay, vxoam=dict(echo=True))
    net.warm(4)
    result = ping(net.v1, f"mode={mode} mac={net.b.eth0.mac}", count=20)
    assert codes(result) == [(103, 0)] * 20
    assert codes(ping(net.v1, f"mode={mode} mac={net.a.eth0.mac}")) == [
        (104, 2)]
