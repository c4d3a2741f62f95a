"""Path MTU through connection tracking and NAT."""

from harness import cases
from mtu import (PLACES, assert_both_families, assert_discovery, forget,
                 inner_mtu, learn_by_udp, narrow_line)
from pipelines import firewall, translate
from vxoam_lab.traffic import datagram


@cases(place=PLACES, underlay=[4, 6])
def test_error_counts_as_related(lab, place, underlay):
    net = narrow_line(lab, place, underlay=underlay)
    firewall(net.v1)
    assert_both_families(net, inner_mtu(place, underlay))
    assert not net.b.ping(net.a.addr[4], timeout=0.3)


def test_fragments_that_conntrack_reassembles(lab):
    net = narrow_line(lab)
    firewall(net.v1)
    assert_discovery(net.a, net.b, net.b.addr[4], 1350, [net.v1])
    forget(net.a)
    assert datagram(net.a, net.b, net.b.addr[4], 4000)


@cases(place=PLACES, nat=["src", "dst"], tenant=[4, 6])
def test_error_is_translated_back(lab, tenant, nat, place):
    net = narrow_line(lab, place)
    target = translate(net, tenant, nat)
    assert_discovery(net.a, net.b, target, inner_mtu(place), [net.v1])
    assert learn_by_udp(net.a, target) == inner_mtu(place)
